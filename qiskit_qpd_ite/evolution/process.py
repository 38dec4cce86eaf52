"""The two things that can be applied to a state: an evolution, or a sequence of maps."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from hashlib import sha256
from typing import Any, ClassVar

import numpy as np
from qiskit.quantum_info import PTM, SparsePauliOp

from ..qpd.transfer import MAX_DENSE_QUBITS, norm_range
from .blocks import Block, anticommutation, commuting_blocks, local_blocks, supports
from .spectrum import SpectralBounds, sharp_spectrum, spectrum_of

MAX_TROTTER_FACTORS = 100_000
#: The cost is exponential in the expected number of operations, so far fewer are affordable.
MAX_OPERATIONS = 1000
#: Below this βλ, no norm is far from 1, and sharp bounds on the energies are not worth their time.
_MILD = 0.25


@dataclass(frozen=True)
class NormBounds:
    """What is known of tr Φ(ρ) for every state, for each β.

    Attributes:
        log_upper: The logarithm of a bound on its size.
        least: A lower bound, as a fraction of that; negative where the trace may be.
        log_typical: A guess for a random state.
    """

    log_upper: np.ndarray
    least: np.ndarray
    log_typical: np.ndarray

    @property
    def typical_share(self) -> float:
        """A random state's norm over the largest, at the largest β."""
        return float(np.exp(min((self.log_typical - self.log_upper)[-1], 0)))


@dataclass(frozen=True, eq=False)
class Sector:
    """The states with given eigenvalues of operators that commute with H.

    Attributes:
        constraints: Each operator less its eigenvalue. They all vanish on the sector.
        energies: H's levels there, ascending and without its offset.
        share: Its dimension over that of all states.
    """

    constraints: tuple[SparsePauliOp, ...]
    energies: np.ndarray
    share: float


@dataclass(frozen=True, eq=False)
class Evolution:
    """ρ → KρK for K = exp(-β(H + offset)), or its product formula, at each of some β.

    Attributes:
        hamiltonian: Distinct terms with real, non-zero coefficients, and no identity.
        betas: Distinct and ascending.
        sector: K also projects onto it. Only a fold by diagonalization can do that.
    """

    hamiltonian: SparsePauliOp
    offset: float
    betas: np.ndarray
    trotter_steps: int | None = None
    trotter_order: int = 1
    sector: Sector | None = None
    _commuting: dict[int, list[Block]] = field(default_factory=dict, init=False, repr=False)

    @property
    def constraints(self) -> tuple[SparsePauliOp, ...]:
        """Those of the sector, if there is one."""
        return self.sector.constraints if self.sector else ()

    def moved(self, qubits: Sequence[int], width: int) -> Evolution:
        """The same evolution, with qubit i at ``qubits[i]`` of a wider circuit."""
        hamiltonian, *constraints = (
            move_terms(each, qubits, width) for each in (self.hamiltonian, *self.constraints)
        )
        sector = self.sector and replace(self.sector, constraints=tuple(constraints))
        return replace(self, hamiltonian=hamiltonian, sector=sector)

    def interactions(self) -> list[list[int]]:
        """The sets of qubits that its operations join. A sector's qubits each stand alone."""
        joined = [sorted(support) for support in dict.fromkeys(supports(self.hamiltonian))]
        projected = set[int]().union(*(on for each in self.constraints for on in supports(each)))
        return joined + [[qubit] for qubit in sorted(projected.difference(*joined))]

    def identity(self) -> Any:
        """Strings and numbers that define it."""
        trotter = self.trotter_steps and (self.trotter_steps, self.trotter_order)
        sector = map(describe_terms, self.constraints)
        return describe_terms(self.hamiltonian), self.offset, self.betas.tolist(), trotter, *sector

    @cached_property
    def exact_key(self) -> str:
        """Equal only for equal processes, to the last digit."""
        trotter = self.trotter_steps and (self.trotter_steps, self.trotter_order)
        operators = [terms_key(each) for each in (self.hamiltonian, *self.constraints)]
        return repr((operators, self.offset, self.betas.tolist(), trotter))

    @cached_property
    def blocks(self) -> list[Block]:
        """The local blocks of the product formula."""
        return local_blocks(self.hamiltonian)

    def commuting_blocks(self, max_qubits: int = MAX_DENSE_QUBITS) -> list[Block]:
        """The blocks that can be applied whole with no Trotter error."""
        if max_qubits not in self._commuting:
            self._commuting[max_qubits] = commuting_blocks(self.hamiltonian, max_qubits)
        return self._commuting[max_qubits]

    def form(self) -> str:
        """In words."""
        if self.trotter_steps is None:
            return "exact evolution" + (" in a sector" if self.sector else "")
        return f"{self.trotter_steps} Trotter step(s) of order {self.trotter_order}"

    def trotter_factors(self) -> list[tuple[Block, float]]:
        """Each factor's block and its share of β, in the order they act on the state."""
        assert self.trotter_steps is not None
        if self.trotter_steps * self.trotter_order * len(self.blocks) > MAX_TROTTER_FACTORS:
            raise ValueError(
                f"trotter_steps={self.trotter_steps} over {len(self.blocks)} blocks is past the "
                f"limit of {MAX_TROTTER_FACTORS:,} factors. trotter_steps=None is exact."
            )
        if self.trotter_order == 1:
            return [(block, 1 / self.trotter_steps) for block in self.blocks] * self.trotter_steps
        half = 0.5 / self.trotter_steps
        factors: list[tuple[Block, float]] = []
        for sweep in range(2 * self.trotter_steps if self.blocks else 0):
            blocks = self.blocks[:: -1 if sweep % 2 else 1]
            # The halves where a sweep turns are one factor, except between the steps of a
            # single block, which are the user's to choose.
            if factors and (sweep % 2 or len(blocks) > 1):
                factors[-1] = (blocks[0], factors[-1][1] + half)
                blocks = blocks[1:]
            factors += [(block, half) for block in blocks]
        return factors

    @cached_property
    def spectrum(self) -> SpectralBounds:
        """Of H without its offset. For a product formula, the bounds are those of its factors."""
        if self.sector:
            energies = self.sector.energies
            return SpectralBounds(energies[0], energies[-1], (energies,), self.sector.share)
        if self.trotter_steps is not None:
            low, high = (sum(each.energy_range[end] for each in self.blocks) for end in (0, 1))
            return replace(spectrum_of(self.hamiltonian, 2), low=low, high=high)
        if self.betas[-1] * np.abs(self.hamiltonian.coeffs).sum() < _MILD:
            return spectrum_of(self.hamiltonian, MAX_DENSE_QUBITS)
        return sharp_spectrum(self.hamiltonian)

    @cached_property
    def norm_bounds(self) -> NormBounds:
        spectrum, times = self.spectrum, 2 * self.betas
        return NormBounds(
            log_upper=-times * (self.offset + spectrum.low),
            least=np.exp(-times * (spectrum.high - spectrum.low)) * (spectrum.share == 1),
            log_typical=spectrum.log_mean_weight(times) - times * self.offset,
        )

    def trotter_error(self) -> np.ndarray:
        """A bound on the product formula's error in K, in operator norm, for each β.

        Both operators are taken with every block shifted to ground energy zero. All factors
        are then contractions, so the commutator bounds of real time hold with no exponential.
        """
        if self.trotter_steps is None or len(self.blocks) < 2:
            return np.zeros(len(self.betas))
        sizes = np.abs(self.hamiltonian.coeffs)
        clashes = anticommutation(self.hamiltonian)
        later = np.ones(len(sizes), dtype=bool)
        total = 0.0
        for block in self.blocks:
            own = list(block.indices)
            later[own] = False
            for first in own:
                for second in np.flatnonzero(clashes[first] & later):
                    commutator = 2 * sizes[first] * sizes[second]
                    if self.trotter_order == 1:
                        total += commutator / 2
                    else:
                        outer = 2 * sizes * (clashes[first] ^ clashes[second])
                        total += commutator * (outer[later].sum() / 12 + outer[own].sum() / 24)
        step = self.betas / self.trotter_steps
        return np.asarray(self.trotter_steps * total * step ** (self.trotter_order + 1))


