import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import minimize

from tests import markets, references
from tests.harness import codes
from tests.markets import CALIBRATION
from tests.references import shares, volatility

FLOORED = {**CALIBRATION, "min_budgets": 0.1}


@pytest.mark.parametrize("algorithm", ["interior_point", "conic"])
@pytest.mark.parametrize("seed", range(10))
def test_it_matches_the_papers_literal_form(api, seed, algorithm):
    rng = np.random.default_rng(seed)
    market, budgets = markets.market(rng, 8, ["factor", "negative"][seed % 2]), rng.dirichlet(np.full(8, 2))
    request = market | {
        "min_budgets": 0.6 * budgets * (rng.random(8) < 0.8),
        "current_weights": rng.dirichlet(np.ones(8)),
        "transaction_cost": 0.01,
        "constraints": markets.constraints_around(rng, markets.parity(market["covariance"], budgets)),
    }
    reply = api.ok("min-risk-budget", **request, algorithm=algorithm)
    weights, objective = references.floors(**request, literal=True)
    assert_allclose(reply.weights, weights, atol=5e-5)
    assert reply.diagnostics.objective == pytest.approx(objective, abs=1e-8)


def test_a_high_cost_means_exactly_no_trade(api):
    held = [0.25, 0.1, 0.2, 0.3, 0.15]
    reply = api.ok("min-risk-budget", **CALIBRATION, min_budgets=0.05, current_weights=held, transaction_cost=0.5)
    assert reply["weights"] == held
    assert reply.summary.turnover == 0


@pytest.mark.parametrize("floor", [0.15, 0.2])
def test_the_budget_scale_is_the_edge_of_what_can_be_met(api, floor):
    request = {**CALIBRATION, "constraints": {"max_weights": [1, 0.05, 1, 1, 1]}}
    scale = api.refused("min-risk-budget", "infeasible", **request, min_budgets=floor).attainable.budget_scale
    api.ok("min-risk-budget", **request, min_budgets=floor * scale)
    api.refused("min-risk-budget", "infeasible", **request, min_budgets=floor * scale * 1.0001)


def test_cash_is_allowed_unless_it_would_take_everything(api):
    request = {"covariance": np.diag([0.04, 0.09, 0]), "min_budgets": [0.3, 0.3, 0]}
    assert api.ok("min-risk-budget", **request, constraints={"max_weights": [1, 1, 0.2]}).weights[2] == 0.2
    api.refused("min-risk-budget", "no_solution", **request)


def test_abstain(api):
    losing = FLOORED | {"expected_returns": -CALIBRATION["expected_returns"]}
    reply = api.ok("min-risk-budget", **losing, abstain=True, leverage={})
    assert (reply["weights"], reply.cash_weight, reply.risk.relative) == ([0] * 5, 1, None)
    assert api.ok("min-risk-budget", **FLOORED, abstain=True).cash_weight == 0
    assert api.refused("min-risk-budget", **losing, abstain=True, constraints={"min_weights": 0.01}).pointers == [
        "/abstain"
    ]


def test_leverage(api):
    plain = api.ok("min-risk-budget", **FLOORED)
    equal = volatility(CALIBRATION["covariance"], np.full(5, 0.2))
    assert api.ok("min-risk-budget", **FLOORED, leverage={}).summary.volatility == pytest.approx(equal)
    most = api.ok("min-risk-budget", **FLOORED, leverage={"target_volatility": 1})
    assert_allclose(most.weights, 1.5 * plain.weights)
    assert most.cash_weight == pytest.approx(-0.5)


@pytest.mark.parametrize(
    ("target", "limits", "edge"), [(1, {"max_weights": 0.5}, max), (0.01, {"min_weights": 0.05}, min)]
)
def test_constraints_bind_the_levered_weights(api, target, limits, edge):
    reply = api.ok("min-risk-budget", **FLOORED, leverage={"target_volatility": target}, constraints=limits)
    assert [edge(reply.weights)] == list(limits.values())
    assert codes(reply) == ["leverage_limited"]


@pytest.mark.parametrize("seed", range(8))
def test_caps_hold_and_slsqp_cannot_improve_on_them(api, seed):
    rng = np.random.default_rng(seed)
    market = markets.market(rng, 8)
    covariance, means = market.values()
    caps = {"max_budgets": 0.25, "groups": {"tech": [0, 1, 2, 3]}, "group_max_budgets": {"tech": 0.3}}
    reply = api.ok("min-risk-budget", **market, **caps, min_budgets=0.02)

    def room(weights):
        each = shares(covariance, weights)
        return np.r_[0.25 - each, each - 0.02, 0.3 - each[:4].sum()]

    rules = [{"type": "ineq", "fun": room}, {"type": "eq", "fun": lambda w: w.sum() - 1}]
    rival = minimize(
        lambda w: volatility(covariance, w) - means @ w,
        reply.weights,
        bounds=[(0, 1)] * 8,
        constraints=rules,
        tol=1e-13,
    )
    assert room(reply.weights).min() >= -1e-8
    assert reply.diagnostics.objective <= rival.fun + 1e-8
    assert reply.diagnostics.status == "locally_optimal"
    assert {"max_budgets", "group_max_budgets"} & {each.kind for each in reply.diagnostics.binding}


def test_caps_that_sum_to_one_are_budgets_and_slack_caps_are_nothing(api):
    budgets = [0.3, 0.1, 0.2, 0.25, 0.15]
    capped = api.ok("min-risk-budget", **CALIBRATION, max_budgets=budgets)
    assert_allclose(capped.weights, api.ok("risk-budget", **CALIBRATION, budgets=budgets).weights, atol=1e-10)
    slack = api.ok("min-risk-budget", **FLOORED, max_budgets=0.9)
    assert slack["weights"] == api.ok("min-risk-budget", **FLOORED)["weights"]
    assert slack.diagnostics.status == "optimal"


@pytest.mark.parametrize(
    "fields",
    [
        {"max_budgets": 0.15},
        {"max_budgets": 0.28, "constraints": {"min_weights": [0, 0.22, 0, 0, 0.3]}},
        {"max_budgets": [0.1, 1, 1, 1, 1], "min_budgets": [0.2, 0, 0, 0, 0]},
        {"groups": {"a": [0, 1], "b": [2, 3, 4]}, "group_max_budgets": {"a": 0.3, "b": 0.6}},
        {"groups": {"a": [1, 4]}, "group_max_budgets": {"a": 0.3}, "constraints": {"groups": {"a": {"min": 0.8}}}},
    ],
)
def test_impossible_caps(api, fields):
    assert "cap of" in api.refused("min-risk-budget", "infeasible", **CALIBRATION, **fields).detail
