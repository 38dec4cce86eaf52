"""Evolution gates. Their matrix is the exponential, but their definition a product formula."""

from __future__ import annotations

import numpy as np
from qiskit import QuantumCircuit
from qiskit.circuit import ParameterExpression
from qiskit.circuit.library import PauliEvolutionGate
from qiskit.quantum_info import PauliList, SparseObservable, SparsePauliOp
from qiskit.synthesis import SuzukiTrotter
from scipy.sparse import csgraph

from ...evolution.blocks import clashes
from ...exceptions import warn
from .bindings import Angle
from .templates import evolution_template


def generator(gate: PauliEvolutionGate) -> SparsePauliOp:
    """The gate's Hamiltonian, as one sum of Pauli terms."""
    return SparsePauliOp.sum(
        [
            SparsePauliOp.from_sparse_observable(part)
            if isinstance(part, SparseObservable)
            else part
            for part in (gate.operator if isinstance(gate.operator, list) else [gate.operator])
        ]
    )


def with_signs_in_coefficients(gate: PauliEvolutionGate) -> PauliEvolutionGate:
    """The gate itself, unless a sign was written into a string: Qiskit cannot synthesize that."""
    parts = gate.operator if isinstance(gate.operator, list) else [gate.operator]
    if not any(isinstance(part, SparsePauliOp) and part.paulis.phase.any() for part in parts):
        return gate
    clean = [
        SparsePauliOp(part.paulis, part.coeffs) if isinstance(part, SparsePauliOp) else part
        for part in parts
    ]
    return PauliEvolutionGate(clean, gate.time, synthesis=gate.synthesis)


def terms_commute(gate: PauliEvolutionGate) -> bool:
    """Whether a product formula is exact for the gate."""
    # One term of many projectors would expand into too many Pauli terms to compare.
    if isinstance(gate.operator, SparseObservable) and gate.operator.num_terms < 2:
        return True
    return not clashes(generator(gate)).nnz


def pauli_evolution(gate: PauliEvolutionGate, dense_qubits: int) -> QuantumCircuit:
    """The exact evolution; or, with a warning, the gate's product formula if that is too wide."""
    gate = with_signs_in_coefficients(gate)
    if terms_commute(gate):
        exact = isinstance(gate.synthesis, SuzukiTrotter)
        return (gate if exact else PauliEvolutionGate(gate.operator, gate.time)).definition
    terms = generator(gate)
    # Terms in different groups commute, so each group evolves on its own.
    count, labels = csgraph.connected_components(clashes(terms), directed=False)
    groups = [terms[labels == label] for label in range(count)]
    supports = [np.flatnonzero((each.paulis.x | each.paulis.z).any(axis=0)) for each in groups]
    widest = max(len(on) for each, on in zip(groups, supports, strict=True) if len(each) > 1)
    if widest > dense_qubits:
        warn(
            f"A PauliEvolutionGate has terms that do not commute on {widest} qubits, past the "
            f"{dense_qubits} that are made exact here. Its {type(gate.synthesis).__name__} formula "
            "runs in its place, whose error is not in stds. Give it a synthesis with enough reps, "
            "and append gate.definition to say that the formula is what you mean."
        )
        return gate.definition
    circuit = QuantumCircuit(gate.num_qubits)
    for group, on in zip(groups, supports, strict=True):
        if len(group) == 1:
            circuit.compose(PauliEvolutionGate(group, gate.time).definition, inplace=True)
            continue
        paulis = PauliList.from_symplectic(group.paulis.z[:, on], group.paulis.x[:, on])
        matrix = SparsePauliOp(paulis, group.coeffs).to_matrix(force_serial=True)
        circuit.compose(dense_evolution(matrix, gate.time), on.tolist(), inplace=True)
    return circuit


def dense_evolution(hamiltonian: np.ndarray, time: Angle) -> QuantumCircuit:
    """exp(-i·time·H), for a time that may be a parameter."""
    if isinstance(time, ParameterExpression) and time.parameters:
        return evolution_template(hamiltonian, time)
    energies, vectors = np.linalg.eigh(hamiltonian)
    circuit = QuantumCircuit(len(energies).bit_length() - 1)
    matrix = (vectors * np.exp(-1j * float(time) * energies)) @ vectors.conj().T
    circuit.unitary(matrix, circuit.qubits)
    return circuit
