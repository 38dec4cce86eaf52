"""Packing draws into few jobs, each with one shot count and within the service's limits."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from qiskit import QuantumCircuit

from .aer import SIMULATOR_SHOTS
from .ibm import MAX_BROADCASTS

HARDWARE_SHOTS = 100_000
#: An upper estimate of the serialized size of a circuit that is sent as it is.
BYTES_PER_INSTRUCTION = 60
BYTES_PER_CIRCUIT = 1500
#: Eight bytes in Base64, before compression.
BYTES_PER_ANGLE = 11
#: Runtime sends a template and a samplex in a circuit's place, which grow with the layers that it
#: twirls and with their qubits. Rounded up from requests to the mock of its service.
_BYTES_PER_LAYER, _BYTES_PER_LAYER_QUBIT = 8000, 270
#: Up to this many rows, Python adds their loads sooner than NumPy sets up its tables.
_FEW_ROWS = 1000


@dataclass(frozen=True)
class Limits:
    """What one job may hold.

    Attributes:
        shared_shots: The most shots for a circuit that shares its job.
        lone_shots: The most for one that has the job to itself.
        shot_counts: The most distinct shot counts in a round; None where jobs cost nothing.
        job_cost: How many circuits a further job must save to be worth it.
        circuits: The most rows: a template counts once for each binding.
        pubs: The most PUBs, of which a template is one.
        binds: Whether the device binds parameters. If not, every row is a circuit to pay for.
    """

    shared_shots: int = SIMULATOR_SHOTS
    lone_shots: int = SIMULATOR_SHOTS
    shot_counts: int | None = 4
    job_cost: int = 100
    circuits: int = 50_000
    executions: int = 10_000_000
    payload_bytes: float = 75e6
    pubs: int = 50_000
    binds: bool = True

    def within(self, max_circuits: int | None, max_shots: int | None = None) -> Limits:
        """With further bounds on a job's circuits and a circuit's shots."""
        return replace(
            self,
            circuits=min(self.circuits, max_circuits or self.circuits),
            shared_shots=min(self.shared_shots, max_shots or self.shared_shots),
            lone_shots=min(self.lone_shots, max_shots or self.lone_shots),
        )


class Loads(NamedTuple):
    """What each of some rows adds to a job.

    Attributes:
        template: Rows with the same number share a PUB; -1 for a row that is a PUB of its own.
        pub_bytes: The size of its PUB, counted once.
        runs: How often it takes the job's shots.
    """

    template: np.ndarray
    pub_bytes: np.ndarray
    row_bytes: np.ndarray
    runs: np.ndarray
    broadcasts: np.ndarray

    def take(self, rows: np.ndarray) -> Loads:
        return Loads(*(each[rows] for each in self))

    def opens_pub(self) -> np.ndarray:
        """Which rows begin a PUB, in this order."""
        opens: np.ndarray = self.template < 0
        opens[1:] |= self.template[1:] != self.template[:-1]
        opens[:1] = True
        return opens


def circuit_bytes(circuit: QuantumCircuit) -> int:
    """An upper estimate of its serialized size."""
    return BYTES_PER_CIRCUIT + BYTES_PER_INSTRUCTION * len(circuit.data)


def layers_bytes(layers: float, qubits: int) -> int:
    """An upper estimate of what Runtime adds to a circuit to twirl some layers."""
    return int(layers * (_BYTES_PER_LAYER + _BYTES_PER_LAYER_QUBIT * qubits))


def cut(loads: Loads, shots: int, limits: Limits) -> list[slice]:
    """The fewest stretches of the rows that each fit in a job."""
    if _fit_at_a_glance(loads, shots, limits):
        return [slice(0, len(loads.runs))]
    ones, opens = np.ones(len(loads.runs)), loads.opens_pub()
    of_rows = np.array(
        [
            ones if shots > limits.shared_shots else ones / limits.circuits,
            loads.runs * shots / limits.executions,
            loads.broadcasts / MAX_BROADCASTS,
            loads.row_bytes / limits.payload_bytes,
            0 * ones,
        ]
    )
    of_pubs = np.zeros_like(of_rows)
    of_pubs[-2:] = loads.pub_bytes / limits.payload_bytes, ones / limits.pubs
    totals = (of_rows + np.where(opens, of_pubs, 0)).cumsum(axis=1)
    stretches, start = [], 0
    while start < len(ones):
        # A template that is cut is sent again with its further rows.
        used = totals[:, start] - of_rows[:, start] - of_pubs[:, start]
        fits = (np.searchsorted(total, 1 + 1e-9 + u) for total, u in zip(totals, used, strict=True))
        stretches.append(slice(start, max(start + 1, int(min(fits)))))
        start = stretches[-1].stop
    return stretches


def _fit_at_a_glance(loads: Loads, shots: int, limits: Limits) -> bool:
    """A quick bound for the many small jobs of a simulator: as if each row were a PUB."""
    count = len(loads.runs)
    most = 1 if shots > limits.shared_shots else min(limits.circuits, limits.pubs, _FEW_ROWS)
    return count == 1 or (
        0 < count <= most
        and sum(loads.runs.tolist()) * shots <= limits.executions
        and sum(loads.broadcasts.tolist()) <= MAX_BROADCASTS
        and sum(loads.row_bytes.tolist() + loads.pub_bytes.tolist()) <= limits.payload_bytes
    )


def pack_jobs(
    counts: np.ndarray,
    instructions: np.ndarray,
    broadcasts: np.ndarray,
    shots_per_sample: int,
    limits: Limits,
    rng: np.random.Generator,
) -> list[tuple[int, np.ndarray]]:
    """Jobs, each as its samples per circuit and the draws in it; a draw may recur.

    Every draw gets exactly its count. Draws and jobs are shuffled, so that a drifting device
    treats every setting and binding alike.
    """
    sizes, ones = BYTES_PER_CIRCUIT + BYTES_PER_INSTRUCTION * instructions, np.ones(len(counts))
    loads = Loads(-ones, sizes, 0 * ones, ones, broadcasts)
    jobs = []
    for samples, rows in pieces(counts, shots_per_sample, limits):
        rows = rng.permutation(rows)
        stretches = cut(loads.take(rows), samples * shots_per_sample, limits)
        jobs += [(samples, rows[each]) for each in stretches]
    return [jobs[index] for index in rng.permutation(len(jobs))]


def pieces(
    counts: np.ndarray, shots_per_sample: int, limits: Limits
) -> Iterator[tuple[int, np.ndarray]]:
    """Sizes of pieces, each with the rows that take one; together they make up every count."""
    largest = max(1, limits.lone_shots // shots_per_sample)
    if limits.shot_counts is None:
        yield largest, np.repeat(np.arange(len(counts)), counts // largest)
        rest = counts % largest
        order = np.argsort(rest, kind="stable")
        sizes, starts = np.unique(rest[order], return_index=True)
        groups = zip(sizes.tolist(), np.split(order, starts[1:]), strict=False)
        yield from ((size, rows) for size, rows in groups if size)
        return
    for rung in _ladder(counts, largest, limits):
        repeats, counts = np.divmod(counts, rung)
        yield rung, np.repeat(np.arange(len(counts)), repeats)


def _ladder(counts: np.ndarray, largest: int, limits: Limits) -> list[int]:
    """A few piece sizes, descending, that make up all counts with the fewest circuits."""
    assert limits.shot_counts is not None
    values, frequency = np.unique(counts, return_counts=True)

    def circuits(rungs: set[int]) -> int:
        rest, total = values, 0
        for rung in sorted(rungs, reverse=True):
            total += int(frequency @ (rest // rung))
            rest = rest % rung
        return total

    top = min(largest, int(values.max(initial=1)))
    if len(values) == 1 and values[0] == top:
        return [top]
    candidates = {top, *(1 << power for power in range(top.bit_length()))}
    rungs = {1}
    while len(rungs) < limits.shot_counts:
        best = min(sorted(candidates), key=lambda rung: circuits(rungs | {rung}))
        if circuits(rungs) - circuits(rungs | {best}) < limits.job_cost:
            break
        rungs.add(best)
    return sorted(rungs, reverse=True)
