"""The user's circuit, as a wrapped estimator may be given it."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
from qiskit import QuantumCircuit
from qiskit.circuit import Gate, Instruction, Qubit
from qiskit.primitives import StatevectorEstimator

from ...backends.preparation.kinds import IDLING, used_qubits
from ...problem import Problem

#: Aer's instructions that set a whole state. They reach only its own estimator, and are exact.
_SETTING = ("set_density_matrix", "set_matrix_product_state")


def check_unitary(circuit: QuantumCircuit, fresh: set[Qubit] | None = None) -> None:
    """Refuse what several estimators silently answer with one random trajectory."""
    fresh = set(circuit.qubits) if fresh is None else fresh
    for item in circuit.data:
        if item.name in IDLING:
            continue
        if item.name in _SETTING:
            fresh.clear()
            continue
        operation, resets = item.operation, item.name in ("reset", "initialize")
        composite = isinstance(operation, Instruction) and not (
            resets or isinstance(operation, Gate)
        )
        inner = operation.definition if composite else None
        # What is no gate and has no definition is a measurement, control flow or a channel.
        if (composite and inner is None) or (resets and not fresh.issuperset(item.qubits)):
            raise ValueError(
                f"The circuit holds {item.name!r}, and estimators give wrong values for circuits "
                "that are not unitary. Wrap a sampler instead, or pass no primitive."
            )
        if inner is not None:
            pairs = zip(inner.qubits, item.qubits, strict=True)
            check_unitary(inner, {own for own, outer in pairs if outer in fresh})
        if item.name != "reset":
            fresh.difference_update(item.qubits)


def busy_qubits(problem: Problem) -> list[int]:
    """Those that a gate, the process or an observable acts on; at least one."""
    busy = used_qubits(problem.circuit, IDLING)
    return sorted(busy.union(problem.touched_qubits(), problem.positions[:1]))


def submitted_circuit(problem: Problem, estimator: Any) -> tuple[QuantumCircuit, np.ndarray]:
    """The circuit and its qubits: unchanged, but for idle qubits that a statevector would hold.

    It keeps only the metadata that IBM's service accepts. The result has the user's own.
    """
    circuit, kept = problem.circuit, list(range(problem.circuit.num_qubits))
    if isinstance(estimator, StatevectorEstimator):
        kept = busy_qubits(problem)
    if len(kept) == circuit.num_qubits:
        submitted = circuit.copy()
    else:
        submitted = QuantumCircuit([circuit.qubits[index] for index in kept])
        for item in circuit.data:
            if item.name not in IDLING:
                submitted.append(item)
    submitted.metadata = {k: v for k, v in circuit.metadata.items() if _is_plain({k: v})}
    return submitted, np.array(kept)


def _is_plain(value: Any) -> bool:
    """Whether JSON holds it as it is."""
    if type(value) is dict:
        return all(type(key) is str and _is_plain(each) for key, each in value.items())
    if type(value) is list:
        return all(map(_is_plain, value))
    if type(value) is float:
        return math.isfinite(value)
    return value is None or type(value) in (str, int, bool)
