"""The choices of ``route="auto"``."""

import numpy as np
import pytest
from qiskit.primitives import BackendEstimatorV2, StatevectorEstimator, StatevectorSampler
from qiskit.quantum_info import SparsePauliOp
from qiskit_aer.noise import NoiseModel

from qiskit_qpd_ite import (
    DeviceNoise,
    ImaginaryTimeEstimator,
    merge_results,
    thermal_expectation,
)

from ..benchmarks.auto import free_fermions
from ..lattices import chain, exact_values
from ..models import assert_within_errors, pauli, product_state
from ..stand_ins import Recorder, ReseededAer


def quick_aer(seed=1):
    backend = ReseededAer(seed)
    backend.set_options(method="matrix_product_state")
    return backend


def auto(primitive=None, seed=1, **options):
    primitive = primitive or quick_aer(seed)
    return ImaginaryTimeEstimator(primitive, options={"route": "auto", "seed": seed, **options})


def per_site(name, size, beta):
    circuit, hamiltonian = chain(name, size)
    return circuit, hamiltonian, beta, hamiltonian / size


def assert_right(result, pub):
    circuit, hamiltonian, beta, observable = pub
    start, exact = exact_values(circuit, hamiltonian, [0, beta], [observable])[:, 0]
    data = result.data
    assert_within_errors(
        data.evs, data.stds, exact, 1e-9 + dict(data).get("truncation_errors", 0), start=start
    )


def choice(result):
    return result.metadata["route"], result.metadata["region_size"]


SMALL, WIDE = per_site("neel", 4, 0.2), per_site("neel", 14, 0.1)


def test_each_pub_of_a_call_has_its_own_choice_which_the_plan_tells():
    backend = quick_aer()
    estimator = auto(backend)
    plans = estimator.plan([SMALL, WIDE], precision=0.02)
    assert [bool(each.regions) for each in plans] == [False, True]
    assert 'auto          options={"route": "shadow"}, ' in str(plans[0])
    assert "regions grow" in str(plans[1])
    small, wide = estimator.run([SMALL, WIDE], precision=0.02).result()
    assert choice(small) == ("shadow", None)
    assert small.data.truncation_errors == 0
    assert 0 < wide.data.truncation_errors <= 0.02
    for result, pub in [(small, SMALL), (wide, WIDE)]:
        assert result.metadata["converged"]
        assert_right(result, pub)
    assert small.metadata["shots"] + wide.metadata["shots"] == backend.shots


def test_regions_grow_on_the_shots_of_the_smaller_ones():
    backend = quick_aer()
    (result,) = auto(backend, region_size=2).run([WIDE], precision=0.03).result()
    assert result.metadata["region_size"] > 2
    # A merge reads all of a result's records again, and counts no shot that was left behind.
    assert merge_results([result]).metadata["shots"] == backend.shots
    assert result.data.truncation_errors <= 0.03
    assert_right(result, WIDE)


@pytest.mark.parametrize("shots", [False, True], ids=["exact", "shots"])
def test_regions_grow_on_an_estimator(shots):
    backend = quick_aer()
    primitive = BackendEstimatorV2(backend=backend) if shots else StatevectorEstimator()
    pub = per_site("ising", 13, 0.3)
    (result,) = auto(primitive, region_size=2).run([pub], precision=0.02).result()
    assert result.metadata["converged"]
    assert result.metadata["region_size"] > 2
    assert result.metadata["shots"] == backend.shots
    assert_right(result, pub)


def test_a_checkpoint_resumes_with_the_same_choice(tmp_path):
    backend = quick_aer()
    options = {"checkpoint": tmp_path / "run.json", "region_size": 2}
    first = auto(backend, **options).run([WIDE], precision=0.03).result()[0]
    (plan,) = auto(backend, **options).plan([WIDE], precision=0.3)
    assert f'"region_size": {first.metadata["region_size"]}' in dict(plan.notes)["auto"]
    again = auto(backend, **options).run([WIDE], precision=0.3).result()[0]
    assert choice(again) == choice(first)
    assert again.data.evs == pytest.approx(first.data.evs)
    assert backend.shots == first.metadata["shots"]


