"""What the exact and the shot-based tasks share: replicas, as queries and as a tally.

Estimators disagree on what their ``stds`` mean, and none reports covariances. So a sample here is
a replica, a whole independent evaluation of every numerator and norm, and errors come from the
spread between replicas. A replica at level m has m times the shots and about √m times the terms.
"""

from __future__ import annotations

import math
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from ...backends.queries import Queries
from ...evolution.process import Evolution
from ...findings import Finding
from ...rounds.batch import Round
from ...rounds.forecast import Forecast
from ...rounds.tallied import TalliedTask
from ...rounds.task import Budget, Task
from ...statistics.summary import Summary
from ...statistics.tally import Tally
from ...storage import fingerprint
from ...work import MAX_SECONDS, Work, check_affordable, track
from .connection import Connection
from .forecast import rounding_variance
from .queries import QueryBatch
from .replica_rounds import close_round, design_round, is_exact
from .replicas import Replica, Replicas
from .shot_shares import Shares

#: Enough replicas to know their spread to 15%, and then to 10%.
PILOT_REPLICAS = 24
TOP_UP_REPLICAS = 48
#: Past this, a round's bookkeeping outweighs its estimator's work.
MOST_REPLICAS = 5000


class ReplicaTask(TalliedTask):
    """A binding has one stratum.

    Attributes:
        size: The terms of a rounded operator at level 1.
        sure_share: The least share of them that all replicas have in common.
    """

    size: int
    sure_share = 0.0

    def __init__(self, replicas: Replicas, budget: Budget, connection: Connection) -> None:
        super().__init__(replicas.problem, budget, connection.runner)
        self.replicas, self.folds, self.connection = replicas, replicas.folds, connection
        self.blank, self.size = replicas.blank, min(self.size, self.folds.max_terms)
        self.scheme = self._scheme(self.blank.log_scale)

    def _scheme(self, log_scale: np.ndarray) -> str:
        scale, connection = np.round(log_scale, 6).tolist(), self.connection
        return fingerprint(
            scale, self.budget.samples, connection.takes_shots, connection.device.identity()
        )

    def adopt(self, scheme: str, summary: Any) -> Task | None:
        """The run goes on in the checkpoint's unit, which depends on how the folds were made."""
        if not isinstance(summary, Summary) or scheme != self._scheme(summary.log_scale):
            return None
        replicas = Replicas(self.folds, self.blank.problem, summary.log_scale)
        return type(self)(replicas, self.budget, self.connection)

    @cached_property
    def first(self) -> dict[tuple[int, ...], Replica]:
        """The first replica of each family."""
        return {family: self._replica(family, 1, 0) for family in self.replicas.families}

    def _replica(self, family: tuple[int, ...], level: float, number: int) -> Replica:
        return self.replicas.get(family, self.size_at(level), number, self.sure_share)

    def size_at(self, level: float) -> int:
        return int(
            min(self.size * 4 ** math.ceil(math.log(level, 16) - 1e-9), self.folds.max_terms)
        )

    def top_level(self) -> float:
        """The level at which rounded operators have all the terms that they may."""
        return (self.folds.max_terms / self.size) ** 2 if self.folds.rounded else math.inf

    @property
    def log_gamma(self) -> np.ndarray:  # type: ignore[override]
        """Here γ is the sum of the folded norm's coefficients, without H's identity term."""
        betas, process = len(self.blank.log_scale), self.problem.process
        shift = 2 * process.betas * process.offset if isinstance(process, Evolution) else 0
        if self.folds.slow:
            return np.asarray(process.norm_bounds.log_upper + shift)
        sums = [
            np.abs(each.parts[-1].coefficients).sum(axis=0)
            + abs(each.constants.reshape(betas, -1)[:, -1])
            for each in self.first.values()
        ]
        return np.asarray(np.log(np.max(sums, axis=0) + 1e-300) + self.blank.log_scale + shift)

    @property
    def pilot_work(self) -> Work:
        """To make the first round's replicas of a rounded series."""
        return self.folds.replica_work(self.size) * PILOT_REPLICAS

    def check_series(self) -> None:
        """Refuse a rounded series that takes too long, even from the best start."""
        what, top = "Rounding the fold's series finely enough", self.folds.max_terms
        check_affordable(what, self.pilot_work)
        each, aim = self.folds.replica_work(top), self.problem.precision
        if aim and self.budget.samples is None and MOST_REPLICAS * each.seconds > MAX_SECONDS:
            needed = rounding_variance(self.replicas, top, 0.0, best=True) / aim**2
            check_affordable(what, each * min(needed, MOST_REPLICAS))

    def forecast(self) -> Forecast:
        """That of making the folds. A subclass adds what the estimator is asked."""
        unmade = self.folds.slow and self.folds.diagonalizes
        fold = "diagonalized" if unmade else "rounded" if self.folds.rounded else "exact"
        return Forecast(
            method=f"{fold} fold, {self.problem.process.form()}",
            depth=float(self.connection.circuit.depth()),
            log_gamma=float(self.log_gamma[-1]),
            work=self.folds.exact_cost.work,
        )

    def caveats(self, summary: Summary) -> list[Finding]:
        return self.folds.caveats(summary.estimates)

    def price(self, tally: Tally, n_eff: np.ndarray) -> float:
        return float(n_eff.max() * (self.unit_cost(tally) * n_eff.any(axis=2)).sum())

    def spent(self, tally: Tally) -> float:
        return float((self.unit_cost(tally) * tally.n_eff[..., 0]).sum())

    def design(
        self,
        tally: Tally,
        bindings: np.ndarray,
        count: int,
        level: float,
        shares: Shares,
        rng: np.random.Generator,
    ) -> Round:
        """A round of ``count`` replicas for the chosen bindings, after those of the tally."""
        # Replicas are numbered so that no binding meets the same one twice.
        start = int(tally.samples.max() if np.ptp(tally.samples) == 0 else tally.samples.sum())
        numbers = range(start, start + count)
        families = [
            (rows, [self._replica(family, level, each) for each in track(numbers, "Replicas")])
            for family, members in self.replicas.families.items()
            if (rows := [binding for binding in members if bindings[binding]])
        ]
        # Counted in shots where there are any, so that it means the same in every run.
        n_eff = shares.total or level
        return design_round(families, tally.total.shape, n_eff, shares, self.connection, rng)

    def order(self, batch: QueryBatch) -> Queries:
        return self.connection.order(batch)

    def read(self, batch: QueryBatch, result: Any) -> np.ndarray:
        betas, columns = self.blank.tally.total.shape[2:]
        return self.connection.read(batch, result, betas * columns)

    def close(self, summary: Summary, finished: Round) -> Summary:
        tally = close_round(finished, summary.tally.total.shape, self.connection.round_off)
        if is_exact(finished.design):
            # An exact answer gains nothing from the rounded ones of a checkpoint.
            return replace(summary, tally=tally)
        stream = fingerprint("folds", self.folds.seed)
        if self.folds.rounded and stream not in summary.streams:
            summary = replace(summary, streams=(*summary.streams, stream))
        return summary.plus(tally)
