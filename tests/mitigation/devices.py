"""Noisy simulators, and the variational chains that the tests and benchmarks run on them."""

import numpy as np
from qiskit import QuantumCircuit
from qiskit.circuit.library import CPhaseGate, RXGate
from qiskit_aer import AerSimulator
from qiskit_aer.noise import NoiseModel, coherent_unitary_error, depolarizing_error

from qiskit_qpd_ite import ImaginaryTimeEstimator

from ..models import heisenberg, ising


def noise_model(readout=(), gate=0.0, pulse=0.0, over_rotation=0.0, entangler="cz"):
    """``readout`` has each qubit's chances of misreading a 0 and a 1."""
    model = NoiseModel(["rz", "sx", "x", entangler])
    for qubit, (up, down) in enumerate(readout):
        model.add_readout_error([[1 - up, up], [down, 1 - down]], [qubit])
    errors = depolarizing_error(gate, 2), depolarizing_error(pulse, 1)
    if over_rotation:
        turns = CPhaseGate(np.pi * over_rotation), RXGate(np.pi / 2 * over_rotation / 4)
        unitaries = [coherent_unitary_error(each.to_matrix()) for each in turns]
        errors = [first.compose(then) for first, then in zip(unitaries, errors, strict=True)]
    model.add_all_qubit_quantum_error(errors[0], entangler)
    model.add_all_qubit_quantum_error(errors[1], "sx")
    return model


def simulator(*args, **kwargs):
    return AerSimulator(noise_model=noise_model(*args, **kwargs), max_parallel_threads=1)


def run(primitive, pub, precision, level, **options):
    options = {"route": "shadow", "resilience_level": level, "seed": 1, **options}
    estimator = ImaginaryTimeEstimator(primitive, options=options)
    return estimator.run([pub], precision=precision).result()[0]


def variational_heisenberg(size):
    """Singlets, then exchanges on the other bonds and on their own; and the antiferromagnet."""
    circuit = QuantumCircuit(size)
    for qubit in range(0, size, 2):
        circuit.x([qubit, qubit + 1])
        circuit.h(qubit)
        circuit.cx(qubit, qubit + 1)
    for first, angle in ((1, 0.28), (0, 0.43)):
        for qubit in range(first, size - 1, 2):
            for gate in (circuit.rxx, circuit.ryy, circuit.rzz):
                gate(angle, qubit, qubit + 1)
    return circuit, heisenberg(size, 1.0)


def variational_ising(size):
    """One layer of the Hamiltonian's own terms; and the critical chain."""
    circuit = QuantumCircuit(size)
    circuit.h(range(size))
    for qubit in [*range(0, size - 1, 2), *range(1, size - 1, 2)]:
        circuit.rzz(-0.4, qubit, qubit + 1)
    circuit.rx(-0.79, range(size))
    return circuit, ising(size)
