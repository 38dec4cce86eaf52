"""Reading a diagonal problem: the shots that were taken in Z alone, reweighted."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np

from ...models.diagonal.forecast import shots_needed
from ...models.diagonal.reweighting import Reweighted
from ...models.diagonal.sums import WeightedSums, weigh, with_parts
from ...models.diagonal.terms import DiagonalTerms
from ...problem import Problem
from ...statistics.estimates import Estimates
from ...statistics.ratio import divide
from .distributions import Distribution, Mixture, Z
from .reading import Outlook, Reading
from .records import Record, Records
from .template import measured_qubits


class DiagonalReading(Reading):
    """Needs no fold, so it works at any width and β. It does not invert readout error."""

    one_setting = True
    pilot_shots = 256

    def __init__(self, problem: Problem, gates: dict[str, Any]) -> None:
        self._problem, self._terms = problem, DiagonalTerms.of(problem, gates)
        self._blank = Reweighted.blank(problem, "", self._terms)
        self._parts: WeakKeyDictionary[Record, dict[int, list[WeightedSums]]] = WeakKeyDictionary()

    def draws_for(self, shots: int) -> int:
        return 1

    def forecast(self) -> Outlook:
        precision = self._problem.precision or 1.0
        shots = shots_needed(self._problem, self._blank, precision).max(axis=1)
        best, typical, worst = (shots * precision**2).tolist()
        return Outlook("diagonal H, bit strings reweighted", best, typical, worst)

    def design(self, records: Records, found: Estimates) -> Sequence[Distribution]:
        return [Mixture.certain(measured_qubits(self._problem), Z)] * len(records)

    def read(self, records: Records) -> Estimates:
        parts = [
            part
            for binding, own in enumerate(records)
            for record in own
            for part in self._weighed(binding, record)
        ]
        summary = with_parts(self._blank, parts)
        found = summary.estimate
        # For each (binding, β, column), shots × variance of numerator - value × norm.
        variances, shots = found.unit_variance[:, 0], summary.tally.n_eff[:, 0, :, None]
        hope = (np.abs(found.norms) + 2 * found.norm_stds)[..., None] * self._problem.precision
        least = np.where(self._problem.wanted, divide(variances, hope**2), np.inf)
        return replace(
            summary.estimates,
            least_shots=least.min(axis=2),
            seen=np.sqrt(divide(variances, shots * found.norms[..., None] ** 2)),
        )

    def _weighed(self, binding: int, record: Record) -> list[WeightedSums]:
        """Axes are drawn before any bit is seen, so choosing by them adds no bias."""
        known, qubits = self._parts.setdefault(record, {}), self._terms.qubits
        if binding not in known:
            usable = np.flatnonzero((record.axes_on(qubits) == Z).all(axis=1))
            bits = record.bits_on(qubits, usable).reshape(-1, len(qubits))
            twirls = None
            if record.twirls is not None:
                starts = np.cumsum(counts := record.twirls[usable].max(axis=1) + 1) - counts
                twirls = (record.twirls[usable] + starts[:, None]).ravel()
            shots = bits, np.ones(len(bits)), (binding, *record.name.encode()), twirls
            known[binding] = [weigh(self._terms, binding, *shots)] if len(bits) else []
        return known[binding]
