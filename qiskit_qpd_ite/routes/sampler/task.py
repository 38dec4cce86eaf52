"""One problem on the sampler route: its strata, and the rounds that sample them."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
from qiskit.transpiler.exceptions import TranspilerError

from ...backends.device import Device
from ...backends.orders import Order
from ...backends.outcomes import Outcomes
from ...backends.preparation.kinds import used_qubits
from ...backends.runners import CircuitRunner
from ...models.blank import blank_summary
from ...noise import model_errors
from ...noise.basis import fence_of
from ...noise.fence_waits import Wait
from ...problem import Problem
from ...qpd import Basis
from ...qpd.basis import Use
from ...rounds.batch import Round
from ...rounds.forecast import Forecast, likely_rounds
from ...rounds.tallied import TalliedTask
from ...rounds.task import Budget, Task
from ...statistics.allocation import anchor_samples
from ...statistics.ratio import Estimate, divide
from ...statistics.summary import Summary
from ...statistics.tally import Tally
from ...storage import fingerprint
from ...work import check_affordable
from .batches import Batcher, DrawBatch, DrawDesign
from .circuits import CircuitBuilder
from .costs import Costs
from .decoder import Decoder
from .draws import Drawer, concatenate
from .forecast import LEAST_SAMPLE_COST, ShotForecast
from .frames import Frames
from .schedule import Schedule
from .settings import Setting, measurement_settings
from .waits import Waits

#: How many draws need a shot is random. A round stays this many deviations clear of the cap, and
#: one that hits it all the same is drawn again, smaller.
_CLEARANCE = 5
_REDRAWS = 20
_SHRINK = 0.9
#: Where nearly all draws cancel, drawing takes the time. A round then draws at most this many
#: times those in hand, or about three seconds' worth, so that a hopeless run is found out soon.
_RARE_GROWTH, _RARE_DRAWS = 3, 1 << 20
#: Fewer shots pass the limit of local work only at a third of a second each, so are not priced.
_UNPRICED_SHOTS = 10_000


class SamplerTask(TalliedTask):
    """A stratum is one binding in one measurement setting."""

    runner: CircuitRunner

    def __init__(
        self,
        problem: Problem,
        problem_id: str,
        budget: Budget,
        basis: Basis,
        device: Device,
        runner: CircuitRunner,
        *,
        early_abort: bool,
        merges: bool,
    ) -> None:
        super().__init__(problem, budget, runner)
        self.basis, self._device = basis, device
        self.schedule = schedule = Schedule(problem.process, basis, problem.mixed_qubits)
        self.log_gamma = schedule.log_gamma
        self._cluster = 1 if budget.samples is None else budget.shots_per_sample

        self.settings: list[Setting] = []
        strata: dict[int, range] = {}
        for family, bindings in problem.families().items():
            observables = [problem.observables[index] for index in family]
            start = len(self.settings)
            self.settings += measurement_settings(observables, schedule, problem.positions[0])
            strata.update(dict.fromkeys(bindings, range(start, len(self.settings))))
        self._setting_of = np.full((len(strata), max(map(len, strata.values()))), -1)
        for binding, indices in strata.items():
            self._setting_of[binding, : len(indices)] = indices
        self._used = self._setting_of >= 0

        # Only after the settings, which add their last turns to the schedule's operations.
        frames = Frames(schedule, problem.circuit.num_qubits)
        fence = fence_of(basis)
        self.waits = Waits(fence, schedule, used_qubits(problem.circuit)) if fence else None
        self.drawers = [Drawer(schedule, setting, frames, self.waits) for setting in self.settings]
        efficiencies = np.array([drawer.efficiency() for drawer in self.drawers])
        # Bindings with the same settings share one copy.
        shared = (self._setting_of == self._setting_of[0]).all()
        self._efficiency = efficiencies[self._setting_of[: 1 if shared else None]]
        self.decoder = Decoder.of(schedule, self.settings, self._setting_of)
        self.builder = builder = CircuitBuilder(
            problem, schedule, self.settings, device, self.waits, early_abort=early_abort
        )
        in_use = {
            flat: (flat // self._used.shape[1], self.settings[self._setting_of.flat[flat]])
            for flat in np.flatnonzero(self._used).tolist()
        }
        self.batcher = Batcher(builder, in_use, runner.limits, merges and builder.takes_templates)
        self.blank = blank_summary(problem, problem_id, self._used.shape[1], schedule.log_scale)
        self.scheme = self._scheme(lambda bits: np.argwhere(bits).tolist())
        self._check_compiles()

    def _scheme(self, describe: Callable[[np.ndarray], object]) -> str:
        return fingerprint(
            [(each.name, qubits) for each, qubits in self.schedule.operations],
            [(each.qubits, describe(each.term_qubits), each.absorbed) for each in self.settings],
            np.round(self.schedule.log_scale, 6).tolist(),
            self.budget.samples,
            self._device.identity(),
        )

    def adopt(self, scheme: str, summary: Any) -> Task | None:
        # Checkpoints of version 1 spell out every bit, which takes long on wide circuits.
        return self if scheme == self.scheme or scheme == self._scheme(np.asarray) else None

    def _check_compiles(self) -> None:
        """Meet an unconnected pair or an unknown gate now, not after the pilot is paid for."""
        samples = {qubits: place for place, (_, qubits) in enumerate(self.schedule.operations)}
        by_size = {len(qubits): place for qubits, place in samples.items()}
        for qubits in samples:
            self._device.check_connected(qubits)
        try:
            for place in by_size.values():
                self.builder.pieces.compiled(place)
        except TranspilerError as error:
            raise ValueError(f"The basis cannot be compiled for the device: {error}") from error

    @cached_property
    def _shots(self) -> ShotForecast:
        bounds = self.problem.process.norm_bounds
        return ShotForecast(self.drawers, self.decoder, bounds, self.blank.layout.wanted)

    def _first_price(self, n_eff: np.ndarray) -> float:
        return self.price(self.blank.tally, n_eff)

    def _pilot_n_eff(self) -> np.ndarray:
        return self._shots.pilot(self.problem.precision, self._first_price, self.budget.max_shots)

    def check_reachable(self) -> None:
        strata = int(self._used.sum(axis=1).max())
        fewest = 2 * strata * self.budget.shots_per_sample * len(self._used)
        best = 0.0
        if self.budget.samples is None:
            best = self._shots.fewest_shots(self.problem.precision, self._first_price, self.cap())
        self.check_shots(fewest, best)
        if self.budget.samples is not None:
            best = self.budget.fixed_shots(self.problem)
        if best > _UNPRICED_SHOTS:
            draws, costs = self._draws_for(best), self._costs
            check_affordable(
                "Drawing and building the circuits",
                costs.work(draws, self._cluster),
                costs.circuits(draws) * costs.held_bytes,
            )

    @cached_property
    def _costs(self) -> Costs:
        drawers = [self.drawers[index] for index in self._setting_of[0][self._used[0]]]
        skip = self.budget.samples is None
        return Costs.of(drawers, len(self._used), self.batcher, self._device, skip=skip)

    def _draws_for(self, shots: float) -> float:
        return shots / self._cluster / max(self._costs.share, LEAST_SAMPLE_COST)

    def _forecast_shots(self) -> tuple[float, float, float]:
        if self.budget.samples is not None:
            return (self.budget.fixed_shots(self.problem),) * 3
        return self._shots.shots(self.problem.precision, self._first_price, self.cap())

    def forecast(self) -> Forecast:
        best, typical, worst = self._forecast_shots()
        costs, cluster, limits = self._costs, self._cluster, self.runner.limits
        shots, pilot = min(typical, self.cap()), typical
        if self.budget.samples is None:
            pilot = self._first_price(self._pilot_n_eff())
        rounds = likely_rounds(typical, pilot)
        jobs = costs.jobs(self._draws_for(pilot), cluster, limits)
        if rounds > 1:
            later = self._draws_for(max(shots - pilot, 1) / (rounds - 1))
            jobs += (rounds - 1) * costs.jobs(later, cluster, limits)
        work = costs.work(self._draws_for(shots), cluster, rounds)
        return Forecast(
            method=f"{self.basis.name} basis, {self.problem.process.form()}",
            best=best,
            typical=typical,
            worst=worst,
            pilot=pilot,
            jobs_per_round=jobs / rounds,
            work_per_shot=work * (1 / max(shots, 1)),
            seconds_per_shot=costs.qpu_seconds,
            log_gamma=float(self.log_gamma[-1]),
            depth=costs.depth,
            mid_circuit_measurements=costs.measurements,
            settings=self._used.shape[1],
            notes=self._shots.notes(),
        )

    def typical_cost(self) -> float:
        """The typical shots for a precision of 1, whatever the budget."""
        return self._first_price(self._shots.n_eff(1.0)[1])

    def judged(self, summary: Summary) -> Estimate:
        """A pilot that has not seen the norm has seen too few shots to know their spread."""
        estimate = summary.estimate
        blind = ~estimate.resolved[:, -1]
        if not blind.any():
            return estimate
        variance = estimate.unit_variance.copy()
        expected = self._shots.unseen_variance() * blind[:, None, None]
        variance[:, :, -1, :-1] = np.maximum(variance[:, :, -1, :-1], expected)
        return replace(estimate, unit_variance=variance)

    def unit_cost(self, tally: Tally) -> np.ndarray:
        seen = np.maximum(divide(tally.shots, tally.samples), LEAST_SAMPLE_COST)
        return np.where(tally.samples > 0, seen, self._shots.sample_cost)

    def price(self, tally: Tally, n_eff: np.ndarray) -> float:
        samples = anchor_samples(n_eff, self._efficiency).sum(axis=2)
        return float((samples * self.unit_cost(tally)).sum())

    def spent(self, tally: Tally) -> float:
        return float((tally.samples * self.unit_cost(tally)).sum())

    def first_round(self, rng: np.random.Generator) -> Round | None:
        if self.budget.samples is not None:
            return self._fixed_round(self.budget.samples, rng)
        return self.top_up(self.blank.tally, self._pilot_n_eff(), rng)

    def only_round(self, rng: np.random.Generator) -> Round:
        """One round with no pilot before it: the fixed budget, or the typical case."""
        if self.budget.samples is not None:
            return self._fixed_round(self.budget.samples, rng)
        n_eff = np.maximum(self._shots.n_eff(self.problem.precision)[1], self._pilot_n_eff())
        designed = self.top_up(self.blank.tally, n_eff, rng)
        assert designed is not None, "check_reachable leaves room for a round"
        return designed

    def _fixed_round(self, samples: int, rng: np.random.Generator) -> Round:
        anchors = anchor_samples(self._shots.needed(), self._efficiency)
        return self._design(self._shots.share_out(samples), anchors, rng)

    def top_up(self, tally: Tally, n_eff: np.ndarray, rng: np.random.Generator) -> Round | None:
        anchors = anchor_samples(n_eff, self._efficiency)
        room = self.budget.max_shots - tally.shots.sum()
        if room <= 0:
            return None
        wanted = anchors.sum(axis=2)
        expected = (wanted * self.unit_cost(tally)).sum()
        scale = min(1.0, max(room - _CLEARANCE * np.sqrt(room), room / 4) / expected)
        if tally.shots.sum() < LEAST_SAMPLE_COST * tally.samples.sum():
            scale = min(scale, max(_RARE_GROWTH * tally.samples.sum(), _RARE_DRAWS) / wanted.sum())
        for _ in range(_REDRAWS):
            counts = np.ceil(wanted * scale).astype(int)
            designed = self._design(counts, anchors, rng)
            shots = designed.design.shots.sum()
            if shots <= room:
                return designed
            scale *= _SHRINK * room / shots
        return None

    def _design(self, counts: np.ndarray, anchors: np.ndarray, rng: np.random.Generator) -> Round:
        cluster, skip = self._cluster, self.budget.samples is None
        mixtures = divide(anchors, anchors.sum(axis=2, keepdims=True))
        parts, strata = [], []
        shots = np.zeros(counts.shape, dtype=int)
        for binding, column in np.argwhere(counts).tolist():
            drawer = self.drawers[self._setting_of[binding, column]]
            parts.append(
                drawer.draw(counts[binding, column], mixtures[binding, column], rng, skip=skip)
            )
            strata.append(np.full(len(parts[-1].counts), binding * counts.shape[1] + column))
            shots[binding, column] = parts[-1].counts.sum() * cluster
        batches = self.batcher.pack(concatenate(parts), np.concatenate(strata), cluster, rng)
        n_eff = (self._efficiency @ mixtures[..., None])[..., 0]
        return Round(
            DrawDesign(counts, n_eff, shots, sum(len(b.serials) for b in batches)), batches
        )

    def order(self, batch: DrawBatch) -> Order:
        return self.batcher.order(batch)

    def read(self, batch: DrawBatch, rows: list[Outcomes]) -> np.ndarray:
        return self.decoder.read(batch, rows)

    def close(self, summary: Summary, finished: Round) -> Summary:
        return self.decoder.close(summary, finished)

    def extra_data(self, data: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
        if not self.basis.is_native:
            return {}
        shift = (self.schedule.log_scale - self.log_gamma)[self.problem.entries[1]]
        survival = np.asarray(data["log_norms"] - shift)
        uses = [*self.schedule.uses, *self._wait_uses()]
        return model_errors(self.basis, self.problem, uses, survival)

    def _wait_uses(self) -> list[Use]:
        """Each wait, as often as it occurs in the setting that has most of it."""
        if self.waits is None:
            return []
        counts: dict[Wait, float] = {}
        for trial, setting in zip(self._shots.trials, self.settings, strict=True):
            for wait, count in self.waits.mean_counts(
                trial.sequences, trial.counts, setting
            ).items():
                counts[wait] = max(counts.get(wait, 0.0), count)
        betas, fence = self.schedule.betas, self.waits.fence
        shares = betas / betas[-1] if betas[-1] else np.ones(len(betas))
        return [Use(fence.decomposition(w), (w.qubit,), n * shares) for w, n in counts.items()]
