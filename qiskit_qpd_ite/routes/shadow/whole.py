"""The reading that folds the process into the observables over the whole system."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np

from ...evolution.process import Evolution
from ...exceptions import OutOfReachError
from ...folding.sectors import swamping_advice
from ...problem import Problem
from ...rounds.sizing import errors, wanted_entries
from ...statistics.estimates import Estimates
from ...work import check_affordable
from .coverage import TABLE_QUBITS
from .design import design
from .distributions import Distribution
from .fold_reader import FoldReader
from .folder import Folder, Grade
from .forecast import effective_terms, folded_cost, typical_cost, worst_cost
from .importance import importance
from .particles import particles_of
from .reading import Forecast, Reading
from .records import Records, total_shots

#: Measured on one core, over a run's rounds: to design for each of the 4ⁿ strings of a table;
#: to fit a mixture; and to read each term for a binding, and for each of its β.
_SECONDS_PER_TABLE_ENTRY = 6e-7
_SECONDS_PER_MIXTURE = 2.0
_SECONDS_PER_TERM, _SECONDS_PER_COEFFICIENT = 5e-7, 2e-7
_BYTES_PER_TERM = 100
#: A swamped fold is worth a warning if the run took this many pilots, or missed its aim. The
#: bar is higher where the state's particle number is in doubt.
_COSTLY_PILOTS, _COSTLY_PILOTS_IN_DOUBT = 8, 64
#: A plan makes the fold itself where a whole run would compute for less than this.
_PLAN_SECONDS = 0.5
#: Past this many effective terms, a random state says little of the user's.
_STATE_MATTERS = 10
_GOOD_START = ("good start", "a low-energy state takes far fewer shots: plan(..., probe=n) tells")
_SMALLER = "Take fewer values of beta or fewer observables at a time, or set region_size."


class WholeReading(Reading):
    """Each string is averaged over all shots that cover it, whichever round they are of."""

    def __init__(self, problem: Problem, folder: Folder) -> None:
        self._problem, self._folder = problem, folder
        self._width = len(problem.touched_qubits())

    @cached_property
    def _grade(self) -> Grade:
        return self._folder.first_grade

    @cached_property
    def _reader(self) -> FoldReader:
        return FoldReader(self._problem, self._folder.folds(self._grade))

    def draws_for(self, shots: int) -> int:
        """Rare settings add a variance that falls with the draws, however many shots each has.

        It is about (3/2)ⁿ / draws², in the unit where that of the shots is 1 / shots.
        """
        return min(shots, math.ceil(4 * 1.2 ** min(self._width, 10) * math.sqrt(shots)))

    def forecast(self) -> Forecast:
        problem, folder = self._problem, self._folder
        self._check_size()
        seconds = self._work(folder.likely_grade)[0]
        if problem.mixed_qubits:
            return Forecast(folder.method, 0.0, 0.0, 0.0, seconds)
        if seconds < _PLAN_SECONDS and not folder.may_round:
            typical = folded_cost(problem, self._reader.folds)
        else:
            typical = typical_cost(
                problem, folder.likely_grade.work if folder.may_round else np.inf
            )
        notes = (_GOOD_START,) if effective_terms(problem) > _STATE_MATTERS else ()
        # No state is ruled out: on an eigenstate that K amplifies, a pilot may be enough.
        return Forecast(folder.method, 0.0, typical, worst_cost(problem), seconds, notes=notes)

    def check(self) -> None:
        self._check_size()
        check_affordable("Folding", *self._work(self._folder.first_grade), _SMALLER)

    def _check_size(self) -> None:
        problem, limit = self._problem, self._folder.max_terms
        if not (self._folder.may_round and isinstance(problem.process, Evolution)):
            return
        if (terms := effective_terms(problem)) > limit:
            raise OutOfReachError(
                f"On {self._width} qubits, the fold spreads over {terms:.2g} terms or more, past "
                f"the limit of max_terms={limit:,}. Lower beta, or set region_size for a lattice."
            )

    def _work(self, grade: Grade) -> tuple[float, float]:
        """The seconds and bytes of a run."""
        problem, cost = self._problem, self._folder.cost(grade)
        per_term = _SECONDS_PER_TERM + _SECONDS_PER_COEFFICIENT * len(problem.process.betas)
        reads = len(problem.values) * cost.terms * per_term
        each = _SECONDS_PER_MIXTURE
        if self._width <= TABLE_QUBITS:
            each = 4**self._width * _SECONDS_PER_TABLE_ENTRY
        designs = 0 if problem.mixed_qubits else each * len(problem.families())
        return cost.seconds + reads + designs, cost.bytes + _BYTES_PER_TERM * cost.terms

    def design(self, records: Records, found: Estimates) -> Sequence[Distribution]:
        folds, wanted = self._reader.folds, wanted_entries(self._problem)
        designs: dict[int, Distribution] = {}
        for family, bindings in self._problem.families().items():
            squares = importance(folds, family, bindings, wanted, found)
            designs.update(dict.fromkeys(bindings, design(folds.qubits, folds.letters, squares)))
        return [designs[binding] for binding in range(len(records))]

    def read(self, records: Records, readout: np.ndarray | None) -> Estimates:
        found, coarseness = self._reader.read(records, readout)
        while self._reader.rounded and (finer := self._finer(found, coarseness)):
            self._grade = finer
            del self._reader
            found, coarseness = self._reader.read(records, readout)
        swamped = self._known_swamping(records, found)
        return replace(found, warnings=(swamped,)) if swamped else found

    def _finer(self, found: Estimates, coarseness: float) -> Grade | None:
        """The grade to go on with, if this one is too coarse and a finer one has hope."""
        grades, likely = self._folder.grades, self._folder.likely_grade
        # At best the rounding's error falls like one over the terms.
        if coarseness * self._grade.work > grades[-1].work:
            return None
        missing = wanted_entries(self._problem) & (errors(found) > self._problem.precision)
        # A coarse fold also costs shots, so one that was only quick gives way once it shows hope.
        hopeful = self._grade < likely and np.isfinite(errors(found)[missing]).any()
        finer = (each for each in grades if each > self._grade)
        return next(finer, None) if coarseness > 1 or hopeful else None

    def _known_swamping(self, records: Records, found: Estimates) -> str | None:
        missed = errors(found)[wanted_entries(self._problem)] > self._problem.precision
        pilots = np.inf if missed.any() else max(map(total_shots, records)) / self.pilot_shots
        seen = particles_of(self._problem, records) if pilots > _COSTLY_PILOTS else None
        if seen is None or not (seen.definite or pilots > _COSTLY_PILOTS_IN_DOUBT):
            return None
        advice = self._swamping(seen.number)
        return advice and advice + seen.doubt()

    def _swamping(self, particles: int | None) -> str | None:
        return swamping_advice(self._problem.process, self._folder.cache, particles)

    def advice(self, records: Records) -> str:
        if self._reader.rounded:
            return "The fold is rounded: raise max_terms, or set region_size for a lattice."
        # Where the number is known, the estimates carry the advice.
        known = particles_of(self._problem, records) is not None
        return "" if known else self._swamping(None) or ""
