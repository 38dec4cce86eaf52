"""The noisy basis: what a device really does when it is asked for each element."""

from __future__ import annotations

from collections.abc import Hashable, Iterator
from contextlib import contextmanager

import numpy as np
from qiskit.circuit import Instruction
from qiskit.quantum_info import SparsePauliOp

from ..exceptions import warn
from ..qpd import Basis, Decomposition, Readout
from ..qpd.basis import Qubits
from ..qpd.instrument import Instrument, NativeInstrument, from_gates
from ..qpd.program import LinearProgram, Solutions
from ..storage import fingerprint
from .fence import Fence
from .native import compiled, elements, on_device
from .parts import ZERO_STATE, Part, Snapshot, contrast, error_rate, is_near_singular


class NoisyBasis(Basis):
    """The signed or the EBL basis, compiled for each qubit and edge of a noise model.

    Attributes:
        fence: What times the elements and cancels the waits; None if the model has no waits.
        solutions: Those of its linear programs, by the program's name. It adds to them.
    """

    max_qubits = 2
    is_native = True

    def __init__(
        self, snapshot: Snapshot, family: str, measure: Instruction, solutions: dict[str, Solutions]
    ) -> None:
        super().__init__()
        self.name = f"noisy {family}"
        self.takes_finite_steps = family == "signed"
        self.snapshot = snapshot
        self.solutions = solutions
        self.fence = Fence(snapshot, measure) if snapshot.timing else None
        self._family = family
        self._measure = measure
        self._programs: dict[tuple[str, Qubits], LinearProgram] = {}
        self._readouts: dict[tuple[str, int], Readout] = {}

    def site(self, qubits: Qubits) -> Hashable:
        return qubits

    def identity(self) -> Hashable:
        matrices, timing = self.snapshot.matrices, self.snapshot.timing
        described: list[object] = [(part, matrices[part]) for part in sorted(matrices)]
        if timing:
            described += [timing.dt, *sorted(timing.ticks.items())]
        return self.name, self._measure.name, fingerprint(described)

    def solve(self, ptm: np.ndarray, qubits: Qubits, *, generator: bool) -> Decomposition:
        known = self._known("generator" if generator else "map", qubits)
        return self._program(self._family, qubits).solve(ptm, generator=generator, known=known)

    def decompose(self, ptm: np.ndarray, qubits: Qubits) -> Decomposition:
        with self._correcting("the map", qubits):
            return super().decompose(ptm, qubits)

    def decompose_generator(self, terms: SparsePauliOp, qubits: Qubits) -> Decomposition:
        with self._correcting(_describe(terms), qubits):
            return super().decompose_generator(terms, qubits)

    def decompose_exponential(
        self, terms: SparsePauliOp, time: float, qubits: Qubits
    ) -> Decomposition:
        with self._correcting(_describe(terms), qubits):
            return super().decompose_exponential(terms, time, qubits)

    def readout(self, axis: str, qubit: int) -> Readout:
        if (axis, qubit) not in self._readouts:
            solve = self.fence.readout if self.fence else self._untimed_readout
            with self._correcting(f"the observable's {axis}", (qubit,)):
                self._readouts[axis, qubit] = solve(axis, qubit, self._known(axis, (qubit,)))
        return self._readouts[axis, qubit]

    def _known(self, target: str, qubits: Qubits) -> Solutions:
        name = f"{self._family} {self._measure.name} {target} {[*map(int, qubits)]}"
        return self.solutions.setdefault(name, [])

    def _untimed_readout(self, axis: str, qubit: int, known: Solutions) -> Readout:
        rotation = super().readout(axis, qubit).rotation
        if axis != "Z":
            # The signed elements hold both turns, so only their errors need sampling.
            turn = rotation.instruments[0].transfer_matrix
            rotation = self._program("signed", (qubit,)).solve(turn, known=known)
        confusion = self.snapshot.matrices[Part("readout", (qubit,))]
        zero, one = np.linalg.solve(confusion.T, [1.0, -1.0])
        return Readout(rotation, (float(zero), float(one)))

    def coin(self, qubit: int) -> Decomposition:
        with self._correcting("the maximally mixed state", (qubit,)):
            return self._cached("coin", (qubit,), lambda: self._fair_coin(qubit))

    def _fair_coin(self, qubit: int) -> Decomposition:
        """The device's own coin toss, and three states that offset its bias along X, Y and Z."""

        def native(name: str, gates: str) -> NativeInstrument:
            return self._on_device(compiled(from_gates(name, gates)), (qubit,))

        toss = native("coin", "h measure")
        favours_zero = (toss.transfer_matrix @ ZERO_STATE)[3] > 0
        pole = native("X", "x") if favours_zero else native("I", "")
        instruments = [toss, native("H", "h"), native("√X", "sx"), pole]
        states = np.column_stack([each.transfer_matrix @ ZERO_STATE for each in instruments])
        amounts = np.linalg.solve(states, [1.0, 0.0, 0.0, 0.0])
        kept = np.flatnonzero(np.abs(amounts) > 1e-14)
        return Decomposition(amounts[kept], [instruments[i] for i in kept])

    def _program(self, family: str, qubits: Qubits) -> LinearProgram:
        if (family, qubits) not in self._programs:
            gate = self._entangler(qubits)
            local = gate and Part(gate.name, tuple(map(qubits.index, gate.qubits)))
            found = [self._on_device(each, qubits) for each in elements(family, len(qubits), local)]
            waiting = [self.fence.gap_gamma(each, qubits) for each in found] if self.fence else 1.0
            self._programs[family, qubits] = LinearProgram(found, self.name, waiting)
        return self._programs[family, qubits]

    def _on_device(self, element: Instrument, qubits: Qubits) -> NativeInstrument:
        if self.fence:
            return self.fence.element(element, qubits)
        return on_device(element, self.snapshot.matrices, qubits, self._measure)

    def _entangler(self, qubits: Qubits) -> Part | None:
        return self.snapshot.entangler(qubits) if self._family == "signed" else None

    @contextmanager
    def _correcting(self, subject: str, qubits: Qubits) -> Iterator[None]:
        """Name the subject in whatever keeps it from being corrected."""
        subject = f"{subject} on qubits {[*qubits]}"
        try:
            self._check(qubits)
            yield
        except ValueError as error:
            raise ValueError(f"Cannot cancel the noise of {subject}. {error}") from error
        if self._family == "signed" and len(qubits) == 2 and not self._entangler(qubits):
            warn(
                f"The noise model has no gate for {subject}, which are uncoupled. One-qubit "
                "operations stand in: the noise is still cancelled, but at a higher cost."
            )

    def _check(self, qubits: Qubits) -> None:
        if len(qubits) > self.max_qubits:
            raise ValueError(
                f"It is too wide: a noisy basis has a limit of {self.max_qubits} qubits. "
                'Without options["noise"] it runs uncorrected.'
            )
        if unknown := [q for q in qubits if q not in self.snapshot.qubits]:
            raise ValueError(
                f"Qubits {unknown} are not characterized: the noise model covers "
                f"{[*self.snapshot.qubits]}. Place the circuit on those, or model these too."
            )
        gate = self._entangler(qubits)
        for part, matrix in self.snapshot.matrices.items():
            used = part == gate or (len(part.qubits) == 1 and part.qubits[0] in qubits)
            if used and is_near_singular(part, matrix):
                raise ValueError(near_singular(part, matrix))


def fence_of(basis: Basis) -> Fence | None:
    """What times the basis's circuits, if its noise model has waits."""
    return basis.fence if isinstance(basis, NoisyBasis) else None


def near_singular(part: Part, matrix: np.ndarray) -> str:
    """The message for a part whose noise is too strong to undo."""
    return (
        f"The {part} is all but dead, with an error of {error_rate(part, matrix):.2g} and "
        f"{contrast(part, matrix):.0%} of the signal left. A basis built on it is near to "
        "singular: choose other qubits."
    )


def _describe(terms: SparsePauliOp) -> str:
    return f"the {'terms' if len(terms) > 1 else 'term'} {', '.join(terms.paulis.to_labels())}"
