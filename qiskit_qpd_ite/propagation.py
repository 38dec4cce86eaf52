"""The errors of a function of a result's values."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from qiskit.primitives import DataBin, PubResult

from .exceptions import warn
from .statistics.deviations import COLUMNS
from .statistics.estimates import systematic_names
from .statistics.ratio import divide

#: Each field of values, with that of its standard errors. Covariances are kept of the first three.
_STDS = {
    "evs": "stds",
    "log_norms": "log_norm_stds",
    "log_partition": "log_norm_stds",
    "evs_noise_factors": "stds_noise_factors",
    "state_evs": "state_stds",
}
#: Up to this factor, a std exceeds its deviations by Student's factor and their own noise, which
#: cancel as the deviations do. The rest allows for what no shot showed, and is independent.
_MOST_WIDENING = 1.5
#: The step of a slope, over the value's std and at least over the value. A smaller one is lost in
#: the tolerance of a fit, and a larger one exceeds the error of a difference between like values.
_STEP, _LEAST_STEP = 1e-2, 1e-8
#: A function is far from linear if, over pairs of draws from the errors, it strays from its tangent
#: by this share of its std. That of 1/x does so where x is about five stds from zero.
_DRAWS, _MOST_CURVATURE = 100, 0.5


def propagate(result: PubResult, function: Callable[[DataBin], ArrayLike]) -> DataBin:
    """A smooth function of a result's values, with errors that allow for their shared shots.

    The errors are first order. Covariances are kept as 64 numbers for each entry, so a std is
    itself known to about 9%. ``function`` is called twice for each entry, and 200 times more.

    Args:
        result: One PUB's result: of a run, of :func:`thermal_expectation` or of
            :func:`merge_results`, fresh or stored.
        function: Takes the result's ``data``, and returns a real number or array. It may read
            ``evs``, ``log_norms`` and ``log_partition``; their errors are constants to it.

    Returns:
        ``evs`` and ``stds``, in the shape that ``function`` returns. Where the result has
        ``truncation_errors``, ``extrapolation_errors`` or ``noise_stds``, so has this: their signs
        are unknown, so each is the bound Σ|slope|·error.

    Warns:
        ImaginaryTimeWarning: The function is far from linear over the errors, as a ratio is whose
            denominator may be zero; ``evs`` is NaN there and ``stds`` infinite. Or the values have
            no covariances, as in a result of version 0.2.0; ``stds`` is then Σ|slope|·std.

    Raises:
        TypeError: ``result`` is not one PUB's result, or ``function`` returns no real numbers.
    """
    if not isinstance(result, PubResult) or not {"evs", "stds"} <= set(result.data):
        raise TypeError(
            f"propagate takes one PUB's result with evs and stds, such as job.result()[0], and "
            f"then a function. It got a {type(result).__name__}."
        )
    inputs = _Inputs.of(result)
    value = _real(function(inputs.moved(np.zeros(len(inputs.stds)))))

    def change(shifts: np.ndarray) -> np.ndarray:
        try:
            moved = np.real_if_close(function(inputs.moved(shifts)))
            return np.ravel(np.where(np.isreal(moved), moved.real, np.nan) - value)
        except (ArithmeticError, ValueError, RuntimeError):
            # Out of the function's domain, or a fit that failed.
            return np.full(value.size, np.nan)

    draws = inputs.draws()
    with np.errstate(all="ignore"):
        tangent = _Tangent(inputs, draws, change, value.size)
        stds, known = tangent.stds(), np.isfinite(value.ravel())
        changes = np.array([change(sign * each) for sign in (1, -1) for each in draws.T])
        strays = changes - np.concatenate([tangent.changes.T, -tangent.changes.T])
        linear = np.sqrt((strays**2).mean(axis=0)) <= _MOST_CURVATURE * stds + tangent.round_off
    if tangent.bound.any():
        warn(
            "These values have no covariances, so stds is an upper bound, which may be many times "
            "too large. They are kept for evs, log_norms and log_partition, unless some of the "
            "shots are from version 0.2.0 or earlier."
        )
    # The run has warned of its unknown values, and so of what they spoil.
    spoilt = (~known | np.isinf(stds)) & np.isinf(inputs.stds).any()
    if (curved := ~linear & ~spoilt).any():
        warn(_curvature_warning(value, changes, curved))
        known &= ~curved
    errors = {"stds": stds, **dict(zip(inputs.systematic, tangent.systematic.T, strict=True))}
    return DataBin(
        evs=np.where(known.reshape(value.shape), value, np.nan),
        **{
            name: np.where(known & ~np.isnan(each), each, np.inf).reshape(value.shape)
            for name, each in errors.items()
        },
        shape=value.shape,
    )


def _real(returned: ArrayLike) -> np.ndarray:
    value = np.real_if_close(returned)
    if value.dtype.kind not in "biuf":
        raise TypeError(
            f"The function must return a real number or array, not {returned!r:.80}. Of a complex "
            "one, return the real and imaginary parts."
        )
    return np.array(value, dtype=float)


def _curvature_warning(value: np.ndarray, changes: np.ndarray, curved: np.ndarray) -> str:
    first = int(curved.argmax())
    own, seen = value.flat[first], value.flat[first] + changes[:, first]
    place = np.array(np.unravel_index(first, value.shape)).tolist() if value.ndim else None
    which = f" in {curved.sum()} of {value.size} entries, first at {place}" if place else ""
    span = f"takes values from {seen.min():.4g} to {seen.max():.4g}"
    return (
        f"The function is far from linear over the result's errors{which}: it is {own:.4g} at the "
        f"values, and within their errors it {span if np.isfinite(seen).all() else 'may have none'}"
        ". So evs is NaN and stds infinite. A finer precision helps, unless the true values are at "
        "a pole, an edge or an extremum of the function."
    )


@dataclass(frozen=True, eq=False)
class _Inputs:
    """The distinct values of a result, a row each. Entries repeat them, as ``log_norms`` do.

    Attributes:
        places: For each field of values, the row of each entry.
        correlated: Which rows have deviations.
    """

    data: DataBin
    places: dict[str, np.ndarray]
    deviations: np.ndarray
    correlated: np.ndarray
    sizes: np.ndarray
    stds: np.ndarray
    systematic: dict[str, np.ndarray]

    @classmethod
    def of(cls, result: PubResult) -> _Inputs:
        data, kept = result.data, result.metadata.get("statistics", {}).get("covariance")
        rows = np.zeros((0, COLUMNS)) if kept is None else np.asarray(kept["deviations"], float)
        count, by_stds = len(rows), {}
        if kept is not None:
            by_stds = dict(zip(("stds", "log_norm_stds"), kept["places"], strict=True))
        fields = {name: stds for name, stds in _STDS.items() if name in data}
        for name, stds in fields.items():
            if stds not in by_stds:
                by_stds[stds] = count + np.arange(np.size(data[name])).reshape(np.shape(data[name]))
                count += by_stds[stds].size

        def gathered(*names: tuple[str, str]) -> np.ndarray:
            found = np.zeros(count)
            for name, stds in names:
                np.fmax.at(found, by_stds[stds], np.abs(data[name]))
            return found

        correlated = np.append(np.isfinite(rows).all(axis=1), np.zeros(count - len(rows), bool))
        rows = np.pad(rows, [(0, count - len(rows)), (0, 0)])
        return cls(
            data=data,
            places={name: by_stds[stds] for name, stds in fields.items()},
            deviations=np.where(correlated[:, None], rows, 0),
            correlated=correlated,
            sizes=gathered(*fields.items()),
            stds=gathered(*((name, name) for name in by_stds)),
            systematic={
                name: gathered((name, "stds"), (f"log_norm_{name}", "log_norm_stds"))
                for name in systematic_names(data)
            },
        )

    def moved(self, shifts: np.ndarray) -> DataBin:
        moved = {name: np.asarray(self.data[name] + shifts[at]) for name, at in self.places.items()}
        return DataBin(**{**self.data, **moved}, shape=self.data.shape)

    def split(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The length of each row's deviations, that length widened, and the rest of its std."""
        lengths = np.linalg.norm(self.deviations, axis=1)
        widened = np.minimum(self.stds, _MOST_WIDENING * lengths)
        return lengths, widened, np.sqrt(self.stds**2 - widened**2)

    def draws(self) -> np.ndarray:
        """Shifts of all rows, as their errors might be, by (row, draw)."""
        rng, (lengths, widened, rest) = np.random.default_rng(0), self.split()
        shared = self.deviations @ rng.normal(size=(COLUMNS, _DRAWS))
        draws = divide(widened, lengths)[:, None] * shared
        draws += rest[:, None] * rng.normal(size=shared.shape)
        return np.where(np.isfinite(self.stds)[:, None], draws, 0)

    def steps(self) -> np.ndarray:
        """Powers of two, which add without round-off. Zero for a row that has no error."""
        errors = np.array([self.stds, *(_STEP * each for each in self.systematic.values())])
        finite = np.where(np.isfinite(errors), errors, 0).max(axis=0)
        steps = np.maximum(_STEP * finite, _LEAST_STEP * self.sizes)
        return np.ldexp(1.0, np.frexp(steps)[1]) * errors.any(axis=0)


