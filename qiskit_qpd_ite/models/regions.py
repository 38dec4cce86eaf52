"""The expansion over regions, from the means of its strings to a problem's estimates."""

from __future__ import annotations

import copy
from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, TypeVar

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

#: The shots that find one binding's edge fields. They tell a mean of about 0.2 from zero.
PILOT_SHOTS = 1024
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


class Pilot(NamedTuple):
    """The means of the strings that the edge fields need, and their errors."""

    means: np.ndarray
    stds: np.ndarray | float


class Regions:
    """One problem's regions of one size. Making them raises what the expansion refuses.

    They are folded when first needed, and kept in the cache by their edge fields, so that an
    optimizer finds them again. Their columns are all of the problem's observables, and the norm.

    Any fields give a valid expansion, so rough means serve. Values depend on them only through
    the truncation error, and a pilot's shots may count for the values too: the bias from that is
    of the order of the truncation error over the number of shots.

    Args:
        cells: False for the regions of release 0.2, which grow by qubits and have bare edges.

    Attributes:
        expansion: With bare edges, which serves for limits and forecasts. See :meth:`at`.
        anchors: For each binding, the one whose pilot sets its fields.
        fields: The rounded mean of each (binding, qubit, axis); None before the pilot.
    """

    def __init__(
        self, problem: Problem, size: int, cache: FoldCache, *, cells: bool = True
    ) -> None:
        self.problem, self._cache, self._cells = problem, cache, cells
        self.wanted = problem.observable_layout.wanted
        self.anchors = np.arange(len(self.wanted)) if problem.anchors is None else problem.anchors
        self.fields: np.ndarray | None = None
        self._latest: Regions | None = None
        operators = problem.process.exact_key, *map(terms_key, problem.observables)
        circuit = circuit_fingerprint(problem.circuit)
        self._key: tuple[object, ...] = size, cells, circuit, problem.mixed_qubits, *operators
        given = problem.process, problem.observables, problem.circuit, size
        self.expansion = self.kept(
            "regions", lambda: expand_regions(*given, mixed=bool(problem.mixed_qubits), cells=cells)
        )

    def kept(self, name: object, make: Callable[[], _Kept]) -> _Kept:
        """Something that follows from the expansion alone, through the cache."""
        return self._cache.kept((name, *self._key), make)

    def as_released(self) -> Regions:
        """The regions with which release 0.2 began a run of this problem."""
        return Regions(self.problem, self.expansion.size, self._cache, cells=False)

    @cached_property
    def piloted(self) -> list[int]:
        """The bindings that take a pilot. None does if no term crosses a region's edge."""
        needed = self._cells and self.expansion.needs_means and len(self.expansion.field_table)
        return np.unique(self.anchors).tolist() if needed else []

    def refined(self, pilots: Mapping[int, Pilot]) -> Regions:
        """With the edge fields that some bindings' pilots show. The others have bare edges."""
        fields = np.zeros((len(self.anchors), self.problem.circuit.num_qubits, 3))
        for binding, pilot in pilots.items():
            fields[binding] = self.expansion.round_fields(*pilot)
        return self.with_fields(fields[self.anchors] + 0.0)

    def with_fields(self, fields: np.ndarray | None) -> Regions:
        """With the :attr:`fields` that an earlier call of :meth:`refined` found."""
        other = copy.copy(self)
        other.fields = fields
        return other

    def groups(self) -> list[list[int]]:
        """The bindings that have the same fields, and so the same folds."""
        found: dict[bytes, list[int]] = {}
        for binding in range(len(self.anchors)):
            found.setdefault(self.digest(binding), []).append(binding)
        return list(found.values())

    def digest(self, binding: int) -> bytes:
        """What tells a binding's fields from others; empty for bare edges."""
        if self.fields is None or not self.fields[binding].any():
            return b""
        return self.fields[binding].tobytes()

    def at(self, binding: int) -> Regions:
        """The regions whose :attr:`expansion` has a binding's fields."""
        if not (digest := self.digest(binding)):
            return self
        key = *self._key, digest
        # The cache may drop large folds, so the latest are held here too.
        if self._latest is None or self._latest._key != key:
            assert self.fields is not None
            fields, own = self.fields[binding], self.with_fields(None)
            own._key, own._latest = key, None
            # Fields break symmetries, and so add strings. Past the limit the edges stay bare, and
            # the truncation error says what that costs.
            with suppress(OutOfReachError):
                own.expansion = own.kept("regions", lambda: self.expansion.with_fields(fields))
            self._latest = own
        return self._latest

    @cached_property
    def quick(self) -> Regions:
        """For forecasts. They change little with the region size, and the work of folding much."""
        bare = self.with_fields(None)
        if self.expansion.size == 1 or not self.expansion.work.exceeds(_QUICK):
            return bare
        try:
            smaller = max(size for size in self.expansion.sizes if size < self.expansion.size)
            return Regions(self.problem, smaller, self._cache, cells=self._cells).quick
        except OutOfReachError:
            return bare

    @property
    def growth(self) -> float:
        """About how many strings these regions have for each one of :attr:`quick`."""
        return max(self.expansion.most_strings / max(self.quick.expansion.most_strings, 1), 1)

    @property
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
            means: Of the strings in the table of :meth:`at`, or with ``whole`` of the rows of its
                :attr:`whole`. They are large, so each is asked for in its turn, and none where
                none is needed.
        """
        expansion, (bindings, *shape) = self.expansion, self.wanted.shape
        if expansion.needs_means:
            each = [RegionValues.unknown(tuple(shape), expansion.size)] * bindings
            for binding, samples in enumerate(means):
                if samples is not None:
                    own = self.at(binding)
                    summed, expansion = (own.whole if whole else own).expansion, own.expansion
                    each[binding] = summed.evaluate(*_arguments(samples))
        else:
            each = [expansion.evaluate(np.zeros(len(expansion.table)))] * bindings
        found, told = RegionValues.stacked(each), self.wanted & self.problem.reported[:, None, None]
        return Estimates(
            values=found.values,
            stds=found.stds,
            systematic={"truncation_errors": found.truncation_errors},
            warnings=tuple(expansion.findings(found, self.problem.precision, told)),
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
