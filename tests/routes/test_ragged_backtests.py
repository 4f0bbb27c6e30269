import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from tests import markets

NAMES, DATES = list("ABCDE"), pd.bdate_range("2023-01-02", periods=141).strftime("%Y-%m-%d").tolist()
PRICES = np.cumprod(1 + markets.history(np.random.default_rng(5), 141, 5), axis=0)
PRICES[:45, 1] = PRICES[102:, 2] = PRICES[62:84, 3] = np.nan  # B lists late, C is delisted, and D is suspended.
BUDGETS = np.array([1.0, 2, 3, 4, 5])


def run(api, prices=PRICES, strategy=None, **schedule):
    strategy = strategy or {"method": "risk-budget", "budgets": BUDGETS}
    history = {"prices": prices, "dates": DATES, "missing": "available"}
    schedule = {"window": 25, "rebalance_every": 5, "trading_cost": 0.002} | schedule
    return api.ok("backtests", assets=NAMES, history=history, **schedule, strategies=[{"name": "x", **strategy}])


def by_hand(rebalances):
    """The same walk, in shares and cash. Row t of the prices begins period t."""
    marks = pd.DataFrame(PRICES).ffill().fillna(1.0).to_numpy()
    first, last = (np.array([end(np.flatnonzero(~np.isnan(column))) for column in PRICES.T]) for end in (min, max))
    shares, cash, wealth = np.zeros(5), 1.0, [1.0]
    for t in range(25, 140):
        cash += shares[last <= t] @ marks[t, last <= t]
        shares[last <= t] = 0
        if t in rebalances:
            held = shares * marks[t] / wealth[-1]
            free = (first <= t - 25) & (last > t) & ~np.isnan(PRICES[t])
            past = marks[t - 24 : t + 1, free] / marks[t - 25 : t, free] - 1
            target = held * ~free
            target[free] = (1 - target.sum()) * markets.parity(np.cov(past.T), BUDGETS[free] / BUDGETS[free].sum())
            shares, cash = target * wealth[-1] * (1 - 0.002 * np.abs(target - held).sum()) / marks[t], 0.0
        wealth.append(shares @ marks[t + 1] + cash)
    return np.diff(wealth) / wealth[:-1]


@pytest.mark.parametrize("every", [1, 5, "month"])
def test_entries_exits_and_a_suspension_equal_an_independent_loop(api, every):
    month_ends = [t for t in range(26, 140) if DATES[t][:7] != DATES[t + 1][:7]]
    rebalances = [25, *month_ends] if every == "month" else range(25, 140, every)
    (result,) = run(api, rebalance_every=every).strategies
    assert [each.period for each in result.rebalances] == list(rebalances)
    assert_allclose(result.returns, by_hand(rebalances), atol=1e-9)


def test_events_are_listed(api):
    strategy = {"method": "min-variance", "constraints": {"min_weights": 0.15, "max_weights": {"B": 0.3}}}
    events = [(each.kind, each.asset, each.date) for each in run(api, strategy=strategy).strategies[0].events]
    assert [each for each in events if each[0] != "limit_broken"] == [
        ("freeze", "D", DATES[65]),
        ("entry", "B", DATES[70]),
        *[("freeze", "D", DATES[t]) for t in (70, 75, 80)],
        ("exit", "C", DATES[101]),
    ]
    below = {
        ("limit_broken", name, each.date)
        for each in run(api, strategy=strategy).strategies[0].rebalances
        for name, weight in zip(NAMES, each.weights, strict=True)
        if name != "D" and 0 < weight < 0.15 - 1e-8
    }
    assert {each for each in events if each[0] == "limit_broken"} == below != set()


@pytest.mark.parametrize(
    ("fields", "total"), [({"constraints": {"total_weight": 0.8}}, 0.8), ({"signs": [1, 1, 1, -1, 1]}, 1)]
)
def test_a_frozen_holding_counts_toward_the_total(api, fields, total):
    (result,) = run(api, strategy={"method": "risk-budget", **fields}).strategies
    assert_allclose([np.abs(each.weights).sum() for each in result.rebalances], total)


def test_a_forced_sale_that_breaks_the_turnover_limit_is_listed(api):
    strategy = {"method": "min-variance", "constraints": {"max_turnover": 0.3}}
    held = {"A": 0.3, "B": 0.2, "C": 0.3, "E": 0.2}  # B is younger than the window.
    (result,) = run(api, strategy=strategy, window=50, current_weights=held).strategies
    over = [each.period for each in result.rebalances if each.turnover > 0.3 + 1e-8]
    assert over == [each.period for each in result.events if each.detail.endswith("max_turnover.")] == [50]


def test_limits_on_absent_assets_do_not_apply(api):
    strategy = {"method": "risk-budget", "groups": {"new": ["B"], "old": ["A", "C", "D", "E"]}}
    strategy |= {"group_budgets": {"new": 1, "old": 1}, "constraints": {"groups": {"new": {"min": 0.6}}}}
    (result,) = run(api, strategy=strategy).strategies
    assert not result.failures
    assert (result.rebalances[0].weights[1], result.rebalances[-1].weights[1]) == pytest.approx((0, 0.6))


@pytest.mark.parametrize("expanding", [False, True])
def test_later_values_change_no_earlier_weight(api, rng, expanding):
    altered = PRICES.copy()
    altered[76:] *= rng.uniform(0.9, 1.1, altered[76:].shape)
    before, after = (
        [each["weights"] for each in run(api, prices, expanding=expanding).strategies[0].rebalances]
        for prices in (PRICES, altered)
    )
    assert before[:11] == after[:11]  # The eleventh is chosen on row 75.
    assert before[11] != after[11]


def test_a_files_history_can_be_sent_back(api):
    text = pd.DataFrame(PRICES, pd.Index(DATES, name="Date"), NAMES).to_csv()
    path = "/v1/estimates?kind=prices&missing=available&include_history=true"
    history = api.http.post(path, content=text, headers={"Content-Type": "text/csv"}).json()["history"]
    request = {"window": 25, "rebalance_every": 5, "trading_cost": 0.002, "history": history | {"missing": "available"}}
    reply = api.ok("backtests", **request, strategies=[{"name": "x", "method": "risk-budget", "budgets": BUDGETS}])
    assert_allclose(reply.strategies[0].returns, by_hand(range(25, 140, 5)), atol=1e-9)


@pytest.mark.parametrize("target", [0.002, 0.05])
def test_a_freeze_forces_no_sale_under_a_volatility_target(api, target):
    strategy = {"method": "risk-budget", "target_volatility": target, "constraints": {"max_gross": 8}}
    (result,) = run(api, strategy=strategy, rebalance_every=1).strategies
    assert not result.failures
    before, frozen = (np.array(each.weights) for each in result.rebalances if each.period in (61, 62))
    assert frozen.sum() == pytest.approx(before.sum(), rel=0.1)


def test_a_volatility_cap_that_a_frozen_short_breaks_is_listed(api):
    bounds = {"min_weights": {"D": -0.5}, "max_weights": {"D": -0.4, "A": 2, "B": 2, "C": 2, "E": 2}}
    calm = run(api, strategy={"method": "min-variance"}).strategies[0].statistics.volatility
    strategy = {"method": "mean-variance", "max_volatility": 2 * calm, "constraints": bounds}
    events = run(api, strategy=strategy).strategies[0].events
    listed = {each.period for each in events if each.detail.endswith("max_volatility.")}
    assert set() < listed <= {each.period for each in events if each.kind == "freeze"}
