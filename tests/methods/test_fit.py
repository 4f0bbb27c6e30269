import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import minimize

from tests import markets
from tests.references import breach, volatility


def pairs(values):
    return np.square(values[:, None] - values).sum()


# Bravo's (10) to (17) as he writes them, of the contributions c and the budgets b.
MISFITS = {
    "pairwise": lambda c, b: pairs(c),
    "common_level": lambda c, b: np.square(c - c.mean()).sum(),
    "absolute": lambda c, b: np.square(c - b).sum(),
    "pairwise_budget": lambda c, b: pairs(c / b),
    "variance": lambda c, b: np.square(c - b * c.sum()).sum(),
    "volatility": lambda c, b: np.square(c / c.sum() ** 0.5 - b * c.sum() ** 0.5).sum(),
    "budget_level": lambda c, b: np.square(c / b - (c / b).mean()).sum(),
    "herfindahl": lambda c, b: np.square(c / c.sum()).sum(),
    "relative": lambda c, b: np.square(c / c.sum() - b).sum(),
}
WITHOUT_BUDGETS = ("pairwise", "common_level", "herfindahl")


@pytest.mark.parametrize("formulation", sorted(MISFITS.keys() - {"absolute"}))
def test_unconstrained_it_is_the_parity_portfolio(api, rng, formulation):
    covariance = markets.covariance(rng, 10)
    parity = markets.parity(covariance, np.full(10, 0.1))
    assert_allclose(
        api.ok("risk-budget-fit", covariance=covariance, formulation=formulation).weights, parity, atol=1e-9
    )
    # A vanishing extra term sends it through the local solver, which must come to the same place.
    nudged = api.ok("risk-budget-fit", covariance=covariance, formulation=formulation, volatility_weight=1e-14)
    assert nudged.diagnostics.algorithm == "successive_convex"
    assert_allclose(nudged.weights, parity, atol=1e-7)


@pytest.mark.parametrize("formulation", MISFITS)
@pytest.mark.parametrize("extra", [0, 1])
def test_slsqp_cannot_improve_on_it(api, rng, formulation, extra):
    market, misfit = markets.market(rng, 7), MISFITS[formulation]
    covariance, means = market.values()
    budgets = np.full(7, 1 / 7) if formulation in WITHOUT_BUDGETS else rng.dirichlet(np.full(7, 5))
    size = misfit(np.diag(covariance) / 49, budgets)
    row = np.array([1.0, 1, 0, 0, 0, 0, 0])
    limits = {"min_weights": -0.2, "max_weights": 0.22, "linear": [{"coefficients": row, "max": 0.1}]}
    terms = {"return_weight": extra * 3 * size, "volatility_weight": extra * size}
    reply = api.ok("risk-budget-fit", **market, **terms, budgets=budgets, formulation=formulation, constraints=limits)

    def objective(x):
        return misfit(x * (covariance @ x), budgets) + extra * size * (volatility(covariance, x) - 3 * means @ x)

    rules = [{"type": "eq", "fun": lambda x: x.sum() - 1}, {"type": "ineq", "fun": lambda x: 0.1 - row @ x}]
    rival = minimize(
        lambda x: objective(x) / size, reply.weights, bounds=[(-0.2, 0.22)] * 7, constraints=rules, tol=1e-14
    )
    assert breach(reply.weights, limits) <= 1e-10
    assert reply.diagnostics.objective == pytest.approx(objective(reply.weights), rel=1e-10)
    # SLSQP may end a rounding error outside the limits, and what it gains by that is no improvement.
    outside = np.abs(rival.multipliers) @ [abs(rival.x.sum() - 1), max(row @ rival.x - 0.1, 0)]
    assert objective(reply.weights) / size <= rival.fun + outside + 1e-9
    assert reply.diagnostics.status == "locally_optimal"


def test_a_return_term_can_open_a_short(api):
    fields = {"expected_returns": [0.1, 0.1, -0.5], "return_weight": 5, "constraints": {"min_weights": -0.3}}
    assert api.ok("risk-budget-fit", covariance=0.04 * np.eye(3), **fields).weights[2] == -0.3


@pytest.mark.parametrize("formulation", WITHOUT_BUDGETS)
def test_formulations_without_budgets_refuse_unequal_ones(api, formulation):
    refusal = api.refused("risk-budget-fit", covariance=np.eye(2), budgets=[1, 2], formulation=formulation)
    assert refusal.pointers == ["/budgets"]
