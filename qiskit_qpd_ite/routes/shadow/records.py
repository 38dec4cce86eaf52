"""What was measured: axes and bits. They belong to the state, whatever is asked of it later."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ...mitigation.calibration import Calibration
from ...storage import from_fields, stored_as, to_fields
from .distributions import BLANK, Distribution
from .readout import ReadoutCorrection

#: Sparse strings are spelled out this many at a time, on the qubits that those use.
_SPARSE_CHUNK = 8192


@stored_as("distribution qubits axes octets purpose name readout calibration twirls")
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
        readout, calibration: The noise model's inverse that it was taken under, or the calibration
            that ran beside it, if there was either.
        twirls: For each (draw, shot), which of the draw's twirls the sampler gave it, if it twirls.
    """

    distribution: Distribution
    qubits: np.ndarray
    axes: np.ndarray
    octets: np.ndarray
    purpose: str = ""
    name: str = ""
    readout: ReadoutCorrection | None = None
    calibration: Calibration | None = None
    twirls: np.ndarray | None = None

    @property
    def draws(self) -> int:
        return len(self.axes)

    @property
    def shots_per_draw(self) -> int:
        return int(self.octets.shape[1])

    @property
    def shots(self) -> int:
        return self.draws * self.shots_per_draw

    @property
    def rows(self) -> int:
        """The draws, and the calibration's rows."""
        return self.draws + (0 if self.calibration is None else self.calibration.rows)

    def bit_values(self, qubits: np.ndarray) -> np.ndarray | None:
        """What each (qubit, axis, bit) counts for, to undo misreading; None for +1 and -1."""
        if self.calibration is None:
            return None if self.readout is None else self.readout.values[qubits]
        inverse = self.calibration.inverse[_find(qubits, self.qubits)[0]]
        return np.multiply.outer(inverse, [[1.0, -1.0]] * 3)

    def calibration_errors(self, qubits: np.ndarray) -> np.ndarray | None:
        """The relative error of what each qubit's bits count for, from the calibration's shots."""
        if self.calibration is None:
            return None
        places, found = _find(qubits, self.qubits)
        return np.where(found, self.calibration.errors[places], 0)

    def under(self, readout: ReadoutCorrection | None) -> Record:
        """For a question with that noise model, which serves only where the record has none."""
        if readout is not None and self.readout is not None:
            readout = self.readout.completed(readout)
        return self if readout is self.readout else replace(self, readout=readout)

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


def spent_shots(records: Sequence[Record]) -> int:
    """With those of their calibrations."""
    return sum(record.rows * record.shots_per_draw for record in records)


def varied(records: Records) -> Iterator[Records]:
    """The records under each independent change of each of their noise models."""
    models: dict[bytes, dict[Record, ReadoutCorrection]] = {}
    for record in (each for own in records for each in own):
        if record.readout is not None:
            models.setdefault(record.readout.values.tobytes(), {})[record] = record.readout
    for users in models.values():
        model = next(iter(users.values()))
        for change in model.changes:
            moved = replace(model, values=model.values + change)
            yield tuple(
                tuple(replace(each, readout=moved) if each in users else each for each in own)
                for own in records
            )


def records_to_dict(records: Records) -> dict[str, Any]:
    """Arrays, numbers and strings. What several records share is stored once."""
    listed = [record for own in records for record in own]
    distributions = {
        each: i for i, each in enumerate(dict.fromkeys(r.distribution for r in listed))
    }
    readouts = list(dict.fromkeys(record.readout for record in listed if record.readout))

    def stored(record: Record) -> dict[str, Any]:
        return to_fields(record) | {
            "distribution": distributions[record.distribution],
            "readout": record.readout and readouts.index(record.readout),
            "calibration": record.calibration and to_fields(record.calibration),
        }

    return {
        "distributions": [each.to_dict() for each in distributions],
        "readouts": [to_fields(each) for each in readouts],
        "bindings": [[stored(record) for record in own] for own in records],
    }


def records_from_dict(content: dict[str, Any]) -> Records:
    """The inverse of :func:`records_to_dict`."""
    distributions = [Distribution.from_dict(each) for each in content["distributions"]]
    readouts = [from_fields(ReadoutCorrection, each) for each in content.get("readouts", ())]

    def record(stored: dict[str, Any]) -> Record:
        readout, calibration = stored.get("readout"), stored.get("calibration")
        parts = {
            "distribution": distributions[stored["distribution"]],
            "readout": None if readout is None else readouts[readout],
            "calibration": calibration and from_fields(Calibration, calibration),
        }
        return from_fields(Record, stored | parts)

    return tuple(tuple(map(record, own)) for own in content["bindings"])


def _find(wanted: np.ndarray, listed: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each wanted qubit's place in an ascending list, and whether it is there at all."""
    places = np.minimum(np.searchsorted(listed, wanted), len(listed) - 1)
    return places, listed[places] == wanted


#: For each binding, its records in the order in which they were taken.
Records = tuple[tuple[Record, ...], ...]
