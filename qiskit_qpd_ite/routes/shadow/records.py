"""What was measured: axes and bits. They belong to the state, whatever is asked of it later."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ...storage import from_fields, stored_as, to_fields
from .distributions import BLANK, Distribution

#: Sparse strings are spelled out this many at a time, on the qubits that those use.
_SPARSE_CHUNK = 8192


@stored_as("distribution qubits axes octets purpose name")
@dataclass(frozen=True, eq=False)
class Record:
    """One round's shots on one binding. A draw is a setting with its shots: the independent unit.

    Attributes:
        distribution: What the settings were drawn from. Measured qubits that it leaves out have
            uniform axes.
        qubits: The user's qubits that were measured, ascending.
        axes: For each (draw, qubit): 0, 1, 2 for X, Y, Z.
        octets: For each (draw, shot), the bits of ``qubits``, packed with the first lowest.
            A 1 means the eigenvalue -1.
        purpose: The fingerprint of the problem that the round was designed for.
        name: Equal only for records that share their random numbers.
    """

    distribution: Distribution
    qubits: np.ndarray
    axes: np.ndarray
    octets: np.ndarray
    purpose: str = ""
    name: str = ""

    @property
    def draws(self) -> int:
        return len(self.axes)

    @property
    def shots_per_draw(self) -> int:
        return int(self.octets.shape[1])

    @property
    def shots(self) -> int:
        return self.draws * self.shots_per_draw

    def axes_on(self, qubits: np.ndarray) -> np.ndarray:
        """For each (draw, qubit); ``BLANK`` on a qubit that was not measured."""
        places, found = _find(qubits, self.qubits)
        return np.where(found, self.axes[:, places], BLANK).astype(np.uint8)

    def bits_on(self, qubits: np.ndarray, draws: slice | np.ndarray = np.s_[:]) -> np.ndarray:
        """0 or 1 for each (draw, shot, qubit); meaningless on a qubit that was not measured."""
        places, _ = _find(qubits, self.qubits)
        return np.asarray(self.octets[draws][..., places >> 3] >> (places & 7).astype(np.uint8) & 1)

    def chances(self, letters: np.ndarray, qubits: np.ndarray) -> np.ndarray:
        """The chance that one draw covers each string, given by its letters on ascending qubits."""
        places, designed = _find(qubits, self.distribution.qubits)
        chances = self.distribution.chances(letters[:, designed], places[designed])
        each = np.where(_find(qubits[~designed], self.qubits)[1], 1 / 3, 0.0)
        return np.asarray(chances * np.where(letters[:, ~designed] == BLANK, 1, each).prod(axis=1))

    def sparse_chances(self, qubits: np.ndarray, axes: np.ndarray) -> np.ndarray:
        """The same for strings given as rows of qubits and of their axes, padded with ``BLANK``."""
        chances = np.empty(len(qubits))
        for start in range(0, len(qubits), _SPARSE_CHUNK):
            part = np.s_[start : start + _SPARSE_CHUNK]
            rows, columns = np.nonzero(axes[part] != BLANK)
            used, places = np.unique(qubits[part][rows, columns], return_inverse=True)
            letters = np.full((len(qubits[part]), len(used)), BLANK, dtype=np.uint8)
            letters[rows, places] = axes[part][rows, columns]
            chances[part] = self.chances(letters, used)
        return chances


def log_miss(chances: np.ndarray, draws: float) -> np.ndarray:
    """ln of the chance that none of some draws covers a string. It adds up over records."""
    return np.asarray(draws * np.log1p(-np.minimum(chances, 1 - np.finfo(float).epsneg)))


def total_shots(records: Sequence[Record]) -> int:
    return sum(record.shots for record in records)


def records_to_dict(records: Records) -> dict[str, Any]:
    """Arrays, numbers and strings. A distribution that several records share is stored once."""
    shared = dict.fromkeys(record.distribution for own in records for record in own)
    places = {distribution: place for place, distribution in enumerate(shared)}

    def stored(record: Record) -> dict[str, Any]:
        return {**to_fields(record), "distribution": places[record.distribution]}

    return {
        "distributions": [each.to_dict() for each in shared],
        "bindings": [[stored(record) for record in own] for own in records],
    }


def records_from_dict(content: dict[str, Any]) -> Records:
    """The inverse of :func:`records_to_dict`."""
    shared = [Distribution.from_dict(each) for each in content["distributions"]]
    return tuple(
        tuple(
            from_fields(Record, {**each, "distribution": shared[each["distribution"]]})
            for each in own
        )
        for own in content["bindings"]
    )


def _find(wanted: np.ndarray, listed: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each wanted qubit's place in an ascending list, and whether it is there at all."""
    places = np.minimum(np.searchsorted(listed, wanted), len(listed) - 1)
    return places, listed[places] == wanted


#: For each binding, its records in the order in which they were taken.
Records = tuple[tuple[Record, ...], ...]
