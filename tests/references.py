"""Plain models and formulas that share nothing with the service."""

import warnings

import cvxpy as cp
import numpy as np


def shares(covariance, weights):
    return weights * (covariance @ weights) / (weights @ covariance @ weights)


def volatility(covariance, weights):
    return float(np.sqrt(weights @ covariance @ weights))


def root(covariance):
    """In units of a typical volatility, which is the second value."""
    unit = np.sqrt(np.diag(covariance).mean())
    return np.linalg.cholesky(covariance / unit**2).T, unit


def limits_on(x, constraints, total=1):
    found = [x >= constraints.get("min_weights", 0) * total, x <= constraints.get("max_weights", 1) * total]
    for row in constraints.get("linear", []):
        found += [row["coefficients"] @ x >= row["min"] * total] if "min" in row else []
        found += [row["coefficients"] @ x <= row["max"] * total] if "max" in row else []
    return found


def breach(weights, constraints):
    gaps = [constraints.get("min_weights", 0) - weights, weights - constraints.get("max_weights", 1)]
    for row in constraints.get("linear", []):
        level = row["coefficients"] @ weights
        gaps.append([row.get("min", level) - level, level - row.get("max", level)])
    return max(np.concatenate(gaps).max(), abs(weights.sum() - 1))


TIGHT = {"tol_gap_abs": 1e-10, "tol_gap_rel": 1e-10, "tol_feas": 1e-10, "max_step_fraction": 0.9}


def solve(objective, constraints, settings=TIGHT):
    problem = cp.Problem(cp.Minimize(objective), constraints)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        problem.solve(cp.CLARABEL, **settings)
    assert problem.status.startswith("optimal")
    return problem.value


def rbmv(covariance, budgets, expected_returns=None, min_return=None, max_volatility=None, constraints=None):
    """Da Costa, Riva and Targino's (5). With no targets, it is the risk-budget portfolio."""
    (factor, unit), v = root(covariance), cp.Variable(len(covariance))
    sigma = cp.norm(factor @ v) / len(covariance)
    rules = [budgets @ cp.log(v) >= 0, *(limits_on(v, constraints, cp.sum(v)) if constraints else [])]
    if min_return is not None:
        rules.append((expected_returns - min_return) / unit @ v >= 0)
    if max_volatility is not None:
        rules.append(sigma <= max_volatility / unit * cp.sum(v) / len(covariance))
    solve(sigma, rules)
    return v.value / v.value.sum()


def floors(covariance, min_budgets, expected_returns, risk_aversion=1, literal=False, settings=TIGHT, **more):
    """Bhardwaj et al.'s problem, with n cones of size n if `literal`. Returns the weights and the objective."""
    (factor, unit), x, t = root(covariance), cp.Variable(len(covariance)), cp.Variable()
    y, exposure = covariance / unit**2 @ x, factor @ x
    rules = [cp.sum(x) == 1, cp.norm(exposure) <= t, *limits_on(x, more.get("constraints", {}))]
    held = np.flatnonzero(min_budgets)
    if literal:
        rules += [cp.norm(cp.hstack([x[i] - y[i], 2 * min_budgets[i] ** 0.5 * exposure])) <= x[i] + y[i] for i in held]
    else:
        rules.append(cp.SOC((x + y)[held], cp.vstack([(x - y)[held], 2 * np.sqrt(min_budgets[held]) * t])))
    cost = more.get("transaction_cost", 0) * cp.norm1(x - more.get("current_weights", 0))
    value = solve((cost - expected_returns @ x) / unit + risk_aversion * t, rules, settings)
    return x.value, value * unit


def markowitz(covariance, expected_returns=None, min_return=None, max_volatility=None, constraints=None):
    (factor, unit), x = root(covariance), cp.Variable(len(covariance))
    rules = [cp.sum(x) == 1, *limits_on(x, constraints or {})]
    if max_volatility is not None:
        solve(-expected_returns / unit @ x, [*rules, cp.norm(factor @ x) <= max_volatility / unit])
    else:
        solve(cp.sum_squares(factor @ x), rules + ([] if min_return is None else [expected_returns @ x >= min_return]))
    return x.value


def tail_mean(losses, confidence):
    """CVaR by its definition as a minimum, which is reached at one of the losses."""
    levels = np.sort(losses)[::-1]
    beyond = levels.cumsum() - levels * np.arange(1, len(levels) + 1)
    return (levels + beyond / (len(levels) * (1 - confidence))).min()


def rbmv_stationarity(request, reply):
    """The paper's first-order condition at the reply's duals: the worst error, relative to the budgets."""
    covariance, w, duals = request["covariance"], reply.weights, reply.diagnostics.duals
    budgets = request.get("budgets", np.full(len(w), 1 / len(w)))
    v = w / np.exp(budgets @ np.log(w))
    marginal = covariance @ v / volatility(covariance, v)
    gradient = marginal - duals["min_return"] * (request["expected_returns"] - request.get("min_return", 0))
    gradient -= duals["max_volatility"] * (request.get("max_volatility", 0) - marginal)
    return np.abs(v * gradient / (duals["budget"] * budgets) - 1).max()