def test_results_with_regions_of_different_sizes_merge():
    first, second = (
        auto(seed=size, region_size=size).run([WIDE], precision=0.2).result()[0] for size in (4, 5)
    )
    assert choice(first) != choice(second)
    merged = merge_results([first, second])
    assert merged.data.stds < first.data.stds
    assert_right(merged, WIDE)


def test_a_sampler_that_cannot_measure_in_mid_circuit_is_not_asked_to():
    sampler = StatevectorSampler(seed=np.random.default_rng(1))
    estimator = auto(sampler)
    assert "default route" not in str(estimator.plan([SMALL])[0])
    assert_right(estimator.run([SMALL], precision=0.05).result()[0], SMALL)


def test_a_sector_takes_the_whole_system():
    circuit, hamiltonian, beta, observable = pub = per_site("neel", 8, 0.03)
    spin = SparsePauliOp.sum([pauli("Z", [qubit], 8) for qubit in range(8)])
    tilted = circuit.copy()
    tilted.h(0)
    estimator = auto(sector=[(spin, 0)])
    (result,) = estimator.run([(tilted, hamiltonian, beta, observable)], precision=0.03).result()
    assert choice(result) == ("shadow", None)
    assert_right(result, pub)


def test_regions_grow_under_mitigation():
    (result,) = auto(region_size=2, resilience_level=2).run([WIDE], precision=0.05).result()
    assert result.metadata["region_size"] > 2
    assert result.metadata["converged"]
    assert "extrapolation_errors" in result.data
    assert_right(result, WIDE)


def test_regions_take_over_where_a_diagonal_problem_is_too_wide_to_reweight():
    ring = sum(pauli("ZZ", [qubit, (qubit + 1) % 50], 50) for qubit in range(50))
    pub = product_state("+" * 50), ring, 0.25, ring / 50
    (result,) = auto().run([pub], precision=0.01).result()
    assert result.data.evs == pytest.approx(-np.tanh(0.5), abs=0.04)
    assert result.metadata["converged"]
    assert result.metadata["shots"] <= 2 * 1024


def test_a_thermal_average_of_a_long_chain_takes_regions_and_no_shot():
    hamiltonian, beta = chain("ising", 40)[1], 0.5
    result = thermal_expectation(auto(), hamiltonian, beta, hamiltonian / 40, precision=1e-4)
    modes = np.linalg.svd(np.eye(40) + np.eye(40, k=1), compute_uv=False)
    assert result.data.evs == pytest.approx(-np.mean(modes * np.tanh(beta * modes)), abs=1e-4)
    assert (result.metadata["shots"], result.metadata["converged"]) == (0, True)


def test_an_expansion_is_made_for_the_choice():
    expansion, sampler = auto().expand(WIDE, precision=0.1), Recorder()
    result = expansion.reconstruct([sampler.run(job).result() for job in expansion.jobs])
    assert result.metadata["region_size"]
    assert_right(result, WIDE)


@pytest.mark.parametrize("size", [2, 14], ids=["whole", "regions"])
def test_a_noise_model_corrects_the_readout_of_the_choice(size):
    backend, model = quick_aer(), NoiseModel()
    model.add_all_qubit_readout_error([[1, 0], [0.2, 0.8]])
    backend.set_options(noise_model=model)
    noise, pub = DeviceNoise.from_backend(backend, range(size)), per_site("neel", size, 0.1)
    # Left uncorrected, a bond's ZZ of -1 would read -0.6, which is far outside the errors.
    (result,) = auto(backend, noise=noise).run([pub], precision=0.03).result()
    assert result.metadata["converged"]
    assert bool(result.metadata["region_size"]) == (size > 2)
    assert_right(result, pub)


def test_a_rounded_fold_that_turns_out_dear_gets_no_shot():
    backend, case = quick_aer(), free_fermions(14, 0.1, 0.1, ring=True)
    estimator = auto(backend, max_terms=128)
    (plan,) = estimator.plan([case[:4]], precision=case.precision)
    assert '"shadow"' in dict(plan.notes)["auto"]
    (result,) = estimator.run([case[:4]], precision=case.precision).result()
    assert choice(result) == ("sampler", None)
    assert result.metadata["converged"]
    assert merge_results([result]).metadata["shots"] == backend.shots
