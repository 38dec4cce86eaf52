"""A norm that grows with the noise, which is the sign that the evolution amplifies errors.

Errors then lead to states below the start's. Those may outweigh it at every noise factor, so that
the values agree and are all wrong. Numerator and norm stay linear in the noise, and their lines
give another value at zero. Nothing bounds that value if the norm's line may end at zero.
"""

from __future__ import annotations

import numpy as np

#: Noise saturates, so a norm that it raises may owe it this share more than a line shows.
_SATURATION = 0.25
#: Standard errors that show a growth, and that rule out a norm which is all the noise's.
_SHOWN, _RULED_OUT = 2.0, 3.0


class NormGrowth:
    """It is judged between the lowest factor and one of about twice that or more.

    Args:
        values, stds: By (factor, binding, β, column), with the norm's logarithm last.
        parts: The norm is a product of about so many, each with errors of its own.
    """

    def __init__(
        self, factors: np.ndarray, values: np.ndarray, stds: np.ndarray, parts: float
    ) -> None:
        low, *others = np.argsort(factors)
        high = next((each for each in others if factors[each] >= 2 * factors[low]), others[-1])
        self._pair, self._lever = [low, high], factors[low] / (factors[high] - factors[low])
        self._values, self._stds, self._parts = values, stds, parts
        logs, log_stds = values[..., -1:] / parts, stds[..., -1:] / parts
        rises, rise_stds = logs - logs[low], np.hypot(log_stds, log_stds[low])
        self._rise, self._rise_std = rises[high], rise_stds[high]
        self._grows = (rises > _SHOWN * rise_stds).any(axis=0) & (self._rise > 0)
        # The rise at which the line ends at zero.
        fatal = np.log1p(1 / (self._lever * (1 + _SATURATION)))
        self._suspect = self._rise + _RULED_OUT * self._rise_std > fatal

    def undecided(self) -> np.ndarray:
        """By (factor, binding, β): the norms that need more shots to tell whether they grow."""
        found = np.zeros(self._values.shape[:-1], dtype=bool)
        found[self._pair] = (self._suspect & ~self._grows)[..., 0]
        return found

    def errors(self, fit: np.ndarray) -> np.ndarray:
        """How far the extrapolated values may be off where the norm grows; zero elsewhere."""
        (low, high), stds, lever = self._values[self._pair], self._stds[self._pair], self._lever
        with np.errstate(all="ignore"):
            growth = np.exp(self._rise)
            # The share of the lowest factor's norm that may be the noise's.
            owed = lever * ((1 + _SATURATION) * (growth - 1) + _SHOWN * growth * self._rise_std)
            weight = lever * growth / (1 - owed)
            errors = abs(low + weight * (low - high) - fit) + (weight - lever) * np.hypot(*stds)
            errors[..., -1:] = abs((low - fit)[..., -1:] + self._parts * np.log1p(-owed))
        errors = np.where((owed < 1) & ~self._suspect, errors, np.inf)
        constant = (stds[0] == 0) & (low == high)
        return np.where(self._grows & ~constant, errors, 0)
