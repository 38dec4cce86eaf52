"""What a few trial draws and the norm's bounds say about shots, before any is spent."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Sequence
from functools import cached_property

import numpy as np

from ...evolution.bits import unpack
from ...evolution.process import NormBounds
from ...findings import Finding
from ...rounds.tallied import OVERSHOOT, PILOT_PARTS, PILOT_PARTS_OF_CAP
from ...statistics.ratio import RESOLUTION, divide
from .decoder import Decoder
from .draws import Drawer, Draws, worth_running
from .settings import Setting
from .survival import mean_squares

#: Enough draws to know the share that needs a shot to a few percent.
_TRIAL_DRAWS = 256
#: Enough shots to know a spread to a tenth overall, and roughly in each setting.
_PILOT_SHOTS = 256
_PILOT_SHOTS_PER_SETTING = 32
#: A vague norm makes a round overshoot, by up to the least growth of a round that has not seen it.
_WORST_OVERSHOOT = 2.0
_BLIND_OVERSHOOT = 4.0
#: How many of a pilot's draws need a shot is random, and known from the trial draws only roughly.
_PILOT_SCATTER = 1.5
#: Skipped draws cost no shot, but they do take time, so they are never priced at less.
LEAST_SAMPLE_COST = 1 / 32
#: A pilot's draws take seconds at most, even where they cost no shot.
_PILOT_DRAWS = 1 << 19
#: The least variance comes from a few random walks, so a refusal leaves this much room.
_WALK_SCATTER = 4
#: Terms that survive a draw together may partly cancel in some states.
_CORRELATION = 2


class ShotForecast:
    """The best, typical and worst case on the sampler route.

    Attributes:
        trials: Each setting's draws at the largest β, the same every time.
        sample_cost: The share of draws that need a shot, in each (binding, stratum).
    """

    def __init__(
        self, drawers: Sequence[Drawer], decoder: Decoder, bounds: NormBounds, wanted: np.ndarray
    ) -> None:
        self._drawers, self._setting_of, self._wanted = drawers, decoder.setting_of, wanted
        self._used = self._setting_of >= 0
        largest = np.eye(len(decoder.betas))[-1]
        self.trials = [
            each.draw(_TRIAL_DRAWS, largest, np.random.default_rng(0)) for each in drawers
        ]
        costs = [trial.counts @ worth_running(trial) / _TRIAL_DRAWS for trial in self.trials]
        self.sample_cost = self._per_stratum(np.maximum(costs, LEAST_SAMPLE_COST))

        least = bounds.log_upper + np.log(np.maximum(bounds.least, 1e-150))
        log_norms = np.array([bounds.log_upper, bounds.log_typical, least])
        squares = (decoder.outcome_weights**2).sum(axis=1) / 2.0**decoder.bit_counts
        pairs = zip(drawers, self.trials, strict=True)
        overheads = [_overheads(drawer, trial, log_norms, squares) for drawer, trial in pairs]
        self._overheads = self._per_stratum(np.array(overheads))
        sizes = [_term_sizes(each.setting) for each in drawers]
        spreads = [[s.max(axis=0), np.linalg.norm(s, axis=0), 2 * s.sum(axis=0)] for s in sizes]
        self._spreads = self._per_stratum(np.array(spreads))
        # How much larger a draw's weight can be than the norm, in the best and the worst case.
        excess = drawers[0].schedule.log_scale - log_norms[::2]
        self._reaches = np.exp(np.clip(excess, -300, 300))
        lengths = [np.linalg.norm(each.setting.coefficients, axis=0) for each in drawers]
        self._lengths = self._per_stratum(np.array(lengths))
        self._norm_varies = bounds.least < 1

    def _per_stratum(self, by_setting: np.ndarray) -> np.ndarray:
        values = by_setting[self._setting_of]
        values[~self._used] = 0
        return np.asarray(values)

    def shots(
        self, precision: float, price: Callable[[np.ndarray], float], cap: float
    ) -> tuple[float, float, float]:
        """The best, typical and worst case, the pilot included."""
        pilot = price(self.pilot(precision, price, cap))
        _, typical, worst = self.n_eff(precision)
        fewest = self.fewest_shots(precision, price, cap)
        unseen = price(self._unseen(precision, case=1))
        resolving = RESOLUTION**2 * self._overheads[:, :, 2] * self.needed()
        resolving = price(resolving / self._used.sum(axis=1)[:, None, None])
        most = _WORST_OVERSHOOT * (price(worst) + unseen) + _BLIND_OVERSHOOT * resolving
        cases = [
            max(pilot / _PILOT_SCATTER, fewest),
            max(pilot, OVERSHOOT * price(typical)),
            _PILOT_SCATTER * pilot + most,
        ]
        best, typical, worst = np.maximum.accumulate(np.ceil(cases)).tolist()
        return best, typical, worst

    def fewest_shots(
        self, precision: float, price: Callable[[np.ndarray], float], cap: float
    ) -> float:
        """What no state can beat: even if all shots agree, errors allow for one that would not."""
        n_eff = self._unseen(precision, case=0)
        # Draws for a larger β would lend to the others, so only the largest counts in full.
        n_eff[..., :-1] = 0
        fewest = price(n_eff) / _PILOT_SCATTER
        # The sharper bound prices skipped draws as the cap does, so it serves refusals only.
        if fewest <= cap < price(self.n_eff(precision)[1]):
            sharper = self._least_cost / precision**2
            return sharper if sharper > cap else fewest
        return fewest

    @cached_property
    def _mean_squares(self) -> np.ndarray:
        """The least and the likely one in each (binding, stratum, case, observable)."""
        rng = np.random.default_rng(0)
        return self._per_stratum(np.array([mean_squares(each, rng) for each in self._drawers]))

    def unseen_variance(self) -> np.ndarray:
        """What to expect in each (binding, stratum, observable) where few draws need a shot."""
        rare = self.sample_cost <= LEAST_SAMPLE_COST
        return np.asarray(self._mean_squares[:, :, 1] * rare[..., None] / _CORRELATION)

    @property
    def _least_cost(self) -> float:
        """For a precision of 1, from the draws whose shots scatter in every state."""
        squares = self._mean_squares[:, :, 0]
        # What a stratum's own mean may take off its mean square, in units of the norm.
        means = self._spreads[:, :, 2, :-1].sum(axis=1, keepdims=True)
        variances = np.maximum(squares * self._reaches[0, -1] ** 2 - means**2, 0)
        costs = np.sqrt(variances * self.sample_cost[..., None]).sum(axis=1) ** 2
        return float((costs * self._wanted[:, -1, :-1]).max(axis=1).sum() / _WALK_SCATTER)

    def _unseen(self, precision: float, case: int) -> np.ndarray:
        """The n_eff at which one unseen sample moves no value by more than the precision."""
        wanted = self._wanted.copy()
        wanted[..., -1] &= self._norm_varies
        sizes = np.where(wanted[:, None], self._lengths[:, :, None], 0.0).max(axis=-1)
        return np.asarray(2 * sizes * self._reaches[case] / precision)

    def n_eff(self, precision: float) -> np.ndarray:
        """For a mild, a typical and the worst state: what each (binding, stratum, β) needs."""
        root_cost = np.sqrt(self.sample_cost)[..., None, None, None]
        spread = np.sqrt(self._overheads)[..., None] * self._spreads[..., None, :]
        spread = spread * self._wanted[:, None, None]
        n_eff = divide(spread, root_cost) * (spread * root_cost).sum(axis=1, keepdims=True)
        # In the mild case, all settings but the dearest see no fluctuation.
        squares = spread[:, :, 0] ** 2
        strata = np.arange(squares.shape[1])[:, None, None]
        n_eff[:, :, 0] = squares * (squares.argmax(axis=1, keepdims=True) == strata)
        return np.moveaxis(n_eff.max(axis=-1), 2, 0) / precision**2

    def notes(self) -> tuple[Finding, ...]:
        """Rows for the printed plan."""
        notes = []
        if self.sample_cost.max() <= LEAST_SAMPLE_COST:
            notes.append(Finding("draws", draws=1 / LEAST_SAMPLE_COST))
        pairs = zip(self._drawers, self.trials, strict=True)
        if waiting := max(drawer.log_waiting_cost(trial)[-1] for drawer, trial in pairs):
            notes.append(Finding("waits", overhead=np.exp(waiting)))
        return tuple(notes)

    def needed(self) -> np.ndarray:
        """Which (binding, stratum, β) must be sampled at all."""
        return np.asarray((self._wanted.sum(axis=2) > 0)[:, None] & self._used[..., None])

    def pilot(
        self, precision: float, price: Callable[[np.ndarray], float], cap: float
    ) -> np.ndarray:
        """Enough n_eff to see the norm in a likely case, yet a small part of what that needs."""
        mild, typical, _ = self.n_eff(precision)
        likely = np.sqrt(mild.sum(axis=1) * typical.sum(axis=1))[:, None]
        guess = typical * divide(likely, typical.sum(axis=1, keepdims=True)) / PILOT_PARTS
        guess *= min(1.0, cap / PILOT_PARTS_OF_CAP / max(price(guess), 1))
        guess *= min(1.0, _PILOT_DRAWS / max(guess.max(axis=2).sum(), 1))
        shots = np.maximum(_PILOT_SHOTS / self._used.sum(axis=1), _PILOT_SHOTS_PER_SETTING)
        floor = divide(shots[:, None], self.sample_cost)[..., None] * self.needed()
        # Smaller β ride on the largest; the pilot only makes sure that each is seen.
        floor[..., :-1] /= 4
        n_eff = np.maximum(floor, guess)
        return np.asarray(n_eff * min(1.0, cap / 2 / price(n_eff)))

    def share_out(self, samples: int) -> np.ndarray:
        """Exactly ``samples`` for each binding: two a setting, and the rest by their spread."""
        spread = self._spreads[:, :, 1, :-1]
        share = divide(spread, spread.sum(axis=1, keepdims=True)).max(axis=2) + 1e-9 * self._used
        spare = samples - 2 * self._used.sum(axis=1, keepdims=True)
        edges = np.rint(spare * share.cumsum(axis=1) / share.sum(axis=1, keepdims=True))
        return np.asarray(np.diff(edges, prepend=0).astype(int) + 2 * self._used)


def _term_sizes(setting: Setting) -> np.ndarray:
    """The size of each term's value in a shot; inverting readout error makes it larger."""
    growth = np.exp(setting.term_qubits @ np.log((setting.values**2).mean(axis=1)) / 2)
    return np.asarray(np.abs(setting.coefficients) * growth[:, None])


