"""Reading Hamiltonians and observables in any of Qiskit's forms, without losing a term."""

from __future__ import annotations

from collections.abc import Mapping
from numbers import Complex, Number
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
_LABELS = (str, Pauli, SparseObservable)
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


def split_observable(operator: Any) -> tuple[SparsePauliOp, float, SparseObservable]:
    """As :func:`split_operator`, and apart the projectors on bits that are too wide for Paulis."""
    pairs = operator.items() if isinstance(operator, Mapping) else [(operator, 1)]
    narrow, wide = [], []
    for part, factor in operator if _is_list_of_terms(operator) else pairs:
        if isinstance(part, str) and _is_wide_on_bits(part):
            part = SparseObservable.from_label(part)
        if isinstance(part, SparseObservable) and isinstance(factor, Complex):
            terms, width = (part * complex(factor)).to_sparse_list(), part.num_qubits
            apart = [each for each in terms if _is_wide_on_bits(each[0])]
            rest = [each for each in terms if not _is_wide_on_bits(each[0])]
            wide += [SparseObservable.from_sparse_list(apart, width)] if apart else []
            part, factor = SparseObservable.from_sparse_list(rest, width), 1
        narrow.append((part, factor))
    terms, offset = split_operator(narrow if wide else operator, "observable")
    projectors = sum(wide, SparseObservable.zero(terms.num_qubits)).simplify(0)
    values = np.array(projectors.coeffs)
    if not (np.isfinite(values) & (abs(values.imag) <= _RELATIVE_RESIDUE * abs(values))).all():
        raise ValueError("The observable has a projector whose coefficient is not real and finite.")
    return terms, offset, projectors


def _is_wide(letters: str) -> bool:
    return sum(each in _PROJECTORS for each in letters) > MAX_PROJECTORS


def _is_wide_on_bits(letters: str) -> bool:
    return set(letters) <= set("IZ01") and _is_wide(letters)


def _is_list_of_terms(operator: Any) -> bool:
    """A number is no observable, so (label, coefficient) pairs are never an array of them."""
    return (
        isinstance(operator, list | tuple)
        and len(operator) > 0
        and all(isinstance(each, list | tuple) and len(each) == 2 for each in operator)
        and all(isinstance(label, _LABELS) and isinstance(c, Number) for label, c in operator)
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
        if any(_is_wide(term.bit_labels()) for term in operator):
            raise ValueError(
                f"a term has projectors on more qubits than the limit of {MAX_PROJECTORS}. Only an "
                "observable's may be wider, and only onto 0 and 1."
            )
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
