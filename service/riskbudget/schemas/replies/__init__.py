"""The replies. The service builds these and the client returns them, with NumPy arrays for the vectors."""

from riskbudget.schemas.replies.accounts import AccountOrders, LimitReport
from riskbudget.schemas.replies.backtests import (
    Backtest,
    Cohorts,
    Drawdown,
    Event,
    Failure,
    Rebalance,
    Statistics,
    StrategyResult,
)
from riskbudget.schemas.replies.base import Caveat, Matrix, ModelUsed, Remedy, Reply, Vector, to_json
from riskbudget.schemas.replies.batches import Batch, JobResult
from riskbudget.schemas.replies.holdings import AccountHoldings, Holdings
from riskbudget.schemas.replies.markets import EstimateDiagnostics, Estimates, ModelEntry, ModelList, ReturnHistory
from riskbudget.schemas.replies.orders import Order, Orders
from riskbudget.schemas.replies.portfolios import (
    Allocation,
    BindingLimit,
    Diagnostics,
    Frontier,
    FrontierPoint,
    Portfolio,
    Risk,
    SolverDiagnostics,
    Summary,
    Tradeoff,
)
from riskbudget.schemas.replies.problems import Attainable, FieldError, Problem

__all__ = [
    "AccountHoldings",
    "AccountOrders",
    "Allocation",
    "Attainable",
    "Backtest",
    "Batch",
    "BindingLimit",
    "Caveat",
    "Cohorts",
    "Diagnostics",
    "Drawdown",
    "EstimateDiagnostics",
    "Estimates",
    "Event",
    "Failure",
    "FieldError",
    "Frontier",
    "FrontierPoint",
    "Holdings",
    "JobResult",
    "LimitReport",
    "Matrix",
    "ModelEntry",
    "ModelList",
    "ModelUsed",
    "Order",
    "Orders",
    "Portfolio",
    "Problem",
    "Rebalance",
    "Remedy",
    "Reply",
    "ReturnHistory",
    "Risk",
    "SolverDiagnostics",
    "Statistics",
    "StrategyResult",
    "Summary",
    "Tradeoff",
    "Vector",
    "to_json",
]
