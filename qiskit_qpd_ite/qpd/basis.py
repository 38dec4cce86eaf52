"""What a basis offers to the layers above: everything they ask of it is here."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from qiskit.quantum_info import SparsePauliOp

from .decomposition import Decomposition, with_target
from .instrument import from_gates
from .transfer import exponential_map, sandwich

Qubits = tuple[int, ...]

_CACHE_SIZE = 512
_COIN = Decomposition([1.0], [from_gates("coin", "h measure")])
_ONTO_Z = {
    axis: Decomposition([1.0], [from_gates(f"{axis} onto Z", gates)])
    for axis, gates in (("X", "h"), ("Y", "sx"), ("Z", ""))
}


@dataclass(frozen=True)
class Readout:
    """How to measure one Pauli on one qubit at the end of a circuit.

    Attributes:
        rotation: The map that turns the Pauli into Z.
        values: What the bits 0 and 1 count for; (1, -1) unless readout error is inverted.
    """

    rotation: Decomposition
    values: tuple[float, float] = (1.0, -1.0)


class Use(NamedTuple):
    """A decomposition in a schedule, and how often it applies at each β.

    For a generator, ``times`` is β itself.
    """

    decomposition: Decomposition
    qubits: tuple[int, ...]
    times: np.ndarray


class Basis(ABC):
    """A family of instruments to decompose over.

    ``qubits`` are those of the circuit that will run, the map's qubit 0 first. Only a basis
    that models a device cares which they are.
    """

    name: str
    max_qubits: int
    #: Whether an exact evolution may apply a commuting block in one finite step.
    takes_finite_steps = False
    #: Whether its circuits are modelled pulse by pulse, so that none may be added or moved.
    is_native = False

    def __init__(self) -> None:
        self._cache: dict[Hashable, Decomposition] = {}

    @abstractmethod
    def solve(self, ptm: np.ndarray, qubits: Qubits, *, generator: bool) -> Decomposition:
        """Find the decomposition with the least γ.

        Args:
            ptm: The map's Pauli transfer matrix.
            qubits: Where it acts.
            generator: Whether it is a rate of change. The idle instrument then counts with its
                sign.

        Returns:
            Coefficients and instruments whose weighted sum is the map.

        Raises:
            ValueError: The map lies outside the span of this basis.
        """

    def site(self, qubits: Qubits) -> Hashable:
        """Tell which places can share a cached decomposition.

        Args:
            qubits: Where a map acts.

        Returns:
            What its decomposition depends on besides the map.
        """
        return len(qubits)

    def identity(self) -> Hashable:
        """Tell this basis from others.

        Returns:
            Strings and numbers for a problem's fingerprint.
        """
        return self.name

    def decompose(self, ptm: np.ndarray, qubits: Qubits) -> Decomposition:
        """Decompose a map.

        Args:
            ptm: Its Pauli transfer matrix.
            qubits: Where it acts.

        Returns:
            The decomposition with the least γ, which is cached.

        Raises:
            ValueError: The map is wider than ``max_qubits``, or lies outside the span.
        """
        return self._cached(
            ("map", ptm.tobytes()),
            qubits,
            lambda: with_target(self.solve(ptm, qubits, generator=False), ptm),
        )

    def decompose_generator(self, terms: SparsePauliOp, qubits: Qubits) -> Decomposition:
        """Decompose ρ → -(hρ + ρh), the rate at which imaginary time changes a state.

        Args:
            terms: The Hermitian operator h.
            qubits: Where it acts.

        Returns:
            A decomposition whose coefficients are rates in β.

        Raises:
            ValueError: As for :meth:`decompose`.
        """

        def solve() -> Decomposition:
            matrix = terms.to_matrix(force_serial=True)
            return self.solve(-2 * sandwich(matrix, np.eye(len(matrix))), qubits, generator=True)

        return self._cached(("generator", *terms.to_list()), qubits, solve)

    def decompose_exponential(
        self, terms: SparsePauliOp, time: float, qubits: Qubits
    ) -> Decomposition:
        """Decompose ρ → KρK for K = exp(-time (h - e₀)), with e₀ the ground energy of h.

        Args:
            terms: The Hermitian operator h.
            time: The imaginary time of the step.
            qubits: Where it acts.

        Returns:
            The decomposition with the least γ.

        Raises:
            ValueError: As for :meth:`decompose`.
        """

        def solve() -> Decomposition:
            return self.solve(exponential_map(terms, time), qubits, generator=False)

        return self._cached(("exponential", time, *terms.to_list()), qubits, solve)

    def readout(self, axis: str, qubit: int) -> Readout:
        """Say how a circuit's final measurement is made.

        Args:
            axis: ``"X"``, ``"Y"`` or ``"Z"``.
            qubit: The qubit to measure.

        Returns:
            The rotation before the measurement, and what its bits count for.
        """
        return Readout(_ONTO_Z[axis])

    def coin(self, qubit: int) -> Decomposition:
        """Say how a qubit of a thermal run is started.

        Args:
            qubit: A qubit in |0⟩.

        Returns:
            A map that takes it to the maximally mixed state.
        """
        return _COIN

    def _cached(
        self, key: Hashable, qubits: Qubits, solve: Callable[[], Decomposition]
    ) -> Decomposition:
        if len(qubits) > self.max_qubits:
            raise ValueError(
                f"The {self.name} basis has a limit of {self.max_qubits} qubits, but a term or "
                f'map acts on {len(qubits)}: {list(qubits)}. Without a noise model, basis="signed" '
                "takes Pauli terms of any weight and maps of up to 4 qubits."
            )
        key = (key, self.site(qubits))
        found = self._cache.get(key)
        if found is None:
            if len(self._cache) >= _CACHE_SIZE:
                self._cache.clear()
            found = self._cache[key] = solve()
        return found
