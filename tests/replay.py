"""Carries out the orders of a reply from /v1/rebalance, and holds the outcome to the request."""

from decimal import Decimal

import numpy as np

from tests.ledger import TOLERANCE, Ledger

SIGNS = {"buy": 1, "buy_to_cover": 1, "sell": -1, "sell_short": -1}
AIMS = ("min_return", "min_budgets", "max_budgets", "group_max_budgets")


def replay(request, reply, market=None):
    """Assert every hard limit, and the reply's own figures. Returns the weights after the orders, over `Ledger.names`.

    Both are plain JSON, and the reply may be brief. Give a `ledger.Market` if the request does not hold its own.
    """
    ledger = Ledger(request, market)
    warnings = {warning["code"] for warning in reply["warnings"]}
    holdings, fees = fill(ledger, reply["orders"])
    weights = holdings * ledger.unit
    cash = ledger.value - holdings @ ledger.prices - fees
    aim = ledger.aim(reply)

    count = len(ledger.assets)
    assert reply["assets"] == ledger.assets
    assert reply["holdings"] == holdings[:count].tolist(), "the holdings are not the decimal sums"
    assert np.abs(reply["weights"] - weights[:count]).max() <= 1e-12
    for name, figure in {"value": ledger.value, "cash": cash, "fees": fees}.items():
        assert abs(reply[name] - figure) <= 1e-12 * ledger.value, (name, reply[name], figure)
    assert (reply["outcome"] == "trade") == bool(reply["orders"]), reply["outcome"]
    assert reply["outcome"] != "within_band" or "band" in request
    for name in ("risk", "before", "target"):
        assert (reply[name] is None) == request.get("brief", False), name

    past = np.maximum(ledger.lowest - holdings, holdings - ledger.highest) * ledger.unit
    assert past.max() <= 1e-12, f"a restriction on {ledger.names[past.argmax()]} is broken"
    assert cash >= ledger.cash_floor(aim) - TOLERANCE * ledger.value, f"the cash falls to {cash}"
    broken = ledger.broken(weights)
    assert not (broken and request.get("strict", True)), f"broken: {broken}"
    target_breaks = any(each["detail"].startswith("The target breaks") for each in reply["warnings"])
    assert bool(broken or target_breaks) == ("limit_broken" in warnings), f"broken: {broken}, warnings: {warnings}"
    if target_breaks:  # Only more turnover may be granted to a target, and only if the request is not strict.
        assert not request["strict"]
        assert aim is None or np.abs(aim - ledger.before).sum() > ledger.constraints["max_turnover"]
    if aim is not None:
        opened = (np.abs(holdings) > np.abs(ledger.held)) | (holdings * ledger.held < 0)
        assert (holdings * aim > 0)[opened].all(), "a position was opened or added to, against its target"
    check_limits(ledger, reply["limits"], weights, cash)
    return weights


def decimal(number):
    return Decimal(repr(float(number)))


def fill(ledger, orders):
    """The holdings after the orders, and the fees. Each order must be one that a broker would accept."""
    place = {name: at for at, name in enumerate(ledger.names)}
    positions = [decimal(quantity) for quantity in ledger.held]
    signs = [SIGNS[order["side"]] for order in orders]
    assert signs == sorted(signs), "sales come first"
    assert len({(order["asset"], order["side"]) for order in orders}) == len(orders)
    assert len({(order["asset"], SIGNS[order["side"]]) for order in orders}) == len({each["asset"] for each in orders})
    fees = 0.0
    for order, sign in zip(orders, signs, strict=True):
        at = place[order["asset"]]
        quantity = decimal(order["quantity"])
        start = positions[at]
        positions[at] = end = start + sign * quantity
        assert quantity > 0, order
        assert end == 0 or quantity % decimal(ledger.lots[at]) == 0, order
        if order["side"] in ("buy", "sell"):
            assert min(start, end) >= 0, order
        else:
            assert max(start, end) <= 0, order
        worth = order["quantity"] * ledger.prices[at]
        assert abs(order["value"] - worth) <= 1e-12 * worth, order
        assert worth >= ledger.least_order[at] * (1 - 1e-12), order
        fees += ledger.fee(at, order["quantity"])
    return np.array([float(position) for position in positions]), fees


def check_limits(ledger, rows, weights, cash):
    """Each stated limit has its row in `limits`, with the true figures."""
    limits = {(each.kind, each.name, each.side): each for each in ledger.limits()}
    given = ledger.request | ledger.target | ledger.constraints
    stated = {kind for kind in ("min_weights", "max_weights", "min_cash", *AIMS) if kind in given}
    if (ledger.leaving | (ledger.highest <= 0)).all():  # What cannot be held loses its floor and its lower bound.
        stated -= {"min_weights", "min_budgets"}
    for row in rows:
        kind = row["kind"]
        stated.discard(kind)
        limit = limits.pop((kind, row["name"], row["side"]), None)
        if limit is not None:
            check_row(row, limit.limit, limit.level(ledger.before), limit.level(weights))
        elif kind in ("min_weights", "max_weights"):
            at = ledger.names.index(row["name"])
            check_row(row, ledger.column(given[kind], np.nan)[at], ledger.before[at], weights[at])
        elif kind == "min_cash":
            start = ledger.request["cash"] + ledger.request.get("cash_flow", 0)
            check_row(row, given[kind], start, cash, ledger.value)
    assert not limits, f"no row for {list(limits)}"
    # An object may name only assets that this account does not have.
    missing = [kind for kind in stated if not isinstance(given[kind], dict) or given[kind].keys() & set(ledger.assets)]
    assert not missing, f"no row for {missing}"


def check_row(row, limit, before, after, scale=1):
    for name, figure in {"limit": limit, "before": before, "after": after}.items():
        # The root of a variance near 0 has half its digits.
        slack = 1e-7 if row["kind"] == "max_tracking_error" and figure < 1e-6 else TOLERANCE * scale
        assert abs(row[name] - figure) <= slack, (row, name, figure)
    excess = after - limit if row["side"] == "max" else limit - after
    assert row["holds"] == (excess <= TOLERANCE * scale), row
