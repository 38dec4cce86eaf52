"""H and the observables by the qubits that each term acts on, and which qubits are neighbours."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence, Set
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise, product
from typing import NamedTuple

import numpy as np
from qiskit import QuantumCircuit
from qiskit.quantum_info import SparsePauliOp

from .weak import WEAK, weak_supports

#: Qubits in ascending order.
Support = tuple[int, ...]

#: A gate makes its qubits neighbours only while each has fewer than this many, as on a square
#: grid. More would multiply the regions, and the check for distant correlations covers the rest.
_MOST_BRIDGES = 4
#: The axis (0, 1, 2 for X, Y, Z) of a letter with bits x + 2z.
AXIS_OF_BITS = np.array([-1, 0, 2, 1], dtype=np.int8)


class Term(NamedTuple):
    """A Pauli string on a known support, with its coefficient in the operator ``column``."""

    axes: tuple[int, ...]
    coefficient: float
    column: int


Terms = dict[Support, list[Term]]


@dataclass(frozen=True, eq=False)
class Lattice:
    """What the expansion knows of a problem, in memory that is linear in its terms.

    Attributes:
        hamiltonian: Its terms have the column of the norm, which follows the observables'.
        neighbours: For each qubit of a term, the qubits of H that a region may grow to.
        weak: The terms of H that make no neighbours. They are not in ``hamiltonian``.
        weak_observables: Likewise the observables' small terms on the same qubits, as in H/n.
    """

    hamiltonian: Terms
    observables: Terms
    columns: int
    neighbours: dict[int, set[int]]
    weak: Terms
    weak_observables: Terms

    @classmethod
    def of(
        cls,
        hamiltonian: SparsePauliOp,
        observables: Sequence[SparsePauliOp],
        circuit: QuantumCircuit,
        *,
        prune: bool,
    ) -> Lattice:
        evolved, observed = (
            _by_support([hamiltonian], len(observables)),
            _by_support(observables, 0),
        )
        weak, weak_observed = _take_weak(evolved, observed) if prune else ({}, {})
        neighbours: dict[int, set[int]] = {q: set() for each in (*evolved, *observed) for q in each}
        for support in evolved:
            for qubit in support:
                neighbours[qubit].update(other for other in support if other != qubit)
        _bridge(neighbours, {qubit for support in evolved for qubit in support}, circuit)
        return cls(evolved, observed, len(observables) + 1, neighbours, weak, weak_observed)

    @cached_property
    def evolved(self) -> frozenset[int]:
        """The qubits that H acts on."""
        return frozenset(qubit for support in self.hamiltonian for qubit in support)

    @cached_property
    def sizes(self) -> np.ndarray:
        """The sum of |coefficients| of each observable, and last that of H."""
        sizes = self.sizes_on(self.observables)
        for terms in (*self.weak.values(), *self.weak_observables.values()):
            for term in terms:
                sizes[term.column] += abs(term.coefficient)
        return sizes

    def sizes_on(self, supports: Iterable[Support]) -> np.ndarray:
        """The same, with no weak terms, and only the observables' terms on some supports."""
        sizes = np.zeros(self.columns)
        for terms in (*map(self.observables.__getitem__, supports), *self.hamiltonian.values()):
            for term in terms:
                sizes[term.column] += abs(term.coefficient)
        return sizes

    @cached_property
    def shares(self) -> dict[int, np.ndarray]:
        """For each qubit, its share of :attr:`sizes`, with no weak terms."""
        shares = {qubit: np.zeros(self.columns) for qubit in self.neighbours}
        for support, terms in (*self.observables.items(), *self.hamiltonian.items()):
            for qubit, term in product(support, terms):
                shares[qubit][term.column] += abs(term.coefficient) / len(support)
        return shares

    @cached_property
    def likeness(self) -> np.ndarray:
        """For each observable the squared cosine of its angle with H, and last 0 for the norm."""
        products, squares = np.zeros((2, self.columns))
        for support in self.observables.keys() | self.hamiltonian.keys():
            own = {term.axes: term.coefficient for term in self.hamiltonian.get(support, ())}
            squares[-1] += sum(coefficient**2 for coefficient in own.values())
            for term in self.observables.get(support, ()):
                products[term.column] += term.coefficient * own.get(term.axes, 0)
                squares[term.column] += term.coefficient**2
        likeness = products**2 / np.maximum(squares * squares[-1], np.finfo(float).tiny)
        return np.asarray(np.minimum(likeness, 1))  # Round-off can take it past 1.

    def largest_term(self, qubit: int) -> float:
        """The largest |coefficient| of H on a qubit."""
        terms = (term for on in self._acting.get(qubit, ()) for term in self.hamiltonian[on])
        return max((abs(term.coefficient) for term in terms), default=0.0)

    def outside(self, qubits: Set[int]) -> set[int]:
        """The neighbours of some qubits, other than themselves."""
        return set().union(*map(self.neighbours.__getitem__, qubits)).difference(qubits)

    def couplings_at(self, qubits: Support) -> set[Support]:
        """The supports of H's terms that act on any of some qubits."""
        return {support for qubit in qubits for support in self._acting.get(qubit, ())}

    def couplings_in(self, qubits: Support) -> list[Support]:
        """The supports of H's terms that lie within some qubits, in ascending order."""
        return sorted(filter(set(qubits).issuperset, self.couplings_at(qubits)))

    def terms_at(self, qubits: Support) -> Iterator[tuple[Support, list[Term]]]:
        """All terms of H that act on any of some qubits, the weak ones too, by their support."""
        for support in sorted(self.couplings_at(qubits)):
            yield support, self.hamiltonian[support]
        for support in sorted({each for q in qubits for each in self._weakly.get(q, ())}):
            yield support, self.weak[support]

    @cached_property
    def _acting(self) -> dict[int, list[Support]]:
        return by_qubit(self.hamiltonian)

    @cached_property
    def _weakly(self) -> dict[int, list[Support]]:
        return by_qubit(self.weak)


