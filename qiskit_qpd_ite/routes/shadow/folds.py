"""A problem's folded numerators and norm, over one list of Pauli strings."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ...evolution.bits import Strings, distinct
from ...folding.series import Folded
from .distributions import BLANK, X, Y, Z

#: The letter for a string's bits x + 2z.
_LETTER = np.array([BLANK, X, Z, Y], dtype=np.uint8)
#: A numerator is never this many powers of e above its norm's unit, unless the norm is zero.
_MAX_LOG_UNIT = 200


@dataclass(frozen=True, eq=False)
class Operator:
    """One folded operator at each β: ``constant + unit × Σ coefficients × string``.

    Attributes:
        rows: The strings that it holds, as places in the shared list; none comes twice.
    """

    rows: np.ndarray
    coefficients: np.ndarray
    unit: np.ndarray
    constant: np.ndarray

    def at(self, beta: int, size: int) -> np.ndarray:
        """The coefficient of each string of the shared list, the identity aside."""
        dense = np.zeros(size + 1)
        dense[self.rows] = self.coefficients[:, beta] * self.unit[beta]
        return dense[:size]


@dataclass(frozen=True, eq=False)
class FoldTable:
    """Each replica has an operator for each observable, and then the norm's.

    An exact fold is one replica. Rounded ones are independent, and their mean is unbiased.

    Attributes:
        qubits: The user's qubits that some string acts on, ascending.
        letters: The strings but the identity, whose place is the one past the end.
        log_scale: ln of the unit that all operators are in, for each β.
    """

    qubits: np.ndarray
    letters: np.ndarray
    log_scale: np.ndarray
    replicas: list[list[Operator]]

    @classmethod
    def of(cls, replicas: Sequence[Sequence[Folded | None]]) -> FoldTable:
        """From each replica's folds, with None for an observable that is zero."""
        listed = list({id(each): each for row in replicas for each in row if each}.values())
        strings = Strings(*(np.concatenate([f.terms.strings[i] for f in listed]) for i in range(2)))
        first, inverse = distinct(strings)
        strings = strings.take(first)
        measured = (strings.x | strings.z).any(axis=1)
        size = int(measured.sum())
        places = np.where(measured, np.cumsum(measured) - 1, size).astype(np.int32)[inverse]
        ends = np.cumsum([len(each.terms) for each in listed])
        rows = dict(zip(map(id, listed), np.split(places, ends[:-1]), strict=True))
        norm = replicas[0][-1]
        assert norm is not None
        nothing = np.zeros_like(norm.log_scale)

        def operator(folded: Folded | None) -> Operator:
            if folded is None:
                return Operator(places[:0], np.zeros((0, len(nothing))), nothing, nothing)
            unit = np.exp(np.minimum(folded.log_scale - norm.log_scale, _MAX_LOG_UNIT))
            own, table = rows[id(folded)], folded.terms.coefficients
            return Operator(own, table, unit, table[own == size].sum(axis=0) * unit)

        operators = [[operator(each) for each in row] for row in replicas]
        return cls(*_letters(strings.take(measured)), norm.log_scale, operators)

    def __len__(self) -> int:
        return len(self.letters)

    def mean(self, index: int, beta: int) -> tuple[float, np.ndarray]:
        """The constant and the coefficients of one operator; index -1 is the norm."""
        operators = [replica[index] for replica in self.replicas]
        if operators[0].rows is operators[-1].rows:
            operators = operators[:1]
        total = operators[0].at(beta, len(self))
        for each in operators[1:]:
            total += each.at(beta, len(self))
        return float(np.mean([each.constant[beta] for each in operators])), total / len(operators)


def _letters(strings: Strings) -> tuple[np.ndarray, np.ndarray]:
    """The qubits in use, and each string's letter on each."""
    used = np.bitwise_or.reduce(strings.x | strings.z, axis=0)
    qubits = np.flatnonzero(np.unpackbits(used.view(np.uint8), bitorder="little"))
    x, z = (np.ascontiguousarray(words).view(np.uint8) for words in strings)
    letters = np.empty((len(x), len(qubits)), dtype=np.uint8, order="F")
    for column, (octet, bit) in enumerate(divmod(qubit, 8) for qubit in qubits.tolist()):
        letters[:, column] = _LETTER[(x[:, octet] >> bit & 1) + 2 * (z[:, octet] >> bit & 1)]
    return qubits, letters
