"""One problem's expansion: what it costs, which means it needs, and what follows from them."""

from __future__ import annotations

import copy
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np
from qiskit import QuantumCircuit
from qiskit.quantum_info import SparsePauliOp
from scipy import sparse

from ...evolution.process import Evolution, Process
from ...findings import Finding
from ...statistics.ratio import student_factor
from ...work import Work, check_affordable, track
from . import limits
from .cells import LEAST_SIZE_FOR_LOOPS, Cells
from .clusters import Clusters, find_clusters
from .cones import entangles
from .distant import DistantPairs, distant_pairs
from .edge_fields import STRENGTHS, rounded_means
from .lattice import Lattice
from .local import fold_work
from .operators import as_operators
from .outlook import Room, largest_size, truncation_findings
from .paths import unheld_weak_terms, unseen_paths
from .samples import Samples, deviations, spread, unbiased
from .series import ROUND_OFF, Series, bare_terms, fold_groups, make_series
from .shapes import find_shapes
from .table import StringTable, TableBuilder
from .truncation import FIRST_TELLING_ORDER, find_limit
from .values import RegionValues
from .walks import escapes

#: What a string takes at the most, while the table is sorted.
_STRING_BYTES = 32
#: Only the first order of distant correlations is measured; the others may add nearly as much.
_SAFETY = 1.7
#: Past this exponent a factor only says that it is out of reach, and must not overflow.
_LOG_HUGE = 300.0
#: From this size on, the fields of a product state leave its energy little for the steps to hide.
_MEAN_FIELD_SIZE = 6


@dataclass(frozen=True, eq=False)
class _Folded:
    table: StringTable
    series: Series
    distant: DistantPairs


