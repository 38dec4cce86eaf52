"""Which qubits a circuit's gates tie together, followed through the swaps that routing adds."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator, Sequence
from itertools import combinations

import numpy as np
from qiskit import QuantumCircuit
from qiskit.circuit import ControlFlowOp

#: These are given by amplitudes. The gates that would make them say nothing of the state.
_UNWIRED = frozenset({"initialize", "state_preparation", "isometry", "unitary"})
_SWAP = np.eye(4)[[0, 2, 1, 3]]
_ROUND_OFF = 1e-9

#: An instruction's one or two wires, and its matrix if it has one.
_Step = tuple[Sequence[int], np.ndarray | None]


def gate_partners(circuit: QuantumCircuit) -> dict[int, set[int]]:
    """For each qubit at the circuit's end, those that it has shared an entangling gate with."""
    origins, ties = list(range(circuit.num_qubits)), []
    for block in _blocks(circuit):
        first, second = block[0][0]
        matrix = _product(block)
        plain, swapped = (1, 1) if matrix is None else map(_entangling, (matrix, _SWAP @ matrix))
        if min(plain, swapped) > _ROUND_OFF:
            ties.append((origins[first], origins[second]))
        if swapped < plain - _ROUND_OFF:
            origins[first], origins[second] = origins[second], origins[first]
    partners: dict[int, set[int]] = defaultdict(set)
    for first, second in np.argsort(origins)[np.array(ties, dtype=int)].tolist():
        partners[first].add(second)
        partners[second].add(first)
    return partners


def _blocks(circuit: QuantumCircuit) -> list[list[_Step]]:
    """The runs of instructions on one pair of wires, each from its first joint one."""
    blocks: list[list[_Step]] = []
    latest: dict[int, int] = {}
    for wires, matrix in _steps(circuit, range(circuit.num_qubits)):
        if len(wires) == 2 and latest.get(wires[0], -1) != latest.get(wires[1], -2):
            latest.update(dict.fromkeys(wires, len(blocks)))
            blocks.append([])
        if wires[0] in latest:
            blocks[latest[wires[0]]].append((wires, matrix))
    return blocks


def _product(block: list[_Step]) -> np.ndarray | None:
    """The block's matrix up to its last joint instruction; None if one has no matrix."""
    last = max(place for place, (wires, _) in enumerate(block) if len(wires) == 2)
    product = np.eye(4, dtype=complex)
    for wires, matrix in block[: last + 1]:
        if matrix is None:
            return None
        wide = matrix if len(wires) == 2 else np.kron(np.eye(2), matrix)
        product = (wide if wires[0] == block[0][0][0] else _SWAP @ wide @ _SWAP) @ product
    return product


def _entangling(matrix: np.ndarray) -> float:
    """1 less the largest weight in its operator Schmidt decomposition: 0 for one-qubit gates."""
    return float(
        1 - np.linalg.norm(matrix.reshape([2] * 4).swapaxes(1, 2).reshape(4, 4), 2) ** 2 / 4
    )


def _steps(circuit: QuantumCircuit, wires: Sequence[int]) -> Iterator[_Step]:
    """With wider instructions taken apart."""
    place = dict(zip(circuit.qubits, wires, strict=True))
    for item in circuit.data:
        on = [place[qubit] for qubit in item.qubits]
        if not on or item.name in {"barrier", "delay"} or (len(on) > 2 and item.name in _UNWIRED):
            continue
        if len(on) <= 2:
            yield on, item.matrix
        elif item.is_standard_gate():
            yield from ((pair, None) for pair in combinations(on, 2))
        elif isinstance(item.operation, ControlFlowOp):
            for block in item.operation.blocks:
                yield from _steps(block, on)
        elif (inner := getattr(item.operation, "definition", None)) is not None:
            yield from _steps(inner, on)
