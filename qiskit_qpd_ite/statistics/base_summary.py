"""What every summary is: all that a PUB's finished rounds have shown, and that merges."""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..exceptions import warn
from ..storage import stored_as
from .estimates import Estimates
from .layout import ResultLayout


@stored_as("problem streams")
@dataclass(frozen=True, eq=False)
class BaseSummary(ABC):
    """Each kind keeps sums of its own, and gives estimates. Summaries merge with ``+``.

    Attributes:
        problem: The problem's fingerprint.
        streams: Names of the random streams behind the samples; equal names mean shared samples.
    """

    problem: str
    streams: tuple[str, ...]

    @property
    @abstractmethod
    def estimates(self) -> Estimates:
        """The values and their errors."""

    @property
    @abstractmethod
    def layout(self) -> ResultLayout:
        """Where the result's entries are among them."""

    @abstractmethod
    def counts(self) -> dict[str, int]:
        """What ran: at least ``shots``, ``samples`` and ``num_circuits``."""

    @abstractmethod
    def pools_with(self, other: BaseSummary) -> bool:
        """Whether the other's sums are of a kind that :meth:`pooled` takes."""

    @abstractmethod
    def pooled(self, other: Any) -> BaseSummary:
        """With the sums of an independent summary of the same problem."""

    @abstractmethod
    def to_dict(self) -> dict[str, Any]:
        """Strings, numbers and arrays only, so that any serializer of results can carry it."""

    def sample_names(self) -> set[str]:
        """Two summaries that have one of these in common are not independent."""
        return set(self.streams)

    def missing(self, precision: float, *, fixed_budget: bool) -> np.ndarray:
        """Which (binding, β, column) still miss their aim."""
        return self.estimates.missing(self.layout.wanted, precision, fixed_budget=fixed_budget)

    def data(self) -> dict[str, np.ndarray]:
        """The fields of the result's ``data``."""
        return self.estimates.data(self.layout)

    def measured(self, precision: float, *, fixed_budget: bool) -> dict[str, Any]:
        """The fields of the result's ``metadata`` that tell what ran."""
        missing = self.missing(precision, fixed_budget=fixed_budget)
        if not fixed_budget:
            missing = missing | (self.layout.wanted & self.estimates.far_off(precision))
        return {**self.counts(), "converged": not missing.any() and self.estimates.doubts is None}

    def unnormalized(self) -> tuple[np.ndarray, ...]:
        """The fields of ``states.StateEstimates``, for pooling with other states."""
        raw, (binding, beta, column) = self.estimates.unnormalized(), self.layout.entries
        norms, stds = raw.norms[binding, beta], self.estimates.stds[binding, beta, column]
        return (
            raw.numerators[binding, beta, column],
            norms,
            np.where(np.isfinite(stds), stds, 0) * np.abs(norms),
            raw.norm_stds[binding, beta],
            raw.log_units[binding, beta],
        )

    def __add__(self, other: BaseSummary) -> Any:
        if not (self.pools_with(other) and same_problem(self.problem, other.problem)):
            raise ValueError(
                "These results are of different problems: the circuit, operators, beta, parameter "
                "values, route, region_size, noise model and the other options that shape the "
                "circuits must all be the same."
            )
        if self.sample_names() & other.sample_names():
            raise ValueError(
                "These results share their random numbers or their shots, so merging them would "
                "understate the error. Run each with a seed and a checkpoint of its own."
            )
        # The newer fingerprint is the longer one, and tells more problems apart.
        problem = max(self.problem, other.problem, key=len)
        return replace(self.pooled(other), problem=problem, streams=(*self.streams, *other.streams))


def join_digests(outline: str, details: str) -> str:
    """A fingerprint. Version 0.1.0 stored the first digest alone, with no separator."""
    return f"{outline}.{details}" if details else outline


def same_problem(first: str, second: str) -> bool:
    """Whether two fingerprints agree. It warns where one is too old to tell."""
    older, newer = sorted((first, second), key=len)
    if "." in older or older == newer:
        return older == newer
    outline, _, details = newer.partition(".")
    if older == outline and details:
        warn(
            "These stored shots are from version 0.1.0, whose fingerprint cannot tell this circuit "
            "from others: it missed the matrices of some gates, and took others by their names. "
            "They are used as they are. Unless you are sure of them, start afresh."
        )
    return older == outline
