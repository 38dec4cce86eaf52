"""The parts that circuits are put together from, each compiled and placed once."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass
from itertools import pairwise

from qiskit import QuantumCircuit
from qiskit.circuit import Barrier, CircuitInstruction, Clbit, Qubit

from ...backends.device import Device, Placed
from ...noise.fence import Fence
from ...noise.fence_steps import NativeStep, TimedInstrument, native_circuit
from ...noise.fence_waits import Wait
from .layers import Half, Rest, Stretch, Timeline
from .schedule import Schedule
from .settings import Setting


@dataclass(frozen=True, eq=False)
class Piece:
    """Instructions on a circuit's own qubits and bits."""

    instructions: list[CircuitInstruction]


class Pieces:
    """The pieces of one schedule's circuits.

    Args:
        qubits: Those of the circuits.
        in_use: The indices of those that anything happens to.
    """

    def __init__(
        self, schedule: Schedule, device: Device, qubits: Sequence[Qubit], in_use: Sequence[int]
    ) -> None:
        self._schedule, self._device, self._qubits = schedule, device, qubits
        self._clbits: list[Clbit] = []
        self._made: dict[Hashable, Piece] = {}
        self._barrier = Piece(
            [CircuitInstruction(Barrier(len(in_use)), [qubits[q] for q in in_use])]
        )

    def clbits(self, count: int) -> list[Clbit]:
        """The first bits of the register that every circuit ends with."""
        self._clbits += [Clbit() for _ in range(count - len(self._clbits))]
        return self._clbits[:count]

    def compiled(self, operation: int) -> Placed:
        return self._device.compile(*self._schedule.operations[operation])

    def operation(self, operation: int, start: int) -> Piece:
        """An operation, with its bits from ``start`` on."""
        return self._piece((operation, start), lambda: self.compiled(operation), start)

    def ending(self, setting: Setting) -> Piece:
        """The setting's certain turns, and its measurements onto the first bits."""

        def make() -> Placed:
            ending = QuantumCircuit(len(setting.qubits), len(setting.qubits))
            local = {qubit: index for index, qubit in enumerate(setting.qubits)}
            for operation in setting.closing:
                rotation, qubits = self.compiled(operation)
                ending.compose(rotation, [local[qubit] for qubit in qubits], inplace=True)
            ending.measure(ending.qubits, ending.clbits)
            return ending, setting.qubits

        return self._piece(setting, make)

    def fenced(
        self,
        fence: Fence,
        timeline: Timeline,
        operations: Sequence[int],
        starts: Sequence[int],
        codes: Sequence[int],
    ) -> list[Piece]:
        """A timeline of these operations, with the given variant of each wait."""
        found = []
        for entry in timeline.entries:
            if isinstance(entry, Half):
                wait = timeline.waits[entry.wait]
                found.append(self._half(fence, wait, codes[entry.wait], entry.part))
            elif isinstance(entry, Stretch):
                position, part = entry
                found.append(self._stretch(operations[position], part, starts[position]))
            else:
                found.append(self._barrier if entry is None else self._rest(entry))
        return found

    def _half(self, fence: Fence, wait: Wait, code: int, part: int) -> Piece:
        def make() -> Placed:
            return native_circuit(fence.shape(wait).steps(code)[part]), (wait.qubit,)

        return self._piece(("half", wait, code, part), make)

    def _stretch(self, operation: int, part: int, start: int) -> Piece:
        def make() -> Placed:
            instrument, qubits = self._schedule.operations[operation]
            assert isinstance(instrument, TimedInstrument)
            steps = instrument.steps
            cuts = [i for i, step in enumerate(steps) if step.name in ("wait", "resume")]
            before, after = list(pairwise([-1, *cuts, len(steps)]))[part]
            return instrument.circuit_of(steps[before + 1 : after]), qubits

        return self._piece(("stretch", operation, part, start), make, start)

    def _rest(self, rest: Rest) -> Piece:
        def make() -> Placed:
            return native_circuit([NativeStep("delay", (0,), rest.ticks)]), (rest.qubit,)

        return self._piece(("rest", rest), make)

    def _piece(self, key: Hashable, make: Callable[[], Placed], start: int = 0) -> Piece:
        if key not in self._made:
            local, qubits = make()
            real = [self._qubits[index] for index in qubits]
            real += self.clbits(start + local.num_clbits)[start:]
            bits = dict(zip(local.qubits + local.clbits, real, strict=True))
            self._made[key] = Piece(
                [
                    item.replace(
                        qubits=[bits[q] for q in item.qubits], clbits=[bits[c] for c in item.clbits]
                    )
                    for item in local.data
                ]
            )
        return self._made[key]
