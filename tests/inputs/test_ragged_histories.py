import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from tests import markets, real_data, references
from tests.harness import codes


def days(count, freq="B", start="2021-01-04"):
    return pd.date_range(start, periods=count, freq=freq).strftime("%Y-%m-%d").tolist()


def warning(reply, code):
    (found,) = [each.detail for each in reply.warnings if each.code == code]
    return found


def by_regression(returns):
    """Stambaugh's recursion, one asset at a time, on columns that come longest first with no two spans alike."""
    alive, n = ~np.isnan(returns), returns.shape[1]
    means, covariance = np.zeros(n), np.zeros((n, n))
    for j in range(n):
        rows = alive[:, j]
        longer = [i for i in range(j) if alive[rows, i].all()]
        design = np.column_stack([np.ones(rows.sum()), returns[rows][:, longer]])
        fit = np.linalg.lstsq(design, returns[rows, j])[0]
        means[j] = fit[0] + fit[1:] @ means[longer]
        covariance[j, :j] = covariance[:j, j] = fit[1:] @ covariance[longer, :j]
        covariance[j, j] = fit[1:] @ covariance[longer, j] + (returns[rows, j] - design @ fit).var(ddof=1)
    return means, covariance


def test_unequal_spans_equal_plain_regressions(api, rng):
    returns = markets.history(rng, 200, 5)
    returns[180:, 1] = returns[:40, 2] = returns[:70, 3] = returns[:90, 4] = returns[170:, 4] = np.nan
    (means, covariance), order = by_regression(returns), [3, 0, 4, 2, 1]
    reply = api.ok("estimates", assets=list("DAECB"), history={"returns": returns[:, order], "missing": "available"})
    assert_allclose(reply.covariance, covariance[np.ix_(order, order)], rtol=1e-9)
    assert_allclose(reply.expected_returns, means[order], rtol=1e-9)
    assert "'E' has 80 from period 90" in warning(reply, "unequal_histories")
    assert "'B' at period 179" in warning(reply, "unequal_histories")


def test_complete_data_gives_the_sample_moments(api, rng):
    returns = markets.history(rng, 12, 3)
    padded = np.vstack([np.full((2, 3), np.nan), returns])
    reply = api.ok("estimates", history={"returns": padded, "missing": "available"})
    assert_allclose(reply.covariance, np.cov(returns.T), rtol=1e-12)
    assert not reply.warnings


@pytest.mark.parametrize("seed", range(3))
def test_late_listings_on_the_nasdaq(api, seed):
    full = real_data.table("bruni/NASDAQ100_weekly_returns.csv")
    history = {"returns": markets.ragged(np.random.default_rng(seed), full), "missing": "available"}
    assert np.linalg.eigvalsh(api.ok("estimates", history=history).covariance).min() > 0
    parity = api.ok("risk-budget", history=history)
    assert parity.summary.volatility == pytest.approx(references.volatility(np.cov(full.T), parity.weights), rel=0.1)


def test_few_rows_for_many_regressors_stay_definite(api, rng):
    full = markets.history(rng, 400, 60)
    returns = full.copy()
    returns[:375, -1] = np.nan
    covariance = np.array(api.ok("estimates", history={"returns": returns, "missing": "available"}).covariance)
    unexplained = 1 / (np.linalg.inv(covariance)[-1, -1] * covariance[-1, -1])
    assert unexplained > 0.1  # Least squares on 59 assets would fit its 25 returns exactly.


@pytest.mark.parametrize(
    ("gaps", "cause"),
    [([np.s_[:, 2]], "no values at all"), ([np.s_[:81, 2]], "under 20"), ([np.s_[70:, :2], np.s_[:50, 2]], "covers")],
)
def test_what_cannot_be_estimated_is_named(api, rng, gaps, cause):
    returns = markets.history(rng, 100, 3)
    for gap in gaps:
        returns[gap] = np.nan
    refusal = api.refused("risk-budget", assets=list("ABC"), history={"returns": returns, "missing": "available"})
    assert "'C'" in refusal.detail
    assert cause in refusal.detail


@pytest.mark.parametrize(
    ("estimation", "fields"),
    [
        ({"estimator": "ledoit_wolf"}, {}),
        ({"estimator": "constant_correlation"}, {}),
        ({"estimator": "ewma", "half_life": 20}, {}),
        ({}, {"risk_measure": "cvar"}),
    ],
)
def test_the_rest_use_the_common_periods(api, rng, estimation, fields):
    returns = markets.history(rng, 100, 3)
    returns[:25, 1] = np.nan
    reply = api.ok("risk-budget", history={"returns": returns, "missing": "available", **estimation}, **fields)
    expected = api.ok("risk-budget", history={"returns": returns[25:], **estimation}, **fields)
    assert_allclose(reply.weights, expected.weights, atol=1e-8)
    assert "25 of 100 (25%) were dropped, for lack of '1'" in warning(reply, "rows_dropped")


@pytest.mark.parametrize("estimator", ["ledoit_wolf", "constant_correlation"])
def test_shrinkage_lends_no_risk_to_a_constant(api, rng, estimator):
    returns = np.column_stack([markets.history(rng, 40, 3), np.full(40, 0.001)])
    market = {"assets": ["A", "B", "C", "cash"], "history": {"returns": returns, "estimator": estimator}}
    assert "'cash'" in api.refused("risk-budget", **market).detail
    reply = api.ok("risk-budget", **market, budgets=[1, 1, 1, 0])
    alone = api.ok("risk-budget", history={"returns": returns[:, :3], "estimator": estimator})
    assert_allclose(reply.weights[:3], alone.weights, atol=1e-12)
    assert "estimator" not in warning(reply, "ill_conditioned")


