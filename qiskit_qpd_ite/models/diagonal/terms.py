"""A diagonal H with diagonal observables: one setting, and a weight for each bit string."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, fields, replace
from typing import NamedTuple, Self

import numpy as np
from qiskit.quantum_info import SparsePauliOp
from scipy.sparse import csr_array

from ...evolution.bits import Strings, distinct, pack, unpack
from ...evolution.process import Evolution
from ...problem import Problem
from ...statistics.ratio import RESOLUTION
from ...statistics.tally import Tally
from ...storage import stored_as
from ..blank import blank_summary
from .reweighting import Reweighted, unseen_spread
from .unseen import fine_qubits, lowest_plausible, signs

_CHUNK_ENTRIES = 1 << 21
#: A difference step in units of 1/λ, for the mean and variance of the energy from ln Z.
_STEP = 0.1
#: Stands for a norm that has no upper bound in the unit of the heaviest string seen.
_UNBOUNDED = 1e100


def is_diagonal(problem: Problem) -> bool:
    """Whether the problem is an evolution that has Z's only, like all its observables."""
    process = problem.process
    return (
        isinstance(process, Evolution)
        and process.trotter_steps is None
        and process.sector is None
        and len(process.hamiltonian) > 0
        and not any(each.paulis.x.any() for each in (process.hamiltonian, *problem.observables))
    )


class WeightedSums(NamedTuple):
    """Shots of one binding: Σx, Σx² and Σxy for each (β, column), in the unit of ``lowest``."""

    binding: int
    shots: int
    lowest: float
    plausible: float
    sums: np.ndarray


