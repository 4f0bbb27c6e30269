"""Whether a strategy's `forecast` can change its weights."""

from riskbudget.core.measures import MEASURES
from riskbudget.errors import InvalidInput, Notice, quoted
from riskbudget.operations.market import Market
from riskbudget.schemas import requests
from riskbudget.schemas.backtests import Strategy
from riskbudget.schemas.market import MarketFields


def check_forecast(strategy: Strategy, fields: MarketFields, market: Market) -> list[Notice]:
    """Warn of a forecast that nothing reads, and refuse one that competes with given expected returns."""
    if strategy.forecast is None:
        return []
    if not _uses_expected_returns(fields):
        detail = (
            f"Nothing in strategy {quoted(strategy.name)} uses expected returns, so its forecast changes no weight. "
            "Drop it, or use a return target, a return_weight or a Gaussian risk_measure on a method that takes one."
        )
        return [Notice("forecast_has_no_effect", detail)]
    if market.expected_returns is not None:
        raise InvalidInput("forecast has no effect when expected_returns are given. Drop one.", "/forecast")
    return []


def _uses_expected_returns(fields: MarketFields) -> bool:
    if isinstance(fields, requests.Measured):
        measure = MEASURES[fields.risk_measure]
        # A measure on scenarios takes its mean from them, and a deviation has none.
        if not (measure.on_scenarios or measure.is_deviation):
            return True
    if isinstance(fields, requests.RbmvRequest):
        return fields.min_return is not None or fields.target_rule is not None
    if isinstance(fields, requests.RiskBudgetFitRequest):
        return fields.return_weight > 0
    return isinstance(fields, requests.MeanVarianceRequest | requests.MinRiskBudgetRequest)
