import json

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import brentq

from riskbudget.core.backtest import drawdowns
from tests import markets, references
from tests.harness import codes, problem

PARITY = {"name": "parity", "method": "risk-budget"}
RETURNS = markets.history(np.random.default_rng(3), 70, 4)
HISTORY = {"returns": RETURNS, "periods_per_year": 52}


def by_hand(choose, window, every, cost, rate=0.0, expanding=False):
    """The same walk, counted in money instead of weights."""
    values, cash, wealth, turnovers = np.zeros(4), 1.0, [1.0], []
    for t in range(window, len(RETURNS)):
        if (t - window) % every == 0:
            held = values / wealth[-1]
            target = choose(RETURNS[0 if expanding else t - window : t], held, t)
            turnovers.append(np.abs(target - held).sum())
            left = wealth[-1] * (1 - cost * turnovers[-1])
            values, cash = target * left, (1 - target.sum()) * left
        values, cash = values * (1 + RETURNS[t]), cash * (1 + rate / 52)
        wealth.append(values.sum() + cash)
    return np.diff(wealth) / wealth[:-1], np.mean(turnovers)


@pytest.mark.parametrize("expanding", [False, True])
def test_it_equals_an_independent_loop(api, expanding):
    schedule = {"window": 30, "rebalance_every": 7, "trading_cost": 0.002, "expanding": expanding}
    (result,) = api.ok("backtests", history=HISTORY, **schedule, risk_free_rate=0.02, strategies=[PARITY]).strategies
    returns, turnover = by_hand(
        lambda past, *_: markets.parity(np.cov(past.T), np.full(4, 0.25)), 30, 7, 0.002, 0.02, expanding
    )
    assert_allclose(result.returns, returns, atol=1e-10)
    sigma, wealth = returns.std(ddof=1) * 52**0.5, np.cumprod(np.r_[1, 1 + returns])
    expected = {
        "annual_return": wealth[-1] ** (52 / 40) - 1,
        "volatility": sigma,
        "sharpe_ratio": (52 * returns.mean() - 0.02) / sigma,
        "max_drawdown": (1 - wealth / np.maximum.accumulate(wealth)).max(),
        "turnover": turnover,
        "risk_gini": 0,
    }
    assert {name: result.statistics[name] for name in expected} == pytest.approx(expected, abs=1e-8)


def test_mrbal_with_growth_floors_costs_and_borrowing(api):
    def choose(past, held, t):
        growth, covariance, means = np.prod(1 + RETURNS[:t], axis=0), 52 * np.cov(past.T), 52 * past[-1]
        mix = held / (held.sum() or 1)
        weights, _ = references.floors(
            covariance, 0.5 * growth / growth.sum(), means, transaction_cost=0.01, current_weights=mix
        )
        return weights * (means @ weights >= 0) * min(1.5, 0.3 / references.volatility(covariance, weights))

    strategy = {"name": "MRBAL", "method": "min-risk-budget", "forecast": "last", "growth_floors": 0.5}
    strategy |= {"transaction_cost": 0.01, "abstain": True, "leverage": {"target_volatility": 0.3}}
    schedule = {"window": 40, "rebalance_every": 2, "trading_cost": 0.001, "risk_free_rate": 0.05}
    (result,) = api.ok("backtests", history=HISTORY, **schedule, strategies=[strategy]).strategies
    assert_allclose(result.returns, by_hand(choose, 40, 2, 0.001, 0.05)[0], atol=1e-6)
    assert {0, 1.5} <= {round(each.weights.sum(), 9) for each in result.rebalances}


def test_parity_at_a_volatility_target_with_a_turnover_limit(api):
    def choose(past, held, t):
        """The total rises with λ here, so the largest total within the target is where the first limit is met."""
        covariance, x = (52 * np.cov(past.T)).tolist(), [0.25] * 4

        def turnover(multiplier, price):
            """Coordinate descent on ½xᵀΣx − multiplier·Σlog x + price·Σ|x − held|."""
            before = None
            while before is None or max(abs(a - b) for a, b in zip(x, before, strict=True)) > 1e-12:
                before = x.copy()
                for i, row in enumerate(covariance):
                    others = sum(row[j] * x[j] for j in range(4) if j != i)
                    buy, sell = (
                        (((others + p) ** 2 + 4 * row[i] * multiplier) ** 0.5 - others - p) for p in (price, -price)
                    )
                    x[i] = min(max(held[i], buy / (2 * row[i])), sell / (2 * row[i]))
            return np.abs(x - held).sum()

        def excess(multiplier):
            if turnover(multiplier, 0) > 0.08 and held.any():
                turnover(multiplier, brentq(lambda price: turnover(multiplier, price) - 0.08, 0, 1, xtol=1e-14))
            most = held.sum() + 0.08 - 1e-9 if held.any() else 3
            return max(references.volatility(np.array(covariance), np.array(x)) - 0.1, sum(x) - most)

        excess(brentq(excess, 1e-4, 2e-2, xtol=1e-13))
        return np.array(x)

    strategy = PARITY | {"target_volatility": 0.1, "constraints": {"max_turnover": 0.08, "max_gross": 3}}
    schedule = {"window": 30, "rebalance_every": 4, "trading_cost": 0.001, "risk_free_rate": 0.03}
    (result,) = api.ok("backtests", history=HISTORY, **schedule, strategies=[strategy]).strategies
    assert_allclose(result.returns, by_hand(choose, 30, 4, 0.001, 0.03)[0], atol=1e-8)
    assert max(each.turnover for each in result.rebalances[1:]) == pytest.approx(0.08)


