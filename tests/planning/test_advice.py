"""Each refusal or early stop names one step, and taking it works. No shots are bought in vain."""

import re

import pytest
from qiskit.primitives import BackendEstimatorV2
from qiskit.providers import BackendV2, Options
from qiskit.transpiler import Target
from qiskit_aer import AerSimulator

from qiskit_qpd_ite import (
    ImaginaryTimeEstimator,
    ImaginaryTimeWarning,
    RunInterruptedError,
    thermal_expectation,
)
from qiskit_qpd_ite.routes.shadow.task import ShadowTask

from ..lattices import chain
from ..models import heisenberg, pauli, product_state
from ..routes.shadow.ideal import Bench
from ..stand_ins import Recorder, ReseededAer
from .test_auto import SMALL, assert_right, per_site, quick_aer

AUTO = 'options={"route": "auto"}'


def run(pub, precision, primitive=None, **options):
    estimator = ImaginaryTimeEstimator(primitive, options={"seed": 1, **options})
    return estimator.run([pub], precision=precision).result()[0]


def stopped(*arguments, **options):
    with pytest.warns(ImaginaryTimeWarning) as caught:
        result = run(*arguments, **options)
    assert not result.metadata["converged"]
    (warning,) = caught
    return result, str(warning.message)


def number_after(words, text):
    return float(re.search(words + r"([\d,.]*\d)", text)[1].replace(",", ""))


@pytest.mark.parametrize("options", [{}, {"region_size": 1}, {"region_size": 13}], ids=str)
def test_a_refusal_advises_auto_where_that_works(options):
    pub, sampler = per_site("ising", 14, 0.5), Recorder()
    with pytest.raises(ValueError, match=re.escape(f"Use {AUTO}: it expands over regions")):
        run(pub, 0.02, sampler, max_shots=5000, **options)
    assert not sampler.jobs
    result = run(pub, 0.02, quick_aer(), route="auto", max_shots=5000, **options)
    assert result.metadata["converged"]
    assert_right(result, pub)


def test_a_run_that_is_a_little_short_names_a_cap_that_is_enough():
    _, told = stopped(SMALL, 0.01, route="shadow", max_shots=2000)
    assert "auto" not in told
    cap = number_after("Raise max_shots to ", told)
    assert run(SMALL, 0.01, route="shadow", max_shots=cap).metadata["converged"]


def test_where_nothing_will_do_auto_gives_its_best_and_the_beta_that_would():
    circuit, hamiltonian = product_state("0001"), heisenberg(4, 1.0)
    pub, options = (circuit, hamiltonian, 1.0, "IZZI"), {"route": "auto", "max_shots": 20_000}
    result, told = stopped(pub, 0.05, **options)
    assert result.data.stds > 0.05
    milder = circuit, hamiltonian, number_after("up to beta=", told), pauli("ZZ", [1, 2], 4)
    assert milder[2] > 0.05
    assert run(milder, 0.05, **options).metadata["converged"]


def test_a_lower_beta_is_not_advised_where_a_small_one_is_the_costliest():
    pub = product_state("+"), "Z", [0.01, 6], "Z"
    _, told = stopped(pub, 0.002, route="auto", max_shots=3000)
    assert number_after("Raise max_shots to ", told) > 1 / 0.002**2


def test_a_cap_too_small_for_any_value_is_to_be_raised():
    circuit, hamiltonian = chain("ising", 3)
    pub, options = (circuit, hamiltonian, 0.2, hamiltonian), {"resilience_level": 2}
    cap = number_after("Raise max_shots to ", stopped(pub, 0.2, max_shots=100, **options)[1])
    assert run(pub, 0.2, max_shots=cap, **options).metadata["converged"]


def test_a_thermal_run_is_advised_in_its_own_beta():
    hamiltonian = chain("neel", 30)[1]
    estimator = ImaginaryTimeEstimator(options={"route": "auto"})

    def average(beta):
        return thermal_expectation(estimator, hamiltonian, beta, hamiltonian, precision=0.01)

    with pytest.warns(ImaginaryTimeWarning, match="from beta=3 on") as caught:
        assert not average([0.01, 3]).metadata["converged"]
    assert average(number_after("up to beta=", str(caught[0].message))).metadata["converged"]


class FinalMeasurementsOnly(BackendV2):
    target, max_circuits = Target.from_configuration(["u", "cx", "measure"], num_qubits=4), None

    @classmethod
    def _default_options(cls):
        return Options(shots=100)

    def run(self, circuits, shots=100, **options):
        for circuit in circuits:
            if circuit.remove_final_measurements(inplace=False).count_ops().get("measure"):
                raise ValueError("Error 7")
        return AerSimulator(seed_simulator=1).run(circuits, shots=shots, memory=True)


def test_a_backend_that_fails_in_mid_circuit_is_told_a_route_that_works():
    pub = per_site("ising", 2, 0.3)
    with pytest.raises(RunInterruptedError, match=r'Error 7\n.*\{"route": "shadow"\} needs no'):
        run(pub, 0.2, FinalMeasurementsOnly())
    result = run(pub, 0.03, FinalMeasurementsOnly(), route="auto")
    assert result.metadata["route"] == "shadow"
    assert_right(result, pub)


def test_a_run_that_ends_unconverged_for_no_known_reason_warns(monkeypatch):
    monkeypatch.setattr(ShadowTask, "next_round", lambda *_: None)
    assert "before all values met" in stopped(SMALL, 0.05, route="shadow")[1]


@pytest.mark.parametrize("wrap", [lambda backend: backend, BackendEstimatorV2])
def test_regions_stop_once_shot_noise_is_lost_in_the_truncation_error(wrap):
    circuit, hamiltonian = chain("neel", 8)
    pub, primitive = (circuit, hamiltonian, 0.2, hamiltonian), wrap(backend=ReseededAer(1))
    result, told = stopped(pub, 0.01, primitive, region_size=2)
    assert "truncation error" in told
    assert 2 * 0.01 < result.data.stds <= result.data.truncation_errors / 10


@pytest.mark.parametrize(("name", "size", "beta"), [("neel", 14, 2), ("ising", 13, 3)])
def test_a_series_that_no_state_could_read_is_refused(name, size, beta):
    sampler = Recorder()
    with pytest.raises(ValueError, match="even in the best case"):
        run(per_site(name, size, beta), 0.03, sampler, route="shadow")
    assert not sampler.jobs


def test_a_series_that_stays_short_is_not_refused():
    fields = sum(pauli("X", [qubit], 13) for qubit in range(13))
    pub = (product_state("-" * 13), fields, 2.0, pauli("X", [0], 13))
    assert run(pub, 0.01, quick_aer(), route="shadow").data.evs == pytest.approx(-1, abs=0.04)


def test_a_vague_pilot_does_not_stop_a_run_that_the_cap_covers(rng):
    # The norm is barely resolved at first, which makes the need look several times too large.
    pub = (product_state("0001"), heisenberg(4, 1.0), 0.25, pauli("ZZ", [1, 2], 4))
    bench = Bench(pub, 0.1, max_shots=24_000)
    for summary in bench.runs(20, rng):
        assert summary.estimates.stds[0, 0, 0] <= 0.1 or summary.counts()["shots"] > 20_000
