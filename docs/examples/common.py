"""What the figure scripts share: their command line, a model, and exact references."""

import argparse

from qiskit.quantum_info import SparsePauliOp, Statevector
from scipy.linalg import expm


def command_line(description, picture):
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("picture", nargs="?", default=picture, help="where to save the figure")
    parser.add_argument("--quick", action="store_true", help="a coarse version, in seconds")
    return parser.parse_args()


def heisenberg_chain(size, coupling=-1.0):
    bonds = [(axis * 2, [i, i + 1], coupling) for i in range(size - 1) for axis in "XYZ"]
    return SparsePauliOp.from_sparse_list(bonds, size)


def exact_value(circuit, hamiltonian, beta, observable):
    state = Statevector(expm(-beta * hamiltonian.to_matrix()) @ Statevector(circuit).data)
    return state.expectation_value(observable).real / state.inner(state).real
