"""The inverse of the final readout on the user's qubits, and how well it is known."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ...noise.readout import InverseReadout
from ...problem import Problem
from ...storage import stored_as

#: The strings that matter in a fold are about this many qubits heavier than the observable.
_FOLD_WEIGHT = 2
#: The records are read again for each change of the model, so more than this many are merged.
#: The error that they give is then good to about a fifth.
_MOST_CHANGES = 16


@stored_as("values changes")
@dataclass(frozen=True, eq=False)
class ReadoutCorrection:
    """What each bit counts for under a noise model.

    Attributes:
        values: For each (qubit, axis, bit), the number that replaces +1 or -1. NaN on a qubit of
            which the model says nothing.
        changes: Changes of ``values``, whose effects add in squares to that of the model's error.
    """

    values: np.ndarray
    changes: np.ndarray

    def costs(self, problem: Problem) -> tuple[float, float]:
        """By what factor the inverse raises a variance: usually, and at most."""
        squares = self.values[list(problem.touched_qubits()) or [0]] ** 2
        paulis = [each.paulis for each in problem.observables]
        weight = max((each.x | each.z).sum(axis=1).max(initial=0) for each in paulis)
        usual = squares.mean() ** min(weight + _FOLD_WEIGHT, len(squares))
        return float(usual), float(np.exp(min(np.log(squares.max(axis=(1, 2))).sum(), 100)))

    def completed(self, other: ReadoutCorrection) -> ReadoutCorrection:
        """With the other's values on the qubits that only it covers."""
        lacking = np.isnan(self.values) & ~np.isnan(other.values)
        if not lacking.any():
            return self
        changes = np.concatenate([self.changes, other.changes * lacking])
        return ReadoutCorrection(np.where(lacking, other.values, self.values), changes)

    @classmethod
    def of(cls, inverse: InverseReadout, qubits: Sequence[int], width: int) -> ReadoutCorrection:
        """From the inverse on some of the user's ``width`` qubits."""
        own = inverse.variants - inverse.values
        own = own[own.any(axis=(1, 2, 3))]
        if len(own) > _MOST_CHANGES:
            # With random signs, the cross terms of any squared effect have the mean zero.
            signs = np.random.default_rng(0).choice([-1, 1], (_MOST_CHANGES, len(own)))
            own = np.tensordot(signs, own, 1) / np.sqrt(_MOST_CHANGES)
        values, changes = np.full((width, 3, 2), np.nan), np.zeros((len(own), width, 3, 2))
        values[qubits], changes[:, qubits] = inverse.values, own
        return cls(values, changes)
