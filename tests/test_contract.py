"""What every route promises on every kind of primitive, through the public interface alone.

A new route, primitive or option joins by one line in ``CASES``.
"""

import json
import pickle
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cache
from itertools import permutations

import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit.circuit import Parameter
from qiskit.primitives import (
    BackendEstimatorV2,
    BackendSamplerV2,
    BaseEstimatorV2,
    StatevectorEstimator,
    StatevectorSampler,
)
from qiskit.quantum_info import SparsePauliOp
from qiskit_aer.primitives import EstimatorV2 as AerEstimator
from qiskit_ibm_runtime import EstimatorV2, RuntimeDecoder, RuntimeEncoder, SamplerV2

from qiskit_qpd_ite import (
    Expansion,
    ImaginaryTimeEstimator,
    merge_results,
    propagate,
    thermal_expectation,
)

from .mock_service import Cloud
from .models import assert_within_errors, evolved, gibbs
from .sectors import projected
from .stand_ins import Recorder, ReseededAer

COUPLED = SparsePauliOp(["IZZ", "XXI", "IIX", "YII", "III"], [-0.8, 0.5, -0.4, 0.2, 3])
DIAGONAL = SparsePauliOp(["IZZ", "ZZI", "IIZ", "III"], [-0.8, 0.5, -0.4, 3])
BETA, PRECISION = 0.25, 0.03


def on_aer(wrap=lambda backend: backend):
    def make(seed):
        backend = ReseededAer(seed)
        return wrap(backend=backend), lambda: backend.shots

    return make


def on_service(wrap):
    def make(seed):
        cloud = Cloud(edit=without_readout_error, seed=seed)
        return wrap(cloud.backend()), lambda: sum(job.executions for job in cloud.jobs.values())

    return make


def without_readout_error(configuration, properties):
    """The mock runs without noise, and so should report none."""
    for entry in (entry for qubit in properties["qubits"] for entry in qubit):
        if entry["name"].startswith(("readout_error", "prob_meas")):
            entry["value"] = 0.0
    for entry in (entry for gate in properties["gates"] for entry in gate["parameters"]):
        if entry["name"] == "gate_error":
            entry["value"] = 0.0


def uncounted(make):
    return lambda seed: (make(seed), None)


# Each takes a seed, and gives a primitive and what counts the shots that it has run, if any does.
DEFAULT = uncounted(lambda seed: None)
BACKEND = on_aer()
SAMPLER = on_aer(BackendSamplerV2)
STATEVECTOR_SAMPLER = uncounted(lambda seed: StatevectorSampler(seed=np.random.default_rng(seed)))
IBM_SAMPLER = on_service(SamplerV2)
ESTIMATOR = on_aer(BackendEstimatorV2)
IBM_ESTIMATOR = on_service(lambda backend: EstimatorV2(backend, options={"resilience_level": 0}))
STATEVECTOR_ESTIMATOR = uncounted(lambda seed: StatevectorEstimator())
AER_ESTIMATOR = uncounted(lambda seed: AerEstimator())


@dataclass(frozen=True)
class Case:
    """``route`` is what the metadata must name, and ``skips`` the promises that do not apply."""

    route: str
    primitive: Callable
    options: dict = field(default_factory=dict)
    hamiltonian: SparsePauliOp = field(default_factory=COUPLED.copy)
    skips: tuple = ()

    @property
    def exact(self):
        return self.primitive in (STATEVECTOR_ESTIMATOR, AER_ESTIMATOR)

    def estimator(self, seed=1, **options):
        primitive, shots_run = self.primitive(seed)
        options = {"seed": seed, **self.options, **options}
        return ImaginaryTimeEstimator(primitive, options=options), shots_run

    def pub(self, beta=BETA):
        return start(0.9), self.hamiltonian, beta, self.hamiltonian

    def evolved(self, *pub):
        sector = self.options.get("sector")
        return projected(*pub, sector) if sector else evolved(*pub)


