"""A reading turns records into a problem's values, and says which settings would help it most."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, field

from ...findings import Finding
from ...statistics.estimates import Estimates
from ...work import Work
from .distributions import Distribution
from .records import Records


@dataclass(frozen=True)
class Outlook:
    """What a reading expects before any shot.

    Attributes:
        method: The reading in words, for the plan.
        best, typical, worst: Shots × variance of one binding's costliest entry, over states.
            The run is refused if even ``best`` is past the cap, so no state may beat it.
        work, work_per_shot: The local work of a run, and what each shot adds.
        regions, notes: For the plan.
    """

    method: str
    best: float
    typical: float
    worst: float
    work: Work = field(default_factory=Work)
    work_per_shot: Work = field(default_factory=lambda: Work(shots=1))
    regions: int = 0
    notes: tuple[Finding, ...] = ()


class Reading(ABC):
    """One problem, on the user's own qubits. Long work waits until a method needs it.

    Attributes:
        one_setting: Whether all draws would be alike. One then takes all of a round's shots.
        pilot_shots: The fewest shots for one binding from which an error bar can be trusted.
    """

    one_setting: bool = False
    pilot_shots: int = 512

    @abstractmethod
    def draws_for(self, shots: int) -> int:
        """How many settings share a round's shots on one binding."""

    @abstractmethod
    def forecast(self) -> Outlook:
        """The cost, with no shots and no long work."""

    def repriced(self) -> float:
        """Shots × variance, as :meth:`Task.repriced` has it."""
        return 0.0

    def check(self) -> None:  # noqa: B027
        """Refuse, quickly, classical work that is past the limits."""

    @abstractmethod
    def design(self, records: Records, found: Estimates) -> Sequence[Distribution]:
        """For each binding, what to draw the next round's settings from. They may share one.

        Args:
            found: What :meth:`read` gave for these records, which may be none yet.
        """

    @abstractmethod
    def read(self, records: Records) -> Estimates:
        """The estimates. Later calls mostly repeat the same record objects, with more after them.

        With no records, stds are infinite, except where no shot is needed: then none is bought.

        Args:
            records: Any of them may have been designed for another problem, by another reading.
        """
