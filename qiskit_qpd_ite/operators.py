"""Reading Hamiltonians and observables in any of Qiskit's forms, without losing a term."""

from __future__ import annotations

from collections.abc import Mapping
from numbers import Number
from typing import Any

import numpy as np
from qiskit.exceptions import QiskitError
from qiskit.primitives import ObservablesArray
from qiskit.quantum_info import Pauli, PauliList, SparseObservable, SparsePauliOp

from .evolution.bits import Strings, distinct

MAX_PROJECTORS = 12
_RELATIVE_RESIDUE = 1e-8
_ABSOLUTE_RESIDUE = 1e-11
_PROJECTORS = frozenset("01+-rl")
_PHASES = np.array([1, -1j, -1, 1j])
_SINGLE = (SparsePauliOp, SparseObservable, Pauli, str, Mapping)


def split_operator(operator: Any, role: str) -> tuple[SparsePauliOp, float]:
    """The operator's distinct, non-zero terms in their first order, and its identity term.

    Qiskit's own ``simplify`` drops small terms, which a large β would make matter.
    """
    if not (isinstance(operator, _SINGLE) or _is_list_of_terms(operator)):
        raise TypeError(
            f"The {role} must be a SparsePauliOp, SparseObservable, Pauli, label, dict or list "
            f"of (label, coefficient) pairs, not {type(operator).__name__}. Check the order of the "
            "PUB's fields; a dense operator converts with SparsePauliOp.from_operator."
        )
    try:
        terms = _as_terms(operator)
        # A string that was written into the operator later keeps its own sign or factor of i.
        values = np.asarray(terms.coeffs, dtype=complex) * _PHASES[terms.paulis.phase]
    except (QiskitError, TypeError, ValueError) as error:
        raise ValueError(
            f"The {role} is not a sum of Pauli terms with numbers as coefficients: {error}"
        ) from error
    if not np.isfinite(values).all():
        raise ValueError(f"The {role} has a coefficient that is NaN or infinite.")
    paulis = terms.paulis
    first, inverse = distinct(Strings.of(paulis))
    real, imaginary = (
        np.bincount(inverse, part, len(first)) for part in (values.real, values.imag)
    )
    acts = (paulis.x | paulis.z).any(axis=1)[first]
    # A large constant must not excuse an imaginary part elsewhere.
    sizes = np.where(
        acts, np.abs(values[acts[inverse]]).max(initial=0), np.abs(values).max(initial=0)
    )
    excess = np.abs(imaginary) - np.maximum(_RELATIVE_RESIDUE * sizes, _ABSOLUTE_RESIDUE)
    if (excess > 0).any():
        worst = excess.argmax()
        label = paulis[first[worst]].to_label().lstrip("-i")
        raise ValueError(
            f"The {role} is not Hermitian: {label} has the coefficient "
            f"{complex(real[worst], imaginary[worst])}. Use its Hermitian part, or a LinearMapPub "
            "for a non-Hermitian evolution."
        )
    kept = np.flatnonzero(acts & (real != 0))
    kept = kept[np.argsort(first[kept])]
    clean = PauliList.from_symplectic(paulis.z[first[kept]], paulis.x[first[kept]])
    return SparsePauliOp(clean, real[kept].astype(float)), float(real[~acts].sum())


def _is_list_of_terms(operator: Any) -> bool:
    """A number is no observable, so (label, coefficient) pairs are never an array of them."""
    return (
        isinstance(operator, list | tuple)
        and len(operator) > 0
        and all(isinstance(each, list | tuple) and len(each) == 2 for each in operator)
        and all(isinstance(label, str | Pauli) and isinstance(c, Number) for label, c in operator)
    )


def _as_terms(operator: Any) -> SparsePauliOp:
    if isinstance(operator, Mapping | list | tuple):
        if not operator:
            raise ValueError("it is an empty dict.")
        pairs = operator.items() if isinstance(operator, Mapping) else operator
        return SparsePauliOp.sum([_as_terms(label) * complex(c) for label, c in pairs])
    if isinstance(operator, str):
        # A leading sign reads as a projector, as it does in Qiskit's own PUBs.
        if _PROJECTORS.isdisjoint(operator):
            return SparsePauliOp(Pauli(operator))
        operator = SparseObservable.from_label(operator)
    if isinstance(operator, SparseObservable):
        most = max((sum(c in _PROJECTORS for c in t.bit_labels()) for t in operator), default=0)
        if most > MAX_PROJECTORS:
            raise ValueError(f"a term has {most} projectors, past the limit of {MAX_PROJECTORS}.")
        return SparsePauliOp.from_sparse_observable(operator)
    return operator if isinstance(operator, SparsePauliOp) else SparsePauliOp(operator)


def observables_array(observables: Any) -> np.ndarray:
    """An object array with one observable, still unread, in each entry."""
    if isinstance(observables, ObservablesArray):
        observables = observables.sparse_observables_array()
    if isinstance(observables, np.ndarray) and observables.dtype.kind in "OU":
        observables = observables.tolist()
    if not isinstance(observables, list | tuple | PauliList) or _is_list_of_terms(observables):
        single = np.empty((), dtype=object)
        single[()] = observables
        return single
    parts = [observables_array(each) for each in observables]
    if not parts or len({part.shape for part in parts}) > 1:
        raise ValueError("The observables must form a rectangular array that is not empty.")
    return np.stack(parts)
