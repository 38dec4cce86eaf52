"""The bit strings that a state can hold: what its gates conserve, at the values that shots show."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ...evolution.bits import pack, unpack


@dataclass(frozen=True, eq=False)
class Support:
    """The strings ``origin`` + any sum of ``moves``, with the origin's ones in each group.

    Attributes:
        moves: Rows of bits in reduced echelon form.
        groups: The qubits of each group whose count of ones is fixed.
    """

    origin: np.ndarray
    moves: np.ndarray
    groups: tuple[np.ndarray, ...]

    @classmethod
    def of(cls, strings: np.ndarray, fine: np.ndarray, groups: np.ndarray) -> Support:
        """A promise of the gates that some string breaks, as under noise, is dropped."""
        free = np.eye(len(fine), dtype=bool)
        if not len(strings):
            return cls(np.zeros(len(fine), dtype=bool), free, ())
        loose = fine | (groups >= 0)
        moves, _ = _echelon(np.vstack([free[loose], (strings ^ strings[0]) & ~loose]))
        origin, kept = _reduced(strings[:1], moves)[0], []
        for members in _members(groups):
            counts = strings[:, members].sum(axis=1)
            if np.ptp(counts) == 0:
                origin[members[: counts[0]]] = True
                kept.append(members)
        return cls(origin, moves, tuple(kept))

    def key(self) -> bytes:
        """Equal for equal supports of one problem."""
        firsts = np.array([each[0] for each in self.groups])
        return b"|".join(each.tobytes() for each in (self.origin, self.moves, firsts))

    def holds(self, strings: np.ndarray) -> np.ndarray:
        held = ~_reduced(strings ^ self.origin, self.moves).any(axis=1)
        for members in self.groups:
            held &= strings[:, members].sum(axis=1) == self.origin[members].sum()
        return np.asarray(held)


def spanning_strings(strings: np.ndarray, fine: np.ndarray, groups: np.ndarray) -> np.ndarray:
    """A few of the strings, which have the same :class:`Support` as all of them."""
    rows, even = [0], ~fine & (groups < 0)
    # Mostly a small part of the strings spans everything.
    for step in (1 + len(strings) // (4 * len(fine)), 1):
        _, pivots = _echelon((strings[::step] ^ strings[0])[:, even])
        if len(pivots) == even.sum():
            break
    rows += [step * each for each in pivots]
    for members in _members(groups):
        counts = strings[:, members].sum(axis=1)
        rows.append(int(np.argmax(counts != counts[0])))
    return strings[np.unique(rows)]


def _members(groups: np.ndarray) -> list[np.ndarray]:
    return [np.flatnonzero(groups == label) for label in np.unique(groups[groups >= 0])]


def _echelon(rows: np.ndarray) -> tuple[np.ndarray, list[int]]:
    """A reduced basis of the rows' span over GF(2), and which of the rows span it too."""
    words, pivots = pack(rows), []
    unused = np.ones(len(rows), dtype=bool)
    for column in np.flatnonzero(rows.any(axis=0)).tolist():
        has = (words[:, column >> 6] >> np.uint64(column & 63) & np.uint64(1)).astype(bool)
        if (has & unused).any():
            pivots.append(pivot := int(np.argmax(has & unused)))
            has[pivot] = unused[pivot] = False
            words[has] ^= words[pivot]
    return unpack(words[pivots], rows.shape[1]), pivots


def _reduced(strings: np.ndarray, moves: np.ndarray) -> np.ndarray:
    """What is left of each string once the moves have cleared their leading bits."""
    taken = strings[:, moves.argmax(axis=1)].astype(float) @ moves
    return np.asarray(strings ^ (taken % 2 == 1))
