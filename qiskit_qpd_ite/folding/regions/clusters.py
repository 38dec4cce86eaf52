"""Which regions the expansion sums over, and with what coefficients."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cache, cached_property
from itertools import permutations
from math import comb

import numpy as np

from .cells import Cells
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
        by_qubits: Whether each order adds one qubit, in every possible way.
        reach: For the support of each term, those of H's terms that share a region with it.
        unfinished: The supports of the observables' terms that no single region gets exactly.
        bare: For an observable's support, the share of it that no region takes at each order.
    """

    regions: list[Region]
    orders: tuple[int, ...]
    by_qubits: bool
    reach: dict[Support, set[Support]]
    unfinished: list[Support]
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


@cache
def coefficients(qubits: int, outside: int, size: int) -> tuple[int, ...]:
    """Σ (-1)^j C(m, j) over j ≤ order - |R|, for a region with m outside neighbours, by order."""
    return tuple(
        sum((-1) ** j * comb(outside, j) for j in range(order - qubits + 1))
        for order in range(size + 1)
    )


def find_clusters(lattice: Lattice, size: int, *, by_cells: bool) -> Clusters:
    """The regions of up to ``size`` qubits, grown by cells or else one neighbour at a time."""
    cells = Cells(lattice, size) if by_cells else None
    plain = cells is None or cells.are_bonds
    growth = _Growth(lattice, size) if plain else _CellGrowth(lattice, size, cells)
    for qubit in sorted(lattice.evolved):
        for region in growth.regions_from((qubit,)):
            region.in_norm = True
    reach, unfinished, bare = {}, [], {}
    for support in {**lattice.observables, **lattice.hamiltonian}:
        regions = list(growth.regions_from(support))
        largest = (each for each in regions if each.coefficients[-1] == 1)
        reach[support] = {term for each in largest for term in growth.couplings(each.qubits)}
        if support in lattice.observables:
            for region in regions:
                region.seeds.append(support)
            if not any(each.coefficients[0] for each in regions):
                unfinished.append(support)
                bare[support] = np.array(growth.orders) < len(support)
    used = [region for region in growth.regions.values() if region.seeds or region.in_norm]
    clusters = Clusters(used, growth.orders, plain, reach, unfinished, bare)
    for support in lattice.weak_observables:
        for region in clusters.holding(support):
            region.seeds.append(support)
        bare[support] = clusters.left_out(support)
    return clusters


class _Growth:
    """Grows regions, and remembers what each one grows into, since many terms share it."""

    def __init__(self, lattice: Lattice, size: int) -> None:
        self.lattice, self.size = lattice, size
        self.orders = tuple(range(size + 1))
        self.regions: dict[tuple[Support, object], Region] = {}
        self.couplings = cache(lattice.couplings_in)
        self._larger: dict[Support, list[Support]] = {}

    def regions_from(self, seed: Support) -> Iterator[Region]:
        """By ascending size. If one region holds all that matters, it stands alone."""
        if (whole := self._closure(seed)) is not None:
            alone = Region(whole, (1,) * len(self.orders))
            return iter([self.regions.setdefault((whole, True), alone)])
        return self._unclosed(seed)

    def _unclosed(self, seed: Support) -> Iterator[Region]:
        level = {seed: None}
        while True:
            yield from map(self._region, level)
            if len(next(iter(level))) == self.size:
                return
            level = dict.fromkeys(each for qubits in level for each in self._grown(qubits))
            check_amount(len(level), MAX_REGIONS, "regions", self.size)

    def _closure(self, seed: Support) -> Support | None:
        evolved = self.lattice.evolved
        if len(evolved) <= self.size and len(found := evolved.union(seed)) <= self.size:
            return tuple(sorted(found))
        found = frozenset(seed)
        while len(found) <= self.size:
            if not (outside := self._outside(tuple(found))):
                return tuple(sorted(found))
            found |= outside
        return None

    def _region(self, qubits: Support) -> Region:
        if (region := self.regions.get((qubits, False))) is None:
            weights = coefficients(len(qubits), len(self._outside(qubits)), self.size)
            region = self.regions[qubits, False] = Region(qubits, weights)
            check_amount(len(self.regions), MAX_REGIONS, "regions", self.size)
        return region

    def _outside(self, qubits: Support) -> set[int]:
        return set().union(*map(self.lattice.neighbours.__getitem__, qubits)).difference(qubits)

    def _grown(self, qubits: Support) -> list[Support]:
        if qubits not in self._larger:
            added = sorted(self._outside(qubits))
            self._larger[qubits] = [tuple(sorted((*qubits, each))) for each in added]
        return self._larger[qubits]


class _CellGrowth(_Growth):
    """The same, by cells. Terms share one set of regions, unless their qubits are apart."""

    def __init__(self, lattice: Lattice, size: int, cells: Cells) -> None:
        super().__init__(lattice, size)
        self.orders, self._cells = (0, *range(size, 0, -cells.stride)[::-1]), cells
        self._shared: dict[int, list[Region]] = {}
        for region in self._weighted(frozenset()):
            for qubit in region.qubits:
                self._shared.setdefault(qubit, []).append(region)

    def _unclosed(self, seed: Support) -> Iterator[Region]:
        neighbours, qubits = self.lattice.neighbours, frozenset(seed)
        if all(a in neighbours[b] for a, b in permutations(seed, 2)):
            shared = [r for r in self._shared.get(seed[0], ()) if qubits.issubset(r.qubits)]
            if shared:
                return iter(shared)
        return self._weighted(qubits)

    def _weighted(self, seed: frozenset[int]) -> Iterator[Region]:
        for qubits, weights in self._cells.weights(self.orders, seed).items():
            key = tuple(sorted(qubits)), tuple(weights)
            yield self.regions.setdefault(key, Region(*key))
        check_amount(len(self.regions), MAX_REGIONS, "regions", self.size)
