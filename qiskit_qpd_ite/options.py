"""The estimator's options."""

from __future__ import annotations

import difflib
import os
from collections.abc import ItemsView, Iterable, Iterator, Mapping, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass, fields, is_dataclass
from math import isfinite
from numbers import Complex, Real
from typing import Any

from .noise import DeviceNoise
from .qpd import BasisLike, resolve_basis
from .storage import PathLike

_LEAST = {
    "seed": 0,
    "trotter_steps": 1,
    "trotter_order": 1,
    "samples": 1,
    "shots_per_sample": 1,
    "max_shots": 1,
    "max_terms": 2,
    "region_size": 1,
    "max_circuits_per_job": 1,
    "max_shots_per_circuit": 1,
}
_OPTIONAL = (
    "route",
    "region_size",
    "max_circuits_per_job",
    "seed",
    "trotter_steps",
    "samples",
    "noise",
    "checkpoint",
    "executor",
    "progress",
    "resilience_level",
    "noise_factors",
    "sector",
    "max_shots_per_circuit",
)
_TYPES: dict[str, tuple[Any, str]] = {
    "early_abort": (bool, "True or False"),
    "progress": (bool, "True, False or None"),
    "noise": (DeviceNoise, "a DeviceNoise"),
    "checkpoint": ((str, os.PathLike), "a path"),
    "executor": (Executor, "a concurrent.futures.Executor"),
}


@dataclass(kw_only=True, slots=True)
class ImaginaryTimeOptions:
    """Options of :class:`ImaginaryTimeEstimator`. Each is checked when it is set.

    Attributes:
        default_precision: The standard error aimed for, where a run or PUB names none.
        seed: The same seed gives the same results on a simulator that the library runs;
            successive runs of one estimator still differ.
        basis: ``"signed"``, ``"ebl"``, ``"takagi"``, or a list of instruments.
        trotter_steps: None is exact; a number takes the product formula.
        trotter_order: 1 or 2.
        samples: A fixed number of draws for each set of parameter values, in place of a precision.
        shots_per_sample: The shots that each of those draws gets.
        max_shots: The cap for one PUB.
        max_terms: The most Pauli terms in one replica of a fold that is rounded at random,
            which adds no bias. Smaller folds are exact.
        early_abort: Skip the rest of a shot once a post-selection has failed.
        noise: Decompose over this model's noisy operations, which cancels their noise.
        checkpoint: A file from which the same call resumes.
        executor: Runs local batches.
        progress: None shows a bar on long runs in a terminal or notebook.
        route: None runs randomized circuits on a sampler, and the fold on an estimator.
            ``"shadow"`` folds, and measures on a sampler or backend in random product bases.
            ``"auto"`` chooses the route and the region size for each PUB, for the fewest shots.
        region_size: None takes the whole system. A number expands over regions of up to that
            many qubits; on a sampler it implies ``"shadow"``. ``"auto"`` tries it first.
        max_circuits_per_job: A bound of your own, for a service that refuses large jobs.
        resilience_level: 1 twirls the readout and calibrates it within the run. 2 also twirls the
            gates and extrapolates to zero noise. Both imply ``"shadow"``. 0 does nothing, and so
            does None, which warns where the device's reported errors exceed the precision.
        noise_factors: By how much level 2 amplifies the noise. None leaves it to the library.
        sector: Pairs of an operator that commutes with H and one of its eigenvalues. The start is
            projected onto the states that have them all, and ``log_norms`` include that. It needs
            the whole system's fold, on at most 12 qubits.
        max_shots_per_circuit: A bound of your own, for a backend that declares none. A circuit
            that needs more shots is sent several times.
    """

    default_precision: float = 1 / 64
    seed: int | None = None
    basis: BasisLike = "signed"
    trotter_steps: int | None = None
    trotter_order: int = 1
    samples: int | None = None
    shots_per_sample: int = 1
    max_shots: int = 10_000_000
    max_terms: int = 20_000
    early_abort: bool = False
    noise: DeviceNoise | None = None
    checkpoint: PathLike | None = None
    executor: Executor | None = None
    progress: bool | None = None
    route: str | None = None
    region_size: int | None = None
    max_circuits_per_job: int | None = None
    resilience_level: int | None = None
    noise_factors: Sequence[float] | None = None
    sector: Sequence[tuple[Any, float]] | None = None
    max_shots_per_circuit: int | None = None

    def __setattr__(self, name: str, value: Any) -> None:
        if value is not None or name not in _OPTIONAL:
            value = _checked(name, value)
        object.__setattr__(self, name, value)


