"""What a team that cared for speed would write: stock FastAPI, with the cones handed straight to Clarabel.

Clarabel minimises ½xᵀPx + qᵀx such that b − Ax lies in the cones.
"""

import clarabel
import numpy as np
from fastapi import FastAPI
from pydantic import BaseModel
from scipy.sparse import csc_matrix

SETTINGS = clarabel.DefaultSettings()
SETTINGS.verbose = False
SETTINGS.max_threads = 1

app = FastAPI()


class Request(BaseModel):
    covariance: list[list[float]]
    expected_returns: list[float] = []
    min_return: float = 0
    max_volatility: float = 0
    min_budgets: list[float] = []
    constraints: dict[str, float] | None = None


class Reply(BaseModel):
    weights: list[float]


def solve(p, q, a, b, cones):
    solver = clarabel.DefaultSolver(csc_matrix(p), q, csc_matrix(a), b, cones, SETTINGS)
    return np.array(solver.solve().x)


def scaled(request):
    """The covariance and the expected returns in units of a typical volatility, and that unit."""
    covariance = np.array(request.covariance)
    unit = np.sqrt(covariance.diagonal().mean())
    return covariance / unit**2, np.array(request.expected_returns) / unit, unit


def parity_within(covariance, rows, cones):
    """Minimise ½vᵀΣv − mean(t) such that t ≤ log v, and −rows·v lies in the cones. The weights are v/Σv."""
    n = len(covariance)
    assets = np.arange(n)
    p = np.zeros((2 * n, 2 * n))
    p[:n, :n] = np.triu(covariance)
    q = np.zeros(2 * n)
    q[n:] = -1 / n
    a = np.zeros((len(rows) + 3 * n, 2 * n))
    b = np.zeros(len(a))
    a[: len(rows), :n] = rows
    # Each (tᵢ, 1, vᵢ) lies in an exponential cone.
    first = len(rows) + 3 * assets
    a[first, n + assets] = -1
    b[first + 1] = 1
    a[first + 2, assets] = -1
    v = solve(p, q, a, b, cones + [clarabel.ExponentialConeT()] * n)[:n]
    return Reply(weights=(v / v.sum()).tolist())


# The routes are `async`, which spares each request the passage to a thread.
@app.post("/v1/allocations/risk-budget")
async def risk_budget(request: Request) -> Reply:
    covariance, _, _ = scaled(request)
    n = len(covariance)
    if request.constraints is None:
        return parity_within(covariance, np.zeros((0, n)), [])
    caps = np.eye(n) - request.constraints["max_weights"]
    return parity_within(covariance, caps, [clarabel.NonnegativeConeT(n)])


@app.post("/v1/allocations/rbmv")
async def rbmv(request: Request) -> Reply:
    covariance, means, unit = scaled(request)
    n = len(covariance)
    shortfall = request.min_return / unit - means
    cap = np.full(n, -request.max_volatility / unit)
    rows = np.vstack([shortfall, cap, np.linalg.cholesky(covariance).T])
    return parity_within(covariance, rows, [clarabel.NonnegativeConeT(1), clarabel.SecondOrderConeT(n + 1)])


@app.post("/v1/allocations/min-risk-budget")
async def min_risk_budget(request: Request) -> Reply:
    """Minimise t − μᵀx such that Σx = 1, σ(x) ≤ t, and xᵢ(Σx)ᵢ ≥ floorᵢ·t²."""
    covariance, means, _ = scaled(request)
    n = len(covariance)
    identity = np.eye(n)
    a = np.zeros((4 * n + 2, n + 1))
    b = np.zeros(len(a))
    a[0, :n] = 1
    b[0] = 1
    a[1, n] = -1
    a[2 : n + 2, :n] = -np.linalg.cholesky(covariance).T
    # Each (xᵢ + (Σx)ᵢ, xᵢ − (Σx)ᵢ, 2√floorᵢ·t) lies in a second-order cone.
    a[n + 2 :: 3, :n] = -identity - covariance
    a[n + 3 :: 3, :n] = covariance - identity
    a[n + 4 :: 3, n] = -2 * np.sqrt(request.min_budgets)
    cones = [clarabel.ZeroConeT(1), clarabel.SecondOrderConeT(n + 1)] + [clarabel.SecondOrderConeT(3)] * n
    x = solve((n + 1, n + 1), np.append(-means, 1), a, b, cones)[:n]
    return Reply(weights=x.tolist())
