"""From a tally to the arrays of a result; all that is needed to merge results."""

from __future__ import annotations

from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any

import numpy as np

from ..exceptions import warn
from ..storage import from_fields, to_fields
from .allocation import shortfall
from .ratio import Estimate, divide, estimate
from .tally import Tally

VERSION = 1


@dataclass(frozen=True, eq=False)
class Summary:
    """A problem's tally, with where each entry of the result is found in it.

    Attributes:
        problem: The problem's fingerprint.
        streams: Names of the random streams behind the samples; equal names mean shared samples.
        entries: The binding, β and column of each entry: three arrays of the result's shape.
        offsets: The identity coefficient of each (binding, column).
        constant: Which (binding, column) have nothing but that.
        log_scale: ln of the unit that samples are in, for each β.
        norm_range: The least and greatest possible norm in that unit.
    """

    problem: str
    streams: tuple[str, ...]
    entries: np.ndarray
    offsets: np.ndarray
    constant: np.ndarray
    log_scale: np.ndarray
    norm_range: np.ndarray
    tally: Tally

    @cached_property
    def estimate(self) -> Estimate:
        return estimate(self.tally, self.norm_range)

    def missing(self, precision: float, *, fixed_budget: bool) -> np.ndarray:
        """Which (binding, β, column) still miss their aim. A fixed budget aims at a value only."""
        aim = np.finfo(float).max if fixed_budget else precision
        return shortfall(self.estimate, self.wanted(), aim)

    def wanted(self) -> np.ndarray:
        """Which (binding, β, column) must meet the precision.

        Where every observable is a constant, only the norm can be meant.
        """
        bindings, _, betas, columns = self.tally.total.shape
        wanted = np.zeros((bindings, betas, columns), dtype=bool)
        binding, beta, column = self.entries
        wanted[binding, beta, column] = ~self.constant[binding, column]
        wanted[binding, beta, -1] = ~wanted[binding, beta].any(axis=-1)
        return wanted

    def data(self) -> dict[str, np.ndarray]:
        """The fields of the result's ``data``."""
        found = self.estimate
        binding, beta, column = self.entries
        constant = self.constant[binding, column]
        norms = found.norms[binding, beta]
        positive = found.resolved[binding, beta] & (norms > 0)
        ratios = np.where(constant, 0.0, found.ratios[binding, beta, column])
        log_norms = np.log(np.where(positive, norms, np.nan)) + self.log_scale[beta]
        return {
            "evs": np.asarray(ratios + self.offsets[binding, column]),
            "stds": np.where(constant, 0.0, found.stds[binding, beta, column]),
            "log_norms": np.asarray(log_norms),
            "log_norm_stds": np.where(positive, found.log_norm_stds[binding, beta], np.inf),
        }

    def measured(self, precision: float, *, fixed_budget: bool) -> dict[str, Any]:
        """The fields of the result's ``metadata`` that tell what ran."""
        return {
            "shots": int(self.tally.shots.sum()),
            "samples": int(self.tally.samples.sum()),
            "num_circuits": int(self.tally.circuits),
            "converged": not self.missing(precision, fixed_budget=fixed_budget).any(),
        }

    def unnormalized(self) -> tuple[np.ndarray, ...]:
        """The fields of ``states.StateEstimates``, for pooling with other states."""
        found, (binding, beta, column) = self.estimate, self.entries
        norms, stds = found.norms[binding, beta], found.stds[binding, beta, column]
        numerators = found.numerators[binding, beta, column]
        noises = np.where(np.isfinite(stds), stds, 0) * norms
        return numerators, norms, noises, found.norm_stds[binding, beta], self.log_scale[beta]

    def overhead(self) -> np.ndarray:
        """E[w²]/E[w]² for each (binding, β): samples needed for each one of the evolved state."""
        found, tally = self.estimate, self.tally
        moment = divide(tally.second[..., -1].sum(axis=1), tally.weight_squares.sum(axis=1))
        return np.where(found.resolved, divide(moment, found.norms**2), np.inf)

    def plus(self, tally: Tally) -> Summary:
        """With a further round of the same run."""
        return replace(self, tally=self.tally + tally)

    def __add__(self, other: Summary) -> Summary:
        alike = self.tally.total.shape == other.tally.total.shape
        if not (alike and same_problem(self.problem, other.problem)):
            raise ValueError(
                "These results are of different problems: the circuit, operators, beta, parameter "
                "values, route and the options that shape the circuits must all be the same."
            )
        if set(self.streams) & set(other.streams):
            raise ValueError(
                "These results share their random numbers, so merging them would understate the "
                "error. Run each on an estimator with its own seed."
            )
        tally = self.tally + other.tally.scaled(np.exp(other.log_scale - self.log_scale))
        # The newer fingerprint is the longer one, and tells more problems apart.
        problem = max(self.problem, other.problem, key=len)
        return replace(self, problem=problem, streams=(*self.streams, *other.streams), tally=tally)

    def to_dict(self) -> dict[str, Any]:
        """Strings, numbers and arrays only, so that any serializer of results can carry it."""
        content, tally = to_fields(self), to_fields(self.tally)
        return {**content, "version": VERSION, "streams": list(self.streams), "tally": tally}

    @classmethod
    def from_dict(cls, content: dict[str, Any]) -> Summary:
        if content["version"] > VERSION:
            raise ValueError(
                f"These statistics have version {content['version']}, and this release reads up "
                f"to {VERSION}. Upgrade qiskit-qpd-ite."
            )
        known = {each.name: content[each.name] for each in fields(cls)}
        known.update(streams=tuple(known["streams"]), tally=from_fields(Tally, known["tally"]))
        return cls(**known)


def join_digests(outline: str, details: str) -> str:
    """A fingerprint. Version 0.1.0 stored the first digest alone, with no separator."""
    return f"{outline}.{details}" if details else outline


def same_problem(first: str, second: str) -> bool:
    """Whether two fingerprints agree. It warns where one is too old to tell."""
    older, newer = sorted((first, second), key=len)
    if "." in older or older == newer:
        return older == newer
    outline, _, details = newer.partition(".")
    if older == outline and details:
        warn(
            "These stored shots are from version 0.1.0, whose fingerprint cannot tell this circuit "
            "from others: it missed the matrices of some gates, and took others by their names. "
            "They are used as they are. Unless you are sure of them, start afresh."
        )
    return older == outline
