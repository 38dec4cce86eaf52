"""A diagonal problem on the sampler route: the user's circuit, measured once and reweighted."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from qiskit import ClassicalRegister, QuantumCircuit

from ...backends.device import Device
from ...backends.ibm import broadcasts_of
from ...backends.orders import Order
from ...backends.outcomes import Outcomes
from ...backends.packing import pack_jobs
from ...backends.preparation.kinds import used_qubits
from ...backends.runners import CircuitRunner
from ...evolution.process import Evolution
from ...findings import Finding
from ...models.diagonal.forecast import shots_needed
from ...models.diagonal.reweighting import Reweighted
from ...models.diagonal.sums import WeightedSums, weigh, with_parts
from ...models.diagonal.terms import DiagonalTerms
from ...problem import Problem
from ...rounds.batch import Batch, Round
from ...rounds.forecast import Forecast
from ...rounds.sizing import shots_for_doubts
from ...rounds.tallied import OVERSHOOT, PILOT_PARTS, TalliedTask
from ...rounds.task import MAX_ROUNDS, Budget, Task
from ...statistics.tally import Tally
from ...storage import fingerprint, stored_as
from ...work import Work, check_affordable
from .circuits import with_plain_qubits

#: The least knows a spread to a tenth. A good start may need no more, whatever a random one does.
_PILOT_SHOTS = (256, 1024)
#: A vague norm makes a round overshoot by up to this factor.
_WORST_OVERSHOOT = 4


@stored_as("draws circuits")
@dataclass(frozen=True, eq=False)
class PlainDesign:
    """The draws of each binding, which are its shots unless a fixed budget groups them."""

    draws: np.ndarray
    circuits: int


@stored_as("tag seed bindings shots_per_circuit")
@dataclass(frozen=True, eq=False)
class PlainBatch(Batch):
    """The unchanged circuit for each of some bindings. ``tag`` names it, as no other is named."""

    tag: str
    seed: int
    bindings: np.ndarray
    shots_per_circuit: int

    @property
    def total_shots(self) -> int:
        return int(self.shots_per_circuit * len(self.bindings))


@stored_as()
@dataclass(frozen=True, eq=False)
class Reweighter(DiagonalTerms):
    """Reads the batches."""

    def read(self, batch: PlainBatch, rows: Sequence[Outcomes]) -> list[WeightedSums]:
        parts = []
        for place, (binding, row) in enumerate(zip(batch.bindings.tolist(), rows, strict=True)):
            bits = np.unpackbits(row.octets, axis=1, count=len(self.qubits), bitorder="little")
            # A primitive may return more shots than it was asked for; each then counts for less.
            counts = row.counts * (batch.shots_per_circuit / row.counts.sum())
            parts.append(weigh(self, binding, bits, counts, (batch.seed, place), row.twirls))
        return parts

    def close(self, summary: Any, finished: Round) -> Reweighted:
        before, after = summary.tally, with_parts(summary.searching(self), finished.sums)
        samples = before.samples + finished.design.draws[:, None]
        circuits = before.circuits + finished.design.circuits
        return replace(after, tally=replace(after.tally, samples=samples, circuits=circuits))

    def weights(self, batches: Sequence[PlainBatch]) -> np.ndarray:
        return np.ones((sum(len(each.bindings) for each in batches), len(self.betas)))


def with_uniform_bits(problem: Problem) -> Problem:
    """In the Z basis, |+⟩ cannot be told from a maximally mixed qubit."""
    if not problem.mixed_qubits:
        return problem
    circuit = problem.circuit.copy_empty_like()
    circuit.h(problem.mixed_qubits)
    return replace(problem, circuit=circuit.compose(problem.circuit), mixed_qubits=())


class DiagonalTask(TalliedTask):
    """One stratum for each binding, whose shots serve every β and observable.

    Args:
        gates: What ``read_gates`` tells of the user's own circuit, on the qubits to measure.
        randomized: Gives the task with randomized circuits, for a checkpoint that began with them.
    """

    runner: CircuitRunner
    blank: Reweighted
    reweights = True

    def __init__(
        self,
        problem: Problem,
        problem_id: str,
        budget: Budget,
        device: Device,
        runner: CircuitRunner,
        gates: dict[str, Any],
        randomized: Callable[[], Task],
    ) -> None:
        super().__init__(problem, budget, runner)
        assert isinstance(problem.process, Evolution)
        self._device, self._randomized = device, randomized
        self.decoder = Reweighter.of(problem, gates)
        self.blank = Reweighted.blank(problem, problem_id, self.decoder)
        self.scheme = fingerprint(
            "diagonal", self.decoder.qubits.tolist(), budget.samples, device.identity()
        )
        strength = np.abs(problem.process.hamiltonian.coeffs).sum()
        self.log_gamma = 2 * problem.process.betas * strength
        self._preparation = with_plain_qubits(problem.circuit)
        self._width = len(used_qubits(self._preparation).union(self.decoder.qubits.tolist()))

    def adopt(self, scheme: str, summary: Any) -> Task | None:
        if isinstance(summary, Reweighted):
            return super().adopt(scheme, summary)
        return self._randomized().adopt(scheme, summary)

    @cached_property
    def _needs(self) -> np.ndarray:
        return shots_needed(self.problem, self.blank, self.problem.precision)

    def _pilot(self) -> np.ndarray:
        each = self.cap() / len(self.problem.values)
        guess = np.sqrt(self._needs[0] * self._needs[1]) / PILOT_PARTS
        return np.asarray(np.minimum(np.clip(guess, *_PILOT_SHOTS), each // 2), dtype=int)

    def _forecast_shots(self) -> list[float]:
        if self.budget.samples is not None:
            return [self.budget.fixed_shots(self.problem)] * 3
        factors = np.array([1, OVERSHOOT, _WORST_OVERSHOOT])[:, None]
        cases = np.ceil(np.maximum(factors * self._needs, self._pilot())).sum(axis=1)
        return list(np.maximum.accumulate(cases).tolist())

    def check_reachable(self) -> None:
        fewest = 2 * self.budget.shots_per_sample * len(self.problem.values)
        best = self._forecast_shots()[0]
        self.check_shots(fewest, best)
        check_affordable("Reweighting", Work(shots=best))

    def forecast(self) -> Forecast:
        best, typical, worst = self._forecast_shots()
        circuit = self._circuit(0, "plan")
        return Forecast(
            method="diagonal H, bit strings reweighted",
            best=best,
            typical=typical,
            worst=worst,
            pilot=typical if self.budget.samples else float(self._pilot().sum()),
            work_per_shot=Work(shots=1),
            seconds_per_shot=self._device.seconds_per_shot(circuit),
            log_gamma=float(self.log_gamma[-1]),
            depth=float(circuit.depth()),
            settings=1,
        )

    def unit_cost(self, tally: Tally) -> np.ndarray:
        return np.ones(tally.shots.shape)

    def price(self, tally: Tally, n_eff: np.ndarray) -> float:
        return float(n_eff.max(axis=2).sum())

    def spent(self, tally: Tally) -> float:
        return float(tally.shots.sum())

    def next_round(
        self, summary: Any, rounds: int, rng: np.random.Generator
    ) -> Round | Finding | None:
        summary = self.reported(summary)
        step = super().next_round(summary, rounds, rng)
        if step is None and 0 < rounds < MAX_ROUNDS and self.budget.samples is None:
            shots = summary.tally.shots[:, 0]
            draws = shots_for_doubts(
                summary.estimates, shots, _PILOT_SHOTS[0], self.budget.max_shots
            )
            return self._design(draws, rng) if draws.any() else None
        return step

    def reported(self, summary: Reweighted) -> Reweighted:
        return summary.searching(self.decoder)

    def caveats(self, summary: Reweighted) -> list[Finding]:
        return list(self.reported(summary).estimates.warnings)

    def expected_shots(self, summary: Any) -> float:
        summary = self.reported(summary)
        return super().expected_shots(summary) if summary.estimates.doubts is None else math.inf

    def first_round(self, rng: np.random.Generator) -> Round | None:
        if self.budget.samples is not None:
            return self.only_round(rng)
        pilot = self._pilot()
        return self._design(pilot, rng) if pilot.min() > 1 else None

    def only_round(self, rng: np.random.Generator) -> Round:
        """One round with no pilot before it: the fixed budget, or the typical case."""
        if self.budget.samples is not None:
            return self._design(np.full(len(self.problem.values), self.budget.samples), rng)
        draws = np.ceil(np.maximum(self._needs[1], self._pilot()))
        if draws.sum() > self.cap():
            draws = np.maximum(draws * self.cap() // draws.sum(), 2)
        return self._design(draws.astype(int), rng)

    def top_up(self, tally: Tally, n_eff: np.ndarray, rng: np.random.Generator) -> Round | None:
        draws, room = np.ceil(n_eff.max(axis=(1, 2))), self.cap() - self.spent(tally)
        if draws.sum() > room:
            draws = draws * max(room, 0) // draws.sum()
        return self._design(draws.astype(int), rng) if draws.any() else None

    def _design(self, draws: np.ndarray, rng: np.random.Generator) -> Round:
        length = len(self._preparation.data) + len(self.decoder.qubits)
        loads = np.full(len(draws), length), np.full(len(draws), broadcasts_of(self._preparation))
        limits = replace(self.runner.limits, shot_counts=None)
        batches = [
            PlainBatch(f"qpd{rng.integers(1 << 48):012x}", int(rng.integers(1 << 62)), rows, shots)
            for shots, rows in pack_jobs(
                draws * self.budget.shots_per_sample, *loads, 1, limits, rng
            )
        ]
        return Round(PlainDesign(draws, sum(len(each.bindings) for each in batches)), batches, [])

    def _circuit(self, binding: int, name: str) -> QuantumCircuit:
        values = self.problem.values[binding].tolist()
        bound = dict(zip(self.problem.parameters, values, strict=True))
        circuit = self._preparation.assign_parameters(bound, strict=False)
        register = ClassicalRegister(len(self.decoder.qubits), name)
        circuit.name = name
        circuit.add_register(register)
        circuit.measure(self.decoder.qubits.tolist(), register)
        return circuit

    def order(self, batch: PlainBatch) -> Order:
        rows = enumerate(batch.bindings.tolist())
        circuits = [self._circuit(binding, f"{batch.tag}_{row}") for row, binding in rows]
        return Order(circuits, batch.shots_per_circuit, batch.seed, self._width)

    def read(self, batch: PlainBatch, rows: list[Outcomes]) -> list[WeightedSums]:
        return self.decoder.read(batch, rows)

    def close(self, summary: Reweighted, finished: Round) -> Reweighted:
        return self.decoder.close(summary, finished)
