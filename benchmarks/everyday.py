"""Everyday sizes against the baseline, and backtests and heavy requests against the released version."""

import io
import json
import subprocess
import tarfile
import tempfile
from contextlib import contextmanager

import numpy as np

from benchmarks.cases_caps import asset_caps, stalling_group_caps
from benchmarks.common import HAVE_DATA, Caller, Service, heading, interleaved, ms, ratio, row, ten_factor
from benchmarks.requests import baseline, budgets_case, floors_case, rbmv_case
from tests import markets, real_data
from tests.harness import ROOT, encode

RELEASED = "7312222"


@contextmanager
def released():
    """That commit's source, on this environment's libraries."""
    archive = subprocess.check_output(["git", "archive", RELEASED, "service"], cwd=ROOT)
    with tempfile.TemporaryDirectory() as folder:
        with tarfile.open(fileobj=io.BytesIO(archive)) as source:
            source.extractall(folder, filter="data")
        service = Service(timeout_seconds=300)
        service.environment["PYTHONPATH"] = f"{folder}/service"
        with service:
            yield service


def capped_case(covariance, _):
    """The cap lies halfway between equal weights and parity's largest, so it binds."""
    n = len(covariance)
    cap = (1 / n + markets.parity(covariance, np.full(n, 1 / n)).max()) / 2
    return "risk-budget", {"covariance": covariance, "constraints": {"max_weights": cap}}, None


def small_requests():
    for name, case in (("Capped parity", capped_case), ("RBMV", rbmv_case), ("Floors", floors_case)):
        for n in (10, 30):
            yield f"{name}, {n} assets", case(*ten_factor(n))[:2]


def plain_parity():
    for n in (10, 30):
        yield f"Plain parity, {n} assets", budgets_case(*ten_factor(n))[:2]


def heavy_requests():
    rng = np.random.default_rng(0)
    weekly = real_data.table("bruni/NASDAQ100_weekly_returns.csv") if HAVE_DATA else markets.history(rng, 596, 82)
    for n, window in ((12, 52), (82, 104)):
        walk = {"history": {"returns": weekly[:, :n], "periods_per_year": 52}, "window": window, "trading_cost": 0.001}
        strategies = {
            "floors with costs": {"method": "min-risk-budget", "min_budgets": 0.5 / n, "transaction_cost": 0.001},
            "capped parity": {"method": "risk-budget", "constraints": {"max_weights": 1.2 / n}},
        }
        for name, strategy in strategies.items():
            yield (
                f"Weekly backtest, {n} stocks, {name}",
                ("backtests", walk | {"strategies": [{"name": "x", **strategy}]}),
            )
    yield "Risk caps on each of 500 assets", ("min-risk-budget", asset_caps())
    yield "Group caps that sum to 1, 12 assets", ("min-risk-budget", stalling_group_caps())
    tail = {"history": {"returns": markets.history(rng, 2500, 200)}, "risk_measure": "cvar"}
    yield "Capped CVaR, 200 assets × 2,500 periods", ("risk-budget", tail | {"constraints": {"max_weights": 0.008}})


def compare(ours, theirs, requests, **timing):
    for name, (route, fields) in requests:
        body, callers = json.dumps(json.loads(encode(fields))).encode(), [Caller(ours), Caller(theirs)]
        times, _ = interleaved([lambda c=c, r=route, b=body: c.post(r, b) for c in callers], **timing)
        row(name, ms(times[0]), ms(times[1]), ratio(times[1] / times[0]))


def main():
    with Service() as service, baseline() as stock, released() as earlier:
        heading("Everyday sizes", "request", "riskbudget", "baseline", "speed-up")
        compare(service.port, stock, [*small_requests(), *plain_parity()])
        heading("Against the released version", "request", "riskbudget", "released", "speed-up")
        compare(service.port, earlier.port, plain_parity())
        compare(service.port, earlier.port, heavy_requests(), rounds=2)
        caller, body = Caller(service.port), encode(asset_caps(1000))
        row(
            "Risk caps on each of 1,000 assets",
            ms(interleaved([lambda: caller.post("min-risk-budget", body)], 2)[0][0]),
            "",
            "",
        )
