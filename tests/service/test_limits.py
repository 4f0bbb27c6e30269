"""Input past each limit is refused by name, by a service whose memory is capped."""

import gzip
import io
import resource

import numpy as np
import openpyxl
import psutil
import pytest

from tests.harness import JSON, Service, encode, problem, status_on

ONE = {"covariance": [[1]], "expected_returns": [0.1]}
HEADROOM = 400 << 20


def claims(rows, columns):
    return {"shape": [rows, columns], "base64": ""}


def factor_model(n):
    return {"factor_model": {"loadings": np.ones((n, 1)), "factor_covariance": [[1]], "specific_variances": np.ones(n)}}


# With the default limits: the route, a small body that asks for too much, and the setting that refuses it.
EXCESSES = {
    "a shape": ("risk-budget", {"covariance": claims(10**6, 10**6)}, "MAX_ASSETS"),
    "many empty rows": ("risk-budget", {"covariance": [[0]] * 20_000}, "MAX_ASSETS"),
    "many columns": ("risk-budget", {"covariance": {str(n): {str(n): 1} for n in range(6000)}}, "MAX_ASSETS"),
    "a wide history": ("risk-budget", {"history": {"returns": np.zeros((3, 20_000))}}, "MAX_ASSETS"),
    "a long history": ("risk-budget", {"history": {"returns": np.zeros((100_001, 1))}}, "MAX_PERIODS"),
    "a large history": ("risk-budget", {"history": {"returns": claims(100_000, 5000)}}, "MAX_VALUES"),
    "factor assets": ("risk-budget", factor_model(50_001), "MAX_FACTOR_MODEL_ASSETS"),
    "factors": ("risk-budget", {"factor_model": {"loadings": claims(1, 501)}}, "MAX_FACTORS"),
    "a dense fit": ("risk-budget-fit", factor_model(20_000), "MAX_ASSETS"),
    "dense caps": ("min-risk-budget", factor_model(20_000) | {"max_budgets": 0.1}, "MAX_ASSETS"),
    "dense estimates": ("estimates", factor_model(20_000), "MAX_ASSETS"),
    "points": ("frontiers/rbmv", ONE | {"points": 10**9}, "MAX_POINTS"),
    "rows": ("rbmv", ONE | {"constraints": {"linear": [{"coefficients": [1], "max": 1}] * 1001}}, "MAX_LINEAR_ROWS"),
    "jobs": ("batch", {"jobs": [{}] * 10_001}, "MAX_BATCH"),
    "strategies": (
        "backtests",
        {"history": {"returns": np.eye(4)}, "window": 2, "strategies": [{"name": "x", "method": "rbmv"}] * 51},
        "MAX_STRATEGIES",
    ),
    "a long list": ("risk-budget", {"assets": [0] * 2_000_000}, "MAX_PERIODS"),
    "arrays": ("risk-budget", b"[" + b"[]," * 3_000_001 + b"[]]", "MAX_VALUES"),
}


@pytest.fixture(scope="module")
def capped():
    with Service() as service:
        for process in (psutil.Process(service.process.pid), *service.workers()):
            if hasattr(process, "rlimit"):
                process.rlimit(resource.RLIMIT_AS, (process.memory_info().vms + HEADROOM,) * 2)
        yield service
        assert service.metric("worker_restarts_total") == 0


@pytest.mark.parametrize("excess", EXCESSES)
def test_a_small_body_cannot_ask_for_much(capped, excess):
    route, body, setting = EXCESSES[excess]
    assert f"RISKBUDGET_{setting}" in problem(capped.post(route, body), "too_large").detail


def test_a_declared_length_is_refused_unread(capped):
    assert status_on(capped.begin("rbmv", declared=1 << 30)) == 413


@pytest.mark.parametrize(("size", "members"), [(1 << 20, 4000), (2000, 200_000)])
def test_a_gzip_bomb(capped, size, members):
    bomb = gzip.compress(b" " * size) * members
    assert "MAX_BODY_BYTES" in problem(capped.post("rbmv", bomb, {"Content-Encoding": "gzip"}), "too_large").detail


def test_a_wide_file(capped):
    response = capped.http.post("/v1/estimates?kind=returns", content=b"\n".join([b"1," * 20_000] * 4))
    assert "MAX_ASSETS" in problem(response, "too_large").detail


@pytest.mark.parametrize(
    ("body", "headers", "setting"),
    [
        (b"Symbol,Quantity\n" + b"A,1\n" * 100_001, {}, "MAX_PERIODS"),
        (b"\n".join([b"1," * 20_000] * 4), {}, "MAX_ASSETS"),
        (gzip.compress(b" " * (1 << 20)) * 4000, {"Content-Encoding": "gzip"}, "MAX_BODY_BYTES"),
    ],
    ids=["long", "wide", "bomb"],
)
def test_a_positions_file(capped, body, headers, setting):
    assert setting in problem(capped.http.post("/v1/holdings", content=body, headers=headers), "too_large").detail


def test_only_the_sheets_that_are_read_count_against_the_limits():
    book = openpyxl.Workbook()
    sheets = {"Small": (5, 2), "Long": (60, 2), "Wide": (5, 12)}
    for name, (rows, columns) in sheets.items():
        sheet = book.create_sheet(name)
        sheet.sheet_state = "visible" if name == "Small" else "hidden"
        sheet.append([f"Asset {column}" for column in range(columns)])
        for row in np.random.default_rng(0).normal(0, 0.01, (rows, columns)):
            sheet.append(row.tolist())
    for _ in range(60):
        book["Small"].append(['=""'] * 12)
    book.save(saved := io.BytesIO())
    with Service(max_periods=10, max_assets=3) as service:

        def read(query):
            return service.http.post(f"/v1/estimates?kind=returns{query}", content=saved.getvalue())

        assert read("").json()["assets"] == ["Asset 0", "Asset 1"]
        assert "60 rows, and the limit is 10" in problem(read("&sheet=Long"), "too_large").detail
        assert "MAX_ASSETS" in problem(read("&sheet=Wide"), "too_large").detail


def test_lowered_limits_hold_however_the_body_comes():
    body = encode({"covariance": np.eye(3)})
    padded = body + b" " * 2000
    with Service(max_body_bytes=2000, max_assets=2) as service:
        for content, headers in ((padded, {}), (iter([padded[:1500], padded[1500:]]), {})):
            response = service.http.post("/v1/allocations/rbmv", content=content, headers=JSON | headers)
            assert "MAX_BODY_BYTES" in problem(response, "too_large").detail
        zipped = {"Content-Encoding": "gzip"}
        assert "MAX_BODY_BYTES" in problem(service.post("rbmv", gzip.compress(padded), zipped), "too_large").detail
        assert "MAX_ASSETS" in problem(service.post("rbmv", gzip.compress(body), zipped), "too_large").detail
        service.ok("rbmv", **factor_model(3))
        assert service.metric("buffered_bytes") == 0
