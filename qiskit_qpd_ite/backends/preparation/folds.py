"""Noticing gates that undo each other, which a user writes to amplify the noise."""

from __future__ import annotations

from functools import reduce

import numpy as np
from qiskit import QuantumCircuit
from qiskit.circuit import Gate, Qubit
from qiskit.circuit.exceptions import CircuitError
from qiskit.quantum_info import Operator


def has_folds(circuit: QuantumCircuit) -> bool:
    """Whether an entangling gate of a lowered circuit meets its inverse, so that both could go.

    In a circuit with no such gates at all, a one-qubit gate that does counts too.
    """
    if circuit.num_parameters:
        generic = np.random.default_rng(0).integers(1, 1000, circuit.num_parameters)
        circuit = circuit.assign_parameters(generic.tolist())
    entangles = circuit.num_nonlocal_gates() > 0
    #: For each qubit, its last entangling gate, and the product of the one-qubit gates since.
    last: dict[Qubit, tuple[tuple[Qubit, ...], np.ndarray]] = {}
    since: dict[Qubit, np.ndarray] = {}
    for item in circuit.data:
        matrix = _matrix(item.operation)
        if matrix is not None and len(item.qubits) == 1:
            (qubit,) = item.qubits
            since[qubit] = matrix @ since[qubit] if qubit in since else matrix
            if not entangles and _is_identity(since[qubit]) and not _is_identity(matrix):
                return True
            continue
        before = [last.pop(qubit, None) for qubit in item.qubits]
        between = [since.pop(qubit, np.eye(2)) for qubit in item.qubits]
        if matrix is None:
            continue
        if (met := before[0]) and len(met[0]) == len(before) and all(b is met for b in before):
            product = Operator(matrix @ reduce(np.kron, between[::-1]))
            places = [item.qubits.index(qubit) for qubit in met[0]]
            if _is_identity(product.dot(Operator(met[1]), places).data):
                return True
        last |= dict.fromkeys(item.qubits, (item.qubits, matrix))
    return False


def _matrix(operation: object) -> np.ndarray | None:
    if not isinstance(operation, Gate) or not 0 < operation.num_qubits <= 3:
        return None
    try:
        return np.asarray(operation.to_matrix())
    except CircuitError:
        return None


def _is_identity(unitary: np.ndarray) -> bool:
    """Up to a phase."""
    return bool(abs(unitary.trace()) > len(unitary) - 1e-12)
