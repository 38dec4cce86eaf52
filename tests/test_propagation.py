"""``tests/test_contract.py`` holds every route to the same, and a benchmark to the true scatter."""

import json
import tracemalloc
from functools import cache

import numpy as np
import pytest
from qiskit.circuit import Parameter, QuantumCircuit
from qiskit.primitives import DataBin, PubResult, StatevectorEstimator
from qiskit.quantum_info import SparsePauliOp
from qiskit_ibm_runtime import RuntimeDecoder, RuntimeEncoder
from scipy.optimize import minimize
from scipy.stats import chi2

from qiskit_qpd_ite import (
    ImaginaryTimeEstimator,
    ImaginaryTimeWarning,
    merge_results,
    propagate,
    thermal_expectation,
)
from qiskit_qpd_ite.statistics.deviations import COLUMNS, sketch
from qiskit_qpd_ite.statistics.estimates import Estimates, weighted_sum
from qiskit_qpd_ite.statistics.layout import ResultLayout

from .benchmarks.propagation import BETAS, COUPLED, evolve, observables, scatter_over_error
from .models import DATA, evolved, gibbs, heisenberg, ising, product_state


def made_up(values, parts, stds=None, **systematic):
    """A result whose entries have the covariance parts @ parts.T."""

    def columns(array):
        array = np.asarray(array, dtype=float)
        return np.stack([array, np.zeros_like(array)], axis=1)[:, None]

    count = len(values)
    found = Estimates(
        columns(values),
        columns(np.linalg.norm(parts, axis=1) if stds is None else stds),
        {name: columns(each) for name, each in systematic.items()},
        deviations=sketch(columns(parts)),
    )
    entries = np.outer([1, 0, 0], range(count))
    layout = ResultLayout(entries, np.zeros((count, 1)), np.zeros((count, 1), bool), 1)
    metadata = {"statistics": {"covariance": found.covariance(layout)}}
    return PubResult(DataBin(**found.data(layout), shape=(count,)), metadata)


def stored(name):
    return json.loads((DATA / name).read_text(), cls=RuntimeDecoder)


@cache
def sampled(seed=1):
    return evolve(seed)


def test_the_error_is_that_of_the_delta_method(rng):
    parts, (x, y, z) = rng.normal(scale=0.01, size=(3, 40)), (2.0, -1.0, 0.5)

    def function(data):
        x, y, z = data.evs
        return [[x * y, np.exp(z)], [x / z, 7]]

    found = propagate(made_up([x, y, z], parts / 4), function)
    slopes = np.array([[[y, x, 0], [0, 0, np.exp(z)]], [[1 / z, 0, -x / z**2], [0, 0, 0]]])
    assert found.shape == (2, 2)
    assert found.evs == pytest.approx(np.array([[-2, np.exp(z)], [4, 7]]))
    assert found.stds == pytest.approx(np.linalg.norm(slopes @ parts / 4, axis=-1), rel=1e-5)


def test_a_sketch_keeps_covariances_on_average(rng):
    parts = rng.normal(size=(1, 500)) + rng.normal(scale=0.3, size=(2, 500))
    draws = np.array([sketch(parts, seed) for seed in range(400)])
    variances = ((draws[:, 0] - draws[:, 1]) ** 2).sum(axis=-1) / np.sum(np.diff(parts.T) ** 2)
    assert variances.mean() == pytest.approx(1, abs=4 * np.sqrt(2 / COLUMNS / 400))
    assert np.sqrt(variances).std() < 0.1


def test_an_allowance_for_what_no_shot_showed_does_not_cancel():
    alike = np.full((2, 1), 0.01)
    drop = [
        propagate(made_up([1, 2], alike, [std, std]), lambda data: np.diff(data.evs)).stds[0]
        for std in (0.012, 0.1)
    ]
    assert drop == pytest.approx([0, 0.1 * 2**0.5], abs=0.002)


def test_systematic_errors_are_bounds_apart_from_stds():
    errors = {"truncation_errors": [0.1, 0.2], "extrapolation_errors": [0.03, 0]}
    found = propagate(made_up([1, 2], np.eye(2) / 100, **errors), lambda data: data.evs @ [3, -1])
    assert dict(found) == pytest.approx(
        {"evs": 1, "stds": 10**-1.5, "truncation_errors": 0.5, "extrapolation_errors": 0.09}
    )


