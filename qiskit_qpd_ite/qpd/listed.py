"""A basis given as a list of instruments: Takagi's, or the user's own."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from itertools import product

import numpy as np

from .basis import Basis, Qubits
from .decomposition import Decomposition
from .instrument import Instrument, ProductInstrument
from .program import LinearProgram


class ListedBasis(Basis):
    """On n qubits, the listed n-qubit instruments; on two, also products of one-qubit ones."""

    def __init__(self, instruments: Sequence[Instrument], name: str) -> None:
        super().__init__()
        self.name = name
        self.max_qubits = min(3, max(2, *(each.num_qubits for each in instruments)))
        self._listed = tuple(instruments)
        self._programs: dict[int, LinearProgram] = {}

    def instruments(self, num_qubits: int) -> list[Instrument]:
        """The elements on that many qubits."""
        single = [each for each in self._listed if each.num_qubits == 1]
        products = map(ProductInstrument, product(single, repeat=2)) if num_qubits == 2 else ()
        return [*products, *(each for each in self._listed if each.num_qubits == num_qubits)]

    def identity(self) -> Hashable:
        return tuple((each.name, *each.weights.tolist()) for each in self._listed)

    def solve(self, ptm: np.ndarray, qubits: Qubits, *, generator: bool) -> Decomposition:
        count = len(qubits)
        if count not in self._programs:
            instruments = self.instruments(count)
            if not instruments:
                raise ValueError(
                    f"The map lies outside the span of the {self.name} basis, which has no "
                    f'instrument on {count} qubit(s). The "signed" and "ebl" bases span every map.'
                )
            self._programs[count] = LinearProgram(instruments, self.name)
        return self._programs[count].solve(ptm, generator=generator)
