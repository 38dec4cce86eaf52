"""Four spins on a fake device at each resilience level, beside the noiseless energy."""

import numpy as np
from common import command_line, exact_value, heisenberg_chain
from matplotlib import pyplot
from qiskit import QuantumCircuit, transpile
from qiskit_ibm_runtime.fake_provider import FakeManilaV2

from qiskit_qpd_ite import ImaginaryTimeEstimator
from qiskit_qpd_ite.plotting import plot_values

arguments = command_line(__doc__, "mitigation.png")
backend, hamiltonian = FakeManilaV2(), heisenberg_chain(4, coupling=1.0)

# Two singlets, and an exchange between them.
circuit = QuantumCircuit(4)
circuit.x(range(4))
circuit.h([0, 2])
circuit.cx([0, 2], [1, 3])
for gate in (circuit.rxx, circuit.ryy, circuit.rzz):
    gate(0.3, 1, 2)
placed = transpile(circuit, backend, initial_layout=[0, 1, 2, 3], seed_transpiler=1)
energy = hamiltonian.apply_layout(placed.layout)
betas, fine = np.linspace(0, 0.2, 9), np.linspace(0, 0.2, 50)

figure, ax = pyplot.subplots(figsize=(6, 3.8), layout="constrained")
labels = ["level 0: raw", "level 1: readout calibrated", "level 2: also extrapolated"]
for level, label in enumerate(labels):
    budget = {"samples": 100 if arguments.quick else 400 * (1 + level), "shots_per_sample": 512}
    options = {"route": "shadow", "resilience_level": level, "seed": 1, **budget}
    estimator = ImaginaryTimeEstimator(backend, options=options)
    (result,) = estimator.run([(placed, energy, betas, energy)]).result()
    print(f"{label}: {result.data.evs.round(3)}")
    plot_values(betas, result, labels=label, ax=ax)
exact = [exact_value(circuit, hamiltonian, beta, hamiltonian) for beta in fine]
ax.plot(fine, exact, "k--", label="noiseless")
ax.set(title=f"Four Heisenberg spins on {backend.name}", ylabel="energy")
ax.legend()
figure.savefig(arguments.picture, dpi=130)
