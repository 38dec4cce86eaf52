"""Rounds at resilience levels 1 and 2: twirled, calibrated, and at each noise factor."""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
from qiskit import QuantumCircuit

from ...backends.identity import known_parts
from ...backends.orders import Order
from ...backends.preparation import in_twirlable_gates
from ...backends.runtime import really_twirls
from ...mitigation.calibration import (
    CALIBRATION_SHARE,
    affordable_draws,
    calibration_flips,
    calibration_rows,
)
from ...mitigation.extrapolation import CHECK_SHARE
from ...mitigation.gates import FOLDABLE, mean_folds
from ...mitigation.twirling import TwirledCircuit
from ...rounds.batch import Round
from ...rounds.forecast import Forecast
from ...rounds.sizing import Standing
from .batches import CALIBRATION, SettingBatch
from .distributions import X, Z
from .readout import ReadoutCorrection
from .shadow import Shadow
from .task import ShadowTask


class MitigatedTask(ShadowTask):
    """Each record has a calibration of its own, so bindings and noise factors stay independent."""

    #: A calibration takes at most as many rows as its draws.
    _fewest_rows = 2 * ShadowTask._fewest_rows

    def __init__(self, *args: Any) -> None:
        super().__init__(*args)
        self._extrapolation = self.blank.question.extrapolation
        self._circuits: dict[tuple[int, int], tuple[QuantumCircuit, TwirledCircuit]] = {}
        samplers = filter(really_twirls, known_parts(self.runner.primitive))
        own = [each.options.twirling for each in samplers]
        self._twirls_gates = not any(each.enable_gates is True for each in own)
        self._flips = not any(each.enable_measure is True for each in own)
        # What cannot be folded is refused here, before any shot.
        self._circuit(0, 0)

    @cached_property
    def _factors(self) -> np.ndarray:
        """The noise factor of each binding."""
        factors = [1.0] if self._extrapolation is None else self._extrapolation.factors
        return np.repeat(factors, len(self.problem.values))

    @cached_property
    def _shares(self) -> np.ndarray:
        if self._extrapolation is None:
            return super()._shares
        weights = np.repeat(self._extrapolation.costs, len(self.problem.values))
        return np.asarray(weights / weights.sum())

    @cached_property
    def _overheads(self) -> tuple[float, float]:
        """The calibration usually adds as large a share to the variance as to the shots."""
        extrapolating = 1 if self._extrapolation is None else self._extrapolation.costs.sum()
        factor, target = (1 + CALIBRATION_SHARE) ** 2 * extrapolating, self.template.device.target
        listed = {} if target is None else target.get("measure", {})
        errors = [getattr(listed.get((q,)), "error", None) or 0.0 for q in self.problem.positions]
        values = np.multiply.outer(1 / np.maximum(1 - 2 * np.array(errors), 0.1), [[1, -1]] * 3)
        usual, most = ReadoutCorrection(values, np.zeros(0)).costs(self.blank.question.problem)
        return factor * usual, factor * most

    @property
    def _fixed_draws(self) -> np.ndarray:
        """A fixed budget pays for the calibration and all factors too."""
        assert self.budget.samples is not None
        spare = self.budget.samples * len(self.problem.values) - self._fewest_rows * self._bindings
        rows = self._fewest_rows + (self._shares * spare + 1e-6).astype(int)
        return affordable_draws(rows, np.array(self.budget.shots_per_sample))

    def _fixed_shots(self) -> int:
        draws, each = self._fixed_draws, np.array(self.budget.shots_per_sample)
        return int(each * (draws + calibration_rows(draws, each)).sum())

    def forecast(self) -> Forecast:
        found, binding = super().forecast(), int(self._factors.argmax())
        circuit, twirled = self._circuit(binding, 0)
        axes = np.full((1, len(self.template.qubits)), X, dtype=np.uint8)
        angles = twirled.angles(axes, 0 * axes, np.random.default_rng(0), twirl=False)
        deepest = self.template.measuring(circuit.assign_parameters(angles[0]), "example")
        method = f"{found.method}, readout calibrated"
        if self._extrapolation is not None:
            method += ", noise × " + ", ".join(f"{each:g}" for each in self._extrapolation.factors)
        seconds = self.template.device.seconds_per_shot(deepest)
        return replace(found, method=method, depth=deepest.depth(), seconds_per_shot=seconds)

    def _standing(self, summary: Shadow) -> Standing:
        """At level 2, the precision is shared out among the factors."""
        standing = super()._standing(summary)
        if self._extrapolation is None:
            return standing
        found, count = standing.found, len(self._extrapolation.factors)
        aims = self._extrapolation.aims(found, standing.shots, self.problem.precision)
        # While one factor has no value, shots on the others may be in vain.
        unknown, known = np.isinf(found.stds), np.isfinite(summary.estimates.stds)
        behind = np.where(np.tile(known, (count, 1, 1)), found.stds > aims, unknown)
        behind = np.where(np.isfinite(aims), behind, standing.shots[:, None, None] == 0)
        missing = np.tile(standing.missing, (count, 1, 1)) & behind
        if self._extrapolation.degree and self.budget.samples is None:
            # Values that meet the precision may still be the noise's, until the norms rule it out.
            undecided = self._extrapolation.growth(found, summary.question.parts).undecided()
            vague = (undecided & self.problem.wanted.any(axis=2)).reshape(missing.shape[:2])
            aims[vague, -1] = np.minimum(aims[vague, -1], found.stds[vague, -1] / np.sqrt(2))
            missing[..., -1] |= vague
        return replace(standing, missing=missing, precision=aims)

    def _next_shots(self, standing: Standing) -> np.ndarray:
        shots = super()._next_shots(standing).reshape(-1, len(self.problem.values))
        if self._extrapolation is None:
            return shots.ravel()
        # Where one factor's shots cannot be paid for, those of the others would buy nothing.
        unpaid = standing.missing.any(axis=(1, 2)).reshape(shots.shape) & (shots == 0)
        shots = np.where(unpaid.any(axis=0) & (not self.budget.probe), 0, shots)
        checks = np.s_[self._extrapolation.fitted :]
        shots[checks] = np.maximum(shots[checks], CHECK_SHARE * shots[: checks.start].sum(axis=0))
        room = max(self.budget.max_shots - standing.own.sum(), 0)
        return np.asarray(shots.ravel() * min(room / max(shots.sum(), 1), 1), dtype=int)

    def _split(self, shots: np.ndarray, room: int) -> tuple[np.ndarray, np.ndarray]:
        """All factors have the same shots per draw, so that they share their jobs."""
        data = np.ceil(shots / (1 + CALIBRATION_SHARE)).reshape(-1, len(self.problem.values))
        data = np.where(data > 0, np.maximum(data, self._fewest_rows), 0)
        each = np.tile(self._shots_per_draw(data.sum(axis=0).astype(int)), len(data))
        draws = np.ceil(data.ravel() / each).astype(int)
        if (draws + calibration_rows(draws, each)) @ each > room:
            draws = affordable_draws(shots // each, each)
        return draws, each

    def _draw(
        self, summary: Shadow, draws: np.ndarray, each: np.ndarray, rng: np.random.Generator
    ) -> Round:
        drawn = super()._draw(summary, draws, each, rng)
        return replace(drawn, batches=[self._twirled(b, int(draws.sum())) for b in drawn.batches])

    def _twirled(self, batch: SettingBatch, total: int) -> SettingBatch:
        """With flips and patterns of folds for its draws, and each binding's calibration rows."""
        rng, width, parts = np.random.default_rng([batch.seed, 1]), len(self.template.qubits), []
        for binding, own in batch.by_binding():
            draws = len(own.serials)
            rows = int(calibration_rows(np.array(draws), np.array(batch.shots_per_circuit)))
            patterns = rng.integers(mean_folds(self._factors[binding]).denominator, size=draws)
            flips = rng.integers(2, size=(draws, width)), calibration_flips(rows, width, rng)
            serials = own.serials, total + own.serials[0] + total * np.arange(rows)
            parts.append(
                {
                    "serials": np.concatenate(serials),
                    "bindings": np.full(draws + rows, binding),
                    "axes": np.vstack([own.axes, np.full((rows, width), Z, dtype=np.uint8)]),
                    "flips": (np.vstack(flips) * self._flips).astype(np.uint8),
                    "patterns": np.append(np.sort(patterns), np.full(rows, CALIBRATION)),
                }
            )
        joined: dict[str, Any] = {key: np.concatenate([p[key] for p in parts]) for key in parts[0]}
        return replace(batch, **joined)

    def order(self, batch: SettingBatch) -> Order:
        circuits, angles = [], []
        for binding, own in batch.by_binding():
            assert own.flips is not None
            circuit, twirled = self._circuit(binding, own.pattern)
            rng = np.random.default_rng([batch.seed, 2, own.serials[0]])
            angles.append(twirled.angles(own.axes, own.flips, rng, twirl=self._twirls_gates))
            circuits.append(self.template.measuring(circuit.copy(), own.name))
        return Order(circuits, batch.shots_per_circuit, batch.seed, self.template.width, angles)

    def _circuit(self, binding: int, pattern: int) -> tuple[QuantumCircuit, TwirledCircuit]:
        """In the device's gates and not yet measured; and what gives its angles."""
        key = 0 if pattern == CALIBRATION else binding, pattern
        if key not in self._circuits:
            template, device = self.template, self.template.device
            kept = folded = QuantumCircuit(self.problem.circuit.num_qubits)
            if pattern != CALIBRATION:
                kept = template.preparation(binding % len(self.problem.values))
            if pattern != CALIBRATION and self._extrapolation is not None:
                kept, folded = folded, kept
                wide = {item.name for item in folded.data if len(item.qubits) > 1}
                if not device.has_layout and (
                    wide - FOLDABLE or "initialize" in folded.count_ops()
                ):
                    folded = device.translate(in_twirlable_gates(folded, keep_rzz=True))
            twirled = TwirledCircuit(
                folded, template.measured, self._factors[binding], pattern, pulsed=template.pulsed
            )
            self._circuits[key] = kept.compose(device.translate(twirled.template)), twirled
        return self._circuits[key]
