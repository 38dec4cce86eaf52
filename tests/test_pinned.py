"""Seeded results and plans of every kind of task, so that no change to them goes unnoticed.

Where a change is meant, rewrite its pins with ``python -m tests.test_pinned NAME...``.

Round-off and the libraries' random streams steer a seeded run. So a pin is held to its digits
where both are as they were when it was written, and to its error bars anywhere else.
"""

import hashlib
import json
import sys
from importlib.metadata import version

import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit.primitives import BackendEstimatorV2, StatevectorEstimator
from qiskit.quantum_info import SparsePauliOp
from qiskit_aer.primitives import EstimatorV2 as AerEstimator

from qiskit_qpd_ite import ImaginaryTimeEstimator

from .models import DATA, ising
from .stand_ins import ReseededAer

PINS = DATA / "pinned"
FIELDS = ("evs", "stds", "log_norms", "log_norm_stds", "truncation_errors")
PLANNED = ("best_shots", "typical_shots", "worst_shots")
DIAGONAL = SparsePauliOp(["IZZ", "ZZI", "ZIZ", "IIZ"], [1, 0.7, -0.4, 0.3])


def on_shots():
    return BackendEstimatorV2(backend=ReseededAer(1))


#: What makes the primitive, the Hamiltonian, and the options.
TASKS = {
    "sampler": (None, ising(3), {}),
    "sampler-diagonal": (None, DIAGONAL, {}),
    "shadow-whole": (None, ising(3), {"route": "shadow"}),
    "shadow-regions": (None, ising(5), {"region_size": 4}),
    "shadow-diagonal": (None, DIAGONAL, {"route": "shadow"}),
    "estimator-exact": (StatevectorEstimator, ising(3), {}),
    "estimator-shots": (on_shots, ising(2), {}),
    "estimator-regions-strings": (AerEstimator, ising(5), {"region_size": 4}),
    "estimator-regions-operators": (StatevectorEstimator, ising(5), {"region_size": 4}),
    "estimator-regions-shots": (on_shots, ising(2), {"region_size": 2}),
}


def platform_digest():
    """Of the libraries' versions, and of the last bits that this processor's kernels give."""
    matrix = np.random.default_rng(0).normal(size=(40, 80)).view(complex)
    levels, vectors = np.linalg.eigh(matrix @ matrix.conj().T)
    versions = [version(name) for name in ("numpy", "scipy", "qiskit", "qiskit-aer")]
    bits = vectors.tobytes() + np.exp(-np.log(levels) / 3).tobytes()
    return hashlib.sha256(bits + repr(versions).encode()).hexdigest()[:16]


def measure(name):
    make, hamiltonian, options = TASKS[name]
    size = hamiltonian.num_qubits
    circuit = QuantumCircuit(size)
    for qubit in range(size):
        circuit.ry(0.9 + 0.2 * qubit, qubit)
    circuit.cx(0, 1)
    pub = (circuit, hamiltonian, [[0.05], [0.15]], [hamiltonian / size, "I" * (size - 1) + "Z"])
    estimator = ImaginaryTimeEstimator(make and make(), options={"seed": 7, **options})
    (plan,) = estimator.plan([pub], precision=0.03)
    (result,) = estimator.run([pub], precision=0.03).result()
    return {
        **{field: result.data[field].ravel().tolist() for field in FIELDS if field in result.data},
        "shots": int(result.metadata["shots"]),
        **{field: float(getattr(plan, field)) for field in PLANNED},
    }


@pytest.mark.parametrize("name", TASKS)
def test_a_seeded_run_gives_what_is_pinned(name):
    pin, found = json.loads((PINS / f"{name}.json").read_text()), measure(name)
    same_platform = pin.pop("platform") == platform_digest()
    assert found.keys() == pin.keys()
    if same_platform:
        for field, pinned in pin.items():
            assert found[field] == pytest.approx(pinned, rel=1e-6, abs=1e-9), field
        return
    for values, errors in (("evs", "stds"), ("log_norms", "log_norm_stds")):
        apart = np.abs(np.subtract(found[values], pin[values]))
        assert (apart <= 4 * np.hypot(found[errors], pin[errors]) + 1e-9).all(), values
    for field in ("shots", *PLANNED):
        assert pin[field] / 3 <= found[field] <= pin[field] * 3, field


if __name__ == "__main__":
    if not sys.argv[1:] or not set(sys.argv[1:]) <= set(TASKS):
        sys.exit(f"Name the pins to rewrite, among: {' '.join(TASKS)}")
    for name in sys.argv[1:]:
        pin = {"platform": platform_digest(), **measure(name)}
        lines = ",\n".join(f' "{field}": {json.dumps(each)}' for field, each in pin.items())
        (PINS / f"{name}.json").write_text(f"{{\n{lines}\n}}\n")
