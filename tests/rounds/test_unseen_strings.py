"""Bit strings that no shot has shown: waited for, ruled out, or warned of. And wide projectors."""

import json

import numpy as np
import pytest
from qiskit import QuantumCircuit, transpile
from qiskit.circuit import Parameter
from qiskit.circuit.library import PauliEvolutionGate, XXPlusYYGate
from qiskit.primitives import BackendEstimatorV2, StatevectorEstimator
from qiskit.quantum_info import SparseObservable, SparsePauliOp
from qiskit_aer import AerSimulator
from qiskit_aer.noise import NoiseModel, ReadoutError
from qiskit_ibm_runtime import RuntimeDecoder, RuntimeEncoder

from qiskit_qpd_ite import (
    ImaginaryTimeEstimator,
    ImaginaryTimeOptions,
    ImaginaryTimeWarning,
    merge_results,
    propagate,
)
from qiskit_qpd_ite.coercion import coerce_pubs
from qiskit_qpd_ite.models.diagonal import search
from qiskit_qpd_ite.models.diagonal.gates import read_gates
from qiskit_qpd_ite.models.diagonal.support import Support, spanning_strings
from qiskit_qpd_ite.models.diagonal.terms import DiagonalTerms

from ..bit_strings import (
    DrawingSampler,
    diagonal_of,
    qaoa,
    reweighted,
    ring,
    uniform,
    with_particles,
)
from ..models import assert_within_errors
from ..stand_ins import ReseededAer

ROUTES = pytest.mark.parametrize("route", [None, "shadow"])


def fields(strengths):
    terms = [("Z", [qubit], each) for qubit, each in enumerate(strengths)]
    return SparsePauliOp.from_sparse_list(terms, len(terms))


def run(pub, precision=None, primitive=None, **options):
    estimator = ImaginaryTimeEstimator(primitive, options={"seed": 1, **options})
    return estimator.run([pub], precision=precision).result()[0]


def exact(circuit, hamiltonian, beta, observable):
    values = observable if isinstance(observable, np.ndarray) else diagonal_of(observable)
    return reweighted(DrawingSampler.chances_of(circuit), diagonal_of(hamiltonian), beta, values)[0]


def rare_cat(size, angle):
    circuit = QuantumCircuit(size)
    circuit.ry(angle, 0)
    circuit.cx(0, range(1, size))
    return circuit


FERROMAGNET = ring(12, -0.5) + fields([0.2] + [0] * 11)
HARD = {
    "two domain walls from the best string": (uniform(11), ring(11, -0.5), 2, ring(11, -0.5), 0.1),
    "order": (uniform(12), FERROMAGNET, 0.6, (fields([1 / 12] * 12) ** 2).simplify(), 0.03),
    "rare hops": (
        with_particles([1, 0] * 3, [0.3]),
        fields([-0.1, 0.6] * 3),
        2,
        fields([-0.1, 0.6] * 3),
        0.05,
    ),
}


@pytest.mark.parametrize("name", HARD)
def test_intervals_cover_where_the_heavy_strings_are_rare(name):
    *pub, precision = HARD[name]
    chances, truth = DrawingSampler.chances_of(pub[0]), exact(*pub)
    runs = [run(tuple(pub), precision, DrawingSampler(chances, seed)).data for seed in range(12)]
    scores = np.array([abs(each.evs - truth) / each.stds for each in runs])
    assert scores.max() < 4
    # Four misses in twelve have a chance of 0.2%.
    assert (scores > 1.96).sum() < 4


@pytest.mark.parametrize("primitive", [None, BackendEstimatorV2(backend=ReseededAer(1))])
def test_a_rare_string_far_from_all_others_is_waited_for(primitive):
    # One shot in 2,500 gives all ones, which has a third of the weight.
    pub = (rare_cat(6, 0.04), fields([1] * 6), 0.3, fields([1] + [0] * 5))
    data = run(pub, 0.12, primitive).data
    assert_within_errors(data.evs, data.stds, exact(*pub), start=1)
    assert data.stds > 0.06


def test_randomized_circuits_allow_for_the_string_of_a_projector():
    # One shot in 4,000 would show it.
    pub = (rare_cat(8, 0.032), fields([1] * 8), 0.001, "1" * 8)
    data = run(pub, samples=500, trotter_steps=1).data
    assert abs(data.evs - exact(*pub[:3], np.arange(256) == 255)) < 2 * data.stds


