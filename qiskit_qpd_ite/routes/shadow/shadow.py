"""A run's state: its records, with the question that a result answers from them."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from ...folding.cache import FoldCache
from ...rounds.sizing import constant_entries, errors, wanted_entries
from ...statistics.estimates import Estimates
from ...storage import fingerprint
from .question import Question
from .reading import Reading
from .records import Records, records_from_dict, records_to_dict, total_shots

VERSION = 1


@dataclass(frozen=True, eq=False)
class Shadow:
    """The route's summary. Merging two pools their records, and reads them again.

    Attributes:
        problem: The problem's fingerprint.
        streams: Names of the random streams behind the records.
        reading: None for a run that was stopped before it had folded anything.
    """

    problem: str
    streams: tuple[str, ...]
    question: Question
    records: Records
    reading: Reading | None

    @cached_property
    def estimates(self) -> Estimates:
        return self.read(self.records)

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

    def missing(self, precision: float, *, fixed_budget: bool) -> np.ndarray:
        """Which wanted entries miss their aim. A fixed budget aims at a value only."""
        aim = np.finfo(float).max if fixed_budget else precision
        return np.asarray(wanted_entries(self.question.problem) & ~(errors(self.estimates) <= aim))

    def data(self) -> dict[str, np.ndarray]:
        """The fields of the result's ``data``."""
        problem, found = self.question.problem, self.estimates
        binding, beta, column = problem.entries
        constant = constant_entries(problem)

        def entries(array: np.ndarray) -> np.ndarray:
            if array.ndim == 2:
                return np.asarray(array[binding, beta])
            return np.where(constant, 0.0, array[binding, beta, column])

        arrays = {
            "evs": found.values,
            "stds": found.stds,
            "log_norms": found.log_norms,
            "log_norm_stds": np.where(np.isnan(found.log_norms), np.inf, found.log_norm_stds),
            **found.extra,
            **self._model_errors,
        }
        data = {name: entries(array) for name, array in arrays.items()}
        offsets = problem.offsets[problem.columns[binding, column]]
        return {**data, "evs": np.asarray(data["evs"] + offsets)}

    def unnormalized(self) -> tuple[np.ndarray, ...]:
        """Numerators, norms, the error of numerator - value × norm, that of the norm, and ln of
        their unit, each in the result's shape. Numerators lack the observables' identity terms.
        """
        found, raw = self.estimates, self.estimates.unnormalized()
        binding, beta, column = self.question.problem.entries
        norms, stds = raw.norms[binding, beta], found.stds[binding, beta, column]
        return (
            raw.numerators[binding, beta, column],
            norms,
            np.where(np.isfinite(stds), stds, 0) * np.abs(norms),
            raw.norm_stds[binding, beta],
            raw.log_units[binding, beta],
        )

    @cached_property
    def _model_errors(self) -> dict[str, np.ndarray]:
        """How far the noise model's own error moves the values, on the same bits."""
        readout = self.question.readout
        if readout is None:
            return {}
        found = self.estimates
        values, norms = (
            np.where(np.isnan(found.values), np.inf, 0),
            np.where(np.isnan(found.log_norms), np.inf, 0),
        )
        for change in readout.changes if self.reading is not None else ():
            assert self.reading is not None
            moved = self.reading.read(self.records, readout.values + change)
            values = np.hypot(values, np.nan_to_num(moved.values - found.values, nan=np.inf))
            norms = np.hypot(norms, np.nan_to_num(moved.log_norms - found.log_norms, nan=np.inf))
        return {"noise_stds": values, "log_norm_noise_stds": norms}

    def measured(self, precision: float, *, fixed_budget: bool) -> dict[str, Any]:
        """The fields of the result's ``metadata`` that tell what ran."""
        records = list({each: None for own in self.records for each in own})
        draws = sum(each.draws for each in records)
        return {
            "shots": total_shots(records),
            "reused_shots": total_shots([each for each in records if each.purpose != self.problem]),
            "samples": draws,
            "num_circuits": draws,
            "converged": not self.missing(precision, fixed_budget=fixed_budget).any(),
        }

    def __add__(self, other: Shadow) -> Shadow:
        readouts = {
            fingerprint(each.question.readout and each.question.readout.values)
            for each in (self, other)
        }
        if self.problem != other.problem or len(readouts) > 1:
            raise ValueError(
                "These results are of different problems: the circuit, operators, beta, parameter "
                "values, route, region_size and noise model must all be the same."
            )
        mine, theirs = ({r.name for own in each.records for r in own} for each in (self, other))
        if mine & theirs or set(self.streams) & set(other.streams):
            raise ValueError(
                "These results share their random numbers or their shots, so merging them would "
                "understate the error. Run each with a seed and a checkpoint of its own."
            )
        return replace(self.plus(other.records), streams=(*self.streams, *other.streams))

    def to_dict(self) -> dict[str, Any]:
        """Strings, numbers and arrays only, so that any serializer of results can carry it."""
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