SHADOW, REGIONS, AUTO = {"route": "shadow"}, {"region_size": 3}, {"route": "auto"}
SECTOR = {"sector": [("YYX", -1)]}
#: Runtime's client takes seconds for a run, so it is spared what only repeats one.
REPEATS = ("seed", "merge", "arrays", "pubs")
CASES = {
    "sampler-default": Case("sampler", DEFAULT),
    "sampler-backend": Case("sampler", BACKEND),
    "sampler-ibm": Case("sampler", IBM_SAMPLER, skips=REPEATS),
    "sampler-diagonal": Case("sampler", SAMPLER, hamiltonian=DIAGONAL),
    "shadow-default": Case("shadow", DEFAULT, SHADOW),
    "shadow-statevector": Case("shadow", STATEVECTOR_SAMPLER, SHADOW),
    "shadow-ibm": Case("shadow", IBM_SAMPLER, SHADOW),
    "shadow-diagonal": Case("shadow", BACKEND, SHADOW, DIAGONAL),
    "shadow-regions": Case("shadow", BACKEND, REGIONS),
    "shadow-sector": Case("shadow", BACKEND, SHADOW | SECTOR, skips=("thermal",)),
    "shadow-level-1": Case("shadow", BACKEND, {"resilience_level": 1}, skips=REPEATS),
    "shadow-level-2": Case("shadow", BACKEND, {"resilience_level": 2}, skips=(*REPEATS, "budget")),
    "auto-backend": Case("shadow", BACKEND, AUTO),
    "auto-statevector": Case("estimator", STATEVECTOR_ESTIMATOR, AUTO),
    "estimator-statevector": Case("estimator", STATEVECTOR_ESTIMATOR),
    "estimator-sector": Case("estimator", STATEVECTOR_ESTIMATOR, SECTOR, skips=("thermal",)),
    "estimator-aer": Case("estimator", AER_ESTIMATOR),
    "estimator-shots": Case("estimator", ESTIMATOR),
    "estimator-ibm": Case("estimator", IBM_ESTIMATOR, skips=(*REPEATS, "checkpoint")),
    "estimator-regions-statevector": Case("estimator", STATEVECTOR_ESTIMATOR, REGIONS),
    "estimator-regions-aer": Case("estimator", AER_ESTIMATOR, REGIONS),
    "estimator-regions-shots": Case("estimator", ESTIMATOR, REGIONS),
}


def promise(name, applies=lambda case: True):
    """Run a test for each case to which it applies."""
    names = [key for key, case in CASES.items() if name not in case.skips and applies(case)]
    return pytest.mark.parametrize("name", names)


def takes_shots(case):
    return not case.exact


def start(angle):
    circuit = QuantumCircuit(3, metadata={"mine": 1})
    circuit.ry(angle, 0)
    circuit.ry(1.7, 1)
    circuit.cx(1, 2)
    circuit.rx(0.6, 2)
    return circuit


def assert_close(values, errors, expected, slack, *, start):
    """Five standard errors: a thousand values are compared, some with errors from few replicas."""
    assert_within_errors(values, 1.25 * errors, expected, slack, start=start)


def stated(data, *names):
    """The errors that a result states apart from its standard errors, and round-off."""
    return 1e-9 + sum(data[name] for name in names if name in data)


def assert_values(data, exact, unevolved):
    """The references have the value and the log of the norm along their last axis."""
    slack = stated(data, "truncation_errors", "extrapolation_errors")
    assert_close(data.evs, data.stds, exact[..., 0], slack, start=unevolved[..., 0])
    slack = stated(data, "log_norm_truncation_errors", "log_norm_extrapolation_errors")
    assert_close(data.log_norms, data.log_norm_stds, exact[..., 1], slack, start=0)


def assert_covariances(result):
    """Without them, ``propagate`` would warn. Each value alone has its own errors."""
    data, found = result.data, propagate(result, lambda data: [data.evs, data.log_norms])
    for name in set(found) - {"evs"}:
        own = np.array([data[name], data[f"log_norm_{name}"]])
        assert found[name] == pytest.approx(own, rel=1e-5), name


def assert_right(result, case):
    assert_values(result.data, *(np.array(case.evolved(*case.pub(beta))) for beta in (BETA, 0)))


@cache
def ran(name, seed=1):
    """The result for the case's own PUB, and the shots that its primitive ran, if it counts."""
    estimator, shots_run = CASES[name].estimator(seed)
    (result,) = estimator.run([CASES[name].pub()], precision=PRECISION).result()
    return result, shots_run and shots_run()


