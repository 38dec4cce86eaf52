"""Choosing the route for a primitive and its options. No other module names one."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

from qiskit.primitives import BaseEstimatorV2, BaseSamplerV2
from qiskit.providers import BackendV2

from ..backends.adapters import (
    backend_of,
    has_fixed_seed,
    is_exact_estimator,
    is_hardware,
)
from ..backends.aer import STATEVECTOR_QUBITS
from ..backends.device import Device
from ..backends.runners import make_runner
from ..exceptions import warn
from ..options import ImaginaryTimeOptions
from ..routes.estimator.route import EstimatorRoute
from ..routes.interface import Host, Route
from ..routes.sampler.route import SamplerRoute
from ..routes.shadow.route import ShadowRoute
from .wording import worded

#: By ``metadata["route"]``, for what was stored.
ROUTES: dict[str, type[Route]] = {
    each.name: each for each in (SamplerRoute, EstimatorRoute, ShadowRoute)
}
_ROUTE_OPTIONS = ("basis", "early_abort", "executor", "samples", "max_terms")


def make_host(primitive: Any, backend: BackendV2 | None) -> Host:
    """Check what the user gave, and find the device."""
    if not isinstance(primitive, BaseSamplerV2 | BaseEstimatorV2 | BackendV2 | None):
        raise TypeError(
            "primitive must be a BaseSamplerV2, a BaseEstimatorV2, a BackendV2 or None, not "
            f"{type(primitive).__name__}. hamiltonian and beta are given by keyword."
        )
    if not isinstance(backend, BackendV2 | None):
        raise TypeError(f"backend must be a BackendV2, not {type(backend).__name__}.")
    own = make_runner(None, None).backend if primitive is None else backend_of(primitive)
    device = Device(
        backend or own,
        primitive=primitive,
        simulated=own is not None and not is_hardware(own),
        statevector_qubits=STATEVECTOR_QUBITS if primitive is None else 0,
    )
    return Host(primitive, device)


def choose_route(host: Host, options: ImaginaryTimeOptions) -> Route:
    """The route for one call. That of ``"auto"`` only carries the options, and checks them."""
    if isinstance(host.primitive, BaseEstimatorV2):
        if options.route == "shadow":
            raise ValueError(
                'route="shadow" reads raw bits, which an estimator does not give. Pass a sampler '
                "or a backend, or leave route out to fold on this estimator."
            )
        if options.resilience_level:
            raise ValueError(
                "resilience_level needs raw bits, which an estimator does not give. Pass a sampler "
                "or a backend, or set the wrapped estimator's own options: on Runtime's, "
                "estimator.options.resilience_level."
            )
        return EstimatorRoute(host, options)
    if options.route is not None or options.region_size is not None or options.resilience_level:
        return ShadowRoute(host, options)
    return SamplerRoute(host, options)


def ordinary_route(route: Route, name: str | None, region_size: int | None) -> Route:
    """The route of that name, or with that region size, under the same other options."""
    option = name if name == "shadow" else None
    return choose_route(route.host, replace(route.options, route=option, region_size=region_size))


def whole_routes(route: Route) -> list[Route]:
    """The routes without regions that the primitive and the options allow, the fold first."""
    host = route.host
    if isinstance(host.primitive, BaseEstimatorV2):
        return [ordinary_route(route, None, None)]
    # A target does not say whether it measures in mid-circuit, but one that resets or branches can.
    able = host.device.supports("reset") or host.device.supports("if_else")
    randomized = able and not route.options.resilience_level
    return [ordinary_route(route, name, None) for name in ["shadow", "sampler"][: 1 + randomized]]


def selection(route: Route) -> str:
    """What a user writes to get the route."""
    if (size := route.options.region_size) is not None:
        return f'options={{"region_size": {size}}}'
    return 'options={"route": "shadow"}' if route.name == "shadow" else "the default route"


def check_options(route: Route) -> None:
    """Speak up about options that mean nothing together, or on this route."""
    options, primitive = route.options, route.host.primitive
    if options.trotter_order != 1 and options.trotter_steps is None:
        warn("trotter_order has no effect without trotter_steps; the evolution is exact.")
    if options.shots_per_sample != 1 and options.samples is None:
        raise ValueError("shots_per_sample needs samples: they form a fixed budget together.")
    _check_resilience(options)
    with worded():
        route.check()
    exact = isinstance(primitive, BaseEstimatorV2) and is_exact_estimator(primitive)
    # A backend's seed is overridden for every job, and an exact estimator uses none.
    if not exact and not isinstance(primitive, BackendV2) and has_fixed_seed(primitive):
        warn(
            "The primitive has a fixed seed, so its jobs replay the same random numbers and the "
            "error bars may be too small. Leave it unseeded; for repeatable results pass a "
            'simulator backend, or no primitive, with options={"seed": ...}.'
        )
    defaults = ImaginaryTimeOptions()
    serving = whole_routes(route) if options.route == "auto" else [route]
    for name in sorted(set(_ROUTE_OPTIONS).difference(*(each.takes for each in serving))):
        if getattr(options, name) != getattr(defaults, name):
            warn(f"The option {name} has no effect {route.where}.")


def _check_resilience(options: ImaginaryTimeOptions) -> None:
    level = options.resilience_level
    if options.noise_factors is not None and level != 2:
        raise ValueError(f"noise_factors needs resilience_level=2, but that is {level}.")
    if level and options.noise is not None:
        raise ValueError(
            f"resilience_level={level} calibrates the readout within the run, and would undo it "
            "a second time beside the model in the option noise. Leave one of them out."
        )
    if level and options.basis != ImaginaryTimeOptions().basis:
        raise ValueError(
            f"resilience_level={level} mitigates the noise of your own circuit, and runs none of "
            "the operations of a basis. Leave out basis, or cancel their noise with the option "
            "noise in place of resilience_level."
        )
