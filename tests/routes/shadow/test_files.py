"""A stored sample of each of the route's formats opens whole. The samples are never rewritten."""

import json
import shutil

import pytest
from qiskit_ibm_runtime import RuntimeDecoder

from qiskit_qpd_ite import merge_results

from ...models import DATA, assert_within_errors, evolved, ising, product_state
from ...samples import stored_expansion
from ...stand_ins import Recorder
from .common import assert_right, run

PUB = (product_state("0+0"), ising(3), 0.2, "IZX")


def stored_result():
    """It ran with a noise model."""
    return json.loads((DATA / "result-shadow-v1.json").read_text(), cls=RuntimeDecoder)


def test_checkpoint_of_version_2(tmp_path):
    """It holds a diagonal problem's 256 shots and this one's pilot, whose next job was lost."""
    sampler, path = Recorder(), shutil.copy(DATA / "checkpoint-shadow-v2.json", tmp_path)
    result = run(PUB, 0.03, sampler, checkpoint=path)
    assert (result.metadata["shots"] - sampler.shots, result.metadata["reused_shots"]) == (768, 256)
    assert_right(result.data, PUB)


def test_expansion_of_version_2():
    expansion = stored_expansion(DATA / "expansion-shadow-v2.json")
    counts = json.loads((DATA / "expansion-shadow-v2-counts.json").read_text())
    data = expansion.reconstruct(counts).data
    assert expansion.shots.sum() == 640
    assert data.evs == pytest.approx(0.072635889)
    assert_within_errors(data.log_norms, data.log_norm_stds, evolved(*PUB)[1], start=0)


def test_result_of_version_1():
    stored = stored_result()
    again = merge_results([stored]).data
    assert again.evs == pytest.approx(stored.data.evs)
    assert again.log_norms == pytest.approx(stored.data.log_norms)
    assert again.stds == pytest.approx(stored.data.stds, rel=0.1)
    with pytest.raises(ValueError, match=r"different problems.*noise"):
        merge_results([stored, run(PUB, 0.1, seed=2)])


def test_result_of_version_2():
    """It ran at resilience level 2."""
    stored = json.loads((DATA / "result-shadow-v2.json").read_text(), cls=RuntimeDecoder)
    again = merge_results([stored]).data
    for name in ("evs", "stds", "extrapolation_errors", "evs_noise_factors"):
        assert again[name] == pytest.approx(stored.data[name])


def test_records_of_a_later_release_are_refused():
    stored = stored_result()
    stored.metadata["statistics"]["version"] = 99
    with pytest.raises(ValueError, match="Upgrade"):
        merge_results([stored])
