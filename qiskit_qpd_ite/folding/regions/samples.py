"""Means with their jackknife replicates, which carry shot noise through any smooth function."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ...statistics.deviations import sketch


@dataclass(frozen=True, eq=False)
class Samples:
    """What is known of the strings' means.

    Whatever is computed from them has a last axis of samples: first the value from all the data,
    then the values with each independent block of it left out.

    Attributes:
        means: For each string.
        left_out: For each (string, block); None if the means are exact.
        granularity: How far one outcome that has not been seen yet could move a mean.
    """

    means: np.ndarray
    left_out: np.ndarray | None = None
    granularity: float = 0.0

    @property
    def count(self) -> int:
        return 1 if self.left_out is None else 1 + self.left_out.shape[1]

    def apply(self, function: Callable[[np.ndarray], np.ndarray]) -> np.ndarray:
        """A function of means by (string, sample), for all samples."""
        whole = function(self.means[:, None])
        if self.left_out is None:
            return whole
        return np.concatenate([whole, function(self.left_out)], axis=-1)


def spread(samples: np.ndarray) -> np.ndarray:
    """The jackknife's standard error."""
    if (blocks := samples.shape[-1] - 1) == 0:
        return np.zeros(samples.shape[:-1])
    return np.asarray(np.sqrt(blocks - 1) * samples[..., 1:].std(axis=-1))


def deviations(samples: np.ndarray) -> np.ndarray:
    """The jackknife's covariances, as the rows that ``Estimates`` keep."""
    left_out = samples[..., 1:]
    if blocks := left_out.shape[-1]:
        left_out = (left_out - left_out.mean(axis=-1, keepdims=True)) * np.sqrt(1 - 1 / blocks)
    return sketch(left_out)


def unbiased(samples: np.ndarray) -> np.ndarray:
    """The value without its bias of order 1/shots, which adds up in a sum of many ratios."""
    if (blocks := samples.shape[-1] - 1) == 0:
        return samples[..., 0]
    shift = (samples[..., 1:] - samples[..., :1]).mean(axis=-1)
    return np.asarray(samples[..., 0] - (blocks - 1) * shift)
