"""Means that are read about each qubit's own."""

from functools import reduce

import numpy as np
import pytest
from qiskit.quantum_info import Statevector

from qiskit_qpd_ite.folding.regions.table import TableBuilder
from qiskit_qpd_ite.routes.shadow.centring import Centring

from ...lattices import PAULIS, vector_means
from ...models import random_state


def test_centred_means_give_back_the_plain_ones_exactly(rng):
    """The table lacks most strings that this takes, and the centres are not the state's."""
    size, builder = 5, TableBuilder()
    for weight in rng.integers(1, size + 1, 12):
        builder.key(rng.permutation(size)[:weight].tolist(), rng.integers(3, size=weight).tolist())
    asked, circuit = builder.table(size), random_state(size, rng)
    centres = rng.integers(-2, 3, (size, 3)) / 4
    centring, state = Centring.of(asked, centres), Statevector(circuit).data
    assert len(centring.table) > 2 * len(asked)

    means = np.ones((len(centring.table) + 1, 1))
    for place, qubits, axes in zip(centring.places, *centring.table.letters(np.s_[:]), strict=True):
        factors = [np.eye(2)] * size
        for qubit, axis in zip(qubits[qubits >= 0], axes, strict=False):
            factors[qubit] = PAULIS[axis] - centres[qubit, axis] * np.eye(2)
        means[place] = np.vdot(state, reduce(np.kron, factors[::-1]) @ state).real
    expected = vector_means(circuit, asked)
    assert np.abs(means[: len(asked), 0] - expected).max() > 0.1
    centring.restore(means)
    assert means[: len(asked), 0] == pytest.approx(expected, abs=1e-12)
