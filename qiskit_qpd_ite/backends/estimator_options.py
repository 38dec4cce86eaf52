"""The options of Runtime's estimator: whether they can be built, and how ZNE is read."""

from __future__ import annotations

from collections.abc import Sequence
from copy import deepcopy
from typing import Any

import numpy as np
from qiskit import QuantumCircuit

from ..exceptions import warn
from .adapters import backend_of, comes_from
from .identity import known_parts

#: Runtime's defaults for zero-noise extrapolation (ZNE).
_NOISE_FACTORS, _EXTRAPOLATORS = (1.0, 3.0, 5.0), ("exponential", "linear")
_POLYNOMIAL = "polynomial_degree_"


def runtime_estimator(estimator: Any) -> Any:
    """The Runtime estimator that does the work, bare or held by a wrapper; else None."""
    parts = (each for each in known_parts(estimator) if comes_from(each, "qiskit_ibm_runtime"))
    return next((each for each in parts if hasattr(each.options, "resilience")), None)


def is_client_side(estimator: Any) -> bool:
    """Whether it builds its circuits here. The deprecated one leaves that to the server."""
    return hasattr(estimator, "finalize_options")


def final_options(estimator: Any) -> Any:
    return estimator.finalize_options() if is_client_side(estimator) else estimator.options


def set_or(option: Any, default: Any) -> Any:
    """A number or a switch, unless it is None, "auto" or Runtime's ``Unset``."""
    return option if isinstance(option, int | float) else default


def noise_factors(options: Any) -> Sequence[float]:
    """Those that ZNE runs each circuit at; none without ZNE."""
    if not set_or(options.resilience.zne_mitigation, set_or(options.resilience_level, 1) >= 2):
        return ()
    factors = options.resilience.zne.noise_factors
    return factors if isinstance(factors, list | tuple) else _NOISE_FACTORS


def folds_gates(estimator: Any) -> bool:
    """Whether its ZNE repeats two-qubit gates. It passes over ``rzz``."""
    if (inner := runtime_estimator(estimator)) is None:
        return False
    options = final_options(inner)
    return bool(noise_factors(options)) and options.resilience.zne.amplifier != "pea"


def mitigates_readout(estimator: Any) -> bool:
    """Whether Runtime's client corrects the readout."""
    inner = runtime_estimator(estimator)
    return is_client_side(inner) and bool(final_options(inner).resilience.measure_mitigation)


def zne_weights(estimator: Any, gates: int | None = None) -> np.ndarray:
    """What the value at each noise factor counts for at zero noise; empty without ZNE.

    Runtime fits each string of each PUB alone. A replica's PUB has few shots, and a fit that is not
    linear in the data then has a bias that no number of replicas averages out. So the first
    polynomial among the user's extrapolators is fitted here, with fixed weights.

    Args:
        gates: How many gates are folded, if that is how the noise is amplified.
    """
    factors, degrees = _extrapolation(estimator)
    if not len(factors):
        return factors
    degree = degrees[0] if degrees else 1
    if not degree:
        return np.asarray(np.eye(len(factors))[factors.argmin()])
    if gates is not None:
        factors = _reached(factors, gates)
    degree = min(degree, len(set(factors.tolist())) - 1)
    return np.asarray(np.linalg.pinv(np.vander(factors, degree + 1))[-1])


def _reached(factors: np.ndarray, gates: int) -> np.ndarray:
    """The factors that whole folds give: a fraction of the gates is rounded, to one at least."""
    whole, fraction = np.divmod((factors - 1) / 2, 1)
    further = np.where(np.isclose(fraction, 0), 0, np.maximum(np.rint(fraction * gates), 1))
    return np.asarray(1 + 2 * (whole + further / gates)) if gates else np.ones(len(factors))


def check_extrapolator(estimator: Any) -> None:
    """Tell the user if none of their extrapolators can be used."""
    factors, degrees = _extrapolation(estimator)
    if len(factors) and not degrees:
        warn(
            "The estimator's resilience.zne.extrapolator names no polynomial. On the few shots of "
            "one replica an exponential fit is biased or fails, so a line is fitted instead. Add "
            '"linear" or "polynomial_degree_2" to the list.'
        )


def _extrapolation(estimator: Any) -> tuple[np.ndarray, list[int]]:
    """The noise factors, and the degrees of the polynomials named. 0 is for no fit at all."""
    if (inner := runtime_estimator(estimator)) is None:
        return np.zeros(0), []
    options = final_options(inner)
    names = options.resilience.zne.extrapolator
    if not isinstance(names, list | tuple):
        names = [names] if isinstance(names, str) else _EXTRAPOLATORS
    degrees = [0] * (names[0] == "fallback") + [
        1 if name == "linear" else int(name.removeprefix(_POLYNOMIAL))
        for name in names
        if name == "linear" or name.startswith(_POLYNOMIAL)
    ]
    return np.array(noise_factors(options), dtype=float), degrees


def trial_program(estimator: Any, circuit: QuantumCircuit, randomizations: int = 1) -> Any:
    """What a client-side estimator would build to measure the circuit once. Nothing is sent.

    Raises:
        ValueError: Its options cannot be built for this circuit.
    """
    from qiskit_ibm_runtime.executor_estimator.prepare import prepare

    options, bare = deepcopy(estimator.options), circuit.copy()
    options.twirling.num_randomizations, bare.metadata = randomizations, {}
    pub = (bare, "Z".rjust(bare.num_qubits, "I"), np.zeros(bare.num_parameters))
    try:
        return prepare([pub], options, precision=1.0, backend=backend_of(estimator))[0]
    except Exception as error:
        raise ValueError(
            f"The estimator's options cannot be built for this circuit ({type(error).__name__}: "
            f"{error}). PEC and PEA need a resilience.layer_noise_model with all its layers, and "
            'to twirl fractional gates, twirling.group must be "local_pauli". Change that option.'
        ) from error


def check_buildable(estimator: Any, circuit: QuantumCircuit) -> None:
    """Refuse options that would fail at the first submission."""
    if is_client_side(inner := runtime_estimator(estimator)):
        trial_program(inner, circuit)