@promise("values")
def test_the_value_is_right_and_meets_the_precision(name):
    case, (result, _) = CASES[name], ran(name)
    assert_right(result, case)
    assert_covariances(result)
    assert result.metadata["converged"]
    assert result.data.stds <= PRECISION
    assert (result.data.stds < 1e-9) == case.exact


@promise("metadata")
def test_the_metadata_tell_what_ran(name):
    case, (result, shots_run) = CASES[name], ran(name)
    metadata = result.metadata
    documented = {"samples", "num_circuits", "rounds", "job_ids", "source", "gamma", "statistics"}
    assert documented <= set(metadata)
    assert (metadata["route"], metadata["target_precision"]) == (case.route, PRECISION)
    assert metadata["circuit_metadata"] == {"mine": 1}
    assert (metadata["shots"] == 0) == case.exact
    assert shots_run in (None, metadata["shots"])
    assert "truncation_errors" in result.data or "region_size" not in case.options


@promise("seed")
def test_a_seed_repeats(name):
    assert ran.__wrapped__(name)[0].data.evs == pytest.approx(ran(name)[0].data.evs, rel=1e-9)


@promise("arrays")
def test_betas_observables_and_parameter_values_broadcast(name):
    case, angles, betas = CASES[name], [0.9, 2.2], [0, BETA]
    hamiltonian, circuit = case.hamiltonian, start(Parameter("a"))
    observables = [hamiltonian, SparsePauliOp("IZZ"), SparsePauliOp("III"), 0 * hamiltonian]
    nested = [[each] for each in observables]
    pub = (circuit, hamiltonian, np.reshape(betas, (2, 1, 1)), nested, np.c_[angles])
    given = circuit.copy()
    (result,) = case.estimator()[0].run([pub], precision=0.05).result()
    data = result.data
    exact = np.array(
        [
            [
                [case.evolved(start(a), hamiltonian, beta, each) for a in angles]
                for each in observables
            ]
            for beta in betas
        ]
    )
    assert {data[key].shape for key in ("evs", "stds", "log_norms", "log_norm_stds")} == {(2, 4, 2)}
    assert_values(data, exact, exact[0])
    assert data.stds.max() <= 0.05
    assert data.evs[:, 2:] == pytest.approx(exact[:, 2:, :, 0], abs=1e-12)
    assert data.stds[:, 2:].max() < 1e-12
    assert result.metadata["gamma"].shape == (2, 1, 1)
    assert circuit == given
    assert_covariances(result)


@promise("pubs")
def test_each_pub_has_its_own_result_and_precision(name):
    case, precisions = CASES[name], [0.1, 0.05]
    pubs = [(*case.pub(0.1), None, precisions[0]), case.pub()]
    results = case.estimator()[0].run(pubs, precision=precisions[1]).result()
    assert [each.metadata["target_precision"] for each in results] == precisions
    exact = np.array([case.evolved(*case.pub(beta)) for beta in (0.1, BETA)])
    evs, stds = (np.array([each.data[key] for each in results]) for key in ("evs", "stds"))
    assert_close(evs, stds, exact[:, 0], 1e-9, start=case.evolved(*case.pub(0))[0])
    assert (stds <= precisions).all()


@promise("refusals")
def test_bad_input_is_refused_before_any_shot(name):
    case = CASES[name]
    (estimator, shots_run), (circuit, hamiltonian, *_) = case.estimator(), case.pub()
    for pub, cause in [
        (case.pub(-1), "beta"),
        ((circuit, 1j * hamiltonian, BETA, hamiltonian), "Hermitian"),
        ((circuit, hamiltonian, BETA, "ZZ"), "qubits"),
        ((start(Parameter("a")), hamiltonian, BETA, hamiltonian), "parameter"),
    ]:
        with pytest.raises(ValueError, match=cause):
            estimator.run([case.pub(), pub])
    assert not (shots_run and shots_run())


@promise("plan")
def test_the_plan_runs_nothing_and_brackets_the_run(name):
    estimator, shots_run = CASES[name].estimator()
    (plan,) = estimator.plan([CASES[name].pub()], precision=PRECISION)
    assert not (shots_run and shots_run())
    assert plan.best_shots <= plan.typical_shots <= plan.worst_shots
    assert plan.best_shots <= ran(name)[0].metadata["shots"] <= plan.worst_shots
    assert (plan.precision, plan.expected_shots) == (PRECISION, None)
    assert plan.method in str(plan)


