"""How far the statistical error of a measured noise model can move a result.

The exact sensitivity depends on the state, which is never simulated. So each independent
deviation of the model counts with the most that it can do to the operations it touches.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence

import numpy as np
from qiskit.quantum_info import SparsePauliOp

from ..evolution.process import Evolution
from ..problem import Problem
from ..qpd import Basis, Decomposition
from ..qpd.basis import Qubits, Use
from ..qpd.transfer import norm_range
from .basis import NoisyBasis
from .native import weighted_transfer
from .parts import WAITS, Part, Snapshot

#: For each part, how far each of its deviations moves each observable (the last axis).
_Shifts = dict[Part, np.ndarray]


def model_errors(
    basis: Basis, problem: Problem, uses: Sequence[Use], log_survival: np.ndarray
) -> dict[str, np.ndarray]:
    """Cautious standard deviations of ``evs`` and ``log_norms`` over repeated characterizations.

    ``log_survival`` is each entry's ln norm under the decomposed maps, in their own scale.
    """
    # One deviation acts wherever its part is used, so these add up; different ones add in squares.
    of_values: _Shifts = defaultdict(lambda: np.zeros(()))
    of_norms: _Shifts = defaultdict(lambda: np.zeros(()))
    if isinstance(basis, NoisyBasis) and basis.snapshot.deviations:
        binding, beta, column = problem.entries
        observable = problem.columns[binding, column]
        for part, shifts in _readout_shifts(basis, problem.observables).items():
            of_values[part] = shifts[:, observable]
        for use, norm in zip(uses, _least_norms(problem, uses, log_survival), strict=True):
            reach = np.array([_reach(each, use.qubits) for each in problem.observables])
            factor, later = use.times[beta] / norm, _reach_of_the_norm(problem, use.qubits)
            for part, changes in _changes(basis.snapshot, use.decomposition, use.qubits).items():
                sizes = np.linalg.norm(changes, ord=2, axis=(1, 2))
                traces = np.linalg.norm(changes[:, 0], axis=1)
                shift = np.multiply.outer(sizes, factor)
                of_values[part] = of_values[part] + shift * reach[observable]
                of_norms[part] = of_norms[part] + np.maximum(
                    np.multiply.outer(traces, factor), shift * later
                )
    return {
        "noise_stds": _in_squares(of_values, log_survival.shape),
        "log_norm_noise_stds": _in_squares(of_norms, log_survival.shape),
    }


def _in_squares(shifts: _Shifts, shape: tuple[int, ...]) -> np.ndarray:
    squares = ((each**2).sum(axis=0) for each in shifts.values())
    return np.asarray(np.sqrt(sum(squares, np.zeros(shape))))


def _reach_of_the_norm(problem: Problem, qubits: Qubits) -> np.ndarray:
    """How much of a change in the state of these qubits the rest of the evolution can see."""
    process = problem.process
    if not isinstance(process, Evolution):
        return np.ones(())
    betas = process.betas[problem.entries[1]]
    return np.asarray(np.minimum(2 * betas * _reach(process.hamiltonian, qubits), 1.0))


def _changes(snapshot: Snapshot, found: Decomposition, qubits: Qubits) -> dict[Part, np.ndarray]:
    """What each deviation of each part does to the map that the decomposition's circuits give."""
    changes = {}
    for part, deviations in snapshot.deviations.items():
        if set(part.qubits[-1:] if part.name in WAITS else part.qubits) <= set(qubits):
            moved = {**snapshot.matrices, part: snapshot.matrices[part] + deviations}
            change = np.zeros((len(deviations), 4 ** len(qubits), 4 ** len(qubits)))
            for amount, each in zip(found.coefficients, found.instruments, strict=True):
                if _may_use(each.circuit.count_ops(), part):
                    change += amount * (
                        weighted_transfer(each, moved, qubits) - each.transfer_matrix
                    )
            changes[part] = change
    return changes


def _may_use(operations: dict[str, int], part: Part) -> bool:
    return part.name in WAITS or any(name.startswith(part.name) for name in operations)


def _readout_shifts(basis: NoisyBasis, observables: tuple[SparsePauliOp, ...]) -> _Shifts:
    """The final measurement of a Pauli errs by the size of the operator that it adds to it."""
    weights: dict[tuple[str, int], np.ndarray] = defaultdict(lambda: np.zeros(len(observables)))
    for index, observable in enumerate(observables):
        for axes, qubits, coefficient in observable.to_sparse_list():
            for axis, qubit in zip(axes, qubits, strict=True):
                weights[axis, qubit][index] += abs(coefficient)
    shifts: _Shifts = defaultdict(lambda: np.zeros(()))
    for (axis, qubit), weight in weights.items():
        readout, final = basis.readout(axis, qubit), Part("readout", (qubit,))
        changes = _changes(basis.snapshot, readout.rotation, (qubit,))
        added = {part: change[:, 3] for part, change in changes.items()}
        if final in basis.snapshot.deviations:
            added[final] = readout.values @ basis.snapshot.deviations[final] / np.sqrt(2)
        for part, operators in added.items():
            shifts[part] = shifts[part] + np.outer(np.linalg.norm(operators, axis=1), weight)
    return shifts


def _reach(observable: SparsePauliOp, qubits: Qubits) -> float:
    """The weight of the terms on these qubits; through correlations, at least one term's."""
    sizes = np.abs(observable.coeffs)
    touched = (observable.paulis.x | observable.paulis.z)[:, list(qubits)].any(axis=1)
    return float(max(sizes[touched].sum(), sizes.max(initial=0.0)))


def _least_norms(
    problem: Problem, uses: Sequence[Use], log_survival: np.ndarray
) -> list[np.ndarray]:
    """For each use, the least trace that it can leave: normalizing magnifies its error by that."""
    ranges = []
    for found, _, _ in uses:
        matrices = [each.transfer_matrix for each in found.instruments]
        ranges.append(norm_range(np.tensordot(found.coefficients, matrices, axes=1)))
    if isinstance(problem.process, Evolution):
        # Only a generator can lower a trace below zero, and its error is relative already.
        ranges = [(1.0, 1.0) if low < -1e-9 * high else (low, 1.0) for low, high in ranges]
    peaks = [max(abs(low), abs(high)) for low, high in ranges]
    survival = np.exp(np.minimum(log_survival - np.log(peaks).sum(), 0.0))
    return [np.fmax(low, peak * survival) for (low, _), peak in zip(ranges, peaks, strict=True)]
