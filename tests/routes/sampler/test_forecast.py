"""What the sampler route tells before any shot, against what its draws then are."""

from dataclasses import replace

import numpy as np
import pytest

from qiskit_qpd_ite import ImaginaryTimeEstimator, ImaginaryTimeWarning
from qiskit_qpd_ite.backends.ibm import SECONDS_PER_JOB
from qiskit_qpd_ite.evolution.bits import unpack
from qiskit_qpd_ite.routes.sampler.draws import worth_running
from qiskit_qpd_ite.routes.sampler.survival import mean_squares

from ...mock_service import Cloud
from ...models import heisenberg, ising, pauli, product_state
from ...stand_ins import CoinSampler, Recorder
from .exact import task_of


def neel(size, beta):
    hamiltonian = heisenberg(size, coupling=1.0)
    return product_state("01" * (size // 2)), hamiltonian, beta, hamiltonian / size


def test_backward_walks_find_the_mean_square_of_forward_draws(rng):
    circuit, hamiltonian, beta, _ = neel(4, 0.12)
    observable = pauli("ZZ", [0, 1], 4) + 0.4 * pauli("ZZ", [1, 2], 4)
    (drawer,) = task_of(ImaginaryTimeEstimator(), (circuit, hamiltonian, beta, observable)).drawers
    draws = drawer.draw(total := 40_000, np.ones(1), rng)
    rates = np.abs(drawer.schedule.rates[drawer.setting.absorbed])
    sizes = draws.weights[:, 0] * np.exp(-2 * beta * unpack(draws.free, len(rates)) @ rates)
    live = unpack(draws.live, 3)
    likely = sizes**2 * (live[:, :2] @ [1, 0.4**2])
    forward = np.array([likely * (live.sum(axis=1) == 1), likely])
    walks = np.array([mean_squares(drawer, rng) for _ in range(30)])[..., 0]
    errors = np.sqrt(forward**2 @ draws.counts / total**2 + walks.var(axis=0) / len(walks))
    assert (errors < 0.06 * walks.mean(axis=0)).all()
    assert (np.abs(walks.mean(axis=0) - forward @ draws.counts / total) < 4 * errors).all()


def test_screening_long_draws_drops_only_those_that_cancel():
    drawer = task_of(ImaginaryTimeEstimator(), neel(6, 0.2)).drawers[0]
    screened, whole = (
        drawer.draw(5000, np.ones(1), np.random.default_rng(1), skip=each) for each in (True, False)
    )
    whole = whole.take(worth_running(whole))
    assert 50 < screened.counts.sum() == whole.counts.sum() < 2500
    totals = [each.counts @ each.weights for each in (screened, whole)]
    np.testing.assert_allclose(*totals)


def test_a_hopeless_chain_is_refused_with_no_shot():
    sampler = Recorder()
    estimator = ImaginaryTimeEstimator(sampler)
    with pytest.raises(ValueError, match=r"even in the best case.*auto"):
        estimator.run([neel(8, 1.0)])
    assert not sampler.jobs
    (plan,) = estimator.plan([neel(8, 1.0)])
    assert plan.best_shots > plan.max_shots
    assert "nearly all cancel" in str(plan)


def test_a_pilot_that_sees_nothing_does_not_lead_to_spending_the_cap():
    estimator = ImaginaryTimeEstimator(options={"seed": 1})
    with pytest.warns(ImaginaryTimeWarning, match="Stopped after"):
        result = estimator.run([neel(8, 0.85)]).result()[0]
    assert result.metadata["rounds"] == 1
    assert np.isnan(result.data.evs)


@pytest.mark.parametrize(("shots", "growth"), [(10, 3), (500, 20)])
def test_rounds_grow_slowly_only_while_nearly_all_draws_cancel(monkeypatch, rng, shots, growth):
    monkeypatch.setattr("qiskit_qpd_ite.routes.sampler.task._RARE_DRAWS", 1)
    task = task_of(ImaginaryTimeEstimator(), neel(4, 0.1))
    blank = task.blank.tally
    tally = replace(blank, samples=blank.samples + 1000, shots=blank.shots + shots)
    drawn = task.top_up(tally, blank.n_eff + 20_000, rng)
    assert drawn.design.samples == pytest.approx(growth * tally.samples, abs=1)


@pytest.mark.parametrize("hamiltonian", [heisenberg(200), ising(200, field=0).simplify()])
def test_days_of_local_work_are_refused_at_once(hamiltonian):
    sampler, options = CoinSampler(), {"samples": 10**10, "max_shots": 10**10}
    pub = (product_state("+" * 200), hamiltonian, 0.002, pauli("ZZ", [0, 1], 200))
    with pytest.raises(ValueError, match="classical work, past the limit of 3,600 s"):
        ImaginaryTimeEstimator(sampler, options=options).run([pub])
    assert not sampler.jobs


@pytest.mark.parametrize("samples", [100, 30_000])
def test_the_plan_counts_the_jobs_and_circuits_that_are_sent(samples):
    cloud, pub = Cloud(), neel(4, 0.03)
    cloud.simulate = False
    estimator = ImaginaryTimeEstimator(cloud.backend(), options={"seed": 1, "samples": samples})
    (plan,), task = estimator.plan([pub]), task_of(estimator, pub)
    batches = task.first_round(np.random.default_rng(1)).batches
    jobs = (plan.qpu_seconds - samples * plan.seconds_per_shot) / SECONDS_PER_JOB
    assert jobs == pytest.approx(len({each.samples for each in batches}), abs=1)
    rows = (np.column_stack([each.strata, each.sequences]) for each in batches)
    assert 0.5 < task._costs.circuits(samples) / len(np.unique(np.vstack([*rows]), axis=0)) < 2


def test_a_rehearsal_on_aer_counts_the_jobs_of_a_device():
    def jobs(primitive, **options):
        estimator = ImaginaryTimeEstimator(primitive, options=options)
        return estimator.plan([neel(4, 0.1)], precision=0.05)[0].jobs_per_round

    assert jobs(None) == jobs(Cloud().backend()) < jobs(None, max_circuits_per_job=25) / 2
