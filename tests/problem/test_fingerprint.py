"""Different problems have different fingerprints, and equal ones the same in any process."""

import json
import subprocess
import sys

import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit.circuit import Gate, Parameter
from qiskit.circuit import library as lib
from qiskit.circuit.classical import expr
from qiskit.primitives import StatevectorEstimator
from qiskit.quantum_info import (
    SparsePauliOp,
    random_clifford,
    random_density_matrix,
    random_hermitian,
    random_quantum_channel,
    random_statevector,
    random_unitary,
)
from qiskit.synthesis import QDrift
from qiskit_aer import AerSimulator
from qiskit_aer.library import SetDensityMatrix, SetStabilizer, SetStatevector
from qiskit_aer.noise import NoiseModel, amplitude_damping_error, depolarizing_error
from qiskit_aer.primitives import EstimatorV2
from qiskit_ibm_runtime import RuntimeDecoder

from qiskit_qpd_ite import ImaginaryTimeEstimator, ImaginaryTimeWarning, merge_results
from qiskit_qpd_ite.problem.fingerprint import circuit_fingerprint

from ..gate_library import Misdefined, OnlyMatrix, library_circuit, renamed_rotation
from ..models import DATA

pytestmark = pytest.mark.filterwarnings("ignore::scipy.sparse.SparseEfficiencyWarning")


def holding(operation):
    circuit = QuantumCircuit(operation.num_qubits, operation.num_clbits)
    circuit.append(operation, circuit.qubits, circuit.clbits)
    return circuit


def unitary(seed, size=4):
    return lib.UnitaryGate(random_unitary(size, seed=seed))


def namesake(name, angle):
    gate = Gate(name, 1, [])
    gate.definition = holding(lib.RYGate(angle))
    return gate


def phased(phase):
    return QuantumCircuit(1, global_phase=phase).to_gate()


def in_branch(operation):
    circuit = QuantumCircuit(operation.num_qubits, 1)
    with circuit.if_test((0, 0)):
        circuit.append(operation, circuit.qubits)
    return circuit


def with_variable(value):
    circuit = QuantumCircuit(1)
    with circuit.if_test(expr.logic_not(circuit.add_var("flag", bool(value - 1)))):
        circuit.x(0)
    return circuit


def with_two_parameters(swapped):
    a, b = Parameter("a"), Parameter("b")
    return lib.RGate(*((a, b) if swapped == 1 else (b, a)))


def long_state(k):
    """They differ only where a printed array has dots."""
    return np.eye(2048)[1000 + k]


#: Each makes different circuits of 1 and 2.
MAKERS = {
    "unitary": unitary,
    "unitary in a subcircuit": lambda k: holding(unitary(k)).to_gate(),
    "unitary in a branch": lambda k: in_branch(unitary(k)),
    "controlled unitary": lambda k: unitary(k, 2).control(1),
    "annotated unitary": lambda k: unitary(k, 2).control(1, annotated=True),
    "annotated power": lambda k: lib.XGate().power(k / 3, annotated=True),
    "control state": lambda k: lib.XGate().control(2, ctrl_state=k),
    "phase under a control": lambda k: phased(k).control(1, annotated=True),
    "HamiltonianGate": lambda k: lib.HamiltonianGate(random_hermitian(2, seed=k).data, 1),
    "HamiltonianGate, free": lambda k: lib.HamiltonianGate(
        random_hermitian(2, seed=k).data, Parameter("t")
    ),
    "evolution": lambda k: lib.PauliEvolutionGate(SparsePauliOp(["X", "Z"], [k, 1]), 0.3),
    "conjugate matrix": lambda k: lib.UnitaryGate(np.diag([1, 1j ** (2 * k - 1)])),
    "a term that the formula misses": lambda k: lib.PauliEvolutionGate(
        SparsePauliOp(["X", "IYZ"[k]], [1, 0.01]), 0.3, synthesis=QDrift(seed=1)
    ),
    "evolution or its formula": lambda k: (
        holding(lib.PauliEvolutionGate(SparsePauliOp(["X", "Z"]), 0.3)).decompose(reps=k - 1)
    ).to_gate(),
    "named unitary": lambda k: namesake("unitary", k),
    "named initialize": lambda k: namesake("initialize", k),
    "named h": lambda k: namesake("h", k),
    "a renamed Pauli rotation": lambda k: renamed_rotation("IXY"[k], 0.3),
    "own matrix": OnlyMatrix,
    "own matrix against a definition": lambda k: [Misdefined(1), namesake("misdefined", 1)][k - 1],
    "inverted preparation": lambda k: [
        gate := lib.StatePreparation(random_statevector(4, seed=1)),
        gate.inverse(),
    ][k - 1],
    "multiplexer": lambda k: lib.UCGate([np.eye(2), unitary(k, 2).to_matrix()]),
    "permutation": lambda k: lib.PermutationGate(np.roll([0, 1, 2], k).tolist()),
    "Clifford": lambda k: random_clifford(2, seed=k),
    "Kraus": lambda k: random_quantum_channel(2, seed=k).to_instruction(),
    "Aer's error": lambda k: amplitude_damping_error(k / 4).to_instruction(),
    "set_statevector": lambda k: SetStatevector(long_state(k)),
    "set_density_matrix": lambda k: SetDensityMatrix(np.diag(np.eye(64)[30 + k])),
    "set_density_matrix, small": lambda k: SetDensityMatrix(random_density_matrix(2, seed=k)),
    "set_stabilizer": lambda k: SetStabilizer(random_clifford(2, seed=k)),
    "variable": with_variable,
    "order of parameters": with_two_parameters,
}


