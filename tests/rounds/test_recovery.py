"""Failures: each ends in the right value or a clear error, and no finished job is lost."""

import os
import pickle
import signal
import subprocess
import sys
import threading
from pathlib import Path
from unittest.mock import patch

import numpy as np
import pytest
from qiskit.primitives import (
    BackendEstimatorV2,
    BitArray,
    DataBin,
    SamplerPubResult,
    StatevectorEstimator,
)
from qiskit_ibm_runtime.exceptions import RuntimeJobFailureError, RuntimeJobTimeoutError
from qiskit_ibm_runtime.fake_provider import FakeManilaV2

from qiskit_qpd_ite import ImaginaryTimeEstimator, ImaginaryTimeWarning, RunInterruptedError
from qiskit_qpd_ite.backends import waiting

from ..models import assert_within_errors, evolved, heisenberg, product_state
from ..stand_ins import Recorder, ReseededAer, Spy

PUB = (product_state("0+0"), heisenberg(3), 0.03, "IZZ")
EXACT = evolved(*PUB)[0]
START = evolved(*PUB[:2], 0.0, PUB[3])[0]


def run(sampler, checkpoint=None, pub=PUB, precision=0.025, **extra):
    options = {"seed": 1, "checkpoint": checkpoint, "samples": extra.pop("samples", None)}
    estimator = ImaginaryTimeEstimator(sampler, options=options, **extra)
    return estimator.run([pub], precision=precision).result()[0]


def once(number, action):
    """A script that acts on the first wait for one job."""
    return lambda job: action(job) if (job.number, job.waits) == (number, 1) else None


def fail(job):
    job.state = "ERROR"
    raise RuntimeJobFailureError("error code 9999")


def drop_connection(job):
    raise ConnectionError("the network is down")


@pytest.fixture(scope="module")
def undisturbed():
    sampler = Recorder()
    result = run(sampler)
    assert result.metadata["rounds"] > 1
    assert_within_errors(result.data.evs, result.data.stds, EXACT, start=START)
    return result, len(sampler.jobs)


def test_a_failed_job_is_the_only_one_bought_again(tmp_path, undisturbed):
    sampler = Recorder(once(undisturbed[1] - 1, fail))
    with pytest.raises(RunInterruptedError, match="9999"):
        run(sampler, tmp_path / "run.json")
    failed = sampler.jobs[undisturbed[1] - 1]
    result = run(sampler, tmp_path / "run.json")
    assert result.metadata["shots"] == sampler.shots - failed.shots
    assert failed.job_id() not in result.metadata["job_ids"]
    assert_within_errors(result.data.evs, result.data.stds, EXACT, start=START)


def test_after_a_lost_connection_the_job_is_fetched(tmp_path, undisturbed, monkeypatch):
    monkeypatch.setattr(waiting, "PATIENCE_SECONDS", 0.0)
    monkeypatch.setattr(waiting, "MOST_PATIENCE_SECONDS", 0.0)
    sampler = Recorder(once(1, drop_connection))
    with pytest.raises(RunInterruptedError, match="network"):
        run(sampler, tmp_path / "run.json")
    result = run(sampler, tmp_path / "run.json")
    assert len(sampler.jobs) == undisturbed[1]
    assert result.data.evs == pytest.approx(undisturbed[0].data.evs)


def test_without_a_checkpoint_the_error_carries_the_partial_result(tmp_path, undisturbed):
    sampler = Recorder(once(undisturbed[1] - 1, fail))
    with pytest.raises(RunInterruptedError) as caught:
        run(sampler)
    partial = pickle.loads(pickle.dumps(caught.value)).partial_result[0]
    assert not partial.metadata["converged"]
    assert_within_errors(partial.data.evs, partial.data.stds, EXACT, start=None)
    caught.value.save_checkpoint(tmp_path / "late.json")
    lost = sampler.jobs[undisturbed[1] - 1].shots
    assert run(sampler, tmp_path / "late.json").metadata["shots"] == sampler.shots - lost


def test_a_failure_in_the_first_round_gives_nan():
    with pytest.raises(RunInterruptedError) as caught:
        run(Recorder(once(0, fail)))
    assert np.isnan(caught.value.partial_result[0].data.evs)


