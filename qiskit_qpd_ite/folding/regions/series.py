"""The expansion's sum at every order, as a function of the strings' means."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from .clusters import Clusters
from .lattice import Lattice
from .local import IDENTITY, fold_shape
from .samples import Samples, spread
from .shapes import Shape
from .table import StringTable, TableBuilder

#: Standard errors between a region's norm and zero, below which its ratios mean nothing.
_RESOLUTION = 3.0
#: The round-off in a region's norm, of which the largest possible is 1, and in exact means.
ROUND_OFF = 1e-15
#: Means that are gathered at a time: 16 MB.
_CHUNK = 1 << 21


@dataclass(frozen=True, eq=False)
class Group:
    """Regions that differ only in where they are.

    Attributes:
        strings: For each (region, string), its key, and once the table is made its row there.
        coefficients: For each (β, operator, string). The last operator is the norm.
        constants: Those of the identity, for each (β, operator).
        sizes: The sum of |coefficients| of each local observable, and 1 for the norm.
        log_scales: For each β, what the ground energy adds to the logarithm of the norm.
        log_least: For each β, the logarithm of the least norm of any state.
        columns: The column that each (region, operator) counts for.
        weights: Its coefficient in the sum, for each (region, operator, order).
    """

    strings: np.ndarray
    coefficients: np.ndarray
    constants: np.ndarray
    sizes: np.ndarray
    log_scales: np.ndarray
    log_least: np.ndarray
    columns: np.ndarray
    weights: np.ndarray

    def traces(self, means: np.ndarray) -> np.ndarray:
        """Numerators and norms for each (region, β, operator, sample), from (string, sample)."""
        found = np.empty((len(self.strings), self.constants.size, means.shape[1]))
        flat = self.coefficients.reshape(self.constants.size, -1)
        regions = max(1, _CHUNK // max(1, flat.shape[1] * means.shape[1]))
        strings = _CHUNK // means.shape[1]
        found[:] = self.constants.reshape(-1, 1)
        for low in range(0, len(found), regions):
            for first in range(0, flat.shape[1], strings):
                rows = self.strings[low : low + regions, first : first + strings]
                found[low : low + regions] += flat[:, first : first + strings] @ means[rows]
        return found.reshape(len(found), *self.constants.shape, -1)


@dataclass(frozen=True, eq=False)
class Series:
    """The folded regions.

    Attributes:
        shape: The numbers of β, for all strengths of the fields, of columns and of orders.
        bare: For each (order, column), the coefficient of each string that no region of that
            order holds yet. It counts with its mean before the evolution.
    """

    shape: tuple[int, int, int]
    groups: list[Group]
    bare: sparse.csr_array

    def sums(self, samples: Samples) -> tuple[np.ndarray, np.ndarray]:
        """The sum at each (order, β, column, sample), NaN where a norm in it is not resolved.

        Also, for each (β, column), how far a change of 1 in one region's traces could move it.
        """
        betas, columns, orders = self.shape
        sums = np.zeros((columns, orders, betas, samples.count))
        leverage = np.zeros((columns, betas))
        for group in self.groups:
            traces = samples.apply(group.traces)
            norms = traces[:, :, -1]
            noise = np.hypot(spread(norms), samples.granularity + ROUND_OFF)
            resolved = (norms[..., 0] > _RESOLUTION * noise) & (norms > 0).all(axis=-1)
            norms = np.where(resolved[..., None], norms, np.nan)
            values = traces / norms[:, :, None]
            values[:, :, -1] = np.log(norms) + group.log_scales[:, None]
            for operator, targets in enumerate(group.columns.T):
                weights = group.weights[:, operator]
                used = weights.any(axis=1)
                terms = weights[used, :, None, None] * values[used, None, :, operator]
                np.add.at(sums, targets[used], terms)
                pull = np.abs(weights[used, -1:]) * group.sizes[operator] / norms[used, :, 0]
                np.fmax.at(leverage, targets[used], pull)
        bare = samples.apply(lambda means: _sparse_product(self.bare, means))
        found = sums.transpose(1, 2, 0, 3) + bare.reshape(orders, 1, columns, -1)
        return found, leverage.T

    def slopes(self, means: np.ndarray, beta: int) -> sparse.csr_array:
        """The derivative of each column at the last order by each mean, at one β."""
        parts = [(np.zeros(0), np.zeros(0, dtype=np.int32), np.zeros(0, dtype=np.int32))]
        for group in self.groups:
            used = group.weights[..., -1].any(axis=1)
            strings, folds = group.strings[used], group.coefficients[beta]
            traces = means[strings] @ folds.T + group.constants[beta]
            # Noisy means may give a norm that no state has. A random state's stands in for it.
            typical = group.constants[beta]
            traces = np.where(traces[:, -1:] > 0.01 * typical[-1], traces, typical)
            ratios = np.clip(traces / traces[:, -1:], -group.sizes, group.sizes)
            ratios[:, -1] = 0
            scales = group.weights[used, :, -1] / traces[:, -1:]
            slopes = scales[..., None] * (folds - ratios[..., None] * folds[-1])
            rows, places = np.broadcast_arrays(group.columns[used, :, None], strings[:, None])
            kept = slopes != 0
            parts.append((slopes[kept], rows[kept], places[kept]))
        values, rows, places = map(np.concatenate, zip(*parts, strict=True))
        return sparse.csr_array((values, (rows, places)), shape=(self.shape[1], len(means)))


def fold_groups(
    shapes: Iterable[Shape],
    betas: np.ndarray,
    strengths: Sequence[float],
    norm_column: int,
    builder: TableBuilder | None,
) -> Iterator[Group]:
    """Fold each shape. With no builder the state is maximally mixed, and every mean is zero.

    The groups' axis of β runs through all β for each strength of the fields in turn.
    """
    for shape in shapes:
        folds, grounds, tops = zip(*(fold_shape(shape, betas, s) for s in strengths), strict=True)
        for observables, members in shape.members.items():
            listed = [*observables, IDENTITY]
            wanted = [own[each].keys for own in folds for each in listed if builder is not None]
            keys = np.unique(np.concatenate([[0], *wanted]))
            table = np.zeros((len(strengths) * len(betas), len(listed), len(keys)))
            for part, own in zip(np.split(table, len(strengths)), folds, strict=True):
                for index, fold in enumerate(map(own.__getitem__, listed)):
                    kept = fold.keys <= keys[-1]
                    places = np.searchsorted(keys, fold.keys[kept])
                    part[:, index, places] = fold.coefficients[kept].T
            weights = np.array(
                [[each.region.coefficients] * len(listed) for each in members], float
            )
            weights[[not each.region.in_norm for each in members], -1] = 0
            placements = [each.qubits for each in members]
            yield Group(
                strings=(builder or TableBuilder()).keys(keys[1:], placements),
                coefficients=np.ascontiguousarray(table[..., 1:]),
                constants=table[..., 0].copy(),
                sizes=np.array([sum(abs(t[2]) for t in each) for each in (*observables, IDENTITY)]),
                log_scales=-2 * np.outer(grounds, betas).ravel(),
                log_least=-2 * np.outer(np.subtract(tops, grounds), betas).ravel(),
                columns=np.array([(*each.columns, norm_column) for each in members], np.int32),
                weights=weights,
            )


def bare_terms(
    lattice: Lattice, clusters: Clusters, builder: TableBuilder
) -> list[tuple[float, int, int]]:
    """The entries of :attr:`Series.bare`: coefficient, row and key."""
    observed = lattice.observables | lattice.weak_observables
    return [
        (
            share * term.coefficient,
            order * lattice.columns + term.column,
            builder.key(on, term.axes),
        )
        for on, shares in clusters.bare.items()
        for term in observed[on]
        for order, share in enumerate(shares.tolist())
        if share
    ]


def make_series(
    shape: tuple[int, int, int],
    groups: list[Group],
    bare: list[tuple[float, int, int]],
    table: StringTable,
) -> Series:
    """With every key turned into its row of the table."""
    values, rows, keys = (np.array([each[i] for each in bare], t) for i, t in enumerate("dqq"))
    matrix = sparse.csr_array(
        (values, (rows, table.rows(keys))), shape=(shape[2] * shape[1], len(table))
    )
    return Series(shape, [replace(g, strings=table.rows(g.strings)) for g in groups], matrix)


def _sparse_product(matrix: sparse.csr_array, means: np.ndarray) -> np.ndarray:
    """SciPy would copy all of single-precision means into double precision."""
    used = np.unique(matrix.indices)
    return np.asarray(matrix[:, used] @ means[used])
