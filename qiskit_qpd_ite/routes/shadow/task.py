"""The shadow route's rounds: size one, design it, draw it, and record its bits."""

from __future__ import annotations

import math
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from ...backends.orders import Order
from ...backends.outcomes import Outcomes
from ...backends.packing import cut
from ...backends.runners import CircuitRunner
from ...exceptions import OutOfReachError
from ...findings import Finding
from ...problem import Problem
from ...rounds.batch import Round
from ...rounds.forecast import Forecast
from ...rounds.sizing import Standing, shots_for_doubts
from ...rounds.tallied import check_budget
from ...rounds.task import MAX_ROUNDS, Budget, Task
from ...statistics.estimates import Estimates
from ...statistics.summary import check_version
from ...storage import fingerprint, to_fields
from .batches import Recorder, SettingBatch, draw_round, records_of
from .diagonal import DiagonalReading
from .reading import Outlook
from .readout import ReadoutCorrection
from .records import Records, records_from_dict, records_to_dict, spent_shots
from .shadow import VERSION, Shadow
from .template import Template

#: Fewer draws than this give no error bar worth the name.
_FEWEST_DRAWS = 16
#: From this many draws on, shots per draw are a power of two, so that PUBs can share jobs.
_MANY_DRAWS = 32
#: Where every setting is a circuit to pay for, there are this many times fewer.
#: Fewer still would cost more in shots than they save, if a circuit is worth some 20 shots.
_UNBOUND_THRIFT = 4
#: Local time follows the shots, and the starts that people evolve need about this many times fewer
#: than a random one. A probe tells the true number.
_GOOD_START_GAIN = 8


