"""The estimator's contract, on the default sampler."""

import sys
import threading
from concurrent.futures import CancelledError
from dataclasses import replace

import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit.circuit import Parameter
from qiskit.primitives import BackendSamplerV2, BaseEstimatorV2, EstimatorPub
from qiskit.providers import JobStatus, JobTimeoutError
from qiskit.quantum_info import SparsePauliOp
from qiskit_aer import AerSimulator
from qiskit_aer.primitives import SamplerV2

from qiskit_qpd_ite import (
    ImaginaryTimeEstimator,
    ImaginaryTimeOptions,
    ImaginaryTimePub,
    ImaginaryTimeWarning,
    work,
)

from .models import (
    assert_within_errors,
    evolved,
    heisenberg,
    ising,
    pauli,
    product_state,
    published,
    random_state,
)
from .stand_ins import Recorder

BOND = heisenberg(2)
PUB = (product_state("0+"), BOND, 0.1, BOND)


def run(pub, precision, primitive=None, **options):
    estimator = ImaginaryTimeEstimator(primitive, options={"seed": 1, **options})
    return estimator.run([pub], precision=precision).result()[0]


@pytest.mark.parametrize(
    ("name", "precision"),
    [
        ("heisenberg", 0.01),
        ("antiferromagnet-2", 0.03),
        ("hydrogen", 0.004),
        ("antiferromagnet-r", 0.3),
    ],
)
def test_published_energies(name, precision):
    circuit, hamiltonian, betas, energies = published(name)
    result = run((circuit, hamiltonian, betas, hamiltonian), precision)
    start = evolved(circuit, hamiltonian, 0, hamiltonian)[0]
    assert_within_errors(result.data.evs, result.data.stds, energies, slack=5e-4, start=start)
    log_norms = [evolved(circuit, hamiltonian, beta, hamiltonian)[1] for beta in betas]
    assert_within_errors(result.data.log_norms, result.data.log_norm_stds, log_norms, start=0)
    assert result.metadata["converged"]
    assert result.data.stds.max() <= precision


def test_the_bond_reaches_its_ground_energy_cheaply():
    result = run((product_state("0+"), BOND, 2, BOND), 0.04)
    assert_within_errors(result.data.evs, result.data.stds, -1, start=0)
    # The measured overhead goes as 1/norm², so its relative error is twice the log norm's.
    assert result.metadata["overhead"] == pytest.approx(9, rel=8 * result.data.log_norm_stds)
    assert result.metadata["overhead"] <= 10


def test_arrays_of_one_shape_pair_up():
    circuit = QuantumCircuit(2)
    circuit.ry(Parameter("angle"), 0)
    entries = [(0.1, "ZI", 0.4), (0.3, BOND, 2.0), (0.2, "II", 1.0)]
    betas, observables, angles = zip(*entries, strict=True)
    result = run((circuit, BOND, betas, observables, np.reshape(angles, (3, 1))), 0.05)
    expected = np.array(
        [evolved(circuit.assign_parameters([a]), BOND, b, o) for b, o, a in entries]
    )
    start = [evolved(circuit.assign_parameters([a]), BOND, 0, o)[0] for _, o, a in entries]
    assert_within_errors(result.data.evs, result.data.stds, expected[:, 0], start=start)
    assert_within_errors(result.data.log_norms, result.data.log_norm_stds, expected[:, 1], start=0)


def test_a_bound_estimator_takes_ordinary_pubs():
    estimator = ImaginaryTimeEstimator(hamiltonian=BOND, beta=0.1, options={"seed": 2})
    circuit = product_state("0+")
    pubs = [
        (circuit, BOND),
        EstimatorPub.coerce((circuit, BOND), 0.05),
        ImaginaryTimePub(circuit, BOND, 0.3, BOND),
    ]
    results = estimator.run(pubs, precision=0.06).result()
    assert isinstance(estimator, BaseEstimatorV2)
    assert [each.metadata["target_precision"] for each in results] == [0.06, 0.05, 0.06]
    for result, beta in zip(results, [0.1, 0.1, 0.3], strict=True):
        assert_within_errors(
            result.data.evs, result.data.stds, evolved(circuit, BOND, beta, BOND)[0], start=0
        )


