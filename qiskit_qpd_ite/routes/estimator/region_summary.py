"""What a run over regions has found, and the sums from which it can go on."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ...problem import Problem
from ...statistics.summary import Summary, same_problem
from ...storage import from_fields, to_fields

VERSION = 1
_KIND = "regions"


@dataclass(frozen=True, eq=False)
class RegionSummary:
    """Values are by (binding, β, column). The last column is the logarithm of the norm.

    Attributes:
        problem, streams, entries, offsets: As in :class:`Summary`.
        observables: The column of each entry.
        wanted: The values that must meet the precision.
        shots, samples: For each binding. A sample is one PUB of the wrapped estimator.
        sums: Each string's outcomes added up, and their number, by (block, binding, string).
            A result does not carry them.
    """

    problem: str
    streams: tuple[str, ...]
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

    @classmethod
    def blank(cls, problem: Problem, problem_id: str) -> RegionSummary:
        binding, beta, column = problem.entries
        observables = np.asarray(problem.columns[binding, column])
        shape = len(problem.values), len(problem.process.betas), len(problem.observables) + 1
        wanted = np.zeros(shape, dtype=bool)
        present = np.array([len(each) > 0 for each in problem.observables])
        wanted[binding, beta, observables] = present[observables]
        wanted[binding, beta, -1] = ~wanted[binding, beta].any(axis=-1)
        counts = np.zeros(shape[0], dtype=int)
        return cls(
            problem=problem_id,
            streams=(),
            entries=problem.entries,
            observables=observables,
            offsets=problem.offsets,
            wanted=wanted,
            values=np.full(shape, np.nan),
            stds=np.full(shape, np.inf),
            truncation_errors=np.full(shape, np.inf),
            shots=counts,
            samples=counts,
            sums=np.zeros(1),
        )

    def missing(self, precision: float, *, fixed_budget: bool) -> np.ndarray:
        """Which values still miss their aim. A fixed budget aims at a value only."""
        aim = np.finfo(float).max if fixed_budget else precision
        return np.asarray(self.wanted & (self.stds > aim))

    def data(self) -> dict[str, np.ndarray]:
        """The fields of the result's ``data``."""
        binding, beta, _ = self.entries
        own, norm = (binding, beta, self.observables), (binding, beta, -1)
        varies = self.wanted[own]
        return {
            "evs": np.asarray(np.where(varies, self.values[own], 0) + self.offsets[own[-1]]),
            "stds": np.where(varies, self.stds[own], 0.0),
            "log_norms": np.asarray(self.values[norm]),
            "log_norm_stds": np.asarray(self.stds[norm]),
            "truncation_errors": np.where(varies, self.truncation_errors[own], 0.0),
            "log_norm_truncation_errors": np.asarray(self.truncation_errors[norm]),
        }

    def measured(self, precision: float, *, fixed_budget: bool) -> dict[str, Any]:
        """The fields of the result's ``metadata`` that tell what ran."""
        return {
            "shots": int(self.shots.sum()),
            "samples": int(self.samples.sum()),
            "num_circuits": int(self.samples.sum()),
            "converged": not self.missing(precision, fixed_budget=fixed_budget).any(),
        }

    def __add__(self, other: Any) -> RegionSummary:
        """Values are pooled by their shots: weights from the errors would favour lucky ones."""
        if not (isinstance(other, RegionSummary) and same_problem(self.problem, other.problem)):
            raise ValueError(
                "These results are of different problems: the circuit, operators, beta, parameter "
                "values, route and region_size must all be the same."
            )
        if set(self.streams) & set(other.streams):
            raise ValueError(
                "These results share their random numbers, so merging them would understate the "
                "error. Run each on an estimator with its own seed."
            )
        parts = (self, other)
        sizes = np.array([np.maximum(each.shots, each.samples) + 1e-9 for each in parts])
        weights = sizes[..., None, None] * np.isfinite([each.values for each in parts])
        known = weights.any(axis=0)
        weights /= np.where(known, weights.sum(axis=0), 1)

        def weighted(name: str) -> np.ndarray:
            return weights * np.where(weights > 0, [getattr(each, name) for each in parts], 0)

        return replace(
            self,
            streams=(*self.streams, *other.streams),
            values=np.where(known, weighted("values").sum(axis=0), np.nan),
            stds=np.where(known, np.hypot(*weighted("stds")), np.inf),
            truncation_errors=np.where(known, weighted("truncation_errors").sum(axis=0), np.inf),
            shots=self.shots + other.shots,
            samples=self.samples + other.samples,
        )

    def to_dict(self) -> dict[str, Any]:
        """Strings, numbers and arrays only, so that any serializer of results can carry it."""
        return {**to_fields(self), "streams": list(self.streams), "kind": _KIND, "version": VERSION}


def load_summary(content: dict[str, Any]) -> Summary | RegionSummary:
    """Either summary of this route."""
    if content.get("kind") != _KIND:
        return Summary.from_dict(content)
    if content["version"] > VERSION:
        raise ValueError(
            f"These statistics have version {content['version']}, and this release reads up to "
            f"{VERSION}. Upgrade qiskit-qpd-ite."
        )
    known = {name: each for name, each in content.items() if name not in ("kind", "version")}
    summary: RegionSummary = from_fields(RegionSummary, {**known, "streams": (*known["streams"],)})
    return summary
