import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from riskbudget.errors import InvalidInput
from riskbudget.ingest.dates import chronology
from tests import markets
from tests.harness import codes

PRICES = [[100, 50], [103, 51], [101, None], [105, 52], [102, 50.5], [104, 53]]


def test_the_sample_estimator_annualised(api, rng):
    returns = markets.history(rng, 30, 4)
    reply = api.ok("estimates", history={"returns": returns, "periods_per_year": 52})
    assert_allclose(reply.covariance, 52 * np.cov(returns.T), rtol=1e-12)
    assert_allclose(reply.expected_returns, 52 * returns.mean(axis=0), rtol=1e-12)


def test_ewma_matches_pandas(api, rng):
    returns = markets.history(rng, 60, 3)
    reply = api.ok("estimates", history={"returns": returns, "estimator": "ewma", "half_life": 12})
    weighted = pd.DataFrame(returns).ewm(halflife=12)
    assert_allclose(reply.covariance, weighted.cov().loc[59], rtol=1e-10)
    assert_allclose(reply.expected_returns, weighted.mean().loc[59], rtol=1e-10)


def test_ledoit_wolf_matches_scikit_learns_documented_example(api):
    draws = np.random.RandomState(0).multivariate_normal([0, 0], [[0.4, 0.2], [0.2, 0.8]], size=50)
    reply = api.ok("estimates", history={"returns": draws, "estimator": "ledoit_wolf"})
    assert_allclose(reply.covariance, [[0.4406, 0.1616], [0.1616, 0.8022]], atol=1e-4)


def test_a_missing_value_is_named_or_dropped_on_request(api):
    history = {"prices": PRICES, "dates": [f"2024-01-0{day}" for day in range(1, 7)]}
    refusal = api.refused("estimates", assets=["A", "B"], history=history)
    assert refusal.pointers == ["/history/prices/2/1"]
    assert "'2024-01-03'" in refusal.detail
    assert "'B'" in refusal.detail
    reply = api.ok("estimates", history=history | {"missing": "drop_rows"})
    assert_allclose(reply.covariance, pd.DataFrame(PRICES).dropna().pct_change().cov())
    assert codes(reply) == ["rows_dropped"]


def test_row_numbers_are_no_dates(api):
    frame = pd.DataFrame({"A": [5, 6, 4, 7]}, index=[3, 2, 1, 0])
    assert "unclear" in api.refused("estimates", history={"prices": frame.to_dict("split")}).detail
    dated = api.ok("estimates", history={"prices": frame.to_dict("split"), "dates": [2001, 2002, 2003, 2004]})
    assert_allclose(dated.expected_returns, frame.pct_change().mean())
    by_sorted_keys = {"A": {key: 100.0 + int(key) for key in sorted(map(str, range(12)))}}
    assert api.ok("estimates", history={"prices": by_sorted_keys}).expected_returns[0] == pytest.approx(
        0.0095, abs=1e-4
    )


def test_implausible_returns_get_a_warning(api, rng):
    returns = markets.history(rng, 50, 3)
    assert not api.ok("risk-budget", history={"returns": returns}).warnings
    assert codes(api.ok("risk-budget", history={"returns": 100 * returns})) == ["returns_look_like_percent"]
    assert codes(api.ok("risk-budget", history={"returns": 50 + returns})) == ["returns_look_like_prices"]
    assert "send them as returns" in api.refused("risk-budget", history={"prices": returns}).detail


def test_a_steadily_growing_price_is_riskless(api):
    prices = np.column_stack([100 * 1.001 ** np.arange(6), [50, 51, 49, 52, 50, 53]])
    assert "'cash'" in api.refused("risk-budget", assets=["cash", "B"], history={"prices": prices}).detail


@pytest.mark.parametrize(
    "spelling",
    [
        "%Y-%m-%d",
        "%Y/%m/%d",
        "%Y%m%d",
        "%d%m%Y",
        "%d.%m.%Y",
        "%d/%m/%y",
        "%m/%d/%Y",
        "%-m/%-d/%y",
        "%d-%b-%y",
        "%b %d, %Y",
        "%A, %d %B %Y",
        "%Y-%m-%dT%H:%M:%S.000Z",
        "%m/%d/%Y %I:%M:%S %p",
        "%Y年%m月%d日",
        "%s",
        "%G-W%V",
    ],
)
def test_date_spellings(rng, spelling):
    days, order = pd.date_range("1999-11-05 16:00", periods=20, freq="7D").to_pydatetime(), rng.permutation(20)
    assert chronology([days[at].strftime(spelling) for at in order]) == np.argsort(order).tolist()


@pytest.mark.parametrize(
    "labels", [["T10", "T2", "T1"], ["2024Q1", "2023Q4", "2023Q2"], ["Feb-24", "Jan-24", "Dec-23"]]
)
def test_period_labels(labels):
    assert chronology(labels) == [2, 1, 0]


def test_dates_are_ambiguous_only_if_the_order_is():
    assert chronology(["01/03/2024", "01/02/2024", "01/01/2024"]) == [2, 1, 0]
    with pytest.raises(InvalidInput, match="date_order=dmy or date_order=mdy"):
        chronology(["01/02/2024", "02/01/2024"])
    assert chronology(["01/02/2024", "02/01/2024"], "dmy") == [1, 0]
    with pytest.raises(InvalidInput, match="twice"):
        chronology(["2024-01-02", "2 Jan 2024"])