def test_a_refused_submission_still_collects_the_jobs_before_it(tmp_path):
    class Refusing(Recorder):
        def run(self, pubs, *, shots=None):
            if len(self.jobs) == 1 and not self.log.count(("wait", 0)):
                raise RuntimeError("too many pending jobs")
            return super().run(pubs, shots=shots)

    sampler = Refusing()
    pub = (product_state("0+0+0"), heisenberg(5), 0.03, heisenberg(5))
    with pytest.raises(RunInterruptedError, match="pending"):
        run(sampler, tmp_path / "run.json", pub, samples=8000)
    assert sampler.jobs[0].state == "DONE"
    with pytest.warns(ImaginaryTimeWarning, match="id never came back"):
        result = run(sampler, tmp_path / "run.json", pub, samples=8000)
    assert result.metadata["shots"] == sampler.shots


@pytest.mark.parametrize("resumable", [False, True])
def test_ctrl_c_stops_the_spending(tmp_path, resumable):
    blocked = threading.Event()
    sampler = Recorder(once(0, lambda job: blocked.set() or (job.sampler.released.wait() and None)))
    options = {"checkpoint": tmp_path / "run.json" if resumable else None}
    job = ImaginaryTimeEstimator(sampler, options=options).run([PUB], precision=0.01)
    blocked.wait()
    submitted = len(sampler.jobs)
    with (
        patch.object(job._ended, "wait", side_effect=KeyboardInterrupt),
        pytest.raises(KeyboardInterrupt),
    ):
        job.result()
    sampler.released.set()
    with pytest.raises(RunInterruptedError, match="cancelled"):
        job.result()
    assert len(sampler.jobs) == submitted
    assert (sampler.jobs[0].state == "DONE") == resumable


def test_a_rehearsal_does_not_pass_for_the_run_on_a_device(tmp_path):
    run(None, tmp_path / "sampled.json", precision=0.2)
    with pytest.raises(ValueError, match="another device"):
        run(Recorder(), tmp_path / "sampled.json", backend=FakeManilaV2())
    run(StatevectorEstimator(), tmp_path / "exact.json")
    with pytest.raises(ValueError, match="another problem"):
        run(BackendEstimatorV2(backend=ReseededAer(0)), tmp_path / "exact.json")


def test_loops_of_different_lengths_are_different_problems(tmp_path):
    def looped(count):
        circuit = product_state("000")
        with circuit.for_loop(range(count)):
            circuit.ry(0.5, 0)
        return circuit, *PUB[1:]

    run(None, tmp_path / "run.json", looped(1), 0.3)
    with pytest.raises(ValueError, match="another problem"):
        run(None, tmp_path / "run.json", looped(4), 0.3)


def test_a_wait_that_times_out_is_waited_on_again(undisturbed):
    def slow(job):
        if job.waits < 3:
            raise RuntimeJobTimeoutError("still queued")

    sampler = Recorder(slow)
    assert run(sampler).data.evs == undisturbed[0].data.evs
    assert len(sampler.jobs) == undisturbed[1]


def test_a_reordered_result_gives_the_same_value(undisturbed):
    assert run(Recorder(lambda job: job.answer[::-1])).data.evs == undisturbed[0].data.evs


def without_a_shot(job):
    ((name, bits),) = job.answer[0].data.items()
    return [
        SamplerPubResult(DataBin(**{name: BitArray(bits.array[1:], bits.num_bits)})),
        *job.answer[1:],
    ]


@pytest.mark.parametrize("shorten", [lambda job: job.answer[1:], without_a_shot])
def test_only_the_missing_part_of_a_short_result_runs_again(tmp_path, shorten):
    sampler = Recorder(once(0, shorten))
    with pytest.raises(RunInterruptedError, match="short"):
        run(sampler, tmp_path / "run.json")
    result = run(sampler, tmp_path / "run.json")
    assert result.metadata["shots"] == sampler.shots - sampler.jobs[0].pubs[0].shots
    assert_within_errors(result.data.evs, result.data.stds, EXACT, start=START)


class DiskService(Recorder):
    """Keeps its jobs on disk, as a service would, and may kill its own process in a wait."""

    def __init__(self, path, fatal_job=None):
        super().__init__(once(fatal_job, lambda job: os.kill(os.getpid(), signal.SIGKILL)))
        self.path = Path(path)
        if self.path.exists():
            self._rng, states = pickle.loads(self.path.read_bytes())
            for kind, state in states:
                self.jobs.append(kind.__new__(kind))
                self.jobs[-1].__dict__.update(state, sampler=self)

    def run(self, pubs, *, shots=None):
        job = super().run(pubs, shots=shots)
        states = [(type(each), {**vars(each), "sampler": None}) for each in self.jobs]
        self.path.write_bytes(pickle.dumps((self._rng, states)))
        return job


