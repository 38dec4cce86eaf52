"""The one sampling loop: design a round, fly its jobs, close it, and again."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from functools import partial
from itertools import chain
from typing import Any

from ..backends.queries import QueryRunner
from ..backends.runtime import session_of
from ..findings import Finding
from ..storage import Packer
from ..work import progress_bar, watched
from .batch import Round
from .checkpoint import Checkpoint, Progress
from .flight import Flight
from .manifest import Request
from .shelf import Shelf
from .task import Task

#: From a PUB's task, progress and chunks: the task and progress to go on with, and their next step.
Steering = Callable[
    [Task, Progress, list[dict[str, Any]]], tuple[Task, Progress, Round | Finding | None]
]


class Loop:
    """Runs the PUBs of one call side by side. It owns the checkpoint, and closes it at its end.

    Args:
        steerings: One for each PUB.
        shelves: The checkpoint's, by key; empty on a route that keeps none.
        others: The stored entries of other calls whose rounds are unfinished, to be kept.
        calls: How many calls have used the checkpoint.

    Attributes:
        chunks: For each PUB, its finished rounds that other tasks on its circuit can recall.
        findings: For each PUB that has ended: why it stopped short, if it did, and its caveats.
        warnings: What else the user should be told, by the end of the run.
        stop: Set once the run is cancelled or interrupted.
        in_session: Whether its jobs go to a batch or session, which the caller may soon close.
    """

    def __init__(
        self,
        tasks: Sequence[Task],
        progresses: Sequence[Progress],
        steerings: Sequence[Steering],
        checkpoint: Checkpoint,
        show_bar: bool | None,
        *,
        shelves: Mapping[str, Shelf],
        others: Sequence[dict[str, Any]] = (),
        calls: int = 1,
    ) -> None:
        self.tasks, self.progresses, self.checkpoint = list(tasks), list(progresses), checkpoint
        self._steerings = steerings
        self.show_bar, self._shelves, self._others, self._calls = show_bar, shelves, others, calls
        self.chunks = [list(shelf.chunks) if shelf else [] for shelf in map(self._shelf_of, tasks)]
        self._inherited = {index for index, each in enumerate(progresses) if each.pending}
        self.findings: dict[int, list[Finding]] = {}
        self.warnings = checkpoint.warnings
        checkpoint.content = self._content
        # One runner flies them all: that of a PUB whose jobs are worth sharing, if there is one.
        runners = [task.runner for task in tasks] or [QueryRunner(None)]
        runner = min(runners, key=lambda each: each.limits.shot_counts is None)
        self.flight = Flight(runner, checkpoint)
        self.stop = self.flight.stop
        self.in_session = session_of(runner.primitive) is not None

    def check(self) -> None:
        """Refuse what the primitive or the service would, before any shot is spent."""
        for index, (task, progress) in enumerate(zip(self.tasks, self.progresses, strict=True)):
            shelf = self._shelf_of(task)
            if not (task.budget.probe or progress.rounds or (shelf and shelf.chunks)):
                task.check_reachable()
            task.runner.check(task.problem.circuit)
            if task.runner.tries_orders and self._design(index):
                designer, pending = self.tasks[index], self.progresses[index].pending
                for batch in pending.batches if pending else ():
                    designer.runner.try_order(designer.order(batch))

    def run(self) -> None:
        """Run until every PUB is done or ``stop`` is set. Raises the first failure."""
        try:
            with (
                watched(self.stop, self.show_bar),
                progress_bar(self.show_bar, total=0, unit="shot", unit_scale=True) as bar,
            ):
                unfinished = list(range(len(self.tasks)))
                while unfinished and not self.stop.is_set():
                    unfinished = [index for index in unfinished if self._design(index)]
                    unfinished = self._round(unfinished, bar)
        finally:
            with self.checkpoint.closed_on_error():
                self.checkpoint.save(at_once=True)
            self.checkpoint.close()

    def _design(self, index: int) -> bool:
        task, progress = self.tasks[index], self.progresses[index]
        if progress.pending is not None and task.budget.probe:
            # An interrupted run's round is left to that run, unless the probe can afford it.
            return progress.pending.total_shots <= task.budget.max_shots
        if progress.pending is None and not self.stop.is_set():
            task, progress, step = self._steerings[index](task, progress, self.chunks[index])
            self.tasks[index], self.progresses[index] = task, progress
            if isinstance(step, Round):
                progress.pending = step
            else:
                self.findings[index] = ([step] if step else []) + task.caveats(progress.summary)
        return progress.pending is not None

    def _round(self, indices: Sequence[int], bar: Any) -> list[int]:
        """Run the PUBs' pending rounds. Gives those PUBs that may go on."""
        requests: dict[int, list[Request]] = {index: [] for index in indices}
        for index in indices:
            task, progress = self.tasks[index], self.progresses[index]
            pending = progress.pending
            assert pending is not None
            bar.total += pending.total_shots
            for batch in pending.batches:
                deliver = partial(_deliver, task, progress, pending, batch)
                request = Request(pending.key(batch), partial(task.order, batch), deliver)
                requests[index].append(request)
                if batch in pending.job_ids:
                    self.flight.adopt(request, pending.job_ids[batch] or None)
                    del pending.job_ids[batch]
        try:
            self.flight.take_on(chain(*requests.values()))
            sent = self.checkpoint.manifest.touched()
            going = [index for index in indices if self._has_room(index, sent)]
            self.flight.fly(chain(*(requests[index] for index in going)), len(going), bar.update)
        finally:
            for index in indices:
                self._close(index)
        self.checkpoint.save()
        return going

    def _has_room(self, index: int, sent: set[str]) -> bool:
        """Whether its round fits the cap, as one that was drawn under a higher cap may not."""
        task, progress = self.tasks[index], self.progresses[index]
        if index not in self._inherited or task.budget.probe or progress.pending is None:
            return True
        self._inherited.remove(index)
        counts = progress.summary.measured(task.problem.precision, fixed_budget=False)
        unsent = progress.pending.unsent_shots(sent)
        total = counts["shots"] - counts.get("reused_shots", 0) + unsent
        if not unsent or total <= task.budget.max_shots:
            return True
        self.findings[index] = [Finding("unfinished_round", needed=total)]
        return False

    def _close(self, index: int) -> None:
        task, progress = self.tasks[index], self.progresses[index]
        finished = progress.pending
        if finished is None or finished.batches:
            return
        summary = task.close(progress.summary, finished)
        if task.shelf_key:
            self.chunks[index].append(task.chunk(finished))
        if (shelf := self._shelf_of(task)) is not None:
            shelf.chunks.append(self.chunks[index][-1])
            shelf.job_ids = list(dict.fromkeys([*shelf.job_ids, *progress.job_ids]))
        progress.summary, progress.rounds, progress.pending = summary, progress.rounds + 1, None

    def _shelf_of(self, task: Task) -> Shelf | None:
        return self._shelves.get(task.shelf_key or "")

    def _content(self, pack: Packer) -> dict[str, Any]:
        pubs = [
            {
                "problem": task.blank.problem,
                "scheme": task.scheme,
                "positions": list(task.problem.positions),
                "entropy": [str(number) for number in progress.entropy],
                "summary": None if shelved else pack(progress.summary, lambda s: s.to_dict()),
                "rounds": progress.rounds,
                "aim": progress.aim,
                "uncounted": progress.uncounted,
                "job_ids": progress.job_ids,
                "pending": progress.pending and progress.pending.to_dict(pack),
            }
            for task, progress in zip(self.tasks, self.progresses, strict=True)
            if not (shelved := self._shelf_of(task) is not None) or progress.pending
        ]
        return {
            "pubs": [*pubs, *map(pack, self._others)],
            "shelves": {key: shelf.to_dict(pack) for key, shelf in self._shelves.items()},
            "calls": self._calls,
        }


def _deliver(
    task: Task, progress: Progress, pending: Round, batch: Any, rows: list[Any], ids: list[str]
) -> None:
    pending.finish(batch, task.read(batch, rows))
    progress.job_ids = list(dict.fromkeys([*progress.job_ids, *ids]))
