"""The estimator route's face."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from qiskit.primitives import StatevectorEstimator

from ...backends.adapters import is_exact_estimator
from ...backends.estimator_options import check_extrapolator
from ...models.regions import Regions
from ...models.whole import WholeFold
from ...options import ImaginaryTimeOptions
from ...problem import Problem
from ...rounds.batch import Formats
from ...rounds.task import Task
from ..interface import Export, Host, Route
from .connection import Connection
from .exact_task import ExactTask
from .preparation import check_unitary
from .queries import QueryBatch
from .region_operators import RegionOperatorTask
from .region_shots import RegionShotTask
from .region_summary import load_summary
from .region_task import RegionDesign, RegionTask
from .replica_rounds import ReplicaDesign
from .replicas import Replicas
from .shot_task import ShotTask


class EstimatorRoute(Route):
    """Folded observables on a wrapped estimator."""

    name = "estimator"
    formats = Formats(load_summary, ReplicaDesign, QueryBatch)

    def __init__(self, host: Host, options: ImaginaryTimeOptions) -> None:
        super().__init__(host, options)
        self._exact = is_exact_estimator(host.primitive)
        self.takes = () if self._exact else ("samples",)
        if options.region_size is None:
            self.takes += ("max_terms",)
        self.where = f"through {type(host.primitive).__name__}"
        if options.region_size is not None:
            self.where += " with region_size"
            self.formats = self.formats._replace(design=RegionDesign)

    def check(self) -> None:
        super().check()
        if self.options.noise is not None:
            raise ValueError(
                "The noise option needs a sampler: on an estimator no instrument runs, so there "
                "is none to correct. Use the wrapped estimator's own error mitigation."
            )
        check_extrapolator(self.host.primitive)

    def fingerprint(self, problem: Problem) -> str:
        size = self.options.region_size
        regions = () if size is None else ("regions", size)
        return problem.fingerprint("estimator", self._exact, *regions)

    def task(self, problem: Problem, problem_id: str, positions: Sequence[int] | None) -> Task:
        host, options, budget = self.host, self.options, self.budget
        problem = problem.placed(host.device, positions)
        check_unitary(problem.circuit)
        # An estimator of unknown kind is taken at its word that precision 0 is exact.
        exact = self._exact or not (problem.precision or budget.samples) or problem.mixed_qubits
        if exact:
            budget = replace(budget, samples=None)
        if options.region_size is not None:
            regions = Regions(problem, options.region_size, host.folds)
            takes_shots = not exact and regions.expansion.needs_means
            connection = self._connection(problem, takes_shots=takes_shots)
            by_operator = isinstance(host.primitive, StatevectorEstimator)
            exact_kind = RegionOperatorTask if by_operator else RegionTask
            kind = RegionShotTask if takes_shots else exact_kind
            return kind(regions, problem_id, budget, connection)
        seed = host.fold_seed if options.seed is None else options.seed
        folds = WholeFold(problem, host.folds, options.max_terms, seed, pays_per_term=True)
        replicas = Replicas(folds, problem_id, folds.natural_scale())
        if exact or replicas.all_constant():
            return ExactTask(replicas, budget, self._connection(problem, takes_shots=False))
        return ShotTask(replicas, budget, self._connection(problem, takes_shots=True))

    def _connection(self, problem: Problem, *, takes_shots: bool) -> Connection:
        host, options = self.host, self.options
        bounds = options.max_circuits_per_job, options.max_shots_per_circuit
        return Connection(problem, host.primitive, host.device, *bounds, takes_shots=takes_shots)

    def export(self, problem: Problem, rng: np.random.Generator) -> Export:
        raise ValueError(
            "expand draws circuits for a sampler, but this estimator wraps an estimator. Make one "
            "with a sampler, a backend or no primitive."
        )
