"""Running PUBs on a wrapped estimator, and finding each one's values in the result."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import cache, partial
from typing import Any

import numpy as np
from qiskit import QuantumCircuit
from qiskit.primitives import (
    BaseEstimatorV2,
    DataBin,
    EstimatorPub,
    PubResult,
    StatevectorEstimator,
)

from . import runtime
from .adapters import has_fixed_seed, maker_of, seed_of
from .estimator_costs import Billing
from .estimator_options import check_buildable, runtime_estimator, zne_weights
from .estimator_simulators import with_run_options
from .identity import known_parts
from .orders import Answer, Label, Rows, match
from .packing import BYTES_PER_ANGLE, Limits, Loads
from .rehearsal import quick_primitive
from .runners import Runner

#: The key in a circuit's metadata under which a PUB has its name.
NAME = "qpd_query"
#: And that for the number of its gates that Runtime's zero-noise extrapolation folds.
FOLDED_GATES = "qpd_folded_gates"
#: A serialized term takes a character a qubit, and about this many for its coefficient.
_BYTES_PER_TERM = 30
#: The service publishes no bound; this keeps a job's client-side processing to about a minute.
_PUBS_PER_JOB = 5000

REPLAY_WARNING = (
    "The estimator's jobs repeat each other's random numbers, as under a fixed seed, so the error "
    "bars may be too small. Leave it unseeded."
)


@dataclass(frozen=True, eq=False)
class Queries(Rows):
    """PUBs of one precision. A row is one PUB, and its answer is a ``PubResult``.

    Attributes:
        pubs: Each has a name of its own in ``circuit.metadata[NAME]``.
        shots: For each binding of a PUB; 0 on an exact estimator.
        calibration: The randomizations that each row adds to its job's readout calibration;
            none leaves the estimator's options as they are.
        run_options: For Aer's estimator, over the user's.
        billing, circuit_bytes: What runs for the shots that are asked for, and what is sent for a
            PUB's circuit.
    """

    pubs: Sequence[EstimatorPub]
    shots: int
    shared: bool = True
    calibration: Sequence[int] = ()
    run_options: dict[str, Any] = field(default_factory=dict)
    seed: int = 0
    billing: Billing = field(default_factory=Billing)
    circuit_bytes: int = 0

    def labels(self) -> list[Label]:
        return [Label(pub.circuit.metadata[NAME], pub.size) for pub in self.pubs]

    def loads(self) -> Loads:
        return Loads(
            template=np.full(len(self.pubs), -1),
            pub_bytes=np.full(len(self.pubs), self.circuit_bytes),
            row_bytes=np.array([_row_bytes(pub, self.billing) for pub in self.pubs]),
            runs=np.array(
                [self.billing.runs(self.shots, pub.parameter_values.size) for pub in self.pubs]
            ),
            broadcasts=np.zeros(len(self.pubs)),
        )

    def joined(self, picks: Sequence[tuple[Queries, np.ndarray]], shots: int, seed: int) -> Queries:
        pubs = [order.pubs[row] for order, rows in picks for row in rows]
        calibration = [o.calibration[row] for o, rows in picks if o.calibration for row in rows]
        return replace(self, pubs=pubs, calibration=calibration)

    def assemble(self, answers: Sequence[Sequence[Answer]]) -> list[PubResult]:
        results = []
        for (answer, *_), pub in zip(answers, self.pubs, strict=True):
            named = zip(("evs", "stds"), answer, strict=True)
            data = {name: each.reshape(pub.shape) for name, each in named if each.size == pub.size}
            metadata = {"circuit_metadata": pub.circuit.metadata}
            results.append(PubResult(DataBin(**data, shape=pub.shape), metadata))
        return results

    def kind(self) -> object:
        return self.shots, bool(self.calibration), *self.run_options.items()


def row_bytes(circuit: QuantumCircuit, terms: int, bindings: int, billing: Billing) -> int:
    """What a PUB's observables and angles add to a job."""
    angles = bindings * circuit.num_parameters * billing.noise_factors
    return int(terms * (circuit.num_qubits + _BYTES_PER_TERM) + BYTES_PER_ANGLE * angles)