class _Tangent:
    """Sums over the inputs of slope × error, for each output. The slopes themselves are not kept.

    Attributes:
        bound: The error from the inputs that have no deviations.
        systematic: By (output, kind).
        changes: The linear change under each draw.
        round_off: How far the slopes' own errors may move those.
    """

    def __init__(
        self,
        inputs: _Inputs,
        draws: np.ndarray,
        change: Callable[[np.ndarray], np.ndarray],
        size: int,
    ) -> None:
        lengths, widened, rest = inputs.split()
        signed = np.column_stack([inputs.deviations, draws])
        squared = np.column_stack([lengths, widened, np.where(inputs.correlated, rest, 0)]) ** 2
        round_off = _STEP**2 * inputs.stds + _STEP * _LEAST_STEP * inputs.sizes
        bounded = np.where(inputs.correlated | np.isinf(inputs.stds), 0, inputs.stds)
        unknown = np.where(np.isinf(inputs.stds), np.inf, 0)
        unsigned = np.column_stack([bounded, unknown, round_off, *inputs.systematic.values()])
        sums = [np.zeros((size, each.shape[1])) for each in (signed, squared, unsigned)]
        steps = inputs.steps()
        for row in np.flatnonzero(steps):
            shifts = np.where(np.arange(len(steps)) == row, steps, 0)
            slopes = (change(shifts) - change(-shifts)) / (2 * steps[row])
            # Zero times an infinite error is zero here.
            moved = np.flatnonzero(slopes)
            sums[0][moved] += np.outer(slopes[moved], signed[row])
            sums[1][moved] += np.outer(slopes[moved] ** 2, squared[row])
            sums[2][moved] += np.outer(np.abs(slopes[moved]), unsigned[row])
        self._deviations, self.changes = np.split(sums[0], [COLUMNS], axis=1)
        self._squares = sums[1].T
        self.bound, self._unknown, self.round_off = np.nan_to_num(sums[2].T[:3], posinf=np.inf)
        self.systematic = sums[2][:, 3:]

    def stds(self) -> np.ndarray:
        """All of an output's inputs are widened by one factor, so that what cancels still does."""
        lengths, widened, rest = self._squares
        variances = (self._deviations**2).sum(axis=1) * divide(widened, lengths) + rest
        return np.asarray(np.sqrt(variances) + self.bound + self._unknown)
