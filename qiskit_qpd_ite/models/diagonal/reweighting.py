"""The summary of bit strings that are weighted by exp(-2βE), for a diagonal H.

Weights are in units of the heaviest string seen, so nothing overflows at any width or β.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field, fields, replace
from functools import cached_property
from typing import Any, ClassVar

import numpy as np

from ...evolution.process import Evolution
from ...findings import Finding
from ...problem import Problem
from ...statistics.estimates import Estimates
from ...statistics.ratio import RESOLUTION, Estimate, divide, estimate
from ...statistics.summary import Summary
from ...statistics.tally import Tally
from ...storage import from_fields, stored_as, to_fields
from ..blank import blank_summary
from .search import low_levels
from .support import Support, spanning_strings
from .terms import DiagonalTerms
from .unseen import LARGEST_LOG, Seen, seen_spread, unseen_reach

#: Stands for a norm that has no upper bound in the unit of the heaviest string seen.
_UNBOUNDED = 1e100
#: Energies within this share of H's size differ by round-off.
_SAME_ENERGY = 1e-9


@stored_as("betas lowest along across lengths terms strings moments", rival="plausible")
@dataclass(frozen=True, eq=False, kw_only=True)
class Reweighted(Summary):
    """A summary with one stratum, whose unit for each binding is the weight of ``lowest``.

    Attributes:
        lowest: Each binding's lowest energy seen; infinite before any shot.
        plausible: The same, but that release 0.2.0 stored the energy of a lower neighbour.
        along, across: For each (binding, column), the observable as a multiple of H, and the
            length of what is left.
        lengths: The length of each observable's coefficients.
        terms: What to search. That release stored neither this nor the next two.
        strings: For each binding, a few of its strings that have the support of all.
        moments: For each binding, Σ1, ΣE and ΣE² over its shots.
    """

    kind: ClassVar[str] = "reweighted"

    betas: np.ndarray
    lowest: np.ndarray
    plausible: np.ndarray
    along: np.ndarray
    across: np.ndarray
    lengths: np.ndarray
    terms: DiagonalTerms | None = None
    strings: Sequence[np.ndarray] = ()
    moments: np.ndarray = field(default_factory=lambda: np.zeros((0, 3)))

    @classmethod
    def blank(cls, problem: Problem, problem_id: str, terms: DiagonalTerms) -> Reweighted:
        assert isinstance(problem.process, Evolution)
        plain = blank_summary(problem, problem_id, 1, -2 * terms.betas * problem.process.offset)
        plain = replace(plain, norm_range=np.where(terms.betas > 0, [[0.0], [_UNBOUNDED]], 1.0))
        observables, energy = terms.coefficients[:, :-1], terms.coefficients[:, -1]
        length = np.abs(energy).max()
        along = (energy / length) @ observables / ((energy / length) @ energy)
        across = np.linalg.norm(observables - np.outer(energy, along), axis=0)
        projected = np.abs(terms.projector_weights[:, :-1]).max(axis=0, initial=0) / 2
        unseen = np.full(len(terms.columns), np.inf)
        return cls(
            **{each.name: getattr(plain, each.name) for each in fields(plain)},
            betas=terms.betas,
            lowest=unseen,
            plausible=unseen,
            along=along[terms.columns],
            across=(across + projected)[terms.columns],
            lengths=(np.linalg.norm(observables, axis=0) + projected)[terms.columns],
        ).searching(terms)

    def searching(self, terms: DiagonalTerms) -> Reweighted:
        """With the terms to search, if it was stored without."""
        if self.terms is not None:
            return self
        strings = [np.zeros((0, len(terms.qubits)), dtype=bool)] * len(self.lowest)
        return replace(self, terms=terms, strings=strings, moments=np.zeros((len(strings), 3)))

    def log_units(self) -> np.ndarray:
        return -2 * np.outer(np.where(np.isfinite(self.lowest), self.lowest, 0), self.betas)

    @cached_property
    def estimate(self) -> Estimate:
        return self._judgement[0]

    @cached_property
    def estimates(self) -> Estimates:
        plain, (_, doubts, gaps) = super().estimates, self._judgement
        if not doubts.any():
            return plain
        binding, beta = np.unravel_index(doubts.argmax(), doubts.shape)
        facts = {"gap": gaps[binding, beta], "needed": doubts[binding, beta]}
        caveat = Finding("unseen_strings", beta=self.betas[doubts.any(axis=0)][0], **facts)
        return replace(plain, doubts=doubts, warnings=(caveat,))

    @cached_property
    def _judgement(self) -> tuple[Estimate, np.ndarray, np.ndarray]:
        """The estimate; ``Estimates.doubts``; and how much lower an unseen string may be.

        The error allows for every string that the state may hold. Where one of them would outweigh
        all shots, that leaves no value: it is then given for the strings seen, and is in doubt.
        """
        tally, near = self.tally, self._reach_of_seen()
        norms = divide(tally.total[:, 0, :, -1], tally.n_eff[:, 0])
        lengths = np.pad(2 * self.lengths, [(0, 0), (0, 1)], constant_values=1)
        floor = norms[..., None] * lengths[:, None]
        of_seen, gaps = self._with_reach(np.maximum(near, floor)), np.zeros(norms.shape)
        if (terms := self.terms) is None:
            return of_seen, gaps, gaps
        far = near.copy()
        for binding in np.flatnonzero(np.isfinite(self.lowest)).tolist():
            levels = low_levels(terms, Support.of(self.strings[binding], terms.fine, terms.groups))
            seen = self._seen(binding, of_seen)
            far[binding], lowest = unseen_reach(terms, binding, levels, seen)
            gaps[binding] = seen.lowest - lowest
        found = self._with_reach(np.maximum(far, floor))
        lower = gaps > _SAME_ENERGY * np.abs(terms.coefficients[:, -1]).sum()
        doubtful = lower & of_seen.resolved & ~found.resolved & self.layout.wanted.any(axis=2)
        if doubtful.any():
            found = self._with_reach(np.maximum(np.where(doubtful[..., None], near, far), floor))
        needed = np.maximum(RESOLUTION * divide(far[..., -1], norms), tally.shots)
        return found, np.where(doubtful, needed, 0), gaps

    def _reach_of_seen(self) -> np.ndarray:
        """That of one more shot like the heaviest, for each (binding, β, column)."""
        lower = self.plausible < self.lowest
        gap = np.subtract(self.lowest, self.plausible, where=lower, out=np.zeros(len(lower)))
        heavy = np.exp(np.minimum(2 * np.outer(gap, self.betas), LARGEST_LOG))[..., None]
        spread = seen_spread(self.betas, gap, self.along, self.across, self.lengths)
        return np.dstack([heavy * spread, heavy])

    def _with_reach(self, reach: np.ndarray) -> Estimate:
        tally = self.tally
        reach = np.where(tally.samples[..., None] > 0, reach, 0.0)[:, None]
        return estimate(replace(tally, reach=np.maximum(tally.reach, reach)), self.norm_range)

    def _seen(self, binding: int, found: Estimate) -> Seen:
        totals, shots = self.tally.total[binding, 0], self.tally.n_eff[binding, 0, :, None]
        _, energy, square = divide(self.moments[binding], self.moments[binding, 0])
        return Seen(
            shots=self.tally.shots[binding, 0],
            lowest=self.lowest[binding],
            energy=energy,
            variance=square - energy**2,
            norms=found.norms[binding],
            values=divide(totals, totals[:, -1:]),
            noises=np.sqrt(divide(found.unit_variance[binding, 0], shots)),
        )

    def pooled(self, other: Summary) -> Reweighted:
        if not isinstance(other, Reweighted):
            units = other.log_scale - self.log_scale - self.log_units()
            return replace(self, tally=self.tally + _scaled(other.tally, units))
        if self.terms is None and other.terms is not None:
            return other.pooled(self)
        lowest, plausible = np.minimum(
            [self.lowest, self.plausible], [other.lowest, other.plausible]
        )
        joined = replace(self, lowest=lowest, plausible=plausible)
        ours, theirs = (_scaled(s.tally, s.log_units() - joined.log_units()) for s in (self, other))
        return replace(joined, tally=ours + theirs, **self._evidence_with(other))

    def _evidence_with(self, other: Reweighted) -> dict[str, Any]:
        """Another layout has its bits in another order, and adds none."""
        terms, theirs = self.terms, other.terms
        if not (terms and theirs and terms.same_order(theirs)):
            return {}
        strings = [
            spanning_strings(np.vstack([own, more]), terms.fine, terms.groups) if len(more) else own
            for own, more in zip(self.strings, other.strings, strict=True)
        ]
        return {"strings": strings, "moments": self.moments + other.moments}

    def to_dict(self) -> dict[str, Any]:
        return {**super().to_dict(), "terms": self.terms and to_fields(self.terms)}


def _scaled(tally: Tally, logs: np.ndarray) -> Tally:
    return tally.scaled(np.exp(np.minimum(logs, LARGEST_LOG)))


def load_summary(content: dict[str, Any]) -> Summary:
    """A stored summary, reweighted or plain."""
    if content["version"] != 2 and content.get("kind") != Reweighted.kind:
        return Summary.from_dict(content)
    terms = content.get("terms") and from_fields(DiagonalTerms, content["terms"])
    return Reweighted.from_dict({**content, "terms": terms})
