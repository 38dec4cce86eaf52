"""What a circuit's gates promise of its bit strings, read off one or two gates at a time.

No number of shots tells a string that is rare from one that cannot occur. The gates often do.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from numbers import Real
from typing import Any

import numpy as np
from qiskit import QuantumCircuit
from qiskit.circuit import CircuitInstruction
from qiskit.circuit.library import Initialize, PauliEvolutionGate, StatePreparation, TGate
from qiskit.quantum_info import Operator, get_clifford_gate_names

from ...backends.preparation.evolutions import terms_commute
from ...backends.preparation.kinds import NEEDS_NUMBERS, definition_of, has_own_matrix, is_plain

_IDLE = frozenset({"barrier", "delay", "id", "global_phase"})
_CLIFFORD = frozenset({*get_clifford_gate_names(), "measure", "reset"})
_ROTATIONS = frozenset({"rx", "ry", "rz", "p", "u", "r", "rxx", "ryy", "rzz", "rzx"})
_DIAGONAL = frozenset({"z", "s", "sdg", "t", "tdg", "rz", "p", "cz", "cp", "crz", "rzz", "ccz"})
#: Smaller amplitudes are round-off.
_ZERO = 1e-12

#: A name that can be trusted, or "" for an unknown operation; the operation; and its qubits.
_Step = tuple[str, Any, list[int]]


def read_gates(circuit: QuantumCircuit, qubits: Sequence[int]) -> dict[str, Any]:
    """The fields ``fine``, ``groups`` and ``reach`` of ``DiagonalTerms``, for some qubits."""
    # What holds at one arbitrary point holds for all values of the parameters.
    arbitrary = circuit.assign_parameters(np.sqrt(np.arange(circuit.num_parameters) + 0.3))
    width, measured = circuit.num_qubits, list(qubits)
    steps = list(_steps(arbitrary, list(range(width))))
    fine, groups = _fine_qubits(steps, width), _number_groups(steps, width)
    # The count of a group is lost with any of its qubits.
    groups[np.isin(groups, np.delete(groups, measured)) | ~np.isin(groups, groups[fine])] = -1
    reach = _widest_reach(steps, width, measured)
    return {"fine": fine[measured], "groups": groups[measured], "reach": reach}


def _steps(circuit: QuantumCircuit, places: list[int]) -> Iterator[_Step]:
    for item in circuit.data:
        qubits = [places[circuit.find_bit(qubit).index] for qubit in item.qubits]
        if item.is_standard_gate() or is_plain(item):
            if item.name not in _IDLE:
                yield item.name, item.operation, qubits
        elif _prepares_amplitudes(item):
            yield "amplitudes", item.operation, qubits
        elif (definition := _definition(item)) is not None:
            if isinstance(item.operation, PauliEvolutionGate) and not terms_commute(item.operation):
                # It may run exactly, and is then no Clifford even where its definition is one.
                yield from (("t", TGate(), [qubit]) for qubit in qubits)
            yield from _steps(definition, qubits)
        else:
            # A branch may join any qubits, through its condition.
            yield "", item.operation, places if item.is_control_flow() else qubits


def _prepares_amplitudes(item: CircuitInstruction) -> bool:
    kinds = (Initialize, "initialize"), (StatePreparation, "state_preparation")
    whole = len(item.params) == 2 ** len(item.qubits) and not isinstance(item.params[0], str)
    return whole and (type(item.operation), item.name) in kinds


def _definition(item: CircuitInstruction) -> QuantumCircuit | None:
    try:
        return None if has_own_matrix(item.operation) else definition_of(item.operation)
    except NEEDS_NUMBERS:
        return None


def _fine_qubits(steps: list[_Step], width: int) -> np.ndarray:
    """Which qubits may have rare outcomes. The others are uniform on an affine space."""
    fine = np.zeros(width, dtype=bool)
    for name, operation, qubits in steps:
        clifford = name in _CLIFFORD
        if name in _ROTATIONS and all(isinstance(each, Real) for each in operation.params):
            clifford = bool(np.abs(np.sin(2 * np.array(operation.params))).max() < _ZERO)
        fine[qubits] = fine[qubits].any() or not clifford
    return fine


def _number_groups(steps: list[_Step], width: int) -> np.ndarray:
    """A label for each group of qubits whose count of ones is fixed, and -1 for the rest."""
    groups, used = np.arange(width), np.zeros(width, dtype=bool)
    # Gates that change the count, like rxx, wait for one on the same qubits that may mend it.
    waiting: dict[int, tuple[list[int], Operator]] = {}

    def join(qubits: list[int], *, fixed: bool) -> None:
        label = groups[qubits].min() if fixed else -1
        groups[np.isin(groups, groups[qubits])] = label

    for name, operation, qubits in steps:
        fresh, used[qubits] = not used[qubits].any(), True
        earlier = [waiting.pop(qubit) for qubit in qubits if qubit in waiting]
        mends = bool(earlier) and set(earlier[0][0]) == set(qubits)
        for others, _ in [] if mends else earlier:
            join(others, fixed=False)
        if (groups[qubits] < 0).all() or (name in {*_DIAGONAL, "measure"} and not mends):
            continue
        if name == "amplitudes":
            counts = np.bitwise_count(np.flatnonzero(np.abs(operation.params) > _ZERO))
            join(qubits, fixed=fresh and np.ptp(counts) == 0)
        elif name in ("", "measure", "reset", "store") or len(qubits) > 4:
            join(qubits, fixed=fresh and name == "reset")
        else:
            qubits, gate = _product(earlier[0] if mends else None, operation, qubits)
            alone = len(qubits) == 1 and (groups == groups[qubits[0]]).sum() == 1
            after, before = np.bitwise_count(np.nonzero(np.abs(gate.data) > _ZERO))
            if (after == before).all() or (alone and len(after) == 2):
                join(qubits, fixed=True)
            else:
                waiting |= dict.fromkeys(qubits, (qubits, gate))
    join(list(waiting), fixed=False)
    return groups


def _product(
    earlier: tuple[list[int], Operator] | None, operation: Any, qubits: list[int]
) -> tuple[list[int], Operator]:
    gate = Operator(operation.to_matrix() if hasattr(operation, "__array__") else operation)
    if earlier is None:
        return qubits, gate
    return earlier[0], earlier[1].compose(gate, [earlier[0].index(each) for each in qubits])


def _widest_reach(steps: list[_Step], width: int, measured: list[int]) -> int:
    """The most measured qubits that one qubit acts on. Diagonal gates pass each other."""
    cones = np.eye(width, dtype=bool)
    before_diagonals = cones.copy()
    for name, _, qubits in steps:
        if name in _DIAGONAL:
            cones[qubits] |= before_diagonals[qubits].any(axis=0)
        else:
            cones[qubits] = before_diagonals[qubits] = cones[qubits].any(axis=0)
    return int(cones[measured].sum(axis=0).max())
