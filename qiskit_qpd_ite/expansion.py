"""The stages on their own: circuits out, and results back in, in any process."""

from __future__ import annotations

import io
from collections.abc import Iterable, Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np
from qiskit import ClassicalRegister, QuantumCircuit, qpy
from qiskit.primitives import BitArray, PubResult

from .backends.orders import Order
from .backends.outcomes import (
    Outcomes,
    from_counts,
    from_shots,
    registers_of,
    shots_by_row,
    twirls_of,
)
from .exceptions import warn
from .planning.choice import ROUTES
from .planning.wording import sentence
from .results import pub_result
from .rounds.batch import Round
from .storage import PathLike, from_fields, read_document, to_fields, write_document
from .user_metadata import from_stored, to_stored

_KIND = "expansion"
_VERSION = 3
#: The latest that every supported Qiskit reads.
_QPY_VERSION = 17
_METADATA = ("target_precision", "circuit_metadata", "route", "fixed_budget", "gamma")


class Expansion:
    """One PUB's circuits, and all that is needed to read their results.

    :meth:`ImaginaryTimeEstimator.expand` makes one. Run either its :attr:`jobs` or its
    :attr:`circuits`, anywhere, and give the results to :meth:`reconstruct`.
    """

    def __init__(
        self,
        orders: Sequence[Order],
        drawn: Round,
        reader: Any,
        blank: Any,
        metadata: dict[str, Any],
    ) -> None:
        self._orders, self._round, self._reader = orders, drawn, reader
        self._blank, self._metadata = blank, metadata

    @property
    def jobs(self) -> list[list[tuple[QuantumCircuit, np.ndarray | None, int]]]:
        """Lists of sampler PUBs; each has one shot count and is within the service's limits.

        On the shadow route a PUB is a template with an array of angles, a row for each circuit.
        """
        return [order.pubs() for order in self._orders]

    @property
    def circuits(self) -> list[QuantumCircuit]:
        """All circuits, bound, in the order of :attr:`jobs`, each named like its last register."""
        return list(self._bound)

    @cached_property
    def _bound(self) -> list[QuantumCircuit]:
        circuits = []
        for order in self._orders:
            for circuit, table in _tables(order):
                if table is None:
                    circuits.append(circuit)
                    continue
                for name, angles in zip(_names(circuit, table), table, strict=True):
                    circuits.append(_renamed(circuit.assign_parameters(angles), name))
        return circuits

    @property
    def shots(self) -> np.ndarray:
        """The shots that each of :attr:`circuits` needs."""
        return np.array([order.shots for order in self._orders for _ in order.labels()], dtype=int)

    @property
    def weights(self) -> np.ndarray:
        """Each circuit's signed weight over γ, with a column for each distinct β, ascending.

        A shot's weight also has factors from its outcomes, which :meth:`reconstruct` applies.
        """
        return np.asarray(self._reader.weights(self._round.batches))

    def reconstruct(self, results: Iterable[Any] | Mapping[str, Mapping[str, int]]) -> PubResult:
        """The estimate from the circuits' results, which may come in any order.

        Args:
            results: A sampler's result, or a list of them; or a dict from each circuit's name
                to its counts, keyed by bit strings of all its classical bits.

        Returns:
            The PUB's result, as from :meth:`ImaginaryTimeEstimator.run`.

        Raises:
            ValueError: A circuit is missing from the results, or has too few shots.
        """
        twirls: dict[str, int] = {}
        if not isinstance(results, Mapping):
            nested = ([each] if isinstance(each, PubResult) else each for each in results)
            pubs = [pub for each in nested for pub in each]
            results, twirls = registers_of(pubs), twirls_of(pubs)
        found = [_outcomes(order, results, twirls) for order in self._orders]
        lacking = [
            name
            for order, rows in zip(self._orders, found, strict=True)
            for name, row in rows
            if row is None or row.counts.sum() < order.shots
        ]
        if lacking:
            raise ValueError(
                f"{len(lacking)} of {len(self.shots)} circuits are missing from the results or "
                f"have too few shots, such as {lacking[0]}. Leaving any out would add bias."
            )
        sums = self._round.sums
        for batch, rows in zip(self._round.batches, found, strict=True):
            sums = sums + self._reader.read(batch, [row for _, row in rows])
        summary = self._reader.close(self._blank, Round(self._round.design, [], sums))
        result = pub_result(summary, {**self._metadata, "rounds": 1, "job_ids": []})
        if np.isinf(result.data.stds).any():
            warn("Where the norm cannot be told from zero, evs are NaN and stds infinite.")
        for finding in ROUTES[self._metadata["route"]].caveats(summary):
            warn(sentence(finding))
        return result

    def save(self, path: PathLike) -> None:
        """Write the circuits and all that :meth:`reconstruct` needs, atomically.

        Args:
            path: The file to write.

        Raises:
            OSError: It cannot be written.
        """
        buffer = io.BytesIO()
        circuits = [_bare(each) for order in self._orders for each in order.circuits]
        qpy.dump(circuits, buffer, version=max(_QPY_VERSION, qpy.QPY_COMPATIBILITY_VERSION))
        content = {
            "circuits": np.frombuffer(buffer.getvalue(), dtype=np.uint8),
            "jobs": [
                {"circuits": len(each.circuits), "shots": int(each.shots), "angles": each.angles}
                for each in self._orders
            ],
            "round": self._round.to_dict(),
            "decoder": to_fields(self._reader),
            "summary": self._blank.to_dict(),
            "metadata": to_stored(self._metadata),
        }
        write_document(path, _KIND, _VERSION, content, sealed=True)

    @classmethod
    def load(cls, path: PathLike) -> Expansion:
        """Read a file of :meth:`save`, from this release or an earlier one.

        Args:
            path: The file to read.

        Returns:
            The expansion that was saved.

        Raises:
            ValueError: The file is damaged, of another kind, or from a later release.
        """
        content = read_document(path, _KIND, _VERSION, sealed_from=2)
        try:
            stored = from_stored(content["metadata"])
            metadata = {name: stored[name] for name in _METADATA}
            metadata |= {"region_size": stored.get("region_size"), "auto": bool(stored.get("auto"))}
            formats = ROUTES[metadata["route"]].formats
            drawn = Round.from_dict(content["round"], formats)
            circuits = qpy.load(io.BytesIO(content["circuits"].tobytes()))
            return cls(
                _stored_orders(content, circuits, drawn),
                drawn,
                from_fields(formats.reader, content["decoder"]),
                formats.summary(content["summary"]),
                metadata,
            )
        # QPY alone raises half a dozen classes on damaged bytes.
        except Exception as error:
            if "upgrade your version of Qiskit" in str(error):
                raise ValueError(
                    f"The circuits in {path} were written by a later Qiskit. Upgrade Qiskit."
                ) from error
            raise ValueError(f"The expansion file {path} is damaged: {error!r}.") from error

    def __repr__(self) -> str:
        return (
            f"<Expansion: {len(self.shots):,} circuits and {self.shots.sum():,} shots in "
            f"{len(self._orders)} job(s)>"
        )


