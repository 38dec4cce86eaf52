"""Symmetries, fermion mappings, and dense references within a sector."""

import numpy as np
from qiskit import QuantumCircuit
from qiskit.quantum_info import Clifford, SparsePauliOp
from scipy.linalg import expm, null_space

from .models import after_kraus, dense, pauli, product_state
from .molecules import molecule

#: CNOTs that turn eight occupations into their running parities, or into a Fenwick tree's sums.
MAPPINGS = {
    "Jordan-Wigner": [],
    "parity": [(mode, mode + 1) for mode in range(7)],
    "Bravyi-Kitaev": [(mode, mode | (mode + 1)) for mode in range(7)],
}


def total(letter, size):
    """The spin along one axis."""
    return sum(pauli(letter, [qubit], size) for qubit in range(size)) / 2


def number(size):
    return pauli("I", [0], size) * size / 2 - total("Z", size)


def spin_squared(size):
    return sum(total(letter, size) @ total(letter, size) for letter in "XYZ")


def h4_anion(mapping):
    """The Hartree-Fock circuit of five electrons, H, and the particle number."""
    network = QuantumCircuit(8)
    for control, target in MAPPINGS[mapping]:
        network.cx(control, target)
    hamiltonian, particles = (
        SparsePauliOp(each.paulis.evolve(Clifford(network), frame="s"), each.coeffs)
        for each in (molecule("H4")[1], number(8))
    )
    return product_state("00110111").compose(network), hamiltonian, particles


def basis_of(sector):
    shifted = [dense(each) - value * np.eye(len(dense(each))) for each, value in sector]
    return null_space(np.vstack(shifted), rcond=1e-9)


def levels(hamiltonian, sector):
    basis = basis_of(sector)
    return np.linalg.eigvalsh(basis.conj().T @ dense(hamiltonian) @ basis)


def projected(state, hamiltonian, beta, observable, sector):
    """The value and the log of the norm, by SciPy's null space and exponential."""
    basis = basis_of(sector)
    inside = expm(-beta * basis.conj().T @ dense(hamiltonian) @ basis)
    return after_kraus(state, basis @ inside @ basis.conj().T, observable)
