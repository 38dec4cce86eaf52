"""What a whole-system fold will cost in shots: from the fold, or from H where that takes long."""

from __future__ import annotations

import numpy as np
from qiskit.quantum_info import SparsePauliOp

from ...evolution.bits import Strings, group_qubit_wise
from ...evolution.process import Evolution
from ...problem import Problem
from .design import design
from .folds import FoldTable
from .ratios import RESOLUTION

#: A fold spreads over more settings as it spreads over more strings. On chains and rings, the
#: variance was about this power of :func:`effective_terms`.
_SPREAD_POWER = 1.5
#: ln of a cost that is as good as infinite, and whose square a float still holds.
_LOG_HUGE = 300


def effective_terms(problem: Problem) -> float:
    """Σc² over the identity's c², for the folded norm. No c is larger, so it has as many terms.

    It equals E[w²]/E[w]² for the weights w = exp(-2βE) of H's levels.
    """
    process, bounds = problem.process, problem.process.norm_bounds
    if not isinstance(process, Evolution):
        return _exp(2 * (bounds.log_upper - bounds.log_typical)[-1])
    once, twice = process.spectrum.log_mean_weight(process.betas[-1] * np.array([2, 4]))
    return _exp(max(twice - 2 * once, 0))


def rounded_mass(problem: Problem) -> float:
    """About the sum of |coefficients| that rounding may touch, over a random state's norm."""
    process = problem.process
    mass = 2.0 ** min(len(problem.touched_qubits()), 100) * effective_terms(problem) ** 0.5
    if isinstance(process, Evolution):
        exponent = 2 * process.betas[-1] * np.abs(process.hamiltonian.coeffs).sum()
        log_norm = process.spectrum.log_mean_weight(2 * process.betas[-1:])[0]
        mass = min(mass, _exp(exponent - log_norm) * -np.expm1(-exponent))
    return mass * _size(problem)


def folded_cost(problem: Problem, folds: FoldTable) -> float:
    """Shots × variance of the costliest entry for a random state, from the folds themselves."""
    wanted, errors, norms = problem.wanted, [], []
    for beta in range(wanted.shape[1]):
        constant, norm = folds.mean(-1, beta)
        if not constant:
            return np.inf
        norms.append((norm / constant) ** 2)
        errors += [norms[-1]] * bool(wanted[:, beta, -1].any())
        for observable in np.unique(problem.columns[wanted[:, beta, :-1]]):
            mean, numerator = folds.mean(observable, beta)
            errors.append(((numerator - mean / constant * norm) / constant) ** 2)
    # However coarse the precision, the norm must be told from zero.
    errors += [(RESOLUTION * problem.precision) ** 2 * each for each in norms]
    settings = design(folds.qubits, folds.letters, np.max(errors, axis=0))
    chances = settings.chances(folds.letters, np.arange(len(folds.qubits))) if len(folds) else 1.0
    return float((np.array(errors) / chances).sum(axis=1).max())


def typical_cost(problem: Problem, rounded_terms: float) -> float:
    """The same from H alone.

    Args:
        rounded_terms: How many terms stand for all in a rounded fold; infinite if it is exact.
    """
    listed = [each for each in problem.observables if len(each)]
    variance = max(
        (_grouped_variance(each) * _damping(problem, each) for each in listed), default=1
    )
    spread, mass = effective_terms(problem) ** _SPREAD_POWER, rounded_mass(problem)
    # A term that rounding keeps has about ln(mass) of H's terms as factors, and so is seldom seen.
    rarity = min(1 + mass / _size(problem), 3.0 ** min(len(problem.touched_qubits()), 100))
    rounding = min(mass**2 / rounded_terms, _exp(_LOG_HUGE)) * rarity
    # However coarse the precision, the norm must be told from zero.
    resolving = (RESOLUTION * problem.precision) ** 2 * (spread - 1)
    return max(variance * spread, resolving) + rounding


def worst_cost(problem: Problem) -> float:
    """The same for the worst state.

    A shot is at most the operator's size over its setting's chance, and the norm at its least.
    """
    least = problem.process.norm_bounds.least[-1]
    if least <= 0:
        return np.inf
    log_settings = min(len(problem.touched_qubits()) * np.log(3), -2 * np.log(least))
    size = max(2 * _size(problem), RESOLUTION * problem.precision)
    return float(size**2 * _exp(log_settings - 2 * np.log(least)))


def _size(problem: Problem) -> float:
    return float(max(np.abs(each.coeffs).sum() for each in problem.observables)) or 1.0


def _grouped_variance(observable: SparsePauliOp) -> float:
    """Shots × variance with no evolution, if sets of terms share shots in the best proportion."""
    sizes = np.abs(observable.coeffs)
    groups = group_qubit_wise(Strings.of(observable.paulis), sizes)
    return float(sum(np.linalg.norm(sizes[each]) for each in groups) ** 2)


def _damping(problem: Problem, observable: SparsePauliOp) -> float:
    """The share of its variance that is left, as the part along H settles at low energies."""
    process = problem.process
    if not isinstance(process, Evolution) or not len(process.hamiltonian):
        return 1.0
    terms, energy = (dict(each.label_iter()) for each in (observable, process.hamiltonian))
    length, strength = (np.linalg.norm(each.coeffs) for each in (observable, process.hamiltonian))
    along = sum((size * energy.get(label, 0)).real for label, size in terms.items())
    along = (along / length / strength) ** 2
    # Weights narrow the energies to about 1/2β.
    return float(1 - along + along / (1 + (2 * process.betas[-1] * strength) ** 2))


def _exp(exponent: float) -> float:
    return float(np.exp(min(exponent, _LOG_HUGE)))
