from itertools import product

import numpy as np
import pytest
from numpy.testing import assert_allclose

from tests import references
from tests.harness import codes
from tests.markets import CALIBRATION

SIGNS = {"buy": 1, "buy_to_cover": 1, "sell": -1, "sell_short": -1}


def trades(reply):
    return [(order.side, order.asset, order.quantity) for order in reply.orders]


@pytest.mark.parametrize("seed", range(60))
def test_the_books_balance(api, seed):
    rng = np.random.default_rng(seed)
    n = int(rng.choice([1, 3, 10, 60]))
    prices, lots = rng.uniform(1, 500, n).round(2), rng.choice([1.0, 10, 100], n)
    holdings, capital = rng.integers(-50, 400, n) * (rng.random(n) < 0.6), n * rng.uniform(2e4, 2e5)
    weights = rng.normal(1, rng.choice([0.2, 1.5]), n) * (rng.random(n) < 0.8)
    weights, least = weights / max(weights.sum(), 0.5), rng.choice([0, 0, 3000])
    request = {"prices": prices, "lot_sizes": lots, "holdings": holdings, "min_trade_value": least}
    reply = api.ok("orders", **request, weights=weights, capital=capital)

    final = holdings.astype(float)
    for order in reply.orders:
        at = int(order.asset)
        before, final[at] = final[at], final[at] + SIGNS[order.side] * order.quantity
        assert order.quantity % lots[at] == 0 or final[at] == 0
        assert order.value == pytest.approx(order.quantity * prices[at])
        assert order.value >= max(least, 1e-9)
        assert (min(before, final[at]) >= 0) if order.side in ("buy", "sell") else (max(before, final[at]) <= 0)
    assert [SIGNS[order.side] for order in reply.orders] == sorted(SIGNS[order.side] for order in reply.orders)
    assert reply["holdings"] == final.tolist()
    assert reply.cash >= 0
    assert reply.cash + final @ prices == pytest.approx(capital, rel=1e-12)
    if not least:
        assert (np.abs(final - weights * capital / prices) <= lots).all()
        assert not final[weights == 0].any()


@pytest.mark.parametrize("seed", range(20))
def test_no_affordable_rounding_is_nearer(api, seed):
    rng = np.random.default_rng(seed)
    prices, weights = rng.uniform(10, 900, 7), rng.dirichlet(np.ones(7))
    reply = api.ok("orders", prices=prices, weights=weights, capital=10_000)
    values = (np.floor(weights * 10_000 / prices) + list(product((0, 1), repeat=7))) * prices
    best = min(np.square(each / 10_000 - weights).sum() for each in values if each.sum() <= 10_000)
    assert np.square(reply.weights - weights).sum() == pytest.approx(best)


def test_odd_lots_zero_targets_and_crossing_zero(api):
    reply = api.ok(
        "orders",
        prices={"odd": 10, "gone": 10, "flip": 10, "cover": 10},
        holdings={"odd": 130, "gone": 37, "flip": 50, "cover": -120},
        weights={"odd": 0.33, "gone": 0, "flip": -0.2, "cover": 0.1},
        capital=10_000,
        lot_sizes=100,
    )
    assert trades(reply) == [
        ("sell", "gone", 37),
        ("sell", "flip", 50),
        ("sell_short", "flip", 200),
        ("buy_to_cover", "cover", 120),
        ("buy", "odd", 200),
        ("buy", "cover", 100),
    ]


def test_it_never_trades_away_from_the_target(api):
    request = {"prices": [200, 10], "holdings": [300, 4000], "lot_sizes": 100, "capital": 100_000}
    assert api.ok("orders", **request, weights=[0.59, 0.41]).orders == []


def test_an_exact_fit_is_not_lost_to_rounding(api):
    reply = api.ok("orders", prices=[0.1, 0.7], weights=[0.3, 0.7], capital=1)
    assert (reply["holdings"], reply.cash) == ([3, 1], 0)


def test_a_position_too_small_to_sell_stays_and_is_paid_for(api):
    reply = api.ok("orders", prices=[1, 1], holdings=[40, 0], weights=[0, 1], capital=1000, min_trade_value=50)
    assert (trades(reply), codes(reply)) == ([("buy", "1", 960)], ["not_closed"])


def test_the_risk_is_that_of_what_will_be_held(api):
    reply = api.ok("orders", **CALIBRATION, prices=[90, 170, 35, 410, 60], weights=[0.2] * 5, capital=3000)
    assert_allclose(reply.risk.relative, references.shares(CALIBRATION["covariance"], reply.weights))


@pytest.mark.parametrize(
    ("fields", "pointer"),
    [
        ({"weights": {"A": 1}}, "/weights/B"),
        ({"weights": {"A": 1, "B": 0.5}}, "/weights"),
        ({"weights": [0.5, 0.5]}, "/weights"),
        ({"prices": {"A": 0, "B": 1}}, "/prices/A"),
        ({"holdings": {"C": 1}}, "/holdings/C"),
    ],
)
def test_refusals(api, fields, pointer):
    request = {"prices": {"A": 1, "B": 2}, "holdings": {"B": 5}, "weights": {"A": 1, "B": 0}, "capital": 100}
    assert api.refused("orders", **request | fields).pointers == [pointer]
