"""Where options meet each other and the rest of the interface."""

import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit.circuit import Parameter
from qiskit.quantum_info import SparsePauliOp
from qiskit_ibm_runtime.server_side import Sampler

from qiskit_qpd_ite import (
    ImaginaryTimeEstimator,
    ImaginaryTimeWarning,
    RunInterruptedError,
    merge_results,
    propagate,
    thermal_expectation,
)

from .mitigation.devices import simulator
from .mitigation.quick import QuickSampler
from .models import assert_within_errors, evolved, ising, product_state
from .stand_ins import Recorder


def triplets(pairs):
    """A circuit and H. Each gate's errors lead to the singlet, which is four units lower."""
    circuit = QuantumCircuit(2 * pairs)
    for qubit in range(0, 2 * pairs, 2):
        circuit.h(qubit)
        circuit.cx(qubit, qubit + 1)
        circuit.x(qubit + 1)
    bonds = [(axis * 2, [2 * i, 2 * i + 1], 1) for i in range(pairs) for axis in "XYZ"]
    return circuit, SparsePauliOp.from_sparse_list(bonds, 2 * pairs)


def at_level_2(pub, precision, **options):
    backend, options = simulator(gate=0.04), {"resilience_level": 2, "seed": 1, **options}
    estimator = ImaginaryTimeEstimator(QuickSampler(backend), backend=backend, options=options)
    return estimator.run([pub], precision=precision).result()[0].data


@pytest.mark.parametrize(
    ("pairs", "beta", "options"),
    [(1, 1.5, {}), (1, 1, {"noise_factors": (1, 3, 5)}), (2, 1, {"region_size": 2})],
)
def test_level_2_tells_of_errors_that_the_evolution_amplifies(pairs, beta, options):
    circuit, hamiltonian = triplets(pairs)
    pub = circuit, hamiltonian, beta, [hamiltonian, "II" * pairs]
    with pytest.warns(ImaginaryTimeWarning, match="norm grows with the noise"):
        data = at_level_2(pub, 0.1, **options)
    value, log_norm = evolved(*pub[:3], hamiltonian)
    assert 3 < abs(data.evs[0] - value) < data.extrapolation_errors[0]
    assert np.all(abs(data.log_norms - log_norm) < data.log_norm_extrapolation_errors)
    assert data.extrapolation_errors[1] == 0


def test_norms_too_vague_to_show_a_growth_get_more_shots():
    # With so coarse a precision, a run could end as soon as its norms are told from zero.
    circuit, hamiltonian = triplets(1)
    for seed in range(6):
        with pytest.warns(ImaginaryTimeWarning, match="norm grows with the noise"):
            at_level_2((circuit, hamiltonian, 1.5, hamiltonian), 1, seed=seed)


def test_a_sector_drops_those_errors():
    circuit, hamiltonian = triplets(1)
    data = at_level_2((circuit, hamiltonian, 1.5, "ZZ"), 0.02, sector=[("XX", 1)])
    assert_within_errors(data.evs, data.stds, -1, data.extrapolation_errors, start=None)
    assert data.extrapolation_errors < 0.1


def test_a_probe_does_not_blame_the_start_for_an_unseen_norm():
    options = {"route": "shadow", "sector": [("XX", -1)], "seed": 1}
    circuit = QuantumCircuit(2)
    circuit.ry(1.2, [0, 1])
    (plan,) = ImaginaryTimeEstimator(options=options).plan([(circuit, ising(2), 1, "ZZ")], probe=32)
    assert plan.expected_shots == np.inf


def test_each_parameter_value_has_its_own_error_of_calibration():
    backend, circuit = simulator([(0.1, 0.1)]), QuantumCircuit(1)
    circuit.ry(Parameter("a"), 0)
    options = {"resilience_level": 1, "seed": 1, "samples": 600, "shots_per_sample": 8}
    estimator = ImaginaryTimeEstimator(QuickSampler(backend), backend=backend, options=options)
    (result,) = estimator.run([(circuit, "Z", 0, "Z", [[0.01], [0.1]])]).result()
    found = propagate(result, lambda data: data.evs[1] - data.evs[0])
    # 64 deviations give a correlation to 1/8, and so this std to 1/16.
    assert found.stds == pytest.approx(np.hypot(*result.data.stds), rel=0.25)


@pytest.mark.filterwarnings("ignore:Options .* no effect", "ignore::DeprecationWarning")
def test_level_1_flips_the_qubits_where_a_sampler_ignores_its_twirling():
    sampler = Sampler(mode=simulator([(0.01, 0.15)]))
    sampler.options.twirling.enable_measure = True
    options = {"resilience_level": 1, "seed": 1, "samples": 128, "shots_per_sample": 128}
    pub = product_state("1"), "Z", 0, "Z"
    data = ImaginaryTimeEstimator(sampler, options=options).run([pub]).result()[0].data
    assert_within_errors(data.evs, data.stds, -1, start=-0.7)


@pytest.mark.parametrize(
    "options", [{"route": "shadow"}, {"route": "auto", "region_size": 2}, {"resilience_level": 2}]
)
def test_records_that_are_saved_after_a_failure_resume(options, tmp_path):
    def fail(job):
        if job.number == 1:
            raise KeyError("lost")

    sampler, path = Recorder(fail), tmp_path / "late.json"
    pubs = [(product_state("+0+"), ising(3), beta, "IZZ") for beta in (0.1, 0.2)]
    estimator = ImaginaryTimeEstimator(sampler, options={"seed": 1, **options})
    with pytest.raises(RunInterruptedError) as stopped:
        estimator.run(pubs, precision=0.015).result()
    stopped.value.save_checkpoint(path)
    sampler.script, estimator.options.checkpoint = None, path
    results = estimator.run(pubs, precision=0.015).result()
    for pub, result in zip(pubs, results, strict=True):
        assert sampler.jobs[0].job_id() in result.metadata["job_ids"]
        slack = sum(errors for name, errors in result.data.items() if name.endswith("errors"))
        assert_within_errors(result.data.evs, result.data.stds, evolved(*pub)[0], slack, start=None)


def test_random_states_merge_whether_or_not_their_route_was_chosen():
    results = [
        thermal_expectation(
            ImaginaryTimeEstimator(options={"route": route, "seed": seed}),
            *(ising(2), 0.2, "ZZ"),
            method="tpq",
            num_states=2,
            precision=0.3,
        )
        for seed, route in enumerate(["auto", "shadow"])
    ]
    for listed in (results, results[::-1]):
        data = merge_results(listed).data
        assert (data.state_evs.shape, data.truncation_errors) == ((4,), 0)
