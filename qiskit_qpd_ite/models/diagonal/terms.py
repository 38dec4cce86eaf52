"""A diagonal H with diagonal observables, as functions of a bit string."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np
from qiskit.quantum_info import SparseObservable, SparsePauliOp
from scipy.sparse import csr_array

from ...evolution.bits import Strings, distinct, pack, unpack
from ...evolution.process import Evolution
from ...problem import Problem
from ...storage import stored_as

_CHUNK_ENTRIES = 1 << 21
#: How the letters of a projector are stored.
Z, ZERO, ONE = 1, 2, 3


def is_diagonal(problem: Problem) -> bool:
    """Whether the problem is an evolution that has Z's only, like all its observables."""
    process = problem.process
    return (
        isinstance(process, Evolution)
        and process.trotter_steps is None
        and process.sector is None
        and len(process.hamiltonian) > 0
        and not any(each.paulis.x.any() for each in (process.hamiltonian, *problem.observables))
    )


@stored_as(
    "qubits members coefficients columns betas fine groups reach projectors projector_weights"
)
@dataclass(frozen=True, eq=False)
class DiagonalTerms:
    """The distinct Z strings of a problem, on the qubits that it touches.

    Attributes:
        members: Packed bits: which of those qubits each string has.
        coefficients: A column for each observable, and last for H.
        columns: The observables of each binding.
        fine: Which of the qubits may have rare outcomes, as none has after Clifford gates.
        groups: A label for each group whose count of ones the gates keep, and -1 elsewhere.
        reach: The most of them that one qubit of the circuit acts on; 0 if that is not known.
        projectors, projector_weights: The letters and coefficients of terms that are too wide to
            be written as Z strings.
    """

    qubits: np.ndarray
    members: np.ndarray
    coefficients: np.ndarray
    columns: np.ndarray
    betas: np.ndarray
    fine: np.ndarray
    groups: np.ndarray = None  # type: ignore[assignment]
    reach: int = 0
    projectors: np.ndarray = None  # type: ignore[assignment]
    projector_weights: np.ndarray = None  # type: ignore[assignment]

    def __post_init__(self) -> None:
        """Earlier files have neither groups nor projectors."""
        if self.groups is None:
            vars(self)["groups"] = np.full(len(self.qubits), -1)
        if self.projectors is None:
            vars(self)["projectors"] = np.zeros((0, len(self.qubits)), dtype=np.int8)
            vars(self)["projector_weights"] = self.coefficients[:0]

    @classmethod
    def of(cls, problem: Problem, gates: dict[str, Any]) -> Self:
        """``gates`` is what ``read_gates`` tells of the qubits that the problem touches."""
        assert isinstance(problem.process, Evolution)
        operators: list[SparsePauliOp] = [*problem.observables, problem.process.hamiltonian]
        qubits = np.array(problem.touched_qubits())
        members = pack(np.concatenate([each.paulis.z[:, qubits] for each in operators]))
        first, inverse = distinct(Strings(members, members))
        table = np.zeros((len(first), len(operators)))
        owners = np.repeat(np.arange(len(operators)), [len(each) for each in operators])
        table[inverse, owners] = np.concatenate([each.coeffs.real for each in operators])
        letters, weights = _projector_table(problem.projectors, qubits, len(operators))
        arrays = qubits, members[first], table, problem.columns, problem.process.betas
        return cls(*arrays, **gates, projectors=letters, projector_weights=weights)

    @cached_property
    def incidence(self) -> csr_array:
        """A row for each Z string, with a 1 for each of its qubits."""
        return csr_array(unpack(self.members, len(self.qubits))).astype(np.int32)

    @cached_property
    def searches(self) -> dict[bytes, Any]:
        """What has been found of H's low strings, by the key of a support."""
        return {}

    def same_order(self, other: DiagonalTerms) -> bool:
        """Whether the terms of the same problem have their qubits in the same order."""
        names = "members", "coefficients", "fine", "groups", "projectors"
        return all(np.array_equal(getattr(self, each), getattr(other, each)) for each in names)

    def values(self, bits: np.ndarray, columns: Sequence[int] | slice = np.s_[:]) -> np.ndarray:
        """Those of some operators, for each row of bits. The last operator is H."""
        table, weights = self.coefficients[:, columns], self.projector_weights[:, columns]
        step = max(1, _CHUNK_ENTRIES // max(*self.incidence.shape, len(weights)))
        chunks = (bits[start : start + step] for start in range(0, len(bits), step))
        return np.concatenate(
            [
                signs(self.incidence, each) @ table + self._projected(each, weights)
                for each in chunks
            ]
        )

    def _projected(self, bits: np.ndarray, weights: np.ndarray) -> np.ndarray | float:
        if not weights.any():
            return 0.0
        ones, zeros, z = ((self.projectors == each).astype(float) for each in (ONE, ZERO, Z))
        matches = bits @ (ones - zeros).T == ones.sum(axis=1)
        return np.asarray(matches * (1 - 2 * (bits @ z.T % 2)) @ weights)


def signs(members: csr_array, bits: np.ndarray) -> np.ndarray:
    """Each Z string's value, for each row of bits."""
    return np.asarray(1.0 - 2 * ((members @ bits.T).T & 1))


def _projector_table(
    projectors: Sequence[SparseObservable], qubits: np.ndarray, operators: int
) -> tuple[np.ndarray, np.ndarray]:
    terms = [(owner, term) for owner, each in enumerate(projectors) for term in each]
    letters = np.zeros((len(terms), len(qubits)), dtype=np.int8)
    weights = np.zeros((len(terms), operators))
    for row, (owner, term) in enumerate(terms):
        places = np.searchsorted(qubits, term.indices)
        letters[row, places] = ["IZ01".index(each) for each in term.bit_labels()]
        weights[row, owner] = term.coeff.real
    return letters, weights
