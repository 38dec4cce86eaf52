"""The ways to a problem's values that ``"auto"`` chooses among, judged before any shot."""

from __future__ import annotations

import math
from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Any

from ..evolution.blocks import supports
from ..exceptions import OutOfReachError, silenced
from ..findings import Finding
from ..folding.regions.limits import MAX_REGION_SIZE
from ..models.regions import Regions
from ..problem import Problem
from ..rounds.task import Task
from ..routes.interface import Route
from ..work import MAX_SECONDS, Work
from .choice import ordinary_route, whole_routes
from .plan import Plan
from .pricing import priced

#: Regions start with a plaquette, and grow by up to this many qubits at a time.
_FIRST_SIZE, _GROWTH = 4, 2
#: Some seconds of work. Regions that may do get this many times more, and those that should, any.
WORTH_A_TRY, _WORTH_A_HOPE = Work(flops=5e10, terms=3e7, steps=1e4), 10
#: Before any shot, truncation is judged at the first size, and trusted to fall up to the second.
_JUDGED_SIZE, _TRUSTED_SIZE = 6, 9
#: Good starts take about this many times fewer shots on regions than a random state.
_GOOD_START_GAIN = 8
#: What any run is worth in shots, and what a second of classical work adds to that.
_RUN_SHOTS, _SHOTS_PER_SECOND = 500, 50
#: Regions must save this factor over an exact route, and mid-circuit measurements the second.
_WORTH_TRUNCATING, _WORTH_MID_CIRCUIT = 1.25, 2


@dataclass(frozen=True, eq=False)
class Candidate:
    """A route under ordinary options, with its plan for one problem.

    Attributes:
        hope: The shots that a start of low energy is likely to take.
        refused: Whether a run is past a limit, though there is a plan.
        work: The classical work of a run.
    """

    route: Route
    plan: Plan
    hope: float
    refused: bool
    work: Work

    @property
    def size(self) -> int | None:
        """That of its regions; None for the whole system."""
        return self.route.options.region_size

    @property
    def name(self) -> list[Any]:
        """The route's and the size, as a checkpoint keeps them."""
        return [self.route.name, self.size]

    @property
    def quick(self) -> bool:
        """Whether its classical work is worth a try, with no promise that it will do."""
        return not self.work.exceeds(WORTH_A_TRY)

    def cost(self, shots: float, *, begun: bool = False) -> float:
        """What so many shots on it are ranked by. The classical work counts until it is done."""
        seconds = 0.0 if begun else self.plan.classical_seconds
        handicap = _WORTH_TRUNCATING if self.size else 1
        return handicap * (_RUN_SHOTS + shots + _SHOTS_PER_SECOND * seconds)


def candidate(route: Route, problem: Problem, most_log_gamma: float = math.inf) -> Candidate:
    """Price a route for the precision, whatever fixed budget it has. Raises what it refuses."""
    free = type(route)(route.host, replace(route.options, samples=None, shots_per_sample=1))
    if route.budget.samples is not None:
        problem = replace(problem, precision=problem.precision or route.options.default_precision)
    with silenced():
        free.check()
        task = free.task(problem, "", None)
        if route.name == "sampler" and task.log_gamma[-1] > most_log_gamma:
            raise ValueError("These circuits are not worth the draws that would price them.")
        found = task.forecast()
        refused = found.work.seconds >= MAX_SECONDS
        try:
            task.check_reachable()
        except OutOfReachError:
            refused = True
    # Over the whole system, a start gains about as much as the evolution favours it.
    share = problem.process.norm_bounds.typical_share
    hope = found.typical * (1 / _GOOD_START_GAIN if route.options.region_size else share)
    hope = math.inf if math.isnan(hope) else max(hope, found.best)
    return Candidate(route, priced(free, problem, found), hope, refused, found.work)


