"""The jobs, the local work and the memory that some draws take, judged from a sample of them."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, fields

import numpy as np

from ...backends.device import Device
from ...backends.packing import BYTES_PER_ANGLE, Limits, circuit_bytes, pieces
from ...work import Work
from .batches import Batcher
from .circuits import Row
from .draws import Drawer, Draws, concatenate, worth_running
from .schedule import IDLE

#: Enough circuits for a mean depth to a few percent.
_CIRCUITS = 24
#: Draws over all settings, enough to see how fast new circuits keep turning up.
_DRAWS, _LEAST_DRAWS = 4096, 16
#: A round's draws are copied so often while they are merged and packed.
_COPIES_IN_MEMORY = 4


@dataclass(frozen=True)
class Costs:
    """Means over the circuits that run.

    Attributes:
        share: The share of the draws that run.
        counts: How often each distinct circuit came up.
        copies: How many bindings have draws like these.
        choices: The random choices that make one draw.
        row_bytes, held_bytes: What a distinct circuit adds to a job, and to a round's memory.
    """

    depth: float
    measurements: float
    qpu_seconds: float
    share: float
    counts: np.ndarray
    copies: int
    choices: float
    row_bytes: float
    held_bytes: float

    @classmethod
    def of(
        cls, drawers: Sequence[Drawer], copies: int, batcher: Batcher, device: Device, *, skip: bool
    ) -> Costs:
        """From draws at the largest β, the same every time. ``skip`` is as in a draw."""
        rng, builder, schedule = np.random.default_rng(0), batcher.builder, drawers[0].schedule
        count, largest = max(_DRAWS // len(drawers), _LEAST_DRAWS), np.eye(len(schedule.betas))[-1]
        parts = [each.draw(count, largest, rng) for each in drawers]
        settings = np.repeat(np.arange(len(parts)), [len(each.counts) for each in parts])
        sample = concatenate(parts)
        runs = _needing_shots(sample) if skip else np.ones(len(settings), dtype=bool)
        sample, settings = sample.take(runs), settings[runs]

        def row(place: int) -> Row:
            drawn = sample.sequences[place].tolist(), sample.waits[place].tolist()
            return Row.of(0, drawers[settings[place]].setting, *drawn)

        counts = sample.counts
        circuits = [builder.build(row(place), "plan") for place in _quantiles(counts, _CIRCUITS)]
        length = float(np.mean([len(each.data) for each in circuits]))
        added = length - builder.prepared_length

        choices = len(drawers[0].steps) + schedule.betas[-1] * np.abs(schedule.rates).sum()
        bits = builder.bit_counts[sample.sequences].sum(axis=1)
        held = sum(getattr(sample, each.name)[0].nbytes for each in fields(sample))
        return cls(
            depth=float(np.mean([each.depth() for each in circuits])),
            measurements=float(np.average(bits, weights=counts)) + len(schedule.opening),
            qpu_seconds=float(np.mean([device.seconds_per_shot(each) for each in circuits])),
            share=float(counts.sum() / (count * len(drawers))),
            counts=counts,
            copies=copies,
            choices=float(1 + choices),
            row_bytes=BYTES_PER_ANGLE * added if batcher.merges else circuit_bytes(circuits[-1]),
            held_bytes=_COPIES_IN_MEMORY * held,
        )

    def circuits(self, draws: float) -> float:
        """The distinct circuits that so many draws run."""
        return self.copies * _distinct(self.counts, draws * self.share / self.copies)

    def work(self, draws: float, cluster: int, rounds: int = 1) -> Work:
        """All but simulation, at ``cluster`` shots a draw. Each round builds its circuits anew."""
        return Work(
            terms=draws * self.choices,
            shots=draws * self.share * cluster,
            circuits=rounds * self.circuits(draws / rounds),
        )

    def jobs(self, draws: float, cluster: int, limits: Limits) -> float:
        """The jobs of one round on a device: one for each shot count, more if they are large."""
        circuits = self.circuits(draws)
        each = min(draws * self.share, limits.executions) / self.copies
        # Draws that came up once mostly stay rare, and each of them takes a single shot.
        common = np.ceil(self.counts[self.counts > 1] * each / self.counts.sum()).astype(int)
        counts = np.append(np.tile(common, min(self.copies, limits.job_cost)), 1)
        shot_counts = sum(1 for _ in pieces(counts, cluster, limits))
        size = max(circuits / limits.circuits, circuits * self.row_bytes / limits.payload_bytes)
        return shot_counts + float(np.floor(size))


def _distinct(counts: np.ndarray, draws: float) -> float:
    """The kinds among so many draws, from how often each came up in a sample.

    The share of the kinds that came up once is the power of the draws by which they grow.
    """
    return float(min(draws, len(counts) * (draws / counts.sum()) ** np.mean(counts == 1)))


def _needing_shots(draws: Draws) -> np.ndarray:
    """Which are worth running; if none is, the shortest stands in for those that are."""
    needed = worth_running(draws)
    if not needed.any():
        needed[np.argmin((draws.sequences != IDLE).sum(axis=1))] = True
    return needed


def _quantiles(counts: np.ndarray, size: int) -> list[int]:
    """Rows at even steps through the draws that they stand for."""
    marks = (np.arange(size) + 0.5) / size * counts.sum()
    return list(np.searchsorted(counts.cumsum(), marks).tolist())
