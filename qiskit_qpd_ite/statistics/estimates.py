"""Values and their errors, whatever route found them."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from .layout import ResultLayout


class Unnormalized(NamedTuple):
    """Numerators for each (binding, β, observable); the rest for each (binding, β).

    They have values where the norm is too vague to divide by, so that states can be pooled.
    """

    numerators: np.ndarray
    norms: np.ndarray
    norm_stds: np.ndarray
    log_units: np.ndarray

    @classmethod
    def unknown(cls, shape: tuple[int, ...], log_units: np.ndarray) -> Unnormalized:
        """The arrays are new, and may be filled in."""
        norms = np.zeros(shape[:2])
        return cls(np.zeros(shape), norms, norms + np.inf, norms + log_units)


@dataclass(frozen=True, eq=False)
class Estimates:
    """Arrays by (binding, β, column). The last column is the logarithm of the norm.

    Attributes:
        values, stds: Without the observables' identity terms. NaN and infinite where the shots do
            not tell yet. A negative norm has no logarithm, but has the error of its size's.
        systematic: Errors that are no part of ``stds``, by their field in the result's ``data``,
            such as ``truncation_errors``.
        warnings: What the user is told if these estimates are the last.
        least_shots: Where a std is infinite, a lower bound on the shots that the binding needs
            in all, for each (binding, β). None if there is no telling.
        floors, seen: The part of ``stds`` that no shots reduce, and the error without any
            allowance for rare events, which fades faster than shot noise. None stands for zero,
            and for all of it.
        raw: None where the values say all that is known.
    """

    values: np.ndarray
    stds: np.ndarray
    systematic: Mapping[str, np.ndarray] = field(default_factory=dict)
    warnings: tuple[Any, ...] = ()
    least_shots: np.ndarray | None = None
    floors: np.ndarray | None = None
    seen: np.ndarray | None = None
    raw: Unnormalized | None = None

    @classmethod
    def unknown(cls, bindings: int, betas: int, observables: int) -> Estimates:
        """Nothing is known yet. The arrays are new, and may be filled in."""
        shape = bindings, betas, observables + 1
        return cls(np.full(shape, np.nan), np.full(shape, np.inf))

    def missing(self, wanted: np.ndarray, precision: float, *, fixed_budget: bool) -> np.ndarray:
        """Which of the wanted values miss their aim. A fixed budget aims at a value only."""
        aim = np.finfo(float).max if fixed_budget else precision
        return np.asarray(wanted & ~(self.stds <= aim))

    def data(self, layout: ResultLayout) -> dict[str, np.ndarray]:
        """The fields of the result's ``data``."""
        binding, _, column = layout.entries
        log_norms = layout.of_norms(self.values)
        data = {
            "evs": np.asarray(layout.of_observables(self.values) + layout.offsets[binding, column]),
            "stds": layout.of_observables(self.stds),
            "log_norms": log_norms,
            "log_norm_stds": np.where(np.isnan(log_norms), np.inf, layout.of_norms(self.stds)),
        }
        for name, errors in self.systematic.items():
            data[name] = layout.of_observables(errors)
            data[f"log_norm_{name}"] = layout.of_norms(errors)
        return data

    def unnormalized(self) -> Unnormalized:
        """The numerators and norms behind the values."""
        logs, stds = self.values[..., -1], self.stds[..., -1]
        return self.raw or Unnormalized(self.values[..., :-1], np.ones(logs.shape), stds, logs)
