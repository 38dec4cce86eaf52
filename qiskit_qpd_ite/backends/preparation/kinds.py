"""What an operation is, whatever its name says."""

from __future__ import annotations

from collections.abc import Container
from typing import Any

from qiskit import QuantumCircuit
from qiskit.circuit import (
    Barrier,
    BreakLoopOp,
    CircuitInstruction,
    ContinueLoopOp,
    Delay,
    Gate,
    Measure,
    Reset,
    Store,
)
from qiskit.circuit.library import UnitaryGate, get_standard_gate_name_mapping
from qiskit.exceptions import QiskitError

STANDARD_NAMES = frozenset(get_standard_gate_name_mapping())
#: A qubit that has only these does nothing but wait.
IDLING = ("barrier", "delay")
#: The operations that are not gates, by the name that each is known under.
_PLAIN = {
    "measure": Measure,
    "reset": Reset,
    "barrier": Barrier,
    "delay": Delay,
    "store": Store,
    "unitary": UnitaryGate,
    "break_loop": BreakLoopOp,
    "continue_loop": ContinueLoopOp,
}
#: What Qiskit raises where a matrix or a definition needs numbers in place of parameters.
NEEDS_NUMBERS = (QiskitError, TypeError, ValueError, RuntimeError)


def is_plain(item: CircuitInstruction) -> bool:
    """Whether it is a measurement, reset, matrix or the like, and no namesake of one."""
    return item.name in _PLAIN and item.operation.base_class is _PLAIN[item.name]


def used_qubits(circuit: QuantumCircuit, besides: Container[str] = ("barrier",)) -> set[int]:
    """Those that any operation acts on, ``besides`` the named ones."""
    used = {qubit for item in circuit.data if item.name not in besides for qubit in item.qubits}
    return {circuit.find_bit(qubit).index for qubit in used}


def _matrix_givers(operation: Any) -> list[type]:
    """``Gate.to_matrix`` is none of them: it only passes on what ``__array__`` gives."""
    classes = (cls for cls in type(operation).__mro__ if cls is not Gate)
    return [cls for cls in classes if {"__array__", "to_matrix"} & vars(cls).keys()]


def has_matrix(operation: Any) -> bool:
    return bool(_matrix_givers(operation))


def has_own_matrix(operation: Any) -> bool:
    """Whether a class from outside Qiskit gives it a matrix, which its definition may not match."""
    return any(not cls.__module__.startswith("qiskit.") for cls in _matrix_givers(operation))


def definition_of(operation: Any) -> QuantumCircuit | None:
    """Its definition; None also if that cannot be built, where a matrix can stand in."""
    try:
        return getattr(operation, "definition", None)
    except NEEDS_NUMBERS:
        if has_matrix(operation):
            return None
        raise


def package_of(operation: Any) -> str:
    return str(type(operation).__module__).partition(".")[0]
