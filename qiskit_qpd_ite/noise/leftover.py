"""How far the noise that a model does not cancel can move a result.

That is the noise of the user's own circuit, and the waits under a model that has none. Each
Pauli term is taken to be at its full size, and to shrink by every error that can reach it.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from qiskit import QuantumCircuit
from qiskit.circuit import CircuitInstruction
from qiskit.providers import BackendV2
from qiskit.quantum_info import SparsePauliOp
from qiskit.utils import apply_prefix

from ..exceptions import warn
from ..problem import Problem
from ..qpd.basis import Qubits, Use
from .calibration import known_matrices
from .machine import Machine, machine_if_known
from .model import DeviceNoise, snapshot_of
from .parts import GATES, MICROSECOND, WAIT, Part, error_rate


def warn_of_leftover(
    noise: DeviceNoise,
    primitive: Any,
    backend: BackendV2 | None,
    problem: Problem,
    uses: Sequence[Use] = (),
) -> None:
    """Warn if what is not cancelled may pass the precision.

    Args:
        problem: On the device's qubits.
        uses: The decompositions whose operations follow the user's circuit.
    """
    machine, snapshot = machine_if_known(primitive, backend), snapshot_of(noise)
    if machine is None or not problem.precision:
        return
    device = _Reported(replace(machine, refreshes=False), dict(snapshot.matrices))
    prepared = _largest_bias(problem.observables, _preparation_loss(device, problem))
    waited = 0.0 if snapshot.timing else _waiting_bias(device, problem, uses)
    if prepared + waited <= problem.precision:
        return
    causes = [
        (
            waited,
            "Qubits decay while they wait for others to be measured, and this noise model holds "
            "no waits: make a new one with DeviceNoise.from_backend or characterize.",
        ),
        (
            prepared,
            "The gates and waits of your own circuit run with their noise, so the result is the "
            "evolution of a noisy state: shorten the circuit, or choose better qubits.",
        ),
    ]
    # A cause with less than this share would not help if it were removed.
    named = [text for bias, text in causes if bias > (prepared + waited) / 5]
    warn(
        f"Noise that is not cancelled may move a value by up to {prepared + waited:.2g}, past the "
        f"precision of {problem.precision:.2g}, and stds does not include it. {' '.join(named)}"
    )


def reported_losses(
    primitive: Any, backend: BackendV2 | None, problem: Problem
) -> tuple[float, float]:
    """What the device's reported errors do to a placed problem, with no model to cancel any.

    Returns:
        The most that they move a value; and the largest share of an observable that the circuit
        loses before it is read.
    """
    machine = None if primitive is None else machine_if_known(primitive, backend)
    if machine is None or (machine.noise_model is not None and machine.noise_model.is_ideal()):
        return 0.0, 0.0
    machine = replace(machine, refreshes=False)
    listed = any(getattr(each, "error", 0) for each in machine.target.get("measure", {}).values())
    device = _Reported(replace(machine, noise_model=None) if listed else machine, {}, listed)
    prepared = _preparation_loss(device, problem)
    observables = [each for each in problem.observables if len(each)]

    def loss_of(qubits: Sequence[int]) -> float:
        return prepared(qubits) + sum(map(device.readout_loss, qubits))

    shares = [each / float(np.abs(each.coeffs).sum()) for each in observables]
    return _largest_bias(observables, loss_of), _largest_bias(shares, prepared)


@dataclass(frozen=True)
class _Reported:
    """Errors and durations: the model's where it has them, else the device's.

    Attributes:
        listed: Take the target's figures as they are. A gate's channel takes 60 ms to build.
    """

    machine: Machine
    found: dict[Part, np.ndarray]
    listed: bool = False

    def matrix(self, part: Part) -> np.ndarray:
        if part not in self.found:
            self.found.update(known_matrices(self.machine, [part]))
        return self.found[part]

    def decay_rate(self, qubit: int) -> float:
        """The share of a Pauli that a second of waiting takes, on average over X, Y and Z."""
        return max(0.0, -float(np.trace(self.matrix(Part(WAIT, (qubit,))))) / 3 / MICROSECOND)

    def gate_loss(self, name: str, qubits: Qubits) -> float:
        """The share of a Pauli that a gate takes."""
        part, dimension = Part(name, qubits), 2 ** len(qubits)
        if name in GATES and not self.listed:
            error = error_rate(part, self.matrix(part))
        else:
            is_gate = not name.startswith(("measure", "reset"))
            error = self._entry(name, qubits, "error") if is_gate else 0.0
        return max(0.0, error * dimension / (dimension - 1))

    def readout_loss(self, qubit: int) -> float:
        if self.listed:
            return 2 * self._entry("measure", (qubit,), "error")
        return 2 - float(np.trace(self.matrix(Part("readout", (qubit,)))))

    def seconds(self, item: CircuitInstruction, qubits: Qubits) -> float:
        if item.name != "delay":
            return self._entry(item.name, qubits, "duration")
        length, unit = item.operation.duration, item.operation.unit
        if not isinstance(length, int | float):
            return 0.0
        return float(
            length * (self.machine.target.dt or 0) if unit == "dt" else apply_prefix(length, unit)
        )

    def _entry(self, name: str, qubits: Qubits, field: str) -> float:
        return getattr(self.machine.target.get(name, {}).get(qubits), field, None) or 0.0


def _preparation_loss(device: _Reported, problem: Problem) -> Callable[[Sequence[int]], float]:
    """What a Pauli string on some qubits loses to the circuit.

    Every operation is as early as it can be, which makes the waits longest.
    """
    losses: list[float] = []
    # For each qubit, the losses that can reach it, as the bits of an integer.
    reaching: dict[int, int] = defaultdict(int)
    clock: dict[int, float] = defaultdict(float)
    busy_until: dict[int, float] = {}

    def lose(qubits: Qubits, loss: float) -> None:
        joined = 1 << len(losses)
        for qubit in qubits:
            joined |= reaching[qubit]
        reaching.update(dict.fromkeys(qubits, joined))
        losses.append(loss)

    def wait(qubits: Sequence[int], until: float) -> None:
        for qubit in qubits:
            if (gap := until - busy_until.get(qubit, until)) > 0:
                lose((qubit,), gap * device.decay_rate(qubit))

    for item, qubits in _on_qubits(problem.circuit):
        start = max((clock[qubit] for qubit in qubits), default=0.0)
        end = start + device.seconds(item, qubits)
        clock.update(dict.fromkeys(qubits, end))
        if item.name not in ("barrier", "delay"):
            wait(qubits, start)
            lose(qubits, device.gate_loss(item.name, qubits))
            busy_until.update(dict.fromkeys(qubits, end))
    wait([*busy_until], max(clock.values(), default=0.0))
    sizes = np.array(losses)

    def loss_of(qubits: Sequence[int]) -> float:
        joined = 0
        for qubit in qubits:
            joined |= reaching[qubit]
        octets = np.frombuffer(joined.to_bytes(len(sizes) // 8 + 1, "little"), dtype=np.uint8)
        return float(np.unpackbits(octets, count=len(sizes), bitorder="little") @ sizes)

    return loss_of


def _waiting_bias(device: _Reported, problem: Problem, uses: Sequence[Use]) -> float:
    """Every qubit waits through every operation, but for the time that it is busy itself."""
    total = np.zeros(len(problem.process.betas))
    busy: dict[int, Any] = defaultdict(float)
    for choices, site, times in uses:
        for amount, instrument in zip(choices.coefficients, choices.instruments, strict=True):
            for item, local in _on_qubits(instrument.circuit):
                qubits = tuple(site[index] for index in local)
                seconds = abs(amount) * times * device.seconds(item, qubits)
                total = total + seconds
                for qubit in qubits:
                    busy[qubit] = busy[qubit] + seconds

    def loss_of(qubits: Sequence[int]) -> float:
        return sum(float((total - busy[q]).max()) * device.decay_rate(q) for q in qubits)

    return _largest_bias(problem.observables, loss_of)


def _on_qubits(circuit: QuantumCircuit) -> list[tuple[CircuitInstruction, Qubits]]:
    return [(item, tuple(circuit.find_bit(q).index for q in item.qubits)) for item in circuit.data]


def _largest_bias(
    observables: Sequence[SparsePauliOp], loss_of: Callable[[Sequence[int]], float]
) -> float:
    biases = (
        sum(-abs(size) * np.expm1(-loss_of(qubits)) for _, qubits, size in each.to_sparse_list())
        for each in observables
    )
    return float(max(biases, default=0.0))
