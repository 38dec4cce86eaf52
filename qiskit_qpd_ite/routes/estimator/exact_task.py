"""An estimator that takes no shots: only rounding and noise trajectories are random."""

from __future__ import annotations

import math
from dataclasses import replace
from functools import cached_property

import numpy as np

from ...exceptions import OutOfReachError
from ...findings import Finding
from ...rounds.batch import Round
from ...rounds.forecast import Forecast
from ...statistics.summary import Summary
from ...statistics.tally import Tally
from ...work import MAX_SECONDS, Work, check_affordable
from .forecast import rounding_variance
from .replicas import Replicas
from .shot_shares import Shares
from .task import MOST_REPLICAS, PILOT_REPLICAS, TOP_UP_REPLICAS, ReplicaTask

_NO_SHOTS = Shares(0.0, 0, 1)
#: Replicas that ask for more strings than this give way to the whole fold, if that has fewer.
_PATIENT_STRINGS = 3e5
#: A round asks for about this many at most, which bounds its memory and its checkpoint.
_ROUND_STRINGS = 3e6
#: The terms that the rounds of a rounded fold ask for in all, in units of ``max_terms``.
_TYPICAL_CAPS = 4


class ExactTask(ReplicaTask):
    """The cost is counted in replicas at level 1."""

    #: Terms are the whole cost here, so they start few. Those in common are asked for only once.
    size = 256
    sure_share = 7 / 8

    @cached_property
    def certain(self) -> bool:
        """Whether one replica is the whole answer."""
        noisy = self.connection.random and not self.replicas.all_constant()
        return not (self.folds.rounded or noisy)

    def check_reachable(self) -> None:
        if not (self.problem.mixed_qubits or self.replicas.all_constant()):
            self.connection.check_width()
            if not (self.problem.precision or self.budget.samples):
                self.connection.check_exact()
        if not self._unmade:
            self._check_whole()
        self.check_series()

    @property
    def _unmade(self) -> bool:
        """Whether a long diagonalization is still to come, so that the terms are unknown."""
        return self.folds.slow and self.folds.diagonalizes

    def _check_whole(self) -> None:
        folds = self.folds
        if folds.rounded and not self.problem.precision:
            raise OutOfReachError(Finding("inexact_fold", limit=folds.max_terms))
        if not folds.rounded:
            what = "Asking the estimator for all terms of the fold"
            check_affordable(what, self._asking(self._terms))

    @cached_property
    def _terms(self) -> float:
        """Those that the first replica asks for, over all bindings."""
        if self.folds.slow:
            return float(self.size * self.replicas.wanted.sum())
        return sum(
            len(self.replicas.families[family]) * int(np.count_nonzero(part.coefficients))
            for family, replica in self.first.items()
            for part in replica.parts
        )

    def _asking(self, strings: float) -> Work:
        return Work(strings=strings) + self.connection.client_work(0, strings)

    def forecast(self) -> Forecast:
        folding = super().forecast()
        if self.problem.mixed_qubits or self.pilot_work.seconds > MAX_SECONDS:
            work = self.pilot_work
        else:
            work = self._rough_work() if self._unmade else self._typical_work()
        return replace(folding, work=folding.work + work)

    def _rough_work(self) -> Work:
        """Of a fold that is not made yet. A rounded one typically asks for the cap a few times."""
        bindings, _, betas, columns = self.blank.tally.total.shape
        terms = min(self.folds.exact_cost.terms, _TYPICAL_CAPS * self.folds.max_terms * columns)
        return self._asking(terms * bindings * betas)

    def _typical_work(self) -> Work:
        """Of the rounds that a fair start would take."""
        if self.certain:
            return self._round_work(1.0, 1)
        work, level, aim = Work(), 1.0, self.problem.precision or math.inf
        while True:
            variance = rounding_variance(self.replicas, self.size_at(level), self.sure_share)
            needed = max(variance / aim**2, PILOT_REPLICAS)
            if needed <= 2 * TOP_UP_REPLICAS or level >= self.top_level():
                count = min(needed, self._most_replicas)
                if self._whole_is_less(level, count):
                    return work + self._asking(self._whole_strings)
                return work + self._round_work(level, count)
            work += self._round_work(level, PILOT_REPLICAS)
            level *= 16

    def _round_strings(self, level: float, count: float) -> float:
        shared = self.sure_share if self.folds.diagonalizes and not self.connection.random else 0.0
        terms = self._terms * (self.size_at(level) / self.size if self.folds.rounded else 1)
        return terms * (shared + count * (1 - shared))

    def _round_work(self, level: float, count: float) -> Work:
        pubs = sum(len(family) + 1 for family in self.replicas.families)
        each = Work(circuits=pubs) + self.folds.replica_work(self.size_at(level))
        return self._asking(self._round_strings(level, count)) + each * count

    @cached_property
    def _most_replicas(self) -> int:
        """Of the longest kind, within the limit on classical work."""
        top = self.top_level() if self.folds.rounded else 1.0
        each = self._round_work(top, 2).seconds - self._round_work(top, 1).seconds
        return int(np.clip(MAX_SECONDS / each, PILOT_REPLICAS, MOST_REPLICAS))

    @cached_property
    def _whole_strings(self) -> float:
        """To ask for every term of a rounded fold once; infinite if that cannot be done."""
        if not (self.folds.diagonalizes and self.folds.rounded) or self.connection.random:
            return math.inf
        bindings, _, betas, columns = self.blank.tally.total.shape
        strings = self.folds.longest * bindings * betas * columns
        return float(strings if self._asking(strings).seconds < MAX_SECONDS else math.inf)

    def _whole_is_less(self, level: float, count: float) -> bool:
        """Than a round of so many replicas."""
        return self._round_strings(level, count) > max(self._whole_strings, _PATIENT_STRINGS)

    def _whole_round(self, rng: np.random.Generator) -> Round:
        replicas = Replicas(self.folds.unrounded(), self.blank.problem, self.blank.log_scale)
        return ExactTask(replicas, self.budget, self.connection).first_round(rng)

    def expected_shots(self, summary: Summary) -> float:
        return 0.0

    def top_level(self) -> float:
        return 1.0 if self.connection.random else super().top_level()

    def cap(self) -> float:
        return self._most_replicas * self.top_level()

    def unit_cost(self, tally: Tally) -> np.ndarray:
        return np.full(tally.shots.shape, 1 / len(tally.shots))

    def next_round(
        self, summary: Summary, rounds: int, rng: np.random.Generator
    ) -> Round | Finding | None:
        if self.budget.probe:
            return None
        if not (rounds and self.missing(summary).any()):
            return super().next_round(summary, rounds, rng)
        if summary.tally.samples.max() <= 1:
            return self.connection.round_off_finding or Finding("round_off")
        if self.certain:
            return self.first_round(rng)
        following = super().next_round(summary, rounds, rng)
        level, count = self.top_level(), self._most_replicas
        if isinstance(following, Round):
            level, count = following.design.n_eff, len(following.design.constants)
        return self._whole_round(rng) if self._whole_is_less(level, count) else following

    def shortfall(self, tally: Tally, needed: float, blind: bool) -> Finding:
        return Finding("rounding", replicas=int(tally.samples.max()), limit=self.folds.max_terms)

    def first_round(self, rng: np.random.Generator) -> Round:
        self._check_whole()
        everyone = np.ones(len(self.problem.values), dtype=bool)
        count = 1 if self.certain else PILOT_REPLICAS
        return self.design(self.blank.tally, everyone, count, 1.0, _NO_SHOTS, rng)

    def top_up(self, tally: Tally, n_eff: np.ndarray, rng: np.random.Generator) -> Round:
        needed, top = n_eff.max(), self.top_level()
        reached = float((tally.weight_squares / tally.n_eff).max())
        step = 16.0 ** math.ceil(math.log(reached, 16) - 1e-9)
        # Terms may help far more than expected, so try the next size before any beyond it.
        if min(needed / TOP_UP_REPLICAS, top) > 2 * step:
            level, count = min(16 * step, top), PILOT_REPLICAS
        else:
            level = min(step, top)
            each = max(self._round_strings(level, PILOT_REPLICAS) / PILOT_REPLICAS, 1)
            most = max(int(_ROUND_STRINGS / each), PILOT_REPLICAS)
            count = min(max(math.ceil(needed / level), 2), MOST_REPLICAS, most)
        return self.design(tally, n_eff.sum(axis=(1, 2)) > 0, count, level, _NO_SHOTS, rng)
