import json
import shutil

import numpy as np
import pytest
from qiskit.primitives import StatevectorEstimator, StatevectorSampler
from qiskit.quantum_info import SparsePauliOp
from qiskit_ibm_runtime import RuntimeDecoder, RuntimeEncoder
from qiskit_ibm_runtime.fake_provider import FakeManilaV2

from qiskit_qpd_ite import (
    ImaginaryTimeEstimator,
    ImaginaryTimeWarning,
    RunInterruptedError,
    merge_results,
    thermal_expectation,
)

from .mock_service import Cloud
from .models import DATA, assert_within_errors, gibbs, heisenberg, pauli
from .noise.drawn import drawn_model
from .stand_ins import Recorder

MODELS = {
    "frustrated": heisenberg(3, coupling=1.0, ring=True),
    "non-uniform": SparsePauliOp(
        ["IIIZZ", "IIXYI", "IZZII", "XIIIX", "IIYII", "IIIII"], [1, -0.6, 0.8, 0.3, 0.5, 4]
    ),
}
ROUTES = {
    "sampler": (None, {}),
    "estimator": (StatevectorEstimator(), {}),
    "shadow": (StatevectorSampler(seed=1), {"route": "shadow"}),
}


def estimator_on(primitive, **options):
    return ImaginaryTimeEstimator(primitive, options={"seed": 4, **options})


def on_route(name):
    primitive, options = ROUTES[name]
    return estimator_on(primitive, **options)


def assert_gibbs(data, hamiltonian, betas, observables, slack=0.0):
    """``betas`` and ``observables`` are the two axes of the result."""
    exact, hot = (
        np.array([[gibbs(hamiltonian, beta, each) for each in observables] for beta in row])
        for row in (betas, [0])
    )
    for column, (values, errors) in enumerate(
        [(data.evs, data.stds), (data.log_partition, data.log_partition_stds)]
    ):
        assert_within_errors(values, errors, exact[..., column], slack, start=hot[..., column])


@pytest.mark.parametrize("route", ROUTES)
@pytest.mark.parametrize("model", MODELS)
def test_gibbs_values_and_the_partition_function(route, model):
    hamiltonian, betas = MODELS[model], np.array([0, 0.1, 0.25])
    observables = [hamiltonian, pauli("ZZ", [0, 1], hamiltonian.num_qubits)]
    result = thermal_expectation(
        on_route(route), hamiltonian, betas[:, None], observables, precision=0.08
    )
    assert_gibbs(result.data, hamiltonian, betas, observables, slack=1e-9)
    assert result.data.stds.max() <= 0.08
    assert (result.metadata["shots"] > 0) == (route == "sampler")


@pytest.mark.parametrize("route", ROUTES)
def test_idle_qubits_count_in_the_partition_function(route):
    hamiltonian = pauli("X", [7], 60)
    data = thermal_expectation(on_route(route), hamiltonian, 0.8, hamiltonian).data
    assert_within_errors(data.evs, data.stds, -np.tanh(0.8), start=0)
    free = 60 * np.log(2)
    assert_within_errors(
        data.log_partition, data.log_partition_stds, free + np.log(np.cosh(0.8)), start=free
    )


@pytest.mark.parametrize("primitive", [None, StatevectorEstimator()])
def test_regions_give_a_long_chain_with_its_truncation_error(primitive):
    size, beta = 60, 0.3
    chain = SparsePauliOp.from_sparse_list(
        [(axes, [i, i + 1], 1.0) for i in range(size - 1) for axes in ("XX", "YY")], size
    )
    # Free fermions, each of which adds or takes half its energy.
    halves = 2 * np.cos(np.pi * np.arange(1, size + 1) / (size + 1))
    energy, log_z = -halves @ np.tanh(beta * halves), np.log(2 * np.cosh(beta * halves)).sum()
    result = thermal_expectation(estimator_on(primitive, region_size=5), chain, beta, chain)
    data = result.data
    assert result.metadata["shots"] == 0
    assert abs(data.evs - energy) <= data.truncation_errors < abs(energy) / 50
    error = data.log_partition_truncation_errors
    assert abs(data.log_partition - log_z) <= error < (log_z - size * np.log(2)) / 50


