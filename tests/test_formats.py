"""A file of every version of every format still opens whole. The samples are never rewritten."""

import json
import os
import platform
import shutil
import subprocess
import sys
from unittest.mock import patch

import numpy as np
import pytest
from qiskit.primitives import BackendEstimatorV2
from qiskit_ibm_runtime import RuntimeDecoder
from scipy.optimize import linprog

from qiskit_qpd_ite import DeviceNoise, ImaginaryTimeEstimator, launch, merge_results

from .mock_service import Cloud, Job
from .models import DATA, assert_within_errors, evolved, heisenberg, ising, product_state
from .rounds.served import executed, small_pub, start
from .samples import stored_expansion
from .stand_ins import Recorder, ReseededAer

PUB = (product_state("0+0"), ising(3), [0.05, 0.1], "IZZ")
EXACT = [evolved(*PUB[:2], beta, PUB[3])[0] for beta in PUB[2]]


def resume(name, primitive, folder):
    """Each sample stopped in its second round, with one job lost."""
    options = {"checkpoint": shutil.copy(DATA / name, folder)}
    result = (
        ImaginaryTimeEstimator(primitive, options=options).run([PUB], precision=0.025).result()[0]
    )
    assert_within_errors(result.data.evs, result.data.stds, EXACT, start=0.0)
    assert result.metadata["converged"]
    return result.metadata["shots"]


def test_sampler_checkpoint_of_version_1(tmp_path):
    sampler = Recorder()
    assert resume("checkpoint-sampler-v1.json", sampler, tmp_path) - sampler.shots == 2720


def test_estimator_checkpoint_of_version_1(tmp_path):
    backend = ReseededAer(0)
    shots = resume("checkpoint-estimator-v1.json", BackendEstimatorV2(backend=backend), tmp_path)
    assert shots - backend.shots == 4307


def call_of_version_2(name, backend, **options):
    """The results of the call that wrote the sample of that name."""
    pubs = {"sampler": [PUB, small_pub()], "estimator": [PUB], "noise": [small_pub()]}[name]
    if name == "noise":
        options["noise"] = DeviceNoise.from_backend(backend, [0, 1])
    route = "estimator" if name == "estimator" else "sampler"
    return start(backend, route, pubs=pubs, **options).result()


@pytest.mark.parametrize("name", ["sampler", "estimator"])
def test_checkpoint_of_version_2(name, tmp_path):
    """Each stopped with its last jobs on the service. Those are stored, with the run's end."""
    stored = json.loads((DATA / "checkpoint-v2-service.json").read_text())[name]
    cloud = Cloud()
    cloud.jobs = {job["id"]: Job(**job) for job in stored["jobs"]}
    path = shutil.copy(DATA / f"checkpoint-{name}-v2.json", tmp_path)
    results = call_of_version_2(name, cloud.backend(), checkpoint=path)
    assert len(cloud.jobs) == len(stored["jobs"])
    for result, end in zip(results, stored["ends"], strict=True):
        assert result.metadata["shots"] == end["shots"]
        assert result.data.evs == pytest.approx(end["evs"])
        # An estimator's error allows for a rare bit string, which the stored one leaves out.
        widening = result.data.stds / np.array(end["stds"]) - 1
        assert np.all((widening > -1e-6) & (widening < (1e-4 if name == "estimator" else 1e-6)))


@pytest.mark.skipif(platform.machine() not in ("x86_64", "AMD64"), reason="needs x86 kernels")
def test_checkpoint_of_version_2_with_noise(tmp_path):
    """Round-off chooses among equal decompositions, so this takes the kernels that wrote it."""
    kernels = {"OPENBLAS_CORETYPE": "Haswell", "OPENBLAS_NUM_THREADS": "1"}
    code = f"from {__name__} import *; test_checkpoint_of_version_2('noise', {str(tmp_path)!r})"
    command, root = [sys.executable, "-c", code], DATA.parents[1]
    done = subprocess.run(
        command, cwd=root, env=os.environ | kernels, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
    assert "ImaginaryTimeWarning" not in done.stderr


def call_of_version_3(cloud, path):
    backend, pub = cloud.backend(), (product_state("01"), heisenberg(2), 0.03, heisenberg(2))
    noise = DeviceNoise.from_backend(backend, [0, 1])
    return start(backend, pubs=[pub], precision=0.15, noise=noise, checkpoint=path).result()[0]


def test_checkpoint_of_version_3_resumes_whichever_decomposition_the_solver_prefers(tmp_path):
    """It stopped in mid-round, on Nehalem's kernels. Its draws are places in the schedule."""

    def another_solver(costs, **problem):
        return linprog(costs + np.random.default_rng(1).uniform(0, 0.01, len(costs)), **problem)

    cloud, sample = Cloud(), DATA / "checkpoint-noise-v3.json"
    with patch("scipy.optimize.linprog", another_solver):
        result = call_of_version_3(cloud, shutil.copy(sample, tmp_path))
        assert result.metadata["converged"]
        assert result.metadata["shots"] - executed(cloud) == 66
        with (
            patch.object(launch, "with_decompositions", lambda model, _: model),
            pytest.raises(ValueError, match="written for another"),
        ):
            call_of_version_3(cloud, shutil.copy(sample, tmp_path))


def test_expansion_of_version_1():
    expansion = stored_expansion(DATA / "expansion-v1.json")
    data = expansion.reconstruct(json.loads((DATA / "expansion-v1-counts.json").read_text())).data
    assert expansion.shots.sum() == 200
    assert data.evs == pytest.approx([0.219760621, 0.350865533])
    assert_within_errors(data.evs, data.stds, EXACT, start=None)


def test_result_of_version_1():
    stored = json.loads((DATA / "result-v1.json").read_text(), cls=RuntimeDecoder)
    assert merge_results([stored]).data.evs == pytest.approx(stored.data.evs)
    fresh = ImaginaryTimeEstimator(options={"seed": 2}).run([PUB], precision=0.1).result()[0]
    assert (merge_results([stored, fresh]).data.stds < stored.data.stds).all()
