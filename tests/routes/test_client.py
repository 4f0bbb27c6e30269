import asyncio
import json
import subprocess
import sys
import traceback

import httpx
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from riskbudget.client import AsyncClient, Client, Infeasible, InvalidInput, Overloaded, Unavailable, calls
from riskbudget.errors import DeadlineExceeded, RiskBudgetError
from tests import markets
from tests.harness import ROOT, Service, eventually, free_port
from tests.markets import CALIBRATION


@pytest.fixture
def client(api):
    with Client(api.url) as opened:
        yield opened


@pytest.mark.parametrize("n", [4, 60])
def test_pandas_values_are_matched_by_label_and_large_ones_are_packed(api, rng, n):
    names, sent = [f"S{at}" for at in range(n)], []
    frame = pd.DataFrame(markets.covariance(rng, n), names, names).sample(frac=1, random_state=1)
    budgets = pd.Series(rng.dirichlet(np.ones(n)), names).sample(frac=1, random_state=2)
    with Client(api.url, event_hooks={"request": [sent.append]}) as client:
        reply = client.allocate("risk-budget", covariance=frame, budgets=budgets, capital=np.float32(100))
    assert_allclose(reply.risk.relative, budgets[reply.assets], rtol=1e-9)
    assert ("base64" in json.loads(sent[0].content)["covariance"]) == (n == 60)


def test_every_route_returns_its_type(client):
    path = ROOT / "examples/prices.csv"
    prices = pd.read_csv(path, index_col=0, parse_dates=True).iloc[::-1]
    assert_allclose(
        client.estimate(path, kind="prices").covariance, client.estimate(history={"prices": prices}).covariance
    )
    assert client.decompose(**CALIBRATION, weights=np.full(5, 0.2)).risk.relative.sum() == pytest.approx(1)
    assert len(client.frontier("rbmv", **CALIBRATION, points=3).points) == 3
    assert client.orders(prices=prices.iloc[0], weights={"Gold": 1}, capital=1e5).orders[0].asset == "Gold"
    assert client.batch([{"method": "rbmv"}], CALIBRATION).results[0].status == 200
    strategies = [{"name": "x", "method": "equal-weight"}]
    assert client.backtest(history={"prices": prices}, window=258, strategies=strategies).dates[-1] == "2024-12-27"


@pytest.mark.parametrize("rows", [8, 600], ids=["rows", "packed"])
@pytest.mark.parametrize(
    "spelt",
    [
        lambda frame: frame,
        lambda frame: frame.astype("float32"),
        lambda frame: frame.convert_dtypes(),
        lambda frame: frame.astype(object).where(frame.notna(), None),
        lambda frame: frame.astype(object).where(frame.notna(), pd.NA),
        lambda frame: frame.to_numpy(),
        lambda frame: frame.convert_dtypes().to_numpy().tolist(),
        lambda frame: dict(frame.convert_dtypes().items()),
    ],
)
def test_gaps_in_a_frame_are_missing_values(client, rng, rows, spelt):
    prices = pd.DataFrame(rng.integers(90, 110, (rows, 2)), columns=["A", "B"], dtype=float)
    prices.loc[2, "A"] = np.nan
    reply = client.estimate(history={"prices": spelt(prices), "missing": "drop_rows"})
    assert_allclose(reply.covariance, prices.dropna().pct_change().cov(), rtol=1e-9)


def test_several_files_at_once(client, tmp_path):
    prices = pd.read_csv(ROOT / "examples/prices.csv", index_col=0).iloc[:, :2]
    paths = [tmp_path / "Société.csv", tmp_path / "BRK.B.csv"]
    for path, name in zip(paths, prices, strict=True):
        prices[name].to_csv(path)
    named = {"Société": paths[0].read_bytes(), "BRK.B": paths[1]}
    for files in (paths, [paths], [named]):
        reply = client.estimate(*files, kind="prices")
        assert reply.assets == list(named)
        assert_allclose(reply.covariance, prices.pct_change().cov(), rtol=1e-9)
    with pytest.raises(InvalidInput, match="needs a name"):
        client.estimate([b"1", b"2"], kind="prices")


