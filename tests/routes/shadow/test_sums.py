"""The steps from outcomes to a ratio's error, each on data small enough to work out by hand."""

from types import SimpleNamespace

import numpy as np
import pytest
from scipy import sparse

from qiskit_qpd_ite.backends.outcomes import Outcomes
from qiskit_qpd_ite.routes.shadow.batches import Recorder, SettingBatch, records_of
from qiskit_qpd_ite.routes.shadow.importance import importance
from qiskit_qpd_ite.routes.shadow.pooling import Coverage, Pool
from qiskit_qpd_ite.routes.shadow.ratios import Ratios
from qiskit_qpd_ite.routes.shadow.readout import ReadoutCorrection

from .common import PUB
from .ideal import Bench

NO_PURE_STRINGS = [np.zeros(0, dtype=int)] * 3


class Folds:
    """One observable and the norm, each as (constant, coefficients), in each replica."""

    def __init__(self, *replicas):
        self.replicas = [
            [SimpleNamespace(constant=[c], at=lambda *_, t=t: np.array(t, float)) for c, t in each]
            for each in replicas
        ]

    def __len__(self):
        return len(self.replicas[0][0].at())

    def mean(self, column, beta):
        own = [each[column] for each in self.replicas]
        return np.mean([o.constant[beta] for o in own]), np.mean([o.at() for o in own], axis=0)


def pool_of(outcomes, chances):
    return Pool([Coverage(sparse.csr_array(outcomes), 1, np.array(chances))], NO_PURE_STRINGS)


def test_surplus_shots_are_dropped_at_random():
    batch = SettingBatch("tag", 1, 100, np.zeros(1, int), np.zeros(1, int), np.zeros((1, 1)))
    sorted_bits = Outcomes(np.array([[0], [1]], dtype=np.uint8), np.array([100, 100]))
    (part,) = Recorder(1).read(batch, [sorted_bits])
    assert part["octets"].mean() == pytest.approx(0.5, abs=4 * 0.5 / np.sqrt(200))


def test_jobs_that_come_back_out_of_order_keep_their_bits_with_their_axes(rng):
    task = Bench(PUB, 0.1).task()
    drawn = task.next_round(task.blank, 0, rng)
    (batch,) = drawn.batches
    for part in (batch.take(np.s_[10:]), batch.take(np.s_[:10])):
        shots = np.array([batch.shots_per_circuit])
        echoes = [Outcomes(axes[None, :1], shots) for axes in part.axes]
        drawn.sums += task.recorder.read(part, echoes)
    ((record,),) = records_of(drawn, "purpose")
    assert np.array_equal(record.axes, batch.axes)
    assert np.array_equal(record.octets[:, 0, 0], batch.axes[:, 0])


def test_merged_changes_of_a_readout_keep_their_sum_of_squares():
    own = 0.01 * np.eye(24).reshape(24, 4, 3, 2)
    inverse = SimpleNamespace(values=np.ones((4, 3, 2)), variants=1 + own)
    changes = ReadoutCorrection.of(inverse, [0, 1, 2, 3], 4).changes
    assert len(changes) < len(own)
    assert (changes**2).sum(axis=0) == pytest.approx((own**2).sum(axis=0))


def test_a_string_that_was_never_likely_to_be_covered_counts_in_full():
    pool, coefficients = pool_of([[1.0, 0], [-1, 0]] * 200, [1, 1e-5]), np.array([0.1, 0.5])
    assert pool.spread(coefficients, pool.pulls(coefficients)).std == pytest.approx(0.5, rel=0.01)


def test_the_spread_of_rounded_replicas_is_in_the_error():
    numerators = np.linspace(0.4, 0.6, 400)
    ratios = Ratios(Folds(*[[(each, [0]), (1, [0])] for each in numerators]), 0, None, 0)
    value, errors, _ = ratios.ratio(0)
    assert (value, errors[0]) == pytest.approx((0.5, numerators.std(ddof=1) / 20), rel=0.01)


def test_an_error_that_the_norm_drives_is_taken_at_a_lower_norm():
    """The ratio is 1 / (1 + 2⟨Z⟩) at ⟨Z⟩ = 0 ± 0.05, so the norm is 1 ± 0.1."""
    ratios = Ratios(Folds([(1, [0]), (1, [2])]), 0, pool_of([[1.0], [-1]] * 200, [1]), 0)
    assert ratios.ratio(0)[1][0] == pytest.approx(0.1 / 0.9, rel=0.01)


def test_a_string_that_cancels_from_the_error_gets_few_settings():
    """At the value 2, the numerator less twice the norm has no first string."""
    folds, shape = Folds([(0, [2, 0, 1]), (1, [1, 1, 0])]), (1, 1, 1)
    found = SimpleNamespace(
        values=np.full(shape, 2.0), stds=np.full(shape, 0.01), log_norm_stds=np.full((1, 1), 0.01)
    )
    shares = importance(folds, (0,), [0], np.array([[[True, False]]]), found)
    assert shares == pytest.approx([0, 0.8, 0.2], abs=0.01)
