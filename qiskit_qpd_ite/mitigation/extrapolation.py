"""Values at zero noise, from those at several noise factors.

Each factor is one more set of bindings of the problem, with shots and a calibration of its own. The
whole value is found at each, and the values are extrapolated with fixed weights. The evolution
amplifies what noise has spared, so they bend less with the factor than the state's own means do.
Where it amplifies what the noise has added, they bend far more, and the norm shows that.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from qiskit import QuantumCircuit

from ..findings import Finding
from ..problem import Problem
from ..statistics.estimates import Estimates, Unnormalized, weighted_sum
from ..storage import stored_as
from .gates import mean_folds
from .growth import NormGrowth

#: By default a line goes through the first two, for 4 times the shots of one factor, where a
#: parabola through (1, 3, 5) takes 12 times. The third only checks how the values bend.
_DEFAULT_FACTORS = (1.0, 3.0, 7.0)
#: A factor that only checks gets this many shots for each one of the others.
CHECK_SHARE = 1 / 8
#: A decay bends most near zero noise, so a line is off by more than its gap to the parabola: by up
#: to twice that where the noise is weak. The factor for stronger noise is kept below the second.
_LEAST_BEND, _MOST_BEND = 2.0, 10.0
#: The stated error has shot noise of its own, so only one of this many precisions is warned of.
_WARNED_PRECISIONS = 4
#: Folds do not amplify all noise alike. The stated error allows this share of the correction.
_UNAMPLIFIED = 0.05


@stored_as("factors fitted degree")
@dataclass(frozen=True, eq=False)
class Extrapolation:
    """A polynomial that is fitted through the values at the first ``fitted`` noise factors."""

    factors: np.ndarray
    fitted: int
    degree: int

    @classmethod
    def of(cls, factors: Sequence[float] | None, circuit: QuantumCircuit) -> Extrapolation:
        """Given three factors or more, a parabola. With no gate to fold, all factors are alike."""
        reached = np.array([float(1 + 2 * mean_folds(f)) for f in factors or _DEFAULT_FACTORS])
        if len(set(reached)) < len(reached):
            raise ValueError(
                f"noise_factors={factors} are too close together: folds give {reached.tolist()}."
            )
        has_gates = any(
            len(item.qubits) > 1 or item.name == "delay"
            for item in circuit.data
            if item.name != "barrier"
        )
        fitted = 2 if factors is None and has_gates else len(reached)
        return cls(reached, fitted, min(fitted - 1, 2) if has_gates else 0)

    @property
    def weights(self) -> np.ndarray:
        """What the value at each fitted factor counts for at zero noise."""
        return _weights(self.factors[: self.fitted], self.degree)

    @property
    def costs(self) -> np.ndarray:
        """Each factor's shots over those of a run with no folds, if all values scatter alike."""
        costs = np.abs(self.weights) * np.abs(self.weights).sum()
        return np.append(costs, [CHECK_SHARE * costs.sum()] * (len(self.factors) - self.fitted))

    def amplified(self, problem: Problem) -> Problem:
        """With all its bindings at each factor in turn, and a last axis of the result over those.

        A binding's factor is the last of its values.
        """
        count, bindings = len(self.factors), len(problem.values)
        entries = np.repeat(problem.entries[..., None], count, axis=-1)
        entries[0] += bindings * np.arange(count)
        values = np.c_[np.tile(problem.values, (count, 1)), np.repeat(self.factors, bindings)]
        columns = np.tile(problem.columns, (count, 1))
        # All factors take the first one's edge fields, so that they share its folded regions.
        anchors = np.tile(
            np.arange(bindings) if problem.anchors is None else problem.anchors, count
        )
        problem = replace(problem, values=values, columns=columns, entries=entries, anchors=anchors)
        return replace(problem, checking=bindings * (count - self.fitted))

    def growth(self, found: Estimates, parts: float) -> NormGrowth:
        """How the norms of the :meth:`amplified` problem change with the noise."""
        by_factor = self._by_factor(found.values), self._by_factor(found.stds)
        return NormGrowth(self.factors, *by_factor, parts)

    def extrapolated(self, found: Estimates, problem: Problem, parts: float) -> Estimates:
        """The problem's estimates, from those of the :meth:`amplified` one."""
        values, stds = self._by_factor(found.values), self._by_factor(found.stds)
        rows = (
            [None] * len(values) if found.deviations is None else self._by_factor(found.deviations)
        )
        terms = [Estimates(v, s, deviations=d) for v, s, d in zip(values, stds, rows, strict=True)]
        # A systematic error changes smoothly with the noise, so the weights do not multiply it.
        systematic = {
            name: self._by_factor(errors)[: self.fitted].max(axis=0)
            for name, errors in found.systematic.items()
        }
        whole, bend = weighted_sum(terms[: self.fitted], self.weights), self._errors(values, stds)
        errors = bend
        if self.degree:
            errors = np.fmax(bend, self.growth(found, parts).errors(whole.values))
        large = errors > _WARNED_PRECISIONS * np.maximum(whole.stds, problem.precision)
        warnings = found.warnings
        if (told := large & problem.wanted & np.isfinite(whole.values)).any():
            if (errors > 2 * bend)[told].any():
                warnings += (Finding("amplified_noise", error=errors[told].max()),)
            else:
                line = self.degree == 1
                warnings += (Finding("extrapolation", error=errors[told].max(), line=line),)
        return replace(
            whole,
            systematic={**systematic, "extrapolation_errors": errors},
            warnings=warnings,
            raw=found.raw and self._unnormalized(found.raw),
        )

    def aims(self, found: Estimates, shots: np.ndarray, precision: float) -> np.ndarray:
        """The std of each amplified value at which the fewest shots meet the precision.

        It is infinite at a factor that only checks.

        Args:
            found, shots: The amplified problem's estimates so far, and each binding's shots.
        """
        weights = np.abs(self.weights)[:, None, None, None]
        spreads = self._by_factor(found.stds * np.sqrt(np.maximum(shots, 1))[:, None, None])
        aims, spreads = np.full(spreads.shape, np.inf), spreads[: self.fitted]
        spreads = np.where((np.isfinite(spreads) & (spreads > 0)).all(axis=0), spreads, 1)
        shares = spreads / np.maximum(weights, 1e-9) / (weights * spreads).sum(axis=0)
        aims[: self.fitted] = precision * np.sqrt(shares)
        return aims.reshape(found.stds.shape)

    def _by_factor(self, array: np.ndarray) -> np.ndarray:
        return array.reshape(len(self.factors), -1, *array.shape[1:])

    def _at_zero(self, by_factor: np.ndarray, degree: int) -> np.ndarray:
        """By the polynomial through the lowest factors."""
        lowest = np.argsort(self.factors)[: degree + 1]
        return np.tensordot(_weights(self.factors[lowest], degree), by_factor[lowest], 1)

    def _errors(self, values: np.ndarray, stds: np.ndarray) -> np.ndarray:
        """From the step to the next degree; or, where no factor shows that, from the last step."""
        value = np.tensordot(self.weights, values[: self.fitted], 1)
        if not self.degree:
            return np.where(np.isnan(value), np.inf, 0.0)
        step, correction = (abs(value - self._at_zero(values, d)) for d in (self.degree - 1, 0))
        if self.fitted < len(values):
            following = self._past_the_line(values, stds)
            step = np.where(np.isnan(following), step, following)
        return np.where(np.isnan(value), np.inf, step + _UNAMPLIFIED * correction)

    def _past_the_line(self, values: np.ndarray, stds: np.ndarray) -> np.ndarray:
        """How far the default line may be off, if the values decay like an exponential.

        The step to the parabola is then a share r of the line's correction, which nears 1/2 as the
        decay quickens, and the line is off by less than step / (1 - 2r). Shot noise must not raise
        r, so two standard errors are taken off.
        """
        weights = _weights(self.factors, 2) - np.append(self.weights, 0)
        step = np.tensordot(weights, values, 1)
        correction = self._at_zero(values, 1) - values[0]
        sure = step * np.sign(correction) - 2 * np.sqrt(np.tensordot(weights**2, stds**2, 1))
        share = np.maximum(sure, 0) / np.maximum(abs(correction), 1e-100)
        return np.asarray(abs(step) / np.clip(1 - 2 * share, 1 / _MOST_BEND, 1 / _LEAST_BEND))

    def _unnormalized(self, raw: Unnormalized) -> Unnormalized:
        """States are pooled by their numerators and norms, so there those are extrapolated."""
        numerators, norms, stds, units = (self._by_factor(each)[: self.fitted] for each in raw)
        return Unnormalized(
            np.tensordot(self.weights, numerators, 1),
            np.tensordot(self.weights, norms, 1),
            np.sqrt(np.tensordot(self.weights**2, stds**2, 1)),
            units[0],
        )


def _weights(factors: np.ndarray, degree: int) -> np.ndarray:
    return np.asarray(np.linalg.pinv(np.vander(factors, degree + 1))[-1])
