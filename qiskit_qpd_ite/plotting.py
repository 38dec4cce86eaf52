"""Plots in one call."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike
from qiskit import QuantumCircuit
from qiskit.primitives import PubResult

from .coercion import check_beta
from .estimator import ImaginaryTimeEstimator
from .exceptions import warn
from .operators import split_operator
from .qpd import BasisLike

if TYPE_CHECKING:
    from matplotlib.axes import Axes

__all__ = ["plot_cost", "plot_values"]

#: Standard errors on either side that hold 95% of a normal distribution.
_NORMAL_95 = 1.96


def _axes(ax: Axes | None) -> Axes:
    if ax is not None:
        return ax
    from matplotlib import pyplot

    return pyplot.subplots(layout="constrained")[1]


def plot_values(
    beta: ArrayLike,
    result: PubResult,
    *,
    labels: str | Sequence[str] | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Plot a result's values against β, with 95% bands.

    A paler band with a dotted edge adds the truncation and extrapolation errors, if there are any.

    Args:
        beta: The array that the PUB had, in the same shape.
        result: Of the estimator or of ``thermal_expectation``.
        labels: One for each curve, that is for each entry along the other axes.
        ax: Where to draw; by default a new figure.

    Returns:
        The axes.

    Raises:
        ValueError: ``beta`` or ``labels`` do not fit the result's shape.
    """
    betas, shape = check_beta(beta), result.data.evs.shape
    padded = (1,) * (len(shape) - betas.ndim) + betas.shape
    axis = int(np.argmax(padded or 0))
    if not shape or len(padded) != len(shape) or betas.size != shape[axis]:
        raise ValueError(f"beta of shape {betas.shape} is not one axis of the result's {shape}.")
    order = np.argsort(betas.ravel())

    def curves(values: np.ndarray) -> np.ndarray:
        return np.moveaxis(values, axis, -1).reshape(-1, betas.size)[:, order]

    evs, noise = curves(result.data.evs), _NORMAL_95 * curves(result.data.stds)
    stated = [name for name in ("truncation_errors", "extrapolation_errors") if name in result.data]
    whole = noise + sum(curves(result.data[name]) for name in stated)
    names = [labels] if isinstance(labels, str) else list(labels or [""] * len(evs))
    if len(names) != len(evs):
        raise ValueError(f"There are {len(evs)} curves, but {len(names)} labels.")
    ax, x = _axes(ax), betas.ravel()[order]
    for values, inner, outer, name in zip(evs, noise, whole, names, strict=True):
        color = ax.plot(x, values, marker=".", label=name)[0].get_color()
        ax.fill_between(x, values - inner, values + inner, color=color, alpha=0.25, lw=0)
        if stated:
            style: dict[str, Any] = {"facecolor": (color, 0.1), "edgecolor": color, "ls": ":"}
            ax.fill_between(x, values - outer, values + outer, **style)
    ax.set(xlabel="β", ylabel="expectation value")
    if labels:
        ax.legend()
    return ax


def plot_cost(
    hamiltonian: Any,
    beta: ArrayLike,
    *,
    bases: Sequence[BasisLike] = ("signed", "ebl", "takagi"),
    precision: float = 0.01,
    ax: Axes | None = None,
) -> Axes:
    """Plot the shots against β for each basis, with a band from the best to the typical case.

    The shots are those of ``plan()`` for one Pauli observable, H's first term. Nothing runs.

    Args:
        hamiltonian: H.
        beta: The values to plot at.
        bases: One that cannot express H is left out, with a warning.
        precision: The standard error that the shots are for.
        ax: Where to draw; by default a new figure.

    Returns:
        The axes.

    Raises:
        ValueError: H is a multiple of the identity.
    """
    terms, _ = split_operator(hamiltonian, "Hamiltonian")
    if not len(terms):
        raise ValueError("The Hamiltonian is a multiple of the identity, which costs nothing.")
    betas = np.unique(check_beta(beta))
    pubs = [(QuantumCircuit(terms.num_qubits), terms, each, terms.paulis[0]) for each in betas]
    ax = _axes(ax)
    for basis in bases:
        name = basis if isinstance(basis, str) else "custom"
        estimator = ImaginaryTimeEstimator(options={"basis": basis, "default_precision": precision})
        try:
            plans = estimator.plan(pubs)
        except ValueError as error:
            warn(f"The {name} basis is left out: {error}")
            continue
        typical = [plan.typical_shots for plan in plans]
        (line,) = ax.semilogy(betas, typical, label=name)
        best = [plan.best_shots for plan in plans]
        ax.fill_between(betas, best, typical, color=line.get_color(), alpha=0.25, lw=0)
    ax.set(xlabel="β", ylabel=f"shots for a standard error of {precision:g}")
    ax.legend(title="basis")
    return ax
