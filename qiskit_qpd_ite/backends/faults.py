"""What a provider's error means for a run. Providers share no classes, so none is imported."""

from __future__ import annotations

import re
from collections.abc import Iterator
from enum import Enum, auto

#: The client gives -1 when no answer came; the other is a time-out.
_PASSING_STATUSES = (-1, 408)
_TOO_MANY_REQUESTS = 429
_NETWORK_CLASSES = {"ConnectionError", "ChunkedEncodingError", "JSONDecodeError", "gaierror"}
# Runtime looks the backend up for every submission, and takes a failed request for its absence.
_NETWORK_CLASSES.add("QiskitBackendNotFoundError")
_TOO_LONG = re.compile(r"code:? 1305\b|ran too long|maximum execution time", re.IGNORECASE)
_TOO_LARGE = re.compile(
    r"code:? (1520|5302|6053|6073)\b|too (large|big|many (circuits|pubs|experiments|executions))"
    r"|payload exceeded|exceeds? (the )?(memory|size|system|maximum)",
    re.IGNORECASE,
)
_CLOSED = re.compile(
    r"code:? 1217\b|(session|batch) (has been |has |is |was )?(closed|expired|ended|cancell?ed)",
    re.IGNORECASE,
)
_UNKNOWN = re.compile(r"\bjob\b.*(not found|does not exist)|(no such|unknown) job", re.IGNORECASE)


class Fault(Enum):
    """Why a request or a job failed."""

    #: The request may pass if it is made again.
    NETWORK = auto()
    #: The job ran out of QPU time.
    TOO_LONG = auto()
    TOO_LARGE = auto()
    #: Its batch or session takes no more jobs.
    CLOSED = auto()
    #: The service no longer has the job or its result.
    GONE = auto()
    OTHER = auto()


def fault_of(error: BaseException, reason: str = "") -> Fault:
    """The kind of an error, judged by it, those that it was raised from, and its job's reason."""
    if is_rate_limit(error):
        return Fault.NETWORK
    classes = {cls.__name__ for each in _chain(error) for cls in type(each).__mro__}
    statuses, text = _statuses(error), f"{error} {reason}"
    if "RuntimeJobMaxTimeoutError" in classes or _TOO_LONG.search(text):
        return Fault.TOO_LONG
    if 413 in statuses or _TOO_LARGE.search(text):
        return Fault.TOO_LARGE
    if _CLOSED.search(text):
        return Fault.CLOSED
    if 404 in statuses or "RuntimeJobNotFound" in classes:
        return Fault.GONE
    if statuses:
        passing = statuses[0] in _PASSING_STATUSES or statuses[0] >= 500
        return Fault.NETWORK if passing else Fault.OTHER
    timed_out = any("Timeout" in name for name in classes)
    return Fault.NETWORK if timed_out or classes & _NETWORK_CLASSES else Fault.OTHER


def is_rate_limit(error: BaseException) -> bool:
    """Whether the service is up, and takes no more such requests for now."""
    return _statuses(error)[:1] == [_TOO_MANY_REQUESTS]


def is_bad_answer(error: BaseException) -> bool:
    """Whether a request got through, and what it asked for was missing or could not be read."""
    fault = fault_of(error)
    return fault is Fault.GONE or (fault is Fault.OTHER and not _statuses(error))


def is_unknown_job(error: BaseException) -> bool:
    """Whether a look-up by id failed because there is no such job, in any provider's way."""
    fault = fault_of(error)
    unknown = isinstance(error, LookupError | StopIteration) or _UNKNOWN.search(str(error))
    return fault is Fault.GONE or (fault is Fault.OTHER and bool(unknown))


def is_expired_wait(error: BaseException) -> bool:
    """Whether only the wait for a job ran out, which says nothing against the job or network."""
    classes = {cls.__name__ for cls in type(error).__mro__}
    return not classes.isdisjoint({"JobTimeoutError", "TimeoutError"})


def _statuses(error: BaseException) -> list[int]:
    found = (getattr(each, "status_code", None) for each in _chain(error))
    return [status for status in found if isinstance(status, int)]


def _chain(error: BaseException) -> Iterator[BaseException]:
    """Runtime raises ``from None``, but the request's status is still in the context."""
    seen: set[int] = set()
    link: BaseException | None = error
    while link is not None and id(link) not in seen:
        seen.add(id(link))
        yield link
        link = link.__cause__ or link.__context__
