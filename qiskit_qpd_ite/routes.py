"""Choosing the route for a primitive, and setting a problem up on it."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

from qiskit.primitives import BaseEstimatorV2, BaseSamplerV2
from qiskit.providers import BackendV2

from .exceptions import warn
from .execution.adapters import backend_of, has_fixed_seed
from .execution.device import Device
from .execution.problem import Problem
from .execution.runners import make_runner
from .execution.sampler_task import SamplerTask
from .execution.task import Budget, Task
from .noise import noisy_basis
from .options import ImaginaryTimeOptions
from .qpd import resolve_basis


class Routes:
    """A primitive and its device, with what is kept from run to run."""

    def __init__(self, primitive: Any, backend: BackendV2 | None) -> None:
        if not isinstance(primitive, BaseSamplerV2 | BaseEstimatorV2 | BackendV2 | None):
            raise TypeError(
                "primitive must be a BaseSamplerV2, a BaseEstimatorV2, a BackendV2 or None, not "
                f"{type(primitive).__name__}. hamiltonian and beta are given by keyword."
            )
        if not isinstance(backend, BackendV2 | None):
            raise TypeError(f"backend must be a BackendV2, not {type(backend).__name__}.")
        self._primitive = primitive
        self._folds = isinstance(primitive, BaseEstimatorV2)
        default = None if self._folds else make_runner(primitive, None).backend
        self._named_backend = backend or backend_of(primitive)
        self._device = Device(self._named_backend or default)
        if not self._folds and not self._device.supports("measure"):
            raise ValueError("The backend cannot measure, so it cannot measure mid-circuit.")

    def check(self, options: ImaginaryTimeOptions) -> None:
        """Speak up about options that mean nothing together, or on this route."""
        if options.trotter_order != 1 and options.trotter_steps is None:
            warn("trotter_order has no effect without trotter_steps; the evolution is exact.")
        if options.shots_per_sample != 1 and options.samples is None:
            raise ValueError("shots_per_sample needs samples: they form a fixed budget together.")
        if not isinstance(self._primitive, BackendV2) and has_fixed_seed(self._primitive):
            warn(
                "The primitive has a fixed seed, so its jobs replay the same random numbers and "
                "the error bars may be too small. Leave it unseeded; for repeatable results pass "
                'a simulator backend, or no primitive, with options={"seed": ...}.'
            )
        if options.early_abort and not self._device.supports("if_else"):
            warn("The backend has no if_else, so early_abort skips nothing.")

    def problem_id(self, problem: Problem, options: ImaginaryTimeOptions) -> str:
        """The fingerprint under which results merge and checkpoints resume."""
        basis = self._basis(options).identity()
        return problem.fingerprint("sampler", basis, options.shots_per_sample)

    def _basis(self, options: ImaginaryTimeOptions) -> Any:
        if options.noise is None:
            return resolve_basis(options.basis)
        return noisy_basis(options.noise, options.basis, self._named_backend)

    def task(
        self,
        problem: Problem,
        options: ImaginaryTimeOptions,
        positions: Sequence[int] | None = None,
    ) -> Task:
        """The problem on this route; ``positions`` pins a circuit that has no layout."""
        budget = Budget(options.max_shots, options.samples, options.shots_per_sample)
        problem_id = self.problem_id(problem, options)
        if not problem.precision and options.samples is None:
            raise ValueError(
                "precision=0 would take infinitely many shots. Give a positive precision, or wrap "
                "a StatevectorEstimator for exact values."
            )
        if options.noise is not None:
            positions = options.noise.qubits
        return SamplerTask(
            problem.placed(self._device, positions),
            problem_id,
            budget,
            self._basis(options),
            self._device,
            make_runner(self._primitive, options.executor),
            early_abort=options.early_abort and self._device.supports("if_else"),
        )
