"""Runtime's estimator, behind its real client: what it runs, and what its PUBs share."""

import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit.circuit import Parameter
from qiskit.primitives import DataBin, EstimatorPub, PubResult
from qiskit.quantum_info import SparsePauliOp
from qiskit_aer.noise import NoiseModel, ReadoutError
from qiskit_ibm_runtime import EstimatorV2
from qiskit_ibm_runtime.executor_estimator.prepare import prepare

from qiskit_qpd_ite import ImaginaryTimeEstimator, ImaginaryTimeWarning
from qiskit_qpd_ite.backends.estimator_costs import billing_of, pub_bytes
from qiskit_qpd_ite.backends.orders import Label
from qiskit_qpd_ite.backends.queries import FOLDED_GATES, NAME, Queries, QueryRunner

from ...mock_service import Cloud
from ...models import assert_within_errors, product_state
from .estimators import Forwarding, run

#: One basis serves the numerator and the norm. The value goes from 0 to -tanh(0.6).
PUB, EXACT = (product_state("00"), "XX", 0.3, "XX"), -np.tanh(0.6)
ZNE = {"resilience": {"zne_mitigation": True, "measure_mitigation": False}}


@pytest.fixture(scope="module")
def backend():
    """For tests that submit nothing."""
    return Cloud().backend()


def executed(cloud):
    return sum(job.executions for job in cloud.jobs.values())


def zne(**options):
    return {"resilience": {**ZNE["resilience"], "zne": options}}


@pytest.mark.parametrize(
    "own",
    [
        {"resilience_level": 0},
        {"resilience_level": 2},
        {"resilience_level": 0, "twirling": {"enable_gates": True}},
        {"twirling": {"num_randomizations": 5}},
        {"twirling": {"shots_per_randomization": 30}},
        {"twirling": {"num_randomizations": 3, "shots_per_randomization": 7}},
        {"resilience": {"measure_noise_learning": {"num_randomizations": 9}}},
        zne(noise_factors=[1, 2, 3, 4]),
    ],
)
def test_the_rules_give_what_runtime_builds(backend, own):
    primitive, circuit = EstimatorV2(mode=backend, options=own), QuantumCircuit(5)
    circuit.cx(0, 1)
    billing = billing_of(Forwarding(primitive), circuit)
    for shots in (70, 5000):
        pubs = [(circuit, "IIIXZ", None, (shots - 0.5) ** -0.5)]
        program, _ = prepare(pubs, primitive.options, backend=backend)
        built = program.shots * sum(item.size() for item in program.items)
        assert billing.executions(shots) + billing.calibration_shots(shots, 1) == built


@pytest.mark.parametrize(
    ("own", "wrap", "options"),
    [({"resilience_level": 2}, False, {}), ({}, True, {}), ({}, False, {"region_size": 2})],
    ids=["zne", "wrapped", "regions"],
)
def test_shots_are_those_that_the_device_runs(own, wrap, options):
    cloud = Cloud()
    primitive = EstimatorV2(mode=cloud.backend(), options=own)
    estimator = ImaginaryTimeEstimator(
        Forwarding(primitive) if wrap else primitive,
        backend=primitive.backend(),
        options={"seed": 1, "max_shots": 9000, **options},
    )
    (plan,) = estimator.plan([PUB], precision=0.1)
    (result,) = estimator.run([PUB], precision=0.1).result()
    assert_within_errors(result.data.evs, result.data.stds, EXACT, start=0)
    assert plan.best_shots <= result.metadata["shots"] == executed(cloud) <= 9000
    assert executed(cloud) <= plan.worst_shots
    assert primitive.options == EstimatorV2(mode=cloud.backend(), options=own).options


def test_a_cap_below_one_twirled_round_names_the_cause():
    cloud = Cloud()
    own = {"twirling": {"num_randomizations": 32, "shots_per_randomization": 100}}
    with pytest.raises(ValueError, match=r"at least 102,400 shots.*twirling"):
        run(PUB, 0.3, EstimatorV2(mode=cloud.backend(), options=own), max_shots=10_000)
    assert not cloud.jobs


