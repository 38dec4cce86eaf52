"""Which rows are in which job, and the answers that have come for orders not yet complete."""

from __future__ import annotations

import uuid
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from ..backends.orders import Answer, Label, Rows
from ..storage import Packer, from_fields, stored_as, to_fields


@dataclass(eq=False)
class Request:
    """An order to be run. It is built when it is needed, and delivered once it is complete.

    Attributes:
        key: Its name in a checkpoint.
        deliver: Takes each row's assembled answer, and the ids of the jobs that ran them.
    """

    key: str
    build: Callable[[], Rows]
    deliver: Callable[[list[Any], list[str]], None]

    @cached_property
    def order(self) -> Rows:
        return self.build()

    @cached_property
    def labels(self) -> list[Label]:
        return self.order.labels()


@stored_as("shots seed keys rows names sizes opens")
@dataclass(frozen=True, eq=False)
class Payload:
    """The rows of one job. Each array has an entry for each.

    Attributes:
        keys, rows: The request that it is of, and its place there.
        names, sizes: Its label.
        opens: Whether it begins a PUB.
    """

    shots: int
    seed: int
    keys: np.ndarray
    rows: np.ndarray
    names: np.ndarray
    sizes: np.ndarray
    opens: np.ndarray

    @property
    def total_shots(self) -> int:
        return self.shots * len(self.rows)

    @property
    def pubs(self) -> int:
        return 1 + int(np.count_nonzero(self.opens[1:]))

    def labels(self) -> list[Label]:
        return list(map(Label, self.names.tolist(), self.sizes.tolist()))

    def by_request(self) -> Iterator[tuple[str, np.ndarray]]:
        """Each request's key, with the places of its rows in the job."""
        if len(set(self.keys.tolist())) == 1:
            return iter([(str(self.keys[0]), np.arange(len(self.keys)))])
        keys, owners = np.unique(self.keys, return_inverse=True)
        places = np.split(np.argsort(owners, kind="stable"), np.cumsum(np.bincount(owners))[:-1])
        return zip(keys.tolist(), places, strict=True)

    def halves(self, *, of_shots: bool) -> list[Payload]:
        """Two jobs that do its work, or none. A lone row's shots are halved if that is allowed."""
        # The seed's own stream gives those of the jobs that follow it.
        seeds = np.random.default_rng(self.seed).spawn(1)[0].integers(1 << 62, size=2).tolist()
        if len(self.rows) == 1:
            shares = (self.shots // 2, self.shots - self.shots // 2)
            halves = [replace(self, shots=n, seed=s) for n, s in zip(shares, seeds, strict=True)]
            return halves if of_shots and self.shots > 1 else []
        middle = len(self.rows) // 2
        arrays = (self.keys, self.rows, self.names, self.sizes, self.opens)
        return [
            Payload(self.shots, seed, *(each[half] for each in arrays))
            for half, seed in zip((np.s_[:middle], np.s_[middle:]), seeds, strict=True)
        ]


@stored_as("tag job_id", cargo="payload")
@dataclass(eq=False)
class Ticket:
    """A job that was, or may have been, submitted. It has a tag first, and then an id."""

    payload: Payload
    tag: str = field(default_factory=lambda: f"qpd-{uuid.uuid4().hex}")
    job_id: str | None = None


@stored_as("job_id shots rows answers")
@dataclass(frozen=True, eq=False)
class PartialResult:
    """What one job gave for some rows of one request."""

    job_id: str | None
    shots: int
    rows: np.ndarray
    answers: Sequence[Answer]

    def to_dict(self) -> dict[str, Any]:
        columns = [
            {"sizes": np.array([a.size for a in each]), "data": np.concatenate(each, axis=None)}
            for each in zip(*self.answers, strict=True)
            if each[0] is not None
        ]
        return {**to_fields(self), "answers": columns}

    @classmethod
    def from_dict(cls, content: dict[str, Any]) -> Self:
        columns = (np.split(c["data"], np.cumsum(c["sizes"])[:-1]) for c in content["answers"])
        return from_fields(cls, {**content, "answers": list(zip(*columns, strict=True))})


@dataclass(eq=False)
class Manifest:
    """All that is paid for and not yet delivered."""

    tickets: list[Ticket] = field(default_factory=list)
    partial_results: dict[str, list[PartialResult]] = field(default_factory=dict)

    def __bool__(self) -> bool:
        return bool(self.tickets or self.partial_results)

    def touched(self) -> set[str]:
        """The keys of the requests that have rows in some job."""
        return set(self.partial_results).union(
            *(each.payload.keys.tolist() for each in self.tickets)
        )

    def lacking(self, request: Request) -> np.ndarray:
        """The shots that have not come for each row. A row of no shots counts as one of one."""
        lacking = np.full(len(request.labels), max(request.order.shots, 1))
        for partial in self.partial_results.get(request.key, ()):
            np.subtract.at(lacking, partial.rows, max(partial.shots, 1))
        return lacking

    def owed(self, request: Request) -> np.ndarray:
        """The shots of each row that have not come, and are in no job either."""
        owed = self.lacking(request)
        for payload in (ticket.payload for ticket in self.tickets):
            np.subtract.at(owed, payload.rows[payload.keys == request.key], max(payload.shots, 1))
        return np.maximum(owed, 0)

    def receive(self, ticket: Ticket, answers: Sequence[Answer | None]) -> None:
        """Take in a job's answers. Rows that have none are owed again."""
        payload = ticket.payload
        for key, places in payload.by_request():
            came = {place: each for place in places.tolist() if (each := answers[place])}
            if came:
                rows = payload.rows[list(came)]
                partial = PartialResult(ticket.job_id, payload.shots, rows, list(came.values()))
                self.partial_results.setdefault(key, []).append(partial)
        self.tickets.remove(ticket)

    def deliver(self, request: Request) -> bool:
        """Hand over the request's answers if all have come."""
        if request.key not in self.partial_results or (self.lacking(request) > 0).any():
            return False
        partial_results = self.partial_results[request.key]
        by_row: list[list[Answer]] = [[] for _ in request.labels]
        for partial in partial_results:
            for row, answer in zip(partial.rows.tolist(), partial.answers, strict=True):
                by_row[row].append(answer)
        ids = [partial.job_id for partial in partial_results if partial.job_id]
        request.deliver(request.order.assemble(by_row), ids)
        del self.partial_results[request.key], request.order, request.labels
        return True

    def to_dict(self, pack: Packer) -> dict[str, Any]:
        return {
            "tickets": [
                {**to_fields(each), "cargo": pack(each.payload, to_fields)} for each in self.tickets
            ],
            "parcels": {
                key: [pack(each, PartialResult.to_dict) for each in partial_results]
                for key, partial_results in self.partial_results.items()
            },
        }

    @classmethod
    def from_dict(cls, content: dict[str, Any]) -> Manifest:
        return cls(
            [
                from_fields(Ticket, {**t, "cargo": from_fields(Payload, t["cargo"])})
                for t in content["tickets"]
            ],
            {
                key: list(map(PartialResult.from_dict, each))
                for key, each in content["parcels"].items()
            },
        )
