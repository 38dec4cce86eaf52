"""The sums over regions, from exact means."""

from itertools import combinations, pairwise
from math import comb

import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit.quantum_info import SparsePauliOp

from qiskit_qpd_ite.folding.regions.cells import bond_weights
from qiskit_qpd_ite.planning.wording import worded

from ...lattices import (
    REFERENCE,
    chain,
    exact_values,
    expanded,
    expansion_of,
    grid,
    heisenberg_on,
    ising_on,
    vector_means,
)
from ...models import gibbs, heisenberg, ising, pauli, product_state, random_operator, random_state
from ...random_lattices import random_model


@pytest.mark.parametrize("size", [2, 5, 7])
def test_regions_as_large_as_the_system_are_exact(size, rng):
    circuit, betas = random_state(size, rng), [0, 0.1, 0.6]
    hamiltonian = heisenberg(size, 0.7) + pauli("Y", [0], size) + pauli("XZ", [0, size - 1], size)
    observables = [hamiltonian, random_operator(size, 4, rng)]
    found, warning = expanded(circuit, hamiltonian, betas, observables, size)
    expected = exact_values(circuit, hamiltonian, betas, observables)
    assert found.values == pytest.approx(expected, abs=1e-10)
    assert abs(expected[-1, 0] - expected[0, 0]) > 0.5
    assert found.truncation_errors.max() < 1e-10
    assert not warning


def by_definition(circuit, hamiltonian, beta, term, size):
    """The sum of c_R times the value in R, over every set of qubits that qualifies."""
    terms, width = hamiltonian.to_sparse_list(), circuit.num_qubits
    support = set(term.to_sparse_list()[0][1])

    def around(qubits):
        return {q for _, on, _ in terms if qubits & set(on) for q in on}

    total = 0
    for count in range(len(support), size + 1):
        for region in map(set, combinations(range(width), count)):
            reached = support
            for _ in range(size):
                reached = reached | around(reached) & region
            if reached == region:
                inside = [each for each in terms if set(each[1]) <= region]
                local = SparsePauliOp.from_sparse_list(inside, width)
                outside = len(around(region) - region)
                weight = sum((-1) ** j * comb(outside, j) for j in range(size - count + 1))
                total += weight * exact_values(circuit, local, beta, [term])[0, 0]
    return total


@pytest.mark.parametrize("observed", [("Y", [2]), ("XZ", [0, 5])])
def test_every_order_is_the_sum_that_defines_it(observed, rng):
    edges = [(0, 1), (1, 2), (2, 3), (3, 0), (3, 4), (4, 5), (5, 6)]
    terms = [(label, edge, rng.normal()) for edge in edges for label in ("XY", "ZZ")]
    terms += [("ZXY", [4, 5, 6], 0.8), ("X", [2], 0.5)]
    hamiltonian, circuit = SparsePauliOp.from_sparse_list(terms, 7), random_state(7, rng)
    term = pauli(*observed, 7)
    found, _ = expanded(circuit, hamiltonian, 0.3, [term], 4, build=expansion_of)
    expected = [by_definition(circuit, hamiltonian, 0.3, term, size) for size in (2, 3, 4)]
    assert found.orders[2:, 0, 0] == pytest.approx(expected, abs=1e-10)
    assert np.abs(np.diff(expected)).min() > 1e-6


def test_a_chain_takes_windows_less_their_overlaps():
    assert [bond_weights(qubits, 2, 6)[-1] for qubits in range(2, 7)] == [0, 0, 0, -1, 1]


@pytest.mark.parametrize(
    ("name", "beta", "errors"),
    [("ising", 1, [9e-3, 3e-3, 9e-4, 3e-4]), ("neel", 0.2, [0.25, -7e-2, 2.5e-2, -7e-3])],
)
def test_each_order_on_100_qubits(name, beta, errors):
    circuit, hamiltonian = chain(name)
    found, _ = expanded(circuit, hamiltonian, beta, [hamiltonian / 100], 6, build=expansion_of)
    energy, log_norm = (REFERENCE[name][key][str(beta)] for key in ("energy", "log_norm"))
    assert found.orders[3:, 0, 0] - energy / 100 == pytest.approx(errors, rel=0.1)
    assert (abs(found.values[0] - [energy / 100, log_norm]) < found.truncation_errors[0]).all()


