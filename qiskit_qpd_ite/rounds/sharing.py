"""Dealing the rows that orders are owed out to jobs: few jobs, each within the limits."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace

import numpy as np

from ..backends.orders import Rows
from ..backends.packing import Limits, Loads, cut, pieces
from ..backends.runners import Runner
from .manifest import Payload, Request


def deal(
    requests: Sequence[Request], owed: Callable[[Request], np.ndarray], runner: Runner, pubs: int
) -> Iterator[Payload]:
    """The jobs of some requests, which belong to ``pubs`` PUBs.

    Where jobs cost nothing, each request has its own, and is built only when its turn comes.
    """
    sharers: dict[object, list[Request]] = defaultdict(list)
    for request in requests:
        if runner.limits.shot_counts is not None and request.order.shared:
            sharers[request.order.kind()].append(request)
        elif whole := _in_one_job(request, owed(request), runner.limits):
            yield whole
        else:
            yield from _jobs([request], owed, runner, 1)
    for group in sharers.values():
        yield from _jobs(group, owed, runner, pubs)


def _in_one_job(request: Request, counts: np.ndarray, limits: Limits) -> Payload | None:
    """The usual case on a simulator, where dealing would take as long as the job itself."""
    order = request.order
    if limits.shot_counts is not None or order.shots > limits.lone_shots:
        return None
    if set(counts.tolist()) != {order.shots}:
        return None
    if len(counts) == 1:
        opens = np.array([True])
    elif len(cut(loads := order.loads(), order.shots, limits)) == 1:
        opens = loads.opens_pub()
    else:
        return None
    keys, rows = np.array([request.key] * len(counts)), np.arange(len(counts))
    names, bits = map(np.array, zip(*request.labels, strict=True))
    return Payload(order.shots, order.seed, keys, rows, names, bits, opens)


def _jobs(
    requests: Sequence[Request], owed: Callable[[Request], np.ndarray], runner: Runner, pubs: int
) -> Iterator[Payload]:
    counts = np.concatenate([owed(each) for each in requests])
    sizes = [len(each.labels) for each in requests]
    keys = np.repeat([each.key for each in requests], sizes)
    rows = np.concatenate([np.arange(size) for size in sizes])
    labels = [label for each in requests for label in each.labels]
    names, bits = np.array([each.name for each in labels]), np.array([each.size for each in labels])
    loads, first = _joined_loads(requests, runner), requests[0].order
    seed, whole = first.seed, sum(len(e.labels) * max(e.order.shots, 1) for e in requests)
    if counts.sum() < whole:
        # What is left of an interrupted order must not replay the shots that it already has.
        seed = int(np.random.default_rng([seed, counts.sum() + 1]).integers(1 << 62))
    rng = np.random.default_rng(seed)
    if runner.divides_shots:
        rungs = pieces(counts, 1, _ladder_limits(counts, runner.limits, pubs))
        parts = [(part, taken) for shots, taken in rungs for part in runner.parts_of(shots)]
    else:
        parts = [(first.shots, np.flatnonzero(counts))]
    for shots, taken in parts:
        if len(requests) > 1 and runner.divides_shots:
            taken = _shuffled(taken, loads, rng)
        for stretch in cut(loads.take(taken), shots, runner.limits):
            job = taken[stretch]
            opens = loads.take(job).opens_pub()
            yield Payload(shots, seed, keys[job], rows[job], names[job], bits[job], opens)
            seed = int(rng.integers(1 << 62))


def _joined_loads(requests: Sequence[Request], runner: Runner) -> Loads:
    parts, start = [], 0
    for request in requests:
        loads = runner.loads(request.order)
        parts.append(
            loads._replace(template=np.where(loads.template < 0, -1, loads.template + start))
        )
        start += len(request.labels)
    return Loads(*map(np.concatenate, zip(*parts, strict=True)))


def _ladder_limits(counts: np.ndarray, limits: Limits, pubs: int) -> Limits:
    """One PUB has chosen its shot counts well. Those of several are cut to a few common ones."""
    if pubs == 1 and len(np.unique(counts)) <= (limits.shot_counts or 0) + 1:
        return replace(limits, shot_counts=None)
    return replace(limits, job_cost=limits.job_cost * pubs)


def _shuffled(rows: np.ndarray, loads: Loads, rng: np.random.Generator) -> np.ndarray:
    """In random order, so that a drifting device treats all alike. Templates stay in one piece."""
    pubs = np.cumsum(loads.take(rows).opens_pub()) - 1
    return np.asarray(rows[np.argsort(rng.permutation(len(rows))[pubs], kind="stable")])


def _is_whole(payload: Payload, request: Request) -> bool:
    """Whether the job is the request's order as it stands."""
    return (
        (payload.shots, payload.seed) == (request.order.shots, request.order.seed)
        and set(payload.keys.tolist()) == {request.key}
        and payload.rows.tolist() == list(range(len(request.labels)))
    )


def order_of(payload: Payload, requests: Mapping[str, Request]) -> Rows:
    """What to submit for a payload."""
    first = requests[str(payload.keys[0])]
    if _is_whole(payload, first):
        return first.order
    starts = np.flatnonzero(np.append(True, payload.keys[1:] != payload.keys[:-1]))
    orders = [requests[key].order for key in payload.keys[starts].tolist()]
    picks = list(zip(orders, np.split(payload.rows, starts[1:]), strict=True))
    return orders[0].joined(picks, payload.shots, payload.seed)
