"""From the sums at each order to a value, and to how far the series' limit may be from it.

A step is the change of the sum from one order to the next. The constants were fitted on 700 random
models of 8 to 16 qubits, other than those of the benchmarks, to cover about 97% of true errors.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from .samples import spread, unbiased

#: Steps that shrink by less than this factor an order are not taken to converge.
SLOWEST = 0.9
#: An irregular series is not expected to shrink faster than this, times the walker's ratio.
_FASTEST = 0.5
#: A step is at least its measured size less this many standard errors.
_STEP_NOISE = 2.5
#: What the last three steps count for, once each is scaled to the rest. One may be small by chance.
_STEPS, _ENTANGLED_STEPS = np.array([[1.5, 1.0, 0.15], [1.5, 2.0, 0.15]])
#: And the norm's last step. An observable's can vanish up to some order and then set in.
_NORM_STEP = 3.0
#: And the change of the value with the fields' strength. Entanglement makes the fields weak.
_SENSITIVITY, _ENTANGLED_FACTOR = 1.7, 5.0
#: Where the fields do most of the work, only the larger of the last two steps counts, by these.
_MEAN_FIELD_STEPS = np.array([0.5, 0.25])
#: A series is geometric if its last two ratios differ by less than the first share, and not at
#: all past the second. The passage is gradual, so that values stay continuous in the state.
_REGULAR, _IRREGULAR = 0.2, 0.4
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


def find_limit(
    sums: np.ndarray,
    escapes: np.ndarray,
    betas: np.ndarray,
    mean_field: np.ndarray,
    *,
    entangled: bool,
) -> Limit:
    """Resum where the steps alternate regularly, blend the strengths, and estimate the rest.

    Args:
        sums: For each (order, strength, β, column, sample). The last column is ln of the norm.
        escapes: For each (order, β, column), what the error should be proportional to.
        mean_field: For each column, from 0 to 1 how nearly it is the energy of a product state.
        entangled: Whether the start may be so.
    """
    order = len(sums) - 1
    steps = np.diff(sums, axis=0, prepend=np.repeat(sums[:1], 4, axis=0))
    means = unbiased(steps)
    noise = spread(steps) + _ROUND_OFF * np.abs(sums[..., 0]).max(axis=0)
    sizes = _sizes(means, noise)
    # The strength at which the norm has settled most counts most, whatever else is asked for.
    unsettled = np.hypot(means[-1], noise[-1])[..., -1:]
    weights = _over(unsettled.min(axis=0), unsettled, 1) ** 2
    weights /= weights.sum(axis=0)

    def blended(each: np.ndarray) -> np.ndarray:
        return np.asarray(np.sqrt((weights * each**2).sum(axis=-3)))

    # Each step is about the error of the order before it. The early steps fall fastest.
    before = escapes[np.maximum(order - 1 - np.arange(len(_STEPS)), 0)]
    rests = np.sqrt(order) * _over(blended(sizes[::-1][: len(_STEPS)]), before, 0)
    shares = _ENTANGLED_STEPS if entangled else _STEPS
    errors = escapes[-1] * np.linalg.norm(shares[:, None, None] * rests, axis=0)
    floors = _NORM_STEP * escapes[-1] * _over(rests[0, :, -1:], 2 * betas[:, None], 0)
    floors[:, -1] = 0
    ratios = _decay(blended(sizes), order)
    ratios = np.maximum(ratios, _FASTEST * _over(escapes[-1], before[0], 0))
    values = sums[-1]
    if order >= FIRST_TELLING_ORDER:
        errors = np.minimum(errors, _leibniz_bound(means, noise, sizes).max(axis=0))
        values = values + _regularity(means, noise)[..., None] * _alternating_rest(steps)
    least = escapes[-1] * (_MEAN_FIELD_STEPS[:, None, None] * rests[:2]).max(axis=0)
    changes = values[-1] - values[0]
    change = np.maximum(np.abs(unbiased(changes)) - _STEP_NOISE * spread(changes), 0)
    series = np.hypot(errors, floors) ** (1 - mean_field) * np.minimum(least, errors) ** mean_field
    change *= _SENSITIVITY * _ENTANGLED_FACTOR ** (entangled * (1 - mean_field))
    return Limit(
        samples=(weights[..., None] * values).sum(axis=0),
        errors=np.hypot(series, change),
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


def _regularity(steps: np.ndarray, noise: np.ndarray) -> np.ndarray:
    """From 0 to 1, how surely the last two ratios of steps are the same."""
    before, last = _over(steps[-2:], steps[-3:-1], 0)
    doubt = _over(np.abs(last - before), np.abs(last), 1) + _over(noise[-1], np.abs(steps[-1]), 1)
    regular = np.clip((_IRREGULAR - doubt) / (_IRREGULAR - _REGULAR), 0, 1)
    # One series may look geometric by chance, but hardly together with the norm's.
    return np.asarray(regular * regular[..., -1:])


def _alternating_rest(steps: np.ndarray) -> np.ndarray:
    """Aitken's rest. Past a ratio of -1 it is Euler's: the mean of the last two orders."""
    ratios = np.clip(_over(steps[-1], steps[-2], 0), -1, 0)
    return np.asarray(steps[-1] * ratios / (1 - ratios))


def _decay(sizes: np.ndarray, order: int) -> np.ndarray:
    """The decay for each order: the mean of that since the largest step and of that of late."""
    # The first two orders bring in the terms themselves, at their full size.
    overall = _over(sizes[-1], sizes.max(axis=0), 0) ** (1 / max(order - 2, 1))
    if order < FIRST_TELLING_ORDER:
        return np.asarray(overall)
    recent = np.minimum(_over(sizes[-2:].max(axis=0), sizes[-4:-2].max(axis=0), 1), 1) ** 0.5
    return np.asarray(np.sqrt(overall * recent))


def _over(top: np.ndarray, bottom: np.ndarray, otherwise: float) -> np.ndarray:
    top, bottom = np.broadcast_arrays(top, bottom)
    return np.divide(top, bottom, out=np.full(top.shape, float(otherwise)), where=bottom != 0)
