import json
from collections import Counter

from numpy.testing import assert_allclose

from riskbudget.api.exchange import Exchange
from riskbudget.operations import batch, dispatch
from riskbudget.operations.dispatch import Handler
from riskbudget.operations.table import OPERATIONS
from tests import markets, references
from tests.harness import encode, eventually
from tests.markets import CALIBRATION


def test_a_thousand_accounts_come_back_in_order_and_a_bad_one_fails_alone(api, rng):
    covariance, budgets = markets.covariance(rng, 100), rng.dirichlet([3] * 100, 1000)
    jobs = [{"id": f"account {at}", "method": "risk-budget", "budgets": each} for at, each in enumerate(budgets)]
    jobs[417]["budgets"] = [1, 2]
    results = api.ok("batch", market={"covariance": covariance}, jobs=jobs).results
    assert [result.id for result in results] == [job["id"] for job in jobs]
    assert (results[417].status, results[417].body.errors[0].pointer) == (422, "/jobs/417/budgets")
    for at in set(range(1000)) - {417}:
        assert_allclose(references.shares(covariance, results[at].body.weights), budgets[at], rtol=1e-9)


def test_every_operation_is_a_job_that_may_bring_its_own_market(api):
    results = api.ok("batch", jobs=[{"method": each.name, **each.example} for each in OPERATIONS]).results
    for operation, result in zip(OPERATIONS, results, strict=True):
        alone = api.ok(operation.name, **operation.example)
        assert (result.id, result.status, result.body.keys()) == (None, 200, alone.keys())
        assert result.body.get("weights") == alone.get("weights")


def test_a_job_may_override_all_but_the_risk_model(api):
    jobs = [
        {"method": "equal-weight", "capital": 50, "expected_returns": [1, 0, 0, 0, 0]},
        {"method": "equal-weight"},
        {"method": "orders", "prices": [1] * 5, "weights": [0.2] * 5},
        {"method": "equal-weight", "covariance": [[1]]},
        {"id": 7, "method": "risk_budget"},
        {"method": "equal-weight", "capital": float("nan")},
        "no job",
    ]
    market = json.loads(encode(CALIBRATION)) | {"capital": 100}
    results = api.post("batch", json.dumps({"market": market, "jobs": jobs}).encode()).json()["results"]
    own, inherited, orders, *bad = (result["body"] for result in results)
    assert (own["amounts"], own["summary"]["expected_return"], inherited["amounts"]) == ([10] * 5, 0.2, [20] * 5)
    assert orders["holdings"] == [20] * 5
    pointers = [each["errors"][0]["pointer"] for each in bad]
    assert pointers == ["/jobs/3/covariance", "/jobs/4/method", "/jobs/5/capital", "/jobs/6"]
    assert results[4]["id"] == 7


def test_jobs_are_counted_and_logged_by_method_and_code(api):
    """There are enough for several slices."""
    kinds = [{"method": "rbmv"}, {"method": "rbmv", "budgets": [1]}, {"method": "Falcon"}, {"method": []}, "no job"]
    expected = {("rbmv", "ok"): 300, ("rbmv", "invalid_input"): 300, ("other", "invalid_input"): 900}

    def counts():
        return {
            (method, code): api.metric(f'jobs_total{{code="{code}",method="{method}"}}') for method, code in expected
        }

    before = counts()
    request_id = api.post("batch", {"market": CALIBRATION, "jobs": kinds * 300}).headers["x-request-id"]
    (line,) = eventually(lambda: [each for each in api.logged() if each.get("request_id") == request_id])
    assert line["jobs"] == {"rbmv": {"ok": 300, "invalid_input": 300}, "other": {"invalid_input": 900}}
    assert (line["failed_jobs"], line["level"]) == (1200, "info")
    assert {labels: count - before[labels] for labels, count in counts().items()} == expected
    exposed = api.http.get("/metrics").text
    assert "Falcon" not in exposed
    assert 'jobs_total{code="internal_error",method="hrp"} 0' in exposed


def test_a_job_that_ends_in_a_500_is_our_fault():
    assert Exchange(b"", {}, status=200, jobs=Counter({("rbmv", "not_converged"): 1})).is_our_fault
    assert not Exchange(b"", {}, status=200, jobs=Counter({("rbmv", "infeasible"): 1})).is_our_fault


def test_a_bad_shared_market_fails_the_batch(api):
    refusal = api.refused("batch", market={"covariance": [[1, 2], [2, 1]]}, jobs=[{"method": "rbmv"}])
    assert refusal.pointers == ["/market/covariance"]


def test_a_panic_spoils_only_its_own_job(monkeypatch):
    answer = batch.Batch.answer

    def panicky(self, position):
        if position == 1:
            raise BaseException
        return answer(self, position)

    monkeypatch.setattr(batch.Batch, "answer", panicky)
    monkeypatch.setattr(dispatch, "SLICE_SECONDS", 60)
    body = encode({"market": CALIBRATION, "jobs": [{"method": "rbmv"}] * 3})
    header, results = Handler({}).handle({"route": "batch", "key": 1, "start": 0, "stop": 3}, body, print)
    assert [each["status"] for each in json.loads(b"[%b]" % results)] == [200, 500, 200]
    assert header["jobs"] == [("rbmv", "ok", 2), ("rbmv", "internal_error", 1)]


def test_a_worker_reads_the_shared_market_once(monkeypatch):
    handler, reads, read_risk = Handler({}), [], batch.read_risk
    monkeypatch.setattr(batch, "read_risk", lambda fields: reads.append(1) or read_risk(fields))
    body = encode({"market": CALIBRATION, "jobs": [{"method": "rbmv"}] * 3})
    for start, sent in enumerate([body, b"", b""]):
        header, _ = handler.handle({"route": "batch", "key": 1, "start": start, "stop": start + 1}, sent, print)
        assert header["done"] == 1
    assert len(reads) == 1
