"""Imaginary-time evolution behind Qiskit's Estimator interface."""

from .estimator import ImaginaryTimeEstimator
from .exceptions import ImaginaryTimeWarning, RunInterruptedError
from .expansion import Expansion
from .noise import DeviceNoise, characterization_shots, characterize
from .options import ImaginaryTimeOptions
from .planning.plan import Plan
from .propagation import propagate
from .pub import ImaginaryTimePub, LinearMapPub
from .qpd import Decomposition, Instrument, basis_instruments, decompose
from .results import merge_results
from .thermal import thermal_expectation

__version__ = "0.3.0"

__all__ = [
    "Decomposition",
    "DeviceNoise",
    "Expansion",
    "ImaginaryTimeEstimator",
    "ImaginaryTimeOptions",
    "ImaginaryTimePub",
    "ImaginaryTimeWarning",
    "Instrument",
    "LinearMapPub",
    "Plan",
    "RunInterruptedError",
    "basis_instruments",
    "characterization_shots",
    "characterize",
    "decompose",
    "merge_results",
    "propagate",
    "thermal_expectation",
]
