"""Estimates that roll forward, against those made afresh from the same rows."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from riskbudget.core.estimators import estimate, fit_factors
from riskbudget.core.estimators.rolling import Rolling
from tests import markets

ESTIMATORS = [("sample", None), ("ewma", 3), ("ewma", 200), ("ledoit_wolf", None), ("constant_correlation", None)]
STOPS = (100, 257, 384, 385, 900, 300, 1200)


def awkward(rng, kind):
    """The third asset is riskless, but for the rounding of its prices."""
    returns = markets.history(rng, 1200, 6)
    prices = 1.0003 ** np.arange(1201)
    returns[:, 2] = prices[1:] / prices[:-1] - 1
    returns[0, 0] += 1e12 * (kind == "huge")
    returns[:, 1] += 1e3 * (kind == "offset")
    returns[:500, 3] *= kind != "idle"
    return returns


def assert_same_covariance(found, expected):
    scale = np.sqrt(expected.diagonal())
    assert (np.abs(found - expected) <= 1e-9 * np.outer(scale, scale)).all()


@pytest.mark.parametrize("kind", ["plain", "huge", "offset", "idle"])
@pytest.mark.parametrize(("estimator", "half_life"), ESTIMATORS)
def test_they_equal_the_one_shot_estimates_whatever_came_before(rng, estimator, half_life, kind):
    returns = awkward(rng, kind)
    rolling = Rolling(returns, None, estimator, half_life)
    for stop in STOPS:
        assets = np.arange(6 - stop % 2)
        found, expected = rolling.rolled(slice(0, stop), assets), estimate(returns[:stop, assets], estimator, half_life)
        assert_same_covariance(found.covariance, expected.covariance)
        assert_allclose(found.means, expected.means, rtol=1e-10, atol=1e-16)
        assert not found.covariance[2].any()
        altered = np.vstack([returns[:stop], 5 * returns[stop:]])
        afresh = Rolling(altered, None, estimator, half_life).rolled(slice(0, stop), assets)
        assert_array_equal(found.covariance, afresh.covariance)


@pytest.mark.parametrize("kind", ["plain", "huge", "offset"])
def test_so_does_a_factor_model(rng, kind):
    returns = awkward(rng, kind)
    factors, assets = returns[:, 4:] + [0, 1] * markets.history(rng, 1200, 2), np.array([0, 1, 2, 4, 5])
    rolling = Rolling(returns, factors, "sample", None)
    for stop in STOPS:
        found, expected = rolling.rolled(slice(0, stop), assets), fit_factors(returns[:stop, assets], factors[:stop])
        assert_allclose(found.loadings, expected.loadings, rtol=1e-8, atol=1e-13)
        assert_allclose(found.specific_variances, expected.specific_variances, rtol=1e-9, atol=1e-30)
        assert_same_covariance(found.factor_covariance, expected.factor_covariance)
        assert found.specific_variances[2] == 0


@pytest.mark.parametrize("options", [{}, {"estimator": "ledoit_wolf"}, {"estimator": "ewma", "half_life": 90}])
def test_a_ragged_expanding_backtest_allocates_as_a_single_request_would(api, rng, options):
    returns = markets.history(rng, 900, 5)
    returns[:150, 1] = returns[:320, 2] = returns[600:, 3] = returns[699, 4] = np.nan
    history = {"missing": "available", **options}
    request = {"window": 100, "rebalance_every": 100, "expanding": True, "history": history | {"returns": returns}}
    (result,) = api.ok("backtests", **request, strategies=[{"name": "x", "method": "risk-budget"}]).strategies
    assert len(result.rebalances) == 8
    for each in result.rebalances:
        chosen = np.flatnonzero(~np.isnan(returns[[each.period - 100, each.period - 1, each.period]]).any(axis=0))
        alone = api.ok("risk-budget", history=history | {"returns": returns[: each.period, chosen]})
        assert_allclose(each.weights[chosen] / each.weights[chosen].sum(), alone.weights, rtol=1e-8)


@pytest.mark.parametrize("estimator", ["sample", "ledoit_wolf"])
def test_the_distant_past_is_not_read_again(rng, estimator):
    returns, assets = markets.history(rng, 1200, 4), np.arange(4)
    rolling, expected = Rolling(returns, None, estimator, None), estimate(returns, estimator)
    rolling.rolled(slice(0, 1000), assets)
    returns[:800] = 7
    assert_same_covariance(rolling.rolled(slice(0, 1200), assets).covariance, expected.covariance)