def test_a_mask_is_never_lost_and_a_set_is_no_order(client, rng):
    returns = np.ma.masked_greater(markets.history(rng, 400, 3), 0.05)
    with pytest.raises(InvalidInput, match="missing"):
        client.estimate(history={"returns": returns})
    with pytest.raises(InvalidInput, match="no order"):
        client.estimate(assets={"A", "B"}, covariance=np.eye(2))


def test_errors_are_typed(client):
    with pytest.raises(Infeasible) as raised:
        client.allocate("rbmv", **CALIBRATION, min_return=0.2)
    assert raised.value.attainable == {"max_return": 0.15}
    assert raised.value.request_id
    for fields in ({"budgets": np.ones(4)}, {"min_return": np.nan}, {"budgets": pd.Series([1, 2], ["A", "A"])}):
        with pytest.raises(InvalidInput) as raised:
            client.allocate("rbmv", **CALIBRATION, **fields)
        assert raised.value.errors[0].pointer.startswith("/" + next(iter(fields)))


def test_the_async_client(api, client):
    async def several():
        async with AsyncClient(api.url) as waiting:
            return await asyncio.gather(*(waiting.allocate("rbmv", **CALIBRATION, min_return=r) for r in (0.1, 0.12)))

    assert [each.summary.expected_return for each in asyncio.run(several())] == pytest.approx([0.1, 0.12])


@pytest.fixture(params=["blocking", "async"])
def either(request, api, client):
    """Calls a method of one client or the other."""

    async def awaited(name, *arguments, **keywords):
        async with AsyncClient(api.url) as waiting:
            return await getattr(waiting, name)(*arguments, **keywords)

    if request.param == "async":
        return lambda *arguments, **keywords: asyncio.run(awaited(*arguments, **keywords))
    return lambda name, *arguments, **keywords: getattr(client, name)(*arguments, **keywords)


@pytest.mark.parametrize("concurrency", [1, 3])
def test_a_chunked_batch_keeps_the_callers_order_and_positions(either, rng, concurrency):
    budgets, seen = rng.dirichlet([3] * 5, 50), []
    jobs = [{"method": "equal-weight", "budgets": each} for each in budgets]
    jobs[37]["budgets"] = [1, 2]
    options = {"chunk_size": 8, "concurrency": concurrency, "progress": lambda *counts: seen.append(counts)}
    results = either("batch", jobs, CALIBRATION, **options).results
    assert results.pop(37).body["errors"][0]["pointer"] == "/jobs/37/budgets"
    assert_allclose([each.body["weights"] for each in results], np.delete(budgets, 37, axis=0))
    assert (len(seen), seen[-1], seen) == (7, (50, 50), sorted(seen))
    with pytest.raises(InvalidInput, match="indefinite"):
        either("batch", jobs, {"covariance": [[1, 2], [2, 1]]}, **options)
    with pytest.raises(InvalidInput, match="chunk_size"):
        either("batch", jobs, CALIBRATION, chunk_size=0)


def test_a_refused_chunk_points_at_the_callers_job():
    def refuse_the_second(request):
        if json.loads(request.content)["jobs"][0]["id"] == 0:
            return httpx.Response(200, json={"results": []})
        return httpx.Response(422, json=InvalidInput("At /jobs/1/id: no.", "/jobs/1/id").problem())

    with Client(transport=httpx.MockTransport(refuse_the_second)) as client, pytest.raises(InvalidInput) as raised:
        client.batch([{"id": at} for at in range(6)], chunk_size=3)
    assert (str(raised.value), raised.value.errors[0].pointer) == ("At /jobs/4/id: no.", "/jobs/4/id")


def test_a_backtest_reports_its_progress_and_a_late_refusal_is_raised(either, rng):
    returns, seen = markets.history(rng, 60, 3), []
    fields = {"window": 20, "strategies": [{"name": "a\u2028b", "method": "risk-budget"}]}
    reply = either("backtest", history={"returns": returns}, **fields, progress=lambda *counts: seen.append(counts))
    assert (seen[0], seen[-1], reply.strategies[0].name) == ((1, 40), (40, 40), "a\u2028b")
    with pytest.raises(InvalidInput, match="compound past") as raised:
        either("backtest", history={"returns": 1e5 * np.abs(returns)}, **fields, progress=lambda *_: None)
    assert raised.value.request_id


