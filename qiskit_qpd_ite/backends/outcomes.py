"""A circuit's measured bits, from a sampler's result or from counts."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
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


def registers_of(results: Iterable[Any]) -> dict[str, BitArray]:
    """Every register in some sampler PUB results, by name."""
    return {name: bits for result in results for name, bits in result.data.items()}


def from_bit_array(bits: BitArray) -> Outcomes:
    return from_shots(bits.array.reshape(-1, bits.array.shape[-1])[:, ::-1])


def shots_by_row(bits: BitArray) -> np.ndarray:
    """The bytes of each binding's shots, in their order, lowest bit first."""
    return np.asarray(bits.array.reshape(bits.size, *bits.array.shape[-2:])[..., ::-1])


def from_shots(octets: np.ndarray) -> Outcomes:
    """From the bytes of each shot."""
    if len(octets) < _MERGED_FROM:
        return Outcomes(octets, np.ones(len(octets), dtype=int))
    first, inverse = group_rows(octets)
    return Outcomes(octets[first], np.bincount(inverse))


def from_counts(counts: Mapping[str, int], base: int, offset: int, width: int) -> Outcomes:
    """From counts whose keys spell ``width`` wanted bits above ``offset`` others."""
    size = -(-width // 8)
    raw = b"".join((int(key, base) >> offset).to_bytes(size, "little") for key in counts)
    octets = np.frombuffer(raw, dtype=np.uint8).reshape(-1, size)
    return Outcomes(octets, np.fromiter(counts.values(), dtype=int))
