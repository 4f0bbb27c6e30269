"""Seeded synthetic requests with the bounds that restricted accounts make, and plain CVXPY models of them."""

import cvxpy as cp
import numpy as np

from riskbudget.ingest.json_body import read_json
from riskbudget.operations.table import JOBS
from riskbudget.schemas.fields import validated
from riskbudget.schemas.replies import to_json
from riskbudget.settings import Limits
from tests import markets
from tests.references import root, solve

BUDGETED = ("risk-budget", "rbmv", "factor-risk-budget", "risk-budget-fit")
METHODS = (*BUDGETED, "min-risk-budget", "mean-variance", "min-variance", "max-diversification")
METHODS += ("max-decorrelation", "min-tracking-error")
KINDS = ("frozen", "buy-only", "sell-only", "narrow")
LIMITS = Limits.model_construct()


def answer(route, request):
    """The route's reply, in this process."""
    operation = JOBS[route]
    fields = validated(operation.request, read_json(to_json(request), LIMITS), LIMITS)
    return operation.answer(fields, operation.market(fields, LIMITS))


def bounds(rng, kind, size, total):
    """The current weights, the bounds, and a portfolio within them. The first two assets are never pinned."""
    witness = rng.dirichlet(np.full(size, 3.0))
    roles = rng.choice(["free", "pinned", "zero", "short"], size, p=[0.72, 0.18, 0.07, 0.03])
    roles[:2] = "free"
    witness *= np.select([roles == "zero", roles == "short"], [0.0, -0.1 * witness[0]], 1.0)
    witness *= total / witness.sum()
    free = roles == "free"
    moves = free * witness * rng.uniform(0.1, 1, size) * 10 ** rng.uniform(-6, -0.5)
    if kind == "buy-only":
        current, lower, upper = witness - moves, witness - moves, np.full(size, total)
    elif kind == "sell-only":
        current, lower, upper = witness + moves, np.zeros(size), witness + moves
    elif kind == "narrow":
        current = witness + moves * rng.uniform(-0.9, 0.9, size)
        lower, upper = current - moves, current + moves
    else:
        current = witness * (1 + free * rng.uniform(-0.3, 0.3, size))
        lower, upper = np.zeros(size), np.full(size, 1.5 * witness.max())
    return current, np.where(free, lower, witness), np.where(free, upper, witness), witness


def account(rng, route, kind, size):
    """A request that some portfolio meets, and its covariance."""
    total = rng.choice([1.0, 1.0, 0.9, 2.0])
    current, lower, upper, witness = bounds(rng, kind, size, total)
    loadings = rng.normal(0.6, 0.4, (size, 2)) + np.array([0.4, 0])
    specific = rng.uniform(0.05, 0.3, size) ** 2
    covariance = loadings @ np.diag([0.02, 0.005]) @ loadings.T + np.diag(specific)
    request = {"current_weights": current, "expected_returns": rng.uniform(0.02, 0.12, size)}
    if route == "factor-risk-budget" or rng.random() < 0.4:
        model = {"loadings": np.abs(loadings), "factor_covariance": np.diag([0.02, 0.005])}
        covariance = np.abs(loadings) @ model["factor_covariance"] @ np.abs(loadings).T + np.diag(specific)
        request["factor_model"] = model | {"specific_variances": specific}
    else:
        request["covariance"] = covariance = markets.covariance(rng, size) if rng.random() < 0.5 else covariance
    limits = request["constraints"] = {"min_weights": lower, "max_weights": upper, "total_weight": total}
    request["benchmark_weights"] = 0.7 * witness + 0.3 * total * rng.dirichlet(np.ones(size))
    if rng.random() < 0.5:
        limits["linear"] = sectors(rng, witness)
    if rng.random() < 0.25:
        active = witness - request["benchmark_weights"]
        limits["max_tracking_error"] = np.sqrt(active @ covariance @ active) * rng.uniform(1.001, 1.5)
    if rng.random() < 0.5:
        limits["max_turnover"] = np.abs(witness - current).sum()
        if len(limits) == 4 and route != "min-risk-budget":  # Nothing else is in the way of the least possible.
            start = np.clip(current, lower, upper)
            limits["max_turnover"] = np.abs(start - current).sum() + abs(total - start.sum())
        limits["max_turnover"] *= 1 + rng.choice([0, 1e-5, 1e-2, 0.5])
    if route in BUDGETED and route != "factor-risk-budget":
        request["budgets"] = (upper != 0) * ((lower < upper) | (rng.random(size) < 0.5)) * rng.uniform(1, 2, size)
    if route == "min-risk-budget":
        shares = witness * (covariance @ witness) / (witness @ covariance @ witness)
        request["min_budgets"] = np.maximum(shares, 0) * (witness > 0) * rng.uniform(0.3, 0.8)
    if route == "mean-variance" or (route == "rbmv" and rng.random() < 0.3):
        request["min_return"] = request["expected_returns"] @ witness
    return request, covariance