class RegionExpansion:
    """The linked-cluster expansion of some observables and of the logarithm of the norm.

    Values are arrays by (β, column): a column for each observable, and last that logarithm. Making
    one lists the regions, which is quick. They are folded when first needed.

    Attributes:
        size: The most qubits in a region.
        fields: The means by (qubit, axis) that give the regions' edges their fields.
        most_strings: A bound on the length of :attr:`table`, known without folding.
        work: That of folding the regions, and of placing them and their strings in the table.
    """

    def __init__(
        self,
        evolution: Evolution,
        lattice: Lattice,
        circuit: QuantumCircuit,
        size: int,
        *,
        mixed: bool,
        cells: bool,
        clusters: Clusters | None = None,
        fields: np.ndarray | None = None,
    ) -> None:
        self.evolution, self.lattice, self.size = evolution, lattice, size
        self._circuit, self._mixed, self._cells = circuit, mixed, cells
        self._clusters = clusters or find_clusters(lattice, Cells(lattice, size, loops=cells))
        self._entangled = not mixed and entangles(circuit)
        self.fields = np.zeros((circuit.num_qubits, 3)) if fields is None else fields
        regions = track(self._clusters.regions, "Listing regions")
        self._shapes = find_shapes(lattice, regions, size, self.fields, measured=not mixed)
        felt = any(b for shape in self._shapes for _, _, (_, b) in shape.hamiltonian)
        self._strengths = STRENGTHS if felt else STRENGTHS[:1]

        # A plan is made before the fields are known, and must allow for them.
        awaited = fields is None and len(self.field_table)
        betas = len(evolution.betas) * len(STRENGTHS if awaited else self._strengths)
        self.most_strings = self._coefficients = 0
        for shape in self._shapes:
            for observables, members in shape.members.items():
                strings = 0 if mixed else shape.most_strings(observables)
                self.most_strings += strings * len(members)
                self._coefficients += strings * betas * (len(observables) + 1)
        placing = Work(steps=self.num_regions, terms=self.most_strings)
        self.work = sum((fold_work(shape, betas) for shape in self._shapes), placing)
        check_affordable(f"Folding the regions of region_size={size}", self.work, self.nbytes)

    @cached_property
    def field_table(self) -> StringTable:
        """The one-qubit strings whose means the fields take; none if fields can change nothing."""
        lattice, builder = self.lattice, TableBuilder()
        cut = any(
            len(on) > 1 and self._clusters.left_out(on)[0]
            for on in lattice.hamiltonian | lattice.weak
        )
        if self._cells and cut and not self._mixed and self.evolution.betas[-1] > 0:
            for support, terms in sorted((lattice.hamiltonian | lattice.weak).items()):
                for term in terms if len(support) > 1 else ():
                    for qubit, axis in zip(support, term.axes, strict=True):
                        builder.key((qubit,), (axis,))
        return builder.table(self._circuit.num_qubits)

    def round_fields(self, means: np.ndarray, stds: np.ndarray | float) -> np.ndarray:
        """The :attr:`fields` that follow from rough means of :attr:`field_table`."""
        fields, (qubits, axes) = np.zeros(self.fields.shape), self.field_table.letters(np.s_[:])
        fields[qubits[:, 0], axes[:, 0]] = rounded_means(means, stds)
        return fields

    def with_fields(self, fields: np.ndarray) -> RegionExpansion:
        """The same regions with other fields, and so with another table."""
        given = self.evolution, self.lattice, self._circuit, self.size
        return RegionExpansion(
            *given, mixed=self._mixed, cells=self._cells, clusters=self._clusters, fields=fields
        )

    @cached_property
    def sizes(self) -> tuple[int, ...]:
        """The region sizes that are worth telling apart: 4, 6, 8, 9 and so on for plaquettes."""
        whole, cells = len(self.lattice.neighbours), self._all_cells
        every = range(1, limits.MAX_REGION_SIZE + 1)
        passed = every if cells.stride == 1 else [*cells.compact_sizes(), LEAST_SIZE_FOR_LOOPS]
        return tuple(size for size in every if size == whole or (size < whole and size in passed))

    @property
    def num_regions(self) -> int:
        return len(self._clusters.regions)

    @property
    def num_shapes(self) -> int:
        """How many diagonalizations the regions take."""
        return len(self._shapes)

    @property
    def description(self) -> str:
        """The expansion in words."""
        return (
            f"{self.num_regions:,} region(s) of up to {self.size} qubits, "
            f"of {self.num_shapes:,} shape(s)"
        )

    @property
    def needs_means(self) -> bool:
        """Whether any value depends on a measurement."""
        evolves = self.evolution.betas[-1] > 0 and self.lattice.hamiltonian
        return not self._mixed and bool(evolves or self.lattice.observables)

    @property
    def nbytes(self) -> int:
        """About the memory that it takes once it is folded."""
        return _STRING_BYTES * self.most_strings + 8 * self._coefficients

    @property
    def table(self) -> StringTable:
        """The strings whose means :meth:`evaluate` takes; none for a maximally mixed start."""
        return self._folded.table

    def through_operators(self) -> tuple[sparse.csr_array, RegionExpansion]:
        """Operators by (row, string of the table), and the expansion that takes their means."""
        folded, other = self._folded, copy.copy(self)
        matrix, series, distant = as_operators(folded.series, folded.distant, len(folded.table))
        other._folded = _Folded(folded.table, series, distant)
        return matrix, other

    def evaluate(
        self, means: np.ndarray, left_out: np.ndarray | None = None, granularity: float = 0.0
    ) -> RegionValues:
        """The values for one state.

        Args:
            means: An unbiased estimate for each string of the table.
            left_out: For each (block, string), the mean without that block of the data. Blocks
                are independent and alike. None if the means are exact.
            granularity: How far an outcome not yet seen, or round-off in the primitive,
                could move a mean. It keeps ``stds`` from being zero by chance.
        """
        folded, betas = self._folded, self.evolution.betas
        samples = Samples(means, None if left_out is None else left_out.T, granularity)
        sums, leverage = self._sums(samples)
        resolved = np.isfinite(sums[:, 0]).all(axis=(0, 3))
        whole = np.isfinite(sums).all(axis=(0, 4), keepdims=True)
        sums = np.where(resolved[..., None], np.where(whole, sums, sums[:, :1]), 0)
        limit = find_limit(sums, self._escapes, betas, self._mean_field, entangled=self._entangled)
        values = unbiased(limit.samples)
        widening = student_factor(samples.count - 2) if samples.count > 1 else 1.0
        stds = np.hypot(widening * spread(limit.samples), granularity * leverage)

        lattice, orders = self.lattice, self._clusters.orders
        branches = folded.distant.branch_errors(samples, lattice, betas, limit.errors, self.size)
        first = folded.distant.first_order(samples, betas, lattice.sizes)
        distant = np.hypot(_SAFETY * first, branches)
        wiring = folded.distant.stars.errors(means, lattice, betas)
        parts = [limit.errors, distant, wiring, self._weak, self._unseen, ROUND_OFF * leverage]
        errors = np.hypot.reduce(parts)
        errors[:, :-1] = np.minimum(errors, np.abs(values) + self.lattice.sizes)[:, :-1]
        errors[betas == 0] = 0
        by_size = np.searchsorted(orders, range(self.size + 1), side="right") - 1
        return RegionValues(
            values=np.where(resolved, values, np.nan),
            stds=np.where(resolved, stds, np.inf),
            truncation_errors=np.where(resolved, errors, np.inf),
            series_errors=np.minimum(limit.errors, errors),
            distant_errors=np.minimum(distant, errors),
            branch_errors=np.minimum(branches, errors),
            wiring_errors=np.minimum(wiring, errors),
            ratios=limit.ratios ** (1 / (orders[-1] - orders[-2])),
            orders=np.where(resolved, unbiased(sums[by_size, 0]), np.nan),
            deviations=deviations(limit.samples),
        )

    def findings(self, found: RegionValues, precision: float, wanted: np.ndarray) -> list[Finding]:
        """One, if the truncation error of a wanted (β, column) is past the precision."""
        betas = self.evolution.betas
        scales = np.tile(self.lattice.sizes, (len(betas), 1))
        scales[:, -1] *= 2 * betas
        return truncation_findings(found, betas, scales, self._room, precision, wanted)

    def sensitivity(
        self, means: np.ndarray | None, betas: Sequence[int] | None = None
    ) -> sparse.csr_array:
        """The derivative of each value by each mean, with a row for each (β, column).

        Args:
            means: Where to take it; None for a random state, whose means are zero.
            betas: The places of the β to give rows for; all by default.
        """
        series = self._folded.series
        at = np.zeros(series.bare.shape[1]) if means is None else means
        places = range(len(self.evolution.betas)) if betas is None else betas
        return sparse.csr_array(sparse.vstack([series.slopes(at, place) for place in places]))

    @property
    def log_gamma(self) -> np.ndarray:
        """For each β, ln of the largest sum of coefficients in a region's folded norm."""
        sums = np.ones(len(self.evolution.betas))
        for group in self._folded.series.groups:
            own = np.abs(group.coefficients[:, -1]).sum(axis=1) + group.constants[:, -1]
            sums = np.maximum(sums, own[: len(sums)])
        return np.asarray(np.log(sums))

    @cached_property
    def worst_factor(self) -> np.ndarray:
        """For each β, about the variance in the state that is damped most, over a random one's."""
        logs = np.zeros(len(self.evolution.betas))
        for group in self._folded.series.groups:
            logs = np.maximum(logs, (np.log(group.constants[:, -1]) - group.log_least)[: len(logs)])
        return np.asarray(np.exp(np.minimum(2 * logs, _LOG_HUGE)))

    def _sums(self, samples: Samples) -> tuple[np.ndarray, np.ndarray]:
        """Those of the series, by (order, strength, β, column, sample), and its leverage."""
        betas, (sums, leverage) = self.evolution.betas, self._folded.series.sums(samples)
        sums = sums.reshape(len(sums), -1, len(betas), *sums.shape[2:])
        sums[..., -1, :] -= 2 * self.evolution.offset * betas[:, None]
        # At β = 0 the norm is 1, whatever the means.
        sums[:, :, betas == 0, -1] = leverage[np.flatnonzero(betas == 0), -1] = 0
        return sums, leverage[: len(betas)]

    @cached_property
    def _escapes(self) -> np.ndarray:
        return escapes(
            self.lattice, self._clusters, self.evolution.betas, entangled=self._entangled
        )

    @cached_property
    def _mean_field(self) -> np.ndarray:
        lengths = np.linalg.norm(self.fields[sorted(self.lattice.evolved)], axis=1)
        purity = min(lengths.sum() / max(len(lengths), 1), 1) ** 4
        return np.asarray(self.lattice.likeness * purity * (self.size >= _MEAN_FIELD_SIZE))

    @cached_property
    def _unseen(self) -> np.ndarray:
        return unseen_paths(self.lattice, self.size, self.evolution.betas, self._clusters.reach)

    @cached_property
    def _weak(self) -> np.ndarray:
        return unheld_weak_terms(self.lattice, self._clusters, self.evolution.betas)

    def _room(self) -> Room:
        lattice, whole = self.lattice, len(self.lattice.neighbours)
        largest = largest_size(self._clusters, whole, self.most_strings)
        larger = [size for size in self.sizes if self.size < size <= largest]
        unseen = partial(unseen_paths, lattice, betas=self.evolution.betas, reach={})
        span = self._folded.distant.stars.span(lattice)
        early = len(self._clusters.orders) <= FIRST_TELLING_ORDER
        ahead = self.size < LEAST_SIZE_FOR_LOOPS and not self._all_cells.are_bonds
        by_loops = LEAST_SIZE_FOR_LOOPS if ahead else None
        return Room(self.size, early, larger, by_loops, whole, span, self._weak, unseen)

    @cached_property
    def _all_cells(self) -> Cells:
        return Cells(self.lattice, limits.MAX_REGION_SIZE, loops=self._cells)

    @cached_property
    def _folded(self) -> _Folded:
        lattice, betas, builder = self.lattice, self.evolution.betas, TableBuilder()
        measured = None if self._mixed else builder
        shapes = track(self._shapes, "Folding regions")
        groups = list(fold_groups(shapes, betas, self._strengths, lattice.columns - 1, measured))
        bare = [] if self._mixed else bare_terms(lattice, self._clusters, builder)
        distant = distant_pairs(
            lattice, self._clusters, self._circuit, measured, wiring=self._cells
        )
        table = builder.table(self._circuit.num_qubits)
        shape = len(betas) * len(self._strengths), lattice.columns, len(self._clusters.orders)
        series = make_series(shape, groups, bare, table)
        return _Folded(table, series, distant.renumbered(table.rows))


def expand_regions(
    process: Process,
    observables: Sequence[SparsePauliOp],
    circuit: QuantumCircuit,
    region_size: int,
    *,
    mixed: bool = False,
    cells: bool = False,
) -> RegionExpansion:
    """List the regions of a problem.

    Args:
        observables: Without identity terms.
        circuit: The preparation. Only its wiring is read, for which qubits can be correlated.
        mixed: Whether the start is maximally mixed, so that nothing has to be measured.
        cells: Whether regions grow by cells, and not along weak terms. False grows them qubit by
            qubit and allows no fields, as stored runs without fields need.

    Raises:
        ValueError: The process is no exact evolution, or the regions are past a limit.
    """
    evolution = limits.checked_evolution(process)
    lattice = Lattice.of(evolution.hamiltonian, observables, circuit, prune=cells)
    limits.check_lattice(lattice, region_size)
    size = max(min(region_size, len(lattice.neighbours)), 1)
    return RegionExpansion(evolution, lattice, circuit, size, mixed=mixed, cells=cells)
