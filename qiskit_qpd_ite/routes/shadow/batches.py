"""A round's settings as batches, and their outcomes as records."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ...backends.outcomes import Outcomes
from ...rounds.batch import Batch, Round
from ...storage import stored_as
from .distributions import Distribution
from .records import Record, Records
from .shadow import Shadow


@stored_as("name qubits distributions places")
@dataclass(frozen=True, eq=False)
class SettingDesign:
    """What a round was drawn from.

    Attributes:
        name: Random, so that it tells the round from any other.
        qubits: The user's qubits that are measured.
        distributions, places: The distinct distributions, as stored; and that of each binding.
    """

    name: str
    qubits: np.ndarray
    distributions: list[dict[str, Any]]
    places: list[int]


@stored_as("tag seed shots_per_circuit serials bindings axes")
@dataclass(frozen=True, eq=False)
class SettingBatch(Batch):
    """Draws with the same number of shots, binding by binding.

    Attributes:
        serials, bindings, axes: For each draw, its number in the round, binding and setting.
    """

    tag: str
    seed: int
    shots_per_circuit: int
    serials: np.ndarray
    bindings: np.ndarray
    axes: np.ndarray

    @property
    def total_shots(self) -> int:
        return self.shots_per_circuit * len(self.serials)

    def take(self, rows: np.ndarray | slice) -> SettingBatch:
        return replace(
            self, serials=self.serials[rows], bindings=self.bindings[rows], axes=self.axes[rows]
        )

    def by_binding(self) -> list[tuple[int, SettingBatch]]:
        cuts = np.split(np.arange(len(self.bindings)), np.flatnonzero(np.diff(self.bindings)) + 1)
        return [(int(self.bindings[rows[0]]), self.take(rows)) for rows in cuts]


def draw_round(
    distributions: Sequence[Distribution],
    draws: np.ndarray,
    shots_per_draw: np.ndarray,
    qubits: np.ndarray,
    rng: np.random.Generator,
) -> Round:
    """Draw each binding's settings. There is a batch for each number of shots."""
    name = f"qpd{rng.integers(1 << 48):012x}"
    bindings = np.repeat(np.arange(len(draws)), draws)
    axes = rng.integers(3, size=(len(bindings), len(qubits)), dtype=np.uint8)
    for distribution, count, end in zip(distributions, draws, np.cumsum(draws), strict=True):
        if count:
            columns = np.searchsorted(qubits, distribution.qubits)
            axes[end - count : end, columns] = distribution.draw(count, rng)
    batches = []
    for shots in np.unique(shots_per_draw[draws > 0]).tolist():
        rows = np.flatnonzero(shots_per_draw[bindings] == shots)
        seed = int(rng.integers(1 << 62))
        batches.append(SettingBatch(name, seed, shots, rows, bindings[rows], axes[rows]))
    shared = {each: place for place, each in enumerate(dict.fromkeys(distributions))}
    stored = [each.to_dict() for each in shared]
    design = SettingDesign(name, qubits, stored, [shared[each] for each in distributions])
    return Round(design, batches, [])


@stored_as("betas")
@dataclass(frozen=True)
class Recorder:
    """Turns outcomes into records. A round's sums are a list of parts, each of one binding."""

    betas: int

    def read(self, batch: SettingBatch, rows: Sequence[Outcomes]) -> list[dict[str, Any]]:
        rng = np.random.default_rng(batch.seed)
        octets = np.array([_shots(each, batch.shots_per_circuit, rng) for each in rows])
        return [
            {
                "binding": binding,
                "serials": own.serials,
                "axes": own.axes,
                "octets": octets[batch.bindings == binding],
            }
            for binding, own in batch.by_binding()
        ]

    def close(self, summary: Shadow, finished: Round) -> Shadow:
        return summary.plus(records_of(finished, summary.problem))

    def weights(self, batches: Sequence[SettingBatch]) -> np.ndarray:
        """No circuit has a weight of its own: the fold gives one to each string."""
        return np.ones((sum(len(each.serials) for each in batches), self.betas))


def records_of(finished: Round, purpose: str) -> Records:
    """For each binding its record of the round, if it had draws."""
    design, parts = finished.design, defaultdict(list)
    for part in finished.sums:
        parts[part["binding"]].append(part)
    shared = [Distribution.from_dict(each) for each in design.distributions]
    records: list[tuple[Record, ...]] = [() for _ in design.places]
    for binding, own in parts.items():
        serials, axes, octets = (
            np.concatenate([p[key] for p in own]) for key in ("serials", "axes", "octets")
        )
        order, name = np.argsort(serials), f"{design.name}_{binding}"
        distribution = shared[design.places[binding]]
        records[binding] = (
            Record(distribution, design.qubits, axes[order], octets[order], purpose, name),
        )
    return tuple(records)


def _shots(outcomes: Outcomes, shots: int, rng: np.random.Generator) -> np.ndarray:
    """A row for each shot. Outcomes come sorted, so any surplus is dropped at random."""
    octets = np.repeat(outcomes.octets, outcomes.counts, axis=0)
    return octets if len(octets) == shots else rng.permutation(octets)[:shots]