def digest(name, k):
    made = MAKERS[name](k)
    return circuit_fingerprint(made if isinstance(made, QuantumCircuit) else holding(made))


@pytest.mark.parametrize("name", MAKERS)
def test_what_changes_the_state_changes_the_fingerprint(name):
    assert digest(name, 1) == digest(name, 1) != digest(name, 2)


def all_digests():
    drawn = [circuit_fingerprint(library_circuit(seed)[0]) for seed in range(12)]
    return drawn + [digest(name, 1) for name in MAKERS]


@pytest.mark.slow
def test_another_process_finds_the_same_fingerprints():
    code = f"import json, {__name__} as here; print(json.dumps(here.all_digests()))"
    found = subprocess.check_output([sys.executable, "-c", code], cwd=DATA.parents[1])
    assert json.loads(found) == all_digests()


def noisy(strength):
    model = NoiseModel()
    model.add_all_qubit_quantum_error(depolarizing_error(strength, 1), "x")
    return model


def noisy_estimator(strength):
    options = {"noise_model": noisy(strength), "method": "density_matrix"}
    return EstimatorV2(options={"backend_options": options})


@pytest.mark.parametrize(
    ("primitive", "operation", "options"),
    [
        (lambda k: None, lambda k: unitary(k, 2), {}),
        (lambda k: None, lambda k: unitary(k, 2), {"route": "shadow"}),
        (lambda k: StatevectorEstimator(), lambda k: unitary(k, 2), {}),
        (lambda k: AerSimulator(noise_model=noisy(k / 4)), lambda k: lib.XGate(), {}),
        (
            lambda k: AerSimulator(noise_model=noisy(k / 4)),
            lambda k: lib.XGate(),
            {"route": "shadow"},
        ),
        (lambda k: noisy_estimator(k / 4), lambda k: lib.XGate(), {}),
    ],
)
def test_other_problems_neither_merge_nor_resume(primitive, operation, options, tmp_path):
    def run(k, **more):
        estimator = ImaginaryTimeEstimator(primitive(k), options={"seed": k, **options, **more})
        return estimator.run([(holding(operation(k)), "X", 0.1, "Z")], precision=0.1).result()[0]

    with pytest.raises(ValueError, match="different problems"):
        merge_results([run(1, checkpoint=tmp_path / "run.json"), run(2)])
    with pytest.raises(ValueError, match=r"another (problem|device)"):
        run(2, checkpoint=tmp_path / "run.json")


def test_a_released_result_that_cannot_tell_its_matrix_merges_with_a_warning():
    text = (DATA / "result-v1-unitary.json").read_text()
    stored = json.loads(text, cls=RuntimeDecoder)
    circuit = QuantumCircuit(1)
    circuit.unitary([[0.6, -0.8], [0.8, 0.6]], 0)
    estimator = ImaginaryTimeEstimator(options={"seed": 2})
    fresh = estimator.run([(circuit, "X", 0.1, "Z")], precision=0.1).result()[0]
    with pytest.warns(ImaginaryTimeWarning, match="version 0.1.0"):
        merged = merge_results([stored, fresh])
    assert merged.data.stds < stored.data.stds
