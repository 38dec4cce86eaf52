"""What Qiskit's primitives know but do not agree on how to tell.

Private attributes are read here because there is no public way: from Aer's primitives and Runtime's
sessions to their backend; from Runtime's primitives to their service and instance, or out of their
session; from a local job to its primitive; or from a cancelled job to its reason. A noise model's
tables are read because its public ``to_dict`` takes seconds on a large device.
"""

from __future__ import annotations

import copy
from collections.abc import Callable, Iterable
from numbers import Real
from typing import Any

import numpy as np
from qiskit.circuit import CircuitInstruction, QuantumCircuit
from qiskit.primitives import StatevectorEstimator, StatevectorSampler
from qiskit.providers import BackendV2

_SIMULATOR_MODULES = ("qiskit_aer", "fake_provider", "basic_provider")
#: IBM's usual repetition delay, for a device that tells none.
PAUSE_SECONDS = 250e-6
_NOISE_PATHS = (
    "options.run_options.noise_model",
    "options.noise_model",
    "options.simulator.noise_model",
)
_SEED_PATHS = (
    "seed",
    "options.seed_simulator",
    "options.simulator.seed_simulator",
    "options.run_options.seed_simulator",
    "options.backend_options.seed_simulator",
)


def lookup(owner: Any, path: str) -> Any:
    """What lies at a dotted path of attributes or keys, or None."""
    for name in path.split("."):
        owner = owner.get(name) if isinstance(owner, dict) else getattr(owner, name, None)
    return owner


def backend_of(primitive: Any) -> BackendV2 | None:
    """The backend behind a sampler, estimator or session, where it has one."""
    if isinstance(primitive, BackendV2):
        return primitive
    for name in ("_backend", "backend"):
        found = getattr(primitive, name, None)
        found = found() if callable(found) else found
        if isinstance(found, BackendV2):
            return found
    return None


def comes_from(instance: Any, *modules: str) -> bool:
    """Whether a class of ``instance`` lives in one of the modules. It imports none of them."""
    return any(part in cls.__module__ for cls in type(instance).__mro__ for part in modules)


def is_hardware(backend: BackendV2 | None) -> bool:
    """Whether there is a backend, and it is no known simulator or fake."""
    return backend is not None and not comes_from(backend, *_SIMULATOR_MODULES)


def has_fixed_seed(primitive: Any) -> bool:
    """Whether every job of the primitive replays one random stream."""
    # That sampler's runner turns the seed into a stream.
    return type(primitive) is not StatevectorSampler and seed_of(primitive) is not None


def seed_of(primitive: Any) -> int | None:
    """The number that the primitive or its simulator is seeded with."""
    # In local mode, Runtime's own seed or None takes the place of its simulator's.
    overrules = comes_from(primitive, "qiskit_ibm_runtime.executor_")
    owners = (primitive, None if overrules else backend_of(primitive))
    seeds = (lookup(owner, path) for owner in owners for path in _SEED_PATHS)
    return next((int(seed) for seed in seeds if isinstance(seed, int | np.integer)), None)


def maker_of(job: Any) -> Any:
    """The primitive that computes one of Qiskit's local jobs, whichever wrapper handed it on."""
    return lookup(job, "_function.__self__")


def noise_model_of(primitive: Any) -> Any:
    """The noise that an Aer primitive or simulator was given, or None."""
    owners = (primitive, backend_of(primitive))
    models = (lookup(owner, path) for owner in owners for path in _NOISE_PATHS)
    return next((each for each in models if hasattr(each, "is_ideal")), None)


def has_noise_model(primitive: Any) -> bool:
    """Whether an Aer primitive or simulator was given noise."""
    return noise_model_of(primitive) is not None


def runs_on_aer(backend: Any) -> bool:
    """Whether it is Aer, or a fake device that hands its jobs and their options to Aer."""
    is_fake = comes_from(backend, "fake_provider") and hasattr(backend, "_setup_sim")
    return is_fake or comes_from(backend, "qiskit_aer")


def simulated_noise(backend: Any) -> Any:
    """The noise model that the next job on Aer or on a fake device will run under, or None."""
    if not runs_on_aer(backend):
        return None
    # A fake builds its model in its first job.
    if hasattr(backend, "_setup_sim") and not (lookup(backend, "sim") or lookup(backend, "_sim")):
        backend._setup_sim()
    return noise_model_of(backend)


def noise_on_qubits(noise: Any, qubits: set[int]) -> Any:
    """A copy of Aer's noise model, without the errors of any other qubits."""

    def kept(errors: dict[tuple[int, ...], Any]) -> dict[tuple[int, ...], Any]:
        return {on: error for on, error in errors.items() if qubits.issuperset(on)}

    trimmed = copy.copy(noise)
    trimmed._local_readout_errors = kept(noise._local_readout_errors)
    trimmed._local_quantum_errors = {
        name: kept(errors) for name, errors in noise._local_quantum_errors.items()
    }
    return trimmed


def replacing(owner: Any, old: Any, new: Any) -> Any:
    """A shallow copy that holds ``new`` in place of ``old``, for an attribute with no setter."""
    changed = copy.copy(owner)
    vars(changed).update({name: new for name, held in vars(owner).items() if held is old})
    return changed


def with_backend(primitive: Any, backend: BackendV2) -> Any:
    """A copy of a local primitive that runs on another backend."""
    changed = replacing(primitive, backend_of(primitive), backend)
    return in_job_mode(changed) if hasattr(changed, "_mode") else changed


def rep_delay(primitive: Any, backend: BackendV2 | None) -> float:
    """The seconds between shots: as the primitive is set, or else as the device has it."""
    delays = (
        lookup(primitive, "options.execution.rep_delay"),
        lookup(primitive, "options.run_options.rep_delay"),
        lookup(backend, "default_rep_delay"),
    )
    return next((float(each) for each in delays if isinstance(each, Real)), PAUSE_SECONDS)


def in_job_mode(primitive: Any) -> Any:
    """Take a Runtime primitive out of its batch or session, in place."""
    primitive._mode = None
    return primitive


def simulates_matrix_products(backend: BackendV2 | None) -> bool:
    """Whether it is Aer, set to its matrix-product-state method."""
    return bool(lookup(backend, "options.method") == "matrix_product_state")


def is_exact_estimator(primitive: Any) -> bool:
    """Whether it computes expectation values without shots, and only adds noise if asked to."""
    return isinstance(primitive, StatevectorEstimator) or comes_from(primitive, "qiskit_aer")


def append_unchecked(circuit: QuantumCircuit, instructions: Iterable[CircuitInstruction]) -> None:
    """Qiskit's documented fast path, for instructions already on the circuit's own bits.

    ``compose`` takes ten times as long, which would be most of the time of an expansion.
    """
    for instruction in instructions:
        circuit._append(instruction)


def own_job_finder(primitive: Any) -> Callable[[str], Any] | None:
    """A function from a job's id to the job, where the primitive's service has one."""
    backend = backend_of(primitive)
    for owner, path in (
        (primitive, "job"),
        (primitive, "service.job"),
        (primitive, "_service.job"),
        (backend, "service.job"),
        (backend, "retrieve_job"),
    ):
        finder: Callable[[str], Any] | None = lookup(owner, path)
        if callable(finder):
            return finder
    return None


def reason_of(job: Any) -> str:
    """Why the service ended a job. Runtime tells that of a failed one, but not of a cancelled."""
    return str(lookup(job, "_reason") or "")


def instance_of(backend: Any) -> str | None:
    """The account's instance through which an IBM backend is reached."""
    instance: str | None = lookup(backend, "_instance")
    return instance
