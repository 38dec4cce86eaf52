"""Running circuits on a sampler or a backend, and finding each one's bits in the result."""

from __future__ import annotations

import contextlib
import os
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from concurrent.futures import Executor
from functools import cached_property
from typing import Any

import numpy as np
from qiskit import QuantumCircuit
from qiskit.primitives import BackendSamplerV2, PrimitiveJob, StatevectorSampler
from qiskit.providers import BackendV2

from . import aer, providers, rehearsal, repeats, runtime
from .adapters import (
    backend_of,
    comes_from,
    has_fixed_seed,
    has_noise_model,
    is_hardware,
    lookup,
    runs_on_aer,
)
from .counts import Sent, read_counts
from .identity import is_thread_safe, known_parts, through_runtime
from .orders import Answer, Entry, Label, Order, Rows, match
from .outcomes import from_shots, shots_by_row, twirls_of
from .packing import HARDWARE_SHOTS, Limits, Loads, circuit_bytes
from .turns import turn_on

_HARDWARE = Limits(shared_shots=HARDWARE_SHOTS, lone_shots=HARDWARE_SHOTS)
#: A noiseless Aer job starts in a millisecond, so small ones keep a run cancellable for free.
_IN_PROCESS = Limits(lone_shots=1 << 17, shot_counts=None, circuits=250, executions=1 << 17)
#: Another provider's backend may be Aer inside, and each circuit costs about as much as a job.
_FOREIGN = Limits(shot_counts=8, job_cost=10, binds=False)
_BIND_INSIDE = "runtime_parameter_bind_enable"
_SURPLUS = (
    "The sampler ran more shots than it was asked for, as twirling does behind a wrapper. "
    "max_shots and metadata['shots'] do not count those. Pass Runtime's sampler itself."
)


class Runner(ABC):
    """Where jobs go.

    Attributes:
        window: How many jobs may be in flight; None for a whole round.
        divides_shots: Whether a row's shots may be spread over several jobs.
        tries_orders: Whether :meth:`try_order` may refuse any.
        warning: What its results so far give reason to tell the user.
    """

    primitive: Any
    limits = Limits()
    window: int | None = None
    divides_shots = True
    tries_orders = False
    warning: str | None = None

    @abstractmethod
    def submit(self, order: Any, primitive: Any = None) -> Any:
        """Start one job, on the given copy of the primitive if there is one."""

    @abstractmethod
    def answers(self, result: Any, labels: Sequence[Label], shots: int) -> list[Answer | None]:
        """Each row's answer in a job's result; None where it is missing or incomplete."""

    def loads(self, order: Any) -> Loads:
        """What each row adds to a job here."""
        loads: Loads = order.loads()
        return loads

    def parts_of(self, shots: int) -> list[int]:
        """The shots of the jobs that together give a row so many."""
        return [shots]

    def start(self, order: Rows, primitive: Any) -> Any:
        """Submit. A job that runs in a thread here ends first, unless others may run beside it."""
        with turn_on(self.primitive):
            job = self.submit(order, primitive)
            if isinstance(job, PrimitiveJob) and not is_thread_safe(self.primitive):
                self.window = 1
                # A failure is raised again when the result is collected.
                with contextlib.suppress(Exception):
                    job.result()
        return job

    def check(self, preparation: QuantumCircuit) -> None:
        """Refuse a user's circuit that would fail here, or give wrong bits."""
        runtime.check_start(self.primitive)
        if runtime.is_ibm_device(backend_of(self.primitive)):
            runtime.check_dynamic(preparation)

    def try_order(self, order: Any) -> None:  # noqa: B027
        """Refuse an order that the primitive cannot build. Nothing is submitted."""


class CircuitRunner(Runner):
    """Runs an :class:`Order`.

    Attributes:
        backend: What to compile for, unless the user names a device.
        mid_circuit: Whether it can measure or reset before a circuit's end.
    """

    mid_circuit = True

    def __init__(self, primitive: Any, executor: Executor | None) -> None:
        self.primitive, self.executor = primitive, executor
        self.backend = backend_of(primitive)
        if executor is not None:
            if is_hardware(self.backend):
                raise ValueError("executor is for local simulation; a device has its own queue.")
            self.window = 4 * (os.cpu_count() or 1)

    def _sorted(self, entries: list[Entry]) -> list[Entry]:
        if is_hardware(self.backend) or self.limits.shot_counts is None:
            return entries
        return sorted(entries, key=lambda entry: aer.safe_place_of(entry[0]))


