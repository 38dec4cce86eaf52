"""Lattice models with reference values, and quick exact means and shots for their starts."""

import json

import numpy as np
import rustworkx as rx
from qiskit import QuantumCircuit
from qiskit.quantum_info import SparsePauliOp, Statevector
from qiskit_aer import AerSimulator
from scipy.linalg import hadamard
from scipy.sparse.linalg import expm_multiply

from qiskit_qpd_ite.evolution.process import Evolution
from qiskit_qpd_ite.folding.regions import expand_regions
from qiskit_qpd_ite.planning.wording import sentence

from .models import DATA, heisenberg, ising, product_state

LATTICES = json.loads((DATA / "lattices.json").read_text())
REFERENCE = {case["name"]: case for case in LATTICES["cases"]}
#: X, Y, Z and last the identity, which the -1 of a filled-up row picks.
PAULIS = np.array([[[0, 1], [1, 0]], [[0, -1j], [1j, 0]], [[1, 0], [0, -1]], np.eye(2)])


def chain(name, size=100):
    """The start and the Hamiltonian of a case in lattices.json, at any even size."""
    if name == "ising":
        return product_state("+" * size), ising(size)
    if name == "neel":
        return product_state("01" * (size // 2)), heisenberg(size, 1.0)
    circuit = QuantumCircuit(size)
    for first in range(0, size, 2):
        circuit.x([first, first + 1])
        circuit.h(first)
        circuit.cx(first, first + 1)
    for start, angle in ((1, 0.27), (0, 0.44)):
        for first in range(start, size - 1, 2):
            for rotate in (circuit.rxx, circuit.ryy, circuit.rzz):
                rotate(angle, first, first + 1)
    return circuit, heisenberg(size, 1.0)


def grid(rows, columns):
    """The edges of a square grid."""
    return list(rx.generators.grid_graph(rows, columns).edge_list())


def triangular(rows, columns):
    """The same with one diagonal in each square."""
    corners = [q for q in range((rows - 1) * columns) if q % columns < columns - 1]
    return grid(rows, columns) + [(q, q + columns + 1) for q in corners]


def neel_on(edges, size):
    graph = rx.PyGraph()
    graph.add_nodes_from(range(size))
    graph.add_edges_from_no_data(edges)
    colours = rx.two_color(graph)
    circuit = QuantumCircuit(size)
    circuit.x([qubit for qubit in range(size) if colours[qubit]])
    return circuit


def ising_on(edges, size, field=1.0):
    terms = [("ZZ", edge, -1) for edge in edges] + [("X", [q], -field) for q in range(size)]
    return SparsePauliOp.from_sparse_list(terms, size)


def heisenberg_on(edges, size):
    terms = [(axis * 2, edge, 1) for edge in edges for axis in "XYZ"]
    return SparsePauliOp.from_sparse_list(terms, size)


def ghz(size):
    circuit = QuantumCircuit(size)
    circuit.h(0)
    for qubit in range(size - 1):
        circuit.cx(qubit, qubit + 1)
    return circuit


def w_state(size):
    circuit = QuantumCircuit(size)
    circuit.x(0)
    for qubit in range(size - 1):
        half = np.arccos(np.sqrt(1 / (size - qubit)))
        for angle in (half, -half):
            circuit.ry(angle, qubit + 1)
            circuit.cx(qubit, qubit + 1)
        circuit.cx(qubit + 1, qubit)
    return circuit


def dicke(size, ones):
    weights = (np.bitwise_count(np.arange(1 << size)) == ones).astype(float)
    circuit = QuantumCircuit(size)
    circuit.initialize(weights / np.linalg.norm(weights))
    return circuit


def expansion_of(circuit, hamiltonian, betas, observables, size, **options):
    evolution = Evolution(hamiltonian.simplify(), 0.0, np.atleast_1d(betas).astype(float))
    return expand_regions(evolution, observables, circuit, size, **options)


def amplitudes(circuit):
    """Statevector takes minutes over the reset inside a wide ``initialize``."""
    if not circuit.data or circuit.data[0].name != "initialize":
        return Statevector(circuit).data
    rest = circuit.copy()
    return Statevector(rest.data.pop(0).params).evolve(rest).data


def exact_values(circuit, hamiltonian, betas, observables):
    """By (β, column), with ln of the norm last. For up to about 16 qubits."""
    start = amplitudes(circuit)
    matrix = hamiltonian.to_matrix(sparse=True, force_serial=True)
    operators = [each.to_matrix(sparse=True, force_serial=True) for each in observables]
    rows = []
    for beta in np.atleast_1d(betas):
        state = expm_multiply(-beta * matrix, start)
        norm = np.vdot(state, state).real
        values = [np.vdot(state, each @ state).real / norm for each in operators]
        rows.append([*values, np.log(norm)])
    return np.array(rows)


def vector_means(circuit, table):
    """The exact mean of each string, from a Walsh transform for each pattern of bit flips."""
    state, size = amplitudes(circuit), circuit.num_qubits
    x, z = (words[:, 0].astype(np.int64) for words in table.packed(np.s_[:]))
    flips, flip_of = np.unique(x, return_inverse=True)
    high, low = hadamard(1 << size // 2, float), hadamard(1 << size - size // 2, float)
    means, index = np.zeros(len(table)), np.arange(len(state))
    for start in range(0, len(flips), 64):
        overlaps = state[index ^ flips[start : start + 64, None]].conj() * state
        parts = (overlaps.real - overlaps.imag).reshape(-1, len(high), len(low))
        sums = (high @ parts @ low).reshape(len(parts), -1)
        rows = np.flatnonzero((flip_of >= start) & (flip_of < start + 64))
        means[rows] = sums[flip_of[rows] - start, z[rows]]
    return means * (1.0 - (np.bitwise_count(x & z) & 2))


def exact_means(circuit, table):
    if circuit.num_qubits > 16:
        return ChainState(circuit).means(table)
    return vector_means(circuit, table)


def with_fields(circuit, hamiltonian, betas, observables, size):
    """The expansion whose edge fields come from exact means."""
    bare = expansion_of(circuit, hamiltonian, betas, observables, size, cells=True)
    return bare.with_fields(bare.round_fields(exact_means(circuit, bare.field_table), 0.0))


def expanded(circuit, hamiltonian, betas, observables, size, precision=0.01, build=with_fields):
    """The expansion's values from exact means, and its warnings about the observables."""
    expansion = build(circuit, hamiltonian, betas, observables, size)
    found = expansion.evaluate(exact_means(circuit, expansion.table))
    wanted = np.ones(found.values.shape, dtype=bool)
    wanted[:, -1] = False
    return found, " ".join(map(sentence, expansion.findings(found, precision, wanted)))


class ChainState:
    """A circuit's state as Aer's matrix product, with NumPy's speed for many means and shots."""

    def __init__(self, circuit):
        saved = circuit.copy()
        saved.save_matrix_product_state()
        result = AerSimulator(method="matrix_product_state").run(saved, shots=1).result()
        gammas, lambdas = result.data(0)["matrix_product_state"]
        self.bonds = [np.ones(1), *map(np.asarray, lambdas), np.ones(1)]
        self.sites = [np.array(g) * right for g, right in zip(gammas, self.bonds[1:], strict=True)]

    def means(self, table):
        qubits, axes = table.letters(np.s_[:])
        means, firsts, lasts = np.zeros(len(table)), qubits[:, 0], qubits.max(axis=1)
        for first in np.unique(firsts):
            rows = np.flatnonzero(firsts == first)
            left, branch = np.diag(self.bonds[first] ** 2)[None], np.zeros(len(rows), dtype=int)
            for qubit in range(first, lasts[rows].max() + 1):
                letters = ((qubits[rows] == qubit) * (axes[rows] + 1)).sum(axis=1) - 1
                kept, branch = np.unique(4 * branch + letters % 4, return_inverse=True)
                site = self.sites[qubit]
                turned = np.einsum("pst,tab->psab", PAULIS, site)[kept % 4]
                left = (site.conj().transpose(0, 2, 1) @ left[kept // 4, None] @ turned).sum(axis=1)
                done = lasts[rows] == qubit
                means[rows[done]] = np.trace(left, axis1=1, axis2=2).real[branch[done]]
                rows, branch = rows[~done], branch[~done]
        return means

    def sample(self, axes, shots, rng):
        """Bits for each (setting, shot, qubit), from axes for each (setting, qubit)."""
        bases = np.linalg.eigh(-PAULIS[:3])[1].conj().transpose(0, 2, 1)
        bits = np.zeros((len(axes), shots, len(self.sites)), dtype=bool)
        left = np.ones((len(axes), 1, shots, 1), dtype=np.complex64)
        for qubit, site in enumerate(self.sites):
            turned = np.einsum("pst,tab->psab", bases, site).astype(np.complex64)
            both = left @ turned[axes[:, qubit]]
            weights = np.square(both.view(np.float32)).sum(axis=-1, keepdims=True)
            one = rng.random(weights[:, 0].shape) * weights.sum(axis=1) < weights[:, 1]
            bits[..., qubit] = one[..., 0]
            chance = np.where(one, weights[:, 1], weights[:, 0])
            left = (np.where(one, both[:, 1], both[:, 0]) / np.sqrt(chance))[:, None]
        return bits
