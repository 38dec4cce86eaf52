"""Reweighting on random diagonal problems, against sums over all bit strings.

It uses the public interface alone, so that it also runs on an earlier release.
"""

import warnings

import numpy as np
from qiskit.quantum_info import SparseObservable, SparsePauliOp

from qiskit_qpd_ite import ImaginaryTimeEstimator

from ..bit_strings import DrawingSampler, diagonal_of, qaoa, reweighted, uniform, with_particles

MAX_SHOTS = 300_000
STARTS = ("uniform", "QAOA", "fixed number")
OBSERVABLES = ("energy", "order parameter", "projector")


def random_cost(size, rng):
    """MaxCut or a spin glass, on a ring, a sparse graph or a dense one; half of them in fields."""
    pairs = {(i, (i + 1) % size) for i in range(size)}
    chords = rng.choice([0, size // 2, 2 * size])
    pairs |= {tuple(rng.choice(size, 2, replace=False).tolist()) for _ in range(chords)}
    scale = 0.5 * np.sqrt(size / len(pairs))
    couplings = (
        rng.normal(size=len(pairs)) if rng.random() < 0.5 else [rng.choice([-1, 1])] * len(pairs)
    )
    terms = [
        ("ZZ", pair, scale * each) for pair, each in zip(sorted(pairs), couplings, strict=True)
    ]
    if rng.random() < 0.5:
        terms += [("Z", [qubit], 0.3 * rng.normal()) for qubit in range(size)]
    return SparsePauliOp.from_sparse_list(terms, size)


def random_problem(number):
    """A PUB, its precision, the chances of its strings, and its exact value."""
    rng = np.random.default_rng([2, number])
    start, kind = STARTS[number % 3], OBSERVABLES[number // 3 % 3]
    size, beta = int(rng.integers(8, 21)), float(np.exp(rng.uniform(np.log(0.1), np.log(3))))
    cost = random_cost(size, rng)
    energies = diagonal_of(cost)
    if start == "uniform":
        circuit = uniform(size)
    elif start == "QAOA":
        circuit = qaoa(cost, rng.uniform(0.2, 0.7, rng.integers(1, 3)), rng.uniform(0.2, 0.5))
    else:
        circuit = with_particles(
            rng.permutation(size) < rng.integers(2, size // 2 + 1), rng.uniform(0.1, 1.2, 3)
        )
    chances = DrawingSampler.chances_of(circuit)
    if kind == "projector":
        best = np.where(chances > 1e-20, energies, np.inf).argmin()
        observable, values = SparseObservable(format(best, f"0{size}b")), np.arange(2**size) == best
    else:
        signs = rng.choice([-1, 1]) ** np.arange(size)
        order = SparsePauliOp.from_sparse_list(
            [("Z", [q], s / size) for q, s in enumerate(signs)], size
        )
        observable = cost if kind == "energy" else (order @ order).simplify()
        values = diagonal_of(observable)
    precision = rng.choice([0.05, 0.15]) if kind == "energy" else rng.choice([0.015, 0.04])
    exact = reweighted(chances, energies, beta, values)[0]
    return (circuit, cost, beta, observable), float(precision), chances, exact


def trial(number, problem):
    """The error over stds, whether it warned, and the shots; None if it was refused."""
    pub, precision, chances, exact = problem
    options = {"seed": number, "max_shots": MAX_SHOTS}
    estimator = ImaginaryTimeEstimator(DrawingSampler(chances, number), options=options)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            (result,) = estimator.run([pub], precision=precision).result()
        except ValueError:
            return None
    score = abs(result.data.evs - exact) / (result.data.stds + 1e-12)
    return float(score), bool(caught), result.metadata["shots"]


def report(trials):
    ran = np.array([each for each in trials if each])
    scores, _, shots = ran[ran[:, 1] == 0].T
    return (
        f"{len(trials) - len(ran)} refused, {ran[:, 1].mean():.0%} warned; of the other "
        f"{len(scores)}, {(scores <= 1.96).mean():.1%} covered, {(scores > 4).sum()} past 4 stds "
        f"(worst {scores.max():.1f}), median {np.median(shots):,.0f} shots"
    )


def random_diagonal_problems():
    """360 diagonal problems of 8 to 20 qubits, β from 0.1 to 3, at most 300,000 shots each"""
    return report([trial(number, random_problem(number)) for number in range(360)])


ROWS = [random_diagonal_problems]
