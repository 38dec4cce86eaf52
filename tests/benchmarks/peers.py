"""Other libraries on 8 qubits: sampled circuits a second at γ near 2.3, and shots × variance.

It imports nothing of this project, so that it can run in an environment of the peer's own:
``python peers.py cutting``, ``mitiq`` or ``povm``.
"""

import sys
import time

import numpy as np
from qiskit import QuantumCircuit
from qiskit.quantum_info import PauliList, SparsePauliOp, random_clifford
from scipy.linalg import expm

DRAWS = 2000
STATE = random_clifford(8, seed=1).to_circuit()


def rates(start, circuits):
    return np.array([DRAWS, len(circuits)]) / (time.perf_counter() - start)


def cutting():
    from qiskit_addon_cutting import cut_gates, generate_cutting_experiments

    circuit = STATE.copy()
    for qubit in range(7):
        # Cutting one costs 1 + 2 sin θ.
        circuit.rzz(np.arcsin((2.3 ** (1 / 7) - 1) / 2), qubit, qubit + 1)
    cut, _ = cut_gates(circuit, range(len(STATE.data), len(circuit.data)))
    start = time.perf_counter()
    circuits, _ = generate_cutting_experiments(cut, PauliList(["IIIZZIII"]), DRAWS)
    return rates(start, circuits)


def mitiq():
    from mitiq import pec
    from mitiq.pec.representations import represent_operation_with_local_depolarizing_noise
    from qiskit import transpile

    circuit = transpile(STATE, basis_gates=["h", "s", "x", "y", "z", "cx"], optimization_level=0)
    pairs = [
        tuple(circuit.find_bit(q).index for q in i.qubits) for i in circuit.data if i.name == "cx"
    ]
    representations = []
    for pair in set(pairs):
        gate = QuantumCircuit(*circuit.qregs)
        gate.cx(*pair)
        level = np.log(2.3) / (4 * len(pairs))
        representations.append(represent_operation_with_local_depolarizing_noise(gate, level))
    start = time.perf_counter()
    circuits, _, _ = pec.sample_circuit(circuit, representations, num_samples=DRAWS)
    return rates(start, circuits)


def povm(beta=0.05, shots=5000):
    """The fold of ZZ from its classical shadows: as they come, and with duals fitted to them."""
    from povm_toolbox.library import ClassicalShadows
    from povm_toolbox.post_processor import POVMPostProcessor, dual_from_empirical_frequencies
    from povm_toolbox.sampler import POVMSampler
    from qiskit.primitives import StatevectorSampler
    from qiskit.quantum_info import Statevector

    bonds = [(axis * 2, [i, i + 1], -1) for i in range(7) for axis in "XYZ"]
    kernel = expm(-beta * SparsePauliOp.from_sparse_list(bonds, 8).to_matrix())
    middle, evolved = SparsePauliOp("IIIZZIII").to_matrix(), kernel @ Statevector(STATE).data
    norm = np.vdot(evolved, evolved).real
    value = np.vdot(evolved, middle @ evolved).real / norm
    # To first order, the ratio has the error of this operator. Terms below 1e-3 add little to it.
    excess = kernel @ (middle - value * np.eye(256)) @ kernel / norm
    excess = SparsePauliOp.from_operator(excess, atol=1e-3)
    sampler = POVMSampler(StatevectorSampler(seed=np.random.default_rng(1)))
    job = sampler.run([STATE], shots=shots, povm=ClassicalShadows(8, seed=1))
    reader = POVMPostProcessor(job.result()[0])
    plain = reader.get_expectation_value(excess)[1]
    reader.dual = dual_from_empirical_frequencies(reader)
    return shots * np.array([plain, reader.get_expectation_value(excess)[1]]) ** 2


if __name__ == "__main__":
    print(*{"cutting": cutting, "mitiq": mitiq, "povm": povm}[sys.argv[1]]())
