"""The means of a table's strings from records, in time and memory that are linear in the width."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ... import work
from ...folding.regions.table import StringTable
from ...storage import fingerprint
from .distributions import BLANK
from .records import Record, log_miss

#: Blocks of draws for the jackknife. With 64 the error of a std is 9%; wide tables make do with
#: fewer, so that their replicates stay within 256 MB.
_MOST_BLOCKS, _FEWEST_BLOCKS, _REPLICATE_ENTRIES = 64, 16, 1 << 26
#: Supports, strings and shots at a time, which keeps the working arrays near the CPU's cache.
_SUPPORTS, _STRINGS, _SHOTS = 256, 1 << 14, 1 << 12
#: As a key's digit, it takes the key far below any string's.
_UNMEASURED = -(1 << 22)


@dataclass(frozen=True, eq=False)
class StringMeans:
    """An unbiased mean for each string, and for each (block, string) that without the block."""

    means: np.ndarray
    left_out: np.ndarray


def string_means(table: StringTable, records: Sequence[Record]) -> StringMeans:
    """Average each string over the shots that cover it, and divide by the chance that any does."""
    blocks = int(np.clip(_REPLICATE_ENTRIES // len(table), _FEWEST_BLOCKS, _MOST_BLOCKS))
    blocks = min(blocks, sum(record.draws for record in records))
    means, left_out = np.zeros(len(table)), np.zeros((len(table), blocks), dtype=np.float32)
    rng = np.random.default_rng(len(table))
    rescalings = [_rescalings(table, record, blocks) for record in records]
    for supports, rows in work.track(list(table.chunks(_SUPPORTS, _STRINGS)), "Reading regions"):
        qubits, axes = table.letters(rows)
        letters = np.where(qubits < 0, BLANK, axes).astype(np.uint8)
        sums, counts, moved = np.zeros((3, len(qubits), blocks))
        missed, begun = np.zeros(len(qubits)), 0
        for record, scales in zip(records, rescalings, strict=True):
            strings, draws, totals = _covered(table, supports, rows, record)
            cells = strings * blocks + (begun + draws) % blocks
            sums += np.bincount(cells, totals, sums.size).reshape(sums.shape)
            counts += record.shots_per_draw * np.bincount(cells, None, sums.size).reshape(
                sums.shape
            )
            missed += log_miss(record.sparse_chances(np.maximum(qubits, 0), letters), record.draws)
            begun += record.draws
            if scales is not None:
                own = np.bincount(strings, totals, len(qubits))[:, None]
                moved += own * sum(scales[column] for column in qubits.T)
        means[rows], left_out[rows] = _averages(sums, counts, moved, missed, rng)
    return StringMeans(means, left_out.T)


def _rescalings(table: StringTable, record: Record, blocks: int) -> np.ndarray | None:
    """By what share each (qubit, block) is changed, to carry the calibration's error along.

    The jackknife then gives that error too. A last row of zeros stands for no qubit.
    """
    errors = record.calibration_errors(np.arange(table.supports.max() + 1))
    if errors is None:
        return None
    rng = np.random.default_rng(int(fingerprint(record.name), 16))
    signs = rng.permuted(np.tile((-1.0) ** np.arange(blocks), (len(errors) + 1, 1)), axis=1)
    return np.asarray(signs * np.append(errors, 0)[:, None] / np.sqrt(max(blocks - 1, 1)), "f4")


def _averages(
    sums: np.ndarray,
    counts: np.ndarray,
    moved: np.ndarray,
    missed: np.ndarray,
    rng: np.random.Generator,
) -> tuple[np.ndarray, np.ndarray]:
    blocks = sums.shape[1]
    total, count = sums.sum(axis=1, keepdims=True), counts.sum(axis=1, keepdims=True)
    seen = np.where(count > 0, -np.expm1(missed[:, None]), 1)
    means = total / np.maximum(count, 1) / seen
    shifts = (total - sums) / np.maximum(count - counts, 1) / seen
    shifts += moved / np.maximum(count, 1) / seen
    # A string that no draw covered has a mean of up to 1 that no block shows. Replicates that
    # scatter by that much carry it into the error bars.
    unseen = np.flatnonzero(count == 0)
    scatter = np.sqrt(np.exp(missed[unseen, None]) / max(blocks - 1, 1))
    shifts[unseen] = scatter * rng.choice([-1.0, 1.0], (len(unseen), blocks))
    # The means have no bias, so the jackknife must find none in them: it would only add noise.
    return means[:, 0], means + shifts - shifts.mean(axis=1, keepdims=True)


def _covered(
    table: StringTable, supports: slice, rows: slice, record: Record
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Each string among ``rows`` and draw that covers it, with the sum over that draw's shots."""
    qubits, places = np.unique(table.supports[supports], return_inverse=True)
    filler = qubits < 0
    axes = record.axes_on(np.maximum(qubits, 0)).T
    digits = np.where(axes == BLANK, _UNMEASURED, axes.astype(np.int64))
    digits[filler] = 0
    keys = sum(digits[column] * 3**rank for rank, column in enumerate(places.T))
    keys = np.where(keys < 0, -1, keys + table.firsts[supports, None])
    known = table.keys[rows]
    strings = np.minimum(np.searchsorted(known, keys), len(known) - 1)
    listed = known[strings] == keys

    sums, readout = np.zeros(keys.shape), record.bit_values(np.maximum(qubits, 0))
    step = max(1, _SHOTS // record.shots_per_draw)
    for start in range(0, record.draws, step):
        part = np.s_[start : start + step]
        bits = np.ascontiguousarray(record.bits_on(np.maximum(qubits, 0), part).T)
        if readout is None:
            values = 1 - 2 * bits.view(np.int8)
        else:
            own = np.take_along_axis(readout, np.minimum(axes[:, part, None], 2), axis=1)
            zero, one = own.transpose(2, 0, 1)
            values = np.where(bits, one[:, None], zero[:, None]).astype(np.float32)
        values[filler] = 1
        products = values[places[:, 0]]
        for column in places.T[1:]:
            products *= values[column]
        sums[:, part] = products.sum(axis=1, dtype=np.float32)
    return strings[listed], np.nonzero(listed)[1], sums[listed]
