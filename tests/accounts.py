"""Seeded synthetic requests to /v1/rebalance, in plain JSON. `replay` checks a reply to any of them."""

import numpy as np
import orjson

from riskbudget.operations.table import JOBS
from riskbudget.schemas.fields import validated
from riskbudget.settings import Limits
from tests import markets
from tests.harness import encode
from tests.ledger import Ledger
from tests.replay import replay

__all__ = ["METHODS", "account", "answer", "market", "replay", "sent_back"]

LIMITS = Limits.model_construct()
# How often each is drawn: the slow ones rarely. "model" stands for `target.weights`.
METHODS = {
    "model": 30,
    "rbmv": 16,
    "risk-budget": 10,
    "min-variance": 8,
    "mean-variance": 8,
    "min-risk-budget": 4,
    "max-diversification": 4,
    "max-decorrelation": 3,
    "min-tracking-error": 4,
    "inverse-volatility": 3,
    "equal-weight": 3,
    "hrp": 3,
    "factor-risk-budget": 2.5,
    "risk-budget-fit": 1.5,
}
BUDGETED = ("rbmv", "risk-budget", "risk-budget-fit", "inverse-volatility", "equal-weight")
SCENARIO_MEASURES = (
    "cvar",
    "mad",
    "semi_deviation",
    "evar",
    "worst_loss",
    "expectile",
    "cdar",
    "max_drawdown",
    "ulcer",
)
STRANGER = "Unlisted"


def answer(request):
    """The route's reply as JSON, without a server."""
    operation = JOBS["rebalance"]
    fields = validated(operation.request, request, LIMITS)
    with np.errstate(all="ignore"):
        reply = operation.answer(fields, operation.market(fields, LIMITS))
    return plain(reply.model_dump())


def plain(value):
    return orjson.loads(encode(value))


def pick(rng, options):
    return options[rng.integers(len(options))]


def some(rng, names, share):
    """At least one of the names."""
    return [name for name in names if rng.random() < share] or [pick(rng, names)]


def market(rng, n, form="dense", covariance=None):
    """A synthetic market, or synthetic forecasts, sectors and a benchmark beside a given covariance."""
    names = [f"S{at}" for at in range(n)]
    if form == "factor":
        risk = {"factor_model": markets.factor_model(rng, n, 2)}
    elif form == "history":
        risk = {"history": {"returns": markets.history(rng, 60, n) - 0.002}}
    else:
        risk = {"covariance": markets.covariance(rng, n) if covariance is None else covariance}
    return risk | {
        "assets": names,
        "expected_returns": rng.uniform(0.02, 0.12, n) * (0.01 if form == "history" else 1),
        "benchmark_weights": rng.dirichlet(np.full(n, 4.0)),
        "groups": {f"G{at}": names[at::3] for at in range(min(n, 3))},
    }


