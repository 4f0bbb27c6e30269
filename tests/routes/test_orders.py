from decimal import Decimal
from itertools import product

import numpy as np
import pytest
from numpy.testing import assert_allclose

from riskbudget.client import Client, Infeasible
from tests import books, references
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
        assert (final * weights >= 0)[holdings * weights >= 0].all()
        assert not final[weights == 0].any()


@pytest.mark.parametrize("seed", range(20))
def test_no_affordable_rounding_is_nearer(api, seed):
    rng = np.random.default_rng(seed)
    prices, weights = rng.uniform(10, 900, 7), rng.dirichlet(np.ones(7))
    reply = api.ok("orders", prices=prices, weights=weights, capital=10_000)
    values = (np.floor(weights * 10_000 / prices) + list(product((-2, -1, 0, 1), repeat=7))).clip(0) * prices
    best = np.square(values / 10_000 - weights).sum(axis=1)[values.sum(axis=1) <= 10_000].min()
    assert np.square(reply.weights - weights).sum() <= best * (1 + 1e-12)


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


def test_an_order_costs_at_least_min_fee(api):
    reply = api.ok("orders", prices=[1, 1], weights=[0.9, 0.1], capital=1000, fees=0.01, min_fee=5)
    assert trades(reply) == [("buy", "0", 893), ("buy", "1", 93)]
    assert reply.fees == pytest.approx(8.93 + 5)
    assert (reply.fees, reply.cash) == pytest.approx((13.93, 0.07))


def test_min_trade_value_may_differ_by_asset(api):
    request = {"prices": {"A": 1, "B": 1}, "weights": {"A": 0.02, "B": 0.02}, "capital": 1000}
    assert trades(api.ok("orders", **request, min_trade_value={"A": 50})) == [("buy", "B", 20)]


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
        ({"fees": 5}, "/fees"),
        ({"fees": {"B": -0.01}}, "/fees/B"),
        ({"fees": [0, 0.01]}, "/fees"),
        ({"min_fee": {"B": -1}}, "/min_fee/B"),
        ({"min_trade_value": -1}, "/min_trade_value"),
        ({"min_trade_value": [0, 1]}, "/min_trade_value"),
        ({"multipliers": {"A": 0}}, "/multipliers/A"),
        ({"benchmark_weights": {"A": 1}}, "/benchmark_weights"),
        ({"groups": {"G": ["A"]}}, "/groups"),
        ({"groups": {"G": [0]}, "constraints": {"groups": {"G": {"max": 1}}}}, "/groups"),
        ({"constraints": {"max_weights": [1, 1]}}, "/constraints/max_weights"),
        ({"constraints": {"max_turnover": 0.1}}, "/constraints/max_turnover"),
    ],
)
def test_refusals(api, fields, pointer):
    request = {"prices": {"A": 1, "B": 2}, "holdings": {"B": 5}, "weights": {"A": 1, "B": 0}, "capital": 100}
    assert api.refused("orders", **request | fields).pointers == [pointer]


def test_small_books_equal_brute_force():
    answered = 0
    for seed in range(720):
        request = books.small(seed)
        try:
            reply = books.answer(request)
        except Infeasible:
            assert books.brute_force(request, reach=1.0) == np.inf, seed
            continue
        books.assert_allowed(request, reply)
        # No better answer can miss any one target by more than the root of this one's error.
        error = books.error(request, reply.holdings)
        reach = np.sqrt(error) + 1e-9
        assert all(held in books.positions(request, at, reach) for at, held in enumerate(reply.holdings)), seed
        assert error == pytest.approx(books.brute_force(request, reach), rel=1e-9), seed
        assert reply.exact, seed
        answered += 1
    assert answered >= 500


@pytest.mark.parametrize(("seed", "n"), list(enumerate([20, 20, 50, 50, 200, 200, 1000, 1000])))
@pytest.mark.parametrize("book", [books.large, books.from_cash])
def test_large_books_are_no_worse_than_the_best_rounding_up_or_down(book, seed, n):
    request = book(seed, n)
    reply = books.answer(request)
    books.assert_allowed(request, reply)
    rounded = books.best_rounding(request)
    assert books.error(request, reply.holdings) <= books.error(request, rounded) * (1 + 1e-12)


@pytest.mark.parametrize("seed", range(2))
def test_a_large_book_keeps_its_sectors_and_pays_its_fees(seed):
    request = books.large(seed, 300, sectors=10) | {"fees": 0.001}
    books.assert_allowed(request, reply := books.answer(request))
    assert (books.answer(request).holdings == reply.holdings).all()


def test_fractional_shares_share_what_a_coarse_lot_takes(api):
    request = {"prices": [500, 10, 20, 40], "lot_sizes": [100, 1e-6, 1e-6, 1e-6], "capital": 100_000}
    reply = api.ok("orders", **request, weights=[0.47, 0.21, 0.16, 0.16])
    assert_allclose(reply.weights, [0.5, 0.2, 0.15, 0.15], atol=1e-7)
    assert codes(reply) == ["far_from_target"]


