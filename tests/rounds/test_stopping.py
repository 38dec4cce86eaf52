"""The job that ``run`` returns: stopping it, copying it, and running it beside others."""

import copy
import multiprocessing
import os
import pickle
import subprocess
import sys
import threading
import time
from concurrent.futures import CancelledError
from unittest.mock import patch

import pytest
from qiskit.primitives import BackendSamplerV2
from qiskit.providers import JobStatus
from qiskit.providers.basic_provider import BasicSimulator
from qiskit.providers.exceptions import JobTimeoutError

from qiskit_qpd_ite import ImaginaryTimeEstimator, RunInterruptedError
from qiskit_qpd_ite import estimator as face
from qiskit_qpd_ite.routes.sampler.task import SamplerTask
from qiskit_qpd_ite.work import track

from ..mock_service import http_error
from ..models import DATA
from ..stand_ins import Recorder
from .served import assert_right, executed, run, small_pub, start, submissions


def queued(cloud, **options):
    cloud.hold = True
    job = start(cloud.backend(), **options)
    assert job._loop.flight.launched.wait(60)
    return job


def press_ctrl_c(job):
    with (
        patch.object(job._ended, "wait", side_effect=KeyboardInterrupt),
        pytest.raises(KeyboardInterrupt),
    ):
        job.result()


def states(cloud):
    return {job.status for job in cloud.jobs.values()}


def test_after_ctrl_c_the_thread_ends_and_the_jobs_keep_their_place(cloud, path):
    job = queued(cloud, checkpoint=path)
    press_ctrl_c(job)
    assert not job._thread.is_alive()
    assert states(cloud) == {"Queued"}
    cloud.release()
    assert run(cloud.backend(), checkpoint=path).metadata["shots"] == executed(cloud)


@pytest.mark.parametrize("stop", [press_ctrl_c, lambda job: job.cancel()])
def test_jobs_that_nothing_will_fetch_are_cancelled(cloud, stop):
    job = queued(cloud)
    with pytest.raises(JobTimeoutError):
        job.result(timeout=0.01)
    stop(job)
    assert not job._thread.is_alive()
    assert states(cloud) == {"Cancelled"}
    assert job.status() == JobStatus.CANCELLED
    with pytest.raises(CancelledError):
        job.result()


def test_cancel_ends_the_wait_for_an_outage_and_finds_the_unanswered_job(cloud):
    lost = threading.Event()

    def lose_answers(method, path):
        if submissions(method, path) or (lost.is_set() and job.running()):
            lost.set()
            raise http_error()

    cloud.hold, cloud.after = True, lose_answers
    job = start(cloud.backend())
    assert lost.wait(60)
    assert job.cancel()
    assert not job._thread.is_alive()
    assert states(cloud) == {"Cancelled"}


def test_a_thread_that_is_stuck_in_a_request_writes_nothing_more(cloud, path, monkeypatch):
    monkeypatch.setattr("qiskit_qpd_ite.job._GRACE_SECONDS", 0.01)
    stuck, free = threading.Event(), threading.Event()
    job = queued(cloud, checkpoint=path)
    cloud.before = lambda *_: (
        threading.current_thread() is job._thread and (stuck.set() or free.wait(60))
    )
    assert stuck.wait(60)
    press_ctrl_c(job)
    cloud.release()
    assert run(cloud.backend(), checkpoint=path).metadata["shots"] == executed(cloud)
    finished = path.read_text()
    free.set()
    job._thread.join()
    assert path.read_text() == finished


@pytest.mark.parametrize(("owner", "stage"), [(SamplerTask, "close"), (face, "pub_result")])
def test_classical_work_is_cancelled_and_loses_no_shot(path, owner, stage):
    working, sampler = threading.Event(), Recorder()
    estimator = ImaginaryTimeEstimator(sampler, options={"checkpoint": path, "seed": 1})

    def long_work(*_):
        for _ in track(range(6000), "folding"):
            working.set()
            time.sleep(0.01)

    with patch.object(owner, stage, long_work):
        job = estimator.run([small_pub()], precision=0.06)
        assert working.wait(60)
        job.cancel()
        assert not job._thread.is_alive()
    result = estimator.run([small_pub()], precision=0.06).result()[0]
    assert_right(result)
    assert result.metadata["shots"] == sampler.shots


@pytest.mark.parametrize("duplicate", [copy.copy, copy.deepcopy, pickle.dumps])
def test_a_job_can_be_copied_and_pickled(duplicate):
    job = ImaginaryTimeEstimator(options={"seed": 1}).run([small_pub()], precision=0.06)
    twin = duplicate(job)
    twin = pickle.loads(twin) if isinstance(twin, bytes) else twin
    assert (twin.job_id(), twin.done(), twin.cancel()) == (job.job_id(), True, False)
    assert twin.result()[0].data.evs == job.result()[0].data.evs
    assert_right(twin.result()[0])


def test_a_failed_job_keeps_its_cause_through_a_pickle():
    def fail(job):
        job.state = "ERROR"
        raise RuntimeError("error code 9999")

    job = ImaginaryTimeEstimator(Recorder(fail)).run([small_pub()], precision=0.06)
    with pytest.raises(RunInterruptedError, match="9999") as caught:
        pickle.loads(pickle.dumps(job)).result()
    assert not caught.value.partial_result[0].metadata["converged"]


def value(route):
    estimator = ImaginaryTimeEstimator(options={"seed": 1, "route": route})
    return float(estimator.run([small_pub()], precision=0.06).result()[0].data.evs)


@pytest.mark.skipif(sys.platform != "linux", reason="forks")
def test_a_pool_that_is_forked_after_a_run():
    here = [value(route) for route in (None, "shadow")]
    with multiprocessing.get_context("fork").Pool(1) as pool:
        assert pool.map_async(value, [None, "shadow"]).get(60) == here


FORKING = """
import multiprocessing, os
from qiskit.quantum_info import SparsePauliOp
from tests.rounds.test_stopping import value

before = dict(os.environ)
def environment():
    return dict(os.environ)

SparsePauliOp("XYZ" * 3).to_matrix()  # The user's own work starts Qiskit's threads.
with multiprocessing.get_context("fork").Pool(1) as pool:
    assert pool.apply(environment) == before
    pool.apply_async(value, [None]).get(60)
"""


@pytest.mark.skipif(sys.platform != "linux", reason="forks")
def test_a_forked_worker_is_left_alone_until_it_uses_the_package():
    environment = {name: each for name, each in os.environ.items() if name != "QISKIT_IN_PARALLEL"}
    subprocess.run(
        [sys.executable, "-c", FORKING], cwd=DATA.parents[1], env=environment, check=True
    )


@pytest.mark.parametrize("wrap", [lambda b: b, lambda b: BackendSamplerV2(backend=b)])
def test_jobs_take_turns_on_a_backend_that_is_not_thread_safe(wrap):
    class Watched(BasicSimulator):
        inside = most = 0

        def run(self, *arguments, **options):
            self.inside += 1
            self.most = max(self.most, self.inside)
            time.sleep(0.02)
            try:
                return super().run(*arguments, **options)
            finally:
                self.inside -= 1

    backend, options = Watched(), {"samples": 20, "route": "shadow", "max_circuits_per_job": 8}
    jobs = [ImaginaryTimeEstimator(wrap(backend), options=options).run([small_pub()]) for _ in "ab"]
    assert [len(job.result()[0].metadata["job_ids"]) > 1 for job in jobs] == [True, True]
    assert backend.most == 1
