"""What twirling and folding need to know of a gate, which its matrix tells.

A Pauli on one qubit is a number whose two bits say whether it has a factor Y and a factor Z. So a
product, up to a phase, is an exclusive or.
"""

from __future__ import annotations

from fractions import Fraction
from functools import lru_cache
from itertools import product
from typing import NamedTuple

import numpy as np
from qiskit.circuit import CircuitInstruction, Gate
from qiskit.quantum_info import Operator, Pauli

#: A simulator may take any gate as it is. These need not be rewritten before they are folded.
FOLDABLE = {"barrier", "cx", "cy", "cz", "ecr", "iswap", "swap", "rxx", "ryy", "rzx", "rzz"}
#: Each Pauli on two qubits, as the numbers of the first qubit's and of the second's.
_PAIRS = np.array(list(product(range(4), repeat=2)), dtype=np.uint8)
_MATRICES = np.array(
    [Pauli("IYZX"[second] + "IYZX"[first]).to_matrix() for first, second in _PAIRS]
)
#: A noise factor takes at most this many circuits, and is rounded to what they can give.
_MOST_PATTERNS = 20


class Twirls(NamedTuple):
    """Paulis around a gate, with a last axis over its qubits.

    Attributes:
        before, after: Each pair leaves the gate as it is. A Clifford gate has all 16, and a
            rotation the 8 that commute with it.
        inverting: On both sides of the gate, it makes the gate's inverse.
    """

    before: np.ndarray
    after: np.ndarray
    inverting: np.ndarray


def twirls_of(item: CircuitInstruction) -> Twirls:
    """A delay is not twirled, so that a decoupling sequence around it keeps working.

    Raises:
        ValueError: The operation cannot be twirled and folded.
    """
    if item.name == "delay":
        return Twirls(_PAIRS[:1, :1], _PAIRS[:1, :1], _PAIRS[0, :1])
    is_gate = isinstance(item.operation, Gate) and len(item.qubits) == 2
    if is_gate and (found := _twirls(Operator(item.operation).data.tobytes())):
        return found
    raise ValueError(
        f"resilience_level=2 cannot twirl and fold the circuit's {item.name}, so its noise could "
        "not be extrapolated away. Leave that out, or use resilience_level=1."
    )


@lru_cache(maxsize=1024)
def _twirls(entries: bytes) -> Twirls | None:
    gate = np.frombuffer(entries, dtype=complex).reshape(4, 4)
    moved = gate @ _MATRICES @ gate.conj().T
    before, after = np.nonzero(_are_equal(np.einsum("aij,bji->ab", moved, _MATRICES)))
    inverting = _are_equal(np.einsum("aij,aji->a", _MATRICES @ gate, _MATRICES @ gate))
    if not inverting.any():
        return None
    return Twirls(_PAIRS[before], _PAIRS[after], _PAIRS[inverting.argmax()])


def _are_equal(overlaps: np.ndarray) -> np.ndarray:
    """Up to a phase, for two unitaries on two qubits with these traces of their product."""
    return np.asarray(np.abs(overlaps) > 4 - 1e-12)


def mean_folds(factor: float) -> Fraction:
    """How often a gate is undone and redone, on average. Its denominator counts the patterns."""
    return Fraction((factor - 1) / 2).limit_denominator(_MOST_PATTERNS)


def repetitions(factor: float, pattern: int, gate: int) -> int:
    """How often a gate runs. Over all patterns, each gate runs ``factor`` times on average."""
    folds, place = mean_folds(factor), gate + pattern
    return 1 + 2 * (int(folds * (place + 1)) - int(folds * place))
