"""Pauli strings as rows of 64-bit words, and the few bulk operations on them."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from qiskit.quantum_info import PauliList


def pack(bits: np.ndarray) -> np.ndarray:
    """Rows of booleans as rows of words; column 0 is the lowest bit of word 0."""
    return _as_words(np.packbits(bits, axis=1, bitorder="little"))


def unpack(words: np.ndarray, count: int) -> np.ndarray:
    """The inverse of :func:`pack`, for rows of ``count`` booleans."""
    octets = np.ascontiguousarray(words).view(np.uint8)
    return np.unpackbits(octets, axis=1, count=count, bitorder="little").view(bool)


def _as_words(rows: np.ndarray) -> np.ndarray:
    size = rows.shape[1] * rows.itemsize
    octets = np.zeros((len(rows), max(8, -(-size // 8) * 8)), dtype=np.uint8)
    if rows.size:
        octets[:, :size] = np.ascontiguousarray(rows).view(np.uint8)
    return octets.view(np.uint64)


def count_bits(words: np.ndarray) -> np.ndarray:
    """The number of set bits along the last axis, modulo 256."""
    counts = np.bitwise_count(words)
    return np.asarray(sum((counts[..., i] for i in range(1, counts.shape[-1])), counts[..., 0]))


class Strings(NamedTuple):
    """Hermitian Pauli strings; the last axis of ``x`` and ``z`` runs over words."""

    x: np.ndarray
    z: np.ndarray

    @classmethod
    def of(cls, paulis: PauliList) -> Strings:
        return cls(pack(paulis.x), pack(paulis.z))

    def take(self, index: object) -> Strings:
        return Strings(self.x[index], self.z[index])  # type: ignore[call-overload]

    def anticommute(self, other: Strings) -> np.ndarray:
        """Element by element, with broadcasting."""
        return (count_bits((self.x & other.z) ^ (self.z & other.x)) & 1).astype(bool)

    def anticommute_with_each(self, other: Strings) -> np.ndarray:
        """A table with one row for each string here, and one column for each of ``other``."""
        return self.take(np.s_[:, None]).anticommute(other)


def group_rows(rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """One representative of each distinct row, and each row's place among the representatives."""
    words = _as_words(rows)
    order = np.argsort(words[:, 0]) if words.shape[1] == 1 else np.lexsort(words.T)
    ordered = words[order]
    starts = np.ones(len(rows), dtype=bool)
    starts[1:] = (ordered[1:] != ordered[:-1]).any(axis=1)
    inverse = np.empty(len(rows), dtype=np.intp)
    inverse[order] = np.cumsum(starts) - 1
    return np.minimum.reduceat(order, np.flatnonzero(starts)) if len(rows) else order, inverse


def distinct(strings: Strings) -> tuple[np.ndarray, np.ndarray]:
    """One representative of each distinct string, and each string's place among them."""
    words = np.hstack(strings)
    used = np.bitwise_or.reduce(words, axis=0)
    if used.max() >> np.uint64(32) == 0:
        return group_rows(words[:, used > 0].astype(np.uint32))
    return group_rows(words[:, used > 0])


def group_qubit_wise(strings: Strings, importance: np.ndarray) -> list[np.ndarray]:
    """Partition strings into sets that one shot measures together.

    Each joins the first set it fits, the most important first: that gathers the large terms,
    which costs fewer shots than the fewest sets would.
    """
    bases = Strings(np.zeros_like(strings.x), np.zeros_like(strings.z))
    members: list[list[int]] = []
    for index in np.argsort(-importance, kind="stable"):
        x, z = strings.take(index)
        known_x, known_z = bases.take(np.s_[: len(members) + 1])
        clash = (((known_x ^ x) | (known_z ^ z)) & (known_x | known_z) & (x | z)).any(axis=1)
        chosen = int(clash.argmin())
        if chosen == len(members):
            members.append([])
        members[chosen].append(int(index))
        bases.x[chosen] |= x
        bases.z[chosen] |= z
    return [np.array(each) for each in members]
