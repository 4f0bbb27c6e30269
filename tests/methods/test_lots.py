"""The search for lots under an account's rules and limits, against brute force and SciPy's `milp`."""

from dataclasses import replace

import numpy as np
import pytest

from riskbudget.core.constraints.linear import LinearRows, WeightBounds
from riskbudget.core.constraints.trading import MaxTurnover
from riskbudget.core.constraints.volatility import MaxTrackingError, TargetVolatility
from riskbudget.core.orders import Book, nearest_holdings_breaking_least, settle
from riskbudget.core.orders.cuts import own_variances
from riskbudget.core.risk_models import DenseRisk
from riskbudget.errors import Infeasible
from tests import lots

RISK = DenseRisk(np.diag([0.04, 0.04, 0.04]))


def simple(*limits, weights=(0.2, 0.3, 0.5), spare_cash=0.0, **rules):
    """An account worth 100 that holds 5, 5 and 0 shares at 10 each."""
    fields = {"prices": 10.0, "holdings": [5.0, 5, 0], "lots": 1.0, "min_trade_value": 0.0, "fees": 0.0, "min_fee": 0.0}
    fields |= {"may_buy": True, "may_sell": True, "max_trade_value": np.inf} | rules
    book = Book(**{name: np.full(3, value) for name, value in fields.items()})
    return lots.Account(book, np.array(weights), 100.0, spare_cash, list(limits), np.zeros(3, dtype=bool))


def turnover(limit):
    return MaxTurnover(limit, np.array([0.5, 0.5, 0]))


def bounds(lower=-np.inf, upper=np.inf):
    return WeightBounds(np.full(3, lower), np.full(3, upper), np.inf)


def groups(*limits):
    """Each limit is (members, min, max)."""
    rows, low, high = (np.array(each, dtype=float) for each in zip(*limits, strict=True))
    return LinearRows(rows, low, high, tuple(("groups", f"G{at}") for at in range(len(rows))))


def test_small_accounts_equal_brute_force():
    answered = 0
    for seed in range(500):
        account = lots.with_dense_risk(lots.small(seed)) if seed % 2 else lots.small(seed)
        try:
            holdings, is_exact = account.rounded()
        except Infeasible:
            assert lots.brute_force(account, reach=0.8) == np.inf, seed
            continue
        error = account.error(holdings)
        assert lots.is_allowed(account, holdings), seed
        assert error == pytest.approx(lots.brute_force(account, np.sqrt(error) + 1e-9), rel=1e-9), seed
        assert is_exact, seed
        answered += 1
    assert answered >= 300


@pytest.mark.parametrize("kind", [{}, {"band": 0.002}, {"tracking": 0.2}])
@pytest.mark.parametrize("seed", range(2))
def test_accounts_come_as_near_as_milp(seed, kind):
    account = lots.drifted(seed, 20, **kind)
    holdings, is_exact = lots.with_dense_risk(account).rounded()
    assert lots.is_allowed(account, holdings)
    distance = np.sqrt(account.error(holdings))
    best = np.sqrt(account.error(lots.by_milp(account, distance)))
    assert distance <= best * (1 + 1e-6 if is_exact else 1.05)


@pytest.mark.parametrize("thorough", [False, True])
def test_a_large_account_keeps_every_limit(thorough):
    account = lots.drifted(0, 1000, band=0.002, tracking=0.5)
    assert lots.is_allowed(account, account.rounded(thorough=thorough).holdings)


def test_the_reach_is_that_of_the_positions():
    for seed in range(100):
        account = lots.small(seed)
        size = len(account.weights)
        book = account.book._replace(min_trade_value=np.zeros(size), max_trade_value=np.linspace(5e4, 1e4, size))
        sides = [account._replace(book=book, weights=np.full(size, side), limits=[]) for side in (-0.1, 0.1)]
        lowest, highest = book.reach()
        assert lowest.tolist() == [lots.positions(sides[0], at, 2).min() for at in range(size)], seed
        assert highest.tolist() == [lots.positions(sides[1], at, 2).max() for at in range(size)], seed


def test_not_trading_needs_no_cash_and_no_turnover():
    for seed in range(30):
        account = lots.drifted(seed)
        account = account._replace(spare_cash=0.0, limits=[replace(account.limits[2], limit=0.0)])
        assert account.rounded().holdings.tolist() == account.book.holdings.tolist(), seed


def test_crossing_zero_pays_two_fees():
    orders, _ = settle(simple(min_fee=1.0, fees=0.04).book, np.array([-1.0, 5, 0]))
    assert [(order.side, order.fee) for order in orders] == [("sell", 2), ("sell_short", 1)]


@pytest.mark.parametrize("rank", [1, 3, 8])
def test_a_cut_keeps_the_whole_ball_even_if_the_covariance_is_singular(rank):
    loadings = np.random.default_rng(rank).normal(size=(rank, 6)) * [1, 1, 10, 0.01, 1, 0]
    covariance = loadings.T @ loadings
    diagonal = own_variances(DenseRisk(covariance))
    assert np.linalg.eigvalsh(covariance - np.diag(diagonal)).min() >= -1e-12
    assert (diagonal[:5] > 0).all() == (rank >= 5)


@pytest.mark.parametrize(
    ("account", "pointer", "words"),
    [
        (simple(bounds(upper=0.3), turnover(0.3)), "/constraints/max_turnover", "max_weights can meet max_turnover"),
        (simple(groups(([0, 0, 1], 0.3, 1)), turnover(0.5)), "/constraints", "meet groups and max_turnover with"),
        (simple(groups(([1, 0, 0], 0, 1), ([0, 0, 0], 0.1, 1))), "/constraints/groups/G1", "'G1'"),
        (simple(MaxTrackingError(0.001, RISK, np.full(3, 0.25))), "/constraints/max_tracking_error", "tracking"),
        (simple(TargetVolatility(0.01, RISK, np.zeros(3)), may_sell=False), "/target_volatility", "meet target_vol"),
        (simple(bounds(lower=0.1), may_buy=[True, True, False]), "/constraints", "no_buy"),
        (simple(spare_cash=-60.0, may_sell=[True, False, True]), "/no_sell", "no_sell"),
        (simple(spare_cash=-60.0, max_trade_value=20.0), "/max_trade_value", "max_trade_value"),
        (simple(spare_cash=-99.0, min_fee=1.0), "/min_fee", "min_fee"),
    ],
)
def test_a_refusal_names_what_is_in_the_way(account, pointer, words):
    with pytest.raises(Infeasible, match=words) as raised:
        account.rounded()
    assert [fault.pointer for fault in raised.value.errors] == [pointer]


@pytest.mark.parametrize(
    ("account", "holdings"),
    [
        (simple(bounds(upper=0.3), turnover(0.3)), [2, 3, 3]),
        (simple(bounds(upper=0.3), may_sell=[False, True, True], weights=(0.2, 0.4, 0.1)), [5, 3, 1]),
        (simple(bounds(lower=0.4, upper=0.4)), [2, 3, 4]),
        (simple(groups(([0, 0, 0], 0.1, 1), ([0, 0, 1], 0, 0.1)), turnover(0.7)), [2, 3, 1]),
    ],
)
def test_only_the_limits_in_the_way_are_given_up(account, holdings):
    found = account.rounded(nearest_holdings_breaking_least)
    assert (found.holdings.tolist(), found.is_exact) == (holdings, False)


def test_the_cash_is_never_given_up():
    with pytest.raises(Infeasible, match="too little cash"):
        simple(turnover(0.1), spare_cash=-101.0).rounded(nearest_holdings_breaking_least)
