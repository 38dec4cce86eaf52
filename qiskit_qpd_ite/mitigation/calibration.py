"""The readout's calibration, from rows of the empty circuit that run beside a round's own.

A qubit that is flipped at random before it is read, with the flip undone in its bit, is misread
alike in both states. Misreading then shrinks a Pauli string by one factor for each of its qubits
(van den Berg, Minev and Temme, Phys. Rev. A 105, 032620, 2022).
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..storage import stored_as

#: Rows for each draw. A run takes within a fifth of the fewest shots if its values' error from a
#: shot of calibration is 0.05 to 0.8 times that from a shot of data.
CALIBRATION_SHARE = 0.25
#: A small record gets more, up to this many shots or as many as it has itself.
_FEWEST_SHOTS = 128


@stored_as("fidelities errors rows")
@dataclass(frozen=True, eq=False)
class Calibration:
    """How well each measured qubit was read during one record.

    Attributes:
        fidelities, errors: 1 - 2p for the chance p of a misreading, and its relative error.
        rows: How many it took, each with the shots of one of the record's draws.
    """

    fidelities: np.ndarray
    errors: np.ndarray
    rows: int

    @classmethod
    def of(cls, bits: np.ndarray) -> Calibration:
        """From the bits of each (row, shot, qubit) of :func:`calibration_flips`, flips undone."""
        rows, shots, width = bits.shape
        pairs = 1 - 2 * bits.reshape(rows // 2, 2 * shots, width).mean(axis=1)
        chances = (bits.sum(axis=(0, 1)) + 0.5) / (rows * shots + 1)
        # Pairs scatter more than their shots would, where the sampler does the flipping.
        scatter = pairs.var(axis=0) / max(len(pairs) - 1, 1)
        stds = np.sqrt(np.maximum(4 * chances * (1 - chances) / (rows * shots), scatter))
        fidelities = np.maximum(pairs.mean(axis=0), stds)
        return cls(fidelities, stds / fidelities, rows)

    @property
    def inverse(self) -> np.ndarray:
        """One over each fidelity, less the bias that dividing by a noisy number has."""
        return np.asarray(1 / (self.fidelities * (1 + self.errors**2)))


def calibration_rows(draws: np.ndarray, shots_per_draw: np.ndarray) -> np.ndarray:
    """How many go with so many draws: an even number, and none for none."""
    rows = np.maximum(CALIBRATION_SHARE * draws, np.minimum(_FEWEST_SHOTS / shots_per_draw, draws))
    return np.asarray(2 * np.ceil(rows / 2), dtype=int)


def affordable_draws(rows: np.ndarray, shots_per_draw: np.ndarray) -> np.ndarray:
    """How many draws fit in so many rows, together with their calibration."""
    most = (rows / (1 + CALIBRATION_SHARE)).astype(int)
    return np.asarray(np.clip(rows - calibration_rows(most, shots_per_draw), rows // 4 * 2, most))


def calibration_flips(rows: int, width: int, rng: np.random.Generator) -> np.ndarray:
    """Random flips, each row followed by its opposite, so that both states count alike."""
    flips = rng.integers(2, size=(rows // 2, 1, width), dtype=np.uint8)
    return np.hstack([flips, 1 - flips]).reshape(rows, width)