@promise("budget", takes_shots)
def test_a_fixed_budget_is_kept(name):
    estimator, shots_run = CASES[name].estimator(samples=500, shots_per_sample=4)
    (result,) = estimator.run([CASES[name].pub()], precision=1e-4).result()
    assert 1500 <= result.metadata["shots"] <= 2000
    assert not shots_run or shots_run() == result.metadata["shots"]
    assert_right(result, CASES[name])


@promise("checkpoint", takes_shots)
def test_a_checkpoint_keeps_the_probe_and_buys_only_what_is_missing(name, tmp_path):
    case = CASES[name]
    primitive, shots_run = case.primitive(1)
    options = {"seed": 1, "checkpoint": tmp_path / "run.json", **case.options}

    def resumed(precision):
        estimator = ImaginaryTimeEstimator(primitive, options=options)
        return estimator.run([case.pub()], precision=precision).result()[0]

    ImaginaryTimeEstimator(primitive, options=options).plan([case.pub()], probe=1000)
    first, again = resumed(0.06), resumed(0.06)
    assert again.data.evs == pytest.approx(first.data.evs)
    assert again.metadata["shots"] == first.metadata["shots"]
    finer = resumed(0.7 * float(first.data.stds))
    assert finer.metadata["shots"] > first.metadata["shots"]
    assert not shots_run or shots_run() == finer.metadata["shots"]
    assert_right(finer, case)
    assert_covariances(finer)


@promise("storage")
def test_a_stored_result_keeps_its_data(name):
    result = ran(name)[0]
    as_json = json.loads(json.dumps(result, cls=RuntimeEncoder), cls=RuntimeDecoder)
    for stored in (as_json, pickle.loads(pickle.dumps(result))):
        assert_covariances(stored)
        rebuilt = merge_results([stored]).data
        for key, values in result.data.items():
            assert rebuilt[key] == pytest.approx(values), key


@promise("merge", takes_shots)
def test_independent_results_of_one_problem_merge(name):
    case, first, second = CASES[name], ran(name)[0], ran(name, 2)[0]
    merged = merge_results([first, second])
    assert_right(merged, case)
    assert_covariances(merged)
    assert merged.data.stds < 0.85 * max(first.data.stds, second.data.stds)
    assert merged.metadata["shots"] == first.metadata["shots"] + second.metadata["shots"]
    with pytest.raises(ValueError, match="share their"):
        merge_results([first, first])
    (other,) = case.estimator(3)[0].run([case.pub(0.1)], precision=0.2).result()
    with pytest.raises(ValueError, match="different problems"):
        merge_results([first, other])


def test_results_of_different_kinds_do_not_merge():
    names = "sampler-default shadow-default shadow-regions estimator-shots estimator-regions-shots"
    for pair in permutations(names.split(), 2):
        with pytest.raises(ValueError, match="different problems"):
            merge_results([ran(name, seed)[0] for seed, name in enumerate(pair, 1)])


@promise("expansion")
def test_a_saved_expansion_runs_anywhere(name, tmp_path):
    case, sampler = CASES[name], Recorder()
    estimator, shots_run = case.estimator()
    if isinstance(case.primitive(1)[0], BaseEstimatorV2):
        with pytest.raises(ValueError, match="wraps an estimator"):
            estimator.expand(case.pub())
        return
    estimator.expand(case.pub(), precision=0.06).save(tmp_path / "expansion.json")
    expansion = Expansion.load(tmp_path / "expansion.json")
    result = expansion.reconstruct([sampler.run(job).result() for job in expansion.jobs[::-1]])
    assert_right(result, case)
    assert_covariances(result)
    assert result.metadata["shots"] == sampler.shots
    assert not (shots_run and shots_run())


@promise("thermal")
def test_thermal_averages(name):
    case, beta = CASES[name], 0.4
    hamiltonian, estimator = case.hamiltonian, case.estimator()[0]
    data = thermal_expectation(estimator, hamiltonian, beta, hamiltonian, precision=0.04).data
    exact, hot = (gibbs(hamiltonian, each, hamiltonian) for each in (beta, 0))
    assert_close(data.evs, data.stds, exact[0], 1e-9, start=hot[0])
    assert_close(data.log_partition, data.log_partition_stds, exact[1], 1e-9, start=hot[1])
