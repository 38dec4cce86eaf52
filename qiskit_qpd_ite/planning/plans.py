"""Plans as users get them: compared across routes, and sharpened by a probe."""

from __future__ import annotations

from dataclasses import replace
from functools import partial
from numbers import Integral
from typing import Any

from ..problem import Problem
from ..routes.interface import Route
from .advice import advising
from .comparison import alternatives
from .plan import Comparison, Plan
from .pricing import priced


def compared_plan(route: Route, problem: Problem) -> Plan:
    """The route's plan, which prices the other routes when it is printed."""
    with advising(route, [problem]):
        plan = priced(route, problem)
    return replace(plan, comparison=Comparison(partial(alternatives, route, problem)))


def check_probe(probe: Any) -> int:
    """The shots of a probe, as an integer."""
    whole = isinstance(probe, Integral) or (isinstance(probe, float) and probe.is_integer())
    if not whole or isinstance(probe, bool) or probe < 0:
        raise ValueError(f"probe must be a number of shots from 0 up, not {probe!r}.")
    return int(probe)


def probing(route: Route, shots: int) -> Route:
    """The same route, under the probe's cap."""
    capped = replace(route.options, max_shots=min(shots, route.options.max_shots))
    probe = type(route)(route.host, capped)
    probe.budget = replace(probe.budget, probe=True)
    return probe
