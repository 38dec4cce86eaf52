"""Characterization finds the noise that is there, in few circuits, through any sampler."""

import subprocess
import sys

import numpy as np
import pytest
from qiskit.primitives import BaseSamplerV2, StatevectorEstimator
from qiskit.providers.fake_provider import GenericBackendV2
from qiskit.quantum_info import SparsePauliOp
from qiskit.transpiler import CouplingMap, InstructionProperties
from qiskit_aer import AerSimulator
from qiskit_aer.noise import ReadoutError
from qiskit_aer.primitives import SamplerV2 as AerSampler
from qiskit_ibm_runtime import Batch
from qiskit_ibm_runtime import SamplerV2 as RuntimeSampler
from qiskit_ibm_runtime.circuit import MidCircuitMeasure

from qiskit_qpd_ite import ImaginaryTimeWarning, RunInterruptedError
from qiskit_qpd_ite.noise import characterization_shots, characterize, noisy_basis
from qiskit_qpd_ite.noise.characterization import fit_device
from qiskit_qpd_ite.noise.design import probabilities
from qiskit_qpd_ite.noise.mechanisms import mechanisms
from qiskit_qpd_ite.noise.parts import Part, error_rate, ideal

from ..mock_service import Cloud
from .devices import HardwareLike, KnownDevice, simulator_with
from .drawn import drawn_counts, true_matrices


class Recorder(BaseSamplerV2):
    """A wrapper that tells no backend. Without a sampler to wrap, it stops at submission."""

    def __init__(self, sampler=None):
        self.sampler, self.jobs = sampler, []

    def run(self, pubs, *, shots=None):
        self.jobs.append(([pub[0] for pub in pubs], pubs[0][2]))
        if self.sampler is None:
            raise RuntimeError("submitted")
        return self.sampler.run(pubs, shots=shots)

    def shots(self):
        return sum(len(pubs) * shots for pubs, shots in self.jobs)


def submitted(backend, qubits, **options):
    recorder = Recorder()
    with pytest.raises(RunInterruptedError, match="submitted"):
        characterize(recorder, qubits, backend=backend, **options)
    return recorder


@pytest.fixture(scope="module")
def measured():
    device = KnownDevice(3)
    recorder = Recorder(AerSampler.from_backend(device.backend, seed=20260101))
    return device, recorder, characterize(recorder, [2, 1], backend=device.calibration)


def test_noise_is_found_where_calibration_data_misses_it(measured):
    device, _, noise = measured
    found, reported = noise._snapshot.matrices, true_matrices(device.calibration, [1, 2])
    assert noise.qubits == (2, 1)
    for part, matrix in true_matrices(device.backend, [1, 2]).items():
        # An error below 3.5 standard errors is left out; 1,000 shots resolve 0.005 at best.
        misses = [np.abs(model[part] - matrix).max() for model in (found, reported)]
        assert misses[0] < 0.02 < misses[1], part


def test_shots_are_told_beforehand_and_spent_in_one_job(measured):
    device, recorder, noise = measured
    assert len(recorder.jobs) == 1
    assert characterization_shots(device.backend, [2, 1]) == recorder.shots()
    assert f"from {recorder.shots():,} shots" in str(noise)


def test_many_shots_are_split_before_aer_repeats_itself():
    backend = GenericBackendV2(2, seed=1)
    recorder = submitted(backend, [0], shots=5000)
    assert recorder.jobs[0][1] <= 2048
    assert recorder.shots() == characterization_shots(backend, [0], shots=5000)
    assert recorder.shots() == pytest.approx(5 * characterization_shots(backend, [0]), rel=1e-3)


def test_ibm_device_takes_its_shots_in_one_go():
    ((circuits, shots),) = submitted(Cloud().backend(), [0], shots=5000).jobs
    assert (len(circuits), shots) == (156, 5000)


@pytest.mark.parametrize(("error", "copies"), [(None, 36), (0.01, 36), (0.1, 127), (0.3, 288)])
def test_poor_readout_gets_more_shots(error, copies):
    backend = GenericBackendV2(2, seed=1)
    backend.target["measure"][1,].error = error
    assert characterization_shots(backend, [1]) == 1000 * (84 + 2 * copies)
    assert characterization_shots(backend, [0]) == 156_000


