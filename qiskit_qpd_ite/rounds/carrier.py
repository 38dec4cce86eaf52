"""Getting one job to the service, and finding it there again, without ever buying it twice."""

from __future__ import annotations

import contextlib
import contextvars
from collections.abc import Callable
from typing import Any

from ..backends import runtime, waiting
from ..backends.faults import Fault, fault_of, is_rate_limit, is_unknown_job
from ..backends.identity import job_finder, reaches_hardware
from ..backends.orders import Rows
from ..backends.runners import Runner
from .manifest import Ticket

#: After a submission that got no answer, the time that the service has to list its job.
LISTING_SECONDS = 1.0


class Carrier:
    """Submits a run's jobs: under tags on IBM's service, and in job mode once a batch has closed.

    Args:
        tell: Takes a warning for the user.
    """

    def __init__(
        self, runner: Runner, patience: waiting.Patience, tell: Callable[[str], None]
    ) -> None:
        self._runner, self._patience, self._tell = runner, patience, tell
        self._primitive = runner.primitive
        self._tagged = runtime.can_be_tagged(runner.primitive)
        self._finder = job_finder(runner.primitive)
        self.on_device = reaches_hardware(runner.primitive)

    def send(self, ticket: Ticket, order: Rows) -> Any:
        """The submitted job. Only a tagged one can safely be sent again after a lost answer."""
        while True:
            primitive = self._primitive
            try:
                primitive = runtime.tagged(primitive, ticket.tag) if self._tagged else primitive
                # In a context of its own, so that an open ``with Batch`` does not claim the job.
                job = contextvars.Context().run(self._runner.start, order, primitive)
            except Exception as error:
                failure = error
            else:
                self._patience.answered()
                return job
            if fault_of(failure) is Fault.CLOSED and self.leave_session():
                continue
            if not self._tagged:
                # A rate limit, unlike a lost answer, shows that no job was made.
                if not is_rate_limit(failure):
                    raise failure
                self._patience.bear(failure)
                continue
            self._patience.bear(failure, LISTING_SECONDS)
            self._patience.pause(LISTING_SECONDS)
            if (job := self._by_tag(ticket, ends_outage=False)) is not None:
                return job

    def leave_session(self) -> bool:
        """Go on in job mode. False if the jobs were in no batch or session to begin with."""
        if (mode := runtime.session_of(self._primitive)) is None:
            return False
        self._tell(
            f"The {type(mode).__name__.lower()} {mode.session_id} closed before the run had ended, "
            f"so its later jobs ran in job mode on {mode.backend()}, each queued on its own. No "
            "session was opened. To keep them together, call result() inside the with block, and "
            "give it enough max_time."
        )
        self._primitive = runtime.outside_session(self._primitive)
        return True

    def find(self, ticket: Ticket) -> Any:
        """The job that an earlier run submitted for the ticket, or None if it must run again."""
        identifier, finder = ticket.job_id, self._finder
        if identifier is None and self._tagged and ticket.tag:
            return self._by_tag(ticket)
        if identifier is None or finder is None:
            if finder is not None or self.on_device:
                cause = "it cannot be looked up" if identifier else "its id never came back"
                self._tell(
                    f"A job of {ticket.payload.total_shots:,} shots was submitted again, because "
                    f"{cause}. If the service still holds the first, cancel that one."
                )
            return None
        try:
            return self._patience.retry(lambda: finder(identifier))
        except Exception as error:
            if not is_unknown_job(error):
                raise
        self.tell_gone(ticket)
        return None

    def tell_gone(self, ticket: Ticket) -> None:
        self._tell(
            f"The service no longer has the result of job {ticket.job_id}: it was deleted, or it "
            f"was private and has been sent once. Its {ticket.payload.total_shots:,} shots were "
            "bought again."
        )

    def withdraw_strays(self, ticket: Ticket) -> None:
        """Cancel the jobs with the ticket's tag whose ids never came back, if the service answers.

        Runtime's client repeats a submission on some errors, and tells only the last one's id.
        """
        if self._tagged:
            with contextlib.suppress(Exception):
                for job in runtime.jobs_tagged(self._primitive, ticket.tag):
                    if waiting.job_id(job) != ticket.job_id:
                        waiting.cancel(job)

    def _by_tag(self, ticket: Ticket, *, ends_outage: bool = True) -> Any:
        jobs = self._patience.retry(
            lambda: runtime.jobs_tagged(self._primitive, ticket.tag), ends_outage=ends_outage
        )
        # Of twins, the one that has come farthest is kept.
        ranks = {"DONE": 0, "RUNNING": 1, "ERROR": 3, "CANCELLED": 3}
        if len(jobs) > 1:
            jobs.sort(key=lambda job: ranks.get(waiting.status(job), 2))
        for twin in jobs[1:]:
            waiting.cancel(twin)
        return jobs[0] if jobs else None
