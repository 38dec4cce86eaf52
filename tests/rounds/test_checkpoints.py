"""A checkpoint knows what ran it, has one writer, and is whole or says that it is not."""

import json
import math
import multiprocessing
import os
import signal
import sys
import warnings
from contextlib import closing
from unittest.mock import patch

import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit.primitives import BackendEstimatorV2
from qiskit.quantum_info import PauliLindbladMap
from qiskit_aer import AerSimulator
from qiskit_aer.noise import NoiseModel, ReadoutError
from qiskit_ibm_runtime import EstimatorV2, SamplerV2
from qiskit_ibm_runtime.fake_provider import FakeManilaV2
from samplomatic import Tag

from qiskit_qpd_ite import (
    DeviceNoise,
    ImaginaryTimeEstimator,
    ImaginaryTimeWarning,
    RunInterruptedError,
)
from qiskit_qpd_ite.planning import candidates
from qiskit_qpd_ite.planning.choice import ordinary_route
from qiskit_qpd_ite.rounds import tallied
from qiskit_qpd_ite.rounds.checkpoint import Checkpoint

from ..mock_service import Cloud
from ..models import DATA
from ..routes.estimator.estimators import Counting
from ..stand_ins import Recorder, ReseededAer
from ..test_formats import PUB as STORED_PUB
from .served import (
    Outage,
    assert_right,
    executed,
    fetches,
    patience,
    run,
    small_pub,
    start,
    submissions,
)

needs_fork = pytest.mark.skipif(sys.platform != "linux", reason="forks")


def call(primitive, path, backend=None, precision=0.06, **options):
    options = {"checkpoint": path, "seed": 1, **options}
    estimator = ImaginaryTimeEstimator(primitive, backend=backend, options=options)
    return estimator.run([small_pub()], precision=precision).result()[0]


def misreading(chance):
    noise = NoiseModel()
    noise.add_all_qubit_readout_error(ReadoutError([[1 - chance, chance], [chance, 1 - chance]]))
    return AerSimulator(noise_model=noise)


@pytest.mark.parametrize("route", [None, "shadow"])
@pytest.mark.parametrize("rehearsal", ["default", "Aer", "Aer sampler"])
def test_a_rehearsal_never_resumes_on_the_device(cloud, path, rehearsal, route):
    backend = cloud.backend()
    stand_in = {"default": None, "Aer": AerSimulator(), "Aer sampler": SamplerV2(AerSimulator())}
    call(stand_in[rehearsal], path, backend, route=route)
    with pytest.raises(ValueError, match=r"noiseless simulator.*device ibm_manila"):
        call(backend, path, route=route)
    assert not cloud.jobs


def test_a_devices_shots_are_not_topped_up_elsewhere(cloud, path):
    call(cloud.backend(), path)
    text = path.read_text()
    for other in (None, FakeManilaV2(), Cloud("lima").backend()):
        with pytest.raises(ValueError, match=r"another (device|problem)"):
            call(other, path, cloud.backend(), precision=0.02)
    assert path.read_text() == text


def test_a_simulators_noise_is_part_of_what_ran_it(path):
    first = call(misreading(0.01), path)
    assert call(misreading(0.01), path).data.evs == first.data.evs
    with pytest.raises(ValueError, match="another device"):
        call(misreading(0.02), path)


def with_layer_noise(kind, rate):
    """A primitive of Runtime's local mode, with noise in one layer."""
    primitive = (SamplerV2 if kind == "sampler" else EstimatorV2)(AerSimulator())
    layer = QuantumCircuit(2)
    with layer.box([Tag("pair")]):
        layer.cx(0, 1)
    if rate is not None:
        options = getattr(primitive.options, "resilience" if kind == "resilience" else "simulator")
        options.layer_noise_model = [(layer[0], PauliLindbladMap.from_list([("XI", rate)]))]
    return primitive


@pytest.mark.parametrize("kind", ["sampler", "estimator", "resilience"])
def test_so_is_the_noise_that_runtime_adds_to_layers(path, kind):
    Checkpoint(None, with_layer_noise(kind, 0.3)).save_as(path)

    def resume(rate):
        with closing(Checkpoint(path, with_layer_noise(kind, rate))) as state:
            state.check_source([], None)

    resume(0.3)
    for rate, words in {0.2: "simulator with noise", 0: "noiseless", None: "noiseless"}.items():
        with pytest.raises(ValueError, match=f"this run is on a {words}"):
            resume(rate)


def test_version_2_took_layer_noise_for_none_and_resumes_with_a_warning():
    state = Checkpoint(None, with_layer_noise("sampler", 0.3))
    state.stored = {"version": 2, "source": "ideal"}
    state.check_source([], None)
    assert "If those differ" in state.warnings[0]


