"""Which regions the expansion sums over, and with what coefficients."""

from __future__ import annotations

from collections import defaultdict
from dataclasses import dataclass, field
from functools import cache, cached_property
from itertools import permutations

import numpy as np

from .cells import Cells, Qubits
from .lattice import Lattice, Support
from .limits import MAX_REGIONS, check_amount


@dataclass(eq=False)
class Region:
    """A set of qubits that is evolved by the terms of H within it.

    Attributes:
        coefficients: Its weight in the sum at each order.
        seeds: The supports of the observables' terms that it counts for.
        in_norm: Whether it counts for the logarithm of the norm.
    """

    qubits: Support
    coefficients: tuple[int, ...]
    seeds: list[Support] = field(default_factory=list)
    in_norm: bool = False


@dataclass(frozen=True, eq=False)
class Clusters:
    """All regions of a lattice.

    Attributes:
        orders: The sizes that are summed up to, from 0 to the region size.
        reach: For the support of each term, those of H's terms that share a region with it.
        bare: For an observable's support, the share of it that no region takes at each order.
    """

    regions: list[Region]
    orders: tuple[int, ...]
    reach: dict[Support, set[Support]]
    bare: dict[Support, np.ndarray]

    def holding(self, qubits: Support) -> list[Region]:
        """The regions of the norm that hold all of some qubits."""
        wanted = set(qubits)
        return [each for each in self._at.get(qubits[0], ()) if wanted.issubset(each.qubits)]

    def left_out(self, qubits: Support) -> np.ndarray:
        """At each order, 1 less the weights of those regions."""
        return np.asarray(
            1
            - sum(
                (np.array(each.coefficients) for each in self.holding(qubits)),
                np.zeros(len(self.orders)),
            )
        )

    @cached_property
    def _at(self) -> dict[int, list[Region]]:
        found: dict[int, list[Region]] = {}
        for region in self.regions:
            for qubit in region.qubits if region.in_norm else ():
                found.setdefault(qubit, []).append(region)
        return found


def find_clusters(lattice: Lattice, cells: Cells) -> Clusters:
    """The regions that the cells make, for the norm and for each term."""
    growth, couplings = _Growth(lattice, cells), cache(lattice.couplings_in)
    for qubit in sorted(lattice.evolved):
        for region in growth.regions_from((qubit,)):
            region.in_norm = True
    reach, bare = {}, {}
    for support in {**lattice.observables, **lattice.hamiltonian}:
        regions = growth.regions_from(support)
        largest = (each for each in regions if each.coefficients[-1] == 1)
        reach[support] = {term for each in largest for term in couplings(each.qubits)}
        if support in lattice.observables:
            for region in regions:
                region.seeds.append(support)
            if not any(each.coefficients[0] for each in regions):
                bare[support] = np.array(cells.orders) < len(support)
    used = [region for region in growth.regions.values() if region.seeds or region.in_norm]
    clusters = Clusters(used, cells.orders, reach, bare)
    for support in lattice.weak_observables:
        for region in clusters.holding(support):
            region.seeds.append(support)
        bare[support] = clusters.left_out(support)
    return clusters


class _Growth:
    """Lists each region once. Terms share the norm's regions, unless their qubits are apart."""

    def __init__(self, lattice: Lattice, cells: Cells) -> None:
        self._lattice, self._cells = lattice, cells
        self.regions: dict[tuple[Support, tuple[int, ...]], Region] = {}

    def regions_from(self, seed: Support) -> list[Region]:
        """Those that hold some qubits. If one region holds all that matters, it stands alone."""
        neighbours, qubits, found = self._lattice.neighbours, Qubits(seed), []
        if (whole := self._closure(qubits)) is not None:
            found = [(tuple(sorted(whole)), (1,) * len(self._cells.orders))]
        elif all(a in neighbours[b] for a, b in permutations(seed, 2)):
            found = [each for each in self._shared.get(seed[0], ()) if qubits.issubset(each[0])]
        found = found or self._cells.regions(qubits)
        for key in found:
            if key not in self.regions:
                self.regions[key] = Region(*key)
        check_amount(len(self.regions), MAX_REGIONS, "regions", self._cells.size)
        return [self.regions[key] for key in found]

    @cached_property
    def _shared(self) -> dict[int, list[tuple[Support, tuple[int, ...]]]]:
        found = defaultdict(list)
        for region in self._cells.regions(Qubits()):
            for qubit in region[0]:
                found[qubit].append(region)
        return found

    def _closure(self, found: Qubits) -> Qubits | None:
        evolved, size = self._lattice.evolved, self._cells.size
        if len(evolved) <= size and len(evolved | found) <= size:
            return evolved | found
        while len(found) <= size:
            if not (outside := self._lattice.outside(found)):
                return found
            found |= outside
        return None
