"""The estimator: coerce, plan, run rounds, report."""

from __future__ import annotations

import threading
from collections.abc import Iterable
from copy import deepcopy
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from qiskit.primitives import BaseEstimatorV2, BaseSamplerV2, PrimitiveResult, PubResult
from qiskit.providers import BackendV2

from .coercion import check_beta, coerce_pubs
from .exceptions import warn
from .expansion import Expansion
from .job import ImaginaryTimeJob
from .launch import NOTES, launch, seeded_blank
from .operators import split_operator
from .options import ImaginaryTimeOptions, coerce_options
from .planning.advice import advising, capped_expansion, failure_advice, warnings_of
from .planning.choice import check_options, choose_route, make_host
from .planning.plan import Plan
from .planning.plans import check_probe, exporting, first_plan, probed_plan, probing
from .planning.pricing import with_expected
from .planning.search import Course
from .problem import Problem
from .results import plain, pub_result, with_fields
from .rounds.checkpoint import Progress
from .rounds.loop import Loop
from .rounds.task import Task
from .routes.interface import Route
from .work import watched

_STREAM_LOCK = threading.Lock()


class ImaginaryTimeEstimator(BaseEstimatorV2):
    """Estimates observables in exp(-βH)|ψ⟩, normalized, with error bars.

    PUBs are ``(circuit, hamiltonian, beta, observables[, parameter_values[, precision]])``. With
    ``hamiltonian`` and ``beta`` given here they are ordinary estimator PUBs.
    :class:`ImaginaryTimePub` and :class:`LinearMapPub` work either way.

    Args:
        primitive: A sampler or backend, which runs randomized circuits with mid-circuit
            measurements unless the option ``route`` or ``region_size`` is set; or an estimator,
            which measures folded observables on the unchanged circuit. None means Aer.
        backend: The device to compile for, where the primitive does not tell.
        hamiltonian: H for every ordinary PUB.
        beta: The imaginary time β for every ordinary PUB.
        options: A dict or an :class:`ImaginaryTimeOptions`.

    Raises:
        ValueError: An option is unknown or bad, or the primitive cannot serve the route.
        TypeError: An argument is of the wrong kind.

    >>> from qiskit import QuantumCircuit
    >>> circuit = QuantumCircuit(1)
    >>> estimator = ImaginaryTimeEstimator(options={"seed": 1})
    >>> data = estimator.run([(circuit, "X", 0.5, "X")], precision=0.02).result()[0].data
    >>> bool(abs(data.evs + np.tanh(1)) < 4 * data.stds <= 0.08)
    True
    """

    def __init__(
        self,
        primitive: BaseSamplerV2 | BaseEstimatorV2 | BackendV2 | None = None,
        *,
        backend: BackendV2 | None = None,
        hamiltonian: Any = None,
        beta: ArrayLike | None = None,
        options: ImaginaryTimeOptions | dict[str, Any] | None = None,
    ) -> None:
        if (hamiltonian is None) != (beta is None):
            raise ValueError("Give hamiltonian and beta together, or neither.")
        self._bound = None
        if hamiltonian is not None:
            split_operator(hamiltonian, "Hamiltonian")
            self._bound = (deepcopy(hamiltonian), check_beta(beta))
        self._options = coerce_options(options)
        self._given = primitive, backend
        self._host = make_host(primitive, backend)
        check_options(choose_route(self._host, self._options))
        self._checked = replace(self._options)
        self._streams = 0

    @property
    def options(self) -> ImaginaryTimeOptions:
        """The options; a change applies from the next call on."""
        return self._options

    @property
    def default_precision(self) -> float:
        """The precision of a PUB that names none, in a run that names none."""
        return self._options.default_precision

    def run(self, pubs: Iterable[Any], *, precision: float | None = None) -> ImaginaryTimeJob:
        """Check the PUBs and start sampling.

        Args:
            pubs: A list of PUBs.
            precision: The standard error aimed for in each value, unless its PUB names one.

        Returns:
            A job, at once. Its ``result()`` has a ``PubResult`` for each PUB.

        Raises:
            ValueError: The input is bad, or no state could meet the precision within
                ``max_shots``. No shot has been spent.
            TypeError: A field of a PUB is of the wrong kind.
        """
        route, problems = self._coerce(pubs, precision)
        with advising(route, problems):
            loop, courses = self._launch(route, problems)
        return _start(loop, courses)

    def plan(
        self, pubs: Iterable[Any], *, precision: float | None = None, probe: int = 0
    ) -> list[Plan]:
        """Tell the cost of each PUB. One that is past the cap is told, not refused.

        Args:
            pubs: As for :meth:`run`.
            precision: As for :meth:`run`.
            probe: Spend up to this many shots a PUB on the real state, to find its
                ``expected_shots``. With the option ``checkpoint``, the run then uses those
                shots. With 0, nothing runs.

        Returns:
            A :class:`Plan` for each PUB.

        Raises:
            ValueError: The input is bad, or past a size limit.
            RunInterruptedError: The probe failed after it began to spend shots.
        """
        shots = check_probe(probe)
        route, problems = self._coerce(pubs, precision)
        with watched(None, route.options.progress):
            plans = [first_plan(route, problem, index) for index, problem in enumerate(problems)]
        if not shots:
            return plans
        if route.budget.samples is not None or not any(each.worst_shots for each in plans):
            return [replace(each, expected_shots=each.typical_shots) for each in plans]
        with advising(route, problems):
            loop, courses = self._launch(probing(route, shots), problems)
        _start(loop, courses).result()
        if route.options.route == "auto":
            plans = [probed_plan(each) for each in courses]
        probed = zip(plans, loop.tasks, loop.progresses, strict=True)
        return [with_expected(plan, task.expected_shots(ran.summary)) for plan, task, ran in probed]

    def expand(
        self, pub: Any, *, samples: int | None = None, precision: float | None = None
    ) -> Expansion:
        """Draw one PUB's circuits, to run them anywhere and reconstruct the result later.

        Args:
            pub: One PUB.
            samples: Draws for each set of parameter values. By default the ``samples`` option,
                or else as many as a random state would need for the precision.
            precision: As for :meth:`run`. With no pilot, it is met only roughly.

        Returns:
            The circuits, with all that is needed to read their results.

        Raises:
            ValueError: The input is bad or out of reach, or the primitive is an estimator.
        """
        route, (problem,) = self._coerce([pub], precision)
        if samples is not None:
            route = choose_route(self._host, replace(route.options, samples=samples))
        auto = route.options.route == "auto"
        entropy = self._next_entropy()
        with advising(route, [problem]), watched(None, route.options.progress):
            route = exporting(route, problem)
            task, drawn, orders, reader = route.export(problem, Progress(entropy, None).generator())
        if told := capped_expansion(route, task):
            warn(told)
        metadata = _metadata(route, task, auto=auto)
        return Expansion(orders, drawn, reader, seeded_blank(task, entropy), metadata)

    def __getstate__(self) -> dict[str, Any]:
        """A copy leaves behind what was compiled and folded, which is found again when needed."""
        state = {name: each for name, each in vars(self).items() if name != "_host"}
        return {**state, "_fold_seed": self._host.fold_seed}

    def __setstate__(self, state: dict[str, Any]) -> None:
        fold_seed = state.pop("_fold_seed")
        self.__dict__.update(state)
        self._host = replace(make_host(*self._given), fold_seed=fold_seed)

    def _coerce(self, pubs: Iterable[Any], precision: float | None) -> tuple[Route, list[Problem]]:
        route = choose_route(self._host, replace(self._options))
        if route.options != self._checked:
            check_options(route)
            self._checked = route.options
        return route, coerce_pubs(
            pubs, self._bound, precision, route.options, folds=self._host.folds
        )

    def _launch(self, route: Route, problems: list[Problem]) -> tuple[Loop, list[Course]]:
        if self._host.primitive is None and route.options.noise is not None:
            raise ValueError(
                "With no primitive the circuits run on noiseless Aer, another device than the "
                "noise model's, where cancelling its noise would add bias. Pass the backend, or "
                "its sampler, as the first argument."
            )
        with watched(None, route.options.progress):
            return launch(route, problems, self._next_entropy)

    def _next_entropy(self) -> list[int]:
        with _STREAM_LOCK:
            self._streams += 1
            # Hashed, so that neighbouring seeds and runs share no random numbers.
            sequence = np.random.SeedSequence(self._options.seed, spawn_key=(self._streams,))
        return list(sequence.generate_state(4).tolist())


