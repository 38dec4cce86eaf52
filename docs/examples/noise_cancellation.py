"""Energy of a Heisenberg antiferromagnet in imaginary time, on two simulated devices, with and
without noise cancellation. It takes some minutes; ``--quick`` draws the first panel, coarsely.

    python docs/examples/noise_cancellation.py docs/images/noise.png
"""

import argparse

import numpy as np
from matplotlib import pyplot
from qiskit import QuantumCircuit, transpile
from qiskit.quantum_info import SparsePauliOp, Statevector
from qiskit_aer import AerSimulator
from qiskit_aer.noise import NoiseModel
from qiskit_aer.noise.device import basic_device_gate_errors, basic_device_readout_errors
from qiskit_aer.primitives import SamplerV2
from qiskit_ibm_runtime.fake_provider import FakeAlgiers, FakeManilaV2
from scipy.linalg import expm

from qiskit_qpd_ite import ImaginaryTimeEstimator, characterize
from qiskit_qpd_ite.plotting import plot_values


def exact_energy(circuit, hamiltonian, beta):
    state = Statevector(expm(-beta * hamiltonian.to_matrix()) @ Statevector(circuit).data)
    return state.expectation_value(hamiltonian).real / state.inner(state).real


def simulator_of(fake, qubits):
    """The fake's noise on these qubits alone: Aer copies its whole model for every circuit."""
    model = NoiseModel(fake.operation_names)
    for name, on, error in basic_device_gate_errors(target=fake.target):
        if set(on) <= set(qubits):
            model.add_quantum_error(error, name, on)
    for on, error in basic_device_readout_errors(target=fake.target):
        model.add_readout_error(error, on)
    return AerSimulator.from_backend(fake, noise_model=model)


def draw(ax, fake, qubits, largest_beta, precision):
    size = len(qubits)
    bonds = [(axis * 2, [i, i + 1], 1.0) for i in range(size - 1) for axis in "XYZ"]
    hamiltonian = SparsePauliOp.from_sparse_list(bonds, size)
    circuit = QuantumCircuit(size)
    circuit.x(range(0, size, 2))
    betas = np.linspace(0, largest_beta, 6)

    backend = simulator_of(fake, qubits)
    noise = characterize(SamplerV2.from_backend(backend, seed=1), qubits)
    print(noise)

    # Both runs use the same physical qubits.
    placed = transpile(circuit, backend, initial_layout=qubits)
    energy = hamiltonian.apply_layout(placed.layout)
    for label, model in (("uncorrected", None), ("corrected", noise)):
        estimator = ImaginaryTimeEstimator(backend, options={"noise": model, "seed": 1})
        result = estimator.run([(placed, energy, betas, energy)], precision=precision).result()[0]
        print(f"{label}: {result.data.evs.round(3)} from {result.metadata['shots']:,} shots")
        plot_values(betas, result, labels=label, ax=ax)

    fine = np.linspace(0, largest_beta, 50)
    ax.plot(fine, [exact_energy(circuit, hamiltonian, beta) for beta in fine], "k--", label="exact")
    ax.set(title=f"{fake.name}, qubits {qubits}", ylabel="energy")
    ax.legend()


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("picture", nargs="?", default="noise.png")
    parser.add_argument("--quick", action="store_true")
    arguments = parser.parse_args()
    figure, (left, right) = pyplot.subplots(1, 2, figsize=(9, 3.6), layout="constrained")
    draw(left, FakeManilaV2(), [0, 1], 0.15, 0.1 if arguments.quick else 0.025)
    if arguments.quick:
        right.remove()
    else:
        draw(right, FakeAlgiers(), [12, 13, 14, 16], 0.1, 0.08)
    figure.savefig(arguments.picture, dpi=130)


if __name__ == "__main__":
    main()
