"""Large requests, backtests and heavy requests, against the last release. None should be slower."""

import numpy as np

from benchmarks.cases_caps import asset_caps, stalling_group_caps
from benchmarks.common import HAVE_DATA, Service, heading, ms, race, row
from benchmarks.release import RELEASE, released
from benchmarks.requests import large_cases
from tests import markets, real_data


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
    for n in (500, 1000):
        yield f"Risk caps on each of {n:,} assets", ("min-risk-budget", asset_caps(n))
    yield "Group caps that sum to 1, 12 assets", ("min-risk-budget", stalling_group_caps())
    tail = {"history": {"returns": markets.history(rng, 2500, 200)}, "risk_measure": "cvar"}
    yield "Capped CVaR, 200 assets × 2,500 periods", ("risk-budget", tail | {"constraints": {"max_weights": 0.008}})


def main():
    heading("Against the last release", "request", "riskbudget", RELEASE, "speed-up")
    with Service() as service, released() as earlier:

        def compare(name, route, fields, rounds):
            (ours, theirs), _ = race([service.port, earlier.port], route, fields, rounds=rounds)
            row(name, ms(ours), ms(theirs), f"{theirs / ours:.2f}×")

        for name, (route, fields, _) in large_cases():
            compare(name, route, fields, rounds=7)
        for name, (route, fields) in heavy_requests():
            compare(name, route, fields, rounds=3)
