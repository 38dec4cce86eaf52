"""The expansion over regions on an estimator that takes shots. Each of its PUBs is one setting."""

from __future__ import annotations

import math
from dataclasses import replace
from functools import cached_property

import numpy as np
from scipy import sparse

from ...exceptions import OutOfReachError
from ...folding.regions import RegionExpansion
from ...rounds.batch import Round
from ...rounds.plan import Plan, count_text, likely_rounds, qpu_seconds
from ...rounds.tallied import OVERSHOOT, check_budget
from ...rounds.task import MAX_ROUNDS
from ...work import check_affordable
from . import diagnostics
from .connection import REPEATS_WARNING
from .queries import Query, joined
from .region_settings import Settings, draw_settings
from .region_summary import RegionSummary
from .region_task import BLOCKS, UNRESOLVED, RegionTask, regions_key

#: The first round runs every setting in this many blocks, so that each string has a spread.
_COVERINGS = 2
#: The PUBs of a round that go where the variance is: three leading settings fill all blocks.
_LEADING_PUBS = 3 * BLOCKS
#: The shots of a pilot's PUB, where the cap allows.
_PILOT_SHOTS = 16
#: The next round aims this far past the need, and at no more than this multiple of all so far.
_MARGIN, _MOST_GROWTH = 1.15, 20.0
#: The shots multiply by this while a norm is unseen.
_BLIND_GROWTH = 4.0
#: A pilot's forecast may be too high by this factor, so a run goes on that is so far past the cap.
_DOUBT = 2.0
#: The design looks at this many of the hardest β.
_DESIGN_BETAS = 2
#: Measured on one core: to place a string, to compare it with a setting, and to make a PUB.
_PLACING_SECONDS, _COMPARING_SECONDS, _PUB_SECONDS = 1.5e-5, 6e-8, 2e-3
#: A further qubit in a region multiplies the settings by this.
_AXES = 3
_TYPICAL_ROUNDS = 3


