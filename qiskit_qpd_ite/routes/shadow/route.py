"""The shadow route's face."""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np
from qiskit.primitives import StatevectorSampler

from ...backends.device import Device
from ...backends.runners import CircuitRunner
from ...mitigation.extrapolation import Extrapolation
from ...models.diagonal.gates import read_gates
from ...models.diagonal.terms import is_diagonal
from ...noise import DeviceNoise, check_model, warn_of_leftover
from ...noise.readout import inverse_readout
from ...problem import Problem
from ...problem.fingerprint import circuit_fingerprint
from ...rounds.batch import Formats
from ..interface import Export, Route
from .batches import Recorder, SettingBatch, SettingDesign
from .mitigated import MitigatedTask
from .question import Question
from .readout import ReadoutCorrection
from .shadow import Shadow
from .task import ShadowTask
from .template import PULSES, Template, measured_qubits


class ShadowRoute(Route):
    """Folded observables, from the user's unchanged circuit in random product bases."""

    name = "shadow"
    formats = Formats(Shadow.from_dict, SettingDesign, SettingBatch, Recorder)
    takes = ("executor", "samples", "max_terms")
    where = "on the shadow route"

    def check(self) -> None:
        super().check()
        self.circuit_runner()

    def fingerprint(self, problem: Problem) -> str:
        options = self.options
        level = (
            [options.resilience_level, options.noise_factors] if options.resilience_level else []
        )
        return problem.fingerprint("shadow", options.region_size, *level)

    def after_recalibration(self, first: DeviceNoise) -> ShadowRoute:
        """Each record keeps the model of its own time, so the run goes on under the later one."""
        route = self.with_options()
        route.host = replace(self.host, first_noise=first)
        return route

    def shelf_key(self, problem: Problem) -> str:
        """What records belong to: the circuit and the device, and nothing that is asked of them."""
        level = [self.options.resilience_level] if self.options.resilience_level else []
        return circuit_fingerprint(problem.circuit, "shadow", self.host.device.identity(), *level)

    def task(
        self, problem: Problem, problem_id: str, positions: Sequence[int] | None
    ) -> ShadowTask:
        return self._task(problem, problem_id, positions, self.host.device, self.circuit_runner())

    def export(self, problem: Problem, rng: np.random.Generator) -> Export:
        device, runner = self.export_target()
        task = self._task(problem, self.fingerprint(problem), None, device, runner)
        task.check_reachable()
        drawn = task.in_jobs(task.only_round(task.blank, rng))
        return Export(task, drawn, [task.order(each) for each in drawn.batches], task.recorder)

    def _task(
        self,
        problem: Problem,
        problem_id: str,
        positions: Sequence[int] | None,
        device: Device,
        runner: CircuitRunner,
    ) -> ShadowTask:
        options = self.options
        if not problem.mixed_qubits:
            self.check_finite(problem)
        placed = problem.placed(
            device, positions if options.noise is None else options.noise.qubits
        )
        ideal = isinstance(self.host.primitive, StatevectorSampler) or (
            device.backend is not None and device.identity() is None
        )
        pulsed = options.noise is not None or not ideal
        template = Template(placed, measured_qubits(problem), device, pulsed=pulsed)
        seed = self.host.fold_seed if options.seed is None else options.seed
        readout, level = None, options.resilience_level
        if options.noise is not None:
            check_model(options.noise, self.host.primitive, self.host.device.backend)
            readout = _readout(options.noise, problem, placed)
            warn_of_leftover(options.noise, self.host.primitive, self.host.device.backend, placed)
        question = Question(
            problem,
            options.region_size,
            options.max_terms,
            seed,
            readout,
            read_gates(problem.circuit, problem.touched_qubits()) if is_diagonal(problem) else {},
            calibrated=bool(level),
            extrapolation=Extrapolation.of(options.noise_factors, placed.circuit)
            if level == 2
            else None,
        )
        records = ((),) * len(question.sampled.values)
        blank = Shadow(problem_id, (), question, records, question.reading(self.host.folds))
        kind = MitigatedTask if level else ShadowTask
        task = kind(placed, blank, template, self.budget, runner, self.shelf_key(problem))
        if self.host.first_noise is not None:
            task.first_readout = _readout(self.host.first_noise, problem, placed)
        return task


def _readout(noise: DeviceNoise, problem: Problem, placed: Problem) -> ReadoutCorrection:
    """On the qubits that the problem needs, and on all others that a later one could."""
    qubits = list(problem.touched_qubits())
    for qubit in sorted({*measured_qubits(problem).tolist()} - {*qubits}):
        with suppress(ValueError):
            inverse_readout(noise, [placed.positions[qubit]], pulses=PULSES)
            qubits.append(qubit)
    inverse = inverse_readout(noise, [placed.positions[each] for each in qubits], pulses=PULSES)
    return ReadoutCorrection.of(inverse, qubits, problem.circuit.num_qubits)
