"""The expansion over regions on an estimator that takes no shots.

The estimator is asked for the mean of each string of the expansion's table, once for all regions,
orders, observables and β.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from ...backends.queries import Queries
from ...evolution.process import terms_key
from ...exceptions import OutOfReachError
from ...folding.cache import FoldCache
from ...folding.pauli_sum import PauliSum
from ...folding.regions import RegionExpansion, RegionValues, expand_regions
from ...problem import Problem
from ...problem.fingerprint import circuit_fingerprint
from ...rounds.batch import Round
from ...rounds.plan import Plan
from ...rounds.task import MAX_ROUNDS, Budget, Task
from ...storage import fingerprint
from ...work import check_affordable, track
from .connection import Connection
from .queries import Operators, Query, QueryBatch, asked
from .region_settings import means_of
from .region_summary import RegionSummary

#: Independent parts of the data, for the jackknife. They give the error to 13%.
BLOCKS = 32
#: Measured on one core: to ask an estimator for one string, and to read the answer.
SECONDS_PER_STRING = 1e-4
#: A plan folds smaller regions than the run's, where those would take longer than this.
_PLAN_SECONDS = 2.0
#: What a string takes in a batch, beside 16 bytes for each 64 qubits, and in a block's sums.
_BATCH_BYTES, _SUM_BYTES = 40, 64
UNRESOLVED = "Where a region's norm cannot be told from zero, evs are NaN and stds infinite."


@dataclass(frozen=True, eq=False)
class RegionDesign:
    """The shots that the device runs for each binding in a round, and the PUBs."""

    shots: np.ndarray
    samples: np.ndarray


def regions_key(problem: Problem, size: int) -> tuple[Any, ...]:
    """The same for all parameter values, so that an optimizer folds its regions once."""
    operators = problem.process.exact_key, *map(terms_key, problem.observables)
    return size, circuit_fingerprint(problem.circuit), problem.mixed_qubits, *operators


def kept_regions(problem: Problem, size: int, cache: FoldCache) -> RegionExpansion:
    """The problem's expansion. Making one raises what it refuses."""
    given = problem.process, problem.observables, problem.circuit, size
    return cache.kept(
        ("regions", *regions_key(problem, size)),
        lambda: expand_regions(*given, mixed=bool(problem.mixed_qubits)),
    )


