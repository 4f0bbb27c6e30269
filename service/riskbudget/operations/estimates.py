"""A market's moments, from JSON fields or from a file."""

from riskbudget.operations.market import Market
from riskbudget.schemas.replies import Estimates
from riskbudget.schemas.requests import EstimatesRequest


def estimates(request: EstimatesRequest, market: Market) -> Estimates:
    market.require_dense("estimates")
    moments, series = market.model.moments, market.model.series
    return Estimates.model_validate(
        {
            "assets": market.universe.names,
            "covariance": market.risk.dense(),
            "expected_returns": market.expected_returns,
            "history": None,
            "diagnostics": {
                "condition_number": market.model.condition_number,
                "observations": None if series is None else len(series.returns),
                "estimator": None if request.history is None else request.history.estimator,
                "shrinkage": None if moments is None else moments.shrinkage,
                "file": None,
            },
            "warnings": market.warnings,
        }
    )
