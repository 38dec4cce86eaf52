"""Backends of other providers, with the habits of Braket's, AQT's and IonQ's."""

import tomllib
from pathlib import Path

import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit.primitives import BackendEstimatorV2, BackendSamplerV2
from qiskit.providers import BackendV2, Options
from qiskit.quantum_info import SparsePauliOp
from qiskit_aer import AerSimulator

import qiskit_qpd_ite
from qiskit_qpd_ite import ImaginaryTimeEstimator, RunInterruptedError

from ..models import evolved
from ..stand_ins import ReseededAer

H = SparsePauliOp(["ZZ", "XI", "IX"], [1, 0.8, 0.3])
DIAGONAL = SparsePauliOp(["ZZ", "ZI"], [1, -0.5])
START = QuantumCircuit(2)
START.ry(1.9, 0)
START.ry(0.7, 1)
AER = AerSimulator(max_parallel_threads=1)


class Provider(BackendV2):
    """Aer under another name. ``habit`` rewrites the result of each circuit."""

    target, max_circuits = AER.target, 50

    def __init__(self, habit=None):
        super().__init__(name="provider")
        self.habit, self.jobs, self.rng = habit, [], np.random.default_rng(0)

    @classmethod
    def _default_options(cls):
        return Options(shots=100)

    def run(self, circuits, shots=100, **options):
        assert not any(each.num_parameters for each in circuits)
        self.jobs.append((len(circuits), shots))
        seed = int(self.rng.integers(1 << 62))
        job = AER.run(circuits, shots=shots, memory=True, seed_simulator=seed)
        for each in job.result().results if self.habit else ():
            self.habit(each)
        return job


def spelled(each, key):
    return f"{int(key, 16):0{each.header['memory_slots']}b}"


def bit_strings(each):
    each.data.counts = {spelled(each, key): n for key, n in each.data.counts.items()}
    each.data.memory = [spelled(each, key) for key in each.data.memory]


def no_header(each):
    del each.header


def bit_strings_alone(each):
    bit_strings(each)
    no_header(each)


def integers(each):
    each.data.counts = {int(key, 16): n for key, n in each.data.counts.items()}


def no_memory(each):
    del each.data.memory


def no_counts(each):
    del each.data.counts


class OwnSampler(BackendSamplerV2):
    """As providers derive theirs."""


def assert_right(primitive, circuit=START, hamiltonian=H, precision=0.04, **options):
    estimator = ImaginaryTimeEstimator(primitive, options={"seed": 1, **options})
    result = estimator.run([(circuit, hamiltonian, 0.2, hamiltonian)], precision=precision).result()
    exact = evolved(START, hamiltonian, 0.2, hamiltonian)[0]
    assert abs(exact - evolved(START, hamiltonian, 0, hamiltonian)[0]) > 5 * precision
    assert abs(result[0].data.evs - exact) < 4 * result[0].data.stds <= 4 * precision
    return result[0]


@pytest.mark.parametrize("habit", [bit_strings, no_header, bit_strings_alone, integers, no_counts])
@pytest.mark.parametrize("route", [None, "shadow"])
def test_counts_are_read_above_the_users_own_bits(habit, route):
    circuit = QuantumCircuit(2, 3)
    circuit.x(0)
    circuit.measure(0, 1)
    circuit.x(0)
    assert_right(Provider(habit), circuit.compose(START), precision=0.08, route=route)


@pytest.mark.parametrize("habit", [no_memory, bit_strings])
def test_memory_that_qiskits_sampler_misreads(habit):
    assert_right(BackendSamplerV2(backend=Provider(habit)), route="shadow")
    with pytest.raises(RunInterruptedError, match=r"memory.*Pass the backend itself"):
        assert_right(OwnSampler(backend=Provider(habit)), route="shadow")


def test_true_zeros_are_a_result():
    estimator = ImaginaryTimeEstimator(OwnSampler(backend=Provider()))
    result = estimator.run([(QuantumCircuit(2), DIAGONAL, 0.01, "ZZ")], precision=0.1).result()
    assert result[0].data.evs == 1


@pytest.mark.parametrize("declared", ["max_shots", "MAX_SHOTS", "validator", "configuration"])
@pytest.mark.parametrize("wrap", [lambda each: each, lambda each: OwnSampler(backend=each)])
def test_a_declared_limit_on_shots_is_kept(declared, wrap):
    backend = Provider()
    if declared == "validator":
        backend.options.set_validator("shots", (1, 150))
    elif declared == "configuration":
        backend.configuration = lambda: Options(max_shots=150)
    else:
        setattr(backend, declared, 150)
    result = assert_right(wrap(backend), hamiltonian=DIAGONAL, precision=0.02)
    assert max(shots for _, shots in backend.jobs) == 150
    assert sum(map(np.prod, backend.jobs)) == result.metadata["shots"]


def test_the_users_own_limit_on_shots_is_kept_on_an_estimator():
    backend = Provider()
    assert_right(
        BackendEstimatorV2(backend=backend),
        hamiltonian=DIAGONAL,
        precision=0.03,
        max_shots_per_circuit=20,
    )
    assert max(shots for _, shots in backend.jobs) <= 20


def test_the_version_is_the_projects():
    project = tomllib.loads((Path(__file__).parents[2] / "pyproject.toml").read_text())["project"]
    assert qiskit_qpd_ite.__version__ == project["version"]


@pytest.mark.parametrize(
    "options", [{}, {"route": "shadow"}, {"region_size": 2}, {"resilience_level": 1}]
)
@pytest.mark.parametrize("hamiltonian", [H, DIAGONAL])
def test_the_users_own_limit_on_shots_is_kept(options, hamiltonian):
    backend, options = Provider(), {"max_shots_per_circuit": 20, **options}
    result = assert_right(backend, hamiltonian=hamiltonian, precision=0.05, **options)
    assert max(shots for _, shots in backend.jobs) <= 20
    assert sum(map(np.prod, backend.jobs)) == result.metadata["shots"]
    estimator = ImaginaryTimeEstimator(backend, options=options)
    jobs = estimator.expand((START, hamiltonian, 0.2, hamiltonian), samples=200).jobs
    assert max(pub[2] for job in jobs for pub in job) <= 20


def test_a_backend_that_binds_no_parameters_gets_few_settings():
    backend, bound = Provider(), ReseededAer(0)
    shots = assert_right(backend, precision=0.025, route="shadow").metadata["shots"]
    assert shots > 8 * sum(circuits for circuits, _ in backend.jobs)
    assert shots < 1.5 * assert_right(bound, precision=0.025, route="shadow").metadata["shots"]
