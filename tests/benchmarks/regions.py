"""Regions on the 100-qubit chains and on Kingston: shots, the library's own cost, and jobs.

Run with ``python -m tests.benchmarks regions``. Times are CPU time.
"""

import time
import warnings
from unittest import mock

import numpy as np
import rustworkx as rx
from qiskit import QuantumCircuit
from qiskit.circuit.library import XXPlusYYGate
from qiskit.quantum_info import SparsePauliOp
from qiskit_aer import AerSimulator

from qiskit_qpd_ite import ImaginaryTimeEstimator

from ..lattices import REFERENCE, ChainState, chain, expansion_of, grid, heisenberg_on, ising_on
from ..mock_service import Cloud
from ..models import product_state
from ..routes.shadow.chains import ChainBench

BETAS = {"neel": 0.1, "variational": 0.1, "ising": 0.5}
OPTIONS = {"region_size": 6, "seed": 1}
PRECISION = 0.005


def energy_pub(name, size=100):
    circuit, hamiltonian = chain(name, size)
    return circuit, hamiltonian, BETAS[name], hamiltonian / size


def own_time(work):
    """What the work returns, and its CPU time less that of the threads that Aer simulates in."""
    simulated, simulate = [], AerSimulator._execute_circuits_job

    def timed(*arguments, **keywords):
        began = time.thread_time()
        result = simulate(*arguments, **keywords)
        simulated.append(time.thread_time() - began)
        return result

    began = time.process_time()
    with mock.patch.object(AerSimulator, "_execute_circuits_job", timed):
        return work(), time.process_time() - began - sum(simulated)


def energy(name):
    estimator, pub = ImaginaryTimeEstimator(options=OPTIONS), energy_pub(name)
    result, seconds = own_time(lambda: estimator.run([pub], precision=PRECISION).result()[0])
    (plan,) = ImaginaryTimeEstimator(options=OPTIONS).plan([pub], precision=PRECISION)
    data, reference = result.data, REFERENCE[name]["energy"][str(BETAS[name])] / 100
    return (
        f"{result.metadata['shots']:,} shots: {data.evs:.4f} ± {data.stds:.4f}, truncation error "
        f"{data.truncation_errors:.4f}, reference {reference:.4f}; own time {seconds:.1f} s, "
        f"planned {plan.classical_seconds:.0f} s"
    )


def neel_of_100():
    """Energy per site to 0.005 with regions of 6: the Néel chain at β = 0.1"""
    return energy("neel")


def variational_of_100():
    """The variational chain at β = 0.1"""
    return energy("variational")


def ising_of_100():
    """The Ising chain at β = 0.5"""
    return energy("ising")


def chains_of_1000_qubits():
    """The library's own time on 1,000 qubits, over that on 100"""

    def seconds(name, size):
        estimator, pub = ImaginaryTimeEstimator(options=OPTIONS), energy_pub(name, size)
        return own_time(lambda: estimator.run([pub], precision=PRECISION).result())[1]

    times = {name: (seconds(name, 100), seconds(name, 1000)) for name in BETAS}
    return "; ".join(f"{name} {b / a:.1f} ({b:.0f} s)" for name, (a, b) in times.items())


def chains_on_kingston():
    """The three chains, sent to the mock of Kingston"""

    def sent(name):
        cloud = Cloud("kingston")
        estimator = ImaginaryTimeEstimator(cloud.backend(), options=OPTIONS)
        result = estimator.run([energy_pub(name)], precision=PRECISION).result()[0]
        size = sum(job.bytes for job in cloud.jobs.values())
        return f"{name} {len(cloud.jobs)} job(s), {size / 1e6:.2f} MB, {result.data.evs:.3f}"

    return "; ".join(map(sent, BETAS))


def region_seconds():
    """`classical_seconds` and the library's own time, on runs that compute for some seconds"""
    square = product_state("+" * 100), ising_on(grid(10, 10), 100, 3)
    runs = {
        "Néel, regions of 8": (energy_pub("neel"), PRECISION, 8),
        "Néel to 0.001": (energy_pub("neel"), 0.001, 6),
        "1,000 spins": (energy_pub("neel", 1000), PRECISION, 6),
        "Ising, regions of 8": (energy_pub("ising"), PRECISION, 8),
        "10 by 10": ((*square, 0.05, square[1] / 100), 0.01, 5),
    }

    def told_and_taken(pub, precision, size):
        one, other = (ImaginaryTimeEstimator(options=OPTIONS | {"region_size": size}) for _ in "12")
        (plan,) = one.plan([pub], precision=precision)
        seconds = own_time(lambda: other.run([pub], precision=precision).result())[1]
        return f"{plan.classical_seconds:.0f} and {seconds:.0f}"

    return "; ".join(f"{name}: {told_and_taken(*run)}" for name, run in runs.items())


