"""Shots that share a twirl share its error, so the twirl is the independent unit."""

from __future__ import annotations

import numpy as np


def by_twirl(totals: np.ndarray, shots: np.ndarray) -> np.ndarray:
    """A value for the shots of each twirl of one circuit, with which they count as independent.

    They have the mean of the true values, and scatter as independent shots would have to, for that
    mean to vary as much as the twirls show. Sums of squares and products then need no correction.

    Args:
        totals: The sums over each twirl's shots, along a first axis.
        shots: How many those are.
    """
    count, sizes = len(shots), shots.reshape(-1, *[1] * (totals.ndim - 1))
    mean = totals.sum(axis=0) / shots.sum()
    spread = (totals - sizes * mean) / np.sqrt(sizes)
    # Twirls of unequal sizes would move the mean.
    spread -= (sizes * spread).sum(axis=0) / shots.sum()
    unbiased = count / max(count - 1, 1) * max(1 - 1 / shots.sum(), 0)
    return np.asarray(mean + np.sqrt(unbiased) * spread)
