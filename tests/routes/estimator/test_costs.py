"""What the route spends, in shots and in terms, and what it says beforehand."""

import numpy as np
import pytest
from qiskit.primitives import StatevectorEstimator
from qiskit.quantum_info import SparsePauliOp
from qiskit_aer.primitives import EstimatorV2 as AerEstimator

from qiskit_qpd_ite import ImaginaryTimeEstimator, ImaginaryTimeWarning, work
from qiskit_qpd_ite.folding import cache
from qiskit_qpd_ite.models import whole
from qiskit_qpd_ite.routes.estimator import connection, exact_task

from ...lattices import chain
from ...models import assert_within_errors, evolved, heisenberg, ising, product_state, random_state
from ...molecules import CHEMICAL_ACCURACY, evolved_value, molecule
from .estimators import Counting, run


def planned(pub, precision, primitive=None, probe=0, **options):
    estimator = ImaginaryTimeEstimator(
        primitive or StatevectorEstimator(), options={"seed": 1, **options}
    )
    return estimator.plan([pub], precision=precision, probe=probe)[0]


@pytest.mark.parametrize("options", [{}, {"region_size": 2}], ids=["whole", "regions"])
@pytest.mark.parametrize("start", ["++", "-+", "00"])
def test_the_plan_brackets_the_run_and_a_probe_foretells_it(start, options):
    pub, probed = (product_state(start), ising(2), 0.4, ising(2)), Counting(1)
    plan = planned(pub, 0.02, probed, probe=3000, **options)
    shots = run(pub, 0.02, Counting(2), **options).metadata["shots"]
    assert 0 < probed.shots <= 3000
    assert plan.best_shots <= shots <= plan.worst_shots
    assert shots / 3 < plan.expected_shots < 3 * shots


def test_a_good_start_is_not_refused_for_what_a_random_one_would_cost():
    circuit, hamiltonian = molecule("H2")
    pub = (circuit, hamiltonian, 2.0, hamiltonian)
    assert planned(pub, CHEMICAL_ACCURACY, Counting()).typical_shots > 15_000
    result = run(pub, CHEMICAL_ACCURACY, Counting(), max_shots=15_000)
    assert result.metadata["converged"]
    start = evolved(circuit, hamiltonian, 0, hamiltonian)[0]
    assert_within_errors(result.data.evs, result.data.stds, evolved(*pub)[0], start=start)


def test_a_run_is_refused_just_where_its_best_case_is_past_the_cap():
    pub = (product_state("0"), "Z", 0.1, "Z")
    assert run(pub, 0.5, Counting(), max_shots=30).metadata["shots"] <= 30
    assert planned(pub, 0.5, Counting(), max_shots=20).best_shots > 20
    with pytest.raises(ValueError, match="at least 24 shots"):
        run(pub, 0.5, Counting(), max_shots=20)


def test_groups_that_are_seldom_measured_count_in_full():
    # Each of 27 small strings needs a basis of its own, and together they are half the value.
    labels = [a + b + c for a in "XYZ" for b in "XYZ" for c in "XYZ"]
    state = product_state("000")
    state.u(np.arccos(3**-0.5), np.pi / 4, 0, range(3))
    state = product_state("0000").compose(state, [0, 1, 2])
    small = SparsePauliOp(["X" + each for each in labels], 0.02)
    state.ry(np.pi / 4, 3)
    pub = (state, "IIIZ", 0, SparsePauliOp("ZIII") + 2 * small)
    data = run(pub, 0.1, Counting(), samples=6000).data
    assert_within_errors(data.evs, data.stds, evolved(*pub)[0], start=0.5**0.5)


def test_the_series_and_the_diagonalization_agree(monkeypatch, rng):
    pub = (random_state(4, rng), heisenberg(4) + ising(4), [0.05, 0.3], ising(4))
    diagonalized = run(pub).data
    monkeypatch.setattr(whole, "folds_exactly", lambda *_: False)
    series = run(pub).data
    assert series.evs == pytest.approx(diagonalized.evs, abs=1e-10)
    assert series.log_norms == pytest.approx(diagonalized.log_norms, abs=1e-10)


def test_a_diagonalization_takes_any_beta():
    circuit, hamiltonian = chain("neel", 4)
    data = run((circuit, hamiltonian, 1e5, hamiltonian)).data
    assert data.evs == pytest.approx(-3 - 2 * np.sqrt(3))


