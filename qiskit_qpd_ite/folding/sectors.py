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
_NUMBER = "N = Σ(1 - Z)/2 over H's qubits"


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


def swamping_advice(process: Process, cache: FoldCache, particles: int | None) -> str | None:
    """What to tell the user if a sector below the state's swamps the fold.

    Args:
        particles: The state's number of ones on H's qubits. If None, the advice is for any
            sector that would be swamped.
    """
    energies = sector_energies(process, cache)
    if energies is None:
        return None
    exponents = 2 * process.betas[-1] * (energies - energies.min())
    swamped = exponents > np.log(_SWAMPED)
    lowest = f"H is lowest with {_particles(int(energies.argmin()))} (qubits in |1>)"
    keep = "and leave the observables as they are: evs do not change"
    if particles is None:
        if not swamped.any():
            return None
        weight = max(_penalty(energies, number) for number in np.flatnonzero(swamped).tolist())
        return (
            f"{lowest}. If the state has another number n, that sector swamps the fold. Then add "
            f"a chemical potential μN, or {weight:.2g}·(N - n)², to the H that evolves, with "
            f"{_NUMBER}, {keep}."
        )
    if not 0 <= particles < len(energies) or not swamped[particles]:
        return None
    potential = chemical_potential(energies, particles)
    if potential is None:
        term, norms = f"the penalty {_penalty(energies, particles):.2g}·(N - {particles})²", "stay"
    else:
        term = f"the chemical potential μN with μ = {potential:.3g}"
        norms = f"shift by -2βμ·{particles}" if particles else "stay"
    return (
        f"The state has {_particles(particles)}, but {lowest}. That sector swamps the fold: it "
        f"weighs {np.exp(min(exponents[particles], 700)):.2g} times the state's own, and adds "
        f"only noise. Add {term} to the H that evolves, with {_NUMBER}, {keep}, and log_norms "
        f"{norms}."
    )


def _particles(number: int) -> str:
    return f"{number} particle{'s' * (number != 1)}"


def chemical_potential(energies: np.ndarray, particles: int) -> float | None:
    """The μ that puts a sector lowest under H + μN, midway in its range; None if there is none."""
    others = np.delete(np.arange(len(energies)), particles)
    crossings = (energies[particles] - energies[others]) / (others - particles)
    above, below = crossings[others > particles], crossings[others < particles]
    if not len(above):
        return float(2 * below.min())
    if not len(below):
        return float(2 * above.max())
    low, high = above.max(), below.min()
    return float((low + high) / 2) if low <= high + 1e-9 * np.ptp(energies) else None


def _penalty(energies: np.ndarray, particles: int) -> float:
    """Twice the least w that puts a sector lowest under H + w(N - particles)²."""
    others = np.delete(np.arange(len(energies)), particles)
    return float(2 * ((energies[particles] - energies[others]) / (others - particles) ** 2).max())


def _conserves_number(spectrum: Spectrum) -> bool:
    entries = spectrum.matrix.tocoo()
    same = np.bitwise_count(entries.row) == np.bitwise_count(entries.col)
    return not spectrum.turned and bool(same.all())
