"""The low strings of a diagonal H: by enumeration where they are few, and else by annealing."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple

import numpy as np
from scipy.integrate import cumulative_trapezoid
from scipy.linalg import hadamard
from scipy.sparse import csr_array

from ...work import track
from .support import Support
from .terms import ONE, ZERO, DiagonalTerms, Z, signs

#: Enumeration takes so many strings, and so many values of operators on them: about a second.
_MOST_STRINGS, _MOST_VALUES = 1 << 20, 1 << 25
#: Energies are told apart to this share of their range.
_LEVELS = 256
_CHAINS, _TEMPERATURES, _SWEEPS = 128, 40, 2
#: What an observable singles out is tried in so many of the lowest strings.
_COMPLETIONS = 16


class Levels(NamedTuple):
    """The strings of a support, in narrow bands of rising energy.

    Attributes:
        energies: The lowest in each band.
        log_shares: ln of the share of all strings that are in the band or below it.
        least, most: The range of each observable in each band.
        enumerated: Otherwise the ranges are those that annealing met, and the shares are bounds
            on the nearer tail: above the mean energy, that of higher strings.
    """

    energies: np.ndarray
    log_shares: np.ndarray
    least: np.ndarray
    most: np.ndarray
    enumerated: bool


def low_levels(terms: DiagonalTerms, support: Support) -> Levels:
    """The same for the same terms and support, in any process."""
    if (key := support.key()) not in terms.searches:
        size = 1 << len(support.moves)
        narrow = size <= _MOST_STRINGS and size * terms.coefficients.shape[1] <= _MOST_VALUES
        terms.searches[key] = (_enumerated if narrow else _annealed)(terms, support)
    found: Levels = terms.searches[key]
    return found


def _in_bands(energies: np.ndarray, observables: Iterable[np.ndarray]) -> Levels:
    scale = (_LEVELS - 1) / (np.ptp(energies) or 1.0)
    bands = ((energies - energies.min()) * scale).astype(np.intp)
    counts = np.bincount(bands, minlength=_LEVELS)

    def least(values: np.ndarray) -> np.ndarray:
        found = np.full(_LEVELS, np.inf)
        np.minimum.at(found, bands, values)
        return found[counts > 0]

    low, high = np.transpose([(least(each), -least(-each)) for each in observables], (1, 2, 0))
    log_shares = np.log(np.cumsum(counts[counts > 0]) / len(energies))
    return Levels(least(energies), log_shares, low, high, enumerated=True)


def _enumerated(terms: DiagonalTerms, support: Support) -> Levels:
    """A string is numbered by the moves that make it. An operator is then a Walsh transform."""
    origin, count = support.origin, len(support.moves)
    powers, numbers = 1 << np.arange(count), np.arange(1 << count)
    flipped_by = powers @ support.moves
    for members in support.groups:
        bits = (numbers ^ flipped_by[members] @ origin[members]) & flipped_by[members].sum()
        numbers = numbers[np.bitwise_count(bits) == origin[members].sum()]
    places = (terms.incidence @ support.moves.T & 1) @ powers
    at_origin = signs(terms.incidence, origin[None])[0]

    def parity(strings: np.ndarray, qubits: Any) -> np.ndarray:
        flips = np.bitwise_count(strings & np.bitwise_xor.reduce(flipped_by[qubits]))
        return np.asarray((flips + origin[qubits].sum()) & 1)

    def values(column: int) -> np.ndarray:
        table = np.bincount(places, at_origin * terms.coefficients[:, column], 1 << count)
        for done in range(0, count, 5):
            size = 1 << min(5, count - done)
            table = table.reshape(size, -1).T @ hadamard(size, dtype=float)
        table, weights = table.ravel(), terms.projector_weights[:, column]
        for row in np.flatnonzero(weights):
            letters, kept = terms.projectors[row], numbers
            for qubit in np.flatnonzero(letters > Z):
                kept = kept[parity(kept, [qubit]) == (letters[qubit] == ONE)]
            table[kept] += weights[row] * (-1.0) ** parity(kept, np.flatnonzero(letters == Z))
        return np.asarray(table[numbers])

    observables = range(terms.coefficients.shape[1] - 1)
    return _in_bands(values(-1), map(values, observables))


def _annealed(terms: DiagonalTerms, support: Support) -> Levels:
    """The shares are Chernoff's bounds, from the mean energy at each temperature of either sign."""
    acts = terms.coefficients[:, -1] != 0
    members, couplings = terms.incidence[acts], terms.coefficients[acts, -1]
    ends = 0.3 / np.linalg.norm(couplings), 4 / np.median(np.abs(couplings))
    cold = np.append([0, 0], np.geomspace(*ends, _TEMPERATURES))
    hot = -cold[::3]
    visited = [*_anneal(members, couplings, support, hot)][::-1]
    visited += _anneal(members, couplings, support, cold)
    values = terms.values(np.concatenate(visited))
    means = np.minimum.accumulate(values[:, -1].reshape(len(visited), -1).mean(axis=1))
    rates = cumulative_trapezoid(np.append(hot[::-1], cold), -means, initial=0)
    rates = np.minimum(rates - rates.min(), len(support.moves) * np.log(2))
    best = visited[-1][np.argsort(values[-_CHAINS:, -1])[:_COMPLETIONS]]
    singled_out = np.concatenate([best, *_singled_out(terms, best)])
    values = np.vstack([values, terms.values(singled_out[support.holds(singled_out)])])
    levels = _in_bands(values[:, -1], values.T[:-1])
    return levels._replace(log_shares=-np.interp(-levels.energies, -means, rates), enumerated=False)