def test_a_wide_problem_is_searched_by_annealing():
    data = run((rare_cat(30, 0.12), fields([0.2] * 30), 0.2, "I" * 29 + "Z"), 0.12).data
    odds = np.tan(0.06) ** 2 * np.exp(2 * 0.2 * 12)
    assert_within_errors(data.evs, data.stds, (1 - odds) / (1 + odds), start=1)


@ROUTES
def test_strings_that_cannot_be_ruled_out_are_warned_of(route, tmp_path):
    pub = (rare_cat(6, 1e-4), fields([1] * 6), [0.01, 2], fields([1] * 6))
    options = {"route": route, "max_shots": 50_000}
    with pytest.warns(ImaginaryTimeWarning, match="beta=2 on.*strings seen.*up to 12 lower"):
        result = run(pub, 0.05, checkpoint=tmp_path / "run.json", **options)
    assert result.data.evs == pytest.approx(6)
    assert not result.metadata["converged"]
    assert result.metadata["shots"] < 20_000
    with pytest.warns(ImaginaryTimeWarning, match="strings seen"):
        resumed = run(pub, 0.05, checkpoint=tmp_path / "run.json", **options)
    assert resumed.metadata["shots"] == result.metadata["shots"]
    with pytest.warns(ImaginaryTimeWarning, match="strings seen"):
        assert not merge_results([result]).metadata["converged"]


def hopping_starts():
    angle, starts = Parameter("angle"), [QuantumCircuit(4) for _ in range(3)]
    for each in starts[:2]:
        each.x([0, 2])
    for pair in ([0, 1], [2, 3], [1, 2]):
        starts[0].append(XXPlusYYGate(angle), pair)
        starts[1].append(PauliEvolutionGate(SparsePauliOp(["XX", "YY"]), angle / 4), pair)
    starts[2].initialize((np.bitwise_count(np.arange(16)) == 2) / np.sqrt(6))
    starts[2].rzz(angle, 0, 3)
    return starts


@ROUTES
@pytest.mark.parametrize("start", hopping_starts())
def test_other_particle_numbers_are_ruled_out_by_the_gates(start, route):
    hamiltonian = fields([5.1, 5, 4.8, 5.2])
    result = run((start, hamiltonian, 2, hamiltonian, [1.5]), 0.05, route=route)
    truth = exact(
        transpile(start.assign_parameters([1.5]), basis_gates=["u", "cx", "reset"]),
        hamiltonian,
        2,
        hamiltonian,
    )
    assert_within_errors(result.data.evs, result.data.stds, truth, start=20)
    assert result.metadata["shots"] < 3000


@pytest.mark.parametrize("spoil", ["rxx", "cx", "ry", "reset"])
def test_a_gate_that_changes_the_number_frees_its_group_alone(spoil):
    circuit = with_particles([1, 0, 1, 0], [0.4])
    circuit.rzz(0.3, 1, 2)
    getattr(circuit, spoil)(
        *{"rxx": (1e-3, 0, 1), "cx": (0, 1), "ry": (1e-3, 0), "reset": (0,)}[spoil]
    )
    assert read_gates(circuit, range(4))["groups"].tolist() == [-1, -1, 2, 2]
    assert read_gates(circuit, range(3))["groups"].tolist() == [-1, -1, -1]


def test_noise_that_breaks_the_number_is_not_ruled_out():
    noise = NoiseModel()
    noise.add_all_qubit_readout_error(ReadoutError([[0.98, 0.02], [0, 1]]))
    pub = (with_particles([1, 0, 1, 0], [0.8]), fields([1] * 4), 2, fields([1] * 4))
    data = run(pub, 0.05, AerSimulator(noise_model=noise)).data
    weights = np.array([0.98**2, 2 * 0.02 * 0.98, 0.02**2]) * np.exp([0, 8, 16])
    assert_within_errors(data.evs, data.stds, weights @ [0, -2, -4] / weights.sum(), start=0)


@pytest.mark.parametrize("gamma", [0, 0.4])
def test_a_wide_shallow_start_at_a_small_beta_stays_cheap(gamma):
    cost = ring(60)
    circuit = qaoa(cost, [gamma], 0.4) if gamma else uniform(60)
    result = run((circuit, cost, 0.06, cost / 60), 0.01)
    assert result.metadata["shots"] < 6000
    # Correlations are short, so a small ring has the same energy for each site.
    small = qaoa(ring(14), [gamma], 0.4) if gamma else uniform(14)
    truth, start = (exact(small, ring(14), beta, ring(14) / 14) for beta in (0.06, 0))
    assert_within_errors(result.data.evs, result.data.stds, truth, start=start)


