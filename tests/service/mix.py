"""Synthetic requests of every kind, each with a test that only the right answer to that very request passes."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import pandas as pd

from riskbudget.client.files import encode_files
from tests import markets, scenarios
from tests.harness import encode, path_of
from tests.references import shares, volatility

MARKETS = [markets.market(np.random.default_rng(n), n) for n in (3, 10, 30, 60)]
RETURNS = markets.history(np.random.default_rng(1), 60, 3)
COVARIANCE = np.cov(RETURNS.T)
DAYS = pd.bdate_range("2024-01-01", periods=61, name="Date").strftime("%Y-%m-%d")
PRICES = pd.DataFrame(100 * np.cumprod(np.vstack([np.ones(3), 1 + RETURNS]), axis=0), DAYS, ["AAA", "BBB", "CCC"])
QUOTES = pd.concat({"Open": PRICES.shift().bfill(), "Close": PRICES}, axis=1)
FILES = [
    (PRICES.rename_axis(columns="Ticker").stack().rename("Price").to_csv().encode(), "text/csv"),
    (QUOTES.set_axis([f"{name}.{field}" for field, name in QUOTES], axis=1).to_csv().encode(), "text/csv"),
    (pd.concat([PRICES[name].reset_index() for name in PRICES], axis=1).to_csv(index=False).encode(), "text/csv"),
    encode_files({name: PRICES[name].to_csv().encode() for name in PRICES}, ()),
]


class Request(NamedTuple):
    """`is_right` is None for one that must be refused."""

    path: str
    body: bytes
    media: str
    is_right: Callable | None


def posted(route, fields, is_right):
    return Request(path_of(route), encode(fields), "application/json", is_right)


def drawn(rng, among=MARKETS):
    market = among[rng.integers(len(among))]
    return market, market["covariance"], rng.dirichlet(np.full(len(market["covariance"]), 3))


def budgeted(covariance, budgets):
    return lambda reply: np.allclose(shares(covariance, np.array(reply["weights"])), budgets, rtol=1e-8, atol=0)


def parity(rng):
    market, covariance, budgets = drawn(rng)
    return posted("risk-budget", market | {"budgets": budgets}, budgeted(covariance, budgets))


def rbmv(rng):
    market, *_ = drawn(rng)
    means = market["expected_returns"]
    target = means.max() - rng.uniform(0.01, 0.05) * np.ptp(means)
    return posted("rbmv", market | {"min_return": target}, lambda reply: abs(means @ reply["weights"] - target) < 1e-8)


def floors(rng):
    market, covariance, budgets = drawn(rng)

    def is_right(reply):
        return abs((shares(covariance, np.array(reply["weights"])) - budgets / 2).min()) < 1e-8

    return posted("min-risk-budget", market | {"min_budgets": budgets / 2, "risk_aversion": 0.1}, is_right)


def decomposition(rng):
    market, covariance, weights = drawn(rng)

    def is_right(reply):
        return np.isclose(reply["risk"]["total"], volatility(covariance, weights), rtol=1e-12)

    return posted("risk/decomposition", market | {"weights": weights}, is_right)


def batch(rng):
    market, covariance, budgets = drawn(rng)

    def is_right(reply):
        return [budgeted(covariance, budgets)(each["body"]) for each in reply["results"]] == [True] * 5

    return posted("batch", {"market": market, "jobs": [{"method": "risk-budget", "budgets": budgets}] * 5}, is_right)


def bad(rng):
    market, _, budgets = drawn(rng)
    return posted("risk-budget", market | {"budgets": -budgets}, None)


def ragged_history(rng):
    """The last asset lists late, and is regressed on the two others."""
    late, budgets, returns = rng.integers(5, 30), rng.dirichlet([3] * 3), RETURNS.copy()
    returns[:late, 2] = np.nan
    local, covariance = np.cov(RETURNS[late:].T), COVARIANCE.copy()
    slopes = np.linalg.solve(local[:2, :2], local[2, :2])
    covariance[2, :2] = covariance[:2, 2] = slopes @ COVARIANCE[:2, :2]
    covariance[2, 2] = local[2, 2] + slopes @ (covariance[2, :2] - local[2, :2])
    fields = {"history": {"returns": returns, "missing": "available"}, "budgets": budgets}
    return posted("risk-budget", fields, budgeted(covariance, budgets))


def file(rng):
    year, (body, media) = rng.uniform(200, 300), FILES[rng.integers(len(FILES))]

    def is_right(reply):
        return reply["assets"] == list(PRICES) and np.allclose(reply["covariance"], year * COVARIANCE, 1e-9, 0)

    return Request(f"/v1/estimates?kind=prices&periods_per_year={year}", body, media, is_right)


def mandate(rng):
    """The least variance lies far from what is held, so the limit binds."""
    market, covariance, held = drawn(rng, MARKETS[1:2])
    limit = rng.uniform(0.005, 0.01)
    name, anchor, size = [
        ("max_turnover", "current_weights", lambda change: np.abs(change).sum()),
        ("max_tracking_error", "benchmark_weights", lambda change: volatility(covariance, change)),
    ][rng.integers(2)]
    fields = market | {anchor: held, "constraints": {name: limit}}
    return posted("min-variance", fields, lambda reply: abs(size(reply["weights"] - held) - limit) < 1e-7)


def volatility_target(rng):
    (market, covariance, budgets), target = drawn(rng), rng.uniform(0.05, 0.2)

    def is_right(reply):
        reached = volatility(covariance, np.array(reply["weights"]))
        return abs(reached - target) < 1e-8 and budgeted(covariance, budgets)(reply)

    fields = {"budgets": budgets, "target_volatility": target, "constraints": {"max_gross": 20}}
    return posted("risk-budget", market | fields, is_right)


def orders(rng):
    weights, prices, fee = rng.dirichlet([3] * 3), rng.uniform(20, 100, 3), rng.uniform(1e-4, 1e-3)

    def is_right(reply):
        values = prices * reply["holdings"]
        left = 1e5 - (1 + fee) * values.sum()
        is_paid = np.allclose([reply["fees"], reply["cash"]], [fee * values.sum(), left], rtol=0, atol=1e-6)
        return is_paid and left > -1e-6 and np.abs(values - 1e5 * weights).max() < 300

    return posted("orders", {"weights": weights, "prices": prices, "capital": 1e5, "fees": fee}, is_right)


def measure(rng):
    name, budgets = scenarios.NAMES[rng.integers(len(scenarios.NAMES))], rng.dirichlet([3] * 3)

    def is_right(reply):
        weights = np.array(reply["weights"])
        parts = weights * reply["risk"]["marginal"]
        return np.allclose(parts, budgets * scenarios.measured(name, RETURNS, weights), rtol=1e-5, atol=0)

    return posted("risk-budget", {"history": {"returns": RETURNS}, "risk_measure": name, "budgets": budgets}, is_right)


def factor_budgets(rng):
    """Each factor has two assets to itself, so no bound binds."""
    loadings, specific = np.repeat(np.eye(3), 2, axis=0) * rng.uniform(0.8, 1.2, (6, 1)), rng.uniform(0.01, 0.03, 6)
    of_factors, budgets = 0.02 * np.eye(3) + 0.005, rng.dirichlet([3] * 3)
    least = np.linalg.inv(
        loadings.T @ np.linalg.solve(loadings @ of_factors @ loadings.T + np.diag(specific), loadings)
    )

    def is_right(reply):
        return np.allclose(shares(least, reply["weights"] @ loadings), budgets, rtol=0, atol=1e-6)

    model = {"loadings": loadings, "factor_covariance": of_factors, "specific_variances": specific}
    return posted("factor-risk-budget", {"factor_model": model, "factor_budgets": budgets}, is_right)


def hrp(rng):
    """Without correlations, every tree gives weights inverse to the variances."""
    precisions = rng.uniform(10, 100, 6)
    expected = precisions / precisions.sum()
    return posted("hrp", {"covariance": np.diag(1 / precisions)}, lambda reply: np.allclose(reply["weights"], expected))


def backtest(rng):
    budgets = rng.dirichlet([3] * 3)
    strategies = [{"name": name, "method": name, "budgets": budgets} for name in ("equal-weight", "risk-budget")]

    def is_right(reply):
        fixed, balanced = reply["strategies"]
        is_held = np.allclose(fixed["returns"], RETURNS[58:] @ budgets, rtol=0, atol=1e-12)
        return is_held and budgeted(np.cov(RETURNS[1:59].T), budgets)(balanced["rebalances"][1])

    return posted("backtests", {"history": {"returns": RETURNS}, "window": 58, "strategies": strategies}, is_right)


EVERYDAY = (parity, rbmv, floors, decomposition, batch)
OTHERS = (ragged_history, file, mandate, volatility_target, orders, measure, factor_budgets, hrp, backtest)


def request_number(number):
    """Of each six, four are everyday requests, one is of another kind, and one is bad."""
    turn, place = divmod(number, 6)
    kinds = (EVERYDAY,) * 4 + (OTHERS, (bad,))
    return kinds[place][(turn + place) % len(kinds[place])](np.random.default_rng(number))
