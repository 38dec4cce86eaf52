"""The ratio of correlated means, and its standard error."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr, ndtri, stdtrit

from .tally import Tally

#: Standard errors between the norm and zero, below which the ratio is not reported.
RESOLUTION = 3.0
_Z95, _ONE_SIDED = 1.959964, 1.644854
#: True norms, in standard errors. One below the first passes RESOLUTION in under 1 run of 160.
_TRUE_SCORES = np.linspace(0.5, 9, 86)
#: What each of them exceeds in 5% of the runs that resolve it.
_HIGH_SCORES = _TRUE_SCORES - ndtri(0.05 * ndtr(_TRUE_SCORES - RESOLUTION))
#: Rounds are sized by the widening, but a norm that widens more is cured by 2.5 times the samples.
_MOST_PLANNED_WIDENING = 1.6


@dataclass(frozen=True)
class Estimate:
    """Ratios for each (binding, β, observable), and norms for each (binding, β).

    Attributes:
        resolved: Where the norm is clearly not zero; elsewhere ratios are NaN.
        unit_variance: What each stratum adds to the variance of numerator - ratio × norm, times
            its n_eff. The norm's own is in the last column.
        unseen: How far one sample, not yet seen, could move each stratum, times its n_eff. The
            largest counts in the error.
        widening: The factor by which few samples or an uncertain norm widen ``stds``, as far
            as the next round should allow for it.
        deviations: Of the ratios and then of the norm's logarithm, if the tally has a sketch.
    """

    numerators: np.ndarray
    ratios: np.ndarray
    stds: np.ndarray
    norms: np.ndarray
    norm_stds: np.ndarray
    resolved: np.ndarray
    unit_variance: np.ndarray
    unseen: np.ndarray
    widening: np.ndarray
    deviations: np.ndarray | None = None

    @property
    def log_norm_stds(self) -> np.ndarray:
        """Infinite where the norm is not resolved."""
        return np.where(self.resolved, log_norm_errors(self.norms, self.norm_stds), np.inf)


def divide(top: np.ndarray | float, bottom: np.ndarray) -> np.ndarray:
    """``top / bottom``, and 0 where there is nothing to divide by."""
    zeros = np.zeros(np.broadcast(top, bottom).shape)
    return np.asarray(np.divide(top, bottom, out=zeros, where=np.not_equal(bottom, 0)))


def student_factor(freedom: np.ndarray | float) -> np.ndarray:
    """What makes 1.96 standard errors a 95% interval, when the variance is itself estimated."""
    return np.asarray(stdtrit(freedom, 0.975) / _Z95)


def _overshoot(relative: np.ndarray) -> np.ndarray:
    """By what share of the true norm a resolved one may be too high, at 95% confidence.

    A norm that only just passes ``RESOLUTION`` most likely did so by coming out high. The bound
    allows for that selection, and tends to the usual one for a well resolved norm.
    """
    score = 1 / np.maximum(relative, 1e-100)
    gap = np.interp(score, _HIGH_SCORES, _HIGH_SCORES - _TRUE_SCORES)
    gap = np.minimum(gap, score - _TRUE_SCORES[0])
    return np.asarray(gap / (score - gap))


def _relative(norms: np.ndarray, norm_stds: np.ndarray) -> np.ndarray:
    """The norm's relative error; 0 where it is not resolved, as no ratio is reported there."""
    return np.where(np.abs(norms) > RESOLUTION * norm_stds, divide(norm_stds, np.abs(norms)), 0)


def vague_norm_widening(norms: np.ndarray, norm_stds: np.ndarray, driven: np.ndarray) -> np.ndarray:
    """The factor on the delta method's error that keeps a ratio's 95% interval honest.

    A norm that came out high makes the error look small, most of all where its own noise drives
    the error. The factor is then 1.02 for a norm known to 10%, 1.6 at 20%, and 8 at 25%. Where
    it drives none, the factors are 1, 1.1 and 2.9.

    Args:
        driven: The squared correlation between the norm and numerator - ratio × norm.
    """
    relative = _relative(norms, norm_stds)
    fieller = 1 / (1 - driven * (_Z95 * relative) ** 2)
    overshoot = _overshoot(relative)
    # The rest of the error is divided by the norm too, which selection makes likelier to be low.
    shrunk = (1 + overshoot) * (1 - _ONE_SIDED * relative)
    selected = (1 - driven) * shrunk**2 + driven * divide(overshoot, _Z95 * relative) ** 2
    return np.asarray(np.sqrt(np.maximum(fieller, selected)))