def account(seed, sizes=(3, 4, 6, 8, 12), lot_weights=(1e-4, 0.02), methods=METHODS, covariance=None):
    """A random mix of every field, with limits that some portfolio nearly always meets.

    The market has one of `sizes` assets, and a lot is worth a share of the account between `lot_weights`.
    """
    rng = np.random.default_rng(seed)
    odds = np.array([METHODS[name] for name in methods])
    method = str(rng.choice(list(methods), p=odds / odds.sum()))
    form = "factor" if method == "factor-risk-budget" or rng.random() < 0.3 else "dense"
    if method in ("rbmv", "risk-budget") and methods is METHODS and rng.random() < 0.06:
        form = "history"
    if covariance is None:
        request = market(rng, pick(rng, sizes), form)
    else:
        request = market(rng, len(covariance), covariance=covariance)
    names = request["assets"]
    universe = names
    if len(names) > 3 and rng.random() < 0.3:
        universe = [names[at] for at in rng.permutation(len(names))[: max(3, len(names) * 3 // 4)]]
    signs = dict.fromkeys(names, 1)
    may_short = method in ("model", "min-variance", "mean-variance", "rbmv", "risk-budget") and form != "history"
    if may_short and len(universe) > 2 and rng.random() < 0.15:
        signs[pick(rng, universe)] = -1
    total = pick(rng, [1] * 8 + [0.9, 1.5])

    value = pick(rng, [2e4, 1e5, 3e6])
    add_instruments(rng, request, value, lot_weights)
    add_holdings(rng, request, value, universe, signs, total)
    add_restrictions(rng, request, value, universe, total)
    request["target"] = target(rng, request, method, universe, signs, total)
    if universe is not names and (method != "model" or rng.random() < 0.3):
        request["universe"] = universe
    add_limits(rng, request, signs, total, room=2 * lot_weights[1] ** 1.5 + 0.01)
    if rng.random() < 0.15:
        request["band"] = pick(rng, [{"weights": 0.03}, {"risk_shares": 0.2}, {"weights": 0.2, "risk_shares": 0.3}])
    if rng.random() < 0.15:
        request["strict"] = False
    if rng.random() < 0.2:
        request["brief"] = True
    return plain(request)


def add_instruments(rng, request, value, lot_weights):
    """Prices, lots and costs."""
    names = request["assets"]
    n = len(names)
    lots = rng.choice(pick(rng, [[1.0], [1.0, 10, 100], [0.001, 0.1, 1, 0.25]]), n)
    multipliers = rng.choice([1.0, 1, 50], n) if rng.random() < 0.15 else np.ones(n)
    lot_values = value * np.exp(rng.uniform(*np.log(lot_weights), n))
    prices = [float(f"{price:.5g}") for price in lot_values / lots / multipliers]
    request["prices"] = dict(zip(names, prices, strict=True)) | {STRANGER: 12.5}
    if (lots != 1).any():
        request["lot_sizes"] = dict(zip(names, lots, strict=True))
    if (multipliers != 1).any():
        request["multipliers"] = dict(zip(names, multipliers, strict=True))
    if rng.random() < 0.5:
        request["fees"] = pick(rng, [0.001, dict(zip(names, rng.uniform(0, 0.004, n), strict=True))])
    if rng.random() < 0.25:
        request["min_fee"] = value * pick(rng, [1e-5, 2.5e-4])
    if rng.random() < 0.25:
        least = float(np.median(lot_values)) * 1.5 + 0.002 * value
        request["min_trade_value"] = pick(rng, [least, dict.fromkeys(some(rng, names, 0.4), 2 * least)])


def add_holdings(rng, request, value, universe, signs, total):
    """Cash alone or a drifted book, perhaps with odd lots, holdings outside the universe, and a flow."""
    held = [] if rng.random() < 0.15 else some(rng, universe, 0.9)
    outside = [name for name in (*request["assets"], STRANGER) if name not in universe]
    others = some(rng, outside, 0.3)[:2] if held and rng.random() < 0.2 else []
    if others:
        request["other_holdings"] = pick(rng, ["sell", "sell", "keep"])
    shares = rng.dirichlet(np.full(len(held), 4.0)) * total * rng.uniform(0.85, 1) if held else []
    has_odd_lots = rng.random() < 0.4
    holdings = {}
    cash = value
    for name, share in [*zip(held, shares, strict=True), *((name, 0.03) for name in others)]:
        price = request["prices"][name] * request.get("multipliers", {}).get(name, 1)
        lot = request.get("lot_sizes", {}).get(name, 1)
        step = lot / 10 if has_odd_lots else lot
        side = -0.5 if name in universe and signs[name] < 0 and rng.random() < 0.7 else 1
        quantity = round(int(side * share * value / price / step) * step, 6)
        if quantity:
            holdings[name] = quantity
        if name in universe or request["other_holdings"] == "sell":
            cash -= quantity * price
    request["cash"] = round(cash, 2)
    if holdings:
        request["holdings"] = holdings
    if rng.random() < 0.3:
        request["cash_flow"] = round(value * rng.uniform(-0.15, 0.25), 2)


def add_restrictions(rng, request, value, universe, total):
    for field in ("no_buy", "no_sell"):
        if rng.random() < 0.2:
            request[field] = some(rng, universe, 0.15)
    if len(universe) > 2 and rng.random() < 0.2:
        request["exclude"] = [pick(rng, request["assets"])]
    if rng.random() < 0.15:
        caps = {name: value * rng.uniform(0.01, 0.2) for name in some(rng, universe, 0.3)}
        request["max_trade_value"] = pick(rng, [caps, value * rng.uniform(0.1, 0.4)])
    if "holdings" in request and rng.random() < 0.15:
        request["allow_buys" if request.get("cash_flow", 0) < 0 else "allow_sells"] = False
    if rng.random() < 0.25:
        request["min_cash"] = value * (rng.uniform(0, 0.04) if total <= 1 else rng.uniform(-0.6, -0.4))


def target(rng, request, method, universe, signs, total):
    """A model portfolio, or a method with those of its fields that are not limits."""
    names = request["assets"]
    is_short = min(signs.values()) < 0
    constraints = {} if total == 1 else {"total_weight": total}
    if method == "model":
        weights = rng.dirichlet(np.full(len(universe), 3.0)) * [min(1, 0.3 * signs[name] + 0.1) for name in universe]
        weights[1:] *= rng.random(len(universe) - 1) < 0.93
        is_long = weights > 0
        if is_long.any():
            weights[is_long] *= (total - weights[~is_long].sum()) / weights[is_long].sum()
        if total < 1:
            constraints = {}
        return {"weights": dict(zip(universe, weights, strict=True)), "constraints": constraints}
    fields = {"method": method, "constraints": constraints}
    if method in BUDGETED and rng.random() < 0.5:
        fields["budgets"] = dict(zip(names, rng.uniform(1, 4, len(names)), strict=True))
    if method in ("rbmv", "risk-budget"):
        if "history" in request:
            fields["risk_measure"] = pick(rng, SCENARIO_MEASURES)
        elif is_short:
            fields["signs"] = signs
        elif rng.random() < 0.05:
            fields["risk_measure"] = pick(rng, ["gaussian_var", "gaussian_es"])
            request["expected_returns"] = request["expected_returns"] / 4
    elif is_short:
        constraints["min_weights"] = -0.3
    if method == "factor-risk-budget":
        fields |= {"factor_budgets": [1, 0], "factor_importance": 0.5}
    if method == "min-risk-budget":
        fields["min_budgets"] = 0.3 / len(names)
        if rng.random() < 0.15:
            fields["max_budgets"] = 0.8
    if method in ("min-risk-budget", "mean-variance") and rng.random() < 0.3:
        fields["transaction_cost"] = 0.002
    return fields


def witness(rng, ledger, signs, total):
    """Weights part of the way from the holdings to a random mix, within the restrictions and near the total."""
    sides = ledger.column(signs, 1)
    mix = rng.dirichlet(np.full(len(sides), 6.0)) * np.where(sides < 0, -0.3, 1) * total
    weights = mix + rng.uniform(0, 0.8) * (ledger.before - mix)
    total = min(total, 1 - ledger.request.get("min_cash", -np.inf) / ledger.value)
    for _ in range(6):
        weights = ledger.clipped(weights)
        invested = np.abs(weights).sum() if "signs" in ledger.target else weights.sum()
        is_free = (sides > 0) & (ledger.lowest < ledger.highest)
        weights = np.where(is_free, np.maximum(weights + (total - invested) / max(is_free.sum(), 1), 0), weights)
    return ledger.clipped(weights)


def add_limits(rng, request, signs, total, room):
    """Limits within about `room` of a witness, so that many bind and few conflict."""
    fields = request["target"]
    method = fields.get("method")
    constraints = fields["constraints"]
    ledger = Ledger(request)
    weights = witness(rng, ledger, signs, total)

    def slack():
        return room * rng.uniform(0.2, 2)

    if rng.random() < 0.3:
        caps = {name: max(weights[at], 0) + slack() for at, name in enumerate(ledger.assets) if rng.random() < 0.6}
        constraints["max_weights"] = pick(rng, [caps or 1, max(weights.max(), 0) + slack()])
    if min(signs.values()) > 0 and rng.random() < 0.2:
        floors = {name: max(0.7 * weights[at] - slack(), 0) for at, name in enumerate(ledger.assets)}
        constraints["min_weights"] = pick(rng, [floors, 0.1 / len(weights)])
    if rng.random() < 0.25:
        levels = {name: ledger.members(name) @ weights for name in some(rng, list(request["groups"]), 0.5)}
        constraints["groups"] = {name: {"min": at - slack(), "max": at + slack()} for name, at in levels.items()}
    if rng.random() < 0.15:
        row = rng.normal(size=len(request["assets"]))
        constraints["linear"] = [{"coefficients": row, "max": ledger.column(row, 0) @ weights + slack()}]
    if rng.random() < 0.3:
        turnover = np.abs(weights - ledger.before).sum()
        constraints["max_turnover"] = turnover * pick(rng, [0.4, 1, 1, 1, 1.2]) + slack()
    if rng.random() < 0.2:
        constraints["max_tracking_error"] = ledger.tracking_error(weights) * rng.uniform(0.9, 1.2) + 1e-4
    if rng.random() < (0.5 if min(signs.values()) < 0 else 0.05):
        constraints["max_gross"] = max(np.abs(weights).sum(), total) + slack()

    volatility = max(ledger.volatility(weights), 0.01)
    earned = ledger.column(request["expected_returns"], 0) @ weights
    goal = rng.random()
    if method in ("mean-variance", "rbmv") and goal < 0.3:
        fields["max_volatility"] = volatility * rng.uniform(0.93, 1.1)
    elif method == "mean-variance" or (method == "rbmv" and goal < 0.5):
        fields["min_return"] = earned * rng.uniform(0.9, 1.03)
    elif method is not None and goal > 0.9:
        fields["target_volatility"] = volatility * rng.uniform(0.7, 1.2)
        if constraints.pop("total_weight", 1) > 1:
            constraints["max_gross"] = total


def sent_back(request, figure, value):
    """The request, with one of a refusal's `attainable` figures in place of the limit that it answers."""
    request = plain(request)
    fields = request["target"]
    if figure in ("min_turnover", "min_tracking_error"):
        fields["constraints"][figure.replace("min", "max")] = value
    elif figure == "min_volatility":
        fields["target_volatility" if "target_volatility" in fields else "max_volatility"] = value
    elif figure == "max_return":
        fields["min_return"] = value
    else:
        assert figure == "budget_scale", figure
        fields["min_budgets"] *= value
    return request
