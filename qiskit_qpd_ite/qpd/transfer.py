"""Pauli transfer matrices of maps on a few qubits.

Entry (i, j) is tr(Pᵢ Φ(Pⱼ)) / 2ⁿ. A Pauli's index has one base-4 digit a qubit, in the order
I, X, Y, Z, with qubit 0 lowest: Qiskit's convention.
"""

from __future__ import annotations

from functools import cache
from typing import Any

import numpy as np
from qiskit.exceptions import QiskitError
from qiskit.quantum_info import (
    PTM,
    Chi,
    Choi,
    Kraus,
    Operator,
    SparsePauliOp,
    Stinespring,
    SuperOp,
    pauli_basis,
)

MAX_DENSE_QUBITS = 4
_CHANNELS = (PTM, Chi, Choi, Kraus, Stinespring, SuperOp)


def transfer_matrix(linear_map: Any) -> np.ndarray:
    """The real transfer matrix of a Qiskit channel, or of ρ → KρK† for an operator K."""
    _check_size(getattr(linear_map, "num_qubits", None) or 0)
    if not isinstance(linear_map, _CHANNELS):
        try:
            linear_map = Operator(linear_map)
        except (QiskitError, TypeError, ValueError) as error:
            raise TypeError(
                "A map must be an Operator or one of Qiskit's quantum-channel classes, "
                f"not {type(linear_map).__name__}."
            ) from error
    inputs, outputs = linear_map.dim
    if inputs != outputs or inputs < 2 or inputs & (inputs - 1):
        raise ValueError(
            f"A map must take qubits to as many qubits, but its dimensions are {linear_map.dim}."
        )
    _check_size(int(inputs).bit_length() - 1)
    matrix = np.asarray(PTM(linear_map).data)
    if not np.isfinite(matrix).all():
        raise ValueError("The map has entries that are NaN or infinite.")
    if np.abs(matrix.imag).max() > 1e-10 * np.abs(matrix).max():
        raise ValueError(
            "The map does not preserve Hermiticity, so no real combination of physical "
            "operations equals it."
        )
    return np.ascontiguousarray(matrix.real)


def _check_size(num_qubits: int) -> None:
    if num_qubits > MAX_DENSE_QUBITS:
        raise ValueError(
            f"The map acts on {num_qubits} qubits, past the limit of {MAX_DENSE_QUBITS} for a "
            "dense map. Split it into a sequence of smaller maps."
        )


def qubit_count(ptm: np.ndarray) -> int:
    """The number of qubits that a transfer matrix acts on."""
    return (len(ptm).bit_length() - 1) // 2


@cache
def _pauli_rows(num_qubits: int) -> np.ndarray:
    return np.asarray(pauli_basis(num_qubits).to_matrix(array=True)).reshape(4**num_qubits, -1)


def sandwich(left: np.ndarray, right: np.ndarray) -> np.ndarray:
    """The transfer matrix of ρ → (LρR† + RρL†) / 2, which is KρK† for L = R = K."""
    paulis = _pauli_rows(len(left).bit_length() - 1)
    return np.asarray((paulis.conj() @ np.kron(left, right.conj()) @ paulis.T).real / len(left))


def exponential_map(terms: SparsePauliOp, time: float) -> np.ndarray:
    """The transfer matrix for K = exp(-time (h - e₀)), with e₀ the ground energy of h."""
    energies, vectors = np.linalg.eigh(terms.to_matrix(force_serial=True))
    kraus = (vectors * np.exp(-time * (energies - energies[0]))) @ vectors.conj().T
    return sandwich(kraus, kraus)


def norm_range(ptm: np.ndarray) -> tuple[float, float]:
    """The least and the greatest tr Φ(ρ) over all states."""
    num_qubits = qubit_count(ptm)
    effect = (ptm[0] @ _pauli_rows(num_qubits)).reshape(2**num_qubits, -1)
    values = np.linalg.eigvalsh(effect)
    return float(values[0]), float(values[-1])


def diamond_norm(ptm: np.ndarray) -> float:
    """The diamond norm: in closed form for completely positive maps, else approached from below."""
    choi = np.asarray(Choi(PTM(ptm)).data)
    if np.linalg.eigvalsh(choi)[0] >= -1e-12 * np.abs(choi).max():
        return norm_range(ptm)[1]
    # See-saw between the input state and the measurement. Every iterate is a true lower bound.
    size = 2 ** qubit_count(ptm)
    tensor = choi.reshape((size,) * 4)
    state = np.eye(size, dtype=complex) / np.sqrt(size)
    best = 0.0
    for _ in range(500):
        output = np.einsum("ri,iajb,sj->rasb", state, tensor, state.conj(), optimize=True)
        values, vectors = np.linalg.eigh(output.reshape(size**2, -1))
        if np.abs(values).sum() <= best * (1 + 1e-11):
            break
        best = float(np.abs(values).sum())
        signs = ((vectors * np.sign(values)) @ vectors.conj().T).reshape((size,) * 4)
        pulled = np.einsum("sbra,iajb->sjri", signs, tensor, optimize=True)
        state = np.linalg.eigh(pulled.reshape(size**2, -1))[1][:, -1].reshape(size, size)
    return best
