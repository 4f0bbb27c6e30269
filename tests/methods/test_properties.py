"""What must hold on every market, over seeded requests from easy to hostile."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from tests import markets, references
from tests.harness import codes
from tests.references import breach, shares, volatility

REQUESTS = {
    "risk-budget": markets.risk_budget_request,
    "rbmv": markets.rbmv_request,
    "min-risk-budget": markets.floors_request,
}
every_route = pytest.mark.parametrize("route", REQUESTS)
every_kind = pytest.mark.parametrize("kind", markets.KINDS)


@every_route
def test_a_thousand_feasible_requests_are_all_answered(api, route):
    fast = 0
    for seed in range(1000):
        request = REQUESTS[route](np.random.default_rng(seed))
        reply = api.ok(route, **request)
        covariance, weights = request["covariance"], reply.weights
        fast += reply.diagnostics.algorithm in ("newton", "interior_point")
        reduced = "reduced_accuracy" in codes(reply)
        assert breach(weights, request.get("constraints", {})) <= 1e-8, seed
        if route == "risk-budget":
            # Rounding in Σw alone is about 1e-16 of the undiversified risk, in this check as in the service's.
            noise = 1e-15 * weights * (np.abs(covariance) @ weights) / (weights @ covariance @ weights)
            allowed = request["budgets"] * (1e-6 if reduced else 1e-9) + noise
            assert (np.abs(shares(covariance, weights) - request["budgets"]) <= allowed).all(), seed
        elif route == "rbmv":
            assert request["expected_returns"] @ weights >= request.get("min_return", -1) - 1e-8, seed
            assert volatility(covariance, weights) <= request.get("max_volatility", 9) * (1 + 1e-8), seed
            if "constraints" not in request and request["budgets"].min() > 1e-5:
                assert references.rbmv_stationarity(request, reply) <= 1e-7, seed
        else:
            floored = request["min_budgets"] > 0
            assert (shares(covariance, weights) >= request["min_budgets"] - 1e-8)[floored].all(), seed
    assert fast >= 950


def changed(request, each_asset, scale=1.0):
    """The request with its per-asset values mapped, and its units of return multiplied."""
    result = {}
    for name, value in request.items():
        if isinstance(value, dict):
            value = changed(value, each_asset)
        elif isinstance(value, list):
            value = [changed(row, each_asset) for row in value]
        elif name == "covariance":
            value = each_asset(each_asset(value).T) * scale**2
        elif isinstance(value, np.ndarray):
            value = each_asset(value)
        in_returns = name in ("expected_returns", "min_return", "max_volatility", "transaction_cost")
        result[name] = value * scale if in_returns else value
    return result


@every_route
@pytest.mark.parametrize("seed", range(30))
def test_order_and_scale_change_nothing(api, route, seed):
    rng = np.random.default_rng(5000 + seed)
    request = REQUESTS[route](rng)
    reply, order = api.ok(route, **request), rng.permutation(len(request["covariance"]))
    # Among near-duplicates, floors leave the split of a holding all but open.
    loose = route == "min-risk-budget" and "ill_conditioned" in codes(reply)
    tolerance = {"atol": 1e-5 if loose else 1e-8, "rtol": 0}
    assert_allclose(api.ok(route, **changed(request, lambda v: v[order])).weights, reply.weights[order], **tolerance)
    for scale in (1e-6, 300.0):
        assert_allclose(api.ok(route, **changed(request, lambda v: v, scale)).weights, reply.weights, **tolerance)


@every_route
def test_earlier_requests_leave_no_trace(api, rng, route):
    first, *others = (REQUESTS[route](rng) for _ in range(8))
    before = api.ok(route, **first)["weights"]
    for other in others:
        api.ok(route, **other)
    assert api.ok(route, **first)["weights"] == before


@every_kind
def test_contributions_sum_to_the_risk(api, rng, kind):
    covariance, weights = markets.covariance(rng, 12, kind), rng.normal(0.2, 1, 12)
    groups = {"first": [0, 1, 2], "rest": list(range(3, 12))}
    reply = api.ok("risk/decomposition", covariance=covariance, weights=weights, groups=groups)
    assert reply.risk.contributions.sum() == pytest.approx(volatility(covariance, weights), rel=1e-12)
    assert reply.risk.groups["first"] == pytest.approx(shares(covariance, weights)[:3].sum())
    assert sum(reply.risk.groups.values()) == pytest.approx(1)
    assert reply["weights"] == weights.tolist()


@every_kind
def test_rbmv_runs_from_risk_budgeting_to_mean_variance(api, rng, kind):
    market = markets.market(rng, 10, kind)
    parity = api.ok("risk-budget", **market)
    cap = 1.2 * parity.summary.volatility
    best = api.ok("mean-variance", **market, max_volatility=cap)
    slack = api.ok("rbmv", **market, max_volatility=cap, min_return=-1)
    assert_allclose(slack.weights, parity.weights, atol=1e-12)
    end = api.ok("rbmv", **market, max_volatility=cap, min_return=best.summary.expected_return)
    assert_allclose(end.weights, best.weights, atol=1e-8)
    assert "mean_variance_end_point" in codes(end)
    assert set(end.diagnostics.duals.values()) == {None}
    near = best.summary.expected_return - 1e-5 * (best.summary.expected_return - parity.summary.expected_return)
    assert_allclose(api.ok("rbmv", **market, max_volatility=cap, min_return=near).weights, best.weights, atol=0.02)


@every_kind
@pytest.mark.parametrize("excess", [0, 5e-10, -5e-10])
def test_positive_floors_that_sum_to_one_give_risk_budgeting(api, rng, kind, excess):
    market, budgets = markets.market(rng, 8, kind), rng.dirichlet(np.ones(8))
    floored = api.ok("min-risk-budget", **market, min_budgets=budgets * (1 + excess))
    assert_allclose(floored.weights, api.ok("risk-budget", **market, budgets=budgets).weights, atol=1e-10)


@every_kind
def test_the_papers_identities(api, rng, kind):
    covariance, budgets = markets.covariance(rng, 9, kind), rng.dirichlet(np.ones(9))
    budgeted = api.ok("risk-budget", covariance=covariance, budgets=budgets)
    least = api.ok("min-variance", covariance=covariance).summary.volatility
    weighted = api.ok("equal-weight", covariance=covariance, budgets=budgets).summary.volatility
    assert least <= budgeted.summary.volatility <= weighted
    assert_allclose(budgeted.weights * budgeted.risk.betas, budgets, rtol=1e-9)

    deviations = np.sqrt(np.diag(covariance))
    diversified = api.ok("max-diversification", covariance=covariance)
    rescaled = api.ok("max-decorrelation", covariance=covariance).weights / deviations
    assert_allclose(rescaled / rescaled.sum(), diversified.weights, atol=1e-5 if kind == "duplicates" else 1e-8)
    correlations, held = diversified.risk.marginal / deviations, diversified.weights > 0
    assert_allclose(correlations[held], 1 / diversified.summary.diversification_ratio, rtol=1e-7)
    assert correlations.min() >= correlations[held].min() - 1e-9
