"""Findings as the user gets them: the fact, then what to do next."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from contextlib import contextmanager

from ..evolution.process import Evolution
from ..exceptions import OutOfReachError, silenced
from ..findings import Finding
from ..folding.exact import folds_exactly, touched
from ..problem import Problem
from ..rounds.task import Task
from ..routes.interface import Route
from .comparison import cheaper_route
from .wording import COSTS, count_text, sentence

#: The stops that a lower sector of H can cause.
_SWAMPABLE = ("short", "norm_unseen", "rounding", "round_off")


def advice(finding: Finding, route: Route, problem: Problem) -> str:
    """What to tell the user about a finding of this problem on this route."""
    budget, kind = route.budget, finding.kind
    text = sentence(
        finding, precision=problem.precision, cap=budget.max_shots, samples=budget.samples
    )
    if kind in _SWAMPABLE and route.folds_whole and _has_sectors(route, problem):
        text += " " + sentence(Finding("swamped"))
    return text + cheaper_route(route, problem) if kind in COSTS else text


def _has_sectors(route: Route, problem: Problem) -> bool:
    """Whether H shows a symmetry that the option ``sector`` could use, and does not yet."""
    process = problem.process
    if process.sector or not folds_exactly(process, problem.observables):
        return False
    assert isinstance(process, Evolution)
    hamiltonian = process.hamiltonian
    return len(route.host.folds.spectrum(hamiltonian, touched(hamiltonian), ()).blocks) > 1


def capped_expansion(route: Route, task: Task) -> str | None:
    """A warning if the one round of an expansion is smaller than a random state needs."""
    cap = route.budget.max_shots
    if route.budget.samples is not None or (typical := task.forecast().typical) <= cap:
        return None
    return (
        f"A random state would need {count_text(typical)} shots for this precision, but max_shots "
        f"limits the expansion to {cap:,}."
    )


@contextmanager
def advising(route: Route, problems: Sequence[Problem]) -> Iterator[None]:
    """Word a refusal for cost, with which PUB it is for, and the route that would do."""
    try:
        yield
    except OutOfReachError as error:
        if len(problems) == 1:
            raise ValueError(advice(error.finding, route, problems[0])) from None
        for index, problem in enumerate(problems):
            if finding := _refusal(route, problem):
                raise ValueError(f"PUB {index}: {advice(finding, route, problem)}") from None
        raise ValueError(advice(error.finding, route, problems[0])) from None


def _refusal(route: Route, problem: Problem) -> Finding | None:
    try:
        with silenced():
            route.task(problem, "", None).check_reachable()
    except OutOfReachError as error:
        return error.finding
    return None
