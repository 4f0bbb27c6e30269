"""Every route. A row here gives a method its route, its batch job, its strategy and its OpenAPI entry."""

from functools import partial
from typing import Any

from riskbudget.operations import allocations, estimates, frontiers, orders, reports
from riskbudget.operations.operation import Operation, Route, allocation
from riskbudget.operations.rebalance import rebalance
from riskbudget.schemas import replies, requests
from riskbudget.schemas.backtests import BacktestRequest
from riskbudget.schemas.batches import BatchRequest
from riskbudget.schemas.files import HoldingsOptions
from riskbudget.schemas.orders import OrdersRequest
from riskbudget.schemas.rebalance import RebalanceRequest

# The examples are synthetic. Workers run them to warm up, and the tests post them.
MARKET: dict[str, Any] = {
    "assets": ["Stocks", "Bonds", "Gold"],
    "covariance": [[0.0324, 0.0018, 0.0027], [0.0018, 0.0036, 0.0009], [0.0027, 0.0009, 0.0225]],
}
FORECAST = {**MARKET, "expected_returns": [0.08, 0.03, 0.04]}
FACTOR_MARKET = {
    "assets": MARKET["assets"],
    "factor_model": {
        "factors": ["growth", "rates"],
        "loadings": [[1.0, 0.1], [0.0, 1.0], [0.1, 0.4]],
        "factor_covariance": [[0.0225, 0.001], [0.001, 0.0025]],
        "specific_variances": [0.01, 0.001, 0.02],
    },
}
CAPPED = {"constraints": {"max_weights": 0.5}}
PRICES = [[100, 50], [103, 50.2], [101, 50.7], [105, 50.4], [102, 50.9], [107, 51.0], [109, 50.6], [106, 51.3]]

METHODS = (
    allocation("risk-budget", requests.RiskBudgetRequest, allocations.risk_budget, {**MARKET, "budgets": [5, 3, 2]}),
    allocation("rbmv", requests.RbmvRequest, allocations.rbmv, {**FORECAST, "min_return": 0.05, "max_volatility": 0.1}),
    allocation(
        "min-risk-budget", requests.MinRiskBudgetRequest, allocations.min_risk_budget, {**FORECAST, "min_budgets": 0.2}
    ),
    allocation(
        "factor-risk-budget",
        requests.FactorRiskBudgetRequest,
        allocations.factor_risk_budget,
        {**FACTOR_MARKET, "factor_budgets": {"growth": 0.6, "rates": 0.4}},
    ),
    allocation("risk-budget-fit", requests.RiskBudgetFitRequest, allocations.risk_budget_fit, MARKET | CAPPED),
    allocation(
        "mean-variance", requests.MeanVarianceRequest, allocations.mean_variance, {**FORECAST, "min_return": 0.05}
    ),
    allocation("min-variance", requests.MinVarianceRequest, allocations.min_variance, MARKET | CAPPED),
    allocation("max-diversification", requests.MaxDiversificationRequest, allocations.max_diversification, MARKET),
    allocation("max-decorrelation", requests.MaxDecorrelationRequest, allocations.max_decorrelation, MARKET),
    allocation(
        "min-tracking-error",
        requests.MinTrackingErrorRequest,
        allocations.min_tracking_error,
        {**MARKET, **CAPPED, "benchmark_weights": [0.6, 0.3, 0.1]},
    ),
    allocation("inverse-volatility", requests.InverseVolatilityRequest, allocations.inverse_volatility, MARKET),
    allocation("equal-weight", requests.EqualWeightRequest, allocations.equal_weight, MARKET),
    allocation("hrp", requests.HrpRequest, allocations.hrp, MARKET),
)
ALLOCATIONS = {operation.name: operation for operation in METHODS}
OPERATIONS = (
    Operation(
        "rebalance",
        RebalanceRequest,
        replies.AccountOrders,
        {
            **MARKET,
            "holdings": {"Stocks": 150, "Bonds": 200},
            "cash": 18600,
            "prices": {"Stocks": 412, "Bonds": 98, "Gold": 187},
            "fees": 0.001,
            "target": {"method": "rbmv", "constraints": {"max_weights": 0.5, "max_turnover": 0.6}},
        },
        partial(rebalance, ALLOCATIONS),
        tries_its_offers=True,
    ),
    Operation(
        "risk/decomposition",
        requests.DecompositionRequest,
        replies.Portfolio,
        {**MARKET, "weights": {"Stocks": 0.6, "Bonds": 0.4}, "groups": {"Defensive": ["Bonds", "Gold"]}},
        reports.decomposition,
    ),
    *METHODS,
    Operation(
        "frontiers/rbmv",
        requests.RbmvFrontierRequest,
        replies.Frontier,
        {**FORECAST, "max_volatility": 0.1, "points": 5},
        frontiers.rbmv,
    ),
    Operation(
        "frontiers/mean-variance",
        requests.MeanVarianceFrontierRequest,
        replies.Frontier,
        {**FORECAST, "points": 5},
        frontiers.mean_variance,
    ),
    Operation(
        "orders",
        OrdersRequest,
        replies.Orders,
        {
            **MARKET,
            "weights": [0.3, 0.5, 0.2],
            "prices": [412, 98, 187],
            "capital": 100000,
            "holdings": {"Stocks": 150},
        },
        orders.orders,
        bare_market=orders.bare_market,
    ),
    Operation(
        "estimates",
        requests.EstimatesRequest,
        replies.Estimates,
        {"assets": ["Stocks", "Bonds"], "history": {"prices": PRICES, "periods_per_year": 12}},
        estimates.estimates,
    ),
)
BATCH = Route(
    "batch",
    BatchRequest,
    replies.Batch,
    {
        "market": FORECAST,
        "jobs": [{"id": "a", "method": "risk-budget"}, {"id": "b", "method": "rbmv", "min_return": 0.05}],
    },
)
BACKTESTS = Route(
    "backtests",
    BacktestRequest,
    replies.Backtest,
    {
        "history": {"prices": PRICES, "periods_per_year": 12},
        "window": 4,
        "trading_cost": 0.001,
        "strategies": [{"name": "Parity", "method": "risk-budget"}],
    },
)
# It takes only a file, so it is not among the routes that take JSON.
HOLDINGS = Route("holdings", HoldingsOptions, replies.Holdings, {})

ROUTES = (*OPERATIONS, BATCH, BACKTESTS)
JOBS = {operation.name: operation for operation in OPERATIONS}
