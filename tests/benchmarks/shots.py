"""What a precision costs in shots."""

import numpy as np
from qiskit.primitives import BackendEstimatorV2
from qiskit.quantum_info import PTM, DensityMatrix, Operator
from scipy.linalg import expm

from qiskit_qpd_ite import ImaginaryTimeEstimator, decompose

from ..models import evolved, heisenberg, ising, pauli, product_state, random_state
from .workloads import chain, counted, ring


def cost(pub, precision, **options):
    result, shots = counted(pub, precision, **options)
    overhead = result.metadata["overhead"]
    return f"shots × variance {shots * result.data.stds**2:.2f}, overhead {overhead:.2f}"


def chain_of_eight():
    """8 qubits, Clifford start, β = 0.02"""
    return cost(chain(8, 0.02), 0.005)


def bond():
    """2 qubits, \\|0+⟩, β = 0.05"""
    return cost((product_state("0+"), heisenberg(2), 0.05, "ZZ"), 0.005)


def chain_of_four():
    """4 qubits, Clifford start, β = 0.02"""
    return cost(chain(4, 0.02), 0.005)


def chain_of_eight_further():
    """8 qubits, Clifford start, β = 0.05"""
    return cost(chain(8, 0.05), 0.025)


def ising_chain():
    """10-qubit Ising chain, \\|+…+⟩, β = 0.1"""
    return cost((product_state("+" * 10), ising(10), 0.1, pauli("ZZ", [4, 5], 10)), 0.02)


def ground_state():
    """2 qubits, \\|0+⟩, β = 2"""
    return cost((product_state("0+"), heisenberg(2), 2, "ZZ"), 0.005)


def exact_overheads():
    """The same rows from matrices: plain signed sampling, and EBL"""
    rows = [(product_state("0+"), heisenberg(2), 0.05, 5)]
    rows += [(*chain(size, beta)[:3], 1) for size, beta in ((4, 0.02), (8, 0.02), (8, 0.05))]
    rows += [(product_state("+" * 10), ising(10), 0.1, 0), (rows[0][0], heisenberg(2), 2, 0)]
    texts = []
    for state, hamiltonian, beta, steps in rows:
        log_norm = evolved(state, hamiltonian, beta, hamiltonian)[1]
        plain = np.exp(4 * beta * np.abs(hamiltonian.coeffs).sum() - 2 * log_norm)
        texts.append(
            f"{plain:.3g}" + (f" and {ebl_overhead(state, beta, steps):.3g}" if steps else "")
        )
    return "; ".join(texts)


def ebl_overhead(state, beta, steps):
    """A shot's squared weight is γ² if it passes, so its mean is a trace like the norm."""
    kraus = Operator(expm(-beta / steps * heisenberg(2).to_matrix()))
    found = decompose(kraus, "ebl")
    pairs = zip(found.coefficients, found.instruments, strict=True)
    squares = PTM(found.gamma * sum(abs(q) * each.transfer_matrix for q, each in pairs))
    norm = moment = DensityMatrix(state)
    for qubit in list(range(state.num_qubits - 1)) * steps:
        norm, moment = (
            norm.evolve(kraus, [qubit, qubit + 1]),
            moment.evolve(squares, [qubit, qubit + 1]),
        )
    return moment.trace().real / norm.trace().real ** 2


def curve():
    """20 values of β up to 0.02, on the first row"""
    alone = counted(chain(8, 0.02), 0.01)[1]
    whole = counted(chain(8, np.linspace(0.001, 0.02, 20)), 0.01)[1]
    return f"{whole:,} shots, {whole / alone:.2f} times the largest alone"


def both_routes(pub, precision):
    texts = []
    for name, wrap in (
        ("sampler", lambda b: b),
        ("estimator", lambda b: BackendEstimatorV2(backend=b)),
    ):
        result, shots = counted(pub, precision, wrap)
        texts.append(f"{name} {shots:,} shots in {result.metadata['num_circuits']:,} circuits")
    return "; ".join(texts)


def routes_on_the_ring():
    """The 4-spin ring's energy at β = 0.1, to 0.05"""
    return both_routes(ring(0.1), 0.05)


def routes_on_the_chain():
    """ZZ on 8 qubits from a random two-layer circuit, β = 0.1, to 0.1"""
    return both_routes((random_state(8, np.random.default_rng(1)), *chain(8, 0.1)[1:]), 0.1)


def affordable():
    """Typical shots for ZZ to 0.01 on Heisenberg chains, by `plan()`"""
    texts = []
    for size in (4, 10, 30, 100):
        pubs = [
            (product_state("0" * size), heisenberg(size), beta, pauli("ZZ", [1, 2], size))
            for beta in (0.003, 0.01, 0.03, 0.1, 0.3)
        ]
        plans = ImaginaryTimeEstimator().plan(pubs, precision=0.01)
        texts.append(f"{size} qubits: " + ", ".join(f"{each.typical_shots:.1e}" for each in plans))
    return "at β = 0.003, 0.01, 0.03, 0.1, 0.3. " + "; ".join(texts)


ROWS = [
    chain_of_eight,
    bond,
    chain_of_four,
    chain_of_eight_further,
    ising_chain,
    ground_state,
    exact_overheads,
    curve,
    routes_on_the_ring,
    routes_on_the_chain,
    affordable,
]
