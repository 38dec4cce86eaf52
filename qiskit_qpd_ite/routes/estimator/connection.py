"""The way to a wrapped estimator and back: jobs, what they cost, and how far to trust them."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
from qiskit.primitives import PubResult, StatevectorEstimator

from ...backends.adapters import backend_of, comes_from, is_exact_estimator
from ...backends.device import Device
from ...backends.estimator_costs import Billing, billing_of, client_work, pub_bytes
from ...backends.estimator_options import (
    folds_gates,
    is_client_side,
    mitigates_readout,
    runtime_estimator,
)
from ...backends.estimator_simulators import (
    holds_random,
    is_random,
    is_single_precision,
    takes_density_matrix,
)
from ...backends.identity import known_parts
from ...backends.packing import Limits
from ...backends.queries import FOLDED_GATES, Queries, QueryRunner, row_bytes
from ...backends.runners import limits_for
from ...evolution.process import Evolution
from ...exceptions import OutOfReachError
from ...findings import Finding
from ...problem import Problem
from ...statistics.estimates import Estimates
from ...work import MAX_BYTES, Work
from .diagnostics import Diagnosis, identity, spread_strings
from .preparation import busy_qubits, submitted_circuit
from .queries import Query, QueryBatch, estimator_pubs, joined, make_batch, summed
from .shared_errors import readout_errors, readout_shortfall, repeated_noise, with_calibration_error

#: An exact job of this many terms takes seconds, so that a run can be followed and cancelled.
_TERMS_PER_EXACT_JOB = 50_000
#: Aer's estimator copies all of a PUB's results to look up each one, so its time grows as the
#: square of their number. At this many strings the copies cost about as much as the rest.
_STRINGS_PER_PUB = 500
#: How far round-off moves a mean in single precision, over the root of the number of gates.
_SINGLE_ROUND_OFF = 2e-7
#: With fewer replicas in a round, its calibration's error is known too vaguely.
_FEWEST_CALIBRATED = 8
#: Further PUBs that ask an unknown estimator for the same means. Two could agree by luck.
_TWINS = 2


class Connection:
    """One problem's circuit on one estimator.

    Attributes:
        circuit: As it is submitted.
        random: Whether values differ from job to job even without shots.
    """

    def __init__(
        self,
        problem: Problem,
        estimator: Any,
        device: Device,
        max_circuits: int | None,
        max_shots_per_circuit: int | None = None,
        *,
        takes_shots: bool,
    ) -> None:
        self.device, self.takes_shots = device, takes_shots
        self.circuit, self._qubits = submitted_circuit(problem, estimator)
        places = {parameter: place for place, parameter in enumerate(problem.parameters)}
        self._values = problem.values[:, [places[each] for each in self.circuit.parameters]]
        self._problem = problem
        self._estimator, self._shot_bound = estimator, max_shots_per_circuit
        if takes_shots and folds_gates(estimator) and is_client_side(runtime_estimator(estimator)):
            self.circuit.metadata[FOLDED_GATES] = self.circuit.num_nonlocal_gates()
        self._dense = takes_density_matrix(estimator, self.circuit, len(busy_qubits(problem)))
        self.runner = QueryRunner(estimator, max_circuits, exact=not takes_shots)
        self.random = is_random(estimator) and not self._dense
        self.diagnosis = Diagnosis(single=is_single_precision(estimator))

    @cached_property
    def billing(self) -> Billing:
        return billing_of(self._estimator, self.circuit) if self.takes_shots else Billing()

    @cached_property
    def most_shots(self) -> int:
        """Of one PUB."""
        billing, bound = self.billing, self._shot_bound
        backend = next(filter(None, map(backend_of, known_parts(self._estimator))), None)
        most = limits_for(backend).within(None, bound).shared_shots
        # A PUB cannot be cut, so all its bindings must fit in one job.
        room = Limits.executions - billing.calibration_shots(most, 1)
        most = min(most, most * room // (billing.executions(most) * len(self._values)))
        most = billing.fixed_shots or max(most // billing.step, 1) * billing.step
        if bound is not None and (each := billing.shots_per_circuit(most)) > bound:
            raise ValueError(
                f"max_shots_per_circuit is {bound:,}, but the estimator's twirling runs {each:,} "
                "shots of a circuit. Lower its twirling.shots_per_randomization."
            )
        return most

    @cached_property
    def _pub_bytes(self) -> int:
        return pub_bytes(self._estimator, self.circuit)

    @property
    def fewest_replicas(self) -> int:
        """In a round. What they share in a job can only show as a spread among several."""
        return _FEWEST_CALIBRATED if self.billing.calibrates else 1

    def fewest_shots(self, replicas: int) -> int:
        """What the device runs if each replica has one PUB of the fewest shots."""
        step = self.billing.step
        measured = replicas * len(self._values) * self.billing.executions(step)
        return measured + self.billing.calibration_shots(step, replicas)

    @property
    def mitigated(self) -> bool:
        """Whether the estimator's options change what the device runs."""
        return self.billing != Billing()

    def notes(self) -> tuple[Finding, ...]:
        """For a plan."""
        if self.billing.markup == 1:
            return ()
        return (Finding("mitigation", markup=self.billing.markup),)

    @property
    def round_off(self) -> float:
        """How far a mean may be off beyond what double precision would do."""
        single = self.diagnosis.single * _SINGLE_ROUND_OFF * np.sqrt(1 + len(self.circuit.data))
        return float(max(single, self.diagnosis.scatter))

    @property
    def round_off_finding(self) -> Finding | None:
        """Why an exact run has an error bar, if the estimator is the cause."""
        if self.diagnosis.scatter:
            return Finding("scatter")
        return Finding("single_precision") if self.diagnosis.single else None

    def caveats(self, found: Estimates) -> list[Finding]:
        """What the error bars of a run on shots may lack."""
        replays = self.diagnosis.replays and not self.diagnosis.repeats
        return [Finding("replays")] * replays + self._readout_bias(found)

    def _readout_bias(self, found: Estimates) -> list[Finding]:
        """A fold's strings are products of H's and an observable's, so the worst of them tells."""
        if not mitigates_readout(self._estimator):
            return []
        process, operators = self._problem.process, self._problem.observables
        operators += (process.hamiltonian,) if isinstance(process, Evolution) else ()
        share = max(readout_shortfall(self.device.target, each) for each in operators)
        biases = share * np.abs(found.values[..., :-1])
        biases = biases[biases > found.stds[..., :-1]]
        return [Finding("readout_shortfall", bias=biases.max())] if biases.size else []

    @property
    def seconds_per_shot(self) -> float:
        return self.device.seconds_per_shot(self.circuit)

    def client_work(self, pubs: float, terms: float) -> Work:
        """The estimator's own work on this computer, to build its jobs and read their results."""
        return client_work(self._estimator, pubs, terms)

    def strings_per_pub(self, values: int) -> int:
        """The most in a PUB that takes no shots, if each string is wanted for so many values."""
        most = max(_TERMS_PER_EXACT_JOB // max(values, 1), _STRINGS_PER_PUB)
        return most if isinstance(self._estimator, StatevectorEstimator) else _STRINGS_PER_PUB

    def check_width(self) -> None:
        """Refuse a statevector that does not fit in memory."""
        if isinstance(self._estimator, StatevectorEstimator):
            width = self.circuit.num_qubits
            if (size := 16 * 2.0 ** min(width, 1000)) > MAX_BYTES:
                raise OutOfReachError(
                    Finding("wide_statevector", qubits=width, gb=size / 1e9, limit=MAX_BYTES / 1e9)
                )

    def check_exact(self) -> None:
        """Refuse precision 0, if the estimator is known to be unable to give it."""
        parts = (self._estimator, *known_parts(self._estimator))
        counts = any(comes_from(each, "backend_estimator") for each in parts)
        if counts or self.random or holds_random(parts[0]) or runtime_estimator(parts[0]):
            raise ValueError(
                f"precision=0 needs an exact estimator, but {type(self._estimator).__name__} "
                "samples here. Give a positive precision, or wrap a StatevectorEstimator."
            )

    def pack(
        self, queries: Sequence[Query], replicas: int, rng: np.random.Generator
    ) -> tuple[list[QueryBatch], np.ndarray]:
        """Shuffled jobs, and the shots that the device runs for each binding."""
        batches, spent = [], np.zeros(len(self._values), dtype=int)
        for job in self._jobs([queries[index] for index in rng.permutation(len(queries))]):
            if not self.takes_shots:
                batches.append(make_batch(self._watched(job), replicas, rng))
                continue
            batch = make_batch(job, replicas, rng)
            calibration = self.billing.calibration_shots(batch.shots, len(job))
            if calibration:
                errors = readout_errors(self.device.target, self.circuit.num_qubits)
                batch = with_calibration_error(batch, errors, calibration, rng)
            total = self.billing.executions(batch.shots) * len(batch.bindings) + calibration
            batches.append(replace(batch, markup=total / batch.total_shots))
            # In whole shots, which add up to the total.
            ends = np.cumsum(np.bincount(batch.bindings, minlength=len(spent)))
            spent += np.diff(total * ends // ends[-1], prepend=0)
        return batches, spent

    def order(self, batch: QueryBatch) -> Queries:
        return Queries(
            estimator_pubs(batch, self.circuit, self._qubits, self._values),
            batch.shots,
            # A calibration of a fixed size is counted once for each batch.
            shared=self.billing.scales_calibration or not self.billing.calibrates,
            calibration=self.billing.calibration_shares(batch.shots, len(batch.serials)),
            run_options=self._run_options(batch),
            billing=self.billing,
            circuit_bytes=self._pub_bytes,
        )

    def _run_options(self, batch: QueryBatch) -> dict[str, Any]:
        if self.random:
            # Under one seed all PUBs would meet the same trajectories, so each is a job.
            return {"seed_simulator": int(batch.tag, 16)}
        return {"method": "density_matrix"} if self._dense else {}

    def read(self, batch: QueryBatch, results: Sequence[PubResult], columns: int) -> np.ndarray:
        """The batch's share of the values for each (replica, binding, column)."""
        shape = len(self._values), columns
        self.diagnosis.read(batch, results)
        sums = summed(batch, [each.data.evs for each in results], shape)
        return sums + repeated_noise(batch, shape) if self.diagnosis.repeats else sums

    def _watched(self, job: list[Query]) -> list[Query]:
        """With a diagnostic of single precision; and of randomness, on an unknown estimator."""
        if isinstance(self._estimator, StatevectorEstimator):
            return job
        first, strings = job[0], job[0].operators.terms.strings
        twins = [] if is_exact_estimator(self._estimator) else [spread_strings(strings)]
        watched = joined([first.operators, identity(strings.x.shape[1]), *twins])
        return [*(replace(first, operators=each) for each in (watched, *twins * _TWINS)), *job[1:]]

    def _jobs(self, queries: Sequence[Query]) -> list[list[Query]]:
        """Each with one precision, and within the service's limits."""
        billing = self.billing
        jobs: list[list[Query]] = []
        open_jobs: dict[int, tuple[list[Query], np.ndarray]] = {}
        for query in queries:
            terms, bindings = len(query.operators.terms), len(query.bindings)
            # A calibration of a fixed size runs even in a job of no PUBs.
            room = max(Limits.executions - billing.calibration_shots(query.shots, 0), 1)
            size = self._pub_bytes + row_bytes(self.circuit, terms, bindings, billing)
            load = np.array(
                [
                    1 / ((1 if self.random else self.runner.limits.circuits) + 0.5),
                    query.shots * billing.runs(query.shots, bindings) / room,
                    size / Limits.payload_bytes,
                    0 if query.shots else terms / _TERMS_PER_EXACT_JOB,
                ]
            )
            if query.shots not in open_jobs or (open_jobs[query.shots][1] + load > 1).any():
                jobs.append([])
                open_jobs[query.shots] = (jobs[-1], np.zeros(len(load)))
            members, used = open_jobs[query.shots]
            members.append(query)
            used += load
        return jobs