def candidates(route: Route, problem: Problem) -> list[Candidate]:
    """The routes over the whole system and the first regions, the most promising first.

    Raises:
        ValueError: None applies, for the reason that the fold over the whole system gives.
    """
    whole: list[Candidate] = []
    errors = []
    regions = _first_regions(route, problem)
    for each in whole_routes(route):
        # Shots grow as γ², so beside another route a large γ needs no forecast.
        bound = math.log(route.options.max_shots) / 2 if whole or regions else math.inf
        try:
            whole.append(candidate(each, problem, bound))
        except ValueError as error:
            errors.append(error)
    # Whatever a start gains on one of them, it gains on the other.
    whole.sort(key=_for_a_random_state)
    found = whole[:1] + [replace(each, hope=each.plan.typical_shots) for each in whole[1:]]
    found += [regions] if regions else []
    if not found:
        raise errors[0]
    reserve = found[1] if len(whole) > 1 else None
    return sorted(found, key=lambda each: (each.refused, each is reserve, _first_cost(each)))


def _first_regions(route: Route, problem: Problem) -> Candidate | None:
    first = max(route.options.region_size or _FIRST_SIZE, _widest_term(problem))
    sizes = [first, _FIRST_SIZE]
    if len(problem.touched_qubits()) > MAX_REGION_SIZE:
        # For a graph so dense that the first size is past the limits.
        sizes += range(_FIRST_SIZE - 1, 1, -1)
    found = (with_regions(route, problem, size) for size in dict.fromkeys(sizes))
    return next(filter(None, found), None)


def with_regions(route: Route, problem: Problem, size: int) -> Candidate | None:
    """None where regions do not apply, or one of them would be the whole system."""
    # A random stabilizer state correlates distant qubits in ways that no pair shows.
    if size >= len(problem.touched_qubits()) or (problem.thermal and not problem.mixed_qubits):
        return None
    try:
        found = candidate(ordinary_route(route, None, size), problem)
    except ValueError:
        return None
    return None if found.refused else found


def grown(smaller: Candidate, problem: Problem, truncation: Finding) -> Candidate | None:
    """The regions to try next, within the limits on classical work."""
    assert smaller.size is not None
    facts = truncation.facts
    promised = facts["next_size"]
    near = facts["error"] <= _WORTH_A_HOPE * facts["aim"]
    largest = promised or (MAX_REGION_SIZE if near else _JUDGED_SIZE)
    if largest <= smaller.size:
        return None
    largest = min(smaller.size + _GROWTH, largest)
    sizes = Regions(problem, smaller.size, smaller.route.host.folds).expansion.sizes
    larger = [size for size in sizes if size > smaller.size]
    for size in [size for size in larger if size <= largest][::-1] or larger[:1]:
        found = with_regions(smaller.route, problem, size)
        limit = WORTH_A_TRY * (_WORTH_A_HOPE if promised else 1)
        if found and ((promised and facts["sure"]) or not found.work.exceeds(limit)):
            return found
    return None


def likely_size(regions: Candidate, problem: Problem) -> int | None:
    """The size that would do for the maximally mixed start, which takes no shots to tell."""
    assert regions.size is not None
    mixed = replace(problem, mixed_qubits=problem.touched_qubits())
    for size in range(max(_JUDGED_SIZE, regions.size), regions.size - 1, -1):
        try:
            model = Regions(mixed, size, regions.route.host.folds)
        except OutOfReachError:
            continue
        if size == regions.size or not model.expansion.work.exceeds(WORTH_A_TRY):
            for finding in model.evaluate([None] * len(problem.values)).warnings:
                promised = finding.facts["next_size"] if finding.facts["sure"] else None
                return promised if promised and promised <= _TRUSTED_SIZE else None
            return size
    return None


def is_beaten(task: Task, others: Iterable[Candidate]) -> bool:
    """Whether its fold, once made, shows randomized circuits to be cheaper for any start."""
    rivals = (each for each in others if each.route.name == "sampler" and not each.refused)
    return any(_WORTH_MID_CIRCUIT * each.plan.typical_shots < task.repriced() for each in rivals)


def _first_cost(each: Candidate) -> float:
    """A quick exact route gets the pilot: from a good start, that may be all that it takes."""
    hopeful = each.size is None and each.quick and each.hope <= each.plan.max_shots
    return each.cost(each.plan.best_shots if hopeful else each.hope)


def _for_a_random_state(each: Candidate) -> tuple[bool, float]:
    handicap = _WORTH_MID_CIRCUIT if each.route.name == "sampler" else 1
    return each.refused, handicap * each.cost(each.plan.typical_shots)


def _widest_term(problem: Problem) -> int:
    observed = (support for each in problem.observables for support in supports(each))
    return max(map(len, [*observed, *problem.process.interactions()]), default=0)
