"""The paper's γ against β for one Heisenberg bond, with the signed basis beside its two."""

import numpy as np
from common import command_line
from matplotlib import pyplot
from qiskit import QuantumCircuit
from qiskit.quantum_info import Operator, SparsePauliOp
from scipy.linalg import expm

from qiskit_qpd_ite import Instrument, basis_instruments, decompose

arguments = command_line(__doc__, "gamma.png")
bond = SparsePauliOp(["II", "XX", "YY", "ZZ"], [1, -1, -1, -1]).to_matrix()
betas = np.linspace(0, 1, 4 if arguments.quick else 41) ** 2
steps = [Operator(expm(-beta * bond)) for beta in betas]

swap = QuantumCircuit(2)
swap.swap(0, 1)
bases = {
    "EBL (paper)": "ebl",
    "Takagi (paper)": "takagi",
    "signed (default)": "signed",
    "signed and SWAP": [*basis_instruments("signed", 2), Instrument(swap)],
}

figure, ax = pyplot.subplots(figsize=(6, 3.8), layout="constrained")
for name, basis in bases.items():
    gammas = [decompose(step, basis).gamma for step in steps]
    ax.semilogy(betas, gammas, label=name)
    print(f"{name:<18} γ = {gammas[-1]:.4f} at β = 1")
ax.semilogy(betas, [decompose(step).lower_bound for step in steps], "k--", label="lower bound")
ax.set(xlabel="β", ylabel="γ", title="exp(-βh) for h = II - XX - YY - ZZ")
ax.set_yticks([1, 2, 5, 10, 20], ["1", "2", "5", "10", "20"])
figure.legend(loc="outside right center")
figure.savefig(arguments.picture, dpi=130)
