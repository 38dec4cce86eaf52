"""What a few trial draws and the norm's bounds say about shots, before any is spent."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..evolution.bits import unpack
from ..evolution.draws import Drawer, Draws

_TRIAL_DRAWS = 256
#: Skipped draws cost no shot, but they do take time, so they are never priced at less.
LEAST_SAMPLE_COST = 1 / 32


def worth_running(draws: Draws) -> np.ndarray:
    """Which draws can contribute anything at all."""
    return np.asarray(draws.live.any(axis=1) & draws.weights.any(axis=1))


@dataclass(frozen=True)
class Forecast:
    """For one measurement setting.

    Attributes:
        trial: Draws at the largest β, the same every time.
        sample_cost: The share of draws that need a shot.
        overheads: E[w²]/E[w]² in the best, typical and worst case, for each β.
        spreads: Each observable's standard deviation in those cases.
    """

    trial: Draws
    sample_cost: float
    overheads: np.ndarray
    spreads: np.ndarray


def forecast(drawer: Drawer, log_norms: np.ndarray, weight_squares: np.ndarray) -> Forecast:
    """Forecast one setting.

    Args:
        log_norms: ln of the norm in the three cases, for each β.
        weight_squares: Each operation's mean squared outcome weight on a random state.
    """
    schedule, setting = drawer.schedule, drawer.setting
    mixture = np.eye(len(schedule.betas))[-1]
    trial = drawer.draw(_TRIAL_DRAWS, mixture, np.random.default_rng(0))
    shares = trial.counts / _TRIAL_DRAWS
    rates = np.abs(schedule.rates[setting.absorbed])
    absorbed = schedule.betas * (shares @ unpack(trial.free, len(rates)) @ rates)
    acceptance = shares @ weight_squares[trial.sequences].prod(axis=1)

    excess = schedule.log_scale + sum(step.log_gamma for step in setting.steps) - log_norms
    logs = 2 * excess
    logs[:2] -= 2 * absorbed
    if acceptance < 1 - 1e-9:
        # With weights 0 and ±γ, E[w²] is γ² times the acceptance, and at least γ|E[w]|.
        logs[0] = excess[0]
        logs[1] += np.log(acceptance) * schedule.betas / schedule.betas[-1]
    overheads = np.maximum.accumulate(np.exp(np.clip(logs, 0, 400)))

    sizes = np.abs(setting.coefficients)
    spreads = np.array([sizes.max(axis=0), np.linalg.norm(sizes, axis=0), 2 * sizes.sum(axis=0)])
    sample_cost = max(float(shares @ worth_running(trial)), LEAST_SAMPLE_COST)
    return Forecast(trial, sample_cost, overheads, spreads)
