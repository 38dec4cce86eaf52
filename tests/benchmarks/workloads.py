"""The problems that several benchmarks share, and a run whose shots are counted from outside."""

import resource
import time

from qiskit.quantum_info import random_clifford

from qiskit_qpd_ite import ImaginaryTimeEstimator

from ..models import heisenberg, pauli, published
from ..stand_ins import ReseededAer


def chain(size, beta):
    """The Heisenberg chain from a random Clifford state, with ZZ on its middle bond."""
    middle = pauli("ZZ", [size // 2 - 1, size // 2], size)
    return random_clifford(size, seed=1).to_circuit(), heisenberg(size), beta, middle


def ring(beta):
    circuit, hamiltonian, _, _ = published("antiferromagnet-ring")
    return circuit, hamiltonian, beta, hamiltonian


def counted(pub, precision, wrap=lambda backend: backend, seed=1, **options):
    """The result, and the shots that the simulator was asked for, pilot included."""
    backend = ReseededAer(seed)
    estimator = ImaginaryTimeEstimator(wrap(backend), options={"seed": seed, **options})
    return estimator.run([pub], precision=precision).result()[0], backend.shots


def timed(work):
    start = time.perf_counter()
    return work(), time.perf_counter() - start


def measure(row):
    start = time.perf_counter()
    text = row()
    megabytes = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
    return f"| {row.__doc__} | {text} | {time.perf_counter() - start:.1f} s, {megabytes:.0f} MB |"