@pytest.mark.parametrize(
    "function",
    [lambda x, y: y / x, lambda x, y: np.sqrt(x), lambda x, y: (x - 0.02) ** 2, lambda x, y: x > 0],
    ids=["pole", "edge", "extremum", "step"],
)
def test_a_function_far_from_linear_gives_no_confident_value(function):
    result = made_up([0.02, 1], np.eye(2) / 50)
    with pytest.warns(ImaginaryTimeWarning, match=r"far from linear.*1 of 2 entries.*\[1\]"):
        found = propagate(result, lambda data: [data.evs[1], function(*data.evs)])
    np.testing.assert_allclose([found.evs, found.stds], [[1, np.nan], [0.02, np.inf]])


def test_a_function_with_no_value_is_warned_of():
    result = made_up([-0.01], [[0.02]])
    with np.errstate(invalid="ignore"), pytest.warns(ImaginaryTimeWarning, match="may have none"):
        assert propagate(result, lambda data: np.sqrt(data.evs)).stds == np.inf


def test_a_fit_within_its_tolerance_has_the_error_of_the_exact_one(rng):
    times = np.arange(6.0)
    result = made_up(3 - times, rng.normal(scale=0.01, size=(6, 20)))

    def fitted(data):
        return minimize(lambda line: np.sum((np.polyval(line, times) - data.evs) ** 2), [0, 0]).x

    exact = propagate(result, lambda data: np.polyfit(times, data.evs, 1))
    assert propagate(result, fitted).stds == pytest.approx(exact.stds, rel=0.01)


def test_an_unknown_value_spoils_only_what_depends_on_it():
    result = made_up([np.nan, 3], [[np.nan], [0.1]], [np.inf, 0.1])
    found = propagate(result, lambda data: [2 * data.evs[1], data.evs.sum()])
    np.testing.assert_allclose([found.evs, found.stds], [[6, np.nan], [0.2, np.inf]])


def test_a_function_may_write_to_its_argument():
    def halved(data):
        data.evs[:] /= 2
        return data.evs

    result = made_up([4.0], [[0.1]])
    assert propagate(result, halved).stds == pytest.approx(0.05)
    assert result.data.evs == 4


def test_memory_is_linear_in_the_entries(rng):
    count = 1500
    result = made_up(np.ones(count), rng.normal(size=(count, 8)))
    tracemalloc.start()
    found = propagate(result, lambda data: data.evs)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert found.stds == pytest.approx(result.data.stds)
    assert peak < 16_000 * count


@pytest.mark.parametrize("route", [None, "shadow"])
@pytest.mark.slow
def test_errors_are_the_scatter_between_seeds(route):
    seeds = 24
    ratios, naive, _ = scatter_over_error(lambda seed: evolve(seed, route=route), seeds)
    low, high = np.sqrt(chi2.ppf([1e-4, 1 - 1e-4], seeds - 1) / (seeds - 1))
    assert ((low < ratios) & (ratios < high)).all()
    assert naive[0] < low


def test_parameter_values_have_independent_errors():
    circuit = QuantumCircuit(2)
    circuit.ry(Parameter("a"), 0)
    for route in (None, "shadow"):
        estimator = ImaginaryTimeEstimator(options={"seed": 1, "route": route})
        pub = circuit, COUPLED, 0.1, COUPLED, np.c_[[0.7, 0.7001, 0.7002, 0.7003]]
        (result,) = estimator.run([pub], precision=0.06).result()
        total = propagate(result, lambda data: data.evs.sum())
        assert total.stds == pytest.approx(np.linalg.norm(result.data.stds), rel=0.3)


def test_entries_that_repeat_a_value_cancel():
    found = propagate(sampled(), lambda data: data.log_norms[1, 0] - data.log_norms[1, 2])
    assert found.evs == found.stds == 0


def test_merging_and_storing_keep_covariances():
    results = [sampled(), sampled(2)]
    merged = merge_results(results)
    again = json.loads(json.dumps(merged, cls=RuntimeEncoder), cls=RuntimeDecoder)
    first, second, both, kept = (
        propagate(each, lambda data: data.evs[1, 0] - data.evs[0, 0]).stds
        for each in (*results, merged, again)
    )
    assert both == kept == pytest.approx(np.hypot(first, second) / 2, rel=0.3)


@pytest.mark.parametrize(
    "name", ["v1", "diagonal-v2", "shadow-v1", "regions-shadow-v1", "regions-estimator-v1"]
)
def test_a_released_result_gets_a_bound(name):
    result = stored(f"result-{name}.json")
    signs = (-1) ** np.arange(result.data.size)
    with pytest.warns(ImaginaryTimeWarning, match="no covariances"):
        found = propagate(result, lambda data: np.ravel(data.evs) @ signs)
    assert found.stds == pytest.approx(result.data.stds.sum())


