"""From calibration data or experiments to a basis of the operations that a device really runs."""

from .characterization import characterization_shots, characterize
from .leftover import warn_of_leftover
from .model import DeviceNoise, check_model, noisy_basis
from .uncertainty import model_errors

__all__ = [
    "DeviceNoise",
    "characterization_shots",
    "characterize",
    "check_model",
    "model_errors",
    "noisy_basis",
    "warn_of_leftover",
]
