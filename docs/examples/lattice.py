"""Imaginary time on a 10 × 10 Heisenberg grid, from a variational start and a product start."""

from itertools import product

import numpy as np
from common import command_line
from matplotlib import pyplot
from qiskit import QuantumCircuit
from qiskit.circuit.library import XXPlusYYGate
from qiskit.quantum_info import SparsePauliOp

from qiskit_qpd_ite import ImaginaryTimeEstimator
from qiskit_qpd_ite.plotting import plot_values

#: The energy per site by β from the Néel state, and in the ground state. They are from quantum
#: Monte Carlo (stochastic series expansion), and good to 0.0006.
REFERENCE, GROUND = {0: -1.8, 0.1: -2.3790, 0.2: -2.4643}, -2.514

arguments = command_line(__doc__, "lattice.png")
rows, columns = (2, 2) if arguments.quick else (10, 10)
size = rows * columns

# Qubits run along strips of two rows, so that a matrix-product simulator can stand in for a device.
sites = sorted(product(range(rows), range(columns)), key=lambda site: (site[0] // 2, site[1]))
qubit = {site: index for index, site in enumerate(sites)}
across = [((row, column), (row, column + 1)) for row, column in sites if column + 1 < columns]
down = [((row, column), (row + 1, column)) for row, column in sites if row + 1 < rows]
terms = [(axis * 2, [qubit[a], qubit[b]], 1) for a, b in across + down for axis in "XYZ"]
hamiltonian = SparsePauliOp.from_sparse_list(terms, size)

neel = QuantumCircuit(size)
neel.x([qubit[site] for site in sites if sum(site) % 2])

# Three layers of partial swaps, on the bonds within each strip.
variational = neel.copy()
for bonds, direction, parity in ((down, 0, 0), (across, 1, 0), (across, 1, 1)):
    for a, b in bonds:
        if a[direction] % 2 == parity:
            swap = XXPlusYYGate(0.45 * (-1) ** sum(a), np.pi / 2)
            variational.append(swap, [qubit[a], qubit[b]])

betas = np.linspace(0, 0.2, 9)
estimator = ImaginaryTimeEstimator(options={"region_size": 6, "seed": 1})
figure, ax = pyplot.subplots(figsize=(6.4, 3.8), layout="constrained")
for name, circuit in (("product start", neel), ("variational start", variational)):
    pub = (circuit, hamiltonian, betas, hamiltonian / size)
    result = estimator.run([pub], precision=0.1 if arguments.quick else 0.01).result()[0]
    data, label = result.data, f"{name}, {result.metadata['shots']:,} shots"
    print(label)
    for row in zip(betas, data.evs, data.stds, data.truncation_errors, strict=True):
        print("  β = {:.3f}: {:.4f} ± {:.4f}, truncation error {:.4f}".format(*row))
    plot_values(betas, result, labels=label, ax=ax)

if not arguments.quick:
    ax.plot(*zip(*REFERENCE.items(), strict=True), "kx", label="product start, by Monte Carlo")
    ax.axhline(GROUND, color="gray", linestyle="--", linewidth=1, label="ground state")
ax.set(ylabel="energy per site", title=f"Heisenberg grid of {rows} × {columns} spins")
ax.legend()
figure.savefig(arguments.picture, dpi=130)
