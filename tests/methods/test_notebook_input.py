"""What a notebook may hand to the core: any array of numbers works, and a wrong shape never reaches a kernel."""

import subprocess
import sys

import numpy as np
import pytest
from numpy.testing import assert_allclose

from riskbudget.core.constraints import Constraints
from riskbudget.core.methods.diversification import inverse_volatility
from riskbudget.core.methods.fit import risk_budget_fit
from riskbudget.core.methods.fixed_point import fixed_point
from riskbudget.core.methods.mean_variance import Targets, mean_variance, min_variance
from riskbudget.core.methods.min_risk_budget import Preferences, min_risk_budget
from riskbudget.core.methods.newton import budget_error, newton
from riskbudget.core.methods.rbmv import rbmv
from riskbudget.core.methods.risk_budget import risk_budget
from riskbudget.core.methods.risk_budget.sign_search import sign_search
from riskbudget.core.risk_models import DenseRisk, FactorRisk
from riskbudget.errors import InvalidInput
from tests.harness import ROOT

RISK = DenseRisk(np.diag([0.01, 0.04, 0.16]))
BUDGETS, RETURNS = np.array([0.6, 0.3, 0.1]), np.array([0.02, 0.05, 0.09])
FREE, CAPPED = Constraints.bounds(3), Constraints.bounds(3, upper=0.5)
METHODS = {
    "risk_budget": lambda budgets: risk_budget(RISK, budgets).weights,
    "capped": lambda budgets: risk_budget(RISK, budgets, constraints=CAPPED).weights,
    "newton": lambda budgets: newton(RISK, budgets)[0],
    "fixed_point": lambda budgets: fixed_point(RISK, budgets).weights,
    "sign_search": lambda budgets: sign_search(RISK, budgets).weights,
    "fit": lambda budgets: risk_budget_fit(RISK, budgets, FREE).weights,
    "inverse_volatility": lambda budgets: inverse_volatility(RISK, budgets).weights,
    "rbmv": lambda budgets: rbmv(RISK, budgets, Targets(RETURNS, 0.05), FREE).weights,
    "floors": lambda floors: min_risk_budget(RISK, floors, Preferences(RETURNS), FREE).weights,
}
FORMS = {"list": list, "float32": np.float32, "strided": lambda values: np.repeat(values, 2)[::2]}


@pytest.mark.parametrize("form", FORMS.values(), ids=FORMS)
@pytest.mark.parametrize("method", METHODS.values(), ids=METHODS)
def test_any_array_of_budgets_serves(method, form):
    assert_allclose(method(form(BUDGETS)), method(BUDGETS), atol=1e-6)


@pytest.mark.parametrize("form", FORMS.values(), ids=FORMS)
def test_any_array_of_returns_or_costs_serves(form):
    def weights(form):
        preferences = Preferences(form(RETURNS), 1.0, form(np.full(3, 0.001)), form(BUDGETS))
        return min_risk_budget(RISK, BUDGETS / 2, preferences, FREE).weights

    assert_allclose(weights(form), weights(np.array), atol=1e-6)


def test_returns_in_single_precision_serve_as_a_target():
    found = mean_variance(RISK, Targets(np.float32(RETURNS), 0.05), FREE)
    assert found.weights @ RETURNS == pytest.approx(0.05, abs=1e-7)


@pytest.mark.parametrize("kind", [int, np.float32])
def test_models_and_budgets_of_any_type_serve(kind):
    """Both models have the variances 1 and 4, and no correlation."""
    for risk in (DenseRisk(np.diag([1, 4]).astype(kind)), FactorRisk(np.array([[0, 1]], kind), np.array([1, 3], kind))):
        found = risk_budget(risk, np.float32([0.64, 0.36]))
        assert_allclose(found.weights, [8 / 11, 3 / 11], atol=1e-7)
        assert not found.warnings
        assert_allclose(risk_budget(risk, np.array([0, 1], kind)).weights, [0, 1])


def refuse_every_wrong_shape():
    wrong = [[1.0], [0.5, 0.5], np.full(500, 1 / 500), BUDGETS[:, None], 1.0, [[0.5], [0.2, 0.3]], ["a", "b", "c"]]
    doors = [
        *METHODS.values(),
        lambda start: newton(RISK, BUDGETS, start),
        lambda signs: risk_budget(RISK, BUDGETS, signs=signs),
        lambda marginal: budget_error(BUDGETS, marginal, BUDGETS),
        lambda returns: min_risk_budget(RISK, BUDGETS / 2, Preferences(returns), FREE),
        lambda specific: FactorRisk(np.ones((2, 3)), specific),
        DenseRisk,
    ]
    for door in doors:
        for values in wrong:
            with pytest.raises(InvalidInput, match=r"shape|numbers"):
                door(values)
    with pytest.raises(InvalidInput, match=r"budgets must have the shape \(500,\).*not \(50,\)"):
        risk_budget(DenseRisk(np.eye(500)), np.full(50, 1 / 50))
    for size in (1, 2, 500):
        with pytest.raises(InvalidInput, match="bounds must have the shape"):
            min_variance(RISK, Constraints.bounds(size))


def test_a_wrong_shape_is_refused():
    """In a process of its own, since the failure is corrupt memory."""
    script = "from tests.methods.test_notebook_input import refuse_every_wrong_shape as run; run()"
    done = subprocess.run([sys.executable, "-c", script], cwd=ROOT, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