def test_it_retries_within_a_bound_and_honours_retry_after(monkeypatch):
    with Service(max_queue=0) as service, service.begin("rbmv", declared=10) as blocker:
        eventually(lambda: service.metric("requests_held") == 1)
        pauses = []
        monkeypatch.setattr(calls, "time", type("Clock", (), {"sleep": pauses.append}))
        for options, expected in (({"retries": 3}, 3), ({"retries": 9, "max_wait": 2.9}, 2)):
            pauses.clear()
            with Client(service.url, **options) as client, pytest.raises(Overloaded):
                client.allocate("rbmv", **CALIBRATION)
            assert len(pauses) == expected
            assert min(pauses) >= 1
        monkeypatch.undo()
        with Client(service.url, event_hooks={"response": [lambda _: blocker.close()]}) as client:
            assert client.allocate("rbmv", **CALIBRATION).diagnostics.status == "optimal"


def test_a_reply_that_is_cut_short_is_asked_for_again(api):
    whole = api.post("rbmv", CALIBRATION)

    def cut_short():
        yield whole.content[:100]
        raise httpx.RemoteProtocolError("peer closed connection without sending complete message body")

    bodies = iter([cut_short(), whole.content])
    with Client(transport=httpx.MockTransport(lambda _: httpx.Response(200, content=next(bodies)))) as client:
        assert client.allocate("rbmv", **CALIBRATION).weights.tolist() == whole.json()["weights"]


@pytest.mark.parametrize(
    ("outcome", "kind", "words", "tries"),
    [
        (httpx.Response(200, text="<html>Sign in</html>"), RiskBudgetError, "not this route's JSON", 1),
        (httpx.Response(200, json={"status": "live"}), RiskBudgetError, "not this route's JSON", 1),
        (httpx.ReadTimeout(""), DeadlineExceeded, "timed out", 1),
        (httpx.ReadTimeout(""), Unavailable, "timed out", 1),
        (httpx.DecodingError(""), Unavailable, "broke off", 5),
        (httpx.Response(408), RiskBudgetError, "408", 5),
        (httpx.Response(502), Unavailable, "502", 5),
        (httpx.Response(503, headers={"X-Worker-Died": "true"}), Unavailable, "503", 2),
    ],
)
def test_each_failure_has_its_error_and_its_tries(monkeypatch, outcome, kind, words, tries):
    monkeypatch.setattr(calls.time, "sleep", lambda _: None)
    sent = []

    def answer(request):
        sent.append(request)
        if isinstance(outcome, Exception):
            raise outcome
        return outcome

    with Client(transport=httpx.MockTransport(answer)) as client, pytest.raises(kind, match=words):
        client.allocate("rbmv", **CALIBRATION)
    assert len(sent) == tries


@pytest.mark.parametrize("options", [{"api_key": "hush\nhush"}, {"headers": {"Authorization": "Bearer hush\n"}}])
def test_a_key_stays_out_of_errors(api, options):
    with pytest.raises(InvalidInput) as raised, Client(api.url, **options) as client:
        client.allocate("rbmv", **CALIBRATION)
    assert "hush" not in "".join(traceback.format_exception(raised.value))


def test_a_service_that_is_not_there():
    with Client(f"http://127.0.0.1:{free_port()}", retries=1) as client, pytest.raises(Unavailable) as raised:
        client.allocate("rbmv", **CALIBRATION)
    assert isinstance(raised.value.__cause__, httpx.ConnectError)


@pytest.mark.parametrize(
    ("module", "absent"),
    [("riskbudget.client", {"cvxpy", "fastapi", "scipy", "pandas"}), ("riskbudget.api.server", {"cvxpy"})],
)
def test_imports_stay_light(module, absent):
    loaded = subprocess.check_output([sys.executable, "-c", f"import sys, {module}; print(*sys.modules)"], text=True)
    assert absent.isdisjoint(loaded.split())
