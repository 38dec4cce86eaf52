"""Keeping a Pauli sum under a cap on terms: by refusing, or by rounding at random without bias."""

from __future__ import annotations

import numpy as np

from .pauli_sum import PauliSum

#: Below this share of an operator's largest term, a coefficient is floating-point residue.
RESIDUE = 1e-15
#: Late orders of a series are rounded this finely, beside the granularity, until none is left.
_FADING_STEP = 0.25


class TooManyTermsError(Exception):
    """An exact fold has outgrown its cap."""


class Limiter:
    """Limits sums whose operators are scaled to a size near 1.

    Args:
        cap: The most terms to keep.
        rng: None for an exact fold, which raises past the cap.

    Attributes:
        granularity: The largest step that rounding has used so far.
    """

    def __init__(self, cap: int, rng: np.random.Generator | None) -> None:
        self.cap, self._rng = cap, rng
        self.granularity = 0.0

    def __call__(self, terms: PauliSum, *, fading: bool = False) -> PauliSum:
        """Limit the sum. A ``fading`` one is a term of a series, which must come to an end."""
        sizes = np.abs(terms.coefficients).max(axis=1)
        kept = sizes > RESIDUE * max(sizes.max(initial=0.0), 0.1)
        terms, sizes = terms.take(kept), sizes[kept]
        if self._rng is None:
            if len(terms) > self.cap:
                raise TooManyTermsError
            return terms
        step = _step_for(sizes, self.cap)
        self.granularity = max(self.granularity, step)
        if fading:
            step = max(step, self.granularity * _FADING_STEP)
        if not step:
            return terms
        chances = np.minimum(sizes / step, 1.0)
        chosen = systematic_sample(chances, self._rng)
        return terms.take(chosen).times(1 / chances[chosen, None])


def _step_for(sizes: np.ndarray, cap: int) -> float:
    """The step at which the chances min(1, size/step) add up to the cap; 0 if all terms fit."""
    if len(sizes) <= cap:
        return 0.0
    ascending = np.sort(sizes)
    tails = np.cumsum(ascending)[::-1][:cap]
    return float((tails / (cap - np.arange(cap))).min())


def systematic_sample(chances: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """A mask that holds each item with its chance, and as near to their sum as can be."""
    order = rng.permutation(np.flatnonzero(chances < 1))
    start = rng.random()
    chosen = chances >= 1
    chosen[order] = np.diff(np.floor(start + np.cumsum(chances[order])), prepend=0) > 0
    return np.asarray(chosen)
