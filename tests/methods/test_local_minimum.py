"""Risk caps and the fit at the sizes that the nonlinear interior-point method serves."""

import cvxpy as cp
import numpy as np
import pytest
from scipy.optimize import approx_fprime

from riskbudget.core.allocation import Binding
from riskbudget.core.constraints import Constraints
from riskbudget.core.convex import local_minimum, successive
from riskbudget.core.methods.min_risk_budget import Preferences
from riskbudget.core.methods.min_risk_budget.caps import Caps, capped_risk_budget
from riskbudget.core.risk_models import DenseRisk
from tests import mandates, markets
from tests.harness import codes
from tests.mandates import LIMITS
from tests.references import shares, solve, volatility


def capped(market, members, limits):
    n, labels = len(market["covariance"]), (Binding("max_budgets", "any", "max"),) * len(limits)
    risk, preferences = DenseRisk(market["covariance"]), Preferences(market["expected_returns"])
    return capped_risk_budget(risk, np.zeros(n), Caps(members, limits, labels), preferences, Constraints.bounds(n))


@pytest.mark.parametrize("limits", [[], *([limit] for limit in LIMITS), LIMITS], ids=str)
def test_under_a_mandate_no_linearised_step_improves_on_it(api, rng, limits):
    request = mandates.mandate(rng, "min-risk-budget", markets.market(rng, 50), limits)
    covariance, floors = request["covariance"], request["min_budgets"]
    caps = 1.3 * floors / floors.sum()
    reply = api.ok("min-risk-budget", **request, max_budgets=caps)
    weights, held = reply.weights, shares(covariance, reply.weights)
    assert (reply.diagnostics.algorithm, codes(reply)) == ("interior_point", [])
    assert max(mandates.breach(request, weights), (held - caps).max(), (floors - held).max()) <= 1e-8

    x = cp.Variable(50, value=weights)
    objective = covariance @ weights / volatility(covariance, weights) @ x - mandates.net_return(request, x)
    ours, moved = objective.value, held + approx_fprime(weights, lambda w: shares(covariance, w)) @ (x - weights)
    solve(objective, [*mandates.rules(request, x), cp.sum(x) == weights.sum(), moved <= caps, moved >= floors])
    assert ours == pytest.approx(objective.value, abs=1e-7)


@pytest.mark.parametrize("kind", ["factor", "wishart", "negative"])
@pytest.mark.parametrize("groups", [None, 4])
def test_it_is_no_worse_than_the_descent_alone(rng, monkeypatch, kind, groups):
    market = markets.market(rng, 40, kind)
    members = np.eye(40) if groups is None else np.repeat(np.eye(groups), 40 // groups, axis=1)
    limits = np.full(len(members), 2 / 40 if groups is None else 1 / groups)
    found = capped(market, members, limits)
    monkeypatch.setattr(local_minimum, "INTERIOR_POINT_FROM", 41)
    assert found.objective <= capped(market, members, limits).objective + 1e-9


def test_caps_on_a_thousand_assets(api, rng):
    model = markets.factor_model(rng, 1000, 10)
    covariance = model["loadings"] @ model["factor_covariance"] @ model["loadings"].T
    covariance += np.diag(model["specific_variances"])
    means = rng.normal(0.07, 0.03, 1000)
    reply = api.ok("min-risk-budget", factor_model=model, expected_returns=means, max_budgets=0.002)
    assert shares(covariance, reply.weights).max() == pytest.approx(0.002, abs=1e-10)
    assert (reply.diagnostics.algorithm, codes(reply)) == ("interior_point", [])
    assert not ((reply.weights > 0) & (reply.weights < 1e-9)).any()


def test_group_caps_that_sum_to_one_do_not_make_the_descent_crawl(monkeypatch):
    solves, interior_point = [], successive.interior_point
    monkeypatch.setattr(successive, "interior_point", lambda *given: solves.append(1) or interior_point(*given))
    market, groups = markets.market(np.random.default_rng(67), 12, "wishart"), np.repeat(np.eye(4), 3, axis=1)
    found = capped(market, np.vstack([np.eye(12), groups]), np.r_[np.full(12, 0.15), np.full(4, 0.25)])
    assert groups @ shares(market["covariance"], found.weights) == pytest.approx(0.25, abs=1e-9)
    assert len(solves) < 150
