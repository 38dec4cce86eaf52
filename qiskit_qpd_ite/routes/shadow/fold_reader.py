"""Reading a problem's estimates from its records, with one set of folds."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from weakref import WeakKeyDictionary

import numpy as np

from ...problem import Problem
from ...statistics.deviations import COLUMNS
from ...statistics.estimates import Estimates, Unnormalized
from ...storage import fingerprint
from ...work import track
from .coverage import StringIndex
from .distributions import Distribution
from .folds import FoldTable
from .pooling import Coverage, Pool, pure_strings
from .ratios import RESOLUTION, Ratios
from .records import Record, Records, total_shots

#: Rounding may take this share of the error that is allowed.
_ROUNDING_SHARE = 0.6
#: A bound on a norm, in the folds' unit, stays within e to this, so that its square exists.
_MOST_EXPONENT = 300


class FoldReader:
    """The folds, with what each record says of their strings."""

    def __init__(self, problem: Problem, folds: FoldTable) -> None:
        self._problem, self.folds, self.rounded = problem, folds, len(folds.replicas) > 1
        self._index = StringIndex(folds.qubits, folds.letters)
        self._pure = pure_strings(folds.letters)
        self._sums: WeakKeyDictionary[Record, Coverage] = WeakKeyDictionary()
        self._chances: dict[tuple[Distribution, bytes], np.ndarray] = {}

    def read(self, records: Records) -> tuple[Estimates, float]:
        """The estimates, and by what factor the rounding's error is past its share."""
        problem, folds = self._problem, self.folds
        found, wanted = Estimates.unknown(*problem.shape), problem.wanted
        raw = Unnormalized.unknown(problem.shape, folds.log_scale)
        errors, least = np.zeros((3, *wanted.shape)), np.zeros(wanted.shape[:2])
        errors[0], coarseness, deviations = np.inf, 0.0, np.zeros((*wanted.shape, COLUMNS))
        # In the maximally mixed state, the mean of every string is zero.
        known = bool(problem.mixed_qubits) or not len(folds)
        for binding, own in enumerate(track(records, "Reading values")):
            if not (own or known):
                continue
            pool, observables = (
                None if known else self._pool(own),
                problem.columns[binding],
            )
            seed = int(fingerprint([each.name for each in own]), 16)
            for beta in track(range(wanted.shape[1]), "Reading values"):
                ratios, at = Ratios(folds, beta, pool, seed), (binding, beta)
                norm = ratios.norm
                raw.norms[at], raw.norm_stds[at] = norm.value, norm.std
                raw.numerators[at] = [ratios.numerator(each) for each in observables]
                if ratios.resolved:
                    errors[:, *at, -1] = ratios.log_norm_errors()
                    deviations[*at, -1] = norm.deviations(seed) / norm.value
                    for column, observable in enumerate(observables):
                        to = *at, column
                        found.values[to], errors[:, *to], deviations[to] = ratios.ratio(observable)
                    if norm.value > 0:
                        found.values[*at, -1] = np.log(norm.value) + folds.log_scale[beta]
                elif wanted[at].any():
                    hope = min(abs(norm.value) + 2 * norm.std, self._largest_norm(beta))
                    asked = observables[wanted[at][:-1]]
                    growth = np.inf if known else ratios.growth(hope, asked, problem.precision)
                    least[at] = max(total_shots(own), 1) * growth
                    coarseness = max(coarseness, RESOLUTION * norm.errors[1] / max(hope, 1e-300))
        stds, floors, seen = errors
        coarseness = max(coarseness, floors[wanted].max() / (problem.precision or np.inf))
        found = replace(found, stds=stds, least_shots=least, floors=floors, seen=seen, raw=raw)
        return replace(found, deviations=deviations), coarseness / _ROUNDING_SHARE

    def _largest_norm(self, beta: int) -> float:
        exponent = self._problem.process.norm_bounds.log_upper[beta] - self.folds.log_scale[beta]
        return float(np.exp(min(exponent, _MOST_EXPONENT)))

    def _pool(self, records: Sequence[Record]) -> Pool:
        return Pool([self._coverage(each) for each in records], self._pure)

    def _coverage(self, record: Record) -> Coverage:
        if record not in self._sums:
            key = record.distribution, record.qubits.tobytes()
            if key not in self._chances:
                self._chances[key] = record.chances(self.folds.letters, self.folds.qubits)
            found = Coverage(self._index.sums(record), record.shots_per_draw, self._chances[key])
            if (errors := record.calibration_errors(self.folds.qubits)) is not None:
                found = replace(found, calibration=(errors, self._index.supports))
            self._sums[record] = found
        return self._sums[record]
