"""The expansion over regions, from the means of its strings to a problem's estimates."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TypeVar

import numpy as np
from scipy import sparse

from ..evolution.process import terms_key
from ..exceptions import OutOfReachError
from ..folding.cache import FoldCache
from ..folding.regions import RegionExpansion, RegionValues, expand_regions
from ..folding.regions.samples import Samples
from ..problem import Problem
from ..problem.fingerprint import circuit_fingerprint
from ..statistics.estimates import Estimates
from ..work import Work

#: A plan folds smaller regions than the run's, where those would take more than this.
_QUICK = Work(flops=2e10, terms=1e7, steps=5000)
#: A design looks at this many of the hardest β.
_DESIGN_BETAS = 2
#: The share of a design that goes to the norm, when no precision is asked of it.
_NORM_SHARE = 0.02

_Kept = TypeVar("_Kept")


@dataclass(frozen=True, eq=False)
class WholeOperators:
    """Operators by (row, string of the table), and the expansion that takes their means."""

    matrix: sparse.csr_array
    expansion: RegionExpansion

    @property
    def nbytes(self) -> int:
        return int(self.matrix.data.nbytes + self.matrix.indices.nbytes)


class Regions:
    """One problem's regions of one size. Making them raises what the expansion refuses.

    They are folded when first needed, and kept in the cache for any parameter values, so that an
    optimizer folds them once. Their columns are all of the problem's observables, and the norm.
    """

    def __init__(self, problem: Problem, size: int, cache: FoldCache) -> None:
        self.problem, self._cache = problem, cache
        self.wanted = problem.observable_layout.wanted
        operators = problem.process.exact_key, *map(terms_key, problem.observables)
        self._key = size, circuit_fingerprint(problem.circuit), problem.mixed_qubits, *operators
        given = problem.process, problem.observables, problem.circuit, size
        self.expansion = self.kept(
            "regions", lambda: expand_regions(*given, mixed=bool(problem.mixed_qubits))
        )

    def kept(self, name: str, make: Callable[[], _Kept]) -> _Kept:
        """Something that follows from the expansion alone, through the cache."""
        return self._cache.kept((name, *self._key), make)

    @cached_property
    def quick(self) -> Regions:
        """For forecasts. They change little with the region size, and the work of folding much."""
        if self.expansion.size == 1 or not self.expansion.work.exceeds(_QUICK):
            return self
        try:
            return Regions(self.problem, self.expansion.size - 1, self._cache).quick
        except OutOfReachError:
            return self

    @property
    def growth(self) -> float:
        """About how many strings these regions have for each one of :attr:`quick`."""
        return max(self.expansion.most_strings / max(self.quick.expansion.most_strings, 1), 1)

    @cached_property
    def whole(self) -> WholeOperators:
        """Each region's whole folds, which are far fewer than their strings."""

        def make() -> WholeOperators:
            matrix, other = self.expansion.through_operators()
            matrix.eliminate_zeros()
            return WholeOperators(matrix, other)

        return self.kept("operators", make)

    def evaluate(self, means: Iterable[Samples | None], *, whole: bool = False) -> Estimates:
        """The estimates, from each binding's means; None where there are none yet.

        Args:
            means: Of the table's strings, or with ``whole`` of the rows of :attr:`whole`. They
                are large, so each is asked for in its turn, and none where none is needed.
        """
        expansion, (bindings, *shape) = self.expansion, self.wanted.shape
        if expansion.needs_means:
            summed = self.whole.expansion if whole else expansion
            unknown = RegionValues.unknown(tuple(shape), expansion.size)
            each = [unknown if own is None else summed.evaluate(*_arguments(own)) for own in means]
        else:
            each = [expansion.evaluate(np.zeros(len(expansion.table)))] * bindings
        found = RegionValues.stacked(each)
        return Estimates(
            values=found.values,
            stds=found.stds,
            systematic={"truncation_errors": found.truncation_errors},
            warnings=tuple(expansion.findings(found, self.problem.precision, self.wanted)),
            deviations=found.deviations,
        )

    def importance(
        self, bindings: Sequence[int], stds: np.ndarray, means: np.ndarray | None
    ) -> np.ndarray:
        """What each string adds to the variance of some bindings' hardest values, if covered.

        A string's own mean must have no say. Rounds are pooled by their counts, so one that
        looked certain by chance would keep that look, and such biases add up over the strings.

        Args:
            stds: The errors so far of each wanted (binding, β, column), and zero elsewhere.
            means: Where the slopes are taken; None for a random state.
        """
        wanted = np.asarray(self.wanted[bindings].any(axis=0))
        errors = np.where(wanted.any(axis=1), stds[bindings].max(axis=(0, 2)), -1)
        betas = np.argsort(errors, kind="stable")[-_DESIGN_BETAS:]
        squares = self.expansion.sensitivity(means, betas.tolist()).power(2)
        importance = wanted[betas].ravel().astype(float) @ squares
        norms = squares[wanted.shape[1] - 1 :: wanted.shape[1]].sum(axis=0)
        if norms.any():
            importance += norms * (_NORM_SHARE * (importance.sum() or 1) / norms.sum())
        return np.asarray(importance)

    def variances(self, costs: np.ndarray) -> tuple[float, float]:
        """Shots × variance of one binding at the largest β: for a random state, and for any.

        Args:
            costs: For each string, the shots that it takes to measure it once.
        """
        wanted = np.asarray(self.wanted.any(axis=0))
        beta = int(np.flatnonzero(wanted.any(axis=1))[-1])
        slopes = abs(self.expansion.sensitivity(None, [beta])[np.flatnonzero(wanted[beta])])
        # In the worst state all strings fluctuate together, over the least norm.
        worst = (slopes @ np.sqrt(costs)).max() ** 2 * self.expansion.worst_factor[beta]
        return float((slopes.power(2) @ costs).max()), float(worst)


def _arguments(samples: Samples) -> tuple[np.ndarray, np.ndarray | None, float]:
    left_out = None if samples.left_out is None else samples.left_out.T
    return samples.means, left_out, samples.granularity