def sectors(rng, witness):
    """Ten rows, of which a small account leaves some empty."""
    sector = rng.integers(10, size=len(witness))
    rows = []
    for members in (sector == each for each in range(10)):
        level = witness[members].sum()
        row = {"coefficients": members * 1.0, "max": level + abs(level) * rng.choice([0.02, 0.3])}
        rows.append(row | ({"min": level - 0.2 * abs(level)} if rng.random() < 0.5 else {}))
    return rows


def rules(request, covariance, x, scale=1.0):
    """Every limit but the total, on the weights x/scale."""
    (factor, unit), limits = root(covariance), request["constraints"]
    lower, upper = limits["min_weights"], limits["max_weights"]
    free = lower < upper
    found = [x[free] >= lower[free] * scale, x[free] <= upper[free] * scale]
    if not free.all():
        found.append(x[~free] == lower[~free] * scale)
    for row in limits.get("linear", []):
        found.append(row["coefficients"] @ x <= row["max"] * scale)
        if "min" in row:
            found.append(row["coefficients"] @ x >= row["min"] * scale)
    if "max_turnover" in limits:
        found.append(cp.norm1(x - scale * request["current_weights"]) <= limits["max_turnover"] * scale)
    if "max_tracking_error" in limits:
        active = factor @ (x - scale * request["benchmark_weights"])
        found.append(cp.norm(active) <= limits["max_tracking_error"] / unit * scale)
    if "min_return" in request:
        found.append(request["expected_returns"] @ x >= request["min_return"] * scale)
    return found


def plain(route, request, covariance):
    """The weights by the method's definition, or None for a method that is no single convex program."""
    (factor, unit), limits = root(covariance), request["constraints"]
    x, volatilities, total = cp.Variable(len(covariance)), np.sqrt(np.diag(covariance)), limits["total_weight"]
    if route in ("rbmv", "max-diversification"):
        size = volatilities / unit @ x == 1
        if route == "rbmv":
            held = (request["budgets"] > 0) & (limits["max_weights"] > 0)
            size = request["budgets"][held] @ cp.log(held.sum() * x[held]) >= 0
        solve(cp.norm(factor @ x), [size, *rules(request, covariance, x, cp.sum(x) / total)])
        return total * x.value / x.value.sum()
    invested = [cp.sum(x) == total, *rules(request, covariance, x)]
    if route == "min-risk-budget":
        floored, t = request["min_budgets"] > 0, cp.Variable()
        u, v = x[floored], covariance[floored] / unit**2 @ x
        invested.append(cp.SOC(u + v, cp.vstack([u - v, 2 * np.sqrt(request["min_budgets"][floored]) * t])))
        solve(t - request["expected_returns"] @ x / unit, [*invested, cp.norm(factor @ x) <= t])
    elif route == "max-decorrelation":
        solve(cp.sum_squares(factor @ cp.multiply(unit / volatilities, x)), invested)
    elif route == "min-tracking-error":
        solve(cp.sum_squares(factor @ (x - request["benchmark_weights"])), invested)
    elif route in ("min-variance", "mean-variance"):
        solve(cp.sum_squares(factor @ x), invested)
    return x.value
