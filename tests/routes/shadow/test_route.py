"""The shadow route end to end: all that the other routes offer."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit.circuit.library import real_amplitudes
from qiskit.primitives import StatevectorEstimator, StatevectorSampler
from qiskit.quantum_info import DensityMatrix, SparsePauliOp, SuperOp

from qiskit_qpd_ite import (
    ImaginaryTimeEstimator,
    ImaginaryTimeWarning,
    LinearMapPub,
    thermal_expectation,
)
from qiskit_qpd_ite.algorithms import ImaginaryTimeGradient

from ...models import (
    after_kraus,
    assert_within_errors,
    evolved,
    gibbs,
    heisenberg,
    ising,
    pauli,
    product_state,
    random_state,
)
from ...molecules import evolved_value
from ...stand_ins import Recorder
from .common import CHAIN, PUB, STATE, assert_right, run, shadow


def test_a_job_is_one_template_that_measures_only_at_its_end():
    sampler = Recorder()
    result = run(PUB, 0.04, sampler)
    assert [len(job.pubs) for job in sampler.jobs] == [1] * result.metadata["rounds"]
    assert sampler.shots == result.metadata["shots"]
    for circuit in sampler.circuits:
        assert circuit.data[: len(STATE.data)] == list(STATE.data)
        added = [item.name for item in circuit.data[len(STATE.data) :]]
        assert added == ["rz", "sx"] * 6 + ["measure"] * 3


def test_each_binding_may_have_an_observable_of_its_own(rng):
    circuit, values, observables = (
        real_amplitudes(3, reps=1),
        rng.normal(size=(2, 6)),
        ["ZZI", "IXX"],
    )
    data = run((circuit, CHAIN, 0.3, observables, values), 0.03).data
    pairs = list(zip(map(circuit.assign_parameters, values), observables, strict=True))
    start, exact = ([evolved(s, CHAIN, b, each)[0] for s, each in pairs] for b in (0, 0.3))
    assert_within_errors(data.evs, data.stds, exact, start=start)


def test_the_identity_alone_asks_the_precision_of_the_norm():
    data = run((STATE, CHAIN + 1000 * SparsePauliOp("III"), 0.3, "III"), 0.03).data
    assert (data.evs, data.stds) == (1, 0)
    assert data.log_norm_stds <= 0.03
    assert_within_errors(data.log_norms + 600, data.log_norm_stds, evolved(*PUB)[1], start=0)


def test_a_beta_that_would_overflow():
    data = run((QuantumCircuit(1), "X", 1000, "X"), 0.01).data
    assert data.evs == pytest.approx(-1)
    assert_within_errors(data.log_norms, data.log_norm_stds, 2000 - np.log(2), start=0)


def test_a_preparation_that_measures_and_branches():
    circuit = QuantumCircuit(2, 1)
    circuit.h(0)
    circuit.measure(0, 0)
    with circuit.if_test((0, 1)):
        circuit.x(1)
    mixture = DensityMatrix(np.diag([0.5, 0, 0, 0.5]))
    pub = (ising(2), 0.3, "IX")
    assert_right(run((circuit, *pub), 0.06).data, (mixture, *pub))
    with pytest.raises(ValueError, match="StatevectorSampler cannot"):
        run((circuit, *pub), 0.06, StatevectorSampler())


def test_a_linear_map_with_a_negative_trace_has_a_ratio():
    kraus = np.array([[1, 0.6], [0, 0.3]])
    pub = LinearMapPub(STATE, [(-1 * SuperOp(np.kron(kraus, kraus)), [1])], "IZI")
    data = run(pub, 0.02).data
    exact = after_kraus(STATE, np.kron(np.eye(2), np.kron(kraus, np.eye(2))), "IZI")[0]
    assert_within_errors(data.evs, data.stds, exact, start=evolved(STATE, CHAIN, 0, "IZI")[0])


def test_a_product_formula_is_folded_as_it_is():
    pub = (product_state("010"), CHAIN, 0.5, "IZZ")
    options = {"trotter_steps": 1}
    exact = ImaginaryTimeEstimator(StatevectorEstimator(), options=options).run([pub], precision=0)
    data = run(pub, 0.02, **options).data
    assert_within_errors(data.evs, data.stds, exact.result()[0].data.evs, start=evolved(*pub)[0])


def test_a_system_past_twelve_qubits_is_rounded_without_bias():
    pub = (product_state("0" * 13), ising(13), 0.04, pauli("X", [6], 13))
    result = run(pub, 0.0, samples=150, shots_per_sample=16, max_terms=128)
    value, log_norm = evolved_value(*pub)
    assert_within_errors(result.data.evs, result.data.stds, value, start=None)
    assert_within_errors(result.data.log_norms, result.data.log_norm_stds, log_norm, start=0)


def test_thermal_values_from_the_mixed_state_take_no_shots():
    result = thermal_expectation(shadow(), CHAIN, 1.0, "ZZI")
    found = result.data.evs, result.data.log_partition
    assert found == pytest.approx(gibbs(CHAIN, 1.0, "ZZI"), abs=1e-10)
    assert result.metadata["shots"] == 0


def test_thermal_values_from_random_states():
    data = thermal_expectation(shadow(), CHAIN, 0.6, CHAIN, method="tpq", precision=0.2).data
    value, log_partition = gibbs(CHAIN, 0.6, CHAIN)
    assert_within_errors(data.evs, data.stds, value, start=0)
    assert_within_errors(data.log_partition, data.log_partition_stds, log_partition, start=None)


def test_the_gradient():
    circuit, hamiltonian, point = real_amplitudes(2, reps=1), ising(2), np.array([0.1, 0.5, 0.7, 2])
    options = {"route": "shadow", "seed": 1, "default_precision": 0.03}
    estimator = ImaginaryTimeEstimator(hamiltonian=hamiltonian, beta=0.2, options=options)
    found = ImaginaryTimeGradient(estimator).run([circuit], [hamiltonian], [point]).result()

    def slopes(beta):
        ends = [point + step for sign in (1, -1) for step in sign * 1e-5 * np.eye(4)]
        states = map(circuit.assign_parameters, ends)
        values = np.array([evolved(each, hamiltonian, beta, hamiltonian)[0] for each in states])
        return (values[:4] - values[4:]) / 2e-5

    # A slope is half the difference of two values, each with its norm's noise as well.
    assert_within_errors(found.gradients[0], 0.03, slopes(0.2), start=slopes(0))


def test_an_expansion_is_cut_into_jobs_that_may_come_back_in_any_order():
    expansion = shadow(max_circuits_per_job=64).expand(PUB, samples=200)
    assert [len(angles) for ((_, angles, _),) in expansion.jobs] == [64, 64, 64, 8]
    sampler = Recorder()
    results = [sampler.run(job).result() for job in expansion.jobs]
    assert_right(expansion.reconstruct(results[::-1]).data, PUB)


def test_an_executor_gives_the_same_result():
    with ThreadPoolExecutor(2) as pool:
        pooled = run(PUB, 0.06, executor=pool)
    assert pooled.data.evs == pytest.approx(run(PUB, 0.06).data.evs)


def test_a_fixed_budget_is_spent_exactly():
    sampler = Recorder()
    result = run(PUB, 0.001, sampler, samples=60, shots_per_sample=10)
    assert (sampler.shots, result.metadata["samples"], result.metadata["rounds"]) == (600, 60, 1)
    assert_right(result.data, PUB)


def test_a_fixed_budget_on_a_diagonal_problem_is_one_circuit():
    sampler = Recorder()
    run((random_state(3, np.random.default_rng(1)), "ZZI", 0.3, "IZZ"), 0.1, sampler, samples=2000)
    assert [(pub.size, pub.shots) for job in sampler.jobs for pub in job.pubs] == [(1, 2000)]


def test_what_means_nothing_here_says_so():
    with pytest.warns(ImaginaryTimeWarning, match="basis has no effect on the shadow route"):
        shadow(basis="ebl")
    with pytest.raises(ValueError, match="raw bits"):
        shadow(StatevectorEstimator())
    with pytest.raises(ValueError, match="infinitely many shots"):
        run((STATE, heisenberg(3), 0.1, "ZZI"), 0)
