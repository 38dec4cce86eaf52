"""``route="auto"`` against every choice by hand, and where advice leads, on ordinary problems.

``python -m tests.benchmarks.auto [PART OF A NAME ...]`` prints a line for each problem.
"""

import re
import sys
import time
import warnings
from functools import partial
from typing import NamedTuple
from unittest import mock

import numpy as np
import rustworkx as rx
from qiskit import QuantumCircuit
from qiskit.circuit.library import qaoa_ansatz
from qiskit.quantum_info import SparsePauliOp
from qiskit.transpiler import CouplingMap
from qiskit_aer import AerSimulator

from qiskit_qpd_ite import ImaginaryTimeEstimator

from ..lattices import REFERENCE, chain, exact_values, grid, heisenberg_on, ising_on
from ..models import heisenberg, pauli, product_state, random_state
from ..molecules import CHEMICAL_ACCURACY, molecule

#: Small, so that the study is quick. Advice is tried under the second, which more runs meet.
CAP, TIGHT_CAP = 200_000, 20_000
AUTO = {"route": "auto"}
BY_HAND = [{"route": "shadow"}, {}, *({"region_size": size} for size in (3, 4, 5, 6, 8))]
#: No run on regions takes fewer shots.
REGION_PILOT = 1024
#: Left out are choices by hand with more local work than this many seconds, and randomized
#: circuits that are far past the cap but not refused, which take long to simulate.
PATIENCE = 15


class Case(NamedTuple):
    """With no ``exact`` value, a statevector gives it."""

    circuit: QuantumCircuit
    hamiltonian: SparsePauliOp
    beta: float
    observable: SparsePauliOp
    precision: float
    exact: float | None = None

    def reference(self):
        if self.exact is not None:
            return self.exact
        return exact_values(self.circuit, self.hamiltonian, self.beta, [self.observable])[0, 0]


def energy(circuit, hamiltonian, beta, precision, exact=None):
    return Case(circuit, hamiltonian, beta, hamiltonian, precision, exact)


def per_site(circuit, hamiltonian, beta, precision, exact=None):
    return Case(circuit, hamiltonian, beta, hamiltonian / circuit.num_qubits, precision, exact)


def long_chain(name, beta, precision):
    return per_site(*chain(name), beta, precision, REFERENCE[name]["energy"][str(beta)] / 100)


def graph_of(edges):
    graph = rx.PyGraph()
    graph.extend_from_edge_list(edges)
    return graph


def antiferromagnet(edges):
    """The Néel state and the Heisenberg model of a bipartite graph."""
    sides = rx.two_color(graph_of(edges))
    label = "".join(str(sides[qubit]) for qubit in sorted(sides, reverse=True))
    return product_state(label), heisenberg_on(edges, len(sides))


def heavy_hex(distance):
    return list({tuple(sorted(each)) for each in CouplingMap.from_heavy_hex(distance).get_edges()})


def hopping(pairs, size):
    """Of fermions, by Jordan and Wigner."""
    terms = [
        (axis + "Z" * (j - i - 1) + axis, range(i, j + 1), -0.5) for i, j in pairs for axis in "XY"
    ]
    return SparsePauliOp.from_sparse_list(terms, size)


