"""Leaving out the start of a circuit where it does nothing, but would look like a channel."""

from __future__ import annotations

from qiskit import QuantumCircuit
from qiskit.circuit import Qubit

from .kinds import IDLING, package_of


def from_last_set_state(circuit: QuantumCircuit) -> QuantumCircuit:
    """Without the gates before Aer sets the whole state."""
    if not any(name.startswith("set_") for name in circuit.count_ops()):
        return circuit
    start = 0
    for index, item in enumerate(circuit.data):
        if item.clbits or item.name == "store" or item.is_control_flow():
            break
        if item.name.startswith("set_") and package_of(item.operation) == "qiskit_aer":
            start = index if len(item.qubits) == circuit.num_qubits else start
    rest = circuit.copy_empty_like()
    for item in circuit.data[start:]:
        rest.append(item, copy=False)
    return rest


def without_first_resets(circuit: QuantumCircuit) -> QuantumCircuit:
    """A lowered circuit without the resets of qubits that are still in |0⟩."""
    if "reset" not in circuit.count_ops():
        return circuit
    rest, used = circuit.copy_empty_like(), set[Qubit]()
    for item in circuit.data:
        if item.name != "reset" or item.qubits[0] in used:
            rest.append(item, copy=False)
            used.update(() if item.name in IDLING else item.qubits)
    return rest
