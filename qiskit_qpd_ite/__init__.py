"""Imaginary-time evolution behind Qiskit's Estimator interface."""

from .exceptions import ImaginaryTimeWarning, RunInterruptedError
from .qpd import Decomposition, Instrument, basis_instruments, decompose

__all__ = [
    "Decomposition",
    "ImaginaryTimeWarning",
    "Instrument",
    "RunInterruptedError",
    "basis_instruments",
    "decompose",
]
