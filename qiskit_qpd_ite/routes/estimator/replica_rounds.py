"""A round on the estimator route: from replicas to queries, and from their values to a tally."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from ...rounds.batch import Round
from ...statistics.deviations import sketch
from ...statistics.tally import Tally
from ...storage import stored_as
from . import diagnostics
from .connection import Connection
from .queries import EVERY_REPLICA, Operators, Query, joined
from .replicas import ROUND_OFF, Replica
from .shot_shares import Shares

#: Round-off below this share of the norm is left out, so that an exact result has no error bar.
_NEGLIGIBLE = 1e-10
#: The groups of a replica that carry diagnostics. The first ones are the largest.
_WATCHED_GROUPS = 3
#: An exact replica is tallied this often, which states beyond doubt that there is no spread. With a
#: power of two, that spread is zero in floating point too.
_COPIES = 1024


@stored_as("constants round_off samples shots circuits", worth="n_eff", grain="granularity")
@dataclass(frozen=True, eq=False)
class ReplicaDesign:
    """What a round asks of each binding.

    Attributes:
        n_eff: What each replica counts for.
        constants, granularity, round_off: As in :class:`Replica`; the constants for each replica.
        shots: What the device runs, mitigation included.
    """

    n_eff: float
    constants: np.ndarray
    granularity: np.ndarray
    round_off: np.ndarray
    samples: np.ndarray
    shots: np.ndarray
    circuits: int


def design_round(
    families: Sequence[tuple[list[int], list[Replica]]],
    shape: tuple[int, ...],
    n_eff: float,
    shares: Shares,
    connection: Connection,
    rng: np.random.Generator,
) -> Round:
    """Ask for every replica's operators.

    Args:
        families: Bindings that share their observables, with those observables' replicas.
        shape: The tally's.
    """
    count = len(families[0][1])
    constants = np.zeros((count, shape[0], shape[2] * shape[3]))
    granularity, round_off = np.zeros((2, *constants.shape[1:]))
    samples = np.zeros((shape[0], 1), dtype=int)
    queries: list[Query] = []
    for bindings, replicas in families:
        samples[bindings] = count
        round_off[bindings] = replicas[0].round_off
        granularity[bindings] = np.max([each.granularity for each in replicas], axis=0)
        constants[:, bindings] = np.array([each.constants for each in replicas])[:, None]
        if shares.total:
            # What no replica may have shown: a shot that differs from all others, or a rare group.
            coefficients = replicas[0].operators.coefficients
            one_shot = 2 * np.linalg.norm(coefficients, axis=0) / shares.total
            one_group = replicas[0].groups.reach(shares, coefficients, count)
            granularity[bindings] = np.maximum(
                granularity[bindings], np.maximum(one_shot, one_group)
            )
            queries += _shot_queries(bindings, replicas, shares, rng)
        else:
            queries += _exact_queries(bindings, replicas, connection)
    batches, taken = connection.pack(queries, count, rng)
    circuits = sum(len(query.bindings) for query in queries)
    design = ReplicaDesign(
        n_eff, constants, granularity, round_off, samples, taken[:, None], circuits
    )
    return Round(design, batches)


def _exact_queries(
    bindings: list[int], replicas: list[Replica], connection: Connection
) -> Iterator[Query]:
    """The terms that all replicas have are asked for once, unless their values are random."""
    first = replicas[0]
    for column, sure in enumerate([0] * len(first.parts) if connection.random else first.sure):
        places = np.arange(len(first.constants))[column :: len(first.parts)]
        step = connection.strings_per_pub(len(places))
        rests = [each.parts[column].take(np.s_[sure:]) for each in replicas]
        for number, terms in [
            (EVERY_REPLICA, first.parts[column].take(np.s_[:sure])),
            *enumerate(rests),
        ]:
            for start in range(0, len(terms), step):
                piece = terms.take(np.s_[start : start + step])
                yield Query(number, bindings, Operators.of(piece, places), 0)


def _shot_queries(
    bindings: list[int],
    replicas: list[Replica],
    shares: Shares,
    rng: np.random.Generator,
) -> Iterator[Query]:
    places = np.arange(len(replicas[0].constants))
    for number, replica in enumerate(replicas):
        for rank, (rows, shots, chance) in enumerate(replica.groups.deal(shares, rng)):
            terms = replica.operators.take(rows).times(1 / chance)
            parts = [Operators.of(terms, places)]
            if rank < _WATCHED_GROUPS:
                parts.append(diagnostics.single_strings(terms.strings))
            yield Query(number, bindings, joined(parts), shots)


def is_exact(design: ReplicaDesign) -> bool:
    """Whether nothing in the round is random: one replica, with no shots and no rounding."""
    return len(design.constants) == 1 and not design.granularity.any()


def close_round(finished: Round, shape: tuple[int, ...], mean_round_off: float) -> Tally:
    """The round's tally.

    Args:
        mean_round_off: How far the estimator's arithmetic may move a string's mean.
    """
    design = finished.design
    values = (design.constants + finished.sums).reshape(-1, *shape)
    copies = _COPIES if is_exact(design) else 1
    round_off = design.round_off.reshape(shape) * (1 + mean_round_off / ROUND_OFF)
    matters = round_off[..., -1:] > _NEGLIGIBLE * np.abs(values[..., -1:].mean(axis=0))
    # About their own mean the replicas need no column of ones, and no seed for the round. Bindings
    # meet the same weights, which keeps what a replica's rounding gives them in common.
    residuals = np.concatenate([values - values.mean(axis=0), 0 * values[..., :1]], axis=-1)
    tally = Tally.of_round(
        copies * np.array([values, values**2, values * values[..., -1:]]).sum(axis=1),
        copies * design.samples,
        np.full(shape[:3], design.n_eff),
        np.maximum(
            design.granularity.reshape(shape),
            copies * len(values) * np.where(matters, round_off, 0),
        ),
        design.shots,
        sketch(np.moveaxis(residuals, 0, -1)),
    )
    return replace(tally, samples=design.samples, circuits=design.circuits)
