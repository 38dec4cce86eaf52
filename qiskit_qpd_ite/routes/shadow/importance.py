"""How much each string matters to the values that are asked for."""

from __future__ import annotations

import numpy as np

from ...statistics.estimates import Estimates
from .folds import FoldTable

#: The norm's share of a value's importance: while the value is unknown, and after that. Without
#: one, strings that cancel from the value's error would leave the norm unmeasured.
_FIRST_NORM_SHARE = 0.25
_LEAST_NORM_SHARE = 0.01
#: An entry counts with this power of its error over the largest, since that one sets the cost;
#: and with no less than this weight, so that it does not become the largest.
_FOCUS = 4
_LEAST_WEIGHT = 0.02


def importance(
    folds: FoldTable,
    observables: tuple[int, ...],
    bindings: list[int],
    wanted: np.ndarray,
    found: Estimates,
) -> np.ndarray:
    """For bindings that share their observables: each string's squared coefficient in the errors.

    A ratio a errs by the error of K(A - a)K. Leaving out a would waste most of the shots.

    Args:
        wanted: Which (binding, β, column) must meet the precision; the last column is the norm's.
    """
    stds = np.where(wanted[bindings], found.stds[bindings], 0).max(axis=0)
    largest = stds[np.isfinite(stds)].max(initial=0.0) or 1.0
    weights = np.maximum(np.minimum(stds / largest, 1) ** _FOCUS, _LEAST_WEIGHT)
    total = np.zeros(len(folds))
    for beta, columns in enumerate(np.asarray(wanted[bindings].any(axis=0))):
        norm = folds.mean(-1, beta)
        for column in np.flatnonzero(columns):
            squares = norm[1] ** 2
            if column < len(observables):
                at = (bindings, beta, column)
                numerator = folds.mean(observables[column], beta)
                squares = _error_squares(numerator, norm, found.values[at], found.stds[at])
            total += weights[beta, column] * squares / (squares.sum() or 1.0)
    return total


def _error_squares(
    numerator: tuple[float, np.ndarray],
    norm: tuple[float, np.ndarray],
    values: np.ndarray,
    stds: np.ndarray,
) -> np.ndarray:
    length = norm[0] ** 2 + norm[1] @ norm[1] or 1.0
    if np.isfinite(stds).all():
        value, doubt, share = values.mean(), values.var() + (stds**2).mean(), _LEAST_NORM_SHARE
    else:
        # The value that makes the operator smallest: that of the states which K amplifies most.
        value = (numerator[0] * norm[0] + numerator[1] @ norm[1]) / length
        doubt, share = 0.0, _FIRST_NORM_SHARE
    squares = (numerator[1] - value * norm[1]) ** 2
    return np.asarray(squares + (doubt + share * (squares.sum() or length) / length) * norm[1] ** 2)
