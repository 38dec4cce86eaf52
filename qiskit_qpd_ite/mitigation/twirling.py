"""A circuit as one template for all its twirls, with its two-qubit gates folded.

All that a qubit does between two such gates becomes one rotation, whose angles take the Paulis in.
Each copy of a folded gate has its own rotations before it. So their noise is amplified along with
the gate's, and no compiler can cancel the copies. The last rotation turns an axis onto Z, and its
noise is calibrated with the readout's.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from qiskit import QuantumCircuit
from qiskit.circuit import Gate, ParameterVector
from qiskit.quantum_info import Operator
from qiskit.synthesis import OneQubitEulerDecomposer

from .gates import Twirls, repetitions, twirls_of

_EULER = OneQubitEulerDecomposer("U")
#: The gates that turn X, Y and Z onto Z.
_TURNS = np.array([[[1, 1], [1, -1]], [[1, -1j], [1, 1j]], 2**0.5 * np.eye(2)]) / 2**0.5
_ROUND_OFF = 1e-12


class TwirledCircuit:
    """A bound circuit, up to the measurement of some qubits in any product basis.

    Args:
        factor, pattern: The noise factor, and which gates get the folds that not all can have.
        pulsed: Rotate by a device's gates. An ideal simulator is faster with one gate.

    Attributes:
        template: It takes the rows of :meth:`angles`.

    Raises:
        ValueError: An operation cannot be twirled and folded.
    """

    def __init__(
        self,
        circuit: QuantumCircuit,
        measured: Sequence[int],
        factor: float = 1,
        pattern: int = 0,
        *,
        pulsed: bool,
    ) -> None:
        self.template, self._pulsed, folded = QuantumCircuit(circuit.num_qubits), pulsed, 0
        self._parameters = ParameterVector("turn")
        # For each gate that runs: its twirls, and whether it is an inverse. For each of its qubits,
        # the rotation before it, and that before the qubit's previous gate, or -1.
        self._gates: list[tuple[Twirls, bool]] = []
        inner: list[np.ndarray] = []
        previous: list[int] = []
        latest: dict[int, int] = {}
        waiting: dict[int, np.ndarray] = {}
        for item in circuit.data:
            qubits = [circuit.find_bit(qubit).index for qubit in item.qubits]
            unused = not any(qubit in waiting for qubit in qubits)
            if item.name == "barrier" or (unused and item.name in ("delay", "reset")):
                self.template.append(item.operation, qubits, copy=False)
            elif isinstance(item.operation, Gate) and len(qubits) == 1:
                matrix = Operator(item.operation).data
                waiting[qubits[0]] = matrix @ waiting.get(qubits[0], np.eye(2))
            elif qubits:
                twirls = twirls_of(item)
                for copy in range(repetitions(factor, pattern, folded)):
                    for qubit in qubits:
                        previous.append(latest.get(qubit, -1))
                        latest[qubit] = len(inner)
                        inner.append(_euler_angles(waiting.get(qubit, np.eye(2))))
                        waiting[qubit] = np.eye(2)
                        self._rotate(qubit, 3)
                    self.template.append(item.operation, qubits, copy=False)
                    self._gates.append((twirls, copy % 2 == 1))
                folded += 1
        for qubit in measured:
            self._rotate(qubit, 2)
        last = (_TURNS @ waiting.get(qubit, np.eye(2)) for qubit in measured)
        self._last = np.array([[_euler_angles(each) for each in turned] for turned in last])
        self._inner = np.reshape(inner, (-1, 3))
        self._previous = [*previous, *(latest.get(qubit, -1) for qubit in measured)]

    def _rotate(self, qubit: int, count: int) -> None:
        """By rz(λ) ry(θ) rz(φ), in that order. No measurement sees the φ of a last rotation."""
        self._parameters.resize(len(self._parameters) + count)
        lam, theta, *phi = self._parameters[-count:]
        if not self._pulsed:
            self.template.u(theta, *(phi or [0]), lam, qubit)
            return
        for angle in (lam, theta):
            self.template.rz(angle, qubit)
            self.template.sx(qubit)
        if phi:
            self.template.rz(*phi, qubit)

    def angles(
        self, axes: np.ndarray, flips: np.ndarray, rng: np.random.Generator, *, twirl: bool
    ) -> np.ndarray:
        """A row of the template's parameter values for each draw.

        Args:
            axes, flips: For each (draw, measured qubit): 0, 1, 2 for X, Y, Z; and whether the
                qubit is flipped before it is read.
            twirl: False leaves the Paulis to a sampler that twirls.
        """
        draws, count = len(axes), len(self._inner)
        # The Paulis on either side of each gate. A last column stands for no gate.
        before, after = np.zeros((2, draws, count + 1), dtype=np.uint8)
        start = 0
        for twirls, inverse in self._gates:
            picks = rng.integers(len(twirls.before) if twirl else 1, size=draws)
            own = np.s_[:, start : (start := start + len(twirls.inverting))]
            before[own] = twirls.before[picks] ^ twirls.inverting * inverse
            after[own] = twirls.after[picks] ^ twirls.inverting * inverse
        last = self._last[np.arange(len(self._last)), axes]
        angles = np.hstack([np.broadcast_to(self._inner, (draws, count, 3)), last])
        _absorb(angles, after[:, self._previous], np.hstack([before[:, :count], flips]))
        if self._pulsed:
            _to_pulses(angles, rng)
        parts = angles[:, :count].reshape(draws, -1), angles[:, count:, :2].reshape(draws, -1)
        return np.hstack(parts)


def _euler_angles(matrix: np.ndarray) -> np.ndarray:
    """λ, θ and φ. Those of a Clifford gate are quarter turns, as a stabilizer simulator needs."""
    theta, phi, lam = _EULER.angles(matrix)
    if abs(np.sin(theta)) < _ROUND_OFF:
        phi, lam = 0.0, lam + phi * np.cos(theta)
    angles = np.array([lam, theta, phi])
    quarters = np.rint(angles / (np.pi / 2)) * np.pi / 2
    return np.where(np.abs(angles - quarters) < _ROUND_OFF, quarters, angles)


def _absorb(angles: np.ndarray, first: np.ndarray, last: np.ndarray) -> None:
    """Put a Pauli before each rotation and one after it, in place."""
    for paulis, side in ((first, 0), (last, 2)):
        angles[..., side] = np.where(paulis & 1, -1, 1) * angles[..., side] + np.pi * (paulis >> 1)
        angles[..., 1] += np.pi * (paulis & 1)


def _to_pulses(angles: np.ndarray, rng: np.random.Generator) -> None:
    """The angles around two ``sx``, in place.

    Both pulses are reversed at random, which keeps the rotation and cancels their over-rotation.
    """
    reverse = rng.integers(2, size=angles.shape[:2])
    angles[..., 0] += np.pi * reverse
    angles[..., 1] = (1 - 2 * reverse) * (angles[..., 1] + np.pi)
    angles[..., 2] += np.pi * (1 - reverse)
