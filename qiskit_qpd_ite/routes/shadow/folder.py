"""Choosing how each operator of a problem is folded: exactly, or rounded in replicas."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

from qiskit.quantum_info import SparsePauliOp

from ...evolution.process import Evolution
from ...folding.cache import FoldCache
from ...folding.cost import FoldCost
from ...folding.exact import folds_exactly
from ...folding.series import Folded, series_seconds
from ...problem import Problem
from ...work import MAX_SECONDS, track
from .folds import FoldTable
from .forecast import rounded_mass

#: Fewer replicas give no error bar for the rounding. More are made only at ``max_terms``.
_REPLICAS = (8, 16, 32)
#: The fewest terms of a rounded operator, and the factor between one size and the next.
_FEWEST_TERMS, _STEP = 128, 4
#: No shot has shown yet whether a run has hope, so its first fold takes no longer than this.
_FIRST_SECONDS = 30.0


class Grade(NamedTuple):
    """How finely to round: the terms of each replica, and how many there are."""

    terms: int
    replicas: int

    @property
    def work(self) -> int:
        return self.terms * self.replicas


@dataclass(frozen=True)
class Folder:
    """Exact on few qubits, or within ``max_terms`` terms. Past both, rounded without bias."""

    problem: Problem
    cache: FoldCache
    max_terms: int
    seed: int

    @cached_property
    def by_matrices(self) -> bool:
        return folds_exactly(self.problem.process, self.problem.observables)

    @cached_property
    def _most_terms(self) -> int:
        return int(4 ** min(len(self.problem.touched_qubits()), 30))

    @property
    def may_round(self) -> bool:
        return not self.by_matrices and self._most_terms > self.max_terms

    @property
    def method(self) -> str:
        return f"fold of up to {self.max_terms:,} terms" if self.may_round else "exact fold"

    @cached_property
    def grades(self) -> list[Grade]:
        """From the coarsest to the finest that the limit on time allows."""
        sizes = [min(_FEWEST_TERMS, self.max_terms)]
        while sizes[-1] < self.max_terms:
            sizes.append(min(_STEP * sizes[-1], self.max_terms))
        grades = [Grade(size, _REPLICAS[0]) for size in sizes]
        grades += [Grade(self.max_terms, count) for count in _REPLICAS[1:]]
        return grades[:1] + [each for each in grades[1:] if self._seconds(each) <= MAX_SECONDS]

    @cached_property
    def likely_grade(self) -> Grade:
        """The first whose rounding is within the precision, for any state of typical norm."""
        aim = rounded_mass(self.problem) / (self.problem.precision or 1.0)
        return next((each for each in self.grades if each.work**0.5 >= aim), self.grades[-1])

    @property
    def first_grade(self) -> Grade:
        quick = [each for each in self.grades if self._seconds(each) <= _FIRST_SECONDS]
        return min(self.likely_grade, (quick or self.grades[:1])[-1])

    def cost(self, grade: Grade) -> FoldCost:
        """Before any fold. For the series it assumes that the terms reach their cap."""
        process, observables = self.problem.process, self.problem.observables
        if self.by_matrices:
            return self.cache.exact_cost(process, observables)
        terms = (len(observables) + 1) * (grade.work if self.may_round else self._most_terms)
        size = 8 * terms * (len(process.betas) + self.problem.circuit.num_qubits / 32)
        return FoldCost(self._seconds(grade), terms, size)

    def _seconds(self, grade: Grade) -> float:
        process, operators = self.problem.process, len(self.problem.observables) + 1
        if self.by_matrices or not self.may_round:
            return operators * series_seconds(process, self._most_terms) * (not self.by_matrices)
        return operators * grade.replicas * series_seconds(process, grade.terms)

    def folds(self, grade: Grade) -> FoldTable:
        """The grade matters only if an operator is rounded."""
        identity = SparsePauliOp("I" * self.problem.circuit.num_qubits)
        operators = [*self.problem.observables, identity]
        exact = [self._exact(each) if len(each) else None for each in operators]
        rounded = [place for place, each in enumerate(operators) if len(each) and not exact[place]]
        if not rounded:
            return FoldTable.of([exact])
        rows = [list(exact) for _ in range(grade.replicas)]
        for replica in track(range(grade.replicas), "Folding"):
            for place in rounded:
                seed = (self.seed, replica, operators[place] is identity)
                rows[replica][place] = self.cache.get(
                    self.problem.process, operators[place], grade.terms, seed
                )
        return FoldTable.of(rows)

    def _exact(self, operator: SparsePauliOp) -> Folded | None:
        process = self.problem.process
        if self.by_matrices:
            assert isinstance(process, Evolution)
            return self.cache.exact(process, operator)
        return self.cache.get(process, operator, self.max_terms, None)