def _anneal(
    members: csr_array, couplings: np.ndarray, support: Support, coldness: np.ndarray
) -> Iterator[np.ndarray]:
    """The strings of all chains after each temperature, by heat-bath steps within the support."""
    rng = np.random.default_rng(0)
    bits = np.tile(support.origin[:, None], _CHAINS)
    energies = couplings[:, None] * signs(members, bits.T).T
    moves = [np.flatnonzero(each) for each in support.moves]
    flips = [np.flatnonzero(each) for each in (members @ support.moves.T & 1).T]
    # Within a group, two qubits that differ trade their bits.
    leads = support.moves.argmax(axis=1)
    peers = {qubit: np.searchsorted(leads, each) for each in support.groups for qubit in each}
    for inverse_temperature in track(coldness, "Annealing"):
        order = rng.permutation(_SWEEPS * len(moves)) % len(moves)
        for index, luck in zip(order, rng.logistic(size=(len(order), _CHAINS)), strict=True):
            qubits, rows, allowed = moves[index], flips[index], True
            if (group := peers.get(leads[index])) is not None:
                other = group[rng.integers(len(group))]
                qubits, rows = leads[[index, other]], np.setxor1d(rows, flips[other], True)
                allowed = bits[qubits[0]] != bits[qubits[1]]
            flipped = energies[rows]
            taken = allowed & (2 * inverse_temperature * flipped.sum(axis=0) > luck)
            energies[rows] = np.where(taken, -flipped, flipped)
            bits[qubits] ^= taken
        yield bits.T.copy()


def _singled_out(terms: DiagonalTerms, strings: np.ndarray) -> Iterator[np.ndarray]:
    """The strings, changed to meet each projector, or to take an observable's fields to an end.

    A narrow projector is a sum of Z strings here, and its fields point to its string.
    """
    for letters in terms.projectors:
        yield (strings | (letters == ONE)) & (letters != ZERO)
    single = np.diff(terms.incidence.indptr) == 1
    fields = np.sign(terms.incidence[single].T @ terms.coefficients[single, :-1])
    for field in np.unique(np.hstack([fields, -fields]), axis=1).T:
        yield np.where(field == 0, strings, field < 0)
