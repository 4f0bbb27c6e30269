"""A backtest on real workers: however it is cut up, the reply is the same."""

import asyncio
import gzip
import json
import os

import numpy as np
import pytest

from riskbudget.operations import dispatch
from riskbudget.operations.cache import Cache
from riskbudget.operations.dispatch import Handler
from riskbudget.pool.pool import Pool
from riskbudget.pool.slices import run_sliced
from riskbudget.pool.strands import run_strands
from tests import markets
from tests.harness import ROOT, encode

RETURNS = markets.ragged(np.random.default_rng(0), markets.history(np.random.default_rng(0), 700, 6), ended=0.2)
RETURNS[399::50, 0][:3] = np.nan
STRATEGIES = [
    {"method": "risk-budget", "constraints": {"max_weights": 0.3, "max_turnover": 0.5}},
    {"method": "min-risk-budget", "growth_floors": 0.5, "transaction_cost": 0.002},
    {"method": "mean-variance", "forecast": "last", "min_return": 0.02},
    {"method": "equal-weight", "growth_budgets": True},
]
REQUEST = {
    "history": {"returns": RETURNS, "missing": "available"},
    "window": 30,
    "expanding": True,
    "rebalance_every": 10,
    "hold_for": 15,
    "trading_cost": 0.001,
    "strategies": [{"name": str(at), **each} for at, each in enumerate(STRATEGIES)],
}
# Two faults, which different workers may find in either order.
FAULTY = REQUEST | {
    "strategies": [*REQUEST["strategies"], *({"name": n, "method": "rbmv", "budgets": [1]} for n in "ab")]
}


class Hasty(Handler):
    """Gives its worker back after every rebalance, and says which worker it is."""

    misses = 0

    def handle(self, task, body, emit):
        dispatch.SLICE_SECONDS = 0
        if "cache_bytes" in task:
            self.cache.capacity = task["cache_bytes"]
        header, reply = super().handle(task, body, emit)
        self.misses += "needs_body" in header
        return header | {"pid": os.getpid(), "kept": len(self.cache), "misses": self.misses}, reply


@pytest.fixture(scope="module")
def unsliced():
    handler = Handler({})
    return lambda request: handler.handle({"route": "backtests"}, encode(request), print)[1]


def test_the_reply_is_the_same_bytes_however_it_is_sliced(monkeypatch, unsliced):
    monkeypatch.setenv("PYTHONPATH", str(ROOT), prepend=os.pathsep)

    async def walk(pool, request):
        seen = []
        results = await run_strands(pool, {"route": "backtests"}, [encode(request)], int, lambda *at: seen.append(at))
        assert b",".join(each.body for each in results if each.body) == unsliced(request)
        return results, seen

    async def evicting_each_other(pool):
        """With room for one request in each worker, two backtests and a batch keep losing their bodies."""
        jobs = [{"id": at, "method": "risk-budget"} for at in range(1, 40)]
        batch = {"market": {"covariance": [[1, 0], [0, 1]]}, "jobs": jobs}
        requests = [
            ("backtests", REQUEST | {"window": 600}),
            ("backtests", REQUEST | {"window": 610}),
            ("batch", batch),
        ]
        *backtests, of_batch = await asyncio.gather(
            *(
                run_sliced(pool, {"route": route, "gzip": True, "cache_bytes": 1}, [gzip.compress(encode(body))], int)
                for route, body in requests
            )
        )
        for results, (_, request) in zip(backtests, requests[:2], strict=True):
            assert b",".join(each.body for each in results if each.body) == unsliced(request)
            assert {each.header["kept"] for each in results} == {1}
            assert max(each.header["misses"] for each in results) > 0
        answers = [json.loads(each.body) for each in of_batch]
        assert [(each["id"], each["status"]) for each in answers] == [(at, 200) for at in range(1, 40)]

    async def scenario():
        pool = Pool(2, f"{__name__}:Hasty", {})
        pool.start()
        try:
            while not pool.ready:
                await asyncio.sleep(0.05)
            results, seen = await walk(pool, REQUEST)
            assert seen == [(done, 67) for done in range(1, 68)]
            assert len({each.header["pid"] for each in results}) == 2
            (refusal,), seen = await walk(pool, FAULTY)
            assert b"/strategies/4/budgets" in refusal.body
            assert not seen
            crowd = await asyncio.gather(*(walk(pool, REQUEST | {"window": 600 + at}) for at in range(7)))
            assert max(each.header["kept"] for results, _ in crowd for each in results) <= 4
            await evicting_each_other(pool)
        finally:
            await pool.stop()
            await asyncio.sleep(0.05)

    asyncio.run(asyncio.wait_for(scenario(), 120))


def test_a_backtest_uses_every_worker(api, unsliced):
    request = REQUEST | {"rebalance_every": 4}
    before = {worker: worker.cpu_times().user for worker in api.workers()}
    response = api.post("backtests", gzip.compress(encode(request)), {"Content-Encoding": "gzip"})
    assert [worker.cpu_times().user > start + 0.03 for worker, start in before.items()] == [True, True]
    assert response.content == unsliced(request)


def test_the_cache_evicts_the_least_recently_used():
    cache = Cache(10)
    cache.put("a", 1, 4)
    cache.put("b", 2, 4)
    cache.get("a")
    cache.put("c", 3, 4)
    assert [cache.get(key) for key in "abc"] == [1, None, 3]
    cache.put("huge", 4, 11)
    assert (len(cache), cache.get("huge")) == (1, 4)
