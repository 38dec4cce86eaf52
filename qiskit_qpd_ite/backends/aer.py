"""What is Aer's: the method that suits a job, and the ways around its faults."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cache
from typing import Any

import numpy as np
from qiskit import QuantumCircuit
from qiskit.circuit import Parameter, ParameterExpression
from qiskit.providers import BackendV2

#: Above 2113 shots, Aer reuses random numbers between the circuits of a job.
SIMULATOR_SHOTS = 2048
#: Up to this width a statevector is faster than any other method, on one thread.
_FEW_QUBITS = 14
#: Up to this width a density matrix is quicker than a thousand noise trajectories.
_DENSITY_QUBITS = 10
#: A statevector of this width takes 270 MB.
STATEVECTOR_QUBITS = 24
#: Up to this many gates across every cut, a matrix-product state beats a mid-sized statevector.
_FEW_CROSSINGS = 4
#: A stabilizer shot grows faster than the square of the width: at 1,000 qubits it takes thirty
#: times as long as that of a shallow matrix-product state, and at 100 the same.
_STABILIZER_QUBITS = 150
#: With fewer shots, branching costs more than it shares.
_BRANCHING_SHOTS = 8
_CLIFFORD = {"id", "x", "y", "z", "h", "s", "sdg", "sx", "sxdg", "cx", "cy", "cz", "swap", "ecr"}
_CLIFFORD |= {"pauli", "measure", "reset", "barrier", "delay"}
#: The gates whose angles Aer binds rightly. It drops those of controlled rotations, silently.
_ROTATIONS = {"rz", "rx", "ry", "p", "u", "u1", "u3"}
#: Binding inside the simulator saves most of a short run's time. With more shots than this,
#: sharing a state between them saves more, and the two together are slower than either.
_BOUND_INSIDE_SHOTS = 64
#: Sampling a matrix-product state by its probabilities is three times faster, but on more qubits
#: than this the probability of an outcome can underflow.
_PROBABILITY_QUBITS = 1000
_METHOD_OF = {
    "set_density_matrix": "density_matrix",
    "superop": "density_matrix",
    "set_matrix_product_state": "matrix_product_state",
}
_UNBRANCHABLE = {"if_else", "switch_case", "while_loop", "for_loop", "store"}

Entries = Sequence[tuple[QuantumCircuit, np.ndarray | None]]


@cache
def simulator(method: str) -> BackendV2:
    from qiskit_aer import AerSimulator

    return AerSimulator(method=method)


def binds_rightly(template: QuantumCircuit) -> bool:
    """Whether Aer may be left to bind the template's parameters."""
    return not template.has_control_flow_op() and all(
        item.name in _ROTATIONS for item in template.data if item.is_parameterized()
    )


def suits_density_matrix(circuit: QuantumCircuit, width: int) -> bool:
    """Whether that method can run the circuit, and is quick on its ``width`` qubits in use."""
    known = {*simulator("density_matrix").target.operation_names, "barrier"}
    return width <= _DENSITY_QUBITS and known.issuperset(circuit.count_ops())


def method_options(entries: Entries, shots: int, width: int) -> dict[str, Any]:
    """Run options for noiseless circuits, with their angles, that use at most ``width`` qubits."""
    circuits = [circuit for circuit, _ in entries]
    names = set().union(*(circuit.count_ops() for circuit in circuits))
    if special := names.intersection(_METHOD_OF):
        return {"method": _METHOD_OF[min(special)]}
    templates = [circuit for circuit, angles in entries if angles is not None]
    if width > _FEW_QUBITS and (options := _wide_options(entries, names, width)):
        return options
    # On few qubits, threads cost more than they save.
    options = {"max_parallel_threads": int(width <= _FEW_QUBITS)}
    if not names.isdisjoint(_UNBRANCHABLE):
        return options
    if templates:
        # Left to choose, Aer would take the method that suits the first binding for them all.
        options["method"] = "statevector"
        ordinary = names.isdisjoint({"initialize", "kraus", "quantum_channel"})
        if ordinary and (shots <= _BOUND_INSIDE_SHOTS or not safe_place_of(templates[0])[0]):
            return options | {"runtime_parameter_bind_enable": True}
    if shots >= _BRANCHING_SHOTS and not names <= _CLIFFORD:
        # Shots share one state until a measurement parts them.
        options |= {"method": "statevector", "shot_branching_enable": True}
        options["shot_branching_sampling_enable"] = True
    return options


