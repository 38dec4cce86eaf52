"""The expansion over regions on an estimator that takes shots. Each of its PUBs is one setting."""

from __future__ import annotations

import math
from dataclasses import replace
from functools import cached_property

import numpy as np

from ...exceptions import OutOfReachError
from ...findings import Finding
from ...models.regions import PILOT_SHOTS
from ...rounds.batch import Round
from ...rounds.forecast import Forecast
from ...rounds.sizing import Standing
from ...rounds.tallied import OVERSHOOT, check_budget
from ...rounds.task import MAX_ROUNDS
from ...work import Work, check_affordable
from . import diagnostics
from .queries import Query, joined
from .region_settings import Settings, draw_settings
from .region_strings import MeasuredStrings, measured_strings
from .region_summary import RegionSummary
from .region_task import BLOCKS, RegionTask, single_operators

#: The first round runs every setting in this many blocks, so that each string has a spread.
_COVERINGS = 2
#: The PUBs of a round that go where the variance is: three leading settings fill all blocks.
_LEADING_PUBS = 3 * BLOCKS
#: The shots of a PUB in that round, where the cap allows.
_FIRST_SHOTS = 16
#: The pilot of the edge fields has a PUB for each axis, and takes at most this share of the shots.
_FIELD_SHARE = 1 / 8
#: Placing a string among the settings takes as long as comparing it with this many.
_PLACING = 150
#: A further qubit in a region multiplies the settings by this.
_AXES = 3
_TYPICAL_ROUNDS = 3


