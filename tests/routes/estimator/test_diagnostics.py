"""Estimators that are less exact, or less random, than they seem."""

import warnings

import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit.primitives import BackendEstimatorV2, StatevectorEstimator
from qiskit.quantum_info import DensityMatrix, Kraus, SparsePauliOp
from qiskit_aer import AerSimulator
from qiskit_aer.noise import NoiseModel, depolarizing_error
from qiskit_aer.primitives import EstimatorV2 as AerEstimator

from qiskit_qpd_ite import ImaginaryTimeEstimator, ImaginaryTimeWarning

from ...models import assert_within_errors, evolved, heisenberg, ising, product_state, random_state
from .estimators import Counting, Forwarding, run

STATE = random_state(2, np.random.default_rng(5))
PUB = (STATE, ising(2), 0.3, ising(2))
EXACT, START = evolved(*PUB)[0], evolved(*PUB[:2], 0, PUB[3])[0]
SIZES = pytest.mark.parametrize("options", [{}, {"region_size": 2}], ids=["whole", "regions"])


def single():
    return AerEstimator(options={"backend_options": {"precision": "single"}})


def noisy(**options):
    """Aer's estimator, a circuit, and the state that the circuit leaves there."""
    model, error, circuit = NoiseModel(), depolarizing_error(0.3, 1), product_state("+")
    model.add_all_qubit_quantum_error(error, ["h"])
    primitive = AerEstimator(options={"backend_options": {"noise_model": model, **options}})
    return primitive, circuit, DensityMatrix(circuit).evolve(Kraus(error))


@pytest.mark.parametrize("primitive", [single(), Forwarding(single)], ids=["bare", "hidden"])
@pytest.mark.parametrize("options", [{}, {"region_size": 4}], ids=["whole", "regions"])
def test_single_precision_is_in_the_error_bar(primitive, options):
    circuit, hamiltonian = QuantumCircuit(4), heisenberg(4, 1.0)
    # Spins that are all aligned have the highest energy, 3, so round-off soon swamps the norm.
    circuit.ry(0.7, range(4))
    with pytest.warns(ImaginaryTimeWarning, match="single precision"):
        data = run((circuit, hamiltonian, [0.1, 0.4, 2], hamiltonian), 0, primitive, **options).data
    assert (np.abs(data.evs[:2] - 3) <= data.stds[:2]).all()
    assert data.stds[0] < 1e-3
    assert np.isnan(data.evs[2])


def test_single_precision_meets_an_ordinary_aim_in_silence():
    result = run(PUB, 1e-3, single())
    assert result.metadata["converged"]
    assert_within_errors(result.data.evs, result.data.stds, EXACT, start=START)


@SIZES
@pytest.mark.parametrize(
    "inner",
    [
        lambda: Counting(replay="pub"),
        lambda: AerEstimator(options={"run_options": {"seed_simulator": 3}}),
    ],
    ids=["counts", "gaussian"],
)
def test_replicas_that_repeat_each_other_count_as_one(inner, options):
    with pytest.warns(ImaginaryTimeWarning, match="replicas repeat each other"):
        result = run((STATE, "IZ", 0.1, "XI"), 0.05, Forwarding(inner), **options)
    exact = evolved(STATE, "IZ", 0.1, "XI")[0]
    assert_within_errors(result.data.evs, result.data.stds, exact, start=None)
    assert result.data.stds > 0.5 * result.metadata["shots"] ** -0.5 * 24**0.5


def test_jobs_that_repeat_each_other_are_noticed():
    with pytest.warns(ImaginaryTimeWarning, match="jobs repeat each other"):
        run((product_state("++"), "IZ", 0.1, "ZI"), 0.03, Counting(replay="job"))


def test_small_pubs_that_often_agree_by_chance_are_no_replay():
    """PUBs of 8 shots agree with earlier ones about every other time."""
    state, bond = random_state(2, np.random.default_rng(1)), heisenberg(2)
    with warnings.catch_warnings(action="error"):
        assert run((state, bond, 0.2, bond), 0.08, Counting(101), seed=101).metadata["converged"]


def test_a_hidden_seed_is_noticed_though_no_two_jobs_have_equal_shots():
    def inner():
        return BackendEstimatorV2(backend=AerSimulator(), options={"seed_simulator": 3})

    with pytest.warns(ImaginaryTimeWarning, match="jobs repeat each other"):
        run(
            (product_state("+"), "Z", 0.1, SparsePauliOp(["X", "Z"], [0.2, 1])),
            0.01,
            Forwarding(inner),
        )


def test_seeded_noise_that_is_only_added_is_made_independent():
    pub = (product_state("+"), "Z", 0.2, "Z")
    # This seed adds 1.1 standard errors to every PUB: over five of their mean, were they to add up.
    data = run(pub, 0.05, Forwarding(lambda: StatevectorEstimator(seed=6))).data
    assert_within_errors(data.evs, data.stds, -np.tanh(0.4), start=0)


@SIZES
def test_certain_outcomes_and_exact_values_are_no_repeats(options):
    class Exact(Forwarding):
        def run(self, pubs, *, precision=None):
            return self.inner.run([(p.circuit, p.observables, p.parameter_values) for p in pubs])

    certain = run((product_state("01"), "ZZ", 0.1, "IZ"), 0.1, Counting(), **options)
    assert certain.data.evs == pytest.approx(-1)
    exact = run(PUB, 0.1, Exact(StatevectorEstimator()), **options)
    assert_within_errors(exact.data.evs, exact.data.stds, EXACT, start=START)


@SIZES
def test_an_estimator_that_only_claims_to_be_exact(options):
    class Sampling(Counting):
        def run(self, pubs, *, precision=None):
            return super().run([(p.circuit, p.observables) for p in pubs], precision=0.005)

    pub = (product_state("+"), "Z", 0.3, "Z")
    with pytest.warns(ImaginaryTimeWarning, match="it is not exact"):
        data = run(pub, 0, Sampling(), **options).data
    assert_within_errors(data.evs, data.stds, -np.tanh(0.6), start=0)


def test_precision_zero_is_refused_behind_a_wrapper_too():
    primitive, circuit, _ = noisy(method="statevector")
    for inner in (primitive, BackendEstimatorV2(backend=AerSimulator())):
        with pytest.raises(ValueError, match="needs an exact estimator"):
            run((circuit, "X", 0.2, "X"), 0, Forwarding(inner))


@SIZES
@pytest.mark.filterwarnings("ignore:The primitive has a fixed seed")
def test_noise_trajectories_are_averaged_even_under_a_seed(options):
    primitive, circuit, state = noisy(method="statevector", shots=128, seed_simulator=3)
    data = run((circuit, "X", 0.2, "X"), 0.02, primitive, **options).data
    assert_within_errors(data.evs, data.stds, evolved(state, "X", 0.2, "X")[0], start=0.7)
    assert 1e-3 < data.stds <= 0.02


def test_a_narrow_noisy_circuit_takes_one_density_matrix_whatever_runs_beside_it():
    primitive, circuit, state = noisy(shots=16)
    wide = product_state("+" * 11), "I" * 10 + "X", 0.2, "I" * 10 + "X"
    estimator = ImaginaryTimeEstimator(primitive, options={"seed": 1})
    exact = evolved(state, "X", 0.2, "X")[0]
    first, narrow = estimator.run([wide, (circuit, "X", 0.2, "X")], precision=0.05).result()
    assert_within_errors(first.data.evs, first.data.stds, exact, start=None)
    assert narrow.data.evs == pytest.approx(exact)
    assert narrow.metadata["samples"] == 1
    assert not primitive.options.run_options
