"""Bounded load on loopback while things die. SOAK=1 runs the long versions and holds them to their figures."""

import http.client
import os
import random
import threading
import time
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, contextmanager, suppress

import httpx
import numpy as np
import orjson
import psutil
import pytest

from tests.harness import NGINX, Service, eventually, gateway, problem, two_replicas
from tests.service.mix import request_number

SOAK = bool(os.environ.get("SOAK"))


def load(port, callers, numbers):
    """Each caller sends its next request as soon as it has a reply. Returns the count of each outcome."""
    lock = threading.Lock()

    def call():
        outcomes = Counter()
        with closing(http.client.HTTPConnection("127.0.0.1", port, timeout=90)) as connection:
            while True:
                with lock:
                    number = next(numbers, None)
                if number is None:
                    return outcomes
                path, body, media, is_right = request_number(number)
                connection.request("POST", path, body, {"Content-Type": media, "X-Request-ID": str(number)})
                response = connection.getresponse()
                reply = orjson.loads(response.read())
                assert response.headers["X-Request-ID"] == str(number)
                if response.status == 200:
                    assert is_right(reply), (number, path)
                else:
                    assert response.status in (429, 503) or not is_right, (number, reply)
                outcomes[response.status] += 1
                if response.status == 429:
                    time.sleep(0.1)

    with ThreadPoolExecutor(callers) as threads:
        return sum((each.result() for each in [threads.submit(call) for _ in range(callers)]), Counter())


@contextmanager
def every(seconds, action):
    stop, results = threading.Event(), []

    def repeat():
        while not stop.wait(seconds):
            results.append(action())

    with ThreadPoolExecutor(1) as thread:
        running = thread.submit(repeat)
        try:
            yield results
        finally:
            stop.set()
            running.result()


def test_twice_the_capacity_while_workers_are_killed():
    count, capacity = 200_000 if SOAK else 960, 8
    with Service(workers=2, max_queue=capacity - 2) as service:
        probe = http.client.HTTPConnection("127.0.0.1", service.port, timeout=60)

        def kill():
            with suppress(IndexError):
                min(service.workers(), key=lambda each: (each.create_time(), random.random())).kill()

        def megabytes():
            try:
                return service.memory()
            except psutil.NoSuchProcess:  # A worker was killed between being listed and being measured.
                return service.memory()

        def liveness():
            started = time.perf_counter()
            probe.request("GET", "/health/live")
            assert probe.getresponse().read()
            return time.perf_counter() - started

        kill()
        with (
            closing(probe),
            every(15 if SOAK else 4, kill) as kills,
            every(0.02, liveness) as waits,
            every(1, megabytes) as memory,
        ):
            outcomes = load(service.port, 2 * capacity, iter(range(count)))
        assert outcomes.total() == count
        assert min(outcomes[200], outcomes[422], outcomes[429]) > 0
        assert outcomes[503] <= len(kills) + 1
        eventually(lambda: service.metric("workers_live") == 2)
        assert service.metric("requests_held") == service.metric("buffered_bytes") == 0
    if SOAK:
        early, late = memory[2 : len(memory) // 2], memory[len(memory) // 2 :]
        front = [max(each[0] for each in half) for half in (early, late)]
        worker = [max(max(each[1:], default=0) for each in half) for half in (early, late)]
        p99 = np.percentile(waits, 99)
        print(f"\n{dict(outcomes)}, {len(kills) + 1} kills, liveness p99 {1e3 * p99:.1f} ms")
        print(f"MB in the first and second half: front {np.round(front)}, worker {np.round(worker)}")
        assert p99 < 0.05
        assert front[1] < front[0] + 5
        assert worker[1] < worker[0] + 10


@pytest.mark.skipif(NGINX is None, reason="nginx is not installed")
@pytest.mark.parametrize("stop", ["terminate", "kill"])
def test_behind_nginx_stopping_a_replica_loses_no_request(tmp_path, stop):
    count = 6000 if SOAK else 480
    with two_replicas() as (first, second), gateway(tmp_path, [first, second]) as port:

        def numbers():
            yield from range(count // 3)
            assert first.metric("solve_seconds_count") > 0
            getattr(first.process, stop)()
            yield from range(count // 3, count)

        assert load(port, 8, numbers()) == {200: count * 5 // 6, 422: count // 6}
        first.process.wait(30)
        second.process.kill()
        second.process.wait()
        problem(httpx.post(f"http://127.0.0.1:{port}/v1/allocations/rbmv", json={}, trust_env=False), "unavailable")
