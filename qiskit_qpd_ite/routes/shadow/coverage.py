"""Which strings each draw covers, and what its shots add up to on each of them."""

from __future__ import annotations

from collections.abc import Iterator
from functools import cached_property

import numpy as np
from scipy import sparse

from ...work import track
from .distributions import BLANK, codes, one_hot
from .records import Record

#: Up to this many qubits, a table over all 4ⁿ strings (67 MB) finds those that a setting covers.
TABLE_QUBITS = 12
#: Entries in the working arrays of one step: some tens of MB.
_STEP_ENTRIES = 1 << 21
_SIGNS = np.array([1.0, -1.0])

#: For some draws: how many strings each covers, those strings, and the sums on them.
_Piece = tuple[np.ndarray, np.ndarray, np.ndarray]


class StringIndex:
    """A list of strings, given by their letters on some of the user's qubits."""

    def __init__(self, qubits: np.ndarray, letters: np.ndarray) -> None:
        self.qubits, self.letters = qubits, letters

    def sums(self, record: Record) -> sparse.csr_array:
        """Each covered (draw, string), stored even if zero, with the sum over the draw's shots."""
        axes = record.axes_on(self.qubits)
        values = np.broadcast_to(_SIGNS, (*axes.shape, 2))
        if (readout := record.bit_values(self.qubits)) is not None:
            values = readout[np.arange(len(self.qubits)), np.minimum(axes, 2)]
        method = self._by_table if len(self.qubits) <= TABLE_QUBITS else self._by_products
        counts, strings, sums = map(np.concatenate, zip(*method(record, axes, values), strict=True))
        starts = np.concatenate([[0], np.cumsum(counts)]).astype(np.int32)
        return sparse.csr_array((sums, strings, starts), shape=(record.draws, len(self.letters)))

    @cached_property
    def supports(self) -> sparse.csr_array:
        """A 1 for each (qubit, string) where the string has a letter."""
        return sparse.csr_array(self.letters.T != BLANK)

    @cached_property
    def _places(self) -> np.ndarray:
        """Each code's place in the list, or -1. A last entry stands for unmeasured qubits."""
        places = np.full(4 ** len(self.qubits) + 1, -1, dtype=np.int32)
        places[codes(self.letters)] = np.arange(len(self.letters))
        return places

    def _by_table(self, record: Record, axes: np.ndarray, values: np.ndarray) -> Iterator[_Piece]:
        """A Walsh-Hadamard transform of a draw's counts gives the sums on all 2ⁿ subsets."""
        width = len(self.qubits)
        step = max(1, _STEP_ENTRIES // max(1 << width, record.shots_per_draw * width))
        for start in track(range(0, record.draws, step), "Reading shots"):
            part = np.s_[start : start + step]
            outcomes = record.bits_on(self.qubits, part) @ (1 << np.arange(width))
            count = len(outcomes)
            cells = outcomes + (np.arange(count)[:, None] << width)
            sums = np.bincount(cells.ravel(), minlength=count << width).astype(float)
            # One factor for each half of the qubits: two matrix products beat n passes.
            low, high = (
                _transform(values[part, : width // 2]),
                _transform(values[part, width // 2 :]),
            )
            sums = high @ sums.reshape(count, high.shape[1], -1) @ low.swapaxes(1, 2)
            strings = self._places[self._subset_codes(axes[part])]
            listed = strings >= 0
            yield listed.sum(axis=1), strings[listed], sums.reshape(count, -1)[listed]

    def _subset_codes(self, axes: np.ndarray) -> np.ndarray:
        """For each draw and each subset of the qubits, the code of the string measured there."""
        unmeasured = len(self._places) - 1
        subsets = np.full((len(axes), 1), unmeasured - 1, dtype=np.int32)
        for place, column in enumerate(axes.T.astype(np.int32)):
            shift = 2 * (axes.shape[1] - 1 - place)
            change = np.where(column == BLANK, 2 * unmeasured, (column - BLANK) << shift)
            subsets = np.hstack([subsets, subsets + change[:, None].astype(np.int32)])
        return np.asarray(np.minimum(subsets, unmeasured))

    @cached_property
    def _one_hot(self) -> sparse.csr_array:
        return one_hot(self.letters).astype(np.float32)

    def _by_products(
        self, record: Record, axes: np.ndarray, values: np.ndarray
    ) -> Iterator[_Piece]:
        """A draw covers the strings with no letter that it lacks."""
        step = max(1, 4 * _STEP_ENTRIES // len(self.letters))
        for start in track(range(0, record.draws, step), "Reading shots"):
            lacking = axes[start : start + step, :, None] != np.arange(3)
            clashes = self._one_hot @ lacking.reshape(len(lacking), -1).T.astype(np.float32)
            for draw, covered in enumerate((clashes == 0).T.copy(), start):
                strings = np.flatnonzero(covered).astype(np.int32)
                bits = record.bits_on(self.qubits, np.s_[draw : draw + 1])[0].T
                factors = np.take_along_axis(values[draw], bits, axis=1)
                yield np.array([len(strings)]), strings, _products(self._one_hot[strings], factors)


def _transform(values: np.ndarray) -> np.ndarray:
    """For each draw, what each (subset, outcome) of some qubits counts for; qubit 0 is lowest."""
    table = np.ones((len(values), 1, 1))
    for qubit in range(values.shape[1]):
        zero, one = values[:, qubit].T[..., None, None]
        table = np.block([[table, table], [zero * table, one * table]])
    return table


def _products(strings: sparse.csr_array, factors: np.ndarray) -> np.ndarray:
    """For one-hot strings, the sum over shots of the product of the (qubit, shot) factors."""
    sums = np.zeros(strings.shape[0])
    step = max(1, _STEP_ENTRIES // max(len(sums), 1))
    for start in range(0, factors.shape[1], step):
        part = np.repeat(factors[:, start : start + step], 3, axis=0)
        signs = 1 - 2 * ((strings @ (part < 0).astype(np.float32)).astype(np.int32) & 1)
        logs = np.log(np.abs(part))
        sums += (signs * np.exp(strings @ logs) if logs.any() else signs).sum(axis=1)
    return sums
