"""Errors that all replicas of a job share, and that their spread would therefore hide.

Each is put back into the spread: the replicas are moved apart at random by as much as the error
is worth, with moves that add up to zero, so that their mean stays where it was.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from qiskit.quantum_info import SparsePauliOp
from qiskit.transpiler import Target

from ...evolution.bits import unpack
from .queries import QueryBatch, summed

#: Readout drifts between calibrations, so a reported error is taken times this, and no lower than
#: the floor. The last two are for a device that reports none, and for a dead qubit.
_DRIFT, _LEAST_ERROR, _UNKNOWN_ERROR, _MOST_ERROR = 1.5, 0.02, 0.05, 0.4
#: Terms that are unpacked at once.
_CHUNK = 4096


def readout_errors(target: Target | None, width: int) -> np.ndarray:
    """A cautious chance that each qubit is misread."""
    guesses = np.nan_to_num(_DRIFT * _reported_errors(target, width), nan=_UNKNOWN_ERROR)
    return np.asarray(np.clip(guesses, _LEAST_ERROR, _MOST_ERROR))


def _reported_errors(target: Target | None, width: int) -> np.ndarray:
    reported = target["measure"] if target is not None and "measure" in target else {}
    errors = [getattr(reported.get((qubit,)), "error", None) for qubit in range(width)]
    return np.array(errors, dtype=float)


def readout_shortfall(target: Target | None, operator: SparsePauliOp) -> float:
    """The share of its terms' means that Runtime's readout mitigation does not restore.

    It takes a qubit's error e for a rate, and so divides by exp(-2e) in place of 1 - 2e. Its
    results do not hold the measured e, and rescaling by a reported one could add bias of its own.
    """
    if not len(operator):
        return 0.0
    errors = np.nan_to_num(_reported_errors(target, operator.num_qubits)).clip(0, _MOST_ERROR)
    kept = np.exp((operator.paulis.x | operator.paulis.z) @ (np.log1p(-2 * errors) + 2 * errors))
    return float(np.average(1 - kept, weights=np.abs(operator.coeffs)))


def with_calibration_error(
    batch: QueryBatch, errors: np.ndarray, calibration_shots: int, rng: np.random.Generator
) -> QueryBatch:
    """The batch with each replica's terms scaled as a calibration of its own would scale them.

    Readout mitigation divides a string's mean by the product of 1 - 2e over its qubits, with each
    e measured once in a job. The factor's relative variance is 4e(1 - e)/(1 - 2e)² over the shots.
    """
    variances = 4 * errors * (1 - errors) / (1 - 2 * errors) ** 2 / calibration_shots
    moves = rng.normal(size=(batch.num_replicas, len(errors)))
    moves = (moves - moves.mean(axis=0)) * np.sqrt(batch.num_replicas * variances)
    lengths = np.diff(batch.term_ends)
    owners = np.repeat(np.repeat(batch.replicas, np.diff(batch.operator_ends)), lengths)
    shifts = np.zeros(len(owners))
    for start in range(0, len(owners), _CHUNK):
        rows = np.s_[start : start + _CHUNK]
        support = unpack(batch.x[rows] | batch.z[rows], len(errors))
        shifts[rows] = (support * moves[owners[rows]]).sum(axis=1)
    shifts[np.repeat(batch.columns < 0, lengths)] = 0
    return replace(batch, coefficients=batch.coefficients * (1 + shifts))


def repeated_noise(batch: QueryBatch, shape: tuple[int, int]) -> np.ndarray:
    """What to add to replicas that repeat each other: together they are worth just one."""
    rng = np.random.default_rng(int(batch.tag, 16))
    # No shot takes an operator further from its mean than the sum of its |coefficients|.
    sizes = np.add.reduceat(np.abs(batch.coefficients), batch.term_ends[:-1])
    sizes *= np.sqrt(batch.num_replicas / batch.shots)
    moves = [
        sizes[operators, None] * rng.normal(size=(len(sizes[operators]), len(bindings)))
        for _, bindings, operators in batch.queries()
    ]
    noise = summed(batch, moves, shape)
    return np.asarray(noise - noise.mean(axis=0))