def _stored_orders(
    content: dict[str, Any], circuits: list[QuantumCircuit], drawn: Round
) -> list[Order]:
    def order(own: list[QuantumCircuit], shots: int, angles: Any = None) -> Order:
        return Order(own, shots, 0, own[0].num_qubits, angles)

    if content["version"] == 1:
        by_name = {each.name: each for each in circuits}
        return [order([by_name[n] for n in b.names], b.shots_per_circuit) for b in drawn.batches]
    ends = np.cumsum([job["circuits"] for job in content["jobs"]])
    return [
        order(circuits[end - job["circuits"] : end], job["shots"], job["angles"])
        for job, end in zip(content["jobs"], ends.tolist(), strict=True)
    ]


def _tables(order: Order) -> Iterable[tuple[QuantumCircuit, np.ndarray | None]]:
    return zip(order.circuits, order.angles or [None] * len(order.circuits), strict=True)


def _names(circuit: QuantumCircuit, table: np.ndarray | None) -> list[str]:
    """Of the bound circuits that it stands for."""
    if table is None:
        return [circuit.name]
    return [f"{circuit.name}_{row}" for row in range(len(table))]


def _bare(circuit: QuantumCircuit) -> QuantumCircuit:
    """Without its metadata, which QPY could not always hold."""
    if circuit.metadata:
        circuit = circuit.copy()
        circuit.metadata = {}
    return circuit


def _renamed(circuit: QuantumCircuit, name: str) -> QuantumCircuit:
    last = ClassicalRegister(name=name, bits=list(circuit.cregs[-1]))
    bits = circuit.qubits, circuit.clbits
    renamed = QuantumCircuit(*bits, *circuit.qregs, *circuit.cregs[:-1], last, name=name)
    return renamed.compose(circuit, copy=False)


def _outcomes(
    order: Order, results: Mapping[str, Any], twirls: dict[str, int]
) -> list[tuple[str, Outcomes | None]]:
    """Each row's name and outcomes, whether it ran in its template or as a circuit of its own."""
    rows: list[tuple[str, Outcomes | None]] = []
    for circuit, table in _tables(order):
        names, whole = _names(circuit, table), results.get(circuit.name)
        if isinstance(whole, BitArray) and whole.size == len(names):
            found = (from_shots(row, twirls.get(circuit.name, 0)) for row in shots_by_row(whole))
            rows += list(zip(names, found, strict=True))
        else:
            rows += [
                (name, _row(circuit, name, results.get(name), twirls.get(name, 0)))
                for name in names
            ]
    return rows


def _row(circuit: QuantumCircuit, name: str, result: Any, twirls: int) -> Outcomes | None:
    if isinstance(result, BitArray):
        return from_shots(shots_by_row(result)[0], twirls)
    if not result:
        return None
    counts = {key.replace(" ", ""): count for key, count in result.items()}
    if any(len(key) != circuit.num_clbits for key in counts):
        raise ValueError(f"The counts of {name} need keys of {circuit.num_clbits} bits.")
    width = len(circuit.cregs[-1])
    return from_counts(counts, 2, circuit.num_clbits - width, width)