def test_one_set_of_shots_serves_a_curve():
    start = (product_state("0+0+"), heisenberg(4))
    alone = run((*start, 0.05, "IZZI"), 0.02)
    curve = run((*start, np.linspace(0.0025, 0.05, 20), "IZZI"), 0.02)
    assert curve.metadata["shots"] <= 1.3 * alone.metadata["shots"]


def test_equal_draws_merge_and_commuting_observables_share_shots():
    sampler = Recorder()
    pub = (product_state("0+"), BOND, 0.05, ["ZI", "IZ", "ZZ"])
    result = run(pub, 0.02, sampler)
    assert result.metadata["shots"] == sampler.shots < 2 / 0.02**2
    assert result.metadata["num_circuits"] == len(sampler.circuits) < sampler.shots / 5
    assert {circuit.num_qubits for circuit in sampler.circuits} == {2}


def test_seeds_repeat_but_successive_runs_differ():
    first, second = (ImaginaryTimeEstimator(options={"seed": 5}) for _ in range(2))
    values = [
        each.run([PUB], precision=0.1).result()[0].data.evs for each in (first, first, second)
    ]
    assert values[0] == values[2] != values[1]


@pytest.mark.parametrize(
    "sampler",
    [
        SamplerV2(seed=1),
        BackendSamplerV2(backend=AerSimulator(), options={"seed_simulator": 1}),
        BackendSamplerV2(backend=AerSimulator(seed_simulator=1)),
    ],
)
def test_a_fixed_seed_sampler_gets_a_warning(sampler):
    with pytest.warns(ImaginaryTimeWarning, match="fixed seed"):
        ImaginaryTimeEstimator(sampler)


def test_a_seeded_backend_does_not_replay_its_stream():
    estimator = ImaginaryTimeEstimator(AerSimulator(seed_simulator=1), options={"seed": 1})
    pub = (product_state("+"), "X", 0, "Z")
    first, second = estimator.run([pub, pub], precision=0.02).result()
    assert first.data.evs != second.data.evs


def test_no_circuit_shares_a_job_above_the_stream_offset():
    sampler = Recorder()
    run((product_state("+"), "Z", 0.01, "X"), 0.1, sampler, samples=9000)
    assert max(pub.shots for job in sampler.jobs for pub in job.pubs) <= 2113


