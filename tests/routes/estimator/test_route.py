"""Folding, and the route through a wrapped estimator."""

from functools import reduce

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from qiskit import QuantumCircuit
from qiskit.circuit import Parameter
from qiskit.primitives import BackendEstimatorV2, StatevectorEstimator
from qiskit.quantum_info import PTM, DensityMatrix, Kraus, Operator, SparsePauliOp
from qiskit_aer import AerSimulator
from qiskit_aer.primitives import EstimatorV2 as AerEstimator
from qiskit_ibm_runtime.fake_provider import FakeManilaV2
from scipy.linalg import expm

from qiskit_qpd_ite import (
    DeviceNoise,
    ImaginaryTimeEstimator,
    ImaginaryTimeWarning,
    LinearMapPub,
    RunInterruptedError,
    merge_results,
)
from qiskit_qpd_ite.folding import cache as fold_cache
from qiskit_qpd_ite.folding.pauli_sum import PauliSum
from qiskit_qpd_ite.folding.rounding import Limiter

from ...models import (
    PUBLISHED,
    after_kraus,
    assert_within_errors,
    dense,
    evolved,
    heisenberg,
    ising,
    pauli,
    product_state,
    published,
    random_operator,
    random_state,
)
from ...stand_ins import ReseededAer, Spy
from .estimators import run

BOND = heisenberg(2)


@pytest.mark.parametrize("name", [case["name"] for case in PUBLISHED])
def test_published_energies_to_their_digits(name):
    circuit, hamiltonian, betas, energies = published(name)
    result = run((circuit, hamiltonian, betas, hamiltonian))
    assert result.data.evs == pytest.approx(energies, abs=5e-4 if "paper" in name else 5e-7)
    assert not result.data.stds.any()
    assert result.metadata["converged"]
    assert result.metadata["shots"] == 0


@given(seed=st.integers(0, 2**32), size=st.integers(2, 5), beta=st.floats(0.05, 2))
def test_exact_folds_agree_with_scipy(seed, size, beta):
    rng = np.random.default_rng(seed)
    state, hamiltonian, observable = (
        random_state(size, rng),
        *(random_operator(size, n, rng) for n in (6, 2)),
    )
    betas = [0, beta / 3, beta]
    data = run((state, hamiltonian, betas, observable)).data
    expected = np.array([evolved(state, hamiltonian, each, observable) for each in betas])
    assert np.allclose(np.transpose([data.evs, data.log_norms]), expected, atol=1e-8, rtol=0)


@pytest.mark.parametrize(("order", "sequence"), [(1, [0, 1, 0, 1]), (2, [0, 1, 1, 0, 0, 1, 1, 0])])
def test_product_formulas(rng, order, sequence):
    blocks = [SparsePauliOp(["IIIXY", "IIIZI"], [0.7, -0.4]), SparsePauliOp("ZXYXZ", 0.6)]
    state, observable = random_state(5, rng), random_operator(5, 3, rng)
    kraus = reduce(np.matmul, [expm(-0.4 / order * dense(blocks[i])) for i in sequence[::-1]])
    pub = (state, blocks[0] + blocks[1], [0.1, 0.8], observable)
    data = run(pub, trotter_steps=2, trotter_order=order).data
    assert (data.evs[1], data.log_norms[1]) == pytest.approx(after_kraus(state, kraus, observable))
    assert abs(data.log_norms[1] - evolved(*pub[:2], 0.8, observable)[1]) > 1e-5


def test_general_maps(rng):
    maps = [(Operator(rng.normal(size=(4, 4)) + 1j), [2, 0]), (PTM(np.diag([1.0, 1, -1, 1])), [2])]
    state, observable = random_state(3, rng), random_operator(3, 4, rng)
    rho = DensityMatrix(state).evolve(*maps[0]).evolve(*maps[1])
    data = run(LinearMapPub(state, maps, observable)).data
    assert data.evs == pytest.approx(rho.expectation_value(observable) / rho.trace())
    assert data.log_norms == pytest.approx(np.log(rho.trace()))


