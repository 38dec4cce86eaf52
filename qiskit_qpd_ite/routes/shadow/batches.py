"""A round's settings as batches, and their outcomes as records."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ...backends.outcomes import Outcomes
from ...mitigation.calibration import Calibration
from ...rounds.batch import Batch, Round
from ...storage import from_fields, stored_as
from .distributions import Distribution
from .readout import ReadoutCorrection
from .records import Record, Records
from .shadow import Shadow

#: In place of a pattern of folds: the row runs the empty circuit.
CALIBRATION = -1


@stored_as("name qubits distributions places readout")
@dataclass(frozen=True, eq=False)
class SettingDesign:
    """What a round was drawn from.

    Attributes:
        name: Random, so that it tells the round from any other.
        qubits: The user's qubits that are measured.
        distributions, places: The distinct distributions, as stored; and that of each binding.
        readout: The fields of the noise model's inverse at that time, if there was a model.
    """

    name: str
    qubits: np.ndarray
    distributions: list[dict[str, Any]]
    places: list[int]
    readout: dict[str, np.ndarray] | None = None


@stored_as("tag seed shots_per_circuit serials bindings axes flips patterns")
@dataclass(frozen=True, eq=False)
class SettingBatch(Batch):
    """Draws with the same number of shots, binding by binding.

    Attributes:
        serials, bindings, axes: For each draw, its number in the round, binding and setting.
        flips, patterns: Under a resilience level, which qubits each draw flips before they are
            read; and its pattern of folds, or ``CALIBRATION``.
    """

    tag: str
    seed: int
    shots_per_circuit: int
    serials: np.ndarray
    bindings: np.ndarray
    axes: np.ndarray
    flips: np.ndarray | None = None
    patterns: np.ndarray | None = None

    @property
    def total_shots(self) -> int:
        return self.shots_per_circuit * len(self.serials)

    @property
    def name(self) -> str:
        """That of the first draw's circuit."""
        return f"{self.tag}_{self.serials[0]}"

    @property
    def pattern(self) -> int:
        """That of the first draw."""
        return 0 if self.patterns is None else int(self.patterns[0])

    def take(self, rows: np.ndarray | slice) -> SettingBatch:
        arrays = {name: each for name, each in vars(self).items() if isinstance(each, np.ndarray)}
        taken: dict[str, Any] = {name: each[rows] for name, each in arrays.items()}
        return replace(self, **taken)

    def by_binding(self) -> list[tuple[int, SettingBatch]]:
        """The stretches that share a circuit, each with its binding."""
        changes = np.diff(self.bindings) | (0 if self.patterns is None else np.diff(self.patterns))
        cuts = np.split(np.arange(len(self.bindings)), np.flatnonzero(changes) + 1)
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
        if batch.flips is not None:
            octets = octets ^ np.packbits(batch.flips, axis=1, bitorder="little")[:, None]
        parts = batch.by_binding()
        ends = np.cumsum([len(own.serials) for _, own in parts])
        twirls = None
        if any(each.twirls is not None for each in rows):
            twirls = np.array([each.twirl_of_shots()[: batch.shots_per_circuit] for each in rows])
        return [
            {
                "binding": binding,
                "serials": own.serials,
                "axes": own.axes,
                "octets": read,
                "twirls": None if twirls is None else twirls[end - len(read) : end],
                "calibrates": own.pattern == CALIBRATION,
            }
            for (binding, own), read, end in zip(
                parts, np.split(octets, ends[:-1]), ends, strict=True
            )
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
        parts[part["binding"], part.get("calibrates", False)].append(part)
    shared = [Distribution.from_dict(each) for each in design.distributions]
    records: list[tuple[Record, ...]] = [() for _ in design.places]
    readout = design.readout and from_fields(ReadoutCorrection, design.readout)
    for binding in {binding for binding, _ in parts}:
        distribution, name = shared[design.places[binding]], f"{design.name}_{binding}"
        (axes, octets, twirls), calibration = _in_order(parts[binding, False]), None
        if (binding, True) in parts:
            read = _in_order(parts[binding, True])[1]
            bits = np.unpackbits(read, axis=2, count=len(design.qubits), bitorder="little")
            calibration = Calibration.of(bits)
        records[binding] = (
            Record(
                distribution,
                design.qubits,
                axes,
                octets,
                purpose,
                name,
                readout,
                calibration,
                twirls,
            ),
        )
    return tuple(records)


def _in_order(parts: Sequence[dict[str, Any]]) -> tuple[np.ndarray, np.ndarray, np.ndarray | None]:
    """The axes, the octets and the twirls of all their rows."""
    serials, axes, octets = (
        np.concatenate([each[key] for each in parts]) for key in ("serials", "axes", "octets")
    )
    order = np.argsort(serials)
    twirls = [each["twirls"] for each in parts if each.get("twirls") is not None]
    known = len(twirls) == len(parts)
    return axes[order], octets[order], np.concatenate(twirls)[order] if known else None


def _shots(outcomes: Outcomes, shots: int, rng: np.random.Generator) -> np.ndarray:
    """A row for each shot. Untwirled ones come sorted, so their surplus is dropped at random."""
    octets = np.repeat(outcomes.octets, outcomes.counts, axis=0)
    in_order = len(octets) == shots or outcomes.twirls is not None
    return (octets if in_order else rng.permutation(octets))[:shots]
