"""Plans: their cases, the probe, and the comparison of routes."""

import pickle
from dataclasses import replace

import numpy as np
import pytest
from qiskit.primitives import BackendEstimatorV2, StatevectorEstimator

from qiskit_qpd_ite import ImaginaryTimeEstimator, ImaginaryTimeWarning
from qiskit_qpd_ite.planning.plan import Alternative, Comparison
from qiskit_qpd_ite.planning.pricing import qpu_seconds, with_expected

from ..models import heisenberg, ising, pauli, product_state
from ..molecules import CHEMICAL_ACCURACY, molecule
from ..stand_ins import Recorder, ReseededAer

PUB = (product_state("+++"), ising(3), 0.1, ising(3))
DIAGONAL = (product_state("+++"), {"ZZI": 1, "IZZ": 1}, 0.5, "ZIZ")
CASES = {
    "sampler": (PUB, 0.04, {}),
    "diagonal": (DIAGONAL, 0.01, {}),
    "shadow": (PUB, 0.02, {"route": "shadow"}),
    "regions": (PUB, 0.02, {"region_size": 3}),
    "estimator": (PUB, 0.02, {}),
}
ON_EVERY_ROUTE = pytest.mark.parametrize("name", CASES)


def counting(name, seed, **options):
    """The estimator, the backend that counts its shots, and the PUBs."""
    pub, precision, chosen = CASES[name]
    backend = ReseededAer(seed)
    primitive = BackendEstimatorV2(backend=backend) if name == "estimator" else backend
    estimator = ImaginaryTimeEstimator(primitive, options={"seed": seed, **chosen, **options})
    return estimator, backend, [(*pub, None, precision)]


@ON_EVERY_ROUTE
def test_a_probe_keeps_to_its_shots_and_foretells_the_run(name):
    estimator, backend, pubs = counting(name, 1)
    (blind,) = estimator.plan(pubs)
    assert (blind.expected_shots, backend.shots) == (None, 0)
    (plan,) = estimator.plan(pubs, probe=2000)
    assert 0 < backend.shots <= 2000
    assert f"expect {plan.expected_shots:,.0f} shots" in str(plan)
    runner, backend, _ = counting(name, 2)
    runner.run(pubs).result()
    assert backend.shots > 2000
    assert plan.expected_shots / 3 < backend.shots < 3 * plan.expected_shots
    assert blind.best_shots <= backend.shots <= blind.worst_shots


@pytest.mark.filterwarnings("ignore:.*swamps the fold")
@pytest.mark.parametrize("route", [None, "shadow"])
def test_a_probe_that_cannot_see_the_norm_says_so(route):
    # |00> is orthogonal to the antiferromagnet's ground state.
    pub = (product_state("00"), -heisenberg(2), 2.0, "XX")
    estimator = ImaginaryTimeEstimator(options={"seed": 1, "route": route})
    (plan,) = estimator.plan([pub], precision=0.1, probe=1000)
    assert plan.expected_shots == np.inf
    assert "could not tell the norm from zero" in str(plan)


def test_a_probe_of_what_takes_no_choice_spends_nothing():
    sampler = Recorder()
    (fixed,) = ImaginaryTimeEstimator(sampler, options={"samples": 500}).plan([PUB], probe=100)
    (exact,) = ImaginaryTimeEstimator(StatevectorEstimator()).plan([PUB], probe=100)
    assert (fixed.expected_shots, exact.expected_shots, sampler.shots) == (500, 0, 0)


@pytest.mark.parametrize("probe", [-1, 0.5, True, "100", None])
def test_a_bad_probe(probe):
    with pytest.raises(ValueError, match="probe must be a number of shots"):
        ImaginaryTimeEstimator().plan([PUB], probe=probe)


@ON_EVERY_ROUTE
def test_the_cases_count_the_size_of_the_observable(name):
    estimator, _, ((*start, observable, _, precision),) = counting(name, 1)
    tripled = 3 * (pauli("ZZ", [0, 2], 3) if isinstance(observable, str) else observable)
    plain, larger = estimator.plan(
        [(*start, observable), (*start, tripled)], precision=precision / 10
    )
    assert larger.typical_shots == pytest.approx(9 * plain.typical_shots, rel=0.05)


