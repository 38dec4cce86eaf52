"""Values and their errors, whatever route found them."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np


class Unnormalized(NamedTuple):
    """Numerators for each (binding, β, column); the rest for each (binding, β).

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
    """Values for each (binding, β, column), and logarithms of norms for each (binding, β).

    Attributes:
        values, stds: Without the observables' identity terms. NaN and infinite where the records
            do not tell yet.
        log_norms, log_norm_stds: Likewise.
        extra: Further fields of the result's ``data``, each in one of the two shapes.
        warnings: What the user is told if these estimates are the last.
        least_shots: Where a std is infinite, a lower bound on the shots that the binding needs
            in all, for each (binding, β). None if there is no telling.
        floors, seen: For each (binding, β, column), with the log of the norm as a last column: the
            part of the error that no shots reduce, and the error without any allowance for rare
            events, which fades faster than shot noise. None stands for zero, and for all of it.
        raw: None where the values and the norms say all that is known.
    """

    values: np.ndarray
    stds: np.ndarray
    log_norms: np.ndarray
    log_norm_stds: np.ndarray
    extra: Mapping[str, np.ndarray] = field(default_factory=dict)
    warnings: tuple[str, ...] = ()
    least_shots: np.ndarray | None = None
    floors: np.ndarray | None = None
    seen: np.ndarray | None = None
    raw: Unnormalized | None = None

    def unnormalized(self) -> Unnormalized:
        ones = np.ones(self.log_norms.shape)
        return self.raw or Unnormalized(self.values, ones, self.log_norm_stds, self.log_norms)

    @classmethod
    def unknown(cls, bindings: int, betas: int, columns: int) -> Estimates:
        """Nothing is known yet. The arrays are new, and may be filled in."""
        shape = bindings, betas
        return cls(
            values=np.full((*shape, columns), np.nan),
            stds=np.full((*shape, columns), np.inf),
            log_norms=np.full(shape, np.nan),
            log_norm_stds=np.full(shape, np.inf),
        )
