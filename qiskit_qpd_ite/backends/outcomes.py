"""A circuit's measured bits, from a sampler's result or from counts."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from qiskit.primitives import BitArray

from ..evolution.bits import group_rows

#: With fewer shots, merging equal outcomes takes longer than reading each.
_MERGED_FROM = 64


class Outcomes(NamedTuple):
    """A circuit's outcomes as bytes, lowest bit first, and how often each occurred.

    Attributes:
        twirls: Where shots share twirls: the twirl of each outcome, numbered from 0 with no gaps.
    """

    octets: np.ndarray
    counts: np.ndarray
    twirls: np.ndarray | None = None

    def twirl_of_shots(self) -> np.ndarray:
        """A shot that shares no twirl has a number of its own."""
        alone = np.arange(self.counts.sum(), dtype=np.int32)
        return alone if self.twirls is None else np.repeat(self.twirls, self.counts)


def registers_of(results: Iterable[Any]) -> dict[str, BitArray]:
    """Every register in some sampler PUB results, by name."""
    return {name: bits for result in results for name, bits in result.data.items()}


def shots_by_row(bits: BitArray) -> np.ndarray:
    """The bytes of each binding's shots, in their order, lowest bit first."""
    return np.asarray(bits.array.reshape(bits.size, *bits.array.shape[-2:])[..., ::-1])


def twirls_of(results: Iterable[Any]) -> dict[str, int]:
    """By register, how many twirls a circuit's shots had, as Runtime reports it; else 0."""
    counts = ((each, each.metadata.get("num_randomizations", 0)) for each in results)
    return {name: count for result, count in counts for name in result.data}


def from_shots(octets: np.ndarray, twirls: int = 0) -> Outcomes:
    """From the bytes of each shot, which come twirl by twirl."""
    if 1 < twirls < len(octets):
        shots = np.arange(len(octets), dtype=np.int32)
        return Outcomes(octets, np.ones(len(octets), dtype=int), shots // (len(octets) // twirls))
    if len(octets) < _MERGED_FROM:
        return Outcomes(octets, np.ones(len(octets), dtype=int))
    first, inverse = group_rows(octets)
    return Outcomes(octets[first], np.bincount(inverse))


def pooled(parts: Sequence[Outcomes]) -> Outcomes:
    """Those of one circuit, from several jobs."""
    if len(parts) == 1:
        return parts[0]
    if all(each.twirls is None for each in parts):
        return Outcomes(*(np.concatenate([each[field] for each in parts]) for field in (0, 1)))
    octets = np.concatenate([np.repeat(each.octets, each.counts, axis=0) for each in parts])
    own = [each.twirl_of_shots() for each in parts]
    starts = np.cumsum([0, *(each.max() + 1 for each in own[:-1])])
    twirls = np.concatenate([start + each for start, each in zip(starts, own, strict=True)])
    return Outcomes(octets, np.ones(len(octets), dtype=int), twirls)


def from_counts(counts: Mapping[str, int], base: int, offset: int, width: int) -> Outcomes:
    """From counts whose keys spell ``width`` wanted bits above ``offset`` others."""
    size = -(-width // 8)
    raw = b"".join((int(key, base) >> offset).to_bytes(size, "little") for key in counts)
    octets = np.frombuffer(raw, dtype=np.uint8).reshape(-1, size)
    return Outcomes(octets, np.fromiter(counts.values(), dtype=int))
