"""Pieces for qiskit-algorithms. They need the extra ``algorithms``."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from qiskit import QuantumCircuit
from qiskit.circuit import Parameter, ParameterExpression, ParameterVector

from .backends.device import Device
from .backends.preparation import Bindings, lower
from .estimator import ImaginaryTimeEstimator, check_estimator
from .pub import ImaginaryTimePub, ShiftedPub

try:
    from qiskit_algorithms import ImaginaryTimeEvolver, TimeEvolutionProblem, TimeEvolutionResult
    from qiskit_algorithms.gradients import BaseEstimatorGradient, EstimatorGradientResult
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

    Raises:
        TypeError: The estimator is not an ``ImaginaryTimeEstimator``.
        ValueError: ``num_timesteps`` is not a positive integer.
    """

    def __init__(self, estimator: ImaginaryTimeEstimator, num_timesteps: int = 1) -> None:
        if not isinstance(num_timesteps, int | np.integer) or num_timesteps < 1:
            raise ValueError(f"num_timesteps must be a positive integer, not {num_timesteps!r}.")
        self.estimator = check_estimator(estimator)
        self.num_timesteps = num_timesteps

    def evolve(self, evolution_problem: TimeEvolutionProblem) -> TimeEvolutionResult:
        """Estimate the problem's auxiliary operators.

        Args:
            evolution_problem: With an ``initial_state`` and ``aux_operators``.

        Returns:
            For each operator, ``observables`` has its values and standard errors at ``times``,
            and ``aux_ops_evaluated`` the last of each. ``evolved_state`` is None, since no
            circuit prepares that state.

        Raises:
            ValueError: The problem lacks either, or its Hamiltonian depends on time.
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


class ImaginaryTimeGradient(BaseEstimatorGradient):
    """The gradient of the normalized value, for an estimator with H and β bound.

    That value is a ratio, so the stock parameter-shift rule is wrong for it. The rule does hold
    for the numerator and for the norm, and this class shifts each. A circuit keeps its layout.
    Over regions, all shifts take the edge fields of the point itself.

    Args:
        estimator: With ``hamiltonian`` and one ``beta``.
        precision: Of each shifted value; by default the estimator's.

    Raises:
        TypeError: The estimator is not an ``ImaginaryTimeEstimator``.
        ValueError: It has no Hamiltonian bound, or several β.
    """

    def __init__(self, estimator: ImaginaryTimeEstimator, precision: float | None = None) -> None:
        bound = check_estimator(estimator)._bound
        if bound is None or bound[1].ndim:
            raise ValueError("The estimator needs a hamiltonian and a single beta bound to it.")
        super().__init__(estimator, precision)
        self._wrapped, self._bound = estimator, bound

    # The base class's one abstract method.
    def _run(
        self,
        circuits: Sequence[QuantumCircuit],
        observables: Sequence[Any],
        parameter_values: Sequence[Sequence[float]],
        parameters: Sequence[Sequence[Parameter]],
        *,
        precision: float | Sequence[float | None] | None,
    ) -> EstimatorGradientResult:
        each = list(precision) if isinstance(precision, Sequence) else [precision] * len(circuits)
        pubs, chain_rules = [], []
        for circuit, observable, values, wanted, aim in zip(
            circuits, observables, parameter_values, parameters, each, strict=True
        ):
            point = dict(zip(circuit.parameters, map(float, values), strict=True))
            rotations = _in_rotations(circuit, point, wanted, self._wrapped._host.device)
            shiftable, angles, slopes = _one_parameter_an_angle(rotations, point, wanted)
            shifts = np.pi / 2 * np.eye(len(angles))
            rows = np.vstack([angles, angles + shifts, angles - shifts])
            pubs.append(ShiftedPub(shiftable, *self._bound, observable, rows, aim))
            chain_rules.append(slopes)
        results = self._wrapped.run(pubs).result()

        gradients = []
        for result, slopes in zip(results, chain_rules, strict=True):
            evs, log_norms = result.data.evs, result.data.log_norms
            plus, minus = np.split(((evs - evs[0]) * np.exp(log_norms - log_norms[0]))[1:], 2)
            gradients.append((plus - minus) / 2 @ slopes)
        used = [result.metadata["target_precision"] for result in results]
        return EstimatorGradientResult(
            gradients=gradients,
            metadata=[{"parameters": wanted} for wanted in parameters],
            precision=used if isinstance(precision, Sequence) else used[0],
        )


def _in_rotations(
    circuit: QuantumCircuit,
    point: dict[Parameter, float],
    wanted: Sequence[Parameter],
    device: Device,
) -> QuantumCircuit:
    """The circuit with only the wanted parameters free, and those only in Pauli rotations."""
    free = list(dict.fromkeys(wanted))
    circuit = circuit.assign_parameters({p: point[p] for p in point.keys() - free})
    # A second binding, so that no gate is taken to be constant.
    bindings = Bindings(free, np.array([point[each] for each in free]) + np.array([[0], [1]]))
    lowered = lower(circuit, bindings, replace(device.dialect(circuit), is_statevector=False))
    if len(bindings.parameters) > len(free):
        raise ValueError(
            "A parameter is in a gate that is known only by its matrix, to which no shift rule "
            "applies. Use FiniteDiffEstimatorGradient or SPSAEstimatorGradient."
        )
    return lowered


def _one_parameter_an_angle(
    circuit: QuantumCircuit, point: dict[Parameter, float], wanted: Sequence[Parameter]
) -> tuple[QuantumCircuit, np.ndarray, np.ndarray]:
    """The circuit, its angles at the point, and the slope of each in each wanted parameter."""
    expressions: list[ParameterExpression] = []
    shifted = ParameterVector("shifted")

    def own(angle: Any) -> Any:
        if not (isinstance(angle, ParameterExpression) and angle.parameters):
            return angle
        expressions.append(angle)
        shifted.resize(len(expressions))
        return shifted[-1]

    def rewritten(block: QuantumCircuit) -> QuantumCircuit:
        copy = block.copy_empty_like()
        copy.global_phase = 0
        for item in block.data:
            operation = item.operation
            if item.is_control_flow():
                operation = operation.replace_blocks([rewritten(each) for each in operation.blocks])
            elif item.is_parameterized():
                operation = operation.base_class(*map(own, item.params))
            copy.append(item.replace(operation=operation), copy=False)
        return copy

    def at_point(value: Any) -> float:
        if isinstance(value, ParameterExpression):
            value = value.bind({each: point[each] for each in value.parameters})
        return float(value)

    shiftable = rewritten(circuit)
    column = {parameter: index for index, parameter in enumerate(wanted)}
    slopes = np.zeros((len(expressions), len(wanted)))
    for row, expression in enumerate(expressions):
        for parameter in expression.parameters:
            slopes[row, column[parameter]] = at_point(expression.gradient(parameter))
    return shiftable, np.array([at_point(each) for each in expressions]), slopes
