"""Folds, kept across parameter values and optimizer iterations."""

from __future__ import annotations

import threading
from collections import OrderedDict
from collections.abc import Callable, Sequence
from typing import Any, TypeVar

import numpy as np
from qiskit.quantum_info import SparsePauliOp

from ..evolution.process import Evolution, Process, terms_key
from ..work import Work
from .cost import FoldCost, fold_cost, solving_work
from .exact import exact_fold, touched
from .joint import JointRounding
from .rounding import Limiter, TooManyTermsError
from .series import Folded, fold
from .spectrum import Spectrum

#: Room for the energy and the norm of a 12-qubit lattice, with their spectrum and rounding.
_MAX_BYTES = 400e6
#: What a key and its Python objects take.
_ENTRY_BYTES = 1000
# One for all caches, so that an estimator can still be copied and pickled.
_LOCK = threading.Lock()

_Kept = TypeVar("_Kept")


class FoldCache:
    """Drops the least recently used entries past a fixed amount of memory."""

    def __init__(self) -> None:
        self._entries: OrderedDict[object, Any] = OrderedDict()
        self._bytes = 0

    def __reduce__(self) -> tuple[type, tuple[()]]:
        """A copy starts empty: folds are large, and can be made again."""
        return FoldCache, ()

    def series(
        self, process: Process, observable: SparsePauliOp, cap: int, seed: tuple[int, ...] | None
    ) -> Folded | None:
        """The series, rounded for a seed. Without one it is exact, or None if it is too large."""

        def make() -> Folded | None:
            rng = None if seed is None else np.random.default_rng(seed)
            try:
                return fold(process, observable, Limiter(cap, rng))
            except TooManyTermsError:
                return None

        return self.kept(("series", process.exact_key, terms_key(observable), cap, seed), make)

    def exact(self, process: Process, observable: SparsePauliOp) -> Folded:
        """The fold with all its terms, where :func:`.exact.folds_exactly` holds."""
        assert isinstance(process, Evolution)
        return self.kept(
            ("exact", process.exact_key, terms_key(observable)),
            lambda: exact_fold(process, observable, self._spectrum_for(process, observable)),
        )

    def joint(self, process: Process, observables: Sequence[SparsePauliOp]) -> JointRounding:
        """The exact folds of some observables, ready to be rounded together."""
        return self.kept(
            ("joint", process.exact_key, *map(terms_key, observables)),
            lambda: JointRounding([self.exact(process, each) for each in observables]),
        )

    def spectrum(
        self,
        hamiltonian: SparsePauliOp,
        qubits: tuple[int, ...],
        constraints: Sequence[SparsePauliOp],
    ) -> Spectrum:
        """Shared by every β and observable."""
        key = ("spectrum", terms_key(hamiltonian), qubits, *map(terms_key, constraints))
        return self.kept(key, lambda: Spectrum.of(hamiltonian, qubits, constraints))

    def _spectrum_for(self, evolution: Evolution, observable: SparsePauliOp) -> Spectrum:
        hamiltonian, constraints = evolution.hamiltonian, evolution.constraints
        qubits = touched(hamiltonian, *constraints, observable)
        return self.spectrum(hamiltonian, qubits, constraints)

    def exact_cost(self, process: Process, observables: Sequence[SparsePauliOp]) -> FoldCost:
        """What :meth:`exact` takes for the observables and the norm, from an empty cache."""
        assert isinstance(process, Evolution)
        spectra, costs, width = {}, [], process.hamiltonian.num_qubits
        for observable in (*filter(len, observables), SparsePauliOp("I" * width)):
            spectrum = self._spectrum_for(process, observable)
            spectra[spectrum.qubits] = spectrum
            costs.append(fold_cost(process, observable, spectrum))
        works, terms, sizes = zip(*costs, strict=True)
        work = sum([*works, *map(solving_work, spectra.values())], Work())
        return FoldCost(work, sum(terms), sum(sizes))

    def kept(self, key: object, make: Callable[[], _Kept]) -> _Kept:
        """What ``make`` gave for the key. It is None, or has ``nbytes``."""
        with _LOCK:
            if key in self._entries:
                self._entries.move_to_end(key)
                found: _Kept = self._entries[key]
                return found
        made = make()
        with _LOCK:
            self._bytes += 0 if key in self._entries else _size(made)
            self._entries[key] = made
            while self._bytes > _MAX_BYTES and len(self._entries) > 1:
                self._bytes -= _size(self._entries.popitem(last=False)[1])
        return made


def _size(entry: Any) -> int:
    return _ENTRY_BYTES + (0 if entry is None else int(entry.nbytes))
