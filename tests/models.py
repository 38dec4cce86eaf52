"""Hamiltonians, states and dense references that tests and benchmarks share."""

import json
from pathlib import Path

import numpy as np
from qiskit import QuantumCircuit
from qiskit.quantum_info import DensityMatrix, SparsePauliOp, Statevector
from scipy.linalg import expm
from scipy.sparse.linalg import expm_multiply

DATA = Path(__file__).parent / "data"
PUBLISHED = json.loads((DATA / "published-energies.json").read_text())["cases"]


def heisenberg(size, coupling=-1.0, ring=False):
    bonds = [(i, (i + 1) % size) for i in range(size if ring else size - 1)]
    terms = [(axis * 2, bond, coupling) for bond in bonds for axis in "XYZ"]
    return SparsePauliOp.from_sparse_list(terms, size)


def ising(size, field=1.0):
    terms = [("ZZ", (i, i + 1), -1) for i in range(size - 1)]
    return SparsePauliOp.from_sparse_list(terms + [("X", [i], -field) for i in range(size)], size)


def pauli(letters, qubits, size):
    return SparsePauliOp.from_sparse_list([(letters, qubits, 1)], size)


def product_state(label):
    circuit = QuantumCircuit(len(label))
    for qubit, letter in enumerate(reversed(label)):
        if letter in "1-":
            circuit.x(qubit)
        if letter in "+-":
            circuit.h(qubit)
    return circuit


def random_state(size, rng, layers=2):
    circuit = QuantumCircuit(size)
    for _ in range(layers):
        for qubit in range(size):
            circuit.u(*rng.uniform(0, 2 * np.pi, 3), qubit)
        for qubit in range(size - 1):
            circuit.cx(qubit, qubit + 1)
    return circuit


def random_operator(size, terms, rng):
    """Distinct terms, the first of full weight."""
    labels = ["".join(rng.choice(list("XYZ"), size))]
    while len(labels) < terms:
        label = "".join(rng.choice(list("IXYZ"), size))
        labels += [label] * (label not in labels and label != "I" * size)
    return SparsePauliOp(labels, rng.uniform(0.4, 1, terms) * rng.choice([-1, 1], terms))


def published(name):
    """The circuit, Hamiltonian, β and energies of the case whose name starts so."""
    (case,) = (each for each in PUBLISHED if each["name"].startswith(name))
    hamiltonian = SparsePauliOp.from_list(case["hamiltonian"].items())
    betas, energies = np.array([(float(b), e) for b, e in case["energy"].items()]).T
    return product_state(case["start"]), hamiltonian, betas, energies


def dense(operator):
    return SparsePauliOp(operator).to_matrix()


def after_kraus(state, kraus, observable):
    """The value and the log of the norm after ρ → KρK†."""
    rho = kraus @ DensityMatrix(state).data @ kraus.conj().T
    norm = np.trace(rho).real
    return np.trace(dense(observable) @ rho).real / norm, np.log(norm)


def evolved(state, hamiltonian, beta, observable):
    """The value and the log of the norm, by SciPy's exponential."""
    if not isinstance(state, QuantumCircuit) or state.num_qubits <= 10:
        return after_kraus(state, expm(-beta * dense(hamiltonian)), observable)
    matrix, measured = (
        SparsePauliOp(op).to_matrix(sparse=True) for op in (hamiltonian, observable)
    )
    vector = expm_multiply(-beta * matrix, Statevector(state).data)
    norm = np.vdot(vector, vector).real
    return np.vdot(vector, measured @ vector).real / norm, np.log(norm)


def gibbs(hamiltonian, beta, observable):
    """The thermal value and ln Z."""
    weights = expm(-beta * dense(hamiltonian))
    partition = np.trace(weights).real
    return np.trace(dense(observable) @ weights).real / partition, np.log(partition)


def assert_within_errors(values, errors, expected, slack=0.0, *, start):
    """Four standard errors: a sound estimator fails one value in 16,000.

    The check must be able to fail, so ``start``, the value with no evolution, has to lie outside
    the tolerance of some entry. It is None only where no evolution is at stake.
    """
    assert np.all(np.isfinite(errors))
    tolerance = 4 * np.asarray(errors) + slack + 1e-12
    assert np.all(np.abs(values - np.asarray(expected)) <= tolerance), (values, errors, expected)
    if start is not None:
        moved = np.abs(np.asarray(expected) - start)
        assert np.any(moved > tolerance), f"doing nothing would pass: {moved} within {tolerance}"
