"""Resilience levels on noisy simulators, through the public interface."""

import warnings

import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit.circuit import Parameter
from qiskit.primitives import StatevectorEstimator
from qiskit.quantum_info import SparsePauliOp
from qiskit_aer import AerSimulator
from qiskit_ibm_runtime import SamplerV2

from qiskit_qpd_ite import (
    DeviceNoise,
    ImaginaryTimeEstimator,
    ImaginaryTimeWarning,
    merge_results,
    propagate,
)

from ..mock_service import Cloud
from ..models import assert_within_errors, evolved, heisenberg, product_state
from ..stand_ins import assert_valid
from .devices import noise_model, run, simulator
from .quick import QuickSampler

PAIR = heisenberg(2, 1.0)
UNEVEN = [(0.01, 0.12), (0.06, 0.02)]


def entangled(angle=2.0):
    circuit = QuantumCircuit(2)
    circuit.ry(angle, 0)
    circuit.cx(0, 1)
    circuit.x(1)
    circuit.z(0)
    return circuit


PUB = entangled(), PAIR, 0.05, PAIR
EXACT, LOG_NORM = evolved(*PUB)
#: Few circuits with many shots each are quick to simulate.
MANY = {"samples": 160, "shots_per_sample": 512}


@pytest.mark.parametrize("region_size", [None, 2])
def test_level_1_undoes_uneven_readout(region_size):
    raw, found = (
        run(simulator(UNEVEN), PUB, 0.1, level, region_size=region_size, **MANY).data
        for level in (0, 1)
    )
    assert_within_errors(found.evs, found.stds, EXACT, start=raw.evs)
    assert_within_errors(found.log_norms, found.log_norm_stds, LOG_NORM, start=raw.log_norms)


def test_level_1_on_a_diagonal_problem():
    pub = product_state("1+"), SparsePauliOp(["ZZ", "IZ"], [1, 0.3]), 0.2, "ZI"
    found = run(simulator(UNEVEN), pub, 0.005, 1).data
    assert_within_errors(found.evs, found.stds, -1, start=-0.96)


@pytest.mark.parametrize("region_size", [None, 1])
def test_stds_hold_the_error_of_the_calibration(region_size):
    # For ⟨Z⟩ = 1, both the data and the calibration measure 1 - 2p, and the value is their ratio.
    pub, chance = (product_state("0"), "Z", 0, "Z"), 0.1
    options = {"samples": 1280, "shots_per_sample": 4, "region_size": region_size}
    result = run(simulator([(chance, chance)]), pub, 0.1, 1, **options)
    assert result.metadata["shots"] == 4096 + 1024
    one_shot = 4 * chance * (1 - chance) / (1 - 2 * chance) ** 2
    assert result.data.stds == pytest.approx(np.sqrt(one_shot * (1 / 4096 + 1 / 1024)), rel=0.2)


def test_level_1_follows_a_drift():
    backend = simulator()
    chances, submit = iter([0.01, 0.05]), backend.run

    def drifting(circuits, **options):
        chance = next(chances, 0.1)
        return submit(
            circuits, **options | {"noise_model": noise_model([(chance / 2, chance)] * 2)}
        )

    backend.run = drifting
    result = run(backend, PUB, 0.015, 1)
    assert result.metadata["rounds"] > 2
    assert_within_errors(result.data.evs, result.data.stds, EXACT, start=0.95 * EXACT)


@pytest.mark.parametrize(
    "options",
    [{}, {"region_size": 2}, {"noise_factors": (1, 2, 3)}, {"noise_factors": (3, 1)}],
    ids=str,
)
def test_level_2_removes_the_noise_of_gates(options):
    backend, pub = simulator([(0.05, 0.04)] * 2, 0.04, 0.008), (entangled(), PAIR, 0, "ZZ")
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Extrapolating")
        data = run(backend, pub, 0.1, 2, samples=400, shots_per_sample=1024, **options).data
    factors = np.array(options.get("noise_factors", (1, 3, 7)))
    # Each copy of the gate has two pulses on each qubit, of which on average three reach ZZ.
    odd = np.array([1, 3, 7])
    noisy = np.interp(factors, odd, -(0.96**odd) * 0.992 ** (3 * odd - 1))
    assert_within_errors(data.evs_noise_factors, data.stds_noise_factors, noisy, start=noisy.min())
    fitted = np.s_[: len(factors) if "noise_factors" in options else 2]
    fit = np.polyfit(factors[fitted], data.evs_noise_factors[fitted], len(factors[fitted]) - 1)
    assert data.evs == pytest.approx(fit[-1])
    assert_within_errors(
        data.evs, data.stds, -1, data.extrapolation_errors, start=0.8 * noisy.min()
    )


