"""How far bit strings that no shot has shown could move a reweighted value.

A shot adds w·(A - value) to the error's sum. Where that is large for some string, the scatter of
the shots says too little: the string may be missing from them, or be there too seldom. As in
Bernstein's inequality, the error therefore gains a term for the most that one shot could add.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from .search import Levels
from .terms import DiagonalTerms

#: The error allows for so many shots of the worst string. To be four errors off, a run must miss a
#: string that it should have seen eight times: one in 3,000 does.
UNSEEN_SHOTS = 2.0
#: Strings are ruled out whose known chances let them add less than this share of the shot noise.
_NEGLIGIBLE = 0.5
#: In a shallow circuit no qubit reaches more than this share of those that are measured.
_SHALLOW = 0.25
#: A factor past exp of this is as good as infinite, and its square still fits into a float.
LARGEST_LOG = 150


class Seen(NamedTuple):
    """What one binding's shots show, in the unit of the weight of their ``lowest`` energy.

    Attributes:
        energy, variance: Of H in the state, before any evolution.
        norms: For each β.
        values, noises: For each (β, column): the value, and the shot noise of numerator - value ×
            norm. The last column has the noise of the norm.
    """

    shots: int
    lowest: float
    energy: float
    variance: float
    norms: np.ndarray
    values: np.ndarray
    noises: np.ndarray


def unseen_reach(
    terms: DiagonalTerms, binding: int, levels: Levels, seen: Seen
) -> tuple[np.ndarray, np.ndarray]:
    """The allowance for each (β, column), and for each β the lowest energy not ruled out."""
    energies = np.append(min(levels.energies[0], seen.lowest), levels.energies[1:])
    logs = -2 * np.outer(energies - seen.lowest, terms.betas)[..., None]
    least, most = (each[:, None, terms.columns[binding]] for each in (levels.least, levels.most))
    offsets = np.maximum(most - seen.values[:, :-1], seen.values[:, :-1] - least)
    offsets = np.pad(offsets, [(0, 0), (0, 0), (0, 1)], constant_values=1)
    pulls = np.exp(np.minimum(logs, LARGEST_LOG)) * offsets
    pulls[..., -1] -= seen.norms
    allowed = np.ones(pulls.shape)
    if (tail := _log_tail(terms, levels, seen)) is not None:
        chances = tail + np.log(np.maximum(-np.expm1(-np.diff(tail, prepend=-np.inf)), 1e-300))
        added = np.exp(np.minimum(logs + chances[:, None, None], LARGEST_LOG)) * offsets
        matters = np.cumsum(added, axis=0) >= _NEGLIGIBLE * seen.noises
        # What is expected less than once counts by its standard deviation.
        allowed = matters * np.minimum(np.sqrt(seen.shots) * np.exp(tail / 2), 1)[:, None, None]
        allowed[np.searchsorted(energies, seen.lowest, "right") - 1 :] = 1
    reach = UNSEEN_SHOTS * (allowed * pulls).max(axis=0)
    return reach, energies[(allowed[..., -1] > 0).argmax(axis=0)]


def _log_tail(terms: DiagonalTerms, levels: Levels, seen: Seen) -> np.ndarray | None:
    """ln of the chance of each band or a lower one; None if any may be as likely as a shot.

    After Clifford gates all strings are equally likely. After a shallow circuit on many qubits the
    energy is a sum of nearly independent parts, so its tail is smooth. That is taken to be the
    longer of two: a Gaussian's, and that of the Gibbs state with the same mean energy.
    """
    energies, shares = levels.energies, levels.log_shares
    if not terms.fine.any():
        return np.maximum.accumulate(shares)
    shallow = 0 < terms.reach <= _SHALLOW * len(terms.qubits)
    if levels.enumerated or not shallow or not seen.variance > 0:
        return None
    step = np.sqrt(seen.variance) / 4
    below, at_mean = np.interp([seen.energy - step, seen.energy], energies, shares)
    coldness, drops = (at_mean - below) / step, np.maximum(seen.energy - energies, 0)
    if seen.energy - step > energies[shares.argmax()]:
        # So high a start may have qubits that have not flipped yet, and that may do so rarely.
        jump = 2 * terms.reach * (terms.incidence.T @ np.abs(terms.coefficients[:, -1])).max()
        drops = np.maximum(drops - jump, 0)
    gibbs = np.interp(seen.energy - drops, energies, shares) - at_mean + coldness * drops
    return np.maximum.accumulate(np.clip(gibbs, -(drops**2) / (2 * seen.variance), 0))


def seen_spread(
    betas: np.ndarray, gap: np.ndarray, along: np.ndarray, across: np.ndarray, lengths: np.ndarray
) -> np.ndarray:
    """With no search: how far a heavy string's value may be off, for each (binding, β, column).

    Its energy is known but for 1/2β, since higher strings are light; the rest may be anything.
    """
    energy = gap[:, None] + 1 / np.maximum(2 * betas, 1e-100)
    spread = energy[..., None] * np.abs(along[:, None]) + 2 * across[:, None]
    return np.asarray(np.minimum(spread, 2 * lengths[:, None]))
