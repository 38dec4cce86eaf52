"""Pooling the same estimate over random initial states."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from .ratio import RESOLUTION, divide, student_factor
from .summary import Summary


def pool_states(summaries: Sequence[Summary]) -> dict[str, np.ndarray]:
    """The ratio of mean numerator to mean norm; a mean of ratios would be biased.

    A state whose own norm is unresolved still counts, or large norms would be favoured. The
    spread between states holds their shot noise too, so that only sets a floor.
    """
    first, count = summaries[0], len(summaries)
    binding, beta, column = first.entries
    rows = []
    for summary in summaries:
        found, unit = summary.estimate, np.exp(summary.log_scale - first.log_scale)[beta]
        norm, std = found.norms[binding, beta], found.stds[binding, beta, column]
        noise = np.where(np.isfinite(std), std, 0) * norm
        parts = found.numerators[binding, beta, column], norm, noise, found.norm_stds[binding, beta]
        rows.append(np.array(parts) * unit)
    numerators, norms, noises, norm_noises = np.moveaxis(np.array(rows), 1, 0)

    def error(values: np.ndarray, shot_noise: np.ndarray) -> np.ndarray:
        spread = student_factor(count - 1) * values.std(axis=0, ddof=1)
        return np.asarray(
            np.maximum(spread, np.sqrt((shot_noise**2).mean(axis=0))) / np.sqrt(count)
        )

    norm, norm_std = norms.mean(axis=0), error(norms, norm_noises)
    resolved = norm > RESOLUTION * np.sqrt((norm_noises**2).sum(axis=0)) / count
    ratio = divide(numerators.mean(axis=0), norm)
    std = divide(error(numerators - ratio * norms, noises), norm)
    constant = first.constant[binding, column]
    return {
        "evs": np.asarray(
            np.where(constant, 0, np.where(resolved, ratio, np.nan))
            + first.offsets[binding, column]
        ),
        "stds": np.where(constant, 0, np.where(resolved, std, np.inf)),
        "log_norms": np.asarray(np.log(np.where(resolved, norm, np.nan)) + first.log_scale[beta]),
        "log_norm_stds": np.where(resolved, divide(norm_std, norm), np.inf),
    }
