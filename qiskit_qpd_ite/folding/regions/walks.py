"""How fast the series should fall, from the regions' shapes and H's couplings alone.

A walker starts on a column's terms, and for a random time of mean 1 hops along H's couplings at β
times their size. Its chance to visit more qubits than any region holds falls from order to order
much as the truncation error does, on any graph, and for orders that add little as for the others.
"""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Iterator
from itertools import permutations

import numpy as np
from scipy import sparse

from .clusters import Clusters, Region
from .lattice import Lattice

#: An entangled start has correlations before any evolution. They count as this further rate.
_ENTANGLED_RATE = 0.7
#: Below this a chance is round-off.
_LEAST_CHANCE = 1e-13


def escapes(
    lattice: Lattice, clusters: Clusters, betas: np.ndarray, *, entangled: bool
) -> np.ndarray:
    """That chance times the column's size, for each (order, β, column)."""
    couplings, ties = _couplings(lattice)
    sizes = lattice.sizes_on(lattice.observables)
    held = np.zeros((len(clusters.orders), len(betas), lattice.columns))
    by_size: dict[int, list[Region]] = defaultdict(list)
    for region in clusters.regions:
        by_size[len(region.qubits)].append(region)
    for size, regions in by_size.items():
        qubits = np.array([each.qubits for each in regions])
        weights = np.repeat([each.coefficients for each in regions], size, axis=0)
        shares, columns, places = zip(*_starts(lattice, regions), strict=True)
        starts = sparse.csr_array((shares, (columns, places)), shape=(lattice.columns, qubits.size))
        hops, tied = (_generator(each, qubits) for each in (couplings, ties))
        for place, beta in enumerate(betas):
            rates = np.eye(size) + beta * hops + entangled * _ENTANGLED_RATE * tied
            stays = np.linalg.solve(rates, np.ones((len(regions), size, 1))).reshape(-1, 1)
            held[:, place] += (starts @ (stays * weights)).T
    return np.asarray(np.maximum(sizes - held, _LEAST_CHANCE * sizes))


def _couplings(lattice: Lattice) -> tuple[sparse.csr_array, sparse.csr_array]:
    """The size of H's terms on two neighbours; and its share of the largest, or 1 for a gate."""
    squares: Counter[tuple[int, ...]] = Counter()
    for support, terms in lattice.hamiltonian.items():
        square = sum(term.coefficient**2 for term in terms)
        squares.update(dict.fromkeys(permutations(support, 2), square))
    pairs = [(qubit, other) for qubit, around in lattice.neighbours.items() for other in around]
    sizes = np.sqrt([squares[pair] for pair in pairs])
    shares = np.where(sizes > 0, sizes / (sizes.max(initial=0) or 1), 1)
    ends, width = tuple(np.array(pairs, int).reshape(-1, 2).T), max(lattice.neighbours, default=0)
    first, second = (sparse.csr_array((each, ends), (width + 1,) * 2) for each in (sizes, shares))
    return first, second


def _generator(rates: sparse.csr_array, qubits: np.ndarray) -> np.ndarray:
    """For each region, the rates of leaving each qubit, less those of hops within the region."""
    rows, columns = np.broadcast_arrays(qubits[:, :, None], qubits[:, None, :])
    within = rates[rows.ravel(), columns.ravel()].reshape(rows.shape)
    return np.asarray(rates.sum(axis=1)[qubits][..., None] * np.eye(qubits.shape[1]) - within)


def _starts(lattice: Lattice, regions: list[Region]) -> Iterator[tuple[float, int, int]]:
    """Each share of a column, that column, and its qubit's place among those of all regions."""
    for index, region in enumerate(regions):
        places = {q: place for place, q in enumerate(region.qubits, index * len(region.qubits))}
        for qubit, place in places.items():
            yield region.in_norm * lattice.shares[qubit][-1], lattice.columns - 1, place
        for support in region.seeds:
            for term in lattice.observables.get(support, ()):
                for qubit in support:
                    yield abs(term.coefficient) / len(support), term.column, places[qubit]
