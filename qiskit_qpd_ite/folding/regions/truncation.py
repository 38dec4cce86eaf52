"""From the sums at each order to a value, and to how far the series' limit may be from it.

A step is the change of the sum from one order to the next. The constants were chosen on random
models of 8 to 14 qubits, other than those of the benchmark, to cover about 97% of true errors.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from .samples import spread, unbiased

#: Steps that shrink by less than this factor an order are not taken to converge.
SLOWEST = 0.9
#: An irregular series is not expected to shrink faster than this, times its pace.
_FASTEST = 0.35
#: A step is at least its measured size less this many standard errors.
_STEP_NOISE = 2.5
#: The rest of an irregular series over its last step, for each qubit of a region: the early
#: steps fall fastest.
_REST = 0.5
#: The last step may be small by chance, so the one before it counts by this share.
_EARLIER = 0.25
#: A series is geometric if its last two ratios differ by less than the first share, and not at
#: all past the second. The passage is gradual, so that values stay continuous in the state.
_REGULAR, _IRREGULAR = 0.2, 0.4
#: The rest of a geometric series that is not resummed is stated this many times over.
_SAFETY = 3.0
#: Ratios and signs tell little before this order: the first steps bring in the terms themselves.
FIRST_TELLING_ORDER = 5
#: Noise hides a step's sign from this share of the step before it on. Below, the step is zero.
_VISIBLE = 0.01
#: Steps below this share of the sums are round-off.
_ROUND_OFF = 1e-13


@dataclass(frozen=True, eq=False)
class Limit:
    """A series' best guess at its limit, for each (β, column).

    Attributes:
        samples: The guess, with its jackknife replicates along a last axis.
        errors: How far the limit may be from it.
        ratios: By how much that shrinks with each further order.
    """

    samples: np.ndarray
    errors: np.ndarray
    ratios: np.ndarray


def find_limit(sums: np.ndarray, scales: np.ndarray, paces: np.ndarray, stride: int) -> Limit:
    """Resum where the steps alternate regularly, and estimate the rest.

    Args:
        sums: For each (order, β, column, sample). The last column is the logarithm of the norm.
        scales: For each (β, column), the size of the terms that no single region gets exactly.
        paces: For each β, what is known beforehand of the steps' decay; 1 if nothing is.
        stride: How many qubits a region may have to gain before it holds a further term of H.
    """
    sums = sums[0]
    order = len(sums) - 1
    steps = np.diff(sums, axis=0, prepend=np.repeat(sums[:1], 2 * stride + 2, axis=0))
    means = unbiased(steps)
    noise = spread(steps) + _ROUND_OFF * np.abs(sums[..., 0]).max(axis=0)
    sizes = _sizes(means, noise)

    ages = -(-np.arange(2 * stride)[:, None, None] // stride)
    latest = (sizes[::-1][: len(ages)] * (_EARLIER * paces[:, None]) ** ages).max(axis=0)
    errors = _REST * order * paces[:, None] * latest
    ratios = np.maximum(_decay(sizes, latest, scales, order), _FASTEST * paces[:, None])
    values = sums[-1]
    if order >= FIRST_TELLING_ORDER:
        errors = np.minimum(errors, _leibniz_bound(means, noise, sizes))
        ratio, regular = _regularity(means, noise)
        decay = np.minimum(np.abs(ratio), SLOWEST)
        rest = sizes[-1] * decay * np.where(ratio > 0, _SAFETY / (1 - decay), 1 / (1 + decay))
        errors, ratios = errors + regular * (rest - errors), ratios + regular * (decay - ratios)
        values = values + regular[..., None] * _alternating_rest(steps)

    # An observable's steps can vanish up to some order and then set in. The norm's seldom do.
    floors = scales * _over(errors, scales, 0)[:, -1:]
    return Limit(
        samples=values,
        errors=np.maximum(errors, floors),
        ratios=np.where(floors > errors, ratios[:, -1:], ratios),
    )


def _sizes(steps: np.ndarray, noise: np.ndarray) -> np.ndarray:
    """The size of each step. Within its shot noise, it follows the trend of those before it."""
    sizes = np.maximum(np.abs(steps) - _STEP_NOISE * noise, 0)
    for order in range(2, len(steps)):
        most = np.abs(steps[order]) + noise[order]
        sizes[order] = np.clip(_trend(sizes[order - 2], sizes[order - 1]), sizes[order], most)
    return sizes


def _trend(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """The size of the step that would follow two."""
    return np.asarray(second * np.minimum(_over(second, first, 1), 1))


def _leibniz_bound(steps: np.ndarray, noise: np.ndarray, sizes: np.ndarray) -> np.ndarray:
    """Where steps alternate and shrink, the limit is within the last; elsewhere infinite."""
    signs = np.sign(steps) * (np.abs(steps) > _STEP_NOISE * noise)
    hidden = (signs[-1] == 0) & (noise[-1] > _VISIBLE * sizes[-2])
    alternating = (signs[-3] * signs[-2] < 0) & ((signs[-2] * signs[-1] < 0) | hidden)
    shrinking = (sizes[-1] < sizes[-2]) & (sizes[-2] < sizes[-3])
    bound = np.maximum(sizes[-1], _trend(sizes[-3], sizes[-2]))
    return np.where(alternating & shrinking, bound, np.inf)


def _regularity(steps: np.ndarray, noise: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The last ratio of two steps, and from 0 to 1 how surely the one before it is the same."""
    before, last = _over(steps[-2:], steps[-3:-1], 0)
    doubt = _over(np.abs(last - before), np.abs(last), 1) + _over(noise[-1], np.abs(steps[-1]), 1)
    regular = np.clip((_IRREGULAR - doubt) / (_IRREGULAR - _REGULAR), 0, 1)
    # One series may look geometric by chance, but hardly together with the norm's.
    return last, regular * regular[:, -1:]


def _alternating_rest(steps: np.ndarray) -> np.ndarray:
    """Aitken's rest. Past a ratio of -1 it is Euler's: the mean of the last two orders."""
    ratios = np.clip(_over(steps[-1], steps[-2], 0), -1, 0)
    return np.asarray(steps[-1] * ratios / (1 - ratios))


def _decay(sizes: np.ndarray, latest: np.ndarray, scales: np.ndarray, order: int) -> np.ndarray:
    """The decay for each order: the mean of that since the start and of that in the last steps."""
    # The first two orders bring in the terms themselves, at their full size.
    overall = _over(latest, scales, 0) ** (1 / max(order - 2, 1))
    if order < FIRST_TELLING_ORDER:
        return np.asarray(overall)
    recent = np.minimum(_over(sizes[-2:].max(axis=0), sizes[-4:-2].max(axis=0), 1), 1) ** 0.5
    return np.asarray(np.sqrt(overall * recent))


def _over(top: np.ndarray, bottom: np.ndarray, otherwise: float) -> np.ndarray:
    return np.divide(top, bottom, out=np.full(top.shape, float(otherwise)), where=bottom != 0)
