"""Regions that grow by whole cells, such as plaquettes, and their inclusion-exclusion weights.

A cell is a chordless loop of three or four qubits in H's graph, or the qubits of a term that lies
in no such loop. Growing qubit by qubit would add thin strips, which do harm on a grid.
"""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Sequence
from itertools import combinations
from statistics import median_low

from .lattice import Lattice
from .limits import MAX_REGION_SIZE, MAX_REGIONS, check_amount

Qubits = frozenset[int]


class Cells:
    """The cells of a lattice that fit in a region.

    Attributes:
        at: Those that a region with some qubit may gain.
    """

    def __init__(self, lattice: Lattice, size: int) -> None:
        self._neighbours, self._size = lattice.neighbours, size
        self._terms = [Qubits(support) for support in lattice.hamiltonian]
        self.at: dict[int, list[Qubits]] = {qubit: [] for qubit in lattice.neighbours}
        self._evolved = evolved = lattice.evolved
        bonds = [Qubits((q, other)) for q in evolved for other in lattice.neighbours[q]]
        loops = [loop for loop in _loops(lattice) if len(loop) <= size]
        for cell in sorted({*loops, *bonds, *self._terms}, key=lambda c: (-len(c), sorted(c))):
            if len(cell) > 1 and not any(cell <= other for other in self.at[min(cell)]):
                for qubit in cell:
                    self.at[qubit].append(cell)
        for qubit in lattice.neighbours.keys() - evolved:
            self.at[qubit] = [Qubits((qubit, other)) for other in sorted(lattice.neighbours[qubit])]
        self._fans = {qubit: _fans(cells) for qubit, cells in self.at.items()}
        self._cells = list(dict.fromkeys(cell for q in sorted(evolved) for cell in self.at[q]))

    @property
    def are_bonds(self) -> bool:
        """Whether growing by cells is growing by qubits, as on a chain or a honeycomb."""
        return all(len(cell) == 2 for cell in self._cells)

    @property
    def stride(self) -> int:
        """How many qubits it usually takes to add a cell to another: 2 for plaquettes."""
        gains = (
            min((len(u) for u in self._grown(c)), default=len(c) + 1) - len(c) for c in self._cells
        )
        return median_low(gains) if self._cells else 1

    def sizes(self) -> tuple[int, ...]:
        """The sizes that a compact region passes through, in the thick of the lattice."""
        if not self._cells:
            return ()
        union = max(self._cells, key=lambda cell: sum(len(self.at[qubit]) for qubit in cell))
        sizes = list(range(1, len(union) + 1))
        while union := min(self._grown(union), key=self._sprawl, default=Qubits()):
            if len(union) > MAX_REGION_SIZE:
                break
            sizes.append(len(union))
        return tuple(sizes)

    def weights(self, orders: Sequence[int], seed: Qubits) -> dict[Qubits, list[int]]:
        """Each region's weight in the sum over the unions of cells up to each order's size.

        The weights of the regions that hold a connected set of qubits add up to 1 if any union
        holds it. So a further union counts once, less its overlap with every region so far.

        Args:
            seed: Qubits that all regions hold and grow from. With none, they cover the lattice.
        """
        unions = sorted(self._unions(seed), key=lambda union: (len(union), sorted(union)))
        weights: Counter[Qubits] = Counter()
        holding: dict[int, set[Qubits]] = defaultdict(set)
        found: dict[Qubits, list[int]] = defaultdict(lambda: [0] * len(orders))
        for place, order in enumerate(orders):
            below = orders[place - 1] if place else 0
            for union in (each for each in reversed(unions) if below < len(each) <= order):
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
            for region, weight in weights.items():
                if weight:
                    found[region][place] = weight
        return dict(sorted(found.items(), key=lambda item: (len(item[0]), sorted(item[0]))))

    def _unions(self, seed: Qubits) -> set[Qubits]:
        """Those of cells, and for the first orders single qubits and terms."""
        if seed:
            fresh, small = {seed}, {seed | term for term in self._terms if term & seed}
        else:
            fresh, small = set(self._cells), {*self._terms, *(Qubits((q,)) for q in self._evolved)}
        found: set[Qubits] = set()
        while fresh:
            found |= fresh
            check_amount(len(found), MAX_REGIONS, "regions", self._size)
            growing = (union for union in fresh if len(union) < self._size)
            fresh = {u for each in growing for u in self._grown(each) if len(u) <= self._size}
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

    def _sprawl(self, union: Qubits) -> tuple[int, int, list[int]]:
        outside = set().union(*map(self._neighbours.__getitem__, union))
        return len(union), len(outside), sorted(union)

    def _parts(self, qubits: Qubits, seed: Qubits) -> Iterator[Qubits]:
        """The connected parts; or with a seed, all that is connected to it."""
        while qubits:
            part = fresh = seed or Qubits((min(qubits),))
            while fresh:
                fresh = qubits & set().union(*map(self._neighbours.__getitem__, fresh)) - part
                part |= fresh
            yield part
            qubits = Qubits() if seed else qubits - part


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
