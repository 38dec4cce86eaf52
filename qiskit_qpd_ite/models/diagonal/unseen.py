"""Low bit strings that a state may hold though no shot has shown them.

At a large β one such string outweighs all that were seen, so the error must allow for it.
"""

from __future__ import annotations

from numbers import Real

import numpy as np
from qiskit import QuantumCircuit
from qiskit.circuit import CircuitInstruction
from qiskit.quantum_info import get_clifford_gate_names
from scipy.sparse import csr_array

#: How many of the lowest strings are searched for a lower neighbour, and how many shots are asked
#: whether the state may hold it.
_SEARCHED = 8
_COMPARED_SHOTS = 4096
_IDLE = frozenset({"barrier", "delay", "id"})
_CLIFFORD = frozenset({*get_clifford_gate_names(), "measure", "reset"})
_ROTATIONS = frozenset({"rx", "ry", "rz", "p", "u", "r", "rxx", "ryy", "rzz", "rzx"})


def fine_qubits(circuit: QuantumCircuit) -> np.ndarray:
    """Which qubits may have rare outcomes. After Clifford gates a bit is certain or even."""
    fine = np.zeros(circuit.num_qubits, dtype=bool)
    for item in circuit.data:
        if item.name not in _IDLE:
            qubits = [circuit.find_bit(qubit).index for qubit in item.qubits]
            fine[qubits] = fine[qubits].any() or not _is_clifford(item)
    return fine


def _is_clifford(item: CircuitInstruction) -> bool:
    if item.name == "initialize":
        return all(isinstance(each, str) for each in item.params)
    if item.name in _ROTATIONS and all(isinstance(each, Real) for each in item.params):
        return bool(np.allclose(np.sin(2 * np.array(item.params)), 0, atol=1e-12))
    return item.name in _CLIFFORD


def signs(members: csr_array, bits: np.ndarray) -> np.ndarray:
    """Each Z string's value, for each row of bits."""
    return np.asarray(1.0 - 2 * ((members @ bits.T).T & 1))


def lowest_plausible(
    members: csr_array, terms: np.ndarray, bits: np.ndarray, energies: np.ndarray, fine: np.ndarray
) -> float:
    """The lowest energy one flip away from a low string, where the state may well hold it.

    It may if the shots show its count of ones, and the flipped bit beside each of its other bits.
    That spares GHZ states and states that keep a constraint. It also may where a ``fine`` qubit
    has not varied at all; those may flip together, too.
    """
    compared, counts_of_ones = (
        bits[:: -(-len(bits) // _COMPARED_SHOTS)],
        set(bits.sum(axis=1).tolist()),
    )
    frozen = fine & (bits == bits[0]).all(axis=0)
    rows = np.argsort(energies)[:_SEARCHED]
    plausible = float(min(energies.min(), (signs(members, bits[rows] ^ frozen) @ terms).min()))
    for row in rows:
        flipped = energies[row] - 2 * members.T @ (terms * signs(members, bits[row : row + 1])[0])
        for qubit in np.argsort(flipped):
            if flipped[qubit] >= plausible:
                break
            neighbour = bits[row].copy()
            neighbour[qubit] ^= 1
            alike = compared[compared[:, qubit] == neighbour[qubit]]
            shown = (alike == neighbour).any(axis=0).all()
            if frozen[qubit] or (shown and int(neighbour.sum()) in counts_of_ones):
                plausible = float(flipped[qubit])
    return plausible
