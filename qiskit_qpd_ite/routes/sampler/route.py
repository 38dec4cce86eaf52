"""The sampler route's face."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property, partial
from typing import Any

import numpy as np

from ...backends.adapters import is_hardware
from ...backends.device import Device
from ...backends.packing import HARDWARE_SHOTS, Limits
from ...backends.runners import CircuitRunner, make_runner
from ...exceptions import OutOfReachError, warn
from ...findings import Finding
from ...models.diagonal.gates import read_gates
from ...models.diagonal.reweighting import load_summary
from ...models.diagonal.terms import is_diagonal
from ...noise import noisy_basis, warn_of_leftover
from ...noise.basis import fence_of
from ...problem import Problem
from ...qpd import Basis, resolve_basis
from ...rounds.batch import Formats
from ...rounds.forecast import Forecast
from ...statistics.summary import Summary
from ..interface import Export, Route
from .batches import DrawBatch, DrawDesign
from .decoder import Decoder
from .diagonal import DiagonalTask, PlainBatch, PlainDesign, Reweighter, with_uniform_bits
from .task import SamplerTask


class SamplerRoute(Route):
    """Randomized circuits on a sampler or a backend."""

    name = "sampler"
    formats = Formats(
        load_summary, DrawDesign | PlainDesign, DrawBatch | PlainBatch, Decoder | Reweighter
    )
    takes = ("basis", "early_abort", "executor", "samples")
    where = "on a sampler"
    folds_whole = False

    @cached_property
    def _basis(self) -> Basis:
        noise, name, host = self.options.noise, self.options.basis, self.host
        if noise is None:
            return resolve_basis(name)
        return noisy_basis(noise, name, host.device.backend, host.primitive)

    def check(self) -> None:
        super().check()
        if not make_runner(self.host.primitive, None).mid_circuit:
            raise OutOfReachError(Finding("no_mid_circuit"))
        if self.options.early_abort and not self.host.device.supports("if_else"):
            warn("The backend has no if_else, so early_abort skips nothing.")
        elif self.options.early_abort and fence_of(self._basis):
            warn(
                "early_abort skips nothing under this noise model: an if takes a time that no "
                "calibration reports, so the waits beside it could not be cancelled."
            )

    def fingerprint(self, problem: Problem) -> str:
        return problem.fingerprint("sampler", self._basis.identity(), self.budget.shots_per_sample)

    def task(
        self, problem: Problem, problem_id: str, positions: Sequence[int] | None
    ) -> SamplerTask | DiagonalTask:
        runner = self.circuit_runner()
        return self._task(problem, problem_id, positions, self.host.device, runner, merges=True)

    def export(self, problem: Problem, rng: np.random.Generator) -> Export:
        device, runner = self.export_target()
        task = self._task(problem, self.fingerprint(problem), None, device, runner, merges=False)
        task.check_reachable()
        drawn = task.only_round(rng)
        return Export(task, drawn, [task.order(batch) for batch in drawn.batches], task.decoder)

    def _task(
        self,
        problem: Problem,
        problem_id: str,
        positions: Sequence[int] | None,
        device: Device,
        runner: CircuitRunner,
        *,
        merges: bool,
    ) -> SamplerTask | DiagonalTask:
        self.check_finite(problem)
        arguments = problem, problem_id, positions, device, runner
        randomized = partial(self._randomized, *arguments, merges=merges)
        # A user who names one of the paper's bases, or a noise model, wants those circuits.
        if self.options.noise is None and self.options.basis == "signed" and is_diagonal(problem):
            placed = with_uniform_bits(problem).placed(device, positions)
            own = [placed.positions.index(qubit) for qubit in placed.touched_qubits()]
            gates = read_gates(with_uniform_bits(problem).circuit, own)
            return DiagonalTask(placed, problem_id, self.budget, device, runner, gates, randomized)
        return randomized()

    def _randomized(
        self,
        problem: Problem,
        problem_id: str,
        positions: Sequence[int] | None,
        device: Device,
        runner: CircuitRunner,
        *,
        merges: bool,
    ) -> SamplerTask:
        noise, abort = self.options.noise, self.options.early_abort and device.supports("if_else")
        placed = problem.placed(device, positions if noise is None else noise.qubits)
        arguments = placed, problem_id, self.budget, self._basis, device, runner
        task = SamplerTask(*arguments, early_abort=abort, merges=merges)
        if noise is not None:
            warn_of_leftover(noise, self.host.primitive, device.backend, placed, task.schedule.uses)
        return task

    def forecast(self, problem: Problem) -> Forecast:
        task = self.task(problem, "", None)
        if not is_hardware(self.host.device.backend):
            # QPU seconds are those of a device, which takes larger jobs than a simulator gets.
            limits = Limits(shared_shots=HARDWARE_SHOTS, lone_shots=HARDWARE_SHOTS)
            task.runner.limits = self.bounded(limits)
        if self.options.noise is None or isinstance(task, DiagonalTask):
            return task.forecast()
        arguments = task.problem, "", None, self.host.device, task.runner
        noiseless = self.with_options(noise=None)._randomized(*arguments, merges=False)
        return replace(
            task.forecast(), noise_overhead=task.typical_cost() / noiseless.typical_cost()
        )

    @staticmethod
    def extra_metadata(summary: Summary) -> dict[str, Any]:
        binding, beta, _ = summary.entries
        overhead, shots = summary.overhead()[binding, beta], int(summary.tally.shots.sum())
        return {
            "overhead": overhead if np.ndim(overhead) else float(overhead),
            "acceptance_rate": summary.tally.accepted / shots if shots else 1.0,
        }
