"""How many shots each binding still needs, and how many of them the next round takes."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..findings import Finding
from ..statistics.estimates import Estimates

#: Past this many times the shots that it is judged from, a need is vague: the next round aims at
#: a part of it, and grows by a bounded factor.
_TRUSTED_GROWTH = 6
_VAGUE_PART = 0.4
_MOST_GROWTH = 40
#: The shots grow by this factor while a norm cannot be told from zero.
_BLIND_GROWTH = 4
#: A last round aims this far past the need, which is cheaper than another round. It adds what
#: the need may be off by: the norm's relative error, and this over the root of the shots so far.
_MARGIN, _SCATTER = 1.04, 2.5
_MOST_MARGIN = 1.5
#: A vague need may be this many times too high, so only a larger excess over the cap ends a run.
_DOUBT = 3
#: While a run has spent under this share of the cap, a second look costs little.
_EARLY_SHARE, _EARLY_DOUBT = 0.005, 10
#: A norm with a larger relative error than this is not told from zero.
_VAGUEST_NORM = 0.3
#: No shots show that an unseen norm is zero, so the search for it gets this share of the cap, or
#: this many pilots if that is more.
_SEARCH_SHARE, _SEARCH_PILOTS = 0.1, 64
#: After this many pilots' shots, a need is known to about 30%.
_SURE_PILOTS = 3


def shortfall(found: Estimates, precision: float | np.ndarray) -> np.ndarray:
    """By what factor the shots must grow for each value; infinite if none will do."""
    stds = found.stds
    floors = np.zeros(stds.shape) if found.floors is None else found.floors
    seen = stds if found.seen is None else found.seen
    room = np.sqrt(np.maximum(found.aims(precision) ** 2 - floors**2, 0))
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        whole, part = (np.sqrt(np.maximum(each**2 - floors**2, 0)) / room for each in (stds, seen))
        return np.where(room > 0, np.maximum(part**2, whole), np.inf)


def shots_for_doubts(found: Estimates, shots: np.ndarray, pilot: int, cap: int) -> np.ndarray:
    """Each binding's next shots, where it meets the precision only for the outcomes seen.

    They grow by steps, since an outcome that does turn up settles the doubt far sooner. One that
    the cap cannot rule out is looked for like an unseen norm.
    """
    needs = np.zeros((len(shots), 1)) if found.doubts is None else _MOST_MARGIN * found.doubts
    search = max(_SEARCH_SHARE * cap / len(shots), _SEARCH_PILOTS * pilot)
    aims = np.where(needs.sum(axis=0) <= cap, needs, np.minimum(needs, search)).max(axis=1)
    more = np.minimum(aims, _BLIND_GROWTH * np.maximum(shots, pilot)) - shots
    return _within(np.maximum(more, 0), cap - shots.sum())


@dataclass(frozen=True)
class Standing:
    """Where a run stands.

    Attributes:
        shots, own: For each binding, all its shots, and those that were designed for this problem.
        found, inherited: The estimates from all shots, and from the others alone, if any.
        missing: Which (binding, β, column) still miss the precision.
        precision: One for all, or one for each of those.
    """

    shots: np.ndarray
    own: np.ndarray
    found: Estimates
    inherited: Estimates | None
    missing: np.ndarray
    precision: float | np.ndarray

    @property
    def blind(self) -> np.ndarray:
        """The missing entries that have no value yet."""
        return np.asarray(self.missing & np.isinf(self.found.stds))

    @property
    def _margins(self) -> np.ndarray:
        scatter = _SCATTER / np.sqrt(np.maximum(self.own, 1))[:, None] + self.found.stds[..., -1]
        return np.asarray(np.fmin(_MARGIN + scatter, _MOST_MARGIN))[..., None]

    def _doubts(self, cap: int) -> np.ndarray:
        """How many times too high a need may be. A vague norm widens an error, and may be low."""
        error = np.fmin(self.found.stds[..., -1:], _VAGUEST_NORM)
        early = _EARLY_DOUBT if self.own.sum() < _EARLY_SHARE * cap else 1
        return np.maximum(np.maximum(self._margins, ((1 + 2 * error) / (1 - error)) ** 2), early)

    def needs(self) -> np.ndarray:
        """The further shots that each missing entry needs; where it is blind, at least."""
        shots, own = self.shots[:, None, None], self.own[:, None, None]
        now = shortfall(self.found, self.precision)
        with np.errstate(divide="ignore", invalid="ignore"):
            needs = np.maximum(shots, 1) * (now - 1)
            if self.inherited is not None:
                # Shots that were designed for another problem may be worth far less than new ones.
                gained = 1 / now - 1 / shortfall(self.inherited, self.precision)
                needs = np.where(gained > 0, np.minimum(needs, own * (1 - 1 / now) / gained), needs)
        least = 0 if self.found.least_shots is None else self.found.least_shots[..., None]
        # Without a pilot, only a bound that is infinite says anything.
        share = np.where(own > 0, own / np.maximum(shots, 1), 1e-300)
        blind = np.maximum(least * share - own, own)
        return np.where(self.missing, np.where(self.blind, blind, np.maximum(needs, 1)), 0)

    def next_shots(self, pilot: int, cap: int) -> np.ndarray:
        """The next round's shots for each binding, leaving out the entries that cannot be paid."""
        own, room = self.own[:, None, None], cap - self.own.sum()
        needs = self.needs()
        vague = needs > _TRUSTED_GROWTH * own
        sizes = np.where(
            vague,
            np.minimum(_VAGUE_PART * needs, _MOST_GROWTH * own),
            self._margins * (needs + own) - own,
        )
        sizes = np.where(self.blind, np.maximum(sizes, (_BLIND_GROWTH - 1) * own), sizes)
        search = max(_SEARCH_SHARE * cap / len(own), _SEARCH_PILOTS * pilot) - own
        sizes = np.where(self.blind, np.minimum(sizes, search), sizes)
        hopes = np.where(self.blind, needs / self._margins, (needs + own) / self._doubts(cap) - own)
        hopes = np.maximum(
            np.where(vague & ~self.blind, np.minimum(hopes, needs / _DOUBT), hopes), 1
        )
        # What only may fit the cap is looked at in small steps.
        sizes = np.where(needs > room, np.minimum(sizes, (_BLIND_GROWTH - 1) * own), sizes)
        # Nothing is judged before a pilot, except what no shots can mend.
        first = (own == 0) & np.isfinite(needs)
        sizes = np.where(first, np.where(self.blind, pilot, np.minimum(2 * needs, pilot)), sizes)
        hopes = np.where(first, 1, hopes)
        kept = self.missing & np.isfinite(needs) & ~(self.blind & (search < pilot))
        while kept.any() and np.where(kept, hopes, 0).max(axis=(1, 2)).sum() > room:
            kept &= hopes < hopes[kept].max()
        shots = np.ceil(np.where(kept, sizes, 0).max(axis=(1, 2)))
        return _within(shots, room)

    def probe_shots(self, pilot: int, cap: int) -> np.ndarray:
        """The same for a probe, which goes on only while some need is vague."""
        own, needs = self.own[:, None, None], self.needs()
        vague = self.blind | (self.missing & (own < np.minimum(needs, _SURE_PILOTS * pilot)))
        more = np.maximum((_BLIND_GROWTH - 1) * own, pilot)
        shots = np.where(vague & np.isfinite(needs), more, 0).max(axis=(1, 2))
        return _within(shots, cap - self.own.sum())

    def total_need(self) -> float:
        """The shots that the run takes in all, those that it has taken included."""
        return float(self.own.sum() + _MARGIN * self.needs().max(axis=(1, 2)).sum())

    def finding(self, cap: int) -> Finding:
        """Why a run stops that still misses the precision."""
        spent, needed, blind = self.own.sum(), self.total_need(), self.blind.any()
        if np.isinf(needed):
            return Finding("error_floor", spent=spent, blind=blind)
        if blind and needed <= cap:
            return Finding("norm_unseen", spent=spent, share=_SEARCH_SHARE, blind=True)
        return Finding("short", spent=spent, needed=needed, blind=blind)


def _within(shots: np.ndarray, room: float) -> np.ndarray:
    return np.asarray(shots * min(1.0, max(room, 0) / max(shots.sum(), 1)), dtype=int)
