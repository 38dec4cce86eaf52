"""The expansion over regions, from a sampler's shots."""

import numpy as np
import pytest
from qiskit import QuantumCircuit, transpile
from qiskit.circuit import Parameter
from qiskit.primitives import StatevectorEstimator
from qiskit_aer.primitives import EstimatorV2 as AerEstimator
from qiskit_algorithms import VQE
from qiskit_algorithms.optimizers import SLSQP
from qiskit_ibm_runtime.fake_provider import FakeAlgiers

from qiskit_qpd_ite import ImaginaryTimeEstimator, thermal_expectation
from qiskit_qpd_ite.algorithms import ImaginaryTimeGradient

from ...lattices import LATTICES, REFERENCE, chain, exact_values, grid, ising_on
from ...mock_service import Cloud
from ...models import assert_within_errors, ising, pauli, random_state
from ...stand_ins import Recorder, ReseededAer


def regions(size, primitive=None, **options):
    return ImaginaryTimeEstimator(primitive, options={"region_size": size, "seed": 1, **options})


def run(pub, precision, size, primitive=None, **options):
    return regions(size, primitive, **options).run([pub], precision=precision).result()[0]


def tilted(size, angle):
    circuit = QuantumCircuit(size)
    circuit.ry(angle, range(size))
    return circuit


def assert_right(data, circuit, hamiltonian, betas, observables):
    """For a result by (β, observable)."""
    start, *rows = exact_values(circuit, hamiltonian, [0, *betas], observables)
    values, log_norms = np.hsplit(np.array(rows), [-1])
    assert_within_errors(data.evs, data.stds, values, data.truncation_errors, start=start[:-1])
    slack = data.log_norm_truncation_errors
    assert_within_errors(data.log_norms, data.log_norm_stds, log_norms, slack, start=0)


def test_the_ising_chain_of_100_qubits():
    circuit, hamiltonian = chain("ising")
    backend = ReseededAer(1)
    backend.set_options(method="matrix_product_state")
    result = run((circuit, hamiltonian, 0.5, hamiltonian / 100), 0.005, 5, backend)
    data, known = result.data, REFERENCE["ising"]
    energy, log_norm = known["energy"]["0.5"] / 100, known["log_norm"]["0.5"]
    assert_within_errors(data.evs, data.stds, energy, data.truncation_errors, start=-1)
    assert_within_errors(data.log_norms, data.log_norm_stds, log_norm, start=0)
    assert 0 < data.truncation_errors < data.stds <= 0.005
    assert result.metadata["route"] == "shadow"
    assert result.metadata["shots"] == backend.shots <= 10_000


def test_a_grid_with_uneven_and_three_body_terms_and_an_idle_qubit(rng):
    hamiltonian = ising_on(grid(2, 4), 9) + 0.5 * pauli("XZY", [0, 1, 2], 9)
    hamiltonian.coeffs *= rng.uniform(0.5, 1.5, len(hamiltonian))
    observables = [hamiltonian / 8 + pauli("", [], 9), pauli("XX", [0, 7], 9), pauli("Z", [8], 9)]
    problem = tilted(9, 1.2), hamiltonian, [0.05, 0.1], observables
    data = run((*problem[:2], np.c_[problem[2]], observables), 0.025, 5).data
    assert_right(data, *problem)
    assert data.truncation_errors.shape == data.log_norm_truncation_errors.shape == (2, 3)


def test_an_offset_of_h_moves_only_the_norm():
    hamiltonian = ising(6) + 1000 * pauli("", [], 6)
    data, plain = (
        run((tilted(6, 1.2), each, 0.2, ising(6) / 6), 0.05, 4, samples=200).data
        for each in (hamiltonian, ising(6))
    )
    expected = exact_values(tilted(6, 1.2), ising(6), 0.2, [])[0, 0]
    assert_within_errors(data.log_norms + 400, data.log_norm_stds, expected, 0.01, start=0)
    assert_within_errors(data.evs, np.hypot(data.stds, plain.stds), plain.evs, start=None)


def test_each_parameter_value_has_its_own_state_and_observable():
    angles, observables = [0.5, 1.3], [ising(7) / 7, pauli("ZZ", [3, 4], 7)]
    data = run((tilted(7, Parameter("a")), ising(7), 0.2, observables, np.c_[angles]), 0.02, 4).data
    start, expected = np.transpose(
        [
            exact_values(tilted(7, angle), ising(7), [0, 0.2], [observable])[:, 0]
            for angle, observable in zip(angles, observables, strict=True)
        ]
    )
    assert_within_errors(data.evs, data.stds, expected, data.truncation_errors, start=start)


def test_a_transpiled_layout_goes_to_the_service_as_a_template(rng):
    circuit, cloud = random_state(6, rng, layers=1), Cloud("algiers")
    placed = transpile(circuit, FakeAlgiers(), initial_layout=[25, 22, 19, 16, 14, 13])
    wide = ising(6).apply_layout(placed.layout)
    data = run((placed, wide, [[0.15]], [wide / 6]), 0.03, 5, cloud.backend()).data
    assert_right(data, circuit, ising(6), [0.15], [ising(6) / 6])
    assert {len(job.circuits) for job in cloud.jobs.values()} == {1}


