"""What is particular to IBM's Runtime: tags, batches, twirling, and what the service refuses.

A job's own options are set on a shallow copy of the primitive, so the user's stay as they are.
"""

from __future__ import annotations

import copy
import math
from collections.abc import Mapping
from functools import reduce
from typing import Any

import numpy as np
from qiskit import QuantumCircuit
from qiskit.circuit import ControlFlowOp, IfElseOp, Parameter

from ..exceptions import warn
from .adapters import backend_of, comes_from, in_job_mode, instance_of, lookup
from .ibm import MAX_BROADCASTS, MAX_CONDITION_BITS, broadcasts_of, operand_bits
from .identity import WRAPPER_DEPTH, held_by, known_parts
from .orders import Entry
from .packing import layers_bytes
from .preparation.kinds import used_qubits

#: A job has a tag that no other job has, and this one too where there is room.
PACKAGE_TAG = "qiskit_qpd_ite"
_MAX_TAGS = 8
#: Runtime's own choice for up to 2,048 shots.
_SHOTS_PER_TWIRL = 64
#: So many twirls cost less than a further job.
_CHEAP_TWIRLS = 256


def is_ibm_device(backend: Any) -> bool:
    """Whether it is a backend of IBM's service, and no fake."""
    return comes_from(backend, "qiskit_ibm_runtime.ibm_backend")


def is_remote(primitive: Any) -> bool:
    """Whether it is one of Runtime's own primitives, and sends its jobs to the service."""
    return _is_primitive(primitive) and is_ibm_device(backend_of(primitive))


def _is_primitive(primitive: Any) -> bool:
    return comes_from(primitive, "qiskit_ibm_runtime") and hasattr(type(primitive), "mode")


def session_of(primitive: Any, depth: int = WRAPPER_DEPTH) -> Any:
    """The service's batch or session that its jobs go to, bare or behind a wrapper; or None."""
    if is_remote(primitive):
        return primitive.mode
    found = (session_of(each, depth - 1) for each in held_by(primitive).values() if depth)
    return next((each for each in found if each is not None), None)


def outside_session(primitive: Any, depth: int = WRAPPER_DEPTH) -> Any:
    """A shallow copy that runs in job mode."""
    changed = copy.copy(primitive)
    if is_remote(primitive):
        return in_job_mode(changed)
    for name, held in held_by(primitive).items():
        if depth and session_of(held, depth - 1) is not None:
            vars(changed)[name] = outside_session(held, depth - 1)
    return changed


def with_options(primitive: Any, options: Mapping[str, Any]) -> Any:
    """The primitive, or a copy of it with the options of those dotted names set."""
    if not options:
        return primitive
    changed = copy.copy(primitive)
    # Past any setter: the deprecated primitives have a read-only property there.
    holder = "options" if "options" in vars(primitive) else "_options"
    vars(changed)[holder] = copy.deepcopy(primitive.options)
    for path, value in options.items():
        *owners, name = path.split(".")
        setattr(reduce(getattr, owners, changed.options), name, value)
    return changed


def can_be_tagged(primitive: Any) -> bool:
    """Whether its jobs go to the service, and the user's tags leave room for one more."""
    return is_remote(primitive) and len(_own_tags(primitive)) < _MAX_TAGS


def _own_tags(primitive: Any) -> list[str]:
    return list(lookup(primitive, "options.environment.job_tags") or ())


def tagged(primitive: Any, tag: str) -> Any:
    """A copy whose jobs carry the tag, beside the user's own."""
    others = list(dict.fromkeys([*_own_tags(primitive), PACKAGE_TAG]))[: _MAX_TAGS - 1]
    return with_options(primitive, {"environment.job_tags": [*others, tag]})


def jobs_tagged(primitive: Any, tag: str) -> list[Any]:
    """The service's jobs with that tag: several if the client repeated a submission."""
    backend = backend_of(primitive)
    return list(lookup(backend, "service").jobs(job_tags=[tag], instance=instance_of(backend)))


def twirls(primitive: Any) -> bool:
    """Whether it is a Runtime sampler that was told to twirl."""
    names = ("enable_gates", "enable_measure")
    enabled = (lookup(primitive, f"options.twirling.{name}") is True for name in names)
    return _is_primitive(primitive) and any(enabled)


def really_twirls(primitive: Any) -> bool:
    """One that leaves the twirling to the service ignores it on a simulator."""
    return twirls(primitive) and (is_remote(primitive) or comes_from(primitive, "executor_sampler"))


def twirled_bytes(circuit: QuantumCircuit, twirling: Any) -> int:
    """An upper estimate of what twirling under those options adds to the circuit's size."""
    gates = twirling.enable_gates is True
    layers = circuit.depth(
        lambda item: item.name != "barrier" and bool(item.clbits or (gates and item.qubits[1:]))
    )
    qubits = circuit.num_qubits if twirling.strategy == "all" else len(used_qubits(circuit))
    return layers_bytes(layers, qubits)


def decouples(primitive: Any) -> bool:
    """Whether it is a Runtime primitive that was told to add dynamical decoupling."""
    enabled = lookup(primitive, "options.dynamical_decoupling.enable")
    return _is_primitive(primitive) and enabled is True


