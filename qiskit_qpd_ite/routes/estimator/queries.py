"""Operators as the PUBs of a wrapped estimator, and its results as sums."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from qiskit import QuantumCircuit
from qiskit.primitives import EstimatorPub
from qiskit.quantum_info import PauliList, SparseObservable, SparsePauliOp

from ...backends.queries import NAME
from ...evolution.bits import unpack
from ...folding.pauli_sum import PauliSum, stacked
from ...folding.rounding import systematic_sample
from ...rounds.batch import Batch
from ...storage import stored_as

#: In place of a replica's number: the values count for every replica.
EVERY_REPLICA = -1
#: Qiskit's coercion drops terms near 1e-8. Exact operators are scaled up until that is below
#: their own round-off; measured ones have unit length, and their dust is rounded without bias.
_EXACT_LENGTH = 1e9
_DUST = 1e-6


@dataclass(frozen=True)
class Operators:
    """Operators laid end to end, none of them zero.

    Attributes:
        terms: With one column of coefficients.
        lengths: How many terms each operator has.
        columns: Where each one's value belongs among a replica's. A diagnostic has a negative one.
    """

    terms: PauliSum
    lengths: np.ndarray
    columns: np.ndarray

    @classmethod
    def of(cls, table: PauliSum, columns: np.ndarray) -> Operators:
        """From a column of coefficients for each. Those that are zero are left out."""
        owners, rows = np.nonzero(table.coefficients.T)
        present, lengths = np.unique(owners, return_counts=True)
        terms = PauliSum(table.strings.take(rows), table.coefficients[rows, owners][:, None])
        return cls(terms, lengths, columns[present])


def joined(parts: Sequence[Operators]) -> Operators:
    return Operators(
        stacked([each.terms for each in parts]),
        np.concatenate([each.lengths for each in parts]),
        np.concatenate([each.columns for each in parts]),
    )


@dataclass(frozen=True)
class Query:
    """One PUB: some operators, for some bindings, towards one replica.

    Attributes:
        shots: For each binding; 0 on an exact estimator.
    """

    replica: int
    bindings: Sequence[int]
    operators: Operators
    shots: int


@stored_as(
    "tag shots num_replicas serials replicas bindings binding_ends operator_ends columns",
    "scales term_ends x z coefficients markup",
)
@dataclass(frozen=True, eq=False)
class QueryBatch(Batch):
    """Queries with the same ``shots``, laid end to end; each ``*_ends`` says where each stops.

    Attributes:
        tag, serials: Together, the names of the queries that are still to run.
        replicas, bindings, columns: As in :class:`Query`.
        scales: What each operator was divided by.
        x, z, coefficients: The operators' terms.
        markup: The shots that the device runs for each that is asked for.
    """

    tag: str
    shots: int
    num_replicas: int
    serials: np.ndarray
    replicas: np.ndarray
    bindings: np.ndarray
    binding_ends: np.ndarray
    operator_ends: np.ndarray
    columns: np.ndarray
    scales: np.ndarray
    term_ends: np.ndarray
    x: np.ndarray
    z: np.ndarray
    coefficients: np.ndarray
    markup: float = 1.0

    @property
    def total_shots(self) -> int:
        return round(self.markup * self.shots * np.diff(self.binding_ends)[self.serials].sum())

    def queries(self) -> Iterator[tuple[int, np.ndarray, slice]]:
        """Each pending query's serial, bindings and operators."""
        for serial in self.serials.tolist():
            bindings = self.bindings[slice(*self.binding_ends[serial : serial + 2])]
            yield serial, bindings, slice(*self.operator_ends[serial : serial + 2])


