"""A diagonal H: one setting, and a weight for each bit string."""

import json

import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit.quantum_info import SparsePauliOp, Statevector
from qiskit_ibm_runtime import RuntimeDecoder

from qiskit_qpd_ite import (
    Expansion,
    ImaginaryTimeEstimator,
    ImaginaryTimeOptions,
    ImaginaryTimeWarning,
    merge_results,
)
from qiskit_qpd_ite.coercion import coerce_pubs
from qiskit_qpd_ite.models.diagonal.reweighting import Reweighted
from qiskit_qpd_ite.models.diagonal.sums import weigh, with_parts
from qiskit_qpd_ite.models.diagonal.terms import DiagonalTerms
from qiskit_qpd_ite.statistics.ratio import log_norm_errors

from ..bit_strings import ring
from ..models import DATA, assert_within_errors, evolved, pauli, product_state, random_state
from ..stand_ins import Recorder

ROUTES = pytest.mark.parametrize("route", [None, "shadow"])
QUBO = SparsePauliOp(["IZZ", "ZZI", "ZIZ", "IIZ", "ZZZ", "III"], [0.5, -0.8, 0.3, 0.4, 0.2, 7])


def run(pub, precision=None, **options):
    estimator = ImaginaryTimeEstimator(options={"seed": 1, **options})
    return estimator.run([pub], precision=precision).result()[0]


def test_all_bit_strings_with_their_chances_give_the_exact_values(rng):
    state, betas, observables = random_state(3, rng), [0.0, 0.4, 1.5], [QUBO, "ZIZ"]
    pub = (state, QUBO, np.array(betas)[:, None], observables)
    (problem,) = coerce_pubs([pub], None, 0.1, ImaginaryTimeOptions())
    terms, bits = (
        DiagonalTerms.of(problem, {"fine": np.ones(3, dtype=bool)}),
        np.arange(8)[:, None] >> np.arange(3) & 1,
    )
    counts = 1e12 * Statevector(state).probabilities()
    # In two parts, whose heaviest strings differ.
    parts = [weigh(terms, 0, bits[half], counts[half], [0]) for half in (np.s_[:3], np.s_[3:])]
    data = with_parts(Reweighted.blank(problem, "", terms), parts).data()
    exact = np.array([[evolved(state, QUBO, beta, each) for each in observables] for beta in betas])
    assert data["evs"] == pytest.approx(exact[..., 0], abs=1e-8)
    assert data["log_norms"] == pytest.approx(exact[..., 1], abs=1e-8)


@ROUTES
def test_a_hundred_qubits_at_a_beta_that_overflows_any_weight(route):
    circuit = product_state("01" * 49 + "0+")
    result = run((circuit, ring(100), 50.0, ring(100) / 100), 0.001, route=route)
    assert result.data.evs == pytest.approx(-1, abs=1e-12)
    assert_within_errors(result.data.log_norms, result.data.log_norm_stds, 1e4 - np.log(2), start=0)
    assert result.metadata["shots"] < 5000


@ROUTES
def test_the_plan_has_one_setting_and_foresees_a_random_start(route):
    estimator = ImaginaryTimeEstimator(options={"route": route})
    pub = (product_state("+" * 10), ring(10), 0.7, ring(10))
    (plan,) = estimator.plan([pub], precision=0.1)
    # A run's shots hang on when it first meets the best string.
    shots = np.median([run(pub, 0.1, route=route, seed=s).metadata["shots"] for s in range(3)])
    assert (plan.measurement_settings, plan.mid_circuit_measurements) == (1, 0)
    assert plan.best_shots < plan.typical_shots / 3 < shots < 3 * plan.typical_shots


@ROUTES
@pytest.mark.parametrize("hamiltonian", ["IZ", {"ZZ": -2, "IZ": 0.5, "ZI": 0.5}])
def test_a_rare_heavy_string_is_waited_for(route, hamiltonian):
    # One shot in 2,500 gives 11, which outweighs all others.
    circuit = QuantumCircuit(2)
    circuit.ry(0.04, 0)
    circuit.cx(0, 1)
    data = run((circuit, hamiltonian, 3.0, "IZ"), 0.05, route=route).data
    assert_within_errors(data.evs, data.stds, evolved(circuit, "IZ", 3.0, "IZ")[0], start=1)


@ROUTES
def test_a_basis_state_has_no_rare_strings_to_wait_for(route):
    result = run((product_state("0011"), ring(4), 20.0, ring(4)), 0.05, route=route)
    assert result.data.evs == 0
    assert result.metadata["shots"] <= 1024


@ROUTES
def test_too_few_shots_for_the_norm_give_no_value(route):
    with pytest.warns(ImaginaryTimeWarning, match="too few"):
        data = run(
            (product_state("+" * 30), ring(30), 2.0, ring(30)), samples=200, route=route
        ).data
    assert np.isnan(data.evs)
    assert data.stds == np.inf


@ROUTES
def test_a_saved_expansion_merges_with_a_run(route, tmp_path):
    pub, sampler = (product_state("+++"), QUBO, 1.0, pauli("ZZ", [1, 2], 3)), Recorder()
    estimator = ImaginaryTimeEstimator(options={"seed": 2, "route": route})
    estimator.expand(pub, samples=400).save(tmp_path / "expansion.json")
    expansion = Expansion.load(tmp_path / "expansion.json")
    rebuilt = expansion.reconstruct([sampler.run(job).result() for job in expansion.jobs])
    merged = merge_results([rebuilt, run(pub, samples=400, route=route)])
    assert merged.metadata["shots"] == 800
    assert merged.data.stds < rebuilt.data.stds
    assert_within_errors(merged.data.evs, merged.data.stds, evolved(*pub)[0], start=0)


def test_a_stored_result_of_version_2_merges_with_a_new_one():
    """The sample is never rewritten."""
    stored = json.loads((DATA / "result-diagonal-v2.json").read_text(), cls=RuntimeDecoder)
    assert stored.metadata["statistics"]["version"] == 2
    # The sample's own log_norm_stds are the norms' relative errors.
    expected = {**stored.data, "log_norm_stds": log_norm_errors(1, stored.data.log_norm_stds)}
    for name, values in merge_results([stored]).data.items():
        assert values == pytest.approx(expected[name])
    state, betas = product_state("+++"), [0.5, 1.0]
    data = merge_results([stored, run((state, QUBO, betas, QUBO), 0.05)]).data
    assert (data.stds < stored.data.stds).all()
    exact = [evolved(state, QUBO, beta, QUBO)[0] for beta in betas]
    assert_within_errors(data.evs, data.stds, exact, start=7)
    stored.metadata["statistics"]["version"] = 4
    with pytest.raises(ValueError, match="Upgrade"):
        merge_results([stored])
