"""The reading that expands over regions. All regions and orders share the same shots."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace
from itertools import product

import numpy as np

from ...folding.regions.cones import most_related
from ...folding.regions.samples import Samples
from ...models.regions import PILOT_SHOTS, Pilot, Regions
from ...statistics.estimates import Estimates
from ...work import Work
from .centring import Centring
from .distributions import Distribution
from .reading import Outlook, Reading
from .records import Record, Records
from .region_design import lattice_design
from .region_means import string_means

#: The first round's shots for a circuit whose causal cones span several regions. Weak long-range
#: correlations take that many to show.
_FAR_PILOT, _FAR_REGIONS = 4096, 4
#: The edge fields are fixed once so many shots cover each of their means.
_FIELD_SHOTS = PILOT_SHOTS / 8
#: A round's draws over the root of its shots. Fewer leave rare strings uncovered, and each one
#: costs a simulator as much as 30 shots.
_DRAWS_PER_ROOT = 12
#: The jackknife needs at least this many draws to say anything.
_FEWEST_DRAWS = 16
#: The design looks at this many of the bindings that share observables.
_DESIGN_BINDINGS = 4
#: Designed settings have about this many times less variance than uniform ones.
_DESIGN_GAIN = 4.0
#: Over a run's rounds: the work to design for a qubit, to read a string, and that of each shot on
#: each region.
_QUBIT_WORK, _STRING_WORK, _SHOT_WORK = Work(steps=8), Work(terms=40), Work(terms=0.2)


class RegionReading(Reading):
    """The linked-cluster expansion of a problem.

    The edge fields follow from a binding's leading records. So later rounds leave them as they
    are, and whatever keeps the records keeps the fields, for any region size.
    """

    def __init__(self, regions: Regions) -> None:
        self._regions, self._problem, expansion = regions, regions.problem, regions.expansion
        related = most_related(self._problem.circuit, sorted(expansion.lattice.evolved))
        self.pilot_shots = _FAR_PILOT if related > _FAR_REGIONS * expansion.size else PILOT_SHOTS
        # The last means of each binding, which the next design starts from.
        self._means: dict[tuple[int, bytes], np.ndarray] = {}
        self._pilots: dict[tuple[object, ...], Pilot] = {}

    def draws_for(self, shots: int) -> int:
        return min(shots, math.ceil(_DRAWS_PER_ROOT * math.sqrt(shots)))

    def read(self, records: Records) -> Estimates:
        self._refine(records)
        means = (self._samples(binding, own) for binding, own in enumerate(records))
        found = self._regions.evaluate(means)
        columns = np.pad(self._problem.columns, [(0, 0), (0, 1)], constant_values=-1)

        def observed(values: np.ndarray) -> np.ndarray:
            return np.array([own[:, each] for own, each in zip(values, columns, strict=True)])

        return replace(
            found,
            values=observed(found.values),
            stds=observed(found.stds),
            systematic={name: observed(errors) for name, errors in found.systematic.items()},
            deviations=None if found.deviations is None else observed(found.deviations),
        )

    def design(self, records: Records, found: Estimates) -> Sequence[Distribution]:
        self._refine(records)
        stds, designs = np.where(self._problem.wanted, found.stds, 0), {}
        # Bare edges only guide the first round, which is not worth folding large regions twice.
        awaited = self._regions.piloted and self._regions.fields is None
        regions = self._regions.quick if awaited else self._regions
        for group, family in product(regions.groups(), self._problem.families().values()):
            if bindings := sorted(set(group).intersection(family)):
                own, digest = regions.at(group[0]), regions.digest(group[0])
                some = bindings[:: -(-len(bindings) // _DESIGN_BINDINGS)]
                parts = [own.importance([b], stds, self._means.get((b, digest))) for b in some]
                design = lattice_design(own.expansion.table, np.sum(parts, axis=0))
                designs.update(dict.fromkeys(bindings, design))
        return [designs[binding] for binding in range(len(records))]

    def forecast(self) -> Outlook:
        expansion, quick = self._regions.expansion, self._regions.quick
        typical, worst, work = 0.0, 0.0, expansion.work
        if len(table := quick.expansion.table):
            typical, worst = quick.variances(3.0 ** table.weights())
            work += _QUBIT_WORK * len(expansion.lattice.neighbours)
            work += _STRING_WORK * (expansion.most_strings * len(self._problem.values))
        return Outlook(
            method=expansion.description,
            best=0.0,
            typical=typical / _DESIGN_GAIN,
            worst=worst,
            work=work,
            work_per_shot=_SHOT_WORK * expansion.num_regions,
            regions=expansion.num_regions,
        )

    def _refine(self, records: Records) -> None:
        if begun := [each for each in self._regions.piloted if records[each]]:
            self._regions = self._regions.refined({b: self._pilot(b, records[b]) for b in begun})

    def _pilot(self, binding: int, records: Sequence[Record]) -> Pilot:
        """It is kept, so that reading under a varied readout does not move the fields."""
        table = self._regions.expansion.field_table
        letters = table.letters(np.s_[:])
        shots = np.cumsum([each.shots * each.sparse_chances(*letters) for each in records], axis=0)
        count = 1 + int((shots[:-1].min(axis=1) < _FIELD_SHOTS).sum())
        key = binding, *((each.name, each.shots) for each in records[:count])
        if key not in self._pilots:
            means = string_means(table, records[:count]).means
            self._pilots[key] = Pilot(means, np.maximum(shots[count - 1], 1) ** -0.5)
        return self._pilots[key]

    def _samples(self, binding: int, records: Sequence[Record]) -> Samples | None:
        if sum(record.draws for record in records) < _FEWEST_DRAWS:
            return None
        own = self._regions.at(binding)
        table, fields = own.expansion.table, own.expansion.fields
        found = string_means(
            table, records, own.kept("centring", lambda: Centring.of(table, fields))
        )
        self._means[binding, self._regions.digest(binding)] = found.means.astype(np.float32)
        return found