@pytest.mark.skipif(sys.platform == "win32", reason="needs SIGKILL")
@pytest.mark.slow
def test_a_killed_process_resumes_and_buys_no_shot_twice(tmp_path, undisturbed):
    code = (
        "import sys; from tests.rounds.test_recovery import DiskService, run;"
        f"run(DiskService(sys.argv[1], {undisturbed[1] - 1}), sys.argv[2])"
    )
    paths = [tmp_path / "service.pickle", tmp_path / "run.json"]
    killed = subprocess.run([sys.executable, "-c", code, *paths], cwd=Path(__file__).parents[2])
    assert killed.returncode == -signal.SIGKILL
    service = DiskService(paths[0])
    result = run(service, paths[1])
    assert ("submit", undisturbed[1]) not in service.log
    assert result.metadata["shots"] == service.shots
    assert result.data.evs == pytest.approx(undisturbed[0].data.evs)


def test_a_finished_checkpoint_answers_for_free_and_can_be_tightened(tmp_path):
    sampler, path = Recorder(), tmp_path / "run.json"
    rough = run(sampler, path, precision=0.06)
    assert run(sampler, path, precision=0.06).data.evs == rough.data.evs
    assert sampler.shots == rough.metadata["shots"]
    fine = run(sampler, path, precision=0.03)
    assert fine.data.stds <= 0.03
    assert sampler.shots == fine.metadata["shots"]


def test_a_resumed_run_keeps_its_layout_when_calibrations_change(tmp_path, monkeypatch):
    sampler, path = Recorder(), tmp_path / "run.json"
    for layout, precision in (([4, 3, 2], 0.1), ([0, 1, 2], 0.025)):
        monkeypatch.setattr(
            "qiskit_qpd_ite.backends.layout.Chip.choose_layout", lambda *_, q=layout: q
        )
        result = run(sampler, path, precision=precision, backend=FakeManilaV2())
    assert {c.find_bit(q).index for c in sampler.circuits for i in c.data for q in i.qubits} == {
        2,
        3,
        4,
    }
    assert_within_errors(result.data.evs, result.data.stds, EXACT, start=START)


def test_the_estimator_route_resumes_too(tmp_path):
    backend, path = ReseededAer(0), tmp_path / "run.json"
    spy = Spy(BackendEstimatorV2(backend=backend), lambda results: results[len(spy.calls) == 1 :])
    with pytest.raises(RunInterruptedError, match="short"):
        run(spy, path)
    result = run(spy, path)
    assert backend.shots - result.metadata["shots"] == np.ceil(spy.calls[0][0].precision ** -2)
    assert_within_errors(result.data.evs, result.data.stds, EXACT, start=START)


def test_checkpoints_that_cannot_be_resumed(tmp_path):
    path = tmp_path / "run.json"
    run(None, path, precision=0.2)
    text, sampler = path.read_text(), Recorder()
    with pytest.raises(ValueError, match="another problem"):
        run(sampler, path, (*PUB[:2], 0.031, PUB[3]))
    with pytest.raises(ValueError, match="fixed budget"):
        run(sampler, path, samples=100)
    assert path.read_text() == text
    for damaged, message in [
        (text[: len(text) // 2], "cut short"),
        ("", "cut short"),
        (text.replace('"version": 3', '"version": 4', 1), "Upgrade"),
        (text.replace('"entropy"', '"entropi"'), "damaged"),
        ("[]", "not a checkpoint"),
    ]:
        path.write_text(damaged)
        with pytest.raises(ValueError, match=message):
            run(sampler, path)
    with pytest.raises(OSError, match="nowhere"):
        run(sampler, tmp_path / "nowhere" / "run.json")
    assert not sampler.jobs
    assert [each.name for each in tmp_path.iterdir()] == ["run.json"]


def test_a_checkpoint_that_can_no_longer_be_written_does_not_end_the_run(tmp_path):
    folder = tmp_path / "here"
    folder.mkdir()
    sampler = Recorder(once(0, lambda job: folder.rename(tmp_path / "gone") and None))
    with pytest.warns(ImaginaryTimeWarning, match="could not be updated"):
        assert run(sampler, folder / "run.json").metadata["converged"]
