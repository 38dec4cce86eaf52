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
from ...statistics.summary import check_version
from .question import Question
from .reading import Reading
from .records import Records, records_from_dict, records_to_dict, spent_shots, varied

VERSION = 2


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
    def sampled(self) -> Estimates:
        """The estimates of the question's sampled problem."""
        return self.read(self.records)

    @cached_property
    def estimates(self) -> Estimates:
        question = self.question
        if question.extrapolation is None:
            return self.sampled
        return question.extrapolation.extrapolated(self.sampled, question.problem, question.parts)

    @property
    def layout(self) -> ResultLayout:
        return self.question.problem.layout

    def read(self, records: Records) -> Estimates:
        if self.reading is None:
            return Estimates.unknown(*self.question.sampled.shape)
        return self.reading.read(records)

    def plus(self, records: Records) -> Shadow:
        """With further records for each binding."""
        read = {each: each.under(self.question.readout) for own in records for each in own}
        pairs = zip(self.records, records, strict=True)
        return replace(self, records=tuple((*a, *(read[each] for each in b)) for a, b in pairs))

    def inherited(self) -> Records:
        """The records that were designed for other problems."""
        return tuple(tuple(r for r in own if r.purpose != self.problem) for own in self.records)

    def data(self) -> dict[str, np.ndarray]:
        """The noise model's errors take further readings, so only a result has them."""
        found = self.estimates
        systematic = {**found.systematic, **self._model_errors}
        data = replace(found, systematic=systematic).data(self.layout)
        if self.question.extrapolation is not None:
            amplified = self.sampled.data(self.question.sampled.layout)
            data |= {f"{name}_noise_factors": amplified[name] for name in ("evs", "stds")}
        return data

    @cached_property
    def _model_errors(self) -> dict[str, np.ndarray]:
        """How far each noise model's own error moves the values, on the same bits."""
        if self.question.readout is None:
            return {}
        values = self.estimates.values
        errors = np.where(np.isnan(values), np.inf, 0)
        for records in varied(self.records):
            errors = np.hypot(errors, np.nan_to_num(self.read(records).values - values, nan=np.inf))
        return {"noise_stds": errors}

    def counts(self) -> dict[str, int]:
        records = list({each: None for own in self.records for each in own})
        draws = sum(each.draws for each in records)
        return {
            "shots": spent_shots(records),
            "reused_shots": spent_shots([each for each in records if each.purpose != self.problem]),
            "samples": draws,
            "num_circuits": sum(each.rows for each in records),
        }

    def sample_names(self) -> set[str]:
        return {*self.streams, *(record.name for own in self.records for record in own)}

    def pools_with(self, other: BaseSummary) -> bool:
        """Their noise models may differ, but corrected bits do not pool with raw ones."""
        corrected = self.question.readout is not None
        return isinstance(other, Shadow) and corrected == (other.question.readout is not None)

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
        check_version(content, VERSION)
        question, streams = Question.from_dict(content["question"]), tuple(content["streams"])
        none = ((),) * len(question.sampled.values)
        blank = cls(content["problem"], streams, question, none, question.reading(FoldCache()))
        return blank.plus(records_from_dict(content["records"]))
