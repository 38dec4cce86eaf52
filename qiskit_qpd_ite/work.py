"""Classical work: what it costs, its progress, and its cancelling."""

from __future__ import annotations

import sys
import threading
from collections.abc import Iterable, Iterator
from concurrent.futures import CancelledError
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from typing import Any, TypeVar

from tqdm.auto import tqdm

from .exceptions import OutOfReachError
from .findings import Finding

#: Work that is estimated past either limit is refused before it begins.
MAX_SECONDS = 3600.0
MAX_BYTES = 8e9
#: Shorter work shows no bar, unless one was asked for.
_QUIET_SECONDS = 2.0

_Item = TypeVar("_Item")
_watcher: ContextVar[tuple[threading.Event | None, bool | None]] = ContextVar(
    "watcher", default=(None, None)
)


@dataclass(frozen=True, kw_only=True)
class Work:
    """Classical work, in counts that add up and scale. Algorithms are chosen by the counts alone.

    Attributes:
        flops: Multiply-adds of dense linear algebra: n³ for a product of two real matrices.
        terms: Pauli terms, or entries of arrays, that NumPy multiplies, sorts or reads in bulk.
        steps: Passes of a Python loop over such arrays: a step of a series, a shape, a region.
        shots: Shots that are read.
        strings: Pauli strings that an estimator is asked for, one by one.
        circuits: Circuits, rows of a template or PUBs that are built and sent.
    """

    flops: float = 0.0
    terms: float = 0.0
    steps: float = 0.0
    shots: float = 0.0
    strings: float = 0.0
    circuits: float = 0.0

    def __add__(self, other: Work) -> Work:
        return Work(**{name: count + getattr(other, name) for name, count in vars(self).items()})

    def __mul__(self, times: float) -> Work:
        return Work(**{name: count and count * times for name, count in vars(self).items()})

    def exceeds(self, limit: Work) -> bool:
        """Whether any count is past one that the limit sets."""
        return any(0 < most < getattr(self, name) for name, most in vars(limit).items())

    @property
    def seconds(self) -> float:
        """For a plan, and for the limit of an hour."""
        return float(sum(count * _SECONDS[name] for name, count in vars(self).items()))


#: CPU seconds for each count, on one core of a small cloud machine.
_SECONDS = {
    "flops": 8e-11,
    "terms": 1e-7,
    "steps": 5e-4,
    "shots": 1e-6,
    "strings": 1e-4,
    "circuits": 5e-4,
}


@contextmanager
def watched(stop: threading.Event | None, show_bar: bool | None) -> Iterator[None]:
    """Makes :func:`track` end once ``stop`` is set, and follow the option ``progress``."""
    token = _watcher.set((stop, show_bar))
    try:
        yield
    finally:
        _watcher.reset(token)


def progress_bar(show_bar: bool | None, **keywords: Any) -> tqdm:
    """A bar as the option ``progress`` asks: None shows it late, in a terminal or a notebook."""
    interactive = "ipykernel" in sys.modules or (sys.stderr is not None and sys.stderr.isatty())
    shown = interactive if show_bar is None else show_bar
    return tqdm(disable=not shown, **{"delay": 0 if show_bar else _QUIET_SECONDS, **keywords})


def track(items: Iterable[_Item], label: str) -> Iterator[_Item]:
    """The steps of some work. Raises ``CancelledError`` between two, once the run is cancelled."""
    stop, show_bar = _watcher.get()
    with progress_bar(
        show_bar, iterable=items, desc=label, leave=False, delay=_QUIET_SECONDS
    ) as bar:
        for item in bar:
            if stop is not None and stop.is_set():
                raise CancelledError
            yield item


def check_affordable(what: str, work: Work, size: float = 0.0) -> None:
    """Refuse ``work`` that would take too long, or too large a ``size`` in bytes.

    Args:
        what: Its name, as on a progress bar.
    """
    if (seconds := work.seconds) > MAX_SECONDS:
        raise OutOfReachError(Finding("too_slow", what=what, seconds=seconds, limit=MAX_SECONDS))
    if size > MAX_BYTES:
        raise OutOfReachError(Finding("too_large", what=what, gb=size / 1e9, limit=MAX_BYTES / 1e9))
