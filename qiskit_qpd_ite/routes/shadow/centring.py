"""Strings measured about each qubit's rough mean, which takes that part out of their noise.

With ⟨Z⟩ near f, the mean of XXZ is that of XX(Z - f), which scatters little, plus f times that of
XX, which many more shots cover. Any fixed f leaves the means unbiased.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ...folding.regions.table import StringTable

#: Rows of means that are moved at a time.
_CHUNK = 1 << 14


@dataclass(frozen=True, eq=False)
class Centring:
    """How the means of a table follow from centred ones.

    Attributes:
        centres: What is taken from the outcomes of each (qubit, axis).
        table: The strings that were asked for, and each one without any of its centred letters.
        places: Where each of those has its mean: first the asked ones, and after all the identity.
        steps: For each letter in turn, the places of the strings in which it is centred, longest
            first; those of the same strings without it; and its centres.
    """

    centres: np.ndarray
    table: StringTable
    places: np.ndarray
    steps: list[tuple[np.ndarray, np.ndarray, np.ndarray]]

    @classmethod
    def of(cls, asked: StringTable, centres: np.ndarray) -> Centring:
        if not centres.any():
            return cls(centres, asked, np.arange(len(asked)), [])
        supports, firsts, shorter = _with_subsets(asked, np.asarray(centres.any(axis=1)))

        def shortened(keys: np.ndarray, rank: int) -> tuple[np.ndarray, ...]:
            """Which strings have a centred letter there, their keys without it, and its centres."""
            owners = np.searchsorted(firsts, keys, side="right") - 1
            higher, lower = np.divmod(keys - firsts[owners], 3**rank)
            own = padded[supports[owners, rank], higher % 3]
            rows = np.flatnonzero(own)
            parents = shorter[owners[rows], rank]
            left = firsts[parents] + higher[rows] // 3 * 3**rank + lower[rows]
            return rows, np.where(parents < 0, -1, left), own[rows]

        padded, keys = np.vstack([centres, np.zeros(3)]).astype(np.float32), asked.keys
        # Dropping a letter leaves the ranks of those before it as they are.
        for rank in reversed(range(supports.shape[1])):
            lacking = shortened(keys, rank)[1]
            lacking = np.unique(lacking[(lacking >= 0) & ~np.isin(lacking, keys)])
            keys = np.insert(keys, np.searchsorted(keys, lacking), lacking)
        table, steps = StringTable(asked.width, supports, firsts, keys), []
        places = np.argsort(np.argsort(~np.isin(keys, asked.keys), kind="stable")).astype(np.int32)
        weights = table.weights().astype(np.int8)
        for rank in range(supports.shape[1]):
            rows, left, own = shortened(keys, rank)
            parents = np.where(left < 0, len(keys), places[table.rows(left)])
            order = np.argsort(-weights[rows], kind="stable")
            steps.append((places[rows[order]], parents[order], own[order]))
        return cls(centres, table, places, steps)

    @property
    def nbytes(self) -> int:
        return 12 * len(self.table) + sum(each.nbytes for step in self.steps for each in step)

    def restore(self, means: np.ndarray) -> None:
        """Turn centred means by (place, sample) into plain ones, in place."""
        for places, parents, centres in self.steps:
            for start in range(0, len(places), _CHUNK):
                part = np.s_[start : start + _CHUNK]
                means[places[part]] += centres[part, None] * means[parents[part]]


def _with_subsets(table: StringTable, centred: np.ndarray) -> tuple[np.ndarray, ...]:
    """Supports and their first keys, with all that are left as centred qubits are dropped.

    Also, for each (support, rank), the support without that qubit; -1 if there is none.
    """
    listed = [tuple(qubit for qubit in row if qubit >= 0) for row in table.supports.tolist()]
    places, shorter = {support: place for place, support in enumerate(listed)}, []
    widest = table.supports.shape[1]
    for support in listed:
        shorter.append([-1] * widest)
        for rank, qubit in enumerate(support):
            if centred[qubit] and (left := support[:rank] + support[rank + 1 :]):
                shorter[-1][rank] = places.setdefault(left, len(listed))
                if len(places) > len(listed):
                    listed.append(left)
    supports = np.array([each + (-1,) * (widest - len(each)) for each in listed], dtype=np.int32)
    sizes = 3 ** (supports >= 0).sum(axis=1)
    return supports, np.cumsum(sizes) - sizes, np.array(shorter)
