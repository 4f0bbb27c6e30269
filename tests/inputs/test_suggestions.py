import pytest

from riskbudget.errors import suggestion

FIELDS = ["volatilities", "max_volatility", "min_budgets", "max_weights", "min_return", "covariance", "rbmv"]
ASSETS = [
    "AAPL",
    "MSFT",
    "IWM",
    "GOOGL",
    "VFIAX",
    "BRK.B",
    "7203.T",
    "Asset 12",
    "US Bonds",
    "EUR/USD",
    "Stocks",
    "AMD",
]
ROUTES = ["/v1/allocations/rbmv", "/v1/estimates", "/v1/orders"]


@pytest.mark.parametrize(
    ("typed", "meant"),
    {
        "volatility": "volatilities",
        "maxWeights": "max_weights",
        "max_wieghts": "max_weights",
        "weights_max": "max_weights",
        "covarience": "covariance",
        "rbvm": "rbmv",
        "aapl": "AAPL",
        "APPL": "AAPL",
        "MSTF": "MSFT",
        "BRK-B": "BRK.B",
        "Stock": "Stocks",
        "/v2/estimate": "/v1/estimates",
        "/v1/rbmv": "/v1/allocations/rbmv",
    }.items(),
)
def test_a_slip_is_corrected(typed, meant):
    assert suggestion(typed, FIELDS + ASSETS + ROUTES) == f" Did you mean {meant!r}?"


@pytest.mark.parametrize(
    "typed",
    [
        *("target_volatility", "max_budgets", "max_return", "min_weights", "/v1/others/x", "", "_"),
        *("IWN", "ADM", "GOOG", "VTIAX", "BRK.A", "7201.T", "Asset 13", "UK Bonds", "USD/EUR", "GBP/USD"),
    ],
)
def test_another_thing_is_not_a_slip(typed):
    assert suggestion(typed, FIELDS + ASSETS + ROUTES) == ""
