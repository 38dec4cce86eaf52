"""The summary of bit strings that are weighted by exp(-2βE), for a diagonal H.

Weights are in units of the heaviest string seen, so nothing overflows at any width or β.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, ClassVar

import numpy as np

from ...statistics.ratio import Estimate, divide, estimate
from ...statistics.summary import Summary
from ...statistics.tally import Tally
from ...storage import stored_as

#: A factor past exp of this is as good as infinite, and its square still fits into a float.
_LARGEST_LOG = 150


@stored_as("betas lowest along across lengths", rival="plausible")
@dataclass(frozen=True, eq=False, kw_only=True)
class Reweighted(Summary):
    """A summary with one stratum, whose unit for each binding is the weight of ``lowest``.

    Attributes:
        lowest: Each binding's lowest energy seen; infinite before any shot.
        plausible: The lowest energy that the binding's state may well hold, seen or not.
        along, across: For each (binding, column), the observable as a multiple of H, and the
            length of what is left.
        lengths: The length of each observable's coefficients.
    """

    kind: ClassVar[str] = "reweighted"

    betas: np.ndarray
    lowest: np.ndarray
    plausible: np.ndarray
    along: np.ndarray
    across: np.ndarray
    lengths: np.ndarray

    def log_units(self) -> np.ndarray:
        return -2 * np.outer(np.where(np.isfinite(self.lowest), self.lowest, 0), self.betas)

    @cached_property
    def estimate(self) -> Estimate:
        """Allows for one unseen shot: as heavy as is plausible, or of mean weight and far off."""
        tally = self.tally
        gap = np.subtract(
            self.lowest,
            self.plausible,
            where=self.plausible < self.lowest,
            out=0 * self.along[:, 0],
        )
        heavy = np.exp(np.minimum(2 * np.outer(gap, self.betas), _LARGEST_LOG))[..., None]
        mean = divide(tally.total[:, 0, :, -1:], tally.n_eff[:, 0, :, None])
        spread = unseen_spread(self.betas, gap, self.along, self.across, self.lengths)
        reach = np.dstack([np.maximum(heavy * spread, 2 * mean * self.lengths[:, None]), heavy])
        reach = np.where(tally.samples[..., None] > 0, reach, 0.0)[:, None]
        return estimate(replace(tally, reach=np.maximum(tally.reach, reach)), self.norm_range)

    def with_shots(self, tally: Tally, lowest: np.ndarray, plausible: np.ndarray) -> Reweighted:
        """With further shots, whose tally is in the unit of their own ``lowest`` energies."""
        both = np.minimum(self.lowest, lowest)
        joined = replace(self, lowest=both, plausible=np.minimum(self.plausible, plausible))
        units, theirs = joined.log_units(), replace(self, lowest=lowest).log_units()
        tally = _scaled(self.tally, self.log_units() - units) + _scaled(tally, theirs - units)
        return replace(joined, tally=tally)

    def pooled(self, other: Summary) -> Reweighted:
        if isinstance(other, Reweighted):
            return self.with_shots(other.tally, other.lowest, other.plausible)
        units = other.log_scale - self.log_scale - self.log_units()
        return replace(self, tally=self.tally + _scaled(other.tally, units))


def unseen_spread(
    betas: np.ndarray, gap: np.ndarray, along: np.ndarray, across: np.ndarray, lengths: np.ndarray
) -> np.ndarray:
    """How far a heavy string's value may be from the mean, for each (binding, β, column).

    Its energy is known but for 1/2β, since higher strings are light; the rest may be anything.
    """
    energy = gap[:, None] + 1 / np.maximum(2 * betas, 1e-100)
    spread = energy[..., None] * np.abs(along[:, None]) + 2 * across[:, None]
    return np.asarray(np.minimum(spread, 2 * lengths[:, None]))


def _scaled(tally: Tally, logs: np.ndarray) -> Tally:
    return tally.scaled(np.exp(np.minimum(logs, _LARGEST_LOG)))


def load_summary(content: dict[str, Any]) -> Summary:
    """A stored summary, reweighted or plain."""
    reweighted = content["version"] == 2 or content.get("kind") == Reweighted.kind
    return (Reweighted if reweighted else Summary).from_dict(content)