def log_norm_errors(norms: np.ndarray, norm_stds: np.ndarray) -> np.ndarray:
    """The standard error of a resolved norm's logarithm, from the lower end of its interval.

    The logarithm is steeper on that side, and a run tends to stop where its norm came out high.
    The error is 11% above the relative one for a norm known to 10%, and 27% at 20%.
    """
    relative = _relative(norms, norm_stds)
    selected = np.where(relative > 0, np.log1p(_overshoot(relative)), 0.0)
    return np.asarray(np.maximum(-np.log1p(-_Z95 * relative), selected) / _Z95)


def estimate(tally: Tally, norm_range: np.ndarray) -> Estimate:
    """Apply the delta method across strata.

    Every stratum measures the norm, so the norm is pooled over them. Each numerator is then
    corrected by how far its own stratum's norm fell from the pooled one, which cancels the
    noise that the weights put into both.

    Args:
        norm_range: The least and greatest possible norm, for each β.
    """
    n_eff, weight_squares = tally.n_eff[..., None], tally.weight_squares[..., None]
    count = divide(n_eff**2, weight_squares)
    mean = divide(tally.total, n_eff)
    mean_y, first_y = mean[..., -1:], tally.first[..., -1:]
    # Variances and covariances of the strata's means.
    unbiased = divide(count, np.where(count > 1 + 1e-9, count - 1, 0) * n_eff**2)
    var_x = (tally.second - 2 * mean * tally.first + mean**2 * weight_squares) * unbiased
    cov = tally.cross - mean * first_y - mean_y * tally.first + mean * mean_y * weight_squares
    cov, var_y = cov * unbiased, var_x[..., -1:]

    share = divide(n_eff, n_eff.sum(axis=1, keepdims=True))
    norm = (share * mean_y).sum(axis=1, keepdims=True)
    strata = (n_eff > 0).sum(axis=1, keepdims=True)
    # The slope comes from the same samples; shrinking it keeps that bias far below the error.
    slope = divide(tally.cross, tally.second[..., -1:]) * divide(count, count + strata - 1)
    numerator = (mean - slope * (mean_y - norm)).sum(axis=1, keepdims=True)

    unseen = divide(tally.reach, n_eff)
    norm_unseen = np.minimum(
        (share * unseen[..., -1:]).max(axis=1, keepdims=True), np.ptp(norm_range, axis=0)[:, None]
    )
    norm_variance = share**2 * np.maximum(var_y, 0)
    freedom = np.maximum(count.sum(axis=1, keepdims=True) - strata, 1)
    student = student_factor(freedom)
    norm_std = student * np.sqrt(norm_variance.sum(axis=1, keepdims=True) + norm_unseen**2)
    size = np.where(norm_range[0][:, None] < 0, np.abs(norm), norm)
    resolved = size > RESOLUTION * norm_std

    slopes = slope.sum(axis=1, keepdims=True)
    ratio = np.where(resolved, divide(numerator, norm), slopes)
    pull = slope + share * (ratio - slopes)
    variance = np.maximum(var_x - 2 * pull * cov + pull**2 * var_y, 0)
    total = variance.sum(axis=1, keepdims=True) + unseen.max(axis=1, keepdims=True) ** 2
    with_norm = (share * (cov - pull * var_y)).sum(axis=1, keepdims=True)
    driven = np.minimum(divide(with_norm**2, total * norm_std**2), 1)
    widening = vague_norm_widening(np.where(resolved, norm, 0), norm_std, driven)
    std = student * widening * divide(np.sqrt(total), size)

    deviations = None
    if (sketch := tally.sketch) is not None:
        of_means = sketch[..., :-1, :] - mean[..., None] * sketch[..., -1:, :]
        of_means *= divide(np.sqrt(unbiased), norm)[..., None]
        deviations = (of_means - pull[..., None] * of_means[..., -1:, :]).sum(axis=1)
        deviations[..., -1, :] = (share * of_means[..., -1, :]).sum(axis=1)

    variance[..., -1:] = norm_variance
    unseen[..., -1:] = norm_unseen
    return Estimate(
        numerators=numerator[:, 0, :, :-1],
        ratios=np.where(resolved, ratio, np.nan)[:, 0, :, :-1],
        stds=np.where(resolved, std, np.inf)[:, 0, :, :-1],
        norms=norm[:, 0, :, 0],
        norm_stds=norm_std[:, 0, :, 0],
        resolved=resolved[:, 0, :, 0],
        unit_variance=variance * n_eff,
        unseen=unseen * n_eff,
        widening=(student * np.minimum(widening, _MOST_PLANNED_WIDENING))[:, 0].max(axis=-1),
        deviations=deviations,
    )
