"""A problem's folded numerators and norms, exact or in independent rounded replicas."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ...folding.pauli_sum import PauliSum, side_by_side
from ...models.blank import blank_summary
from ...models.whole import WholeFold
from .shot_shares import Groups

#: Of a fold in double precision, over the sum of its |coefficients|.
ROUND_OFF = 2e-15
#: The square of anything smaller is lost.
_UNDERFLOW = 1e-140


@dataclass(frozen=True, eq=False)
class Replica:
    """The operators of one list of observables, for each (β, column), flattened.

    Attributes:
        parts: For each column, its terms that are not the identity, with one operator for each β.
        sure: For each column, how many of those terms are the same in every replica.
        constants: The identity's coefficients, which need no measurement.
        granularity, round_off: The step of rounding, and the floating-point error.
        weights: How much an error in each operator matters to the ratios.
    """

    parts: list[PauliSum]
    sure: list[int]
    constants: np.ndarray
    granularity: np.ndarray
    round_off: np.ndarray
    weights: np.ndarray

    @cached_property
    def operators(self) -> PauliSum:
        """All operators over one list of strings, ordered like ``constants``."""
        joined = side_by_side(self.parts)
        betas = self.parts[0].coefficients.shape[1]
        order = np.arange(len(self.constants)).reshape(-1, betas).T.ravel()
        return PauliSum(joined.strings, joined.coefficients[:, order])

    @cached_property
    def groups(self) -> Groups:
        sizes = np.abs(self.operators.coefficients * self.weights).max(axis=1)
        return Groups.of(self.operators.strings, sizes)


class Replicas:
    """Makes replicas.

    Attributes:
        blank: The summary before any replica. Its ``log_scale`` is the unit of all operators.
        wanted: The (binding, β, column) whose operators are needed.
    """

    def __init__(self, folds: WholeFold, problem_id: str, log_scale: np.ndarray) -> None:
        problem = folds.problem
        self.problem, self.folds = problem, folds
        self.families = problem.families()
        self.blank = blank_summary(problem, problem_id, 1, log_scale)
        self.wanted = problem.wanted.copy()
        self.wanted[..., -1] = self.wanted.any(axis=2)
        self._unrounded: dict[tuple[int, ...], Replica] = {}

    def all_constant(self) -> bool:
        """Whether nothing is random and nothing needs measuring."""
        if self.folds.slow or self.folds.rounded:
            return False
        return not any(len(part) for each in self.families for part in self.get(each, 0, 0).parts)

    def get(
        self, family: tuple[int, ...], size: int, number: int, sure_share: float = 0.0
    ) -> Replica:
        """The replica of that number. Rounded operators keep ``size`` terms."""
        if family in self._unrounded:
            return self._unrounded[family]
        needed = np.asarray(self.wanted[self.families[family]].any(axis=0))
        folds = self.folds.replica(family, size, number, sure_share)
        norm = folds[-1]
        assert norm is not None
        parts, sure, constants, granularity, lengths = [], [], [], [], []
        for folded, mask in zip(folds, needed.T, strict=True):
            # A constant observable has no operator: the norm's, times zero, keeps the shapes.
            source = folded or norm
            unit = np.exp(np.minimum(source.log_scale - self.blank.log_scale, 200))
            unit = np.where(mask & (folded is not None), unit, 0.0)
            terms = source.terms.times(unit)
            terms.coefficients[np.abs(terms.coefficients) < _UNDERFLOW] = 0.0
            identity = terms.is_identity()
            measured = ~identity & terms.coefficients.any(axis=1) & (not self.problem.mixed_qubits)
            parts.append(terms.take(measured))
            sure.append(int(measured[: source.sure if source.granularity else None].sum()))
            constants.append(terms.coefficients[identity].sum(axis=0))
            granularity.append(source.granularity * unit)
            lengths.append(np.abs(terms.coefficients).sum(axis=0))
        sizes = [np.linalg.norm(self.folds.operators[index].coeffs) for index in family]
        scales = np.append(sizes, 1.0)
        weights = np.outer(
            1 / np.maximum(lengths[-1], 1e-300), [*[1] * len(family), max(sizes) or 1]
        )
        round_off = ROUND_OFF * (np.transpose(lengths) + np.outer(lengths[-1], scales))
        replica = Replica(
            parts,
            sure,
            np.ravel(constants, order="F"),
            np.ravel(granularity, order="F"),
            round_off.ravel(),
            weights.ravel(),
        )
        if not self.folds.rounded:
            self._unrounded[family] = replica
        return replica