@pytest.mark.parametrize(("route", "states"), [("sampler", 24), ("estimator", 60), ("shadow", 24)])
@pytest.mark.slow
def test_thermal_pure_states(route, states):
    hamiltonian, betas = SparsePauliOp(["XX", "IY", "II"], [1, 0.8, 1]), np.array([0.02, 1.0])
    data = thermal_expectation(
        on_route(route),
        hamiltonian,
        betas[:, None],
        [hamiltonian],
        method="tpq",
        num_states=states,
        precision=0.4,
    ).data
    assert data.state_evs.shape == data.state_stds.shape == (2, 1, states)
    assert_gibbs(data, hamiltonian, betas, [hamiltonian])
    # At small β the norms are alike, so the error is that of a plain mean over the states.
    assert data.stds[0] == pytest.approx(data.state_evs[0].std(ddof=1) / np.sqrt(states), rel=0.2)


@pytest.mark.parametrize("primitive", [None, StatevectorEstimator()])
def test_states_are_pooled_rather_than_averaged(primitive):
    # On a sampler, each state's weights are in a unit of its own.
    data = thermal_expectation(
        estimator_on(primitive), "Z", 2.0, "Z", method="tpq", num_states=120, precision=0.1
    ).data
    assert_within_errors(data.evs, data.stds, -np.tanh(2), start=0)
    assert_within_errors(
        data.log_partition, data.log_partition_stds, np.log(2 * np.cosh(2)), start=np.log(2)
    )
    assert abs(data.state_evs.mean() + np.tanh(2)) > 8 * data.stds


def test_states_that_agree_by_chance_keep_an_error_bar():
    exact = estimator_on(StatevectorEstimator())
    data = thermal_expectation(
        exact, "ZIIII", [[0.0], [0.1]], ["ZIIII", {"IIIII": 3}], method="tpq", num_states=4
    ).data
    assert np.ptp(data.state_evs, axis=-1).max() < 1e-9
    assert_within_errors(data.evs, data.stds, [[0, 3], [-np.tanh(0.1), 3]], start=None)
    assert data.stds[0, 0] == pytest.approx(1 / np.sqrt(4 * 33))
    assert not data.stds[:, 1].any()
    assert data.log_partition_stds[0, 0] < 1e-9 < data.log_partition_stds[1, 0]


def pure_states(primitive, **options):
    estimator = ImaginaryTimeEstimator(primitive, options=options)
    hamiltonian = {"XXI": 1.0, "IZZ": 0.7, "YIY": 0.4, "ZII": 0.3}
    return thermal_expectation(
        estimator, hamiltonian, 0.1, hamiltonian, method="tpq", num_states=6, precision=0.4
    )


@pytest.mark.parametrize("route", ["estimator", "shadow"])
@pytest.mark.slow
def test_each_new_checkpoint_has_states_of_its_own(route, tmp_path):
    primitive, options = ROUTES[route]
    first, resumed, other = (
        pure_states(primitive, checkpoint=tmp_path / name, **options) for name in "aab"
    )
    np.testing.assert_allclose(first.data.state_evs, resumed.data.state_evs)
    assert not np.allclose(first.data.state_evs, other.data.state_evs)
    assert first.metadata["circuit_metadata"] == {}


def test_seed_gives_the_same_states_with_or_without_a_checkpoint(tmp_path):
    plain, kept = (
        pure_states(StatevectorEstimator(), seed=3, checkpoint=path).data.state_evs
        for path in (None, tmp_path / "run.json")
    )
    np.testing.assert_allclose(plain, kept)


def test_interrupted_states_resume_from_a_late_checkpoint(tmp_path):
    class Failing(Recorder):
        def run(self, pubs, *, shots=None):
            raise RuntimeError("the fridge is warm")

    with pytest.raises(RunInterruptedError) as stopped:
        pure_states(Failing())
    stopped.value.save_checkpoint(tmp_path / "run.json")
    with pytest.warns(ImaginaryTimeWarning, match="submitted again"):
        assert pure_states(Recorder(), checkpoint=tmp_path / "run.json").metadata["converged"]


def test_checkpoint_of_version_1_keeps_its_states(tmp_path):
    path, sampler = shutil.copy(DATA / "checkpoint-thermal-v1.json", tmp_path), Recorder()
    for _ in range(2):
        estimator = ImaginaryTimeEstimator(sampler, options={"checkpoint": path})
        result = thermal_expectation(
            estimator, "XZ", 0.2, "XZ", method="tpq", num_states=2, precision=0.2
        )
        assert result.data.state_evs == pytest.approx([1.0, -0.151905747])
    assert sampler.shots == 0


