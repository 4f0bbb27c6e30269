"""A request to /v1/rebalance as arrays, read by the documented rules. Nothing here uses the service's own code."""

from dataclasses import dataclass

import numpy as np

# Hard limits hold to this, as weights.
TOLERANCE = 1e-9


class Market:
    """A market's fields, with a dense covariance. Make one for all the accounts that share it."""

    def __init__(self, fields):
        self.assets = list(fields["assets"])
        self.place = {name: at for at, name in enumerate(self.assets)}
        self.groups = fields.get("groups", {})
        if "factor_model" in fields:
            model = fields["factor_model"]
            loadings = np.array(model["loadings"])
            self.covariance = loadings @ model["factor_covariance"] @ loadings.T + np.diag(model["specific_variances"])
        elif "history" in fields:
            self.covariance = np.atleast_2d(np.cov(fields["history"]["returns"], rowvar=False))
        else:
            self.covariance = np.asarray(fields["covariance"])
        self.expected_returns = fields.get("expected_returns")
        benchmark = self.column(fields.get("benchmark_weights"), self.assets, 0)
        self.benchmark_covariances = self.covariance @ benchmark
        self.benchmark_variance = benchmark @ self.benchmark_covariances

    def column(self, given, names, default):
        """A per-asset field, in any of its spellings, for these names."""
        if isinstance(given, dict):
            return np.array([given.get(name, default) for name in names], dtype=float)
        if isinstance(given, list | np.ndarray):
            return np.array([given[self.place[name]] if name in self.place else default for name in names], dtype=float)
        return np.full(len(names), default if given is None else given, dtype=float)


@dataclass
class Limit:
    """One side of a limit. `level` measures weights, or each row of a matrix of them."""

    kind: str
    name: str | None
    side: str
    limit: float
    level: object
    coefficients: np.ndarray | None = None

    def excess(self, weights):
        gap = self.level(weights) - self.limit
        return gap if self.side == "max" else -gap