class RegionShotTask(RegionTask):
    """The cost is counted in the shots that the device runs."""

    asks = "shots"

    @cached_property
    def _num_settings(self) -> float:
        """About so many, without folding large regions."""
        size, quick = self.expansion.size, self.regions.quick.expansion
        placing = _placing(len(quick.table), _AXES ** (quick.size - 1))
        check_affordable(f"Choosing an estimator's settings for region_size={size}", placing)
        return len(measured_strings(self.regions.quick).settings) * float(_AXES) ** (
            size - quick.size
        )

    def _variances(self) -> tuple[float, float]:
        """Shots × variance of one binding: for a random state, and a bound for any."""
        quick = self.regions.quick
        strings = measured_strings(quick)
        shares = strings.settings.shares(strings.importance(quick, range(len(quick.wanted))))
        return quick.variances(1 / (shares @ strings.settings.covers))

    @cached_property
    def _strings(self) -> MeasuredStrings:
        """Once the fields are fixed."""
        return measured_strings(self.regions)

    @cached_property
    def num_sums(self) -> int:
        return len(self._strings.table)

    def rows(self, binding: int) -> np.ndarray:
        return self._strings.rows[self.regions.digest(binding)]

    def _first_pubs(self, settings: float) -> float:
        return _COVERINGS * settings + _LEADING_PUBS

    def _each(self, pubs: float, shots: float, room: float) -> int:
        """The shots of each of some PUBs: ``shots`` rounded up, or what ``room`` allows, or 0."""
        billing = self.connection.billing
        steps = min(math.ceil(shots / billing.step), self.connection.most_shots // billing.step)
        steps = min(steps, int(room / pubs / billing.executions(billing.step)))
        while steps and self._cost(pubs, steps * billing.step) > room:
            steps = int(0.98 * steps)
        return steps * billing.step

    def _cost(self, pubs: float, each: int) -> float:
        """Each job has a calibration of its own. ``pubs`` is over all bindings."""
        billing, most = self.connection.billing, self.runner.limits.circuits
        jobs = max(math.ceil(pubs / len(self.problem.values) / most), 1)
        calibration = billing.calibration_shots(each, math.ceil(pubs / jobs))
        return pubs * billing.executions(each) + jobs * calibration

    @property
    def _room(self) -> int:
        return self.budget.fixed_shots(self.problem) or self.budget.max_shots

    def _first_each(self, pubs: float, room: float) -> int:
        """The shots of a PUB in the first round. ``pubs`` is over all bindings."""
        if self.budget.samples is not None:
            return self._each(pubs, self.connection.most_shots, room)
        return self._each(pubs, _FIRST_SHOTS, room / 4) or self._each(pubs, 1, room)

    @cached_property
    def _pilot_settings(self) -> Settings:
        return Settings.of(self.expansion.field_table, np.zeros(len(self.expansion.field_table)))

    def _pilot_size(self) -> tuple[int, int]:
        """The PUBs of the fields' pilot, and the shots of each: 0 if the values need the room."""
        pubs = len(self.regions.piloted) and len(self.regions.piloted) * len(self._pilot_settings)
        first = self._first_pubs(self._num_settings) * len(self.problem.values)
        spare = self._room - self._cost(first, self.connection.billing.step)
        return pubs, pubs and self._each(pubs, PILOT_SHOTS / _AXES, max(spare, 0) * _FIELD_SHARE)

    def pilot_queries(self) -> list[Query]:
        table, settings = self.expansion.field_table, self._pilot_settings
        _, each = self._pilot_size()
        return [
            Query(0, self.regions.piloted, single_operators(table, settings.strings(axis)), each)
            for axis in range(len(settings) if each else 0)
        ]

    def strings_asked(self) -> float:
        quick = measured_strings(self.regions.quick).settings
        leading = quick.covers.nnz / len(quick) * _LEADING_PUBS * _TYPICAL_ROUNDS
        return self.regions.growth * (_COVERINGS * quick.covers.nnz + leading)

    def work(self) -> Work:
        pubs = self._first_pubs(self._num_settings) + _LEADING_PUBS * (_TYPICAL_ROUNDS - 1)
        sending = Work(circuits=pubs) + self.connection.client_work(pubs, 0)
        return super().work() + _placing(self.num_strings, self._num_settings) + sending

    def forecast(self) -> Forecast:
        billing, bindings = self.connection.billing, len(self.problem.values)
        pubs = self._first_pubs(self._num_settings) * bindings
        if self.budget.samples is None:
            best = self._cost(pubs, self._first_each(pubs, self._room) or billing.step)
            best += self._cost(*pilot) if all(pilot := self._pilot_size()) else 0
            unit = bindings * billing.markup * billing.inflation / self.problem.precision**2
            typical, worst = (best + OVERSHOOT * unit * each for each in self._variances())
        else:
            best = typical = worst = self.budget.fixed_shots(self.problem)
        return replace(
            super().forecast(),
            settings=round(self._num_settings),
            pilot=best,
            best=best,
            typical=typical,
            worst=max(typical, worst),
            seconds_per_shot=self.connection.seconds_per_shot,
            notes=self.connection.notes(),
        )

    def check_reachable(self) -> None:
        pubs = self._first_pubs(self._num_settings) * len(self.problem.values)
        fewest = math.ceil(self._cost(pubs, self.connection.billing.step))
        check_budget(self.problem, self.budget, fewest)
        if fewest > self.budget.max_shots:
            raise OutOfReachError(self._too_few(fewest))
        super().check_reachable()

    def _too_few(self, fewest: float) -> Finding:
        size, mitigated = self.expansion.size, self.connection.mitigated
        return Finding("fewest_settings", size=size, needed=fewest, mitigated=mitigated)

    def caveats(self, summary: RegionSummary) -> list[Finding]:
        return super().caveats(summary) + self.connection.caveats(summary.estimates)

    def granularity(self, counts: np.ndarray) -> float:
        return float(2 / counts.sum(axis=0).max())

    def value_round(
        self, summary: RegionSummary, rounds: int, rng: np.random.Generator
    ) -> Round | Finding | None:
        if not rounds:
            return self._first_round(self._room - summary.shots.sum(), rng)
        if self.connection.diagnosis.repeats:
            return Finding("repeats")
        standing = self._standing(summary)
        if not standing.missing.any():
            return None
        if self.budget.samples is not None:
            return Finding("few_samples", blind=standing.blind.any())
        plan = standing.probe_shots if self.budget.probe else standing.next_shots
        shots = plan(_LEADING_PUBS * _FIRST_SHOTS, self.budget.max_shots)
        if shots.any() and rounds < MAX_ROUNDS and (drawn := self._top_up(summary, shots, rng)):
            return drawn
        return None if self.budget.probe else standing.finding(self.budget.max_shots)

    def expected_shots(self, summary: RegionSummary) -> float:
        standing = self._standing(summary)
        return math.inf if standing.blind.any() else standing.total_need()

    def _standing(self, summary: RegionSummary) -> Standing:
        shots, missing, found = summary.shots, self.missing(summary), summary.estimates
        return Standing(shots - summary.pilot, shots, found, None, missing, self.problem.precision)

    def _first_round(self, room: int, rng: np.random.Generator) -> Round | Finding | None:
        settings, bindings = self._strings.settings, np.arange(len(self.problem.values))
        pubs = int(self._first_pubs(len(settings)))
        if self.budget.samples is not None:
            fewest = self._cost(len(bindings), self.connection.billing.step)
            # Most of a fixed budget goes where the variance is.
            pubs = max(pubs, min(4 * pubs, int(room / fewest)))
            pubs = max(pubs, math.ceil(room / len(bindings) / self.connection.most_shots))
        if each := self._first_each(pubs * len(bindings), room):
            shares = settings.shares(self._strings.importance(self.regions, bindings.tolist()))
            runs = _COVERINGS + draw_settings(shares, pubs - _COVERINGS * len(settings), rng)
            if drawn := self._round(runs, each, bindings, room, rng):
                return drawn
        fewest = max(self._cost(pubs * len(bindings), self.connection.billing.step), room + 1)
        return None if self.budget.probe else self._too_few(self._room - room + fewest)

    def _top_up(
        self, summary: RegionSummary, shots: np.ndarray, rng: np.random.Generator
    ) -> Round | None:
        """The bindings share their PUBs, so the one that needs most shots sets them for all."""
        bindings, hardest = np.flatnonzero(shots), int(shots.argmax())
        asked = shots[hardest] / self.connection.billing.markup
        sums, counts = summary.sums[:, :, hardest].sum(axis=1)
        stds = np.where(summary.wanted, summary.stds, 0)
        importance = self._strings.importance(self.regions, bindings.tolist(), stds, sums / counts)
        shares = self._strings.settings.shares(importance, counts / asked)
        pubs = max(_LEADING_PUBS, math.ceil(asked / self.connection.most_shots))
        pubs = max(pubs, min(len(shares), int(math.sqrt(asked))))
        room = self.budget.max_shots - summary.shots.sum()
        if not (each := self._each(pubs * len(bindings), asked / pubs, room)):
            return None
        return self._round(draw_settings(shares, pubs, rng), each, bindings, room, rng)

    def _round(
        self,
        runs: np.ndarray,
        each: int,
        bindings: np.ndarray,
        room: float,
        rng: np.random.Generator,
    ) -> Round | None:
        """Runs of one setting go to different blocks. The leading one carries the diagnostics."""
        queries: list[Query] = []
        first, leading = int(rng.integers(BLOCKS)), runs.argmax()
        for setting in np.flatnonzero(runs).tolist():
            operators = single_operators(
                self._strings.table, self._strings.settings.strings(setting)
            )
            if setting == leading:
                operators = joined([operators, diagnostics.single_strings(operators.terms.strings)])
            blocks = (first + len(queries) + np.arange(runs[setting])) % BLOCKS
            queries += [Query(block, bindings.tolist(), operators, each) for block in blocks]
        designed = self.round_of(queries, rng)
        if designed.design.shots.sum() <= room:
            return designed
        # The service's limits on size made more jobs, and so more calibrations.
        step = self.connection.billing.step
        fewer = int(0.9 * each / step) * step
        return self._round(runs, fewer, bindings, room, rng) if fewer else None


def _placing(strings: float, settings: float) -> Work:
    return Work(terms=strings * (_PLACING + settings))
