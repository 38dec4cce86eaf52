"""What Runtime's options do to a run, and what is refused before the service would refuse it."""

import pytest
from qiskit import ClassicalRegister, QuantumCircuit
from qiskit.primitives import BaseSamplerV2
from qiskit_aer import AerSimulator
from qiskit_ibm_runtime import SamplerV2

from qiskit_qpd_ite import ImaginaryTimeEstimator, ImaginaryTimeWarning
from qiskit_qpd_ite.backends.orders import Order
from qiskit_qpd_ite.backends.runners import make_runner

from ..mock_service import Cloud
from ..models import heisenberg
from ..rounds.served import assert_right, executed, run, small_pub, start

GATES = {"enable_gates": True}


@pytest.mark.parametrize(
    ("route", "twirling"),
    [
        ("sampler", GATES),
        ("sampler", {**GATES, "num_randomizations": 32, "shots_per_randomization": 100}),
        ("shadow", {"enable_measure": True}),
    ],
)
def test_twirling_runs_the_shots_that_are_counted(route, twirling):
    cloud = Cloud()
    result = run(cloud.backend(), route, own={"twirling": twirling}, precision=0.06)
    assert_right(result)
    assert result.metadata["shots"] == executed(cloud)


def test_a_circuit_with_nothing_to_twirl_in_local_mode():
    assert_right(run(AerSimulator(), own={"twirling": GATES}, precision=0.04))


def test_the_users_sampler_is_left_as_it_was():
    sampler = SamplerV2(Cloud().backend(), {"twirling": GATES})
    before = sampler.options.model_dump()
    ImaginaryTimeEstimator(sampler).run([small_pub()], precision=0.2).result()
    assert sampler.options.model_dump() == before


def test_shots_that_a_wrapper_adds_are_told_of():
    backend = Cloud().backend()

    class Wrapper(BaseSamplerV2):
        def run(self, pubs, *, shots=None):
            return SamplerV2(backend, {"twirling": GATES}).run(pubs)

    estimator = ImaginaryTimeEstimator(Wrapper(), backend=backend, options={"samples": 70})
    with pytest.warns(ImaginaryTimeWarning, match="more shots than it was asked for"):
        estimator.run([small_pub()]).result()


def with_if(body, bits=1):
    circuit, *rest = small_pub()
    register = ClassicalRegister(bits, "flag")
    circuit.add_register(register)
    circuit.h(0)
    circuit.measure(0, 0)
    with circuit.if_test((register, 1)):
        body(circuit)
    return circuit, *rest


def looped():
    circuit, *rest = with_if(lambda c: c.x(0))
    with circuit.while_loop((0, 1)):
        circuit.h(0)
        circuit.measure(0, 0)
    circuit.x(0)
    return circuit, *rest


@pytest.mark.parametrize("route", ["sampler", "shadow"])
@pytest.mark.parametrize(
    ("pub", "own", "message"),
    [
        (with_if(lambda c: c.reset(0)), None, "reset inside"),
        (with_if(lambda c: c.x(0), bits=33), None, "33 bits"),
        (looped(), None, "while"),
        (with_if(lambda c: c.x(0)), {"dynamical_decoupling": {"enable": True}}, "cannot be built"),
        (small_pub(), {"execution": {"meas_type": "kerneled"}}, "gives no bits"),
    ],
)
def test_refusals_come_before_any_job(route, pub, own, message):
    cloud = Cloud()
    with pytest.raises(ValueError, match=message):
        start(cloud.backend(), route, own=own, pubs=[pub])
    assert not cloud.jobs


@pytest.mark.parametrize("route", ["sampler", "shadow"])
def test_any_metadata_stays_at_home(route):
    pub = small_pub()
    pub[0].metadata = {"anything": object(), 3: {1j}}
    assert_right(run(Cloud().backend(), route, pubs=[pub], precision=0.06))


@pytest.mark.parametrize("count", [6, 7, 8])
def test_jobs_keep_the_users_tags_within_eight(count):
    cloud, own = Cloud(), list("abcdefgh"[:count])
    run(cloud.backend(), "shadow", own={"environment": {"job_tags": own}}, precision=0.3)
    for job in cloud.jobs.values():
        tags = job.request["tags"]
        assert (tags[:count], len(tags)) == (own, 8)
        assert tags[-1].startswith("qpd-") == (count < 8)


def test_qubits_that_are_not_reset_are_warned_of():
    with pytest.warns(ImaginaryTimeWarning, match="init_qubits"):
        run(Cloud().backend(), "shadow", own={"execution": {"init_qubits": False}}, precision=0.3)


def test_a_seed_that_runtime_clears_is_not_warned_of(recwarn):
    sampler = SamplerV2(mode=AerSimulator(seed_simulator=3))
    ImaginaryTimeEstimator(sampler)
    assert not recwarn
    sampler.options.simulator.seed_simulator = 3
    with pytest.warns(ImaginaryTimeWarning, match="fixed seed"):
        ImaginaryTimeEstimator(sampler)


def test_an_expansion_counts_the_users_own_conditions():
    circuit = QuantumCircuit(3, 1)
    for _ in range(100):
        circuit.measure(0, 0)
        with circuit.if_test((0, 1)):
            circuit.x(0)
    circuit.h(0)
    chain = heisenberg(3)
    estimator = ImaginaryTimeEstimator(Cloud().backend(), options={"seed": 1})
    jobs = estimator.expand((circuit, chain, 0.1, chain), samples=300).jobs
    assert max(sum(pub[0].count_ops()["if_else"] for pub in job) for job in jobs) == 2400


def test_a_twirled_job_is_no_larger_than_its_loads_say():
    cloud, circuit = Cloud(), QuantumCircuit(5)
    for qubit in [0, 1, 2, 3] * 3:
        circuit.cx(qubit, qubit + 1)
    circuit.measure_all()
    runner = make_runner(SamplerV2(mode=cloud.backend(), options={"twirling": GATES}), None)
    runner.submit(order := Order([circuit] * 3, 64, 0, 5))
    (job,) = cloud.jobs.values()
    assert 1 <= runner.loads(order).pub_bytes.sum() / job.bytes < 3