def make_batch(queries: Sequence[Query], replicas: int, rng: np.random.Generator) -> QueryBatch:
    """One job's queries, with their operators scaled to what an estimator keeps whole."""
    shots, operators = queries[0].shots, joined([query.operators for query in queries])
    values, lengths = operators.terms.coefficients[:, 0], operators.lengths
    starts = np.cumsum(lengths) - lengths
    peaks = np.maximum.reduceat(np.abs(values), starts)
    scales = peaks * np.sqrt(np.add.reduceat((values / np.repeat(peaks, lengths)) ** 2, starts))
    if shots:
        # A seeded simulator may add the same noise to every PUB. Random signs make it independent.
        scales *= np.where(operators.columns < 0, 1, rng.choice([-1, 1], len(scales)))
    else:
        scales /= _EXACT_LENGTH
    values = values / np.repeat(scales, lengths)
    chances = np.minimum(np.abs(values) / _DUST, 1)
    kept = systematic_sample(chances, rng) if shots else chances == 1
    x, z = operators.terms.strings.take(kept)
    return QueryBatch(
        tag=f"{rng.integers(1 << 48):012x}",
        shots=shots,
        num_replicas=replicas,
        serials=np.arange(len(queries)),
        replicas=np.array([query.replica for query in queries]),
        bindings=np.concatenate([query.bindings for query in queries]),
        binding_ends=np.cumsum([0, *(len(query.bindings) for query in queries)]),
        operator_ends=np.cumsum([0, *(len(query.operators.columns) for query in queries)]),
        columns=operators.columns,
        scales=scales,
        term_ends=np.append(0, np.cumsum(kept)[starts + lengths - 1]),
        x=x,
        z=z,
        coefficients=values[kept] / chances[kept],
    )


def estimator_pubs(
    batch: QueryBatch, circuit: QuantumCircuit, qubits: np.ndarray, values: np.ndarray
) -> list[EstimatorPub]:
    """The batch's PUBs, of shape (operators, bindings).

    Args:
        circuit: Its qubit i is ``qubits[i]`` of the operators.
        values: Each binding's values for the circuit's parameters.
    """
    # Estimators turn a precision back into ceil(1/precision²) shots.
    precision = (batch.shots - 0.5) ** -0.5 if batch.shots else 0.0
    pubs = []
    for serial, bindings, operators in batch.queries():
        ends = batch.term_ends[operators.start : operators.stop + 1]
        rows = np.s_[ends[0] : ends[-1]]
        x, z = (unpack(part, qubits[-1] + 1)[:, qubits] for part in (batch.x[rows], batch.z[rows]))
        whole = SparsePauliOp(PauliList.from_symplectic(z, x), batch.coefficients[rows])
        tagged = circuit.copy()
        tagged.metadata[NAME] = f"{batch.tag}_{serial}"
        observables = _cut(SparseObservable.from_sparse_pauli_op(whole), ends - ends[0])
        pubs.append(EstimatorPub.coerce((tagged, observables, values[bindings], precision)))
    return pubs


def _cut(whole: SparseObservable, ends: np.ndarray) -> np.ndarray:
    """A column of the runs of terms. It is ten times quicker than a ``SparsePauliOp`` for each."""
    coeffs, letters, indices, bounds = (
        np.array(each[:])
        for each in (whole.coeffs, whole.bit_terms, whole.indices, whole.boundaries)
    )
    observables = np.empty((len(ends) - 1, 1), dtype=object)
    for place, (low, high) in enumerate(pairwise(ends.tolist())):
        span = np.s_[bounds[low] : bounds[high]]
        observables[place, 0] = SparseObservable.from_raw_parts(
            whole.num_qubits,
            coeffs[low:high],
            letters[span],
            indices[span],
            bounds[low : high + 1] - bounds[low],
        )
    return observables


def summed(batch: QueryBatch, values: Sequence[np.ndarray], shape: tuple[int, int]) -> np.ndarray:
    """Each query's values by (operator, binding), added up by (replica, binding, column)."""
    sums = np.zeros((batch.num_replicas, *shape))
    for (serial, bindings, operators), found in zip(batch.queries(), values, strict=True):
        columns, replica = batch.columns[operators], batch.replicas[serial]
        scaled = (found.T * batch.scales[operators])[:, columns >= 0]
        chosen = np.s_[:] if replica == EVERY_REPLICA else replica
        sums[chosen, bindings[:, None], columns[columns >= 0]] += scaled
    return sums


def asked(batch: QueryBatch, shape: tuple[int, int]) -> np.ndarray:
    """How many values :func:`summed` adds up for each (replica, binding, column)."""
    ones = [
        np.outer(1 / batch.scales[span], np.ones(len(rows))) for _, rows, span in batch.queries()
    ]
    return np.asarray(np.rint(summed(batch, ones, shape)))