@dataclass(frozen=True, eq=False)
class MapSequence:
    """Transfer matrices with their qubits, the first acting first."""

    maps: tuple[tuple[np.ndarray, tuple[int, ...]], ...]
    #: A single placeholder, so that it has the shape of an evolution at one β.
    betas: np.ndarray = field(default_factory=lambda: np.ones(1))
    sector: ClassVar[None] = None

    def moved(self, qubits: Sequence[int], width: int) -> MapSequence:
        return MapSequence(tuple((m, tuple(qubits[q] for q in on)) for m, on in self.maps))

    def interactions(self) -> list[list[int]]:
        return [list(qubits) for _, qubits in self.maps]

    def identity(self) -> Any:
        return self.maps

    def form(self) -> str:
        return f"{len(self.maps)} map(s)"

    @cached_property
    def exact_key(self) -> str:
        return repr([(sha256(ptm.tobytes()).hexdigest(), qubits) for ptm, qubits in self.maps])

    @cached_property
    def norm_bounds(self) -> NormBounds:
        matrices = [ptm for ptm, _ in self.maps]
        typical = np.array([sum(np.log(abs(ptm[0, 0]) or 1e-300) for ptm in matrices)], float)
        if all(np.abs(ptm[0, 1:]).max() < 1e-12 * abs(ptm[0, 0]) for ptm in matrices):
            sign = np.prod([np.sign(ptm[0, 0]) for ptm in matrices])
            return NormBounds(typical, np.array([sign]), typical)
        if all(PTM(ptm / np.abs(ptm).max()).is_cp() for ptm in matrices):
            low, high = np.transpose([norm_range(ptm) for ptm in matrices])
            least = np.prod(np.maximum(low, 0) / high)
            return NormBounds(np.log(high).sum(keepdims=True), np.array([least]), typical)
        # A Pauli-to-Pauli piece of a map has a diamond norm of its entry's size.
        upper = sum(np.log(np.abs(ptm).sum()) for ptm in matrices)
        return NormBounds(np.array([upper]), -np.ones(1), typical)

    def trotter_error(self) -> np.ndarray:
        return np.zeros(1)


Process = Evolution | MapSequence


def move_terms(operator: SparsePauliOp, qubits: Sequence[int], width: int) -> SparsePauliOp:
    """``apply_layout``, also for a sum of no terms."""
    if not len(operator):
        return SparsePauliOp("I" * width)[:0]
    return operator.apply_layout(list(qubits), width)


def terms_key(operator: SparsePauliOp) -> str:
    """Equal only for equal sums in the same order. Far quicker than labels on many qubits."""
    digest = sha256(repr(operator.paulis.x.shape).encode())
    for part in (np.packbits(operator.paulis.x), np.packbits(operator.paulis.z), operator.coeffs):
        digest.update(part.tobytes())
    return digest.hexdigest()


def describe_terms(operator: SparsePauliOp) -> list[tuple[str, float]]:
    """Labels and real coefficients."""
    return list(zip(operator.paulis.to_labels(), operator.coeffs.real.tolist(), strict=True))
