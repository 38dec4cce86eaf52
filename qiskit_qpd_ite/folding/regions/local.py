"""The folds K² and KAK of one shape, as Pauli coefficients at every β."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cache

import numpy as np
from qiskit.quantum_info import PauliList, SparsePauliOp
from scipy.linalg import hadamard

from ...evolution.process import Evolution
from ...work import Work
from ..exact import exact_fold
from ..spectrum import Spectrum
from .shapes import LocalOperator, Shape

#: Up to this size, plain dense algebra beats the search for symmetry blocks.
_DENSE_QUBITS = 8
#: Below this share of a fold's largest possible term, a coefficient is round-off.
_RESIDUE = 4e-15

IDENTITY: LocalOperator = ((0, 0, 1.0),)


@dataclass(frozen=True, eq=False)
class LocalFold:
    """An operator's fold, with the region's ground energy taken out so that K is at most 1.

    Attributes:
        keys: Each string as x·2ⁿ + z, ascending.
        coefficients: For each (string, β).
    """

    keys: np.ndarray
    coefficients: np.ndarray


#: The fold of the identity and of each local observable, and the lowest and highest energy.
ShapeFolds = tuple[dict[LocalOperator, LocalFold], float, float]


def fold_shape(shape: Shape, betas: np.ndarray, strength: float) -> ShapeFolds:
    """Diagonalize the shape's Hamiltonian once, and fold all its operators at all β."""
    hamiltonian, constant = shape.at(strength)
    fold = _by_blocks if shape.size > _DENSE_QUBITS else _densely
    folds, ground, top = fold(hamiltonian, shape.size, [IDENTITY, *shape.observables], betas)
    return folds, ground + constant, top + constant


def _densely(
    hamiltonian: LocalOperator, size: int, operators: list[LocalOperator], betas: np.ndarray
) -> ShapeFolds:
    energies, vectors = np.linalg.eigh(_matrix(hamiltonian, size))
    damping = np.exp(-np.outer(betas, energies - energies[0]))
    kernels = (vectors * damping[:, None]) @ vectors.conj().T
    traces = np.square(damping).mean(axis=1)
    folds = {}
    for operator in operators:
        table = _pauli_coefficients(kernels @ _matrix(operator, size) @ kernels)
        largest = sum(abs(coefficient) for _, _, coefficient in operator)
        table[np.abs(table) <= _RESIDUE * largest * traces] = 0
        keys = np.flatnonzero(table.any(axis=1))
        folds[operator] = LocalFold(keys, table[keys])
    return folds, float(energies[0]), float(energies[-1])


def fold_work(shape: Shape, betas: int) -> Work:
    """What :func:`fold_shape` takes: a diagonalization, and a matrix for each operator and β."""
    matrices = 1 + (1 + len(shape.observables)) * betas
    return Work(steps=1, flops=matrices * 8.0**shape.size, terms=matrices * 4.0**shape.size)


@cache
def _layout(size: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """For each (x, c): the row c XOR x; the Walsh sign (-1)^(x·c); and i^(x·c)."""
    states = np.arange(1 << size)
    turns = np.bitwise_count(states[:, None] & states) & 3
    phases = np.array([1, 1j, -1, -1j])[turns]
    return states[:, None] ^ states, hadamard(1 << size, dtype=float), phases


def _matrix(operator: LocalOperator, size: int) -> np.ndarray:
    """A string takes the basis state c to i^(x·z) (-1)^(z·c) times c XOR x."""
    rows, signs, phases = _layout(size)
    by_flip = np.zeros(rows.shape, dtype=complex)
    for x, z, coefficient in operator:
        by_flip[x] += coefficient * phases[x, z] * signs[z]
    matrix = by_flip[rows, np.arange(len(rows))]
    return matrix if matrix.imag.any() else np.ascontiguousarray(matrix.real)


def _pauli_coefficients(matrices: np.ndarray) -> np.ndarray:
    """The inverse of :func:`_matrix` for Hermitian matrices: a row for each of the 4ⁿ keys.

    Real and imaginary parts feed different strings, so one real transform serves both.
    """
    rows, signs, phases = _layout(matrices.shape[1].bit_length() - 1)
    by_flip = (matrices.real + matrices.imag)[:, rows, np.arange(len(rows))]
    table = (by_flip @ signs) * ((phases.real + phases.imag) / len(rows))
    return np.asarray(table.reshape(len(matrices), -1).T)


def _by_blocks(
    hamiltonian: LocalOperator, size: int, operators: list[LocalOperator], betas: np.ndarray
) -> ShapeFolds:
    evolution = Evolution(_sparse_operator(hamiltonian, size).simplify(atol=0, rtol=0), 0.0, betas)
    spectrum = Spectrum.of(evolution.hamiltonian, tuple(range(size)))
    folds = {}
    for operator in operators:
        folded = exact_fold(evolution, _sparse_operator(operator, size), spectrum)
        x, z = (words[:, 0].astype(np.int64) for words in folded.terms.strings)
        keys = x << size | z
        order = np.argsort(keys)
        scale = np.exp(folded.log_scale + 2 * betas * spectrum.ground_energy)
        folds[operator] = LocalFold(keys[order], folded.terms.coefficients[order] * scale)
    return folds, spectrum.ground_energy, max(panel.energies.max() for panel in spectrum.panels)


def _sparse_operator(operator: LocalOperator, size: int) -> SparsePauliOp:
    masks = np.array([term[:2] for term in operator], dtype=int).reshape(-1, 2)
    x, z = (masks.T[..., None] >> np.arange(size) & 1).astype(bool)
    return SparsePauliOp(PauliList.from_symplectic(z, x), [term[2] for term in operator])
