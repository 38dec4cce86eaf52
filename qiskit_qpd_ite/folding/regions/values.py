"""What an expansion gives for one state."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, fields

import numpy as np

from ...statistics.deviations import COLUMNS


@dataclass(frozen=True, eq=False)
class RegionValues:
    """Arrays by (β, column). The last column is the logarithm of the norm.

    Attributes:
        values, stds: NaN and infinite where a region's norm cannot be told from zero.
        truncation_errors: How far the expansion may be from its limit.
        series_errors: The part of that which the last orders show.
        distant_errors: The part that comes from correlations beyond the regions.
        branch_errors: The part of that from long-range order, which no larger region outgrows.
        wiring_errors: The part that the wiring makes possible and that no pair would show.
        ratios: By how much the first part shrinks with each further qubit in a region.
        orders: The plain sums at the fields' first strength, for each size from 0 on.
        deviations: As in ``Estimates``.
    """

    values: np.ndarray
    stds: np.ndarray
    truncation_errors: np.ndarray
    series_errors: np.ndarray
    distant_errors: np.ndarray
    branch_errors: np.ndarray
    wiring_errors: np.ndarray
    ratios: np.ndarray
    orders: np.ndarray
    deviations: np.ndarray

    @classmethod
    def unknown(cls, shape: tuple[int, ...], size: int) -> RegionValues:
        """Before any shot."""
        values, errors, zeros = np.full(shape, np.nan), np.full(shape, np.inf), np.zeros(shape)
        orders = np.full((size + 1, *shape), np.nan)
        rows = np.zeros((*shape, COLUMNS))
        return cls(values, errors, errors, zeros, zeros, zeros, zeros, zeros, orders, rows)

    @classmethod
    def stacked(cls, states: Sequence[RegionValues]) -> RegionValues:
        """Those of several states, along a new first axis of each array."""
        return cls(*(np.array([getattr(s, each.name) for s in states]) for each in fields(cls)))

    @property
    def resolved(self) -> np.ndarray:
        return np.asarray(np.isfinite(self.values))
