"""The strings that an estimator measures for all bindings, whose edge fields may differ.

Bindings share their PUBs, so each is measured on the strings of all.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ...folding.regions.table import StringTable
from ...models.regions import Regions
from .region_settings import Settings


@dataclass(frozen=True, eq=False)
class MeasuredStrings:
    """A table, the settings that cover it, and by their fields where each binding's strings are."""

    table: StringTable
    settings: Settings
    rows: dict[bytes, np.ndarray]

    @property
    def nbytes(self) -> int:
        return self.settings.nbytes + sum(each.nbytes for each in self.rows.values())

    def importance(
        self,
        regions: Regions,
        bindings: Sequence[int],
        stds: np.ndarray | None = None,
        means: np.ndarray | None = None,
    ) -> np.ndarray:
        """As ``Regions.importance``. With no ``stds``, the largest β are taken for the hardest."""
        found = np.zeros(len(self.table))
        stds = np.zeros(regions.wanted.shape) if stds is None else stds
        for group in regions.groups():
            if some := sorted(set(group).intersection(bindings)):
                rows, own = self.rows[regions.digest(some[0])], regions.at(some[0])
                found[rows] += own.importance(some, stds, None if means is None else means[rows])
        return found


def measured_strings(regions: Regions) -> MeasuredStrings:
    """Through the cache."""
    firsts = {regions.digest(group[0]): group[0] for group in regions.groups()}

    def make() -> MeasuredStrings:
        table, rows = _union([regions.at(each).expansion.table for each in firsts.values()])
        # Among equals, and those that only the truncation error needs, the short ones first.
        ranks = -1e-30 * table.weights()
        last = [len(regions.problem.process.betas) - 1]
        for binding, own in zip(firsts.values(), rows, strict=True):
            ranks[own] += regions.at(binding).expansion.sensitivity(None, last).power(2).sum(axis=0)
        places = dict(zip(firsts, rows, strict=True))
        return MeasuredStrings(table, Settings.of(table, ranks), places)

    return regions.kept(("settings", *firsts), make)


def _union(tables: Sequence[StringTable]) -> tuple[StringTable, list[np.ndarray]]:
    """A table of all their strings, and the rows there of each one's."""
    if len(tables) == 1:
        return tables[0], [np.arange(len(tables[0]))]
    widest = max(each.supports.shape[1] for each in tables)
    padded = [
        np.pad(each.supports, [(0, 0), (0, widest - each.supports.shape[1])], constant_values=-1)
        for each in tables
    ]
    supports, places = np.unique(np.vstack(padded), axis=0, return_inverse=True)
    firsts, keys = np.arange(len(supports)) * 3**widest, []
    ends = np.cumsum([len(each) for each in padded])
    for each, own in zip(tables, np.split(places, ends[:-1]), strict=True):
        owners = np.searchsorted(each.firsts, each.keys, side="right") - 1
        keys.append(each.keys + (firsts[own] - each.firsts)[owners])
    table = StringTable(tables[0].width, supports, firsts, np.unique(np.concatenate(keys)))
    return table, [table.rows(each) for each in keys]
