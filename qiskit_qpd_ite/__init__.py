"""Imaginary-time evolution behind Qiskit's Estimator interface."""

from .estimator import ImaginaryTimeEstimator
from .exceptions import ImaginaryTimeWarning, RunInterruptedError
from .execution.plan import Plan
from .noise import DeviceNoise, characterize
from .options import ImaginaryTimeOptions
from .pub import ImaginaryTimePub, LinearMapPub
from .qpd import Decomposition, Instrument, basis_instruments, decompose
from .results import merge_results

__all__ = [
    "Decomposition",
    "DeviceNoise",
    "ImaginaryTimeEstimator",
    "ImaginaryTimeOptions",
    "ImaginaryTimePub",
    "ImaginaryTimeWarning",
    "Instrument",
    "LinearMapPub",
    "Plan",
    "RunInterruptedError",
    "basis_instruments",
    "characterize",
    "decompose",
    "merge_results",
]
