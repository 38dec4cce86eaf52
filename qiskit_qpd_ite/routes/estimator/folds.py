"""Where a problem's folds come from: a diagonalization where that pays, else the series."""

from __future__ import annotations

import copy
import math
from functools import cached_property

import numpy as np
from qiskit.quantum_info import SparsePauliOp

from ...evolution.process import Evolution
from ...exceptions import OutOfReachError
from ...folding.cache import FoldCache
from ...folding.exact import folds_exactly
from ...folding.series import Folded, series_seconds
from ...problem import Problem
from ...work import MAX_SECONDS, track

#: A diagonalization that takes less than this is always worth it. Past the second figure it is
#: left to the job's thread, where it can be followed and cancelled.
_QUICK_SECONDS, _SLOW_SECONDS = 3.0, 10.0
#: Past this memory the series, which holds few terms at a time, takes over.
_MOST_BYTES = 2e9
#: Up to this 2βλ a rounded series has little noise, and is quick.
_MILD = 3.0
#: A series that keeps more terms than this is slower than a diagonalization.
_SERIES_TERMS = 20_000
#: A forecast tries a series with the most terms that take about so long, within these bounds.
_TRIAL_SECONDS, _FEWEST_TRIED, _MOST_TRIED = 0.5, 32, 256


class Folds:
    """The folds of a problem's observables, by index, and last the norm's.

    Attributes:
        diagonalizes: Whether they are exact folds, which are rounded once and together. A series
            is rounded at each of its orders.
        seconds: About how long the diagonalization and its folds take; 0 for a series.
        most_terms: A bound on their terms in all, known before they are made; 0 for a series.
    """

    def __init__(self, problem: Problem, cache: FoldCache, max_terms: int) -> None:
        self._process, self.cache, self.max_terms = problem.process, cache, max_terms
        self._mixed = bool(problem.mixed_qubits)
        self.operators = [*problem.observables, SparsePauliOp("I" * problem.circuit.num_qubits)]
        self._present = [index for index, each in enumerate(self.operators) if len(each)]
        self.diagonalizes, self.seconds, self.most_terms = False, 0.0, 0.0
        if folds_exactly(problem.process, problem.observables):
            cost = cache.exact_cost(problem.process, problem.observables)
            affordable = cost.seconds < MAX_SECONDS and cost.bytes < _MOST_BYTES
            if cost.seconds < _QUICK_SECONDS or (affordable and not self._series_will_do()):
                self.diagonalizes, self.seconds, self.most_terms = True, cost.seconds, cost.terms

    @property
    def slow(self) -> bool:
        """Whether a first replica takes too long for a plan or a refusal to wait for it."""
        if not self.diagonalizes:
            return self.seconds_to_draw(_MOST_TRIED) > _QUICK_SECONDS
        return self.seconds > _SLOW_SECONDS and "_whole" not in vars(self)

    @property
    def trial_size(self) -> int:
        """The terms of a series that is rounded only to see how noisy it is."""
        share = _TRIAL_SECONDS / self.seconds_to_draw(_MOST_TRIED) if self.slow else 1
        return min(max(int(share * _MOST_TRIED), _FEWEST_TRIED), self.max_terms)

    @property
    def rounded(self) -> bool:
        """Whether any operator is past the cap on terms."""
        return self.longest > self.max_terms

    @property
    def longest(self) -> float:
        """The terms of the longest operator; infinite where a series was given up."""
        return max(math.inf if each is None else len(each.terms) for each in self._whole.values())

    def unrounded(self) -> Folds:
        """The same exact folds, with no cap on terms."""
        whole = copy.copy(self)
        whole.max_terms = int(self.longest)
        return whole

    def natural_scale(self) -> np.ndarray:
        """The logarithm of a unit near the norm's size, for each β."""
        norm = None if self.diagonalizes else self._whole[self._present[-1]]
        return self._process.norm_bounds.log_upper if norm is None else norm.log_scale

    def draw(
        self, family: tuple[int, ...], size: int, seed: tuple[int, ...], sure_share: float
    ) -> list[Folded | None]:
        """The folds of some observables, None for a constant one, and of the norm.

        Args:
            size: The terms that a rounded operator keeps.
            sure_share: The share of them that should be the same for every seed.
        """
        indices = (*family, self._present[-1])
        folds = {index: self._whole[index] for index in indices if index in self._whole}
        if not self.diagonalizes:
            for index in [index for index, each in folds.items() if each is None]:
                own = (*seed, index == indices[-1])
                folds[index] = self.cache.get(self._process, self.operators[index], size, own)
        elif large := [i for i, each in folds.items() if each and len(each.terms) > self.max_terms]:
            joint = self.cache.joint(self._process, [self.operators[index] for index in large])
            drawn = joint.draw(size, np.random.default_rng(seed), sure_share=sure_share)
            folds.update(zip(large, drawn, strict=True))
        return [folds.get(index) for index in indices]

    def seconds_to_draw(self, size: int) -> float:
        """For one replica of all observables."""
        if self.diagonalizes or not self.rounded:
            return 0.0
        return len(self._present) * series_seconds(self._process, size)

    @cached_property
    def _whole(self) -> dict[int, Folded | None]:
        """Each operator's fold with all its terms; None where the series has too many."""
        fold = self._exact if self.diagonalizes else self._series
        return {index: fold(index) for index in track(self._present, "Folding")}

    def _exact(self, index: int) -> Folded:
        folded = self.cache.exact(self._process, self.operators[index])
        if not self._mixed:
            return folded
        # In the maximally mixed state only the identity has a mean.
        return Folded(folded.terms.take(folded.terms.is_identity()), folded.log_scale)

    def _series(self, index: int, most: float = math.inf) -> Folded | None:
        cap = int(min(self.max_terms, most))
        return self.cache.get(self._process, self.operators[index], cap, None)

    def _series_will_do(self) -> bool:
        process = self._process
        assert isinstance(process, Evolution)
        mild = 2 * process.betas[-1] * np.abs(process.hamiltonian.coeffs).sum() <= _MILD
        if mild and self.max_terms <= _SERIES_TERMS:
            return True
        try:
            return all(self._series(index, _SERIES_TERMS) for index in self._present)
        except OutOfReachError:
            # The series has a limit on β, which a diagonalization has not.
            return False
