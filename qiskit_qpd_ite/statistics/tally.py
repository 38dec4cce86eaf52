"""Sums over samples, from which every estimate and error follows."""

from __future__ import annotations

from dataclasses import dataclass, fields, replace

import numpy as np

from ..storage import stored_as


@stored_as(
    "total first second cross reach samples shots circuits accepted sketch",
    worth="n_eff",
    worth_squared="weight_squares",
)
@dataclass(frozen=True, eq=False)
class Tally:
    """Weighted sums over samples x, with y the norm's column. Tallies merge with ``+``.

    A sample's weight ω, fixed before it is drawn, says how much it is worth at each β.

    Attributes:
        n_eff, weight_squares: Σω and Σω².
        total: Σωx.
        first, second, cross: Σω²x, Σω²x² and Σω²xy.
        reach: How far one unseen sample could move ``total``.
        samples, shots: For each binding and stratum.
        circuits, accepted: Circuits run, and shots that passed every post-selection.
        sketch: The samples ωx through ``deviations.sketch``, on a last axis, with one more column
            for ω itself. None if any sample is missing from it.
    """

    n_eff: np.ndarray
    weight_squares: np.ndarray
    total: np.ndarray
    first: np.ndarray
    second: np.ndarray
    cross: np.ndarray
    reach: np.ndarray
    samples: np.ndarray
    shots: np.ndarray
    circuits: int = 0
    accepted: int = 0
    sketch: np.ndarray | None = None

    @classmethod
    def of_round(
        cls,
        sums: np.ndarray,
        samples: np.ndarray,
        n_eff: np.ndarray,
        reach: np.ndarray,
        shots: np.ndarray,
        sketch: np.ndarray | None = None,
    ) -> Tally:
        """From ``sums`` = (Σx, Σx², Σxy) over samples that all have the given n_eff.

        Args:
            sketch: Of the columns of x and then of 1, with a seed that no other round has.
        """
        each = n_eff[..., None]
        count = samples[..., None]
        return cls(
            n_eff=count * n_eff,
            weight_squares=count * n_eff**2,
            total=each * sums[0],
            first=each**2 * sums[0],
            second=each**2 * sums[1],
            cross=each**2 * sums[2],
            reach=each * reach * (count[..., None] > 0),
            samples=samples,
            shots=shots,
            sketch=None if sketch is None else each[..., None] * sketch,
        )

    @classmethod
    def empty(cls, shape: tuple[int, ...]) -> Tally:
        """No samples yet."""
        counts = np.zeros(shape[:2], dtype=int)
        return cls.of_round(np.zeros((3, *shape)), counts, np.zeros(shape[:3]), np.zeros(1), counts)

    def __add__(self, other: Tally) -> Tally:
        if self.total.shape != other.total.shape:
            raise ValueError(
                f"Tallies of shapes {self.total.shape} and {other.total.shape} differ."
            )
        names = [each.name for each in fields(self) if each.name != "sketch"]
        sums = {name: getattr(self, name) + getattr(other, name) for name in names}
        sketches = [each.sketch for each in (self, other) if each.samples.any()]
        if sketches and all(each is not None for each in sketches):
            sums["sketch"] = np.sum(np.array(sketches), axis=0)
        return Tally(**{**sums, "reach": np.maximum(self.reach, other.reach)})

    def scaled(self, factors: np.ndarray) -> Tally:
        """The tally if every sample had been multiplied by a factor, by β or by (binding, β)."""
        once, sketch = factors[..., None, :, None], self.sketch
        if sketch is not None:
            sketch = sketch.copy()
            sketch[..., :-1, :] *= once[..., None]
        return replace(
            self,
            total=self.total * once,
            first=self.first * once,
            second=self.second * once**2,
            cross=self.cross * once**2,
            reach=self.reach * once,
            sketch=sketch,
        )
