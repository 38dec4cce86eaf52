"""Pooling the same estimate over random stabilizer states."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .deviations import sketch
from .ratio import RESOLUTION, divide, student_factor

#: A stabilizer state gives most Paulis 0, so that a few may agree by chance. The error allows for
#: one state more, this many of the known standard deviations away.
_UNSEEN_DEVIATIONS = 2.0
#: The share of the norm that one state counts for when it is left out, at most.
_MOST_LEVERAGE = 0.9


class StateEstimates(NamedTuple):
    """One state's estimates, also where its norm is not resolved. All have the result's shape.

    Attributes:
        numerators: Without the observables' identity terms.
        noises: The shot error of numerator - ratio × norm.
        log_scale: ln of the unit that the others are in.
    """

    numerators: np.ndarray
    norms: np.ndarray
    noises: np.ndarray
    norm_stds: np.ndarray
    log_scale: np.ndarray


def known_spreads(
    width: int, observable_lengths: np.ndarray, exponent_lengths: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """How far values and ln norms spread over random stabilizer states at high temperature.

    Over those, any traceless A has the variance |A|² / (2^width + 1).

    Args:
        observable_lengths: |O|, the root of the sum of its squared Pauli coefficients.
        exponent_lengths: |βH| likewise.
    """
    share = 0.5**width / (1 + 0.5**width)
    # The weight exp(-βH) of a Gaussian spectrum. A pure Gibbs state gives the most that any can.
    of_norms = np.minimum(np.expm1(np.minimum(exponent_lengths**2, 700)) * share, 1 - 2 * share)
    return observable_lengths * np.sqrt(share), np.sqrt(of_norms)


def pool_states(
    states: Sequence[StateEstimates], spreads: tuple[np.ndarray, np.ndarray]
) -> dict[str, np.ndarray]:
    """The ratio of mean numerator to mean norm; a mean of ratios would be biased.

    A state whose own norm is unresolved still counts, or large norms would be favoured. The
    spread between states holds their shot noise too, so that only sets a floor. Beside the
    fields of a result, it gives the ``deviations`` of the values and of the norms' logarithms.

    Args:
        spreads: From :func:`known_spreads`.
    """
    *parts, log_scales = np.moveaxis(np.array(states), 1, 0)
    log_scale, count = log_scales.max(axis=0), len(states)
    numerators, norms, noises, norm_stds = parts * np.exp(log_scales - log_scale)
    norm = norms.mean(axis=0)
    resolved = norm > RESOLUTION * np.linalg.norm(norm_stds, axis=0) / count
    ratio = divide(numerators.mean(axis=0), norm)
    # The jackknife: a heavy state pulls the estimate to itself, which hides its own residual.
    leverage = np.clip(divide(norms, count * norm), 0, _MOST_LEVERAGE)

    def parts_of(residuals: np.ndarray) -> np.ndarray:
        left_out = residuals * (1 - 1 / count) / (1 - leverage)
        scale = student_factor(count - 1) / np.sqrt(count * (count - 1))
        return np.moveaxis(scale * divide(left_out - left_out.mean(axis=0), norm), 0, -1)

    def error(parts: np.ndarray, shot_noise: np.ndarray, known: np.ndarray) -> np.ndarray:
        floor = divide(np.linalg.norm(shot_noise, axis=0), norm) / count
        seen = np.maximum(np.linalg.norm(parts, axis=-1), floor)
        return np.where(resolved, np.maximum(seen, _UNSEEN_DEVIATIONS * known / count), np.inf)

    of_values, of_norms = parts_of(numerators - ratio * norms), parts_of(norms - norm)
    return {
        "evs": np.where(resolved, ratio, np.nan),
        "stds": error(of_values, noises, spreads[0]),
        "log_norms": np.asarray(np.log(np.where(resolved, norm, np.nan)) + log_scale),
        "log_norm_stds": error(of_norms, norm_stds, spreads[1]),
        "deviations": sketch(of_values),
        "log_norm_deviations": sketch(of_norms),
    }


def pool_systematic(
    states: Sequence[dict[str, np.ndarray]], pooled_values: np.ndarray, name: str
) -> dict[str, np.ndarray]:
    """A noise model or an extrapolation errs for all states at once, so their errors add up."""
    values, logs, of_values, of_logs = (
        np.array([each[field] for each in states])
        for field in ("evs", "log_norms", name, f"log_norm_{name}")
    )
    known = np.isfinite(logs)
    logs = np.where(known, logs, np.finfo(float).min)
    weights = known * np.exp(logs - logs.max(axis=0))

    def mean(errors: np.ndarray) -> np.ndarray:
        total = (weights * np.where(known, errors, 0)).sum(axis=0)
        return np.where(known.any(axis=0), divide(total, weights.sum(axis=0)), np.inf)

    # An error in a state's norm changes its weight, and so pulls the pooled value.
    gaps = np.nan_to_num(np.abs(values - pooled_values))
    pulls = np.multiply(gaps, of_logs, where=gaps > 0, out=np.zeros(gaps.shape))
    return {name: mean(of_values + pulls), f"log_norm_{name}": mean(of_logs)}