def test_levered_weights_need_allow_borrowing(api):
    weights = api.ok("risk-budget", **CALIBRATION, constraints={"total_weight": 2}).weights
    request = {"weights": weights, "prices": [90, 170, 35, 410, 60], "capital": 1e6, "fees": 0.001}
    assert "allow_borrowing" in api.refused("orders", **request).detail
    with Client(api.url) as client:
        reply = client.orders(**request, allow_borrowing=True)
    assert -1e6 - 1e-3 <= reply.cash < -0.999e6
    assert_allclose(reply.weights, weights, atol=1e-3)


@pytest.mark.parametrize(("excess", "warnings"), [(5e-7, []), (1e-3, ["weights_scaled"])])
def test_a_small_excess_is_scaled_away(api, excess, warnings):
    reply = api.ok("orders", prices=[1, 1], weights=[0.5 + excess / 2] * 2, capital=1e8)
    assert (reply["holdings"], codes(reply)) == ([5e7, 5e7], warnings)


def test_without_sales_a_zero_target_stays_unless_it_is_short(api):
    request = {"prices": [1, 1, 1], "holdings": [300, -100, 0], "weights": [0, 0, 1], "capital": 1000}
    reply = api.ok("orders", **request, allow_sells=False)
    assert (reply["holdings"], codes(reply)) == ([300, 0, 700], ["not_closed", "far_from_target"])


def test_unstated_bounds_allow_shorts_and_leverage(api):
    request = {"prices": {"A": 1, "B": 1, "C": 1}, "weights": {"A": 1.5, "B": -0.7, "C": 0.2}, "capital": 100}
    assert api.ok("orders", **request, constraints={"max_weights": {"C": 0.1}})["holdings"] == [150, -70, 10]


def test_a_batch_shares_its_groups_and_capital(api):
    market = {"covariance": [[0.04], [0, 0.01]], "groups": {"G": [0]}, "capital": 1000}
    job = {"method": "orders", "prices": [10, 10], "weights": [0.5, 0.5], "fees": 0.01}
    reply = api.ok("batch", market=market, jobs=[job | {"constraints": {"groups": {"G": {"max": 0.3}}}}])
    assert (reply.results[0].body["holdings"], reply.results[0].body.fees) == ([30, 50], pytest.approx(8))


@pytest.mark.parametrize(
    ("fields", "pointer"),
    [
        ({"constraints": {"min_weights": 0.41, "max_weights": 0.49}}, "/constraints"),
        ({"constraints": {"min_weights": 0.51}}, "/constraints/min_weights"),
        ({"constraints": {"linear": [{"coefficients": [1, 1], "min": 0.81, "max": 0.89}]}}, "/constraints"),
        ({"constraints": {"linear": [{"coefficients": [1, 1], "max": -0.1}]}}, "/constraints/linear/0"),
        ({"holdings": [11, 0], "allow_sells": False}, "/allow_sells"),
    ],
)
def test_what_no_lots_can_meet_is_infeasible(api, fields, pointer):
    request = {"prices": [10, 10], "weights": [0.5, 0.5], "capital": 100}
    assert api.refused("orders", "infeasible", **request | fields).pointers == [pointer]


def test_a_search_that_proves_nothing_does_not_say_infeasible(api):
    # Whole dollars never sum to half a dollar, but there are too many ways to try.
    row = {"coefficients": [1] * 6, "min": 0.9000005, "max": 0.9000005}
    request = {"prices": [1] * 6, "weights": [0.15] * 6, "capital": 1e6, "constraints": {"linear": [row]}}
    assert "without proof" in api.refused("orders", "no_solution", **request).detail


@pytest.mark.parametrize("lot", ["0.001", "0.1", "0.00000001", "0.25", "1"])
def test_quantities_are_whole_lots_in_decimal(lot):
    for seed in range(20):
        rng = np.random.default_rng(seed)
        prices = rng.uniform(0.5, 900, 4).round(2)
        holdings = (rng.uniform(-300, 3000, 4) * rng.choice([1, 1000], 4)).round(rng.choice([1, 3, 8]))
        weights = rng.dirichlet(np.ones(4)) * rng.choice([1, 1, 0, -1], 4)
        request = {"prices": prices, "holdings": holdings, "weights": weights, "lot_sizes": float(lot)}
        request["capital"] = float(np.abs(holdings) @ prices)
        if request["capital"] / prices.min() / float(lot) > 1e13:
            continue
        reply = books.answer(request)
        held = [Decimal(repr(each)) for each in holdings.tolist()]
        for order in reply.orders:
            quantity, at = Decimal(repr(order.quantity)), int(order.asset)
            held[at] += SIGNS[order.side] * quantity
            assert quantity % Decimal(lot) == 0 or held[at] == 0, seed
            assert held[at] >= 0 if order.side in ("buy", "sell") else held[at] <= 0, seed
        assert reply.holdings.tolist() == [float(each) for each in held], seed


def test_only_what_is_held_or_wanted_needs_a_price(api):
    request = {"prices": {"A": 10}, "weights": {"A": 1, "B": 0}, "holdings": {"C": 0}, "capital": 100}
    assert api.ok("orders", **request)["holdings"] == [10, 0, 0]
    request |= {"assets": ["A", "B", "C"], "weights": {"A": 0.5, "B": 0.5}}
    assert "leaves out 'B'" in api.refused("orders", **request).detail
