"""Restricting an evolution to a symmetry sector of H."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from qiskit.quantum_info import SparsePauliOp

from ..evolution.process import Evolution, Process, Sector
from .cache import FoldCache
from .exact import MAX_EXACT_QUBITS, folds_exactly, touched
from .spectrum import Spectrum, sparse_matrix

#: A commutator's entries may reach this share of the product of the sums of |coefficients|, as
#: where a chemistry code has dropped the smallest terms of H.
_COMMUTES = 1e-8


class Symmetry(NamedTuple):
    """An operator, as its terms and its identity term, with the eigenvalue that is asked for."""

    terms: SparsePauliOp
    offset: float
    value: float

    @property
    def constraint(self) -> SparsePauliOp:
        """The operator less the value."""
        return self.terms + SparsePauliOp("I" * self.terms.num_qubits, self.offset - self.value)


def in_sector(
    process: Process,
    symmetries: Sequence[Symmetry],
    observables: Sequence[SparsePauliOp],
    cache: FoldCache,
) -> Evolution:
    """The evolution that first projects onto the states that have all the eigenvalues.

    The operators need not commute with each other: Sz = 0 and a flip of all spins do not.

    Raises:
        ValueError: There is no such state, H leaves them, or it cannot be diagonalized.
    """
    if not isinstance(process, Evolution):
        raise ValueError("The option sector needs a Hamiltonian, and a LinearMapPub has none.")
    if process.trotter_steps is not None:
        raise ValueError("The option sector needs the exact evolution. Leave trotter_steps unset.")
    hamiltonian, constraints = process.hamiltonian, tuple(each.constraint for each in symmetries)
    width = max(len(touched(hamiltonian, *constraints, each)) for each in observables)
    if width > MAX_EXACT_QUBITS:
        raise ValueError(
            f"The option sector needs H as a matrix, but with the sector's operators and an "
            f"observable it acts on {width} qubits, past the limit of {MAX_EXACT_QUBITS}. Leave "
            "it unset, and start in the sector: the evolution stays there."
        )
    if not folds_exactly(process, []):
        raise ValueError(
            f"The option sector needs H's energies, whose round-off beta={process.betas[-1]:g} "
            "would amplify."
        )
    for index, symmetry in enumerate(symmetries):
        _check_commutes(hamiltonian, symmetry.terms, index)
    qubits = touched(hamiltonian, *constraints)
    panels = cache.spectrum(hamiltonian, qubits, constraints).panels
    if not panels:
        for index, symmetry in enumerate(symmetries):
            _check_eigenvalue(symmetry, index)
        raise ValueError("The sector is empty: no state has all of its eigenvalues at once.")
    energies = np.sort(np.concatenate([panel.energies for panel in panels]))
    return replace(process, sector=Sector(constraints, energies, len(energies) / 2 ** len(qubits)))


def _check_commutes(hamiltonian: SparsePauliOp, operator: SparsePauliOp, index: int) -> None:
    qubits = touched(hamiltonian, operator)
    left, right = (sparse_matrix(each, qubits, turned=False) for each in (hamiltonian, operator))
    product = left @ right
    largest = abs(product - product.conj().T).max()
    if largest > _COMMUTES * np.abs(hamiltonian.coeffs).sum() * np.abs(operator.coeffs).sum():
        raise ValueError(
            f"The operator of sector[{index}] does not commute with H: their commutator has an "
            f"entry of size {largest:.3g}. Both must be in the same mapping and layout."
        )


def _check_eigenvalue(symmetry: Symmetry, index: int) -> None:
    terms, qubits = symmetry.terms, touched(symmetry.terms)
    if not Spectrum.of(terms, qubits, [symmetry.constraint]).panels:
        levels = np.concatenate([panel.energies for panel in Spectrum.of(terms, qubits).panels])
        levels = np.unique(np.round(levels + symmetry.offset, 10)) + 0.0
        nearest = np.sort(levels[np.argsort(np.abs(levels - symmetry.value))[:3]])
        raise ValueError(
            f"{symmetry.value:.10g} is not an eigenvalue of the operator of sector[{index}]. The "
            f"nearest are {', '.join(f'{each:.10g}' for each in nearest)}."
        )