class SamplerRunner(CircuitRunner):
    """A user's sampler, with its options left as they are."""

    def __init__(self, sampler: Any, executor: Executor | None) -> None:
        super().__init__(sampler, executor)
        self._inner = next(filter(None, map(backend_of, known_parts(sampler))), None)
        self.limits = limits_for(self._inner if providers.is_foreign(self._inner) else self.backend)
        #: Whether its bits have been seen to be true; None until that is known.
        self._has_memory = None if providers.is_foreign(self._inner) else True
        self.mid_circuit = not isinstance(sampler, StatevectorSampler)
        self.tries_orders = runtime.rewrites_circuits(sampler)
        # A seed that can be seen has been warned of, and a device has none.
        watched = not (is_hardware(self.backend) or has_fixed_seed(sampler))
        self._watch = repeats.RepeatWatch() if watched else None

    def check(self, preparation: QuantumCircuit) -> None:
        super().check(preparation)
        runtime.check_options(self.primitive)
        resets = not {"reset", "measure"}.isdisjoint(preparation.count_ops())
        if not self.mid_circuit and (resets or preparation.has_control_flow_op()):
            raise ValueError(
                "StatevectorSampler cannot run a circuit that measures, resets or branches. Pass "
                "no primitive to use Aer."
            )

    def loads(self, order: Order) -> Loads:
        twirler = next(filter(runtime.twirls, known_parts(self.primitive)), None)
        if twirler is None:
            return order.loads()
        options = twirler.options.twirling
        return order.loads(lambda each: circuit_bytes(each) + runtime.twirled_bytes(each, options))

    def parts_of(self, shots: int) -> list[int]:
        return runtime.twirlable_shots(self.primitive, shots)

    def try_order(self, order: Order) -> None:
        kinds = {(*sorted(c.count_ops()), aer.safe_place_of(c)[0]): c for c in order.circuits}
        runtime.check_buildable(self.primitive, list(kinds.values()))

    def submit(self, order: Order, primitive: Any = None) -> Any:
        sampler = self.primitive if primitive is None else primitive
        sampler = runtime.with_options(sampler, runtime.fitted_twirling(sampler, order.shots))
        if type(sampler) is StatevectorSampler and isinstance(sampler.seed, int | np.integer):
            # Given a number, it would start every circuit's shots from that same seed.
            rng = np.random.default_rng([int(sampler.seed), order.seed])
            sampler = StatevectorSampler(seed=rng)
        entries = order.entries
        if not is_hardware(self.backend):
            # With this option, Aer takes the method that suits the first binding for them all.
            paths = (f"options.{_BIND_INSIDE}", f"options.run_options.{_BIND_INSIDE}")
            risky = any(lookup(each, path) for each in (sampler, self.backend) for path in paths)
            entries = _bound(entries, keep_templates=not risky)
        if through_runtime(sampler):
            twirled = any(map(runtime.twirls, known_parts(sampler)))
            entries = [runtime.presentable(each, twirled=twirled) for each in entries]
        pubs = [(*entry, order.shots) for entry in self._sorted(entries)]
        sampler = rehearsal.quick_sampler(sampler, order.circuits, order.shots)
        if self.executor is not None:
            return self.executor.submit(_sample, sampler, pubs)
        job = sampler.run(pubs)
        if self._watch is not None and self._watch.sees_seed(sampler, job):
            self._watch, self.warning = None, repeats.WARNING
        return job

    def answers(self, result: Any, labels: Sequence[Label], shots: int) -> list[Answer | None]:
        wanted = {label.name for label in labels}
        named = [
            (name, row)
            for pub in result
            for name, bits in pub.data.items()
            if name in wanted
            for row in shots_by_row(bits)
        ]
        self._check_memory([row for _, row in named], labels)
        if self._watch is not None and self._watch.sees_repeats([row for _, row in named]):
            self._watch, self.warning = None, repeats.WARNING
        if any(len(row) > shots for _, row in named):
            self.warning = self.warning or _SURPLUS
        twirls = twirls_of(result)
        return [
            None if row is None or len(row) < shots else from_shots(row, twirls[label.name])
            for label, row in zip(labels, match(labels, named), strict=True)
        ]

    def _check_memory(self, rows: list[np.ndarray], labels: Sequence[Label]) -> None:
        if self._has_memory is None and rows:
            doubtful = providers.may_lack_memory(rows, [label.size for label in labels])
            self._has_memory = not doubtful or providers.reads_flipped_qubit(
                self.primitive, self._inner
            )
        if self._has_memory is False:
            raise ValueError(providers.NO_MEMORY)


