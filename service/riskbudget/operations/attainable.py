"""The figures that an infeasible request is offered. Each is tried before it is given."""

from collections.abc import Callable
from typing import Any

from riskbudget.errors import RiskBudgetError


def confirmed(figures: dict[str, float], request: Any, answer: Callable[[Any], object]) -> dict[str, float]:
    """Those with which the request is answered, each sent back alone."""
    kept = {}
    for name, figure in figures.items():
        try:
            answer(request.model_copy(update=sent_back(request, name, figure)))
        except RiskBudgetError:
            continue
        kept[name] = figure
    return kept


def sent_back(request: Any, name: str, figure: float) -> dict[str, Any]:
    """The fields that a caller would change to take up the offer."""
    if name == "max_return":
        return {"min_return": figure}
    if name == "budget_scale":
        floors = request.min_budgets
        by_name = isinstance(floors, dict)
        return {"min_budgets": {asset: figure * floors[asset] for asset in floors} if by_name else figure * floors}
    if name in ("min_turnover", "min_tracking_error"):
        return {"constraints": request.constraints.model_copy(update={name.replace("min_", "max_"): figure})}
    if getattr(request, "target_volatility", None) is not None:
        return {"target_volatility": figure}
    rule = getattr(request, "target_rule", None)
    if rule is not None:
        return {"target_rule": rule.model_copy(update={"volatility_cap": figure})}
    return {"max_volatility": figure}
