"""The PUBs that the estimator takes."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from numpy.typing import ArrayLike
from qiskit import QuantumCircuit


@dataclass(frozen=True, eq=False)
class ImaginaryTimePub:
    """Estimate observables in exp(-βH)ψ, normalized, where ``circuit`` prepares the state ψ.

    ``beta``, ``observables`` and ``parameter_values`` broadcast against each other.

    Args:
        circuit: Prepares the state, with no final measurement.
        hamiltonian: H, as a ``SparsePauliOp``, ``SparseObservable``, ``Pauli``, label or dict.
        beta: The imaginary time, not negative, or an array of them.
        observables: One operator in any of those forms, or an array of them.
        parameter_values: For the circuit's parameters, as in an ``EstimatorPub``.
        precision: The standard error to aim for; by default the call's, or the estimator's.
    """

    circuit: QuantumCircuit
    hamiltonian: Any
    beta: ArrayLike
    observables: Any
    parameter_values: Any = None
    precision: float | None = None


@dataclass(frozen=True, eq=False)
class LinearMapPub:
    """Estimate observables after a sequence of Hermiticity-preserving maps, normalized.

    Args:
        circuit: Prepares the state, with no final measurement.
        maps: Pairs ``(map, qubits)``, the first acting first. A map is an ``Operator`` K, meaning
            ρ → KρK†, or any of Qiskit's quantum-channel classes, on at most 4 qubits.
        observables: An operator, or an array of them that broadcasts with ``parameter_values``.
        parameter_values: For the circuit's parameters, as in an ``EstimatorPub``.
        precision: The standard error to aim for; by default the call's, or the estimator's.
    """

    circuit: QuantumCircuit
    maps: Sequence[tuple[Any, Sequence[int]]]
    observables: Any
    parameter_values: Any = None
    precision: float | None = None


@dataclass(frozen=True, eq=False)
class PinnedPub(ImaginaryTimePub):
    """Of a thermal average, on physical ``qubits`` in the circuit's order; None chooses them."""

    qubits: Sequence[int] | None = None


class MixedStatePub(PinnedPub):
    """Starts from the maximally mixed state; ``circuit`` is empty and only gives the width."""


class BoundPub(ImaginaryTimePub):
    """An ordinary PUB, with the estimator's own Hamiltonian and β."""


class ShiftedPub(BoundPub):
    """Its first parameter values are a gradient's point, and the others are shifts of it."""