def test_a_released_rehearsal_is_known_by_its_job_ids(cloud, path):
    state = Checkpoint(None, cloud.backend())
    with pytest.raises(ValueError, match="from another device, a simulator"):
        state.check_source(["0b1f0c0e-6f0a-4c57-9d0c-3d2f1a7e5b11"], cloud.backend())
    state.check_source(["d2k3v0hq8f0s73b1c5ag"], cloud.backend())
    assert not state.warnings


@pytest.mark.parametrize("route", [None, "auto", "shadow"])
def test_after_a_recalibration_only_randomized_circuits_keep_their_first_model(
    cloud, path, route, monkeypatch
):
    def script():
        backend = cloud.backend()
        noise = DeviceNoise.from_backend(backend, [0, 1])
        return call(backend, path, precision=0.1, noise=noise, route=route)

    # So that "auto" chooses them.
    monkeypatch.setattr(candidates, "whole_routes", lambda own: [ordinary_route(own, None, None)])
    cloud.before = Outage(0, math.inf, only=fetches)
    with patience(0), pytest.raises(RunInterruptedError):
        script()
    cloud.before, paid = None, list(cloud.jobs)
    for entry in cloud.properties["qubits"][0]:
        if entry["name"].startswith(("readout_error", "prob_meas")):
            entry["value"] *= 1.1
    with warnings.catch_warnings(record=True, action="always") as caught:
        result = script()
    kept = any("began under another noise model" in str(each.message) for each in caught)
    assert kept == (route != "shadow")
    assert set(paid) <= set(result.metadata["job_ids"])
    assert result.metadata["shots"] == executed(cloud)


def test_a_model_that_differs_by_round_off_resumes_without_a_warning(cloud, path, tmp_path):
    noise, file = DeviceNoise.from_backend(cloud.backend(), [0, 1]), tmp_path / "noise.json"
    first = run(cloud.backend(), "sampler", precision=0.1, noise=noise, checkpoint=path)
    noise.save(file)
    stored, paid = json.loads(file.read_text()), executed(cloud)
    for part in stored["parts"]:
        part["matrix"] = (np.array(part["matrix"]) * (1 - 2e-16)).tolist()
    file.write_text(json.dumps(stored))
    rounded = DeviceNoise.load(file)
    again = run(cloud.backend(), "sampler", precision=0.1, noise=rounded, checkpoint=path)
    assert (executed(cloud), again.data.evs) == (paid, first.data.evs)


@pytest.mark.parametrize("kind", ["sampler", "estimator"])
def test_tightening_again_and_again_meets_no_limit_on_rounds(path, kind):
    with patch.object(tallied, "MAX_ROUNDS", 6):
        for step in range(10):
            primitive = Recorder(seed=step) if kind == "sampler" else Counting(step)
            result = call(primitive, path, precision=0.06 * 0.8**step)
            assert_right(result)
    assert result.metadata["rounds"] > 6


def test_a_resumed_round_does_not_pass_a_lower_cap(cloud, path):
    cloud.before = Outage(1, math.inf, status=403, only=submissions)
    with pytest.raises(RunInterruptedError):
        run(cloud.backend(), checkpoint=path, precision=0.01)
    cloud.before = None
    with pytest.warns(ImaginaryTimeWarning, match="unfinished round"):
        capped = run(cloud.backend(), checkpoint=path, precision=0.01, max_shots=3000)
    assert not capped.metadata["converged"]
    assert capped.metadata["shots"] == executed(cloud) < 3000
    assert_right(run(cloud.backend(), checkpoint=path, precision=0.01))


def test_a_path_in_the_home_folder(path, monkeypatch):
    for name in ("HOME", "USERPROFILE"):
        monkeypatch.setenv(name, str(path.parent))
    call(None, "~/run.json")
    assert path.exists()


def test_a_second_run_on_the_same_file_is_refused(cloud, path):
    cloud.hold = True
    first = start(cloud.backend(), checkpoint=path)
    with pytest.raises(ValueError, match="in use by another run"):
        start(cloud.backend(), checkpoint=os.path.relpath(path))
    cloud.release()
    assert first.result()[0].data.evs == run(cloud.backend(), checkpoint=path).data.evs


def in_child(work):
    """The exit code of a forked process."""
    process = multiprocessing.get_context("fork").Process(target=work)
    process.start()
    process.join(60)
    process.kill()
    return process.exitcode


@needs_fork
def test_another_process_is_refused_too(path):
    def intrude():
        with pytest.raises(ValueError, match="in use by another run"):
            call(None, path)

    holder = Checkpoint(path, None)
    assert in_child(intrude) == 0
    holder.close()


