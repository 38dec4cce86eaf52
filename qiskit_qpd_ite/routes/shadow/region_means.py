"""The means of a table's strings from records, in time and memory that are linear in the width."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ... import work
from ...folding.regions.samples import Samples
from ...folding.regions.table import StringTable
from ...storage import fingerprint
from .centring import Centring
from .distributions import BLANK
from .records import Record, log_miss, total_shots

#: Blocks of draws for the jackknife. With 64 the error of a std is 9%; wide tables make do with
#: fewer, so that their replicates stay within 256 MB.
_MOST_BLOCKS, _FEWEST_BLOCKS, _REPLICATE_ENTRIES = 64, 16, 1 << 26
#: Supports, strings and shots at a time, which keeps the working arrays near the CPU's cache.
_SUPPORTS, _STRINGS, _SHOTS = 256, 1 << 14, 1 << 12
#: One unseen outcome moves a mean by 2 over the shots that cover it, which are about half of all.
_GRANULARITY = 4.0
#: As a key's digit, it takes the key far below any string's.
_UNMEASURED = -(1 << 32)


def string_means(
    asked: StringTable, records: Sequence[Record], centring: Centring | None = None
) -> Samples:
    """Average each string over the shots that cover it, and divide by the chance that any does."""
    centring = centring or Centring.of(asked, np.zeros((asked.width, 3)))
    table, rng = centring.table, np.random.default_rng(len(asked))
    blocks = int(np.clip(_REPLICATE_ENTRIES // len(table), _FEWEST_BLOCKS, _MOST_BLOCKS))
    blocks = min(blocks, sum(record.draws for record in records))
    means, left_out = np.ones(len(table) + 1), np.ones((len(table) + 1, blocks), dtype=np.float32)
    begun = np.cumsum([0, *(record.draws for record in records)])
    for supports, rows in work.track(list(table.chunks(_SUPPORTS, _STRINGS)), "Reading regions"):
        qubits, axes = table.letters(rows)
        letters = np.where(qubits < 0, BLANK, axes).astype(np.uint8)
        parts, missed = [], np.zeros(len(qubits))
        for record, first in zip(records, begun, strict=False):
            strings, draws, totals = _covered(centring, supports, rows, record)
            shots = np.full(len(draws), record.shots_per_draw)
            parts.append((strings * blocks + (first + draws) % blocks, totals, shots))
            missed += log_miss(record.sparse_chances(np.maximum(qubits, 0), letters), record.draws)
        cells, *weights = map(np.concatenate, zip(*parts, strict=True))
        sums, counts = (np.bincount(cells, each, len(qubits) * blocks) for each in weights)
        places = centring.places[rows]
        means[places], left_out[places] = _averages(sums, counts, missed, rng)
    centring.restore(means[:, None])
    centring.restore(left_out)
    if (scales := _rescalings(asked, records, blocks)).any():
        for _, rows in asked.chunks(_SUPPORTS, _STRINGS):
            left_out[rows] += means[rows, None] * sum(scales[on] for on in asked.letters(rows)[0].T)
    return Samples(means[: len(asked)], left_out[: len(asked)], _GRANULARITY / total_shots(records))


def _rescalings(table: StringTable, records: Sequence[Record], blocks: int) -> np.ndarray:
    """By what share each (qubit, block) is changed, to carry the calibrations' error along.

    The jackknife then gives that error too. A last row of zeros stands for no qubit.
    """
    scales = np.zeros((table.width + 1, blocks))
    for record in records:
        if (errors := record.calibration_errors(np.arange(table.width))) is not None:
            rng = np.random.default_rng(int(fingerprint(record.name), 16))
            signs = rng.permuted(np.tile((-1.0) ** np.arange(blocks), (table.width, 1)), axis=1)
            scales[:-1] += signs * errors[:, None] * record.shots
    return np.asarray(scales / total_shots(records) / np.sqrt(max(blocks - 1, 1)), np.float32)


def _averages(
    sums: np.ndarray, counts: np.ndarray, missed: np.ndarray, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """From flat arrays by (string, block)."""
    sums, counts = sums.reshape(len(missed), -1), counts.reshape(len(missed), -1)
    total, count = sums.sum(axis=1), counts.sum(axis=1)
    blocks, seen = sums.shape[1], np.where(count > 0, -np.expm1(missed), 1)
    means = total / np.maximum(count, 1) / seen
    shifts = (total[:, None] - sums) / (np.maximum(count[:, None] - counts, 1) * seen[:, None])
    # A string that no draw covered has a mean of up to 1 that no block shows. Replicates that
    # scatter by that much carry it into the error bars.
    unseen = np.flatnonzero(count == 0)
    scatter = np.sqrt(np.exp(missed[unseen, None]) / max(blocks - 1, 1))
    shifts[unseen] = scatter * rng.choice([-1.0, 1.0], (len(unseen), blocks))
    # The means have no bias, so the jackknife must find none in them: it would only add noise.
    return means, shifts + (means - shifts.mean(axis=1))[:, None]


def _covered(
    centring: Centring, supports: slice, rows: slice, record: Record
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Each string among ``rows`` and draw that covers it, with the sum over that draw's shots."""
    table = centring.table
    qubits, places = np.unique(table.supports[supports], return_inverse=True)
    filler, qubits = qubits < 0, np.maximum(qubits, 0)
    axes = record.axes_on(qubits).T
    digits = np.where(axes == BLANK, _UNMEASURED, axes.astype(np.int64))
    digits[filler] = 0
    # Keys count from 1 here, and the first and last places of the look-up stand for no string.
    known = table.keys[rows] - (before := table.firsts[supports][0] - 1)
    lookup = np.full(known[-1] + 2, -1, dtype=np.int32)
    lookup[known] = np.arange(len(known))
    keys = np.repeat(table.firsts[supports, None] - before, record.draws, axis=1)
    for rank, column in enumerate(places.T):
        keys += (digits * 3**rank)[column]
    strings = lookup.take(keys.ravel(), mode="clip")
    listed = np.flatnonzero(strings >= 0)

    worth = record.bit_values(qubits)
    worth = ([1, -1] if worth is None else worth) - centring.centres[qubits, :, None]
    worth[filler] = 1
    worth = worth.astype(np.int8 if np.isin(worth, (-1, 1)).all() else np.float32)
    sums, step = np.zeros(keys.shape, dtype=np.float32), max(1, _SHOTS // record.shots_per_draw)
    for start in range(0, record.draws, step):
        part = np.s_[start : start + step]
        bits = np.ascontiguousarray(record.bits_on(qubits, part).T)
        own = np.take_along_axis(worth, np.minimum(axes[:, part, None], 2), axis=1)
        values = np.where(bits, own[:, None, :, 1], own[:, None, :, 0])
        products = values[places[:, 0]]
        for column in places.T[1:]:
            products *= values[column]
        sums[:, part] = products.sum(axis=1, dtype=np.float32)
    return strings[listed], listed % record.draws, sums.ravel()[listed]
