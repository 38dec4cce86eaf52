"""What pieces of H, diagonalized one by one, tell of its spectrum."""

from __future__ import annotations

import heapq
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from qiskit.quantum_info import PauliList, SparsePauliOp
from scipy.sparse import csr_matrix
from scipy.sparse.linalg import eigsh
from scipy.special import logsumexp

from .blocks import Block, supports

#: The widest matrix that the library builds. Its extremes take a fraction of a second.
MATRIX_QUBITS = 12
#: A piece's levels take a few milliseconds at this width.
PIECE_QUBITS = 7
#: Lanczos finds the extremes from within, to this share of λ; the bounds are widened by it.
_TOLERANCE = 1e-6


@dataclass(frozen=True)
class SpectralBounds:
    """Bounds on H's energies, and the levels of pieces that add up to H.

    Attributes:
        share: The share of all states that they are for. The others have no weight.
    """

    low: float
    high: float
    levels: tuple[np.ndarray, ...]
    share: float = 1.0

    def log_mean_weight(self, times: np.ndarray) -> np.ndarray:
        """About ln of the mean of exp(-time × energy): exact if the pieces are independent."""
        total = np.full(len(times), np.log(self.share))
        for size in {len(each) for each in self.levels}:
            levels = np.array([each for each in self.levels if len(each) == size])
            logs = logsumexp(-times[:, None, None] * levels, axis=2) - np.log(size)
            total += logs.sum(axis=1)
        return np.asarray(np.minimum(total, -times * self.low))


def spectrum_of(hamiltonian: SparsePauliOp, piece_qubits: int) -> SpectralBounds:
    """From pieces of up to so many qubits. A sum is no lower than its pieces' lowest levels."""
    levels = tuple(_levels(each.terms) for each in pieces(hamiltonian, piece_qubits))
    low, high = (float(sum(each[end] for each in levels)) for end in (0, -1))
    return SpectralBounds(low, high, levels)


def sharp_spectrum(hamiltonian: SparsePauliOp) -> SpectralBounds:
    """With the true extremes, for a system that fits into a matrix."""
    width = int((hamiltonian.paulis.x | hamiltonian.paulis.z).any(axis=0).sum())
    if width <= MATRIX_QUBITS and not hamiltonian.paulis.x.any():
        return spectrum_of(hamiltonian, MATRIX_QUBITS)
    rough = spectrum_of(hamiltonian, PIECE_QUBITS)
    if not PIECE_QUBITS < width <= MATRIX_QUBITS:
        return rough
    low, high = _extremes(*_key(Block.of(hamiltonian, range(len(hamiltonian))).terms))
    return SpectralBounds(max(low, rough.low), min(high, rough.high), rough.levels)


def pieces(hamiltonian: SparsePauliOp, max_qubits: int) -> list[Block]:
    """Every term in one piece. A piece grows from a term by the neighbours that widen it least."""
    term_supports = supports(hamiltonian)
    waiting: dict[int, set[int]] = {}
    for index, support in enumerate(term_supports):
        for qubit in support:
            waiting.setdefault(qubit, set()).add(index)
    found, placed = [], set()
    for seed in range(len(term_supports)):
        qubits: set[int] = set()
        members: list[int] = []
        frontier = [(0, seed)]
        while frontier:
            index = heapq.heappop(frontier)[1]
            added = term_supports[index] - qubits
            if index in placed or (members and len(qubits) + len(added) > max_qubits):
                continue
            placed.add(index)
            members.append(index)
            qubits |= added
            for qubit in term_supports[index]:
                waiting[qubit].discard(index)
            for other in set[int]().union(*(waiting[qubit] for qubit in added)):
                heapq.heappush(frontier, (len(term_supports[other] - qubits), other))
        if members:
            found.append(Block.of(hamiltonian, members))
    return found


def _key(terms: SparsePauliOp) -> tuple[tuple[str, ...], bytes]:
    return tuple(terms.paulis.to_labels()), terms.coeffs.real.tobytes()


def _matrix(labels: tuple[str, ...], coefficients: bytes) -> csr_matrix:
    terms = SparsePauliOp(PauliList(list(labels)), np.frombuffer(coefficients))
    matrix = terms.to_matrix(sparse=True, force_serial=True)
    return matrix if matrix.data.imag.any() else matrix.real


def _levels(terms: SparsePauliOp) -> np.ndarray:
    if len(terms) == 1:
        return np.array([-1.0, 1.0]) * abs(terms.coeffs[0])
    return _all_levels(*_key(terms))


# Kept, since a lattice repeats its pieces, and an optimizer its Hamiltonian.
@lru_cache(maxsize=256)
def _all_levels(labels: tuple[str, ...], coefficients: bytes) -> np.ndarray:
    matrix = _matrix(labels, coefficients)
    if set("".join(labels)) <= {"I", "Z"}:
        return np.sort(matrix.diagonal())
    return np.linalg.eigvalsh(matrix.toarray())


@lru_cache(maxsize=32)
def _extremes(labels: tuple[str, ...], coefficients: bytes) -> tuple[float, float]:
    strength = np.abs(np.frombuffer(coefficients)).sum()
    matrix = _matrix(labels, coefficients) / strength
    start = np.random.default_rng(0).normal(size=matrix.shape[0])
    low, high = (
        eigsh(matrix, 1, which=end, v0=start, tol=_TOLERANCE, return_eigenvectors=False)[0]
        for end in ("SA", "LA")
    )
    return float((low - _TOLERANCE) * strength), float((high + _TOLERANCE) * strength)
