"""Resilience levels: the bias that they leave, their shots, and their stated errors."""

import warnings
from functools import cache

import numpy as np
from qiskit import QuantumCircuit, transpile
from qiskit.primitives import StatevectorEstimator
from qiskit.quantum_info import random_clifford
from qiskit_ibm_runtime import EstimatorV2, SamplerV2
from qiskit_ibm_runtime.fake_provider import FakeFez, FakeSherbrooke, FakeTorino

from qiskit_qpd_ite import ImaginaryTimeEstimator, ImaginaryTimeWarning

from ..mitigation.devices import (
    simulator,
    variational_heisenberg,
    variational_ising,
)
from ..mitigation.quick import QuickSampler
from ..mock_service import Cloud
from ..models import evolved, heisenberg, ising, random_operator, random_state


def run(primitive, backend, pub, precision, level, seed=1, **options):
    options = {"route": "shadow", "resilience_level": level, "seed": seed, **options}
    estimator = ImaginaryTimeEstimator(primitive, backend=backend, options=options)
    return estimator.run([pub], precision=precision).result()[0]


def cost(result):
    """Shots × variance."""
    return result.metadata["shots"] * float(result.data.stds) ** 2


def compared(raw, mitigated, exact):
    bias, data = float(raw.data.evs - exact), mitigated.data
    return (
        f"raw {bias:+.3f}, of which {(data.evs - exact) / bias:+.1%} ± {data.stds / abs(bias):.1%} "
        f"is left (stated {data.extrapolation_errors / abs(bias):.1%}), "
        f"for {cost(mitigated) / cost(raw):.1f} times the shots"
    )


def chains_on(backend):
    warnings.simplefilter("ignore", ImaginaryTimeWarning)
    sampler, texts = QuickSampler(backend), []
    problems = {"Heisenberg 6": variational_heisenberg(6), "Ising 7": variational_ising(7)}
    for name, (circuit, chain) in problems.items():
        exact = evolved(circuit, chain, 0.1, chain)[0]
        placed = transpile(circuit, backend, seed_transpiler=1)
        chain = chain.apply_layout(placed.layout)
        pub = placed, chain, 0.1, chain
        raw = run(sampler, backend, pub, 0.018, 0)
        mitigated = run(sampler, backend, pub, abs(float(raw.data.evs - exact)) / 25, 2)
        texts.append(f"{name}: {compared(raw, mitigated, exact)}")
    return "; ".join(texts)


def mitigated_torino():
    """Variational chains at β = 0.1 under Torino's noise: the energy's bias at level 2"""
    return chains_on(FakeTorino())


def mitigated_fez():
    """The same under Fez's"""
    return chains_on(FakeFez())


def mitigated_sherbrooke():
    """The same under Sherbrooke's"""
    return chains_on(FakeSherbrooke())


def mitigated_over_rotation():
    """The same with readout errors of 0.5% to 6%, and cz over-rotated by 4% and 0.5% depolarized"""
    readout = np.random.default_rng(1).uniform([0.005, 0.02], [0.015, 0.06], (7, 2))
    return chains_on(simulator(readout, 0.005, 0.0003, over_rotation=0.04))


def singlets(size):
    circuit, chain = QuantumCircuit(size), heisenberg(size, 1.0)
    circuit.x(range(size))
    circuit.h(range(0, size, 2))
    circuit.cx(range(0, size, 2), range(1, size, 2))
    return circuit, chain, 0.1, chain / size


def mitigated_hundred_qubits():
    """100 spins from singlets, on the mock of Kingston under its noise: regions of 4, β = 0.1"""
    warnings.simplefilter("ignore", ImaginaryTimeWarning)
    # The noiseless expansion grows by the same amount with each further pair.
    short, longer = (
        size
        * run(
            StatevectorEstimator(), None, singlets(size), 0, 0, route=None, region_size=4
        ).data.evs
        for size in (10, 12)
    )
    pub, exact = singlets(100), (longer + 44 * (longer - short)) / 100
    results, sampler = [], QuickSampler(Cloud("kingston").backend())
    for level in (0, 2):
        cloud = Cloud("kingston")
        cloud._sample = sampler.sample
        results.append(run(SamplerV2(cloud.backend()), None, pub, 0.005, level, region_size=4))
    return (
        f"{compared(*results, exact)}; {results[1].metadata['shots']:,} shots in "
        f"{len(cloud.jobs)} jobs of {sum(job.bytes for job in cloud.jobs.values()) / 1e6:.1f} MB"
    )


