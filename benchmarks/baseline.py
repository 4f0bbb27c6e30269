"""What a team would write instead: stock FastAPI around a C++ kernel and compact CVXPY models."""

import warnings

import cvxpy as cp
import numpy as np
from fastapi import FastAPI
from pydantic import BaseModel

with warnings.catch_warnings(action="ignore"):  # It misses quadprog, which its kernel does not need.
    from riskparityportfolio.vanilla import design

app = FastAPI()


class Request(BaseModel):
    covariance: list[list[float]]
    expected_returns: list[float] | None = None
    min_return: float | None = None
    max_volatility: float | None = None
    min_budgets: list[float] | None = None
    constraints: dict[str, float] | None = None


class Reply(BaseModel):
    weights: list[float]


def kernel(covariance):
    return design(covariance, np.full(len(covariance), 1 / len(covariance)), 1e-12, 10_000, "choi")


def scaled(request):
    covariance = np.array(request.covariance)
    unit = np.sqrt(np.diag(covariance).mean())
    return np.linalg.cholesky(covariance).T / unit, np.array(request.expected_returns) / unit, unit


@app.post("/v1/allocations/risk-budget")
def risk_budget(request: Request) -> Reply:
    covariance = np.array(request.covariance)
    if request.constraints is None:
        return Reply(weights=kernel(covariance).tolist())
    # One solve, with the cap multiplied through by Σv. Richard and Roncalli's sense would take several.
    root, v = np.linalg.cholesky(covariance / np.diag(covariance).mean()).T, cp.Variable(len(covariance))
    objective = cp.sum_squares(root @ v) / 2 - cp.sum(cp.log(v)) / len(covariance)
    cp.Problem(cp.Minimize(objective), [v <= request.constraints["max_weights"] * cp.sum(v)]).solve(cp.CLARABEL)
    return Reply(weights=(v.value / v.value.sum()).tolist())


@app.post("/v1/allocations/rbmv")
def rbmv(request: Request) -> Reply:
    root, means, unit = scaled(request)
    v, t = cp.Variable(len(means)), cp.Variable()
    rules = [
        cp.SOC(t, root @ v / len(means)),
        cp.sum(cp.log(v)) >= 0,
        (means - request.min_return / unit) @ v >= 0,
        t <= request.max_volatility / unit * cp.sum(v) / len(means),
    ]
    cp.Problem(cp.Minimize(t), rules).solve(cp.CLARABEL)
    return Reply(weights=(v.value / v.value.sum()).tolist())


@app.post("/v1/allocations/min-risk-budget")
def min_risk_budget(request: Request) -> Reply:
    root, means, _ = scaled(request)
    (x, y, z), t = (cp.Variable(len(means)) for _ in range(3)), cp.Variable()
    floors = cp.SOC(x + y, cp.vstack([x - y, 2 * np.sqrt(request.min_budgets) * t]))
    rules = [z == root @ x, y == root.T @ z, cp.SOC(t, z), floors, cp.sum(x) == 1]
    cp.Problem(cp.Minimize(t - means @ x), rules).solve(cp.CLARABEL)
    return Reply(weights=x.value.tolist())
