"""The offline simulators of other providers: ``python local_providers.py braket`` or ``aqt``.

It needs this package and that provider's alone, so that it can run in an environment of their own.
No account is read, and nothing leaves the computer.
"""

import sys
import warnings

import numpy as np
from qiskit import QuantumCircuit
from qiskit.primitives import BackendEstimatorV2, BackendSamplerV2
from qiskit.quantum_info import SparsePauliOp, Statevector
from scipy.linalg import expm

from qiskit_qpd_ite import ImaginaryTimeEstimator

BETA, PRECISION = 0.15, 0.06
# No two qubits are alike, so that bits in another order would show.
FIELDS = [("ZZ", [0, 1], 1), ("ZZ", [1, 2], -0.5), ("Z", [0], 0.4)]
DIAGONAL = SparsePauliOp.from_sparse_list(FIELDS, 3)
ISING = DIAGONAL + SparsePauliOp(["IIX", "IYI", "XII"], [0.8, 0.5, -0.3])
START = QuantumCircuit(3)
START.ry(1.9, 0)
START.rx(0.7, 1)
START.rxx(-2.2, 1, 2)
START.cx(0, 1)


def braket():
    from qiskit_braket_provider import BraketEstimator, BraketLocalBackend, BraketSampler

    backend = BraketLocalBackend()
    return backend, BraketSampler(backend), BraketEstimator(backend)


def aqt():
    from qiskit_aqt_provider import AQTProvider
    from qiskit_aqt_provider.primitives import AQTEstimator, AQTSampler

    backend = AQTProvider().offline.ideal()
    return backend, AQTSampler(backend=backend), AQTEstimator(backend=backend)


def outcome(primitive, hamiltonian, precision, options):
    state = Statevector(START).evolve(expm(-BETA * hamiltonian.to_matrix()))
    exact = state.expectation_value(hamiltonian).real / np.vdot(state, state).real
    estimator = ImaginaryTimeEstimator(primitive, options={"seed": 1, **options})
    try:
        result = estimator.run([(START, hamiltonian, BETA, hamiltonian)], precision=precision)
        data, metadata = (result := result.result()[0]).data, result.metadata
    except (ValueError, RuntimeError) as error:
        return f"{type(error).__name__}: {' '.join(str(error).split())[:400]}"
    return (
        f"{data.evs:.3f} ± {data.stds:.3f} for {exact:.3f}, {metadata['shots']:,} shots in "
        f"{len(metadata['job_ids'])} jobs"
    )


def main(provider, *chosen):
    warnings.simplefilter("ignore", DeprecationWarning)
    backend, sampler, estimator = {"braket": braket, "aqt": aqt}[provider]()
    shadow = {"route": "shadow"}
    runs = {
        "shadows": (backend, ISING, PRECISION / 2, shadow),
        "diagonal": (backend, DIAGONAL, PRECISION / 6, {}),
        "regions": (backend, ISING, PRECISION, {"region_size": 3}),
        "randomized": (backend, ISING, 3 * PRECISION, {}),
        "level 2": (backend, ISING, 2 * PRECISION, {"resilience_level": 2}),
        "its sampler": (sampler, ISING, PRECISION, shadow),
        "BackendSamplerV2": (BackendSamplerV2(backend=backend), ISING, PRECISION, shadow),
        # Braket's simulator takes long over each circuit, so these have one setting.
        "its estimator": (estimator, DIAGONAL, PRECISION, {}),
        "BackendEstimatorV2": (BackendEstimatorV2(backend=backend), DIAGONAL, PRECISION, {}),
    }
    for name in chosen or runs:
        print(f"{name}: {outcome(*runs[name])}", flush=True)


if __name__ == "__main__":
    main(*sys.argv[1:])
