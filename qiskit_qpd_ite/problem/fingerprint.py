"""Describing a circuit, so that equal descriptions mean equal states in any process.

A description has two parts. The outline is what version 0.1.0 took for the whole, and stored
files hold its digest, so it must not change. The details are what the outline misses: for most
circuits, nothing.
"""

from __future__ import annotations

import re
from hashlib import sha256
from typing import Any

import numpy as np
from qiskit import QuantumCircuit
from qiskit.circuit import AnnotatedOperation, CircuitInstruction, ParameterExpression
from qiskit.circuit.library import (
    Initialize,
    PauliEvolutionGate,
    StatePreparation,
    UnitaryGate,
)

from ..backends.preparation.evolutions import generator, terms_commute, with_signs_in_coefficients
from ..backends.preparation.kinds import (
    STANDARD_NAMES,
    definition_of,
    has_matrix,
    has_own_matrix,
    is_plain,
)
from ..statistics.base_summary import join_digests
from ..storage import fingerprint

_OUTLINED_BY_NAME = ("unitary", "initialize", "state_preparation")
#: Variables and stretches print with an identifier that is new in every process.
_UUID = re.compile(r"UUID\('[^']*'\)")


def circuit_fingerprint(circuit: QuantumCircuit, *context: Any) -> str:
    """The digest of a circuit with some context, to be compared by ``same_problem``."""
    details = _details(circuit, phases=False)
    outline = fingerprint(_outline(circuit), *context)
    return join_digests(outline, fingerprint(details) if details else "")


def _outline(circuit: QuantumCircuit) -> list[Any]:
    return [circuit.num_qubits, *(_outline_of(item, circuit) for item in circuit.data)]


def _outline_of(item: CircuitInstruction, circuit: QuantumCircuit) -> list[Any]:
    bits = [circuit.find_bit(bit).index for bit in (*item.qubits, *item.clbits)]
    if item.is_standard_gate() or item.name in _OUTLINED_BY_NAME:
        return [item.name, bits, *map(_parameter, item.params)]
    operation = item.operation
    if item.is_control_flow():
        test = getattr(operation, "condition", None) or getattr(operation, "target", None)
        if item.name == "for_loop":
            test = list(operation.params[0])
        if item.name == "switch_case":
            test = test, [labels for labels, _ in operation.cases_specifier()]
        return [item.name, bits, _classical(test, circuit), *map(_outline, operation.blocks)]
    # A composite gate's name may be numbered by the process that made it; its content is not.
    if (definition := _definition(operation)) is not None:
        return [bits, _outline(definition)]
    content = getattr(operation, "tableau", None)
    return [item.name, bits, content, *map(_parameter, getattr(operation, "params", ()))]


def _definition(operation: Any) -> QuantumCircuit | None:
    if isinstance(operation, PauliEvolutionGate):
        operation = with_signs_in_coefficients(operation)
    try:
        return definition_of(operation)
    except Exception:  # Lowering names the cause, or binds the parameters that were in the way.
        return None


def _parameter(value: Any) -> Any:
    if isinstance(value, int | float | complex | str | np.ndarray):
        return value
    return _UUID.sub("", str(value))


def _classical(value: Any, circuit: QuantumCircuit) -> str:
    text = _UUID.sub("", str(value))
    # A bit outside any register prints with a serial number.
    for index, bit in enumerate(circuit.clbits if "uid=" in text else ()):
        text = text.replace(repr(bit), f"bit {index}")
    return text


def _details(circuit: QuantumCircuit, *, phases: bool) -> list[Any]:
    """With ``phases``, also the global phases, which count under a control or a power."""
    found: list[Any] = [_parameter(circuit.global_phase)] if phases else []
    for index, item in enumerate(circuit.data):
        if not item.is_standard_gate() and (own := _details_of(item, circuit, phases=phases)):
            found.append([index, own])
    return found


def _whole(circuit: QuantumCircuit) -> list[Any]:
    return [_outline(circuit), _details(circuit, phases=True)]


def _details_of(item: CircuitInstruction, circuit: QuantumCircuit, *, phases: bool) -> list[Any]:
    operation = item.operation
    if isinstance(operation, UnitaryGate):
        return [_digest(operation.to_matrix())]
    if is_plain(item):
        if item.name == "store":
            return [_classical((operation.lvalue, operation.rvalue), circuit)]
        return [operation.unit] if item.name == "delay" and operation.unit != "dt" else []
    if item.is_control_flow():
        blocks = [_details(block, phases=phases) for block in operation.blocks]
        return blocks if any(blocks) else []
    if (type(operation), item.name) in (
        (Initialize, "initialize"),
        (StatePreparation, "state_preparation"),
    ):
        return []
    if isinstance(operation, AnnotatedOperation):
        return [_whole(_alone(operation.base_op)), [repr(each) for each in operation.modifiers]]
    if isinstance(operation, PauliEvolutionGate) and not terms_commute(operation):
        terms = generator(with_signs_in_coefficients(operation))
        arrays = (terms.paulis.x, terms.paulis.z, terms.coeffs)
        return [*map(_digest, arrays), _parameter(operation.time)]
    definition = _definition(operation)
    if definition is None or has_own_matrix(operation):
        return _undefined(operation)
    if item.name in _OUTLINED_BY_NAME:
        return _whole(definition)
    # Version 0.1.0 ran the namesake of a standard gate as that gate.
    return _details(definition, phases=phases) or ([True] if item.name in STANDARD_NAMES else [])


def _undefined(operation: Any) -> list[Any]:
    """The details of an operation that is not known by a definition."""
    params = getattr(operation, "params", ())
    if any(isinstance(each, ParameterExpression) and each.parameters for each in params):
        # Its value at one arbitrary point tells one function of the parameters from another.
        alone = _alone(operation)
        bound = alone.assign_parameters(np.sqrt(np.arange(alone.num_parameters) + 0.3))
        return [_whole(bound), *map(_parameter, params)]
    if has_own_matrix(operation) or (has_matrix(operation) and params):
        return [_digest(operation.to_matrix())]
    # Arrays inside other containers print with their middles left out.
    return [each for each in params if isinstance(each, list | tuple)]


def _alone(operation: Any) -> QuantumCircuit:
    circuit = QuantumCircuit(operation.num_qubits, operation.num_clbits)
    circuit.append(operation, circuit.qubits, circuit.clbits, copy=False)
    return circuit


def _digest(array: np.ndarray) -> str:
    """Rounded, since entries that should vanish differ between machines."""
    parts = np.ascontiguousarray(array, dtype=complex).view(float)
    return sha256((np.round(parts, 10) + 0.0).astype("<f8").tobytes()).hexdigest()
