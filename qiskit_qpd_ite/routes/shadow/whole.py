"""The reading that folds the process into the observables over the whole system."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np

from ...evolution.process import Evolution
from ...exceptions import OutOfReachError
from ...findings import Finding
from ...models.whole import WholeFold
from ...statistics.estimates import Estimates
from ...work import Work, check_affordable
from .coverage import TABLE_QUBITS
from .design import design
from .distributions import Distribution
from .fold_reader import FoldReader
from .forecast import effective_terms, folded_cost, typical_cost, worst_cost
from .grades import Grade, Grades
from .importance import importance
from .reading import Outlook, Reading
from .records import Records

#: Over a run's rounds, the passes over each term to read it, and over each string to design.
_PASSES = 5
_BYTES_PER_TERM = 100
#: A plan makes the fold itself where a whole run stays within this.
_PLAN_WORK = Work(flops=6e9, terms=5e6, steps=1000)
#: Past this many effective terms, a random state says little of the user's.
_STATE_MATTERS = 10
#: The best case of a rounded fold is a rough bound, and is stated only past so many shots.
_HOPELESS_SHOTS = 1e6


class WholeReading(Reading):
    """Each string is averaged over all shots that cover it, whichever round they are of."""

    def __init__(self, fold: WholeFold) -> None:
        self._problem, self._fold, self._grades = fold.problem, fold, Grades(fold)
        self._width = len(fold.problem.touched_qubits())

    @cached_property
    def _grade(self) -> Grade:
        return self._grades.first

    @cached_property
    def _reader(self) -> FoldReader:
        return FoldReader(self._problem, self._grades.table(self._grade))

    def draws_for(self, shots: int) -> int:
        """Rare settings add a variance that falls with the draws, however many shots each has.

        It is about (3/2)ⁿ / draws², in the unit where that of the shots is 1 / shots.
        """
        return min(shots, math.ceil(4 * 1.2 ** min(self._width, 10) * math.sqrt(shots)))

    def forecast(self) -> Outlook:
        problem, grades = self._problem, self._grades
        self._check_size()
        work, most = self._work(grades.likely)[0], self._fold.max_terms
        method = f"fold of up to {most:,} terms" if grades.may_round else "exact fold"
        if problem.mixed_qubits:
            return Outlook(method, 0.0, 0.0, 0.0, work)
        if grades.may_round or work.exceeds(_PLAN_WORK):
            typical = typical_cost(problem, grades.likely.total if grades.may_round else np.inf)
        else:
            typical = folded_cost(problem, self._reader.folds)
        notes = (Finding("good_start"),) if effective_terms(problem) > _STATE_MATTERS else ()
        # An exact fold rules out no state: on an eigenstate that K amplifies, a pilot may do.
        # A rounded one errs in every state, and no norm is past its bound.
        best = typical * problem.process.norm_bounds.typical_share**2
        hopeless = best > _HOPELESS_SHOTS * problem.precision**2
        best = best if hopeless and grades.may_round and self._fold.rounded else 0.0
        return Outlook(method, best, typical, worst_cost(problem), work, notes=notes)

    def repriced(self) -> float:
        """A series passes its rounding on from order to order, which no forecast follows."""
        if self._problem.mixed_qubits or not self._reader.rounded:
            return 0.0
        # At best the cost falls like one over the terms.
        finer = self._grade.total / self._grades.ladder[-1].total
        return finer * folded_cost(self._problem, self._reader.folds)

    def check(self) -> None:
        self._check_size()
        check_affordable("Folding", *self._work(self._grades.first))

    def _check_size(self) -> None:
        problem, limit = self._problem, self._fold.max_terms
        if not (self._grades.may_round and isinstance(problem.process, Evolution)):
            return
        if (terms := effective_terms(problem)) > limit:
            raise OutOfReachError(
                Finding("too_many_terms", qubits=self._width, terms=terms, limit=limit)
            )

    def _work(self, grade: Grade) -> tuple[Work, float]:
        """That of a run, and its bytes."""
        problem, cost = self._problem, self._grades.cost(grade)
        read = cost.terms * len(problem.values) * (1 + len(problem.process.betas) / 2)
        designs = 0 if problem.mixed_qubits else len(problem.families())
        terms = _PASSES * (read + designs * 4 ** min(self._width, TABLE_QUBITS))
        return cost.work + Work(terms=terms), cost.bytes + _BYTES_PER_TERM * cost.terms

    def design(self, records: Records, found: Estimates) -> Sequence[Distribution]:
        folds, wanted = self._reader.folds, self._problem.wanted
        designs: dict[int, Distribution] = {}
        for family, bindings in self._problem.families().items():
            squares = importance(folds, family, bindings, wanted, found)
            designs.update(dict.fromkeys(bindings, design(folds.qubits, folds.letters, squares)))
        return [designs[binding] for binding in range(len(records))]

    def read(self, records: Records) -> Estimates:
        found, coarseness = self._reader.read(records)
        while self._reader.rounded and (finer := self._finer(found, coarseness)):
            self._grade = finer
            del self._reader
            found, coarseness = self._reader.read(records)
        if self._reader.rounded and any(records) and found.least_shots is not None:
            # Rounding may hide a norm for good, so one that a pilot missed gets no long search.
            hope = typical_cost(self._problem, self._grades.likely.total)
            hope *= (
                self._problem.process.norm_bounds.typical_share
                / (self._problem.precision or 1.0) ** 2
            )
            found.least_shots[:, -1] = np.maximum(found.least_shots[:, -1], hope)
        return replace(found, warnings=(*found.warnings, *self._fold.caveats(found)))

    def _finer(self, found: Estimates, coarseness: float) -> Grade | None:
        """The grade to go on with, if this one is too coarse and a finer one has hope."""
        grades, likely = self._grades.ladder, self._grades.likely
        # At best the rounding's error falls like one over the terms.
        if coarseness * self._grade.total > grades[-1].total:
            return None
        missing = self._problem.wanted & (found.stds > self._problem.precision)
        # A coarse fold also costs shots, so one that was only quick gives way once it shows hope.
        hopeful = self._grade < likely and np.isfinite(found.stds[missing]).any()
        finer = (each for each in grades if each > self._grade)
        return next(finer, None) if coarseness > 1 or hopeful else None
