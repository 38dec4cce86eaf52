"""The sampler route's rounds and orders, as plain arrays."""

from __future__ import annotations

from collections.abc import Hashable, Iterator, Sequence
from dataclasses import dataclass
from itertools import groupby

import numpy as np

from ...backends.orders import Order
from ...backends.packing import Limits, pack_jobs, pieces
from ...rounds.batch import Batch
from ...storage import stored_as
from .circuits import CircuitBuilder, Row
from .draws import Draws
from .settings import Setting


@stored_as("samples shots circuits", worth="n_eff")
@dataclass(frozen=True, eq=False)
class DrawDesign:
    """For each (binding, stratum): the draws, what each counts for at each β, and their shots."""

    samples: np.ndarray
    n_eff: np.ndarray
    shots: np.ndarray
    circuits: int


@stored_as(
    "tag seed samples shots_per_sample serials strata sequences weights live free waits", "merged"
)
@dataclass(frozen=True, eq=False)
class DrawBatch(Batch):
    """Circuits that each stand for ``samples`` draws. Arrays have a row for each circuit.

    Attributes:
        tag, serials: Together, a name that no other circuit of any run has.
        seed: For a simulator.
        strata: Each one's (binding, stratum), flattened.
        sequences, weights, live, free, waits: As in :class:`Draws`.
        merged: Whether neighbours of one kind run as one template, under the first one's name.
    """

    tag: str
    seed: int
    samples: int
    shots_per_sample: int
    serials: np.ndarray
    strata: np.ndarray
    sequences: np.ndarray
    weights: np.ndarray
    live: np.ndarray
    free: np.ndarray
    waits: np.ndarray | None = None
    merged: bool = False

    @property
    def names(self) -> list[str]:
        return [f"{self.tag}_{serial}" for serial in self.serials.tolist()]

    @property
    def shots_per_circuit(self) -> int:
        return int(self.samples * self.shots_per_sample)

    @property
    def total_shots(self) -> int:
        return self.shots_per_circuit * len(self.serials)


@dataclass(frozen=True, eq=False)
class Batcher:
    """From draws to batches, and from a batch to its order.

    Attributes:
        strata: The binding and the setting of each flattened stratum that is in use.
        merges: Whether circuits go as templates.
    """

    builder: CircuitBuilder
    strata: dict[int, tuple[int, Setting]]
    limits: Limits
    merges: bool

    def pack(
        self, draws: Draws, strata: np.ndarray, cluster: int, rng: np.random.Generator
    ) -> list[DrawBatch]:
        """The batches of draws that take ``cluster`` shots each."""
        if self.merges:
            groups = list(self._by_kind(draws, strata, cluster, rng))
        else:
            lengths = self.builder.lengths(draws.sequences, draws.waits)
            broadcasts = self.builder.broadcasts(draws.sequences)
            groups = pack_jobs(draws.counts, lengths, broadcasts, cluster, self.limits, rng)
        batches = []
        for samples, rows in groups:
            tag, seed = f"qpd{rng.integers(1 << 48):012x}", int(rng.integers(1 << 62))
            some, serials = draws.take(rows), np.arange(len(rows))
            arrays = strata[rows], some.sequences, some.weights, some.live, some.free
            waits = some.waits if some.waits.size else None
            batches.append(
                DrawBatch(tag, seed, samples, cluster, serials, *arrays, waits, self.merges)
            )
        return batches

    def order(self, batch: DrawBatch) -> Order:
        """The batch's circuits, with a row for each of its own, in that order."""
        named = zip(
            self._rows(batch.strata, batch.sequences, batch.waits), batch.names, strict=True
        )
        if batch.merged:
            runs = (list(run) for _, run in groupby(named, lambda each: self.builder.kind(each[0])))
            entries = [self.builder.merge([row for row, _ in run], run[0][1]) for run in runs]
        else:
            entries = [(self.builder.build(row, name), None) for row, name in named]
        circuits, angles = zip(*entries, strict=True)
        return Order(circuits, batch.shots_per_circuit, batch.seed, self.builder.width, angles)

    def _by_kind(
        self, draws: Draws, strata: np.ndarray, cluster: int, rng: np.random.Generator
    ) -> Iterator[tuple[int, np.ndarray]]:
        """Samples per circuit, each with the draws that take so many, kind after kind.

        Kinds and their draws are shuffled, so that a drifting device treats all settings alike.
        """
        numbers: dict[Hashable, int] = {}
        rows = self._rows(strata, draws.sequences, None)
        kinds = [numbers.setdefault(self.builder.kind(row), len(numbers)) for row in rows]
        ranks = rng.permutation(len(numbers))[np.array(kinds, dtype=int)]
        for samples, taken in pieces(draws.counts, cluster, self.limits):
            taken = rng.permutation(taken)
            taken = taken[np.argsort(ranks[taken], kind="stable")]
            for start in range(0, len(taken), self.limits.circuits):
                yield samples, taken[start : start + self.limits.circuits]

    def _rows(
        self, strata: np.ndarray, sequences: np.ndarray, waits: np.ndarray | None
    ) -> Iterator[Row]:
        codes: Sequence[list[int]] = [[]] * len(strata) if waits is None else waits.tolist()
        for stratum, sequence, own in zip(strata.tolist(), sequences.tolist(), codes, strict=True):
            yield Row.of(*self.strata[stratum], sequence, own)
