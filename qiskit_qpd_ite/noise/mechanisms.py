"""The ways in which a part can err, each with one strength that a fit can estimate."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from itertools import combinations, product

import numpy as np
from qiskit.quantum_info import pauli_basis
from scipy.linalg import expm

from ..qpd.transfer import sandwich
from .parts import ideal, misread

# A 0 read as 1, and a 1 read as 0.
_MISREADINGS = np.array([[[-1.0, 0.0], [1.0, 0.0]], [[0.0, 1.0], [0.0, -1.0]]])


@dataclass(frozen=True)
class Mechanisms:
    """A part as a function of its errors' strengths; all zero is the ideal part.

    Attributes:
        matrix: Takes strengths along the last axis.
        count: How many there are. They overlap, so that a common error needs only one.
        certain: How many of the first ones every device has.
    """

    matrix: Callable[[np.ndarray], np.ndarray]
    count: int
    certain: int


@cache
def mechanisms(name: str) -> Mechanisms:
    """Enough mechanisms for any trace-preserving error of a gate or mid-circuit measurement."""
    if name == "readout":
        return Mechanisms(lambda strengths: ideal(name) + _sum(strengths, _MISREADINGS), 2, 2)
    if name == "measure":
        return _measurement()
    generators = _generators(len(ideal(name)) // 16 + 1)
    return Mechanisms(
        lambda strengths: expm(_sum(strengths, generators)) @ ideal(name), len(generators), 1
    )


def _measurement() -> Mechanisms:
    """An error before, an error in the measurement itself, and an error after."""
    generators = _generators(1)
    changes = list(misread(_MISREADINGS))
    for bit, state in product(range(2), repeat=2):
        flip = -misread(np.outer(np.eye(2)[state], np.eye(2)[state]))
        flip[bit] += ideal("x") @ ideal("measure")[state]
        changes.append(flip)
    for bit, row, column in np.ndindex(2, 4, 4):
        entry = np.zeros((2, 4, 4))
        entry[bit, row, column] = 1.0
        entry[1 - bit, 0] -= entry[bit, 0]
        changes.append(entry)
    within = np.array(changes)

    def matrix(strengths: np.ndarray) -> np.ndarray:
        during, before, after = np.split(strengths, np.cumsum([len(within), len(generators)]), -1)
        first, last = (expm(_sum(each, generators))[..., None, :, :] for each in (before, after))
        return np.asarray(last @ (ideal("measure") + _sum(during, within)) @ first)

    return Mechanisms(matrix, len(within) + 2 * len(generators), 2)


@cache
def _generators(num_qubits: int) -> np.ndarray:
    """Depolarizing, decay and excitation, then a basis of all Lindblad generators."""
    size = 2**num_qubits
    identity = np.eye(size)
    paulis = pauli_basis(num_qubits).to_matrix(array=True)[1:]

    def jumps(left: np.ndarray, right: np.ndarray) -> np.ndarray:
        loss = (right.conj().T @ left + left.conj().T @ right) / 2
        return sandwich(left, right) - sandwich(loss, identity)

    lowering = np.array([[0.0, 1.0], [0.0, 0.0]])
    found = [-np.diag(np.arange(size**2) > 0).astype(float)]
    for qubit in range(num_qubits):
        decay = np.kron(np.kron(np.eye(size >> qubit + 1), lowering), np.eye(1 << qubit))
        found += [jumps(decay, decay), jumps(decay.T, decay.T)]
    found += [sandwich(-1j * pauli, identity) for pauli in paulis]
    found += [jumps(pauli, pauli) for pauli in paulis]
    found += [jumps(phase * a, b) for a, b in combinations(paulis, 2) for phase in (1, 1j)]
    return np.array(found)


def _sum(strengths: np.ndarray, terms: np.ndarray) -> np.ndarray:
    return np.tensordot(strengths, terms, axes=1)