def heavy_hex_pub(target, rng=None):
    """An Ising model on the largest connected set of working qubits, after one QAOA layer."""
    graph = rx.PyGraph(multigraph=False)
    graph.add_nodes_from(range(target.num_qubits))
    graph.add_edges_from_no_data([edge for edge, gate in target["cz"].items() if gate.error < 1])
    qubits = sorted(max(rx.connected_components(graph), key=len))
    edges = [edge for edge in graph.edge_list() if edge[0] in qubits]
    couplings = np.ones(len(edges)) if rng is None else rng.uniform(0.5, 1.5, len(edges))
    terms = [("ZZ", edge, -coupling) for edge, coupling in zip(edges, couplings, strict=True)]
    terms += [("X", [qubit], -1) for qubit in qubits]
    hamiltonian = SparsePauliOp.from_sparse_list(terms, target.num_qubits)
    circuit = QuantumCircuit(target.num_qubits)
    circuit.h(qubits)
    for edge in edges:
        circuit.rzz(-0.4, *edge)
    circuit.rx(-0.7, qubits)
    return (circuit, hamiltonian, 0.2, hamiltonian / len(qubits)), len(qubits)


def heavy_hex():
    """An Ising model on Kingston's working qubits with regions of 5, answered with random bits"""

    def cost(rng):
        cloud = Cloud("kingston")
        cloud.simulate = False
        backend = cloud.backend()
        pub, qubits = heavy_hex_pub(backend.target, rng)
        estimator = ImaginaryTimeEstimator(backend, options={"region_size": 5, "seed": 1})
        (plan,), planning = own_time(lambda: estimator.plan([pub], precision=PRECISION))
        expanding = own_time(lambda: estimator.expand(pub, precision=PRECISION))[1]
        with warnings.catch_warnings(action="ignore"):
            running = own_time(lambda: estimator.run([pub], precision=PRECISION).result())[1]
        return (
            f"{qubits} qubits, {plan.regions:,} regions, planned in {planning:.1f} s, expanded in "
            f"{expanding:.1f} s, run in {running:.1f} s"
        )

    return f"{cost(None)}; with uneven couplings: {cost(np.random.default_rng(1))}"


def with_swaps(name, angle):
    """A Néel chain of 100 or grid of 4 × 4, and a layer of partial swaps on its first bonds."""
    circuit, hamiltonian = chain("neel")
    if name == "grid":
        circuit, hamiltonian = product_state("0101101001011010"), heisenberg_on(grid(4, 4), 16)
    for qubit in range(0, circuit.num_qubits, 2) if angle else ():
        circuit.append(XXPlusYYGate(angle, np.pi / 2), [qubit, qubit + 1])
    return circuit.decompose("xx_plus_yy"), hamiltonian


def intervals(circuit, hamiltonian, beta, size, precision, runs=100):
    """Against the same sum from exact means and fields, so that only shot noise is at stake."""
    pub, state = (circuit, hamiltonian, beta, hamiltonian / circuit.num_qubits), ChainState(circuit)
    bare = expansion_of(*pub[:3], [pub[3]], size, cells=True)
    expansion = bare.with_fields(bare.round_fields(state.means(bare.field_table), 0.0))
    exact = expansion.evaluate(state.means(expansion.table)).values[0]
    bench = ChainBench(pub, precision, region_size=size)
    found = [bench.run(np.random.default_rng(seed)).estimates for seed in range(runs)]
    scores = np.array([(each.values[0, 0] - exact) / each.stds[0, 0] for each in found])
    covered, bias = (np.abs(scores) <= 1.96).mean(axis=0), scores.mean(axis=0)
    return (
        f"energy {covered[0]:.0%}, with a bias of {bias[0]:.2f} stds; ln norm {covered[1]:.0%}, "
        f"{bias[1]:.2f} stds; each bias ± {runs**-0.5:.2f}"
    )


def ising_intervals():
    """95% intervals in 100 runs: the Ising chain with regions of 4 at β = 0.5, to 0.005"""
    return intervals(*chain("ising"), 0.5, 4, 0.005)


def neel_intervals():
    """The Néel chain at β = 0.3, to 0.01"""
    return intervals(*with_swaps("chain", 0), 0.3, 4, 0.01)


def rare_swap_intervals():
    """The same with 1% of its pairs swapped, at β = 0.1"""
    return intervals(*with_swaps("chain", 0.2), 0.1, 4, 0.01)


def grid_intervals():
    """A 4 × 4 grid with 12% of its pairs swapped, with regions of 6 at β = 0.1, to 0.03"""
    return intervals(*with_swaps("grid", 0.7), 0.1, 6, 0.03)


ROWS = [
    neel_of_100,
    variational_of_100,
    ising_of_100,
    chains_of_1000_qubits,
    chains_on_kingston,
    heavy_hex,
    region_seconds,
    ising_intervals,
    neel_intervals,
    rare_swap_intervals,
    grid_intervals,
]