class Ledger:
    """Arrays run over `names`: the reply's `assets`, then the holdings to be sold that the risk model lacks."""

    def __init__(self, request, market=None):
        self.request = request
        self.market = market or Market(request)
        self.target = request["target"]
        self.constraints = self.target.get("constraints", {})
        self._choose_names()
        self.held = self.column(request.get("holdings"), 0)
        self.lots = self.column(request.get("lot_sizes"), 1)
        self.prices = self.column(request["prices"], 0) * self.column(request.get("multipliers"), 1)
        self.fee_rates = self.column(request.get("fees"), 0)
        self.least_fee = self.column(request.get("min_fee"), 0)
        self.least_order = np.where(self.leaving, 0, self.column(request.get("min_trade_value"), 0))
        self.value = request["cash"] + request.get("cash_flow", 0) + self.held @ self.prices
        self.unit = self.prices / self.value
        self.before = self.held * self.unit
        self._restrict()
        self._cut_risk()

    def column(self, given, default):
        return self.market.column(given, self.names, default)

    def _choose_names(self):
        request, place = self.request, self.market.place
        model = self.target.get("weights")
        universe = set(request.get("universe", model if isinstance(model, dict) else place))
        excluded = set(request.get("exclude", ()))
        others = {name for name, quantity in request.get("holdings", {}).items() if quantity} - universe
        self.kept = others - excluded if request.get("other_holdings") == "keep" else set()
        sold = others - self.kept
        self.assets = sorted((name for name in universe | sold if name in place), key=place.get)
        self.names = self.assets + sorted(name for name in sold if name not in place)
        self.leaving = np.array([name in excluded or name in sold for name in self.names])

    def _restrict(self):
        """The `lowest` and `highest` quantities that the restrictions allow. What is leaving has only one."""
        request = self.request
        most = self.column(request.get("max_trade_value"), np.inf)
        units = np.divide(most, self.prices, out=np.zeros(len(most)), where=self.prices > 0) * (1 + 1e-12)
        size = np.abs(self.held)
        in_lots = np.floor(units / self.lots) * self.lots
        through_zero = size + np.floor((units - size) / self.lots) * self.lots
        inward = np.where(units >= size, through_zero, in_lots)
        rise = np.where(self.held < 0, inward, in_lots)
        fall = np.where(self.held > 0, inward, in_lots)
        rise[np.isin(self.names, request.get("no_buy", [""])) | (not request.get("allow_buys", True))] = 0
        fall[np.isin(self.names, request.get("no_sell", [""])) | (not request.get("allow_sells", True))] = 0
        remnant = np.clip(0, self.held - fall, self.held + rise)
        self.lowest = np.where(self.leaving, remnant, self.held - fall)
        self.highest = np.where(self.leaving, remnant, self.held + rise)

    def _cut_risk(self):
        places = [self.market.place[name] for name in self.assets]
        count = len(self.names)
        self.covariance = np.zeros((count, count))
        self.covariance[: len(places), : len(places)] = self.market.covariance[np.ix_(places, places)]
        self.benchmark_covariances = self.column(self.market.benchmark_covariances, 0)

    def clipped(self, bounds):
        """Bounds on the weights, after the restrictions have outranked them."""
        return np.clip(bounds, self.lowest * self.unit, self.highest * self.unit)

    def bounds(self):
        """The stated bounds, clipped."""
        lower = self.column(self.constraints.get("min_weights"), -np.inf)
        upper = self.column(self.constraints.get("max_weights"), np.inf)
        with np.errstate(invalid="ignore"):
            return self.clipped(lower), self.clipped(upper)

    def variance(self, weights):
        return ((weights @ self.covariance) * weights).sum(axis=-1)

    def volatility(self, weights):
        return np.sqrt(np.maximum(self.variance(weights), 0))

    def tracking_error(self, weights):
        """From the whole benchmark, whatever the account may hold of it."""
        variance = self.variance(weights) - 2 * weights @ self.benchmark_covariances + self.market.benchmark_variance
        return np.sqrt(np.maximum(variance, 0))

    def members(self, group):
        return np.isin(self.names, self.market.groups[group]) * 1.0

    def limits(self):
        """Every hard limit on the weights, but for the bounds."""
        stated = self.constraints
        rows = [("groups", name, self.members(name), ends) for name, ends in stated.get("groups", {}).items()]
        for at, row in enumerate(stated.get("linear", [])):
            rows.append(("linear", str(at), self.column(row["coefficients"], 0), row))
        found = [
            Limit(kind, name, side, ends[side], lambda weights, row=row: weights @ row, row)
            for kind, name, row, ends in rows
            for side in ("min", "max")
            if side in ends
        ]
        levels = {
            "max_turnover": lambda weights: np.abs(weights - self.before).sum(axis=-1),
            "max_gross": lambda weights: np.abs(weights).sum(axis=-1),
            "max_tracking_error": self.tracking_error,
            "max_volatility": self.volatility,
            "target_volatility": self.volatility,
        }
        given = self.target | stated
        return found + [Limit(kind, None, "max", given[kind], level) for kind, level in levels.items() if kind in given]

    def broken(self, weights):
        """The kinds of hard limit that these weights break."""
        lower, upper = self.bounds()
        excesses = [("min_weights", (lower - weights).max()), ("max_weights", (weights - upper).max())]
        excesses += [(limit.kind, limit.excess(weights)) for limit in self.limits()]
        return {kind for kind, excess in excesses if not excess <= TOLERANCE}

    def cash_floor(self, aim=None):
        """`min_cash`, or else what the target borrows: never more than the request asked to."""
        if "min_cash" in self.request:
            return self.request["min_cash"]
        total = self.constraints.get("total_weight", 1)
        if "target_volatility" in self.target:
            total = self.constraints.get("max_gross", 1)
        if aim is not None:
            total = min(total, aim.sum())
        return min(0, 1 - total) * self.value

    def aim(self, reply):
        """The reply's target, and then what must stay of the other `names`. None if the reply is brief."""
        if reply["target"] is None:
            return None
        return np.append(reply["target"]["weights"], (self.lowest * self.unit)[len(self.assets) :])

    def fee(self, at, quantity):
        """The cost of one order."""
        return max(self.least_fee[at], self.fee_rates[at] * quantity * self.prices[at])
