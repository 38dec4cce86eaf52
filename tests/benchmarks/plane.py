"""Regions on two-dimensional lattices: the Heisenberg energy per site from Néel, to 0.005.

Run with ``python -m tests.benchmarks plane``. The references are from a stochastic series
expansion, and are good to 0.0006. Times are CPU time.
"""

import warnings

import numpy as np
from qiskit.transpiler import CouplingMap

from qiskit_qpd_ite import ImaginaryTimeEstimator

from ..lattices import expansion_of, grid, heisenberg_on, neel_on
from .regions import PRECISION, own_time


def run(edges, beta, size):
    width = int(np.max(edges)) + 1
    hamiltonian = heisenberg_on(edges, width)
    pub = neel_on(edges, width), hamiltonian, beta, hamiltonian / width
    estimator = ImaginaryTimeEstimator(options={"region_size": size, "seed": 1})
    with warnings.catch_warnings(action="ignore"):
        return pub, *own_time(lambda: estimator.run([pub], precision=PRECISION).result()[0])


def without_shot_noise(circuit, hamiltonian, beta, observable, size):
    # A last row of ones is what the -1 of a filled-up string picks.
    means = np.vstack([np.tile([0.0, 0, 1], (circuit.num_qubits, 1)), np.ones(3)])
    means[[circuit.find_bit(item.qubits[0]).index for item in circuit.data], 2] = -1
    expansion = expansion_of(circuit, hamiltonian, beta, [observable], size, cells=True)
    table = (expansion := expansion.with_fields(means[:-1])).table
    parts = [means[table.letters(rows)].prod(axis=1) for _, rows in table.chunks(256, 1 << 18)]
    return expansion.evaluate(np.concatenate(parts))


def errors(edges, beta, size, reference):
    pub, result, seconds = run(edges, beta, size)
    data, exact = result.data, without_shot_noise(*pub, size)
    return (
        f"{result.metadata['shots']:,} shots: {data.evs:.4f} ± {data.stds:.4f} "
        f"for {reference:.4f}, truncation error {data.truncation_errors:.4f}; from exact means "
        f"off by {exact.values[0, 0] - reference:.4f}, "
        f"stated {exact.truncation_errors[0, 0]:.4f}; own time {seconds:.1f} s"
    )


def grid_at_small_beta():
    """10 by 10, regions of 6, β = 0.1: true error 0.005 and stated 0.015 at most"""
    return errors(grid(10, 10), 0.1, 6, -2.3790)


def grid_at_larger_beta():
    """β = 0.2: 0.02 and 0.05"""
    return errors(grid(10, 10), 0.2, 6, -2.4643)


def heavy_hex_of_115():
    """Heavy-hex of 115, regions of 6, β = 0.2: 0.01 and 0.03"""
    edges = sorted({tuple(sorted(edge)) for edge in CouplingMap.from_heavy_hex(7).get_edges()})
    return errors(edges, 0.2, 6, -1.7747)


def chain_at_large_beta():
    """Chain of 100, regions of 6, β = 0.5: 0.02 and 0.05"""
    return errors(grid(1, 100), 0.5, 6, -1.7411)


def grid_of_1024():
    """The library's own time on 32 by 32, at most 15 times that on 10 by 10"""
    small, large = (run(grid(side, side), 0.1, 6)[2] for side in (10, 32))
    return f"{large / small:.1f} times ({large:.0f} s)"


def grid_by_regions_of_9():
    """10 by 10, regions of 9, β = 0.3: 0.01 and 0.03, in 10 minutes and 4 GB"""
    return errors(grid(10, 10), 0.3, 9, -2.4883)


ROWS = [
    grid_at_small_beta,
    grid_at_larger_beta,
    heavy_hex_of_115,
    chain_at_large_beta,
    grid_of_1024,
    grid_by_regions_of_9,
]
