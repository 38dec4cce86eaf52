"""What the steps cannot show: loops of H, and ways between an observable's qubits, past a region.

Where H's terms commute, every step is zero until a region holds such a path whole. So its size is
judged from H alone, as the product of the correlations that the evolution builds along it.
"""

from __future__ import annotations

from functools import cache
from itertools import combinations, pairwise

import numpy as np
import rustworkx as rx

from .clusters import Clusters
from .lattice import Lattice, Support, Term

#: Only the shortest path is counted, and there are often two, as around both cells of an edge.
_PATHS = 2.0


def unseen_paths(
    lattice: Lattice, size: int, betas: np.ndarray, reach: dict[Support, set[Support]]
) -> np.ndarray:
    """For each (β, column), about what the shortest paths that fit in no region would add.

    Args:
        reach: For any supports, the terms of H that share a region with them. Regions of cells
            do not hold every path that is short enough.
    """
    links = _Links(lattice, size, betas, reach)
    errors = np.zeros((len(betas), lattice.columns))
    for support, terms in lattice.observables.items():
        weight = sum(links.unseen(pair, support)[0] for pair in combinations(support, 2))
        for term in terms:
            errors[:, term.column] += abs(term.coefficient) * weight
    for pair, (_, strength) in links.strongest.items():
        weight, steps = links.unseen(pair, pair)
        errors[:, -1] += strength * weight / (steps + 1)
    return _PATHS * errors


def unheld_weak_terms(lattice: Lattice, clusters: Clusters, betas: np.ndarray) -> np.ndarray:
    """For each (β, column), a first-order bound on the weak terms that no region holds.

    H's are there only as mean fields, and the observables' have their means before the evolution.
    """
    rates, nothing = np.zeros(lattice.columns), np.zeros(lattice.columns)
    for support, terms in (*lattice.weak.items(), *lattice.weak_observables.items()):
        if not (share := abs(clusters.left_out(support)[-1])):
            continue
        around = np.sum([lattice.shares.get(qubit, nothing) for qubit in support], axis=0)
        for term in terms:
            size = share * abs(term.coefficient)
            if term.column < lattice.columns - 1:
                rates[term.column] += size * around[-1]
            else:
                rates += size * np.append(around[:-1], 1)
    return np.outer(2 * betas, rates)


class _Links:
    """H as a graph on the qubits.

    Attributes:
        strongest: For two qubits that a term joins, its support and its correlation at each β.
    """

    def __init__(
        self, lattice: Lattice, size: int, betas: np.ndarray, reach: dict[Support, set[Support]]
    ) -> None:
        self._size, self._reach, self._none = size, reach, (np.zeros(len(betas)), 0)
        self.strongest: dict[Support, tuple[Support, np.ndarray]] = {}
        for support, terms in lattice.hamiltonian.items():
            if len(support) > 1:
                term = max(terms, key=lambda each: abs(each.coefficient))
                strength = _correlation(lattice, support, term, betas)
                for pair in combinations(support, 2):
                    if pair not in self.strongest or strength[-1] > self.strongest[pair][1][-1]:
                        self.strongest[pair] = support, strength
        self._graph: rx.PyGraph[int, None] = rx.PyGraph(multigraph=False)
        self._graph.add_nodes_from(range(max(lattice.neighbours, default=0) + 1))
        self._graph.add_edges_from_no_data([(a, b) for a, b in self.strongest])
        self._bridges = {tuple(sorted(edge)) for edge in rx.bridges(self._graph)}
        self.unseen = cache(self._unseen)

    def _unseen(self, ends: Support, support: Support) -> tuple[np.ndarray, int]:
        """The weight and the steps of a path between two qubits that no region of theirs holds."""
        path = [ends] if ends in self.strongest else self._shortest(ends)
        if self._fits(path, support):
            looped = [pair for pair in path if pair not in self._bridges]
            if not looped:
                return self._none
            self._graph.remove_edge(*looped[0])
            path = self._shortest(ends)
            self._graph.add_edge(looped[0][0], looped[0][1], None)
        if self._fits(path, support):
            return self._none
        return np.prod(list(dict(map(self.strongest.__getitem__, path)).values()), 0), len(path)

    def _shortest(self, ends: Support) -> list[Support]:
        found = rx.dijkstra_shortest_paths(self._graph, ends[0], ends[1])
        return [tuple(sorted(pair)) for way in found.values() for pair in pairwise(way)]

    def _fits(self, path: list[Support], support: Support) -> bool:
        terms = {self.strongest[pair][0] for pair in path}
        near = terms <= self._reach.get(support, terms)
        return near and len(set(support).union(*terms)) <= self._size


def _correlation(lattice: Lattice, support: Support, term: Term, betas: np.ndarray) -> np.ndarray:
    """The term's thermal mean at 2β beside those that anticommute with it, as if they all did."""
    letters, squares = dict(zip(support, term.axes, strict=True)), term.coefficient**2
    for other in lattice.couplings_at(support):
        for each in lattice.hamiltonian[other]:
            clashes = (
                letters.get(q, axis) != axis for q, axis in zip(other, each.axes, strict=True)
            )
            squares += sum(clashes) % 2 * each.coefficient**2
    energy = np.sqrt(squares) or 1.0
    return np.asarray(abs(term.coefficient) / energy * np.tanh(2 * betas * energy))