def test_a_wide_chain():
    def pub(size):
        circuit, middle = QuantumCircuit(size), [size // 2]
        circuit.ry(1.0, range(size))
        hamiltonian = ising(size) + 50 * pauli("X", middle, size)
        return circuit, hamiltonian, 0.005, pauli("Z", middle, size)

    data = run(pub(40), 0.03).data
    # The light cone of so small a β fits in the middle of a short chain.
    assert_within_errors(data.evs, data.stds, evolved(*pub(7))[0], start=np.cos(1.0))


@pytest.mark.parametrize(
    ("width", "primitive"),
    [(15, None), (30, None), (3, AerSimulator(method="matrix_product_state"))],
)
def test_initialize_is_right_for_every_simulation_method(width, primitive):
    circuit = QuantumCircuit(width)
    circuit.initialize([0.6, 0, 0, 0.8], [0, 1])
    circuit.h(range(2, width))
    result = run(
        (circuit, pauli("XX", [0, 1], width), 0.2, pauli("Z", [0], width)), 0.03, primitive
    )
    expected = evolved([0.6, 0, 0, 0.8], "XX", 0.2, "IZ")[0]
    assert_within_errors(result.data.evs, result.data.stds, expected, start=-0.28)


def test_the_job_reports_its_status_and_can_be_cancelled():
    waiting = threading.Event()

    def block(job):
        waiting.set()
        job.sampler.released.wait()

    sampler = Recorder(block)
    job = ImaginaryTimeEstimator(sampler).run([PUB], precision=0.002)
    waiting.wait()
    assert job.status() == JobStatus.RUNNING
    assert not job.in_final_state()
    with pytest.raises(JobTimeoutError):
        job.result(timeout=0)
    assert job.cancel()
    with pytest.raises(CancelledError):
        job.result()
    assert job.cancelled()
    assert {each.state for each in sampler.jobs} == {"CANCELLED"}

    finished = ImaginaryTimeEstimator().run([PUB], precision=0.3)
    finished.result()
    assert not finished.cancel()
    assert finished.done()


@pytest.mark.parametrize(
    ("progress", "terminal", "shown"),
    [(True, False, True), (None, False, False), (None, True, True), (False, True, False)],
)
def test_progress_shows_in_a_terminal_or_on_request(capsys, monkeypatch, progress, terminal, shown):
    # Any run then counts as a long one.
    monkeypatch.setattr(work, "_QUIET_SECONDS", 0)
    monkeypatch.setattr(sys.stderr, "isatty", lambda: terminal)
    run(PUB, 0.2, progress=progress)
    assert ("shot" in capsys.readouterr().err) == shown


def test_options_as_a_dataclass_are_copied_and_stay_checked():
    options = ImaginaryTimeOptions(default_precision=0.25)
    estimator = ImaginaryTimeEstimator(options=options)
    estimator.options.default_precision = 0.5
    assert estimator.default_precision == 0.5
    assert options == replace(estimator.options, default_precision=0.25)
    assert ImaginaryTimeEstimator().default_precision == 1 / 64
    with pytest.raises(ValueError, match="max_shots"):
        estimator.options.max_shots = 0


def test_the_plan_runs_nothing_and_brackets_the_run(rng):
    sampler = Recorder()
    estimator = ImaginaryTimeEstimator(sampler, options={"seed": 1})
    pub = (random_state(3, rng), ising(3), 0.1, "IXY")
    (plan,) = estimator.plan([pub], precision=0.04)
    assert not sampler.jobs
    assert plan.gamma == pytest.approx(np.exp(2 * 0.1 * 5))
    assert 0 < plan.mid_circuit_measurements < plan.depth
    assert f"{plan.typical_shots:,.0f}" in str(plan)
    result = estimator.run([pub], precision=0.04).result()[0]
    assert plan.best_shots <= result.metadata["shots"] <= plan.worst_shots


@pytest.mark.slow
def test_a_vague_norm_does_not_stall_the_rounds():
    circuit = product_state("00")
    circuit.ry(0.82, 0)
    rounds = [
        run((circuit, -BOND, 3.0, "ZI"), 0.15, seed=seed).metadata["rounds"] for seed in range(20)
    ]
    assert max(rounds) <= 6


def test_a_precision_out_of_reach_is_refused_but_can_be_planned():
    sampler = Recorder()
    estimator = ImaginaryTimeEstimator(sampler)
    pub = (product_state("0" * 8), heisenberg(8), 1.0, pauli("Z", [0], 8))
    with pytest.raises(ValueError, match=r"at least .* shots even in the best case.*auto"):
        estimator.run([PUB, pub])
    assert not sampler.jobs
    assert "even the best case is past the cap" in str(estimator.plan([pub])[0])


def test_a_pilot_that_shows_the_cap_too_small_stops_early():
    with pytest.warns(ImaginaryTimeWarning, match=r"projected to need about [\d,]+ shots"):
        result = run((product_state("0+"), BOND, 0.2, BOND), 0.003, max_shots=100_000)
    assert not result.metadata["converged"]
    assert result.metadata["shots"] < 20_000
    assert_within_errors(
        result.data.evs, result.data.stds, evolved(*PUB[:2], 0.2, BOND)[0], start=0
    )


def test_an_unresolved_norm_gives_nan_and_spares_the_other_entries():
    # |00> is orthogonal to the antiferromagnet's ground state.
    pub = (product_state("00"), -BOND, [0.02, 3], "XX")
    with pytest.warns(ImaginaryTimeWarning, match="at least.*cannot be told from zero"):
        result = run(pub, 0.03, max_shots=100_000)
    assert np.isnan([result.data.evs[1], result.data.log_norms[1]]).all()
    assert result.data.stds[1] == result.data.log_norm_stds[1] == np.inf
    assert result.data.stds[0] <= 0.03
    assert_within_errors(result.data.evs[0], result.data.stds[0], 0, start=None)


@pytest.mark.filterwarnings("ignore::qiskit_qpd_ite.ImaginaryTimeWarning")
@pytest.mark.parametrize("cap", [800, 1200, 1600, 2500])
def test_the_cap_is_never_passed(cap):
    sampler = Recorder()
    run((product_state("+++"), ising(3), 0.12, SparsePauliOp("IZZ")), 0.06, sampler, max_shots=cap)
    assert 0 < sampler.shots <= cap