def test_twirls_keep_an_over_rotation_from_adding_up():
    circuit = product_state("+1")
    for _ in range(4):
        circuit.cz(0, 1)
        circuit.barrier()
    backend, pub = simulator(over_rotation=0.05), (circuit, "XI", 0, "XI")
    raw, found = (run(backend, pub, 0.025, level).data for level in (0, 2))
    assert_within_errors(raw.evs, raw.stds, np.cos(0.2 * np.pi), start=1)
    assert_within_errors(found.evs, found.stds, 1, found.extrapolation_errors, start=raw.evs)


def test_rzz_is_folded():
    circuit = product_state("++")
    circuit.rzz(0.4, 0, 1)
    pub = circuit, "XX", 0, "XX"
    data = run(simulator(gate=0.05, entangler="rzz"), pub, 0.1, 2, **MANY).data
    expected = 0.95 ** np.array([1, 3, 7])
    assert_within_errors(data.evs_noise_factors, data.stds_noise_factors, expected, start=0.95)


def test_parameter_values_merging_and_covariances():
    angles, betas = np.array([[2.0], [1.0]]), np.array([[0.05], [0.06]])
    pub, backend = (entangled(Parameter("a")), PAIR, betas, PAIR, angles), simulator(UNEVEN, 0.01)
    merged = merge_results(run(backend, pub, 0.1, 2, seed=seed, **MANY) for seed in (1, 2))
    data = merged.data
    exact = [[evolved(entangled(a), PAIR, beta, PAIR)[0] for (a,) in angles] for (beta,) in betas]
    assert_within_errors(data.evs, data.stds, exact, data.extrapolation_errors, start=-2)
    assert data.evs_noise_factors.shape == (2, 2, 3)
    drop = propagate(merged, lambda data: data.evs[1] - data.evs[0])
    assert np.all(drop.stds < 0.5 * data.stds[0])
    with pytest.raises(ValueError, match="different problems"):
        merge_results([merged, run(backend, pub, 0.1, 1, seed=3, **MANY)])


def test_a_parabola_goes_on_from_the_checkpoint_of_a_line(tmp_path):
    options = {"checkpoint": tmp_path / "run.json", **MANY}
    line = run(simulator(gate=0.02), PUB, 0.1, 2, **options)
    parabola = run(simulator(gate=0.02), PUB, 0.1, 2, noise_factors=(1, 3, 7), **options)
    assert parabola.metadata["reused_shots"] == line.metadata["shots"]
    assert parabola.metadata["shots"] < 1.1 * line.metadata["shots"]
    assert line.data.evs == pytest.approx(line.data.evs_noise_factors @ [1.5, -0.5, 0])
    assert parabola.data.evs == pytest.approx(
        parabola.data.evs_noise_factors @ [1.75, -0.875, 0.125]
    )


def test_each_record_is_read_with_the_noise_model_of_its_time(tmp_path):
    def on_device(chance, samples, path):
        def edit(_, properties):
            for entry in (entry for qubit in properties["qubits"] for entry in qubit):
                if entry["name"].startswith(("readout_error", "prob_meas")):
                    entry["value"] = chance

        cloud = Cloud("manila", edit, seed=samples)
        cloud.noise_model, backend = noise_model([(chance, chance)] * 5), cloud.backend()
        options = MANY | {"samples": samples, "seed": samples, "checkpoint": tmp_path / path}
        return run(backend, PUB, 0.1, 0, noise=DeviceNoise.from_backend(backend, [0, 1]), **options)

    on_device(0.01, 32, "first.json")
    resumed = on_device(0.15, 64, "first.json")
    merged = merge_results([resumed, on_device(0.07, 33, "other.json")])
    assert (resumed.metadata["samples"], merged.metadata["samples"]) == (64, 97)
    for data in (resumed.data, merged.data):
        assert_within_errors(data.evs, data.stds, EXACT, start=0.85 * EXACT)


def test_with_no_gate_to_fold_no_shots_go_to_extrapolating():
    pub = product_state("0+"), PAIR, 0.1, PAIR
    first, second = (run(None, pub, 0.04, level) for level in (1, 2))
    assert second.metadata["shots"] < 1.5 * first.metadata["shots"]
    assert second.data.extrapolation_errors == 0
    assert_within_errors(second.data.evs, second.data.stds, evolved(*pub)[0], start=0)


def test_a_plan_counts_the_shots_and_the_deepest_circuit():
    def estimator(level, **options):
        options = {"route": "shadow", "resilience_level": level, "seed": 1, **options}
        return ImaginaryTimeEstimator(simulator(UNEVEN), options=options)

    plans = [estimator(level).plan([PUB], precision=0.01)[0] for level in (0, 1, 2)]
    ratios = [each.typical_shots / plans[0].typical_shots for each in plans]
    assert ratios == pytest.approx([1, 1.25**2, 1.25**2 * 4.5], rel=0.01)
    assert plans[2].depth > 3 * plans[1].depth
    fixed = estimator(2, samples=200, shots_per_sample=3)
    assert fixed.plan([PUB])[0].typical_shots == fixed.run([PUB]).result()[0].metadata["shots"]


