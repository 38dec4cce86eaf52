"""What no pair of terms shows: a qubit that gates tie to several others at once.

In a graph state a qubit and its partners in the gates have a joint string of mean 1, while every
part of that string has mean 0. If no region holds this star, every step of the series is blind to
it. So it is judged from the wiring, for the qubits whose entanglement no pair accounts for.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from itertools import product

import numpy as np
from qiskit import QuantumCircuit

from .clusters import Clusters
from .lattice import Lattice, Support
from .partners import gate_partners
from .table import TableBuilder

#: A star acts at the order in β of its number of partners. Beyond this it is left to the others.
_MOST_PARTNERS = 8


@dataclass(frozen=True, eq=False)
class Stars:
    """Qubits that no region holds together with their partners.

    Attributes:
        qubits: For each star, its centre and then the partners.
        strings: For each (star and partner, pair of axes), the centre's string, the partner's
            and their product: keys, then rows.
    """

    qubits: list[Support]
    strings: np.ndarray

    def renumbered(self, row_of: Callable[[np.ndarray], np.ndarray]) -> Stars:
        return replace(self, strings=row_of(self.strings))

    def errors(self, means: np.ndarray, lattice: Lattice, betas: np.ndarray) -> np.ndarray:
        """For each (β, column): the evolution must supply a star's string, qubit by qubit."""
        errors, start = np.zeros((len(betas), lattice.columns)), 0
        own, other, joint = np.moveaxis(means[self.strings], -1, 0)
        shown = np.square(joint - own * other).sum(axis=1) / 3
        for star in self.qubits:
            end = start + len(star) - 1
            hidden = max(1 - np.square(own[start]).sum() / 3 - shown[start:end].sum(), 0)
            pulls = np.tanh(2 * np.outer(betas, [lattice.largest_term(q) for q in star]))
            weight, start = hidden ** (len(star) - 1), end
            for place, qubit in enumerate(star):
                rest = np.delete(pulls, place, axis=1).prod(axis=1)
                errors[:, :-1] += weight * np.outer(rest, lattice.shares[qubit][:-1])
            errors[:, -1] += weight * pulls.prod(axis=1)
        return errors

    def span(self, lattice: Lattice) -> float:
        """About the least region size that holds each star; infinite if H leaves one in parts."""
        return max((_span(star, lattice) for star in self.qubits), default=0)


def find_stars(
    lattice: Lattice, clusters: Clusters, circuit: QuantumCircuit, builder: TableBuilder | None
) -> Stars:
    """None with no builder."""
    partners = gate_partners(circuit) if builder else {}
    stars, keys = [], []
    for centre, around in sorted(partners.items()):
        star = (centre, *sorted(around & lattice.neighbours.keys()))
        counts = centre in lattice.neighbours and 2 <= len(star) - 1 <= _MOST_PARTNERS
        if builder and counts and not _held(star, lattice, clusters):
            stars.append(star)
            keys += [
                (
                    builder.key([centre], [a]),
                    builder.key([q], [b]),
                    builder.key([centre, q], [a, b]),
                )
                for q in star[1:]
                for a, b in product(range(3), repeat=2)
            ]
    return Stars(stars, np.array(keys, dtype=np.int64).reshape(-1, 9, 3))


def _held(star: Support, lattice: Lattice, clusters: Clusters) -> bool:
    evolved = tuple(qubit for qubit in star if qubit in lattice.evolved)
    return not evolved or bool(clusters.holding(evolved))


def _span(star: Support, lattice: Lattice) -> float:
    """The qubits on the shortest ways from the centre to its partners."""
    before, fresh = {star[0]: star[0]}, [star[0]]
    while not before.keys() >= set(star):
        found = {b: a for a in fresh for b in lattice.neighbours[a] if b not in before}
        if not found:
            return np.inf
        before, fresh = before | found, list(found)
    ways = set(star)
    while not ways >= (earlier := {before[qubit] for qubit in ways}):
        ways |= earlier
    return len(ways)