class BackendRunner(CircuitRunner):
    """A backend's own ``run``. A simulator gets a fresh, far-flung seed for every job."""

    def __init__(self, backend: BackendV2, executor: Executor | None, **run_options: Any) -> None:
        super().__init__(backend, executor)
        self._run_options = run_options
        #: Each job's circuits, by the names of its rows, for results that have no header.
        self._sent: dict[tuple[str, ...], list[Sent]] = {}
        if comes_from(backend, "qiskit_aer") and not has_noise_model(backend):
            self.limits = _IN_PROCESS
            self.window = self.window or 2
        elif is_hardware(backend):
            self.limits = limits_for(backend)

    def prepared(self, entries: list[Entry], order: Order) -> tuple[list[Entry], dict[str, Any]]:
        """What to run, with the options that it needs."""
        options = rehearsal.quick_options(self.primitive, order.circuits, order.shots)
        if runs_on_aer(self.primitive):
            options[_BIND_INSIDE] = False
        elif self._last_stage is not None:
            entries = [(self._last_stage(circuit), None) for circuit, _ in entries]
        return entries, self._run_options | options

    @cached_property
    def _last_stage(self) -> Callable[[QuantumCircuit], QuantumCircuit] | None:
        return providers.last_stage(self.primitive) if is_hardware(self.backend) else None

    def submit(self, order: Order, primitive: Any = None) -> Any:
        entries = _bound(order.entries, keep_templates=runs_on_aer(self.primitive))
        entries, options = self.prepared(self._sorted(entries), order)
        circuits, options["shots"] = [circuit for circuit, _ in entries], order.shots
        if any(angles is not None for _, angles in entries):
            options["parameter_binds"] = [
                {} if angles is None else dict(zip(c.parameters, angles.T.tolist(), strict=True))
                for c, angles in entries
            ]
        if self.limits.shot_counts is not None:
            self._sent[tuple(label.name for label in order.labels())] = [
                Sent(circuit.name, circuit.num_clbits)
                for circuit, angles in entries
                for _ in range(1 if angles is None else len(angles))
            ]
        if not is_hardware(self.backend):
            options["seed_simulator"] = order.seed
        if self.executor is None:
            return self.primitive.run(circuits, **options)
        if runs_on_aer(self.primitive):
            # The pool is the parallelism, and OpenMP hangs in a forked process.
            options["max_parallel_threads"] = 1
        return self.executor.submit(_simulate, self.primitive, circuits, options)

    def answers(self, result: Any, labels: Sequence[Label], shots: int) -> list[Answer | None]:
        sent = self._sent.get(tuple(label.name for label in labels))
        return read_counts(result, labels, shots, sent)


class DefaultRunner(BackendRunner):
    """Aer without noise, with the method that suits each job."""

    def __init__(self, executor: Executor | None) -> None:
        super().__init__(aer.simulator("automatic"), executor)
        # Its gates are those that every method used here knows.
        self.backend = aer.simulator("matrix_product_state")

    def prepared(self, entries: list[Entry], order: Order) -> tuple[list[Entry], dict[str, Any]]:
        options = aer.method_options(entries, order.shots, order.width)
        if options.get("method") == "stabilizer":
            entries = [(aer.with_z_rotations(circuit), angles) for circuit, angles in entries]
        return entries, options


def limits_for(backend: BackendV2 | None) -> Limits:
    """The limits of a sampler on that backend; an unknown one may be a simulator."""
    if providers.is_foreign(backend):
        return _FOREIGN.within(lookup(backend, "max_circuits"), providers.declared_shots(backend))
    return _HARDWARE if is_hardware(backend) else Limits()


def make_runner(primitive: Any, executor: Executor | None) -> CircuitRunner:
    """The runner for a sampler, a backend, a Runtime batch or session, or None for Aer."""
    if primitive is None:
        return DefaultRunner(executor)
    if runtime.is_ibm_device(primitive) or comes_from(primitive, "qiskit_ibm_runtime.session"):
        from qiskit_ibm_runtime import SamplerV2

        return SamplerRunner(SamplerV2(mode=primitive), executor)
    if isinstance(primitive, BackendV2):
        return BackendRunner(primitive, executor)
    if type(primitive) is BackendSamplerV2 and providers.is_foreign(primitive.backend):
        # It needs a memory in hexadecimal, which many backends lack, and it hides their job ids.
        seed, options = primitive.options.seed_simulator, primitive.options.run_options or {}
        options = options if seed is None else {"seed_simulator": seed, **options}
        return BackendRunner(primitive.backend, executor, **options)
    return SamplerRunner(primitive, executor)


def _bound(entries: list[Entry], *, keep_templates: bool) -> list[Entry]:
    """A circuit for each row of the templates, but for those that Aer is to bind."""
    bound: list[Entry] = []
    for circuit, angles in entries:
        if angles is None or (keep_templates and aer.binds_rightly(circuit)):
            bound.append((circuit, angles))
            continue
        for row in angles:
            bound.append((circuit.assign_parameters(row), None))
            # Binding gives the copy a name of its own.
            bound[-1][0].name = circuit.name
    return bound


def _sample(sampler: Any, pubs: list[Any]) -> Any:
    with turn_on(sampler):
        return sampler.run(pubs).result()


def _simulate(backend: BackendV2, circuits: list[QuantumCircuit], options: dict[str, Any]) -> Any:
    with turn_on(backend):
        return backend.run(circuits, **options).result()
