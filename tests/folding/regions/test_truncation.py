"""The stated truncation error holds the true one, and its warning names a cure."""

import re

import numpy as np
import pytest
from qiskit import QuantumCircuit, transpile
from qiskit.quantum_info import SparsePauliOp

from qiskit_qpd_ite import ImaginaryTimeEstimator, ImaginaryTimeWarning
from qiskit_qpd_ite.folding.regions import distant
from qiskit_qpd_ite.folding.regions.truncation import find_limit
from qiskit_qpd_ite.planning.wording import sentence

from ...lattices import (
    REFERENCE,
    chain,
    dicke,
    exact_values,
    expanded,
    expansion_of,
    ghz,
    grid,
    heisenberg_on,
    ising_on,
    w_state,
)
from ...models import ising, pauli, product_state
from ...random_lattices import random_model


def limit_of(*steps, noise=0.0):
    """From the steps at each strength, of an observable and the norm alike, with two replicates."""
    steps = np.pad(np.transpose(steps), [(1, 0), (0, 0)])[..., None] + noise * np.array([0, 1, -1])
    sums = np.tile(steps.cumsum(axis=0)[:, :, None, None], (1, 1, 1, 2, 1))
    escapes = 0.5 ** np.arange(len(sums))[:, None, None] * [1e-9, 1]
    found = find_limit(sums, escapes, np.ones(1), np.zeros(2), entangled=False)
    return found.samples[0, 0, 0], found.errors[0, 0], found.ratios[0, 0]


def test_a_geometric_series_is_resummed_if_it_alternates():
    assert limit_of((-0.5) ** np.arange(6))[:2] == pytest.approx((2 / 3, 1 / 32))


def test_a_geometric_series_of_one_sign_states_its_rest():
    value, error, _ = limit_of(0.5 ** np.arange(6))
    assert value == pytest.approx(2 - 1 / 32)
    assert 2 - value < error < 4 * (2 - value)


def test_a_last_step_that_is_small_by_chance_does_not_hide_the_error():
    assert limit_of([1, 0.3, 0.2, 0.02, 0.01, 0])[1] > 0.004


def test_a_last_order_that_adds_nothing_to_the_energy_of_a_product_state():
    sums = np.cumsum([0, 1, 0.1, 0]).reshape(-1, 1, 1, 1, 1) * np.ones((2, 1))
    escapes = 0.5 ** np.arange(4)[:, None, None] * np.ones(2)
    found = find_limit(sums, escapes, np.ones(1), np.array([1, 0]), entangled=False)
    assert 0.01 < found.errors[0, 0] < found.errors[0, 1]


def test_shot_noise_is_not_taken_for_truncation():
    steps = np.array([1, 0.1, 0.01, 0.001, 0, 0]) + np.array([0, 0, 0, 0, 0.002, 0.002])
    assert limit_of(steps, noise=0.001)[1] < limit_of(steps)[1] / 10


def test_the_settled_strength_gives_the_value_and_the_other_a_doubt():
    value, error, _ = limit_of([1, 0.1, 0.1], [1, 0, 0])
    assert value == pytest.approx(1)
    assert 0.2 < error < 0.4


def test_the_value_is_continuous_where_resumming_sets_in():
    lasts = np.linspace(0.01, 0.08, 400)
    values = [limit_of([1, -0.5, 0.25, -0.125, 0.0625, -last])[0] for last in lasts]
    assert np.abs(np.diff(values)).max() < 1e-3


def test_resumming_gains_on_the_neel_chain():
    circuit, hamiltonian = chain("neel", 12)
    found, _ = expanded(circuit, hamiltonian, 0.3, [hamiltonian / 12], 6, build=expansion_of)
    expected = exact_values(circuit, hamiltonian, 0.3, [hamiltonian / 12])
    assert (abs(found.values - expected) < abs(found.orders[-1] - expected) / 5).all()


@pytest.mark.slow
def test_random_models_are_covered_without_huge_errors():
    ratios = []
    for seed in range(5000, 5020):
        circuit, hamiltonian, betas, observables, size = random_model(
            np.random.default_rng(seed), 9
        )
        found, _ = expanded(circuit, hamiltonian, betas, observables, size)
        true = abs(found.values - exact_values(circuit, hamiltonian, betas, observables))
        ratios += list(found.truncation_errors[true > 1e-10] / true[true > 1e-10])
    assert np.mean(np.array(ratios) >= 1) > 0.9
    # The median over all models is about 8, and that of 20 scatters by a factor of 1.5.
    assert np.median(ratios) < 20


