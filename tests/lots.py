"""Synthetic accounts for the search for lots, and plain references for them that use none of its rules."""

from dataclasses import replace
from functools import reduce
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.optimize import milp

from riskbudget.core.constraints.linear import LinearRows, WeightBounds
from riskbudget.core.constraints.trading import MaxGross, MaxTurnover
from riskbudget.core.constraints.volatility import MaxTrackingError, MaxVolatility
from riskbudget.core.orders import Book, nearest_holdings
from riskbudget.core.risk_models import DenseRisk, FactorRisk

SLOP = 1e-12


class Account(NamedTuple):
    book: Book
    weights: np.ndarray
    capital: float
    spare_cash: float
    limits: list
    must_close: np.ndarray

    @property
    def units(self):
        return self.book.prices / self.capital

    def rounded(self, search=nearest_holdings, thorough=False):
        names = [str(at) for at in range(len(self.weights))]
        return search(*self[:5], names, must_close=self.must_close, thorough=thorough)

    def error(self, holdings):
        return float(np.square(holdings * self.units - self.weights).sum())


def risk_model(rng, n):
    loadings = np.vstack([rng.normal(0.16, 0.05, n), rng.normal(0, 0.06, (3, n))])
    return FactorRisk(loadings, rng.uniform(0.12, 0.35, n) ** 2)


def with_dense_risk(account):
    """The same account, with each limit's risk model as a matrix."""
    limits = [
        replace(each, risk=DenseRisk(each.risk.dense())) if hasattr(each, "risk") else each for each in account.limits
    ]
    return account._replace(limits=limits)


def small(seed):
    """Up to 6 assets in coarse lots, with a random mix of every rule and every kind of limit."""
    rng = np.random.default_rng(seed)
    n, capital = int(rng.integers(1, 7)), 100_000.0
    lots = rng.choice([1.0, 10, 100], n)
    prices = (rng.uniform(0.04 if n < 5 else 0.1, 0.3, n) * capital / lots).round(2)
    weights = rng.dirichlet(np.ones(n)) * rng.choice([1, 1, 1, 1, 0, -0.5], n)
    weights /= max(weights.sum(), 0.7)
    holdings = (rng.dirichlet(np.ones(n)) * rng.choice([1, 1, 1, 0, -0.5], n) * capital / prices).round()
    book = Book(
        prices,
        holdings,
        lots,
        min_trade_value=rng.choice([0.0, 0, 0, 15_000], n),
        fees=rng.uniform(0, rng.choice([0, 0.002, 0.05]), n),
        min_fee=rng.uniform(0, rng.choice([0, 50, 3000]), n),
        may_buy=rng.random(n) < 0.9,
        may_sell=rng.random(n) < 0.9,
        max_trade_value=np.where(rng.random(n) < 0.2, rng.uniform(0, 50_000, n), np.inf),
    )
    current, risk = holdings * prices / capital, risk_model(rng, n)
    benchmark, row = rng.dirichlet(np.ones(n)), rng.normal(size=(1, n)) * (rng.random(n) < 0.7)
    low = row @ weights - rng.uniform(-0.02, 0.1)
    limits = [
        WeightBounds(weights - rng.uniform(0.05, 0.5, n), weights + rng.uniform(0.05, 0.4, n), np.inf),
        LinearRows(row, low, low + rng.uniform(0.05, 0.3), (("linear", "0"),)),
        MaxTurnover(np.abs(weights - current).sum() * rng.uniform(0.5, 1.1) + 0.01, current, outside=0.01),
        MaxGross(np.abs(weights).sum() * rng.uniform(0.8, 1.1), np.zeros(n)),
        MaxTrackingError(risk.volatility(weights - benchmark) * rng.uniform(0.7, 1.1) + 0.005, risk, benchmark),
        MaxVolatility(risk.volatility(weights) * rng.uniform(0.8, 1.1) + 0.005, risk, np.zeros(n)),
    ]
    spare_cash = capital * rng.choice([1, 1, 0.9]) - holdings @ prices
    stated = [limit for limit in limits if rng.random() < 0.3]
    return Account(book, weights, capital, spare_cash, stated, rng.random(n) < 0.5)


