"""Plans as users get them: compared across routes, and sharpened by a probe."""

from __future__ import annotations

from dataclasses import replace
from functools import partial
from numbers import Integral
from typing import Any

from ..problem import Problem
from ..rounds.checkpoint import read_notes
from ..routes.interface import Route
from .advice import advising
from .candidates import Candidate, candidates, likely_size
from .choice import choose_route, ordinary_route, selection
from .plan import Alternative, Comparison, Plan
from .pricing import priced
from .search import Course, resumed_candidates


def first_plan(route: Route, problem: Problem, index: int) -> Plan:
    """The plan of the call's PUB at ``index``, before any probe."""
    with advising(route, [problem]):
        if route.options.route != "auto":
            return _plan_on(route, problem)
        path = route.options.checkpoint
        notes = None if path is None else read_notes(path)
        found = resumed_candidates(route, problem, index, notes or {})
        return _plan_on(found[0].route, problem, _reason(found))


def _plan_on(route: Route, problem: Problem, reason: str | None = None) -> Plan:
    """The route's plan, which prices the other routes when it is printed."""
    plan = priced(route, problem, route.forecast(problem))
    return replace(
        plan,
        notes=plan.notes + ((("auto", f"{selection(route)}, {reason}"),) if reason else ()),
        comparison=Comparison(partial(_alternatives, route, problem)),
    )


def probed_plan(course: Course) -> Plan:
    """That of the route on which a probe of ``"auto"`` ended, under the run's own cap."""
    route = choose_route(course.route.host, course.route.options)
    return _plan_on(route, course.problem, "for the fewest shots, as far as the probe shows")


def exporting(route: Route, problem: Problem) -> Route:
    """The route for one round with no pilot, whose regions cannot grow."""
    if route.options.route != "auto":
        return route
    found = candidates(route, problem)
    if found[0].size is None:
        return found[0].route
    if size := likely_size(found[0], problem):
        return ordinary_route(route, None, size)
    return next((each for each in found[1:] if not each.refused), found[0]).route


def _reason(found: list[Candidate]) -> str:
    first, *others = found
    if not others:
        why = "since no other route is within the limits"
    elif first.plan.worst_shots:
        why = "for the fewest shots from a start of low energy"
    else:
        why = "for the least local work, since it takes no shots"
    return why + ("; the regions grow until they meet the precision" if first.size else "")


def _alternatives(route: Route, problem: Problem) -> tuple[Alternative, ...]:
    """The other routes that ``"auto"`` would consider, the cheapest first. Nothing runs."""
    try:
        others = candidates(route, problem)
    except ValueError:
        return ()
    return tuple(
        Alternative(
            selection(each.route),
            each.plan.best_shots,
            each.plan.typical_shots,
            each.plan.classical_seconds,
            each.size is not None,
        )
        for each in sorted(others, key=lambda each: each.plan.typical_shots)
        if each.name != [route.name, route.options.region_size] and not each.refused
    )


def check_probe(probe: Any) -> int:
    """The shots of a probe, as an integer."""
    whole = isinstance(probe, Integral) or (isinstance(probe, float) and probe.is_integer())
    if not whole or isinstance(probe, bool) or probe < 0:
        raise ValueError(f"probe must be a number of shots from 0 up, not {probe!r}.")
    return int(probe)


def probing(route: Route, shots: int) -> Route:
    """The same route, under the probe's cap."""
    probe = route.with_options()
    probe.budget = replace(route.budget, max_shots=min(shots, route.budget.max_shots), probe=True)
    return probe
