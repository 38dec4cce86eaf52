"""What a run will cost, what it does cost, and what it says when that is too much."""

import re

import numpy as np
import pytest

from qiskit_qpd_ite import ImaginaryTimeEstimator, ImaginaryTimeWarning

from ...models import assert_within_errors, evolved, heisenberg, ising, pauli, product_state
from ...molecules import CHEMICAL_ACCURACY, evolved_value, molecule
from ...stand_ins import Recorder
from .common import CHAIN, PUB, STATE, run, shadow
from .ideal import Bench


def shots_of(summary):
    return sum(record.shots for record in summary.records[0])


def test_h4_reaches_chemical_accuracy_within_60_000_shots(rng):
    circuit, hamiltonian = molecule("H4")
    pub = (circuit, hamiltonian, 2.0, hamiltonian)
    (summary,) = Bench(pub, CHEMICAL_ACCURACY).runs(1, rng)
    data, start = summary.data(), evolved_value(circuit, hamiltonian, 0, hamiltonian)[0]
    assert_within_errors(data["evs"], data["stds"], evolved_value(*pub)[0], start=start)
    assert data["stds"] <= CHEMICAL_ACCURACY
    assert shots_of(summary) < 60_000
    assert not summary.estimates.warnings


def test_the_default_route_names_this_one_for_a_molecule():
    circuit, hamiltonian = molecule("H4")
    with pytest.raises(ValueError, match='"auto"}: it takes the whole system'):
        ImaginaryTimeEstimator().run([(circuit, hamiltonian, 2.0, hamiltonian)], precision=0.0016)


@pytest.mark.parametrize("pub", [PUB, (STATE, ising(3), 0.2, "XIZ"), (STATE, CHAIN, 0.4, "III")])
def test_the_plan_brackets_the_run_and_a_probe_foresees_it(pub):
    sampler = Recorder()
    (plan,) = shadow(sampler).plan([pub], precision=0.02)
    assert not sampler.jobs
    (probed,) = shadow().plan([pub], precision=0.02, probe=1500)
    shots = run(pub, 0.02, seed=2).metadata["shots"]
    assert plan.best_shots <= shots <= plan.worst_shots
    assert shots / 4 < plan.typical_shots < 4 * shots
    assert shots / 2 < probed.expected_shots < 2 * shots


def test_a_probe_keeps_to_its_shots_and_sees_a_good_start():
    circuit, hamiltonian = molecule("H2")
    sampler = Recorder()
    pubs = [(circuit, hamiltonian, 2.0, hamiltonian)]
    (plan,) = shadow(sampler).plan(pubs, precision=5e-4, probe=700)
    assert 0 < sampler.shots <= 700
    assert plan.expected_shots < plan.typical_shots / 20


def test_a_cap_that_is_too_small_ends_the_run_after_its_pilot():
    with pytest.warns(ImaginaryTimeWarning, match="projected to need about") as told:
        result = run(PUB, 0.001, max_shots=50_000)
    assert (result.metadata["shots"], result.metadata["converged"]) == (512, False)
    projected = re.search(r"about ([\d,]+) shots", str(told[0].message))[1].replace(",", "")
    assert int(projected) == pytest.approx(512 * (result.data.stds / 0.001) ** 2, rel=0.4)
    assert_within_errors(
        result.data.evs, result.data.stds, evolved(*PUB)[0], start=evolved(*PUB[:2], 0, CHAIN)[0]
    )


def test_no_cap_is_ever_passed(rng):
    for cap in (16, 100, 513, 1900, 2300):
        assert shots_of(*Bench(PUB, 0.03, max_shots=cap).runs(1, rng)) <= cap
    with pytest.raises(ValueError, match="at least 16 shots"):
        run(PUB, 0.03, max_shots=15)


def test_an_unseen_norm_gives_no_value_and_spares_the_other_entries():
    # A triplet has no part in the singlet, which the antiferromagnet amplifies.
    pub = (product_state("++"), heisenberg(2, 1.0), [0.05, 3.0], "XI")
    with pytest.warns(ImaginaryTimeWarning, match="cannot be told from zero"):
        result = run(pub, 0.05, max_shots=400_000)
    assert result.metadata["shots"] < 41_000
    assert np.isnan(result.data.evs[1])
    assert np.isinf([result.data.stds[1], result.data.log_norm_stds[1]]).all()
    assert_within_errors(result.data.evs[0], result.data.stds[0], 1, start=None)


def test_an_unseen_norm_ends_the_run_once_it_rules_the_precision_out(rng):
    bench = Bench((product_state("++"), heisenberg(2, 1.0), 1.0, "ZI"), 1e-4)
    assert shots_of(*bench.runs(1, rng)) < 50_000
    assert (bench.finding.kind, bench.finding.facts["blind"]) == ("short", True)


def test_a_fold_that_is_too_wide_is_refused_before_any_shot():
    pub, sampler = (
        (product_state("01" * 30), heisenberg(60), 0.5, pauli("XX", [1, 2], 60)),
        Recorder(),
    )
    with pytest.raises(ValueError, match=r"max_terms=20,000.*over regions"):
        run(pub, 0.05, sampler)
    assert not sampler.jobs