@pytest.mark.parametrize(
    "strategy",
    [
        {"method": "rbmv", "target_rule": {"volatility_cap": 1}},
        {"method": "min-risk-budget", "forecast": "last", "growth_floors": 0.5},
        {"method": "equal-weight", "growth_budgets": True},
        {"method": "risk-budget", "risk_measure": "cvar"},
    ],
)
def test_later_returns_change_no_earlier_weight(api, strategy):
    altered = RETURNS.copy()
    altered[50:] = -altered[50:][::-1]
    request = {"window": 30, "rebalance_every": 5, "strategies": [{"name": "x", **strategy}]}
    before, after = (
        [
            each["weights"]
            for each in api.ok("backtests", history=HISTORY | {"returns": r}, **request).strategies[0].rebalances
        ]
        for r in (RETURNS, altered)
    )
    assert before[:5] == after[:5]  # The fifth is chosen for period 50.
    assert before[5] != after[5]


def test_an_infeasible_rebalance_keeps_the_holdings(api):
    strategy = {"name": "x", "method": "mean-variance", "forecast": "last", "min_return": 0.5}
    (result,) = api.ok("backtests", history=HISTORY, window=30, strategies=[strategy]).strategies
    chosen = {each.period: each.weights for each in result.rebalances}
    assert {each.period for each in result.failures} == {t for t in range(30, 70) if 52 * RETURNS[t - 1].max() < 0.5}
    assert {each.code for each in result.failures} == {"infeasible"}
    assert "rebalances_failed" in codes(result)
    assert_allclose(result.returns, by_hand(lambda past, held, t: chosen.get(t, held), 30, 1, 0)[0], atol=1e-12)


def test_cohorts_are_bought_and_held(api):
    request = {
        "window": 30,
        "rebalance_every": 4,
        "hold_for": 26,
        "strategies": [{"name": "x", "method": "equal-weight"}],
    }
    cohorts = api.ok("backtests", history=HISTORY, **request).strategies[0].cohorts
    assert_allclose(cohorts.returns, [np.prod(1 + RETURNS[t : t + 26], axis=0).mean() - 1 for t in (30, 34, 38, 42)])


def test_drawdowns_and_their_dates(api):
    assert [tuple(each)[1:] for each in drawdowns(np.array([-0.1, 0.2, -0.3, 0.1]))] == [(2, 3, None), (0, 1, 2)]
    history = {"prices": [[9], [8], [10], [12], [6], [9], [12], [11]], "dates": [f"2024-0{m}" for m in range(1, 9)]}
    reply = api.ok("backtests", history=history, window=2, strategies=[PARITY])
    assert reply.dates[0] == "2024-04"
    deepest, latest = reply.strategies[0].drawdowns
    assert deepest == {"depth": pytest.approx(0.5), "peak": "2024-04", "trough": "2024-05", "recovery": "2024-07"}
    assert latest.recovery is None


@pytest.mark.parametrize(
    ("accept", "streamed"),
    [
        (["application/x-ndjson"], True),
        (["Application/X-NDJSON ; charset=utf-8"], True),
        (["application/json;q=0.9, application/x-ndjson"], True),
        (["application/x-ndjson, application/problem+json"], True),
        (["application/x-ndjson, */*"], True),
        (["application/x-ndjson;q=0.001"], True),
        (["application/json;q=0, */*"], True),
        (["application/x-ndjson", "application/json; Q=.5"], True),
        (["application/json, application/x-ndjson, application/problem+json"], False),
        (["application/x-ndjson, application/json"], False),
        (["application/json", "application/x-ndjson"], False),
        (["application/x-ndjson;q=0"], False),
        (["application/x-ndjson; Q=0.000, */*"], False),
        (["application/x-ndjson;q=0.5, application/*"], False),
        (["application/x-ndjson;q=0.5, application/json, */*;q=0.1"], False),
        (["application/x-ndjson;q=nan"], False),
        (["application/x-ndjson-seq"], False),
        (['text/plain;note="a, application/x-ndjson, b"'], False),
        (["application/*"], False),
        (["*/*"], False),
        ([""], False),
    ],
    ids=str,
)
def test_progress_is_streamed_only_where_it_is_preferred(api, accept, streamed):
    request = {"history": {"prices": [[9], [8], [10], [12], [6]]}, "window": 2, "strategies": [PARITY]}
    response = api.http.post("/v1/backtests", json=request, headers=[("Accept", each) for each in accept])
    assert response.status_code == 200, response.text
    assert response.headers["content-type"] == ("application/x-ndjson" if streamed else "application/json")


def test_progress_is_streamed_before_the_result(api):
    request, accept = {"history": HISTORY, "window": 30, "strategies": [PARITY]}, {"Accept": "application/x-ndjson"}
    response = api.post("backtests", request, accept)
    *progress, result = map(json.loads, response.text.splitlines())
    assert response.headers["content-type"] == "application/x-ndjson"
    assert (progress[0], progress[-1]) == (
        {"progress": {"done": 1, "total": 40}},
        {"progress": {"done": 40, "total": 40}},
    )
    assert result == api.ok("backtests", **request)
    problem(api.post("backtests", request | {"window": 70}, accept), "invalid_input")


@pytest.mark.parametrize(
    ("strategy", "pointer"),
    [({"method": "orders"}, "method"), ({"budgets": [1]}, "budgets"), ({"growth_floors": 0.5}, "growth_floors")],
)
def test_a_bad_strategy_is_pointed_at(api, strategy, pointer):
    refusal = api.refused("backtests", history=HISTORY, window=30, strategies=[PARITY | strategy])
    assert refusal.pointers == [f"/strategies/0/{pointer}"]