def check_estimator(estimator: Any) -> ImaginaryTimeEstimator:
    """The argument, if it is this package's estimator."""
    if not isinstance(estimator, ImaginaryTimeEstimator):
        raise TypeError(
            f"estimator must be an ImaginaryTimeEstimator, not {type(estimator).__name__}. "
            "Wrap your primitive in one."
        )
    return estimator


def _start(loop: Loop, courses: list[Course]) -> ImaginaryTimeJob:
    def report() -> PrimitiveResult[PubResult]:
        pubs = zip(courses, loop.tasks, loop.progresses, strict=True)
        results = [_result(*each, loop.checkpoint.source) for each in pubs]
        for index in loop.findings:
            pub = f"PUB {index}: " if len(courses) > 1 else ""
            for text in warnings_of(loop, index, courses[index], results[index]):
                loop.checkpoint.tell(pub + text)
        return PrimitiveResult(results, {"version": 2})

    return ImaginaryTimeJob(loop, report, partial(failure_advice, loop, courses))


def _metadata(route: Route, task: Task, *, auto: bool) -> dict[str, Any]:
    problem = task.problem
    return {
        "target_precision": problem.precision,
        "circuit_metadata": {key: each for key, each in problem.metadata.items() if key != NOTES},
        "route": route.name,
        "region_size": route.options.region_size,
        "auto": auto,
        "fixed_budget": task.budget.samples is not None,
        "gamma": plain(np.exp(np.minimum(task.log_gamma, 700))[problem.beta_index]),
    }


def _result(course: Course, task: Task, progress: Progress, source: str) -> PubResult:
    ran = {"rounds": progress.rounds, "job_ids": list(progress.job_ids), "source": source}
    metadata = _metadata(course.route, task, auto=course.auto)
    result = pub_result(task.reported(progress.summary), metadata | ran)
    result.metadata["shots"] += course.left_behind
    return with_fields(result, **task.extra_data(dict(result.data)))
