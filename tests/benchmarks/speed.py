"""Waiting time, beside a plain baseline and the peers.

A peer runs where CUTTING_PYTHON, MITIQ_PYTHON or POVM_PYTHON names a Python that has it.
"""

import os
import subprocess
import sys
from pathlib import Path

import numpy as np
from qiskit.circuit.library import efficient_su2
from qiskit.primitives import StatevectorEstimator
from qiskit_algorithms import TimeEvolutionProblem, VarQITE
from qiskit_algorithms.time_evolvers.variational import ImaginaryMcLachlanPrinciple

from qiskit_qpd_ite import ImaginaryTimeEstimator

from ..models import evolved, random_state
from .baseline import plain_sampling
from .peers import DRAWS
from .workloads import chain, ring, timed


def run(pub, precision, primitive=None):
    estimator = ImaginaryTimeEstimator(primitive, options={"seed": 1})
    return estimator.run([pub], precision=precision).result()[0]


def figures_of(peer):
    python = os.environ.get(f"{peer.upper()}_PYTHON", sys.executable)
    script = Path(__file__).with_name("peers.py")
    done = subprocess.run([python, "-P", script, peer], capture_output=True, text=True)
    return [float(each) for each in done.stdout.split()]


def beside_povm_toolbox():
    """Shots × variance of povm-toolbox, plain and with fitted duals: 8 qubits, β = 0.05"""
    return " and ".join(f"{each:.3g}" for each in figures_of("povm")) or "did not run"


def expansion():
    """Drawing and building circuits, 8 qubits, γ = 2.3"""
    estimator = ImaginaryTimeEstimator(options={"seed": 1})
    pub = chain(8, 0.02)
    built, seconds = timed(lambda: estimator.expand(pub, samples=DRAWS))
    texts = [
        f"{DRAWS / seconds:,.0f} draws a second, in {len(built.circuits) / seconds:,.0f} circuits"
    ]
    for peer in ("cutting", "mitiq"):
        rates = [f"{rate:,.0f}" for rate in figures_of(peer)]
        texts.append(f"{peer} {' in '.join(rates) if rates else 'did not run'}")
    return "; ".join(texts)


def beside_the_baseline(pub, precision):
    result, seconds = timed(lambda: run(pub, precision))
    (_, error, shots, circuits), slow = timed(lambda: plain_sampling(pub, precision))
    return (
        f"{seconds:.1f} s, {result.metadata['shots']:,} shots, {result.metadata['num_circuits']:,} "
        f"circuits; baseline {slow:.1f} s, {shots:,} shots, {circuits:,} circuits, "
        f"error {error:.2g}; {slow / seconds:.1f} times faster"
    )


def chain_end_to_end():
    """8 qubits, Clifford start, β = 0.02, to 0.01"""
    return beside_the_baseline(chain(8, 0.02), 0.01)


def ring_end_to_end():
    """The 4-spin ring's energy at β = 0.1, to 0.1"""
    return beside_the_baseline(ring(0.1), 0.1)


def beside_varqite():
    """The ring at β = 0.1 on StatevectorEstimator"""
    pub = ring(0.1)
    exact = evolved(*pub)[0]
    result, seconds = timed(lambda: run(pub, 0, StatevectorEstimator()))
    ansatz = efficient_su2(4, reps=1)
    # The last layer of RY gates makes |0101⟩.
    angles = np.zeros(ansatz.num_parameters)
    angles[[8, 10]] = np.pi
    evolver = VarQITE(
        ansatz, angles, ImaginaryMcLachlanPrinciple(), StatevectorEstimator(), num_timesteps=10
    )
    theirs, slow = timed(
        lambda: evolver.evolve(TimeEvolutionProblem(pub[1], 0.1, aux_operators=[pub[1]]))
    )
    return (
        f"off by {abs(result.data.evs - exact):.1g} in {seconds:.2f} s; VarQITE off by "
        f"{abs(theirs.aux_ops_evaluated[0][0] - exact):.2g} in {slow:.1f} s"
    )


def folded(size, beta):
    pub = (random_state(size, np.random.default_rng(1)), *chain(size, beta)[1:])
    result, seconds = timed(lambda: run(pub, 0.005, StatevectorEstimator()))
    return f"{result.data.evs:.4f} ± {result.data.stds:.1g} in {seconds:.1f} s"


def folding_eight_qubits():
    """ZZ on 8 qubits at β = 0.1, to 0.005, on StatevectorEstimator"""
    return folded(8, 0.1)


def folding_sixteen_qubits():
    """ZZ on 16 qubits at β = 0.02, likewise"""
    return folded(16, 0.02)


ROWS = [
    expansion,
    beside_povm_toolbox,
    chain_end_to_end,
    ring_end_to_end,
    beside_varqite,
    folding_eight_qubits,
    folding_sixteen_qubits,
]
