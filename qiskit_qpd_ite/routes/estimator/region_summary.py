"""What a run over regions has found, and the sums from which it can go on."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ...problem import Problem
from ...statistics.base_summary import BaseSummary
from ...statistics.estimates import Estimates, weighted_sum
from ...statistics.layout import ResultLayout
from ...statistics.summary import Summary, check_version
from ...storage import from_fields, stored_as, to_fields

VERSION = 2
_KIND = "regions"


@stored_as(
    "entries observables offsets wanted values stds truncation_errors shots samples sums",
    "deviations fields pilot",
)
@dataclass(frozen=True, eq=False)
class RegionSummary(BaseSummary):
    """Values are by (binding, β, column). The last column is the logarithm of the norm.

    Attributes:
        entries, offsets: As in the problem.
        observables: The column of each entry.
        wanted: The values that must meet the precision.
        shots, samples: For each binding. A sample is one PUB of the wrapped estimator.
        sums: Each string's outcomes added up, and their number, by (block, binding, string).
            A result does not carry them.
        deviations: As in ``Estimates``. Version 1 has none.
        fields: The edge fields, as ``Regions`` has them; None before their pilot, or with none.
        pilot: For each binding, those of its shots that went to the fields, not to the values.
    """

    entries: np.ndarray
    observables: np.ndarray
    offsets: np.ndarray
    wanted: np.ndarray
    values: np.ndarray
    stds: np.ndarray
    truncation_errors: np.ndarray
    shots: np.ndarray
    samples: np.ndarray
    sums: np.ndarray
    deviations: np.ndarray | None = None
    fields: np.ndarray | None = None
    pilot: np.ndarray | int = 0

    @classmethod
    def blank(cls, problem: Problem, problem_id: str) -> RegionSummary:
        layout = problem.observable_layout
        shape = layout.wanted.shape
        counts = np.zeros(shape[0], dtype=int)
        return cls(
            problem=problem_id,
            streams=(),
            entries=problem.entries,
            observables=np.asarray(layout.entries[2]),
            offsets=problem.offsets,
            wanted=layout.wanted,
            values=np.full(shape, np.nan),
            stds=np.full(shape, np.inf),
            truncation_errors=np.full(shape, np.inf),
            shots=counts,
            samples=counts,
            sums=np.zeros(1),
        )

    @property
    def estimates(self) -> Estimates:
        systematic = {"truncation_errors": self.truncation_errors}
        return Estimates(self.values, self.stds, systematic, deviations=self.deviations)

    def with_estimates(self, found: Estimates) -> RegionSummary:
        return replace(
            self,
            values=found.values,
            stds=found.stds,
            truncation_errors=found.systematic["truncation_errors"],
            deviations=found.deviations,
        )

    @property
    def layout(self) -> ResultLayout:
        entries = np.array([*self.entries[:2], self.observables])
        constant = np.asarray(~self.wanted.any(axis=1))[:, :-1]
        offsets = np.broadcast_to(self.offsets, constant.shape)
        return ResultLayout(entries, offsets, constant, self.wanted.shape[1])

    @property
    def worth(self) -> np.ndarray:
        """For each binding, the shots behind its values; or the PUBs, if they take no shots."""
        return np.where(self.shots > 0, self.shots - self.pilot, self.samples)

    def counts(self) -> dict[str, int]:
        samples = int(self.samples.sum())
        return {"shots": int(self.shots.sum()), "samples": samples, "num_circuits": samples}

    def pools_with(self, other: BaseSummary) -> bool:
        return isinstance(other, RegionSummary)

    def pooled(self, other: RegionSummary) -> RegionSummary:
        """Values are pooled by their shots: weights from the errors would favour lucky ones."""
        parts = (self, other)
        sizes = np.array([each.worth + 1e-9 for each in parts])
        weights = sizes[..., None, None] * np.isfinite([each.values for each in parts])
        known = weights.any(axis=0)
        weights /= np.where(known, weights.sum(axis=0), 1)
        # What neither knows stays unknown.
        found = weighted_sum([self.estimates, other.estimates], np.where(known, weights, 1))
        both = replace(self, shots=self.shots + other.shots, samples=self.samples + other.samples)
        return replace(both, pilot=self.pilot + other.pilot).with_estimates(found)

    def to_dict(self) -> dict[str, Any]:
        return {**to_fields(self), "streams": list(self.streams), "kind": _KIND, "version": VERSION}


def load_summary(content: dict[str, Any]) -> Summary | RegionSummary:
    """Either summary of this route."""
    if content.get("kind") != _KIND:
        return Summary.from_dict(content)
    check_version(content, VERSION)
    streams = tuple(content["streams"])
    summary: RegionSummary = from_fields(RegionSummary, {**content, "streams": streams})
    return summary
