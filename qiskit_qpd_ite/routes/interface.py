"""What a route is, to the layers above it."""

from __future__ import annotations

import secrets
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple, Self

import numpy as np

from ..backends.adapters import is_hardware
from ..backends.device import Device
from ..backends.orders import Order
from ..backends.packing import Limits
from ..backends.runners import CircuitRunner, limits_for, make_runner
from ..exceptions import OutOfReachError
from ..findings import Finding
from ..folding.cache import FoldCache
from ..noise import DeviceNoise
from ..options import ImaginaryTimeOptions
from ..problem import Problem
from ..rounds.batch import Formats, Round
from ..rounds.forecast import Forecast
from ..rounds.task import Budget, Task


@dataclass(frozen=True)
class Host:
    """A primitive and its device, with what is kept from call to call.

    Attributes:
        first_noise: The model that a checkpoint began under, in a call that goes on under another.
    """

    primitive: Any
    device: Device
    folds: FoldCache = field(default_factory=FoldCache)
    fold_seed: int = field(default_factory=lambda: secrets.randbits(62))
    first_noise: DeviceNoise | None = None


class Export(NamedTuple):
    """One round to run elsewhere, with an order for each of its batches.

    ``reader`` is a frozen dataclass of arrays. It has ``read(batch, outcomes)`` and ``close``
    like a task, and ``weights(batches)``. A batch has the ``names`` of its circuits.
    """

    task: Task
    drawn: Round
    orders: list[Order]
    reader: Any


class Route(ABC):
    """One way to a value, set up for one call.

    Attributes:
        name: For ``metadata["route"]``.
        takes: Of the options that only some routes use, those that this one does.
        where: Ends the sentence "This option has no effect".
    """

    name: str
    formats: Formats
    takes: tuple[str, ...]
    where: str

    def __init__(self, host: Host, options: ImaginaryTimeOptions) -> None:
        self.host, self.options = host, options
        self.budget = Budget(options.max_shots, options.samples, options.shots_per_sample)

    def with_options(self, **changes: Any) -> Self:
        """The same route under the same budget, with some options changed."""
        changed = type(self)(self.host, replace(self.options, **changes))
        changed.budget = self.budget
        return changed

    @property
    def folds_whole(self) -> bool:
        """Whether it folds the process over the whole system, as a sector needs."""
        return self.options.region_size is None

    def check(self) -> None:
        """Speak up about a primitive or an option that cannot work on this route."""
        if self.options.sector and not self.folds_whole:
            regions = self.options.region_size is not None
            raise OutOfReachError(Finding("cannot_project", regions=regions))

    def check_finite(self, problem: Problem) -> None:
        """Refuse to sample with no end."""
        if not problem.precision and self.budget.samples is None:
            raise ValueError(
                "precision=0 would take infinitely many shots. Give a positive precision, or wrap "
                "a StatevectorEstimator for exact values."
            )

    def circuit_runner(self) -> CircuitRunner:
        """For a sampler or a backend, within the user's bounds."""
        runner = make_runner(self.host.primitive, self.options.executor)
        runner.limits = self.bounded(runner.limits)
        return runner

    def bounded(self, limits: Limits) -> Limits:
        return limits.within(self.options.max_circuits_per_job, self.options.max_shots_per_circuit)

    def export_target(self) -> tuple[Device, CircuitRunner]:
        """What to compile and pack for, if any sampler on the device may run the circuits."""
        each, most = self.budget.shots_per_sample, self.options.max_shots_per_circuit
        if most is not None and each > most:
            raise ValueError(
                f"expand gives a draw's {each:,} shots_per_sample to one circuit, but "
                f"max_shots_per_circuit is {most:,}. Take more samples with fewer shots each."
            )
        device, runner = self.host.device, make_runner(self.host.primitive, None)
        runner.limits = self.bounded(limits_for(device.backend))
        return Device(device.backend) if is_hardware(device.backend) else device, runner

    def after_recalibration(self, first: DeviceNoise) -> Route | None:
        """The route for a checkpoint that began under another model; None if it must keep that."""
        return None

    @abstractmethod
    def fingerprint(self, problem: Problem) -> str:
        """The name under which results merge and checkpoints resume."""

    @abstractmethod
    def task(self, problem: Problem, problem_id: str, positions: Sequence[int] | None) -> Task:
        """The problem on this route. ``positions`` pins a circuit that has no layout."""

    @abstractmethod
    def export(self, problem: Problem, rng: np.random.Generator) -> Export:
        """One round with no pilot before it, to run on the device through any sampler."""

    def shelf_key(self, problem: Problem) -> str | None:
        """The name of the circuit and device, if their shots serve other problems too."""
        return None

    def forecast(self, problem: Problem) -> Forecast:
        """The cost, found without running anything."""
        return self.task(problem, "", None).forecast()

    @staticmethod
    def extra_metadata(summary: Any) -> dict[str, Any]:
        """What only this route reports of a summary."""
        return {}

    @staticmethod
    def caveats(summary: Any) -> list[Finding]:
        """The findings that belong to a summary, for results that no task made."""
        return list(summary.estimates.warnings)