def test_idle_qubits_and_parts_that_h_leaves_apart(rng):
    circuit = QuantumCircuit(12).compose(random_state(5, rng), [1, 3, 6, 8, 11])
    hamiltonian = heisenberg_on([(1, 3), (6, 8)], 12)
    observables = [pauli("ZX", [3, 6], 12), pauli("Y", [11], 12), pauli("Z", [0], 12)]
    found, _ = expanded(circuit, hamiltonian, 0.4, observables, 5)
    expected = exact_values(circuit, hamiltonian, [0, 0.4], observables)
    assert found.values[0] == pytest.approx(expected[1], abs=1e-10)
    assert np.abs(expected[1] - expected[0])[:2].min() > 1e-3


def test_the_maximally_mixed_start_needs_no_means():
    hamiltonian = ising(8)
    expansion = expansion_of(QuantumCircuit(8), hamiltonian, 0.2, [hamiltonian], 6, mixed=True)
    found = expansion.evaluate(np.zeros(len(expansion.table)))
    energy, log_partition = gibbs(hamiltonian, 0.4, hamiltonian)
    assert not expansion.needs_means
    assert found.values[0] == pytest.approx([energy, log_partition - 8 * np.log(2)], abs=1e-4)


def test_the_maximally_mixed_start_where_no_region_holds_two_terms():
    hamiltonian = ising(8)
    expansion = expansion_of(QuantumCircuit(8), hamiltonian, 0.1, [hamiltonian], 2, mixed=True)
    found = expansion.evaluate(np.zeros(0))
    true = abs(found.values[0, 0] - gibbs(hamiltonian, 0.2, hamiltonian)[0])
    assert 1e-6 < true < found.truncation_errors[0, 0]


def test_equal_regions_share_a_diagonalization_however_they_are_numbered(rng):
    order = rng.permutation(60).tolist()
    shuffled = ising_on(list(pairwise(order)), 60)
    assert expansion_of(QuantumCircuit(60), shuffled, 0.1, [shuffled], 6).num_shapes == 6


def test_the_table_grows_linearly():
    def strings(size):
        circuit, hamiltonian = chain("neel", size)
        return len(expansion_of(circuit, hamiltonian, 0.1, [hamiltonian], 4).table)

    assert strings(60) - strings(40) == strings(40) - strings(20)


def test_sensitivity_is_the_derivative(rng):
    circuit, hamiltonian, betas, observables, _ = random_model(rng, 8)
    expansion = expansion_of(circuit, hamiltonian, betas, observables, 4)
    means, change = vector_means(circuit, expansion.table), rng.normal(size=len(expansion.table))
    up, down = (expansion.evaluate(means + step * change).values for step in (1e-6, -1e-6))
    slopes = expansion.sensitivity(means) @ change
    assert slopes == pytest.approx((up - down).ravel() / 2e-6, rel=1e-4, abs=1e-6)


def test_a_norm_that_is_lost_in_round_off_gives_no_value():
    found, _ = expanded(product_state("0000"), heisenberg(4, 1.0), [0.1, 9], [ising(4)], 3)
    assert np.isfinite(found.values[0]).all()
    assert np.isnan(found.values[1]).all()
    assert np.isinf(found.stds[1]).all()


@pytest.mark.parametrize(
    ("edges", "width", "size", "observed", "message"),
    [
        (list(combinations(range(14), 2)), 14, 4, 1, "no small regions.*all others"),
        ([(0, q) for q in range(1, 20)], 20, 3, 1, "limit for region_size is 16 neighbours"),
        (grid(1, 20), 20, 13, 1, "limit of 12 qubits"),
        (grid(1, 20), 20, 4, 5, "observable has a term on 5 qubits"),
        (grid(1, 40), 40, 12, 1, "limit of 20,000,000 Pauli strings"),
    ],
)
def test_refusals_name_the_limit(edges, width, size, observed, message):
    observable = pauli("Z" * observed, range(observed), width)
    with pytest.raises(ValueError, match=message), worded():
        expansion_of(QuantumCircuit(width), heisenberg_on(edges, width), 0.1, [observable], size)


def test_too_many_regions(monkeypatch):
    monkeypatch.setattr("qiskit_qpd_ite.folding.regions.cells.MAX_REGIONS", 500)
    with pytest.raises(ValueError, match="limit of 500 regions"), worded():
        expansion_of(QuantumCircuit(36), ising_on(grid(6, 6), 36), 0.1, [], 5)


def test_large_regions_are_folded_by_blocks_to_the_same_values(monkeypatch, rng):
    problem = random_state(6, rng), heisenberg(6) + pauli("Y", [1], 6), [0.1, 0.3], [ising(6)], 4
    dense = expanded(*problem)[0].orders
    monkeypatch.setattr("qiskit_qpd_ite.folding.regions.local._DENSE_QUBITS", 2)
    assert expanded(*problem)[0].orders == pytest.approx(dense, abs=1e-10)
