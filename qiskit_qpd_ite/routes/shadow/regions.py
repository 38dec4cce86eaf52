"""The reading that expands over regions. All regions and orders share the same shots."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from ...exceptions import OutOfReachError
from ...folding.regions import RegionExpansion, RegionValues, expand_regions
from ...folding.regions.cones import most_related
from ...problem import Problem
from ...statistics.estimates import Estimates
from .distributions import Distribution
from .reading import Forecast, Reading
from .records import Record, Records, total_shots
from .region_design import lattice_design
from .region_means import string_means

#: The first round's shots. A circuit whose causal cones span several regions gets more, since weak
#: long-range correlations take that many to show.
_PILOT, _FAR_PILOT, _FAR_REGIONS = 1024, 4096, 4
#: A round's draws over the root of its shots. Fewer leave rare strings uncovered, and each one
#: costs a simulator as much as 30 shots.
_DRAWS_PER_ROOT = 12
#: The jackknife needs at least this many draws to say anything.
_FEWEST_DRAWS = 16
#: One unseen outcome moves a mean by 2 over the shots that cover it, which are about half of all.
_GRANULARITY = 4.0
#: The design looks at this many of the hardest β, and of the bindings that share observables.
_DESIGN_BETAS, _DESIGN_BINDINGS = 2, 4
#: The share of the design that goes to the norm, when no precision is asked of it.
_NORM_SHARE = 0.02
#: Designed settings have about this many times less variance than uniform ones.
_DESIGN_GAIN = 4.0
#: A plan folds smaller regions than the run's, where those would take longer than this.
_PLAN_SECONDS = 2.0
#: CPU seconds on one core over a run's rounds: to design for a qubit, to read a string, and for
#: each shot on each region.
_QUBIT_SECONDS, _STRING_SECONDS, _SHOT_SECONDS = 4e-3, 4e-6, 2e-8


class RegionReading(Reading):
    """The linked-cluster expansion of a problem. Making one raises what the expansion refuses."""

    def __init__(self, problem: Problem, region_size: int) -> None:
        self._problem = problem
        self._expansion = self._expand(region_size)
        related = most_related(problem.circuit, sorted(self._expansion.lattice.evolved))
        far = related > _FAR_REGIONS * self._expansion.size
        self.pilot_shots = _FAR_PILOT if far else _PILOT
        # The last means of each binding, which the next design starts from.
        self._means: dict[int, np.ndarray] = {}
        self._wanted = problem.observable_layout.wanted

    def draws_for(self, shots: int) -> int:
        return min(shots, math.ceil(_DRAWS_PER_ROOT * math.sqrt(shots)))

    def read(self, records: Records, readout: np.ndarray | None) -> Estimates:
        found = [self._values(binding, own, readout) for binding, own in enumerate(records)]
        together = RegionValues.stacked(found)
        columns = np.pad(self._problem.columns, [(0, 0), (0, 1)], constant_values=-1)[:, None]

        def observed(values: np.ndarray) -> np.ndarray:
            return np.take_along_axis(values, columns, axis=2)

        return Estimates(
            values=observed(together.values),
            stds=observed(together.stds),
            systematic={"truncation_errors": observed(together.truncation_errors)},
            warnings=tuple(
                self._expansion.warnings(together, self._problem.precision, self._wanted)
            ),
        )

    def design(self, records: Records, found: Estimates) -> Sequence[Distribution]:
        designs: dict[int, Distribution] = {}
        for bindings in self._problem.families().values():
            some = bindings[:: -(-len(bindings) // _DESIGN_BINDINGS)]
            importance = np.sum([self._importance(each, found) for each in some], axis=0)
            designs.update(
                dict.fromkeys(bindings, lattice_design(self._expansion.table, importance))
            )
        return [designs[binding] for binding in range(len(records))]

    def forecast(self) -> Forecast:
        expansion, quick = self._expansion, self._quick_expansion()
        wanted = np.asarray(self._wanted.any(axis=0))
        typical = worst = 0.0
        if len(quick.table):
            beta = int(np.flatnonzero(wanted.any(axis=1))[-1])
            slopes = abs(quick.sensitivity(None, [beta])[np.flatnonzero(wanted[beta])])
            costs = 3.0 ** quick.table.weights()
            typical = float((slopes.power(2) @ costs).max()) / _DESIGN_GAIN
            # In the worst state all strings fluctuate together, over the least norm.
            worst = float((slopes @ np.sqrt(costs)).max() ** 2 * quick.worst_factor[beta])
        measured = _QUBIT_SECONDS * len(expansion.lattice.neighbours) if len(quick.table) else 0
        reading = _STRING_SECONDS * expansion.most_strings * len(self._problem.values)
        return Forecast(
            method=expansion.description,
            best=0.0,
            typical=typical,
            worst=worst,
            classical_seconds=expansion.classical_seconds + measured + reading,
            seconds_per_shot=_SHOT_SECONDS * expansion.num_regions,
            regions=expansion.num_regions,
        )

    def advice(self, records: Records) -> str:
        return "Smaller regions take fewer shots."

    def _expand(self, region_size: int) -> RegionExpansion:
        problem, mixed = self._problem, bool(self._problem.mixed_qubits)
        return expand_regions(
            problem.process, problem.observables, problem.circuit, region_size, mixed=mixed
        )

    def _quick_expansion(self) -> RegionExpansion:
        """The variance changes little with the region size, and the work of folding much."""
        expansion = self._expansion
        while expansion.classical_seconds > _PLAN_SECONDS:
            try:
                expansion = self._expand(expansion.size - 1)
            except OutOfReachError:
                break
        return expansion

    def _values(
        self, binding: int, records: Sequence[Record], readout: np.ndarray | None
    ) -> RegionValues:
        expansion = self._expansion
        if not expansion.needs_means:
            return expansion.evaluate(np.zeros(len(expansion.table)))
        if sum(record.draws for record in records) < _FEWEST_DRAWS:
            return RegionValues.unknown(self._wanted.shape[1:], expansion.size)
        found = string_means(expansion.table, records, readout)
        self._means[binding] = found.means.astype(np.float32)
        return expansion.evaluate(found.means, found.left_out, _GRANULARITY / total_shots(records))

    def _importance(self, binding: int, found: Estimates) -> np.ndarray:
        """What each string adds to the variance of the binding's hardest values, if covered.

        A string's own mean must have no say. Rounds are pooled by their counts, so one that
        looked certain by chance would keep that look, and such biases add up over the strings.
        """
        wanted, means = self._wanted[binding], self._means.get(binding)
        stds = found.stds[binding]
        errors = np.where(wanted[:, -1], stds[:, -1], stds[:, :-1].max(axis=-1))
        betas = np.argsort(np.where(wanted.any(axis=1), errors, -1), kind="stable")[-_DESIGN_BETAS:]
        squares = self._expansion.sensitivity(means, betas.tolist()).power(2)
        importance = wanted[betas].ravel().astype(float) @ squares
        norms = squares[wanted.shape[1] - 1 :: wanted.shape[1]].sum(axis=0)
        if norms.any():
            importance += norms * (_NORM_SHARE * (importance.sum() or 1) / norms.sum())
        return np.asarray(importance)
