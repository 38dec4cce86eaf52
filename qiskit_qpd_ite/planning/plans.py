"""Plans as users get them: compared across routes, and sharpened by a probe."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from numbers import Integral
from typing import Any

from ..exceptions import OutOfReachError, silenced
from ..problem import Problem
from ..rounds.plan import Comparison, Plan, likely_rounds, qpu_seconds
from ..routes.interface import Route
from .comparison import advice, alternatives


def compared_plan(route: Route, problem: Problem) -> Plan:
    """The route's plan, which prices the other routes when it is printed."""
    try:
        plan = route.plan(problem)
    except OutOfReachError as error:
        raise OutOfReachError(f"{error}{advice(route, problem)}") from None
    return replace(plan, comparison=Comparison(partial(alternatives, route, problem)))


@contextmanager
def advising(route: Route, problems: Sequence[Problem]) -> Iterator[None]:
    """Add to a refusal for cost which PUB it is, and the route that would do."""
    try:
        yield
    except OutOfReachError as error:
        if len(problems) == 1:
            raise OutOfReachError(f"{error}{advice(route, problems[0])}") from None
        for index, problem in enumerate(problems):
            if _is_refused(route, problem):
                raise OutOfReachError(f"PUB {index}: {error}{advice(route, problem)}") from None
        raise


def _is_refused(route: Route, problem: Problem) -> bool:
    try:
        with silenced():
            route.task(problem, "", None).check_reachable()
    except OutOfReachError:
        return True
    return False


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


def with_expected(plan: Plan, shots: float) -> Plan:
    """The plan, with its times for the shots that a probe leads one to expect."""
    shots = max(shots, plan.best_shots)
    if not 0 < shots < math.inf:
        return replace(plan, expected_shots=shots)
    jobs = plan.jobs_per_round * likely_rounds(shots, plan.best_shots)
    timed = plan.typical_shots if plan.classical_shots is None else plan.classical_shots
    more = min(shots, plan.max_shots) - min(timed, plan.max_shots)
    seconds = plan.classical_seconds + plan.classical_seconds_per_shot * more
    return replace(
        plan,
        expected_shots=float(math.ceil(shots)),
        qpu_seconds=qpu_seconds(shots, plan.seconds_per_shot, jobs),
        classical_seconds=max(seconds, 0.0),
    )