@pytest.mark.parametrize("options", [{}, {"method": "tpq", "num_states": 2}])
def test_runs_on_the_chosen_qubits_in_the_order_of_the_hamiltonian(options):
    cloud, hamiltonian = Cloud("manila"), {"IX": 1.0, "ZZ": 0.01}
    estimator = estimator_on(cloud.backend())
    thermal_expectation(
        estimator, hamiltonian, 0.2, "IX", qubits=iter([4, 3]), precision=0.2, **options
    )
    used = [
        (item.name, circuit.find_bit(qubit).index)
        for job in cloud.jobs.values()
        for circuit in job.circuits
        for item in circuit.data
        for qubit in item.qubits
        if item.name != "barrier"
    ]
    assert {qubit for _, qubit in used} == {3, 4}
    assert used.count(("measure", 4)) > used.count(("measure", 3))


@pytest.mark.parametrize("options", [{}, {"method": "tpq", "num_states": 3}])
def test_partition_function_has_the_error_of_the_model(options, rng):
    backend = FakeManilaV2()
    estimator = estimator_on(backend, noise=drawn_model(backend, [0], rng))
    data = thermal_expectation(estimator, "X", [0.2, 0.6], "X", precision=0.2, **options).data
    assert 0 < data.log_partition_noise_stds[0] < data.log_partition_noise_stds[1] < 0.05
    np.testing.assert_array_equal(data.log_partition_noise_stds, data.log_norm_noise_stds)
    assert (data.noise_stds > 0).all()


@pytest.mark.parametrize(
    ("arguments", "options", "message"),
    [
        ({"method": "gibbs"}, {}, "mixed"),
        ({"method": "tpq", "num_states": 1}, {}, "at least 2"),
        ({"method": "tpq"}, {"region_size": 3}, "cannot be used with region_size"),
        ({"beta": -1}, {}, "negative"),
        ({"qubits": [0, 1]}, {}, "must list 1 distinct"),
        ({"qubits": [0.5], "method": "tpq"}, {}, "must list 1 distinct"),
        ({"qubits": [5]}, {}, "5"),
    ],
)
def test_refusals(arguments, options, message):
    estimator = estimator_on(FakeManilaV2(), **options)
    with pytest.raises(ValueError, match=message):
        thermal_expectation(estimator, "X", observables="X", **{"beta": 1, **arguments})


@pytest.mark.parametrize("method", ["mixed", "tpq"])
def test_merged_results_keep_the_partition_function(method):
    hamiltonian, beta = MODELS["non-uniform"], 0.25

    def run(seed, beta=beta, method=method):
        given = estimator_on(None, seed=seed), hamiltonian, [[beta]], [hamiltonian]
        return thermal_expectation(*given, method=method, num_states=4, precision=0.2)

    first, second = run(1), run(2)
    kept = json.loads(json.dumps(second, cls=RuntimeEncoder), cls=RuntimeDecoder)
    merged = merge_results([first, kept])
    assert set(merged.data) == set(first.data)
    assert_gibbs(merged.data, hamiltonian, [beta], [hamiltonian])
    assert merged.data.log_partition_stds < max(first.data.log_norm_stds, kept.data.log_norm_stds)
    assert merged.metadata["shots"] == first.metadata["shots"] + second.metadata["shots"]
    for other in (run(3, beta=0.1), run(3, method="tpq" if method == "mixed" else "mixed")):
        with pytest.raises(ValueError, match="different problems"):
            merge_results([first, other])


def test_merged_states_are_pooled_once_each():
    first, second = (pure_states(StatevectorEstimator(), seed=seed) for seed in (1, 2))
    data = merge_results([first, second]).data
    np.testing.assert_array_equal(data.state_evs, [*first.data.state_evs, *second.data.state_evs])
    norms = np.exp([first.data.log_norms, second.data.log_norms])
    assert data.evs == pytest.approx(np.average([first.data.evs, second.data.evs], weights=norms))
    with pytest.raises(ValueError, match="share their"):
        merge_results([first, pure_states(StatevectorEstimator(), seed=1)])


@pytest.mark.parametrize("route", ROUTES)
def test_pure_states_have_the_metadata_of_a_run(route):
    mixed, pooled = (
        thermal_expectation(
            on_route(route), "X", 0.2, "X", method=method, num_states=2, precision=0.3
        ).metadata
        for method in ("mixed", "tpq")
    )
    assert set(pooled) == set(mixed)
    assert pooled["samples"] >= 2
    assert pooled["rounds"] >= 1
