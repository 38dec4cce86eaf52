"""A process, decomposed over a basis: finite steps, then events at random times."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ...evolution.blocks import (
    Block,
    anticommutation,
    local_blocks,
    terms_outside,
)
from ...evolution.process import MAX_OPERATIONS, Evolution, MapSequence, Process
from ...exceptions import OutOfReachError
from ...findings import Finding
from ...qpd import Basis, Decomposition, Instrument
from ...qpd.basis import Use
from ...qpd.instrument import is_idle, peak_weight

IDLE = -1
#: Events are credited in ln γ for being absorbed, but only so far: they make circuits deeper.
_MOST_CREDIT = 0.45
#: Past this many expected events, a block is always one step.
_SHALLOW = 12
#: A little of what smaller β need in a proposal lets one draw serve them too.
_LENT = 0.1


@dataclass(frozen=True, eq=False)
class Step:
    """One choice among operations.

    Attributes:
        operations: Places in the schedule's table, or ``IDLE``.
        amplitudes: The coefficients over γ, a row for each β.
        proposal: The probabilities to draw with, a row for each β.
    """

    operations: np.ndarray
    amplitudes: np.ndarray
    proposal: np.ndarray
    log_gamma: np.ndarray


class Schedule:
    """Everything that a draw chooses from.

    Attributes:
        operations: Each instrument with its qubits, once.
        opening: Operations that start every circuit.
        steps: Choices, made in this order.
        events, rates: Operations that follow as a Poisson process, and their signed rates in β.
        log_gamma: ln γ at each β, with every finite step shifted to ground energy zero.
        log_scale: What turns a mean of weights, each at most about 1, into the true trace.
    """

    def __init__(self, process: Process, basis: Basis, mixed_qubits: Sequence[int] = ()) -> None:
        self.basis = basis
        self.betas = process.betas
        self.operations: list[tuple[Instrument, tuple[int, ...]]] = []
        self.uses: list[Use] = []
        self.opening: list[int] = []
        self.steps: list[Step] = []
        self.events = np.zeros(0, dtype=int)
        self.rates = np.zeros(0)
        self.log_gamma = np.zeros(len(self.betas))
        self._places: dict[tuple[Instrument, tuple[int, ...]], int] = {}
        self._log_shift = np.zeros(len(self.betas))

        for qubit in mixed_qubits:
            coin = basis.coin(qubit)
            if (operation := self.certain_operation(coin, (qubit,))) is not None:
                self.opening.append(operation)
            else:
                self._append(self._used_step([coin], (qubit,)))
        if isinstance(process, MapSequence):
            for ptm, qubits in process.maps:
                self._append(self._used_step([basis.decompose(ptm, qubits)], qubits))
        elif process.trotter_steps is None:
            self._add_exact(process)
        else:
            self._add_factors(process.trotter_factors())
        if isinstance(process, Evolution):
            self._log_shift -= 2 * self.betas * process.offset
        self.log_scale = self.log_gamma + self._log_shift
        self._check_length()

    def place(self, instrument: Instrument, qubits: tuple[int, ...]) -> int:
        """The operation's place in the table."""
        if (instrument, qubits) not in self._places:
            idle = is_idle(instrument)
            self._places[instrument, qubits] = IDLE if idle else len(self.operations)
            if not idle:
                self.operations.append((instrument, qubits))
        return self._places[instrument, qubits]

    def certain_operation(self, choices: Decomposition, qubits: tuple[int, ...]) -> int | None:
        """The one operation of a decomposition that leaves no choice and no weight."""
        if choices.coefficients.tolist() != [1.0] or (choices.instruments[0].weights != 1).any():
            return None
        return self.place(choices.instruments[0], qubits)

    def step(self, decompositions: Sequence[Decomposition], qubits: tuple[int, ...]) -> Step:
        """The step with one decomposition for each β, or one for all."""
        rows = [self._coefficients(each, qubits) for each in decompositions]
        operations = sorted(set().union(*rows))
        table = np.array([[row.get(each, 0.0) for each in operations] for row in rows])
        table = np.broadcast_to(table, (len(self.betas), len(operations)))
        gamma = np.abs(table).sum(axis=1, keepdims=True)
        amplitudes = table / gamma
        proposal = np.maximum(np.abs(amplitudes), _LENT * np.maximum.accumulate(np.abs(amplitudes)))
        proposal /= proposal.sum(axis=1, keepdims=True)
        return Step(np.array(operations), amplitudes, proposal, np.log(gamma[:, 0]))

    def _coefficients(self, choices: Decomposition, qubits: tuple[int, ...]) -> dict[int, float]:
        """By operation, for outcome weights scaled to at most 1."""
        found: dict[int, float] = {}
        for coefficient, instrument in zip(choices.coefficients, choices.instruments, strict=True):
            place = self.place(instrument, qubits)
            scale = instrument.weights[0] if place == IDLE else peak_weight(instrument)
            found[place] = found.get(place, 0.0) + coefficient * scale
        return found

    def _used_step(
        self, decompositions: Sequence[Decomposition], qubits: tuple[int, ...], repeats: int = 1
    ) -> Step:
        count = len(self.betas)
        masks = np.eye(count) if len(decompositions) > 1 else np.ones((1, count))
        self.uses += [
            Use(d, qubits, repeats * m) for d, m in zip(decompositions, masks, strict=True)
        ]
        return self.step(decompositions, qubits)

    def _append(self, step: Step) -> None:
        self.steps.append(step)
        self.log_gamma = self.log_gamma + step.log_gamma

    def _exponentials(self, block: Block, times: np.ndarray) -> list[Decomposition]:
        decompose = self.basis.decompose_exponential
        return [decompose(block.terms, float(time), block.qubits) for time in times]

    def _add_factors(self, factors: Sequence[tuple[Block, float]]) -> None:
        steps = {
            (block, share): self._used_step(
                self._exponentials(block, share * self.betas), block.qubits, count
            )
            for (block, share), count in Counter(factors).items()
        }
        for block, share in factors:
            self._append(steps[block, share])
            self._log_shift -= 2 * share * self.betas * block.energy_range[0]

    def _add_exact(self, evolution: Evolution) -> None:
        hamiltonian = evolution.hamiltonian
        finite = self._cheaper_in_one_step(evolution) if self.basis.takes_finite_steps else []
        self._add_factors([(block, 1.0) for block in finite])
        rest = terms_outside(hamiltonian, finite)
        rates: dict[int, float] = {}
        for block in local_blocks(rest, self.basis.max_qubits):
            generator = self.basis.decompose_generator(block.terms, block.qubits)
            self.uses.append(Use(generator, block.qubits, self.betas))
            for place, rate in self._coefficients(generator, block.qubits).items():
                rates[place] = rates.get(place, 0.0) + rate
        drift = rates.pop(IDLE, 0.0)
        self.events = np.array([place for place in rates if rates[place]], dtype=int)
        self.rates = np.array([rate for rate in rates.values() if rate])
        self.log_gamma = self.log_gamma + self.betas * (drift + np.abs(self.rates).sum())

    def _cheaper_in_one_step(self, evolution: Evolution) -> list[Block]:
        """The commuting blocks that cost less as a finite step than as events, at the largest β."""
        beta = float(self.betas[-1])
        chosen = []
        for block in evolution.commuting_blocks(self.basis.max_qubits):
            weights = 2 * beta * np.abs(block.terms.coeffs)
            try:
                (exponential,) = self._exponentials(block, self.betas[-1:])
            except ValueError:
                continue  # Out of this basis's reach as a whole; its terms may not be.
            as_step = np.log(exponential.gamma) - 2 * beta * block.energy_range[0]
            # About one event in three is read off the final bits, unless another disturbs it.
            undisturbed = np.exp(-anticommutation(block.terms).astype(float) @ weights)
            as_events = weights.sum() - min(weights @ undisturbed / 3, _MOST_CREDIT)
            if as_step < as_events or weights.sum() > _SHALLOW:
                chosen.append(block)
        return chosen

    def _check_length(self) -> None:
        expected = self.betas[-1] * np.abs(self.rates).sum()
        expected += sum(step.proposal[-1, step.operations != IDLE].sum() for step in self.steps)
        if expected > MAX_OPERATIONS:
            raise OutOfReachError(
                Finding("too_many_operations", operations=expected, limit=MAX_OPERATIONS)
            )
