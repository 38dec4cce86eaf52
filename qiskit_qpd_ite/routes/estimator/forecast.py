"""The shots that a fold will take on an estimator, before any of them is spent."""

from __future__ import annotations

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from ...evolution.bits import count_bits
from ...folding.pauli_sum import stacked
from .replicas import Replica, Replicas

#: What shots on a few rungs, groups that are left out and the last round's margin may cost.
_WASTE = 4.0
#: A norm must be known to about this share to be told from zero, however coarse the precision.
_RESOLVED = 0.25
#: No norm is taken as less than e to this, in the replicas' unit, so that its square exists.
_LEAST_EXPONENT = -250
#: A series' variance falls about as this power of the number of its terms.
_SERIES_DECAY = 1.5
#: The usual starts lie along H's own axes, which has been seen to raise that variance so much.
_ALIGNED = 3.0
#: A start that is near an eigenstate fluctuates less than a random state with the same norm. Those
#: of lattices and molecules were seen to take from 0.001 to 0.3 of its shots.
_CALM = 0.03


class Shots(NamedTuple):
    """For a state that the evolution amplifies most, a random one, and one that it damps most.

    Attributes:
        ordinary: The best case, if the observable still fluctuates by its largest coefficient.
    """

    best: float
    ordinary: float
    typical: float
    worst: float


def forecast_shots(replicas: Replicas, first: Mapping[tuple[int, ...], Replica]) -> Shots:
    """The shots to ask for over all bindings, from the first replica of each family."""
    problem, totals = replicas.problem, np.zeros(4)
    upper, typical, least = _norms(replicas)
    for family, bindings in replicas.families.items():
        replica, observables = first[family], [problem.observables[index] for index in family]
        sizes = np.array([np.abs(each.coeffs).sum() for each in observables])
        largest = max(np.abs(each.coeffs).max(initial=0) for each in observables)
        table = np.abs(replica.operators.coefficients)
        # With no fluctuation at all, an error bar still allows for one shot that would differ.
        lengths = np.linalg.norm(table, axis=0).reshape(len(upper), -1)[:, :-1].max(axis=1)
        best = 0.0 if replicas.folds.rounded else (lengths / upper).max() / problem.precision
        # The groups' spreads are in units of the folded norm's length at each β.
        units = 1 / replica.weights.reshape(len(upper), -1)[:, 0]
        spread = replica.groups.spreads.sum() * (units / typical).max()
        # No shot takes an operator further from its mean than the sum of its |coefficients|.
        reach = table.sum(axis=0).reshape(len(upper), -1) / least[:, None]
        widest = (reach[:, :-1] + reach[:, -1:] * (sizes if sizes.any() else 1)).max()
        worst = _WASTE * max(widest / problem.precision, reach[:, -1].max() / _RESOLVED) ** 2
        cases = [best, (largest / problem.precision) ** 2, (spread / problem.precision) ** 2, worst]
        totals += len(bindings) * np.array(cases)
    return Shots(*np.maximum.accumulate(np.ceil(totals)).tolist())


def fair_share(replicas: Replicas) -> float:
    """The shots of a fair start over a random state's. Its norm lies midway to the greatest."""
    upper, random, _ = _norms(replicas)
    return float(_CALM * (random / upper).min())


def rough_shots(replicas: Replicas) -> Shots:
    """The same from the bounds on the norm alone, for a fold that would take long."""
    problem = replicas.problem
    upper, typical, least = _norms(replicas)
    largest = max(np.abs(each.coeffs).max(initial=0) for each in problem.observables) or 1.0
    size = max(np.abs(each.coeffs).sum() for each in problem.observables) or 1.0
    # The |coefficients| of an operator on n qubits add up to at most 2ⁿ times its norm.
    with np.errstate(over="ignore"):
        widest = 2 * size * np.exp2(float(len(problem.touched_qubits()))) * (upper / least).max()
        spreads = np.array([0, largest, size * (upper / typical).max(), widest])
        return Shots(*(len(problem.values) * (spreads / problem.precision) ** 2).tolist())


def rounding_variance(
    replicas: Replicas, size: int, sure_share: float, *, best: bool = False
) -> float:
    """About the variance that rounding to ``size`` terms gives a value in one replica.

    It is for a fair start, whose norm lies midway between a random state's and the greatest; or
    for the ``best``, which has the greatest.
    """
    upper, random, _ = _norms(replicas)
    norms = upper if best else np.sqrt(upper) * np.sqrt(random)
    if not replicas.folds.diagonalizes:
        return max(_series_variance(replicas, each, size, norms) for each in replicas.families)
    # On a random state a string's squared mean is 2⁻ⁿ. The usual starts have some nearer to 1.
    square = 2.0 ** -len(replicas.problem.touched_qubits())
    steps = [
        replicas.get(family, size, 0, sure_share).granularity.reshape(len(norms), -1)
        / norms[:, None]
        for family in replicas.families
    ]
    return float(max(each.max() for each in steps) ** 2 * size * (1 - sure_share) * square)


def _series_variance(
    replicas: Replicas, family: tuple[int, ...], size: int, norms: np.ndarray
) -> float:
    """From the difference of two short replicas. A series passes its rounding on to all terms."""
    short = min(size, replicas.folds.trial_size)
    first, second = (replicas.get(family, short, number) for number in range(2))
    decay = _ALIGNED * (short / size) ** _SERIES_DECAY
    gap = stacked([first.operators, second.operators.times(-1)]).merged()
    # On a product state with random axes, a string's squared mean is 3 to the minus its weight.
    squares = (1 / 3) ** count_bits(gap.strings.x | gap.strings.z) @ gap.coefficients**2
    squares = (squares + (first.constants - second.constants) ** 2) / 2
    # Error bars allow for one kept string with a mean of 1, however seldom a trial shows one.
    squares = (squares + (first.granularity * short / size) ** 2 / decay).reshape(len(norms), -1)
    values = np.array([np.abs(replicas.problem.observables[i].coeffs).sum() / 2 for i in family])
    variances = (squares[:, :-1] + values**2 * squares[:, -1:]) / norms[:, None] ** 2
    return float(decay * variances.max())


def _norms(replicas: Replicas) -> np.ndarray:
    """The greatest, a typical and the least norm at each β, in the replicas' unit."""
    bounds = replicas.problem.process.norm_bounds
    least = bounds.log_upper + np.log(np.maximum(bounds.least, 1e-100))
    logs = np.array([bounds.log_upper, bounds.log_typical, least]) - replicas.blank.log_scale
    return np.asarray(np.exp(np.clip(logs, _LEAST_EXPONENT, -_LEAST_EXPONENT)))
