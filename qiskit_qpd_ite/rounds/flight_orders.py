"""Running a fixed list of orders in the caller's thread, as carefully as a run's own rounds."""

from __future__ import annotations

import contextlib
from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np

from ..backends.orders import Order
from ..backends.outcomes import Outcomes
from ..backends.runners import CircuitRunner
from ..exceptions import RunInterruptedError, warn
from ..storage import Packer, PathLike
from ..work import progress_bar
from .checkpoint import Checkpoint
from .flight import Flight
from .manifest import PartialResult, Request


def run_orders(
    runner: CircuitRunner,
    orders: Sequence[Order],
    *,
    kind: str,
    problem: str,
    checkpoint: PathLike | None = None,
    notes: Mapping[str, Any] | None = None,
    progress: bool | None = None,
) -> list[list[Outcomes]]:
    """The outcomes of each row of each order.

    Args:
        kind: The format's name in the checkpoint.
        problem: A fingerprint of the orders, which a checkpoint must match.
        notes: Kept in the checkpoint, for ``read_notes``.

    Raises:
        ValueError: The checkpoint is of other orders or another device, damaged, or in use.
        RunInterruptedError: A job failed, or the service stayed out of reach.
    """
    with contextlib.closing(Checkpoint(checkpoint, runner.primitive, kind)) as state:
        done = _stored(state, problem, runner)
        for order in orders if runner.tries_orders else ():
            runner.try_order(order)
        for circuit in (order.circuits[0] for order in orders):
            runner.check(circuit)
        state.notes = {**state.notes, **(notes or {})}
        state.content = partial(_content, problem, done)
        state.write()
        todo = {str(place): each for place, each in enumerate(orders) if str(place) not in done}
        requests = [_request(key, order, done) for key, order in todo.items()]
        flight = Flight(runner, state)
        total = sum(order.shots * len(order.labels()) for order in todo.values())
        try:
            with progress_bar(progress, total=total, unit="shot", unit_scale=True) as bar:
                flight.take_on(requests)
                flight.fly(requests, 1, bar.update)
        except KeyboardInterrupt:
            flight.interrupt()
            raise
        except Exception as error:
            raise RunInterruptedError(
                f"The {kind} stopped on {type(error).__name__}: {error}\nNo finished job is lost. "
                "This error has save_checkpoint(path); with checkpoint=, the same call resumes.",
                None,
                state.save_as,
            ) from error
        finally:
            state.save(at_once=True)
    for message in state.warnings:
        warn(message)
    return [
        order.assemble([[each] for each in done[str(place)].answers])
        for place, order in enumerate(orders)
    ]


def _stored(state: Checkpoint, problem: str, runner: CircuitRunner) -> dict[str, PartialResult]:
    if not state.stored:
        return {}
    if state.stored.get("problem") != problem:
        raise ValueError(
            f"The checkpoint {state.path} belongs to another problem: the device, the qubits or "
            "the shots differ. Give each call a file of its own."
        )
    with state.reading():
        done = {key: PartialResult.from_dict(each) for key, each in state.stored["done"].items()}
    if done or state.manifest:
        state.check_source([each.job_id for each in done.values() if each.job_id], runner.backend)
    return done


def _request(key: str, order: Order, done: dict[str, PartialResult]) -> Request:
    def deliver(rows: list[Outcomes], ids: list[str]) -> None:
        done[key] = PartialResult(next(iter(ids), None), order.shots, np.arange(len(rows)), rows)

    return Request(key, lambda: order, deliver)


def _content(problem: str, done: dict[str, PartialResult], pack: Packer) -> dict[str, Any]:
    return {
        "problem": problem,
        "done": {k: pack(each, PartialResult.to_dict) for k, each in done.items()},
    }
