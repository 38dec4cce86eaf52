"""A noise model's durations at work: timed elements, cancelled waits and the last turn."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence

import numpy as np
from numpy.typing import ArrayLike
from qiskit.circuit import Instruction

from ..qpd import Decomposition, Readout
from ..qpd.basis import Qubits
from ..qpd.instrument import Instrument, NativeInstrument, is_idle
from ..qpd.program import Solutions, least_cost
from .fence_elements import quarter_turns, timed_steps, turn
from .fence_steps import NativeStep, TimedInstrument
from .fence_waits import SHORTEST_PULSES, Wait, WaitSteps, cancelling_variants, wait_shape
from .parts import Part, Snapshot

#: What a last turn pays for the signal that it loses. Under 1, so that no sign is worth a gain.
_LOST_SIGNAL_COST = 0.25


class Fence:
    """What circuits need to run between barriers, with no tick left to the scheduler.

    Attributes:
        shortest_wait: The fewest ticks that the pulses of a wait fit into, on any qubit.
    """

    def __init__(self, snapshot: Snapshot, measure: Instruction) -> None:
        assert snapshot.timing is not None
        self._matrices, self._measure = snapshot.matrices, measure
        self._dt, self._ticks = snapshot.timing.dt, snapshot.timing.ticks
        # Whatever grid the device's pulses start on, all of its durations lie on it.
        self._granularity = max(1, math.gcd(*self._ticks.values()))
        self._pulses = {q: self._ticks[Part("sx", (q,))] for q in snapshot.qubits}
        self.shortest_wait = max(SHORTEST_PULSES * max(self._pulses.values()), 1)
        self._variants: dict[Wait, tuple[np.ndarray, np.ndarray]] = {}

    def disturbing(self, measured: Iterable[int], qubit: int) -> Qubits:
        """Those of the measured qubits whose measurement does something to ``qubit``."""
        return tuple(sorted(m for m in measured if Part("crosstalk", (m, qubit)) in self._matrices))

    def element(self, element: Instrument, qubits: Qubits) -> NativeInstrument:
        """A compiled element as it runs on these physical qubits."""
        if is_idle(element):
            identity = element.weights[0] * np.eye(4 ** len(qubits))
            return NativeInstrument(element.circuit, element.weights, element.name, identity)

        def length(step: NativeStep) -> int:
            part = Part(step.name, tuple(qubits[local] for local in step.qubits))
            return 0 if step.name == "rz" else self._ticks[part]

        steps, ticks = timed_steps(element, length, self.shortest_wait)
        for place, step in enumerate(steps):
            if step.beside:
                beside = self.disturbing((qubits[i] for i in step.beside), qubits[step.qubits[0]])
                steps[place] = step._replace(beside=beside)
        return self._timed(steps, element.weights, element.name, ticks, qubits)

    def shape(self, wait: Wait) -> WaitSteps:
        """The steps that all variants of the wait share."""
        return wait_shape(wait.ticks, self._pulses[wait.qubit], self._granularity, wait.beside)

    def variants(self, wait: Wait) -> tuple[np.ndarray, np.ndarray]:
        """The codes and signed amounts of the wait's variants, which add up to the identity."""
        if wait not in self._variants:
            found = cancelling_variants(self.shape(wait), self._matrices, wait.qubit, self._dt)
            self._variants[wait] = found
        return self._variants[wait]

    def gamma(self, wait: Wait) -> float:
        """The factor that cancelling the wait puts on the size of a draw's weight."""
        return float(np.abs(self.variants(wait)[1]).sum())

    def gap_gamma(self, element: Instrument, qubits: Qubits) -> float:
        """The same for the waits inside an element."""
        steps = element.steps if isinstance(element, TimedInstrument) else ()
        gaps = (step for step in steps if step.name == "wait")
        return math.prod(
            self.gamma(Wait(qubits[s.qubits[0]], int(s.value), s.beside)) for s in gaps
        )

    def decomposition(self, wait: Wait) -> Decomposition:
        """The wait's variants as instruments."""
        codes, amounts = self.variants(wait)
        halves = map(self.shape(wait).steps, codes.tolist())
        instruments = [
            self._timed([*first, *second], [1.0], "wait", wait.ticks, (wait.qubit,))
            for first, second in halves
        ]
        return Decomposition(amounts, instruments)

    def readout(self, axis: str, qubit: int, known: Solutions) -> Readout:
        """Turns that read ``axis`` with no trace of another, and values that undo the rest.

        Every turn and readout together last equally long, so no qubit waits for another.
        """
        spans = {q: 2 * p + self._ticks[Part("readout", (q,))] for q, p in self._pulses.items()}
        rest = NativeStep("delay", (0,), max(spans.values()) - spans[qubit])
        ticks, wanted = 2 * self._pulses[qubit] + int(rest.value), "IXYZ".index(axis)
        turns = [
            self._timed(
                [*turn(quarters, 0), rest], [1.0], f"turn {quarters}", ticks, (qubit,), closes=True
            )
            for quarters in quarter_turns()
        ]
        seen = np.column_stack([each.transfer_matrix[3] for each in turns])
        strays = [row for row in (1, 2, 3) if row != wanted]
        rows = np.vstack([np.ones(len(turns)), seen[strays]])
        lost = _LOST_SIGNAL_COST * (1 - seen[wanted])
        amounts = least_cost(rows, 1 + lost, np.array([1.0, 0.0, 0.0]), 1 - lost / 2, known)
        kept = np.flatnonzero(amounts)
        offset, contrast = (seen @ amounts)[[0, wanted]]
        confusion = self._matrices[Part("readout", (qubit,))]
        zero, one = np.linalg.solve(confusion.T, (np.array([1.0, -1.0]) - offset) / contrast)
        coefficients = amounts[kept] if len(kept) > 1 else [1.0]
        return Readout(Decomposition(coefficients, [turns[i] for i in kept]), (zero, one))

    def _timed(
        self,
        steps: Sequence[NativeStep],
        weights: ArrayLike,
        name: str,
        ticks: int,
        qubits: Qubits,
        *,
        closes: bool = False,
    ) -> TimedInstrument:
        return TimedInstrument(
            steps,
            weights,
            name,
            ticks=ticks,
            dt=self._dt,
            matrices=self._matrices,
            qubits=qubits,
            measure=self._measure,
            closes=closes,
        )
