"""Random problems for regions: graphs, Hamiltonians, starts and β of many kinds."""

import numpy as np
from qiskit import QuantumCircuit
from qiskit.quantum_info import SparsePauliOp

from .lattices import dicke, ghz, grid, triangular, w_state
from .models import product_state


def random_model(rng, most_qubits=14):
    """A start, an H, three β, three observables and a region size."""
    size = int(rng.integers(8, most_qubits + 1))
    if rng.random() < 0.12:
        size -= size % 2
        hamiltonian, edges = _hubbard(rng, size // 2)
        region_size = int(rng.integers(4, 7))
    else:
        edges = _graph(rng, size)
        hamiltonian, region_size = _spins(rng, edges, size), int(rng.integers(3, 7))
    axis = str(rng.choice(list("XYZ")))
    local = SparsePauliOp.from_sparse_list([(axis, [rng.integers(size)], 1)], size)
    pair = SparsePauliOp.from_sparse_list([(axis * 2, rng.choice(size, 2, replace=False), 1)], size)
    strength = np.abs(hamiltonian.coeffs).sum() / size
    betas = np.sort(np.exp(rng.uniform(np.log(0.05), np.log(1.2), 3))) / strength
    observables = [hamiltonian / size, local, pair]
    return _start(rng, edges, size), hamiltonian, betas, observables, region_size


def _graph(rng, size):
    line = grid(1, size)
    tree = [(int(rng.integers(max(q - 3, 0), q)), q) for q in range(1, size)]
    chords = [tuple(sorted(rng.choice(size, 2, replace=False).tolist())) for _ in range(2)]
    hole = int(rng.choice([4, 5]))
    holed = [tuple(q - (q > hole) for q in edge) for edge in grid(5, 3) if hole not in edge]
    graphs = [line, line, [*line, (0, size - 1)], tree, sorted({*tree, *chords}), grid(7, 2)]
    graphs += [grid(5, 3), grid(4, 4), holed, triangular(5, 3), triangular(7, 2)]
    return [edge for edge in graphs[rng.integers(len(graphs))] if max(edge) < size]


def _spins(rng, edges, size):
    uneven = rng.choice([0, 0.3, 1.0])
    fields = [[q] for q in range(size)]
    triples = [[q, q + 1, q + 2] for q in range(size - 2)]
    a, b = rng.uniform(-1.5, 1.5, 2)
    letters = ["".join(rng.choice(list("XYZ"), count)) for count in (2, 2, 1, 3)]
    families = 2 * [
        [("ZZ", edges, -1), ("X", fields, 2 * a)],
        [("ZZ", edges, 1), ("X", fields, a), ("Z", fields, b / 2)],
        [("XX", edges, 1), ("YY", edges, 1), ("ZZ", edges, 1)],
        [("XX", edges, 1), ("YY", edges, 1), ("ZZ", edges, a), ("Z", fields, b / 2)],
        [(letters[0], edges, 1), (letters[1], edges, a), (letters[2], fields, b)],
    ]
    families += [
        [(letters[3], triples, 1), ("ZZ", grid(1, size), a / 2), ("X", fields, b)],
        [("ZXZ", triples, -1), (letters[2], fields, a)],
    ]
    terms = [
        (label, place, strength * (1 + uneven * rng.normal()))
        for label, places, strength in families[rng.integers(len(families))]
        for place in places
    ]
    return SparsePauliOp.from_sparse_list(terms, size).simplify()


def _hubbard(rng, sites):
    """A chain or a ladder after Jordan and Wigner, one spin after the other, and its bonds."""
    hops = [edge for edge in grid(sites, int(rng.integers(1, 3))) if max(edge) < sites]
    hops += [(i + sites, j + sites) for i, j in hops]
    doubles, repulsion = [(q, q + sites) for q in range(sites)], rng.uniform(1, 8)
    terms = [(a + "Z" * (j - i - 1) + a, range(i, j + 1), -0.5) for i, j in hops for a in "XY"]
    terms += [("ZZ", pair, repulsion / 4) for pair in doubles]
    return SparsePauliOp.from_sparse_list(terms, 2 * sites), hops + doubles


def _start(rng, edges, size):
    kind = rng.integers(8)
    if kind < 2:
        return product_state(str(rng.choice(["01", "+", "0", "+-", "0+"]) * size)[:size])
    if kind == 7:
        start = [ghz(size), w_state(size), dicke(size, size // 2)][rng.integers(3)]
        start.u(*rng.choice([0, 1]) * rng.uniform(0, np.pi, 3), range(size))
        return start
    start = QuantumCircuit(size)
    for layer in range(kind - 1):
        for edge in edges if layer else ():
            (start.rzz, start.rxx)[layer % 2](rng.uniform(0, 1.2), *edge)
        for qubit in range(size):
            start.u(*rng.uniform(0, np.pi, 3) / (1 + 2 * layer), qubit)
    return start