def test_the_printed_plan_names_the_cheapest_route_and_survives_pickling():
    circuit, hamiltonian = molecule("H2")
    (plan,) = ImaginaryTimeEstimator().plan([(circuit, hamiltonian, 1.0, hamiltonian)])
    text = str(pickle.loads(pickle.dumps(plan)))
    assert text == str(plan)
    assert text.splitlines()[-1].split(maxsplit=1) == ["cheapest", 'options={"route": "shadow"}']


def test_a_refusal_names_the_pub_and_the_route_that_would_do():
    circuit, hamiltonian = molecule("H4")
    chain = (product_state("01" * 50), heisenberg(100, 1.0), 0.1, heisenberg(100, 1.0) / 100)
    sampler = Recorder()
    estimator = ImaginaryTimeEstimator(sampler)
    with pytest.raises(ValueError, match=r'^PUB 1: .*Use options=\{"route": "auto"\}: it takes'):
        estimator.run([PUB, (circuit, hamiltonian, 2.0, hamiltonian, None, CHEMICAL_ACCURACY)])
    with pytest.raises(ValueError, match=r"Use options=.*auto.*over regions"):
        estimator.run([chain], precision=0.005)
    assert not sampler.jobs


def test_a_run_that_stops_short_names_the_route_that_would_do():
    estimator = ImaginaryTimeEstimator(options={"seed": 1, "max_shots": 20_000})
    with pytest.warns(
        ImaginaryTimeWarning, match=r'Stopped.*Use options=\{"route": "auto"\}: it takes'
    ):
        estimator.run([(product_state("000"), ising(3), 0.7, "IZZ")], precision=0.02).result()


def test_no_route_is_advised_that_would_do_no_better():
    estimator = ImaginaryTimeEstimator(options={"seed": 1, "max_shots": 2000, "route": "shadow"})
    with pytest.warns(ImaginaryTimeWarning, match="Stopped") as caught:
        estimator.run([(product_state("000"), ising(3), 0.3, "IZZ")], precision=0.002).result()
    assert "auto" not in str(caught[0].message)


@pytest.mark.parametrize(("shots", "named"), [(2000, "this route"), (500, "regions")])
def test_an_approximation_is_named_only_if_it_saves_a_factor_of_ten(shots, named):
    (plan,) = ImaginaryTimeEstimator().plan([PUB])
    other = Comparison(lambda: (Alternative("regions", 100, shots, 0.0, approximate=True),))
    assert str(replace(plan, typical_shots=10_000, comparison=other)).endswith(named)


@pytest.mark.parametrize(
    ("timed", "expected", "seconds"), [(None, 3000, 35), (None, 1e9, 55), (2000, 1000, 5)]
)
def test_local_seconds_follow_the_probe_up_to_the_cap(timed, expected, seconds):
    (plan,) = ImaginaryTimeEstimator(options={"max_shots": 5000}).plan([PUB])
    costs = {"classical_seconds": 15, "classical_seconds_per_shot": 0.01, "classical_shots": timed}
    plan = replace(plan, best_shots=10, typical_shots=1000, **costs)
    assert with_expected(plan, expected).classical_seconds == pytest.approx(seconds)


def test_a_probe_finds_the_shots_of_a_known_variance():
    # X stays a fair coin, so 1/precision² shots are needed. The probe knows that to a few percent.
    estimator = ImaginaryTimeEstimator(options={"seed": 1})
    (plan,) = estimator.plan([(product_state("00"), "XI", 1e-4, "IX")], precision=0.005, probe=4000)
    assert plan.expected_shots == pytest.approx(40_000, rel=0.25)


def test_qpu_seconds_count_jobs_and_shots():
    assert qpu_seconds(1000, 1e-3, jobs=3) == pytest.approx(3 * 2 + 1)
    # No job holds more than ten million executions.
    assert qpu_seconds(1e8, 1e-6, jobs=3) == pytest.approx(10 * 2 + 100)
