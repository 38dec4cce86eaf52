"""Twirled and folded templates, by their matrices."""

import numpy as np
import pytest
from qiskit import QuantumCircuit, transpile
from qiskit.quantum_info import Statevector, random_unitary

from qiskit_qpd_ite.mitigation.twirling import TwirledCircuit


def tangle(rng):
    circuit = QuantumCircuit(4)
    gates = [("cz", 0, 1), ("cx", 2, 1), ("rzz", 0.7, 0, 1), ("ecr", 3, 2), ("iswap", 1, 2)]
    for name, *arguments in [*gates, ("rxx", 0.4, 0, 3)]:
        for qubit in range(4):
            circuit.unitary(random_unitary(2, rng), qubit)
        getattr(circuit, name)(*arguments)
        circuit.barrier()
    circuit.delay(16, 1)
    circuit.s(0)
    circuit.y(3)
    return circuit


@pytest.mark.parametrize(("factor", "pulsed"), [(1, True), (2, False), (5, True)])
def test_every_twirl_measures_the_same_state(factor, pulsed, rng):
    circuit, measured = tangle(rng), [3, 0, 1]
    twirled = TwirledCircuit(circuit, measured, factor, pulsed=pulsed)
    axes, flips = rng.integers(3, size=(12, 3)), rng.integers(2, size=(12, 3))
    angles = twirled.angles(axes, flips, rng, twirl=True)
    for row, own, flipped in zip(angles, axes, flips, strict=True):
        plain = circuit.copy()
        for qubit, axis, flip in zip(measured, own, flipped, strict=True):
            for gate in [["h"], ["sdg", "h"], []][axis] + ["x"] * flip:
                getattr(plain, gate)(qubit)
        found = Statevector(twirled.template.assign_parameters(row)).probabilities(measured)
        assert found == pytest.approx(Statevector(plain).probabilities(measured), abs=1e-12)


@pytest.mark.parametrize(("factor", "patterns"), [(3, 1), (2, 2), (1.5, 4), (4.2, 5)])
def test_each_gate_runs_factor_times_on_average(factor, patterns, rng):
    circuit = tangle(rng)
    counts = [
        TwirledCircuit(circuit, [0], factor, each, pulsed=True).template.count_ops()
        for each in range(patterns)
    ]
    for name in ("cz", "cx", "rzz", "ecr", "iswap", "rxx", "delay"):
        assert np.mean([each[name] for each in counts]) == pytest.approx(factor)
    # Two pulses before each of 13 qubits' gates, and two before the measurement.
    assert np.mean([each["sx"] for each in counts]) == pytest.approx(26 * factor + 2)


def test_folds_survive_a_compiler():
    circuit = QuantumCircuit(2)
    circuit.cz(0, 1)
    template = TwirledCircuit(circuit, [0, 1], 5, pulsed=True).template
    compiled = transpile(template, basis_gates=["rz", "sx", "cz"], optimization_level=3)
    assert compiled.count_ops()["cz"] == 5
