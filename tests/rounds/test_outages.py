"""A run outlasts the network, and buys no shot twice."""

import math
import threading

import pytest

from qiskit_qpd_ite import ImaginaryTimeWarning, RunInterruptedError
from qiskit_qpd_ite.backends import waiting

from ..mock_service import http_error
from .served import (
    ROUTES,
    Outage,
    assert_right,
    executed,
    fail_each_request,
    fetches,
    patience,
    run,
    start,
    start_wrapped,
    submissions,
)


@pytest.mark.parametrize("route", ROUTES)
def test_every_route_runs_on_the_service_and_counts_its_shots(cloud, route):
    result = run(cloud.backend(), route, own={"environment": {"job_tags": ["mine"]}})
    assert_right(result)
    assert result.metadata["shots"] == executed(cloud)
    assert sorted(result.metadata["job_ids"]) == list(cloud.jobs)
    tags = [job.request["tags"] for job in cloud.jobs.values()]
    assert {tuple(each[:2]) for each in tags} == {("mine", "qiskit_qpd_ite")}
    assert len({each[2] for each in tags}) == len(tags)
    assert not cloud.sessions


@pytest.mark.parametrize("lasting", [False, True])
@pytest.mark.slow
def test_each_request_fails_in_turn(lasting):
    assert fail_each_request("sampler", lasting=lasting) > 10


@pytest.mark.parametrize("route", ["shadow", "estimator"])
def test_the_other_routes_resume_from_a_lost_submission_or_result(route):
    def only(method, path):
        return submissions(method, path) or fetches(method, path)

    own = {"resilience_level": 0} if route == "estimator" else None
    assert fail_each_request(route, lasting=True, only=only, own=own, precision=0.06) >= 2


def test_pauses_grow_and_end_at_the_stated_time(monkeypatch, caplog):
    pauses, stop = [], threading.Event()
    monkeypatch.setattr(stop, "wait", pauses.append)
    clock = waiting.Patience(stop)

    def request():
        raise http_error(503)

    with pytest.raises(Exception, match="Max retries"):
        clock.retry(request)
    assert pauses == sorted(pauses)
    assert pauses[-1] > 10 * pauses[0]
    assert sum(pauses) == pytest.approx(waiting.PATIENCE_SECONDS, abs=pauses[-1])
    assert caplog.text.count("Retrying for up to 45 s") == 1
    # The other jobs in flight do not each begin the wait anew.
    waited = len(pauses)
    clock.retry(list)
    with pytest.raises(Exception, match="Max retries"):
        clock.retry(request)
    assert len(pauses) == waited


@pytest.mark.parametrize("wrapped", [False, True])
def test_a_limit_on_submissions_a_minute_is_waited_out(cloud, monkeypatch, wrapped):
    pauses, taken = [], []
    monkeypatch.setattr(waiting.Patience, "pause", lambda self, seconds: pauses.append(seconds))

    def limit(method, path):
        if submissions(method, path):
            if taken and sum(pauses) < taken[-1] + 60:
                raise http_error(429, "Too Many Requests")
            taken.append(sum(pauses))

    backend, cloud.before = cloud.backend(), limit
    result = start_wrapped(backend, backend).result()[0] if wrapped else run(backend)
    assert_right(result)
    assert result.metadata["shots"] == executed(cloud)
    assert sum(pauses) > 60


def test_an_expired_token_is_not_retried_and_costs_no_job(cloud, path):
    cloud.before = outage = Outage(length=math.inf, status=401, only=fetches)
    with pytest.raises(RunInterruptedError):
        run(cloud.backend(), checkpoint=path)
    assert len(outage.seen) == len(cloud.jobs)
    cloud.before = None
    assert run(cloud.backend(), checkpoint=path).metadata["shots"] == executed(cloud)


def test_a_twin_from_the_clients_own_retry_is_cancelled(cloud):
    submit, cloud.hold = cloud._submit, True

    def submit_twice(data):
        cloud._submit = submit
        submit(data)
        return submit(data)

    def release(method, path):
        if method == "GET" and path.startswith("/jobs/"):
            cloud.release()

    cloud._submit, cloud.before = submit_twice, release
    result = run(cloud.backend())
    assert cloud.jobs["job0000"].status == "Cancelled"
    assert result.metadata["shots"] == executed(cloud)


def test_of_twins_whose_ids_were_lost_the_one_that_has_run_is_kept(cloud):
    submit = cloud._submit

    def submit_twice(data):
        cloud._submit, cloud.hold = submit, True
        submit(data)
        cloud.hold = False
        submit(data)
        raise http_error()

    cloud._submit = submit_twice
    result = start(cloud.backend(), "shadow", precision=0.1).result(timeout=60)[0]
    assert result.metadata["job_ids"] == ["job0001"]
    assert cloud.jobs["job0000"].status == "Cancelled"


@pytest.mark.parametrize("how", ["deleted", "private"])
def test_a_job_that_is_gone_costs_its_own_shots_only(cloud, path, how):
    own = {"environment": {"private": how == "private"}}
    cloud.after = Outage(1, math.inf, only=fetches)
    with patience(0), pytest.raises(RunInterruptedError):
        run(cloud.backend(), own=own, checkpoint=path)
    cloud.after, lost = None, cloud.jobs["job0001"].executions
    if how == "deleted":
        cloud.service().delete_job("job0001")
    with pytest.warns(ImaginaryTimeWarning, match=f"job0001.* {lost:,} shots were bought again"):
        result = run(cloud.backend(), own=own, checkpoint=path)
    assert_right(result)
    assert result.metadata["shots"] == executed(cloud) - lost


@pytest.mark.parametrize("how", ["empty", "cut short", "not found"])
def test_a_spoiled_answer_is_fetched_again_and_not_bought_again(cloud, monkeypatch, how):
    answer, spoiled = cloud._route, []

    def spoil(method, path, keywords):
        text = answer(method, path, keywords)
        if path[-1] != "results" or len(spoiled) == 2:
            return text
        spoiled.append(path)
        if how == "not found":
            raise http_error(404, "Not found")
        return "" if how == "empty" else text[:100]

    monkeypatch.setattr(cloud, "_route", spoil)
    assert run(cloud.backend(), "shadow", precision=0.1).metadata["shots"] == executed(cloud)
    assert len(spoiled) == 2


@pytest.mark.parametrize("route", ["sampler", "estimator"])
def test_the_first_request_for_the_calibration_is_repeated_too(cloud, route):
    backend = cloud.backend()
    cloud.before = outage = Outage(only=lambda method, path: path.endswith("/properties"))
    assert run(backend, route, precision=0.3).metadata["converged"]
    assert len(outage.seen) > 1


def test_results_that_always_vanish_are_not_bought_for_ever(cloud):
    def forget(method, path):
        for job in cloud.jobs.values():
            job.result = ""

    cloud.after = forget
    with pytest.warns(ImaginaryTimeWarning), pytest.raises(RunInterruptedError, match="3 times"):
        run(cloud.backend(), "shadow")
    assert len(cloud.jobs) == 3


def test_the_jobs_of_a_wrapped_sampler_are_fetched_too(cloud, path):
    def call():
        return start_wrapped(cloud.backend(), cloud.backend(), checkpoint=path).result()[0]

    cloud.before = Outage(0, math.inf, only=fetches)
    with patience(0), pytest.raises(RunInterruptedError):
        call()
    cloud.before = None
    assert call().metadata["shots"] == executed(cloud)