def fitted_twirling(sampler: Any, shots: int) -> dict[str, int]:
    """Options under which a twirled circuit runs exactly ``shots`` times.

    Runtime would round up, to 64 shots or more for a circuit that needs one. The randomizations
    are the fewest that divide the shots, and are at least as many as :func:`_fewest_twirls`.
    """
    if not twirls(sampler):
        return {}
    count = next(n for n in range(_fewest_twirls(sampler, shots), shots + 1) if shots % n == 0)
    return {
        "twirling.num_randomizations": count,
        "twirling.shots_per_randomization": shots // count,
    }


def twirlable_shots(sampler: Any, shots: int) -> list[int]:
    """The shots, in two parts if they are so near to prime that each would need its own twirl."""
    count = fitted_twirling(sampler, shots).get("twirling.num_randomizations", 0)
    if count <= _CHEAP_TWIRLS or count <= 4 * _fewest_twirls(sampler, shots):
        return [shots]
    rest = shots % _SHOTS_PER_TWIRL
    return [shots - rest, rest] if rest else [shots]


def _fewest_twirls(sampler: Any, shots: int) -> int:
    """Those that the user asks for; enough to show their spread; and more with more shots.

    The error that a twirl's shots share falls only with the number of twirls.
    """
    options = sampler.options.twirling
    count, each = options.num_randomizations, options.shots_per_randomization
    most = min(each if isinstance(each, int) else _SHOTS_PER_TWIRL, math.sqrt(shots))
    return min(max(math.ceil(shots / most), count if isinstance(count, int) else 1), shots)


def presentable(entry: Entry, *, twirled: bool) -> Entry:
    """A circuit and its angles as Runtime's sampler takes them, and runs them rightly."""
    circuit, angles = entry
    if twirled and angles is None and not circuit.num_nonlocal_gates():
        # With nothing to twirl and no parameter, local mode runs the first randomization alone
        # and gives zeros for the others. A turn of |0⟩ about Z is a parameter that does nothing.
        padded = circuit.copy_empty_like()
        padded.rz(Parameter("nothing"), circuit.data[-1].qubits[0])
        circuit, angles = padded.compose(circuit), np.zeros((1, 1))
    if circuit.metadata:
        # The service refuses what its schema does not know, and the results do not need it.
        circuit = circuit.copy()
        circuit.metadata = {}
    return circuit, angles


def check_options(sampler: Any) -> None:
    """Refuse options under which a Runtime sampler returns no bits."""
    kind = lookup(sampler, "options.execution.meas_type") if _is_primitive(sampler) else None
    if isinstance(kind, str) and kind != "classified":
        raise ValueError(
            f"The sampler's execution.meas_type is {kind!r}, which gives no bits. Leave it at "
            "'classified'."
        )


def check_start(primitive: Any) -> None:
    """Warn if the device is told not to reset its qubits between shots."""
    paths = ("options.execution.init_qubits", "options.run_options.init_qubits")
    if any(lookup(part, path) is False for part in known_parts(primitive) for path in paths):
        warn(
            "With init_qubits=False a shot may start where the last one ended, but every route "
            "takes the qubits to start in |0⟩. Leave that option on."
        )


def rewrites_circuits(sampler: Any) -> bool:
    """Whether the sampler builds other circuits from those that it is given."""
    return twirls(sampler) or decouples(sampler)


def check_buildable(sampler: Any, circuits: list[QuantumCircuit]) -> None:
    """Build the circuits as the sampler would under its options, and submit nothing."""
    if not comes_from(sampler, "executor_sampler"):
        return
    from qiskit_ibm_runtime.executor_sampler.prepare import prepare

    pubs = [(circuit, [0.0] * circuit.num_parameters, 1) for circuit in circuits]
    try:
        prepare(pubs, sampler.options, backend=backend_of(sampler))
    except Exception as error:
        raise ValueError(
            f"The sampler's options cannot be built for these circuits ({type(error).__name__}: "
            f"{error}). With mid-circuit measurements, twirling.enable_measure needs "
            "twirling.enable_gates too; control flow (early_abort, or an if of yours) allows "
            "neither twirling nor dynamical decoupling; and to twirl fractional gates, "
            'twirling.group must be "local_pauli". Change that option.'
        ) from error


def check_dynamic(circuit: QuantumCircuit) -> None:
    """Refuse control flow that IBM's devices do not run, whatever their targets list."""
    for item in circuit.data if circuit.has_control_flow_op() else ():
        if not isinstance(item.operation, ControlFlowOp) or item.name == "box":
            continue
        if not isinstance(item.operation, IfElseOp):
            raise ValueError(
                f"IBM's devices run no {item.name}: of all control flow, only a flat if. Unroll "
                "it, or rewrite it with if_test."
            )
        inside = {name for block in item.operation.blocks for name in block.count_ops()}
        for name in sorted(inside):
            if name.startswith(("measure", "reset", "if_else", "for_", "while_", "switch_")):
                raise ValueError(
                    f"IBM's devices take no {name} inside an if. Move it out of the branch."
                )
        if (bits := max(operand_bits(item.operation), default=0)) > MAX_CONDITION_BITS:
            raise ValueError(
                f"An if tests a register of {bits} bits, but IBM's devices take operands of up "
                f"to {MAX_CONDITION_BITS}. Test a smaller register."
            )
    if (cost := broadcasts_of(circuit)) > MAX_BROADCASTS:
        raise ValueError(
            f"The circuit's ifs take about {cost:,.0f} one-bit broadcasts, but IBM allows a job "
            f"{MAX_BROADCASTS:,}. Use fewer ifs, or test fewer bits."
        )
