"""From bit strings to weighted sums, and from those to a summary."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from ...statistics.deviations import COLUMNS, sketch
from ...statistics.tally import Tally
from ...statistics.twirls import by_twirl
from .reweighting import Reweighted
from .support import spanning_strings
from .terms import DiagonalTerms

#: Strings are added with random signs into so many parts, before those are sketched.
_SKETCHED_PARTS = 16 * COLUMNS


class WeightedSums(NamedTuple):
    """Shots of one binding: Σx, Σx² and Σxy for each (β, column), in the unit of ``lowest``.

    The other fields are those of ``Reweighted`` and ``Tally``. Earlier files lack the last three.
    """

    binding: int
    shots: int
    lowest: float
    plausible: float
    sums: np.ndarray
    sketch: np.ndarray | None = None
    strings: np.ndarray | None = None
    moments: np.ndarray | None = None


def weigh(
    terms: DiagonalTerms,
    binding: int,
    bits: np.ndarray,
    counts: np.ndarray,
    seed: Sequence[int],
    twirls: np.ndarray | None = None,
) -> WeightedSums:
    """From bit strings, a row each, how often each occurred, and under which twirl.

    Args:
        seed: That of no other shots.
    """
    values = terms.values(bits, [*terms.columns[binding], -1])
    energies, rng = values[:, -1].copy(), np.random.default_rng(seed)
    values[:, -1], lowest = 1.0, float(energies.min())
    sizes = counts if twirls is None else np.bincount(twirls, counts)
    rows = np.arange(len(sizes))
    signed = np.sqrt(sizes) * rng.choice([-1, 1], len(sizes))
    mixing = csr_array((signed, (rows % _SKETCHED_PARTS, rows)))
    sums = np.zeros((3, len(terms.betas), values.shape[1]))
    parts = np.zeros((len(terms.betas), values.shape[1] + 1, mixing.shape[0]))
    parts[:, -1] = mixing.sum(axis=1)
    for index, beta in enumerate(terms.betas):
        each = np.exp(-2 * beta * (energies - lowest))[:, None] * values
        if twirls is not None:
            each = by_twirl(csr_array((counts, (twirls, np.arange(len(counts))))) @ each, sizes)
        sums[:, index] = sizes @ each, sizes @ each**2, (sizes * each[:, -1]) @ each
        parts[index, :-1] = (mixing @ each).T
    strings = spanning_strings(bits.astype(bool), terms.fine, terms.groups)
    moments = energies ** np.arange(3)[:, None] @ counts
    shots = round(counts.sum())
    return WeightedSums(binding, shots, lowest, lowest, sums, sketch(parts, seed), strings, moments)


def with_parts(summary: Reweighted, parts: Iterable[Sequence]) -> Reweighted:
    """The summary with the shots of some parts, which may have come back from a file."""
    listed, shape = [WeightedSums(*each) for each in parts], summary.tally.total.shape
    lowest, plausible = np.full((2, shape[0]), np.inf)
    for part in listed:
        lowest[part.binding] = min(lowest[part.binding], part.lowest)
        plausible[part.binding] = min(plausible[part.binding], part.plausible)
    sums, shots = np.zeros((3, *shape)), np.zeros(shape[:2], dtype=int)
    sketches = np.zeros((*shape[:3], shape[3] + 1, COLUMNS))
    strings, moments = [each[:0] for each in summary.strings], np.zeros((shape[0], 3))
    for binding, count, own, _, part_sums, *evidence in listed:
        factors = np.exp(-2 * summary.betas * (own - lowest[binding]))
        sums[:, binding, 0] += part_sums * (factors ** [[1], [2], [2]])[..., None]
        shots[binding] += count
        sketched, spanning, part_moments = evidence
        if sketched is not None and spanning is not None:
            sketches[binding, 0, :, :-1] += sketched[:, :-1] * factors[:, None, None]
            sketches[binding, 0, :, -1] += sketched[:, -1]
            strings[binding] = np.vstack([strings[binding], spanning])
            moments[binding] += part_moments
    whole = sketches if all(each.sketch is not None for each in listed) else None
    tally = Tally.of_round(sums, shots, np.ones(shape[:3]), np.zeros(1), shots, whole)
    tally = replace(tally, accepted=int(shots.sum()))
    found = {"lowest": lowest, "plausible": plausible, "strings": strings, "moments": moments}
    return summary.pooled(replace(summary, tally=tally, **found))
