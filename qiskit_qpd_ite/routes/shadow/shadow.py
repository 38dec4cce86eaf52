"""A run's state: its records, with the question that a result answers from them."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from ...folding.cache import FoldCache
from ...statistics.base_summary import BaseSummary
from ...statistics.estimates import Estimates
from ...statistics.layout import ResultLayout
from ...storage import fingerprint
from .question import Question
from .reading import Reading
from .records import Records, records_from_dict, records_to_dict, total_shots

VERSION = 1


@dataclass(frozen=True, eq=False)
class Shadow(BaseSummary):
    """The route's summary. Merging two pools their records, and reads them again.

    Attributes:
        reading: None for a run that was stopped before it had folded anything.
    """

    question: Question
    records: Records
    reading: Reading | None

    @cached_property
    def estimates(self) -> Estimates:
        return self.read(self.records)

    @property
    def layout(self) -> ResultLayout:
        return self.question.problem.layout

    def read(self, records: Records) -> Estimates:
        if self.reading is None:
            return Estimates.unknown(*self.question.problem.shape)
        readout = self.question.readout
        return self.reading.read(records, None if readout is None else readout.values)

    def plus(self, records: Records) -> Shadow:
        """With further records for each binding."""
        return replace(
            self, records=tuple(a + b for a, b in zip(self.records, records, strict=True))
        )

    def inherited(self) -> Records:
        """The records that were designed for other problems."""
        return tuple(tuple(r for r in own if r.purpose != self.problem) for own in self.records)

    def data(self) -> dict[str, np.ndarray]:
        """The noise model's errors take further readings, so only a result has them."""
        found = self.estimates
        systematic = {**found.systematic, **self._model_errors}
        return replace(found, systematic=systematic).data(self.layout)

    @cached_property
    def _model_errors(self) -> dict[str, np.ndarray]:
        """How far the noise model's own error moves the values, on the same bits."""
        readout = self.question.readout
        if readout is None:
            return {}
        values = self.estimates.values
        errors = np.where(np.isnan(values), np.inf, 0)
        for change in readout.changes if self.reading is not None else ():
            assert self.reading is not None
            moved = self.reading.read(self.records, readout.values + change)
            errors = np.hypot(errors, np.nan_to_num(moved.values - values, nan=np.inf))
        return {"noise_stds": errors}

    def counts(self) -> dict[str, int]:
        records = list({each: None for own in self.records for each in own})
        draws = sum(each.draws for each in records)
        return {
            "shots": total_shots(records),
            "reused_shots": total_shots([each for each in records if each.purpose != self.problem]),
            "samples": draws,
            "num_circuits": draws,
        }

    def sample_names(self) -> set[str]:
        return {*self.streams, *(record.name for own in self.records for record in own)}

    def pools_with(self, other: BaseSummary) -> bool:
        if not isinstance(other, Shadow):
            return False
        readouts = (each.question.readout for each in (self, other))
        return len({fingerprint(each and each.values) for each in readouts}) == 1

    def pooled(self, other: Shadow) -> Shadow:
        first, second = (self, other) if self.question.cells else (other, self)
        return first.plus(second.records)

    def to_dict(self) -> dict[str, Any]:
        return {
            "version": VERSION,
            "problem": self.problem,
            "streams": list(self.streams),
            "question": self.question.to_dict(),
            "records": records_to_dict(self.records),
        }

    @classmethod
    def from_dict(cls, content: dict[str, Any]) -> Shadow:
        check_version(content)
        question, records = (
            Question.from_dict(content["question"]),
            records_from_dict(content["records"]),
        )
        reading = question.reading(FoldCache())
        return cls(content["problem"], tuple(content["streams"]), question, records, reading)


def check_version(content: dict[str, Any]) -> None:
    if content["version"] > VERSION:
        raise ValueError(
            f"These shadow records have version {content['version']}, and this release reads up "
            f"to {VERSION}. Upgrade qiskit-qpd-ite."
        )
