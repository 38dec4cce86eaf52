"""Checking PUBs, and broadcasting them into problems."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from copy import deepcopy
from dataclasses import replace
from typing import Any

import numpy as np
from qiskit import QuantumCircuit
from qiskit.primitives import BindingsArray, EstimatorPub
from qiskit.quantum_info import SparsePauliOp

from .backends.callers import warn_of_misled_caller
from .backends.preparation.measurements import check_measurements
from .evolution.process import Evolution, MapSequence, Process, describe_terms, move_terms
from .exceptions import warn
from .folding.cache import FoldCache
from .folding.sector import Symmetry, in_sector
from .operators import observables_array, split_observable, split_operator
from .options import ImaginaryTimeOptions, check_precision
from .problem import Problem
from .pub import BoundPub, ImaginaryTimePub, LinearMapPub, MixedStatePub, PinnedPub, ShiftedPub
from .qpd.transfer import qubit_count, transfer_matrix

_FULL = "(circuit, hamiltonian, beta, observables[, parameter_values[, precision]])"
_BOUND = "(circuit, observables[, parameter_values[, precision]])"


def coerce_pubs(
    pubs: Iterable[Any],
    bound: tuple[Any, Any] | None,
    precision: float | None,
    options: ImaginaryTimeOptions,
    folds: FoldCache | None = None,
) -> list[Problem]:
    """Check and broadcast every PUB.

    Args:
        bound: The estimator's Hamiltonian and β, if any.
        folds: Keeps the diagonalization by which a sector is checked.
    """
    lone = isinstance(pubs, ImaginaryTimePub | LinearMapPub | EstimatorPub | QuantumCircuit)
    listed = [] if lone else list(pubs)
    if lone or any(isinstance(each, QuantumCircuit) for each in listed):
        raise ValueError("pubs must be a list of PUBs, even for one: write run([pub]).")
    default = options.default_precision if precision is None else precision
    coerced = [_as_pub(each, bound) for each in listed]
    if any(
        isinstance(each, BoundPub) and (np.any(each.beta) or options.sector) for each in coerced
    ):
        warn_of_misled_caller()
    return [_problem(each, default, options, folds or FoldCache()) for each in coerced]


def _as_pub(pub: Any, bound: tuple[Any, Any] | None) -> ImaginaryTimePub | LinearMapPub:
    if isinstance(pub, ImaginaryTimePub | LinearMapPub):
        return pub
    if isinstance(pub, EstimatorPub):
        pub = (pub.circuit, pub.observables, pub.parameter_values, pub.precision)
        if bound is None:
            raise ValueError(
                "An EstimatorPub has no Hamiltonian or beta. Give them to the estimator's "
                "constructor, or use an ImaginaryTimePub."
            )
    if not isinstance(pub, tuple | list):
        raise TypeError(f"A PUB must be a tuple or a PUB object, not {type(pub).__name__}.")
    if bound is None:
        if not 4 <= len(pub) <= 6:
            raise ValueError(
                f"A PUB is {_FULL}, but this one has {len(pub)} fields. For ordinary PUBs, give "
                "hamiltonian and beta to the estimator's constructor."
            )
        return ImaginaryTimePub(*pub)
    if not 2 <= len(pub) <= 4 or not isinstance(pub[-1] if len(pub) == 4 else 0, _PRECISIONS):
        raise ValueError(
            f"This estimator has hamiltonian and beta bound, so a PUB is {_BOUND}. To give "
            "others, use an ImaginaryTimePub."
        )
    return BoundPub(pub[0], *bound, *pub[1:])


_PRECISIONS = (int, float, np.number, type(None))


def _problem(
    pub: ImaginaryTimePub | LinearMapPub,
    precision: float,
    options: ImaginaryTimeOptions,
    folds: FoldCache,
) -> Problem:
    circuit = pub.circuit
    if not isinstance(circuit, QuantumCircuit):
        raise TypeError(
            f"A PUB's first field must be a QuantumCircuit, not {type(circuit).__name__}. "
            f"The order is {_FULL}."
        )
    process, beta_index = _process(pub, options)
    given = observables_array(pub.observables)
    observables, offsets, projectors = zip(*map(split_observable, given.flat), strict=True)
    for terms in observables:
        _check_width(terms, circuit, "observable")
    values, binding_index = _bindings(circuit, pub.parameter_values)
    if options.sector:
        symmetries = [_symmetry(*each, circuit) for each in options.sector]
        process = in_sector(process, symmetries, observables, folds)

    observable_index = np.arange(given.size).reshape(given.shape)
    try:
        binding, beta, observable = np.broadcast_arrays(binding_index, beta_index, observable_index)
    except ValueError:
        raise ValueError(
            f"The shapes of beta {beta_index.shape}, the observables {given.shape} and the "
            f"parameter values {binding_index.shape} do not broadcast. For every pair, give one "
            "a new axis, as in beta[:, None]."
        ) from None
    pairs, place = np.unique(binding * given.size + observable, return_inverse=True)
    columns = (pairs % given.size).reshape(len(values), -1)
    problem = Problem(
        circuit=circuit.copy(),
        process=process,
        parameters=tuple(circuit.parameters),
        values=values,
        observables=observables,
        projectors=projectors if any(map(len, projectors)) else (),
        offsets=np.array(offsets),
        columns=columns,
        entries=np.array([binding, beta, place.reshape(binding.shape) % columns.shape[1]]),
        beta_index=beta_index,
        precision=check_precision(precision if pub.precision is None else pub.precision),
        metadata=_own_copy(circuit.metadata),
        positions=tuple(range(circuit.num_qubits)),
        pinned=_pinned(pub.qubits, circuit) if isinstance(pub, PinnedPub) else None,
        thermal=isinstance(pub, PinnedPub),
    )
    check_measurements(problem.circuit, problem.touched_qubits)
    if not circuit.num_qubits:
        return _with_an_idle_qubit(problem)
    if isinstance(pub, ShiftedPub):
        return replace(problem, anchors=np.zeros(len(values), dtype=int))
    if isinstance(pub, MixedStatePub):
        return replace(problem, mixed_qubits=problem.touched_qubits())
    return problem


def _own_copy(metadata: dict[Any, Any]) -> dict[Any, Any]:
    try:
        return deepcopy(metadata)
    except Exception:  # Metadata may hold anything, even a lock or an open file.
        return dict(metadata)


def _pinned(qubits: Any, circuit: QuantumCircuit) -> tuple[int, ...] | None:
    if qubits is None:
        return None
    given = np.array(list(qubits) if isinstance(qubits, Iterable) else qubits)
    valid = given.dtype.kind in "iu" and given.shape == (circuit.num_qubits,)
    if not valid or given.min() < 0 or len(set(given.tolist())) < len(given):
        raise ValueError(
            f"qubits must list {circuit.num_qubits} distinct physical qubit(s), one for each of "
            f"the Hamiltonian's, not {qubits!r}."
        )
    return tuple(given.tolist())


def _with_an_idle_qubit(problem: Problem) -> Problem:
    """With no qubits, as after tapering them all, only constants are left. No route takes that."""
    return replace(
        problem,
        circuit=QuantumCircuit(1),
        process=problem.process.moved([], 1),
        observables=tuple(move_terms(each, [], 1) for each in problem.observables),
        positions=(0,),
    )


def check_beta(beta: Any) -> np.ndarray:
    """β as an array of floats."""
    try:
        # NumPy would make an operator given in β's place into a dense matrix.
        betas = np.array(None if hasattr(beta, "num_qubits") else beta)
    except ValueError:
        betas = np.array(None)
    if betas.dtype.kind not in "iuf":
        raise TypeError(
            f"beta must be a real number or an array of them, not {type(beta).__name__}. "
            f"The order is {_FULL}."
        )
    if not betas.size:
        raise ValueError("beta is empty. Give at least one value.")
    if not (np.isfinite(betas) & (betas >= 0)).all():
        raise ValueError(
            f"beta must be finite and not negative, but it is {beta!r}. To evolve towards the "
            "highest energy, negate the Hamiltonian."
        )
    return betas.astype(float)


def _process(
    pub: ImaginaryTimePub | LinearMapPub, options: ImaginaryTimeOptions
) -> tuple[Process, np.ndarray]:
    circuit = pub.circuit
    if isinstance(pub, LinearMapPub):
        if not isinstance(pub.maps, list | tuple):
            raise TypeError(f"maps must be a list of (map, qubits), not {type(pub.maps).__name__}.")
        return MapSequence(tuple(_map(each, circuit) for each in pub.maps)), np.zeros((), dtype=int)
    terms, offset = split_operator(pub.hamiltonian, "Hamiltonian")
    if isinstance(pub, BoundPub) and circuit.layout:
        terms = _following_layout(terms, pub)
    _check_width(terms, circuit, "Hamiltonian")
    given = check_beta(pub.beta)
    betas, index = np.unique(given, return_inverse=True)
    evolution = Evolution(terms, offset, betas, options.trotter_steps, options.trotter_order)
    return evolution, np.asarray(index).reshape(given.shape)


def _following_layout(terms: SparsePauliOp, pub: BoundPub) -> SparsePauliOp:
    """VQE transpiles the ansatz and moves its observable; the bound Hamiltonian must follow."""
    positions, width = pub.circuit.layout.final_index_layout(), pub.circuit.num_qubits
    if len(positions) != terms.num_qubits:
        return terms
    moved = move_terms(terms, positions, width)
    if terms.num_qubits < width:
        return moved
    observables = (split_observable(o)[0] for o in observables_array(pub.observables).flat)
    as_given = set(describe_terms(terms))
    if all(set(describe_terms(each)) != as_given for each in (moved, *observables)):
        warn(
            "The circuit's layout permutes all of the device's qubits, and the bound Hamiltonian "
            "is taken to be on physical ones. If it is not, bind hamiltonian.apply_layout(layout). "
            "An ImaginaryTimePub states it without this warning."
        )
    return terms


def _symmetry(operator: Any, value: float, circuit: QuantumCircuit) -> Symmetry:
    """An option serves many circuits, so its operator follows a layout that widens one."""
    terms, offset = split_operator(operator, "sector's operator")
    positions = circuit.layout.final_index_layout() if circuit.layout else []
    if len(positions) == terms.num_qubits < circuit.num_qubits:
        terms = move_terms(terms, positions, circuit.num_qubits)
    _check_width(terms, circuit, "sector's operator")
    return Symmetry(terms, offset, value)


def _map(entry: Any, circuit: QuantumCircuit) -> tuple[np.ndarray, tuple[int, ...]]:
    if not isinstance(entry, tuple | list) or len(entry) != 2:
        raise TypeError("Each entry of maps must be a pair (map, qubits).")
    ptm, qubits = transfer_matrix(entry[0]), np.atleast_1d(entry[1])
    valid = qubits.dtype.kind in "iu" and qubits.shape == (qubit_count(ptm),)
    if not valid or len(set(qubits) & set(range(circuit.num_qubits))) != len(qubits):
        raise ValueError(
            f"A map on {qubit_count(ptm)} qubit(s) needs that many distinct indices below the "
            f"circuit's width {circuit.num_qubits}, not {entry[1]!r}."
        )
    if not ptm.any():
        raise ValueError("A map is zero, which leaves no state to normalize.")
    return ptm, tuple(qubits.tolist())


def _check_width(terms: SparsePauliOp, circuit: QuantumCircuit, role: str) -> None:
    if terms.num_qubits != circuit.num_qubits:
        fix = "Use operator.apply_layout(circuit.layout)." if circuit.layout else "They must match."
        raise ValueError(
            f"The {role} has a width of {terms.num_qubits} qubits, but the circuit has "
            f"{circuit.num_qubits}. {fix}"
        )


def _bindings(circuit: QuantumCircuit, given: Any) -> tuple[np.ndarray, np.ndarray]:
    count = circuit.num_parameters
    if given is None and count:
        raise ValueError(
            f"The circuit has {count} unbound parameter(s), such as {circuit.parameters[0]}. "
            "Give their values in the PUB, or assign them."
        )
    if not count and isinstance(given, int | float):
        raise ValueError(
            f"The circuit has no parameters, but the PUB gives the value {given!r}. With "
            f"hamiltonian and beta bound, a PUB is {_BOUND}; without, {_FULL}."
        )
    try:
        if not isinstance(given, BindingsArray | Mapping):
            given = {} if given is None else {tuple(circuit.parameters): given}
        bindings = BindingsArray.coerce(given)
        values = np.array(bindings.as_array(circuit.parameters), dtype=float)
    except (TypeError, ValueError) as error:
        raise ValueError(
            f"The parameter values do not fit the circuit's {count} parameter(s): {error}"
        ) from error
    if not np.isfinite(values).all() or not bindings.size:
        raise ValueError("The parameter values must be finite, and there must be at least one set.")
    return values.reshape(bindings.size, count), np.arange(bindings.size).reshape(bindings.shape)
