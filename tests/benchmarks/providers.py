"""Rehearsals on a noisy simulator, and the offline simulators of other providers.

A provider runs where BRAKET_PYTHON or AQT_PYTHON names a Python that has it, Aer and tqdm.
"""

import os
import subprocess
import sys
import time
import warnings
from pathlib import Path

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


def outcomes_on(provider):
    python = os.environ.get(f"{provider.upper()}_PYTHON", sys.executable)
    script = Path(__file__).with_name("local_providers.py")
    environment = {**os.environ, "PYTHONPATH": str(script.parents[2])}
    command = [python, "-P", script, provider]
    done = subprocess.run(command, env=environment, capture_output=True, text=True)
    failure = done.stderr.splitlines()[-1:] if done.returncode else []
    return "; ".join(done.stdout.splitlines() + failure)


def braket():
    """Three spins at β = 0.15 on Braket's local simulator, by each route and primitive"""
    return outcomes_on("braket")


def aqt():
    """The same on AQT's ideal offline simulator"""
    return outcomes_on("aqt")


ROWS = [rehearsal, braket, aqt]
