"""Overload, deadlines, crashes and signals, on real processes. A suspended worker stands for a slow solve."""

import json
import signal
import sys
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import psutil
import pytest

from tests import markets
from tests.harness import Service, alive, encode, eventually, problem, status_on

QUICK = {"covariance": [[0.04, 0], [0, 0.01]]}
# Minutes of work in a small body.
SLOW = {
    "history": {"returns": markets.history(np.random.default_rng(0), 5000, 10)},
    "window": 50,
    "strategies": [{"name": "x", "method": "risk-budget", "signs": "search"}],
}
# Between slices a worker's death costs nothing. Here each rebalance takes so long that a kill lands within one.
LONG_SLICES = SLOW | {"window": 4000, "strategies": [{"name": "x", "method": "risk-budget", "risk_measure": "cdar"}]}
# Long work in one piece that cannot give its worker back.
UNBROKEN = {"history": SLOW["history"], "risk_measure": "cdar", "points": 200}


@pytest.fixture(scope="module")
def running():
    with Service(max_queue=1, max_buffered_bytes=5_000_000, stall_seconds=2) as service:
        yield service


@pytest.fixture
def service(running):
    """One worker and one place in the queue, at rest."""
    eventually(lambda: running.status("/health/ready") == 200 and running.metric("requests_held") == 0)
    running.ok("rbmv", **QUICK)
    return running


def holding(service, count, waiting=0):
    eventually(lambda: (service.metric("requests_held"), service.metric("queue_depth")) == (count, waiting))


def test_a_full_queue_refuses_before_the_body_and_health_still_answers(service):
    (worker,) = service.workers()
    worker.suspend()
    accepted = [service.begin("rbmv", encode(QUICK)) for _ in range(2)]
    holding(service, 2, waiting=1)
    assert status_on(service.begin("rbmv", declared=1000)) == 429
    refused = service.post("rbmv", QUICK)
    problem(refused, "overloaded")
    assert refused.headers["retry-after"] == "1"
    assert service.status("/health/ready") == 200
    worker.resume()
    assert [status_on(each) for each in accepted] == [200, 200]


def test_a_stalled_upload_holds_its_bytes_only_until_it_times_out(service):
    stalled = service.begin("rbmv", b"{", declared=4_000_000)
    holding(service, 1)
    assert status_on(service.begin("rbmv", declared=2_000_000)) == 429
    assert status_on(stalled) == 408
    assert service.metric("buffered_bytes") == 0


def test_a_reply_is_counted_until_it_is_read_or_given_up_on(service):
    large = encode({"factor_model": markets.factor_model(np.random.default_rng(0), 1200, 2)})
    with service.begin("estimates", large):
        eventually(lambda: service.metric("buffered_bytes") > 20e6)
        holding(service, 0)
    assert len(service.post("estimates", large).json()["covariance"]) == 1200


def test_a_late_solve_is_stopped(service):
    (worker,) = service.workers()
    problem(service.post("frontiers/rbmv", UNBROKEN, {"X-Timeout-Seconds": "1"}), "deadline_exceeded")
    eventually(lambda: not alive(worker))
    service.ok("rbmv", **QUICK)
    assert service.metric("missed_deadlines_total") == 0 < service.metric("worker_stops_total")


def test_a_stream_that_runs_late_ends_with_the_problem(service):
    (worker,) = service.workers()
    response = service.post("backtests", SLOW, {"X-Timeout-Seconds": "1.5", "Accept": "application/x-ndjson"})
    assert json.loads(response.text.splitlines()[-1])["code"] == "deadline_exceeded"
    service.ok("rbmv", **QUICK)
    assert service.metric("requests_held") == service.metric("buffered_bytes") == 0
    assert service.workers() == [worker]


def test_a_long_backtest_lets_single_requests_through_and_ends_with_its_caller(service):
    (worker,) = service.workers()
    with service.begin("backtests", encode(SLOW), headers="Accept: application/x-ndjson\r\n") as walking:
        assert b" 200 " in walking.recv(100)
        service.ok("rbmv", **QUICK)
        service.ok("backtests", **SLOW | {"window": 4999})
        assert service.metric("requests_held") == 1
    holding(service, 0)
    service.ok("rbmv", **QUICK)
    assert service.metric("buffered_bytes") == 0
    assert service.workers() == [worker]


