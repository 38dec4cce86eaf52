"""The expansion over regions, through a wrapped estimator."""

import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit.primitives import StatevectorEstimator
from qiskit_aer.primitives import EstimatorV2 as AerEstimator
from qiskit_ibm_runtime import EstimatorV2

from qiskit_qpd_ite import ImaginaryTimeEstimator, ImaginaryTimeWarning, merge_results

from ...lattices import chain, exact_values
from ...mock_service import Cloud
from ...models import assert_within_errors, heisenberg, ising, pauli, product_state, random_state
from ...stand_ins import Spy
from .estimators import Counting, Forwarding, run

pytestmark = pytest.mark.filterwarnings("ignore:.*truncation")


def tilted(size, angle):
    circuit = QuantumCircuit(size)
    circuit.ry(angle, range(size))
    return circuit


@pytest.mark.parametrize(
    "primitive", [StatevectorEstimator(), AerEstimator(), Forwarding(StatevectorEstimator)]
)
def test_regions_as_large_as_the_system_are_exact(rng, primitive):
    state, hamiltonian, betas = random_state(4, rng), heisenberg(4) + ising(4), [0, 0.1, 0.4]
    observables = [hamiltonian, pauli("XY", [0, 3], 4)]
    result = run((state, hamiltonian, np.c_[betas], observables), 0, primitive, region_size=4)
    expected, data = exact_values(state, hamiltonian, betas, observables), result.data
    assert np.abs(data.evs - expected[:, :2]).max() < 1e-10
    assert np.abs(data.log_norms - expected[:, 2:]).max() < 1e-10
    assert data.truncation_errors.max() < 1e-9
    assert not data.stds.any()
    assert result.metadata["converged"]


def test_whole_operators_and_single_strings_agree_and_state_their_error(rng):
    pub = (random_state(8, rng, layers=1), ising(8), [0.1, 0.2], ising(8) / 8)
    whole, single = (
        run(pub, 0, each, region_size=4).data for each in (StatevectorEstimator(), AerEstimator())
    )
    for name in ("evs", "log_norms", "truncation_errors", "log_norm_truncation_errors"):
        assert whole[name] == pytest.approx(single[name], abs=1e-9)
    energies, log_norms = exact_values(*pub[:3], [pub[3]]).T
    assert (np.abs(whole.evs - energies) <= whole.truncation_errors).all()
    assert (np.abs(whole.log_norms - log_norms) <= whole.log_norm_truncation_errors).all()
    assert whole.truncation_errors.max() < abs(energies[1] - energies[0]) / 4


def test_a_statevector_is_not_simulated_for_each_string(monkeypatch):
    asked, original = [], StatevectorEstimator.run
    monkeypatch.setattr(
        StatevectorEstimator, "run", lambda self, pubs: asked.extend(pubs) or original(self, pubs)
    )
    circuit, hamiltonian = chain("neel", 6)
    run((circuit, hamiltonian, 0.1, hamiltonian), region_size=5)
    strings = {label for pub in asked for each in pub.observables.ravel() for label in each}
    assert sum(pub.size for pub in asked) < len(strings) / 2


def test_a_chain_too_wide_for_a_statevector():
    primitive = AerEstimator(options={"backend_options": {"method": "matrix_product_state"}})
    short, longer = (
        exact_values(circuit, hamiltonian, 0.1, [hamiltonian])[0, 0]
        for circuit, hamiltonian in (chain("ising", 10), chain("ising", 12))
    )
    circuit, hamiltonian = chain("ising", 36)
    data = run((circuit, hamiltonian, 0.1, hamiltonian), 0, primitive, region_size=4).data
    # Far from its ends, each further site adds the same energy.
    expected = longer + (longer - short) * 12
    assert abs(data.evs - expected) <= data.truncation_errors < abs(expected + 36) / 4


def test_shots_meet_the_precision_and_are_counted():
    circuit, hamiltonian = chain("ising", 8)
    primitive, pub = Counting(), (circuit, hamiltonian, 0.3, hamiltonian / 8)
    options = {"seed": 1, "region_size": 3}
    (plan,) = ImaginaryTimeEstimator(primitive, options=options).plan([pub], precision=0.005)
    assert not primitive.jobs
    result = run(pub, 0.005, primitive, **options)
    exact, data = run(pub, 0, **options).data, result.data
    assert_within_errors(data.evs, data.stds, exact.evs, start=-1)
    assert_within_errors(data.log_norms, data.log_norm_stds, exact.log_norms, start=0)
    assert data.stds <= 0.005
    assert plan.best_shots <= result.metadata["shots"] == primitive.shots <= plan.worst_shots
    assert plan.regions == 21


def test_error_bars_match_the_scatter_and_merge():
    pub, runs = (tilted(2, 0.9), ising(2), 0.3, ising(2)), 16
    results = [run(pub, 0.2, Counting(seed), region_size=2, seed=seed) for seed in range(runs)]
    start, exact = exact_values(*pub[:2], [0, 0.3], [pub[3]])[:, 0]
    scores = np.array([(each.data.evs - exact) / each.data.stds for each in results])
    # The 0.1% and 99.9% points of χ² with 16 degrees of freedom.
    assert 3.9 < (scores**2).sum() < 39.3
    merged = merge_results(results).data
    assert_within_errors(merged.evs, merged.stds, exact, start=start)
    assert merged.stds == pytest.approx(results[0].data.stds / runs**0.5, rel=0.4)
    with pytest.raises(ValueError, match="share their random numbers"):
        merge_results(results[:1] * 2)


def test_a_cap_is_refused_or_kept():
    circuit, hamiltonian = chain("neel", 4)
    primitive, pub = Counting(), (circuit, hamiltonian, 0.1, hamiltonian)
    with pytest.raises(ValueError, match="each of its settings"):
        run(pub, 0.1, primitive, region_size=3, max_shots=50)
    assert not primitive.jobs
    with pytest.warns(ImaginaryTimeWarning, match="projected to need about"):
        result = run(pub, 0.001, primitive, region_size=4, max_shots=5000)
    assert not result.metadata["converged"]
    assert result.metadata["shots"] == primitive.shots <= 5000


def test_nothing_runs_where_nothing_depends_on_the_state():
    spy = Spy(StatevectorEstimator())
    data = run((product_state("0+"), ising(2), 0, "II"), 0.1, spy, region_size=2).data
    assert (data.evs, data.stds, spy.calls) == (1, 0, [])
    assert data.log_norms == pytest.approx(0, abs=1e-14)


def test_a_cap_below_the_calibrations_of_all_jobs_is_refused():
    cloud, hamiltonian = Cloud("manila"), ising(3).apply_layout(None, 5)
    primitive = EstimatorV2(mode=cloud.backend(), options={"resilience_level": 1})
    options = {"region_size": 2, "max_shots": 12_000, "max_circuits_per_job": 2}
    with pytest.raises(ValueError, match="each of its settings"):
        run((QuantumCircuit(5), hamiltonian, 0.1, hamiltonian), 0.05, primitive, **options)
    assert not cloud.jobs
