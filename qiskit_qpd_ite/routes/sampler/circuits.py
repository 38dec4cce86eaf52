"""Building the circuits of draws from parts that were each compiled once."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from functools import lru_cache
from itertools import accumulate
from typing import NamedTuple

import numpy as np
from qiskit import ClassicalRegister, QuantumCircuit, QuantumRegister

from ...backends.adapters import append_unchecked
from ...backends.device import Device
from ...backends.ibm import broadcasts_of
from ...backends.orders import Entry
from ...backends.preparation.kinds import used_qubits
from ...problem import Problem
from ...qpd.instrument import clbit_count
from .aborts import Aborts, required_bits
from .pieces import Piece, Pieces
from .schedule import IDLE, Schedule
from .settings import Setting
from .templates import Templates
from .waits import NO_WAIT, Waits

#: Upper estimates of the instructions that end a circuit, for each qubit, and of those in a wait.
_ENDING_LENGTH = 8
_WAIT_LENGTH = 16
#: The common draws are a few thousand. The rare ones are each met twice, in design and in order.
_KEPT_SKELETONS = 1 << 14


class Row(NamedTuple):
    """All that one circuit depends on.

    Attributes:
        drawn: Its operations, with no ``IDLE``.
        waits: The variant of each of its waits.
    """

    binding: int
    setting: Setting
    drawn: tuple[int, ...]
    waits: Sequence[int] = ()

    @classmethod
    def of(cls, binding: int, setting: Setting, sequence: list[int], waits: list[int]) -> Row:
        """From a padded row of draws."""
        return cls(binding, setting, tuple(each for each in sequence if each != IDLE), waits)


class CircuitBuilder:
    """Appends a draw and a final measurement to the user's preparation.

    All new bits are in one last register: the final measurement's, then those of the draw's
    operations in order, then those of the opening.

    Attributes:
        width: How many qubits are in use.
        bit_counts: The classical bits of each operation, and last of ``IDLE``.
        prepared_length: The instructions of the preparation.
        takes_templates: Whether circuits that differ in one-qubit gates can be merged.
    """

    def __init__(
        self,
        problem: Problem,
        schedule: Schedule,
        settings: Sequence[Setting],
        device: Device,
        waits: Waits | None,
        *,
        early_abort: bool,
    ) -> None:
        self._problem, self._schedule, self._waits = problem, schedule, waits
        self._preparation = with_plain_qubits(problem.circuit)
        in_use = used_qubits(problem.circuit).union(
            *(qubits for _, qubits in schedule.operations), *(each.qubits for each in settings)
        )
        self.width = len(in_use)
        self.pieces = Pieces(schedule, device, self._preparation.qubits, sorted(in_use))
        self._bit_counts = [clbit_count(each) for each, _ in schedule.operations]
        self.bit_counts = np.array([*self._bit_counts, 0])
        self.prepared_length = len(self._preparation.data)
        tests = (required_bits(each) for each, _ in schedule.operations)
        selects = early_abort and waits is None and any(tests)
        self._aborts = Aborts(schedule, device, self.pieces) if selects else None

        native = device.has_layout and device.supports("rz") and device.supports("sx")
        self.takes_templates = native and not selects
        self._templates = Templates(modelled=schedule.basis.is_native)
        self._skeleton = lru_cache(_KEPT_SKELETONS)(self._find_skeleton)
        self._bound = lru_cache(1)(self._bind)
        # Every device takes any angle in rz, and every simulator binds it rightly.
        unbound = (item for item in self._preparation.data if item.is_parameterized())
        self._spans_bindings = not self._preparation.has_control_flow_op() and all(
            item.name == "rz" for item in unbound
        )

    def build(self, row: Row, name: str) -> QuantumCircuit:
        """The circuit, named like its register so that a result tells which circuit it is of."""
        circuit = self._start(self._bound(row.binding), row, name)
        pieces = self._pieces_of(row)
        if self._aborts is not None:
            for piece in pieces[: len(self._schedule.opening)]:
                append_unchecked(circuit, piece.instructions)
            self._aborts.append(circuit, row.drawn, self._starts(row)[: len(row.drawn)])
            pieces = pieces[-1:]
        for piece in pieces:
            append_unchecked(circuit, piece.instructions)
        return circuit

    def kind(self, row: Row) -> Hashable:
        """What is equal for rows that fit one template."""
        skeleton = self._skeleton(row.drawn, row.setting)
        return skeleton if self._spans_bindings else (skeleton, row.binding)

    def merge(self, rows: Sequence[Row], name: str) -> Entry:
        """One circuit for rows of one kind, and the angles that make it each of them."""
        if len(rows) == 1:
            return self.build(rows[0], name), None
        bindings = [row.binding for row in rows]
        is_bound = len(set(bindings)) == 1
        circuit = self._start(
            self._bound(bindings[0]) if is_bound else self._preparation, rows[0], name
        )
        circuit.global_phase = 0
        columns = self._templates.append(circuit, [self._pieces_of(row) for row in rows])
        if not is_bound:
            columns |= zip(self._problem.parameters, self._problem.values[bindings].T, strict=True)
        return circuit, np.column_stack([columns[each] for each in circuit.parameters])

    def lengths(self, sequences: np.ndarray, waits: np.ndarray) -> np.ndarray:
        """An upper estimate of the instructions in each draw's circuit."""
        sizes = np.zeros(len(self._schedule.operations) + 1)
        for operation in set(np.unique(sequences).tolist()) - {IDLE}:
            sizes[operation] = len(self.pieces.compiled(operation)[0].data)
        common = self.prepared_length + _ENDING_LENGTH * self.width
        waiting = _WAIT_LENGTH * (waits != NO_WAIT).sum(axis=1)
        return np.asarray(common + sizes[sequences].sum(axis=1) + waiting)

    def broadcasts(self, sequences: np.ndarray) -> np.ndarray:
        """An upper bound on each draw's share of a job's broadcast budget."""
        own = np.full(len(sequences), broadcasts_of(self._preparation))
        if self._aborts is None:
            return own
        return own + [self._aborts.broadcasts(row[row != IDLE].tolist()) for row in sequences]

    def _bind(self, binding: int) -> QuantumCircuit:
        """By identity of the parameters, since compiling may drop some."""
        values = dict(
            zip(self._problem.parameters, self._problem.values[binding].tolist(), strict=True)
        )
        return (
            self._preparation.assign_parameters(values, strict=False)
            if values
            else self._preparation
        )

    def _start(self, preparation: QuantumCircuit, row: Row, name: str) -> QuantumCircuit:
        circuit = preparation.copy(name)
        bits = self.pieces.clbits(self._starts(row)[-1])
        circuit.add_register(ClassicalRegister(name=name, bits=bits))
        return circuit

    def _starts(self, row: Row) -> list[int]:
        """The first bit of each operation, then of each of the opening, then the count of bits."""
        counts = (self._bit_counts[each] for each in (*row.drawn, *self._schedule.opening))
        return list(accumulate(counts, initial=len(row.setting.qubits)))

    def _pieces_of(self, row: Row) -> list[Piece]:
        operations, starts = (*self._schedule.opening, *row.drawn), self._starts(row)
        starts = starts[len(row.drawn) : -1] + starts[: len(row.drawn)]
        if self._waits is None:
            body = list(map(self.pieces.operation, operations, starts))
        else:
            timeline = self._waits.timeline(row.drawn, row.setting)
            body = self.pieces.fenced(self._waits.fence, timeline, operations, starts, row.waits)
        return [*body, self.pieces.ending(row.setting)]

    def _find_skeleton(self, drawn: tuple[int, ...], setting: Setting) -> Hashable:
        # All variants of a wait have one skeleton.
        waits = [0] * len(self._waits.timeline(drawn, setting).waits) if self._waits else []
        return self._templates.skeleton(self._pieces_of(Row(0, setting, drawn, waits)))


def with_plain_qubits(circuit: QuantumCircuit) -> QuantumCircuit:
    """The placed circuit on one register of qubits. One with a classical side is so already."""
    if circuit.num_clbits or circuit.num_vars or circuit.has_control_flow_op():
        return circuit
    plain = QuantumCircuit(QuantumRegister(circuit.num_qubits, "q"))
    plain.compose(circuit, inplace=True, copy=False)
    return plain
