"""Running orders to their end: submit, collect, and mend what the service refuses or loses."""

from __future__ import annotations

import contextlib
import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence

import numpy as np

from ..backends import waiting
from ..backends.adapters import reason_of
from ..backends.faults import Fault, fault_of
from ..backends.runners import Runner
from ..backends.waiting import Patience, StoppedError
from .carrier import Carrier
from .checkpoint import Checkpoint
from .manifest import Payload, Request, Ticket
from .sharing import deal, order_of
from .splitting import Splitter

#: Rows whose job is lost are bought again, but not for ever.
_PASSES = 3


class Flight:
    """The jobs of one run. One thread flies them; any other may stop it.

    Attributes:
        stop: Set to submit nothing more, and to end every wait.
        launched: Set once the first jobs are with the service, or cannot be for now.
    """

    def __init__(self, runner: Runner, checkpoint: Checkpoint) -> None:
        self.stop, self.launched = threading.Event(), threading.Event()
        self._runner, self._checkpoint = runner, checkpoint
        self._manifest, self._tell = checkpoint.manifest, checkpoint.tell
        self._patience = Patience(self.stop, on_outage=self.launched.set)
        self._carrier = Carrier(runner, self._patience, self._tell)
        self._splitter = Splitter(divides_shots=runner.divides_shots)
        self._flying: deque[tuple[Ticket, object]] = deque()
        self._requests: dict[str, Request] = {}
        self._errors: list[Exception] = []
        self._cancelling = False

    def cancel(self) -> None:
        """Stop, and cancel the jobs in flight."""
        self._cancelling = True
        self.stop.set()
        for _, job in self._flying.copy():
            self._cancel(job)

    def interrupt(self) -> None:
        """Stop. Jobs in flight keep their place if a checkpoint can fetch them."""
        if self._checkpoint.path is None:
            self.cancel()
        self.stop.set()

    def adopt(self, request: Request, job_id: str | None) -> None:
        """Note that a whole request is in one untagged job, as in a checkpoint of version 1."""
        names, sizes = map(np.array, zip(*request.labels, strict=True))
        rows, keys = np.arange(len(names)), np.full(len(names), request.key)
        payload = Payload(
            request.order.shots, request.order.seed, keys, rows, names, sizes, rows >= 0
        )
        self._manifest.tickets.append(Ticket(payload, "", job_id))

    def take_on(self, requests: Iterable[Request]) -> None:
        """Find what an earlier run has bought for the requests. Nothing is submitted."""
        self._requests = {each.key: each for each in requests}
        with self._noting_errors():
            self._deliver(list(self._manifest.partial_results))
            for ticket in list(self._manifest.tickets):
                if not self._requests.keys().isdisjoint(ticket.payload.keys.tolist()):
                    self._rejoin(ticket)

    def fly(self, requests: Iterable[Request], pubs: int, advance: Callable[[int], object]) -> None:
        """Deliver these requests, of those taken on, unless the run is stopped.

        After a failure nothing more is submitted, but every job in flight is still collected.
        The first failure is then raised.

        Args:
            pubs: How many PUBs the requests belong to.
            advance: Is told the shots of each job that comes back.
        """
        due = [each for each in requests if each.key in self._requests]
        for _ in range(_PASSES):
            self._run(deal(due, self._manifest.owed, self._runner, pubs), advance)
            due = [each for each in due if each.key in self._requests]
            if self.stop.is_set() or not (due or self._errors):
                return
            if self._errors:
                raise self._errors[0]
        raise RuntimeError(f"The service lost the results of the same circuits {_PASSES} times.")

    @contextlib.contextmanager
    def _noting_errors(self) -> Iterator[None]:
        try:
            yield
        except StoppedError:
            pass
        except Exception as error:
            self._errors.append(error)

    def _rejoin(self, ticket: Ticket) -> None:
        job = self._carrier.find(ticket)
        if job is not None and (not waiting.has_failed(job) or _needs_splitting(job)):
            ticket.job_id = waiting.job_id(job) or ticket.job_id
            self._flying.append((ticket, job))
        else:
            self._manifest.tickets.remove(ticket)

    def _run(self, payloads: Iterator[Payload], advance: Callable[[int], object]) -> None:
        while True:
            with self._noting_errors():
                while self._has_room() and (payload := self._splitter.next(payloads)):
                    self._launch(payload)
            self.launched.set()
            if not self._flying:
                return
            ticket, job = self._flying[0]
            with self._noting_errors():
                if self._collect(ticket, job):
                    advance(ticket.payload.total_shots)
            self._flying.popleft()
            self._checkpoint.save()

    def _has_room(self) -> bool:
        window = 1 if self._splitter.is_probing else self._runner.window
        full = window is not None and len(self._flying) >= window
        return not (full or self._errors or self.stop.is_set())

    def _launch(self, payload: Payload) -> None:
        order, ticket = order_of(payload, self._requests), Ticket(payload)
        self._manifest.tickets.append(ticket)
        self._checkpoint.save()
        try:
            job = self._carrier.send(ticket, order)
        except StoppedError:
            if self._cancelling:
                self._carrier.withdraw_strays(ticket)
            raise
        except Exception as error:
            if fault_of(error) not in (Fault.TOO_LARGE, Fault.TOO_LONG):
                raise
            self._manifest.tickets.remove(ticket)
            self._splitter.split(payload, error)
            return
        ticket.job_id = waiting.job_id(job)
        self._flying.append((ticket, job))
        if self._cancelling:
            self._cancel(job)
        self._checkpoint.save()
        self._carrier.withdraw_strays(ticket)

    def _collect(self, ticket: Ticket, job: object) -> bool:
        """Whether the job gave a result. If only the connection failed, its ticket stays."""
        if self.stop.is_set() and not waiting.is_ready(job):
            return False
        try:
            result = waiting.wait(job, self._patience, remote=self._carrier.on_device)
        except StoppedError:
            raise
        except Exception as error:
            self._mend(ticket, job, error)
            return False
        if result is None:
            self._manifest.tickets.remove(ticket)
            self._carrier.tell_gone(ticket)
            return False
        self._splitter.passed()
        self._read(ticket, result)
        return True

    def _read(self, ticket: Ticket, result: object) -> None:
        payload = ticket.payload
        try:
            answers = self._runner.answers(result, payload.labels(), payload.shots)
        except Exception:
            # Fetching it again would give the same.
            self._manifest.tickets.remove(ticket)
            raise
        self._manifest.receive(ticket, answers)
        if self._runner.warning:
            self._tell(self._runner.warning)
        self._deliver([key for key, _ in payload.by_request()])
        if missing := sum(each is None for each in answers):
            raise RuntimeError(
                f"The result of job {ticket.job_id} is short: {missing:,} of its {len(answers):,} "
                "circuits are missing or incomplete."
            )

    def _mend(self, ticket: Ticket, job: object, error: Exception) -> None:
        """Have a failed job's rows sent again, where that can help; else raise its error."""
        fault = fault_of(error, reason_of(job))
        if fault is Fault.NETWORK or (fault is Fault.OTHER and not waiting.has_failed(job)):
            raise error
        self._manifest.tickets.remove(ticket)
        if fault is Fault.GONE:
            self._carrier.tell_gone(ticket)
        elif fault in (Fault.TOO_LARGE, Fault.TOO_LONG):
            if self._requests.keys() >= set(ticket.payload.keys.tolist()):
                self._splitter.split(ticket.payload, error)
            if fault is Fault.TOO_LONG:
                self._tell(
                    "A job ran out of QPU time, which may have been billed, and was sent again in "
                    "halves. Raise max_execution_time, or set max_circuits_per_job."
                )
        elif fault is Fault.CLOSED:
            self._carrier.leave_session()
        else:
            raise error

    def _deliver(self, keys: Sequence[str]) -> None:
        for key in keys:
            if key in self._requests and self._manifest.deliver(self._requests[key]):
                del self._requests[key]

    def _cancel(self, job: object) -> None:
        if not waiting.cancel(job):
            self._tell(
                f"Job {waiting.job_id(job)} could not be cancelled, since the service was out of "
                "reach. Cancel it there, or resume from a checkpoint to use it."
            )


def _needs_splitting(job: object) -> bool:
    """Whether a failed job would fail again, and perhaps be billed again, if sent as it was."""
    return fault_of(RuntimeError(), reason_of(job)) in (Fault.TOO_LARGE, Fault.TOO_LONG)