def test_a_writer_that_takes_no_lock_is_noticed(path):
    sampler = Recorder(lambda job: path.write_text("{}") and None)
    with pytest.warns(ImaginaryTimeWarning, match="Something else wrote"):
        call(sampler, path)


@needs_fork
@pytest.mark.parametrize("step", ["fsync", "replace"])
@pytest.mark.parametrize("write", [2, 4, 5])
def test_a_kill_during_a_write_leaves_a_whole_file(path, step, write):
    def killed():
        real, calls = getattr(os, step), iter(range(1, 100))

        def fatal(*arguments):
            if next(calls) == write:
                os.kill(os.getpid(), signal.SIGKILL)
            return real(*arguments)

        with patch.object(os, step, fatal):
            call(Recorder(), path, precision=0.025)

    assert in_child(killed) == -signal.SIGKILL
    with patch.object(Checkpoint, "tell"), patch.object(Recorder, "job", side_effect=KeyError):
        assert_right(call(Recorder(seed=1), path, precision=0.025))
    assert [each.name for each in path.parent.iterdir()] == ["run.json"]


def test_a_kill_before_a_submissions_answer_leaves_its_tag_in_the_file(cloud, path):
    left = []
    cloud.after = lambda *request: submissions(*request) and left.append(path.read_bytes())
    first = run(cloud.backend(), checkpoint=path)
    jobs, cloud.after = list(cloud.jobs), None
    path.write_bytes(left[-1])
    assert run(cloud.backend(), checkpoint=path).data.evs == pytest.approx(first.data.evs)
    assert list(cloud.jobs) == jobs


def test_free_shots_are_not_written_after_every_job(path):
    with (
        patch("qiskit_qpd_ite.rounds.checkpoint._WORK_PER_WRITE", math.inf),
        patch.object(os, "replace", wraps=os.replace) as replace,
    ):
        first = call(None, path, precision=0.02)
    assert replace.call_count == 2 <= len(first.metadata["job_ids"])
    assert call(None, path, precision=0.02).metadata["job_ids"] == first.metadata["job_ids"]


def places(value, trail=()):
    """The path to every entry of a JSON value; of a list, only to its first."""
    inner = value.items() if isinstance(value, dict) else enumerate(value[:1])
    for key, each in inner:
        yield (*trail, key)
        if isinstance(each, dict | list):
            yield from places(each, (*trail, key))


def damaged_copies(text, rng):
    for *trail, last in places(json.loads(text)):
        owner = document = json.loads(text)
        for key in trail:
            owner = owner[key]
        kind = rng.integers(5)
        if kind == 4:
            del owner[last]
        else:
            owner[last] = [None, "x", -7, [[]]][kind]
        if document != json.loads(text):
            yield (*trail, last), json.dumps(document)


def test_any_change_to_a_checkpoint_is_refused_before_a_shot(cloud, path, rng):
    cloud.before = Outage(1, math.inf, only=fetches)
    backend = cloud.backend()
    with patience(0), pytest.raises(RunInterruptedError):
        run(backend, checkpoint=path)
    cloud.before, jobs = None, len(cloud.jobs)
    for _, text in damaged_copies(path.read_text(), rng):
        path.write_text(text)
        with pytest.raises(ValueError, match=r"damaged|not a checkpoint"):
            start(backend, checkpoint=path)
    assert len(cloud.jobs) == jobs


@pytest.mark.filterwarnings("ignore::qiskit_qpd_ite.ImaginaryTimeWarning")
@pytest.mark.parametrize("route", ["sampler", "estimator"])
def test_damage_to_a_released_checkpoint_is_harmless_or_named(path, route, rng):
    """Those have no checksum, so whatever is let through must run as far as a submission."""
    primitive = Recorder() if route == "sampler" else BackendEstimatorV2(backend=ReseededAer(0))
    estimator = ImaginaryTimeEstimator(primitive, options={"checkpoint": path})
    outcomes = {}
    for place, text in damaged_copies((DATA / f"checkpoint-{route}-v1.json").read_text(), rng):
        path.write_text(text)
        try:
            with patch.object(type(primitive), "run", side_effect=OSError("submitted")):
                estimator.run([STORED_PUB], precision=0.025).result()
        except (ValueError, RunInterruptedError) as error:
            outcomes[place] = str(error)
    assert len(outcomes) > 30
    assert {
        place: message
        for place, message in outcomes.items()
        if str(path) not in message and "submitted" not in message
    } == {}


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_checkpoint_that_an_editor_saved_again_still_opens(path, encoding):
    first = call(None, path)
    text = json.dumps(json.loads(path.read_text()), indent=2, sort_keys=True)
    path.write_text(text, encoding=encoding, newline="\r\n")
    assert call(None, path).metadata["job_ids"] == first.metadata["job_ids"]
