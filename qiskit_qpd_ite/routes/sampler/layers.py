"""A draw as layers between barriers, and the waits that fill them.

Every tick of a qubit that can still reach the result belongs to an operation or to a wait. No
scheduler then has a gap to place, and the circuit that runs is the one that is modelled.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Collection, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from ...noise.fence import Fence
from ...noise.fence_steps import NativeStep, TimedInstrument
from ...noise.fence_waits import Wait
from ...qpd.basis import Qubits


class Slot(NamedTuple):
    """All that the layout depends on in an operation. Qubits are physical ones.

    Attributes:
        gap_ends: Its "wait" and "resume" steps, which cut the others into stretches.
    """

    qubits: Qubits
    ticks: int
    measured: Qubits
    gap_ends: tuple[NativeStep, ...]
    closes: bool

    @classmethod
    def of(cls, instrument: TimedInstrument, qubits: Qubits) -> Slot:
        steps = [
            step._replace(qubits=(qubits[step.qubits[0]],))
            for step in instrument.steps
            if step.name in ("measure", "wait", "resume")
        ]
        measured = tuple(step.qubits[0] for step in steps if step.name == "measure")
        gap_ends = tuple(step for step in steps if step.name != "measure")
        return cls(qubits, instrument.ticks, measured, gap_ends, instrument.closes)


class Stretch(NamedTuple):
    """One of the stretches of the draw's operation at ``position``."""

    position: int
    part: int


class Half(NamedTuple):
    """The first (0) or second (1) half of one of the timeline's waits."""

    wait: int
    part: int


class Rest(NamedTuple):
    """A bare delay, on a qubit whose decay no longer matters."""

    qubit: int
    ticks: int


@dataclass
class Timeline:
    """What a circuit holds between the preparation and the last turns. None is a barrier."""

    entries: list[Stretch | Half | Rest | None] = field(default_factory=lambda: [None])
    waits: list[Wait] = field(default_factory=list)

    def open(self, wait: Wait) -> Half:
        """Begin a wait. Returns the half that ends it."""
        self.entries.append(Half(len(self.waits), 0))
        self.waits.append(wait)
        return Half(len(self.waits) - 1, 1)


def lay_out(
    slots: Sequence[Slot], prepared: Collection[int], read: Collection[int], fence: Fence
) -> Timeline:
    """The timeline of a draw's operations.

    Args:
        prepared: The qubits that have left |0⟩, which does not decay, before the first one.
        read: The qubits whose final bits count.
    """
    layers = _layers(slots, _reaching(slots, read), fence)
    last_use = {
        q: index for index, layer in enumerate(layers) for p in layer for q in slots[p].qubits
    }
    last_use.update(dict.fromkeys(read, len(layers)))
    timeline, started = Timeline(), set(prepared)
    for index, layer in enumerate(layers):
        started.update(qubit for position in layer for qubit in slots[position].qubits)
        live = {qubit for qubit in started if last_use.get(qubit, -1) > index}
        _add_layer(timeline, {position: slots[position] for position in layer}, live, fence)
    timeline.entries += [Stretch(place, 0) for place, slot in enumerate(slots) if slot.closes]
    return timeline


def _reaching(slots: Sequence[Slot], read: Collection[int]) -> list[int]:
    """The operations that can change the result. Gates on other qubits keep the trace."""
    needed, kept = set(read), []
    for position, slot in reversed(list(enumerate(slots))):
        if not slot.closes and (slot.measured or not needed.isdisjoint(slot.qubits)):
            kept.append(position)
            needed.update(slot.qubits)
    return kept[::-1]


def _layers(slots: Sequence[Slot], positions: list[int], fence: Fence) -> list[list[int]]:
    """Each operation as early as it can be, so that slow ones share their waits."""

    def disturbs(one: Slot, other: Slot) -> bool:
        return any(fence.disturbing(one.measured, qubit) for qubit in other.qubits)

    layers: dict[int, list[int]] = defaultdict(list)
    free_from: dict[int, int] = defaultdict(int)
    for position in positions:
        slot = slots[position]
        index = max(free_from[qubit] for qubit in slot.qubits)
        while any(disturbs(slot, slots[p]) or disturbs(slots[p], slot) for p in layers[index]):
            index += 1
        layers[index].append(position)
        free_from.update(dict.fromkeys(slot.qubits, index + 1))
    return [layers[index] for index in sorted(layers)]


def _add_layer(timeline: Timeline, layer: dict[int, Slot], live: set[int], fence: Fence) -> None:
    """Add the operations, a wait for each qubit that is ``live`` after them, and a barrier."""
    busy = {qubit: slot.ticks for slot in layer.values() for qubit in slot.qubits}
    ticks = max(busy.values())
    if any(0 < ticks - busy[qubit] < fence.shortest_wait for qubit in live & busy.keys()):
        ticks += fence.shortest_wait
    measured = [qubit for slot in layer.values() for qubit in slot.measured]
    endings = [
        timeline.open(Wait(qubit, ticks, fence.disturbing(measured, qubit)))
        for qubit in sorted(live - busy.keys())
    ]
    for position, slot in layer.items():
        _add_operation(timeline, position, slot, matters=not live.isdisjoint(slot.qubits))
    for qubit, taken in busy.items():
        if taken < ticks and qubit in live:
            endings.append(timeline.open(Wait(qubit, ticks - taken)))
        elif taken < ticks:
            # Or a late schedule would move the operation, and open a gap before it.
            timeline.entries.append(Rest(qubit, ticks - taken))
    timeline.entries += [*endings, None]


def _add_operation(timeline: Timeline, position: int, slot: Slot, *, matters: bool) -> None:
    """Add the operation's stretches. Its gaps come after all that its outcome depends on."""
    endings: dict[int, Half] = {}
    timeline.entries.append(Stretch(position, 0))
    for part, (name, (qubit,), ticks, beside) in enumerate(slot.gap_ends, start=1):
        if name == "wait" and matters:
            endings[qubit] = timeline.open(Wait(qubit, int(ticks), beside))
        elif name == "wait":
            timeline.entries.append(Rest(qubit, int(ticks)))
        elif matters:
            timeline.entries.append(endings.pop(qubit))
        timeline.entries.append(Stretch(position, part))
