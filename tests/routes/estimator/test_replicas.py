"""What keeps replicas unbiased, and their spread honest."""

from itertools import product

import numpy as np
import pytest
from qiskit.quantum_info import SparsePauliOp
from scipy.stats import binom

from qiskit_qpd_ite.folding.pauli_sum import PauliSum
from qiskit_qpd_ite.models.whole import WholeFold
from qiskit_qpd_ite.routes.estimator.queries import Operators, Query, make_batch
from qiskit_qpd_ite.routes.estimator.region_settings import means_of
from qiskit_qpd_ite.routes.estimator.shared_errors import with_calibration_error

from ...models import assert_within_errors, ising, product_state, random_state
from .estimators import Counting, run


def batch_of(operator, replicas, rng):
    operators = Operators.of(PauliSum.of(operator), np.array([0]))
    return make_batch([Query(each, [0], operators, 100) for each in range(replicas)], replicas, rng)


def test_terms_that_qiskit_would_drop_keep_their_sum(rng):
    labels = ["".join(each) for each in product("IZ", repeat=10)][1:]
    batch = batch_of(SparsePauliOp(labels, [1, *[1e-8] * 1022]), 1, rng)
    sizes = np.sort(batch.coefficients * batch.scales)
    assert sizes[0] > 1e-7
    # Systematic sampling is off by less than one of the terms that it keeps.
    assert sizes[:-1].sum() == pytest.approx(1022e-8, abs=sizes[0])


@pytest.mark.parametrize("beta", [0.003, 0.01, 0.03])
@pytest.mark.slow
def test_a_group_that_few_replicas_measure_is_in_the_error_bar(beta):
    """The norm is about 1 - 2β⟨X⟩, and X is too small a part to be measured in each replica."""
    pub, missed = (product_state("+"), "X", beta, "Z"), 0
    for seed in range(40):
        data = run(pub, 0.05, Counting(seed), seed=seed).data
        missed += abs(data.log_norms + 2 * beta) > 1.96 * data.log_norm_stds
    assert binom.sf(missed - 1, 40, 0.05) > 1e-3


def test_a_calibrations_error_spreads_the_replicas_and_leaves_their_mean(rng):
    replicas, error, shots = 2000, 0.1, 10**6
    batch = batch_of(SparsePauliOp("ZIZ"), replicas, rng)
    moved = with_calibration_error(batch, np.full(3, error), shots, rng)
    values = moved.coefficients * moved.scales
    assert values.mean() == pytest.approx(1, abs=1e-12)
    variance = 2 * 4 * error * (1 - error) / (1 - 2 * error) ** 2 / shots
    assert values.var() / replicas == pytest.approx(variance, rel=4 * np.sqrt(2 / replicas))


def test_the_jackknife_is_unbiased_on_unequal_blocks():
    # Each column is one of all the outcomes of five fair shots, in blocks of 3, 1, 1 and 0.
    shots = np.array(list(product([1.0, -1.0], repeat=5))).T
    sums = np.array([shots[:3].sum(axis=0), shots[3], shots[4], 0 * shots[0]])
    means, left_out = means_of(sums, np.outer([3, 1, 1, 0], np.ones(32)))
    assert means == pytest.approx(shots.mean(axis=0))
    assert (3 * left_out.var(axis=0)).mean() == pytest.approx(1 / 5)


def test_later_rounds_have_roundings_of_their_own(monkeypatch, rng):
    seeds, draw = [], WholeFold.replica
    monkeypatch.setattr(WholeFold, "replica", lambda *given: seeds.append(given[3]) or draw(*given))
    result = run((random_state(3, rng), ising(3), 0.15, "IZZ"), 0.005, max_terms=12)
    assert result.metadata["rounds"] > 1
    assert len(set(seeds)) == result.metadata["samples"]


def test_the_noise_that_a_numerator_shares_with_its_norm_cancels():
    # The first term gives the numerator 30 times the norm, shot by shot.
    pub = (product_state("0+"), "IZ", 0.5, SparsePauliOp(["ZI", "IZ"], [30, 1]))
    data = run(pub, 1, Counting(), samples=4800).data
    assert data.log_norm_stds == pytest.approx(np.tanh(1) / np.sqrt(4800), rel=0.4)
    assert data.stds < 30 * data.log_norm_stds / 5
    assert_within_errors(data.evs, data.stds, 30 - np.tanh(1), start=30)
