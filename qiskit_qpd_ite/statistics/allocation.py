"""How many more samples each stratum needs, and whether the budget can pay for them."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import optimize, sparse

from .ratio import Estimate, divide
from .tally import Tally

#: A further round costs about this many shots in overhead, so a smaller overshoot is accepted.
_ROUND_COST = 1000
#: How vague the need may be, after one, two and more rounds, for the next to aim at all of it.
_TOLERATED_DRIFT = (0.03, 0.25, np.inf)
#: The least and most that samples multiply by while the norm is unseen: few rounds, none wasted.
_BLIND_GROWTH = (4.0, 30.0)
#: Entries within this share of the dearest are given up with it, so that the search is short.
_NEARLY_AS_DEAR = 0.7
#: The relative error of a variance from n heavy-tailed samples is about this over √n.
_VARIANCE_SCATTER = 1.5
#: Each round adds this to the margin, so that a run does not creep up on its aim.
_MARGIN_A_ROUND = 0.015
#: A cheap round aims at the whole need, unless the need is vaguer than this.
_CHEAP_DRIFT = 0.3
#: A round that stops short stays this many drifts below the need, and so rarely overshoots.
_CAUTION = 1.5
#: The least growth that is worth a round.
_LEAST_STEP = 0.02
#: A pilot cannot tell how much the β of a sweep will lend each other, so the next round aims at
#: no more than this share of the need.
_SWEEP_SHARE = 0.6
#: A linear program of more entries than this would take longer than the round's other work.
_PROGRAM_ENTRIES = 100_000


@dataclass(frozen=True)
class Allocation:
    """The next round.

    Attributes:
        n_eff: What to add in each (binding, stratum, β); all zero when it is time to stop.
        projected: The whole cost of meeting the precision everywhere; a lower bound where a
            norm is still unresolved.
    """

    n_eff: np.ndarray
    projected: float


def allocate(
    tally: Tally,
    estimate: Estimate,
    missing: np.ndarray,
    *,
    precision: float,
    largest_norm: np.ndarray,
    unit_cost: np.ndarray,
    price: Callable[[np.ndarray], float],
    spent: float,
    budget: float,
    rounds: int,
) -> Allocation:
    """Size the next round for the ``missing`` entries, leaving out those that cannot be paid.

    Args:
        largest_norm: A bound on the norm at each β.
        unit_cost: The cost of a sample in each (binding, stratum).
        price: The cost of adding some n_eff, which β may share.
        rounds: How many have been run.
    """
    have, resolved = tally.n_eff, estimate.resolved
    size = np.where(resolved, np.abs(estimate.norms), np.maximum(estimate.norms, 0))
    hopeful = np.maximum(np.minimum(size + 2 * estimate.norm_stds, largest_norm), size)
    likely = np.where(resolved, size, hopeful)
    cost = np.maximum(unit_cost, 1e-9)[..., None, None]

    def extra(entries: np.ndarray, allowed: np.ndarray, growth: float) -> np.ndarray:
        total = _least_n_eff(estimate, have, cost, entries, allowed * precision**2)
        blind = (~resolved & entries.any(axis=2))[:, None]
        return np.asarray(np.where(blind, np.maximum(total, growth * have), total) - have)

    def in_hand(n_eff: np.ndarray) -> np.ndarray:
        return np.asarray((n_eff * cost[..., 0]).sum(axis=1))

    likely_extra = extra(missing, likely**2, _BLIND_GROWTH[0])
    projected = spent + price(likely_extra)

    # Give up the dearest entries until the rest fit, even if norms and variances turn out well.
    alone = np.sqrt(estimate.unit_variance * cost).sum(axis=1) ** 2
    alone = divide(alone, hopeful[..., None] ** 2) + in_hand(have)[..., None] * precision**2
    samples = divide(have**2, tally.weight_squares).sum(axis=1)
    scatter = divide(_VARIANCE_SCATTER, np.sqrt(samples))
    entries, lucky = missing.copy(), hopeful**2 * (1 + 2 * scatter)
    while entries.any() and price(extra(entries, lucky, 2.0)) > budget - spent:
        entries &= alone < _NEARLY_AS_DEAR * alone[entries].max()

    # The need is itself an estimate. Stop short while it is vague; else leave a margin and end.
    need = in_hand(have + likely_extra)
    vagueness = np.hypot(divide(2 * estimate.norm_stds, likely), scatter)
    drift = vagueness * np.sqrt(np.maximum(1 - divide(in_hand(have), need), 0))
    margin = 1 + _MARGIN_A_ROUND * rounds + 2 * drift
    cheap = price(likely_extra * (margin - 1)[:, None]) < _ROUND_COST
    finish = (drift < _TOLERATED_DRIFT[min(rounds, 3) - 1]) | (cheap & (drift < _CHEAP_DRIFT))
    widening = np.where(finish, 1 + (estimate.widening - 1) * divide(in_hand(have), need), 1)
    short = np.maximum(1 / (1 + _CAUTION * drift), np.sqrt(divide(in_hand(have), need)))
    if rounds == 1 and not cheap:
        sweeps = entries.any(axis=2).sum(axis=1, keepdims=True) > 1
        finish, short = finish & ~sweeps, np.where(sweeps, np.minimum(short, _SWEEP_SHARE), short)
    factor = np.where(finish, margin, short) * widening**2
    n_eff = extra(entries, likely**2 / np.where(resolved, factor, 1), _BLIND_GROWTH[0])
    n_eff = np.where(resolved[:, None], n_eff, np.minimum(n_eff, _BLIND_GROWTH[1] * have))
    # An entry that narrowly misses must still move.
    stalled = entries.any(axis=2) & (in_hand(n_eff) < _LEAST_STEP * in_hand(have))
    step = np.maximum(estimate.widening**2 - 1, _LEAST_STEP)
    n_eff = np.where(stalled[:, None], np.maximum(n_eff, step[:, None] * have), n_eff)
    return Allocation(n_eff * min(1.0, (budget - spent) / max(price(n_eff), 1e-300)), projected)


def _least_n_eff(
    estimate: Estimate, have: np.ndarray, cost: np.ndarray, entries: np.ndarray, allowed: np.ndarray
) -> np.ndarray:
    """The cheapest n_eff, no less than ``have``, that brings each entry's variance to ``allowed``.

    Strata share in proportion to their spread over the root of their cost (Neyman), for the
    most demanding entry; a bisection then finds the overall size.
    """
    variance, unseen = (
        part * entries[:, None] for part in (estimate.unit_variance, estimate.unseen)
    )
    spread = np.sqrt(variance + divide(unseen**2, have[..., None]))
    shape = (spread / np.sqrt(cost) * (spread * np.sqrt(cost)).sum(axis=1, keepdims=True)).max(-1)
    shape = divide(shape, np.maximum(allowed, 1e-150)[:, None])
    low, high = np.full(allowed.shape, -120.0), np.zeros(allowed.shape)
    for _ in range(18):
        middle = (low + high) / 2
        n_eff = np.maximum(have, shape * np.exp(middle)[:, None])[..., None]
        reached = divide(variance, n_eff).sum(axis=1) + divide(unseen, n_eff).max(axis=1) ** 2
        enough = reached.max(axis=-1) <= allowed
        low, high = np.where(enough, low, middle), np.where(enough, middle, high)
    return np.asarray(np.maximum(have, shape * np.exp(high)[:, None]))


def anchor_samples(n_eff: np.ndarray, efficiency: np.ndarray) -> np.ndarray:
    """Samples to draw at each β so that each gets its n_eff, counting what the others lend it.

    ``efficiency`` has a β × β matrix for each row of ``n_eff``.
    """
    samples = _topped_up(np.zeros(n_eff.shape), n_eff, efficiency)
    rows = (samples > 0).sum(axis=-1) > 1
    if not 0 < rows.sum() * n_eff.shape[-1] ** 2 <= _PROGRAM_ENTRIES:
        return samples
    # Where the largest β does not serve all others, one in the middle may serve both ends.
    needs = n_eff[rows]
    units = needs.max(axis=-1, keepdims=True)
    matrices = np.broadcast_to(efficiency, (*n_eff.shape, n_eff.shape[-1]))[rows]
    found = optimize.linprog(
        np.ones(needs.size), -sparse.block_diag(matrices), -(needs / units).ravel()
    )
    if found.success:
        samples[rows] = _topped_up(
            np.maximum(found.x, 0).reshape(needs.shape) * units, needs, matrices
        )
    return samples


def _topped_up(samples: np.ndarray, n_eff: np.ndarray, efficiency: np.ndarray) -> np.ndarray:
    """Adds at each β what it still lacks, from the largest down."""
    for index in reversed(range(n_eff.shape[-1])):
        lent = (samples * efficiency[..., index, :]).sum(axis=-1)
        lacking = np.maximum(n_eff[..., index] - lent, 0)
        samples[..., index] += lacking / np.maximum(efficiency[..., index, index], 1e-9)
    return samples