def random_noisy_problem(rng):
    size = int(rng.integers(2, 5))
    circuit = random_state(size, rng, layers=int(rng.integers(1, 5)))
    if rng.random() < 0.25:
        circuit = random_clifford(size, rng).to_circuit()
    chains = heisenberg(size, 1.0), ising(size), random_operator(size, 5, rng)
    hamiltonian = chains[rng.integers(3)]
    observable = hamiltonian if rng.random() < 0.5 else random_operator(size, 3, rng)
    readout, gate = rng.uniform(0, [0.03, 0.08], (size, 2)), rng.uniform(0.002, 0.03)
    backend = simulator(readout, gate, gate / 20, over_rotation=rng.uniform(0, 0.05))
    return backend, (circuit, hamiltonian, rng.choice([0, 0.05, 0.1, 0.2]), observable)


def errors_of(seed):
    """A random problem's true error at level 2, its std, and its extrapolation error."""
    rng = np.random.default_rng([2, seed])
    backend, pub = random_noisy_problem(rng)
    options = {"region_size": pub[0].num_qubits} if seed % 10 == 0 else {}
    precision = rng.choice([0.015, 0.03]) * np.linalg.norm(pub[3].coeffs)
    data = run(QuickSampler(backend, seed), backend, pub, precision, 2, seed, **options).data
    return abs(data.evs - evolved(*pub)[0]), data.stds, data.extrapolation_errors


def mitigated_coverage():
    """100 random problems of 2 to 4 qubits at level 2: gate errors up to 3%, β from 0 to 0.2"""
    warnings.simplefilter("ignore", ImaginaryTimeWarning)
    off, stds, stated = np.transpose([errors_of(seed) for seed in range(100)])
    return (
        f"{np.mean(off <= 1.96 * stds + stated):.0%} within 1.96 stds and extrapolation_errors, "
        f"{np.mean(off <= 1.96 * stds):.0%} without those, which are a median of "
        f"{np.median(stated / stds):.1f} stds"
    )


class Drifting(QuickSampler):
    """Its readout errors grow with every PUB's shots, from 1% to 10% after ``span`` of them."""

    def __init__(self, seed, span):
        super().__init__(simulator(), seed)
        self._span = span

    def answer(self, pubs):
        chance = round(0.01 + 0.09 * min(self.shots / self._span, 1), 2)
        self._matrix = misreading(chance)._matrix
        return super().answer(pubs)


@cache
def misreading(chance):
    return QuickSampler(simulator([(chance / 2, 3 * chance / 2)] * 4))


def mitigated_drift():
    """Four spins at level 1, while the readout error grows from 1% to 10% in each of 30 runs"""
    circuit, chain = variational_heisenberg(4)
    pub, backend = (circuit, chain, 0.1, chain), simulator()
    exact, texts = evolved(*pub)[0], []
    for level, runs in ((0, 2), (1, 30)):
        found = [run(Drifting(s, 2000), backend, pub, 0.035, level, s).data for s in range(runs)]
        pulls = np.array([(each.evs - exact) / each.stds for each in found])
        texts.append(f"level {level} is off by {pulls.mean():+.2f} ± {runs**-0.5:.2f} stds")
    return f"{', '.join(texts)}, and scatters by {pulls.std():.2f}"


def mitigated_beside_runtime():
    """Two spins, β = 0.1, errors of 8% in readout and 3% in cx: beside Runtime's estimator"""
    warnings.simplefilter("ignore", ImaginaryTimeWarning)
    circuit, chain = QuantumCircuit(2), heisenberg(2, 1.0)
    circuit.ry(-2.0, 0)
    circuit.cx(0, 1)
    circuit.x(1)
    backend = simulator([(0.06, 0.1)] * 5, 0.03, 0.001, entangler="cx")
    pub, texts = (circuit, chain, 0.1, chain), []

    def reporting(_, properties):
        for entry in (entry for qubit in properties["qubits"] for entry in qubit):
            if entry["name"].startswith(("readout_error", "prob_meas")):
                entry["value"] = 0.08

    for level in (1, 2):
        for name in ("Runtime", "ours"):
            cloud = Cloud("manila", reporting)
            cloud._sample = QuickSampler(backend).sample
            if name == "ours":
                data = run(SamplerV2(cloud.backend()), None, pub, 0.008, level).data
            else:
                wrapped = EstimatorV2(cloud.backend(), options={"resilience_level": level})
                data = run(wrapped, None, pub, 0.008, None, route=None).data
            texts.append(
                f"{name} at level {level} {data.evs - evolved(*pub)[0]:+.3f} ± {data.stds:.3f} in "
                f"{sum(job.executions for job in cloud.jobs.values()):,} shots"
            )
    return "; ".join(texts)


ROWS = [
    mitigated_torino,
    mitigated_fez,
    mitigated_sherbrooke,
    mitigated_over_rotation,
    mitigated_hundred_qubits,
    mitigated_coverage,
    mitigated_drift,
    mitigated_beside_runtime,
]
