"""What a route asks a runner for: rows, each with the same shots, and an answer for each."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import groupby
from typing import Any, NamedTuple, Self

import numpy as np
from qiskit import QuantumCircuit

from .ibm import broadcasts_of
from .outcomes import Outcomes, pooled
from .packing import BYTES_PER_ANGLE, Loads, circuit_bytes

#: What one job gave for one row, as arrays that a file can hold.
Answer = tuple[Any, ...]
#: A circuit, and its angles if it is a template.
Entry = tuple[QuantumCircuit, np.ndarray | None]


class Label(NamedTuple):
    """How a row is known in a result: by its name, and the bits or values that it must have."""

    name: str
    size: int


class Rows(ABC):
    """Rows that can be dealt out to jobs in any way, and whose answers are put together again.

    Attributes:
        shots: For each row.
        shared: Whether they may go in one job with the rows of other orders.
        seed: For a simulator that takes one.
    """

    shots: int
    shared: bool
    seed: int

    @abstractmethod
    def labels(self) -> list[Label]:
        """One for each row."""

    @abstractmethod
    def loads(self) -> Loads:
        """What each row adds to a job."""

    @abstractmethod
    def joined(self, picks: Sequence[tuple[Self, np.ndarray]], shots: int, seed: int) -> Self:
        """One job's order, from rows of this order and of others like it. A row may recur."""

    @abstractmethod
    def assemble(self, answers: Sequence[Sequence[Answer]]) -> list[Any]:
        """What the route reads, from all the answers to each row."""

    def kind(self) -> object:
        """Orders share a job only if this is equal."""
        return None


@dataclass(frozen=True, eq=False)
class Order(Rows):
    """Circuits for a sampler or a backend.

    Attributes:
        circuits: Each is named like its last register, which holds the bits that are read.
        width: At most so many qubits are in use.
        angles: For each circuit, None or an array with a row for each binding of its parameters.
    """

    circuits: Sequence[QuantumCircuit]
    shots: int
    seed: int
    width: int
    angles: Sequence[np.ndarray | None] | None = None
    shared: bool = True

    @cached_property
    def entries(self) -> list[Entry]:
        """Each circuit with its angles. One without parameters has none, and recurs instead."""
        tables = [None] * len(self.circuits) if self.angles is None else self.angles
        entries: list[Entry] = []
        for circuit, angles in zip(self.circuits, tables, strict=True):
            if angles is None or not circuit.num_parameters:
                entries += [(circuit, None)] * (1 if angles is None else len(angles))
            elif len(angles):
                entries.append((circuit, np.asarray(angles, dtype=float)))
        return entries

    def pubs(self) -> list[tuple[QuantumCircuit, np.ndarray | None, int]]:
        """As a sampler takes them."""
        return [(circuit, angles, self.shots) for circuit, angles in self.entries]

    @cached_property
    def _sizes(self) -> np.ndarray:
        return np.array([1 if angles is None else len(angles) for _, angles in self.entries])

    @cached_property
    def _places(self) -> list[tuple[int, int]]:
        return [(entry, row) for entry, size in enumerate(self._sizes) for row in range(size)]

    def labels(self) -> list[Label]:
        labels = [Label(each.name, len(each.cregs[-1])) for each, _ in self.entries]
        return [labels[entry] for entry, _ in self._places]

    def loads(self, bytes_of: Callable[[QuantumCircuit], int] = circuit_bytes) -> Loads:
        circuits = [circuit for circuit, _ in self.entries]
        entry = np.repeat(np.arange(len(circuits)), self._sizes)
        parameters = np.array([each.num_parameters for each in circuits])[entry]
        sizes = np.array([bytes_of(each) for each in circuits])[entry]
        return Loads(
            template=np.where(parameters > 0, entry, -1),
            pub_bytes=sizes,
            row_bytes=BYTES_PER_ANGLE * parameters,
            runs=np.ones(len(entry)),
            broadcasts=np.array([broadcasts_of(each) for each in circuits])[entry],
        )

    def joined(self, picks: Sequence[tuple[Order, np.ndarray]], shots: int, seed: int) -> Order:
        circuits, tables = [], []
        for order, rows in picks:
            places = (order._places[row] for row in rows.tolist())
            for entry, run in groupby(places, key=lambda place: place[0]):
                circuit, angles = order.entries[entry]
                taken = [row for _, row in run]
                circuits.append(circuit)
                tables.append(np.zeros((len(taken), 0)) if angles is None else angles[taken])
        return Order(circuits, shots, seed, max(order.width for order, _ in picks), tables)

    def assemble(self, answers: Sequence[Sequence[Answer]]) -> list[Outcomes]:
        return [
            pooled([Outcomes(octets.reshape(len(n), -1), n, *rest) for octets, n, *rest in each])
            for each in answers
        ]


def match(labels: Sequence[Label], named: Iterable[tuple[str, Any]]) -> list[Any]:
    """For each label, what a result holds under its name, or None.

    Rows of one name are told apart by their order alone, so they count only if all are there.
    """
    found, wanted = defaultdict(list), defaultdict(list)
    for name, entry in named:
        found[name].append(entry)
    for place, label in enumerate(labels):
        wanted[label.name].append(place)
    matched = [None] * len(labels)
    for name, places in wanted.items():
        if len(found[name]) == len(places):
            for place, entry in zip(places, found[name], strict=True):
                matched[place] = entry
    return matched
