"""Under a noise model every wait is explicit, and its decay is cancelled."""

from functools import cache

import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit.quantum_info import DensityMatrix, SparsePauliOp, SuperOp

from qiskit_qpd_ite import DeviceNoise, ImaginaryTimeEstimator
from qiskit_qpd_ite.routes.sampler.circuits import Row

from ...models import evolved, heisenberg, ising
from ...noise.devices import KnownDevice
from ...noisy_service import NoisyCloud
from ...stand_ins import assert_valid
from .exact import enumerate_exactly, task_of


@cache
def cloud(device="nairobi", **physics):
    return NoisyCloud(device, **physics)


@cache
def corrected(size, device="nairobi", **options):
    backend = cloud(device).backend()
    noise = DeviceNoise.from_backend(backend, range(size))
    return ImaginaryTimeEstimator(backend, options={"noise": noise, "seed": 1, **options})


def pulsed(size):
    """All qubits leave |0⟩ at once, so that each would decay in any later gap."""
    circuit = QuantumCircuit(size)
    circuit.sx(range(size))
    return circuit


def noiseless_evolution(size, hamiltonian, beta, observable, device="nairobi"):
    """From the state that the noisy pulses make, since a preparation is not corrected."""
    state = DensityMatrix.from_int(0, 2**size)
    for qubit in range(size):
        state = state.evolve(SuperOp(cloud(device)._gate("sx", (qubit,))), [qubit])
    return evolved(state, hamiltonian, beta, observable)


def drawn_circuits(task, rng, count):
    """Random draws in the first setting, each with its timeline."""
    drawer = task.drawers[0]
    draws = drawer.draw(count, np.ones(1), rng)
    for sequence, waits in zip(draws.sequences.tolist(), draws.waits.tolist(), strict=True):
        circuit = task.builder.build(Row.of(0, drawer.setting, sequence, waits), "draw")
        yield circuit, task.waits.timeline(sequence, drawer.setting)


@pytest.mark.parametrize(
    ("device", "late", "labels", "observable", "steps"),
    [
        ("nairobi", True, ["XX", "YY", "ZZ", "IZ"], "YZ", 1),
        ("nairobi", False, ["XX", "YY", "ZZ", "IZ"], "YZ", 1),
        ("kingston", True, ["XY", "ZI"], "ZY", 1),
        ("nairobi", False, ["IXZ"], "YZX", 1),
        ("nairobi", True, ["IZ", "XI"], "XZ", 1),
        ("nairobi", False, ["IZ"], "YZ", 2),
    ],
)
def test_all_circuits_waits_and_outcomes_sum_to_the_noiseless_value(
    device, late, labels, observable, steps
):
    size, hamiltonian = len(observable), SparsePauliOp(labels)
    estimator = corrected(size, device, trotter_steps=steps)
    pub = (pulsed(size), hamiltonian, 0.3, observable)
    found = enumerate_exactly(estimator, pub, cloud=cloud(device, late=late))
    value, log_norm = noiseless_evolution(size, *pub[1:], device)
    assert found.evs.item() == pytest.approx(value, abs=1e-8)
    assert np.log(found.norms.item()) == pytest.approx(log_norm, abs=1e-8)
    assert abs(value - noiseless_evolution(size, hamiltonian, 0, observable, device)[0]) > 0.05


def test_the_sum_is_off_if_the_waits_are_taken_to_be_harmless():
    """The oracle above does see waits: without their decay, the correction overshoots."""
    pub = (pulsed(2), SparsePauliOp("IZ"), 0.3, "YZ")
    estimator = corrected(2, trotter_steps=1)
    found = enumerate_exactly(estimator, pub, cloud=cloud(waiting_decays=False))
    assert abs(found.evs.item() - noiseless_evolution(2, *pub[1:])[0]) > 0.01


