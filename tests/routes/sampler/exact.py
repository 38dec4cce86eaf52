"""The estimator's exact mean: every draw, with every outcome of the circuit that it emits."""

import warnings
from dataclasses import dataclass, replace
from itertools import product

import numpy as np
from qiskit.circuit.classical import expr
from qiskit.quantum_info import Operator
from scipy.stats import poisson

from qiskit_qpd_ite.backends.outcomes import Outcomes
from qiskit_qpd_ite.routes.sampler.draws import worth_running
from qiskit_qpd_ite.routes.sampler.schedule import IDLE

PROJECTORS = np.diag([1.0, 0]), np.diag([0, 1.0])
RESETS = np.diag([1.0, 0]), np.array([[0, 1.0], [0, 0]])


def task_of(estimator, pub):
    route, (problem,) = estimator._coerce([pub], 0.01)
    with warnings.catch_warnings():
        # The precision here is a stand-in, and the oracles account for the preparation themselves.
        warnings.filterwarnings("ignore", "Noise that is not cancelled")
        return route.task(problem, route.fingerprint(problem), None)


def holds(condition, bit_value):
    if isinstance(condition, tuple):
        bits = condition[0] if hasattr(condition[0], "__len__") else [condition[0]]
        return sum(bit_value(bit) << i for i, bit in enumerate(bits)) == condition[1]
    if isinstance(condition, expr.Var):
        return bit_value(condition.var) == 1
    if isinstance(condition, expr.Unary):
        return ~holds(condition.operand, bit_value)
    assert condition.op == expr.Binary.Op.LOGIC_AND
    return holds(condition.left, bit_value) & holds(condition.right, bit_value)


def apply(states, matrix, axes):
    count = len(axes)
    tensor = np.reshape(matrix, (2,) * 2 * count)
    moved = np.tensordot(tensor, states, (range(count, 2 * count), axes[::-1]))
    return np.moveaxis(moved, range(count), axes[::-1])


def run_branches(circuit, axes, clbits, states, records):
    """Follow every measurement branch; axis 0 of ``states`` runs over them."""
    axis_of = dict(zip(circuit.qubits, axes, strict=True))
    bit_of = dict(zip(circuit.clbits, clbits, strict=True))
    for item in circuit.data:
        on = [axis_of[qubit] for qubit in item.qubits]
        if item.name.startswith(("measure", "reset")):
            mask = 1 << bit_of[item.clbits[0]] if item.clbits else 0
            parts = PROJECTORS if item.clbits else RESETS
            states = np.concatenate([apply(states, part, on) for part in parts])
            records = np.concatenate([records & ~mask, records | mask])
            possible = np.abs(states).reshape(len(states), -1).max(axis=1) > 1e-14
            states, records = states[possible], records[possible]
        elif item.name == "if_else":
            taken = holds(item.operation.condition, lambda bit, r=records: r >> bit_of[bit] & 1)
            if taken.any():
                bits = [bit_of[bit] for bit in item.clbits]
                ran = run_branches(
                    item.operation.blocks[0], on, bits, states[taken], records[taken]
                )
                states = np.concatenate([states[~taken], ran[0]])
                records = np.concatenate([records[~taken], ran[1]])
        elif item.name not in ("barrier", "delay"):
            matrix = item.matrix if item.matrix is not None else Operator(item.operation).data
            states = apply(states, matrix, on)
    return states, records


def ideal_distribution(circuit):
    """Every value of the circuit's classical bits, and its probability."""
    busy = {qubit for item in circuit.data if item.name != "barrier" for qubit in item.qubits}
    axes = np.cumsum([qubit in busy for qubit in circuit.qubits]).tolist()
    states = np.zeros((1,) + (2,) * len(busy), dtype=complex)
    states.flat[0] = 1
    start = np.zeros(1, dtype=np.int64)
    states, records = run_branches(circuit, axes, range(circuit.num_clbits), states, start)
    return records, (np.abs(states) ** 2).reshape(len(states), -1).sum(axis=1)


