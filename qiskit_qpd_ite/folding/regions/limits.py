"""What the expansion refuses, before any long work."""

from __future__ import annotations

from ...evolution.process import Evolution, Process
from ...exceptions import OutOfReachError
from ...findings import Finding
from ..exact import MAX_EXACT_QUBITS
from .lattice import Lattice

MAX_REGION_SIZE = MAX_EXACT_QUBITS
#: Listing this many takes a few seconds.
MAX_REGIONS = 100_000
#: Pauli strings over all regions, as bounded before folding. Their tables take up to 2 GB.
MAX_STRINGS = 20_000_000
#: A grid with diagonal couplings has 8, and a cubic one with them 18 is already out of reach.
MAX_NEIGHBOURS = 16
#: From this many qubits on, an H that couples every pair is not taken for a small lattice.
_ALL_TO_ALL = 8


def checked_evolution(process: Process) -> Evolution:
    """The process, if regions can expand it."""
    if not isinstance(process, Evolution):
        raise ValueError(
            "region_size expands exp(-βH), and a LinearMapPub has no Hamiltonian. Leave it unset."
        )
    if process.trotter_steps is not None:
        raise ValueError(
            "trotter_steps means nothing with region_size, since each region is evolved exactly. "
            "Leave it unset."
        )
    return process


def check_lattice(lattice: Lattice, size: int) -> None:
    """Refuse an H that has no small regions, and a term that fits in none."""
    width = len(lattice.evolved)
    if min(size, len(lattice.neighbours)) > MAX_REGION_SIZE:
        raise OutOfReachError(Finding("region_too_large", size=size, limit=MAX_REGION_SIZE))
    degrees = [len(lattice.neighbours[qubit]) for qubit in lattice.evolved]
    if width > size and max(degrees) > MAX_NEIGHBOURS:
        raise OutOfReachError(
            Finding("too_many_neighbours", neighbours=max(degrees), limit=MAX_NEIGHBOURS)
        )
    if width > size and width >= _ALL_TO_ALL and min(degrees) == width - 1:
        raise OutOfReachError(Finding("all_to_all", qubits=width, limit=_ALL_TO_ALL - 1))
    for observable, terms in ((False, lattice.hamiltonian), (True, lattice.observables)):
        if (widest := max(map(len, terms), default=0)) > size:
            raise OutOfReachError(
                Finding(
                    "wide_term",
                    observable=observable,
                    qubits=widest,
                    size=size,
                    limit=MAX_REGION_SIZE,
                )
            )


def check_amount(amount: float, limit: int, what: str, size: int) -> None:
    """Refuse an expansion that has too much of something."""
    if amount > limit:
        raise OutOfReachError(Finding("too_many_regions", size=size, limit=limit, what=what))