def test_long_chain_takes_the_circuits_of_a_short_one():
    chain = GenericBackendV2(20, coupling_map=CouplingMap.from_line(20), seed=1)
    assert characterization_shots(chain, range(20)) == characterization_shots(chain, range(4))
    ((circuits, shots),) = submitted(chain, range(3, 7)).jobs
    assert len(circuits) * shots == characterization_shots(chain, range(4))
    edges = set()
    for circuit in circuits:
        for item in circuit.data:
            qubits = tuple(circuit.find_bit(qubit).index for qubit in item.qubits)
            assert item.name == "barrier" or chain.target.instruction_supported(item.name, qubits)
            edges |= {frozenset(qubits)} if item.name == "cx" else set()
    assert edges == {frozenset((q, q + 1)) for q in range(3, 6)}


def test_aer_gets_its_density_matrix_circuits_first():
    # At 100 shots Aer takes density matrices up to 6 qubits: the edges, but not the readout.
    backend = KnownDevice(7).backend
    ((circuits, shots),) = submitted(backend, range(7), shots=100).jobs
    results = backend.run([circuits[0], circuits[-1]], shots=shots).result().results
    methods = [each.metadata["method"] for each in results]
    assert methods == ["density_matrix", "statevector"]


def test_odd_ring_takes_three_rounds_of_edges():
    ring = GenericBackendV2(5, coupling_map=CouplingMap.from_ring(5), seed=1)
    # Any two of its qubits share a neighbour, so each is measured in a round of its own.
    circuits = 156 + 3 * 144 + (1 + 5) * 32
    assert characterization_shots(ring, range(5)) == 1000 * circuits


def test_hardware_is_characterized_with_its_fast_measurement():
    backend = HardwareLike()
    backend.target.add_instruction(MidCircuitMeasure(), {(1,): None})
    ((circuits, _),) = submitted(backend, [1]).jobs
    twice = [circuit.count_ops() for circuit in circuits if circuit.num_clbits == 2]
    assert {(each["measure_2"], each["measure"]) for each in twice} == {(1, 1)}


@pytest.mark.parametrize("wrap", [lambda backend: backend, Batch], ids=["backend", "batch"])
def test_runs_on_a_backend_or_in_a_batch(wrap):
    backend = simulator_with("measure", [1], ReadoutError([[0.98, 0.02], [0.2, 0.8]]))
    found = characterize(wrap(backend), [1], shots=100)._snapshot.matrices
    # These cannot be seeded. Six standard errors of the 3,600 shots on the prepared 1.
    limit = 6 * np.sqrt(0.2 * 0.8 / 3600)
    np.testing.assert_allclose(found[Part("readout", (1,))][0], [0.98, 0.2], atol=limit)


def test_replayed_shots_count_once():
    backend = simulator_with("measure", [0], ReadoutError([[0.9, 0.1], [0.1, 0.9]]))
    replaying = RuntimeSampler(backend, options={"simulator": {"seed_simulator": 7}})
    deviations = [
        characterize(sampler, [0], shots=400)._snapshot.deviations[Part("readout", (0,))]
        for sampler in (replaying, AerSampler.from_backend(backend, seed=7))
    ]
    assert np.linalg.norm(deviations[0]) > 1.5 * np.linalg.norm(deviations[1])


def test_readout_error_is_not_blamed_on_the_gates(rng):
    matrices = dict(true_matrices(AerSimulator(), [0, 1]))
    for qubit in (0, 1):
        matrices[Part("readout", (qubit,))] = np.array([[0.95, 0.12], [0.05, 0.88]])
    found, _ = fit_device(drawn_counts(matrices, rng))
    for part, matrix in found.items():
        # 1/√shots for a gate's own 12,000 shots, shared by its 9 repeats.
        assert part.name == "readout" or abs(error_rate(part, matrix)) < 0.002, part


