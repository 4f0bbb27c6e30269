"""Synthetic requests for orders, and plain references for them. Nothing here uses the service's own rules."""

from functools import reduce

import numpy as np
from scipy.optimize import milp

from riskbudget.operations.table import JOBS
from riskbudget.schemas.fields import validated
from riskbudget.settings import Limits


def answer(request):
    """The route's reply, without a server."""
    operation, limits = JOBS["orders"], Limits.model_construct()
    fields = validated(operation.request, request, limits)
    return operation.answer(fields, operation.market(fields, limits))


def small(seed):
    """Up to 6 assets, in lots worth 4% to 40% of the capital, with a random mix of every option."""
    rng = np.random.default_rng(seed)
    n, capital = int(rng.integers(1, 7)), 100_000.0
    lots, multipliers = rng.choice([1.0, 10, 100], n), rng.choice([1.0, 1, 50], n)
    prices = (rng.uniform(0.04 if n < 5 else 0.1, 0.4, n) * capital / lots / multipliers).round(2)
    weights = rng.dirichlet(np.ones(n)) * rng.choice([1, 1, 1, 0, -0.5], n)
    borrows = bool(rng.random() < 0.25)
    weights *= rng.choice([1.3, 1.6] if borrows else [1, 1, 0.9]) / max(weights.sum(), 0.7)
    held = rng.dirichlet(np.ones(n)) * rng.choice([1, 1, 0, -0.5], n) * rng.uniform(0, 1.3)
    request = {
        "prices": prices,
        "multipliers": multipliers,
        "lot_sizes": lots,
        "weights": weights,
        "capital": capital,
        "holdings": (held * capital / prices / multipliers).round(),
        "min_trade_value": float(rng.choice([0, 0, 9000, 25_000])),
        "fees": rng.uniform(0, rng.choice([0, 0.002, 0.05]), n),
        "allow_sells": bool(rng.random() < 0.8),
        "allow_borrowing": borrows,
    }
    limits = {}
    if rng.random() < 0.25:
        limits |= {"min_weights": weights - rng.uniform(0, 0.5, n), "max_weights": weights + rng.uniform(0, 0.3, n)}
    if rng.random() < 0.3:
        members = rng.permutation(n)[: rng.integers(1, n + 1)]
        low = float(weights[members].sum() - rng.uniform(-0.05, 0.1))
        request["groups"] = {"G": members.tolist()}
        limits["groups"] = {"G": {"min": low, "max": low + float(rng.uniform(0.02, 0.2))}}
    if rng.random() < 0.3:
        row = rng.normal(size=n)
        limits["linear"] = [{"coefficients": row, "max": float(row @ weights + rng.uniform(-0.1, 0.05))}]
    return request | {"constraints": limits}


def large(seed, n, sectors=0):
    """A drifted book, fully invested, with a few shorts and exits. A sector may fall 2% short of its target."""
    rng = np.random.default_rng(seed)
    prices, capital = rng.lognormal(4, 1, n).round(2), n * float(rng.choice([2e4, 2e5]))
    weights = rng.dirichlet(np.full(n, 3.0)) * rng.choice([1, 0, -1], n, p=[0.9, 0.05, 0.05])
    weights /= weights.sum() * (1 + 1e-15)
    request = {
        "prices": prices,
        "weights": weights,
        "capital": capital,
        "holdings": (rng.normal(0.8, 0.5, n) * capital / n / prices).round() * (rng.random(n) < 0.8),
        "lot_sizes": rng.choice([1.0, 10, 100], n) if seed % 2 else np.full(n, 100.0),
        "min_trade_value": float(rng.choice([0, 2000])),
    }
    if sectors:
        request["groups"] = {f"S{at}": list(range(at, n, sectors)) for at in range(sectors)}
        totals = {name: float(weights[members].sum()) for name, members in request["groups"].items()}
        bands = {name: {"min": total - 0.02 * abs(total), "max": total} for name, total in totals.items()}
        request["constraints"] = {"groups": bands}
    return request


def from_cash(seed, n):
    """A first purchase in whole shares, which needs all the cash."""
    request = large(seed, n)
    weights = np.abs(request["weights"]) / (np.abs(request["weights"]).sum() * (1 + 1e-15))
    return request | {"weights": weights, "holdings": np.zeros(n), "lot_sizes": np.ones(n)}


def error(request, holdings):
    weights = holdings * request["prices"] * request.get("multipliers", 1) / request["capital"]
    return float(np.square(weights - request["weights"]).sum())