@stored_as("qubits members coefficients columns betas fine")
@dataclass(frozen=True)
class DiagonalTerms:
    """The distinct Z strings of a problem, on the qubits that it touches.

    Attributes:
        members: Packed bits: which of those qubits each string has.
        coefficients: A column for each observable, and last for H.
        columns: The observables of each binding.
        fine: Which of the qubits may have rare outcomes.
    """

    qubits: np.ndarray
    members: np.ndarray
    coefficients: np.ndarray
    columns: np.ndarray
    betas: np.ndarray
    fine: np.ndarray

    @classmethod
    def of(cls, problem: Problem) -> Self:
        assert isinstance(problem.process, Evolution)
        operators: list[SparsePauliOp] = [*problem.observables, problem.process.hamiltonian]
        qubits = np.array(problem.touched_qubits())
        members = pack(np.concatenate([each.paulis.z[:, qubits] for each in operators]))
        first, inverse = distinct(Strings(members, members))
        table = np.zeros((len(first), len(operators)))
        owners = np.repeat(np.arange(len(operators)), [len(each) for each in operators])
        table[inverse, owners] = np.concatenate([each.coeffs.real for each in operators])
        fine = fine_qubits(problem.circuit)[qubits]
        return cls(qubits, members[first], table, problem.columns, problem.process.betas, fine)

    def blank(self, problem: Problem, problem_id: str) -> Reweighted:
        assert isinstance(problem.process, Evolution)
        plain = blank_summary(problem, problem_id, 1, -2 * self.betas * problem.process.offset)
        plain = replace(plain, norm_range=np.where(self.betas > 0, [[0.0], [_UNBOUNDED]], 1.0))
        observables, energy = self.coefficients[:, :-1], self.coefficients[:, -1]
        length = np.abs(energy).max()
        along = (energy / length) @ observables / ((energy / length) @ energy)
        unseen = np.full(len(self.columns), np.inf)
        return Reweighted(
            **{each.name: getattr(plain, each.name) for each in fields(plain)},
            betas=self.betas,
            lowest=unseen,
            plausible=unseen,
            along=along[self.columns],
            across=np.linalg.norm(observables - np.outer(energy, along), axis=0)[self.columns],
            lengths=np.linalg.norm(observables, axis=0)[self.columns],
        )

    def weigh(self, binding: int, bits: np.ndarray, counts: np.ndarray) -> WeightedSums:
        """From bit strings, a row each, and how often each occurred."""
        members = csr_array(unpack(self.members, len(self.qubits))).astype(np.int32)
        table = self.coefficients[:, [*self.columns[binding], -1]]
        step = max(1, _CHUNK_ENTRIES // max(members.shape))
        chunks = (bits[start : start + step] for start in range(0, len(bits), step))
        values = np.concatenate([signs(members, each) @ table for each in chunks])
        energies = values[:, -1].copy()
        values[:, -1] = 1.0
        sums = np.zeros((3, len(self.betas), values.shape[1]))
        for index, beta in enumerate(self.betas):
            weights = np.exp(-2 * beta * (energies - energies.min()))
            squares = counts * weights**2
            sums[:, index] = (counts * weights) @ values, squares @ values**2, squares @ values
        plausible = lowest_plausible(members, table[:, -1], bits, energies, self.fine)
        return WeightedSums(binding, round(counts.sum()), float(energies.min()), plausible, sums)


def with_parts(summary: Reweighted, parts: Iterable[Sequence]) -> Reweighted:
    """The summary with the shots of some parts, which may have come back from a file."""
    by_binding: dict[int, list[WeightedSums]] = {}
    for part in map(WeightedSums._make, parts):
        by_binding.setdefault(part.binding, []).append(part)
    shape = summary.tally.total.shape
    sums, shots = np.zeros((3, *shape)), np.zeros(shape[:2], dtype=int)
    lowest, plausible = np.full((2, shape[0]), np.inf)
    for binding, found in by_binding.items():
        lowest[binding], plausible[binding] = np.min(
            [(p.lowest, p.plausible) for p in found], axis=0
        )
        for part in found:
            factors = np.exp(-2 * summary.betas * (part.lowest - lowest[binding]))
            sums[:, binding, 0] += part.sums * (factors ** [[1], [2], [2]])[..., None]
            shots[binding] += part.shots
    tally = Tally.of_round(sums, shots, np.ones(shape[:3]), np.zeros(1), shots)
    return summary.with_shots(replace(tally, accepted=int(shots.sum())), lowest, plausible)


def shots_needed(problem: Problem, blank: Reweighted, precision: float) -> np.ndarray:
    """For the best state, a random one and the worst: each binding's shots, without a pilot."""
    process = problem.process
    assert isinstance(process, Evolution)
    spectrum, times = process.spectrum, 2 * process.betas
    step = _STEP / np.abs(process.hamiltonian.coeffs).sum()
    logs = np.array(
        [[spectrum.log_mean_weight(n * times + d) for d in (-step, 0, step)] for n in (1, 2)]
    )
    means = (logs[:, 0] - logs[:, 2]) / (2 * step)
    # Squared weights favour lower energies than the weights do, about whose mean the error lies.
    scatter = np.maximum(np.diff(logs[1], 2, axis=0)[0] / step**2, 0) + (means[1] - means[0]) ** 2
    overhead = _exp(logs[1, 1] - 2 * logs[0, 1])[:, None]
    lengths, wanted = blank.lengths[:, None], blank.layout.wanted
    variance = scatter[:, None] * blank.along[:, None] ** 2 + blank.across[:, None] ** 2
    # The heaviest string that a run sees is about as rare as the overhead makes it wait for.
    heaviest = np.minimum(_exp(-times * spectrum.low - logs[0, 1])[:, None], overhead**2 * np.e)
    spread = unseen_spread(
        process.betas, np.zeros(len(lengths)), blank.along, blank.across, blank.lengths
    )
    unseen = np.maximum(heaviest * spread, 2 * lengths) / precision
    sizes = np.array([np.abs(each.coeffs).sum() for each in problem.observables])[problem.columns]
    contrast = _exp(times * (spectrum.high - spectrum.low))[:, None]
    varies = (times > 0)[:, None]
    cases = [
        (2 * lengths / precision, np.where(varies, 1 / precision, 0)),
        (
            np.maximum(overhead * variance / precision**2 + unseen, RESOLUTION**2 * overhead),
            (overhead - 1) / precision**2 + heaviest / precision,
        ),
        (
            contrast * ((2 * sizes[:, None] / precision + RESOLUTION) ** 2),
            contrast * (1 / precision + RESOLUTION) ** 2,
        ),
    ]
    needs = np.zeros((3, *wanted.shape))
    for case, (values, norms) in enumerate(cases):
        needs[case, ..., :-1], needs[case, ..., -1:] = values, norms
    return np.asarray(np.where(wanted, needs, 0).max(axis=(2, 3)))


def _exp(logs: np.ndarray) -> np.ndarray:
    return np.asarray(np.exp(np.minimum(logs, 200)))
