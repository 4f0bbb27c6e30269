"""The pool alone, with real workers and a handler that fails on request."""

import asyncio
import os
import resource
import time

import psutil
import pytest

from riskbudget.errors import RiskBudgetError
from riskbudget.pool.pool import Pool, WorkerDied
from tests.harness import ROOT


class Fragile:
    def __init__(self, options):
        pass

    def handle(self, task, body, emit):
        if "panic" in task:
            raise BaseException
        if "die" in task:
            emit(b"")
            time.sleep(0.2)
            os._exit(1)
        if "cramp" in task:
            room = psutil.Process().memory_info().vms + 10_000_000
            resource.setrlimit(resource.RLIMIT_AS, (room, room))
        return {"pid": os.getpid()}, b""

    def forget(self, key):
        pass


@pytest.fixture
def with_pool(monkeypatch):
    monkeypatch.setenv("PYTHONPATH", str(ROOT), prepend=os.pathsep)

    async def run(scenario):
        pool = Pool(1, f"{__name__}:Fragile", {})
        pool.start()
        try:
            await asyncio.wait_for(scenario(pool), 60)
        finally:
            await pool.stop()
            await asyncio.sleep(0.05)

    return lambda scenario: asyncio.run(run(scenario))


def test_a_panic_is_a_500_and_the_worker_goes_on(with_pool):
    async def scenario(pool):
        first = await pool.run({}, [])
        with pytest.raises(RiskBudgetError) as raised:
            await pool.run({"panic": True}, [])
        assert raised.value.status == 500
        assert (await pool.run({}, [])).header == first.header

    with_pool(scenario)


def test_a_fatal_task_is_not_rerun_because_a_batch_ended_meanwhile(with_pool):
    async def scenario(pool):
        await pool.run({"key": 1}, [])
        runs = []
        with pytest.raises(WorkerDied):
            await pool.run({"die": True}, [], lambda line: (runs.append(line), pool.forget(1)))
        assert len(runs) == 1

    with_pool(scenario)


def test_a_body_that_kills_its_reader_is_not_rerun(with_pool):
    async def scenario(pool):
        await pool.run({"cramp": True}, [])
        with pytest.raises(WorkerDied):
            await pool.run({}, [bytes(100_000_000)])

    with_pool(scenario)