def test_qubits_beyond_the_first_word(rng):
    qubits, small = [70, 3, 129], random_state(3, rng)
    hamiltonian, observable = random_operator(3, 5, rng), random_operator(3, 2, rng)
    wide = (
        QuantumCircuit(130).compose(small, qubits),
        *(o.apply_layout(qubits, 130) for o in (hamiltonian, observable)),
    )
    for beta in (0.2, 2):
        data = run((*wide[:2], beta, wide[2])).data
        assert data.evs == pytest.approx(evolved(small, hamiltonian, beta, observable)[0])


def test_rounding_keeps_the_cap_and_the_mean(rng):
    terms = PauliSum.of(random_operator(4, 30, rng)).times(np.geomspace(1, 0.01, 30)[:, None])
    total, trials, limit = np.zeros(30), 4000, Limiter(8, rng)
    place = {(x, z): i for i, (x, z) in enumerate(np.hstack(terms.strings).tolist())}
    for _ in range(trials):
        kept = limit(terms)
        assert len(kept) <= 8
        total[[place[x, z] for x, z in np.hstack(kept.strings).tolist()]] += kept.coefficients[:, 0]
    exact = terms.coefficients[:, 0]
    assert_within_errors(
        total / trials, np.sqrt(np.abs(exact) * limit.granularity / trials), exact, start=0
    )


def test_a_rounded_fold_meets_the_precision(rng):
    pub = (random_state(6, rng), heisenberg(6), [0.03, 0.08], pauli("ZZ", [2, 3], 6))
    result = run(pub, 0.004, max_terms=300)
    assert 0 < result.data.stds.max() <= 0.004
    assert_within_errors(
        result.data.evs,
        result.data.stds,
        [evolved(*pub[:2], b, pub[3])[0] for b in pub[2]],
        start=evolved(*pub[:2], 0, pub[3])[0],
    )
    with pytest.raises(ValueError, match="max_terms=300"):
        run(pub, 0, max_terms=300)


@pytest.mark.parametrize(
    ("kind", "max_terms", "made"),
    [("exact_fold", 20_000, 2), ("exact_fold", 20, 2), ("fold", 20_000, 2), ("fold", 20, 50)],
)
def test_folds_are_reused_over_values_and_calls(monkeypatch, kind, max_terms, made):
    calls, fold = [], getattr(fold_cache, kind)
    monkeypatch.setattr(fold_cache, kind, lambda *given: calls.append(1) or fold(*given))
    circuit = QuantumCircuit(4)
    circuit.ry(Parameter("angle"), range(4))
    options = {"max_terms": max_terms, "default_precision": 0.2}
    options["trotter_steps"] = 1 if kind == "fold" else None
    estimator = ImaginaryTimeEstimator(
        StatevectorEstimator(), hamiltonian=ising(4), beta=0.05, options=options
    )
    first = estimator.run([(circuit, ising(4), [[0.1], [0.2]])]).result()[0]
    count = len(calls)
    second = estimator.run([(circuit, ising(4), [0.9])]).result()[0]
    assert len(calls) == count == made
    assert second.data.evs not in first.data.evs


@pytest.mark.parametrize(
    "primitive", [AerEstimator(), StatevectorEstimator(default_precision=0.3, seed=1)]
)
def test_exact_estimators_add_no_noise(primitive):
    circuit, hamiltonian, betas, energies = published("hydrogen")
    result = run((circuit, hamiltonian, betas, hamiltonian), 0.1, primitive)
    assert result.data.evs == pytest.approx(energies, abs=5e-7)


def test_shots_on_a_backend_estimator(rng):
    backend, state = ReseededAer(0), random_state(3, rng)
    spy = Spy(BackendEstimatorV2(backend=backend))
    pub = (state, ising(3), [[0.05], [0.15]], ["IZZ", "XIY"])
    result = run(pub, 0.04, spy)
    expected = [[evolved(state, ising(3), beta, o)[0] for o in pub[3]] for (beta,) in pub[2]]
    start = [evolved(state, ising(3), 0, each)[0] for each in pub[3]]
    assert_within_errors(result.data.evs, result.data.stds, expected, start=start)
    assert result.data.stds.max() <= 0.04
    assert result.metadata["shots"] == backend.shots
    for call in spy.calls:
        assert len({pub.precision for pub in call}) == 1
        assert all(pub.circuit == state for pub in call)


