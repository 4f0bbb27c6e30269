"""A market's moments, from JSON fields or from a file."""

import math

from riskbudget.operations.market import Market
from riskbudget.schemas.replies import Estimates, ReturnHistory
from riskbudget.schemas.requests import EstimatesRequest


def estimates(request: EstimatesRequest, market: Market) -> Estimates:
    market.require_dense("estimates")
    model = market.model
    last = None if model.series is None else model.series.last_prices
    return Estimates.model_validate(
        {
            "assets": market.universe.names,
            "covariance": market.risk.dense(),
            "expected_returns": market.expected_returns,
            "last_prices": None if last is None else [None if math.isnan(each) else each for each in last.tolist()],
            "history": None,
            "diagnostics": {
                "condition_number": model.condition_number,
                "observations": model.observations,
                "estimator": model.estimator,
                "shrinkage": model.shrinkage,
                "periods_per_year": None if model.series is None else model.series.periods_per_year,
                "file": None,
            },
            "warnings": market.warnings,
        }
    )


def history_of(market: Market) -> ReturnHistory:
    series = market.model.series
    assert series is not None
    return ReturnHistory(returns=series.as_sent(), dates=series.dates)
