"""Regions with equal local operators, gathered so that they share one diagonalization."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, field
from functools import cache, cached_property

import numpy as np

from .clusters import Region
from .edge_fields import EdgeFields
from .lattice import Lattice, Support
from .limits import MAX_STRINGS, check_amount

#: Terms (x, z, coefficient) in ascending order, where bit i is the region's i-th qubit.
LocalOperator = tuple[tuple[int, int, float], ...]
#: The same for H with the edge fields, where a coefficient (a, b) is a + b · their strength.
_FieldOperator = tuple[tuple[int, int, tuple[float, float]], ...]


@dataclass(frozen=True, eq=False)
class Member:
    """A region with its qubits in its shape's order, and the column of each local observable."""

    region: Region
    qubits: tuple[int, ...]
    columns: tuple[int, ...]


@dataclass(frozen=True, eq=False)
class Shape:
    """A local Hamiltonian, and the regions that have it, by their local observables."""

    size: int
    hamiltonian: _FieldOperator
    members: dict[tuple[LocalOperator, ...], list[Member]] = field(default_factory=dict)

    def at(self, strength: float) -> tuple[LocalOperator, float]:
        """The Hamiltonian at a strength of the fields, and apart from it its constant."""
        terms = [(x, z, a + b * strength) for x, z, (a, b) in self.hamiltonian]
        constant = sum(c for x, z, c in terms if not x | z)
        return tuple(term for term in terms if term[0] | term[1]), constant

    @cached_property
    def observables(self) -> list[LocalOperator]:
        """The distinct local observables."""
        return list(dict.fromkeys(each for listed in self.members for each in listed))

    def most_strings(self, observables: Iterable[LocalOperator]) -> int:
        """A bound on the strings in their folds, which are products of the terms that went in."""
        basis: list[int] = []
        for operator in (self.hamiltonian, *observables):
            for x, z, _ in operator:
                bits = x << self.size | z
                for known in basis:
                    bits = min(bits, bits ^ known)
                if bits:
                    basis.append(bits)
        return 1 << len(basis)


def find_shapes(
    lattice: Lattice,
    regions: Iterable[Region],
    region_size: int,
    means: np.ndarray,
    *,
    measured: bool,
) -> list[Shape]:
    """Sort regions into shapes, whatever the numbers of their qubits.

    Regions that are ``measured`` are refused as soon as their strings pass the limit.

    Args:
        means: By (qubit, axis), for the edge fields.
    """
    shapes: dict[tuple[int, _FieldOperator], Shape] = {}
    edges, observed = EdgeFields(lattice, means), lattice.observables | lattice.weak_observables
    standard_form, most_strings, strings = cache(_standard_form), cache(Shape.most_strings), 0
    for region in regions:
        size = len(region.qubits)
        places = {qubit: place for place, qubit in enumerate(region.qubits)}
        terms = [
            (*_masks(on, term.axes, places), (term.coefficient, 0.0))
            for on, own in lattice.terms_at(region.qubits)
            if all(map(places.__contains__, on))
            for term in own
        ]
        terms += [(*_masks(on, axes, places), (a, b)) for on, axes, a, b in edges.on(region.qubits)]
        order, hamiltonian = standard_form(size, tuple(terms))
        qubits = tuple(region.qubits[place] for place in order)
        places = {qubit: place for place, qubit in enumerate(qubits)}
        by_column: dict[int, list[tuple[int, int, float]]] = {}
        for seed in region.seeds:
            for term in observed[seed]:
                by_column.setdefault(term.column, []).append(
                    (*_masks(seed, term.axes, places), term.coefficient)
                )
        listed = sorted((tuple(sorted(each)), column) for column, each in by_column.items())
        shape = shapes.setdefault((size, hamiltonian), Shape(size, hamiltonian))
        member = Member(region, qubits, tuple(column for _, column in listed))
        observables = tuple(operator for operator, _ in listed)
        shape.members.setdefault(observables, []).append(member)
        if measured:
            strings += most_strings(shape, observables)
            check_amount(strings, MAX_STRINGS, "Pauli strings", region_size)
    return list(shapes.values())


def _masks(support: Support, axes: tuple[int, ...], places: dict[int, int]) -> tuple[int, int]:
    x = z = 0
    for qubit, axis in zip(support, axes, strict=True):
        if axis < 2:
            x |= 1 << places[qubit]
        if axis > 0:
            z |= 1 << places[qubit]
    return x, z


def _standard_form(size: int, terms: _FieldOperator) -> tuple[list[int], _FieldOperator]:
    """An order of the qubits that rests on the terms alone, and the terms in that order.

    It walks outwards from the qubit whose terms sort first. A tie that is no symmetry may leave
    two equal regions apart, which costs only a diagonalization.
    """
    joined, marks = [0] * size, []
    for place in range(size):
        own = [(x, z, c) for x, z, c in terms if (x | z) >> place & 1]
        for x, z, _ in own:
            joined[place] |= x | z
        letters = [((x | z).bit_count(), x >> place & 1, z >> place & 1, c) for x, z, c in own]
        marks.append((len(own), sorted(letters)))
    looks = [
        (marks[place], sorted(marks[i] for i in range(size) if joined[place] >> i & 1))
        for place in range(size)
    ]
    order: list[int] = []
    left = sorted(range(size), key=looks.__getitem__)
    while left:
        order.append(min(left, key=lambda each: [not joined[each] >> i & 1 for i in order]))
        left.remove(order[-1])

    def moved(bits: int) -> int:
        return sum(1 << new for new, old in enumerate(order) if bits >> old & 1)

    return order, tuple(sorted((moved(x), moved(z), c) for x, z, c in terms))
