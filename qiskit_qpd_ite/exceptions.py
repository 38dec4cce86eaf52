"""The one warning and the one error of the package. Bad input raises ValueError or TypeError."""

from __future__ import annotations

import warnings
from typing import Any


class ImaginaryTimeWarning(UserWarning):
    """A result is less precise, or less trustworthy, than what was asked for."""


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
        """Write every finished job to ``path``; the ``checkpoint`` option resumes from it."""
        if self._save is None:
            raise ValueError("This error left the process that ran the jobs, and its state there.")
        self._save(path)

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (str(self), self.partial_result)


def warn(message: str) -> None:
    """Issue an :class:`ImaginaryTimeWarning`."""
    warnings.warn(message, ImaginaryTimeWarning, stacklevel=3)
