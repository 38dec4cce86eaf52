"""Thermal averages in exp(-βH)/Z."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from qiskit import QuantumCircuit
from qiskit.primitives import PubResult
from qiskit.quantum_info import SparsePauliOp, random_clifford

from .coercion import check_beta, coerce_pubs
from .estimator import ImaginaryTimeEstimator, check_estimator
from .exceptions import silenced
from .launch import NOTES
from .operators import split_operator
from .problem import Problem
from .pub import MixedStatePub, PinnedPub
from .results import pub_result, summary_of, with_partition
from .rounds.checkpoint import read_notes
from .statistics.state_summary import PooledStates, state_record
from .statistics.states import known_spreads
from .storage import fingerprint

#: The note under which a checkpoint keeps the seed of its random states.
_STATES = "thermal_states"


def thermal_expectation(
    estimator: ImaginaryTimeEstimator,
    hamiltonian: Any,
    beta: ArrayLike,
    observables: Any,
    *,
    method: str = "mixed",
    num_states: int = 10,
    precision: float | None = None,
    qubits: Sequence[int] | None = None,
) -> PubResult:
    """Estimate observables in the Gibbs state exp(-βH)/Z, and ln Z.

    Args:
        estimator: Runs the evolution, by β/2. A Hamiltonian and β bound to it are not used.
        hamiltonian: H.
        beta: The inverse temperature; an array broadcasts with ``observables``.
        observables: One observable or an array of them.
        method: ``"mixed"`` starts from the maximally mixed state, and is exact. ``"tpq"`` pools
            thermal pure quantum states from random Cliffords, as the paper does.
        num_states: How many states ``"tpq"`` takes.
        precision: The standard error aimed for. For ``"tpq"`` it is aimed for in each state's
            values; the spread between states adds to ``stds``, and only more states reduce it.
        qubits: The physical qubits, in the order of H's. By default those of the noise model,
            or else a choice of good ones.

    Returns:
        ``data`` has the fields of a run, with ``log_partition`` and ``log_partition_stds``. A
        noise model adds ``log_partition_noise_stds``, and ``region_size`` adds
        ``log_partition_truncation_errors``. For ``"tpq"`` it also has ``state_evs`` and
        ``state_stds``, with a last axis over the states; merging such results pools their states.

    Raises:
        ValueError: The input is bad or out of reach, or ``"tpq"`` is asked for with
            ``region_size``. No shot has been spent.
        TypeError: An argument is of the wrong kind.
        RunInterruptedError: The run failed after it began to spend shots.
    """
    check_estimator(estimator)
    if method not in ("mixed", "tpq"):
        raise ValueError(f'method must be "mixed" or "tpq", not {method!r}.')
    terms, betas = split_operator(hamiltonian, "Hamiltonian")[0], check_beta(beta)
    width = terms.num_qubits
    # An iterator must serve every state.
    chosen = list(qubits) if isinstance(qubits, Iterator) else qubits
    rest = (hamiltonian, betas / 2, observables)
    mixed = MixedStatePub(QuantumCircuit(width), *rest, qubits=chosen)
    if method == "mixed":
        return with_partition(estimator.run([mixed], precision=precision).result()[0], width)
    states = _random_states(estimator, width, num_states)
    pubs = [PinnedPub(state, *rest, qubits=chosen) for state in states]
    results = list(estimator.run(pubs, precision=precision).result())
    options = estimator.options
    with silenced():
        (problem,) = coerce_pubs([mixed], None, precision, options)
    name = problem.fingerprint("tpq", options.noise is None, options.resilience_level or 0)
    # On an exact estimator, nothing else tells that two results share their states.
    stream = fingerprint(states[0].metadata[NOTES][_STATES])
    return with_partition(_pooled(results, problem, terms, name, stream), width)


def _random_states(
    estimator: ImaginaryTimeEstimator, width: int, count: int
) -> list[QuantumCircuit]:
    """New ones, unless a checkpoint resumes: that takes the states that it was written for."""
    options = estimator.options
    if not isinstance(count, int | np.integer) or count < 2:
        raise ValueError(f"num_states must be at least 2 to show a spread, not {count!r}.")
    if options.region_size is not None:
        raise ValueError(
            'method="tpq" cannot be used with region_size: a random Clifford state correlates '
            'distant qubits, which regions leave out. Use method="mixed", which takes no shots.'
        )
    notes = None if options.checkpoint is None else read_notes(options.checkpoint)
    # A checkpoint of version 1 has no notes. Its states came from the option alone.
    seed = estimator._next_entropy() if notes is None else notes.get(_STATES, [options.seed or 0])
    rng = np.random.default_rng([int(each) for each in seed])
    states = [
        random_clifford(width, rng).to_circuit() if width else QuantumCircuit()
        for _ in range(count)
    ]
    states[0].metadata = {NOTES: {_STATES: [str(each) for each in seed]}}
    return states


def _pooled(
    results: list[PubResult], problem: Problem, hamiltonian: SparsePauliOp, name: str, stream: str
) -> PubResult:
    """One result from each state's. ``problem`` is that of the mixed state."""
    binding, beta, column = problem.entries
    exponents = 2 * problem.process.betas[beta] * np.linalg.norm(hamiltonian.coeffs)
    observable, summaries = problem.columns[binding, column], list(map(summary_of, results))
    spreads = known_spreads(
        hamiltonian.num_qubits, problem.observable_lengths[observable], exponents
    )
    summary = PooledStates(
        problem=name,
        streams=tuple(sorted({stream}.union(*(each.sample_names() for each in summaries)))),
        offsets=np.asarray(problem.offsets[observable]),
        spreads=np.array(spreads),
        states=[
            state_record(own, dict(each.data), each.metadata)
            for own, each in zip(summaries, results, strict=True)
        ],
    )
    records = [each.metadata for each in results]
    ran = {
        "rounds": max(each["rounds"] for each in records),
        "job_ids": list(dict.fromkeys(job for each in records for job in each["job_ids"])),
    }
    return pub_result(summary, {**records[0], **ran})
