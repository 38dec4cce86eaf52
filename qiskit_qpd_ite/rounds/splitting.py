"""Halving the jobs that the service finds too large or too long, and learning from them."""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Iterator

from ..backends.faults import Fault, fault_of
from ..backends.waiting import log
from .manifest import Payload

#: Enough to get from the largest job to a single circuit.
_MOST_IN_A_ROW = 16
#: No later job is held to less than this, since one odd circuit may have been the cause.
_LEAST_PUBS = 8
_LEAST_ROWS = 64
#: The service's shortest time limit, a second, takes a few thousand shots.
_LEAST_SHOTS = 2000


class Splitter:
    """Stands between the planned jobs and the service.

    Attributes:
        is_probing: A job was refused and no smaller one has passed yet, so they go one by one.
    """

    def __init__(self, *, divides_shots: bool) -> None:
        self.is_probing = False
        self._divides_shots = divides_shots
        self._halves: deque[Payload] = deque()
        self._refusals = 0
        self._pubs = self._rows = self._shots = math.inf

    def next(self, planned: Iterator[Payload]) -> Payload | None:
        """The next job to send, cut down to what has been learned; None if there is none."""
        while payload := self._halves.popleft() if self._halves else next(planned, None):
            halves = [] if self._fits(payload) else payload.halves(of_shots=self._divides_shots)
            if not halves:
                return payload
            self._halves.extendleft(reversed(halves))
        return None

    def split(self, payload: Payload, error: Exception) -> None:
        """Queue a refused job's halves. Raises its error if halving cannot help."""
        halves = payload.halves(of_shots=self._divides_shots)
        # Jobs that were in flight together say the same thing, and count as one refusal.
        if self._fits(payload):
            self._refusals += 1
            self.is_probing = True
        if not halves or self._refusals > _MOST_IN_A_ROW:
            raise error
        log.warning("A job of %d circuits is sent again in halves: %s", len(payload.rows), error)
        self._halves.extendleft(reversed(halves))
        if fault_of(error) is Fault.TOO_LONG:
            self._shots = min(self._shots, max(math.ceil(payload.total_shots / 2), _LEAST_SHOTS))
        elif payload.pubs > _LEAST_PUBS:
            self._pubs = min(self._pubs, max(math.ceil(payload.pubs / 2), _LEAST_PUBS))
        else:
            self._rows = min(self._rows, max(math.ceil(len(payload.rows) / 2), _LEAST_ROWS))

    def passed(self) -> None:
        """Note that a job gave its result."""
        self._refusals, self.is_probing = 0, False

    def _fits(self, payload: Payload) -> bool:
        small = payload.pubs <= self._pubs and len(payload.rows) <= self._rows
        return small and payload.total_shots <= self._shots
