"""Whether a truncation error is too large, why, and which region size would do."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ...findings import Finding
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
        largest: The largest that is likely to be within the limits.
        whole: The size that is exact.
        far_reaching: Whether the circuit can correlate qubits that no larger region would join.
        unseen: For a size, the errors by (β, column) that follow from H alone.
    """

    size: int
    largest: int
    whole: int
    far_reaching: bool
    unseen: Callable[[int], np.ndarray]


def truncation_findings(
    found: RegionValues,
    betas: np.ndarray,
    scales: np.ndarray,
    room: Room,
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
    ratios = found.ratios[missed]

    def unseen(size: int) -> np.ndarray:
        return np.asarray(np.broadcast_to(room.unseen(size), missed.shape)[missed])

    if room.whole <= room.size:
        return "round_off", None, True
    if room.far_reaching and (distant > aims).any():
        cause = "correlations"
    elif ((ratios >= SLOWEST) & (series > aims)).any():
        cause = "divergence"
    else:
        if room.size < FIRST_TELLING_ORDER:
            ratios = ratios**_LATER_DECAY
        for size in range(room.size + 1, min(room.largest + 1, room.whole)):
            gain = size - room.size
            # The error that is stated for a last step grows with the size.
            rest = series * ratios**gain * size / room.size
            rest += distant * np.maximum(ratios, _DISTANT_RATIO) ** gain
            if (rest + unseen(size) <= aims).all():
                return None, size, True
            if size == room.largest and (rest / _DOUBT + unseen(size) <= aims).all():
                return None, size, False
        cause = "slow"
        if (unseen(room.largest) > aims).any():
            cause = "loops"
    return cause, room.whole if room.whole <= room.largest else None, True
