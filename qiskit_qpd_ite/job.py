"""The job that ``run`` returns."""

from __future__ import annotations

import math
import threading
import time
import uuid
from collections.abc import Callable
from concurrent.futures import CancelledError
from contextlib import suppress
from typing import Any

from qiskit.primitives import BasePrimitiveJob, PrimitiveResult, PubResult
from qiskit.providers import JobStatus
from qiskit.providers.exceptions import JobTimeoutError

from .exceptions import RunInterruptedError, warn
from .planning.wording import worded
from .rounds.loop import Loop
from .work import watched


class _RunCancelledError(RunInterruptedError, CancelledError):
    """Also what Qiskit's own primitive jobs raise once they are cancelled."""


#: How long a stopped run may take to keep the jobs that have finished, before it loses its file.
_GRACE_SECONDS = 2.0
#: Windows delivers no Ctrl-C during a wait, so each is kept this short.
_WAKE_SECONDS = 0.2


class ImaginaryTimeJob(BasePrimitiveJob[PrimitiveResult[PubResult], JobStatus]):
    """Runs the sampling loop in a thread of its own.

    Like Qiskit's own jobs, it can be copied and pickled, which waits for its end.
    """

    def __init__(
        self,
        loop: Loop,
        report: Callable[[], PrimitiveResult[PubResult]],
        advice: Callable[[BaseException], str],
    ) -> None:
        super().__init__(str(uuid.uuid4()))
        self._loop: Loop | None = loop
        self._status = JobStatus.RUNNING
        self._lock, self._ended = threading.Lock(), threading.Event()
        self._warnings = loop.warnings
        self._result: PrimitiveResult[PubResult] | None = None
        self._failure: BaseException | None = None
        self._reason = ""
        self._thread = threading.Thread(
            target=self._work, args=(loop, report, advice), name="qiskit_qpd_ite", daemon=True
        )
        self._thread.start()
        if loop.in_session:
            # The caller's ``with Batch`` may end as soon as ``run`` returns.
            self._wait(loop.flight.launched, None)

    def _work(
        self,
        loop: Loop,
        report: Callable[[], PrimitiveResult[PubResult]],
        advice: Callable[[BaseException], str],
    ) -> None:
        def keep_result() -> None:
            # A run that has been stopped still owes its partial result.
            with watched(None if loop.stop.is_set() else loop.stop, loop.show_bar):
                self._result = report()

        for stage in (loop.run, keep_result):
            try:
                with worded():
                    stage()
            except BaseException as error:
                self._failure = self._failure or error
        if (failure := self._failure) is not None:
            self._reason = f"{type(failure).__name__}: {failure}"
            # Nothing may keep the job from ending, or hide its failure.
            with suppress(Exception):
                self._reason += advice(failure)
        with self._lock:
            ending = JobStatus.ERROR if self._failure else JobStatus.DONE
            self._status = JobStatus.CANCELLED if loop.stop.is_set() else ending
        self._ended.set()
        loop.flight.launched.set()

    def _wait(self, event: threading.Event, timeout: float | None) -> bool:
        deadline = time.monotonic() + (math.inf if timeout is None else timeout)
        try:
            while not event.wait(min(_WAKE_SECONDS, max(deadline - time.monotonic(), 0))):
                if time.monotonic() >= deadline:
                    return False
            return True
        except KeyboardInterrupt:
            if self._loop is not None:
                self._halt(self._loop, self._loop.flight.interrupt)
            raise

    def _halt(self, loop: Loop, stop: Callable[[], None]) -> None:
        """A thread that is stuck in a request ends with it, and writes nothing more."""
        try:
            stop()
            if threading.current_thread() is not self._thread:
                self._thread.join(_GRACE_SECONDS)
        finally:
            if threading.current_thread() is not self._thread:
                loop.checkpoint.close()

    def result(self, timeout: float | None = None) -> PrimitiveResult[PubResult]:
        """Wait for the result. Ctrl-C stops the run.

        Args:
            timeout: The most seconds to wait; None for no bound.

        Returns:
            A ``PubResult`` for each PUB.

        Raises:
            RunInterruptedError: The run failed or was cancelled; it carries the partial result.
            JobTimeoutError: ``timeout`` seconds have passed. The run goes on.
        """
        if not self._wait(self._ended, timeout):
            raise JobTimeoutError(f"The run is still going after {timeout} s; wait again.")
        # Issued here, so that they reach the caller's own filters and line.
        while self._warnings:
            warn(self._warnings.pop(0))
        save = None if self._loop is None else self._loop.checkpoint.save_as
        if self._status == JobStatus.CANCELLED:
            raise _RunCancelledError("The run was cancelled.", self._result, save)
        if self._status == JobStatus.ERROR:
            raise RunInterruptedError(
                f"The run stopped on {self._reason}\n"
                "No finished job is lost. This error has partial_result and save_checkpoint(path); "
                "with the checkpoint option, the same call resumes.",
                self._result,
                save,
            ) from self._failure
        assert self._result is not None
        return self._result

    def __getstate__(self) -> dict[str, Any]:
        self._wait(self._ended, None)
        local = ("_lock", "_ended", "_thread")
        state = {name: value for name, value in vars(self).items() if name not in local}
        return {**state, "_loop": None, "_failure": None, "_warnings": list(self._warnings)}

    def __setstate__(self, state: dict[str, Any]) -> None:
        self.__dict__.update(state, _lock=threading.Lock(), _ended=threading.Event())
        self._ended.set()

    def status(self) -> JobStatus:
        with self._lock:
            stopped = self._loop is not None and self._loop.stop.is_set()
            cancelling = stopped and self._status == JobStatus.RUNNING
            return JobStatus.CANCELLED if cancelling else self._status

    def done(self) -> bool:
        return bool(self.status() == JobStatus.DONE)

    def running(self) -> bool:
        return bool(self.status() == JobStatus.RUNNING)

    def cancelled(self) -> bool:
        return bool(self.status() == JobStatus.CANCELLED)

    def in_final_state(self) -> bool:
        return not self.running()

    def cancel(self) -> bool:
        """Submit nothing more and cancel the pending jobs. False if the run had already ended."""
        with self._lock:
            if self._status != JobStatus.RUNNING or self._loop is None:
                return bool(self._status == JobStatus.CANCELLED)
            self._loop.stop.set()
        self._halt(self._loop, self._loop.flight.cancel)
        return True
