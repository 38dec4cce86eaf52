"""The one circuit that the route runs: the preparation, a turn of each qubit, a measurement."""

from __future__ import annotations

import numpy as np
from qiskit import ClassicalRegister, QuantumCircuit
from qiskit.circuit import ParameterVector

from ...backends.device import Device
from ...backends.preparation.kinds import IDLING, used_qubits
from ...problem import Problem
from .distributions import X, Z

#: The sx gates of a turn on a device. One cannot leave Z where it is, so every axis has two.
PULSES = 2
#: For X, Y and Z: the θ and λ of the gate U(θ, 0, λ) that turns the axis onto Z.
_TURNS = np.pi * np.array([[0.5, 1.0], [0.5, 0.5], [0.0, 0.0]])
#: The same turns, up to a phase that a measurement cannot see, as rz(a) sx rz(b) sx.
_PULSED_TURNS = _TURNS[:, ::-1] + [0, np.pi]


class Template:
    """Builds a problem's circuits.

    Args:
        placed: The problem on the device's qubits.
        qubits: The user's qubits to measure.
        pulsed: Turn with a device's gates. An ideal simulator is faster with one gate.
    """

    def __init__(
        self, placed: Problem, qubits: np.ndarray, device: Device, *, pulsed: bool
    ) -> None:
        self._placed, self.qubits, self.device, self.pulsed = placed, qubits, device, pulsed
        self.measured = [placed.positions[qubit] for qubit in qubits]
        self.width = len({*used_qubits(placed.circuit, IDLING), *self.measured})

    def build(self, binding: int, axes: np.ndarray, name: str) -> tuple[QuantumCircuit, np.ndarray]:
        """One circuit for all the settings, and a row of its angles for each.

        The circuit is named like its last register, which holds a bit for each measured qubit.
        """
        turned = self._needing_turns(axes)
        circuit = self._turned(binding, turned)
        angles = (_PULSED_TURNS if self.pulsed else _TURNS)[axes[:, turned]]
        return self.measuring(circuit, name), angles.reshape(len(axes), -1)

    def example(self) -> QuantumCircuit:
        """A circuit with every turn, for its depth and duration."""
        circuit, angles = self.build(0, np.full((1, len(self.qubits)), X), "example")
        return circuit.assign_parameters(angles[0])

    def _needing_turns(self, axes: np.ndarray) -> np.ndarray:
        """On a device all do, so that every shot of a qubit has the same error to undo."""
        needed = (axes != Z).any(axis=0) | self.pulsed
        # A circuit with no parameters could not take a row for each draw.
        needed[0] |= len(axes) > 1 and not needed.any()
        return np.flatnonzero(needed)

    def _turned(self, binding: int, turned: np.ndarray) -> QuantumCircuit:
        turns = QuantumCircuit(self._placed.circuit.num_qubits)
        angles = iter(ParameterVector("turn", 2 * len(turned)))
        for qubit in (self.measured[place] for place in turned):
            if not self.pulsed:
                turns.u(next(angles), 0, next(angles), qubit)
                continue
            for _ in range(PULSES):
                turns.rz(next(angles), qubit)
                turns.sx(qubit)
        circuit = self.preparation(binding)
        return circuit.compose(self.device.translate(turns), range(turns.num_qubits))

    def preparation(self, binding: int) -> QuantumCircuit:
        """A bound copy of the user's circuit, on the device."""
        values = dict(zip(self._placed.parameters, self._placed.values[binding], strict=True))
        return self._placed.circuit.assign_parameters(values, strict=False)

    def measuring(self, circuit: QuantumCircuit, name: str) -> QuantumCircuit:
        """The same circuit, with its measurements added."""
        register = ClassicalRegister(len(self.measured), name)
        circuit.name = name
        circuit.add_register(register)
        circuit.measure(self.measured, register)
        return circuit


def measured_qubits(problem: Problem) -> np.ndarray:
    """Busy qubits that this problem does not need are measured too: a later one may."""
    busy = used_qubits(problem.circuit, IDLING)
    return np.array(sorted(busy.union(problem.touched_qubits())) or [0])
