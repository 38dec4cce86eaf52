"""What a PUB will cost, told before anything runs."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

from ..backends.ibm import SECONDS_PER_SHOT
from .wording import count_text

#: A route with a truncation error is named the cheapest only if it saves this factor.
_WORTH_AN_APPROXIMATION = 10
_FAILURE_RATE = 0.05


class Alternative(NamedTuple):
    """Another route for the same PUB. An ``approximate`` one has a truncation error."""

    selection: str
    best_shots: float
    typical_shots: float
    classical_seconds: float
    approximate: bool


class Comparison:
    """The other routes, priced only once a plan is printed, copied or pickled."""

    def __init__(self, find: Callable[[], tuple[Alternative, ...]] = tuple) -> None:
        self._find = find

    @cached_property
    def alternatives(self) -> tuple[Alternative, ...]:
        return self._find()

    def __getstate__(self) -> dict[str, Any]:
        return {"alternatives": self.alternatives}


@dataclass(frozen=True, kw_only=True)
class Plan:
    """The cost of one PUB, at its largest β. Print it for a summary.

    The shots depend on the state, so three cases are given. A probe narrows them to one.

    Attributes:
        method: The route, the basis and the form of the evolution, in words.
        gamma: The quasiprobability norm γ, with finite steps shifted to ground energy zero.
        depth, mid_circuit_measurements: Their means over the circuits that will run.
        measurement_settings: Sets of terms that share shots.
        best_shots: No state takes fewer. ``run`` refuses a PUB only if this is past the cap.
        typical_shots: For a random state.
        worst_shots: For a state that the evolution damps most.
        qpu_seconds: For ``expected_shots`` where a probe found them, else ``typical_shots``.
        precision, max_shots: What was asked for, and the cap.
        trotter_error: A bound on the product formula's error in exp(-βH), in operator norm, with
            each block shifted to ground energy zero. ``stds`` do not include it.
        noise_overhead: The factor that cancelling noise puts on the typical shots, or 1.
        expected_shots: What the run will spend, judged from ``plan(..., probe=n)``: None without
            a probe, and infinite if the probe could not see the norm.
        classical_seconds: The local work that the run will take, simulation aside.
        regions: How many regions ``region_size`` expands over; 0 without it.
    """

    method: str
    gamma: float
    depth: float
    mid_circuit_measurements: float
    measurement_settings: int
    best_shots: float
    typical_shots: float
    worst_shots: float
    qpu_seconds: float
    precision: float
    max_shots: int
    trotter_error: float
    noise_overhead: float = 1.0
    expected_shots: float | None = None
    classical_seconds: float = 0.0
    regions: int = 0
    seconds_per_shot: float = field(default=SECONDS_PER_SHOT, repr=False)
    classical_seconds_per_shot: float = field(default=0.0, repr=False)
    #: The shots that ``classical_seconds`` is for, if not the typical ones up to the cap.
    classical_shots: float | None = field(default=None, repr=False)
    jobs_per_round: float = field(default=1.0, repr=False)
    notes: tuple[tuple[str, str], ...] = field(default=(), repr=False)
    comparison: Comparison = field(default_factory=Comparison, repr=False, compare=False)

    @property
    def lemma_samples(self) -> float:
        """The paper's count 2γ² ln(4/δ)/ε², with ε the precision and δ = 0.05.

        It bounds the error of the norm and of the numerator, not of their ratio.
        """
        if not self.precision:
            return math.inf
        ratio = self.gamma / self.precision
        return 2 * ratio * ratio * math.log(4 / _FAILURE_RATE)

    def __str__(self) -> str:
        shots = map(count_text, (self.best_shots, self.typical_shots, self.worst_shots))
        rows = {
            "γ": f"{self.gamma:.4g}",
            "circuits": f"depth {self.depth:.1f}, {self.mid_circuit_measurements:.1f} mid-circuit "
            f"measurements, {self.measurement_settings} final setting(s)",
            "shots": "best {}, typical {}, worst {}".format(*shots)
            + f" (cap {count_text(self.max_shots)})",
        }
        case = "in the typical case"
        if self.expected_shots == math.inf:
            rows["probe"] = "it could not tell the norm from zero, so the run takes far more"
        elif self.expected_shots is not None:
            rows["probe"] = f"expect {count_text(self.expected_shots)} shots"
            case = "for those"
        rows["QPU seconds"] = f"about {_seconds_text(self.qpu_seconds)} {case}"
        rows["local seconds"] = f"about {_seconds_text(self.classical_seconds)}, simulation aside"
        if self.mid_circuit_measurements:
            rows["paper's bound"] = f"{count_text(self.lemma_samples)} samples"
        rows.update(self.notes)
        if self.trotter_error:
            rows["Trotter error"] = f"at most {self.trotter_error:.2g}, not part of stds"
        if self.noise_overhead != 1:
            rows["noise"] = f"cancelling it takes {self.noise_overhead:.3g} times the shots"
        if past := self._case_past_the_cap():
            rows["warning"] = f"{past} is past the cap"
        lines = [f"  {name:<13} {text}" for name, text in [*rows.items(), *self._compared()]]
        return "\n".join([f"{self.method}, to precision {self.precision:.3g}", *lines])

    def _case_past_the_cap(self) -> str | None:
        if self.best_shots > self.max_shots:
            return "even the best case"
        if self.expected_shots is not None and self.expected_shots < math.inf:
            return "the probe's forecast" if self.expected_shots > self.max_shots else None
        return "the typical case" if self.typical_shots > self.max_shots else None

    def _compared(self) -> list[tuple[str, str]]:
        """A row for each other route, and the verdict. All are judged on a random state."""
        others = self.comparison.alternatives
        if not others:
            return []
        rows: list[tuple[str, str]] = []
        for each in others:
            cost = f"best {count_text(each.best_shots)}, typical {count_text(each.typical_shots)}"
            error = ", with a truncation error" if each.approximate else ""
            text = (
                f"{each.selection}: {cost} shots, {_seconds_text(each.classical_seconds)} s{error}"
            )
            rows.append(("" if rows else "other routes", text))
        own = Alternative(
            "this route",
            self.best_shots,
            self.typical_shots,
            self.classical_seconds,
            bool(self.regions),
        )
        if "auto" in dict(self.notes):
            return rows
        return [*rows, ("cheapest", min([own, *others], key=_rank).selection)]


def _rank(route: Alternative) -> tuple[float, float]:
    """By shots, then by time. An approximation must save much to be preferred."""
    handicap = _WORTH_AN_APPROXIMATION if route.approximate else 1
    return handicap * route.typical_shots, handicap * max(route.classical_seconds, 1)


def _seconds_text(seconds: float) -> str:
    return f"{seconds:.1f}" if seconds < 10 else count_text(seconds)