@pytest.mark.parametrize("name", ["shadow-v1", "regions-shadow-v1"])
def test_released_records_give_covariances_when_read_again(name):
    result = merge_results([stored(f"result-{name}.json")])
    assert propagate(result, lambda data: data.evs).stds == pytest.approx(result.data.stds)


def test_released_shots_leave_a_merged_result_with_a_bound():
    pub = (product_state("0+0"), ising(3), [0.05, 0.1], "IZZ")
    (fresh,) = ImaginaryTimeEstimator(options={"seed": 2}).run([pub], precision=0.1).result()
    merged = merge_results([fresh, stored("result-v1.json")])
    with pytest.warns(ImaginaryTimeWarning, match="no covariances"):
        assert propagate(merged, lambda data: np.diff(data.evs)).stds == pytest.approx(
            merged.data.stds.sum()
        )


@pytest.mark.parametrize("method", ["mixed", "tpq"])
def test_entropy(method):
    estimator = ImaginaryTimeEstimator(options={"seed": 1})
    result = thermal_expectation(estimator, COUPLED, 0.6, COUPLED, method=method, precision=0.1)
    entropy = propagate(result, lambda data: data.log_partition + 0.6 * data.evs)
    energy, log_partition = gibbs(COUPLED, 0.6, COUPLED)
    assert abs(entropy.evs - log_partition - 0.6 * energy) < 4 * entropy.stds
    own = propagate(result, lambda data: data.log_partition)
    assert own.stds == pytest.approx(result.data.log_partition_stds)


def test_heat_capacity_of_a_long_chain():
    size, beta = 100, 0.3
    bonds = [(axes, [i, i + 1], 1.0) for i in range(size - 1) for axes in ("XX", "YY")]
    chain, betas = SparsePauliOp.from_sparse_list(bonds, size), beta * np.array([0.99, 1.01])
    estimator = ImaginaryTimeEstimator(options={"region_size": 6})
    result = thermal_expectation(estimator, chain, betas, chain / size)
    found = propagate(result, lambda data: -(beta**2) * np.diff(data.evs) / np.diff(betas))
    # Free fermions, each of which adds or takes half its energy.
    halves = 2 * beta * np.cos(np.pi * np.arange(1, size + 1) / (size + 1))
    exact = np.mean((halves / np.cosh(halves)) ** 2)
    assert abs(found.evs - exact) < 1e-4 * exact + found.truncation_errors < exact / 20


def test_exact_values_have_no_error_but_that_of_truncation():
    chain, start = heisenberg(6, 1.0), product_state("010101")
    estimator = ImaginaryTimeEstimator(StatevectorEstimator(), options={"region_size": 3})
    (result,) = estimator.run([(start, chain, BETAS[:, 0], chain)], precision=10).result()
    drop = propagate(result, lambda data: data.evs[1] - data.evs[0])
    exact = np.diff([evolved(start, chain, beta, chain)[0] for beta in BETAS[:, 0]])
    assert drop.stds < 1e-9 < abs(drop.evs - exact) <= drop.truncation_errors


def test_the_variance_of_an_exact_eigenstate_is_zero():
    hamiltonian = SparsePauliOp(["ZZ", "XX", "II"], [-1, 0.3, 1000])
    pub = QuantumCircuit(2), hamiltonian, 20, observables(hamiltonian)
    (result,) = ImaginaryTimeEstimator(StatevectorEstimator()).run([pub]).result()
    found = propagate(result, lambda data: data.evs[1] - data.evs[0] ** 2)
    assert [found.evs, found.stds] == pytest.approx([0, 0], abs=1e-6)


def test_bad_arguments():
    for result in ([sampled()], sampled().data):
        with pytest.raises(TypeError, match="one PUB's result"):
            propagate(result, lambda data: data.evs)
    for function in (lambda data: None, lambda data: 1j * data.evs, lambda data: {"a": 1}):
        with pytest.raises(TypeError, match="real number or array"):
            propagate(sampled(), function)
    with pytest.raises(IndexError):
        propagate(sampled(), lambda data: data.evs[9])


def test_independent_estimates_add_in_quadrature(rng):
    parts = rng.normal(size=(2, 1, 1, 2, 20))
    terms = [
        Estimates(np.ones((1, 1, 2)), np.linalg.norm(each, axis=-1), deviations=sketch(each))
        for each in parts
    ]
    total = weighted_sum(terms, [1.5, -0.5])
    assert total.values == pytest.approx(1)
    assert total.stds**2 == pytest.approx(np.tensordot([2.25, 0.25], (parts**2).sum(-1), 1))
    assert np.linalg.norm(total.deviations, axis=-1) == pytest.approx(total.stds, rel=0.36)
