"""What regions cannot see: the start's correlations between terms that share no region.

To first order, the expansion lacks -2β times the covariance of an observable with the terms of H
beyond its regions, and the logarithm of the norm lacks 2β² times that of H with itself.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from itertools import product

import numpy as np
from qiskit import QuantumCircuit
from scipy import sparse

from .clusters import Clusters
from .cones import Cones
from .lattice import Lattice, Support
from .samples import Samples, spread, unbiased
from .series import ROUND_OFF
from .table import TableBuilder
from .wiring import Stars, find_stars

#: Pairs of terms that are measured. Past it they are sampled, so that the work stays linear.
_PAIRS = 1 << 16
#: However many terms there are, each support is paired with this many others.
_LEAST_PARTNERS = 4
#: So many qubits have their correlations with so many distant ones measured along all axes. The
#: mean over them shows a W state of 100 qubits within a few thousand shots.
_ANCHORS, _PARTNERS = 32, 32
#: A covariance counts once it is this many standard errors from zero. Chance gets there 1 time
#: in 1,000 or so.
_SIGNIFICANCE = 3.5
#: The same for a sum of 9 squared standard scores.
_CHI_SQUARED = 32.0
#: Where a qubit's typical correlation with distant ones, times their number, passes this, the
#: state has long-range order. A W state has about 2.8, and a GHZ state about its width.
_ORDERED = 0.5
#: A small branch shows as a correlation of whole blocks of data. Its standard score must pass
#: this, which allows for neighbouring pairs being alike.
_BRANCH_SIGNIFICANCE = 7.0
#: Replicates are in single precision, so smaller moves are no shot's.
_SINGLE_ROUND_OFF = 1e-5
#: The sample of pairs must be the same in each run of a problem, and depends on no outcome.
_SEED = 0


@dataclass(frozen=True, eq=False)
class DistantPairs:
    """The covariances that the check measures.

    Attributes:
        pairs: For each pair of terms, the two strings and their product: keys, then rows.
        weights: What each pair's covariance counts for in each column.
        probes: Like ``pairs``, for each pair of qubits and each of the 9 pairs of axes.
        partners: How many distant qubits one qubit may be correlated with, on average.
        stars: What the wiring ties together that no pair would show.
    """

    pairs: np.ndarray
    weights: sparse.csr_array
    probes: np.ndarray
    partners: float
    stars: Stars

    def renumbered(self, row_of: Callable[[np.ndarray], np.ndarray]) -> DistantPairs:
        stars = self.stars.renumbered(row_of)
        return replace(self, pairs=row_of(self.pairs), probes=row_of(self.probes), stars=stars)

    def first_order(self, samples: Samples, betas: np.ndarray, sizes: np.ndarray) -> np.ndarray:
        """What the covariances that the means show would add to each (β, column) of some size."""
        sums = samples.apply(lambda means: self.weights @ _covariances(self.pairs, means))
        found = np.abs(unbiased(sums))
        found[found <= _SIGNIFICANCE * spread(sums)] = 0
        # An observable's own may vanish by symmetry, where its next order does not.
        errors = np.outer(2 * betas, np.maximum(found, found[-1] * sizes / (2 * sizes[-1] or 1)))
        errors[:, -1] *= betas
        return errors

    def branch_errors(
        self, samples: Samples, lattice: Lattice, betas: np.ndarray, series: np.ndarray, size: int
    ) -> np.ndarray:
        """For each (β, column); zero unless the state has long-range order.

        Such a state has branches, which the evolution reweights as wholes.

        Args:
            series: The errors that the steps show, with regions of ``size`` qubits.
        """
        errors = np.zeros((len(betas), lattice.columns))
        local = 2 * betas * lattice.sizes[-1] / max(len(lattice.evolved), 1)
        if (order := self._order(samples)) > _ORDERED:
            # Symmetry may hide the first order. The second is about this share of an operator.
            errors += np.outer(np.minimum(order * local**2, 1), lattice.sizes)
            errors[:, -1] *= 2 * betas
            # The steps show it for the pairs within a region, and distant pairs are alike.
            errors = np.minimum(errors, series * (self.partners / size) ** 2)
        if chance := self._small_branch(samples):
            # Its energy may lie lower by twice the size of H, which no order in β would tell.
            reach = min(2 * self.partners, len(lattice.evolved))
            gain = np.logaddexp(0, np.log(chance) + 2 * local * reach) - np.log1p(chance)
            errors[:, :-1] += np.outer(-2 * np.expm1(-gain), lattice.sizes[:-1])
            errors[:, -1] += gain
        return errors

    def _order(self, samples: Samples) -> float:
        if not len(self.probes):
            return 0.0
        found = samples.apply(lambda means: _covariances(self.probes, means))
        # Strong correlations show in each pair, whatever its bases; weak ones only in the mean.
        single, pooled = np.median(_sure_size(found)), _sure_size(found.mean(axis=0))
        return float(max(single, pooled) * self.partners)

    def _small_branch(self, samples: Samples) -> float:
        """The chance of a branch in which many distant qubits leave their mean direction at once.

        A few shots of it make no covariance significant, but each moves its whole block of data.
        """
        strings = self.probes[..., :2]
        found = samples.apply(lambda means: means[strings])
        # An axis that few shots cover would drown the others in its noise.
        ends = found[..., 0] * (np.abs(found[..., 0]) > _SIGNIFICANCE * spread(found))
        variances = np.maximum(1 - np.square(ends).sum(axis=1) / 3, samples.granularity)
        most = np.sqrt(variances.prod(axis=1)).sum()
        if samples.left_out is None:
            together = (ends.prod(axis=-1) * _covariances(self.probes, samples.means)).sum()
            if together <= _SIGNIFICANCE * len(ends) * (ROUND_OFF + samples.granularity):
                return 0.0
            correlation = together / max(most, together)
        else:
            moves = (ends[..., None] * found[..., 1:]).sum(axis=1)
            moves -= moves.mean(axis=-1, keepdims=True)
            lengths = np.linalg.norm(moves, axis=-1, keepdims=True)
            products = (moves / np.where(lengths > _SINGLE_ROUND_OFF, lengths, np.inf)).prod(axis=1)
            if products.sum() <= _BRANCH_SIGNIFICANCE * np.linalg.norm(products):
                return 0.0
            correlation = products.sum() / len(ends)
        # A branch of chance p that flips two qubits gives them a covariance of 4p.
        return float(correlation * most / len(ends) / 4) if correlation * self.partners > 1 else 0.0


def distant_pairs(
    lattice: Lattice,
    clusters: Clusters,
    circuit: QuantumCircuit,
    builder: TableBuilder | None,
    *,
    wiring: bool,
) -> DistantPairs:
    """List the pairs that the circuit's wiring lets be correlated; none with no builder.

    Args:
        wiring: Whether to list the stars too.
    """
    measured = builder
    couplings, rng = sorted(lattice.hamiltonian), np.random.default_rng(_SEED)
    places = {support: place for place, support in enumerate(couplings)}
    cones = Cones(circuit if builder else QuantumCircuit(circuit.num_qubits), couplings)
    builder = builder or TableBuilder()
    terms = {
        support: [*lattice.observables.get(support, ()), *lattice.hamiltonian.get(support, ())]
        for support in clusters.reach
    }
    strings = sum(len({term.axes for term in each}) for each in terms.values())
    per_coupling = sum(map(len, lattice.hamiltonian.values())) / max(len(couplings), 1)
    allowed = max(_LEAST_PARTNERS, int(_PAIRS / max(strings * per_coupling, 1)))

    pairs: dict[tuple[int, int, int], int] = {}
    values, columns, indices = [], [], []
    for support, reach in clusters.reach.items():
        beyond = cones.related(support)
        beyond[[places[each] for each in reach | lattice.couplings_at(support)]] = False
        chosen = candidates = np.flatnonzero(beyond)
        if len(candidates) > allowed:
            chosen = rng.choice(candidates, allowed, replace=False)
        for other in (couplings[place] for place in chosen):
            for term, partner in product(terms[support], lattice.hamiltonian[other]):
                keys = _pair_keys(builder, support, term.axes, other, partner.axes)
                values.append(
                    term.coefficient * partner.coefficient * len(candidates) / len(chosen)
                )
                columns.append(term.column)
                indices.append(pairs.setdefault(keys, len(pairs)))
    weights = sparse.csr_array((values, (columns, indices)), shape=(lattice.columns, len(pairs)))
    anchors = rng.integers(len(couplings), size=_ANCHORS) if couplings and measured else ()
    probes, partners = _probes(lattice, clusters, cones, anchors, builder, rng)
    keys_of_pairs = np.array(list(pairs), dtype=np.int64).reshape(-1, 3)
    stars = find_stars(lattice, clusters, circuit, measured if wiring else None)
    return DistantPairs(keys_of_pairs, weights, probes, partners, stars)


def _probes(
    lattice: Lattice,
    clusters: Clusters,
    cones: Cones,
    anchors: Iterable[int],
    builder: TableBuilder,
    rng: np.random.Generator,
) -> tuple[np.ndarray, float]:
    couplings = sorted(lattice.hamiltonian)
    pairs, partners = set(), 0
    for place in anchors:
        support = couplings[place]
        near = {qubit for each in clusters.reach[support] for qubit in each}
        related = (couplings[index] for index in np.flatnonzero(cones.related(support)))
        far = sorted({qubit for each in related for qubit in each} - near)
        anchor = int(rng.choice(support))
        pairs |= {tuple(sorted((anchor, q))) for q in rng.permutation(far)[:_PARTNERS].tolist()}
        partners += len(far)
    keys = [
        _pair_keys(builder, (first,), (a,), (second,), (b,))
        for first, second in sorted(pairs)
        for a, b in product(range(3), repeat=2)
    ]
    return np.array(keys, dtype=np.int64).reshape(-1, 9, 3), partners / _ANCHORS


def _pair_keys(
    builder: TableBuilder,
    support: Support,
    axes: tuple[int, ...],
    other: Support,
    other_axes: tuple[int, ...],
) -> tuple[int, int, int]:
    first, second = sorted((builder.key(support, axes), builder.key(other, other_axes)))
    return first, second, builder.key(support + other, axes + other_axes)


def _covariances(pairs: np.ndarray, means: np.ndarray) -> np.ndarray:
    return np.asarray(means[pairs[..., 2]] - means[pairs[..., 0]] * means[pairs[..., 1]])


def _sure_size(covariances: np.ndarray) -> np.ndarray:
    """The norm over the 9 pairs of axes, less its shot noise; 0 if chance could give it."""
    squares, noise = covariances[..., 0] ** 2, spread(covariances) ** 2
    sure = (squares / np.maximum(noise, ROUND_OFF**2)).sum(axis=-1) > _CHI_SQUARED
    return np.asarray(sure * np.sqrt(np.maximum(squares - noise, 0).sum(axis=-1)))
