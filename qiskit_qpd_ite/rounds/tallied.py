"""Tasks whose rounds add up to a tally, from which the next round is sized."""

from __future__ import annotations

import math
from abc import abstractmethod

import numpy as np

from ..exceptions import OutOfReachError
from ..findings import Finding
from ..problem import Problem
from ..statistics.allocation import Allocation, allocate
from ..statistics.ratio import Estimate
from ..statistics.summary import Summary
from ..statistics.tally import Tally
from .batch import Round
from .task import MAX_ROUNDS, Budget, Task

#: A pilot is one such part of the likely need, and of the cap, so a wrong guess costs little.
PILOT_PARTS = 25
PILOT_PARTS_OF_CAP = 100
#: What rounds spend beyond the bare need, by their margins.
OVERSHOOT = 1.1
#: A probe with less than this share of its shots left has learnt what it can.
_PROBE_REST = 0.25


def check_budget(problem: Problem, budget: Budget, fewest: int) -> None:
    """Refuse a fixed budget that is past the cap, or below the ``fewest`` shots for an error."""
    total = budget.fixed_shots(problem)
    if total > budget.max_shots:
        raise ValueError(
            f"samples × shots_per_sample comes to {total:,} shots over all parameter values, but "
            f"max_shots is {budget.max_shots:,}. Raise it."
        )
    if budget.samples is not None and total < fewest:
        raise ValueError(
            f"samples={budget.samples} is too few for an error bar: these observables need at "
            f"least {-(-fewest * budget.samples // total)}."
        )


class TalliedTask(Task):
    """Runs a pilot, then tops it up until the precision is met or the cap is in the way."""

    blank: Summary

    @abstractmethod
    def first_round(self, rng: np.random.Generator) -> Round | None:
        """The pilot, or the whole of a fixed budget. None if a probe has no room for one."""

    @abstractmethod
    def top_up(self, tally: Tally, n_eff: np.ndarray, rng: np.random.Generator) -> Round | None:
        """A round that adds about the given n_eff, or None if the cap leaves no room for one."""

    @abstractmethod
    def unit_cost(self, tally: Tally) -> np.ndarray:
        """The shots that a sample takes in each (binding, stratum)."""

    @abstractmethod
    def price(self, tally: Tally, n_eff: np.ndarray) -> float:
        """The shots that the given n_eff takes."""

    @abstractmethod
    def spent(self, tally: Tally) -> float:
        """How much of the cap is used up."""

    def check_shots(self, fewest: int, best: float) -> None:
        """Refuse by the ``fewest`` shots that give an error bar, and the plan's ``best`` case."""
        check_budget(self.problem, self.budget, fewest)
        needed = max(2 * fewest, 0 if self.blank.constant.all() else best)
        if self.budget.samples is None and needed > self.cap():
            raise OutOfReachError(Finding("best_case", needed=needed))

    def cap(self) -> float:
        """The most that :meth:`spent` may reach."""
        return self.budget.max_shots

    def missing(self, summary: Summary) -> np.ndarray:
        """Which (binding, β, column) still miss this task's aim."""
        return summary.missing(self.problem.precision, fixed_budget=self.budget.samples is not None)

    def judged(self, summary: Summary) -> Estimate:
        """The estimate that the next round is sized by."""
        return summary.estimate

    def next_round(
        self, summary: Summary, rounds: int, rng: np.random.Generator
    ) -> Round | Finding | None:
        if not rounds:
            return self.first_round(rng)
        missing = self.missing(summary)
        if not missing.any():
            return None
        tally, estimate = summary.tally, summary.estimate
        blind = bool((missing.any(axis=2) & ~estimate.resolved).any())
        if self.budget.samples is not None:
            return Finding("few_samples", blind=blind)
        allocation = self._allocation(summary, rounds, self.cap())
        if self.budget.probe and not allocation.n_eff.any():
            return self._rest_of_probe(summary, rng)
        more = allocation.n_eff.any() and rounds < MAX_ROUNDS
        if more and (following := self.top_up(tally, allocation.n_eff, rng)):
            return following
        return None if self.budget.probe else self.shortfall(tally, allocation.projected, blind)

    def _allocation(self, summary: Summary, rounds: int, budget: float) -> Allocation:
        tally = summary.tally
        return allocate(
            tally,
            self.judged(summary),
            self.missing(summary),
            precision=self.problem.precision,
            largest_norm=summary.norm_range[1],
            unit_cost=self.unit_cost(tally),
            price=lambda n_eff: self.price(tally, n_eff),
            spent=self.spent(tally),
            budget=budget,
            rounds=rounds,
        )

    def _rest_of_probe(self, summary: Summary, rng: np.random.Generator) -> Round | None:
        """More of the same, since rare outcomes are what a forecast most often misses."""
        tally = summary.tally
        room = self.cap() - self.spent(tally)
        if room < _PROBE_REST * self.cap():
            return None
        missing = np.asarray(self.missing(summary).any(axis=2))
        more = np.where(missing[:, None], tally.n_eff, 0.0)
        return self.top_up(tally, more * room / self.price(tally, more), rng)

    def expected_shots(self, summary: Summary) -> float:
        tally, missing = summary.tally, self.missing(summary)
        if not missing.any():
            return float(tally.shots.sum())
        if (missing.any(axis=2) & ~summary.estimate.resolved).any():
            return math.inf
        projected = self._allocation(summary, 1, math.inf).projected
        return float(OVERSHOOT * projected * tally.shots.sum() / self.spent(tally))

    def shortfall(self, tally: Tally, needed: float, blind: bool) -> Finding:
        """Why the run stops, when the precision would cost the ``needed`` amount."""
        return Finding("short", spent=tally.shots.sum(), needed=needed, blind=blind)
