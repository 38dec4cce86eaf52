"""Sampled circuits a second from another library, on 8 qubits with γ near 2.3.

It imports nothing of this project, so that it can run in an environment of the peer's own:
``python peers.py cutting`` or ``python peers.py mitiq``.
"""

import sys
import time

import numpy as np
from qiskit import QuantumCircuit
from qiskit.quantum_info import PauliList, random_clifford

DRAWS = 2000
STATE = random_clifford(8, seed=1).to_circuit()


def cutting():
    from qiskit_addon_cutting import cut_gates, generate_cutting_experiments

    circuit = STATE.copy()
    for qubit in range(7):
        # Cutting one costs 1 + 2 sin θ.
        circuit.rzz(np.arcsin((2.3 ** (1 / 7) - 1) / 2), qubit, qubit + 1)
    cut, _ = cut_gates(circuit, range(len(STATE.data), len(circuit.data)))
    start = time.perf_counter()
    circuits, _ = generate_cutting_experiments(cut, PauliList(["IIIZZIII"]), DRAWS)
    return time.perf_counter() - start, len(circuits)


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
    return time.perf_counter() - start, len(circuits)


if __name__ == "__main__":
    seconds, built = {"cutting": cutting, "mitiq": mitiq}[sys.argv[1]]()
    print(DRAWS / seconds, built / seconds)