def by_qubit(supports: Iterable[Support]) -> dict[int, list[Support]]:
    """For each qubit, the supports that have it."""
    found: dict[int, list[Support]] = {}
    for support in supports:
        for qubit in support:
            found.setdefault(qubit, []).append(support)
    return found


def _take_weak(evolved: Terms, observed: Terms) -> tuple[Terms, Terms]:
    """Remove the weak terms from H and from the observables, and return them."""
    sizes = {on: max(abs(term.coefficient) for term in terms) for on, terms in evolved.items()}
    weak = {support: evolved.pop(support) for support in sorted(weak_supports(sizes))}
    largest: dict[int, float] = {}
    for term in (term for terms in observed.values() for term in terms):
        largest[term.column] = max(largest.get(term.column, 0), abs(term.coefficient))
    small = [
        support
        for support in weak
        if support in observed
        and all(abs(term.coefficient) <= WEAK * largest[term.column] for term in observed[support])
    ]
    return weak, {support: observed.pop(support) for support in small}


def _by_support(operators: Sequence[SparsePauliOp], first_column: int) -> Terms:
    found: Terms = {}
    for column, operator in enumerate(operators, first_column):
        paulis = operator.paulis
        for x, z, coefficient in zip(paulis.x, paulis.z, operator.coeffs.real, strict=True):
            qubits = np.flatnonzero(x | z)
            axes = tuple(AXIS_OF_BITS[x[qubits] + 2 * z[qubits]].tolist())
            term = Term(axes, float(coefficient), column)
            found.setdefault(tuple(qubits.tolist()), []).append(term)
    return {support: sorted(terms) for support, terms in found.items()}


def _bridge(neighbours: dict[int, set[int]], evolved: set[int], circuit: QuantumCircuit) -> None:
    """Join, along the circuit's gates, the parts that H leaves apart.

    The state ties such parts together, so no region within one of them could be right. A qubit
    that H leaves alone gets neighbours but is nobody's: a region gains nothing by it.
    """
    part: dict[int, int] = {}
    for start in neighbours:
        frontier = {start} - part.keys()
        while frontier:
            part.update(dict.fromkeys(frontier, start))
            frontier = {other for q in frontier for other in neighbours[q] if other not in part}
    if len(set(part.values())) < 2:
        return
    for item in circuit.data:
        qubits = [] if item.name == "barrier" else [circuit.find_bit(q).index for q in item.qubits]
        for pair in pairwise(qubit for qubit in qubits if qubit in part):
            if part[pair[0]] == part[pair[1]]:
                continue
            ways = [(start, end) for start, end in (pair, pair[::-1]) if end in evolved]
            if all(len(neighbours[start]) < _MOST_BRIDGES for start, _ in ways):
                for start, end in ways:
                    neighbours[start].add(end)
