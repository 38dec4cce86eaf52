"""An estimator that takes shots."""

from __future__ import annotations

import math
from dataclasses import replace
from functools import cached_property

import numpy as np

from ...backends.aer import SIMULATOR_SHOTS
from ...exceptions import OutOfReachError
from ...findings import Finding
from ...models.diagonal.unseen import UNSEEN_SHOTS
from ...rounds.batch import Round
from ...rounds.forecast import Forecast, likely_rounds
from ...rounds.tallied import PILOT_PARTS, PILOT_PARTS_OF_CAP, check_budget
from ...statistics.ratio import divide
from ...statistics.summary import Summary
from ...statistics.tally import Tally
from ...work import Work, check_affordable
from .forecast import Shots, fair_share, forecast_shots, rough_shots
from .shot_shares import Shares, fitted, on_ladder
from .task import MOST_REPLICAS, PILOT_REPLICAS, TOP_UP_REPLICAS, ReplicaTask

#: With fewer shots, a replica leaves most groups out.
_FEWEST_SHOTS = 32
#: The passes over a measured term: to build it, coerce it, or find its group.
_PASSES = 100


class ShotTask(ReplicaTask):
    """The cost is counted in the shots that the device runs."""

    #: Beside shots, terms are cheap.
    size = 1024

    def check_reachable(self) -> None:
        check_budget(self.problem, self.budget, self._fewest)
        if self.budget.samples is None and self._fewest > self.cap():
            facts = {"needed": self._fewest, "mitigated": self.connection.mitigated}
            raise OutOfReachError(Finding("fewest_replicas", replicas=PILOT_REPLICAS, **facts))
        self.check_shots(0, self._shots.best * self.connection.billing.markup)
        self.check_series()
        if not self.folds.slow:
            shots = self._shots.best if self.budget.samples else self._pilot
            check_affordable("The first round's observables", self._effort(shots, 1)[1])

    @property
    def _fewest(self) -> int:
        fixed = self.budget.samples is not None
        return self.connection.fewest_shots(TOP_UP_REPLICAS if fixed else PILOT_REPLICAS)

    @property
    def _pilot(self) -> float:
        base = self._guessed_shots if self.folds.slow else self._base_shots
        return PILOT_REPLICAS * len(self.problem.values) * base

    @cached_property
    def _shots(self) -> Shots:
        """Those to ask for; the device may run more."""
        if self.budget.samples is not None:
            fixed = self.budget.fixed_shots(self.problem) / self.connection.billing.markup
            return Shots(*[fixed] * 4)
        if self.folds.slow:
            return rough_shots(self.replicas)
        return forecast_shots(self.replicas, self.first)

    def forecast(self) -> Forecast:
        billing, shots, pilot = self.connection.billing, self._shots, self._pilot
        best = typical = worst = fair = shots.typical
        rounds = 1
        if self.budget.samples is None:
            # A replica's shots come on rungs, so that a pilot may take half or twice its share.
            best = max(shots.best, pilot / 2, self._fewest / billing.markup)
            typical = max(shots.typical * billing.inflation, pilot, best)
            worst = max(shots.worst * billing.inflation, typical) + 2 * pilot
            rounds = likely_rounds(typical, pilot)
            # Local time follows the shots, and few starts are as poor as a random one.
            fair = max(typical * fair_share(self.replicas), pilot)
            fair = min(fair, self.cap() / billing.markup)
        found = replace(
            super().forecast(),
            best=best * billing.markup,
            typical=typical * billing.markup,
            worst=worst * billing.markup,
            pilot=(pilot if self.budget.samples is None else typical) * billing.markup,
            seconds_per_shot=self.connection.seconds_per_shot,
            notes=self.connection.notes(),
        )
        if self.folds.slow:
            return replace(found, work=found.work + self.pilot_work)
        return replace(
            found,
            settings=max(len(each.groups.members) for each in self.first.values()),
            work=found.work + self._effort(fair, likely_rounds(fair, pilot))[1],
            jobs_per_round=self._effort(typical, rounds)[0],
        )

    def _effort(self, shots: float, rounds: int) -> tuple[int, Work]:
        """The jobs in a later round, and the work to make and read all PUBs."""
        shots = min(shots, self.cap()) / len(self.problem.values)
        count = PILOT_REPLICAS + (rounds - 1) * TOP_UP_REPLICAS
        count = max(count, math.ceil(shots / self._most_shots))
        size = self.size_at(max(shots / count / self._base_shots, 1))
        rungs, work = 1, self.folds.replica_work(size)
        for family, replica in self.first.items():
            bindings = self.replicas.families[family]
            dealt = list(replica.groups.deal(self._shares(shots / count), np.random.default_rng(0)))
            rungs = max(rungs, len({each for _, each, _ in dealt}))
            terms = sum(len(rows) for rows, _, _ in dealt) * len(replica.constants)
            regrouped = 2 * size if self.folds.rounded else 0
            work += Work(circuits=len(dealt), terms=_PASSES * (terms + regrouped))
            work += self.connection.client_work(len(dealt), terms * len(bindings))
        return rungs, work * count

    @cached_property
    def _guessed_shots(self) -> float:
        replicas, billing = PILOT_REPLICAS * len(self.problem.values), self.connection.billing
        cap, shots = self.cap() / billing.markup, self._shots
        share = math.sqrt(shots.ordinary) * math.sqrt(shots.typical) / PILOT_PARTS
        guess = min(share, cap / PILOT_PARTS_OF_CAP) / replicas
        fewest = max(_FEWEST_SHOTS, 4 * billing.step)
        return min(max(min(guess, SIMULATOR_SHOTS), fewest), cap / 2 / replicas)

    @cached_property
    def _base_shots(self) -> float:
        """The shots of a replica at level 1, for one binding."""
        most = self.cap() / self.connection.billing.markup / 2 / PILOT_REPLICAS
        near = min(self._on_ladder(self._guessed_shots), self._most_shots)
        return min(near, most / len(self.problem.values))

    @cached_property
    def _most_shots(self) -> float:
        """The most shots of a replica for which no PUB exceeds what it may have."""
        return self.connection.most_shots / self._largest_share

    @cached_property
    def _largest_share(self) -> float:
        return max(each.groups.largest_share() for each in self.first.values()) or 1.0

    def _on_ladder(self, shots: float) -> float:
        top = on_ladder(shots * self._largest_share, self.connection.billing.step)
        return top / self._largest_share

    def _shares(self, shots: float) -> Shares:
        top = min(int(shots * self._largest_share + 1e-6), self.connection.most_shots)
        return Shares(shots, top, self.connection.billing.step)

    def next_round(
        self, summary: Summary, rounds: int, rng: np.random.Generator
    ) -> Round | Finding | None:
        if self.connection.diagnosis.repeats:
            return Finding("repeats")
        return super().next_round(summary, rounds, rng)

    def close(self, summary: Summary, finished: Round) -> Summary:
        """The error allows for a rare bit string, on which all of a fold's Z strings add up."""
        closed = super().close(summary, finished)
        tally, reach = closed.tally, closed.tally.reach.copy()
        for family, replica in self.first.items():
            operators = replica.operators
            table = operators.coefficients[~operators.strings.x.any(axis=1)]
            table = table.reshape(len(table), *reach.shape[2:])
            bounds = [*(np.abs(self.folds.operators[each].coeffs).sum() for each in family), 0]
            for binding in self.replicas.families[family]:
                totals = tally.total[binding, 0]
                values = np.clip(divide(totals, totals[:, -1:]), np.negative(bounds), bounds)
                most = np.abs(table - values * table[..., -1:]).sum(axis=0)
                reach[binding, 0] = np.maximum(reach[binding, 0], UNSEEN_SHOTS * most)
        return replace(closed, tally=replace(tally, reach=reach))

    def caveats(self, summary: Summary) -> list[Finding]:
        return super().caveats(summary) + self.connection.caveats(summary.estimates)

    def top_level(self) -> float:
        return max(1.0, min(4 * super().top_level(), self._most_shots / self._base_shots))

    def unit_cost(self, tally: Tally) -> np.ndarray:
        return np.asarray(np.maximum(tally.shots, 1) / tally.n_eff[..., 0])

    def first_round(self, rng: np.random.Generator) -> Round | None:
        everyone = np.ones(len(self.problem.values), dtype=bool)
        count, shots, room = PILOT_REPLICAS, self._base_shots, self.cap()
        if self.budget.samples is not None:
            room, each = self.budget.fixed_shots(self.problem), self._shots.typical / len(everyone)
            count = max(TOP_UP_REPLICAS, math.ceil(each / self._most_shots))
            shots = each / count
        elif room < self.connection.fewest_shots(count):
            return None
        return self._within(room, self.blank.tally, everyone, count, 1.0, shots, rng)

    def top_up(self, tally: Tally, n_eff: np.ndarray, rng: np.random.Generator) -> Round | None:
        base, needed = self._base_shots, n_eff.max()
        shots = min(max(self._on_ladder(needed / TOP_UP_REPLICAS), base), self.top_level() * base)
        count = min(max(math.ceil(needed / shots), self.connection.fewest_replicas), MOST_REPLICAS)
        room, bindings = self.cap() - tally.shots.sum(), n_eff.sum(axis=(1, 2)) > 0
        return self._within(room, tally, bindings, count, shots / base, shots, rng)

    def _within(
        self,
        room: float,
        tally: Tally,
        bindings: np.ndarray,
        count: int,
        level: float,
        shots: float,
        rng: np.random.Generator,
    ) -> Round | None:
        """A round of ``count`` replicas that takes at most ``room`` shots."""

        def design(each: float) -> Round:
            return self.design(tally, bindings, count, level, self._shares(each), rng)

        return fitted(design, shots, room)
