"""Setting a call's problems up to run: afresh, or from a checkpoint."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import fields, is_dataclass, replace
from typing import Any

import numpy as np

from .exceptions import warn
from .noise.model import (
    decompositions_of,
    model_from_dict,
    model_to_dict,
    same_device,
    same_model,
    with_decompositions,
    without_waits,
)
from .planning.advice import noise_warning
from .planning.search import Course, Search
from .problem import Problem
from .rounds.batch import Round
from .rounds.checkpoint import Checkpoint, Progress
from .rounds.loop import Loop
from .rounds.shelf import Shelf
from .rounds.task import Task
from .routes.interface import Route
from .statistics.base_summary import same_problem
from .storage import fingerprint

#: A PUB's circuit may carry notes for the checkpoint in its metadata, under this key.
NOTES = "qpd_ite_notes"
_MODEL, _DECOMPOSITIONS = "noise_model", "decompositions"
_OTHER_COMPUTER = (
    " The file does not hold its decomposition either, and another computer may choose another "
    "of several equally good ones: resume on the one that began the run."
)


def launch(
    route: Route, problems: Sequence[Problem], next_entropy: Callable[[], list[int]]
) -> tuple[Loop, list[Course]]:
    """One call's loop, which locks the checkpoint until it has run, and each PUB's course."""
    checkpoint = Checkpoint(route.options.checkpoint, route.host.primitive)
    with checkpoint.closed_on_error():
        for problem in problems:
            checkpoint.notes |= problem.metadata.get(NOTES, {})
        route = _under_first_model(route, checkpoint)
        if route.options.noise and (chosen := checkpoint.notes.get(_DECOMPOSITIONS)):
            route = route.with_options(noise=with_decompositions(route.options.noise, chosen))
        starter = _Starter(checkpoint, next_entropy)
        courses = [
            Search(route, each, index, checkpoint, starter.fresh)
            if route.options.route == "auto"
            else Course(route, each)
            for index, each in enumerate(problems)
        ]
        pubs = starter.start([(each.route, each.problem, each.fingerprint()) for each in courses])
        loop = Loop(
            [task for task, _ in pubs],
            [progress for _, progress in pubs],
            [each.next_step for each in courses],
            checkpoint,
            route.options.progress,
            shelves=starter.shelves,
            others=starter.unfinished,
            calls=starter.calls + 1 if starter.shelves else 1,
        )
        if _has_shots(checkpoint):
            ids = _job_ids(checkpoint, loop.progresses)
            checkpoint.check_source(ids, route.host.device.backend)
        loop.check()
        if told := noise_warning(route, loop.tasks):
            warn(told)
        if route.options.noise:
            checkpoint.notes[_DECOMPOSITIONS] = decompositions_of(route.options.noise)
        checkpoint.write()
    return loop, courses


def seeded_blank(task: Task, entropy: list[int]) -> Any:
    """The task's blank summary, marked with the random stream that will fill it."""
    return replace(task.blank, streams=(*task.blank.streams, fingerprint(entropy)))


def _under_first_model(route: Route, checkpoint: Checkpoint) -> Route:
    """The route under the noise model that the checkpoint's shots were drawn for."""
    given = route.options.noise
    if given is None:
        return route
    model = given
    if checkpoint.stored.get("version") == 1:
        model = without_waits(given)
    elif _MODEL in checkpoint.notes:
        with checkpoint.reading():
            model = model_from_dict(checkpoint.notes[_MODEL])
        if not same_device(model, given):
            raise _another_problem(checkpoint)
        if same_model(model, given):
            # Even round-off can choose another of several equally good decompositions.
            exact = model_to_dict(model)["parts"] == model_to_dict(given)["parts"]
            return route if exact else route.with_options(noise=model)
        # Sums of randomized circuits hold one model for good, also where "auto" chose those.
        summed = any(pub["summary"] is not None for pub in checkpoint.stored["pubs"])
        if not summed and (following := route.after_recalibration(model)):
            return following
        warn(
            f"The checkpoint {checkpoint.path} began under another noise model of {model.device}, "
            f"of {model.time:%Y-%m-%d %H:%M}, as before a recalibration. The run resumes under "
            "that one, so no paid shot is lost, and what has drifted since is not cancelled. To "
            "use the new model, name a new file."
        )
    checkpoint.notes[_MODEL] = model_to_dict(model)
    return route if model is given else route.with_options(noise=model)


def _has_shots(checkpoint: Checkpoint) -> bool:
    """Whether the file holds, or may hold, anything that was paid for."""
    stored = checkpoint.stored
    if stored.get("version") == 1:
        return any(pub["rounds"] or pub["pending"] for pub in stored["pubs"])
    ran = any(pub["rounds"] or pub["job_ids"] or pub["pending"] for pub in stored.get("pubs", ()))
    shelved = any(shelf["chunks"] for shelf in stored.get("shelves", {}).values())
    return bool(ran or shelved or checkpoint.manifest)


def _job_ids(checkpoint: Checkpoint, progresses: Sequence[Progress]) -> list[str]:
    ids = [ticket.job_id or ticket.tag for ticket in checkpoint.manifest.tickets]
    for progress in progresses:
        ids += [*progress.job_ids, *(progress.pending.job_ids.values() if progress.pending else ())]
    return [str(each) for each in ids if each]


def _another_problem(checkpoint: Checkpoint) -> ValueError:
    return ValueError(
        f"The checkpoint {checkpoint.path} belongs to another problem: the PUBs, the route or the "
        "options that shape the circuits differ. Give each call a file of its own."
    )


