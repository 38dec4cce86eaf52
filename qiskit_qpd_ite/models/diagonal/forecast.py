"""The shots that reweighting takes, told before any is run."""

from __future__ import annotations

import numpy as np

from ...evolution.process import Evolution
from ...problem import Problem
from ...statistics.ratio import RESOLUTION
from .reweighting import Reweighted
from .unseen import UNSEEN_SHOTS, seen_spread

#: A difference step in units of 1/λ, for the mean and variance of the energy from ln Z.
_STEP = 0.1


def shots_needed(problem: Problem, blank: Reweighted, precision: float) -> np.ndarray:
    """For the best state, a random one and the worst: each binding's shots, without a pilot."""
    process = problem.process
    assert isinstance(process, Evolution)
    spectrum, times = process.spectrum, 2 * process.betas
    step = _STEP / np.abs(process.hamiltonian.coeffs).sum()
    logs = np.array(
        [[spectrum.log_mean_weight(n * times + d) for d in (-step, 0, step)] for n in (1, 2)]
    )
    means = (logs[:, 0] - logs[:, 2]) / (2 * step)
    # Squared weights favour lower energies than the weights do, about whose mean the error lies.
    scatter = np.maximum(np.diff(logs[1], 2, axis=0)[0] / step**2, 0) + (means[1] - means[0]) ** 2
    overhead = _exp(logs[1, 1] - 2 * logs[0, 1])[:, None]
    lengths, wanted = blank.lengths[:, None], blank.layout.wanted
    variance = scatter[:, None] * blank.along[:, None] ** 2 + blank.across[:, None] ** 2
    # The heaviest string that a run sees is about as rare as the overhead makes it wait for.
    heaviest = np.minimum(_exp(-times * spectrum.low - logs[0, 1])[:, None], overhead**2 * np.e)
    heaviest = UNSEEN_SHOTS * heaviest
    spread = seen_spread(
        process.betas, np.zeros(len(lengths)), blank.along, blank.across, blank.lengths
    )
    unseen = np.maximum(heaviest * spread, 2 * lengths) / precision
    assert blank.terms is not None
    tables = np.vstack([blank.terms.coefficients, blank.terms.projector_weights])
    sizes = np.abs(tables).sum(axis=0)[problem.columns]
    contrast = _exp(times * (spectrum.high - spectrum.low))[:, None]
    varies = (times > 0)[:, None]
    cases = [
        (2 * lengths / precision, np.where(varies, 1 / precision, 0)),
        (
            np.maximum(overhead * variance / precision**2 + unseen, RESOLUTION**2 * overhead),
            (overhead - 1) / precision**2 + heaviest / precision,
        ),
        (
            contrast * ((2 * sizes[:, None] / precision + RESOLUTION) ** 2),
            contrast * (1 / precision + RESOLUTION) ** 2,
        ),
    ]
    needs = np.zeros((3, *wanted.shape))
    for case, (values, norms) in enumerate(cases):
        needs[case, ..., :-1], needs[case, ..., -1:] = values, norms
    return np.asarray(np.where(wanted, needs, 0).max(axis=(2, 3)))


def _exp(logs: np.ndarray) -> np.ndarray:
    return np.asarray(np.exp(np.minimum(logs, 200)))
