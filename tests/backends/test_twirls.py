"""Shots that share a twirl share its error."""

import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit_ibm_runtime import SamplerV2

from qiskit_qpd_ite import ImaginaryTimeEstimator
from qiskit_qpd_ite.statistics.twirls import by_twirl

from ..mock_service import Cloud
from ..rounds.served import executed
from ..stand_ins import Recorder

PUB = (QuantumCircuit(1), "Z", 0.01, "Z")
TASKS = {"reweighted": {}, "shadow": {"route": "shadow"}, "randomized": {"trotter_steps": 1}}


class WorstTwirls(Recorder):
    """Each twirl flips the first bit of all its 32 shots, or of none."""

    def answer(self, pubs):
        results = super().answer(pubs)
        for result in results:
            for bits in result.data.values():
                count = result.metadata["num_randomizations"] = -(-bits.num_shots // 32)
                flips = self._rng.integers(2, size=(*bits.shape, count), dtype=np.uint8)
                bits.array[..., -1] ^= np.repeat(flips, 32, axis=-1)[..., : bits.num_shots]
        return results


def test_values_by_twirl_have_the_mean_and_the_error_of_the_twirls(rng):
    means, shots = rng.normal(size=(20, 2)), np.full(20, 7)
    values = np.repeat(by_twirl(7 * means, shots), shots, axis=0)
    assert values.mean(axis=0) == pytest.approx(means.mean(axis=0))
    assert np.cov(values.T) / 140 == pytest.approx(np.cov(means.T) / 20)


@pytest.mark.parametrize("task", TASKS)
@pytest.mark.parametrize("staged", [False, True])
def test_the_error_is_that_of_the_twirls(task, staged, tmp_path):
    sampler, options = WorstTwirls(), {"seed": 1, "samples": 8192, **TASKS[task]}
    if staged:
        expansion = ImaginaryTimeEstimator(options=options).expand(PUB)
        result = expansion.reconstruct([sampler.run(job).result() for job in expansion.jobs])
    else:
        options["checkpoint"] = tmp_path / "run.json"
        result = ImaginaryTimeEstimator(sampler, options=options).run([PUB]).result()[0]
    # 256 twirls know their spread to 4%.
    assert result.data.stds == pytest.approx(1 / 16, rel=0.18)


@pytest.mark.parametrize("task", ["reweighted", "shadow"])
def test_a_prime_number_of_shots_gets_many_twirls(task, monkeypatch):
    cloud, counts, run = Cloud(), [], SamplerV2.run

    def watched(sampler, pubs):
        counts.append(sampler.options.twirling.num_randomizations)
        return run(sampler, pubs)

    monkeypatch.setattr(SamplerV2, "run", watched)
    sampler = SamplerV2(mode=cloud.backend(), options={"twirling": {"enable_measure": True}})
    options = {"seed": 1, "samples": 1493, **TASKS[task]}
    result = ImaginaryTimeEstimator(sampler, options=options).run([PUB]).result()[0]
    assert result.metadata["shots"] == executed(cloud) == 1493
    assert np.sqrt(1493) < sum(counts) < 100
