"""The search for a volatility target: where it may look, what it costs, and what it says."""

import json
from collections import Counter
from pathlib import Path

import numpy as np
import pytest

from riskbudget.core.allocation import Allocation
from riskbudget.core.constraints import Constraints
from riskbudget.core.constraints.sizing import TotalOutOfReach, at_target_volatility
from riskbudget.core.risk_models import DenseRisk
from riskbudget.errors import Infeasible, NoSolution, NotConverged
from tests.harness import Fields, codes

CASES = {case["id"]: case for case in json.loads((Path(__file__).parents[1] / "cases/sizing.json").read_text())}
THREE = {"volatilities": [0.2, 0.05, 0.15], "correlation": np.eye(3)}
HELD = [0.3, 0.3, 0.1]


def search(volatility, target, tried):
    """On a stand-in for a method, whose volatility is any function of the total from 0.5 to 1."""

    def solve(total):
        tried.append(total)
        return Allocation(np.array([volatility(total)]), "newton")

    return at_target_volatility(solve, DenseRisk(np.eye(1)), Constraints.bounds(1, 0.5), None, target)


def awkward_curves(corner):
    def fails_above(total):
        if total > corner:
            raise NotConverged("No answer.")
        return 0.1 * total

    def needs_leverage(total):
        raise TotalOutOfReach("No answer.", total + corner)

    yield lambda total: 0.1 * total + 0.2 * (total > corner)
    yield lambda total: 0.1 * total + 0.2 * (total > 0.5)
    yield lambda total: 0.14 + abs(total - corner)
    yield lambda total: 0.16 + abs(total - corner)
    yield fails_above
    yield needs_leverage


@pytest.mark.parametrize("corner", np.random.default_rng(0).uniform(0.55, 0.95, 5))
def test_no_search_passes_thirty_solves_or_the_allowed_totals(corner):
    expected = (corner, 0.5, corner + 0.01, Infeasible, corner, NoSolution)
    for volatility, outcome in zip(awkward_curves(corner), expected, strict=True):
        tried = []
        if isinstance(outcome, type):
            with pytest.raises(outcome):
                search(volatility, 0.15, tried)
        else:
            assert search(volatility, 0.15, tried).weights[0] == pytest.approx(volatility(outcome), abs=1e-4)
        assert len(tried) <= 30
        assert 0.5 <= min(tried) <= max(tried) <= 1


def test_a_floor_beside_a_hedge_never_borrows(api):
    outcomes = Counter()
    for seed in range(10):
        rng = np.random.default_rng(seed)
        rho = rng.uniform(-0.4, 0.1)
        request = {"volatilities": [0.2, 0.04], "correlation": [[1, rho], [rho, 1]]}
        request["constraints"] = {"min_weights": [rng.uniform(0.4, 0.7), 0]}
        response = api.post("risk-budget", request | {"target_volatility": rng.uniform(0.07, 0.14)})
        reply = response.json(object_hook=Fields)
        outcomes[reply.get("code")] += 1
        if reply.get("code") == "infeasible":
            reply = api.ok("risk-budget", **request, target_volatility=reply.attainable.min_volatility)
        if reply.get("code") != "no_solution":
            assert reply.weights.sum() <= 1 + 1e-9, seed
    assert outcomes.keys() == {None, "infeasible", "no_solution"}


@pytest.mark.parametrize(
    ("limits", "named"),
    [
        ({}, "the ceiling of 1 that holds without max_gross"),
        ({"max_gross": 1.5}, "max_gross"),
        ({"max_gross": 2, "max_weights": 0.3}, "max_weights"),
        ({"max_gross": 2, "max_turnover": 0.1}, "max_turnover"),
        ({"max_gross": 2, "max_turnover": 0}, "max_turnover"),
        ({"max_gross": 2, "max_tracking_error": 0.01}, "max_tracking_error"),
        ({"max_gross": 2, "linear": [{"coefficients": [1, 1, 2], "max": 0.8}]}, "linear"),
    ],
)
def test_the_warning_names_the_limit_that_stops_the_total(api, limits, named):
    book = THREE | {"current_weights": HELD, "benchmark_weights": HELD}
    reply = api.ok("min-variance", **book, constraints=limits, target_volatility=1)
    assert codes(reply) == ["benchmark_sum", "leverage_limited"]  # The benchmark holds cash.
    warning = reply.warnings[1]
    assert warning.detail.endswith(f"would break {named}.")


def test_a_jump_is_put_down_to_the_turnover(api):
    reply = api.ok("risk-budget", **CASES["slow-target-jump"]["request"])
    (detail,) = (each.detail for each in reply.warnings if each.code == "leverage_limited")
    assert "max_turnover" in detail
    assert "max_gross" not in detail


@pytest.mark.parametrize(
    "fields",
    [
        {"max_budgets": 0.6},
        {"max_budgets": 0.6, "target_volatility": 0.08},
        {"groups": {"equity": [0]}, "group_max_budgets": {"equity": 0.6}},
        {"max_budgets": 0.6, "benchmark_weights": [0.4, 0.35, 0.25], "constraints": {"max_tracking_error": 0.01}},
    ],
    ids=str,
)
def test_caps_that_no_search_meets_are_the_fault_of_the_request(api, fields):
    book = THREE | {"current_weights": [0.4, 0.35, 0.25], "constraints": {"max_turnover": 0.1}}
    response = api.post("min-risk-budget", book | fields)
    assert (response.status_code, response.json()["code"]) == (422, "no_solution")
    assert "passes the cap of 0.6 on" in response.json()["detail"]


def test_the_nearest_miss_is_the_least_share_that_the_turnover_allows(api):
    variances = (np.array([0.35, 0.35, 0.3]) * THREE["volatilities"]) ** 2
    detail = api.post("min-risk-budget", CASES["caps-500"]["request"]).json()["detail"]
    assert f"by {variances[0] / variances.sum() - 0.6:.3g}," in detail


def test_a_backtest_records_unmet_caps_as_no_solution(api):
    returns = np.random.default_rng(0).normal(size=(201, 3)) * THREE["volatilities"] / 10
    strategy = {"name": "s", "method": "min-risk-budget", "max_budgets": 0.6, "constraints": {"max_turnover": 0.1}}
    book = {"history": {"returns": returns}, "window": 200, "current_weights": [0.42, 0.33, 0.25]}
    (result,) = api.ok("backtests", **book, strategies=[strategy]).strategies
    assert [each.code for each in result.failures] == ["no_solution"]
