"""A PUB after coercion: checked, broadcast, and free of the user's objects."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from qiskit import QuantumCircuit
from qiskit.circuit import Parameter
from qiskit.quantum_info import SparseObservable, SparsePauliOp

from ..backends.device import Device
from ..backends.preparation import Bindings
from ..evolution.blocks import supports
from ..evolution.process import Process, describe_terms, move_terms
from ..statistics.layout import ResultLayout
from .fingerprint import circuit_fingerprint


@dataclass(frozen=True, eq=False)
class Problem:
    """What to estimate.

    Attributes:
        values: A row of values for ``parameters`` in each binding.
        observables, offsets: Each observable without its identity term, and that term.
        anchors: For each binding, the one that it is a variation of, as a gradient's shifts are of
            their point. They are approximated alike, so that their errors cancel. None for itself.
        checking: So many of the last bindings only check the others, and are never warned of.
        projectors: Empty, or for each observable its terms that are too wide to write as Paulis.
            ``observables`` leave them out, and only reweighting takes such a problem.
        columns: The observables that each binding is paired with.
        entries: The binding, β and column of each entry of the result.
        beta_index: Each of the user's β, as a place in the process's.
        mixed_qubits: Qubits that start maximally mixed, for thermal averages.
        positions: Where each of the user's qubits is in ``circuit``.
        pinned: The physical qubits that the user chose, until the problem is placed on them.
        thermal: Whether it serves a thermal average, whose user's β is twice the process's.
    """

    circuit: QuantumCircuit
    process: Process
    parameters: tuple[Parameter, ...]
    values: np.ndarray
    observables: tuple[SparsePauliOp, ...]
    offsets: np.ndarray
    columns: np.ndarray
    entries: np.ndarray
    beta_index: np.ndarray
    precision: float
    metadata: dict[str, Any]
    positions: tuple[int, ...]
    anchors: np.ndarray | None = None
    checking: int = 0
    projectors: tuple[SparseObservable, ...] = ()
    mixed_qubits: tuple[int, ...] = ()
    pinned: tuple[int, ...] | None = None
    thermal: bool = False

    @property
    def shape(self) -> tuple[int, int, int]:
        """The number of bindings, of distinct β, and of each binding's observables."""
        return len(self.values), len(self.process.betas), self.columns.shape[1]

    @cached_property
    def layout(self) -> ResultLayout:
        """For estimates that have a column for each of a binding's own observables."""
        return self._layout(self.entries, self.columns)

    @cached_property
    def observable_layout(self) -> ResultLayout:
        """For estimates that have a column for each of ``observables``, in every binding."""
        binding, beta, column = self.entries
        entries = np.array([binding, beta, self.columns[binding, column]])
        every = np.tile(np.arange(len(self.observables)), (len(self.columns), 1))
        return self._layout(entries, every)

    def _layout(self, entries: np.ndarray, columns: np.ndarray) -> ResultLayout:
        constant = self.observable_lengths[columns] == 0
        return ResultLayout(entries, self.offsets[columns], constant, len(self.process.betas))

    @property
    def observable_lengths(self) -> np.ndarray:
        """The length of each observable's Pauli coefficients, or a bound on it."""
        paulis = [np.hypot.reduce(each.coeffs.real, initial=0) for each in self.observables]
        # A projector on more than 12 qubits is shorter than this.
        wide = [np.abs(each.coeffs).sum() / 2**6 for each in self.projectors]
        return np.asarray(np.add(paulis, wide or 0))

    @property
    def wanted(self) -> np.ndarray:
        """Which (binding, β, column) must meet the precision. The last column is the norm's."""
        return self.layout.wanted

    @property
    def reported(self) -> np.ndarray:
        """Which bindings the result's values come from."""
        return np.arange(len(self.values)) < len(self.values) - self.checking

    def placed(self, device: Device, qubits: Sequence[int] | None) -> Problem:
        """The same problem on the device's qubits, in operations that its primitive runs rightly.

        Its parameters and their values may differ from this one's. ``qubits`` says where a
        circuit with no layout goes, unless it is pinned.
        """
        bindings, interactions = Bindings(self.parameters, self.values), self.process.interactions()
        circuit, where = device.place(self.circuit, bindings, interactions, self.pinned or qubits)
        lowered = replace(
            self,
            circuit=circuit,
            parameters=bindings.parameters,
            values=bindings.values,
            pinned=None,
        )
        width = circuit.num_qubits
        if where == list(range(width)):
            return lowered
        return replace(
            lowered,
            process=self.process.moved(where, width),
            observables=tuple(move_terms(each, where, width) for each in self.observables),
            projectors=tuple(each.apply_layout(where, width) for each in self.projectors),
            positions=tuple(where),
            mixed_qubits=tuple(where[qubit] for qubit in self.mixed_qubits),
        )

    def users_beta(self, beta: float) -> float:
        """One of the process's β, as the user would give it."""
        return 2 * beta if self.thermal else beta

    def touched_qubits(self) -> tuple[int, ...]:
        """The qubits that the process or an observable acts on."""
        observed = [support for each in self.observables for support in supports(each)]
        observed += [frozenset(each.indices[:].tolist()) for each in self.projectors]
        return tuple(sorted(set[int]().union(*observed, *self.process.interactions())))

    def families(self) -> dict[tuple[int, ...], list[int]]:
        """The bindings that share each list of observables."""
        found: dict[tuple[int, ...], list[int]] = {}
        for binding, row in enumerate(self.columns.tolist()):
            found.setdefault(tuple(row), []).append(binding)
        return found

    def fingerprint(self, *method: Any) -> str:
        """The same in any process for the same problem, whatever precision is asked of it."""
        return circuit_fingerprint(
            self.circuit,
            self.process.identity(),
            self.values.tolist(),
            [describe_terms(each) for each in self.observables],
            self.offsets.tolist(),
            self.columns,
            self.entries,
            self.mixed_qubits,
            method,
            *(each.to_sparse_list() for each in self.projectors),
        )