def rows_of(request):
    """Each group and linear limit as (coefficients, min, max)."""
    limits, places = request.get("constraints", {}), np.arange(len(request["prices"]))
    rows = [(np.isin(places, request["groups"][name]), ends) for name, ends in limits.get("groups", {}).items()]
    rows += [(each["coefficients"], each) for each in limits.get("linear", [])]
    return [(row, ends.get("min", -np.inf), ends.get("max", np.inf)) for row, ends in rows]


def positions(request, at, reach):
    """Every quantity that the docs allow for one asset, with a weight within `reach` of its target."""
    held, lot, target = (request[name][at] for name in ("holdings", "lot_sizes", "weights"))
    price = request["prices"][at] * request["multipliers"][at]
    low, high = (np.array([-reach, reach]) + target) * request["capital"] / price

    def in_lots_from(origin):
        return origin + lot * np.arange(np.floor((low - origin) / lot), np.ceil((high - origin) / lot) + 1)

    def can_reach(final):
        orders = [held, final] if final * held < 0 else [final - held]
        is_large = all(abs(order) * price >= request["min_trade_value"] for order in orders)
        return final == held or (is_large and (request["allow_sells"] or final > held))

    options = {held, 0.0, *(q for q in in_lots_from(held) if q * held > 0)}
    options |= {q for q in in_lots_from(0) if q * held <= 0}
    if target == 0:
        options = {0.0 if can_reach(0.0) else held}
    options = np.array([q for q in options if can_reach(q) and (q * target >= 0 or 0 < q * held <= held * held)])
    limits, weights = request["constraints"], options * price / request["capital"]
    within = np.abs(weights - target) <= reach
    if "min_weights" in limits:
        within &= (limits["min_weights"][at] <= weights) & (weights <= limits["max_weights"][at])
    return options[within]


def brute_force(request, reach):
    """The least error over all holdings with each weight within `reach` of its target; infinite if none fit."""
    unit = request["prices"] * request["multipliers"] / request["capital"]
    options = [positions(request, at, reach) * unit[at] for at in range(len(unit))]

    def total(term):
        return reduce(np.add.outer, [term(at, weights) for at, weights in enumerate(options)])

    before = request["holdings"] * unit
    spent = total(lambda at, w: w + request["fees"][at] * np.abs(w - before[at]))
    fits = spent <= max(1, request["weights"].sum()) + 1e-14
    for row, low, high in rows_of(request):
        level = total(lambda at, w, row=row: row[at] * w)
        fits &= (low - 1e-14 <= level) & (level <= high + 1e-14)
    return total(lambda at, w: (w - request["weights"][at]) ** 2)[fits].min(initial=np.inf)


def neighbours(request, at):
    """The allowed quantities next below and next above one asset's target. With one side empty, both are the same."""
    price, capital = request["prices"][at], request["capital"]
    reach = (2 * request["lot_sizes"][at] * price + 2 * request["min_trade_value"]) / capital
    options = np.append(positions(request, at, reach), [] if request["weights"][at] == 0 else request["holdings"][at])
    target = request["weights"][at] * capital / price
    below = options[options <= target].max(initial=options.min())
    above = options[options >= target].min(initial=options.max())
    return below, above


def best_rounding(request):
    """The nearest affordable holdings that round each target up or down, by SciPy's `milp`. None if there are none.

    It is for books with no fees, multipliers or constraints.
    """
    prices, capital = request["prices"], request["capital"]
    request = request | {"multipliers": np.ones(len(prices)), "allow_sells": True, "constraints": {}}
    below, above = np.transpose([neighbours(request, at) for at in range(len(prices))])
    wanted = request["weights"] * capital
    added_error = (above * prices - wanted) ** 2 - (below * prices - wanted) ** 2
    cash = ((above - below) * prices, -np.inf, capital - below @ prices)
    rounds_up = milp(added_error, integrality=1, bounds=(0, 1), constraints=cash, options={"mip_rel_gap": 0}).x
    return None if rounds_up is None else np.where(rounds_up > 0.5, above, below)


def assert_allowed(request, reply):
    """Cash and limits, worked out afresh from the holdings."""
    prices, capital = request["prices"] * request.get("multipliers", 1), request["capital"]
    fees = (request.get("fees", 0) * prices) @ np.abs(reply.holdings - request["holdings"])
    cash, floor = capital - reply.holdings @ prices - fees, min(0, 1 - request["weights"].sum()) * capital
    assert cash >= floor - 1e-14 * capital
    assert abs(reply.cash - cash) + abs(reply.fees - fees) <= 1e-13 * capital
    for row, low, high in rows_of(request):
        assert low - 1e-12 <= row @ (reply.holdings * prices) / capital <= high + 1e-12
