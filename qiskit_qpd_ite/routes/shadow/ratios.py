"""Numerators over the norm, with their errors, for one binding at one β."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ...statistics.deviations import sketch
from ...statistics.ratio import log_norm_errors, student_factor, vague_norm_widening
from .folds import FoldTable
from .pooling import Pool, Spread

#: Standard errors between the norm and zero, below which no ratio is reported. At a large β the
#: ratio is the ground energy whatever the shots show, so a norm that only seems resolved would
#: give a confident wrong value. A run looks several times, hence more than the usual 3.
RESOLUTION = 4.0
#: Settings that are designed for a known value may have this many times less variance.
_DESIGN_GAIN = 4.0
#: The floating-point error of a sum, as a share of the sizes of its terms.
_ROUND_OFF = 2e-15


@dataclass(frozen=True)
class Sum:
    """A folded operator's mean.

    Attributes:
        errors: The standard error; the part that shots do not reduce, which is rounding and
            round-off; and the error without the allowance for rare events.
        pulls: The independent parts of its error from shots.
        roundings: Those from the replicas of a rounded fold, which all bindings share.
    """

    value: float
    errors: np.ndarray
    pulls: np.ndarray
    roundings: np.ndarray

    @property
    def std(self) -> float:
        return float(self.errors[0])

    def deviations(self, seed: int) -> np.ndarray:
        """Bindings are independent where their seeds differ, but for the rounding."""
        return np.asarray(sketch(self.roundings) + sketch(self.pulls, [1, seed]))


class Ratios:
    """The folds at one β, read from one binding's shots.

    Args:
        pool: None where every string's mean is known to be zero.
        seed: For the deviations; it tells these shots from others.
    """

    def __init__(self, folds: FoldTable, beta: int, pool: Pool | None, seed: int) -> None:
        self._folds, self._beta, self._pool, self._seed = folds, beta, pool, seed
        self._norm_terms = folds.mean(-1, beta)
        self.norm = self._sum(self._norm_terms, {-1: 1.0})
        self.resolved = abs(self.norm.value) > RESOLUTION * self.norm.std

    def log_norm_errors(self) -> np.ndarray:
        """Like the errors of a :class:`Sum`. The norm must be resolved."""
        errors = self.norm.errors / abs(self.norm.value)
        return np.append(log_norm_errors(np.ones(1), errors[:1]), errors[1:])

    def numerator(self, observable: int) -> float:
        return self._value(*self._folds.mean(observable, self._beta))

    def growth(self, hope: float, observables: np.ndarray, precision: float) -> float:
        """The least factor by which the shots must grow, if the norm turns out to be ``hope``.

        With no observables, the precision is asked of the norm's logarithm.
        """
        if not hope:
            return np.inf
        norm = self.norm
        # What no shot has shown fades like one over the shots, and the rest like its root.
        resolving = max(RESOLUTION * norm.std / hope, (RESOLUTION * norm.errors[2] / hope) ** 2)
        least = min(map(self._least_error, observables), default=norm.errors[2])
        return float(max(resolving, (least / hope / (precision or np.inf)) ** 2 / _DESIGN_GAIN))

    def _least_error(self, observable: int) -> float:
        """Of numerator - value × norm, whatever the value is."""
        assert self._pool is not None
        pulls, norm = self._pool.pulls(self._folds.mean(observable, self._beta)[1]), self.norm.pulls
        return float(np.linalg.norm(pulls - norm * (pulls @ norm) / (norm @ norm or 1.0)))

    def ratio(self, observable: int) -> tuple[float, np.ndarray, np.ndarray]:
        """The value, with errors and deviations like a :class:`Sum`. The norm must be resolved."""
        constant, coefficients = self._folds.mean(observable, self._beta)
        norm, size = self.norm, abs(self.norm.value)
        value = self._value(constant, coefficients) / norm.value
        # To first order, the ratio errs by the error of numerator - value × norm.
        terms = constant - value * self._norm_terms[0], coefficients - value * self._norm_terms[1]
        excess = self._sum(terms, {observable: 1.0, -1: -value})
        round_off = _ROUND_OFF * (abs(constant) + np.abs(coefficients).sum())
        seen = np.linalg.norm(excess.pulls) * np.linalg.norm(norm.pulls)
        driven = min(abs(excess.pulls @ norm.pulls) / seen, 1.0) if seen else 1.0
        # Where the norm's own noise drives the error, a norm that came out high makes the error
        # look small, and so ends a run early. The error is taken at a norm one such error lower.
        widening = max(
            size / (size - driven * norm.std),
            float(vague_norm_widening(np.array(size), np.array(norm.std), np.array(driven**2))),
        )
        errors = np.hypot(excess.errors, round_off) / size * [widening, 1, 1]
        return value, errors, excess.deviations(self._seed) / norm.value

    def _value(self, constant: float, coefficients: np.ndarray) -> float:
        return constant if self._pool is None else constant + float(coefficients @ self._pool.means)

    def _sum(self, terms: tuple[float, np.ndarray], factors: dict[int, float]) -> Sum:
        """``terms`` are the mean over replicas of the operators, combined with the factors."""
        constant, coefficients = terms
        pulls, spread = np.zeros(0), Spread(0.0, 0.0)
        if self._pool is not None:
            pulls = self._pool.pulls(coefficients)
            spread = self._pool.spread(coefficients, pulls)
        round_off = _ROUND_OFF * (abs(constant) + np.abs(coefficients).sum())
        rounding, roundings = self._rounding_error(terms, factors)
        errors = np.hypot([spread.std, 0, spread.seen], np.hypot(rounding, round_off))
        return Sum(self._value(*terms), errors, pulls, roundings)

    def _rounding_error(
        self, mean: tuple[float, np.ndarray], factors: dict[int, float]
    ) -> tuple[float, np.ndarray]:
        """The spread between replicas, less the shot noise in it, and each replica's part."""
        count, beta, variance, shifts = len(self._folds.replicas), self._beta, 0.0, []
        if count == 1:
            return 0.0, np.zeros(0)
        for replica in self._folds.replicas:
            constant, coefficients = -mean[0], -mean[1]
            for index, factor in factors.items():
                constant += factor * replica[index].constant[beta]
                coefficients += factor * replica[index].at(beta, len(self._folds))
            shifts.append(self._value(constant, coefficients))
            variance += shifts[-1] ** 2
            if self._pool is not None:
                variance -= float((self._pool.pulls(coefficients) ** 2).sum())
        error = float(student_factor(count - 1) * np.sqrt(max(variance, 0) / count / (count - 1)))
        return error, np.array(shifts) * error / (np.linalg.norm(shifts) or 1.0)
