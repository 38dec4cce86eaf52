"""What the sampling loop asks of a route: rounds of batches in, a summary out."""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..backends.runners import Runner
from ..exceptions import OutOfReachError
from ..findings import Finding
from ..problem import Problem
from .batch import Round
from .forecast import Forecast

#: Three or four rounds are usual; a run that takes this many is not converging.
MAX_ROUNDS = 16


@dataclass(frozen=True)
class Budget:
    """The cap on a PUB's shots, and the fixed number of samples if there is one.

    Attributes:
        probe: The run only serves a forecast. It does not stop because the cap is too small for
            the precision, but once the need is known, or the cap is spent.
    """

    max_shots: int
    samples: int | None
    shots_per_sample: int
    probe: bool = False

    def fixed_shots(self, problem: Problem) -> int:
        """The shots of the fixed budget over all bindings; 0 if there is none."""
        return (self.samples or 0) * self.shots_per_sample * len(problem.values)


class Task(ABC):
    """One problem on one route. It gives facts, and ``planning`` words them.

    Attributes:
        blank: The summary before any sample: a frozen dataclass with the fields ``problem`` and
            ``streams``, and the methods ``data``, ``measured``, ``to_dict`` and ``+``.
        scheme: A digest of how batches are to be read, which a checkpoint must match.
        log_gamma: ln γ at each β.
        shelf_key: That of its route; None if its shots serve this problem alone.
        reweights: Whether it weighs whole bit strings, which alone can read wide projectors.
    """

    blank: Any
    scheme: str
    log_gamma: np.ndarray
    shelf_key: str | None = None
    reweights = False

    def __init__(self, problem: Problem, budget: Budget, runner: Runner) -> None:
        if problem.projectors and not self.reweights:
            raise OutOfReachError(Finding("wide_projector"))
        self.problem, self.budget, self.runner = problem, budget, runner

    @abstractmethod
    def forecast(self) -> Forecast:
        """The cost, found without running anything."""

    @abstractmethod
    def check_reachable(self) -> None:
        """Refuse what even the best case cannot do within the budget."""

    @abstractmethod
    def next_round(
        self, summary: Any, rounds: int, rng: np.random.Generator
    ) -> Round | Finding | None:
        """The round to run next; or why the aim is missed; or None if nothing is left to do."""

    @abstractmethod
    def order(self, batch: Any) -> Any:
        """What the runner is to run for the batch."""

    @abstractmethod
    def read(self, batch: Any, rows: list[Any]) -> Any:
        """The batch's share of its round's sums, from the answer to every row of its order."""

    @abstractmethod
    def close(self, summary: Any, finished: Round) -> Any:
        """The summary with a round whose batches are all read."""

    def adopt(self, scheme: str, summary: Any) -> Task | None:
        """The task that goes on from a checkpoint's scheme and summary; None if none can."""
        return self if scheme == self.scheme else None

    def chunk(self, finished: Round) -> dict[str, Any]:
        """With a ``shelf_key``: a finished round, as a checkpoint keeps it for other problems."""
        raise NotImplementedError

    def recall(self, summary: Any, chunks: list[dict[str, Any]]) -> Any:
        """With a ``shelf_key``: the blank summary, with the shots of those chunks."""
        raise NotImplementedError

    def caveats(self, summary: Any) -> list[Finding]:
        """What to know of a finished run, whether or not it met its aim."""
        return []

    def expected_shots(self, summary: Any) -> float:
        """All that the run will spend, judged from a probe; infinite if it missed the norm."""
        raise NotImplementedError

    def repriced(self) -> float:
        """The least for a random state, where only the run's classical work can tell; else 0."""
        return 0.0

    def reported(self, summary: Any) -> Any:
        """The summary as a result carries it, where that differs from what the run keeps."""
        return summary

    def extra_data(self, data: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
        """Fields of the result that the summary alone cannot give."""
        return {}
