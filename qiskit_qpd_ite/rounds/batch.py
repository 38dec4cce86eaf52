"""A round and its batches: plain arrays that say what runs and how it is read."""

from __future__ import annotations

import uuid
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, field
from types import UnionType
from typing import Any, NamedTuple

import numpy as np

from ..storage import Packer, from_fields, to_fields


class Batch(ABC):
    """One order: a frozen dataclass with all that is needed to build it and to read its result."""

    @property
    @abstractmethod
    def total_shots(self) -> int:
        """What it costs."""


class Formats(NamedTuple):
    """How a route's parts come back from a file.

    All but ``summary`` are classes of ``stored_as``, or unions of some that differ in their keys.
    """

    summary: Callable[[dict[str, Any]], Any]
    design: type | UnionType
    batch: type | UnionType
    reader: type | UnionType | None = None


@dataclass(eq=False)
class Round:
    """Batches that were designed together. Only a whole round is an unbiased sample.

    Attributes:
        design: The route's frozen record of what the round asks.
        batches: Those that are not yet read.
        sums: What the others gave.
        keys: The names under which a checkpoint's manifest knows the batches.
        job_ids: Of the batches that a checkpoint of version 1 has as submitted.
    """

    design: Any
    batches: list[Any]
    sums: Any = field(default_factory=lambda: np.zeros(1))
    keys: dict[Batch, str] = field(default_factory=dict)
    job_ids: dict[Batch, str] = field(default_factory=dict)

    @property
    def total_shots(self) -> int:
        """What the batches that are not yet read cost."""
        return int(sum(batch.total_shots for batch in self.batches))

    def unsent_shots(self, sent: set[str]) -> int:
        """What the batches cost that are in no job, given the keys of those that are."""
        unsent = (b for b in self.batches if self.keys.get(b) not in sent and b not in self.job_ids)
        return int(sum(batch.total_shots for batch in unsent))

    def key(self, batch: Batch) -> str:
        return self.keys.setdefault(batch, uuid.uuid4().hex[:16])

    def finish(self, batch: Batch, sums: Any) -> None:
        """Take in what a batch gave."""
        if isinstance(sums, np.ndarray) and sums.ndim == 1 and self.sums.size > 1:
            # A round that an earlier release began lacks the sums that have been appended since.
            sums = sums[: self.sums.size]
        self.sums = self.sums + sums
        self.batches.remove(batch)
        self.keys.pop(batch, None)

    def to_dict(self, pack: Packer | None = None) -> dict[str, Any]:
        pack = pack or Packer()
        batches = [
            {
                "arrays": pack(each, to_fields),
                "shots": int(each.total_shots),
                "job_id": self.job_ids.get(each),
                **({"key": self.keys[each]} if each in self.keys else {}),
            }
            for each in self.batches
        ]
        return {"design": pack(self.design, to_fields), "sums": pack(self.sums), "batches": batches}

    @classmethod
    def from_dict(cls, content: dict[str, Any], formats: Formats) -> Round:
        stored = {from_fields(formats.batch, each["arrays"]): each for each in content["batches"]}
        keys, ids = (
            {batch: str(each[name]) for batch, each in stored.items() if each.get(name) is not None}
            for name in ("key", "job_id")
        )
        design = from_fields(formats.design, content["design"])
        return cls(design, list(stored), content["sums"], keys, ids)