def _wide_options(entries: Entries, names: set[str], width: int) -> dict[str, Any]:
    """The options of a method that beats the statevector; empty if none does."""
    if names <= _CLIFFORD and width <= _STABILIZER_QUBITS:
        return {"method": "stabilizer"}
    shortest = min((circuit for circuit, _ in entries), key=len)
    shallow = "initialize" not in names and _crossings(shortest) <= _FEW_CROSSINGS
    # A matrix-product state is simulated once for all shots, unless it is measured on the way.
    quick = shallow and (
        width > _STABILIZER_QUBITS or not any(safe_place_of(each)[0] for each, _ in entries)
    )
    if not quick and names <= _CLIFFORD | _ROTATIONS and all(_is_clifford(*e) for e in entries):
        return {"method": "stabilizer"}
    if not (shallow or width > STATEVECTOR_QUBITS):
        return {}
    algorithm = "mps_probabilities" if width <= _PROBABILITY_QUBITS else "mps_apply_measure"
    return {"method": "matrix_product_state", "mps_sample_measure_algorithm": algorithm}


def _is_clifford(circuit: QuantumCircuit, angles: np.ndarray | None) -> bool:
    """Whether all its rotations are by quarter turns."""
    turns = [each for item in circuit.data if item.name in _ROTATIONS for each in item.params]
    fixed = [each for each in turns if not isinstance(each, Parameter)]
    if any(isinstance(each, ParameterExpression) and each.parameters for each in fixed):
        return False
    quarters = np.append(np.array(fixed, dtype=float), () if angles is None else angles)
    quarters /= np.pi / 2
    return bool(np.allclose(quarters, np.rint(quarters), rtol=0, atol=1e-12))


def with_z_rotations(circuit: QuantumCircuit) -> QuantumCircuit:
    """The circuit with ``rz`` as its only rotation, which the stabilizer method needs."""
    if _ROTATIONS.isdisjoint(set(circuit.count_ops()) - {"rz"}):
        return circuit
    rewritten = circuit.copy_empty_like()
    for item in circuit.data:
        if item.name not in _ROTATIONS:
            rewritten.append(item, copy=False)
            continue
        if len(item.params) == 3:
            axes, angles = "zyz", [item.params[place] for place in (2, 0, 1)]
        else:
            axes, angles = {"rx": "x", "ry": "y"}.get(item.name, "z"), item.params
        for axis, angle in zip(axes, angles, strict=True):
            for gate in {"x": ["h"], "y": ["sx"], "z": []}[axis]:
                getattr(rewritten, gate)(item.qubits)
            rewritten.rz(angle, item.qubits)
            for gate in {"x": ["h"], "y": ["sxdg"], "z": []}[axis]:
                getattr(rewritten, gate)(item.qubits)
    return rewritten


def _crossings(circuit: QuantumCircuit) -> int:
    """The most gates that span one cut of the line of qubits."""
    counts = np.zeros(circuit.num_qubits, dtype=int)
    for item in circuit.data:
        if len(item.qubits) > 1 and item.name != "barrier":
            places = [circuit.find_bit(qubit).index for qubit in item.qubits]
            counts[min(places) : max(places)] += len(places) - 1
    return int(counts.max(initial=0))


def safe_place(measures_mid_circuit: bool, width: int) -> tuple[bool, int]:
    """A sort key for a job's circuits: narrow ones with only final measurements go first.

    Aer runs those as density matrices, and with Kraus noise gets them wrong if a statevector run
    comes before the first of them.
    """
    return measures_mid_circuit, 0 if measures_mid_circuit else width


def safe_place_of(circuit: QuantumCircuit) -> tuple[bool, int]:
    """:func:`safe_place` for a circuit."""
    measured, used = set(), set()
    for item in circuit.data:
        if item.name == "measure":
            measured.update(item.qubits)
        elif item.name != "barrier":
            if not measured.isdisjoint(item.qubits):
                return safe_place(True, 0)
            used.update(item.qubits)
    return safe_place(False, len(used | measured))