def test_the_error_of_a_shared_calibration_is_in_the_error_bar():
    cloud, error, calibration = Cloud(), 0.03, 64
    cloud.noise_model = NoiseModel()
    cloud.noise_model.add_all_qubit_readout_error(
        ReadoutError([[1 - error, error], [error, 1 - error]])
    )
    own = {"resilience": {"measure_noise_learning": {"num_randomizations": 1}}}
    pub = (product_state("00"), "XX", 0, "ZZ")
    result = run(pub, 0.3, EstimatorV2(mode=cloud.backend(), options=own))
    # All 24 replicas are divided by one factor, which 64 shots on two qubits measured.
    shared = np.sqrt(2 * 4 * error * (1 - error) / calibration) / (1 - 2 * error)
    assert 0.6 * shared < result.data.stds < 3 * shared
    assert_within_errors(result.data.evs, result.data.stds, 1, start=None)


@pytest.mark.parametrize(
    ("options", "expected"),
    [
        ({}, np.polyfit([1, 3, 5], [0.9, 0.7, 0.6], 1)[-1]),
        ({"extrapolator": ["exponential", "polynomial_degree_2"]}, 1.0375),
        ({"extrapolator": "fallback"}, 0.9),
        ({"extrapolator": "linear", "noise_factors": [1, 2, 2.5]}, 1.1),
        ({"extrapolator": "exponential"}, np.polyfit([1, 3, 5], [0.9, 0.7, 0.6], 1)[-1]),
    ],
)
def test_zne_is_read_with_fixed_weights(backend, options, expected):
    runner = QueryRunner(EstimatorV2(mode=backend, options=zne(**options)))
    data = DataBin(evs=np.array([7.0]), evs_noise_factors=np.array([[0.9, 0.7, 0.6]]), shape=(1,))
    result = [PubResult(data, {"circuit_metadata": {NAME: "a"}})]
    ((evs, _),) = runner.answers(result, [Label("a", 1)], 64)
    assert evs == pytest.approx(expected)


def test_an_exponential_fit_alone_is_warned_of(backend):
    with pytest.warns(ImaginaryTimeWarning, match="names no polynomial"):
        ImaginaryTimeEstimator(EstimatorV2(mode=backend, options=zne(extrapolator="exponential")))


@pytest.mark.parametrize(
    "own",
    [
        {"resilience": {"pec_mitigation": True}},
        zne(amplifier="pea"),
        {"resilience_level": 2, "resilience": {"pec_mitigation": True}},
    ],
)
@pytest.mark.parametrize("options", [{}, {"region_size": 2}])
def test_options_that_cannot_be_built_are_refused_before_any_job(own, options, tmp_path):
    cloud = Cloud()
    estimator = ImaginaryTimeEstimator(
        EstimatorV2(mode=cloud.backend(), options=own),
        options={"checkpoint": tmp_path / "run.json", **options},
    )
    with pytest.raises(ValueError, match="cannot be built for this circuit"):
        estimator.run([PUB])
    assert not cloud.jobs


def test_problems_share_a_job_and_any_metadata_is_kept():
    cloud, circuit = Cloud(), QuantumCircuit(1, metadata={"run": {1: object}})
    circuit.ry(Parameter("angle"), 0)
    pubs = [(circuit, "Z", 0.3, SparsePauliOp("Z"), [angle]) for angle in (1.4, 1.7)]
    estimator = ImaginaryTimeEstimator(EstimatorV2(mode=cloud.backend()), options={"seed": 1})
    results = estimator.run(pubs, precision=0.1).result()
    for result, start in zip(results, np.cos([1.4, 1.7]), strict=True):
        exact = (start + EXACT) / (1 + start * EXACT)
        assert_within_errors(result.data.evs, result.data.stds, exact, start=start)
        assert result.metadata["circuit_metadata"] == circuit.metadata
    assert len(cloud.jobs) == 1
    assert sum(each.metadata["shots"] for each in results) == executed(cloud)


