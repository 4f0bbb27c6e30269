"""Every answer's final weights keep to its request, as measured here with no code of the service's."""

from collections import Counter
from dataclasses import replace

import numpy as np
import pytest

from riskbudget.errors import NotConverged, RiskBudgetError
from riskbudget.operations.table import JOBS
from riskbudget.schemas.fields import validated
from riskbudget.settings import Limits
from tests.harness import codes
from tests.references import shares, volatility

LIMITS = Limits.model_construct()
UNBOUNDED = ("inverse-volatility", "equal-weight", "hrp")
WITH_SHORTS = ("min-variance", "max-diversification", "max-decorrelation", "risk-budget-fit", "mean-variance")
ROUTES = ("risk-budget",) * 4 + ("rbmv", "min-risk-budget", "factor-risk-budget", *UNBOUNDED, *WITH_SHORTS)
ROUTES += ("frontiers/rbmv", "frontiers/mean-variance")


def market(rng, n):
    """Stocks, and bonds that hedge them."""
    loadings = np.where(np.arange(n) % 2, -0.1, 1.0)[:, None] * rng.uniform(0.5, 1.5, (n, 1))
    specific = np.where(np.arange(n) % 2, 0.0015, 0.01) * rng.uniform(0.5, 1.5, n)
    return {
        "factor_model": {"loadings": loadings, "factor_covariance": [[0.03]], "specific_variances": specific},
        "expected_returns": rng.uniform(-0.02, 0.1, n),
        "current_weights": rng.dirichlet(np.ones(n)),
        "benchmark_weights": np.full(n, 1 / n),
    }


def covariance_of(request):
    model = request["factor_model"]
    return 0.03 * model["loadings"] @ model["loadings"].T + np.diag(model["specific_variances"])


def seeded(seed):
    rng = np.random.default_rng(seed)
    route, n = ROUTES[seed % len(ROUTES)], int(rng.integers(2, 5))
    request, limits = market(rng, n), {}
    if route not in UNBOUNDED:
        options = {
            "min_weights": np.eye(n)[0] * rng.uniform(0.3, 0.7),
            "max_weights": rng.uniform(0.6, 0.9),
            "max_turnover": rng.uniform(0.4, 1.2),
            "max_tracking_error": rng.uniform(0.04, 0.1),
        }
        limits = {name: value for name, value in options.items() if rng.random() < (0.6 if "min" in name else 0.2)}
    if route in WITH_SHORTS and rng.random() < 0.5:
        limits["min_weights"] = -0.4
    if route in ("risk-budget", "rbmv", "frontiers/rbmv") and rng.random() < 0.3:
        request["signs"] = np.append(1.0, rng.choice([1.0, -1.0], n - 1))
        limits.pop("min_weights", None)
        if route == "risk-budget" and not limits:
            request["signs"] = "search"
    if route == "min-risk-budget":
        request |= {"min_budgets": 0.3 / n, "max_budgets": 0.8, "abstain": True}
        limits.pop("min_weights", None)  # So much stock would make the bonds pure hedges, with no share to floor.
    if route == "mean-variance":
        request["max_volatility"] = rng.uniform(0.08, 0.2)
    if "frontiers" in route:
        request["points"] = 3
    elif route == "min-risk-budget" and rng.random() < 0.4:
        request["leverage"] = {"max": 1.3}
    elif route != "mean-variance" and rng.random() < 0.7:
        request["target_volatility"] = rng.uniform(0.03, 0.2)
        limits |= {"max_gross": 1.5} if rng.random() < 0.3 else {}
    else:
        limits["total_weight"] = rng.choice([0.8, 1.0, 1.4])
    return route, request | {"constraints": limits}