def _overheads(
    drawer: Drawer, trial: Draws, log_norms: np.ndarray, weight_squares: np.ndarray
) -> np.ndarray:
    """E[w²]/E[w]² for each case's norm and each β.

    ``weight_squares`` is each operation's mean squared outcome weight on a random state.
    """
    schedule, setting = drawer.schedule, drawer.setting
    shares = trial.counts / _TRIAL_DRAWS
    rates = np.abs(schedule.rates[setting.absorbed])
    absorbed = schedule.betas * (shares @ unpack(trial.free, len(rates)) @ rates)
    log_acceptance = schedule.betas * (
        np.abs(schedule.rates) @ (weight_squares[schedule.events] - 1)
    )
    for step, count in Counter(drawer.steps).items():
        log_acceptance += count * np.log(np.abs(step.amplitudes) @ weight_squares[step.operations])

    excess = schedule.log_scale + sum(step.log_gamma for step in setting.steps) - log_norms
    logs = 2 * excess + drawer.log_waiting_cost(trial)
    logs[:2] -= 2 * absorbed
    if log_acceptance[-1] < -1e-9:
        # With weights 0 and ±γ, E[w²] is γ² times the acceptance, and at least γ|E[w]|.
        logs[0] = excess[0]
        logs[1] += log_acceptance
    return np.asarray(np.maximum.accumulate(np.exp(np.clip(logs, 0, 300))))
