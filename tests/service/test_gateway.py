"""Two real replicas behind real nginx, with the shipped configuration."""

import http.client
import socket
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, suppress

import httpx
import psutil
import pytest

from riskbudget.client import Client, Unavailable
from tests.harness import JSON, NGINX, Service, encode, eventually, gateway, problem
from tests.service.test_faults import QUICK, SLOW, UNBROKEN

pytestmark = pytest.mark.skipif(NGINX is None, reason="nginx is not installed")
KEY = {"Authorization": "Bearer key"}
UPLOAD = "POST /v1/allocations/rbmv HTTP/1.1\r\nHost: test\r\n"


@pytest.fixture(scope="module")
def running():
    settings = {"api_keys": "key", "timeout_seconds": 2}
    with Service(wait=False, **settings) as first, Service(**settings) as second:
        yield first, second


@pytest.fixture
def replicas(running):
    eventually(lambda: all(each.status("/health/ready") == 200 for each in running))
    return running


def total(replicas, metric):
    return sum(each.metric(metric) for each in replicas)


def post(port, path, body):
    return httpx.post(f"http://127.0.0.1:{port}/v1/{path}", content=body, headers=JSON | KEY, trust_env=False)


def sent(port, text):
    connection = socket.create_connection(("127.0.0.1", port), timeout=5)
    connection.sendall(text.encode())
    return connection


def reply_to(port, text):
    with sent(port, text) as connection, http.client.HTTPResponse(connection) as reply:
        reply.begin()
        return httpx.Response(reply.status, headers=reply.getheaders(), content=reply.read())


@pytest.mark.parametrize(
    ("text", "status", "code"),
    [
        ("nonsense\r\n\r\n", 400, "malformed_body"),
        (UPLOAD + "Content-Length: many\r\n\r\n", 400, "malformed_body"),
        (UPLOAD + f"Cookie: {'x' * 9000}\r\n\r\n", 400, "malformed_body"),
        (UPLOAD + "Transfer-Encoding: br\r\n\r\n", 400, "malformed_body"),
        (f"GET /{'x' * 9000} HTTP/1.1\r\nHost: test\r\n\r\n", 414, "malformed_body"),
        ("TRACE / HTTP/1.1\r\nHost: test\r\n\r\n", 405, "method_not_allowed"),
        ("GET /.too_large HTTP/1.1\r\nHost: test\r\n\r\n", 404, "not_found"),
        (UPLOAD + "Content-Length: 999999999\r\n\r\n", 413, "too_large"),
        (UPLOAD + "Content-Length: 200000000\r\n\r\n", 401, "unauthorized"),
        (UPLOAD + "Transfer-Encoding: chunked\r\n\r\n", 401, "unauthorized"),
    ],
    ids=lambda value: None if len(str(value)) < 20 else "",
)
def test_nginx_refuses_with_a_problem_before_any_body(tmp_path, replicas, text, status, code):
    with gateway(tmp_path, replicas) as port:
        assert problem(reply_to(port, text), code).status == status


def test_large_bodies_pass_but_only_so_many_at_once(tmp_path, replicas):
    head = UPLOAD + "Authorization: Bearer key\r\nContent-Length: 200000000\r\nExpect: 100-continue\r\n\r\n"
    with gateway(tmp_path, replicas) as port, ExitStack() as uploads:
        for _ in range(32):
            assert b" 100 " in uploads.enter_context(sent(port, head)).recv(100)
        problem(reply_to(port, head), "overloaded")
        assert post(port, "allocations/rbmv", encode(QUICK)).status_code == 200
        uploads.close()
        eventually(lambda: post(port, "allocations/rbmv", encode(QUICK) + b" " * 9_000_000).status_code == 200, 10)


def test_checked_bodies_reach_both_replicas(tmp_path, replicas):
    before = [each.metric("solve_seconds_count") for each in replicas]
    with gateway(tmp_path, replicas) as port:
        for _ in range(6):
            assert post(port, "allocations/rbmv", encode(QUICK) + b" " * 200_000).status_code == 200
    assert all(each.metric("solve_seconds_count") > count for each, count in zip(replicas, before, strict=True))


def test_a_raised_deadline_is_kept_and_the_job_runs_once(tmp_path, replicas):
    """A hundred times faster than life: the replicas' 2 s stand for 200 s."""
    counted = 'request_seconds_count{route="/v1/backtests"}'
    before, missed = total(replicas, counted), total(replicas, "missed_deadlines_total")
    with gateway(tmp_path, replicas, haste=100) as port:
        problem(post(port, "backtests", encode(SLOW)), "deadline_exceeded")
    assert total(replicas, counted) == before + 1
    assert total(replicas, "missed_deadlines_total") == missed + 1


def test_a_chunked_batch_spreads_over_the_replicas(tmp_path, replicas):
    counted = 'request_seconds_count{route="/v1/batch"}'
    jobs = [{"id": at, "method": "equal-weight"} for at in range(800)]
    with (
        gateway(tmp_path, replicas) as port,
        Client(f"http://127.0.0.1:{port}", api_key="key", trust_env=False) as client,
    ):
        results = client.batch(jobs, QUICK, chunk_size=50, concurrency=4).results
    assert [each.id for each in results] == list(range(800))
    assert min(each.metric(counted) for each in replicas) > 0


def test_a_request_that_kills_its_worker_costs_two(tmp_path):
    killed, started = set(), {}

    def kill_whoever_works():
        for replica in (first, second):
            if replica.metric("workers_live") and replica.metric("requests_held") and not replica.metric("queue_depth"):
                for worker in replica.workers():
                    with suppress(psutil.NoSuchProcess):
                        if worker.cpu_times().user > started.setdefault(worker, worker.cpu_times().user) + 0.05:
                            worker.kill()
                            killed.add(worker)
        return call.done()

    with (
        Service(api_keys="key") as first,
        Service(api_keys="key") as second,
        gateway(tmp_path, [first, second]) as port,
        Client(f"http://127.0.0.1:{port}", api_key="key\n", trust_env=False) as client,
        ThreadPoolExecutor() as threads,
    ):
        call = threads.submit(client.frontier, "rbmv", **UNBROKEN)
        eventually(kill_whoever_works)
    assert len(killed) == 2
    with pytest.raises(Unavailable, match="worker died"):
        call.result()
