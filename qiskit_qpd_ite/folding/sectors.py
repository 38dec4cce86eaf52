"""Noticing that another particle sector swamps a fold, and naming the cure.

A fold holds every sector of H, each amplified by its own lowest energy. A sector below the
state's cancels in the mean, but not in the noise.
"""

from __future__ import annotations

import numpy as np

from ..evolution.process import Evolution, Process
from ..findings import Finding
from .cache import FoldCache
from .exact import folds_exactly, touched
from .spectrum import Spectrum

#: How many times a lower sector must outweigh the state's. Shots grow about as its square.
_SWAMPED = 3.0


def sector_energies(process: Process, cache: FoldCache) -> np.ndarray | None:
    """The lowest energy at each number of ones; None unless H conserves it and folds exactly."""
    if not isinstance(process, Evolution) or not folds_exactly(process, []):
        return None
    spectrum = cache.spectrum(process.hamiltonian, touched(process.hamiltonian))
    if not _conserves_number(spectrum):
        return None
    lowest = np.full(len(spectrum.qubits) + 1, np.inf)
    for panel in spectrum.panels:
        np.minimum.at(lowest, np.bitwise_count(panel.states), panel.energies)
    return lowest


def swamping(process: Process, cache: FoldCache) -> Finding | None:
    """H's lowest sector, if it would swamp the fold for a state in some other one."""
    energies = sector_energies(process, cache)
    if energies is None:
        return None
    swamped = 2 * process.betas[-1] * (energies - energies.min()) > np.log(_SWAMPED)
    if not swamped.any():
        return None
    penalty = max(_penalty(energies, number) for number in np.flatnonzero(swamped).tolist())
    return Finding("swamped", particles=int(energies.argmin()), penalty=penalty)


def _penalty(energies: np.ndarray, particles: int) -> float:
    """Twice the least w that puts a sector lowest under H + w(N - particles)²."""
    others = np.delete(np.arange(len(energies)), particles)
    return float(2 * ((energies[particles] - energies[others]) / (others - particles) ** 2).max())


def _conserves_number(spectrum: Spectrum) -> bool:
    entries = spectrum.matrix.tocoo()
    same = np.bitwise_count(entries.row) == np.bitwise_count(entries.col)
    return not spectrum.turned and bool(same.all())
