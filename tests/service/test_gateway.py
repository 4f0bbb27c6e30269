"""Two real replicas behind real nginx, with the shipped configuration."""

import http.client
import os
import socket
import sys
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, suppress
from pathlib import Path
from types import SimpleNamespace

import httpx
import psutil
import pytest

from riskbudget.client import Client, Unavailable
from tests.harness import JSON, NGINX, encode, eventually, gateway, problem, two_replicas
from tests.service.test_faults import QUICK, SLOW, UNBROKEN

pytestmark = pytest.mark.skipif(NGINX is None, reason="nginx is not installed")
KEY = {"Authorization": "Bearer key"}
UPLOAD = "POST /v1/allocations/rbmv HTTP/1.1\r\nHost: test\r\n"
WAITING = UPLOAD + "Authorization: Bearer key\r\nExpect: 100-continue\r\n"
CHUNKED = WAITING + "Transfer-Encoding: chunked\r\n\r\n"
LARGE = WAITING + "Content-Length: 200000000\r\n\r\n"


@pytest.fixture(scope="module")
def running():
    with two_replicas(api_keys="key", timeout_seconds=2) as both:
        yield both


@pytest.fixture
def replicas(running):
    eventually(lambda: all(each.status("/health/ready") == 200 for each in running))
    return running


def total(replicas, metric):
    return sum(each.metric(metric) for each in replicas)


def post(port, path, body):
    return httpx.post(f"http://127.0.0.1:{port}/v1/{path}", content=body, headers=JSON | KEY, trust_env=False)


def sent(port, text):
    connection = socket.create_connection(("127.0.0.1", port), timeout=60)
    connection.sendall(text.encode())
    return connection


def reply_to(port, text):
    return reply_on(sent(port, text))


def reply_on(connection):
    with connection, http.client.HTTPResponse(connection) as reply:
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


def invited(uploads, port, head):
    """A connection whose body the gateway has asked for."""
    connection = uploads.enter_context(sent(port, head))
    assert b" 100 " in connection.recv(100)
    return connection


def chunk(content):
    return b"%x\r\n%b\r\n" % (len(content), content)


def finish(connection, content):
    connection.sendall(chunk(content) + chunk(b""))
    return reply_on(connection)


def spooled_files(folder):
    """nginx unlinks a body's file as it opens it, so only its descriptors show them."""
    workers = psutil.Process(int((folder / "nginx.pid").read_text())).children()
    descriptors = [each for worker in workers for each in Path(f"/proc/{worker.pid}/fd").iterdir()]
    return sum(os.path.realpath(each).startswith(f"{folder}/body/") for each in descriptors)


def test_200_small_chunked_bodies_at_once_all_pass_and_leave_room_for_a_large_one(tmp_path, replicas):
    with gateway(tmp_path, replicas) as port, ExitStack() as uploads:
        waiting = [invited(uploads, port, CHUNKED) for _ in range(200)]
        assert post(port, "allocations/rbmv", encode(QUICK) + b" " * 9_000_000).status_code == 200
        # They end in turn, so that no replica's own queue fills.
        assert [finish(each, encode(QUICK)).status_code for each in waiting] == [200] * 200


@pytest.mark.skipif(sys.platform != "linux", reason="It looks in /proc.")
def test_large_bodies_take_only_32_files_whether_chunked_or_not(tmp_path, replicas):
    start = b" " * 9_000_000
    with gateway(tmp_path, replicas) as port, ExitStack() as uploads:
        placed = [invited(uploads, port, CHUNKED) for _ in range(24)]
        for each in placed:
            each.sendall(chunk(start))
        for _ in range(8):
            invited(uploads, port, LARGE).sendall(start)
        eventually(lambda: spooled_files(tmp_path) == 32)

        assert b" 429 " in uploads.enter_context(sent(port, LARGE)).recv(100)
        growing = invited(uploads, port, CHUNKED)
        growing.sendall(chunk(b" " * 600_000) * 2)
        refusal = reply_on(growing)
        problem(refusal, "overloaded")
        assert refusal.headers["retry-after"] == "1"
        assert finish(invited(uploads, port, CHUNKED), encode(QUICK) + b" " * 1_000_000).status_code == 200
        assert spooled_files(tmp_path) == 32
        assert finish(placed[0], encode(QUICK)).status_code == 200


def test_a_chunked_body_with_no_place_is_checked_and_retried_as_any_other(tmp_path, replicas):
    def hang_up_on_a_request():
        """Stand in for a replica that passes key checks, and is lost once it has been sent a body."""
        while True:
            with listener.accept()[0] as connection:
                if connection.recv(1 << 16).startswith(b"POST"):
                    return listener.close()
                connection.sendall(b"HTTP/1.1 204 No Content\r\nConnection: close\r\n\r\n")

    with ExitStack() as stack:
        port = stack.enter_context(gateway(tmp_path, replicas))
        for _ in range(24):
            invited(stack, port, CHUNKED)
        assert b" 401 " in stack.enter_context(sent(port, CHUNKED.replace("key", "wrong"))).recv(100)
        problem(reply_to(port, CHUNKED + "not a chunk\r\n"), "malformed_body")

    with ExitStack() as stack:
        listener = stack.enter_context(socket.create_server(("127.0.0.1", 0)))
        listener.settimeout(60)
        lost = stack.enter_context(ThreadPoolExecutor()).submit(hang_up_on_a_request)
        port = stack.enter_context(gateway(tmp_path, [SimpleNamespace(port=listener.getsockname()[1]), replicas[0]]))
        for _ in range(24):
            invited(stack, port, CHUNKED)
        for _ in range(4):
            assert finish(invited(stack, port, CHUNKED), encode(QUICK)).status_code == 200
        lost.result()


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
        two_replicas(api_keys="key") as (first, second),
        gateway(tmp_path, [first, second]) as port,
        Client(f"http://127.0.0.1:{port}", api_key="key\n", trust_env=False) as client,
        ThreadPoolExecutor() as threads,
    ):
        call = threads.submit(client.frontier, "rbmv", **UNBROKEN)
        eventually(kill_whoever_works)
    assert len(killed) == 2
    with pytest.raises(Unavailable, match="worker died"):
        call.result()
