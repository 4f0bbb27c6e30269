"""Each measure on scenarios by its definition, as a number and as a plain CVXPY model, and seeded requests for them."""

import cvxpy as cp
import numpy as np
from scipy.optimize import brentq, minimize_scalar
from scipy.special import logsumexp

from tests import markets
from tests.references import limits_on, solve, tail_mean

OF_A_TAIL = ("cvar", "evar", "expectile", "cdar")
NAMES = (*OF_A_TAIL, "mad", "semi_deviation", "worst_loss", "max_drawdown", "ulcer")


def drawdowns(losses):
    depths = [0.0]
    for loss in losses.tolist():
        depths.append(max(0.0, depths[-1] + loss))
    return np.array(depths[1:])


def measured(name, returns, weights, confidence=0.95):
    losses, a = -returns @ weights, 1 - confidence
    if name == "evar":
        spread, tail = np.ptp(losses), a * len(losses)

        def bound(log_z):
            return spread * np.exp(log_z) * (logsumexp(losses / (spread * np.exp(log_z))) - np.log(tail))

        return minimize_scalar(bound, bounds=(-32, 3), options={"xatol": 1e-10}).fun
    return {
        "cvar": lambda: tail_mean(losses, confidence),
        "mad": lambda: np.abs(losses - losses.mean()).mean(),
        "semi_deviation": lambda: np.sqrt(np.square(np.maximum(losses - losses.mean(), 0)).sum() / (len(losses) - 1)),
        "worst_loss": losses.max,
        "expectile": lambda: brentq(
            lambda e: (1 - a) * np.maximum(losses - e, 0).mean() - a * np.maximum(e - losses, 0).mean(),
            -9,
            9,
            xtol=1e-16,
        ),
        "cdar": lambda: tail_mean(drawdowns(losses), confidence),
        "max_drawdown": lambda: drawdowns(losses).max(),
        "ulcer": lambda: np.sqrt(np.square(drawdowns(losses)).mean()),
    }[name]()


def modelled(name, losses, confidence):
    """The measure of an expression's losses, and the rules that its own variables must keep."""
    (count,), a = losses.shape, 1 - confidence
    level, z, each, rules = cp.Variable(), cp.Variable(nonneg=True), cp.Variable(count, nonneg=True), []
    if name in ("cdar", "max_drawdown", "ulcer"):
        rules, losses = [each >= cp.hstack([0, each[:-1]]) + losses], each
    if name == "evar":
        return level, [cp.ExpCone(losses - level, z * np.ones(count), each), cp.sum(each) <= a * count * z]
    if name == "expectile":
        return level, [(1 - 2 * a) * cp.sum(cp.pos(losses - level)) <= a * cp.sum(level - losses)]
    if name in ("mad", "semi_deviation"):
        rules, losses = [level == cp.sum(losses) / count], losses - level
    tail = level + cp.sum(cp.pos(losses - level)) / (a * count)
    return {
        "cvar": tail,
        "cdar": tail,
        "mad": cp.norm1(losses) / count,
        "semi_deviation": cp.norm(cp.pos(losses)) / (count - 1) ** 0.5,
        "worst_loss": cp.max(losses),
        "max_drawdown": cp.max(losses),
        "ulcer": cp.norm(losses) / count**0.5,
    }[name], rules


def budgeted(name, returns, budgets, confidence=0.95, constraints=None):
    """minimise R(v) − bᵀlog v, with any constraints multiplied through by Σv."""
    v, unit = cp.Variable(len(budgets)), len(budgets) * measured(name, returns, budgets, confidence)
    risk, rules = modelled(name, -returns / unit @ v, confidence)
    rules += limits_on(v, constraints, cp.sum(v)) if constraints else []
    solve(risk - budgets @ cp.log(v), rules, {"max_step_fraction": 0.8})
    return v.value / v.value.sum()


def least_risk(name, returns, confidence):
    """Of any long-only portfolio."""
    weights, unit = cp.Variable(returns.shape[1], nonneg=True), returns.std()
    risk, rules = modelled(name, -returns / unit @ weights, confidence)
    return unit * solve(risk, [*rules, cp.sum(weights) == 1], {"max_step_fraction": 0.8})


def random_request(rng, name, large=False):
    """Fat tails, sometimes ties from rounding or repeated rows, and sometimes constraints."""
    n = int(rng.choice([5, 12, 40, 100, 200] if large else [5, 8, 20]))
    periods = int(rng.choice([50, 250, 1000, 5000] if large else [50, 120, 300]))
    root = np.linalg.cholesky(markets.covariance(rng, n, rng.choice(["factor", "factor", "negative"])) / 150)
    returns = rng.uniform(0, 0.002) + rng.standard_t(rng.choice([3, 5]), (periods, n)) @ root.T
    if rng.random() < 0.3:
        returns = returns.round(2)
    if rng.random() < 0.2:
        returns = returns[rng.integers(periods // 2, size=periods)]
    request = {"history": {"returns": returns}, "risk_measure": name, "budgets": rng.dirichlet(np.full(n, 2.0))}
    if name in OF_A_TAIL:
        request["confidence"] = rng.choice([0.5, 0.8, 0.95, 0.99])
    if rng.random() < 0.4:
        request["constraints"] = markets.constraints_around(rng, rng.dirichlet(np.full(n, 5.0)))
    return str(rng.choice(["risk-budget", "rbmv"])), request
