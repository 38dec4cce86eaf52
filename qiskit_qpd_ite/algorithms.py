"""Pieces for qiskit-algorithms. They need the extra ``algorithms``."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
from qiskit import QuantumCircuit
from qiskit.circuit import Parameter

from .estimator import ImaginaryTimeEstimator, check_estimator
from .pub import ImaginaryTimePub

try:
    from qiskit_algorithms import ImaginaryTimeEvolver, TimeEvolutionProblem, TimeEvolutionResult
    from qiskit_algorithms.gradients import EstimatorGradientResult, ParamShiftEstimatorGradient
except ImportError as error:
    raise ImportError(
        "qiskit_qpd_ite.algorithms needs qiskit-algorithms: install the extra [algorithms]."
    ) from error

__all__ = ["ImaginaryTimeGradient", "QPDImaginaryEvolver"]


class QPDImaginaryEvolver(ImaginaryTimeEvolver):
    """Auxiliary values along exp(-tH)|ψ⟩, like ``VarQITE`` but with no ansatz to choose.

    Args:
        estimator: Its ``default_precision`` applies; a Hamiltonian and β bound to it do not.
        num_timesteps: The values are given at this many equal steps and at t = 0. All share one
            set of shots, and the number does not change their accuracy.
    """

    def __init__(self, estimator: ImaginaryTimeEstimator, num_timesteps: int = 1) -> None:
        if not isinstance(num_timesteps, int | np.integer) or num_timesteps < 1:
            raise ValueError(f"num_timesteps must be a positive integer, not {num_timesteps!r}.")
        self.estimator = check_estimator(estimator)
        self.num_timesteps = num_timesteps

    def evolve(self, evolution_problem: TimeEvolutionProblem) -> TimeEvolutionResult:
        """Estimate the problem's auxiliary operators.

        Returns:
            For each operator, ``observables`` has its values and standard errors at ``times``,
            and ``aux_ops_evaluated`` the last of each. ``evolved_state`` is None, since no
            circuit prepares that state.
        """
        problem, operators = evolution_problem, evolution_problem.aux_operators
        if problem.t_param is not None:
            raise ValueError("A time-dependent Hamiltonian is not supported; leave t_param unset.")
        if problem.initial_state is None or not operators:
            raise ValueError("The problem needs an initial_state, and aux_operators to estimate.")
        values = dict(problem.param_value_map or {})
        state, hamiltonian = problem.initial_state, problem.hamiltonian
        if values:
            state = state.assign_parameters(values, strict=False)
        if own := {p: values[p] for p in getattr(hamiltonian, "parameters", ()) if p in values}:
            hamiltonian = hamiltonian.assign_parameters(own)

        times = np.linspace(0, problem.time, self.num_timesteps + 1)
        listed = list(operators.values() if isinstance(operators, dict) else operators)
        pub = ImaginaryTimePub(state, hamiltonian, times, [[each] for each in listed])
        data = self.estimator.run([pub]).result()[0].data
        evs = np.where(np.abs(data.evs) < problem.truncation_threshold, 0.0, data.evs)

        def shaped(pairs: list[Any]) -> Any:
            return (
                dict(zip(operators, pairs, strict=True)) if isinstance(operators, dict) else pairs
            )

        curves = list(zip(evs, data.stds, strict=True))
        last = [(float(means[-1]), float(errors[-1])) for means, errors in curves]
        return TimeEvolutionResult(None, shaped(last), shaped(curves), times)


class ImaginaryTimeGradient(ParamShiftEstimatorGradient):
    """The gradient of the normalized value, for an estimator with H and β bound.

    That value is a ratio, so the stock parameter-shift rule is wrong for it. The rule does hold
    for the numerator and for the norm, and this class shifts each.

    Args:
        estimator: With ``hamiltonian`` and one ``beta``.
        precision: Of each shifted value; by default the estimator's.
    """

    def __init__(self, estimator: ImaginaryTimeEstimator, precision: float | None = None) -> None:
        bound = check_estimator(estimator)._bound
        if bound is None or bound[1].ndim:
            raise ValueError("The estimator needs a hamiltonian and a single beta bound to it.")
        super().__init__(estimator, precision)
        self._wrapped = estimator

    # The stock class calls this hook once each parameter is in one rotation, and applies the
    # chain rule afterwards. It has no public counterpart.
    def _run_unique(
        self,
        circuits: Sequence[QuantumCircuit],
        observables: Sequence[Any],
        parameter_values: Sequence[Sequence[float]],
        parameters: Sequence[Sequence[Parameter]],
        *,
        precision: float | Sequence[float | None] | None,
    ) -> EstimatorGradientResult:
        each = list(precision) if isinstance(precision, Sequence) else [precision] * len(circuits)
        pubs = []
        for circuit, observable, values, wanted, aim in zip(
            circuits, observables, parameter_values, parameters, each, strict=True
        ):
            places = [circuit.parameters.data.index(parameter) for parameter in wanted]
            shifts = np.pi / 2 * np.eye(circuit.num_parameters)[places]
            pubs.append(
                (circuit, observable, np.vstack([values, values + shifts, values - shifts]), aim)
            )
        results = self._wrapped.run(pubs).result()

        gradients = []
        for result in results:
            evs, log_norms = result.data.evs, result.data.log_norms
            plus, minus = np.split(((evs - evs[0]) * np.exp(log_norms - log_norms[0]))[1:], 2)
            gradients.append((plus - minus) / 2)
        used = [result.metadata["target_precision"] for result in results]
        return EstimatorGradientResult(
            gradients=gradients,
            metadata=[{"parameters": wanted} for wanted in parameters],
            precision=used if isinstance(precision, Sequence) else used[0],
        )
