"""The expansion as a function of whole operators, for primitives that charge by the observable."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy import sparse

from .distant import DistantPairs
from .series import Group, Series


def as_operators(
    series: Series, distant: DistantPairs, strings: int
) -> tuple[sparse.csr_array, Series, DistantPairs]:
    """Operators by (row, string), and the same sums with those rows in place of the strings.

    Row 0 is the zero operator. Then come each region's folds, the strings that are needed one by
    one, and for each column the sum of the distant pairs' products, which enter linearly.
    """
    parts, groups, start = [sparse.csr_array((1, strings))], [], 1
    for group in series.groups:
        parts.append(_folds(group, strings))
        count = group.constants.size
        rows = start + np.arange(parts[-1].shape[0]).reshape(-1, count)
        picks = np.eye(count).reshape(*group.constants.shape, count)
        groups.append(replace(group, strings=rows, coefficients=picks))
        start += rows.size

    factors = distant.pairs[:, :2]
    alone = series.bare.indices, factors, distant.probes, distant.stars.strings
    singles = np.unique(np.concatenate(alone, axis=None))
    products = distant.weights @ _picking(distant.pairs[:, 2], strings)
    matrix = sparse.csr_array(sparse.vstack([*parts, _picking(singles, strings), products]))

    def row_of(old: np.ndarray) -> np.ndarray:
        return np.asarray(start + np.searchsorted(singles, old))

    columns = distant.weights.shape[0]
    pairs = np.zeros((len(factors) + columns, 3), dtype=int)
    pairs[: len(factors), :2] = row_of(factors)
    pairs[len(factors) :, 2] = start + len(singles) + np.arange(columns)
    weights = sparse.csr_array(sparse.hstack([distant.weights, sparse.eye_array(columns)]))
    bare = sparse.csr_array(
        (series.bare.data, row_of(series.bare.indices), series.bare.indptr),
        shape=(series.bare.shape[0], matrix.shape[0]),
    )
    return (
        matrix,
        replace(series, groups=groups, bare=bare),
        replace(distant.renumbered(row_of), pairs=pairs, weights=weights),
    )


def _folds(group: Group, strings: int) -> sparse.csr_array:
    """A row for each (region, β, operator), without its identity term."""
    regions, local = group.strings.shape
    flat = sparse.csr_array(group.coefficients.reshape(group.constants.size, local))
    ends = np.append(0, np.cumsum(np.tile(np.diff(flat.indptr), regions)))
    entries = np.tile(flat.data, regions), group.strings[:, flat.indices].ravel(), ends
    return sparse.csr_array(entries, shape=(len(ends) - 1, strings))


def _picking(rows: np.ndarray, strings: int) -> sparse.csr_array:
    entries = np.ones(len(rows)), rows, np.arange(len(rows) + 1)
    return sparse.csr_array(entries, shape=(len(rows), strings))
