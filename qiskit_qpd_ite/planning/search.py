"""How ``"auto"`` revises its choice between rounds, from what the shots have shown.

Records in random bases serve the whole fold and regions of any size, so trying another of those
costs no shot. Any other change starts afresh, and the shots left behind count against the cap.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..exceptions import silenced
from ..findings import Finding
from ..problem import Problem
from ..rounds.batch import Round
from ..rounds.checkpoint import Checkpoint, Progress
from ..rounds.task import Task
from ..routes.interface import Route
from .candidates import Candidate, candidate, candidates, grown, is_beaten
from .choice import ordinary_route

#: Needs are estimates, so leaving shots behind must promise to save this factor.
_WORTH_A_CHANGE = 1.25
#: While a norm is unseen, a run is taken to need this many times the shots that it has.
_BLIND_NEED = 16
#: Shot noise adds up to about this share of ``stds`` to a stated truncation error.
_NOISE_IN_TRUNCATION = 0.2
#: The note under which a checkpoint keeps each PUB's choice.
_CHOICES = "auto"

Chunks = list[dict[str, Any]]
Start = Callable[[Route, Problem, str], tuple[Task, Progress]]


class Course:
    """One PUB on its way through a run. This one keeps to the route that the options name.

    Attributes:
        route: The one in use, under ordinary options.
        left_behind: The shots that the PUB took on other routes, and that its values do not use.
    """

    auto, left_behind = False, 0

    def __init__(self, route: Route, problem: Problem) -> None:
        self.route, self.problem = route, problem

    def fingerprint(self) -> str:
        return self.route.fingerprint(self.problem)

    def next_step(
        self, task: Task, progress: Progress, chunks: Chunks
    ) -> tuple[Task, Progress, Round | Finding | None]:
        """The task and progress to go on with, and their next round or why they stop."""
        return task, progress, self._ask(task, progress, progress.summary)

    def _ask(self, task: Task, progress: Progress, summary: Any) -> Round | Finding | None:
        rounds = progress.rounds_towards(self.problem.precision, self.route.budget.max_shots)
        return task.next_round(summary, rounds, progress.generator())


@dataclass(eq=False)
class _Trial:
    """What is known of a candidate.

    Attributes:
        need: All the shots that it takes, those that it has included.
        run: Its task and progress, once it has been tried.
        miss: How many values it cannot bring to the precision, and their largest error.
        stop: Whether its task gave up.
        beaten: Whether it lost to another before its first shot.
        followed: Whether it has designed a round.
        outgrown: Whether larger regions have been looked for.
    """

    candidate: Candidate
    need: float
    run: tuple[Task, Progress] | None = None
    miss: tuple[int, float] | None = None
    stop: bool = False
    beaten: bool = False
    outgrown: bool = False
    followed: bool = False

    @property
    def pool(self) -> Any:
        """Equal for trials that read the same shots."""
        return "records" if self.candidate.route.name == "shadow" else self


class Search(Course):
    """Follows the candidate that meets the precision with the fewest shots, or comes nearest.

    Args:
        route: Any route under the user's options.
        index: The PUB's place in its call.
        checkpoint: Its notes keep the choice, and a run resumes with it.
        start: Gives a task and its progress, where there are no shots to inherit.
    """

    auto = True

    def __init__(
        self, route: Route, problem: Problem, index: int, checkpoint: Checkpoint, start: Start
    ) -> None:
        super().__init__(route, problem)
        self._budget, self._cap = route.budget, route.options.max_shots
        self._checkpoint, self._start, self._key = checkpoint, start, _key(problem, index)
        found = resumed_candidates(route, problem, index, checkpoint.notes)
        self._trials = [_Trial(each, each.hope) for each in found]
        self._current = self._trials[0]
        self._current.followed = True
        stored = checkpoint.notes.get(_CHOICES, {}).get(self._key, {})
        self._spent: dict[Any, int] = {"earlier": stored.get("left_behind", 0)}
        self._missed = list(stored.get("missed", ()))
        for trial in self._trials[1:]:
            if stored:
                # A resumed run changes its choice only if that leads nowhere.
                trial.need = max(trial.need, self._cap / 2)
            elif trial.pool == self._current.pool and trial.candidate.quick:
                # Reading the same shots in another way tells more than a forecast.
                trial.need = trial.candidate.plan.best_shots
        self._settle()

    @property
    def choice(self) -> Candidate:
        return self._current.candidate

    def fingerprint(self) -> str:
        return self._fingerprint(self._current)

    def next_step(
        self, task: Task, progress: Progress, chunks: Chunks
    ) -> tuple[Task, Progress, Round | Finding | None]:
        trial = self._current
        trial.run = task, progress
        while True:
            self._judge(trial)
            if (best := min(self._trials, key=lambda each: self._rank(each, trial))) is not trial:
                trial = best if self._enter(best, chunks) else trial
                continue
            assert trial.run is not None
            task, progress = trial.run
            room = max(self._budget.max_shots - self._elsewhere(trial), 0)
            task.budget = replace(self._budget, max_shots=room)
            piloting = not trial.followed and self._wants_pilot(trial, room)
            step = self._ask(task, progress, task.blank if piloting else progress.summary)
            in_doubt = step is None and progress.summary.estimates.doubts is not None
            known = trial.stop
            trial.stop = isinstance(step, Finding) or (in_doubt and not self._budget.probe)
            if known or not trial.stop:
                self._current, trial.followed = trial, True
                self._settle()
                if isinstance(step, Finding):
                    for name in step.facts.keys() & {"spent", "needed"}:
                        step.facts[name] += self.left_behind
                return task, progress, step

    def _wants_pilot(self, trial: _Trial, room: int) -> bool:
        """Few shots that were designed for another reading give no sure value, and a vague need."""
        have, pilot = self._spent.get(trial.pool, 0), trial.candidate.plan.best_shots
        if self._budget.samples or not 0 < have <= room - pilot:
            return False
        assert trial.run is not None
        need = trial.run[0].expected_shots(trial.run[1].summary)
        return have < pilot or need == math.inf or have <= 2 * pilot < need - have

    def _settle(self) -> None:
        self.route, self.left_behind = self._route(self._current), self._elsewhere(self._current)
        missed = [each.candidate.name for each in self._trials if each.miss]
        note = {
            "choice": self.choice.name,
            "missed": self._missed + [each for each in missed if each not in self._missed],
            "left_behind": self.left_behind,
        }
        notes = self._checkpoint.notes
        # A checkpoint writes its notes again only if they are another object.
        self._checkpoint.notes = notes | {_CHOICES: notes.get(_CHOICES, {}) | {self._key: note}}

    def _route(self, trial: _Trial) -> Route:
        route = trial.candidate.route.with_options()
        route.budget = self._budget
        return route

    def _fingerprint(self, trial: _Trial) -> str:
        """Records keep one purpose as the regions grow, and results of any size merge."""
        route = trial.candidate.route
        shared = route.with_options(region_size=None) if trial.pool == "records" else route
        return shared.fingerprint(self.problem)

    def _elsewhere(self, trial: _Trial) -> int:
        return sum(shots for pool, shots in self._spent.items() if pool != trial.pool)

    def _rank(self, trial: _Trial, current: _Trial) -> tuple[float, ...]:
        """First those that may meet the precision, by their cost; then the rest, by their miss."""
        if trial.beaten:
            return (3,)
        if trial.miss is not None:
            return 1, *trial.miss, trial is not current
        total = self._elsewhere(trial) + max(trial.need, self._spent.get(trial.pool, 0))
        cost = trial.candidate.cost(total, begun=trial.run is not None)
        if trial is current:
            return 0, cost, 0
        fixed = self._budget.samples is not None and self._elsewhere(trial)
        hopeless = trial.candidate.refused or (trial.run is None and total > self._cap)
        unjudged = current.miss is None and current.pool not in self._spent
        cost *= 1 if trial.pool == current.pool else _WORTH_A_CHANGE
        return 2 if fixed or hopeless or unjudged else 0, cost, 1

    def _judge(self, trial: _Trial) -> None:
        """Note what its shots tell, and offer larger regions if its own are too small."""
        assert trial.run is not None
        task, progress = trial.run
        counts = progress.summary.counts()
        if counts["shots"]:
            self._spent[trial.pool] = own = counts["shots"] - counts.get("reused_shots", 0)
            need = 0.0 if self._budget.samples else task.expected_shots(progress.summary)
            # That another reading's shots show it no norm says little: they may miss its strings.
            hope = trial.candidate.hope
            blind = max(hope, _BLIND_NEED * own) if trial.followed else hope + own
            trial.need = max(need if need < math.inf else blind, trial.candidate.plan.best_shots)
        elif self._budget.samples is None:
            trial.beaten = is_beaten(task, (each.candidate for each in self._trials))
        size = trial.candidate.size
        caveats = task.caveats(progress.summary) if size else []
        truncation = next((each for each in caveats if each.kind == "truncation"), None)
        if truncation and not trial.stop and _may_be_noise(progress.summary, self.problem):
            truncation = None
        trial.miss = _miss(trial, self.problem) if truncation or trial.stop else None
        if truncation and not trial.outgrown:
            trial.outgrown, larger = True, grown(trial.candidate, self.problem, truncation)
            if larger and larger.name not in self._missed:
                need = min(max(trial.need, larger.plan.best_shots), self._cap)
                self._trials.append(_Trial(larger, need))

    def _enter(self, trial: _Trial, chunks: Chunks) -> bool:
        """Give it a task, and all the shots that it can read. False if it turns out refused."""
        peers = [each.run for each in self._trials if each.pool == trial.pool and each.run]
        latest = max(peers, key=lambda each: each[1].rounds, default=None)
        route, problem_id = self._route(trial), self._fingerprint(trial)
        try:
            with silenced():
                if latest is None:
                    trial.run = self._start(route, self.problem, problem_id)
                    trial.run[0].runner.check(trial.run[0].problem.circuit)
                elif trial.run is None or trial.run[1].rounds < latest[1].rounds:
                    positions, progress = latest[0].problem.positions, latest[1]
                    task = (
                        trial.run[0]
                        if trial.run
                        else route.task(self.problem, problem_id, positions)
                    )
                    blank = replace(task.blank, streams=progress.summary.streams)
                    trial.run = task, replace(progress, summary=task.recall(blank, chunks))
        except ValueError:
            self._trials.remove(trial)
            return False
        return True


def resumed_candidates(
    route: Route, problem: Problem, index: int, notes: dict[str, Any]
) -> list[Candidate]:
    """First the choice that a checkpoint's notes keep, if any; then those not yet ruled out."""
    found = candidates(route, problem)
    if not (stored := notes.get(_CHOICES, {}).get(_key(problem, index))):
        return found
    chosen = candidate(ordinary_route(route, *stored["choice"]), problem)
    known = [chosen.name, *stored["missed"]]
    rest = (each for each in found if each.name not in known and not (each.size and chosen.size))
    return [chosen, *rest]


def _key(problem: Problem, index: int) -> str:
    return f"{index}.{problem.fingerprint()}"


def _may_be_noise(summary: Any, problem: Problem) -> bool:
    """Whether the truncation errors may yet come within the precision, as the shots do."""
    found, precision = summary.estimates, problem.precision
    noise = _NOISE_IN_TRUNCATION * np.clip(found.stds - precision, 0, None)
    return bool(
        precision and not (found.truncated(precision + noise) & summary.layout.wanted).any()
    )


def _miss(trial: _Trial, problem: Problem) -> tuple[int, float]:
    """Shot noise counts as far as the trial will not reduce it."""
    assert trial.run is not None
    summary, precision = trial.run[1].summary, problem.precision
    found, wanted = summary.estimates, summary.layout.wanted
    stds = found.stds if trial.stop else np.minimum(found.stds, precision)
    truncation = found.systematic.get("truncation_errors", 0)
    missed = wanted & ~(np.maximum(stds, truncation) <= precision)
    return int(missed.sum()), float(np.hypot(stds, truncation)[wanted].max(initial=0))
