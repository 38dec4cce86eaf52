"""Stored runs over regions, on a sampler and on an estimator. The samples are never rewritten."""

import json
import shutil

import pytest
from qiskit.primitives import BackendEstimatorV2
from qiskit_ibm_runtime import RuntimeDecoder

from qiskit_qpd_ite import ImaginaryTimeEstimator, merge_results

from .models import DATA, assert_within_errors, evolved, ising, product_state
from .stand_ins import ReseededAer

PUB = (product_state("+" * 5), ising(5), 0.2, "IIZZI")
#: This start has edge fields.
POLARIZED = (product_state("00010"), ising(5), 0.2, ising(5) / 5)
ROUTES = pytest.mark.parametrize("route", ["shadow", "estimator"])


def run(route, precision, seed, pub=PUB, **options):
    """The result, and the shots that the backend ran for it."""
    backend = ReseededAer(seed)
    primitive = backend if route == "shadow" else BackendEstimatorV2(backend=backend)
    options = {"region_size": 4, "seed": seed, **options}
    estimator = ImaginaryTimeEstimator(primitive, options=options)
    return estimator.run([pub], precision=precision).result()[0], backend.shots


def stored_result(route):
    path = DATA / f"result-regions-{route}-v1.json"
    return json.loads(path.read_text(), cls=RuntimeDecoder)


def assert_right(data):
    exact = evolved(*PUB)[0]
    assert_within_errors(data.evs, data.stds, exact, data.truncation_errors, start=0.0)


@ROUTES
def test_checkpoint_of_version_2(route, tmp_path):
    """It holds the run of the stored result, which a finer precision goes on from."""
    path = shutil.copy(DATA / f"checkpoint-regions-{route}-v2.json", tmp_path)
    result, bought = run(route, 0.012, 2, checkpoint=path)
    assert bought
    assert result.metadata["shots"] - bought == stored_result(route).metadata["shots"]
    assert_right(result.data)


@ROUTES
def test_result_of_version_1(route):
    stored = stored_result(route)
    again = merge_results([stored]).data
    for name in ("evs", "stds", "log_norms", "truncation_errors"):
        assert again[name] == pytest.approx(stored.data[name])
    merged = merge_results([stored, run(route, 0.05, 2)[0]]).data
    assert merged.stds < stored.data.stds
    assert_right(merged)


def test_a_result_with_edge_fields():
    text = (DATA / "result-regions-shadow-v2.json").read_text()
    stored = json.loads(text, cls=RuntimeDecoder)
    again = merge_results([stored]).data
    for name in ("evs", "stds", "log_norms"):
        assert again[name] == pytest.approx(stored.data[name], rel=1e-5)


def test_a_checkpoint_with_edge_fields(tmp_path):
    """Its sums are by the rows of the table that those fields give."""
    path = shutil.copy(DATA / "checkpoint-regions-estimator-v3.json", tmp_path)
    result, bought = run("estimator", 0.02, 2, POLARIZED, region_size=3, checkpoint=path)
    assert 0 < bought < result.metadata["shots"]
    assert result.metadata["statistics"]["fields"][0, :, 2].tolist() == [1, -1, 1, 1, 1]
    data, exact = result.data, evolved(*POLARIZED)[0]
    assert_within_errors(data.evs, data.stds, exact, data.truncation_errors, start=0.0)
