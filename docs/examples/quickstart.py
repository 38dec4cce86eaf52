"""The energy of two antiferromagnetic spins in imaginary time, sampled on Aer."""

import numpy as np
from qiskit import QuantumCircuit
from qiskit.quantum_info import SparsePauliOp, Statevector
from scipy.linalg import expm

from qiskit_qpd_ite import ImaginaryTimeEstimator

# From Motta et al., github.com/mariomotta/QITE, numerics/heisenberg_sr.
PUBLISHED = {0.01: -1.079957, 0.05: -1.394751, 0.1: -1.759898, 0.2: -2.328074, 0.5: -2.928055}

circuit = QuantumCircuit(2)
circuit.x(0)
hamiltonian = SparsePauliOp(["XX", "YY", "ZZ"])
betas = np.array(list(PUBLISHED))
pub = (circuit, hamiltonian, betas, hamiltonian)

estimator = ImaginaryTimeEstimator()
print(estimator.plan([pub], precision=0.01)[0])
result = estimator.run([pub], precision=0.01).result()[0]

print("\n    β       estimate       exact   published")
for beta, value, error in zip(betas, result.data.evs, result.data.stds, strict=True):
    state = Statevector(expm(-beta * hamiltonian.to_matrix()) @ Statevector(circuit).data)
    exact = state.expectation_value(hamiltonian).real / state.inner(state).real
    print(f"{beta:5.2f}   {value:.3f} ± {error:.3f}   {exact:7.3f}   {PUBLISHED[beta]:9.3f}")
print(f"\nThe whole curve took {result.metadata['shots']:,} shots.")