def test_the_recommended_estimator_helps(api, rng):
    twins = markets.history(rng, 30, 1) * [1, 2]
    for returns, remedy in ((markets.history(rng, 10, 20), "constant_correlation"), (twins, "ledoit_wolf")):
        assert remedy in warning(api.ok("estimates", history={"returns": returns}), "ill_conditioned")
        assert "ill_conditioned" not in codes(api.ok("estimates", history={"returns": returns, "estimator": remedy}))


@pytest.mark.parametrize(("period", "rule", "per_year"), [("week", "W-SUN", 52), ("month", "ME", 12)])
def test_resampling_matches_pandas(api, rng, period, rule, per_year):
    index = pd.date_range("2021-01-06", periods=400, freq="B", tz="Asia/Tokyo")
    returns = pd.DataFrame(markets.history(rng, 400, 3) / 2, index)
    prices = (1 + returns).cumprod().mask(rng.random((400, 3)) < 0.1)
    expected = {"prices": prices.resample(rule).last().pct_change(), "returns": (1 + returns).resample(rule).prod() - 1}
    for kind, frame in (("prices", prices), ("returns", returns)):
        history = {kind: frame.to_numpy()[::-1], "dates": list(map(str, index))[::-1], "resample": period}
        reply = api.ok("estimates", history=history | {"periods_per_year": "auto"})
        assert_allclose(reply.covariance, per_year * expected[kind].cov(), rtol=1e-9)


def test_a_missing_return_is_not_compounded_away(api, rng):
    returns = markets.history(rng, 40, 2)
    returns[7, 1] = np.nan
    history = {"returns": returns, "dates": days(40), "resample": "week"}
    assert "within that week" in api.refused("estimates", history=history).detail
    assert api.ok("estimates", history=history | {"missing": "drop_rows"}).diagnostics.observations == 7
    assert api.ok("estimates", history=history | {"missing": "available"}).diagnostics.observations == 8


@pytest.mark.parametrize(
    ("dates", "per_year"),
    [
        (days(30), 252),
        (["2024-01-04", "2024-01-05", "2024-01-08"], 252),
        (days(30, pd.offsets.CustomBusinessDay(weekmask="Sun Mon Tue Wed Thu")), 252),
        (days(30, "D"), 365),
        (days(30, "W-FRI"), 52),
        (days(30, "BME"), 12),
        (days(9, "QE"), 4),
        ([2001, 2002, 2003, 2004], 1),
        ([202311, 202312, 202401], 12),
        (["2023Q3", "2023Q4", "2024Q1"], 4),
        ([45292 + 7 * week for week in range(9)], 52),
        ([1704067200000 + 86_400_000 * day for day in range(9)], 365),
        (days(30, "2W"), None),
        (days(30, pd.offsets.CustomBusinessDay(weekmask="Mon Wed Fri")), None),
        (days(30, "ME", "2018-01-01") + days(30), None),
        ([f"2024-01-02 1{hour}:00" for hour in range(6)], None),
        ([f"01/{month:02}/2024" for month in range(1, 13)], None),
        (["T1", "T2", "T3"], None),
    ],
)
def test_the_period_comes_from_the_dates(api, rng, dates, per_year):
    history = {"returns": markets.history(rng, len(dates), 2), "dates": dates, "periods_per_year": "auto"}
    if per_year is None:
        assert api.refused("estimates", history=history).pointers == ["/history/periods_per_year"]
    else:
        assert api.ok("estimates", history=history).diagnostics.periods_per_year == per_year


def test_factor_returns_give_a_least_squares_model(api, rng):
    factors = markets.history(rng, 80, 2)
    returns = factors @ rng.uniform(0.2, 1, (2, 4)) + markets.history(rng, 80, 4) / 2
    design = np.column_stack([np.ones(80), factors])
    fit = np.linalg.lstsq(design, returns)[0]
    expected = fit[1:].T @ np.cov(factors.T) @ fit[1:] + np.diag((returns - design @ fit).var(axis=0, ddof=1))
    prices, dates, shuffled = np.cumprod(np.vstack([np.ones(4), 1 + returns]), axis=0), days(81), rng.permutation(80)
    named = {"columns": ["market", "value"], "index": [dates[1 + at] for at in shuffled], "data": factors[shuffled]}
    for history in (
        {"returns": returns, "factor_returns": factors},
        {"prices": prices[::-1], "dates": dates[::-1], "factor_returns": factors[::-1]},
        {"prices": prices, "factor_returns": np.vstack([[np.nan, np.nan], factors])},
        {"prices": prices, "dates": dates, "factor_returns": named},
    ):
        assert_allclose(api.ok("estimates", history=history).covariance, expected, rtol=1e-9)
    assert list(api.ok("risk-budget", history=history).risk.factors) == ["market", "value"]
    for wrong in (factors[1:], factors[:, [0, 0]], np.vstack([factors, factors[0]])):
        refusal = api.refused("estimates", history={"prices": prices, "factor_returns": wrong})
        assert refusal.pointers == ["/history/factor_returns"]


@pytest.mark.parametrize("fields", [{"missing": "drop_rows"}, {"resample": "week"}])
def test_factors_are_compounded_over_the_same_spans(api, rng, fields):
    factor = markets.history(rng, 60, 1)
    prices = np.cumprod(np.vstack([[1.0], 1 + factor]), axis=0)
    prices[[7, 22, 23]] = np.nan
    reply = api.ok("equal-weight", history={"prices": prices, "dates": days(61), "factor_returns": factor, **fields})
    assert reply.risk.specific == pytest.approx(0, abs=1e-12)
