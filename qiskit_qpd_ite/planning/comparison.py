"""What the other routes would cost for the same problem."""

from __future__ import annotations

import math
from dataclasses import replace

from ..exceptions import silenced
from ..problem import Problem
from ..routes.interface import Route
from .choice import other_routes
from .plan import Alternative
from .pricing import priced
from .wording import count_text

#: Forecasts for a random state are rough, so another route is advised only if it saves this factor.
_WORTH_A_CHANGE = 2


def alternatives(route: Route, problem: Problem) -> tuple[Alternative, ...]:
    """The other routes that apply, the cheapest first. Nothing runs."""
    found = []
    with silenced():
        for selection, other in other_routes(route):
            approximate = other.options.region_size is not None
            # One region that holds everything is the whole fold over again.
            if (other.options.region_size or 0) >= len(problem.touched_qubits()):
                continue
            try:
                other.check()
                plan = priced(other, problem)
            except ValueError:
                continue
            found.append(
                Alternative(
                    selection,
                    plan.best_shots,
                    plan.typical_shots,
                    plan.classical_seconds,
                    approximate,
                )
            )
    return tuple(sorted(found, key=lambda each: each.typical_shots))


def _typical_shots(route: Route, problem: Problem) -> float:
    try:
        with silenced():
            return priced(route, problem).typical_shots
    except ValueError:
        return math.inf


def cheaper_route(route: Route, problem: Problem) -> str:
    """A sentence on the routes that would do where this one does not, or nothing."""
    cap = route.budget.max_shots
    if route.budget.samples is not None:
        route = type(route)(route.host, replace(route.options, samples=None, shots_per_sample=1))
    own = _typical_shots(route, problem)
    able = [
        each
        for each in alternatives(route, problem)
        if each.best_shots <= cap and each.typical_shots < own / _WORTH_A_CHANGE
    ]
    likely = [each for each in able if each.typical_shots <= cap]
    if not able:
        return ""
    chosen = min(likely or able, key=lambda each: each.approximate)
    error = ", which has a truncation error" if chosen.approximate else ""
    if likely:
        cost = f"it would take about {count_text(chosen.typical_shots)} shots from a random state"
    else:
        cost = "from a good start it can fit the cap, and plan(..., probe=3000) with it tells"
    return f" Or use {chosen.selection}{error}: {cost}."
