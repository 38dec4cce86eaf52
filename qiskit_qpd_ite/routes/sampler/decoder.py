"""From measured bits to sums of weighted values. It needs arrays only, no circuit."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ...backends.outcomes import Outcomes
from ...evolution.bits import unpack
from ...qpd.instrument import clbit_count, peak_weight
from ...rounds.batch import Round
from ...statistics.deviations import COLUMNS, sketch
from ...statistics.summary import Summary
from ...statistics.tally import Tally
from ...statistics.twirls import by_twirl
from ...storage import stored_as
from .batches import DrawBatch
from .schedule import Schedule
from .settings import Setting

_CHUNK_ENTRIES = 1 << 21


@stored_as("betas outcome_weights bit_counts settings setting_of")
@dataclass(frozen=True)
class Decoder:
    """Reads the batches of one problem.

    Attributes:
        outcome_weights, bit_counts: For each operation, and last for ``IDLE``.
        settings: The arrays of each setting.
        setting_of: The setting of each (binding, stratum), or -1.
    """

    betas: np.ndarray
    outcome_weights: np.ndarray
    bit_counts: np.ndarray
    settings: list[dict[str, np.ndarray]]
    setting_of: np.ndarray

    @classmethod
    def of(cls, schedule: Schedule, settings: Sequence[Setting], setting_of: np.ndarray) -> Decoder:
        rows = [each.weights / peak_weight(each) for each, _ in schedule.operations] + [np.ones(1)]
        table = np.zeros((len(rows), max(map(len, rows))))
        for place, row in enumerate(rows):
            table[place, : len(row)] = row
        arrays = [
            {
                "values": each.values,
                "coefficients": each.coefficients,
                "term_qubits": each.term_qubits,
                "absorbed_qubits": each.absorbed_qubits,
                "absorbed_rates": schedule.rates[each.absorbed],
            }
            for each in settings
        ]
        bit_counts = np.array([clbit_count(each) for each, _ in schedule.operations] + [0])
        return cls(schedule.betas, table, bit_counts, arrays, setting_of)

    @property
    def shape(self) -> tuple[int, ...]:
        """Bindings, strata, β and columns."""
        return *self.setting_of.shape, len(self.betas), self.settings[0]["coefficients"].shape[1]

    @property
    def _sketch_shape(self) -> tuple[int, ...]:
        return *self.shape[:3], self.shape[3] + 1, COLUMNS

    def read(self, batch: DrawBatch, outcomes: Sequence[Outcomes]) -> np.ndarray:
        """Σx, Σx² and Σxy over the batch's samples, the count of accepted shots and the sketch."""
        sums, accepted = np.zeros((3, self.setting_of.size, *self.shape[2:])), 0.0
        sketches = np.zeros((self.setting_of.size, *self._sketch_shape[2:]))
        for stratum in np.unique(batch.strata):
            rows = np.flatnonzero(batch.strata == stratum)
            found = [outcomes[row] for row in rows.tolist()]
            sums[:, stratum], passed, sketches[stratum] = self._stratum_sums(batch, rows, found)
            accepted += passed
        return np.concatenate([sums.ravel(), [accepted], sketches.ravel()])

    def _stratum_sums(
        self, batch: DrawBatch, rows: np.ndarray, outcomes: list[Outcomes]
    ) -> tuple[np.ndarray, float, np.ndarray]:
        cluster, shots = int(batch.shots_per_sample), batch.shots_per_circuit
        stratum, sketched = int(batch.strata[rows[0]]), np.zeros(self._sketch_shape[2:])
        setting = self.settings[self.setting_of.flat[stratum]]
        seeds = ((int(batch.seed), stratum, number) for number in itertools.count())
        sums, accepted = np.zeros((3, *self.shape[2:])), 0.0
        by_circuit = np.zeros((len(rows) if cluster > 1 else 0, *self.shape[2:]))
        size = len(setting["coefficients"]) + len(setting["absorbed_rates"]) + sums[0].size
        # Shots that share a twirl are summed first, and counted after the others.
        sizes = [_twirl_sizes(each, shots) for each in outcomes if each.twirls is not None]
        totals = np.zeros((sum(map(len, sizes)), *self.shape[2:]))
        chunks = _chunks(outcomes, shots, max(1, _CHUNK_ENTRIES // size))
        for owners, bits, counts, twirls in chunks:
            passed, weights, values = self._weigh(batch, setting, rows[owners], bits)
            shared = twirls >= 0
            counted = np.where(shared, 0, counts)[:, None] * weights
            sums[0] += counted.T @ values
            sums[1] += (counted * weights).T @ values**2
            sums[2] += (counted * weights).T @ (values * values[:, -1:])
            accepted += counts @ passed
            each = weights[:, :, None] * values[:, None]
            sketched += _sketch_of(each, 1, np.sqrt(counts) * ~shared, next(seeds))
            np.add.at(totals, twirls[shared], counts[shared, None, None] * each[shared])
            if cluster > 1:
                np.add.at(by_circuit, owners, counts[:, None, None] * each)
        for own, counts in zip(
            np.split(totals, np.cumsum(list(map(len, sizes)), dtype=int)), sizes, strict=False
        ):
            each = by_twirl(own, counts)
            sums += np.tensordot(counts, np.stack([each, each**2, each * each[..., -1:]], 1), 1)
            sketched += _sketch_of(each, 1, np.sqrt(counts), next(seeds))
        if cluster > 1:
            # Which shots formed a sample is unknown, since simulators return them sorted. This
            # is the mean of Σ(sample mean)² over all ways to deal them out.
            pairs = (cluster - 1) / (cluster**2 * (shots - 1))
            sums[0] /= cluster
            sums[1:] *= 1 / cluster**2 - pairs
            sums[1] += pairs * (by_circuit**2).sum(axis=0)
            sums[2] += pairs * (by_circuit * by_circuit[..., -1:]).sum(axis=0)
            sketched *= np.sqrt(max(1 / cluster**2 - pairs, 0))
            sketched += _sketch_of(by_circuit, shots, np.sqrt(pairs), next(seeds))
        return sums, accepted, sketched

    def _weigh(
        self, batch: DrawBatch, setting: dict[str, Any], rows: np.ndarray, bits: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """For each outcome: whether it passed, its weight at each β, and its columns' values."""
        measured = len(setting["values"])
        start, outcome_weight = np.full(len(rows), measured), np.ones(len(rows))
        for operations in batch.sequences[rows].T:
            counts, outcome = self.bit_counts[operations], np.zeros(len(rows), dtype=int)
            for bit in range(counts.max()):
                has = np.flatnonzero(counts > bit)
                outcome[has] += bits[has, start[has] + bit].astype(int) << bit
            outcome_weight *= self.outcome_weights[operations, outcome]
            start += counts

        readings = np.where(bits[:, :measured], setting["values"][:, 1], setting["values"][:, 0])
        terms = _products(readings, setting["term_qubits"])
        values = (terms * unpack(batch.live[rows], terms.shape[1])) @ setting["coefficients"]
        rates = setting["absorbed_rates"]
        losses = rates * _products(readings, setting["absorbed_qubits"]) - np.abs(rates)
        loss = (losses * unpack(batch.free[rows], len(rates))).sum(axis=1)
        weights = batch.weights[rows] * np.exp(np.outer(loss, self.betas))
        return outcome_weight != 0, weights * outcome_weight[:, None], values

    def weights(self, batches: Sequence[DrawBatch]) -> np.ndarray:
        """Each circuit's signed weight over γ, at each β."""
        return np.concatenate([np.zeros((0, len(self.betas))), *(b.weights for b in batches)])

    def close(self, summary: Summary, finished: Round) -> Summary:
        """The summary with a round whose batches are all read."""
        design = finished.design
        size = 3 * math.prod(self.shape)
        flat = np.broadcast_to(finished.sums, max(finished.sums.size, size + 1))
        sketched = flat[size + 1 :]
        # One sample may differ from the rest by twice its size, as when its sign flips. On a rare
        # outcome all terms may add up, as a projector's do.
        sizes = [np.abs(each["coefficients"]) for each in self.settings]
        reaches = np.array(
            [np.maximum(2 * np.linalg.norm(s, axis=0), s.sum(axis=0)) for s in sizes]
        )
        tally = Tally.of_round(
            flat[:size].reshape(3, *self.shape),
            design.samples,
            design.n_eff,
            reaches[self.setting_of][:, :, None],
            design.shots,
            sketched.reshape(self._sketch_shape) if len(sketched) else None,
        )
        return summary.plus(replace(tally, circuits=design.circuits, accepted=round(flat[size])))


def _sketch_of(parts: np.ndarray, shots: int, factors: Any, seed: Sequence[int]) -> np.ndarray:
    """That of a tally, from sums over so many shots by (part, β, column)."""
    with_ones = np.pad(parts, [(0, 0), (0, 0), (0, 1)], constant_values=shots)
    return sketch(np.moveaxis(with_ones, 0, -1) * factors, seed)


def _products(readings: np.ndarray, qubits: np.ndarray) -> np.ndarray:
    """The product of the readings over each row of ``qubits``."""
    members = qubits.T.astype(np.float32)
    odd = ((readings < 0).astype(np.float32) @ members).astype(np.int16) & 1
    sizes = np.abs(readings)
    if (sizes == 1).all():
        return np.asarray(1.0 - 2 * odd)
    return np.asarray((1 - 2 * odd) * np.exp(np.log(np.maximum(sizes, 1e-300)) @ members))


def _twirl_sizes(outcomes: Outcomes, shots: int) -> np.ndarray:
    assert outcomes.twirls is not None
    return np.bincount(outcomes.twirls, outcomes.counts * shots / outcomes.counts.sum())


def _chunks(outcomes: list[Outcomes], shots: int, size: int) -> Iterator[tuple[np.ndarray, ...]]:
    """Each outcome's circuit, bits, count and shared twirl, or -1. Surplus shots count for less."""
    lengths = [len(each.counts) for each in outcomes]
    owners = np.repeat(np.arange(len(outcomes)), lengths)
    octets = np.zeros((len(owners), max(each.octets.shape[1] for each in outcomes)), np.uint8)
    twirls, numbered = np.full(len(owners), -1), 0
    for each, end in zip(outcomes, np.cumsum(lengths).tolist(), strict=True):
        own = np.s_[end - len(each.counts) : end]
        octets[own, : each.octets.shape[1]] = each.octets
        if each.twirls is not None:
            twirls[own] = numbered + each.twirls
            numbered += each.twirls.max() + 1
    counts = np.concatenate([each.counts for each in outcomes])
    counts = counts * shots / np.bincount(owners, counts)[owners]
    for start in range(0, len(owners), size):
        part = np.s_[start : start + size]
        bits = np.unpackbits(octets[part], axis=1, bitorder="little")
        yield owners[part], bits, counts[part], twirls[part]