def excesses(request, weights):
    """How far the weights are past each limit of the request, and each default."""
    limits, covariance, signs = request["constraints"], covariance_of(request), request.get("signs")
    total = weights.sum() if signs is None else np.abs(weights).sum()
    least = most = limits.get("total_weight", 1.0)
    if "target_volatility" in request:
        least, most = 0.0, limits.get("max_gross", 1.0)
    if "leverage" in request:
        least, most = 0.0, request["leverage"]["max"]
    if request.get("abstain") and not weights.any():
        least = 0.0
    found = {
        "total": max(least - total, total - most),
        "min_weights": np.max(limits.get("min_weights", 0 if signs is None else -np.inf) - weights),
        "max_weights": np.max(weights - limits.get("max_weights", max(1, most))),
        "max_gross": np.abs(weights).sum() - limits.get("max_gross", np.inf),
        "max_turnover": np.abs(weights - request["current_weights"]).sum() - limits.get("max_turnover", np.inf),
        "max_tracking_error": volatility(covariance, weights - request["benchmark_weights"])
        - limits.get("max_tracking_error", np.inf),
        "volatility": volatility(covariance, weights)
        - request.get("target_volatility", request.get("max_volatility", np.inf)),
    }
    if isinstance(signs, np.ndarray):
        found["signs"] = np.max(-signs * weights)
    if "min_budgets" in request and weights.any():
        found["min_budgets"] = np.max(request["min_budgets"] - shares(covariance, weights))
        found["max_budgets"] = np.max(shares(covariance, weights) - request["max_budgets"])
    return {name: excess for name, excess in found.items() if excess > 2e-8}


def answer(operation, request):
    fields = validated(operation.request, request, LIMITS)
    with np.errstate(all="ignore"):
        return operation.answer(fields, operation.market(fields, LIMITS))


def test_every_answer_keeps_to_its_request():
    answered = Counter()
    for seed in range(340):
        route, request = seeded(seed)
        try:
            reply = answer(JOBS[route], request)
        except RiskBudgetError as error:
            assert error.status == 422, (seed, error.detail)  # noqa: PT017
            continue
        for point in getattr(reply, "points", [reply]):
            assert excesses(request, point.weights) == {}, seed
        answered[route] += 1
    assert min(answered[route] for route in ROUTES) >= 5


def test_a_backtest_never_borrows_unasked(api, rng):
    returns = rng.multivariate_normal([0, 0], [[0.04, -0.0024], [-0.0024, 0.0016]], 60) / 4
    strategy = {"name": "s", "method": "risk-budget", "target_volatility": 0.035}
    strategy["constraints"] = {"min_weights": [0.6, 0]}
    reply = api.ok("backtests", history={"returns": returns}, window=20, rebalance_every=4, strategies=[strategy])
    rebalances = reply.strategies[0].rebalances
    assert rebalances
    assert max(each.weights.sum() for each in rebalances) <= 1 + 1e-8


@pytest.mark.parametrize(
    ("route", "fields", "weights", "broken"),
    [
        ("risk-budget", {"target_volatility": 5}, [0.7, 0.7], "total_weight"),
        ("risk-budget", {"target_volatility": 0.1}, [0.9, 0.1], "target_volatility"),
        ("risk-budget", {"signs": [1, -1]}, [0.5, 0.5], "max_weights for '1'"),
        ("min-variance", {}, [-0.1, 1.1], "_weights for"),
        ("min-variance", {}, [0.5, 0.4], "total_weight"),
        ("min-variance", {}, [np.nan, 0.4], "breaks"),
        ("rbmv", {"min_return": 0.05}, [0.1, 0.9], "min_return"),
        ("min-risk-budget", {"min_budgets": 0.3}, [0.9, 0.1], "min_budgets for '1'"),
        ("min-risk-budget", {"max_budgets": 0.7}, [0.9, 0.1], "max_budgets for '0'"),
    ],
)
def test_wrong_weights_are_withheld(route, fields, weights, broken):
    with pytest.raises(NotConverged, match=broken):
        spoilt(route, fields, weights)


def test_a_near_miss_is_admitted_with_a_warning():
    assert codes({"warnings": map(vars, spoilt("min-variance", {}, [0.5, 0.5 + 1e-7]).warnings)}) == [
        "reduced_accuracy"
    ]


def spoilt(route, fields, weights):
    """The route's answer, if its method were to end on these weights."""
    honest = JOBS[route]
    operation = replace(honest, method=lambda *given: replace(honest.method(*given), weights=np.array(weights)))
    request = {"covariance": [[0.04, 0.0], [0.0, 0.01]], "expected_returns": [0.1, 0.02], **fields}
    request = validated(operation.request, request, LIMITS)
    return operation.allocate(request, operation.market(request, LIMITS).overridden_by(request))
