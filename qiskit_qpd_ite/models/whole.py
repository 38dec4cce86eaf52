"""A problem's folds over the whole system: by a diagonalization, or else by the series."""

from __future__ import annotations

import copy
import math
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np
from qiskit.quantum_info import SparsePauliOp

from ..evolution.process import Evolution
from ..exceptions import OutOfReachError
from ..findings import Finding
from ..folding.cache import FoldCache
from ..folding.cost import FoldCost
from ..folding.exact import folds_exactly
from ..folding.series import Folded, series_work
from ..problem import Problem
from ..statistics.estimates import Estimates
from ..work import Work, track

#: A diagonalization within this is always worth it. Past the second figure it is left to the
#: job's thread, where it can be followed and cancelled.
_QUICK = Work(flops=4e10, terms=3e7, steps=6000)
_SLOW = _QUICK * 3
#: Past either of these the series, which holds few terms at a time, takes over.
_MOST_FLOPS, _MOST_BYTES = 4e13, 2e9
#: Up to this 2βλ a rounded series has little noise, and is quick.
_MILD = 3.0
#: A series that keeps more terms than this is more work than a diagonalization.
_SERIES_TERMS = 20_000
#: A forecast tries a series with the most terms that take so many products, within these bounds.
_TRIAL_PRODUCTS, _FEWEST_TRIED, _MOST_TRIED = 5e6, 32, 256
#: Past this, even the longest such trial is too much to wait for.
_QUICK_SERIES = replace(_QUICK, terms=3 * _TRIAL_PRODUCTS)


class WholeFold:
    """The folds of a problem's observables, by index, and last the norm's. They are made late.

    A series with more than ``max_terms`` terms is rounded at random at each of its orders, without
    bias. Each rounding is a replica, which ``seed`` and its number fix.

    Args:
        pays_per_term: Whether the primitive is asked for every term, as an estimator is. The folds
            of a diagonalization are then rounded too, once and together, so a long diagonalization
            gives way to a series that will do. No series projects onto a sector.

    Attributes:
        diagonalizes: Whether the folds come from a diagonalization.
        exact_cost: That of the diagonalization and its folds; nothing for a series.
    """

    def __init__(
        self, problem: Problem, cache: FoldCache, max_terms: int, seed: int, *, pays_per_term: bool
    ) -> None:
        self.problem, self.cache, self.max_terms, self.seed = problem, cache, max_terms, seed
        self._process, self._pays_per_term = problem.process, pays_per_term
        self.operators = [*problem.observables, SparsePauliOp("I" * problem.circuit.num_qubits)]
        self._present = [index for index, each in enumerate(self.operators) if len(each)]
        self.diagonalizes, self.exact_cost = False, FoldCost(Work(), 0.0, 0.0)
        if folds_exactly(problem.process, problem.observables):
            cost = cache.exact_cost(problem.process, problem.observables)
            if not (pays_per_term and self._prefers_series(cost)):
                self.diagonalizes, self.exact_cost = True, cost

    @property
    def slow(self) -> bool:
        """Whether a first replica is too much work for a plan or a refusal to wait for it."""
        if not self.diagonalizes:
            return self.rounded and self.series_work(_MOST_TRIED).exceeds(_QUICK_SERIES)
        return self.exact_cost.work.exceeds(_SLOW) and "_whole" not in vars(self)

    @property
    def trial_size(self) -> int:
        """The terms of a series that is rounded only to see how noisy it is."""
        share = min(_TRIAL_PRODUCTS / self.series_work(_MOST_TRIED).terms, 1) if self.slow else 1
        return min(max(int(share * _MOST_TRIED), _FEWEST_TRIED), self.max_terms)

    @property
    def rounded(self) -> bool:
        """Whether replicas differ."""
        return any(map(self._is_too_long, self._whole.values()))

    @property
    def longest(self) -> float:
        """The terms of the longest operator; infinite where a series was given up."""
        return max(math.inf if each is None else len(each.terms) for each in self._whole.values())

    def unrounded(self) -> WholeFold:
        """The same diagonalization, with no cap on terms."""
        whole = copy.copy(self)
        whole.max_terms = int(self.longest)
        return whole

    def natural_scale(self) -> np.ndarray:
        """The logarithm of a unit near the norm's size, for each β."""
        norm = None if self.diagonalizes else self._whole[self._present[-1]]
        return self._process.norm_bounds.log_upper if norm is None else norm.log_scale

    def replica(
        self, family: Sequence[int], size: int, number: int, sure_share: float = 0.0
    ) -> list[Folded | None]:
        """The folds of some observables, None for a constant one, and of the norm.

        Args:
            size: The terms that a rounded operator keeps.
            sure_share: The share of them that should be the same in every replica.
        """
        indices, seed = (*family, self._present[-1]), (self.seed, number)
        folds = {index: self._whole[index] for index in indices if index in self._whole}
        long = [index for index, each in folds.items() if self._is_too_long(each)]
        if not self.diagonalizes:
            for index in long:
                own = (*seed, index == indices[-1])
                folds[index] = self.cache.series(self._process, self.operators[index], size, own)
        elif long:
            joint = self.cache.joint(self._process, [self.operators[index] for index in long])
            drawn = joint.draw(size, np.random.default_rng(seed), sure_share=sure_share)
            folds.update(zip(long, drawn, strict=True))
        return [folds.get(index) for index in indices]

    def caveats(self, found: Estimates) -> list[Finding]:
        """Says so where a start shows no weight in the sector, at any β."""
        unseen = np.isinf(found.stds[self.problem.reported, :, -1]).all(axis=1).any()
        return [Finding("outside_sector")] if self._process.sector and unseen else []

    def series_work(self, size: int) -> Work:
        """For one series of each operator, with up to ``size`` terms."""
        return series_work(self._process, size) * len(self._present)

    def replica_work(self, size: int) -> Work:
        """What each replica takes anew."""
        return self.series_work(size) if not self.diagonalizes and self.rounded else Work()

    def _is_too_long(self, whole: Folded | None) -> bool:
        return whole is None or (self._pays_per_term and len(whole.terms) > self.max_terms)

    @cached_property
    def _whole(self) -> dict[int, Folded | None]:
        """Each operator's fold with all its terms; None where the series has too many."""
        fold = self._exact if self.diagonalizes else self._series
        return {index: fold(index) for index in track(self._present, "Folding")}

    def _exact(self, index: int) -> Folded:
        folded = self.cache.exact(self._process, self.operators[index])
        if not self.problem.mixed_qubits:
            return folded
        # In the maximally mixed state only the identity has a mean.
        return Folded(folded.terms.take(folded.terms.is_identity()), folded.log_scale)

    def _series(self, index: int, most: float = math.inf) -> Folded | None:
        cap = int(min(self.max_terms, most))
        return self.cache.series(self._process, self.operators[index], cap, None)

    def _prefers_series(self, exact: FoldCost) -> bool:
        process = self._process
        assert isinstance(process, Evolution)
        if process.sector or not exact.work.exceeds(_QUICK):
            return False
        if exact.work.flops > _MOST_FLOPS or exact.bytes > _MOST_BYTES:
            return True
        mild = 2 * process.betas[-1] * np.abs(process.hamiltonian.coeffs).sum() <= _MILD
        if mild and self.max_terms <= _SERIES_TERMS:
            return True
        try:
            return all(self._series(index, _SERIES_TERMS) for index in self._present)
        except OutOfReachError:
            # The series has a limit on β, which a diagonalization has not.
            return False