def test_calibrations_add_up_however_problems_are_dealt_to_jobs():
    cloud, options = Cloud(), {"seed": 1, "max_circuits_per_job": 23}
    estimator = ImaginaryTimeEstimator(EstimatorV2(mode=cloud.backend()), options=options)
    results = estimator.run([PUB] * 2, precision=0.3).result()
    assert sum(each.metadata["shots"] for each in results) == executed(cloud)


def test_qpu_seconds_count_the_estimators_own_delay(backend):
    primitive = EstimatorV2(mode=backend, options={"execution": {"rep_delay": 4e-3}})
    (plan,) = ImaginaryTimeEstimator(primitive).plan([PUB], precision=0.002)
    assert 1 < plan.qpu_seconds / (plan.typical_shots * 4e-3) < 1.1


@pytest.mark.parametrize(("error", "precision", "warns"), [(0.2, 0.06, True), (0.02, 0.06, False)])
def test_what_runtimes_readout_mitigation_leaves_is_told(error, precision, warns, recwarn):
    def report(_, properties):
        for value in (each for qubit in properties["qubits"] for each in qubit):
            if value["name"] == "readout_error":
                value["value"] = error

    cloud = Cloud(edit=report)
    cloud.noise_model = NoiseModel()
    cloud.noise_model.add_all_qubit_readout_error([[1 - error, error], [error, 1 - error]])
    estimator = ImaginaryTimeEstimator(EstimatorV2(mode=cloud.backend()), options={"seed": 1})
    (result,) = estimator.run([(product_state("01"), "ZZ", 0, "ZZ")], precision=precision).result()
    # If Runtime mends this, the value fails, and the warning can go.
    left = ((1 - 2 * error) * np.exp(2 * error)) ** 2
    assert abs(result.data.evs + left) < 3 * result.data.stds
    assert any("readout" in str(each.message) for each in recwarn) == warns


def test_zne_amplifies_fractional_gates_by_the_factors_that_are_fitted():
    cloud, circuit = Cloud("fractional"), product_state("++")
    circuit.rzz(0.7, 0, 1)
    cloud.simulate, factors = False, [1, 1.2, 3]
    backend = cloud.backend(use_fractional_gates=True)
    primitive = EstimatorV2(mode=backend, options=zne(noise_factors=factors, extrapolator="linear"))
    ImaginaryTimeEstimator(primitive).run([(circuit, "XX", 0, "XX")], precision=1).result()
    counts = [each.num_nonlocal_gates() for each in next(iter(cloud.jobs.values())).circuits[:3]]
    assert counts == [2, 4, 6]
    data = DataBin(evs=np.zeros(1), evs_noise_factors=1 - np.array([counts]) / 10, shape=(1,))
    result = [PubResult(data, {"circuit_metadata": {NAME: "a", FOLDED_GATES: 2}})]
    ((evs, _),) = QueryRunner(primitive).answers(result, [Label("a", 1)], 64)
    assert evs == pytest.approx(1)


@pytest.mark.parametrize("level", [0, 1, 2])
def test_a_job_is_no_larger_than_its_loads_say(level):
    cloud, circuit = Cloud(), QuantumCircuit(5)
    for qubit in [0, 1, 2, 3] * 2:
        circuit.sx(qubit)
        circuit.cx(qubit, qubit + 1)
    cloud.simulate = False
    primitive = EstimatorV2(mode=cloud.backend(), options={"resilience_level": level})
    billing, size = billing_of(primitive, circuit), pub_bytes(primitive, circuit)
    pubs = [EstimatorPub.coerce((circuit, "ZZZZZ"), 999.5**-0.5)] * 4
    shares = billing.calibration_shares(1000, 4)
    order = Queries(pubs, 1000, calibration=shares, billing=billing, circuit_bytes=size)
    QueryRunner(primitive).submit(order)
    (job,), loads = cloud.jobs.values(), order.loads()
    assert 1 <= 1000 * loads.runs.sum() / job.executions < 1.1
    assert 1 <= (loads.pub_bytes + loads.row_bytes).sum() / job.bytes < 10
