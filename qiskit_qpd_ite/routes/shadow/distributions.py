"""Distributions over settings, and the chance that a draw from one covers a Pauli string.

A setting gives each qubit an axis. It covers a string if it has the string's letter on each of the
string's qubits. Strings are rows of letters: an axis, or ``BLANK`` for the identity.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
from scipy import sparse

from ...storage import from_fields, stored_as, to_fields

X, Y, Z = range(3)
#: In a string, the identity. In a setting, a qubit that was not measured.
BLANK = 3
#: Stands in for ln 0, which a matrix product would turn into NaN. Its exponential is 0.
_LOG_ZERO = -1e4
#: Strings at a time, so that a table of strings by components stays within some tens of MB.
_CHUNK = 1 << 15

_KINDS: dict[str, type[Distribution]] = {}


@stored_as("qubits")
@dataclass(frozen=True, eq=False)
class Distribution(ABC):
    """How a round draws its settings. A subclass holds only arrays and numbers, and is stored.

    Attributes:
        kind: Its name in files.
        qubits: The user's qubits that it gives an axis, ascending.
    """

    kind: ClassVar[str]
    qubits: np.ndarray

    def __init_subclass__(cls) -> None:
        _KINDS[cls.kind] = cls

    @abstractmethod
    def draw(self, count: int, rng: np.random.Generator) -> np.ndarray:
        """Independent settings: axes of shape (count, len(qubits))."""

    @abstractmethod
    def chances(self, letters: np.ndarray, places: np.ndarray) -> np.ndarray:
        """The chance that one draw covers each string.

        Args:
            letters: A row for each string, and a column for each of ``places``.
            places: Ascending indices into ``qubits``; strings are the identity elsewhere.
        """

    def to_dict(self) -> dict[str, Any]:
        return {"kind": self.kind, **to_fields(self)}

    @staticmethod
    def from_dict(content: dict[str, Any]) -> Distribution:
        return from_fields(_KINDS[content["kind"]], content)


@stored_as("weights marginals")
@dataclass(frozen=True, eq=False)
class Mixture(Distribution):
    """Pick a component by its weight, then each qubit's axis on its own. It suits any width.

    Attributes:
        marginals: The chance of each (component, qubit, axis).
    """

    kind = "mixture"
    weights: np.ndarray
    marginals: np.ndarray

    @classmethod
    def uniform(cls, qubits: np.ndarray) -> Mixture:
        """Every setting alike."""
        return cls(qubits, np.ones(1), np.full((1, len(qubits), 3), 1 / 3))

    @classmethod
    def certain(cls, qubits: np.ndarray, axis: int) -> Mixture:
        """The one setting with the same axis everywhere."""
        return cls(qubits, np.ones(1), np.tile(np.eye(3)[axis], (1, len(qubits), 1)))

    def draw(self, count: int, rng: np.random.Generator) -> np.ndarray:
        edges = self.marginals.cumsum(axis=2)[rng.choice(len(self.weights), count, p=self.weights)]
        throws = rng.random((count, len(self.qubits), 1))
        return np.asarray((throws >= edges[..., :2]).sum(axis=2), dtype=np.uint8)

    def chances(self, letters: np.ndarray, places: np.ndarray) -> np.ndarray:
        marginals = self.marginals[:, places]
        parts = [
            component_chances(one_hot(letters[start : start + _CHUNK]), marginals) @ self.weights
            for start in range(0, len(letters), _CHUNK)
        ]
        return np.concatenate([np.zeros(0), *parts])


def one_hot(letters: np.ndarray) -> sparse.csr_array:
    """A row for each string, with a 1 at 3 × qubit + axis for each of its letters."""
    rows, qubits = np.nonzero(letters != BLANK)
    entries = np.ones(len(rows)), (rows, 3 * qubits + letters[rows, qubits])
    return sparse.csr_array(entries, shape=(len(letters), 3 * letters.shape[1]))


def component_chances(strings: sparse.csr_array, marginals: np.ndarray) -> np.ndarray:
    """The chance that each component covers each one-hot string: (strings, components)."""
    logs = np.log(marginals, out=np.full(marginals.shape, _LOG_ZERO), where=marginals > 0)
    return np.asarray(np.exp(strings @ logs.reshape(len(marginals), -1).T))


@stored_as("levels")
@dataclass(frozen=True, eq=False)
class Table(Distribution):
    """A weight for each of the 3ⁿ settings of a few qubits.

    Attributes:
        levels: Each setting's weight is 2^(-level/8), so that one byte stores it. There is an
            axis for each qubit.
    """

    kind = "table"
    levels: np.ndarray

    @classmethod
    def of(cls, qubits: np.ndarray, weights: np.ndarray) -> Table:
        """With positive weights rounded to within 5%, which costs the design next to nothing."""
        levels = np.rint(-8 * np.log2(weights / weights.max()))
        return cls(qubits, np.minimum(levels, 255).astype(np.uint8))

    def weights(self) -> np.ndarray:
        """The chance of each setting."""
        weights = np.exp2(self.levels / -8)
        return np.asarray(weights / weights.sum())

    def draw(self, count: int, rng: np.random.Generator) -> np.ndarray:
        drawn = rng.choice(self.levels.size, count, p=self.weights().ravel())
        return np.column_stack(np.unravel_index(drawn, self.levels.shape)).astype(np.uint8)

    def chances(self, letters: np.ndarray, places: np.ndarray) -> np.ndarray:
        others = tuple(np.setdiff1d(np.arange(len(self.qubits)), places).tolist())
        return np.asarray(covering_sums(self.weights().sum(axis=others))[codes(letters)])


def codes(letters: np.ndarray) -> np.ndarray:
    """Each string of a few qubits as a number in base 4, with its first letter highest."""
    numbers = np.zeros(len(letters), dtype=np.int64)
    for column in letters.T:
        numbers = numbers << 2 | column
    return numbers


def covering_sums(settings: np.ndarray) -> np.ndarray:
    """For each of the 4ⁿ strings, by its code, the sum over the settings that cover it."""
    table = settings.reshape(-1, 1)
    while len(table) > 1:
        parts = table.reshape(-1, 3, table.shape[1])
        grown = np.empty((len(parts), 4, table.shape[1]), dtype=table.dtype)
        grown[:, :BLANK] = parts
        grown[:, BLANK] = parts[:, X] + parts[:, Y] + parts[:, Z]
        table = grown.reshape(len(parts), -1)
    return table[0]


def covered_sums(strings: np.ndarray) -> np.ndarray:
    """For each of the 3ⁿ settings, the sum over the strings that it covers: the transpose."""
    table = strings.reshape(1, -1)
    while table.shape[1] > 1:
        parts = table.reshape(len(table), 4, -1)
        table = (parts[:, :BLANK] + parts[:, BLANK:]).reshape(3 * len(table), -1)
    return table[:, 0]
