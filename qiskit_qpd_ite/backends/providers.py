"""What the backends of providers other than IBM declare, and what their samplers get wrong."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from numbers import Integral
from typing import Any

import numpy as np
from qiskit import QuantumCircuit, transpile
from qiskit.providers import BackendV2
from qiskit.transpiler import TranspilerError, generate_preset_pass_manager

from .adapters import is_hardware, lookup
from .runtime import is_ibm_device

#: Even a qubit that gives random bits reads 0 so many times only once in 65,000 tries.
_MEMORY_TEST_SHOTS = 16
NO_MEMORY = (
    "The sampler gives 0 even for a qubit that was flipped. Its backend seems to keep no per-shot "
    "memory in hexadecimal, which BackendSamplerV2 needs. Pass the backend itself in place of the "
    "sampler: its counts are enough."
)


def is_foreign(backend: BackendV2 | None) -> bool:
    """Whether it is neither IBM's nor a known simulator. Such a backend binds no parameters."""
    return is_hardware(backend) and not is_ibm_device(backend)


def declared_shots(backend: BackendV2) -> int | None:
    """The most shots that it takes for a circuit. Qiskit has no one place for that number."""
    allowed = lookup(backend, "options.validator.shots")
    found = [lookup(backend, "max_shots"), lookup(backend, "MAX_SHOTS")]
    if isinstance(allowed, tuple | list):
        found.append(max(allowed))
    if callable(configuration := lookup(backend, "configuration")):
        found.append(lookup(configuration(), "max_shots"))
    return min((int(n) for n in found if isinstance(n, Integral) and int(n) > 0), default=None)


def last_stage(backend: BackendV2) -> Callable[[QuantumCircuit], QuantumCircuit] | None:
    """The provider's own last passes, for bound circuits: AQT's bring angles into range."""
    if not hasattr(backend, "get_scheduling_stage_plugin"):
        return None
    stage = generate_preset_pass_manager(0, backend).scheduling

    def finished(circuit: QuantumCircuit) -> QuantumCircuit:
        try:
            done = stage.run(circuit, output_name=circuit.name)
        except TranspilerError:
            # The backend itself is the judge of what it cannot run.
            return circuit
        # AQT's passes drop a qubit's second measurement.
        whole = done.count_ops().get("measure") == circuit.count_ops().get("measure")
        return done if whole else circuit

    return finished


def may_lack_memory(rows: Sequence[np.ndarray], sizes: Sequence[int]) -> bool:
    """Whether a job's shots, as bytes, are those of ``BackendSamplerV2`` on unfit memory.

    With none it reports zeros. Of bit strings, which it reads as hexadecimal, one bit is left.
    """
    ignored = int(max(sizes) > 1)
    return not any((row[:, 0] >> ignored).any() or row[:, 1:].any() for row in rows)


def reads_flipped_qubit(sampler: Any, backend: BackendV2) -> bool:
    """Tell such shots from true ones, at the cost of a few more."""
    circuit = QuantumCircuit(2, 2)
    circuit.x(1)
    circuit.measure([0, 1], [0, 1])
    flipped = transpile(circuit, backend, seed_transpiler=0)
    (result,) = sampler.run([(flipped, None, _MEMORY_TEST_SHOTS)]).result()
    return bool((result.join_data().array >> 1).any())