def drifted(seed, n=30, band=0.04, tracking=None):
    """Whole shares with fees and restrictions. The target uses all the cash and the turnover, and is on some bands.

    With `tracking`, it is also on a limit of tracking error, to a benchmark that is that share of a drift away.
    """
    rng = np.random.default_rng(seed)
    prices, capital = rng.lognormal(4.3, 0.8, n).round(2), n * float(rng.choice([3e3, 1e4, 5e4]))
    ideal = rng.dirichlet(np.full(n, 6.0))
    holdings = np.floor(0.98 * rng.dirichlet(ideal * n * 12) * capital / prices)
    current = holdings * prices / capital
    may_buy, may_sell = rng.random(n) < 0.93, rng.random(n) < 0.93
    trades = np.clip(ideal - current, np.where(may_sell, -np.inf, 0), np.where(may_buy, np.inf, 0))
    trades = np.sign(trades) * np.maximum(np.abs(trades) - 0.05 / n, 0)
    sales, purchases = np.minimum(trades, 0), np.maximum(trades, 0)
    weights = current + sales + purchases * (1 - current.sum() - sales.sum()) / purchases.sum()

    sectors = (rng.integers(0, 10, n) == np.arange(10)[:, None]).astype(float)
    low = sectors @ weights - band * rng.choice([0, 1, 0.5, 0.5, 0.3, 0.7], 10)
    limits = [
        WeightBounds(np.zeros(n), np.full(n, weights.max()), np.inf),
        LinearRows(sectors, low, low + band, tuple(("groups", f"S{at}") for at in range(10))),
        MaxTurnover(float(np.abs(weights - current).sum()), current),
    ]
    if tracking is not None:
        risk, benchmark = risk_model(rng, n), weights + tracking * (rng.dirichlet(ideal * n * 12) - weights)
        limits.append(MaxTrackingError(risk.volatility(weights - benchmark), risk, benchmark))
    ones = np.ones(n)
    min_trade_value = rng.choice([0.0, 100]) * ones
    book = Book(prices, holdings, ones, min_trade_value, 0.0005 * ones, ones, may_buy, may_sell, np.inf * ones)
    return Account(book, weights, capital, capital - holdings @ prices, limits, np.zeros(n, dtype=bool))


def order_values(book, at, final):
    held = book.holdings[at]
    quantities = [held, final] if final * held < 0 else [final - held]
    return [abs(quantity) * book.prices[at] for quantity in quantities if quantity]


def cash_spent(book, at, final):
    fees = sum(max(book.fees[at] * value, book.min_fee[at]) for value in order_values(book, at, final))
    return (final - book.holdings[at]) * book.prices[at] + fees


def positions(account, at, reach):
    """Every quantity that the rules allow one asset, with a weight within `reach` of its target."""
    book, target, unit = account.book, account.weights[at], account.units[at]
    held, lot = book.holdings[at], book.lots[at]

    def is_allowed(final):
        values = order_values(book, at, final)
        may_move = final == held or (book.may_buy[at] if final > held else book.may_sell[at])
        is_sized = min(values, default=np.inf) >= book.min_trade_value[at] and sum(values) <= book.max_trade_value[at]
        return may_move and is_sized and (final * target > 0 or final == 0 or 0 < final * held <= held * held)

    far = (abs(target) + reach) / unit + abs(held)
    steps = lot * np.arange(-np.ceil(far / lot), np.ceil(far / lot) + 1)
    options = np.unique([0.0, *(held + steps)[(held + steps) * held > 0], *steps[steps * held <= 0]])
    if target == 0 and account.must_close[at]:
        options = np.array([min(filter(is_allowed, options), key=abs)])
    options = np.array([final for final in options[np.abs(options * unit - target) <= reach] if is_allowed(final)])
    for bounds in (limit for limit in account.limits if isinstance(limit, WeightBounds)):
        options = options[(bounds.lower[at] - SLOP <= options * unit) & (options * unit <= bounds.upper[at] + SLOP)]
    return options