class _Starter:
    """Gives each PUB its task, and its progress so far.

    Attributes:
        shelves: The shots that serve any problem on their circuit.
        unfinished: The stored rounds for those shelves that no PUB has taken up.
        calls: How many earlier calls have used the shelves.
    """

    def __init__(self, checkpoint: Checkpoint, next_entropy: Callable[[], list[int]]) -> None:
        self._checkpoint, self._next_entropy = checkpoint, next_entropy
        stored = checkpoint.stored
        with checkpoint.reading():
            self.shelves = {key: Shelf(**each) for key, each in stored.get("shelves", {}).items()}
            pubs = list(stored["pubs"]) if stored else []
            self.unfinished = [pub for pub in pubs if pub["summary"] is None]
            self._summed = [pub for pub in pubs if pub["summary"] is not None]
            self._ids = [
                str(pub.get("problem") or pub["summary"]["problem"]) for pub in self._summed
            ]
        self.calls = stored.get("calls", 0)

    def start(self, pubs: Sequence[tuple[Route, Problem, str]]) -> list[tuple[Task, Progress]]:
        """For all PUBs of a call, each with its fingerprint. Stored sums are matched in order."""
        checkpoint = self._checkpoint
        keys = [checkpoint.path and route.shelf_key(problem) for route, problem, _ in pubs]
        ids = [pub[2] for pub, key in zip(pubs, keys, strict=True) if not key]
        same = len(ids) == len(self._ids) and all(map(same_problem, self._ids, ids))
        foreign = not ids and (self.shelves or keys) and self.shelves.keys().isdisjoint(keys)
        if checkpoint.stored and (foreign or not same):
            raise _another_problem(checkpoint)
        return [
            self._resumed(*pub, self._summed.pop(0))
            if self._summed and not key
            else self.fresh(*pub)
            for pub, key in zip(pubs, keys, strict=True)
        ]

    def fresh(self, route: Route, problem: Problem, problem_id: str) -> tuple[Task, Progress]:
        """With no sums of its own, but with all the shots on its shelf and its unfinished round."""
        if not (key := self._checkpoint.path and route.shelf_key(problem)):
            task, entropy = route.task(problem, problem_id, None), self._next_entropy()
            if task.shelf_key:
                # No other PUB reads it, but a run that is interrupted may yet be saved.
                self.shelves.setdefault(task.shelf_key, Shelf(list(task.problem.positions)))
            return task, Progress(entropy, seeded_blank(task, entropy))
        shelf = self.shelves.get(key)
        task = route.task(problem, problem_id, tuple(shelf.positions) if shelf else None)
        shelf = self.shelves.setdefault(key, Shelf(list(task.problem.positions)))
        own = [(each["problem"], each["scheme"]) for each in self.unfinished]
        if (problem_id, task.scheme) in own:
            with self._checkpoint.reading():
                stored = self.unfinished.pop(own.index((problem_id, task.scheme)))
                progress = _progress(route, stored, None)
        else:
            # Under the same seed, a later call must not draw an earlier one's shots again.
            progress = Progress(
                [*self._next_entropy(), *([self.calls] if self.calls else [])], None
            )
        progress.summary = task.recall(seeded_blank(task, progress.entropy), list(shelf.chunks))
        progress.job_ids = list(dict.fromkeys([*shelf.job_ids, *progress.job_ids]))
        return task, progress

    def _resumed(
        self, route: Route, problem: Problem, problem_id: str, pub: dict[str, Any]
    ) -> tuple[Task, Progress]:
        checkpoint = self._checkpoint
        with checkpoint.reading():
            summary = replace(route.formats.summary(pub["summary"]), problem=problem_id)
            progress, scheme = _progress(route, pub, summary), pub["scheme"]
            positions = _positions(pub["positions"], problem)
        task = route.task(problem, problem_id, positions).adopt(scheme, summary)
        if task is None:
            unpinned = route.options.noise and _DECOMPOSITIONS not in checkpoint.notes
            raise ValueError(
                f"The checkpoint {checkpoint.path} was written for another device, layout or fixed "
                "budget. Resume with the same ones, or name a new file."
                + (_OTHER_COMPUTER if unpinned else "")
            )
        if checkpoint.stored["version"] == 1:
            with checkpoint.reading():
                _try_out(task, progress)
        return task, progress


def _progress(route: Route, pub: dict[str, Any], summary: Any) -> Progress:
    return Progress(
        [int(number) for number in pub["entropy"]],
        summary,
        int(pub["rounds"]),
        [str(each) for each in pub["job_ids"]],
        None if pub["pending"] is None else Round.from_dict(pub["pending"], route.formats),
        [float(each) for each in pub.get("aim", ())],
        int(pub.get("uncounted", 0)),
    )


def _positions(stored: Any, problem: Problem) -> tuple[int, ...]:
    positions = tuple(int(each) for each in stored)
    if len(set(positions)) < len(problem.positions) or min(positions, default=0) < 0:
        raise ValueError(f"no layout: {stored}")
    return positions


def _try_out(task: Task, progress: Progress) -> None:
    """Use every part of a file that has no checksum, so that damage shows before any shot."""
    progress.generator()
    _check_like(progress.summary, task.blank)
    progress.summary.data()
    if progress.pending is not None:
        for batch in progress.pending.batches:
            task.order(batch)
            int(batch.total_shots + np.random.default_rng(getattr(batch, "seed", 0)).random())
        task.close(progress.summary, progress.pending).data()


def _check_like(found: Any, blank: Any) -> None:
    for name in (each.name for each in fields(blank)):
        part, model = getattr(found, name), getattr(blank, name)
        if is_dataclass(model):
            _check_like(part, model)
        elif isinstance(model, np.ndarray | int) and np.ndim(part + 0) != np.ndim(model):
            raise ValueError(f"{name} has the wrong shape")
