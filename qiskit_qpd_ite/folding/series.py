"""Folding a process into an observable: tr(A Φ(ρ)) = tr(Φ†(A) ρ), with no 2ⁿ object."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import count

import numpy as np
from qiskit.quantum_info import SparsePauliOp

from ..evolution.blocks import Block, terms_outside
from ..evolution.process import MAX_OPERATIONS, Evolution, Process
from ..exceptions import OutOfReachError
from ..findings import Finding
from ..qpd.transfer import exponential_map
from ..work import Work, track
from .pauli_sum import PauliSum, side_by_side, stacked
from .rounding import Limiter

#: 2βλ in one slice of the series. Its terms reach e³, so cancellation costs about one digit.
_SLICE = 3.0
_CHUNK_PRODUCTS = 1 << 20
#: For forecasts: the orders of a slice that keep all their terms, and the products that a small
#: map is worth for each term.
_ORDERS, _MAP_PRODUCTS = 8, 8


@dataclass(frozen=True)
class Folded:
    """Φ†(A) at each β: a column of ``terms`` times the exponential of its ``log_scale``.

    Attributes:
        granularity: The largest step of rounding, in the unit of ``terms``; 0 for an exact fold.
        sure: How many of the first terms are the same in every rounding.
    """

    terms: PauliSum
    log_scale: np.ndarray
    granularity: float = 0.0
    sure: int = 0

    @property
    def nbytes(self) -> int:
        return sum(each.nbytes for each in (*self.terms.strings, self.terms.coefficients))


def fold(process: Process, observable: SparsePauliOp, limit: Limiter) -> Folded:
    """Fold the process into an observable that is not zero."""
    folded = _normalized(PauliSum.of(observable), np.zeros(1))
    if not isinstance(process, Evolution):
        for ptm, qubits in reversed(process.maps):
            folded = _limited(folded.terms.pulled_back(ptm[None], qubits), folded.log_scale, limit)
        return Folded(folded.terms, folded.log_scale, limit.granularity)

    factors, rest = _split(process)
    folded = _series(folded, rest, process.betas, limit)
    matrices: dict[tuple[Block, float], np.ndarray] = {}
    for block, share in reversed(factors):
        times = share * process.betas
        if len(block.terms) == 1:
            term = PauliSum.of(process.hamiltonian[list(block.indices)])
            terms = _one_term(folded.terms, term, times)
        else:
            if (block, share) not in matrices:
                matrices[block, share] = np.array([exponential_map(block.terms, t) for t in times])
            terms = folded.terms.pulled_back(matrices[block, share], block.qubits)
        folded = _limited(terms, folded.log_scale - 2 * times * block.energy_range[0], limit)
    return Folded(
        folded.terms, folded.log_scale - 2 * process.betas * process.offset, limit.granularity
    )


def series_work(process: Process, size: int) -> Work:
    """About that of one fold which is rounded to ``size`` terms."""
    if not isinstance(process, Evolution):
        return Work(steps=1, terms=_MAP_PRODUCTS * size) * len(process.maps)
    factors, rest = _split(process)
    slices = np.ceil(2 * process.betas[-1] * np.abs(rest.coeffs).sum() / _SLICE)
    steps = len(factors) + _ORDERS * slices
    products = size * (_MAP_PRODUCTS * len(factors) + _ORDERS * slices * len(rest))
    # Wider strings have more words to compare and to sort by.
    products *= 1 + process.hamiltonian.num_qubits / 64
    return Work(steps=float(steps), terms=float(products))


def _split(evolution: Evolution) -> tuple[list[tuple[Block, float]], SparsePauliOp]:
    """The factors to apply whole, and the terms that are left for the series."""
    hamiltonian, beta = evolution.hamiltonian, evolution.betas[-1]
    if evolution.trotter_steps is not None:
        return evolution.trotter_factors(), hamiltonian[:0]
    blocks = evolution.commuting_blocks()
    whole = [block for block in blocks if 2 * beta * block.strength > _SLICE]
    rest = terms_outside(hamiltonian, whole)
    expected = 2 * beta * np.abs(rest.coeffs).sum()
    if expected > MAX_OPERATIONS:
        raise OutOfReachError(
            Finding("too_many_operations", operations=expected, limit=MAX_OPERATIONS)
        )
    return [(block, 1.0) for block in whole], rest


def _normalized(terms: PauliSum, log_scale: np.ndarray) -> Folded:
    peaks = np.abs(terms.coefficients).max(axis=0, initial=0.0)
    # An operator that has decayed this far is zero, and its reciprocal would overflow.
    alive = peaks > 1e-250
    peaks[~alive] = 1.0
    return Folded(terms.times(alive / peaks), log_scale + np.log(peaks))


def _limited(terms: PauliSum, log_scale: np.ndarray, limit: Limiter) -> Folded:
    folded = _normalized(terms, log_scale)
    return Folded(limit(folded.terms), folded.log_scale)


def _one_term(terms: PauliSum, term: PauliSum, times: np.ndarray) -> PauliSum:
    """KAK for K = exp(-t(aP + |a|)), of any weight."""
    size = abs(term.coefficients[0, 0])
    decay = np.exp(-2 * times * size)
    clash = terms.strings.anticommute_with_each(term.strings)
    kept = terms.times(np.where(clash, decay, (1 + decay**2) / 2))
    turned = terms.symmetrized(term).times(np.expm1(-4 * times * size) / (2 * size))
    return stacked([kept, turned]).merged()


def _series(start: Folded, hamiltonian: SparsePauliOp, betas: np.ndarray, limit: Limiter) -> Folded:
    """Solve dA/dβ = -(HA + AH) by Taylor series, slice by slice. One series serves many β."""
    rate = 2 * np.abs(hamiltonian.coeffs).sum()
    if not rate * betas[-1]:
        return Folded(
            start.terms.times(np.ones(len(betas))), np.repeat(start.log_scale, len(betas))
        )
    slices = int(np.ceil(rate * betas[-1] / _SLICE))
    places = betas / betas[-1] * slices
    owners = np.clip(np.ceil(places) - 1, 0, slices - 1)
    generator = PauliSum.of(hamiltonian).times(-2 * betas[-1] / slices)
    outputs = []
    for index in track(range(slices), "Folding"):
        orders = side_by_side(list(_orders(start.terms, generator, limit)))
        fractions = np.append(places[owners == index] - index, 1.0)
        powers = fractions ** np.arange(orders.coefficients.shape[1])[:, None]
        found = _limited(
            PauliSum(orders.strings, orders.coefficients @ powers), start.log_scale, limit
        )
        table = found.terms.coefficients
        start = Folded(PauliSum(found.terms.strings, table[:, -1:]), found.log_scale[-1:])
        if len(fractions) > 1:
            outputs.append(
                Folded(PauliSum(found.terms.strings, table[:, :-1]), found.log_scale[:-1])
            )
    terms = limit(side_by_side([each.terms for each in outputs]))
    return Folded(terms, np.concatenate([each.log_scale for each in outputs]))


def _orders(term: PauliSum, generator: PauliSum, limit: Limiter) -> Iterator[PauliSum]:
    chunk = _CHUNK_PRODUCTS // term.strings.x.shape[1]
    step = max(1, chunk // len(generator))
    for order in count(1):
        yield term
        following = term.take(np.s_[:0])
        for start in range(0, len(term), step):
            products = term.take(np.s_[start : start + step]).symmetrized(generator)
            following = stacked([following, products.times(1 / order)]).merged()
            if len(following) > max(chunk // 4, 4 * limit.cap):
                following = limit(following)
        term = limit(following, fading=True)
        if not len(term):
            return
