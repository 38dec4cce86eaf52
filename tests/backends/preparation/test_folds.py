"""Gates that undo each other on purpose reach the device."""

import pytest
from qiskit import QuantumCircuit, transpile
from qiskit.circuit import Parameter
from qiskit.quantum_info import SparsePauliOp
from qiskit_ibm_runtime.fake_provider import FakeFractionalBackend, FakeManilaV2

from qiskit_qpd_ite import ImaginaryTimeEstimator
from qiskit_qpd_ite.backends.preparation import has_folds


def ansatz(angle=0.4):
    circuit = QuantumCircuit(3)
    circuit.ry(angle, 0)
    circuit.cx(0, 1)
    circuit.rzz(0.3, 1, 2)
    circuit.sx(2)
    return circuit


def folded(circuit):
    return circuit.compose(circuit.inverse()).compose(circuit)


def as_gates(circuit):
    outer, gate = QuantumCircuit(3), circuit.to_gate()
    for each in (gate, gate.inverse(), gate):
        outer.append(each, range(3))
    return outer


def sent(device, circuit):
    observable = SparsePauliOp(["XXI", "IZZ"]).apply_layout(circuit.layout)
    estimator = ImaginaryTimeEstimator(device, options={"route": "shadow", "resilience_level": 0})
    pub = (circuit, observable, 0.1, observable, [0.4] * circuit.num_parameters)
    return estimator.expand(pub, samples=16).circuits[0]


@pytest.mark.parametrize("device", [FakeManilaV2, FakeFractionalBackend])
def test_folds_are_kept(device):
    device = device()
    once = sent(device, ansatz()).num_nonlocal_gates()
    for circuit in (folded(ansatz()), folded(ansatz(Parameter("a"))), as_gates(ansatz())):
        assert sent(device, circuit).num_nonlocal_gates() == 3 * once
    native = transpile(ansatz(), device, seed_transpiler=1)
    assert sent(device, folded(native)).num_nonlocal_gates() == 3 * native.num_nonlocal_gates()


def test_a_transpiled_circuit_keeps_its_one_qubit_folds():
    device = FakeManilaV2()
    native = transpile(ansatz(), device, initial_layout=[0, 1, 2])
    longer = native.copy()
    longer.sxdg(2)
    longer.sx(2)
    assert sent(device, longer).count_ops()["sx"] == sent(device, native).count_ops()["sx"] + 2


def test_gates_that_do_not_meet_are_no_folds():
    circuit = ansatz()
    circuit.rzz(-0.3, 1, 2)
    circuit.cx(0, 1)
    circuit.cx(1, 0)
    circuit.barrier()
    circuit.cx(1, 0)
    assert not has_folds(circuit)
    circuit.cx(1, 0)
    assert has_folds(circuit)
