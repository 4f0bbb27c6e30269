import numpy as np
import pandas as pd
import pytest

from tests.harness import codes

DOUBTS = {"stale_prices", "outlier", "long_gap", "period_mismatch"}
NAMES = ["Bonds", "A", "B", "C", "D", "E"]


def clean_market(seed):
    """Synthetic prices in cents: Student's t with 5 degrees, a crash, holidays, and a bond fund with coarse ticks.

    The monthly ones are of funds. A volatile stock's own month can be as large as a split.
    """
    rng = np.random.default_rng(seed)
    frequency, per_year = [("B", 252), ("B", 252), ("W-FRI", 52), ("ME", 12)][seed % 4]
    dates = pd.date_range("2001-01-01", periods={252: 750, 52: 400, 12: 120}[per_year], freq=frequency)
    if per_year == 252:
        dates = dates[(rng.random(len(dates)) > 0.035) & ~((dates.month == 10) & (dates.day <= 7))]
    shocks = 0.6 * rng.standard_t(5, (len(dates), 1)) + 0.8 * rng.standard_t(5, (len(dates), 6))
    volatilities = np.r_[0.02, rng.uniform(0.1, 0.18 if per_year == 12 else 0.35, 5)]
    logs = shocks * 0.6**0.5 * volatilities / per_year**0.5
    logs[rng.integers(len(dates)), 1:] = rng.uniform(-0.25, -0.15, 5)
    prices = np.round(np.r_[10.0, [100.0] * 5] * np.exp(np.cumsum(logs, axis=0)), 2)
    return prices, dates.strftime("%Y-%m-%d").tolist(), per_year


def doubts(api, prices, dates, **fields):
    reply = api.ok("estimates", assets=NAMES, history={"prices": prices, "dates": dates, **fields})
    return {each.code: each.detail for each in reply.warnings if each.code in DOUBTS}


def test_clean_markets_raise_no_doubt(api):
    raised = {}
    for seed in range(200):
        prices, dates, per_year = clean_market(seed)
        if found := doubts(api, prices, dates, periods_per_year=per_year):
            raised[seed] = found
    assert not raised


@pytest.mark.parametrize("fault", ["frozen", "suspended", "split", "reverse split", "bad tick", "hole", "dropped"])
def test_a_planted_fault_is_named_by_asset_and_date(api, fault):
    for seed in range(20):
        prices, dates, _ = clean_market(seed)
        asset, row, fields = 1 + seed % 5, 30 + 3 * seed, {}
        span, date = slice(row, row + 20), dates[row]
        if fault == "frozen":
            code, prices[span, asset], prices[row - 1, asset] = "stale_prices", *[prices[row - 2, asset] + 0.01] * 2
        elif fault == "suspended":
            code, prices[span, asset], fields = "stale_prices", np.nan, {"missing": "available"}
            prices[row - 1, asset] += 0.001
        elif fault.endswith("split"):
            code = "outlier"
            prices[row:, asset] *= 0.5 if fault == "split" else 5
        elif fault == "bad tick":
            code, asset = "outlier", 0
            prices[row, 0] *= 1.1
        elif fault == "hole":
            code, date, asset = "long_gap", dates[row - 1], 1
            prices, dates = np.delete(prices, span, axis=0), np.delete(dates, span).tolist()
        else:
            code, date, prices[span, asset], fields = "long_gap", dates[row - 1], np.nan, {"missing": "drop_rows"}
        detail = doubts(api, prices, dates, **fields).get(code, "")
        assert f"'{NAMES[asset]}'" in detail, (seed, detail)
        assert date in detail, (seed, detail)


@pytest.mark.parametrize(("given", "doubted"), [(1, False), (250, False), (260, False), (365, True), (52, True)])
def test_a_period_that_contradicts_the_dates(api, given, doubted):
    prices, dates, _ = clean_market(0)
    reply = api.ok("estimates", history={"prices": prices, "dates": dates, "periods_per_year": given})
    assert ("period_mismatch" in codes(reply)) == doubted


@pytest.mark.parametrize(("priced", "doubted"), [([4], True), ([0, 1, 2, 3, 4], False)])
def test_a_series_that_is_priced_less_often_than_the_rest(api, priced, doubted):
    prices, days = clean_market(0)[0][:700], pd.date_range("2001-01-05", periods=700)
    prices[~np.isin(days.day_of_week, priced), 1] = np.nan
    dates = days.strftime("%Y-%m-%d").tolist()
    detail = doubts(api, prices, dates, missing="available").get("stale_prices", "")
    assert ("'A'" in detail and "2001-01-06" in detail) == doubted
    assert "stale_prices" not in doubts(api, prices, dates, missing="available", resample="week")
