"""The summary whose sums are a tally."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, ClassVar

import numpy as np

from ..storage import from_fields, stored_as, to_fields
from .base_summary import BaseSummary
from .estimates import Estimates, Unnormalized
from .layout import ResultLayout
from .ratio import Estimate, divide, estimate
from .tally import Tally

#: Version 1 was a plain tally, and 2 a reweighted one. From 3 on, ``kind`` tells them apart.
VERSION = 3


@stored_as("entries offsets constant log_scale norm_range tally")
@dataclass(frozen=True, eq=False)
class Summary(BaseSummary):
    """A problem's tally, with where each entry of the result is found in it.

    Attributes:
        entries, offsets, constant: As in :class:`ResultLayout`.
        log_scale: ln of the unit that samples are in, for each β.
        norm_range: The least and greatest possible norm in that unit.
    """

    kind: ClassVar[str] = "tally"

    entries: np.ndarray
    offsets: np.ndarray
    constant: np.ndarray
    log_scale: np.ndarray
    norm_range: np.ndarray
    tally: Tally

    @cached_property
    def estimate(self) -> Estimate:
        return estimate(self.tally, self.norm_range)

    @cached_property
    def layout(self) -> ResultLayout:
        return ResultLayout(self.entries, self.offsets, self.constant, len(self.log_scale))

    def log_units(self) -> np.ndarray:
        """For each (binding, β), what the unit of samples has beyond ``log_scale``."""
        return np.zeros((len(self.offsets), len(self.log_scale)))

    @cached_property
    def estimates(self) -> Estimates:
        found, units = self.estimate, self.log_scale + self.log_units()
        norms = np.where(found.resolved & (found.norms > 0), found.norms, np.nan)
        return Estimates(
            values=np.dstack([found.ratios, np.log(norms) + units]),
            stds=np.dstack([found.stds, found.log_norm_stds]),
            raw=Unnormalized(found.numerators, found.norms, found.norm_stds, units),
            deviations=found.deviations,
        )

    def missing(self, precision: float, *, fixed_budget: bool) -> np.ndarray:
        """Rounds are sized for the norm's relative error, so that is what must meet the aim."""
        found = self.estimate
        relative = np.where(found.resolved, divide(found.norm_stds, abs(found.norms)), np.inf)
        aimed = replace(self.estimates, stds=np.dstack([found.stds, relative]))
        return aimed.missing(self.layout.wanted, precision, fixed_budget=fixed_budget)

    def counts(self) -> dict[str, int]:
        return {
            "shots": int(self.tally.shots.sum()),
            "samples": int(self.tally.samples.sum()),
            "num_circuits": int(self.tally.circuits),
        }

    def overhead(self) -> np.ndarray:
        """E[w²]/E[w]² for each (binding, β): samples needed for each one of the evolved state."""
        found, tally = self.estimate, self.tally
        moment = divide(tally.second[..., -1].sum(axis=1), tally.weight_squares.sum(axis=1))
        return np.where(found.resolved, divide(moment, found.norms**2), np.inf)

    def plus(self, tally: Tally) -> Summary:
        """With a further round of the same run."""
        return replace(self, tally=self.tally + tally)

    def pools_with(self, other: BaseSummary) -> bool:
        return isinstance(other, Summary) and self.tally.total.shape == other.tally.total.shape

    def pooled(self, other: Summary) -> Summary:
        if type(self) is Summary and type(other) is not Summary:
            # Only the other knows its units.
            return other.pooled(self)
        return self.plus(other.tally.scaled(np.exp(other.log_scale - self.log_scale)))

    def to_dict(self) -> dict[str, Any]:
        parts = {"streams": list(self.streams), "tally": to_fields(self.tally)}
        return {**to_fields(self), **parts, "version": VERSION, "kind": self.kind}

    @classmethod
    def from_dict(cls, content: dict[str, Any]) -> Summary:
        check_version(content)
        parts = {
            "streams": tuple(content["streams"]),
            "tally": from_fields(Tally, content["tally"]),
        }
        summary: Summary = from_fields(cls, content | parts)
        return summary


def check_version(content: dict[str, Any], newest: int = VERSION) -> None:
    """Refuse the stored statistics of a later release."""
    if content["version"] > newest:
        raise ValueError(
            f"These statistics have version {content['version']}, and this release reads up to "
            f"{newest}. Upgrade qiskit-qpd-ite."
        )
