"""Bringing a preparation to what its primitive is known to run rightly.

A circuit means what ``Statevector`` says it means: an operation is its matrix if it has one, and
else its definition. Its name says nothing, though simulators and targets go by names alone.
"""

from .bindings import Bindings
from .classical import in_plain_registers
from .delays import align_delays
from .dialect import PORTABLE_GATES, ROTATIONS, Dialect
from .folds import has_folds
from .fractional import fold_rzz_angles
from .lowering import lower
from .twirling import in_twirlable_gates

__all__ = [
    "PORTABLE_GATES",
    "ROTATIONS",
    "Bindings",
    "Dialect",
    "align_delays",
    "fold_rzz_angles",
    "has_folds",
    "in_plain_registers",
    "in_twirlable_gates",
    "lower",
]
