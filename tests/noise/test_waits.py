"""The waits of a model: from calibration data, and from experiments."""

import numpy as np
import pytest
from qiskit_aer import AerSimulator
from qiskit_aer.primitives import SamplerV2 as AerSampler
from qiskit_ibm_runtime.fake_provider import FakeManilaV2

from qiskit_qpd_ite import DeviceNoise, ImaginaryTimeWarning, characterize
from qiskit_qpd_ite.noise.characterization import fit_device
from qiskit_qpd_ite.noise.experiments import experiments
from qiskit_qpd_ite.noise.machine import find_machine
from qiskit_qpd_ite.noise.model import snapshot_of
from qiskit_qpd_ite.noise.parts import WAITS, Part, waiting
from qiskit_qpd_ite.noise.wait_design import wait_layers, wait_probabilities
from qiskit_qpd_ite.noise.wait_fit import fit_waits

from ..mock_service import Cloud
from ..noisy_service import NoisyCloud
from .drawn import drawn_counts

KICK = 0.4


def reported(backend, qubits):
    return snapshot_of(DeviceNoise.from_backend(backend, qubits))


def twirled(kick):
    return np.diag([1, np.cos(kick), np.cos(kick), 1])


@pytest.mark.parametrize("wrap", [lambda fake: fake, AerSimulator.from_backend])
def test_wait_follows_the_reported_lifetimes(wrap):
    fake, seconds = FakeManilaV2(), 20e-6
    model, known = reported(wrap(fake), [0, 1]), fake.target.qubit_properties[1]
    decay, coherence = np.exp(-seconds / known.t1), np.exp(-seconds / known.t2)
    expected = np.diag([1, coherence, coherence, decay])
    expected[3, 0] = 1 - decay
    np.testing.assert_allclose(waiting(model.matrices, 1, seconds), expected, atol=1e-9)
    ticks = model.timing.ticks[Part("measure", (1,))]
    assert ticks * fake.dt == pytest.approx(fake.target["measure"][1,].duration)


def test_a_reported_t2_counts_only_up_to_twice_t1():
    fake = FakeManilaV2()
    known = fake.target.qubit_properties
    known[0].t2 = 5 * known[0].t1
    fake.target.qubit_properties = known
    wait = waiting(reported(fake, [0]).matrices, 0, known[0].t1)
    assert np.diag(wait)[1:] == pytest.approx(np.exp([-0.5, -0.5, -1]))


@pytest.mark.parametrize("late", [True, False])
def test_circuits_give_what_the_fit_expects_under_any_schedule(late):
    cloud = NoisyCloud("nairobi", late=late, kick=KICK)
    backend = cloud.backend()
    model = reported(backend, [0, 1, 2])
    layers = wait_layers(list(model.without_waits().matrices))
    truth = {**model.matrices, **{part: twirled(KICK) for each in layers[1:] for part in each}}
    tables = {part: np.zeros((4, 1, 2)) for layer in layers for part in layer}
    for each in experiments(layers, 7, find_machine(backend).measure, model.timing):
        records, chances = cloud.distribution(each.circuit)
        for part, (clbit,) in each.clbits.items():
            tables[part][each.cell] += np.bincount(records[:, clbit], chances) / 8
    assert len(tables) == 3 + 4
    for part, table in tables.items():
        np.testing.assert_allclose(table, wait_probabilities(part, truth, model.timing), atol=1e-3)


def test_characterize_finds_decay_and_the_kick_of_a_measurement():
    backend = NoisyCloud("nairobi", kick=KICK, detuning=5e3).backend()
    found, truth = snapshot_of(characterize(backend, [0, 1])), reported(backend, [0, 1])
    expected = {Part("crosstalk", pair): twirled(KICK) for pair in [(0, 1), (1, 0)]}
    expected |= {part: each for part, each in truth.matrices.items() if part.name == "wait"}
    for part, matrix in expected.items():
        error = np.linalg.norm(found.deviations[part], axis=0)
        assert (np.abs(found.matrices[part] - matrix) <= 4 * error + 1e-12).all(), part
        assert 4 * error[1, 1] < abs(matrix[1, 1] - (part.name == "crosstalk")), part


def test_fitted_waits_scatter_as_their_deviations_say(rng):
    model = reported(FakeManilaV2(), [0, 1])
    scores, invented = [], 0
    for _ in range(12):
        counts = drawn_counts(model.matrices, rng, timing=model.timing)
        for part in (Part("wait", (0,)), Part("wait", (1,))):
            own = {p: t for p, t in counts.items() if p.name in WAITS and p[1][-1:] == part.qubits}
            fit = fit_waits(own, model.without_waits().matrices, model.timing)
            matrices, deviations = fit.matrices, fit.deviations
            invented += len(matrices) - 1
            miss = np.diag(matrices[part] - model.matrices[part])[[1, 3]]
            scores += [*miss / np.diag(np.linalg.norm(deviations[part], axis=0))[[1, 3]]]
    # 48 scores know their spread to a tenth.
    assert 0.6 < np.sqrt(np.mean(np.square(scores))) < 1.4
    assert invented <= 2


def test_waits_that_no_model_fits_are_reported(rng):
    model = reported(FakeManilaV2(), [0, 1])
    counts = drawn_counts(model.matrices, rng, timing=model.timing)
    del counts[Part("cx", (0, 1))]
    counts[Part("wait", (1,))][2, 0] = [5000, 3000]  # X decays, and Y does not
    with pytest.warns(ImaginaryTimeWarning, match=r"counts of waiting qubits \[1\]"):
        fit_device(counts, model.timing)


@pytest.mark.parametrize(("device", "qubits"), [("kingston", [20, 21]), ("sherbrooke", [60, 61])])
@pytest.mark.slow
def test_any_device_can_be_rehearsed_on_aer(device, qubits):
    noise = characterize(AerSampler(seed=1), qubits, backend=Cloud(device).backend(), shots=100)
    found = snapshot_of(noise)
    assert found.entangler(qubits).name == {"kingston": "cz", "sherbrooke": "ecr"}[device]
    np.testing.assert_allclose(waiting(found.matrices, qubits[0], 2e-6), np.eye(4), atol=0.01)
    assert str(noise).splitlines()[0].endswith("simulated")
