"""A Hamiltonian on a few qubits, diagonalized block by block, once for all β."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from qiskit.quantum_info import PauliList, SparsePauliOp
from scipy.linalg import block_diag, eigh
from scipy.sparse import csgraph, csr_array

from ..work import track

#: Small blocks are laid side by side up to this size, so that products with them are few.
_PANEL = 128
#: Below this share of the sum of |coefficients|, an entry is what terms such as XX + YY leave
#: when they cancel. A diagonalization would lose as much.
_CANCELLED = 2 * np.finfo(float).eps
#: Hadamards must cut the work by this factor to be worth a fold with other round-off.
_TURN_GAIN = 2.0
#: An eigenvalue is met to this share of its operator's sum of |coefficients|. The square of it
#: must stand well clear of round-off.
_MET = 1e-6


@dataclass(frozen=True, eq=False)
class Panel:
    """Some blocks of a Hamiltonian: their basis states, and the eigenvectors over those."""

    states: np.ndarray
    energies: np.ndarray
    vectors: np.ndarray


@dataclass(frozen=True, eq=False)
class Spectrum:
    """A Hamiltonian's symmetry blocks. Finding them is quick; ``panels`` is the costly part.

    Attributes:
        qubits: Bit i of a basis state is the circuit's qubit ``qubits[i]``.
        turned: Whether all is written after a Hadamard on each qubit, where the symmetries of
            models like the transverse-field Ising one are diagonal.
        blocks: The basis states of each set that the matrix or the violation connects.
        violation: The sum of the squares of a sector's constraints. Only the levels in its null
            space are found, so a panel may have fewer of them than states.
    """

    qubits: tuple[int, ...]
    turned: bool
    matrix: csr_array
    blocks: tuple[np.ndarray, ...]
    violation: csr_array | None = None

    @classmethod
    def of(
        cls,
        hamiltonian: SparsePauliOp,
        qubits: tuple[int, ...],
        constraints: Sequence[SparsePauliOp] = (),
    ) -> Spectrum:
        """For a Hamiltonian, and any constraints of a sector, that act within the given qubits."""
        plain, turned = (
            _in_basis(hamiltonian, qubits, constraints, turned=each) for each in (False, True)
        )
        return turned if _TURN_GAIN * turned.cubes < plain.cubes else plain

    @property
    def cubes(self) -> float:
        """The sum of the blocks' cubed sizes: what dense algebra on them costs."""
        return float(sum(max(len(block), _PANEL) ** 2 * len(block) for block in self.blocks))

    @property
    def nbytes(self) -> int:
        """The memory of the eigenvectors."""
        entries = sum(max(len(block), _PANEL) * len(block) for block in self.blocks)
        return int(entries * self.matrix.dtype.itemsize)

    @cached_property
    def panels(self) -> list[Panel]:
        """The eigenvectors. Each block is solved alone, so that zeros between blocks are exact."""
        groups: list[list[np.ndarray]] = [[]]
        for block in sorted(self.blocks, key=len):
            if groups[-1] and sum(map(len, groups[-1])) + len(block) > _PANEL:
                groups.append([])
            groups[-1].append(block)
        panels = (self._solved(group) for group in track(groups, "Diagonalizing") if group)
        return [panel for panel in panels if len(panel.energies)]

    @cached_property
    def ground_energy(self) -> float:
        return float(min(panel.energies.min() for panel in self.panels))

    def _solved(self, blocks: list[np.ndarray]) -> Panel:
        states = np.concatenate(blocks)
        dense = self.matrix[states][:, states].toarray()
        ends = np.cumsum([len(block) for block in blocks])
        spans = [np.s_[end - len(block) : end] for block, end in zip(blocks, ends, strict=True)]
        solved = (self._levels(dense[span, span], states[span]) for span in spans)
        energies, vectors = zip(*solved, strict=True)
        return Panel(states, np.concatenate(energies), block_diag(*vectors))

    def _levels(self, block: np.ndarray, states: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        if self.violation is None:
            return _eigh(block)
        squares, vectors = _eigh(self.violation[states][:, states].toarray())
        basis = vectors[:, squares <= _MET**2]
        energies, vectors = _eigh(basis.conj().T @ block @ basis)
        return energies, basis @ vectors


def _eigh(matrix: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    energies, vectors = eigh(matrix, driver="evd", check_finite=False)
    return energies, vectors


def sparse_matrix(operator: SparsePauliOp, qubits: tuple[int, ...], *, turned: bool) -> csr_array:
    """The matrix on the given qubits: real where it can be, and with no entry that cancelled."""
    if not len(operator):
        return csr_array((1 << len(qubits),) * 2)
    x, z = operator.paulis.x[:, qubits], operator.paulis.z[:, qubits]
    coefficients = operator.coeffs.real
    if turned:
        x, z, coefficients = z, x, coefficients * (-1.0) ** (x & z).sum(axis=1)
    narrow = SparsePauliOp(PauliList.from_symplectic(z, x), coefficients)
    # Qiskit's threads would hang a process that is forked later.
    matrix = csr_array(narrow.to_matrix(sparse=True, force_serial=True))
    matrix.data[np.abs(matrix.data) <= _CANCELLED * np.abs(coefficients).sum()] = 0
    matrix.eliminate_zeros()
    return matrix if matrix.data.imag.any() else csr_array(matrix.real)


def _in_basis(
    hamiltonian: SparsePauliOp,
    qubits: tuple[int, ...],
    constraints: Sequence[SparsePauliOp],
    *,
    turned: bool,
) -> Spectrum:
    matrix = sparse_matrix(hamiltonian, qubits, turned=turned)
    allowed, violation = np.ones(matrix.shape[0], dtype=bool), None
    for each in constraints:
        constraint = sparse_matrix(each, qubits, turned=turned) / (np.abs(each.coeffs).sum() or 1)
        if (each.paulis.z if turned else each.paulis.x).any():
            square = constraint @ constraint
            violation = square if violation is None else violation + square
        else:
            # A diagonal one only rules out basis states.
            allowed &= np.abs(constraint.diagonal()) <= _MET
    links = abs(matrix) if violation is None else abs(matrix) + abs(violation)
    states = np.flatnonzero(allowed)
    if not allowed.all():
        links = links[states][:, states]
    _, labels = csgraph.connected_components(links, directed=False)
    ordered = states[np.argsort(labels, kind="stable")]
    blocks = np.split(ordered, np.cumsum(np.bincount(labels)))[:-1]
    return Spectrum(qubits, turned, matrix, tuple(blocks), violation)
