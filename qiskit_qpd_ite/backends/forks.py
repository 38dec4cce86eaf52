"""Forked workers. They inherit a thread pool but not its threads, and wait for those for ever."""

from __future__ import annotations

import os
from functools import cache

_IMPORTING_PROCESS = os.getpid()


def guard_forks() -> None:
    """Call before work that may start Qiskit's threads, or wait for those of a parent.

    It keeps Qiskit serial in this process if it was forked, and in all that are forked from it
    later. A program that only imports the package is left alone.
    """
    if os.getpid() != _IMPORTING_PROCESS:
        _keep_qiskit_serial()
    _guard_children()


@cache
def _guard_children() -> None:
    if hasattr(os, "register_at_fork"):
        os.register_at_fork(after_in_child=_keep_qiskit_serial)


def _keep_qiskit_serial() -> None:
    # Qiskit sets this for its own workers, and its compiled code then starts no threads.
    os.environ["QISKIT_IN_PARALLEL"] = "TRUE"
