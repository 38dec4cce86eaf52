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


def expanded(circuit, hamiltonian, betas, observables, size, precision=0.01):
    """The expansion's values from exact means, and its warnings about the observables."""
    expansion = expansion_of(circuit, hamiltonian, betas, observables, size)
    if circuit.num_qubits > 16:
        found = expansion.evaluate(ChainState(circuit).means(expansion.table))
    else:
        found = expansion.evaluate(vector_means(circuit, expansion.table))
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


def random_model(rng, most_qubits=14):
    """A start, an H, three β, three observables and a region size, of many kinds."""
    size = int(rng.integers(8, most_qubits + 1))
    line = [(q, q + 1) for q in range(size - 1)]
    tree = [(int(rng.integers(max(q - 3, 0), q)), q) for q in range(1, size)]
    chords = [tuple(sorted(rng.choice(size, 2, replace=False).tolist())) for _ in range(2)]
    rungs = [edge for edge in grid(5, 3) if max(edge) < size]
    ladder = [edge for edge in grid(7, 2) if max(edge) < size]
    graphs = [line, line, [*line, (0, size - 1)], tree, sorted({*tree, *chords}), ladder, rungs]
    edges = graphs[rng.integers(len(graphs))]

    uneven = rng.choice([0, 0.3, 1.0])
    fields = [[q] for q in range(size)]
    triples = [[q, q + 1, q + 2] for q in range(size - 2)]
    a, b = rng.uniform(-1.5, 1.5, 2)
    letters = ["".join(rng.choice(list("XYZ"), count)) for count in (2, 2, 1, 3)]
    families = [
        [("ZZ", edges, -1), ("X", fields, 2 * a)],
        [("ZZ", edges, 1), ("X", fields, a), ("Z", fields, b / 2)],
        [("XX", edges, 1), ("YY", edges, 1), ("ZZ", edges, 1)],
        [("XX", edges, 1), ("YY", edges, 1), ("ZZ", edges, a), ("Z", fields, b / 2)],
        [(letters[0], edges, 1), (letters[1], edges, a), (letters[2], fields, b)],
        [(letters[3], triples, 1), ("ZZ", line, a / 2), ("X", fields, b)],
        [("ZXZ", triples, -1), (letters[2], fields, a)],
    ]
    terms = [
        (label, place, strength * (1 + uneven * rng.normal()))
        for label, places, strength in families[rng.integers(len(families))]
        for place in places
    ]
    hamiltonian = SparsePauliOp.from_sparse_list(terms, size).simplify()

    kind = rng.integers(8)
    if kind < 2:
        start = product_state(str(rng.choice(["01", "+", "0", "+-", "0+"]) * size)[:size])
    elif kind == 7:
        start = [ghz(size), w_state(size), dicke(size, size // 2)][rng.integers(3)]
        start.u(*rng.choice([0, 1]) * rng.uniform(0, np.pi, 3), range(size))
    else:
        start = QuantumCircuit(size)
        for layer in range(kind - 1):
            for edge in edges if layer else ():
                (start.rzz, start.rxx)[layer % 2](rng.uniform(0, 1.2), *edge)
            for qubit in range(size):
                start.u(*rng.uniform(0, np.pi, 3) / (1 + 2 * layer), qubit)

    axis = str(rng.choice(list("XYZ")))
    local = SparsePauliOp.from_sparse_list([(axis, [rng.integers(size)], 1)], size)
    pair = SparsePauliOp.from_sparse_list([(axis * 2, rng.choice(size, 2, replace=False), 1)], size)
    strength = np.abs(hamiltonian.coeffs).sum() / size
    betas = np.sort(np.exp(rng.uniform(np.log(0.05), np.log(1.2), 3))) / strength
    region_size = int(rng.integers(3, 7 if len(edges) <= size + 1 else 6))
    return start, hamiltonian, betas, [hamiltonian / size, local, pair], region_size
