"""The one next step after a refusal or an early stop, checked by forecasts or on the shots."""

from __future__ import annotations

import math
from bisect import bisect_left
from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..evolution.process import Evolution
from ..exceptions import silenced
from ..findings import Finding
from ..folding.exact import folds_exactly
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
#: A cap within this many times the present one is advised, rather than another question.
_NEAR_CAPS = 20
#: No device runs more shots than this.
_MOST_SHOTS = 1e10
#: Where no shots can be read again, a truncation error is taken to fall as this power of β.
_TRUNCATION_POWER = 3


class _Way(NamedTuple):
    """A candidate's shots: from a start of low energy, and without counting on one."""

    likely: float
    safe: float
    chosen: Candidate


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
    facts, cap, truncated = finding.facts, route.options.max_shots, finding.kind == "truncation"
    own, hardness, more = [route.name, route.options.region_size], None, None
    # A stop for the rounding's own error says nothing of the start.
    if finding.kind in ("short", "norm_unseen") and (priced := _priced(route, problem)):
        needed, typical = max(facts.get("needed", cap), cap), priced.plan.typical_shots
        hardness = needed / typical
        # Where nothing else helps, the cap was too small to see the norm at any β.
        more = Finding("raise_cap", shots=_rounded(_MARGIN * max(needed, typical)), auto=False)
    unpriced = facts.get("blind") or finding.kind in ("error_floor", "rounding")

    def failed(each: Candidate) -> bool:
        return bool(each.size) if truncated else bool(unpriced and each.name == own)

    def cheapest(asked: Problem) -> _Way | None:
        ways = _ways(route, asked, hardness, not unpriced)
        return next((way for way in ways if asked is not problem or not failed(way.chosen)), None)

    if auto and finding.kind == "short" and not unpriced:
        more = Finding("raise_cap", shots=_rounded(_MARGIN * facts["needed"]), auto=False)
    elif way := cheapest(problem):
        other = not auto and way.chosen.name != own
        if other and way.likely <= cap:
            return Finding("use_auto", regions=way.chosen.size, sure=way.safe <= cap)
        more = Finding("raise_cap", shots=_rounded(_MARGIN * max(way.safe, cap)), auto=other)
    shots = more.facts["shots"] if more else math.inf
    if isinstance(problem.process, Evolution) and (auto or unpriced or shots > _NEAR_CAPS * cap):
        top = facts.get("beta", problem.process.betas[-1])
        reread = ran and ran[1] and problem.precision and _rereading(route, problem, *ran)
        if truncated and not reread and facts["aim"]:
            top *= (facts["aim"] / facts["error"]) ** (1 / _TRUNCATION_POWER)

        def forecast(milder: Problem) -> bool:
            way = cheapest(milder)
            return way is not None and _MARGIN * way.likely <= cap

        if beta := _reach(problem, top, reread or forecast):
            return Finding("lower_beta", beta=beta, auto=not (auto or reread))
    if more is not None and shots < _MOST_SHOTS:
        return more
    return Finding("nothing_will", evolves=isinstance(problem.process, Evolution))


def _priced(route: Route, problem: Problem) -> Candidate | None:
    try:
        return candidate(ordinary_route(route, route.name, route.options.region_size), problem)
    except ValueError:
        return None


def _ways(route: Route, problem: Problem, hardness: float | None, measured: bool) -> Iterator[_Way]:
    """The candidates that can reach the precision with enough shots, the cheapest first.

    Args:
        hardness: How many times a random state's shots the start took on the route, if it ran.
        measured: False where that is only a lower bound.
    """

    rounded = route.folds_whole and not folds_exactly(problem.process, problem.observables)

    def way(each: Candidate) -> _Way:
        plan = each.plan
        alike = bool(each.size) == bool(route.options.region_size)
        # Where a fold is rounded, the shots tell more of the rounding than of the start.
        if hardness is None or not alike or (rounded and each.route.name != route.name):
            return _Way(each.hope, max(each.hope, plan.typical_shots), each)
        shots = max(plan.best_shots, plan.typical_shots * hardness)
        return _Way(shots, shots if measured else max(shots, plan.typical_shots), each)

    try:
        found = sorted(map(way, candidates(route, problem)), key=lambda each: each.likely)
    except ValueError:
        return
    for each in found:
        chosen = each.chosen
        past_a_limit = chosen.refused and chosen.plan.best_shots <= chosen.plan.max_shots
        if not past_a_limit and (chosen.size is None or likely_size(chosen, problem)):
            yield each


def _rereading(
    route: Route, problem: Problem, task: Task, chunks: Chunks
) -> Callable[[Problem], bool] | None:
    """A test of another problem on the run's own records, with regions that fold quickly."""
    size = route.options.region_size
    for each in range(size, 1, -1) if size else [None]:
        quick = _priced(ordinary_route(route, route.name, each), problem)
        if quick and quick.quick:
            break
    else:
        return None

    def would_do(milder: Problem) -> bool:
        assert quick is not None
        with silenced():
            other = quick.route.task(milder, task.blank.problem, task.problem.positions)
        summary = other.recall(other.blank, chunks)
        if any(each.kind == "truncation" for each in other.caveats(summary)):
            return False
        excess = summary.estimates.stds[summary.layout.wanted].max(initial=0) / milder.precision
        return bool(_MARGIN * summary.counts()["shots"] * excess**2 <= route.options.max_shots)

    return would_do


def _reach(problem: Problem, top: float, would_do: Callable[[Problem], bool]) -> float | None:
    """The largest of some β below ``top`` that would do, in the user's own terms."""
    evolution = problem.process
    assert isinstance(evolution, Evolution)
    unit = problem.users_beta(1)
    betas = [_rounded(unit * top * share) for share in _SHARES]

    def passes(beta: float) -> bool:
        # The PUB's smaller β stay, since one of them may be the costliest.
        kept, place = np.unique(np.minimum(evolution.betas, beta / unit), return_inverse=True)
        entries = problem.entries.copy()
        entries[1] = place[entries[1]]
        process, index = replace(evolution, betas=kept), np.asarray(place[problem.beta_index])
        return would_do(replace(problem, process=process, entries=entries, beta_index=index))

    place = bisect_left(betas, True, key=passes)
    return betas[place] if place < len(betas) else None


def _rounded(value: float) -> float:
    return float(f"{value:.2g}")