def sums(account, options):
    """Each limit that is a sum over the assets, as (each option's term, the least sum, the most)."""
    spent = [np.array([cash_spent(account.book, at, final) for final in each]) for at, each in enumerate(options)]
    yield [each / account.capital for each in spent], -np.inf, account.spare_cash / account.capital
    weights = [each * unit for each, unit in zip(options, account.units, strict=True)]
    for limit in account.limits:
        if isinstance(limit, LinearRows):
            for row, low, high in zip(limit.rows, limit.low, limit.high, strict=True):
                yield [each * slope for each, slope in zip(weights, row, strict=True)], low, high
        elif isinstance(limit, MaxTurnover | MaxGross):
            terms = [np.abs(each - anchor) for each, anchor in zip(weights, limit.anchor, strict=True)]
            yield terms, -np.inf, limit.limit - limit.outside


def balls(account):
    return [limit for limit in account.limits if isinstance(limit, MaxTrackingError | MaxVolatility)]


def least_error_among(account, options):
    """By brute force over each asset's `options`. Infinite if none keep the cash and the limits."""
    fits = np.ones([len(each) for each in options], dtype=bool)
    for terms, low, high in sums(account, options):
        total = reduce(np.add.outer, terms)
        fits &= (low - SLOP <= total) & (total <= high + SLOP)
    weights = np.column_stack([each[at] for each, at in zip(options, fits.nonzero(), strict=True)]) * account.units
    for ball in balls(account):
        offsets = weights - ball.centre
        weights = weights[((offsets @ ball.risk.dense()) * offsets).sum(axis=1) <= ball.limit**2 * (1 + SLOP)]
    return np.square(weights - account.weights).sum(axis=1).min(initial=np.inf)


def brute_force(account, reach):
    """The least error over all holdings with each weight within `reach` of its target."""
    return least_error_among(account, [positions(account, at, reach) for at in range(len(account.weights))])


def is_allowed(account, holdings):
    """Whether the holdings keep the rules, the cash and every limit."""
    misses = np.abs(holdings * account.units - account.weights) + SLOP
    if not all(final in positions(account, at, misses[at]) for at, final in enumerate(holdings)):
        return False
    for terms, low, high in sums(account, holdings[:, None]):
        if not low - SLOP <= np.sum(terms) <= high + SLOP:
            return False
    return all(ball.figure(holdings * account.units) <= ball.limit * (1 + SLOP) for ball in balls(account))


def by_milp(account, reach, most_cuts=30, **options):
    """The holdings that SciPy's `milp` finds, with a binary for each position within `reach`. None if it finds none.

    A ball's specific variance is a sum over the binaries. Its factors' variance is met by adding a tangent at each
    answer outside it.
    """
    places = [positions(account, at, reach) for at in range(len(account.weights))]
    owners = np.repeat(np.arange(len(places)), [len(each) for each in places])
    quantities = np.concatenate(places)
    weights = quantities * account.units[owners]
    scale = 1 / account.units.mean()  # HiGHS's tolerances are absolute.
    one_each = sparse.csr_array((np.ones(len(owners)), (owners, np.arange(len(owners)))), (len(places), len(owners)))
    rows = [(one_each, 1, 1)]
    rows += [(scale * np.concatenate(terms), scale * low, scale * high) for terms, low, high in sums(account, places)]
    errors = np.square(scale * (weights - account.weights[owners]))
    for _ in range(most_cuts):
        chosen = milp(errors, integrality=1, bounds=(0, 1), constraints=rows, options=options).x
        if chosen is None:
            return None
        final = weights[chosen > 0.5]
        broken = [ball for ball in balls(account) if ball.figure(final) > ball.limit]
        if not broken:
            return quantities[chosen > 0.5]
        for ball in broken:
            loadings, specific = ball.risk.loadings, ball.risk.specific
            exposures = loadings @ (final - ball.centre)
            offsets = weights - ball.centre[owners]
            terms = specific[owners] * offsets**2 + 2 * (exposures @ loadings)[owners] * offsets
            rows.append((terms / ball.limit**2, -np.inf, 1 - 1e-5 + exposures @ exposures / ball.limit**2))
    return None