def test_no_evolution_and_constants_have_no_truncation_error():
    observables = [pauli("Z", [2], 6), 3 * pauli("", [], 6)]
    data = run((tilted(6, 1), ising(6), [[0], [0.1]], observables), 0.05, 4).data
    assert not data.truncation_errors[0].any()
    assert data.truncation_errors[1, 0] > 0
    assert (data.evs[1, 1], data.stds[1, 1], data.truncation_errors[1, 1]) == (3, 0, 0)
    assert (data.log_norms[0, 0], data.log_norm_stds[0, 0]) == (0, 0)


def test_a_checkpoint_serves_another_beta_and_region_size(tmp_path):
    circuit, hamiltonian = chain("ising", 8)
    sampler, path = Recorder(), tmp_path / "run.json"
    run((circuit, hamiltonian, 0.3, hamiltonian / 8), 0.02, 4, sampler, checkpoint=path)
    spent, pub = sampler.shots, (circuit, hamiltonian, [[0.2]], [hamiltonian / 8])
    data = run(pub, 0.03, 5, sampler, checkpoint=path).data
    assert_right(data, circuit, hamiltonian, [0.2], pub[3])
    assert sampler.shots == spent


@pytest.mark.parametrize("make", [Recorder, StatevectorEstimator])
def test_thermal_averages_on_100_qubits_need_no_shots(make):
    betas, singular = np.array([0.2, 0.5]), np.linalg.svd(np.eye(100) + np.eye(100, k=1))[1]
    result = thermal_expectation(regions(6, make()), ising(100), betas, ising(100), precision=0.5)
    energies = [LATTICES["gibbs"]["energy"][str(beta)] for beta in betas]
    log_partitions = np.log(2 * np.cosh(np.outer(betas, singular))).sum(axis=1)
    data = result.data
    assert (abs(data.evs - energies) <= data.truncation_errors + 1e-8).all()
    assert (abs(data.log_partition - log_partitions) <= data.log_norm_truncation_errors).all()
    assert data.truncation_errors.max() < 0.2
    assert result.metadata["shots"] == 0


def bound(primitive, size, beta):
    options = {"region_size": 4, "seed": 1}
    return ImaginaryTimeEstimator(primitive, hamiltonian=ising(size), beta=beta, options=options)


def test_the_gradient_from_shots():
    size, angle = 5, 0.1

    def slope(beta):
        ends = [tilted(size, angle + step) for step in (-1e-5, 1e-5)]
        low, high = (exact_values(end, ising(size), beta, [ising(size)])[0, 0] for end in ends)
        return (high - low) / 2e-5 / size

    gradient = ImaginaryTimeGradient(bound(None, size, 0.25), precision=0.025)
    job = gradient.run([tilted(size, Parameter("a"))], [ising(size) / size], [[angle]])
    # Half the difference of two values for each qubit, which the norms' ratios scale by about 1.
    error = 0.025 * np.sqrt(size / 2)
    assert_within_errors(job.result().gradients[0], error, slope(0.25), start=slope(0))


def test_vqe_finds_the_optimum_of_the_evolved_energy():
    estimator, ansatz = bound(AerEstimator(), 5, 0.1), tilted(5, Parameter("a"))
    gradient = ImaginaryTimeGradient(estimator)
    vqe = VQE(estimator, ansatz, SLSQP(ftol=1e-3), gradient=gradient, initial_point=[1.3])
    found = vqe.compute_minimum_eigenvalue(ising(5))
    angles = np.linspace(0.5, 1.3, 17)
    plain, evolved = np.transpose(
        [exact_values(tilted(5, a), ising(5), [0, 0.1], [ising(5)])[:, 0] for a in angles]
    )
    assert found.eigenvalue == pytest.approx(evolved.min(), abs=0.01)
    assert evolved.min() < plain.min() - 0.1


def test_a_plan_tells_regions_and_costs_and_runs_nothing():
    circuit, hamiltonian = chain("neel")
    sampler, pub = Recorder(), (circuit, hamiltonian, 0.1, hamiltonian / 100)
    (plan,) = regions(5, sampler).plan([pub], precision=0.005)
    assert not sampler.jobs
    assert plan.regions == 100 + 99 + 98 + 97 + 96
    assert "490 region(s) of up to 5 qubits" in str(plan)
    assert plan.best_shots < plan.typical_shots < 1e6
    assert 0 < plan.qpu_seconds < 600
    assert 0 < plan.classical_seconds < 60


def test_a_probe_foresees_the_shots():
    circuit, hamiltonian = chain("ising", 10)
    pub = circuit, hamiltonian, 0.3, hamiltonian / 10
    (plan,) = regions(4).plan([pub], precision=0.005, probe=3000)
    assert plan.expected_shots == pytest.approx(run(pub, 0.005, 4).metadata["shots"], rel=0.5)


def test_an_optimizer_does_not_fold_again(monkeypatch):
    circuit = QuantumCircuit(5)
    circuit.ry(Parameter("angle"), range(5))
    estimator = ImaginaryTimeEstimator(
        hamiltonian=ising(5), beta=0.05, options={"region_size": 3, "seed": 1}
    )
    solved, solve = [], np.linalg.eigh
    monkeypatch.setattr(np.linalg, "eigh", lambda matrix: solved.append(1) or solve(matrix))
    counts = []
    for angle in (1.56, 1.57, 1.58):
        estimator.run([(circuit, ising(5), [angle])], precision=0.3).result()
        counts.append(len(solved))
    assert 0 < counts[0] == counts[-1]
