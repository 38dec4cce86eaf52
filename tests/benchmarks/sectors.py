"""The option ``sector``: an ion, a gap, and what it removes of a noisy circuit's bias."""

import warnings

import numpy as np
from qiskit import QuantumCircuit, transpile
from qiskit_aer.noise import NoiseModel
from qiskit_aer.primitives import EstimatorV2
from qiskit_ibm_runtime.fake_provider import FakeAlgiers

from qiskit_qpd_ite import ImaginaryTimeEstimator

from ..models import evolved, heisenberg, ising
from ..sectors import MAPPINGS, h4_anion, levels, number, spin_squared, total
from .workloads import counted


def sector_h4_anion():
    """The H4 anion from Hartree-Fock at β = 8, to 0.5 mHa: error, and shots"""
    ground, texts = levels(h4_anion("Jordan-Wigner")[1], [(number(8), 5)])[0], []
    for mapping in MAPPINGS:
        start, hamiltonian, particles = h4_anion(mapping)
        pub = (start, hamiltonian, 8.0, hamiltonian)
        result, shots = counted(pub, 5e-4, route="shadow", sector=[(particles, 5)])
        error, std = 1000 * (result.data.evs - ground), 1000 * result.data.stds
        texts.append(f"{mapping} {error:+.2f} ± {std:.2f} mHa, {shots:,}")
    with warnings.catch_warnings(action="ignore"):
        result, shots = counted(pub, 5e-4, route="shadow", max_shots=300_000)
    error, std = 1000 * (result.data.evs - ground), 1000 * result.data.stds
    return "; ".join([*texts, f"with no sector it gives up at {error:+.0f} ± {std:.0f}, {shots:,}"])


def sector_ising_gap():
    """The gap of the 8-spin Ising chain, from all spins up at β = 4, each level to 0.002"""
    hamiltonian, sectors = ising(8), [[("X" * 8, parity)] for parity in (1, -1)]
    pub = (QuantumCircuit(8), hamiltonian, 4.0, hamiltonian)
    (even, first), (odd, second) = (
        counted(pub, 0.002, seed=seed, route="shadow", sector=each)
        for seed, each in enumerate(sectors)
    )
    gap, std = odd.data.evs - even.data.evs, np.hypot(odd.data.stds, even.data.stds)
    low, high = (levels(hamiltonian, each)[0] for each in sectors)
    return f"{gap:.4f} ± {std:.4f} (exact {high - low:.4f}), {first + second:,} shots"


def singlets_with_exchange(size):
    """Two layers of exchange gates on singlets, near the Heisenberg chain's ground state."""
    circuit = QuantumCircuit(size)
    for qubit in range(0, size, 2):
        circuit.x([qubit, qubit + 1])
        circuit.h(qubit)
        circuit.cx(qubit, qubit + 1)
    for first, angle in ((1, -0.25), (0, 0.6)):
        for qubit in range(first, size - 1, 2):
            for gate in (circuit.rxx, circuit.ryy, circuit.rzz):
                gate(angle, qubit, qubit + 1)
    return circuit


def sector_gate_bias():
    """The energy's bias on 6 spins under Algiers' gate errors, with no shot or readout noise"""
    backend, hamiltonian, betas = FakeAlgiers(), heisenberg(6, 1.0), [0, 0.1]
    circuit, line = singlets_with_exchange(6), [0, 1, 2, 3, 5, 8]
    placed = transpile(circuit, backend, initial_layout=line, seed_transpiler=1)
    noise = NoiseModel.from_backend(backend, readout_error=False)
    noisy = EstimatorV2(
        options={"backend_options": {"noise_model": noise, "method": "density_matrix"}}
    )
    exact = [evolved(circuit, hamiltonian, beta, hamiltonian)[0] for beta in betas]
    wide, texts = hamiltonian.apply_layout(placed.layout), []
    for name, sector in {
        "no sector": None,
        "Sz = 0": [(total("Z", 6), 0)],
        "total spin 0": [(spin_squared(6), 0)],
    }.items():
        estimator = ImaginaryTimeEstimator(noisy, options={"sector": sector})
        bias = (
            estimator.run([(placed, wide, betas, wide)], precision=0).result()[0].data.evs - exact
        )
        texts.append(f"{name} {bias[0]:+.4f} at β = 0, {bias[1]:+.4f} at 0.1")
    return "; ".join([*texts, f"noiseless {exact[0]:.3f}, {exact[1]:.3f}"])


ROWS = [sector_h4_anion, sector_ising_gap, sector_gate_bias]