def _row_bytes(pub: EstimatorPub, billing: Billing) -> int:
    terms = sum(map(len, pub.observables.sparse_observables_array().ravel()))
    return row_bytes(pub.circuit, terms, pub.parameter_values.size, billing)


def _circuit_metadata(result: PubResult) -> dict[str, Any]:
    return result.metadata.get("circuit_metadata") or {}


def _read_qubits(pubs: Sequence[EstimatorPub]) -> Iterator[int]:
    for pub in pubs:
        for observable in pub.observables.sparse_observables_array().ravel():
            yield from np.unique(observable.indices).tolist()


class QueryRunner(Runner):
    """A user's estimator. An ``exact`` one takes no shots, so its jobs are not worth sharing."""

    divides_shots = False

    def __init__(
        self, estimator: BaseEstimatorV2, max_circuits: int | None = None, *, exact: bool = False
    ) -> None:
        self.primitive = estimator
        # A PUB's shots cannot be cut, so keeping them within bounds is left to the route.
        limits = Limits(shared_shots=Limits.executions, circuits=_PUBS_PER_JOB)
        self.limits = limits.within(max_circuits)
        if exact:
            self.limits = replace(self.limits, shot_counts=None, payload_bytes=math.inf)
            self.window = 1
        self._zne_weights = cache(partial(zne_weights, estimator))
        self._seeds: set[int] = set()

    def check(self, preparation: QuantumCircuit) -> None:
        runtime.check_start(self.primitive)
        check_buildable(self.primitive, preparation)

    def submit(self, order: Queries, primitive: Any = None) -> Any:
        estimator = self.primitive if primitive is None else primitive
        if order.calibration:
            count = max(1, sum(order.calibration))
            name = "resilience.measure_noise_learning.num_randomizations"
            estimator = runtime.with_options(estimator, {name: count})
        if order.run_options:
            estimator = with_run_options(estimator, order.run_options)
        circuits = [pub.circuit for pub in order.pubs]
        estimator = quick_primitive(estimator, circuits, _read_qubits(order.pubs))
        job = estimator.run(list(order.pubs))
        # A seed in plain sight has been warned of.
        if order.shots and not has_fixed_seed(self.primitive):
            self._watch_seed(job)
        return job

    def _watch_seed(self, job: Any) -> None:
        for part in (maker_of(job), *known_parts(self.primitive)):
            # The noise that a statevector adds is made independent by the operators' signs.
            if (seed := seed_of(part)) is not None and not isinstance(part, StatevectorEstimator):
                # In local mode Runtime starts every PUB from the seed.
                if seed in self._seeds or runtime_estimator(part):
                    self.warning = REPLAY_WARNING
                self._seeds.add(seed)
                return

    def answers(self, result: Any, labels: Sequence[Label], shots: int) -> list[Answer | None]:
        names: list[Any] = [_circuit_metadata(each).get(NAME) for each in result]
        if None in names and len(names) == len(labels):
            # This estimator does not return the circuit's metadata, so only its order is left.
            names = [label.name for label in labels]
        found = match(labels, zip(names, result, strict=True))
        return [
            None if each is None else self._answer(each, size)
            for each, (_, size) in zip(found, labels, strict=True)
        ]

    def _answer(self, result: PubResult, size: int) -> Answer | None:
        evs, stds, amplified = (
            np.asarray(getattr(result.data, name, ()), dtype=float)
            for name in ("evs", "stds", "evs_noise_factors")
        )
        weights = self._zne_weights(_circuit_metadata(result).get(FOLDED_GATES))
        if len(weights) and amplified.shape[-1:] == weights.shape:
            evs, stds = amplified @ weights, np.zeros(0)
        return (evs, stds) if evs.size == size and np.isfinite(evs).all() else None
