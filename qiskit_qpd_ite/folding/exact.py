"""Exact folds on a few qubits: KAK as a matrix, then its terms by Walsh-Hadamard transforms."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from functools import cache

import numpy as np
from qiskit.quantum_info import SparsePauliOp
from scipy.linalg import hadamard
from scipy.sparse import csr_array

from ..evolution.bits import Strings
from ..evolution.process import Evolution, Process
from ..work import track
from .pauli_sum import PauliSum
from .series import Folded
from .spectrum import Panel, Spectrum, sparse_matrix

#: The most qubits that H and an observable may touch: a dense matrix on them takes 134 MB.
MAX_EXACT_QUBITS = 12
#: The largest 2βλ. Energies are good to 1e-16 λ, so the weights are then still good to 1e-8.
_MAX_EXPONENT = 1e8
#: Below this share of the largest term that K could give, a coefficient is round-off.
_RESIDUE = 2e-15
#: Rows that are transformed at once: 8 MB on 12 qubits.
_CHUNK_ROWS = 256


def touched(*operators: SparsePauliOp) -> tuple[int, ...]:
    """The qubits that any of the operators acts on; qubit 0 if there is none."""
    masks = [(each.paulis.x | each.paulis.z).any(axis=0) for each in operators]
    return tuple(np.flatnonzero(np.any(masks, axis=0)).tolist()) or (0,)


def folds_exactly(process: Process, observables: Iterable[SparsePauliOp]) -> bool:
    """Whether :func:`exact_fold` can take the process with each of the observables."""
    if not isinstance(process, Evolution) or process.trotter_steps is not None:
        return False
    hamiltonian = process.hamiltonian
    if 2 * process.betas[-1] * np.abs(hamiltonian.coeffs).sum() > _MAX_EXPONENT:
        return False
    return all(
        len(touched(hamiltonian, *process.constraints, each)) <= MAX_EXACT_QUBITS
        for each in (hamiltonian, *observables)
    )


def exact_fold(evolution: Evolution, observable: SparsePauliOp, spectrum: Spectrum) -> Folded:
    """KAK at each β, with every term that is not round-off.

    Args:
        spectrum: That of the evolution's Hamiltonian, on qubits that include the observable's.
            It has only the levels of the evolution's sector, so K is zero on all others.
    """
    size = np.abs(observable.coeffs).max()
    matrix = sparse_matrix(observable / size, spectrum.qubits, turned=spectrum.turned)
    plain_norm = len(observable) == 1 and not (observable.paulis.x | observable.paulis.z).any()
    columns, peaks = [], []
    for beta in track(evolution.betas, "Folding"):
        # With the ground energy taken out, no weight exceeds 1.
        weights = [np.exp(-beta * (p.energies - spectrum.ground_energy)) for p in spectrum.panels]
        trace = sum(np.square(each).sum() for each in weights) / matrix.shape[0]
        if plain_norm:
            pieces = _squares(spectrum.panels, weights, matrix[0, 0])
        else:
            pieces = _sandwiches(spectrum.panels, weights, matrix)
        keys, values = _pauli_terms(pieces, len(spectrum.qubits), trace)
        peaks.append(np.abs(values).max(initial=0.0) or 1.0)
        columns.append((keys, values / peaks[-1]))
    keys, table = _side_by_side(columns, len(spectrum.qubits))
    shift = -2 * evolution.betas * (spectrum.ground_energy + evolution.offset)
    terms = _on_circuit(keys, table, spectrum, observable.num_qubits)
    return Folded(terms, np.log(peaks) + np.log(size) + shift)


#: Part of a matrix: its rows, its columns, and the entries there.
_Piece = tuple[np.ndarray, np.ndarray, np.ndarray]


def _function_of(panel: Panel, weights: np.ndarray) -> np.ndarray:
    return np.asarray((panel.vectors * weights) @ panel.vectors.conj().T)


def _squares(panels: list[Panel], weights: list[np.ndarray], factor: float) -> Iterator[_Piece]:
    for panel, each in zip(panels, weights, strict=True):
        yield panel.states, panel.states, _function_of(panel, factor * each**2)


def _sandwiches(
    panels: list[Panel], weights: list[np.ndarray], matrix: csr_array
) -> Iterator[_Piece]:
    kernels = [_function_of(panel, each) for panel, each in zip(panels, weights, strict=True)]
    for index, left in enumerate(panels):
        band = matrix[left.states].tocsc()
        for right, kernel in zip(panels[index:], kernels[index:], strict=True):
            if (middle := band[:, right.states]).nnz:
                entries = kernels[index] @ (middle @ kernel)
                yield left.states, right.states, entries
                if right is not left:
                    yield right.states, left.states, entries.conj().T


def _pauli_terms(
    pieces: Iterable[_Piece], num_qubits: int, trace: float
) -> tuple[np.ndarray, np.ndarray]:
    """A Hermitian matrix's terms, as keys x·2ⁿ + z and coefficients.

    The entries (c XOR x, c) belong to the strings with that x, and their transform over c gives
    one for each z. The real part is symmetric and feeds the strings with an even number of Y, the
    imaginary part feeds the others, so one real transform of their sum serves both.
    """
    size = 1 << num_qubits
    table, used = np.zeros((size, size)), np.zeros(size, dtype=bool)
    for rows, columns, entries in pieces:
        for start in range(0, len(rows), _CHUNK_ROWS):
            part = entries[start : start + _CHUNK_ROWS]
            part = part.real + part.imag if np.iscomplexobj(part) else part
            row, column = np.nonzero(part)
            flips = rows[start + row] ^ columns[column]
            table[flips, columns[column]] = part[row, column]
            used[flips] = True
    keys, values = [np.zeros(0, dtype=np.int32)], [np.zeros(0)]
    present = np.flatnonzero(used)
    for start in range(0, len(present), _CHUNK_ROWS):
        x = present[start : start + _CHUNK_ROWS]
        found = _walsh_hadamard(table[x], num_qubits) / size
        row, z = np.nonzero(np.abs(found) > _RESIDUE * trace)
        keys.append((x[row] * size + z).astype(np.int32))
        values.append(found[row, z] * (1.0 - (np.bitwise_count(x[row] & z) & 2)))
    return np.concatenate(keys), np.concatenate(values)


@cache
def _signs(num_qubits: int) -> np.ndarray:
    return np.asarray(hadamard(1 << num_qubits, dtype=float))


def _walsh_hadamard(rows: np.ndarray, num_qubits: int) -> np.ndarray:
    """As two matrix products, for the high and the low bits, which beats n passes in NumPy."""
    high, low = _signs(num_qubits // 2), _signs(num_qubits - num_qubits // 2)
    halfway = (rows.reshape(-1, len(low)) @ low).reshape(len(rows), len(high), len(low))
    return np.asarray(high @ halfway).reshape(rows.shape)


def _side_by_side(
    columns: list[tuple[np.ndarray, np.ndarray]], num_qubits: int
) -> tuple[np.ndarray, np.ndarray]:
    present = np.zeros(4**num_qubits, dtype=bool)
    for keys, _ in columns:
        present[keys] = True
    union = np.flatnonzero(present)
    table = np.zeros((len(union), len(columns)))
    for index, (keys, values) in enumerate(columns):
        table[np.searchsorted(union, keys), index] = values
    return union, table


def _on_circuit(keys: np.ndarray, table: np.ndarray, spectrum: Spectrum, width: int) -> PauliSum:
    """The terms on the circuit's own qubits and axes."""
    size = 1 << len(spectrum.qubits)
    x, z = np.divmod(keys, size)
    if spectrum.turned:
        x, z = z, x
        table[np.bitwise_count(x & z) & 1 == 1] *= -1
    words = np.zeros((size, -(-width // 64)), dtype=np.uint64)
    for bit, qubit in enumerate(spectrum.qubits):
        words[np.arange(size) >> bit & 1 == 1, qubit // 64] |= np.uint64(1 << qubit % 64)
    return PauliSum(Strings(words[x], words[z]), table)
