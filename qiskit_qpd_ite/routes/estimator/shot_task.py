"""An estimator that takes shots."""

from __future__ import annotations

import math
from dataclasses import replace
from functools import cached_property

import numpy as np

from ...backends.aer import SIMULATOR_SHOTS
from ...evolution.process import Evolution
from ...exceptions import OutOfReachError
from ...folding.exact import touched
from ...rounds.batch import Round
from ...rounds.plan import Plan, count_text, likely_rounds, qpu_seconds
from ...rounds.tallied import PILOT_PARTS, PILOT_PARTS_OF_CAP, check_budget
from ...statistics.summary import Summary
from ...statistics.tally import Tally
from ...work import check_affordable
from . import diagnostics, forecast
from .connection import REPEATS_WARNING
from .queries import Operators
from .shot_shares import Shares, fitted, on_ladder
from .task import MOST_REPLICAS, PILOT_REPLICAS, TOP_UP_REPLICAS, ReplicaTask

#: With fewer shots, a replica leaves most groups out.
_FEWEST_SHOTS = 32
#: A run that met its aim is told of a swamping sector only if it took more shots than this.
_COSTLY_SHOTS = 50_000


class ShotTask(ReplicaTask):
    """The cost is counted in the shots that the device runs."""

    #: Beside shots, terms are cheap.
    size = 1024

    def check_reachable(self) -> None:
        check_budget(self.problem, self.budget, self._fewest)
        if self.budget.samples is None and self._fewest > self.cap():
            raise OutOfReachError(
                f"An error bar takes {PILOT_REPLICAS} replicas for each parameter value, and so at "
                f"least {count_text(self._fewest)} shots{self.connection.mitigation_clause}, but "
                f"max_shots is {count_text(self.cap())}. Raise it."
            )
        self.check_shots(0, self._shots.best * self.connection.billing.markup)
        self.check_series()
        if not self.folds.slow:
            check_affordable(
                "The first round's observables",
                self._effort(self._shots.best if self.budget.samples else self._pilot, 1)[1],
                0,
                "Lower max_terms, ask for fewer values at a time, or wrap a sampler.",
            )

    @property
    def _fewest(self) -> int:
        fixed = self.budget.samples is not None
        return self.connection.fewest_shots(TOP_UP_REPLICAS if fixed else PILOT_REPLICAS)

    @property
    def _pilot(self) -> float:
        base = self._guessed_shots if self.folds.slow else self._base_shots
        return PILOT_REPLICAS * len(self.problem.values) * base

    @cached_property
    def _shots(self) -> forecast.Shots:
        """Those to ask for; the device may run more."""
        if self.budget.samples is not None:
            fixed = self.budget.fixed_shots(self.problem) / self.connection.billing.markup
            return forecast.Shots(*[fixed] * 4)
        if self.folds.slow:
            return forecast.rough_shots(self.replicas)
        return forecast.forecast_shots(self.replicas, self.first)

    def plan(self) -> Plan:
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
            fair = max(typical * forecast.fair_share(self.replicas), pilot)
            fair = min(fair, self.cap() / billing.markup)
        plan, per_shot = super().plan(), self.connection.seconds_per_shot
        if self.folds.slow:
            plan = replace(
                plan, classical_seconds=plan.classical_seconds + self.pilot_folding_seconds
            )
        else:
            seconds, tenfold = (
                self._effort(each, likely_rounds(each, pilot))[1] for each in (fair, 10 * fair)
            )
            plan = replace(
                plan,
                measurement_settings=max(len(each.groups.members) for each in self.first.values()),
                classical_seconds=plan.classical_seconds + seconds,
                classical_shots=fair * billing.markup,
                classical_seconds_per_shot=(tenfold - seconds) / (9 * fair * billing.markup),
                jobs_per_round=self._effort(typical, rounds)[0],
            )
        jobs = 1 + (rounds - 1) * plan.jobs_per_round
        return replace(
            plan,
            best_shots=best * billing.markup,
            typical_shots=typical * billing.markup,
            worst_shots=worst * billing.markup,
            qpu_seconds=qpu_seconds(typical * billing.markup, per_shot, jobs),
            seconds_per_shot=per_shot,
            notes=self.connection.notes(),
        )

    def _effort(self, shots: float, rounds: int) -> tuple[int, float]:
        """The jobs in a later round, and the seconds to make and read all PUBs."""
        shots = min(shots, self.cap()) / len(self.problem.values)
        count = PILOT_REPLICAS + (rounds - 1) * TOP_UP_REPLICAS
        count = max(count, math.ceil(shots / self._most_shots))
        size = self.size_at(max(shots / count / self._base_shots, 1))
        rungs, seconds = 1, count * self.folds.seconds_to_draw(size)
        for family, replica in self.first.items():
            bindings = self.replicas.families[family]
            dealt = list(replica.groups.deal(self._shares(shots / count), np.random.default_rng(0)))
            rungs = max(rungs, len({each for _, each, _ in dealt}))
            terms = sum(len(rows) for rows, _, _ in dealt) * len(replica.constants)
            seconds += count * len(dealt) * forecast.SECONDS_PER_PUB
            seconds += count * terms * forecast.SECONDS_PER_TERM
            seconds += count * self.connection.client_seconds(len(dealt), terms * len(bindings))
            if self.folds.rounded:
                seconds += count * size * forecast.SECONDS_PER_GROUPED
        return rungs, seconds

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

    @cached_property
    def _counter(self) -> Operators | None:
        """A diagnostic of the particle number, where some sector would be swamped."""
        process = self.problem.process
        if not isinstance(process, Evolution) or not self.sector_advice(None):
            return None
        return diagnostics.magnetization(
            touched(process.hamiltonian), self.problem.circuit.num_qubits
        )

    def _measured_advice(self) -> str:
        if self._counter is None:
            return ""
        numbers = self.connection.diagnosis.particle_numbers(len(self._counter.terms))
        return next(filter(None, map(self.sector_advice, sorted(numbers))), "")

    def next_round(
        self, summary: Summary, rounds: int, rng: np.random.Generator
    ) -> tuple[Round | None, str | None]:
        if self.connection.diagnosis.repeats:
            return None, REPEATS_WARNING
        following, warning = super().next_round(summary, rounds, rng)
        return following, warning and warning + self._measured_advice()

    def caveats(self, summary: Summary) -> list[str]:
        costly = not self.missing(summary).any() and summary.tally.shots.sum() > _COSTLY_SHOTS
        advice = self._measured_advice().strip() if costly else ""
        return self.connection.caveats() + [advice] * bool(advice)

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
            return self.design(
                tally, bindings, count, level, self._shares(each), rng, self._counter
            )

        return fitted(design, shots, room)
