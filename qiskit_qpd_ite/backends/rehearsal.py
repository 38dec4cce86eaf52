"""Quick jobs on Aer under the noise of a whole device.

Aer converts all of a noise model for every job, and copies it for every circuit. On a large device
that is nearly all of a small circuit's time, so a job gets only the noise of its own qubits. No
distribution of bits changes, and the user's objects stay as they are.
"""

from __future__ import annotations

import copy
from collections.abc import Iterable, Sequence
from functools import partial
from typing import Any

from qiskit import QuantumCircuit

from .adapters import (
    backend_of,
    comes_from,
    has_noise_model,
    noise_on_qubits,
    replacing,
    simulated_noise,
    with_backend,
)
from .aer import safe_place_of, suits_density_matrix
from .layout import restricted
from .preparation.kinds import used_qubits

#: A density matrix of n qubits takes as long as 2ⁿ noise trajectories over this number. Aer, which
#: fuses no gates on few qubits, changes over at 2ⁿ.
_DENSITY_GAIN = 8
_QISKIT = ("qiskit.primitives.", "qiskit_aer.primitives.")
_RUNTIME = "qiskit_ibm_runtime.executor_"


def quick_options(backend: Any, circuits: Sequence[QuantumCircuit], shots: int) -> dict[str, Any]:
    """Run options for circuits that end in measurements; none but on noisy Aer or a fake device."""
    if (noise := simulated_noise(backend)) is None:
        return {}
    used = [used_qubits(each) for each in circuits]
    options = {"noise_model": noise_on_qubits(noise, set().union(*used))}
    width = max(map(len, used))
    if (
        backend.options.method in ("automatic", None)
        and shots * _DENSITY_GAIN >= 2**width
        and all(suits_density_matrix(c, width) and not safe_place_of(c)[0] for c in circuits)
    ):
        options |= {"method": "density_matrix", "fusion_threshold": 1}
    return options


def quick_sampler(sampler: Any, circuits: Sequence[QuantumCircuit], shots: int) -> Any:
    """A copy of Qiskit's, Aer's or Runtime's sampler for those circuits; any other as it is."""
    if type(sampler).__module__.startswith(_QISKIT):
        return _running_with(sampler, quick_options(backend_of(sampler), circuits, shots))
    return quick_primitive(sampler, circuits, ())


def quick_primitive(primitive: Any, circuits: Sequence[QuantumCircuit], read: Iterable[int]) -> Any:
    """The same for one that rewrites its circuits, and may measure the qubits ``read`` too."""
    backend, module = backend_of(primitive), type(primitive).__module__
    if not module.startswith((*_QISKIT, _RUNTIME)) or not (
        comes_from(backend, "fake_provider") or has_noise_model(backend)
    ):
        return primitive
    qubits = set(read).union(*map(used_qubits, circuits))
    if module.startswith(_RUNTIME):
        return with_backend(primitive, _runtime_simulator(backend, qubits))
    if (noise := simulated_noise(backend)) is None:
        return primitive
    return _running_with(primitive, {"noise_model": noise_on_qubits(noise, qubits)})


def _running_with(primitive: Any, options: dict[str, Any]) -> Any:
    if not options:
        return primitive
    backend = backend_of(primitive)
    assert backend is not None
    preset = copy.copy(backend)
    preset.run = partial(backend.run, **options)
    return with_backend(primitive, preset)


def _runtime_simulator(backend: Any, qubits: set[int]) -> Any:
    """What Runtime runs in local mode. For a fake device it would build all noise in every job."""
    from qiskit_aer import AerSimulator
    from qiskit_aer.noise import NoiseModel

    if not isinstance(backend, AerSimulator):
        part = replacing(backend, backend.target, restricted(backend.target, qubits.issuperset))
        return AerSimulator.from_backend(backend, noise_model=NoiseModel.from_backend(part))
    options = copy.copy(backend.options)
    options.noise_model = noise_on_qubits(options.noise_model, qubits)
    return replacing(backend, backend.options, options)