def test_a_molecule_past_the_cap_on_terms():
    circuit, hamiltonian = molecule("H4")
    pub = (circuit, hamiltonian, 2.0, hamiltonian)
    data = run(pub, CHEMICAL_ACCURACY, max_terms=1024).data
    assert 0 < data.stds <= CHEMICAL_ACCURACY
    start = evolved_value(circuit, hamiltonian, 0, hamiltonian)[0]
    assert_within_errors(data.evs, data.stds, evolved_value(*pub)[0], start=start)
    with pytest.raises(ValueError, match=r"max_terms=1,024"):
        run(pub, 0, max_terms=1024)


@pytest.mark.parametrize("precision", [2e-3, 1e-9], ids=["long", "hopeless"])
def test_the_whole_fold_is_asked_in_pieces_where_rounding_takes_longer(monkeypatch, rng, precision):
    monkeypatch.setattr(exact_task, "_PATIENT_STRINGS", 0)
    monkeypatch.setattr(connection.Connection, "strings_per_pub", lambda *_: 50)
    pub = (random_state(5, rng), ising(5), [0.1, 0.3], ising(5))
    result = run(pub, precision, max_terms=64)
    assert result.data.evs == pytest.approx([evolved(*pub[:2], b, pub[3])[0] for b in pub[2]])
    assert not result.data.stds.any()
    assert result.metadata["rounds"] == 2


def test_rounding_that_cannot_reach_the_aim_stops_early(rng):
    pub = (random_state(4, rng), ising(4), 0.2, "IZZI")
    with pytest.warns(ImaginaryTimeWarning, match="Stopped after 24 replicas"):
        data = run(pub, 1e-6, max_terms=30, trotter_steps=1).data
    assert 1e-6 < data.stds < 0.2


def test_local_seconds_follow_the_work_and_have_a_limit(monkeypatch):
    circuit, hamiltonian = chain("neel", 6)
    one, many = (
        planned((circuit, hamiltonian, np.linspace(0.1, 0.2, count), hamiltonian), 0)
        for count in (1, 40)
    )
    assert 20 < many.classical_seconds / one.classical_seconds < 60
    monkeypatch.setitem(work._SECONDS, "strings", 10.0)
    with pytest.raises(ValueError, match="past the limit of 3,600 s"):
        run((circuit, hamiltonian, 0.1, hamiltonian))


def test_a_long_diagonalization_is_priced_but_not_made_by_a_plan(monkeypatch):
    circuit, hamiltonian = chain("neel", 12)
    fields = SparsePauliOp.from_sparse_list([(a, [q], 0.3) for a in "XYZ" for q in range(12)], 12)
    monkeypatch.setattr(cache.FoldCache, "exact", None)
    for primitive in (StatevectorEstimator(), Counting()):
        plan = planned((circuit, hamiltonian + fields, 0.5, hamiltonian), 0.1, primitive)
        assert plan.classical_seconds > 10


@pytest.mark.parametrize(
    ("primitive", "size"), [(AerEstimator(), 100), (Counting(), 100), (Counting(), 600)]
)
def test_a_wide_lattice_is_refused_after_a_short_trial(monkeypatch, primitive, size):
    caps, fold = [], cache.fold

    def counted(process, observable, limit):
        found = fold(process, observable, limit)
        caps.append(limit.cap)
        return found

    monkeypatch.setattr(cache, "fold", counted)
    monkeypatch.setattr("qiskit_qpd_ite.planning.steps.candidates", lambda *_: [])
    circuit, hamiltonian = chain("ising", size)
    with pytest.raises(ValueError, match=r"past the limit of 3,600 s"):
        run((circuit, hamiltonian, 0.1, hamiltonian / size), 0.005, primitive)
    assert sum(caps) < 256


@pytest.mark.parametrize("options", [{}, {"region_size": 2}], ids=["whole", "regions"])
def test_a_statevector_that_cannot_be_held_is_refused(options):
    circuit, hamiltonian = chain("ising", 40)
    with pytest.raises(ValueError, match=r"on 40 qubits.*GB.*matrix_product_state"):
        run((circuit, hamiltonian, 0.01, hamiltonian), 0.1, **options)


@pytest.mark.parametrize("options", [{}, {"region_size": 5}], ids=["whole", "regions"])
def test_aer_gets_few_strings_at_a_time(monkeypatch, rng, options):
    lengths, original = [], AerEstimator.run

    def counted(self, pubs):
        lengths.extend(len(set().union(*pub.observables.ravel())) for pub in pubs)
        return original(self, pubs)

    monkeypatch.setattr(AerEstimator, "run", counted)
    monkeypatch.setattr(connection, "_STRINGS_PER_PUB", 50)
    pub = (random_state(5, rng), ising(5), 0.3, ising(5))
    assert run(pub, 0, AerEstimator(), **options).data.evs == pytest.approx(evolved(*pub)[0])
    # One more is the identity, which shows the round-off.
    assert max(lengths) <= 51 < sum(lengths) / 4
