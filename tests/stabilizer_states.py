"""Thermal pure states by the thousand, as plain vectors."""

import numpy as np
from scipy.linalg import expm

from qiskit_qpd_ite.statistics.states import StateEstimates, known_spreads, pool_states

POOL = 10_000


def stabilizer_states(width, count, rng):
    """Random ones: quarter turns about random Paulis, until the start is forgotten."""
    size = 2**width
    places = np.arange(size)
    ones = np.array([place.bit_count() for place in range(size)])
    states = np.eye(size, dtype=complex)[np.zeros(count, dtype=int)]
    for _ in range(4 * width + 10):
        x, z = rng.integers(size, size=(2, count, 1))
        signed = states * (-1.0) ** ones[places & z]
        turned = np.take_along_axis(signed, places ^ x, axis=1) * 1j ** ones[x & z]
        states = (states + 1j * rng.choice([-1, 1], (count, 1)) * turned) / np.sqrt(2)
    return states


def pooled_errors(hamiltonian, beta, observable, count, runs, rng):
    """Each run's miss and error bar, for the value and then for ln Z. Operators are traceless."""
    width, half = hamiltonian.num_qubits, expm(-beta / 2 * hamiltonian.to_matrix())
    evolved, matrix = stabilizer_states(width, POOL, rng) @ half.T, observable.to_matrix()
    numerators = ((evolved @ matrix.T) * evolved.conj()).sum(axis=1).real
    norms, zeros = (np.abs(evolved) ** 2).sum(axis=1), np.zeros(runs)
    picks = rng.integers(POOL, size=(count, runs))
    lengths = np.linalg.norm(observable.coeffs), beta * np.linalg.norm(hamiltonian.coeffs)
    found = pool_states(
        [StateEstimates(numerators[each], norms[each], zeros, zeros, zeros) for each in picks],
        known_spreads(width, *lengths),
    )
    partition = np.trace(half @ half).real
    value = np.trace(half @ matrix @ half).real / partition
    return [
        (found["evs"] - value, found["stds"]),
        (found["log_norms"] - np.log(partition / 2**width), found["log_norm_stds"]),
    ]
