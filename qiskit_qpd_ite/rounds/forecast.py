"""What a task expects before any shot: counts, which ``planning`` prices."""

from __future__ import annotations

from dataclasses import dataclass, field

from ..findings import Finding
from ..work import Work

#: Up to this multiple of the pilot, one further round usually meets the need.
_ONE_TOP_UP = 4


@dataclass(frozen=True, kw_only=True)
class Forecast:
    """One PUB at its largest β, over all its bindings. The defaults are for a run with no shots.

    Attributes:
        method: How the route gets the value, such as "exact fold", without the route's name.
        best, typical, worst: The shots that the device runs, pilot included: the fewest for any
            state, those for a random one, and those for one that the evolution damps most.
        pilot: Those of the first round, which is all of a fixed budget.
        work, work_per_shot: The classical work of a run, and what each shot adds to it.
        likely: The shots to count that work for, where usual starts beat the typical case.
        seconds_per_shot: On the device.
        log_gamma, depth, mid_circuit_measurements, settings, regions, noise_overhead: As in a plan.
        notes: Further rows of the printed plan.
    """

    method: str
    depth: float
    best: float = 0.0
    typical: float = 0.0
    worst: float = 0.0
    pilot: float = 0.0
    jobs_per_round: float = 1.0
    work: Work = field(default_factory=Work)
    work_per_shot: Work = field(default_factory=Work)
    likely: float | None = None
    seconds_per_shot: float = 0.0
    log_gamma: float = 0.0
    mid_circuit_measurements: float = 0.0
    settings: int = 0
    regions: int = 0
    noise_overhead: float = 1.0
    notes: tuple[Finding, ...] = ()


def likely_rounds(shots: float, pilot: float) -> int:
    """A pilot that suffices is the only round; one that is small beside the need takes two more."""
    return 1 + (shots > pilot) + (shots > _ONE_TOP_UP * pilot)