@pytest.mark.parametrize("how", ["enumerated", "annealed"])
def test_the_search_finds_the_lowest_string_of_the_support(how, rng):
    circuit = QuantumCircuit(14).compose(with_particles([1, 0, 0, 1, 0, 1], [1.1] * 6), range(6))
    circuit.compose(rare_cat(4, np.pi / 2), range(6, 10), inplace=True)
    circuit.x(7)
    circuit.ry(1.0, range(10, 14))
    cost = ring(14) + fields(rng.normal(size=14))
    held = np.flatnonzero(DrawingSampler.chances_of(circuit) > 1e-20)
    energies, bits = diagonal_of(cost)[held], (held[:, None] >> np.arange(14) & 1).astype(bool)
    target = SparseObservable("Z" + format(held[energies.argmin()], "014b")[1:])
    (problem,) = coerce_pubs([(circuit, cost, 1, target)], None, 0.1, ImaginaryTimeOptions())
    terms = DiagonalTerms.of(problem, read_gates(circuit, range(14)))
    support = Support.of(spanning_strings(bits, terms.fine, terms.groups), terms.fine, terms.groups)
    every = (np.arange(2**14)[:, None] >> np.arange(14) & 1).astype(bool)
    assert np.flatnonzero(support.holds(every)).tolist() == held.tolist()
    levels = getattr(search, f"_{how}")(terms, support)
    assert levels.energies[0] == pytest.approx(energies.min())
    assert (-1) ** bits[energies.argmin(), 13] in (levels.least[0], levels.most[0])


@pytest.mark.parametrize("route", [None, "shadow", "auto"])
def test_the_chance_of_a_string_on_forty_qubits(route):
    circuit, best = QuantumCircuit(40), "1" * 39 + "0"
    circuit.ry(2.8, range(1, 40))
    asked = [SparseObservable(best), {best: 2, "Z" + best[1:]: 1, "I" * 40: 3}]
    results = [
        run((circuit, fields([0.5] * 40), 0.3, asked), 0.03, route=route, seed=s) for s in (1, 2)
    ]
    stored = json.loads(json.dumps(results[0], cls=RuntimeEncoder), cls=RuntimeDecoder)
    data = merge_results([stored, results[1]]).data
    odds = np.exp(-0.6) / np.tan(1.4) ** 2
    chance = (1 + odds) ** -39
    truth = [chance, 3 + chance * (1 + odds)]
    assert_within_errors(data.evs, data.stds, truth, start=[np.sin(1.4) ** 78, 0])


@pytest.mark.parametrize(
    ("hamiltonian", "primitive", "options"),
    [
        ("X" * 14, None, {}),
        (ring(14), StatevectorEstimator(), {}),
        (ring(14), None, {"region_size": 4}),
        (ring(14), None, {"route": "shadow", "trotter_steps": 1}),
    ],
)
def test_a_wide_projector_is_refused_where_no_strings_are_weighed(hamiltonian, primitive, options):
    with pytest.raises(ValueError, match="reweighting of bit strings"):
        run((uniform(14), hamiltonian, 0.01, "0" * 14), 0.1, primitive, **options)


@ROUTES
def test_the_error_of_a_difference_has_the_covariance(route):
    circuit, cost, betas = qaoa(ring(4), [0.3], 0.2), ring(4), np.array([0.1, 0.12])
    result = run((circuit, cost, betas, cost), samples=20_000, route=route)
    chances, energies = DrawingSampler.chances_of(circuit), diagonal_of(cost)
    weights = np.exp(-2 * np.outer(betas, energies))
    weights /= (weights @ chances)[:, None]
    pulls = weights * (energies - (weights * energies @ chances)[:, None])
    error = np.sqrt(np.diff(pulls, axis=0)[0] ** 2 @ chances / 20_000)
    assert error < result.data.stds.min() / 5
    # Sixty-four deviations give an error to 9%.
    assert propagate(result, lambda data: np.diff(data.evs)).stds == pytest.approx(error, rel=0.36)
