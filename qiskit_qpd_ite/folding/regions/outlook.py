"""Whether a truncation error is too large, why, and which region size would do."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ...findings import Finding
from .clusters import Clusters
from .limits import MAX_REGION_SIZE, MAX_REGIONS, MAX_STRINGS
from .truncation import FIRST_TELLING_ORDER, SLOWEST
from .values import RegionValues

#: With no precision asked for, an error is worth a warning from this share of the operator's size.
_EXACT_AIM = 1e-3
#: Correlations within the circuit's causal cones are taken to fall no faster than this a qubit.
_DISTANT_RATIO = 0.5
#: The first steps fall fastest. The later ones fall by this power of their ratio.
_LATER_DECAY = 0.7
#: The error that is foreseen for a larger size is often this many times too high.
_DOUBT = 10


@dataclass(frozen=True)
class Room:
    """Which region sizes there are to choose from.

    Attributes:
        size: The one in use.
        early: Whether it has few orders.
        larger: Those past it that differ, and are likely to be within the limits.
        by_loops: That from which regions will grow by loops, and start another series; or None.
        whole: The size that is exact.
        span: The least that holds what the circuit's gates tie together.
        weak: The errors by (β, column) from the weak terms that no region holds.
        unseen: For a size, the other errors that follow from H alone.
    """

    size: int
    early: bool
    larger: list[int]
    by_loops: int | None
    whole: int
    span: float
    weak: np.ndarray
    unseen: Callable[[int], np.ndarray]


def largest_size(clusters: Clusters, whole: int, strings: float) -> int:
    """About the largest size within the limits, from how the regions and their strings grow."""
    if whole <= MAX_REGION_SIZE:
        return whole
    below, largest = clusters.orders[-2:]
    earlier, last = np.count_nonzero([each.coefficients[-2:] for each in clusters.regions], 0)
    growth = max(last / max(earlier, 1), 1) ** (1 / (largest - below))
    regions = float(len(clusters.regions))
    while largest < MAX_REGION_SIZE:
        regions, strings = regions * growth, strings * 4 * growth
        if regions > MAX_REGIONS or strings > MAX_STRINGS:
            break
        largest += 1
    return largest


def truncation_findings(
    found: RegionValues,
    betas: np.ndarray,
    scales: np.ndarray,
    find_room: Callable[[], Room],
    precision: float,
    wanted: np.ndarray,
) -> list[Finding]:
    """A finding if a wanted value's truncation error is past the precision.

    Args:
        scales: For each (β, column), how large a value can be.
    """
    aims = np.broadcast_to(precision or _EXACT_AIM * scales, wanted.shape)
    missed = wanted & found.resolved & (found.truncation_errors > aims) & (aims > 0)
    if not missed.any():
        return []
    room = find_room()
    cause, next_size, sure = _outlook(found, missed, aims[missed], room)
    return [
        Finding(
            "truncation",
            size=room.size,
            error=found.truncation_errors[missed].max(),
            aim=precision,
            beta=betas[np.nonzero(missed)[-2].min()],
            field="truncation_errors" if missed[..., :-1].any() else "log_norm_truncation_errors",
            cause=cause,
            next_size=next_size,
            sure=sure,
        )
    ]


def _outlook(
    found: RegionValues, missed: np.ndarray, aims: np.ndarray, room: Room
) -> tuple[str | None, int | None, bool]:
    """What keeps regions from converging, if anything; the size that would do; and how surely."""
    series, distant = found.series_errors[missed], found.distant_errors[missed]
    ratios, wiring = found.ratios[missed], found.wiring_errors[missed]
    weak, largest = (
        np.broadcast_to(room.weak, missed.shape)[missed],
        max(room.larger, default=room.size),
    )

    def unseen(size: int) -> np.ndarray:
        paths = np.broadcast_to(room.unseen(size), missed.shape)[missed]
        return np.asarray(paths + wiring * (size < room.span))

    if room.whole <= room.size:
        return ("weak_terms" if (weak > aims).any() else "round_off"), None, True
    telling = room.size >= FIRST_TELLING_ORDER and room.by_loops not in room.larger
    if ((found.branch_errors[missed] > 0) & (distant > aims)).any():
        cause = "correlations"
    elif (wiring > aims).any() and room.span > largest:
        cause = "wiring"
    elif telling and ((ratios >= SLOWEST) & (series > aims)).any():
        cause = "divergence"
    else:
        ratios = np.minimum(ratios, SLOWEST) ** (_LATER_DECAY if room.early else 1)
        for size in (each for each in room.larger if each < room.whole):
            gain = size - room.size
            # The error that is stated for a last step grows with the size.
            rest = series * ratios**gain * np.sqrt(size / room.size)
            rest += (distant + weak) * np.maximum(ratios, _DISTANT_RATIO) ** gain
            if size == room.by_loops:
                return None, size, False
            if (rest + unseen(size) <= aims).all():
                return None, size, True
            if size == largest and (rest / _DOUBT + unseen(size) <= aims).all():
                return None, size, False
        cause = "slow"
        if (unseen(largest) > aims).any():
            cause = "loops"
        elif (weak > np.maximum(series + distant, aims)).any():
            cause = "weak_terms"
        elif not telling and room.larger and room.whole > largest:
            # The first orders only bring in the terms, so they cannot rule out a larger size.
            return None, next((s for s in room.larger if s >= FIRST_TELLING_ORDER), largest), False
    return cause, room.whole if room.whole <= largest else None, True
