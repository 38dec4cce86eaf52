"""The state's number of particles, as the shots show it."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ...evolution.process import Evolution
from ...folding.exact import folds_exactly, touched
from ...problem import Problem
from .distributions import Z
from .records import Records

#: Of the shots with Z on all of H's qubits, this share must agree. Readout error spoils the rest.
_MAJORITY = 0.7
_FEWEST_SHOTS = 8
#: A state with a tenth of its weight at other numbers shows one within this many shots, at 97%.
_SURE_SHOTS = 32


@dataclass(frozen=True)
class Particles:
    """The most frequent number of ones on H's qubits, and how many of the Z shots showed it."""

    number: int
    agreeing: int
    shots: int

    @property
    def definite(self) -> bool:
        """If not, the other shots may be the device's errors, or a state that mixes numbers."""
        return self.agreeing == self.shots >= _SURE_SHOTS

    def doubt(self) -> str:
        """What to say after advice that holds for a definite number only."""
        if self.definite:
            return ""
        return (
            f" The number is judged from {self.agreeing:,} of {self.shots:,} shots. If the state "
            "is meant to mix numbers, leave H as it is: the added term would then change evs."
        )


def particles_of(problem: Problem, records: Records) -> Particles | None:
    """The state's number, if most shots of all bindings show the same one."""
    process = problem.process
    if not isinstance(process, Evolution) or not folds_exactly(process, []):
        return None
    qubits = np.array(touched(process.hamiltonian))
    counts = np.zeros(len(qubits) + 1, dtype=int)
    for record in (each for own in records for each in own):
        draws = np.flatnonzero((record.axes_on(qubits) == Z).all(axis=1))
        counts += np.bincount(
            record.bits_on(qubits, draws).sum(axis=2, dtype=int).ravel(), minlength=len(counts)
        )
    agreed = counts.max() >= max(_FEWEST_SHOTS, _MAJORITY * counts.sum())
    return Particles(int(counts.argmax()), int(counts.max()), int(counts.sum())) if agreed else None
