"""The one warning and the one error of the package. Bad input raises ValueError or TypeError."""

from __future__ import annotations

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

from .findings import Finding

_silent = ContextVar("silent", default=False)


class ImaginaryTimeWarning(UserWarning):
    """A result is less precise, or less trustworthy, than what was asked for."""


class OutOfReachError(ValueError):
    """A refusal for cost. Users get it as a plain ``ValueError``, which ``planning`` words."""

    def __init__(self, finding: Finding) -> None:
        super().__init__(finding)
        self.finding = finding


class RunInterruptedError(RuntimeError):
    """A run failed after it began to spend shots.

    Attributes:
        partial_result: A ``PrimitiveResult`` from the rounds that finished.
    """

    def __init__(self, message: str, partial_result: Any = None, save: Any = None) -> None:
        super().__init__(message)
        self.partial_result = partial_result
        self._save = save

    def save_checkpoint(self, path: Any) -> None:
        """Write every finished job to ``path``; the ``checkpoint`` option resumes from it.

        Args:
            path: The file to write.

        Raises:
            ValueError: This error came from another process, which holds the jobs.
        """
        if self._save is None:
            raise ValueError("This error left the process that ran the jobs, and its state there.")
        self._save(path)

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (str(self), self.partial_result)


def warn(message: str) -> None:
    """Issue an :class:`ImaginaryTimeWarning`."""
    if not _silent.get():
        warnings.warn(message, ImaginaryTimeWarning, stacklevel=3)


@contextmanager
def silenced() -> Iterator[None]:
    """Drop this thread's warnings, for work that the user did not ask for."""
    token = _silent.set(True)
    try:
        yield
    finally:
        _silent.reset(token)