def all_choices(drawer, mixture, order):
    """Every row that the drawer may propose, up to ``order`` events, and its probability."""
    sizes, betas = np.abs(drawer.schedule.rates), drawer.schedule.betas
    rows, chances = [], []
    for options in product(*(range(len(step.operations)) for step in drawer.steps)):
        by_anchor = mixture.copy()
        for step, option in zip(drawer.steps, options, strict=True):
            by_anchor *= step.proposal[:, option]
        for count in range(order + 1 if len(sizes) else 1):
            chance = by_anchor @ poisson.pmf(count, betas * sizes.sum())
            for events in product(range(len(sizes)), repeat=count):
                rows.append([*options, *[IDLE] * (order - count), *events])
                chances.append(chance * np.prod(sizes[list(events)] / sizes.sum()))
    rows, chances = np.array(rows, dtype=int).reshape(len(rows), -1), np.array(chances)
    return rows[chances > 0], chances[chances > 0]


@dataclass
class Enumerated:
    """Arrays over (β, observable) or β. ``tail`` bounds what the omitted orders add to a trace."""

    numerators: np.ndarray
    norms: np.ndarray
    tail: np.ndarray
    circuits: list

    @property
    def evs(self):
        return self.numerators / self.norms[:, None]


def row_by_row(distribution):
    """From the outcomes of a bound circuit to those of each row of a template."""

    def distributions(circuit, angles):
        rows = [circuit] if angles is None else map(circuit.assign_parameters, angles)
        return map(distribution, rows)

    return distributions


def on_cloud(cloud):
    """The outcomes of each row of a template on a ``NoisyCloud``."""

    def distributions(circuit, angles):
        bits, chances = cloud.distributions(circuit, np.zeros((1, 0)) if angles is None else angles)
        records = bits @ (1 << np.arange(circuit.num_clbits))
        return [(records, each) for each in chances]

    return distributions


def enumerate_exactly(estimator, pub, order=0, distribution=ideal_distribution, *, cloud=None):
    """The mean of the numerators and the norm, for a PUB with one set of parameter values.

    ``distribution`` gives a circuit's outcomes and their probabilities, unless a noisy
    ``cloud`` runs the circuits.
    """
    task = task_of(estimator, pub)
    distributions = on_cloud(cloud) if cloud else row_by_row(distribution)
    betas = task.schedule.betas
    mixture = np.ones(len(betas)) / len(betas)
    sums, emitted = 0, []
    for stratum, drawer in enumerate(task.drawers):
        draws = drawer.realize(*all_choices(drawer, mixture, order), mixture)
        weights = draws.weights * draws.counts[:, None]
        draws = replace(draws, weights=weights, counts=np.ones(len(weights), dtype=int))
        draws = draws.take(worth_running(draws))
        strata = np.full(len(draws.counts), stratum)
        rng = np.random.default_rng(0)
        for batch in task.batcher.pack(draws, strata, 1, rng):
            outcomes = []
            for circuit, angles in task.order(batch).entries:
                for records, chances in distributions(circuit, angles):
                    own = np.asarray(records, np.int64) >> circuit.num_clbits - len(
                        circuit.cregs[-1]
                    )
                    outcomes.append(Outcomes(own[:, None].view(np.uint8), 2 * chances))
                emitted.append(circuit)
            sums = sums + task.decoder.read(batch, outcomes)
    means = sums[: np.prod(task.decoder.shape)].reshape(task.decoder.shape)[0]
    scale = np.exp(task.schedule.log_scale)
    norms = means[..., -1].mean(axis=0) * scale
    numerators = means[..., :-1].sum(axis=0) * scale[:, None]
    numerators += task.blank.offsets[0] * norms[:, None]
    tail = scale * poisson.sf(order, betas * np.abs(task.schedule.rates).sum())
    return Enumerated(numerators, norms, tail, emitted)