def free_fermions(size, beta, precision, *, ring=False):
    """From every other site filled. The orbitals evolve one by one, which gives the value."""
    pairs = [(i, i + 1) for i in range(size - 1)] + [(0, size - 1)] * ring
    matrix = -rx.adjacency_matrix(graph_of(pairs))
    levels, modes = np.linalg.eigh(matrix)
    orbitals = np.linalg.qr((modes * np.exp(-beta * levels) @ modes.T)[:, ::2])[0]
    exact = np.trace(orbitals.T @ matrix @ orbitals) / size
    return per_site(product_state("01" * (size // 2)), hopping(pairs, size), beta, precision, exact)


def hubbard(sites, repulsion=4):
    """A half-filled chain from the Néel state, with the two spins of a site side by side."""
    size = 2 * sites
    both = [
        (letters, qubits, sign * repulsion / 4)
        for i in range(0, size, 2)
        for letters, qubits, sign in [("ZZ", [i, i + 1], 1), ("Z", [i], -1), ("Z", [i + 1], -1)]
    ]
    hamiltonian = hopping([(i, i + 2) for i in range(size - 2)], size)
    start = product_state(("0110" * sites)[:size])
    return start, hamiltonian + SparsePauliOp.from_sparse_list(both, size)


def max_cut(size, *, qaoa):
    edges = rx.undirected_gnm_random_graph(size, 3 * size // 2, seed=size).edge_list()
    cost = SparsePauliOp.from_sparse_list([("ZZ", edge, 0.5) for edge in edges], size)
    start = qaoa_ansatz(cost).assign_parameters([-0.39, 0.61]).decompose(reps=3)
    return start if qaoa else product_state("+" * size), cost


def cut_ring(size, beta, precision):
    cost = SparsePauliOp.from_sparse_list(
        [("ZZ", [i, (i + 1) % size], 0.5) for i in range(size)], size
    )
    return per_site(product_state("+" * size), cost, beta, precision, -np.tanh(beta) / 2)


def transverse(edges, size):
    return product_state("+" * size), ising_on(edges, size, field=3)


def variational(size):
    return random_state(size, np.random.default_rng(size), layers=1), heisenberg(size)


#: The wide grid's and heavy-hex's values are from a stochastic series expansion, to 0.0006.
CASES = {
    "Ising chain 2": lambda: energy(*chain("ising", 2), 0.5, 0.02),
    "Ising chain 4": lambda: energy(*chain("ising", 4), 0.02, 0.03),
    "Ising chain 8": lambda: energy(*chain("ising", 8), 1.0, 0.05),
    "Ising chain 8, ZZ": lambda: Case(*chain("ising", 8), 0.3, pauli("ZZ", [3, 4], 8), 0.01),
    "Ising chain 14": lambda: per_site(*chain("ising", 14), 0.2, 0.01),
    "Ising chain 100": lambda: long_chain("ising", 0.1, 0.005),
    "Ising chain 100, far": lambda: long_chain("ising", 0.5, 0.01),
    "Néel chain 4": lambda: energy(*chain("neel", 4), 0.3, 0.05),
    "Néel chain 8": lambda: energy(*chain("neel", 8), 0.1, 0.1),
    "Néel chain 10": lambda: energy(*chain("neel", 10), 0.3, 0.1),
    "Néel chain 14, far": lambda: per_site(*chain("neel", 14), 2.0, 0.05),
    "Néel chain 100": lambda: long_chain("neel", 0.1, 0.01),
    "Singlet chain 6": lambda: energy(*chain("variational", 6), 0.5, 0.05),
    "Singlet chain 16": lambda: per_site(*chain("variational", 16), 0.1, 0.02),
    "Random start 3": lambda: energy(*variational(3), 0.1, 0.03),
    "Random start 6": lambda: energy(*variational(6), 0.15, 0.1),
    "Heisenberg grid 2×3": lambda: energy(*antiferromagnet(grid(2, 3)), 0.2, 0.1),
    "Heisenberg grid 4×4": lambda: per_site(*antiferromagnet(grid(4, 4)), 0.1, 0.02),
    "Heisenberg grid 10×10": lambda: per_site(*antiferromagnet(grid(10, 10)), 0.1, 0.02, -2.379),
    "Ising grid 3×3": lambda: per_site(*transverse(grid(3, 3), 9), 0.1, 0.01),
    "Ising grid 4×4": lambda: per_site(*transverse(grid(4, 4), 16), 0.1, 0.01),
    "Heavy-hex 19": lambda: per_site(*antiferromagnet(heavy_hex(3)), 0.1, 0.02),
    "Heavy-hex 115": lambda: per_site(*antiferromagnet(heavy_hex(7)), 0.1, 0.02, -1.655),
    "Fermion ring 14": lambda: free_fermions(14, 0.2, 0.02, ring=True),
    "Fermion chain 150": lambda: free_fermions(150, 0.3, 0.005),
    "Hubbard 2 sites": lambda: energy(*hubbard(2), 0.5, 0.02),
    "Hubbard 2×2": lambda: energy(*molecule("Hubbard2x2"), 0.2, 0.05),
    "Hubbard 8 sites": lambda: per_site(*hubbard(8), 0.1, 0.01),
    "H2": lambda: energy(*molecule("H2"), 1.0, CHEMICAL_ACCURACY),
    "H4": lambda: energy(*molecule("H4"), 2.0, 2 * CHEMICAL_ACCURACY),
    "LiH": lambda: energy(*molecule("LiH"), 1.0, 2 * CHEMICAL_ACCURACY),
    "MaxCut 8": lambda: energy(*max_cut(8, qaoa=False), 1.0, 0.05),
    "MaxCut 12, QAOA": lambda: energy(*max_cut(12, qaoa=True), 0.5, 0.05),
    "MaxCut ring 60": lambda: cut_ring(60, 0.5, 0.005),
}


class Outcome(NamedTuple):
    """``met`` is for the precision, in both errors. ``told`` has the refusal, or the warnings."""

    met: bool
    told: str
    result: object = None

    @property
    def shots(self):
        return self.result.metadata["shots"] if self.result else 0


def attempt(case, options):
    wide = AerSimulator(method="matrix_product_state") if case.circuit.num_qubits > 12 else None
    estimator = ImaginaryTimeEstimator(wide, options={"seed": 1, "max_shots": CAP, **options})
    with warnings.catch_warnings(record=True, action="always") as caught:
        try:
            (result,) = estimator.run([case[:4]], precision=case.precision).result()
        except ValueError as refusal:
            return Outcome(False, str(refusal))
    errors = [result.data.stds, dict(result.data).get("truncation_errors", 0)]
    met = result.metadata["converged"] and max(errors) <= case.precision
    return Outcome(met, " ".join(str(each.message) for each in caught), result)


def is_quick(case, options):
    estimator = ImaginaryTimeEstimator(options={"max_shots": CAP, **options})
    try:
        (plan,) = estimator.plan([case[:4]], precision=case.precision)
    except ValueError:
        return True
    slow = plan.mid_circuit_measurements and plan.typical_shots > 3 * plan.max_shots
    return plan.best_shots > plan.max_shots or not (slow or plan.classical_seconds > PATIENCE)


def best_by_hand(case, most):
    """The fewest shots, if some choice meets the precision within ``most``, and that choice."""
    best = None, None
    with mock.patch("qiskit_qpd_ite.planning.advice.next_step", side_effect=ValueError):
        for options in BY_HAND:
            size, cap = options.get("region_size", 0), int(best[0] or most)
            if size and (size >= case.circuit.num_qubits or cap <= REGION_PILOT):
                break
            capped = options | {"max_shots": cap}
            if is_quick(case, capped) and (found := attempt(case, capped)).met:
                best = found.shots, options
                # Larger regions than the first that do take no fewer shots.
                if size:
                    break
    return best


def compared(name):
    """Whether auto is honest, whether it met the precision, and its shots over the best by hand."""
    case, began = CASES[name](), time.process_time()
    auto = attempt(case, AUTO)
    seconds, honest, chose = time.process_time() - began, True, "refused"
    if auto.result:
        data, metadata = auto.result.data, auto.result.metadata
        off = abs(data.evs - case.reference())
        honest = bool(auto.told) or off <= 4 * data.stds + data.truncation_errors
        chose = f"{metadata['route']} {metadata['region_size']}, off by {off / case.precision:.1f}"
    shots, options = best_by_hand(case, auto.shots if auto.met else CAP)
    ratio = np.inf if shots and not auto.met else auto.shots / shots if shots else 1.0
    line = (
        f"{chose}, {auto.shots:,} shots in {seconds:.1f} s; {ratio:.2f} of {options}. {auto.told}"
    )
    return honest, auto.met, ratio, line


def followed(name, options):
    """Whether the one step that a refusal or an early stop names works; None if there is none."""
    case, options = CASES[name](), options | {"max_shots": TIGHT_CAP}
    if not is_quick(case, options) or (first := attempt(case, options)).met:
        return None, ""
    told = first.told
    if "No route reaches" in told:
        return not attempt(case, options | AUTO).met, told
    changed = options | AUTO if '"auto"' in told else options
    if beta := re.search(r"up to beta=([\d.e+-]*\d)", told):
        case = case._replace(beta=float(beta[1]))
    if cap := re.search(r"Raise max_shots to ([\d,]*\d)", told):
        changed = changed | {"max_shots": int(cap[1].replace(",", ""))}
    if size := re.search(r"region_size=(\d+)(?= should do| takes the whole| may do)", told):
        changed = changed | {"region_size": int(size[1])}
    then = attempt(case, changed)
    return then.met, f"{told} {then.told}"


def auto_against_choices_by_hand():
    """``route="auto"`` on 34 ordinary problems of 2 to 150 qubits"""
    honest, met, ratios, _ = zip(*map(compared, CASES), strict=True)
    return (
        f"{sum(met)} meet the precision, and {np.isinf(ratios).sum()} more do by hand; at most "
        f"{max(ratios):.2f} times the best choice's shots, median {np.median(ratios):.2f}; "
        f"{len(honest) - sum(honest)} outside their stated errors with no warning"
    )


def following_advice():
    """The same problems with no options, on shadows and with ``"auto"``: the advised step"""
    tried = [followed(name, each)[0] for name in CASES for each in ({}, BY_HAND[0], AUTO)]
    return f"{tried.count(True)} of {len(tried) - tried.count(None)} refusals and stops lead on"


ROWS = [auto_against_choices_by_hand, following_advice]

if __name__ == "__main__":
    say = partial(print, flush=True)
    for chosen in (each for each in CASES if any(part in each for part in sys.argv[1:] or [""])):
        say(chosen, *compared(chosen), sep=" | ")
