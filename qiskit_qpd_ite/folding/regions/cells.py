"""Regions that grow by whole cells, such as plaquettes, and their inclusion-exclusion weights.

A cell is a chordless loop of three or four qubits in H's graph, or the qubits of a term that lies
in no such loop. Growing qubit by qubit would add thin strips, which do harm on a grid.
"""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator
from functools import cache, cached_property
from itertools import combinations, pairwise
from math import comb
from statistics import median_low

from .lattice import Lattice, Support
from .limits import MAX_REGIONS, check_amount

Qubits = frozenset[int]

#: Smaller regions grow by bonds on any graph. They could not hold two plaquettes, and so would
#: miss even three qubits in a row.
LEAST_SIZE_FOR_LOOPS = 6


class Cells:
    """The cells of a lattice that fit in a region of some size.

    Args:
        loops: False makes every bond a cell, as it is anyway on a chain or a honeycomb.
    """

    def __init__(self, lattice: Lattice, size: int, *, loops: bool) -> None:
        self._lattice, self.size, neighbours = lattice, size, lattice.neighbours
        self._terms = [Qubits(support) for support in lattice.hamiltonian]
        found = {Qubits((q, other)) for q in lattice.evolved for other in neighbours[q]}
        if loops and size >= LEAST_SIZE_FOR_LOOPS:
            found.update(self._terms, _loops(lattice))
        at: dict[int, list[Qubits]] = {qubit: [] for qubit in neighbours}
        self._cells: list[Qubits] = []
        for cell in sorted(found, key=lambda each: (-len(each), sorted(each))):
            if len(cell) > 1 and not any(cell <= other for other in at[min(cell)]):
                self._cells.append(cell)
                for qubit in cell:
                    at[qubit].append(cell)
        for qubit in neighbours.keys() - lattice.evolved:
            at[qubit] = [Qubits((qubit, other)) for other in neighbours[qubit]]
        self._fans = {qubit: _fans(cells) for qubit, cells in at.items()}
        self.are_bonds = all(len(cell) == 2 for cell in self._cells)

    @cached_property
    def stride(self) -> int:
        """How many qubits it usually takes to add a cell to another: 2 for plaquettes."""
        gains = [min(map(len, self._grown(c)), default=len(c) + 1) - len(c) for c in self._cells]
        return median_low(gains or [1])

    @cached_property
    def orders(self) -> tuple[int, ...]:
        """The sizes that the sum is taken up to, from 0 to the region size."""
        return 0, *range(self.size, 0, -self.stride)[::-1]

    def compact_sizes(self) -> list[int]:
        """The sizes that a compact region passes through, in the thick of the lattice."""
        neighbours, outside = self._lattice.neighbours, self._lattice.outside
        union = max(self._cells, key=lambda cell: sum(len(neighbours[qubit]) for qubit in cell))
        sizes = list(range(1, len(union)))
        while 0 < len(union) <= self.size:
            sizes.append(len(union))
            larger = self._grown(union)
            union = min(
                larger, key=lambda u: (len(u), len(outside(u)), sorted(u)), default=Qubits()
            )
        return sizes

    def regions(self, seed: Qubits) -> list[tuple[Support, tuple[int, ...]]]:
        """Each region, and its weight in the sum over the unions of cells up to each order.

        The weights of the regions that hold a connected set of qubits add up to 1 if any union
        holds it.

        Args:
            seed: Qubits that all regions hold and grow from. With none, they cover the lattice.
        """
        unions = [union for union in self._unions(seed) if len(union) <= self.size]
        if self.are_bonds:
            outside = self._lattice.outside
            weights = {u: bond_weights(len(u), len(outside(u)), self.size) for u in unions}
        else:
            weights = self._weights(unions, seed)
        listed = sorted(weights, key=lambda region: (len(region), self._growth(region, seed)))
        return [(tuple(sorted(region)), weights[region]) for region in listed]

    def _weights(self, unions: list[Qubits], seed: Qubits) -> dict[Qubits, tuple[int, ...]]:
        """A further union counts once, less its overlap with every region so far."""
        unions = sorted(unions, key=lambda union: (-len(union), sorted(union)))
        weights: Counter[Qubits] = Counter()
        holding: dict[int, set[Qubits]] = defaultdict(set)
        by_order = [weights.copy()]
        for below, order in pairwise(self.orders):
            for union in (each for each in unions if below < len(each) <= order):
                if any(union <= region for region in holding[min(union)]):
                    continue
                overlaps: Counter[Qubits] = Counter({union: -1})
                for region in set().union(*map(holding.__getitem__, union)):
                    overlaps[region & union] += weights[region]
                for overlap, weight in overlaps.items():
                    for part in self._parts(overlap, seed) if weight else ():
                        weights[part] -= weight
                        for qubit in part:
                            (holding[qubit].add if weights[part] else holding[qubit].discard)(part)
            by_order.append(weights.copy())
        found = {region: tuple(each[region] for each in by_order) for region in weights}
        return {region: each for region, each in found.items() if any(each)}

    def _growth(self, region: Qubits, seed: Qubits) -> list[int]:
        """Its qubits, each the least that is next to those before. Checkpoints need this order."""
        qubits = [*seed] or [min(region)]
        while rest := region & self._lattice.outside(set(qubits)):
            qubits.append(min(rest))
        return qubits

    def _unions(self, seed: Qubits) -> set[Qubits]:
        """Those of cells, and for the first orders single qubits and terms."""
        if seed:
            fresh, small = {seed}, {seed | term for term in self._terms if term & seed}
        else:
            singles = (Qubits((qubit,)) for qubit in self._lattice.evolved)
            fresh, small = set(self._cells), {*self._terms, *singles}
        found: set[Qubits] = set()
        while fresh:
            found |= fresh
            check_amount(len(found), MAX_REGIONS, "regions", self.size)
            growing = (union for union in fresh if len(union) < self.size)
            fresh = {u for each in growing for u in self._grown(each) if len(u) <= self.size}
            fresh -= found
        return found | small

    def _grown(self, union: Qubits) -> Iterator[Qubits]:
        """With one more cell. It may hang on by a corner only where no cells could fill the gap."""
        for qubit in union:
            for fan in self._fans[qubit]:
                begun = any(cell <= union for cell in fan)
                for cell in fan:
                    if begun < len(cell & union) < len(cell):
                        yield union | cell

    def _parts(self, qubits: Qubits, seed: Qubits) -> Iterator[Qubits]:
        """The connected parts; or with a seed, all that is connected to it."""
        while qubits:
            part = fresh = seed or Qubits((min(qubits),))
            while fresh:
                fresh = qubits & self._lattice.outside(fresh) - part
                part |= fresh
            yield part
            qubits = Qubits() if seed else qubits - part


@cache
def bond_weights(qubits: int, outside: int, size: int) -> tuple[int, ...]:
    """The weights in closed form if cells are bonds: Σ (-1)^j C(outside, j), j ≤ order - qubits."""
    return tuple(
        sum((-1) ** j * comb(outside, j) for j in range(order - qubits + 1))
        for order in range(size + 1)
    )


def _loops(lattice: Lattice) -> Iterator[Qubits]:
    neighbours = lattice.neighbours
    for qubit in lattice.evolved:
        for left, right in combinations((q for q in neighbours[qubit] if q > qubit), 2):
            if right in neighbours[left]:
                yield Qubits((qubit, left, right))
                continue
            for across in neighbours[left] & neighbours[right] - neighbours[qubit]:
                if across > qubit:
                    yield Qubits((qubit, left, across, right))


def _fans(cells: Iterable[Qubits]) -> list[list[Qubits]]:
    """The cells at one qubit, in groups that are joined along their edges."""
    fans: list[list[Qubits]] = []
    for cell in cells:
        joined = [fan for fan in fans if any(len(cell & other) > 1 for other in fan)]
        fans = [fan for fan in fans if fan not in joined]
        fans.append([cell, *(other for fan in joined for other in fan)])
    return fans
