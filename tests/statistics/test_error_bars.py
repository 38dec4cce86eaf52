"""Small versions of the coverage benchmark, and the statistics on their own."""

import numpy as np
import pytest
from qiskit.primitives import BackendEstimatorV2, StatevectorEstimator
from scipy.stats import chi2

from qiskit_qpd_ite import ImaginaryTimeEstimator
from qiskit_qpd_ite.backends.orders import Order
from qiskit_qpd_ite.backends.runners import DefaultRunner
from qiskit_qpd_ite.rounds.flight_orders import run_orders
from qiskit_qpd_ite.statistics.ratio import estimate
from qiskit_qpd_ite.statistics.tally import Tally

from ..models import evolved, heisenberg, ising, product_state, random_state
from ..routes.sampler.exact import ideal_distribution
from ..stand_ins import ReseededAer

STATE = random_state(2, np.random.default_rng(1))
BOND = heisenberg(2)


def assert_standard_normal(scores):
    """Sound error bars fail this once in 3,000; ones that are off by half nearly always do."""
    count = len(scores)
    assert abs(np.mean(scores)) < 4 / np.sqrt(count)
    assert 1e-4 < chi2.cdf(np.sum(np.square(scores)), count) < 1 - 1e-4


CASES = {
    "pilot and top-ups": (lambda seed: None, (STATE, BOND, 0.1, "XY"), 0.05, {}),
    "clusters": (
        lambda seed: None,
        (product_state("0+"), BOND, 0.1, BOND),
        0.1,
        {"samples": 150, "shots_per_sample": 16},
    ),
    "estimator": (
        lambda seed: BackendEstimatorV2(backend=ReseededAer(seed)),
        (STATE, "XZ", 0.4, "XI"),
        0.1,
        {},
    ),
    "rounding": (
        lambda seed: StatevectorEstimator(),
        (STATE, ising(2) + BOND, 0.03, "XY"),
        0.05,
        {"max_terms": 3},
    ),
}


@pytest.mark.parametrize("case", CASES)
@pytest.mark.slow
def test_errors_over_consecutive_seeds(case):
    primitive, pub, precision, options = CASES[case]
    scores = []
    for seed in range(50):
        estimator = ImaginaryTimeEstimator(primitive(seed), options={"seed": seed, **options})
        data = estimator.run([pub], precision=precision).result()[0].data
        scores.append(
            ([data.evs, data.log_norms] - np.array(evolved(*pub))) / [data.stds, data.log_norm_stds]
        )
    for column in np.transpose(scores):
        assert_standard_normal(column)


@pytest.mark.parametrize("shots", [1, 16])
def test_noise_that_numerator_and_norm_share_cancels(shots):
    """Every term conserves ZZ, so each shot's numerator is minus its norm."""
    options = {"seed": 1, "samples": 4000, "shots_per_sample": shots}
    pub = (product_state("01"), heisenberg(2, coupling=1.0), 0.2, "ZZ")
    data = ImaginaryTimeEstimator(options=options).run([pub]).result()[0].data
    assert data.evs == pytest.approx(-1)
    # Only the allowance for an unseen sample is left: of order 1/samples, against 1/√samples.
    assert data.stds < data.log_norm_stds / 4


def tally_of(samples, n_eff=1.0):
    """From an array over (trial, stratum, sample, column), with the trials as bindings."""
    sums = np.array([samples, samples**2, samples * samples[..., -1:]]).sum(axis=3)[..., None, :]
    counts = np.full(samples.shape[:2], samples.shape[2])
    return Tally.of_round(sums, counts, np.full((*counts.shape, 1), n_eff), np.ones(1), counts)


def test_the_ratio_across_strata_and_unequal_rounds(rng):
    means = np.array([0.9, -0.4, 0.7])[:, None]

    def draw(count):
        signs = rng.choice([1.0, -1], (3000, 3, count), p=[0.6, 0.4])
        values = np.where(rng.random(signs.shape) < (1 + means) / 2, 1.0, -1)
        return np.stack([signs * values, signs], axis=-1)

    found = estimate(tally_of(draw(200), 0.3) + tally_of(draw(900)), np.array([[0.0], [1.0]]))
    scores = (found.ratios - means.sum()) / found.stds
    assert 0.93 < np.mean(np.abs(scores) < 1.96) < 0.97
    assert_standard_normal(((found.norms - 0.2) / found.norm_stds).ravel())


def test_samples_that_all_agree_do_not_claim_certainty():
    found = estimate(tally_of(np.ones((1, 1, 100, 2))), np.array([[0.0], [1.0]]))
    assert found.ratios == 1
    assert found.stds >= 1 / 100


def test_tallies_of_different_shapes_do_not_merge():
    with pytest.raises(ValueError, match="differ"):
        Tally.empty((1, 1, 1, 2)) + Tally.empty((1, 2, 1, 2))


@pytest.mark.parametrize("width", [3, 20])
def test_aer_samples_truly_under_the_default_options(rng, width):
    pub = (random_state(3, rng), ising(3) + heisenberg(3), 0.05, "XIY")
    circuits = ImaginaryTimeEstimator(options={"seed": 1}).expand(pub, samples=30).circuits
    order = Order(circuits, 500, 1, width)
    (rows,) = run_orders(DefaultRunner(None), [order], kind="test", problem="")
    statistic = freedom = 0
    for circuit, found in zip(circuits, rows, strict=True):
        expected = 500 * np.bincount(*ideal_distribution(circuit), 256)
        observed = np.bincount(found.octets[:, 0], found.counts, 256)
        common = expected > 5
        statistic += ((observed - expected)[common] ** 2 / expected[common]).sum()
        freedom += common.sum()
    assert chi2.sf(statistic, freedom) > 1e-4
