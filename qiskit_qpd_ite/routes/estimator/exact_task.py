"""An estimator that takes no shots: only rounding and noise trajectories are random."""

from __future__ import annotations

import math
from dataclasses import replace
from functools import cached_property

import numpy as np

from ...rounds.batch import Round
from ...rounds.plan import Plan
from ...statistics.summary import Summary
from ...statistics.tally import Tally
from ...work import MAX_SECONDS, check_affordable
from .forecast import SECONDS_PER_EXACT_TERM, SECONDS_PER_PUB, rounding_variance
from .replicas import Replicas
from .shot_shares import Shares
from .task import MOST_REPLICAS, PILOT_REPLICAS, TOP_UP_REPLICAS, ReplicaTask

_NO_SHOTS = Shares(0.0, 0, 1)
#: Rounded replicas that take longer than this give way to the whole fold, if that is quicker.
_PATIENT_SECONDS = 30.0
#: A round takes about this long at most, which bounds its memory and its checkpoint.
_ROUND_SECONDS = 300.0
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
            count = f"{folds.longest:,} terms, " if folds.diagonalizes else ""
            raise ValueError(
                f"precision=0 needs an exact fold, but an operator has {count}more than max_terms="
                f"{folds.max_terms:,}. Raise max_terms, give a positive precision, or on a "
                "lattice set region_size."
            )
        if not folds.rounded:
            check_affordable(
                "Asking the estimator for all terms of the fold",
                self._terms * self._term_seconds,
                0,
                "Lower max_terms and give a positive precision, or ask for fewer values at a time.",
            )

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

    @property
    def _term_seconds(self) -> float:
        return SECONDS_PER_EXACT_TERM + self.connection.client_seconds(0, 1)

    def plan(self) -> Plan:
        plan = super().plan()
        if self.problem.mixed_qubits or self.pilot_folding_seconds > MAX_SECONDS:
            seconds = self.pilot_folding_seconds
        else:
            seconds = self._rough_seconds() if self._unmade else self._typical_seconds()
        return replace(plan, classical_seconds=plan.classical_seconds + seconds)

    def _rough_seconds(self) -> float:
        """Of a fold that is not made yet. A rounded one typically asks for the cap a few times."""
        bindings, _, betas, columns = self.blank.tally.total.shape
        terms = min(self.folds.most_terms, _TYPICAL_CAPS * self.folds.max_terms * columns)
        return float(terms * bindings * betas * self._term_seconds)

    def _typical_seconds(self) -> float:
        """Of the rounds that a fair start would take, with the estimator's time on terms."""
        if self.certain:
            return self._round_seconds(1.0, 1)
        seconds, level, aim = 0.0, 1.0, self.problem.precision or math.inf
        while True:
            variance = rounding_variance(self.replicas, self.size_at(level), self.sure_share)
            needed = max(variance / aim**2, PILOT_REPLICAS)
            if needed <= 2 * TOP_UP_REPLICAS or level >= self.top_level():
                last = self._round_seconds(level, min(needed, self._most_replicas))
                return seconds + min(last, max(self._whole_seconds, _PATIENT_SECONDS))
            seconds += self._round_seconds(level, PILOT_REPLICAS)
            level *= 16

    def _round_seconds(self, level: float, count: float) -> float:
        size = self.size_at(level)
        shared = self.sure_share if self.folds.diagonalizes and not self.connection.random else 0.0
        terms = self._terms * (size / self.size if self.folds.rounded else 1)
        pubs = sum(len(family) + 1 for family in self.replicas.families)
        return float(
            terms * (shared + count * (1 - shared)) * self._term_seconds
            + count * (pubs * SECONDS_PER_PUB + self.folds.seconds_to_draw(size))
        )

    @cached_property
    def _most_replicas(self) -> int:
        """Of the longest kind, in the time that a run may take."""
        top = self.top_level() if self.folds.rounded else 1.0
        each = self._round_seconds(top, 2) - self._round_seconds(top, 1)
        return int(np.clip(MAX_SECONDS / each, PILOT_REPLICAS, MOST_REPLICAS))

    @cached_property
    def _whole_seconds(self) -> float:
        """To ask for every term of a rounded fold once; infinite if that cannot be done."""
        if not (self.folds.diagonalizes and self.folds.rounded) or self.connection.random:
            return math.inf
        bindings, _, betas, columns = self.blank.tally.total.shape
        seconds = self.folds.longest * bindings * betas * columns * self._term_seconds
        return float(seconds if seconds < MAX_SECONDS else math.inf)

    def _whole_round(self, rng: np.random.Generator) -> Round:
        own = self.replicas
        folds, scale = own.folds.unrounded(), own.blank.log_scale
        replicas = Replicas(own.problem, own.blank.problem, folds, own.seed, scale)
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
    ) -> tuple[Round | None, str | None]:
        if self.budget.probe:
            return None, None
        if not (rounds and self.missing(summary).any()):
            return super().next_round(summary, rounds, rng)
        if summary.tally.samples.max() > 1:
            if self.certain:
                return self.first_round(rng), None
            following, warning = super().next_round(summary, rounds, rng)
            if self._whole_is_quicker(following):
                return self._whole_round(rng), None
            return following, warning
        if warning := self.connection.round_off_warning:
            return None, warning
        return None, (
            "The state overlaps so little with what the evolution amplifies that its norm is lost "
            "in floating-point round-off, which stds show. Lower beta, or start from another state."
        ) + self.sector_advice(None)

    def _whole_is_quicker(self, following: Round | None) -> bool:
        """Than the next round of replicas; or if there is none, than the longest ones."""
        design = following and following.design
        level = design.n_eff if design else self.top_level()
        count = len(design.constants) if design else self._most_replicas
        return self._round_seconds(level, count) > max(self._whole_seconds, _PATIENT_SECONDS)

    def budget_warning(self, tally: Tally, projected: str) -> str:
        return (
            f"Stopped after {tally.samples.max():,} replicas: at max_terms="
            f"{self.folds.max_terms:,} the precision {self.problem.precision:.3g} is out of "
            "reach. Lower beta, ask for a coarser precision, or raise max_terms."
        ) + self.sector_advice(None)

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
            most = max(int(_ROUND_SECONDS / self._round_seconds(level, 8) * 8), PILOT_REPLICAS)
            count = min(max(math.ceil(needed / level), 2), MOST_REPLICAS, most)
        return self.design(tally, n_eff.sum(axis=(1, 2)) > 0, count, level, _NO_SHOTS, rng)