def test_decay_during_the_measurement_is_found(rng):
    matrices = dict(true_matrices(AerSimulator(), [0]))
    part, decay = Part("measure", (0,)), np.diag([1, 0.95**0.5, 0.95**0.5, 0.95])
    decay[3, 0] = 0.05
    matrices[part] = decay @ matrices[part]
    found, _ = fit_device(drawn_counts(matrices, rng))
    np.testing.assert_allclose(found[part], matrices[part], atol=5 * np.sqrt(0.05 / 12_000))


def test_fit_tends_to_any_noise_as_shots_grow(rng):
    matrices = dict(true_matrices(KnownDevice(2).backend, [0]))
    for part in (Part("measure", (0,)), Part("sx", (0,))):
        family = mechanisms(part.name)
        strengths = rng.normal(scale=0.001, size=family.count)
        strengths[: family.certain] = 0.04
        matrices[part] = family.matrix(strengths)
    counts = {part: 1e10 * probabilities(part, matrices) for part in matrices}
    found, _ = fit_device(counts)
    for part in matrices:
        np.testing.assert_allclose(probabilities(part, found), counts[part] / 1e10, atol=1e-4)


@pytest.mark.parametrize(("name", "dimensions"), [("sx", 12), ("cz", 240), ("measure", 28)])
def test_mechanisms_span_every_error(name, dimensions):
    family = mechanisms(name)
    slopes = (family.matrix(1e-7 * np.eye(family.count)) - ideal(name)) / 1e-7
    assert np.linalg.matrix_rank(slopes.reshape(family.count, -1), tol=1e-4) == dimensions


def test_counts_that_no_model_fits_are_reported(rng):
    matrices = true_matrices(KnownDevice(2).backend, [0])
    counts = drawn_counts(matrices, rng)
    counts[Part("readout", (0,))][0, 0] = [10_000, 2000]  # as if the readout had drifted
    with pytest.warns(ImaginaryTimeWarning, match=r"No model fits the counts of qubits \[0\]"):
        fit_device(counts)


def test_dead_qubit_costs_only_its_own_part_of_the_model():
    backend = simulator_with("measure", [1], ReadoutError([[0.5, 0.5], [0.5, 0.5]]))
    with pytest.warns(ImaginaryTimeWarning, match="readout on qubit 1 is all but dead"):
        noise = characterize(AerSampler.from_backend(backend, seed=5), [0, 1], shots=100)
    basis, z = noisy_basis(noise, "signed", backend), SparsePauliOp("Z")
    assert basis.decompose_generator(z, (0,)).gamma == pytest.approx(2, abs=0.05)
    with pytest.raises(ValueError, match=r"term Z on qubits \[1\].*near to singular"):
        basis.decompose_generator(z, (1,))


def test_bad_input_spends_no_shot():
    backend, recorder = GenericBackendV2(3, seed=1), Recorder()
    backend.target.update_instruction_properties("sx", (2,), InstructionProperties(error=1.0))
    for qubits, options, error, message in [
        ([0], {}, TypeError, "Recorder does not tell"),
        ([0], {"backend": "fake_manila"}, TypeError, "a str does not tell"),
        ([3], {"backend": backend}, ValueError, "has qubits 0 to 2"),
        ([1, 2], {"backend": backend}, ValueError, "Qubit 2 .* is dead"),
        ([0], {"backend": backend, "shots": 10}, ValueError, "at least 100"),
        ([0], {"backend": backend, "shots": 1e3}, ValueError, "must be an integer"),
    ]:
        with pytest.raises(error, match=message):
            characterize(recorder, qubits, **options)
    assert not recorder.jobs
    with pytest.raises(TypeError, match="must be a BaseSamplerV2"):
        characterize(StatevectorEstimator(), [0], backend=backend)


def test_optional_packages_load_only_on_use():
    code = "import sys, qiskit_qpd_ite.noise; print(*sys.modules)"
    loaded = subprocess.run([sys.executable, "-c", code], capture_output=True, check=True).stdout
    assert not {b"qiskit_experiments", b"qiskit_ibm_runtime"} & set(loaded.split())
