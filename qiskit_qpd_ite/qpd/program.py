"""The linear program that finds the least γ over a finite set of instruments."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from scipy import linalg, optimize, sparse

from .decomposition import Decomposition
from .instrument import Instrument, is_idle, peak_weight

_SPAN_TOLERANCE = 1e-10
_RESIDUAL_TOLERANCE = 1e-12


class LinearProgram:
    """Least-γ decompositions over instruments that all have the same number of qubits."""

    def __init__(self, instruments: Sequence[Instrument], name: str) -> None:
        self.instruments = tuple(instruments)
        self._name = name
        matrix = np.column_stack([each.transfer_matrix.ravel() for each in instruments])
        matrix[np.abs(matrix) < 1e-14] = 0.0
        self._matrix = sparse.csc_array(matrix)
        self._span = linalg.orth(matrix, rcond=1e-11)
        self._costs = np.array([peak_weight(each) for each in instruments])
        self._idle_weights = np.array([is_idle(each) * each.weights[0] for each in instruments])

    @property
    def rank(self) -> int:
        """The dimension of the span."""
        return int(self._span.shape[1])

    def solve(self, ptm: np.ndarray, *, generator: bool = False) -> Decomposition:
        """Decompose a map. In a generator the idle instrument is no event, and may pay back."""
        target = ptm.ravel()
        size = np.abs(target).max()
        missed = np.abs(target - self._project(target)).max()
        if missed > _SPAN_TOLERANCE * size:
            raise ValueError(
                f"The map lies outside the span of the {self._name} basis, which covers "
                f"{self.rank} of {target.size} dimensions and misses it by {missed / size:.2g}. "
                'The "signed" and "ebl" bases span every map.'
            )
        costs = np.tile(self._costs, 2)
        if generator:
            signed = np.concatenate([self._idle_weights, -self._idle_weights])
            costs = np.where(signed != 0, signed, costs)
        coefficients = np.zeros(len(self.instruments))
        # HiGHS stops near 1e-7, which is the whole signal of a small step: solve for the rest.
        for _ in range(4):
            residual = self._project(target - self._matrix @ coefficients)
            scale = np.abs(residual).max()
            if scale <= _RESIDUAL_TOLERANCE * size:
                kept = np.flatnonzero(np.abs(coefficients) > 1e-14 * size)
                return Decomposition(coefficients[kept], [self.instruments[i] for i in kept])
            coefficients += scale * self._minimize(costs, residual / scale)
        raise ValueError(f"The {self._name} basis is too near to singular to reach this map.")

    def _project(self, vector: np.ndarray) -> np.ndarray:
        return np.asarray(self._span @ (self._span.T @ vector))

    def _minimize(self, costs: np.ndarray, target: np.ndarray) -> np.ndarray:
        both_signs = sparse.hstack([self._matrix, -self._matrix])
        result = optimize.linprog(costs, A_eq=both_signs, b_eq=target, method="highs")
        if not result.success:
            raise ValueError(f"No decomposition over the {self._name} basis: {result.message}")
        positive, negative = np.split(result.x, 2)
        return np.asarray(positive - negative)
