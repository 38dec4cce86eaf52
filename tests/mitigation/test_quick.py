"""The benchmarks' sampler is Aer's equal."""

import numpy as np
from qiskit import transpile
from qiskit.circuit.library import efficient_su2
from qiskit.primitives import BackendSamplerV2
from qiskit_ibm_runtime.fake_provider import FakeManilaV2

from .quick import QuickSampler


def test_it_samples_as_a_fake_does(rng):
    backend, circuit = FakeManilaV2(), efficient_su2(3, ["rz", "sx", "rz"], "linear", reps=3)
    circuit.measure_all()
    circuit = transpile(circuit, backend, initial_layout=[2, 1, 0], optimization_level=0)
    pub, shots = (circuit, rng.uniform(0, 6, (2, circuit.num_parameters))), 100_000
    samplers = (
        QuickSampler(backend),
        BackendSamplerV2(backend=backend, options={"seed_simulator": 1}),
    )
    arrays = [each.run([pub], shots=shots).result()[0].data.meas.array for each in samplers]
    ours, aers = ([np.bincount(row.ravel(), minlength=8) for row in each] for each in arrays)
    assert np.all(np.abs(np.subtract(ours, aers)) < 4 * np.sqrt(np.add(ours, aers)))
