"""What a primitive's numbers come from, so that a rehearsal never passes for a device."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from typing import Any

from qiskit.primitives import (
    BaseEstimatorV2,
    BaseSamplerV2,
    StatevectorEstimator,
    StatevectorSampler,
)
from qiskit.providers import BackendV2

from ..storage import fingerprint
from .adapters import backend_of, comes_from, is_hardware, lookup, noise_model_of, own_job_finder

IDEAL = "ideal"
#: How many wrappers deep to look for the primitive that does the work.
WRAPPER_DEPTH = 3


def result_source(primitive: Any, *, layers: bool = True) -> str:
    """``"ideal"``, ``"noisy DIGEST"``, ``"device NAME"``, or ``""`` if it does not tell.

    Digesting the noise of a whole large device takes about a second.

    Args:
        layers: Whether to count the noise that Runtime's local mode adds to a circuit's layers.
    """
    sources = set()
    for part in known_parts(primitive):
        source, added = _source(part), _layer_noise(part) if layers else []
        sources.add(f"noisy {fingerprint(source, added)}" if added else source)
    return sources.pop() if len(sources) == 1 else ""


def is_simulated(primitive: Any) -> bool:
    """Whether it is known to compute in this process, so that its shots cost nothing."""
    known = list(known_parts(primitive))
    return bool(known) and not any(is_hardware(backend_of(each)) for each in known)


def is_thread_safe(primitive: Any) -> bool:
    """Whether jobs may run on it at once. Aer and IBM's service queue them; others may not."""
    backends = [backend_of(each) for each in known_parts(primitive)]
    queued = ("qiskit_aer", "qiskit_ibm_runtime.ibm_backend")
    return bool(backends) and all(comes_from(each, *queued) for each in backends)


def through_runtime(primitive: Any) -> bool:
    """Whether a Runtime primitive does the work, bare or behind a wrapper."""
    parts = (each for each in known_parts(primitive) if not isinstance(each, BackendV2))
    return any(comes_from(each, "qiskit_ibm_runtime") for each in parts)


def reaches_hardware(primitive: Any) -> bool:
    """Whether a device is known to do the work, bare or behind a wrapper."""
    return any(is_hardware(backend_of(each)) for each in known_parts(primitive))


def job_finder(primitive: Any) -> Callable[[str], Any] | None:
    """A function from a job's id to the job, where the primitive or one that it holds has one."""
    finders = map(own_job_finder, (primitive, *known_parts(primitive)))
    return next((each for each in finders if each is not None), None)


def is_device(source: str) -> bool:
    return source.startswith("device ")


def describe(source: str) -> str:
    """A source in words."""
    if is_device(source):
        return f"the {source}"
    if source == IDEAL:
        return "a noiseless simulator"
    return f"a simulator with noise ({source[6:14]})" if source else "a primitive of unknown kind"


def known_parts(primitive: Any, depth: int = WRAPPER_DEPTH) -> Iterator[Any]:
    """The primitive if its kind is known, and else those that it holds."""
    plain = isinstance(primitive, StatevectorSampler | StatevectorEstimator | None)
    if plain or backend_of(primitive) is not None:
        yield primitive
    elif depth:
        for held in held_by(primitive).values():
            yield from known_parts(held, depth - 1)


def held_by(wrapper: Any) -> dict[str, Any]:
    """The primitives and backends among its attributes, by name."""
    return {
        name: held
        for name, held in getattr(wrapper, "__dict__", {}).items()
        if isinstance(held, BaseSamplerV2 | BaseEstimatorV2 | BackendV2)
    }


def _source(primitive: Any) -> str:
    backend = backend_of(primitive)
    if backend is not None and is_hardware(backend):
        return f"device {backend.name}"
    if backend is not None and comes_from(backend, "fake_provider"):
        # A fake builds its noise model on first use, so that cannot be what tells it.
        snapshot = comes_from(backend, "qiskit_ibm_runtime")
        return f"noisy {fingerprint(backend.name, [] if snapshot else _reported_errors(backend))}"
    noise = noise_model_of(primitive)
    if noise is None or noise.is_ideal():
        return IDEAL
    errors = [{k: v for k, v in each.items() if k != "id"} for each in noise.to_dict()["errors"]]
    return f"noisy {fingerprint(sorted(fingerprint(_plain(each)) for each in errors))}"


def _layer_noise(primitive: Any) -> list[str]:
    """A digest of each noisy layer. A device takes the same options only to mitigate."""
    simulator = lookup(primitive, "options.simulator")
    if is_hardware(backend_of(primitive)) or not hasattr(simulator, "layer_noise_model"):
        return []
    if (layers := simulator.layer_noise_model) is None:
        layers = lookup(primitive, "options.resilience.layer_noise_model")
    return sorted(
        fingerprint([getattr(each, "ref", "") for each in layer.operation.annotations], rates)
        for layer, noise in layers or ()
        if (rates := sorted(term for term in noise.to_sparse_list() if term[2]))
    )


def _reported_errors(backend: BackendV2) -> list[Any]:
    target = backend.target
    return sorted(
        (name, qubits, properties.error)
        for name in target.operation_names
        for qubits, properties in target[name].items()
        if properties is not None and properties.error
    )


def _plain(value: Any) -> Any:
    """Nested lists, which a fingerprint takes."""
    if isinstance(value, dict):
        return [[key, _plain(value[key])] for key in sorted(value)]
    return [_plain(each) for each in value] if isinstance(value, list | tuple) else value
