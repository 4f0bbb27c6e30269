"""The least tracking error."""

from dataclasses import replace

import cvxpy as cp
import numpy as np
import pytest
from numpy.testing import assert_allclose

from riskbudget.core.benchmark import Benchmark
from riskbudget.core.constraints import Constraints
from riskbudget.core.methods.tracking import min_tracking_error
from riskbudget.core.risk_models import DenseRisk
from tests import markets, references

THREE = {"covariance": [[0.04, 0.024, 0.001], [0.024, 0.0324, 0.0009], [0.001, 0.0009, 0.0025]]}
TRACKED = THREE | {"benchmark_weights": [0.5, 0.3, 0.2]}


def test_a_capped_weight_goes_to_its_like(api):
    reply = api.ok("min-tracking-error", **TRACKED, constraints={"max_weights": [0.2, 1, 1]})
    assert_allclose(reply.weights, [0.2, 0.522961, 0.277039], atol=1e-6)


def test_an_allowed_benchmark_is_returned_as_it_is(api):
    reply = api.ok("min-tracking-error", **TRACKED)
    assert (reply["weights"], reply.diagnostics.objective) == ([0.5, 0.3, 0.2], 0)


def test_a_volatility_target_sets_the_total(api):
    assert_allclose(api.ok("min-tracking-error", **TRACKED, target_volatility=0.1).summary.volatility, 0.1)


@pytest.mark.parametrize("total", [1.0, 0.0, -0.4])
@pytest.mark.parametrize("rank", [4, 30])
def test_it_matches_a_plain_model(rng, total, rank):
    root = 0.2 * rng.normal(size=(rank, 12)) / rank**0.5
    benchmark = rng.normal(0.05, 0.2, 12)
    constraints = Constraints.bounds(12, -0.1, 0.15).with_row(np.arange(12.0) % 2, None, 0.3)
    constraints = replace(constraints, total=total)
    found = min_tracking_error(DenseRisk(root.T @ root), Benchmark.of(benchmark), constraints)
    w = cp.Variable(12)
    error = cp.norm(root @ (w - benchmark))
    references.solve(error, [w >= -0.1, w <= 0.15, cp.sum(w[1::2]) <= 0.3, cp.sum(w) == total])
    assert_allclose([found.objective, found.weights.sum()], [error.value, total], atol=1e-7)
    assert not found.warnings


@pytest.mark.parametrize("cut", [1e-3, 1e-7, 1e-11])
def test_a_tiny_tracking_error_is_found_as_exactly(rng, cut):
    covariance = markets.covariance(rng, 10)
    benchmark = rng.dirichlet(np.full(10, 20.0))
    constraints = Constraints.bounds(10, 0, np.r_[benchmark[0] - cut, np.ones(9)])
    found = min_tracking_error(DenseRisk(covariance), Benchmark.of(benchmark), constraints)
    rows = np.array([np.eye(10)[0], np.ones(10)])
    spread = np.linalg.solve(covariance, rows.T)
    assert_allclose(found.weights, benchmark + spread @ np.linalg.solve(rows @ spread, [-cut, 0]), atol=1e-10, rtol=0)


def test_it_is_a_strategy(api, rng):
    history = {"returns": rng.normal(0, 0.02, (30, 3)), "periods_per_year": 12}
    strategies = [
        {"name": "Tracker", "method": "min-tracking-error", "benchmark_weights": [0.5, 0.3, 0.2]},
        {"name": "Fixed", "method": "equal-weight", "budgets": [0.5, 0.3, 0.2]},
    ]
    tracker, fixed = api.ok("backtests", history=history, window=12, strategies=strategies)["strategies"]
    assert tracker["returns"] == pytest.approx(fixed["returns"])
