"""Native circuits in which every tick is accounted for, and what they do on a device."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from qiskit import QuantumCircuit
from qiskit.circuit import Delay, Instruction, Measure
from qiskit.circuit.library import RZGate, get_standard_gate_name_mapping

from ..qpd.basis import Qubits
from ..qpd.instrument import NativeInstrument, clbit_count
from .parts import Matrices, Part, phase_shift, side_by_side, swapped, waiting

_GATES = get_standard_gate_name_mapping()
_IDENTITY = np.eye(4)


class NativeStep(NamedTuple):
    """A native operation on local qubits, or one end of a gap.

    A gap opens with "wait" and closes with "resume". It counts as the identity, since a wait
    whose noise is cancelled will fill it.

    Attributes:
        value: The angle of "rz", the classical bit of "measure", the ticks of "delay" and "wait".
        beside: The physical qubits whose measurements disturb a delay or a gap.
    """

    name: str
    qubits: Qubits
    value: float = 0
    beside: Qubits = ()


class TimedInstrument(NativeInstrument):
    """An instrument whose qubits are all busy from its first tick to its last.

    Args:
        steps: What it runs, in the order of time.
        ticks: How long that takes.
        dt: The seconds in a tick.
        measure: The instruction that "measure" stands for.
        closes: Whether it turns a qubit for its final measurement, and so must come last.
    """

    def __init__(
        self,
        steps: Sequence[NativeStep],
        weights: ArrayLike,
        name: str,
        *,
        ticks: int,
        dt: float,
        matrices: Matrices,
        qubits: Qubits,
        measure: Instruction | None = None,
        closes: bool = False,
    ) -> None:
        self._describe(len(qubits), weights, name)
        self.steps, self.ticks, self.closes = tuple(steps), ticks, closes
        self._dt, self._measure = dt, measure or Measure()
        self.transfer_matrix = self.transfer(matrices, qubits)

    @cached_property
    def circuit(self) -> QuantumCircuit:
        """The circuit, with a bare delay in each gap."""
        return self.circuit_of(self.steps)

    def circuit_of(self, steps: Sequence[NativeStep]) -> QuantumCircuit:
        """Some of its steps, on all of its qubits and bits."""
        return native_circuit(steps, self.num_qubits, clbit_count(self), self._measure)

    def transfer(self, matrices: Matrices, qubits: Qubits) -> np.ndarray:
        """The weighted sum over outcomes, where the parts do what ``matrices`` says."""
        branches = {0: np.eye(4 ** len(qubits))}
        pending = [_IDENTITY] * len(qubits)

        def widened(factors: Sequence[np.ndarray]) -> np.ndarray:
            return side_by_side(*factors) if len(factors) == 2 else factors[0]

        for step in self.steps:
            if step.name in ("wait", "resume"):
                continue
            matrix = step_matrix(step, matrices, qubits, self._dt)
            if step.name == "measure":
                results = {}
                for bit in (0, 1):
                    factors = [*pending]
                    factors[step.qubits[0]] = matrix[..., bit, :, :] @ pending[step.qubits[0]]
                    results[bit << int(step.value)] = widened(factors)
            elif len(step.qubits) == 2:
                ordered = matrix if step.qubits == (0, 1) else swapped(matrix)
                results = {0: ordered @ widened(pending)}
            else:
                pending[step.qubits[0]] = matrix @ pending[step.qubits[0]]
                continue
            branches = {
                earlier | outcome: result @ so_far
                for earlier, so_far in branches.items()
                for outcome, result in results.items()
            }
            pending = [_IDENTITY] * len(qubits)
        total = sum(self.weights[outcome] * matrix for outcome, matrix in branches.items())
        return np.asarray(widened(pending) @ total)


def step_matrix(step: NativeStep, matrices: Matrices, qubits: Qubits, dt: float) -> np.ndarray:
    """What one step does to its own qubits."""
    if step.name == "rz":
        return phase_shift(step.value)
    if step.name == "delay":
        return waiting(matrices, qubits[step.qubits[0]], step.value * dt, step.beside)
    return matrices[Part(step.name, tuple(qubits[local] for local in step.qubits))]


def native_circuit(
    steps: Sequence[NativeStep], width: int = 1, bits: int = 0, measure: Instruction | None = None
) -> QuantumCircuit:
    """The steps as a circuit. Turns by no angle and delays of no length are left out."""
    circuit = QuantumCircuit(width, bits)
    for name, qubits, value, _ in steps:
        if name == "measure":
            circuit.append(measure or Measure(), qubits, [int(value)])
        elif name in ("rz", "delay", "wait"):
            if value:
                circuit.append(RZGate(value) if name == "rz" else Delay(int(value)), qubits)
        elif name != "resume":
            circuit.append(_GATES[name], qubits)
    return circuit
