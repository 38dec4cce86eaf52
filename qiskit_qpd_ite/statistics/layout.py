"""Where each entry of a result is found among the estimates."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np


@dataclass(frozen=True, eq=False)
class ResultLayout:
    """Maps arrays by (binding, β, column) to the result's shape. The last column is the norm's.

    Attributes:
        entries: The binding, β and column of each entry: three arrays of the result's shape.
        offsets: The identity coefficient of each (binding, column).
        constant: Which (binding, column) have nothing but that.
    """

    entries: np.ndarray
    offsets: np.ndarray
    constant: np.ndarray
    num_betas: int

    @cached_property
    def wanted(self) -> np.ndarray:
        """Which (binding, β, column) must meet the precision.

        Where every observable is a constant, only the norm can be meant.
        """
        bindings, columns = self.constant.shape
        wanted = np.zeros((bindings, self.num_betas, columns + 1), dtype=bool)
        binding, beta, column = self.entries
        wanted[binding, beta, column] = ~self.constant[binding, column]
        wanted[binding, beta, -1] = ~wanted[binding, beta].any(axis=-1)
        wanted.flags.writeable = False
        return wanted

    def of_observables(self, array: np.ndarray) -> np.ndarray:
        """Each entry's own element, and zero for a constant. Further axes are kept."""
        binding, beta, column = self.entries
        found = np.array(array[binding, beta, column])
        found[self.constant[binding, column]] = 0
        return found

    def of_norms(self, array: np.ndarray) -> np.ndarray:
        """The element of each entry's norm."""
        binding, beta, _ = self.entries
        return np.array(array[binding, beta, -1])
