"""Rehearsals on a noisy simulator."""

import time
import warnings

import numpy as np
from qiskit import transpile
from qiskit.circuit.library import efficient_su2
from qiskit.primitives import BackendEstimatorV2
from qiskit_aer import AerSimulator
from qiskit_ibm_runtime import SamplerV2
from qiskit_ibm_runtime.fake_provider import FakeTorino

from qiskit_qpd_ite import ImaginaryTimeEstimator, ImaginaryTimeWarning

from ..models import heisenberg


def cpu_seconds(estimator, pub):
    start = time.process_time()
    result = estimator.run([pub], precision=0.025).result()[0]
    return result, time.process_time() - start


def rehearsal():
    """Six spins on Torino's noise, β = 0.1, the energy per site to 0.025 on the shadow route"""
    warnings.simplefilter("ignore", ImaginaryTimeWarning)
    fake, ansatz = FakeTorino(), efficient_su2(6, reps=2, entanglement="linear")
    angles = np.random.default_rng(1).uniform(0, 2 * np.pi, ansatz.num_parameters)
    circuit = transpile(ansatz.assign_parameters(angles), fake, seed_transpiler=1)
    chain, aer = heisenberg(6).apply_layout(circuit.layout), AerSimulator.from_backend(fake)
    _, plain = cpu_seconds(BackendEstimatorV2(backend=aer), (circuit, chain / 6))
    texts = [f"the plain Estimator {plain:.1f} s"]
    # A fake builds its noise model in its first job, whoever sends that.
    fake.run(circuit, shots=1).result()
    for name, primitive in {"Aer": aer, "the fake": fake, "Runtime": SamplerV2(fake)}.items():
        estimator = ImaginaryTimeEstimator(primitive, options={"route": "shadow", "seed": 1})
        result, seconds = cpu_seconds(estimator, (circuit, chain, 0.1, chain / 6))
        texts.append(
            f"on {name} {seconds:.1f} s, {seconds / plain:.1f} times that, "
            f"{result.data.evs:.3f} ± {result.data.stds:.3f} in {result.metadata['shots']:,} shots"
        )
    return "; ".join(texts)


ROWS = [rehearsal]
