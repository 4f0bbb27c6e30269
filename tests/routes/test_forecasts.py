import numpy as np
import pytest

from tests import markets
from tests.harness import codes

HISTORY = {"returns": markets.history(np.random.default_rng(3), 44, 4), "periods_per_year": 52}
STRATEGIES = [
    {"method": "risk-budget"},
    {"method": "risk-budget", "risk_measure": "cvar"},
    {"method": "risk-budget", "risk_measure": "gaussian_es", "confidence": 0.9999},
    {"method": "rbmv"},
    {"method": "rbmv", "max_volatility": 5},
    {"method": "rbmv", "min_return": 0.3},
    {"method": "rbmv", "target_rule": {"return_cap": 5}},
    {"method": "risk-budget-fit", "volatility_weight": 0.1},
    {"method": "risk-budget-fit", "return_weight": 0.1},
    {"method": "min-risk-budget", "min_budgets": 0.1},
    {"method": "mean-variance", "max_volatility": 5},
    {"method": "min-variance"},
    {"method": "hrp"},
]


@pytest.mark.parametrize("strategy", STRATEGIES, ids=str)
def test_a_forecast_is_warned_of_just_where_it_changes_no_weight(api, strategy):
    strategies = [strategy | {"name": name, "forecast": name} for name in ("mean", "last")]
    reply = api.ok("backtests", history=HISTORY, window=40, strategies=[*strategies, strategy | {"name": "none"}])
    mean, last, unstated = reply.strategies
    is_idle = mean.rebalances == last.rebalances
    assert mean.rebalances or last.rebalances
    assert ("forecast_has_no_effect" in codes(last)) == is_idle
    assert codes(reply).count("forecast_has_no_effect") == (2 if is_idle else 0)
    assert "forecast_has_no_effect" not in codes(unstated)


def test_a_forecast_that_competes_with_given_returns_is_refused(api):
    strategy = {"name": "s", "method": "mean-variance", "max_volatility": 5, "forecast": "last"}
    refusal = api.refused("backtests", history=HISTORY, window=40, expected_returns=[0.1] * 4, strategies=[strategy])
    assert refusal.pointers == ["/strategies/0/forecast"]
