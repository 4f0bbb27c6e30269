"""Seeded synthetic requests for factor budgets, feasible by construction, and a plain CVXPY model of them."""

import cvxpy as cp
import numpy as np

from tests import mandates, markets
from tests.references import limits_on, root, solve, volatility


def covariance_of(model):
    return model["loadings"] @ model["factor_covariance"] @ model["loadings"].T + np.diag(model["specific_variances"])


def shares_of(model, weights):
    loadings = model["loadings"]
    exposures = weights @ loadings
    parts = exposures * np.linalg.solve(loadings.T @ np.linalg.solve(covariance_of(model), loadings), exposures)
    return parts / parts.sum()


def random_request(rng):
    n = int(rng.choice([3, 5, 10, 30, 60]))
    k = int(rng.integers(1, min(n, 7)))
    model, witness = markets.factor_model(rng, n, k), rng.dirichlet(np.full(n, 2.0))
    request = {"factor_model": model, "factor_budgets": rng.dirichlet(np.ones(k)) + 1e-3}
    request["factor_budgets"][1:] *= rng.random(k - 1) < 0.8
    if rng.random() < 0.5:
        request |= {"factor_importance": rng.choice([0.05, 0.5, 0.95]), "budgets": rng.dirichlet(np.ones(n)) + 1e-3}
        request["budgets"][1:] *= rng.random(n - 1) < 0.85
        witness = witness * (request["budgets"] > 0) / witness[request["budgets"] > 0].sum()
    model["loadings"] *= np.where(request["factor_budgets"] > 0, np.sign(witness @ model["loadings"]), 1)
    limits = markets.constraints_around(rng, witness) if rng.random() < 0.5 else {}
    if "budgets" not in request and rng.random() < 0.5:
        limits["min_weights"] = rng.choice([-0.05, -2.0])
        limits |= {"max_gross": 1.3} if rng.random() < 0.4 else {}
    if rng.random() < 0.3:
        request["current_weights"] = witness * rng.uniform(0.8, 1.2, n)
        limits["max_turnover"] = 1.5 * np.abs(witness - request["current_weights"]).sum() + 1e-3
    if rng.random() < 0.3:
        request["benchmark_weights"] = 0.7 * witness + 0.3 / n
        limits["max_tracking_error"] = 1.5 * volatility(covariance_of(model), witness - request["benchmark_weights"])
    return request | {"constraints": limits}


def plain(request):
    model, limits = request["factor_model"], request["constraints"]
    covariance, importance = covariance_of(model), request.get("factor_importance", 1)
    y, total = cp.Variable(len(covariance)), limits.get("total_weight", 1)
    rules = mandates.rules(request | {"covariance": covariance}, y, cp.sum(y) / total)
    rules += limits_on(y, {"min_weights": -9, "max_weights": 9, "linear": limits.get("linear", [])}, cp.sum(y) / total)

    def logs(budgets, values):
        return budgets[budgets > 0] @ cp.log(values[budgets > 0]) / budgets.sum()

    cost = cp.sum_squares(root(covariance)[0] @ y) / 2 - importance * logs(
        request["factor_budgets"], y @ model["loadings"]
    )
    if importance < 1:
        cost -= (1 - importance) * logs(request["budgets"], y)
        rules.append(cp.multiply(request["budgets"] == 0, y) == 0)
    solve(cost, rules)
    return total * y.value / y.value.sum()
