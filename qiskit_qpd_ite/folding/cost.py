"""What exact folds will cost, known before anything is diagonalized."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from qiskit.quantum_info import SparsePauliOp

from ..evolution.process import Evolution
from ..work import Work
from .spectrum import Spectrum

#: The matrix products that a diagonalization is worth, and the passes over each term that comes
#: out of a fold. Complex matrices take four times the arithmetic.
_PRODUCTS_TO_SOLVE, _PASSES, _COMPLEX = 2.5, 2.5, 4


class FoldCost(NamedTuple):
    """The work and memory of some folds, and a bound on their terms in all."""

    work: Work
    terms: float
    bytes: float


def solving_work(spectrum: Spectrum) -> Work:
    """That of the diagonalization."""
    return Work(flops=_PRODUCTS_TO_SOLVE * _arithmetic(spectrum))


def fold_cost(evolution: Evolution, observable: SparsePauliOp, spectrum: Spectrum) -> FoldCost:
    """The cost of one fold, once the spectrum is there."""
    factors, betas = sum(evolution.constraints, evolution.hamiltonian), len(evolution.betas)
    terms = _most_terms(factors, observable, spectrum.qubits)
    work = Work(flops=_arithmetic(spectrum), terms=_PASSES * terms) * betas
    words = -(-observable.num_qubits // 64)
    return FoldCost(work, terms, 8 * terms * (2 * words + betas))


def _arithmetic(spectrum: Spectrum) -> float:
    return spectrum.cubes * (_COMPLEX if np.iscomplexobj(spectrum.matrix.data) else 1)


def _most_terms(
    factors: SparsePauliOp, observable: SparsePauliOp, qubits: tuple[int, ...]
) -> float:
    """Each term of KAK is one of A's times a product of the factors', which form a group."""
    operators = (factors, observable)
    places = 1 << np.arange(2 * len(qubits))
    generators, starts = (
        np.hstack([each.paulis.x[:, qubits], each.paulis.z[:, qubits]]) @ places
        for each in operators
    )
    rank = 0
    while pivot := generators.max(initial=0):
        generators = np.minimum(generators, generators ^ pivot)
        starts, rank = np.minimum(starts, starts ^ pivot), rank + 1
    size = 2.0**rank
    if not any(((each.paulis.x & each.paulis.z).sum(axis=1) % 2).any() for each in operators):
        # A real matrix has only strings with an even number of Y: about half of them.
        size = min(size, (size + 2 ** len(qubits)) / 2)
    return size * len(np.unique(starts))
