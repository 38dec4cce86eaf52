"""The summary of thermal pure quantum states: each state's own result, pooled."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from ..storage import from_fields, stored_as, to_fields
from .base_summary import BaseSummary
from .estimates import Estimates, systematic_names
from .layout import ResultLayout
from .states import StateEstimates, pool_states, pool_systematic
from .summary import VERSION, check_version

KIND = "states"
_COUNTS = ("shots", "samples", "num_circuits", "reused_shots")
#: What else a route may have measured of each state.
_MEANS = ("overhead", "acceptance_rate")


@stored_as("offsets spreads states")
@dataclass(frozen=True, eq=False)
class PooledStates(BaseSummary):
    """Arrays have the result's shape. Merging two pools the states of both.

    Attributes:
        offsets: The identity coefficient of each entry's observable.
        spreads: From ``states.known_spreads``, along a first axis.
        states: From :func:`state_record`.
    """

    offsets: np.ndarray
    spreads: np.ndarray
    states: list[dict[str, Any]]

    @cached_property
    def layout(self) -> ResultLayout:
        """Each entry is a binding of its own."""
        entries = np.zeros((3, *self.spreads.shape[1:]), dtype=int)
        entries[0] = np.arange(entries[0].size).reshape(entries[0].shape)
        constant = np.reshape(self.spreads[0] == 0, (-1, 1))
        return ResultLayout(entries, np.reshape(self.offsets, (-1, 1)), constant, 1)

    @cached_property
    def estimates(self) -> Estimates:
        states = [StateEstimates(*each["estimates"]) for each in self.states]
        found = pool_states(states, (self.spreads[0], self.spreads[1]))
        data = [each["data"] for each in self.states]
        # A state that was not left to "auto" states no truncation errors, and has none.
        names = list(dict.fromkeys(name for each in data for name in systematic_names(each)))
        fields = [prefix + name for name in names for prefix in ("", "log_norm_")]
        data = [dict.fromkeys(fields, np.zeros(self.spreads.shape[1:])) | each for each in data]
        for name in names:
            found |= pool_systematic(data, found["evs"] + self.offsets, name)

        def columns(of_values: str, of_norms: str) -> np.ndarray:
            both = np.stack([found[of_values], found[of_norms]], axis=self.spreads.ndim - 1)
            return both.reshape(-1, 1, *both.shape[self.spreads.ndim - 1 :])

        return Estimates(
            values=columns("evs", "log_norms"),
            stds=columns("stds", "log_norm_stds"),
            systematic={name: columns(name, f"log_norm_{name}") for name in names},
            deviations=columns("deviations", "log_norm_deviations"),
        )

    def data(self) -> dict[str, np.ndarray]:
        own = {
            f"state_{name}": np.stack([each["data"][name] for each in self.states], axis=-1)
            for name in ("evs", "stds")
        }
        return super().data() | own

    def _measured(self, name: str) -> list[Any]:
        return [each["measured"][name] for each in self.states if name in each["measured"]]

    def counts(self) -> dict[str, int]:
        return {name: sum(found) for name in _COUNTS if (found := self._measured(name))}

    def measured(self, precision: float, *, fixed_budget: bool) -> dict[str, Any]:
        """The precision is each state's own."""
        means = {name: np.mean(found, axis=0) for name in _MEANS if (found := self._measured(name))}
        return {**self.counts(), **means, "converged": all(self._measured("converged"))}

    def pools_with(self, other: BaseSummary) -> bool:
        return isinstance(other, PooledStates)

    def pooled(self, other: PooledStates) -> PooledStates:
        return replace(self, states=self.states + other.states)

    def to_dict(self) -> dict[str, Any]:
        return {**to_fields(self), "streams": list(self.streams), "version": VERSION, "kind": KIND}

    @classmethod
    def from_dict(cls, content: dict[str, Any]) -> PooledStates:
        check_version(content)
        summary: PooledStates = from_fields(cls, {**content, "streams": tuple(content["streams"])})
        return summary


def state_record(
    summary: BaseSummary, data: dict[str, np.ndarray], metadata: dict[str, Any]
) -> dict[str, Any]:
    """What is kept of one state's result."""
    kept = (*_COUNTS, *_MEANS, "converged")
    measured = {name: metadata[name] for name in kept if name in metadata}
    return {"estimates": np.array(summary.unnormalized()), "data": data, "measured": measured}