class ShadowTask(Task):
    """``problem`` is on the device's qubits; the blank summary's question is on the user's.

    Attributes:
        first_readout: For a checkpoint's records that do not name the noise model of their time.
    """

    blank: Shadow
    runner: CircuitRunner
    first_readout: ReadoutCorrection | None = None
    _fewest_rows = _FEWEST_DRAWS

    def __init__(
        self,
        placed: Problem,
        blank: Shadow,
        template: Template,
        budget: Budget,
        runner: CircuitRunner,
        shelf_key: str,
    ) -> None:
        self.reweights = isinstance(blank.reading, DiagonalReading)
        super().__init__(placed, budget, runner)
        assert blank.reading is not None
        self.blank, self.template, self._reading = blank, template, blank.reading
        self.scheme = self.shelf_key = shelf_key
        self.log_gamma = np.zeros(len(placed.process.betas))
        self.recorder = Recorder(len(self.log_gamma))
        self._bindings = len(blank.records)
        self._begun = False
        self._inherited: Estimates | None = None

    @cached_property
    def _outlook(self) -> Outlook:
        return self._reading.forecast()

    @cached_property
    def _overheads(self) -> tuple[float, float]:
        question = self.blank.question
        return (1.0, 1.0) if question.readout is None else question.readout.costs(question.problem)

    @cached_property
    def _shares(self) -> np.ndarray:
        """Each binding's part of the shots, before any has shown what it needs."""
        return np.full(self._bindings, 1 / self._bindings)

    @property
    def _fixed_draws(self) -> np.ndarray:
        """Each binding's, under a fixed budget."""
        return np.full(self._bindings, self.budget.samples)

    @property
    def _pilot(self) -> int:
        return min(self._reading.pilot_shots, self.budget.max_shots // self._bindings)

    def _fixed_shots(self) -> int:
        return self.budget.fixed_shots(self.problem)

    def forecast_shots(self) -> list[float]:
        """The best, typical and worst case."""
        found = self._outlook
        if self.problem.mixed_qubits:
            return [0.0] * 3
        if self.budget.samples is not None:
            return [self._fixed_shots()] * 3
        usual, most = self._overheads
        cases = [found.best, usual * found.typical, most * found.worst]
        copies = self._bindings // len(self.problem.values)
        costs = (np.maximum.accumulate(cases) / copies).tolist()
        each = [max(cost / self.problem.precision**2, self._pilot, _FEWEST_DRAWS) for cost in costs]
        # The best case may end with the pilot; the worst overshoots like any run.
        return [self._bindings * float(np.ceil(shots)) for shots in (*each[:2], 2 * each[2])]

    def forecast(self) -> Forecast:
        found, (best, typical, worst) = self._outlook, self.forecast_shots()
        circuit, fixed = self.template.example(), self.budget.samples is not None
        payable = math.ceil(min(typical, self.budget.max_shots) / self._bindings)
        draws = self.budget.samples or self._draws_for(payable)
        return Forecast(
            method=found.method,
            best=best,
            typical=typical,
            worst=worst,
            pilot=typical if fixed else self._pilot * self._bindings,
            work=found.work,
            work_per_shot=found.work_per_shot,
            likely=typical if fixed else max(best, typical / _GOOD_START_GAIN),
            seconds_per_shot=self.template.device.seconds_per_shot(circuit),
            depth=float(circuit.depth()),
            settings=1 if self._reading.one_setting else draws,
            regions=found.regions,
            noise_overhead=self._overheads[0],
            notes=found.notes,
        )

    def check_reachable(self) -> None:
        self._reading.check()
        if self.problem.mixed_qubits:
            return
        fewest, cap = self._fewest_rows * self._bindings, self.budget.max_shots
        check_budget(self.problem, self.budget, fewest * self.budget.shots_per_sample)
        if self.budget.samples is None and (needed := self.forecast_shots()[0]) > cap:
            raise OutOfReachError(Finding("best_case", needed=needed))

    def next_round(
        self, summary: Shadow, rounds: int, rng: np.random.Generator
    ) -> Round | Finding | None:
        standing, samples = self._standing(summary), self.budget.samples
        self._begun = True
        if samples is not None:
            if (lacking := self._lacking_samples(summary, standing)).any():
                return self._draw_samples(summary, lacking, rng)
            return Finding("few_samples", blind=True) if standing.missing.any() else None
        if not standing.missing.any():
            more = shots_for_doubts(
                standing.found, standing.own, self._pilot, self.budget.max_shots
            )
            if not more.any() or rounds >= MAX_ROUNDS:
                return None
            return self._draw(summary, *self._split(more, int(more.sum())), rng)
        room = self.budget.max_shots - standing.own.sum()
        draws, each = self._split(self._next_shots(standing), room)
        if draws.any() and rounds < MAX_ROUNDS:
            return self._draw(summary, draws, each, rng)
        return None if self.budget.probe else standing.finding(self.budget.max_shots)

    def _next_shots(self, standing: Standing) -> np.ndarray:
        plan = standing.probe_shots if self.budget.probe else standing.next_shots
        shots = plan(self._pilot, self.budget.max_shots)
        return np.where((shots < _FEWEST_DRAWS) & (standing.shots == 0), 0, shots)

    def only_round(self, summary: Shadow, rng: np.random.Generator) -> Round:
        """One round with no pilot before it: the fixed budget, or the typical case."""
        cap = self.budget.max_shots
        if self.budget.samples is not None:
            return self._draw_samples(summary, self._fixed_draws, rng)
        shots = (self._shares * min(self.forecast_shots()[1], cap) + 1e-6).astype(int)
        return self._draw(summary, *self._split(shots, cap), rng)

    def _standing(self, summary: Shadow) -> Standing:
        inherited = summary.inherited()
        shots, lent = (
            np.array([spent_shots(own) for own in each]) for each in (summary.records, inherited)
        )
        missing = summary.missing(
            self.problem.precision, fixed_budget=self.budget.samples is not None
        )
        if self._inherited is None and lent.any() and missing.any():
            same = (shots == lent).all()
            self._inherited = summary.sampled if same else summary.read(inherited)
        return Standing(
            shots, shots - lent, summary.sampled, self._inherited, missing, self.problem.precision
        )

    def _lacking_samples(self, summary: Shadow, standing: Standing) -> np.ndarray:
        """A fixed budget counts what was drawn for this problem, unless the rest gives values."""
        if self._reading.one_setting:
            taken = np.array([standing.shots, standing.own]) // self.budget.shots_per_sample
        else:
            draws = [_draws(each) for each in (summary.records, summary.inherited())]
            taken = np.array([draws[0], draws[0] - draws[1]])
        blind = standing.missing.any(axis=(1, 2))
        lacking = np.maximum(self._fixed_draws - np.where(blind, taken[1], taken[0]), 0)
        # A binding that has values with no shots at all needs none.
        needless = (standing.shots == 0) & ~blind
        return np.where(needless | bool(self.problem.mixed_qubits), 0, lacking)

    def _draw_samples(
        self, summary: Shadow, samples: np.ndarray, rng: np.random.Generator
    ) -> Round:
        each = np.full(self._bindings, self.budget.shots_per_sample)
        if self._reading.one_setting:
            room = max(self.runner.limits.shared_shots // self.budget.shots_per_sample, 1)
            packs = np.array([_largest_divisor(count, room) for count in samples.tolist()])
            samples, each = samples // packs, each * packs
        return self._draw(summary, samples, each, rng)

    def _draws_for(self, shots: int) -> int:
        draws = self._reading.draws_for(shots)
        if self.runner.limits.binds:
            return draws
        return max(math.ceil(draws / _UNBOUND_THRIFT), min(draws, _MANY_DRAWS))

    def _shots_per_draw(self, shots: np.ndarray) -> np.ndarray:
        wanted = np.array([max(self._draws_for(each), 1) for each in shots.tolist()])
        each = np.maximum(shots // wanted, 1)
        each = np.where(wanted < _MANY_DRAWS, each, 2 ** np.rint(np.log2(each)).astype(int))
        return np.asarray(np.minimum(each, self.runner.limits.shared_shots))

    def _split(self, shots: np.ndarray, room: int) -> tuple[np.ndarray, np.ndarray]:
        """Each binding's shots as draws, and shots per draw."""
        each = self._shots_per_draw(shots)
        draws = -(-shots // each)
        return draws if draws @ each <= room else shots // each, each

    def _draw(
        self, summary: Shadow, draws: np.ndarray, each: np.ndarray, rng: np.random.Generator
    ) -> Round:
        # A later call on a checkpoint may have the same seed, and must not draw the same shots.
        taken = sum(map(len, summary.records))
        rng = np.random.default_rng(
            [int(rng.integers(1 << 62)), int(fingerprint(summary.problem), 16), taken]
        )
        distributions = self._reading.design(summary.records, summary.sampled)
        drawn = draw_round(distributions, draws, each, self.template.qubits, rng)
        readout = summary.question.readout
        return replace(drawn, design=replace(drawn.design, readout=readout and to_fields(readout)))

    def expected_shots(self, summary: Shadow) -> float:
        if self.budget.samples is not None:
            return self.forecast_shots()[1]
        standing = self._standing(summary)
        return (
            math.inf
            if standing.blind.any() or standing.found.doubts is not None
            else standing.total_need()
        )

    def repriced(self) -> float:
        cost = self._overheads[0] * self._reading.repriced()
        return cost * len(self.problem.values) / self.problem.precision**2

    def caveats(self, summary: Shadow) -> list[Finding]:
        return list(summary.estimates.warnings)

    def reported(self, summary: Shadow) -> Shadow:
        """A run that was cancelled while it folded must not fold again for its partial result."""
        return (
            summary
            if self._begun or summary.records != summary.inherited()
            else replace(summary, reading=None)
        )

    def order(self, batch: SettingBatch) -> Order:
        """One template for each binding, with a row of angles for each of its draws."""
        built = [
            self.template.build(binding, own.axes, own.name) for binding, own in batch.by_binding()
        ]
        circuits, angles = zip(*built, strict=True)
        return Order(circuits, batch.shots_per_circuit, batch.seed, self.template.width, angles)

    def in_jobs(self, drawn: Round) -> Round:
        """The same round, with each batch small enough for one job."""
        batches = [
            batch.take(rows)
            for batch in drawn.batches
            for rows in cut(self.order(batch).loads(), batch.shots_per_circuit, self.runner.limits)
        ]
        return replace(drawn, batches=batches)

    def read(self, batch: SettingBatch, rows: list[Outcomes]) -> list[dict[str, Any]]:
        return self.recorder.read(batch, rows)

    def close(self, summary: Shadow, finished: Round) -> Shadow:
        return self.recorder.close(summary, finished)

    def chunk(self, finished: Round) -> dict[str, Any]:
        """A finished round, as a checkpoint keeps it for any problem on the same circuit."""
        records = records_to_dict(records_of(finished, self.blank.problem))
        return {"version": VERSION, "values": self.blank.question.sampled.values, **records}

    def recall(self, summary: Shadow, chunks: list[dict[str, Any]]) -> Shadow:
        """The summary with the records of earlier rounds, for the parameter values that it has."""
        shelved: dict[bytes, list[Any]] = {}
        for chunk in chunks:
            check_version(chunk, VERSION)
            for values, own in zip(chunk["values"], records_from_dict(chunk), strict=True):
                dated = (r if r.readout else r.under(self.first_readout) for r in own)
                shelved.setdefault((values + 0.0).tobytes(), []).extend(dated)
        asked = summary.question.sampled.values
        return summary.plus(tuple(tuple(shelved.get((row + 0.0).tobytes(), ())) for row in asked))


def _draws(records: Records) -> np.ndarray:
    return np.array([sum(record.draws for record in own) for own in records])


def _largest_divisor(number: int, most: int) -> int:
    return next(each for each in range(min(max(number, 1), most), 0, -1) if number % each == 0)