def _checked(name: str, value: Any) -> Any:
    if name in _LEAST:
        whole = isinstance(value, Real) and not isinstance(value, bool) and value % 1 == 0
        if not whole or value < _LEAST[name] or (name == "trotter_order" and value > 2):
            allowed = "1 or 2" if name == "trotter_order" else f"an integer from {_LEAST[name]} up"
            raise ValueError(f"{name} must be {allowed}, not {value!r}.")
        return int(value)
    if name in _TYPES and not isinstance(value, _TYPES[name][0]):
        raise TypeError(f"{name} must be {_TYPES[name][1]}, not {value!r}.")
    if name == "route" and not (isinstance(value, str) and value in ("shadow", "auto")):
        raise ValueError(
            f'route must be None, "auto" or "shadow", not {value!r}. With None, the primitive '
            "decides between the sampler route and the estimator route."
        )
    if name == "resilience_level":
        if isinstance(value, bool) or not isinstance(value, Real) or value not in (0, 1, 2):
            raise ValueError(f"resilience_level must be None, 0, 1 or 2, not {value!r}.")
        return int(float(value))
    if name == "noise_factors":
        return _noise_factors(value)
    if name == "sector":
        return _sector(value)
    if name == "basis":
        resolve_basis(value)
        return value if isinstance(value, str) else tuple(value)
    return check_precision(value, name) if name == "default_precision" else value


def _noise_factors(value: Any) -> tuple[float, ...]:
    factors = list(value) if isinstance(value, Iterable) else []
    valid = all(isinstance(each, Real) and 1 <= float(each) <= 100 for each in factors)
    if not valid or not 2 <= len(set(factors)) == len(factors):
        raise ValueError(
            "noise_factors must be two or more different numbers from 1 to 100, such as "
            f"(1, 3, 5), not {value!r}."
        )
    return tuple(map(float, factors))


def _sector(value: Any) -> tuple[tuple[Any, float], ...] | None:
    """The operators are read with the PUBs, whose width and layout they must have."""
    pairs = list(value) if isinstance(value, list | tuple | Iterator | ItemsView) else [value]
    if not all(isinstance(each, list | tuple) and len(each) == 2 for each in pairs):
        raise ValueError(
            'sector must be a list of pairs (operator, eigenvalue), such as [("ZZ", -1)], not '
            f"{value!r}."
        )
    for _, given in pairs:
        # Qiskit's expectation values are complex numbers.
        if not (
            isinstance(given, Complex) and abs(complex(given).imag) < 1e-9 and isfinite(given.real)
        ):
            raise ValueError(f"A pair of sector must end in a real eigenvalue, not {given!r}.")
    return tuple((operator, float(given.real)) for operator, given in pairs) or None


def check_precision(value: Any, name: str = "precision") -> float:
    """A precision as a float."""
    if not isinstance(value, Real) or not (value == 0 or 1e-30 <= float(value) <= 1e30):
        raise ValueError(f"{name} must be 0 or a number from 1e-30 to 1e30, not {value!r}.")
    return float(value)


def coerce_options(options: Any) -> ImaginaryTimeOptions:
    """A copy of options given as None, a dict or a dataclass."""
    if is_dataclass(options) and not isinstance(options, type):
        options = {each.name: getattr(options, each.name) for each in fields(options)}
    if not isinstance(options, Mapping | None):
        raise TypeError(f"options must be a dict or a dataclass, not {type(options).__name__}.")
    known = [each.name for each in fields(ImaginaryTimeOptions)]
    for name in options or ():
        if name not in known:
            close = difflib.get_close_matches(str(name), known, n=1)
            hint = f"Did you mean {close[0]!r}?" if close else f"The options are {known}."
            raise ValueError(f"Unknown option {name!r}. {hint}")
    return ImaginaryTimeOptions(**(options or {}))