class RegionShotTask(RegionTask):
    """The cost is counted in the shots that the device runs."""

    asks = "shots"

    def _settings_of(self, expansion: RegionExpansion) -> Settings:
        def make() -> Settings:
            importance = expansion.sensitivity(None, [len(self.problem.process.betas) - 1]).power(2)
            # Among equals, and those that only the truncation error needs, the short ones first.
            return Settings.of(
                expansion.table, importance.sum(axis=0) - 1e-30 * expansion.table.weights()
            )

        return self.cache.kept(("settings", *regions_key(self.problem, expansion.size)), make)

    @cached_property
    def _settings(self) -> Settings:
        return self._settings_of(self.expansion)

    @cached_property
    def _num_settings(self) -> float:
        """About so many, without folding large regions."""
        quick = self.quick
        self._check_placing(len(quick.table), quick.size)
        return len(self._settings_of(quick)) * float(_AXES) ** (self.expansion.size - quick.size)

    def _check_placing(self, strings: float, size: int) -> None:
        check_affordable(
            f"Choosing an estimator's settings for region_size={self.expansion.size}",
            _placing_seconds(strings, _AXES ** (size - 1)),
            0,
            "Lower region_size, or wrap a sampler.",
        )

    @cached_property
    def _random_state(self) -> tuple[float, float]:
        """Shots × variance of one binding: for a random state, and a bound for any."""
        quick, wanted = self.quick, np.asarray(self.blank.wanted.any(axis=0))
        beta = int(np.flatnonzero(wanted.any(axis=1))[-1])
        slopes = abs(quick.sensitivity(None, [beta])[np.flatnonzero(wanted[beta])])
        settings = self._settings_of(quick)
        costs = 1 / (settings.shares(slopes.power(2).sum(axis=0)) @ settings.covers)
        # In the worst state all strings fluctuate together, over the least norm.
        worst = (slopes @ np.sqrt(costs)).max() ** 2 * quick.worst_factor[beta]
        return float((slopes.power(2) @ costs).max()), float(worst)

    def _first_pubs(self, settings: float) -> float:
        return _COVERINGS * settings + _LEADING_PUBS

    def _each(self, pubs: float, shots: float, room: float) -> int:
        """The shots of each of some PUBs: ``shots`` rounded up, or what ``room`` allows, or 0."""
        billing = self.connection.billing
        steps = min(math.ceil(shots / billing.step), self.connection.most_shots // billing.step)
        steps = min(steps, int(room / pubs / billing.executions(billing.step)))
        while steps and self._cost(pubs, steps * billing.step) > room:
            steps = int(0.98 * steps)
        return steps * billing.step

    def _cost(self, pubs: float, each: int) -> float:
        billing = self.connection.billing
        return pubs * billing.executions(each) + billing.calibration_shots(each, math.ceil(pubs))

    def _pilot_each(self, pubs: float) -> int:
        """The shots of a PUB in the first round. ``pubs`` is over all bindings."""
        if self.budget.samples is not None:
            return self._each(
                pubs, self.connection.most_shots, self.budget.fixed_shots(self.problem)
            )
        cap = self.budget.max_shots
        return self._each(pubs, _PILOT_SHOTS, cap / 4) or self._each(pubs, 1, cap)

    def strings_asked(self) -> float:
        quick = self._settings_of(self.quick)
        growth = self.num_strings / len(self.quick.table)
        leading = quick.covers.nnz / len(quick) * _LEADING_PUBS * _TYPICAL_ROUNDS
        return growth * (_COVERINGS * quick.covers.nnz + leading)

    def classical_seconds(self) -> float:
        pubs = self._first_pubs(self._num_settings) + _LEADING_PUBS * (_TYPICAL_ROUNDS - 1)
        placing = _placing_seconds(self.num_strings, self._num_settings)
        client = self.connection.client_seconds(pubs, 0)
        return super().classical_seconds() + placing + pubs * _PUB_SECONDS + client

    def plan(self) -> Plan:
        billing, bindings = self.connection.billing, len(self.problem.values)
        pubs = self._first_pubs(self._num_settings) * bindings
        best = typical = worst = self._cost(pubs, self._pilot_each(pubs) or billing.step)
        if self.budget.samples is None:
            unit = bindings * billing.markup * billing.inflation / self.problem.precision**2
            typical, worst = (best + _MARGIN * unit * each for each in self._random_state)
        else:
            best = typical = worst = self.budget.fixed_shots(self.problem)
        per_shot = self.connection.seconds_per_shot
        return replace(
            super().plan(),
            measurement_settings=round(self._num_settings),
            best_shots=best,
            typical_shots=typical,
            worst_shots=max(typical, worst),
            qpu_seconds=qpu_seconds(typical, per_shot, likely_rounds(typical, best)),
            seconds_per_shot=per_shot,
            notes=self.connection.notes(),
        )

    def check_reachable(self) -> None:
        pubs = self._first_pubs(self._num_settings) * len(self.problem.values)
        fewest = math.ceil(self._cost(pubs, self.connection.billing.step))
        check_budget(self.problem, self.budget, fewest)
        if fewest > self.budget.max_shots:
            raise OutOfReachError(self._too_few(fewest))
        super().check_reachable()

    def _too_few(self, fewest: float) -> str:
        return (
            f"On an estimator, region_size={self.expansion.size} needs at least "
            f"{count_text(fewest)} shots to measure each of its settings"
            f"{self.connection.mitigation_clause}, but max_shots is "
            f"{count_text(self.budget.max_shots)}. Lower region_size, or raise max_shots."
        )

    def caveats(self, summary: RegionSummary) -> list[str]:
        return super().caveats(summary) + self.connection.caveats()

    def granularity(self, counts: np.ndarray) -> float:
        return float(2 / counts.sum(axis=0).max())

    def next_round(
        self, summary: RegionSummary, rounds: int, rng: np.random.Generator
    ) -> tuple[Round | None, str | None]:
        if not rounds:
            return self._first_round(rng)
        if self.connection.diagnosis.repeats:
            return None, REPEATS_WARNING
        missing = self.missing(summary)
        if not missing.any():
            return None, None
        blind = bool(np.isinf(summary.stds[missing]).any())
        note = f" {UNRESOLVED}" if blind else ""
        if self.budget.samples is not None:
            return None, f"samples={self.budget.samples} is too few for this problem.{note}"
        bindings, spent = np.flatnonzero(missing.any(axis=(1, 2))), summary.shots.sum()
        more, shares = self._need(summary)
        markup, room = self.connection.billing.markup * len(bindings), self.budget.max_shots - spent
        hopeless = more * markup > (_DOUBT if rounds == 1 else 1) * room and not self.budget.probe
        if not hopeless and rounds < MAX_ROUNDS:
            shots = min(_MARGIN * more, _MOST_GROWTH * spent / markup, room / markup)
            pubs = max(_LEADING_PUBS, math.ceil(shots / self.connection.most_shots))
            pubs = max(pubs, min(len(shares), int(math.sqrt(shots))))
            if each := self._each(pubs * len(bindings), shots / pubs, room):
                return self._round(
                    draw_settings(shares, pubs, rng), each, bindings, room, rng
                ), None
        if self.budget.probe:
            return None, None
        return None, (
            f"Stopped after {count_text(spent)} shots: the precision {self.problem.precision:.3g} "
            f"is projected to need {'at least' if blind else 'about'} "
            f"{count_text(spent + more * markup)} shots, and max_shots is "
            f"{count_text(self.budget.max_shots)}. Lower beta, ask for a coarser precision, or "
            f"raise max_shots.{note}{self.advice()}"
        )

    def expected_shots(self, summary: RegionSummary) -> float:
        missing = self.missing(summary)
        if np.isinf(summary.stds[missing]).any():
            return math.inf
        more = self._need(summary)[0] * missing.any(axis=(1, 2)).sum() if missing.any() else 0.0
        return float(summary.shots.sum() + OVERSHOOT * more * self.connection.billing.markup)

    def _first_round(self, rng: np.random.Generator) -> tuple[Round | None, str | None]:
        settings, bindings = self._settings, np.arange(len(self.problem.values))
        wanted = np.asarray(self.blank.wanted.any(axis=0))
        pubs = int(self._first_pubs(len(settings)))
        room = self.budget.fixed_shots(self.problem) or self.budget.max_shots
        if self.budget.samples is not None:
            fewest = self._cost(len(bindings), self.connection.billing.step)
            # Most of a fixed budget goes where the variance is.
            pubs = max(pubs, min(4 * pubs, int(room / fewest)))
            pubs = max(pubs, math.ceil(room / len(bindings) / self.connection.most_shots))
        if not (each := self._pilot_each(pubs * len(bindings))):
            fewest = self._cost(pubs * len(bindings), self.connection.billing.step)
            return None, None if self.budget.probe else self._too_few(fewest)
        squares = self._squares(None, wanted, np.arange(len(wanted)))[0]
        leading = pubs - _COVERINGS * len(settings)
        runs = _COVERINGS + draw_settings(settings.shares(squares.sum(axis=0)), leading, rng)
        return self._round(runs, each, bindings, room, rng), None

    def _squares(
        self, means: np.ndarray | None, chosen: np.ndarray, hardness: np.ndarray
    ) -> tuple[sparse.csr_array, tuple[np.ndarray, np.ndarray]]:
        """The squared slopes of the chosen (β, column) at the hardest β, and which those are."""
        betas = np.argsort(np.where(chosen.any(axis=1), hardness, -1))[-_DESIGN_BETAS:]
        place, column = np.nonzero(chosen[betas])
        slopes = self.expansion.sensitivity(means, betas.tolist())
        return slopes[place * chosen.shape[1] + column].power(2), (betas[place], column)

    def _need(self, summary: RegionSummary) -> tuple[float, np.ndarray]:
        """The further shots to ask for the hardest binding, and their shares among the settings.

        Strings are taken as independent, and that model is scaled to the errors that were seen.
        No string's own mean may set its shots: rounds are pooled, so that would bias it.
        """
        missing, settings = self.missing(summary), self._settings
        errors = np.where(missing, summary.stds, 0)
        binding = errors.max(axis=(1, 2)).argmax()
        sums, counts = summary.sums[:, :, binding].sum(axis=1)
        means, have = sums / counts, summary.shots[binding] / self.connection.billing.markup
        squares, entries = self._squares(means, missing[binding], errors[binding].max(axis=1))
        excess = (errors[binding][entries] / self.problem.precision) ** 2
        blind, now = np.isinf(excess).any(), np.maximum(squares @ (1 / counts), 1e-300)
        scales = np.where(np.isinf(excess), _BLIND_GROWTH, excess) / now
        more = have * max(np.where(np.isinf(excess), _BLIND_GROWTH, excess).max() - 1, 0.1)
        shares = settings.shares(scales @ squares, counts / more)
        covering, trials = shares @ settings.covers, more * np.geomspace(1e-2, 4, 100)
        for shots in trials:
            if (scales * (squares @ (1 / (counts + shots * covering)))).max() <= 1:
                break
        return float(max(shots, more * blind, 0.1 * have)), shares

    def _round(
        self,
        runs: np.ndarray,
        each: int,
        bindings: np.ndarray,
        room: float,
        rng: np.random.Generator,
    ) -> Round | None:
        """Runs of one setting go to different blocks. The leading one carries the diagnostics."""
        queries: list[Query] = []
        first, leading = int(rng.integers(BLOCKS)), runs.argmax()
        for setting in np.flatnonzero(runs).tolist():
            operators = self.operators(self._settings.strings(setting))
            if setting == leading:
                operators = joined([operators, diagnostics.single_strings(operators.terms.strings)])
            blocks = (first + len(queries) + np.arange(runs[setting])) % BLOCKS
            queries += [Query(block, bindings.tolist(), operators, each) for block in blocks]
        designed = self.round_of(queries, rng)
        if designed.design.shots.sum() <= room:
            return designed
        # Each job has a calibration of its own, and there are more jobs than one.
        step = self.connection.billing.step
        fewer = int(0.9 * each / step) * step
        return self._round(runs, fewer, bindings, room, rng) if fewer else None


def _placing_seconds(strings: float, settings: float) -> float:
    return strings * (_PLACING_SECONDS + settings * _COMPARING_SECONDS)
