"""Thermal averages in exp(-βH)/Z."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from qiskit import QuantumCircuit
from qiskit.primitives import DataBin, PubResult
from qiskit.quantum_info import SparsePauliOp, random_clifford

from .estimator import ImaginaryTimeEstimator, check_estimator
from .launch import NOTES
from .operators import observables_array, split_operator
from .pub import MixedStatePub, PinnedPub, check_beta
from .results import summary_of, with_fields
from .rounds.checkpoint import read_notes
from .statistics.states import StateEstimates, known_spreads, pool_model_errors, pool_states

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
        ``state_stds``, with a last axis over the states.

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
    if method == "mixed":
        pub = MixedStatePub(QuantumCircuit(width), *rest, qubits=chosen)
        return _with_partition(estimator.run([pub], precision=precision).result()[0], width)
    states = _random_states(estimator, width, num_states)
    pubs = [PinnedPub(state, *rest, qubits=chosen) for state in states]
    results = list(estimator.run(pubs, precision=precision).result())
    return _with_partition(_pooled(results, terms, betas, observables), width)


def _with_partition(result: PubResult, width: int) -> PubResult:
    """Z is 2^width times the norm, so every error of ln norm is one of ln Z."""
    errors = {
        name.replace("log_norm", "log_partition"): values
        for name, values in result.data.items()
        if name.startswith("log_norm_")
    }
    return with_fields(result, log_partition=result.data.log_norms + width * np.log(2), **errors)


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
    results: list[PubResult], hamiltonian: SparsePauliOp, betas: np.ndarray, observables: Any
) -> PubResult:
    given = observables_array(observables)
    split = [split_operator(each, "observable") for each in given.flat]
    lengths = np.reshape([np.linalg.norm(terms.coeffs) for terms, _ in split], given.shape)
    offsets = np.reshape([offset for _, offset in split], given.shape)
    exponents = betas * np.linalg.norm(hamiltonian.coeffs)
    data = pool_states(
        [StateEstimates(*summary_of(each).unnormalized()) for each in results],
        known_spreads(hamiltonian.num_qubits, lengths, exponents),
    )
    data["evs"] = np.asarray(np.where(lengths == 0, 0, data["evs"]) + offsets)
    data["stds"] = np.where(lengths == 0, 0, data["stds"])
    if "log_norm_noise_stds" in results[0].data:
        data |= pool_model_errors([dict(each.data) for each in results], data["evs"])
    data["state_evs"] = np.stack([each.data.evs for each in results], axis=-1)
    data["state_stds"] = np.stack([each.data.stds for each in results], axis=-1)
    records = [each.metadata for each in results]
    metadata = {
        **{name: records[0][name] for name in ("target_precision", "route", "gamma")},
        **{name: sum(each[name] for each in records) for name in ("shots", "num_circuits")},
        "circuit_metadata": {},
        "converged": all(each["converged"] for each in records),
        "job_ids": list(dict.fromkeys(name for each in records for name in each["job_ids"])),
    }
    return PubResult(DataBin(**data, shape=results[0].data.shape), metadata)
