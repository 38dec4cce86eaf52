"""Whether the regions' errors are honest: order by order, on random models, and over many runs.

Run with ``python -m tests.benchmarks region_errors``.
"""

import re

import numpy as np
from qiskit import QuantumCircuit
from qiskit.quantum_info import SparsePauliOp

from ..lattices import (
    chain,
    exact_values,
    expanded,
    ghz,
    grid,
    heisenberg_on,
    ising_on,
    vector_means,
    with_fields,
)
from ..models import product_state
from ..random_lattices import random_model
from ..routes.shadow.chains import ChainBench

#: The constants of the truncation error were chosen on other seeds.
SEEDS = range(1000, 1200)
PRECISION = 0.01


def orders(circuit, hamiltonian, betas, size, observable=None, exact=None):
    observables = [(hamiltonian if observable is None else observable) / circuit.num_qubits]
    if exact is None:
        exact = exact_values(circuit, hamiltonian, betas, observables)[:, 0]
    errors = expanded(circuit, hamiltonian, betas, observables, size)[0].orders[3:, :, 0] - exact
    rows = zip(betas, errors.T, strict=True)
    return "; ".join(f"β = {b}: " + ", ".join(f"{each:.2g}" for each in row) for b, row in rows)


def chain_orders(name, betas):
    """Far from its ends each site adds the same energy, so short chains give the reference."""
    short, longer = (
        exact_values(*chain(name, size), betas, [chain(name, size)[1]])[:, 0] for size in (16, 18)
    )
    return orders(*chain(name, 40), betas, 8, exact=(longer + 11 * (longer - short)) / 40)


def ising_orders():
    """The plain sum's error in the energy per site, from k = 3 on: Ising chain of 40"""
    return chain_orders("ising", [0.5, 1])


def neel_orders():
    """Heisenberg chain of 40, from Néel"""
    return chain_orders("neel", [0.1, 0.2, 0.5])


def grid_orders():
    """4 by 4: Ising in a field of 3, and Heisenberg from Néel"""
    field = orders(product_state("+" * 16), ising_on(grid(4, 4), 16, 3), [0.2], 6)
    neel = orders(product_state("0101101001011010"), heisenberg_on(grid(4, 4), 16), [0.05, 0.2], 6)
    return f"{field}. {neel}"


def spur_orders():
    """Ising on a ring of 12 with 4 spurs, after a QAOA layer"""
    edges = [(q, (q + 1) % 12) for q in range(12)] + [(3 * q, 12 + q) for q in range(4)]
    circuit = QuantumCircuit(16)
    circuit.h(range(16))
    for edge in edges:
        circuit.rzz(-0.4, *edge)
    circuit.rx(-0.7, range(16))
    return orders(circuit, ising_on(edges, 16), [0.5], 6)


def ghz_orders():
    """GHZ of 16 in a field, with couplings that only lay the regions along the chain"""
    field = SparsePauliOp.from_sparse_list([("Z", [q], -1) for q in range(16)], 16)
    return orders(ghz(16), field + 1e-6 * ising_on(grid(1, 16), 16, 0), [0.01], 6, field)


def honesty(true, stated, noise=0.0):
    """From arrays by (model, β, column)."""
    within, warned = true <= stated + noise + 1e-10, stated > PRECISION
    inexact = true > 1e-10
    runs = within.all(axis=(1, 2)) | warned.any(axis=(1, 2))
    felt = true > PRECISION / 10
    low, median, high = np.quantile(stated[inexact] / true[inexact], [0.25, 0.5, 0.75])
    return (
        f"{true.size:,} values: {within.mean():.1%} within the stated error, "
        f"{(within | warned).mean():.1%} within or warned of, and "
        f"{(within | warned).all(axis=(1, 2)).mean():.1%} of the models in all their values "
        f"({runs.mean():.1%} if one warning counts for a run); "
        f"{warned.mean():.0%} warned of, while {(true > PRECISION).mean():.0%} are off by more "
        f"than {PRECISION}; stated over true {median:.1f} (quartiles {low:.1f} and {high:.0f}), "
        f"and {np.median(stated[felt] / true[felt]):.1f} where that is over {PRECISION / 10}"
    )


def random_models():
    """200 random models on 8 to 14 qubits, with exact means"""
    true, stated = [], []
    for seed in SEEDS:
        model = random_model(np.random.default_rng(seed))
        expansion = with_fields(*model)
        found = expansion.evaluate(vector_means(model[0], expansion.table))
        true.append(abs(found.values - exact_values(*model[:4])))
        stated.append(found.truncation_errors)
    return honesty(np.array(true), np.array(stated))


def random_models_from_shots():
    """100 random models on up to 11 qubits, from 4,096 shots each"""
    within, clear = [], []
    for seed in SEEDS[:100]:
        rng = np.random.default_rng(seed)
        circuit, hamiltonian, betas, observables, size = random_model(rng, 11)
        pub = circuit, hamiltonian, np.c_[betas], observables
        bench = ChainBench(pub, PRECISION, region_size=size, samples=1024, shots_per_sample=4)
        summary = bench.run(rng)
        data = summary.data()
        true = abs(data["evs"] - exact_values(circuit, hamiltonian, betas, observables)[:, :-1])
        seen = np.isfinite(true)
        within += list((true <= 1.96 * data["stds"] + data["truncation_errors"])[seen])
        clear += list((true <= 1.96 * data["stds"])[seen])
    return (
        f"{np.mean(within):.1%} of {len(within):,} values within 1.96 stds and the truncation "
        f"error; {np.mean(clear):.1%} within the stds alone"
    )


def named_sizes():
    """The size that a warning names, up to 7, on the energy of random models of up to 11 qubits"""
    enough, right = [], []
    for seed in SEEDS[:100]:
        circuit, hamiltonian, betas, observables, size = random_model(
            np.random.default_rng(seed), 11
        )
        problem = circuit, hamiltonian, betas[0], observables[:1]
        if named := re.search(r"=([4-7]) should do", expanded(*problem, size, PRECISION / 5)[1]):
            found, warning = expanded(*problem, int(named[1]), PRECISION / 5)
            enough.append(not warning)
            right.append(abs(found.values - exact_values(*problem))[0, 0] <= PRECISION / 5)
    return f"of {len(right)}, {sum(right)} are within the precision, and {sum(enough)} do not warn"


ROWS = [
    ising_orders,
    neel_orders,
    grid_orders,
    spur_orders,
    ghz_orders,
    random_models,
    random_models_from_shots,
    named_sizes,
]