@pytest.mark.parametrize(("name", "beta"), [("neel", 0.1), ("variational", 0.1), ("ising", 0.5)])
def test_the_reference_chains_meet_the_precision(name, beta):
    circuit, hamiltonian = chain(name)
    found, warning = expanded(circuit, hamiltonian, beta, [hamiltonian / 100], 6, 0.005)
    true = abs(found.values[0, 0] - REFERENCE[name]["energy"][str(beta)] / 100)
    # The reference is good to 0.002 in the total energy.
    assert true - 2e-5 < found.truncation_errors[0, 0] < 0.005
    assert not warning


@pytest.mark.parametrize(("name", "beta"), [("neel", 0.15), ("ising", 1)])
def test_the_size_that_a_warning_names_will_do(name, beta):
    circuit, hamiltonian = chain(name, 18)
    problem = circuit, hamiltonian, beta, [hamiltonian / 18]
    _, warning = expanded(*problem, 4, 0.008)
    size = int(re.search(r"stds. region_size=(\d+)", warning)[1])
    assert 4 < size <= 7
    assert not expanded(*problem, size, 0.008)[1]


HONEYCOMB = [(a, b) for a, b in grid(5, 6) if b - a == 1 or (a // 6 + a) % 2]


def test_a_series_that_diverges():
    problem = QuantumCircuit(30), heisenberg_on(HONEYCOMB, 30), [0.01, 3], [], 5
    expansion = expansion_of(*problem, mixed=True)
    found = expansion.evaluate(np.zeros(0))
    (finding,) = expansion.findings(found, 0.01, found.resolved)
    assert re.search("=3 on.*does not converge.*No region size", sentence(finding))


@pytest.mark.parametrize("size", [3, 5])
def test_small_regions_on_a_grid_do_not_rule_out_plaquettes(size):
    hamiltonian, circuit = ising_on(grid(2, 7), 14, 3), QuantumCircuit(14)
    circuit.h(range(14))
    for edge in grid(2, 7):
        circuit.rzz(-0.16, *edge)
    circuit.rx(-0.78, range(14))
    warning = expanded(circuit, hamiltonian, 0.3, [hamiltonian / 14], size, 0.001)[1]
    assert "region_size=6" in warning
    assert "No region size" not in warning


@pytest.mark.parametrize("routed", [False, True])
def test_a_graph_state_whose_gates_join_distant_qubits(routed):
    circuit = QuantumCircuit(13)
    circuit.h(range(13))
    for first, second in (sorted((q, (q + 5) % 13)) for q in range(13)):
        way = range(first, second - 1) if routed else []
        for qubit in way:
            circuit.swap(qubit, qubit + 1)
        circuit.cz(first + len(way), second)
        for qubit in reversed(way):
            circuit.swap(qubit, qubit + 1)
    circuit = transpile(circuit, basis_gates=["cz", "rz", "sx"], optimization_level=1)
    fields = [SparsePauliOp.from_sparse_list([(a, [q], 1) for q in range(13)], 13) for a in "XZ"]
    problem = circuit, ising(13, 0.3) / 2 - fields[1], 0.15, [fields[0] / 13]
    found, warning = expanded(*problem, 4)
    true = abs(found.values - exact_values(*problem))[0, 0]
    assert 2 * found.series_errors[0, 0] < true < found.truncation_errors[0, 0] < 4 * true
    assert "far apart" in warning


def lopsided_cat(size, angle):
    circuit = QuantumCircuit(size)
    circuit.ry(angle, 0)
    circuit.cx(range(size - 1), range(1, size))
    field = SparsePauliOp.from_sparse_list([("Z", [q], 1) for q in range(size)], size)
    return circuit, ising_on(grid(1, size), size, 0) + field, field / size


@pytest.mark.parametrize("angle", [0.1, 0.002])
def test_a_small_branch_that_the_evolution_amplifies(angle):
    circuit, hamiltonian, observable = lopsided_cat(60, angle)
    betas = np.array([1e-4, 0.01, 0.07])
    found, warning = expanded(circuit, hamiltonian, betas, [observable], 3)
    odds = np.tan(angle / 2) ** 2 * np.exp(4 * 60 * betas)
    true = abs(found.values[:, 0] - (1 - odds) / (1 + odds))
    assert (true < found.truncation_errors[:, 0]).all()
    assert found.truncation_errors[0, 0] < 0.01 < 1 < true[-1]
    assert "long-range correlations" in warning


def test_a_small_branch_shows_in_the_shots():
    circuit, hamiltonian, observable = lopsided_cat(40, 0.1)
    estimator = ImaginaryTimeEstimator(options={"region_size": 2, "seed": 1})
    with pytest.warns(ImaginaryTimeWarning, match="long-range correlations"):
        (result,) = estimator.run(
            [(circuit, hamiltonian, 0.08, observable)], precision=0.02
        ).result()
    assert result.data.evs > 0.9
    assert result.data.truncation_errors > 1.9


@pytest.mark.parametrize("turn", [0, 0.7, np.pi / 2])
@pytest.mark.parametrize("start", [ghz(13), w_state(13), dicke(13, 6)], ids=["GHZ", "W", "Dicke"])
def test_long_range_correlations(start, turn):
    circuit = start.copy()
    circuit.ry(turn, range(13))
    problem = circuit, ising(13, 0.6), 0.1, [ising(13) / 13, pauli("Z", [6], 13)]
    found, warning = expanded(*problem, 3)
    assert (abs(found.values - exact_values(*problem)) <= found.truncation_errors).all()
    assert "long-range correlations" in warning


def test_the_first_order_of_what_a_ghz_state_hides():
    """The steps are a thirtieth of the error: each brings one more of 39 correlated qubits."""
    field = SparsePauliOp.from_sparse_list([("Z", [q], -1) for q in range(40)], 40)
    found, _ = expanded(ghz(40), field, 0.001, [field / 40], 4)
    true = abs(found.values[0] - [-np.tanh(0.08), np.log(np.cosh(0.08))])
    assert found.series_errors[0, 0] < true[0] / 5
    assert (true < found.distant_errors[0]).all()
    assert (found.distant_errors[0] < 3 * true).all()


@pytest.mark.parametrize("pairs", [1 << 16, 1], ids=["all pairs", "a sample of them"])
def test_distant_errors_follow_the_first_order(pairs, monkeypatch):
    """Each Z has covariance 1 with the 19 others, which no region of one qubit holds."""
    monkeypatch.setattr(distant, "_PAIRS", pairs)
    field, beta = SparsePauliOp.from_sparse_list([("Z", [q], -1) for q in range(20)], 20), 1e-6
    found, _ = expanded(ghz(20), field, beta, [field / 20], 1)
    assert found.distant_errors[0, 0] == pytest.approx(1.7 * (2 * beta * 19), rel=1e-3)


RING = [(q, (q + 1) % 10) for q in range(10)]


@pytest.mark.parametrize(
    ("edges", "qubits", "cure"), [(RING, [0, 1], "=10"), (RING[:-1], [1, 7], "=7 should do")]
)
def test_paths_that_no_step_shows(edges, qubits, cure):
    problem = product_state("+" * 10), ising_on(edges, 10, 0), 0.4, [pauli("ZZ", qubits, 10)]
    found, warning = expanded(*problem, 5)
    true = abs(found.values - exact_values(*problem))
    assert found.series_errors.max() < 1e-10 < 0.01 < true[0, 0]
    assert (true <= found.truncation_errors + 1e-12).all()
    assert (found.truncation_errors <= 5 * true + 1e-12).all()
    assert cure in warning


def test_terms_that_touch_but_share_no_region():
    terms = [("ZXZ", [q, q + 1, q + 2], 1) for q in range(0, 7, 2)]
    hamiltonian = SparsePauliOp.from_sparse_list([*terms, ("XYX", [2, 3, 4], 1)], 9)
    problem = product_state("0+0+++0+0"), hamiltonian, 0.2, [pauli("ZXZ", [0, 1, 2], 9)]
    found, _ = expanded(*problem, 3, build=expansion_of)
    true = abs(found.values - exact_values(*problem))
    assert (true <= found.truncation_errors).all()
    assert true[0, 1] > 0.01


@pytest.mark.filterwarnings("error::RuntimeWarning")
def test_any_multiple_of_the_energy_has_that_multiple_of_its_error():
    circuit, hamiltonian = chain("neel", 10)
    scales = 1 / np.arange(1, 16)
    found, _ = expanded(circuit, hamiltonian, [0, 0.1], [hamiltonian * s for s in scales], 6)
    errors = found.truncation_errors[:, :-1] / scales
    assert errors[1, 0] > 0
    assert errors == pytest.approx(np.broadcast_to(errors[:, :1], errors.shape), abs=1e-9)