def test_small_terms_do_not_cost_a_full_share(rng):
    state, large = random_state(4, rng), SparsePauliOp("IIIZ")
    small = 1e-4 * random_operator(4, 40, rng)
    shots = [
        run((state, large, 0.1, each), 0.03, BackendEstimatorV2(backend=ReseededAer(0))).metadata[
            "shots"
        ]
        for each in (large, large + small)
    ]
    assert shots[1] < 2 * shots[0]


def test_the_cap_stops_a_shot_based_estimator_early():
    pub = (product_state("00"), -BOND, 2, "XX")
    with pytest.warns(ImaginaryTimeWarning, match="cannot be told from zero"):
        result = run(pub, 0.05, BackendEstimatorV2(backend=ReseededAer(0)), max_shots=20_000)
    assert np.isnan(result.data.evs)
    assert result.metadata["shots"] <= 20_000


def test_a_norm_lost_in_round_off_is_not_reported_as_exact():
    with pytest.warns(ImaginaryTimeWarning, match="round-off"):
        data = run((product_state("00"), -BOND, [0.5, 10], "ZZ")).data
    assert data.evs[0] == pytest.approx(1)
    assert np.isnan(data.evs[1])
    assert data.stds.tolist() == [0, np.inf]


def test_operators_that_underflow_leave_the_other_betas_alone():
    data = run((product_state("+"), "Z", [0, 1e-320, 0.5, 360], "X")).data
    assert data.evs == pytest.approx([1, 1, 1 / np.cosh(1), 0])


def test_a_norm_that_folds_to_zero_ends_at_once():
    maps = [(Operator(np.diag(each)), [0]) for each in ([1, 0], [0, 1])]
    with pytest.warns(ImaginaryTimeWarning, match="norm is lost"):
        result = run(
            LinearMapPub(QuantumCircuit(1), maps, "Z"),
            0.1,
            BackendEstimatorV2(backend=AerSimulator()),
        )
    assert np.isnan(result.data.evs)


def test_a_channel_in_the_circuit_is_refused():
    circuit = product_state("+")
    circuit.append(Kraus([np.diag([1, 0]), np.diag([0, 1])]), [0])
    with pytest.raises(ValueError, match="not unitary"):
        run((circuit, "Z", 0.1, "X"), 0.1, AerEstimator())


def test_a_small_run_does_not_spoil_a_large_one_when_merged():
    pub = (product_state("+"), "Z", 0.3, "X")
    small, large = (
        run(pub, 0.1, BackendEstimatorV2(backend=ReseededAer(size)), samples=size, seed=size)
        for size in (200, 40_000)
    )
    assert merge_results([small, large]).data.stds == pytest.approx(large.data.stds, rel=0.05)


def test_results_are_matched_by_tag_and_short_ones_are_noticed():
    pub = (product_state("0+"), BOND, 0.3, BOND)
    reversed_order = run(pub, 0, Spy(StatevectorEstimator(), lambda results: results[::-1]))
    assert reversed_order.data.evs == pytest.approx(evolved(*pub)[0])
    with pytest.raises(RunInterruptedError, match="short"):
        run(pub, 0, Spy(StatevectorEstimator(), lambda results: results[:-1]))


def test_precision_zero_says_why_it_cannot():
    pub = (product_state("0+"), BOND, 0.3, BOND)
    with pytest.raises(ValueError, match="BackendEstimatorV2 samples"):
        run(pub, 0, BackendEstimatorV2(backend=AerSimulator()))
    with pytest.raises(ValueError, match="infinitely many shots"):
        ImaginaryTimeEstimator().run([pub], precision=0)


@pytest.mark.parametrize(
    ("primitive", "options"),
    [
        (StatevectorEstimator(), {"basis": "ebl"}),
        (StatevectorEstimator(), {"early_abort": True}),
        (StatevectorEstimator(), {"samples": 100}),
        (None, {"max_terms": 100}),
        (None, {"trotter_order": 2}),
    ],
)
def test_options_without_effect_get_a_warning(primitive, options):
    with pytest.warns(ImaginaryTimeWarning, match=f"{next(iter(options))} has no effect"):
        ImaginaryTimeEstimator(primitive, options=options)


def test_a_noise_model_is_refused():
    noise = DeviceNoise.from_backend(FakeManilaV2(), [0, 1])
    with pytest.raises(ValueError, match="needs a sampler"):
        ImaginaryTimeEstimator(StatevectorEstimator(), options={"noise": noise})
