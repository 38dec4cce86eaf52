"""The one next step after a refusal or an early stop, checked by forecasts or on the shots."""

from __future__ import annotations

import math
from bisect import bisect_left
from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from ..evolution.process import Evolution
from ..exceptions import silenced
from ..findings import Finding
from ..problem import Problem
from ..rounds.task import Task
from ..routes.interface import Route
from .candidates import Candidate, candidate, candidates, likely_size
from .choice import ordinary_route
from .search import Chunks

#: The shares of β that are tried, by bisection.
_SHARES = (0.8, 0.6, 0.45, 0.3, 0.2, 0.1, 0.03)
#: Advice leaves room for a need that is this many times its estimate.
_MARGIN = 2
#: A need within this many caps is met by more shots, rather than by another question.
_NEAR_CAPS = 10
#: No device runs more shots than this.
_MOST_SHOTS = 1e10
#: Where no shots can be read again, a truncation error is taken to fall as this power of β.
_TRUNCATION_POWER = 3


def next_step(
    finding: Finding,
    route: Route,
    problem: Problem,
    *,
    auto: bool,
    ran: tuple[Task, Chunks] | None = None,
) -> Finding:
    """What to do about the finding.

    Args:
        auto: Whether ``"auto"`` has already tried all that might do.
        ran: The task and its records, if it took any.
    """
    cap, own = route.options.max_shots, _own(route, problem)
    needed = finding.facts.get("needed", cap if "spent" in finding.facts else None)
    measured = "spent" in finding.facts and not finding.facts.get("blind")
    # How much harder the user's start is than a random one.
    hardness = needed / own.plan.typical_shots if own and "spent" in finding.facts else None
    cheapest = partial(_cheapest, route, own=own, hardness=hardness)
    other, shots = cheapest(problem, but=own if finding.kind != "short" or not measured else None)
    changes = not auto and other is not None and (own is None or other.name != own.name)
    if other is not None and changes and shots <= cap:
        return Finding("use_auto", regions=other.size, sure=_is_sure(other, shots))
    more = Finding("raise_cap", shots=_rounded(_MARGIN * max(shots, cap)), auto=changes)
    if not auto and shots <= _NEAR_CAPS * cap and finding.kind != "truncation":
        return more
    if isinstance(problem.process, Evolution):
        top = finding.facts.get("beta", problem.process.betas[-1])
        reread = ran and ran[1] and _rereading(route, problem, *ran)
        if finding.kind == "truncation" and not reread and finding.facts["aim"]:
            top *= (finding.facts["aim"] / finding.facts["error"]) ** (1 / _TRUNCATION_POWER)
        would_do = reread or (lambda milder: _MARGIN * cheapest(milder)[1] <= cap)
        if beta := _reach(problem, top, would_do):
            return Finding("lower_beta", beta=beta, auto=not (auto or reread))
    payable = cap < shots < _MOST_SHOTS and finding.kind != "truncation"
    return more if payable else Finding("nothing_will")


def _own(route: Route, problem: Problem) -> Candidate | None:
    try:
        return candidate(ordinary_route(route, route.name, route.options.region_size), problem)
    except ValueError:
        return None


def _cheapest(
    route: Route,
    problem: Problem,
    *,
    own: Candidate | None,
    hardness: float | None,
    but: Candidate | None = None,
) -> tuple[Candidate | None, float]:
    """Of the candidates that can reach the precision, with the shots that it likely takes."""

    def shots(each: Candidate) -> float:
        if own is None or hardness is None or bool(each.size) != bool(own.size):
            return each.hope
        return max(each.plan.best_shots, each.plan.typical_shots * hardness)

    try:
        found = candidates(route, problem)
    except ValueError:
        return None, math.inf
    for each in sorted(found, key=shots):
        barred = each.refused and each.plan.best_shots <= each.plan.max_shots
        barred |= but is not None and each.name == but.name
        if not barred and (each.size is None or likely_size(each, problem)):
            return each, shots(each)
    return None, math.inf


def _is_sure(chosen: Candidate, shots: float) -> bool:
    """Whether the estimate does not count on a good start."""
    return shots != chosen.hope or chosen.plan.typical_shots <= shots


def _rereading(
    route: Route, problem: Problem, task: Task, chunks: Chunks
) -> Callable[[Problem], bool] | None:
    """A test of another problem on the run's own records, with regions that fold quickly."""
    size = route.options.region_size
    for each in range(size, 1, -1) if size else [None]:
        quick = _own(ordinary_route(route, route.name, each), problem)
        if quick and quick.quick:
            break
    else:
        return None

    def would_do(milder: Problem) -> bool:
        assert quick is not None
        with silenced():
            other = quick.route.task(milder, task.blank.problem, task.problem.positions)
        summary = other.recall(other.blank, chunks)
        truncated = any(each.kind == "truncation" for each in other.caveats(summary))
        return not truncated and _MARGIN * other.expected_shots(summary) <= route.options.max_shots

    return would_do


def _reach(problem: Problem, top: float, would_do: Callable[[Problem], bool]) -> float | None:
    """The largest of some β below ``top`` that would do, in the user's own terms."""
    assert isinstance(problem.process, Evolution)
    unit = problem.users_beta(1)
    betas = [_rounded(unit * top * share) for share in _SHARES]

    def passes(beta: float) -> bool:
        entries = problem.entries.copy()
        entries[1] = 0
        process = replace(problem.process, betas=np.array([beta / unit]))
        index = np.zeros_like(problem.beta_index)
        return would_do(replace(problem, process=process, entries=entries, beta_index=index))

    place = bisect_left(betas, True, key=passes)
    return betas[place] if place < len(betas) else None


def _rounded(value: float) -> float:
    return float(f"{value:.2g}")
