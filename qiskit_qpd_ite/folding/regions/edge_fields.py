"""Mean fields on a region's edge: a term c·P⊗Q that crosses it counts as c·⟨Q⟩·P.

The fields cancel from the sum once the regions hold the whole system, so any fixed means will do.
The idea is from Ixert and Schmidt, arXiv:1608.05618. The means are each qubit's Bloch vector, and
that of a wider Q is their product.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator
from math import prod

import numpy as np

from .lattice import Lattice, Support

#: The sum is taken at each strength of the fields. Its limit is the same at any, so their
#: difference shows how far off it is. As β grows, the best strength rises above 1.
STRENGTHS = (1.0, 1.5)
#: Means are rounded to this. The values change little, and equal regions stay equal.
_STEP = 0.25
#: Noise takes a mean so many standard errors away about once in 16,000.
_SIGNIFICANCE = 4.0


def rounded_means(means: np.ndarray, stds: np.ndarray | float) -> np.ndarray:
    """Multiples of the step. Means that noise alone may have parted get the same one."""
    sizes, reach = np.minimum(np.abs(means), 1), _SIGNIFICANCE * np.broadcast_to(stds, means.shape)
    nearest = np.round(sizes / _STEP) * _STEP
    rounded, left = np.zeros(means.shape), sizes > reach
    while left.any():
        levels, counts = np.unique(nearest[left], return_counts=True)
        level = levels[counts.argmax()]
        taken = left & (np.abs(sizes - level) <= _STEP / 2 + 0.75 * reach)
        rounded[taken], left = level, left & ~taken
    return np.asarray(np.where(rounded > 0, np.copysign(rounded, means), 0.0))


class EdgeFields:
    """The fields on any region, from the Bloch vectors by (qubit, axis)."""

    def __init__(self, lattice: Lattice, means: np.ndarray) -> None:
        self._lattice, self._means, self._any = lattice, means.tolist(), means.any()

    def on(self, qubits: Support) -> Iterator[tuple[Support, tuple[int, ...], float, float]]:
        """Each string's qubits and axes, and its coefficient as a + b · strength.

        The identity gives the region its share of each crossing term's mean, at any strength.
        That cancels too, except for weak terms that no region holds.
        """
        inside, sums = set(qubits), defaultdict[tuple[Support, tuple[int, ...]], float](float)
        share = 0.0
        for support, terms in self._lattice.terms_at(qubits) if self._any else ():
            if inside.issuperset(support):
                continue
            for term in terms:
                letters = list(zip(support, term.axes, strict=True))
                outer = (self._means[q][axis] for q, axis in letters if q not in inside)
                if field := term.coefficient * prod(outer):
                    on, axes = zip(*(each for each in letters if each[0] in inside), strict=True)
                    mean = field * prod(self._means[q][a] for q, a in zip(on, axes, strict=True))
                    sums[on, axes] += field
                    sums[(), ()] -= mean
                    share += mean * len(on) / len(support)
        for (on, axes), field in sums.items():
            # Without their last digits, sums are equal whatever the order of their terms.
            fixed, scaled = (float(f"{each:.12g}") for each in (0 if on else share, field))
            if fixed or scaled:
                yield on, axes, fixed, scaled
