"""Regions that grow by cells: their weights, their edge fields, and the terms that they skip."""

from functools import partial
from itertools import combinations

import numpy as np
import pytest
import rustworkx as rx
from qiskit import QuantumCircuit
from qiskit.quantum_info import SparsePauliOp

from qiskit_qpd_ite.folding.regions.cells import Cells
from qiskit_qpd_ite.folding.regions.edge_fields import rounded_means
from qiskit_qpd_ite.folding.regions.lattice import Lattice

from ...lattices import (
    exact_values,
    expanded,
    expansion_of,
    grid,
    heisenberg_on,
    ising_on,
    neel_on,
    triangular,
    with_fields,
)
from ...models import pauli, product_state, random_state

HOLED = [edge for edge in grid(4, 4) if 5 not in edge]


def cells_of(edges, size):
    width = np.max(edges) + 1
    lattice = Lattice.of(ising_on(edges, width, 0), [], QuantumCircuit(width), prune=True)
    return Cells(lattice, size, loops=True)


def last_weights(edges, size):
    regions = cells_of(edges, size).regions(frozenset())
    return {qubits: weights[-1] for qubits, weights in regions if weights[-1]}


def test_a_grid_takes_windows_less_their_overlaps():
    weights = last_weights(grid(6, 6), 6)
    windows = [qubits for qubits in weights if len(qubits) == 6]
    assert len(windows) == 2 * 4 * 5
    assert (weights[14, 15, 20, 21], weights[14, 15, 16], weights[14, 15]) == (-3, -1, 2)


@pytest.mark.parametrize("size", [5, 6, 7])
@pytest.mark.parametrize("edges", [grid(3, 4), HOLED, triangular(3, 3)])
def test_every_connected_set_in_a_region_counts_once(edges, size):
    weights, graph = last_weights(edges, size), rx.PyGraph()
    graph.extend_from_edge_list(edges)
    parts = {part for each in weights for n in range(size) for part in combinations(each, n + 1)}
    for part in parts:
        if rx.is_connected(graph.subgraph(list(part))):
            assert sum(w for region, w in weights.items() if set(part) <= set(region)) == 1
    assert parts >= set(edges)


def test_the_general_weights_are_the_closed_form_for_bonds():
    cells = cells_of([(0, 1), (1, 2), (2, 3), (3, 4), (0, 4), (2, 5), (5, 6), (5, 7)], 6)
    closed = [cells.regions(frozenset(seed)) for seed in ([], [0, 6])]
    cells.are_bonds = False
    assert [cells.regions(frozenset(seed)) for seed in ([], [0, 6])] == closed


@pytest.mark.parametrize(
    ("edges", "sizes"), [(grid(5, 5), (4, 6, 8, 9)), (triangular(5, 5), (4, 5, 6, 7, 8, 9))]
)
def test_the_sizes_that_differ(edges, sizes):
    expansion = expansion_of(QuantumCircuit(25), ising_on(edges, 25), 0.1, [], 2, cells=True)
    assert tuple(size for size in expansion.sizes if 4 <= size <= 9) == sizes


def test_the_sum_is_that_of_regions_in_their_mean_fields(rng):
    edges, means = grid(2, 4), rng.uniform(-0.5, 0.5, (8, 3))
    terms = [(label, edge, rng.normal()) for edge in edges for label in ("XY", "ZZ")]
    circuit, term = random_state(8, rng), pauli("YX", [1, 5], 8)

    def value_in(region):
        kept = []
        for label, on, coefficient in terms:
            pairs = list(zip(label, on, strict=True))
            outer = np.prod([means[q, "XYZ".index(a)] for a, q in pairs if q not in region])
            if inner := [(a, q) for a, q in pairs if q in region]:
                letters, qubits = zip(*inner, strict=True)
                kept.append(("".join(letters), qubits, coefficient * outer))
        return exact_values(circuit, SparsePauliOp.from_sparse_list(kept, 8), 0.3, [term])[0, 0]

    hamiltonian = SparsePauliOp.from_sparse_list(terms, 8)

    def build(*problem):
        return expansion_of(*problem, cells=True).with_fields(means)

    found, _ = expanded(circuit, hamiltonian, 0.3, [term], 6, build=build)
    expected = value_in({0, 1, 2, 4, 5, 6}) + value_in({1, 2, 3, 5, 6, 7}) - value_in({1, 2, 5, 6})
    assert found.orders[-1, 0, 0] == pytest.approx(expected, abs=1e-10)
    assert abs(expected - value_in({1, 2, 5, 6})) > 1e-3


def test_fields_gain_on_a_grid():
    edges = grid(3, 4)
    circuit, hamiltonian = neel_on(edges, 12), heisenberg_on(edges, 12)
    observables = [hamiltonian / 12, pauli("Z", [5], 12), pauli("ZZ", [0, 6], 12)]
    problem = circuit, hamiltonian, 0.15, observables
    exact = exact_values(*problem)

    by_cells, with_both = (
        expanded(*problem, 6, build=build)[0]
        for build in (partial(expansion_of, cells=True), with_fields)
    )
    true = abs(with_both.values - exact)
    assert (true < abs(by_cells.values - exact) / 5)[0, [0, -1]].all()
    assert (true < with_both.truncation_errors).all()


def test_noisy_means_of_equal_qubits_round_alike(rng):
    true = np.tile([0.37, 0.0, -0.9], 100)
    rounded = rounded_means(true + 0.03 * rng.normal(size=300), 0.03).reshape(100, 3)
    assert len(np.unique(rounded, axis=0)) == 1
    assert rounded[0] == pytest.approx(true[:3], abs=0.14)
    assert rounded[0, 1] == 0


@pytest.mark.parametrize(
    "strength",
    [lambda r: 1 / r**6, lambda r: 1 / r**3, lambda r: 1 if r == 1 else 1e-14],
    ids=["van der Waals", "dipolar", "round-off"],
)
def test_weak_tails_are_fields_and_count_in_the_error(strength):
    terms = [("ZZ", [i, j], 0.5 * strength(j - i)) for i, j in combinations(range(13), 2)]
    terms += [(axis, [q], -0.5) for q in range(13) for axis in "XZ"]
    hamiltonian = SparsePauliOp.from_sparse_list(terms, 13)
    problem = product_state("+0" * 6 + "+"), hamiltonian, 0.2, [hamiltonian / 13]
    found, _ = expanded(*problem, 5)
    true = abs(found.values - exact_values(*problem))
    assert (true < found.truncation_errors).all()
    assert found.truncation_errors[0, 0] < 0.02
