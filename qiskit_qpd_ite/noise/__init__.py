"""From calibration data or experiments to a basis of the operations that a device really runs."""

from .characterization import characterization_shots, characterize
from .model import DeviceNoise, noisy_basis
from .uncertainty import noise_stds

__all__ = ["DeviceNoise", "characterization_shots", "characterize", "noise_stds", "noisy_basis"]
