"""Findings as the user gets them: the fact, then one step to take next."""

from __future__ import annotations

import math
import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress

from qiskit.primitives import BaseEstimatorV2, PubResult

from ..evolution.process import Evolution
from ..exceptions import OutOfReachError, silenced
from ..findings import Finding
from ..folding.exact import folds_exactly, touched
from ..noise.leftover import reported_losses
from ..problem import Problem
from ..rounds.loop import Loop
from ..rounds.task import Task
from ..routes.interface import Route
from .candidates import candidates
from .choice import selection
from .search import Chunks, Course
from .steps import next_step
from .wording import COSTS, count_text, sentence, wording

#: The stops that a lower sector of H can cause. It is no suspect for a need of a few caps.
_SWAMPABLE = ("short", "norm_unseen", "rounding", "round_off")
_NEAR = 3
#: The bound on a bias takes all of an observable's terms at their full size, which few states have.
_LIKELY_SHARE = 0.5
#: Where the circuit loses this share of an observable, its folds leave too little to extrapolate.
_MOST_LOSS = 0.6
#: How providers say that a measured qubit cannot be used again.
_MID_CIRCUIT = re.compile(r"measur|reset|mid.?circuit|dynamic", re.IGNORECASE)


def advice(
    finding: Finding,
    route: Route,
    problem: Problem,
    *,
    auto: bool,
    ran: tuple[Task, Chunks] | None = None,
) -> str:
    """What to tell the user about a finding of this problem on this route."""
    budget, kind, facts = route.budget, finding.kind, finding.facts
    context = {"precision": problem.precision, "cap": budget.max_shots, "samples": budget.samples}
    fact, remedy = wording(finding, **context, beta=problem.users_beta(facts.get("beta", 0)))
    if kind in COSTS or (kind == "truncation" and (auto or not facts["next_size"])):
        # A search for advice that fails must not cost a paid result.
        with suppress(Exception), silenced():
            remedy = sentence(next_step(finding, route, problem, auto=auto, ran=ran))
    near = not facts.get("blind") and facts.get("needed", math.inf) < _NEAR * budget.max_shots
    if kind in _SWAMPABLE and not near and route.folds_whole and _has_sectors(route, problem):
        remedy += " " + sentence(Finding("swamped"))
    return f"{fact} {remedy}".strip()


def _has_sectors(route: Route, problem: Problem) -> bool:
    """Whether H shows a symmetry that the option ``sector`` could use, and does not yet."""
    process = problem.process
    if process.sector or not folds_exactly(process, problem.observables):
        return False
    assert isinstance(process, Evolution)
    hamiltonian = process.hamiltonian
    return len(route.host.folds.spectrum(hamiltonian, touched(hamiltonian), ()).blocks) > 1


def warnings_of(loop: Loop, index: int, course: Course, result: PubResult) -> list[str]:
    """For a PUB that has ended. One that has not converged always gets one."""
    task, findings = loop.tasks[index], loop.findings[index]
    if not (findings or task.budget.probe or result.metadata["converged"]):
        findings = [Finding("unconverged")]
    if task.budget.probe:
        # A norm that a probe misses says little of the start; its plan tells of it.
        findings = [each for each in findings if each.kind != "outside_sector"]
    kinds = {each.kind for each in findings}
    ran = task, loop.chunks[index]
    # Where the regions are too small, more shots are no answer.
    return [
        advice(each, course.route, course.problem, auto=course.auto, ran=ran)
        for each in findings
        if not (each.kind == "short" and "truncation" in kinds and not each.facts["blind"])
    ]


def noise_warning(route: Route, tasks: Sequence[Task]) -> str | None:
    """One for a whole call, if the device reports more noise than the options deal with."""
    options, host = route.options, route.host
    level = options.resilience_level
    if level in (0, 1) or options.noise is not None or isinstance(host.primitive, BaseEstimatorV2):
        return None
    for task in tasks:
        problem = task.problem
        if problem.mixed_qubits and task.shelf_key:
            continue  # Folded observables take no shots there.
        bias, loss = reported_losses(host.primitive, host.device.backend, problem)
        if level is None and _LIKELY_SHARE * bias > problem.precision > 0:
            return sentence(Finding("unmitigated", bias=bias), precision=problem.precision)
        if level == 2 and loss > _MOST_LOSS:
            return sentence(Finding("too_noisy", loss=loss))
    return None


def failure_advice(loop: Loop, courses: Sequence[Course], failure: BaseException) -> str:
    """The route that needs no mid-circuit measurement, if the failure may be for one."""
    for course, task, progress in zip(courses, loop.tasks, loop.progresses, strict=True):
        route = course.route
        suspect = _MID_CIRCUIT.search(str(failure)) or not route.host.device.supports("reset")
        if suspect and route.name == "sampler" and not progress.rounds:
            able = [each for each in candidates(route, course.problem) if not each.refused]
            others = [each.route for each in able if each.route.name != "sampler"]
            if others and task.forecast().mid_circuit_measurements:
                whole = min(others, key=lambda each: not each.folds_whole)
                return "\n" + sentence(Finding("measures_mid_circuit", other=selection(whole)))
    return ""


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
    """Word a refusal for cost, with which PUB it is for, and the step to take."""
    try:
        yield
    except OutOfReachError as error:
        auto, pub, finding, problem = route.options.route == "auto", "", error.finding, problems[0]
        for index, each in enumerate(problems if len(problems) > 1 else ()):
            if own := _refusal(route, each):
                pub, finding, problem = f"PUB {index}: ", own, each
                break
        raise ValueError(pub + advice(finding, route, problem, auto=auto)) from None


def _refusal(route: Route, problem: Problem) -> Finding | None:
    try:
        with silenced():
            chosen = candidates(route, problem)[0].route if route.options.route == "auto" else route
            chosen.task(problem, "", None).check_reachable()
    except OutOfReachError as error:
        return error.finding
    return None
