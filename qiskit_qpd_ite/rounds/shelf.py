"""Shots that belong to a circuit and a device, and so serve any problem on them."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any

from ..storage import Packer, stored_as, to_fields


@stored_as("positions chunks job_ids")
@dataclass(eq=False)
class Shelf:
    """What a checkpoint keeps under one key.

    Attributes:
        positions: Where the circuit was placed.
        chunks: One for each finished round, in the route's own form.
    """

    positions: list[int]
    chunks: list[dict[str, Any]] = field(default_factory=list)
    job_ids: list[str] = field(default_factory=list)

    def to_dict(self, pack: Packer) -> dict[str, Any]:
        return {**to_fields(self), "chunks": [pack(each) for each in self.chunks]}