def test_events_at_random_times_sum_to_the_noiseless_value():
    pub = (pulsed(2), SparsePauliOp("IZ"), 0.0005, "YZ")
    found = enumerate_exactly(corrected(2, basis="ebl"), pub, 2, cloud=cloud())
    assert 0 < found.tail.item() < 5e-9
    assert found.evs.item() == pytest.approx(noiseless_evolution(2, *pub[1:])[0], abs=1e-8)


def test_a_static_shift_of_frequency_is_echoed_away():
    hertz, pub = 5e3, (pulsed(2), SparsePauliOp("IZ"), 0.3, "XZ")
    found = enumerate_exactly(corrected(2, trotter_steps=1), pub, cloud=cloud(detuning=hertz))
    unechoed = 2 * np.pi * hertz * cloud().backend().target["measure"][0,].duration
    assert unechoed > 0.1
    # It would turn the waiting qubit's Y into X at first order.
    assert abs(found.evs.item() - noiseless_evolution(2, *pub[1:])[0]) < unechoed**2 / 4


@pytest.mark.parametrize("hamiltonian", [heisenberg(4), ising(4)], ids=["bonds", "fields"])
@pytest.mark.slow
def test_deep_circuits_leave_no_gap_for_a_scheduler_to_place(rng, hamiltonian):
    task = task_of(corrected(4, "manila"), (pulsed(4), hamiltonian, 0.25, "XYZX"))
    target, deepest = cloud("manila").backend().target, 0
    for circuit, timeline in drawn_circuits(task, rng, 12):
        assert_valid(circuit, target)
        if circuit.num_clbits <= 9:
            late, early = (cloud("manila", late=w).distribution(circuit)[1] for w in (True, False))
            np.testing.assert_allclose(late, early, atol=1e-12)
            deepest = max(deepest, timeline.entries.count(None))
    assert deepest >= 4


def test_no_wait_is_paid_for_where_it_cannot_reach_the_result(rng):
    def waiting(circuit, observable):
        task = task_of(corrected(3, trotter_steps=2), (circuit, "IIX", 0.5, observable))
        lines = [timeline for _, timeline in drawn_circuits(task, rng, 30)]
        return {wait.qubit for timeline in lines for wait in timeline.waits}

    assert waiting(pulsed(3), "ZZZ") == {1, 2}
    assert waiting(pulsed(3), "ZIZ") == {2}
    assert waiting(pulsed(3), "IIZ") == set()
    # A qubit that is still in |0⟩ has nothing to lose.
    assert waiting(QuantumCircuit(3).compose(pulsed(2)), "ZZZ") == {1}


def test_the_plan_tells_what_the_waits_cost(rng):
    pub = (pulsed(3), SparsePauliOp("IIX"), 0.5, "ZZZ")
    estimator = corrected(3, trotter_steps=2)
    (plan,), (unread,) = (estimator.plan([each]) for each in (pub, (*pub[:3], "IIZ")))
    assert "waits" not in str(unread)
    told = float(dict(plan.notes)["waits"].split()[4])
    drawer = task_of(estimator, pub).drawers[0]
    draws = drawer.draw(20_000, np.ones(1), rng)
    squares = np.average(draws.weights[:, 0] ** 2, weights=draws.counts)
    # The forecast is the mean of 256 draws, whose squares lie between 1 and 2.
    assert told == pytest.approx(squares, abs=4 * 0.5 / 16)
    assert told > 1.2
    assert plan.noise_overhead > told / 1.1 * unread.noise_overhead


def test_a_last_turn_that_over_rotates_is_drawn_as_a_mixture():
    device = KnownDevice(2)
    options = {"noise": DeviceNoise.from_backend(device.backend, [0, 1]), "trotter_steps": 1}
    estimator = ImaginaryTimeEstimator(device.backend, options=options)
    pub = (QuantumCircuit(1), SparsePauliOp("X"), 0.5, "X")
    assert task_of(estimator, pub).settings[0].steps
    found = enumerate_exactly(estimator, pub, 0, device.distribution)
    assert found.evs.item() == pytest.approx(-np.tanh(1.0), abs=1e-8)
