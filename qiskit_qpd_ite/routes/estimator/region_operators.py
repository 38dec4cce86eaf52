"""The expansion over regions on ``StatevectorEstimator``, which simulates for each observable.

It is asked for each region's whole folds, which are far fewer than their strings.
"""

from __future__ import annotations

import numpy as np

from ...folding.pauli_sum import PauliSum
from ...models.regions import Regions
from .queries import Operators
from .region_task import RegionTask


class RegionOperatorTask(RegionTask):
    """One evaluation is the answer."""

    asks = "operators"

    def num_means(self, regions: Regions) -> int:
        return int(regions.whole.matrix.shape[0])

    def strings_asked(self) -> float:
        if not self.expansion.needs_means:
            return 0.0
        return float(self.regions.quick.whole.matrix.nnz * self.regions.growth)

    def parts(self, regions: Regions, terms: int) -> list[Operators]:
        matrix, table = regions.whole.matrix, regions.expansion.table
        rows = np.flatnonzero(np.diff(matrix.indptr))
        parts = []
        for some in np.split(rows, 1 + np.flatnonzero(np.diff(matrix.indptr[rows] // terms))):
            chosen = matrix[some]
            coefficients = PauliSum(table.packed(chosen.indices), chosen.data[:, None])
            parts.append(Operators(coefficients, np.diff(chosen.indptr), some))
        return [each for each in parts if len(each.columns)]
