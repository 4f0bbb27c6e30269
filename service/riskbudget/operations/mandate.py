"""A request's limits, signs, size and targets, read into its mandate."""

from dataclasses import replace
from typing import Any

import numpy as np

from riskbudget.core.allocation import Binding
from riskbudget.core.arrays import Vector
from riskbudget.core.constraints import Constraints
from riskbudget.core.constraints.shares import ShareCaps
from riskbudget.core.constraints.targets import Targets
from riskbudget.core.constraints.total import TotalWeight
from riskbudget.core.mandate import Mandate
from riskbudget.core.risk_models import RiskModel
from riskbudget.errors import Infeasible, InvalidInput
from riskbudget.operations.limits import read_constraints
from riskbudget.operations.market import Market
from riskbudget.schemas import requests
from riskbudget.schemas.market import MarketFields

# Each of these also decides the size of the portfolio, or its volatility.
NOT_WITH_A_VOLATILITY_TARGET = ("leverage", "min_return", "max_volatility", "target_rule", "total_weight")
NOT_WITH_LEVERAGE = ("max_turnover", "max_tracking_error", "max_gross", "total_weight")
MAY_BE_NEUTRAL = (requests.MeanVarianceRequest, requests.MeanVarianceFrontierRequest)
SMALLEST_TOTAL = 1e-6


def read_mandate(
    request: MarketFields, market: Market, model_total: float | None = None, *, total_may_fall: bool = False
) -> Mandate:
    """Each route's request has only some of the fields that a mandate can hold.

    A model portfolio brings its own total, which may be 0 or negative. An account's total may fall, so its caller
    runs `check_gross` on the final one.
    """
    stated = stated_fields(request)
    _refuse_rivals(request, stated)
    searches_signs = isinstance(stated.get("signs"), str)
    signs = None if searches_signs else market.signs(stated.get("signs"))
    constraints = read_constraints(stated.get("constraints"), market)
    if signs is not None:
        _check_sides(constraints, signs, market.risk)
    if model_total is None:
        _require_some_total(constraints, may_be_neutral=type(request) in MAY_BE_NEUTRAL)
    elif model_total != constraints.total:
        constraints = replace(constraints, total=model_total)
    if not total_may_fall:
        check_gross(constraints.total, stated)
    # A portfolio that is fully invested holds no cash, and its return is better left as it was sent.
    holds_cash = signs is not None or constraints.total != 1
    return Mandate(
        market.universe.names,
        constraints,
        market.risk,
        TotalWeight(*_totals(constraints.total, stated), of_sizes="signs" in stated),
        signs,
        _targets(stated, market, market.risk_free_rate if holds_cash else 0.0),
        stated.get("target_volatility"),
        _floors(stated, market),
        _caps(stated, market),
    )


def stated_fields(request: MarketFields) -> dict[str, Any]:
    """The fields that have a value, with those of `constraints` among them."""
    constraints = getattr(request, "constraints", None)
    fields = vars(request) if constraints is None else vars(request) | vars(constraints)
    return {name: value for name, value in fields.items() if value is not None}


def _totals(total: float, stated: dict[str, Any]) -> tuple[float, float]:
    """The least and the most that the final weights may sum to. Nobody borrows unasked."""
    if "target_volatility" in stated:
        return 0.0, stated.get("max_gross", 1.0)
    if "leverage" in stated:
        return 0.0, max(1.0, stated["leverage"].max)
    return 0.0 if stated.get("abstain") else total, total


def _targets(stated: dict[str, Any], market: Market, cash_rate: float) -> Targets:
    """A method that needs the expected returns asks the market for them, and so names itself if there are none."""
    costs = market.costs(stated.get("transaction_cost"))
    return Targets(market.expected_returns, stated.get("min_return"), stated.get("max_volatility"), cash_rate, costs)


def _floors(stated: dict[str, Any], market: Market) -> Vector | None:
    if "min_budgets" not in stated:
        return None
    floors = market.shares(stated["min_budgets"], "/min_budgets", 0.0)
    return floors if np.count_nonzero(floors) else None


def _caps(stated: dict[str, Any], market: Market) -> ShareCaps | None:
    if "max_budgets" not in stated and "group_max_budgets" not in stated:
        return None
    of_assets = market.shares(stated.get("max_budgets", np.inf), "/max_budgets", np.inf)
    of_groups = stated.get("group_max_budgets", {})
    capped = np.flatnonzero(np.isfinite(of_assets))
    if not len(capped) and not of_groups:
        return None
    market.require_dense("a cap on risk shares")
    return ShareCaps(
        market.risk,
        np.vstack([np.eye(len(of_assets))[capped], market.membership(list(of_groups), "/group_max_budgets")]),
        np.append(of_assets[capped], list(of_groups.values())),
        (
            *(Binding("max_budgets", market.universe.names[at], "max") for at in capped),
            *(Binding("group_max_budgets", name, "max") for name in of_groups),
        ),
    )


def _refuse_rivals(request: MarketFields, stated: dict[str, Any]) -> None:
    """Only one field may decide how much is held."""
    if "target_volatility" in stated:
        if isinstance(request, requests.MeanVarianceRequest):
            raise InvalidInput(
                "mean-variance takes no target_volatility. Use max_volatility, with total_weight to hold cash or "
                "borrow.",
                "/target_volatility",
            )
        for rival in NOT_WITH_A_VOLATILITY_TARGET:
            if rival in stated:
                detail = f"target_volatility chooses the total weight, and cannot be combined with {rival}."
                raise InvalidInput(f"{detail} Drop one of the two.", "/target_volatility")
    if "leverage" in stated:
        for rival in NOT_WITH_LEVERAGE:
            if rival in stated:
                detail = f"leverage scales the weights after they are chosen, so it cannot keep to {rival}."
                raise InvalidInput(f"{detail} Use target_volatility instead, with max_gross to borrow.", "/leverage")


def _check_sides(constraints: Constraints, signs: Vector, risk: RiskModel) -> None:
    for field, side, wrong in (
        ("min_weights", "short", (signs < 0) & (constraints.lower > 0)),
        ("max_weights", "long", (signs > 0) & (constraints.upper < 0)),
    ):
        if wrong.any():
            raise InvalidInput(
                f"signs makes {risk.label(wrong.argmax())} {side}, but {field} keeps it on the other side. "
                "Bounds are on signed weights: change one of the two.",
                f"/constraints/{field}",
            )


def check_gross(total: float, stated: dict[str, Any]) -> None:
    if "target_volatility" not in stated and total > stated.get("max_gross", np.inf):
        raise Infeasible(
            f"max_gross is {stated['max_gross']:g}, but total_weight is {total:g}, and the gross weight is never "
            "below the total. Lower total_weight, or raise max_gross.",
            "/constraints/max_gross",
        )


def _require_some_total(constraints: Constraints, *, may_be_neutral: bool) -> None:
    total = constraints.total
    if total < SMALLEST_TOTAL and not (total == 0 and may_be_neutral and constraints.weight_bounds.allows_shorts):
        raise InvalidInput(
            f"total_weight must be at least {SMALLEST_TOTAL:g}. Only mean-variance takes 0, for a market-neutral "
            "portfolio, and then needs a negative min_weights.",
            "/constraints/total_weight",
        )
