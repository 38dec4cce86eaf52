"""How finely to round a series whose replicas all read the same shots."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

from ...folding.cost import FoldCost
from ...models.whole import WholeFold
from ...work import MAX_SECONDS, Work, track
from .folds import FoldTable
from .forecast import rounded_mass

#: Fewer replicas give no error bar for the rounding. More are made only at ``max_terms``.
_REPLICAS = (8, 16, 32)
#: The fewest terms of a rounded operator, and the factor between one size and the next.
_FEWEST_TERMS, _STEP = 128, 4
#: No shot has shown yet whether a run has hope, so its first fold takes no more than this.
_FIRST_WORK = Work(terms=3e8, steps=6e4)


class Grade(NamedTuple):
    """How finely to round: the terms of each replica, and how many there are."""

    terms: int
    replicas: int

    @property
    def total(self) -> int:
        return self.terms * self.replicas


@dataclass(frozen=True)
class Grades:
    """The roundings to choose from. They matter only if an operator is past ``max_terms``."""

    fold: WholeFold

    @cached_property
    def _most_terms(self) -> int:
        return int(4 ** min(len(self.fold.problem.touched_qubits()), 30))

    @property
    def may_round(self) -> bool:
        """As far as is known before any fold."""
        return not self.fold.diagonalizes and self._most_terms > self.fold.max_terms

    @cached_property
    def ladder(self) -> list[Grade]:
        """From the coarsest to the finest that the limit on classical work allows."""
        most = self.fold.max_terms
        sizes = [min(_FEWEST_TERMS, most)]
        while sizes[-1] < most:
            sizes.append(min(_STEP * sizes[-1], most))
        first, *finer = (Grade(size, _REPLICAS[0]) for size in sizes)
        finer += [Grade(most, count) for count in _REPLICAS[1:]]
        return [first, *(each for each in finer if self.cost(each).work.seconds <= MAX_SECONDS)]

    @cached_property
    def likely(self) -> Grade:
        """The first whose rounding is within the precision, for any state of typical norm."""
        problem = self.fold.problem
        aim = rounded_mass(problem) / (problem.precision or 1.0)
        return next((each for each in self.ladder if each.total**0.5 >= aim), self.ladder[-1])

    @property
    def first(self) -> Grade:
        quick = [each for each in self.ladder if not self.cost(each).work.exceeds(_FIRST_WORK)]
        return min(self.likely, (quick or self.ladder[:1])[-1])

    def cost(self, grade: Grade) -> FoldCost:
        """Before any fold. For the series it assumes that the terms reach their cap."""
        fold, problem = self.fold, self.fold.problem
        if fold.diagonalizes:
            return fold.exact_cost
        grade = grade if self.may_round else Grade(self._most_terms, 1)
        terms = len(fold.operators) * grade.total
        size = 8 * terms * (len(problem.process.betas) + problem.circuit.num_qubits / 32)
        return FoldCost(fold.series_work(grade.terms) * grade.replicas, terms, size)

    def table(self, grade: Grade) -> FoldTable:
        """The folds of all observables, at that grade."""
        fold, everything = self.fold, range(len(self.fold.problem.observables))
        numbers = track(range(grade.replicas if fold.rounded else 1), "Folding")
        return FoldTable.of([fold.replica(everything, grade.terms, each) for each in numbers])
