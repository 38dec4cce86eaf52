"""However rows are dealt out to jobs, each gets its shots and each job keeps within the limits."""

import numpy as np
import pytest
from qiskit import ClassicalRegister, QuantumCircuit, QuantumRegister
from qiskit.circuit import Parameter

from qiskit_qpd_ite.backends.ibm import MAX_BROADCASTS
from qiskit_qpd_ite.backends.orders import Order
from qiskit_qpd_ite.backends.packing import Limits, Loads, cut
from qiskit_qpd_ite.backends.runners import make_runner
from qiskit_qpd_ite.rounds.flight_orders import run_orders

from ..stand_ins import Recorder


@pytest.mark.parametrize("seed", range(20))
def test_stretches_are_within_every_limit_and_as_long_as_they_can_be(seed):
    rng = np.random.default_rng(seed)
    sizes = rng.integers(1, 9, size=30)
    template = np.repeat(np.where(rng.random(30) < 0.5, np.arange(30), -1), sizes)
    each = [np.repeat(rng.integers(1, top, size=30), sizes) for top in (500, 50, 4, 300)]
    loads, shots = Loads(template, *each), 10
    low = rng.integers([8, 150, 1500, 3], [30, 600, 6000, 20])
    limits = Limits(circuits=low[0], executions=low[1], payload_bytes=low[2], pubs=low[3])

    def fits(rows):
        job = loads.take(np.arange(len(template))[rows])
        opens = job.opens_pub()
        size = job.pub_bytes[opens].sum() + job.row_bytes.sum()
        used = [len(opens), shots * job.runs.sum(), size, opens.sum(), job.broadcasts.sum()]
        return np.all(used <= np.append(low, MAX_BROADCASTS))

    stretches = cut(loads, shots, limits)
    assert [s.start for s in stretches] + [len(template)] == [0] + [s.stop for s in stretches]
    assert all(map(fits, stretches))
    assert not any(fits(slice(s.start, s.stop + 1)) for s in stretches[:-1])


def runner_within(primitive, circuits):
    runner = make_runner(primitive, None)
    runner.limits = runner.limits.within(circuits, None)
    return runner


def spelling(name):
    """Its three bits spell the number whose bits, times π, are its angles."""
    circuit = QuantumCircuit(QuantumRegister(3), ClassicalRegister(3, name), name=name)
    for qubit in range(3):
        circuit.rx(Parameter(f"a{qubit}"), qubit)
    circuit.measure(range(3), range(3))
    return circuit


@pytest.mark.parametrize("primitive", [Recorder, lambda: None])
def test_every_row_gets_its_own_answer_and_all_its_shots(rng, primitive):
    numbers, orders = rng.integers(8, size=(3, 2, 4)), []
    for place, shots in enumerate([3, 70, 5000]):
        angles = np.pi * (numbers[place, ..., None] >> np.arange(3) & 1)
        circuits = [spelling(f"c{place}_{each}") for each in range(2)]
        orders.append(Order(circuits, shots, place, 3, list(angles)))
    found = run_orders(runner_within(primitive(), 5), orders, kind="test", problem="")
    for order, rows, spelled in zip(orders, found, numbers, strict=True):
        assert [set(each.octets.ravel()) for each in rows] == [{n} for n in spelled.ravel()]
        assert {each.counts.sum() for each in rows} == {order.shots}


def test_orders_are_mixed_across_jobs_so_that_drift_treats_them_alike():
    sampler, angles = Recorder(), [np.zeros((1, 3))] * 10
    orders = [Order([spelling(f"{a}{n}") for n in range(10)], 1, 0, 3, angles) for a in "ab"]
    run_orders(runner_within(sampler, 10), orders, kind="test", problem="")
    assert [{pub.circuit.name[0] for pub in job.pubs} for job in sampler.jobs] == [{"a", "b"}] * 2
