"""Values and their errors, whatever route found them."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from .deviations import sketch
from .layout import ResultLayout


def systematic_names(data: Iterable[str]) -> list[str]:
    """Of the fields of a result's ``data``, the errors of ``evs`` that are no part of ``stds``."""
    names = list(data)
    return [name for name in names if name != "stds" and f"log_norm_{name}" in names]


#: A truncation error of this many precisions leaves a run unconverged, whatever its shots. A std
#: of the second share of it adds half a percent to the whole error.
_FAR_OFF, _NEGLIGIBLE = 30, 0.1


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
            such as ``truncation_errors``. They have no signs, so they combine as bounds.
        warnings: What the user is told if these estimates are the last.
        least_shots: Where a std is infinite, a lower bound on the shots that the binding needs
            in all, for each (binding, β). None if there is no telling.
        floors, seen: The part of ``stds`` that no shots reduce, and the error without any
            allowance for rare events, which fades faster than shot noise. None stands for zero,
            and for all of it.
        raw: None where the values say all that is known.
        deviations: With a further axis, from ``deviations.sketch``. D @ D.T is the covariance that
            the samples show; ``stds`` also allow for what they may have missed. A value that is
            not known may have any row. None where the sums hold no covariances.
        doubts: For each (binding, β) whose values hold only for the outcomes seen, the shots in all
            that would rule out others, and 0 elsewhere. None if there is no such doubt.
    """

    values: np.ndarray
    stds: np.ndarray
    systematic: Mapping[str, np.ndarray] = field(default_factory=dict)
    warnings: tuple[Any, ...] = ()
    least_shots: np.ndarray | None = None
    floors: np.ndarray | None = None
    seen: np.ndarray | None = None
    raw: Unnormalized | None = None
    deviations: np.ndarray | None = None
    doubts: np.ndarray | None = None

    @classmethod
    def unknown(cls, bindings: int, betas: int, observables: int) -> Estimates:
        """Nothing is known yet. The arrays are new, and may be filled in."""
        shape = bindings, betas, observables + 1
        return cls(np.full(shape, np.nan), np.full(shape, np.inf))

    def truncated(self, precision: float | np.ndarray) -> np.ndarray:
        """Which values have a truncation error past a precision."""
        errors = self.systematic.get("truncation_errors", np.zeros(self.stds.shape))
        return np.asarray(np.isfinite(self.stds) & (errors > precision))

    def far_off(self, precision: float | np.ndarray) -> np.ndarray:
        """Which have one so far past it that no shots should be spent on meeting it."""
        return self.truncated(np.where(precision, _FAR_OFF * precision, np.inf))

    def aims(self, precision: float | np.ndarray) -> np.ndarray:
        """The std that each value needs: the precision, or what is lost in its truncation error."""
        errors = self.systematic.get("truncation_errors", 0)
        return np.where(self.far_off(precision), np.minimum(_NEGLIGIBLE * errors, 1e100), precision)

    def missing(self, wanted: np.ndarray, precision: float, *, fixed_budget: bool) -> np.ndarray:
        """Which of the wanted values miss their aim. A fixed budget aims at a value only."""
        aim = np.finfo(float).max if fixed_budget else self.aims(precision)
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

    def covariance(self, layout: ResultLayout) -> dict[str, np.ndarray] | None:
        """The deviations that a result's entries use, and each one's row for evs and log_norms."""
        if self.deviations is None:
            return None
        binding, beta, column = layout.entries
        numbers = np.arange(self.values.size).reshape(self.values.shape)
        both = np.array([numbers[binding, beta, column], numbers[binding, beta, -1]])
        used, places = np.unique(both, return_inverse=True)
        rows = self.deviations.reshape(self.values.size, -1)[used]
        rows[~np.isfinite(self.stds.ravel()[used])] = 0
        return {"deviations": rows.astype(np.float32), "places": places.reshape(both.shape)}

    def unnormalized(self) -> Unnormalized:
        """The numerators and norms behind the values."""
        logs, stds = self.values[..., -1], self.stds[..., -1]
        return self.raw or Unnormalized(self.values[..., :-1], np.ones(logs.shape), stds, logs)


def weighted_sum(terms: Sequence[Estimates], weights: Sequence[float] | np.ndarray) -> Estimates:
    """The sum of independent estimates, with its stds, deviations and systematic errors.

    Args:
        weights: For each term, a number or an array like its values. Where it is zero, the term
            need not be known.
    """

    def weighted(arrays: Sequence[np.ndarray]) -> np.ndarray:
        shape = np.shape(weights)
        factors = np.reshape(weights, shape + (1,) * (arrays[0].ndim + 1 - len(shape)))
        return np.asarray(factors * np.where(factors == 0, 0, arrays))

    rows = [each.deviations for each in terms if each.deviations is not None]
    return Estimates(
        values=weighted([each.values for each in terms]).sum(axis=0),
        stds=np.hypot.reduce(np.abs(weighted([each.stds for each in terms]))),
        systematic={
            name: np.abs(weighted([each.systematic[name] for each in terms])).sum(axis=0)
            for name in terms[0].systematic
        },
        warnings=tuple(warning for each in terms for warning in each.warnings),
        deviations=sketch(np.concatenate(weighted(rows), -1)) if len(rows) == len(terms) else None,
    )
