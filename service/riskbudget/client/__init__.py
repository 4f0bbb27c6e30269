"""A client for the service, on httpx. It takes NumPy and pandas values, and returns typed replies.

    with Client("http://127.0.0.1:8000") as client:
        weights = client.allocate("risk-budget", covariance=frame).weights

A refusal raises the matching class from `riskbudget.errors`.
"""

from riskbudget.client.calls import AsyncClient, Client
from riskbudget.errors import (
    DeadlineExceeded,
    Infeasible,
    InvalidInput,
    ModelChanged,
    ModelUnusable,
    NoSolution,
    NotConverged,
    Overloaded,
    RiskBudgetError,
    TooLarge,
    Unauthorized,
    Unavailable,
)

__all__ = [
    "AsyncClient",
    "Client",
    "DeadlineExceeded",
    "Infeasible",
    "InvalidInput",
    "ModelChanged",
    "ModelUnusable",
    "NoSolution",
    "NotConverged",
    "Overloaded",
    "RiskBudgetError",
    "TooLarge",
    "Unauthorized",
    "Unavailable",
]