def test_the_cap_covers_the_calibration_and_all_factors():
    with pytest.warns(ImaginaryTimeWarning, match="max_shots is 5,000"):
        result = run(simulator(UNEVEN, 0.01), PUB, 0.005, 2, max_shots=5000)
    assert result.metadata["shots"] <= 5000
    assert np.isfinite(result.data.stds)
    with pytest.raises(ValueError, match="at least 96"):
        run(simulator(), PUB, 0.1, 2, samples=50)


@pytest.mark.parametrize("twirling", [False, True])
def test_jobs_are_templates_and_nothing_is_twirled_twice(twirling):
    cloud = Cloud("manila")
    cloud._sample = QuickSampler(simulator([(0.01, 0.1)] * 5, 0.02, entangler="cx")).sample
    sampler = SamplerV2(cloud.backend())
    sampler.options.twirling.enable_gates = sampler.options.twirling.enable_measure = twirling
    options = {"resilience_level": 2, "seed": 1, "samples": 120, "shots_per_sample": 64}
    estimator, pub = ImaginaryTimeEstimator(sampler, options=options), (*PUB[:2], 0, "ZZ")
    data = estimator.run([pub]).result()[0].data
    assert_within_errors(data.evs, data.stds, -1, start=0)
    (job,) = cloud.jobs.values()
    assert sorted(each.count_ops().get("cx", 0) for each in job.circuits) == [0, 0, 0, 1, 3, 7]
    ((*pubs,),) = estimator.expand(pub).jobs
    for circuit, _, _ in pubs:
        assert_valid(circuit, sampler.backend().target)
    # Reversed pulses change only the angles' signs and half turns, and Paulis their cosines.
    tilts = np.cos(pubs[0][1][:, 1]).round(9)
    assert (len(set(tilts)) == 1) == twirling


def test_what_cannot_work_is_refused_before_any_shot():
    with pytest.raises(ValueError, match=r"estimator\.options\.resilience_level"):
        run(StatevectorEstimator(), PUB, 0.1, 1, route=None)
    with pytest.raises(ValueError, match="a second time"):
        run(simulator(), PUB, 0.1, 1, noise=DeviceNoise.from_backend(simulator(), [0, 1]))
    with pytest.raises(ValueError, match="too close"):
        run(None, PUB, 0.1, 2, noise_factors=(1, 1.01))
    measuring = QuantumCircuit(2, 1)
    measuring.h(0)
    measuring.measure(0, 0)
    measuring.cx(0, 1)
    with pytest.raises(ValueError, match="cannot twirl and fold the circuit's measure"):
        run(None, (measuring, PAIR, 0, "ZZ"), 0.1, 2)
    assert run(None, (measuring, PAIR, 0, "ZZ"), 0.1, 1).data.evs == pytest.approx(1, abs=0.05)


def test_any_gate_of_a_simulator_is_rewritten_for_folding():
    circuit = QuantumCircuit(3)
    circuit.initialize([0.6, 0, 0, 0.8], [0, 1])
    circuit.ccx(0, 1, 2)
    circuit.cp(0.3, 0, 2)
    data = run(None, (circuit, "ZZZ", 0, "ZII"), 0.1, 2, samples=96, shots_per_sample=256).data
    assert_within_errors(data.evs, data.stds, -0.28, start=0)


@pytest.mark.parametrize("route", [None, "shadow"])
def test_a_run_with_no_level_warns_once_where_the_noise_matters(route):
    def told(backend, precision, level):
        options = {"route": route, "resilience_level": level, "samples": 200, "seed": 1}
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            estimator = ImaginaryTimeEstimator(backend, options=options)
            estimator.run([PUB, PUB], precision=precision).result()
        return [str(each.message) for each in caught if "reported" in str(each.message)]

    (text,) = told(simulator(UNEVEN), 0.05, None)
    assert "resilience_level" in text
    assert told(simulator(UNEVEN), 0.05, 0) == []
    assert told(simulator(UNEVEN), 0.5, None) == []
    assert told(AerSimulator(), 0.001, None) == []


def test_noise_that_is_too_strong_is_told():
    pub = entangled(), PAIR, 0, "ZZ"
    with pytest.warns(ImaginaryTimeWarning, match="Extrapolating to zero noise"):
        data = run(simulator(gate=0.5), pub, 0.01, 2, **MANY).data
    assert 0.25 < abs(data.evs + 1) < data.extrapolation_errors
    with pytest.warns(ImaginaryTimeWarning, match="little to extrapolate from"):
        ImaginaryTimeEstimator(simulator(gate=1), options={"resilience_level": 2, **MANY}).run(
            [pub], precision=0.1
        ).result()
