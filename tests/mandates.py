"""Seeded synthetic mandates, feasible by construction, and plain CVXPY models of every method under them."""

import cvxpy as cp
import numpy as np
from scipy.optimize import brentq

from tests import markets
from tests.references import root, solve, volatility

METHODS = ("risk-budget", "rbmv", "min-risk-budget", "mean-variance", "min-variance")
METHODS += ("max-diversification", "max-decorrelation", "risk-budget-fit")
LIMITS = ("max_turnover", "max_tracking_error", "max_gross", "total_weight", "transaction_cost")
WITH_SHORTS = ("mean-variance", "min-variance", "max-diversification", "max-decorrelation", "risk-budget-fit")
WITH_COSTS = ("rbmv", "min-risk-budget", "mean-variance")


def mandate(rng, route, market, limits):
    """A request under the named limits, each a little looser than one witness portfolio needs."""
    covariance, means = market["covariance"], market["expected_returns"]
    n, total = len(means), rng.choice([0.6, 0.95, 1.7]) if "total_weight" in limits else 1.0
    shares = rng.dirichlet(np.full(n, 2.0))
    witness = total * (markets.parity(covariance, shares) if route == "min-risk-budget" else shares)
    current = witness * rng.uniform(0.8, 1.2, n) * (rng.random(n) < 0.9)
    benchmark = 0.7 * witness + 0.3 * total * rng.dirichlet(np.ones(n))
    request = market | {
        "current_weights": current,
        "benchmark_weights": benchmark,
        "risk_free_rate": 0.1 * means.mean(),
    }
    figures = {
        "max_turnover": np.abs(witness - current).sum() * rng.uniform(1.05, 2) + 1e-3,
        "max_tracking_error": volatility(covariance, witness - benchmark) * rng.uniform(1.05, 2) + 1e-6,
        "max_gross": total * rng.uniform(1.05, 1.4),
        "total_weight": total,
    }
    request["constraints"] = {name: figure for name, figure in figures.items() if name in limits}
    if "max_gross" in limits and route in WITH_SHORTS:
        request["constraints"]["min_weights"] = -0.3
    if "transaction_cost" in limits and route in WITH_COSTS:
        request["transaction_cost"] = np.abs(means).mean() * rng.uniform(0.02, 0.5, n)
    if route == "min-risk-budget":
        request["min_budgets"] = shares * rng.uniform(0.1, 0.9)
    if route == "rbmv" or (route == "mean-variance" and rng.random() < 0.5):
        request["min_return"] = net_return(request, witness).value
    if (route == "rbmv" and rng.random() < 0.5) or (route == "mean-variance" and "min_return" not in request):
        request["max_volatility"] = volatility(covariance, witness) * 1.01
    return request


def net_return(request, x, scale=1.0):
    """Of the weights x/scale, times scale."""
    costs = np.broadcast_to(request.get("transaction_cost", 0.0), x.shape)
    trades = costs @ cp.abs(x - scale * request["current_weights"])
    return request["expected_returns"] @ x + request["risk_free_rate"] * (scale - cp.sum(x)) - trades


def rules(request, x, scale=1.0):
    """Every limit and target but the total, on the weights x/scale. Each is of about unit size."""
    (factor, unit), limits = root(request["covariance"]), request["constraints"]
    ceiling = max(1, limits.get("total_weight", 1))
    found = [x >= limits.get("min_weights", 0) * scale]
    if "max_weights" in limits or "min_weights" in limits:
        found.append(x <= limits.get("max_weights", ceiling) * scale)
    if "max_turnover" in limits:
        found.append(cp.norm1(x - scale * request["current_weights"]) <= limits["max_turnover"] * scale)
    if "max_gross" in limits and "min_weights" in limits:
        found.append(cp.norm1(x) <= limits["max_gross"] * scale)
    if "max_tracking_error" in limits:
        active = factor @ (x - scale * request["benchmark_weights"])
        found.append(cp.norm(active) <= limits["max_tracking_error"] / unit * scale)
    if "max_volatility" in request:
        found.append(cp.norm(factor @ x) <= request["max_volatility"] / unit * scale)
    if "min_return" in request:
        found.append(net_return(request, x, scale) / unit >= request["min_return"] / unit * scale)
    return found


def breach(request, weights):
    x = cp.Variable(len(weights), value=weights)
    worst = max(np.max(rule.violation()) for rule in rules(request, x))
    return max(worst, abs(weights.sum() - request["constraints"].get("total_weight", 1)))


def plain(route, request):
    """The weights, by the method's definition."""
    covariance, total = request["covariance"], request["constraints"].get("total_weight", 1)
    (factor, unit), n = root(covariance), len(covariance)
    x, volatilities = cp.Variable(n), np.sqrt(np.diag(covariance))
    variance = cp.sum_squares(factor @ x)
    if route == "risk-budget":
        level = volatility(covariance, total * markets.parity(covariance, np.full(n, 1 / n))) ** 2 / unit**2

        def excess(decades):
            solve(variance / (2 * level * 10**decades) - cp.sum(cp.log(x)) / n, rules(request, x))
            return x.value.sum() - total

        excess(brentq(excess, -2, 2, xtol=1e-7))
        return x.value
    if route in ("rbmv", "max-diversification"):
        size = cp.sum(cp.log(n * x)) >= 0 if route == "rbmv" else volatilities / unit @ x == 1
        solve(cp.norm(factor @ x), [size, *rules(request, x, cp.sum(x) / total)])
        return total * x.value / x.value.sum()
    invested = [cp.sum(x) == total, *rules(request, x)]
    if route == "min-risk-budget":
        y, t = covariance / unit**2 @ x, cp.Variable()
        invested.append(cp.SOC(x + y, cp.vstack([x - y, 2 * np.sqrt(request["min_budgets"]) * t])))
        solve(t - net_return(request, x) / unit, [*invested, cp.norm(factor @ x) <= t])
    elif route == "max-decorrelation":
        solve(cp.sum_squares(factor @ cp.multiply(unit / volatilities, x)), invested)
    elif route == "mean-variance" and "max_volatility" in request:
        solve(-net_return(request, x) / unit, invested)
    else:
        solve(variance, invested)
    return x.value


def random_mandate(rng):
    route = rng.choice(METHODS)
    market = markets.market(rng, int(rng.choice([2, 3, 5, 10, 20, 40])), rng.choice(["factor", "wishart", "negative"]))
    request = mandate(rng, route, market, [limit for limit in LIMITS if rng.random() < 0.55])
    return str(route), request
