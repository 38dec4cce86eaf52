"""Diagonal problems: their starts, their exact values, and a sampler that is quick at any shots."""

import numpy as np
from qiskit import QuantumCircuit
from qiskit.primitives import (
    BaseSamplerV2,
    BitArray,
    DataBin,
    PrimitiveJob,
    PrimitiveResult,
    SamplerPub,
    SamplerPubResult,
)
from qiskit.quantum_info import SparsePauliOp
from qiskit_aer import AerSimulator


def ring(size, coupling=1.0):
    bonds = [("ZZ", (i, (i + 1) % size), coupling) for i in range(size)]
    return SparsePauliOp.from_sparse_list(bonds, size)


def uniform(size):
    circuit = QuantumCircuit(size)
    circuit.h(range(size))
    return circuit


def qaoa(cost, gammas, mixing):
    circuit = uniform(cost.num_qubits)
    for layer, gamma in enumerate(gammas):
        for label, qubits, coefficient in cost.to_sparse_list():
            (circuit.rzz if label == "ZZ" else circuit.rz)(2 * gamma * coefficient.real, *qubits)
        circuit.rx(-2 * mixing / (1 + layer), circuit.qubits)
    return circuit


def with_particles(occupied, angles):
    """A layer of hops between neighbours for each angle."""
    circuit = QuantumCircuit(len(occupied))
    circuit.x(np.flatnonzero(occupied).tolist())
    for layer, angle in enumerate(angles):
        for qubit in range(layer % 2, len(occupied) - 1, 2):
            circuit.rxx(angle, qubit, qubit + 1)
            circuit.ryy(angle, qubit, qubit + 1)
    return circuit


def diagonal_of(operator):
    """From the signs of each term on the two halves of a string."""
    half, masks = (
        operator.num_qubits // 2,
        operator.paulis.z @ (1 << np.arange(operator.num_qubits)),
    )
    low, high = np.arange(1 << half), np.arange(1 << operator.num_qubits - half) << half
    low, high = ((-1.0) ** np.bitwise_count(each[:, None] & masks) for each in (low, high))
    return (high * operator.coeffs.real @ low.T).ravel()


def reweighted(chances, energies, beta, values):
    """The exact value and ln norm."""
    weights = np.where(chances > 1e-25, chances, 0) * np.exp(-2 * beta * energies)
    return weights @ values / weights.sum(), np.log(weights.sum())


class DrawingSampler(BaseSamplerV2):
    """Draws from given chances, for circuits that measure all qubits of one known state."""

    def __init__(self, chances, seed):
        self._below, self._rng = np.cumsum(chances), np.random.default_rng(seed)

    @staticmethod
    def chances_of(circuit):
        saving = circuit.copy()
        saving.save_statevector()
        state = AerSimulator(method="statevector").run(saving).result().get_statevector()
        return np.abs(state.data) ** 2

    def run(self, pubs, *, shots=None):
        result = PrimitiveResult([self._drawn(SamplerPub.coerce(each, shots)) for each in pubs])
        job = PrimitiveJob(lambda: result)
        job._submit()
        return job

    def _drawn(self, pub):
        register, points = pub.circuit.cregs[-1], self._rng.random((*pub.shape, pub.shots))
        numbers = np.searchsorted(self._below, points * self._below[-1])
        bits = BitArray.from_bool_array(
            numbers[..., None] >> np.arange(len(register)) & 1, "little"
        )
        return SamplerPubResult(DataBin(**{register.name: bits}, shape=pub.shape))