def test_queued_work_is_dropped_when_its_client_goes_or_its_time_is_up(service):
    (worker,) = service.workers()
    worker.suspend()
    first = service.begin("rbmv", encode(QUICK))
    holding(service, 1)
    with service.begin("backtests", encode(SLOW)):
        holding(service, 2, waiting=1)
    holding(service, 1)
    problem(service.post("backtests", SLOW, {"X-Timeout-Seconds": "0.2"}), "deadline_exceeded")
    worker.resume()
    assert status_on(first) == 200
    service.ok("rbmv", **QUICK)
    assert service.workers() == [worker]


def test_a_worker_killed_while_busy_costs_only_its_own_request(service):
    (worker,), restarts = service.workers(), service.metric("worker_restarts_total")
    with service.http.stream(
        "POST", "/v1/backtests", content=encode(LONG_SLICES), headers={"Accept": "application/x-ndjson"}
    ) as doomed:
        spent = worker.cpu_times().user
        eventually(lambda: worker.cpu_times().user > spent + 0.02)
        worker.suspend()
        waiting = service.begin("rbmv", encode(QUICK))
        holding(service, 2, waiting=1)
        worker.kill()
        assert json.loads(list(doomed.iter_lines())[-1])["code"] == "unavailable"
    assert status_on(waiting) == 200
    assert service.metric("worker_restarts_total") == restarts + 1


def test_a_worker_killed_while_idle_costs_nothing(service):
    (worker,) = service.workers()
    worker.suspend()
    sent = service.begin("rbmv", encode(QUICK))
    holding(service, 1)
    worker.kill()
    assert status_on(sent) == 200


def test_a_large_batch_lets_single_requests_through(service):
    jobs = {
        "market": markets.market(np.random.default_rng(0), 10),
        "jobs": [{"method": "risk-budget", "signs": "search"}] * 500,
    }
    with service.begin("batch", encode(jobs)):
        holding(service, 1)
        service.ok("rbmv", **QUICK)
        assert service.metric("requests_held") == 1


def test_a_large_batch_uses_every_worker(api):
    before = {worker: worker.cpu_times().user for worker in api.workers()}
    api.ok("batch", market=markets.CALIBRATION, jobs=[{"method": "rbmv", "min_return": 0.11}] * 500)
    spent = [worker.cpu_times().user - start for worker, start in before.items()]
    assert len(spent) == 2
    assert min(spent) > 0


def test_a_crash_loop_backs_off_and_shows_in_readiness():
    with Service(wait=False) as service:
        problem(service.post("rbmv", QUICK), "unavailable")
        eventually(lambda: service.status("/health/ready") == 200)
        births = []
        for _ in range(5):
            (worker,) = eventually(service.workers)
            births.append(worker.create_time())
            worker.kill()
            eventually(lambda: not alive(worker))  # noqa: B023
        assert births[-1] - births[-2] >= 0.75
        assert (service.status("/health/ready"), service.status("/health/live")) == (503, 200)
        assert service.post("rbmv", QUICK).headers["retry-after"] == "1"
        eventually(lambda: service.status("/health/ready") == 200)


@pytest.mark.skipif(sys.platform != "linux", reason="elsewhere a worker ends when its solve does")
def test_no_worker_outlives_a_killed_parent():
    with Service() as service, service.begin("backtests", encode(SLOW)):
        (worker,) = service.workers()
        holding(service, 1)
        service.process.kill()
        eventually(lambda: not alive(worker), 20)


def test_sigterm_turns_readiness_off_and_finishes_accepted_work():
    with Service() as service:
        (worker,) = service.workers()
        worker.suspend()
        accepted = [service.begin("rbmv", encode(QUICK)) for _ in range(3)]
        holding(service, 3, waiting=2)
        for process in (psutil.Process(service.process.pid), worker):
            process.send_signal(signal.SIGTERM)
        eventually(lambda: service.status("/health/ready") == 503)
        # The connection must close, for a retry to reach another replica, but not before the reply can be read.
        for body in (encode(QUICK), bytes(20_000_000)):
            with service.begin("rbmv", body) as refused:
                refused.settimeout(10)
                reply = refused.makefile("rb").read()
            assert reply.startswith(b"HTTP/1.1 503")
            assert b"connection: close" in reply
        problem(service.post("rbmv", QUICK), "unavailable")
        worker.resume()
        assert [status_on(each) for each in accepted] == [200] * 3
        assert service.process.wait(30) == 0
        assert not alive(worker)


def test_the_drain_is_bounded():
    with Service(shutdown_seconds=0.5) as service, ThreadPoolExecutor() as threads:
        late = threads.submit(service.post, "backtests", SLOW)
        holding(service, 1)
        service.process.terminate()
        problem(late.result(), "unavailable")
        assert service.process.wait(30) == 0
