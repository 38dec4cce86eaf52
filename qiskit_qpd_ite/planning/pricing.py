"""The one place where a forecast's counts become a plan's times."""

from __future__ import annotations

import math
from dataclasses import replace

from ..backends.ibm import SECONDS_PER_JOB
from ..backends.packing import Limits
from ..problem import Problem
from ..rounds.forecast import Forecast, likely_rounds
from ..routes.interface import Route
from .plan import Plan
from .wording import sentence


def priced(route: Route, problem: Problem, found: Forecast) -> Plan:
    """The plan for the route's forecast of the problem."""
    cap = route.budget.max_shots
    jobs = found.jobs_per_round * likely_rounds(found.typical, found.pilot)
    timed = min(found.typical if found.likely is None else found.likely, cap)
    return Plan(
        method=f"{route.name.capitalize()} route, {found.method}",
        gamma=math.exp(min(found.log_gamma, 700)),
        depth=found.depth,
        mid_circuit_measurements=found.mid_circuit_measurements,
        measurement_settings=found.settings,
        best_shots=found.best,
        typical_shots=found.typical,
        worst_shots=found.worst,
        qpu_seconds=found.typical and qpu_seconds(found.typical, found.seconds_per_shot, jobs),
        precision=problem.precision,
        max_shots=cap,
        trotter_error=float(problem.process.trotter_error()[-1]),
        noise_overhead=found.noise_overhead,
        classical_seconds=(found.work + found.work_per_shot * timed).seconds,
        regions=found.regions,
        seconds_per_shot=found.seconds_per_shot,
        classical_seconds_per_shot=found.work_per_shot.seconds,
        classical_shots=None if found.likely is None else timed,
        jobs_per_round=found.jobs_per_round,
        notes=tuple((each.kind.replace("_", " "), sentence(each)) for each in found.notes),
    )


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


def qpu_seconds(shots: float, seconds_per_shot: float, jobs: float) -> float:
    """The QPU time of a run that sends at least so many ``jobs``."""
    return max(jobs, shots / Limits.executions) * SECONDS_PER_JOB + shots * seconds_per_shot
