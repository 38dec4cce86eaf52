"""The expansion over regions on an estimator that takes no shots.

The estimator is asked for the mean of each string of the expansion's table, once for all regions,
orders, observables and β. A round before that asks for the few means that set the edge fields.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from ...backends.queries import Queries
from ...findings import Finding
from ...folding.pauli_sum import PauliSum
from ...folding.regions.samples import Samples
from ...folding.regions.table import StringTable
from ...models.regions import Pilot, Regions
from ...rounds.batch import Round
from ...rounds.forecast import Forecast
from ...rounds.task import MAX_ROUNDS, Budget, Task
from ...statistics.estimates import Estimates
from ...storage import fingerprint, stored_as
from ...work import Work, check_affordable, track
from .connection import Connection
from .queries import Operators, Query, QueryBatch, asked
from .region_settings import means_of
from .region_summary import RegionSummary

#: Independent parts of the data, for the jackknife. They give the error to 13%.
BLOCKS = 32
#: What a string takes in a batch, beside 16 bytes for each 64 qubits, and in a block's sums.
_BATCH_BYTES, _SUM_BYTES = 40, 64


@stored_as("shots samples")
@dataclass(frozen=True, eq=False)
class RegionDesign:
    """The shots that the device runs for each binding in a round, and the PUBs."""

    shots: np.ndarray
    samples: np.ndarray


class RegionTask(Task):
    """One evaluation is the answer, unless the estimator averages over noise trajectories."""

    blank: RegionSummary
    #: What the sums of a checkpoint are of.
    asks = "strings"

    def __init__(
        self, regions: Regions, problem_id: str, budget: Budget, connection: Connection
    ) -> None:
        super().__init__(regions.problem, budget, connection.runner)
        self.regions, self.expansion, self.connection = regions, regions.expansion, connection
        self.blank = RegionSummary.blank(self.problem, problem_id)
        random = self.expansion.needs_means and (connection.random or connection.takes_shots)
        self.blocks = BLOCKS if random else 1
        device = connection.device.identity()
        self._released_scheme = fingerprint(budget.samples, self.asks, self.blocks, device)
        self.scheme = fingerprint(self._released_scheme, "cells")

    def adopt(self, scheme: str, summary: RegionSummary) -> Task | None:
        """Sums are kept by the rows of a table, so a run goes on with the regions that it had."""
        if scheme == self._released_scheme:
            regions = self.regions.as_released()
            task = type(self)(regions, self.blank.problem, self.budget, self.connection)
            task.scheme = scheme
            return task
        self.regions = self.regions.with_fields(summary.fields)
        return super().adopt(scheme, summary)

    @property
    def piloting(self) -> bool:
        """Whether the round at hand is the one that finds the edge fields."""
        return bool(self.regions.piloted) and self.regions.fields is None

    @property
    def log_gamma(self) -> np.ndarray:  # type: ignore[override]
        regions = self.regions.quick if self.piloting else self.regions.at(0)
        return regions.expansion.log_gamma

    @property
    def num_strings(self) -> float:
        """About the length of the table, without folding large regions."""
        return len(self.regions.quick.expansion.table) * self.regions.growth

    def strings_asked(self) -> float:
        """Over the whole run, for one binding."""
        return self.blocks * self.num_strings

    def work(self) -> Work:
        strings = self.strings_asked() * len(self.problem.values)
        return self.expansion.work + Work(strings=strings) + self.connection.client_work(0, strings)

    def forecast(self) -> Forecast:
        return Forecast(
            method=self.expansion.description,
            depth=float(self.connection.circuit.depth()),
            log_gamma=float(self.regions.quick.expansion.log_gamma[-1]),
            work=self.work(),
            regions=self.expansion.num_regions,
        )

    def check_reachable(self) -> None:
        problem = self.problem
        if self.expansion.needs_means:
            self.connection.check_width()
            if not (problem.precision or self.budget.samples):
                self.connection.check_exact()
        check_affordable(
            f"Asking the estimator for the strings of region_size={self.expansion.size}",
            self.work(),
            self.strings_asked() * (_BATCH_BYTES + problem.circuit.num_qubits / 4)
            + self.num_strings * _SUM_BYTES * self.blocks * len(problem.values),
        )

    def expected_shots(self, summary: RegionSummary) -> float:
        return 0.0

    def missing(self, summary: RegionSummary) -> np.ndarray:
        return summary.missing(self.problem.precision, fixed_budget=self.budget.samples is not None)

    def next_round(
        self, summary: RegionSummary, rounds: int, rng: np.random.Generator
    ) -> Round | Finding | None:
        if self.budget.probe and not self.connection.takes_shots:
            return None
        if self.piloting:
            return self.round_of(self.pilot_queries(), rng)
        return self.value_round(summary, rounds - bool(self.regions.piloted), rng)

    def pilot_queries(self) -> list[Query]:
        table, bindings = self.expansion.field_table, self.regions.piloted
        parts = _parts(table, self.connection.strings_per_pub(len(bindings)))
        return [Query(0, bindings, each, 0) for each in parts]

    def value_round(
        self, summary: RegionSummary, rounds: int, rng: np.random.Generator
    ) -> Round | Finding | None:
        """The next round once the fields are fixed. ``rounds`` does not count their pilot."""
        missing = self.missing(summary)
        if rounds and not missing.any():
            return None
        if rounds and self.blocks == 1:
            return self.connection.round_off_finding or Finding("round_off")
        if rounds >= MAX_ROUNDS:
            return Finding("trajectories", evaluations=rounds * self.blocks)
        queries = []
        for group in self.regions.groups() if self.expansion.needs_means else ():
            if bindings := [each for each in group if missing[each].any() or not rounds]:
                step = self.connection.strings_per_pub(len(bindings))
                parts = self.parts(self.regions.at(group[0]), step)
                queries += [Query(b, bindings, p, 0) for b in range(self.blocks) for p in parts]
        return self.round_of(queries, rng)

    def num_means(self, regions: Regions) -> int:
        """How many means the regions of one binding take."""
        return len(regions.expansion.table)

    def parts(self, regions: Regions, terms: int) -> list[Operators]:
        """An operator for each of those means, in lists of about so many terms."""
        return _parts(regions.expansion.table, terms)

    def rows(self, binding: int) -> np.ndarray | slice:
        """Where a binding's means are among its sums."""
        return np.s_[: self.num_means(self.regions.at(binding))]

    @cached_property
    def num_sums(self) -> int:
        """For each binding, once the fields are fixed."""
        return max(self.num_means(self.regions.at(each[0])) for each in self.regions.groups())

    def round_of(self, queries: list[Query], rng: np.random.Generator) -> Round:
        batches, shots = self.connection.pack(queries, self.blocks, rng)
        bindings = [binding for query in queries for binding in query.bindings]
        samples = np.bincount(np.array(bindings, dtype=int), minlength=len(shots))
        return Round(RegionDesign(shots, samples), batches)

    def order(self, batch: QueryBatch) -> Queries:
        return self.connection.order(batch)

    def read(self, batch: QueryBatch, result: Any) -> np.ndarray:
        width = len(self.expansion.field_table) if self.piloting else self.num_sums
        shape = len(self.problem.values), width
        sums = self.connection.read(batch, result, shape[1])
        return np.array([sums, asked(batch, shape)]) * max(batch.shots, 1)

    def close(self, summary: RegionSummary, finished: Round) -> RegionSummary:
        design = finished.design
        summary = replace(
            summary, shots=summary.shots + design.shots, samples=summary.samples + design.samples
        )
        if self.piloting:
            self.regions = self.regions.refined(self._pilots(finished.sums))
            return replace(summary, fields=self.regions.fields, pilot=design.shots)
        summary = replace(summary, sums=summary.sums + finished.sums)
        return summary.with_estimates(self.evaluate(summary))

    def _pilots(self, found: np.ndarray) -> dict[int, Pilot]:
        """From their round's sums, of which there are none if the cap could not pay for it."""
        if found.ndim == 1:
            return {}
        sums, counts = found[:, 0]
        noise = float(self.connection.takes_shots)
        return {
            each: Pilot(sums[each] / counts[each], noise / np.sqrt(counts[each]))
            for each in self.regions.piloted
        }

    def reported(self, summary: RegionSummary) -> RegionSummary:
        return replace(summary, sums=np.zeros(1))

    def caveats(self, summary: RegionSummary) -> list[Finding]:
        if self.budget.probe or np.isnan(summary.values).all():
            return []
        return list(self.evaluate(summary).warnings)

    def granularity(self, counts: np.ndarray) -> float:
        """How far round-off, or an outcome not seen yet, could move a mean."""
        return self.connection.round_off

    def evaluate(self, summary: RegionSummary) -> Estimates:
        """The estimates that follow from the summary's sums."""
        bindings = track(range(len(summary.shots)), "Summing regions")
        means = (self.means(*summary.sums[:, :, each, self.rows(each)]) for each in bindings)
        return self.regions.evaluate(means, whole=self.asks == "operators")

    def means(self, sums: np.ndarray, counts: np.ndarray) -> Samples:
        """One binding's, from its sums by (block, mean)."""
        if self.blocks == 1:
            # An operator that is zero was never asked for.
            return Samples(sums[0] / np.maximum(counts[0], 1), None, self.granularity(counts))
        means, left_out = means_of(sums, counts)
        return Samples(means, left_out.T, self.granularity(counts))


def single_operators(table: StringTable, rows: np.ndarray) -> Operators:
    """Some strings of a table, each alone."""
    terms = PauliSum(table.packed(rows), np.ones((len(rows), 1)))
    return Operators(terms, np.ones(len(rows), dtype=int), rows)


def _parts(table: StringTable, terms: int) -> list[Operators]:
    rows = np.arange(len(table))
    return [single_operators(table, rows[start : start + terms]) for start in rows[::terms]]
