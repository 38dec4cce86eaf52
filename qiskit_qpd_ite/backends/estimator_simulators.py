"""How exact a simulator's estimator is, and how Aer's is run under noise."""

from __future__ import annotations

import copy
from typing import Any

from qiskit import QuantumCircuit

from .adapters import backend_of, has_noise_model, is_exact_estimator, lookup, replacing
from .aer import suits_density_matrix
from .identity import known_parts


def _setting(estimator: Any, name: str) -> Any:
    """Aer's option, as a run will have it."""
    given = lookup(estimator, f"options.run_options.{name}")
    return given or lookup(backend_of(estimator), f"options.{name}")


def is_single_precision(estimator: Any) -> bool:
    """Whether it is Aer's, and set to single precision."""
    return is_exact_estimator(estimator) and _setting(estimator, "precision") == "single"


def is_random(estimator: Any) -> bool:
    """Whether it takes no shots but averages over noise trajectories, as Aer's does."""
    noisy = is_exact_estimator(estimator) and has_noise_model(estimator)
    return noisy and _setting(estimator, "method") not in ("density_matrix", "superop")


def holds_random(estimator: Any) -> bool:
    """Whether it wraps such an estimator."""
    return any(is_random(each) for each in known_parts(estimator) if each is not estimator)


def takes_density_matrix(estimator: Any, circuit: QuantumCircuit, num_qubits: int) -> bool:
    """Whether Aer's noisy estimator should be told to, since the user left the method open.

    Aer may choose that by itself, but does not say so, and random values need many replicas.

    Args:
        num_qubits: How many of the circuit's qubits are in use.
    """
    if not is_random(estimator) or _setting(estimator, "method") != "automatic":
        return False
    return suits_density_matrix(circuit, num_qubits)


def with_run_options(estimator: Any, run_options: dict[str, Any]) -> Any:
    """A copy of Aer's estimator, on the same simulator. The user's own stays as it is."""
    options = copy.copy(estimator.options)
    options.run_options = {**options.run_options, **run_options}
    return replacing(estimator, estimator.options, options)