class RegionTask(Task):
    """One evaluation is the answer, unless the estimator averages over noise trajectories."""

    blank: RegionSummary
    #: What the sums of a checkpoint are of.
    asks = "strings"

    def __init__(
        self,
        problem: Problem,
        problem_id: str,
        size: int,
        budget: Budget,
        connection: Connection,
        cache: FoldCache,
    ) -> None:
        super().__init__(problem, budget, connection.runner)
        self.connection, self.cache = connection, cache
        self.expansion = kept_regions(problem, size, cache)
        self.blank = RegionSummary.blank(problem, problem_id)
        random = self.expansion.needs_means and (connection.random or connection.takes_shots)
        self.blocks = BLOCKS if random else 1
        self.scheme = fingerprint(
            budget.samples, self.asks, self.blocks, connection.device.identity()
        )

    @property
    def log_gamma(self) -> np.ndarray:  # type: ignore[override]
        return self.expansion.log_gamma

    @cached_property
    def quick(self) -> RegionExpansion:
        """For forecasts. They change little with the region size, and the work of folding much."""
        expansion = self.expansion
        while expansion.classical_seconds > _PLAN_SECONDS and expansion.size > 1:
            try:
                expansion = kept_regions(self.problem, expansion.size - 1, self.cache)
            except OutOfReachError:
                break
        return expansion

    @cached_property
    def num_strings(self) -> float:
        """About the length of the table, without folding large regions."""
        quick = self.quick
        return len(quick.table) * max(self.expansion.most_strings / max(quick.most_strings, 1), 1)

    def strings_asked(self) -> float:
        """Over the whole run, for one binding."""
        return self.blocks * self.num_strings

    def classical_seconds(self) -> float:
        strings = self.strings_asked() * len(self.problem.values)
        asking = SECONDS_PER_STRING * strings + self.connection.client_seconds(0, strings)
        return self.expansion.classical_seconds + asking

    def plan(self) -> Plan:
        return Plan(
            method=f"Estimator route, {self.expansion.description}",
            gamma=float(np.exp(self.quick.log_gamma[-1])),
            depth=float(self.connection.circuit.depth()),
            mid_circuit_measurements=0.0,
            measurement_settings=0,
            best_shots=0.0,
            typical_shots=0.0,
            worst_shots=0.0,
            qpu_seconds=0.0,
            precision=self.problem.precision,
            max_shots=self.budget.max_shots,
            trotter_error=0.0,
            classical_seconds=self.classical_seconds(),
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
            self.classical_seconds(),
            self.strings_asked() * (_BATCH_BYTES + problem.circuit.num_qubits / 4)
            + self.num_strings * _SUM_BYTES * self.blocks * len(problem.values),
            "Lower region_size, ask for fewer parameter values at a time, or wrap a sampler.",
        )

    def expected_shots(self, summary: RegionSummary) -> float:
        return 0.0

    def missing(self, summary: RegionSummary) -> np.ndarray:
        return summary.missing(self.problem.precision, fixed_budget=self.budget.samples is not None)

    def next_round(
        self, summary: RegionSummary, rounds: int, rng: np.random.Generator
    ) -> tuple[Round | None, str | None]:
        missing = self.missing(summary)
        if self.budget.probe or (rounds and not missing.any()):
            return None, None
        if rounds and self.blocks == 1:
            return None, self.connection.round_off_warning or (
                "The state overlaps so little with what the evolution amplifies that a region's "
                f"norm is lost in floating-point round-off. Lower beta. {UNRESOLVED}"
            )
        if rounds >= MAX_ROUNDS:
            return None, (
                f"Stopped after {rounds * self.blocks} evaluations: the estimator's noise "
                f"trajectories scatter too much for the precision. {UNRESOLVED}"
            )
        bindings = np.flatnonzero(missing.any(axis=(1, 2)) | (not rounds)).tolist()
        step = self.connection.strings_per_pub(len(bindings))
        parts = self.parts(step) if self.expansion.needs_means else []
        queries = [
            Query(block, bindings, each, 0) for block in range(self.blocks) for each in parts
        ]
        return self.round_of(queries, rng), None

    @property
    def num_means(self) -> int:
        return len(self.expansion.table)

    def parts(self, terms: int) -> list[Operators]:
        """An operator for each mean, in lists of about so many terms."""
        rows = np.arange(self.num_means)
        return [self.operators(rows[start : start + terms]) for start in rows[::terms]]

    def evaluate(self, sums: np.ndarray, counts: np.ndarray) -> RegionValues:
        """One binding's values, from its sums by (block, mean)."""
        means, left_out = means_of(sums, counts) if self.blocks > 1 else (sums[0] / counts[0], None)
        return self.expansion.evaluate(means, left_out, self.granularity(counts))

    def operators(self, rows: np.ndarray) -> Operators:
        """Some strings of the table, each alone."""
        terms = PauliSum(self.expansion.table.packed(rows), np.ones((len(rows), 1)))
        return Operators(terms, np.ones(len(rows), dtype=int), rows)

    def round_of(self, queries: list[Query], rng: np.random.Generator) -> Round:
        batches, shots = self.connection.pack(queries, self.blocks, rng)
        bindings = [binding for query in queries for binding in query.bindings]
        samples = np.bincount(np.array(bindings, dtype=int), minlength=len(shots))
        return Round(RegionDesign(shots, samples), batches)

    def order(self, batch: QueryBatch) -> Queries:
        return self.connection.order(batch)

    def read(self, batch: QueryBatch, result: Any) -> np.ndarray:
        shape = len(self.problem.values), self.num_means
        sums = self.connection.read(batch, result, shape[1])
        return np.array([sums, asked(batch, shape)]) * max(batch.shots, 1)

    def close(self, summary: RegionSummary, finished: Round) -> RegionSummary:
        design = finished.design
        summary = replace(
            summary,
            sums=summary.sums + finished.sums,
            shots=summary.shots + design.shots,
            samples=summary.samples + design.samples,
        )
        found = self._values(summary)
        return replace(
            summary, values=found.values, stds=found.stds, truncation_errors=found.truncation_errors
        )

    def reported(self, summary: RegionSummary) -> RegionSummary:
        return replace(summary, sums=np.zeros(1))

    def caveats(self, summary: RegionSummary) -> list[str]:
        if self.budget.probe or np.isnan(summary.values).all():
            return []
        return self.expansion.warnings(
            self._values(summary), self.problem.precision, summary.wanted
        )

    def granularity(self, counts: np.ndarray) -> float:
        """How far round-off, or an outcome not seen yet, could move a mean."""
        return self.connection.round_off

    def _values(self, summary: RegionSummary) -> RegionValues:
        expansion, found = self.expansion, []
        if not expansion.needs_means:
            found = [expansion.evaluate(np.zeros(len(expansion.table)))] * len(summary.shots)
            return RegionValues.stacked(found)
        for binding in track(range(len(summary.shots)), "Summing regions"):
            found.append(self.evaluate(*summary.sums[:, :, binding]))
        return RegionValues.stacked(found)
