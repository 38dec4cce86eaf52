"""A job on a noisy simulator gets only its own qubits' noise, and the same bits for it."""

import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit.primitives import BackendEstimatorV2, BackendSamplerV2
from qiskit.quantum_info import SparsePauliOp
from qiskit_aer import AerSimulator
from qiskit_aer.noise import NoiseModel, ReadoutError, amplitude_damping_error
from qiskit_aer.primitives import SamplerV2 as AerSampler
from qiskit_ibm_runtime import Batch, SamplerV2
from qiskit_ibm_runtime.fake_provider import FakeLagosV2

from qiskit_qpd_ite import ImaginaryTimeEstimator

DECAY, MISREAD = 0.2, 0.1
# The noise is meant to show.
pytestmark = pytest.mark.filterwarnings("ignore:.*resilience_level")


@pytest.fixture
def noisy_qubits(monkeypatch):
    """The qubits that have errors, in the noise model of each of Aer's jobs."""
    seen, run = [], AerSimulator.run

    def watched(self, circuits, **options):
        errors = options.get("noise_model", self.options.noise_model).to_dict()["errors"]
        seen.append({qubit for each in errors for qubit in each["gate_qubits"][0]})
        return run(self, circuits, **options)

    monkeypatch.setattr(AerSimulator, "run", watched)
    return seen


def measured(primitive, width):
    """Z of a flipped qubit and of an idle one, in a wider circuit."""
    circuit = QuantumCircuit(width)
    circuit.x(1)
    observables = [SparsePauliOp.from_sparse_list([("Z", [q], 1)], width) for q in (1, 2)]
    estimator = ImaginaryTimeEstimator(primitive, options={"seed": 1})
    return (
        estimator.run([(circuit, observables[0], 0, observables)], precision=0.02).result()[0].data
    )


@pytest.mark.parametrize(
    "wrap",
    [
        lambda backend: backend,
        lambda backend: BackendSamplerV2(backend=backend),
        lambda backend: BackendEstimatorV2(backend=backend),
        AerSampler.from_backend,
        SamplerV2,
    ],
)
def test_only_the_noise_of_other_qubits_is_left_out(wrap, noisy_qubits):
    noise = NoiseModel()
    for qubit in range(4):
        noise.add_quantum_error(amplitude_damping_error(DECAY), "x", [qubit])
        noise.add_readout_error(ReadoutError([[1 - MISREAD, MISREAD], [0, 1]]), [qubit])
    backend = AerSimulator(noise_model=noise)
    data = measured(wrap(backend), 4)
    expected = [2 * DECAY * (1 - MISREAD) - 1, 1 - 2 * MISREAD]
    assert (abs(data.evs - expected) < 5 * data.stds).all()
    assert set().union(*noisy_qubits) == {1, 2}
    assert backend.options.noise_model is noise
    assert len(noise.to_dict()["errors"]) == 8


@pytest.mark.parametrize("in_runtime", [False, True])
def test_a_fake_device_keeps_its_errors(in_runtime, noisy_qubits):
    fake = FakeLagosV2()
    data = measured(SamplerV2(Batch(fake)) if in_runtime else fake, fake.num_qubits)
    # The fake reads 0 and 1 unevenly, and Runtime's local mode takes their mean.
    names = ["readout_error"] * 2 if in_runtime else ["prob_meas0_prep1", "prob_meas1_prep0"]
    errors = [fake.properties().qubit_property(q, name)[0] for q, name in enumerate(names, 1)]
    assert min(errors) > 0.1
    assert (abs(data.evs - [-1, 1] * (1 - 2 * np.array(errors))) < 5 * data.stds).all()
    assert set().union(*noisy_qubits) == {1, 2}
