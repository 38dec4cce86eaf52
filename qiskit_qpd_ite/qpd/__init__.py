"""Instruments, bases and decompositions. Knows no Hamiltonian and no backend."""

from .basis import Basis, Readout
from .catalog import BasisLike, basis_instruments, decompose, resolve_basis
from .decomposition import Decomposition
from .instrument import Instrument

__all__ = [
    "Basis",
    "BasisLike",
    "Decomposition",
    "Instrument",
    "Readout",
    "basis_instruments",
    "decompose",
    "resolve_basis",
]
