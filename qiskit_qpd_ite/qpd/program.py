"""The linear program that finds the least γ over a finite set of instruments."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike
from scipy import linalg, optimize, sparse

from .decomposition import Decomposition
from .instrument import Instrument, is_idle, peak_weight

_SPAN_TOLERANCE = 1e-10
_RESIDUAL_TOLERANCE = 1e-12
#: Each pass gains about seven digits, so two are usual.
_REFINEMENTS = 4

#: Solutions of one program for any targets, each as its columns and their amounts. Many are often
#: equally good, and round-off chooses among them, so only one that is kept can be had again.
Solutions = list[tuple[list[int], list[float]]]


class LinearProgram:
    """Least-γ decompositions over instruments that all have the same number of qubits.

    Args:
        surcharges: For each instrument, a factor that running it puts on a draw's weight.
    """

    def __init__(
        self, instruments: Sequence[Instrument], name: str, surcharges: ArrayLike = 1.0
    ) -> None:
        self.instruments = tuple(instruments)
        self._name = name
        matrix = np.column_stack([each.transfer_matrix.ravel() for each in instruments])
        self._matrix, self._span = _sparse_with_span(matrix)
        self._costs = np.multiply([peak_weight(each) for each in instruments], surcharges)
        self._idle_weights = np.array([is_idle(each) * each.weights[0] for each in instruments])

    @property
    def rank(self) -> int:
        """The dimension of the span."""
        return int(self._span.shape[1])

    def solve(
        self, ptm: np.ndarray, *, generator: bool = False, known: Solutions | None = None
    ) -> Decomposition:
        """Decompose a map. In a generator the idle instrument is no event, and may pay back.

        Args:
            known: One of these is taken if it reaches the map. Else the new one joins them.
        """
        target = ptm.ravel()
        if (missed := _missed(self._span, target)) > _SPAN_TOLERANCE:
            raise ValueError(
                f"The map lies outside the span of the {self._name} basis, which covers "
                f"{self.rank} of {target.size} dimensions and misses it by {missed:.2g}. "
                'The "signed" and "ebl" bases span every map.'
            )
        costs = np.tile(self._costs, 2)
        if generator:
            signed = np.concatenate([self._idle_weights, -self._idle_weights])
            costs = np.where(signed != 0, signed, costs)
        try:
            amounts = _solved(self._matrix, self._span, costs, target, known)
        except ValueError as error:
            raise ValueError(f"No decomposition over the {self._name} basis: {error}") from error
        kept = np.flatnonzero(amounts)
        return Decomposition(amounts[kept], [self.instruments[i] for i in kept])


def least_cost(
    rows: np.ndarray,
    costs: np.ndarray,
    target: np.ndarray,
    negative_costs: np.ndarray | None = None,
    known: Solutions | None = None,
) -> np.ndarray:
    """The cheapest signed amounts of the columns that add up to ``target``.

    Args:
        costs: Of a unit of each column; of a negative one too, unless ``negative_costs`` differ.
        known: As for :meth:`LinearProgram.solve`.

    Raises:
        ValueError: No amounts do.
    """
    matrix, span = _sparse_with_span(rows)
    if _missed(span, target) > _SPAN_TOLERANCE:
        raise ValueError("The operations at hand cannot make up for this noise.")
    both = np.concatenate([costs, costs if negative_costs is None else negative_costs])
    return _solved(matrix, span, both, target, known)


def _sparse_with_span(rows: np.ndarray) -> tuple[sparse.csc_array, np.ndarray]:
    matrix = np.where(np.abs(rows) < 1e-14, 0.0, rows)
    return sparse.csc_array(matrix), linalg.orth(matrix, rcond=1e-11)


def _missed(span: np.ndarray, target: np.ndarray) -> float:
    """How far the target lies outside the span, as a share of its size."""
    return float(np.abs(target - span @ (span.T @ target)).max() / (np.abs(target).max() or 1.0))


def _solved(
    matrix: sparse.csc_array,
    span: np.ndarray,
    costs: np.ndarray,
    target: np.ndarray,
    known: Solutions | None,
) -> np.ndarray:
    reachable = span @ (span.T @ target)
    # Twice the solver's own, since another processor rounds the columns differently.
    tolerance = 2 * _RESIDUAL_TOLERANCE * np.abs(target).max()
    for columns, values in known or ():
        amounts = np.bincount(columns, values, matrix.shape[1])[: matrix.shape[1]]
        if np.abs(matrix @ amounts - reachable).max() <= tolerance:
            return amounts
    amounts = _refined(matrix, span, costs, target)
    if known is not None and amounts.any():
        known.append((np.flatnonzero(amounts).tolist(), amounts[amounts != 0].tolist()))
    return amounts


def _refined(
    matrix: sparse.csc_array, span: np.ndarray, costs: np.ndarray, target: np.ndarray
) -> np.ndarray:
    """HiGHS stops near 1e-7, which is the whole signal of a small step: solve for the rest."""
    size, amounts = np.abs(target).max(), np.zeros(matrix.shape[1])
    both_signs = sparse.hstack([matrix, -matrix])
    for _ in range(_REFINEMENTS):
        residual = span @ (span.T @ (target - matrix @ amounts))
        scale = np.abs(residual).max()
        if scale <= _RESIDUAL_TOLERANCE * size:
            return np.where(np.abs(amounts) > 1e-14 * size, amounts, 0.0)
        result = optimize.linprog(costs, A_eq=both_signs, b_eq=residual / scale, method="highs")
        if not result.success:
            raise ValueError(result.message)
        positive, negative = np.split(result.x, 2)
        amounts += scale * (positive - negative)
    raise ValueError("It is too near to singular to reach this map.")
