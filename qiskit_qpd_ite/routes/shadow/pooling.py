"""The mean of each string over all shots that cover it, and the error of a sum of such means."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from ...statistics.ratio import student_factor
from .distributions import BLANK
from .records import log_miss

#: An outcome that N shots have not shown may have a chance of 3/N, at 95% confidence, and can move
#: a shot by twice its size. As a standard error, that is about three times a shot's size.
_UNSEEN_SHOTS = 3.0
#: Strings are ranked by size over chance in bins of this many powers of two, around 1.
_RANKS = 1024


@dataclass(frozen=True, eq=False)
class Coverage:
    """What one record says of a list of strings.

    Attributes:
        sums: For each covered (draw, string), the sum over the draw's shots.
        chances: That one draw covers each string.
        calibration: The relative error of each qubit's bits, and the strings that each qubit is in.
    """

    sums: sparse.csr_array
    shots_per_draw: int
    chances: np.ndarray
    calibration: tuple[np.ndarray, sparse.csr_array] | None = None


@dataclass(frozen=True)
class Spread:
    """The standard error of a sum of means, and the part of it that the draws show."""

    std: float
    seen: float


class Pool:
    """One binding's records, on one list of strings.

    Attributes:
        means: For each string, its mean over the shots that cover it, divided by the chance that
            any does; 0 if none does. So each is unbiased.
    """

    def __init__(self, coverages: Sequence[Coverage], pure: Sequence[np.ndarray]) -> None:
        """``pure`` lists the strings of all X, of all Y and of all Z."""
        sums = sparse.vstack([each.sums for each in coverages], format="csr")
        size, strings = sums.shape[1], sums.indices
        shots = np.concatenate(
            [np.full(each.sums.nnz, float(each.shots_per_draw)) for each in coverages]
        )
        hits = np.bincount(strings, shots, size)
        self._chances = -np.expm1(
            sum(log_miss(each.chances, each.sums.shape[0]) for each in coverages)
        )
        self._missed = np.flatnonzero(hits == 0)
        self._pure = [each[hits[each] == 0] for each in pure]
        weights = np.divide(1, hits * self._chances, out=np.zeros(size), where=hits > 0)
        totals = np.bincount(strings, sums.data, size)
        self.means = totals * weights
        self._shot_sizes = weights * np.bincount(strings, minlength=size) / sums.shape[0]

        # A draw's pull on a string: its residual, corrected for having moved the mean itself.
        # A string's only draw pulls by all that it shows, as the string might have been missed.
        covering = hits[strings]
        others = covering - shots
        shared = others > 0
        residuals = (sums.data - shots * totals[strings] / covering) * np.sqrt(
            covering / np.maximum(others, 1)
        )
        pulls = np.where(shared, residuals, sums.data) * weights[strings]
        # Several draws that agree still overshoot, by the division that makes up for misses.
        surplus = (weights * (1 - self._chances))[strings] * np.sqrt(covering / shots) * shared
        self._pulls = [
            sparse.csr_array((data, strings, sums.indptr), shape=sums.shape)
            for data in (pulls, surplus * sums.data)
        ]
        # A calibration's error scales its record's part of each mean.
        self._calibrated = [
            (*each.calibration, each.sums.sum(axis=0) * weights)
            for each in coverages
            if each.calibration is not None
        ]

    def pulls(self, coefficients: np.ndarray) -> np.ndarray:
        """Independent parts of the error of Σ coefficient × mean: their squares add up to it."""
        scaled = [errors * (on @ (coefficients * part)) for errors, on, part in self._calibrated]
        return np.concatenate([*(each @ coefficients for each in self._pulls), *scaled])

    def spread(self, coefficients: np.ndarray, pulls: np.ndarray) -> Spread:
        """The error that the pulls show, or that of what has not been seen if it is larger."""
        squares = pulls**2
        seen, sizes = float(squares.sum()), np.abs(coefficients)
        unseen = max(
            _UNSEEN_SHOTS * float(sizes @ self._shot_sizes),
            self._hidden(sizes),
            # A product state can make all strings of one setting add up.
            *(float(sizes[each].sum()) for each in self._pure),
        )
        if not seen:
            return Spread(unseen, 0.0)
        # Satterthwaite's rule: a variance that rests on a few draws is itself vague.
        variance = max(seen, unseen**2)
        of_draws = squares[: sum(each.shape[0] for each in self._pulls)]
        freedom = 2 / max(float(((of_draws / variance) ** 2).sum()), 1e-9)
        return Spread(float(student_factor(freedom) * np.sqrt(variance)), float(np.sqrt(seen)))

    def _hidden(self, sizes: np.ndarray) -> float:
        """The most that uncovered strings can add which, all together, are seen less than once.

        No spread between draws can tell of those. They matter where the records were designed
        for another problem.
        """
        sizes = sizes[self._missed]
        chances = self._chances[self._missed] * (sizes > 0)
        ranks = np.frexp(np.maximum(chances, 1e-100) / np.maximum(sizes, 1e-100))[1] + _RANKS
        mass, seen = (np.cumsum(np.bincount(ranks, each, 1)) for each in (sizes, chances))
        whole = int(np.searchsorted(seen, 1.0))
        if whole == len(seen):
            return float(mass[-1])
        return float(np.interp(1.0, seen[whole - 1 : whole + 1], mass[whole - 1 : whole + 1]))


def pure_strings(letters: np.ndarray) -> list[np.ndarray]:
    """The strings that the setting of all X covers, and those of all Y and of all Z."""
    blank = letters == BLANK
    return [np.flatnonzero(((letters == axis) | blank).all(axis=1)) for axis in range(3)]
