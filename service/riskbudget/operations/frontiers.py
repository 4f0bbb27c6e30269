"""The two frontiers, each point with what its extra return costs in concentration."""

from collections.abc import Iterator
from time import perf_counter

from riskbudget.core.allocation import Allocation
from riskbudget.core.methods.frontiers import mean_variance_frontier, rbmv_frontier
from riskbudget.core.methods.rbmv import Rbmv
from riskbudget.errors import Infeasible
from riskbudget.operations.mandate import Mandate
from riskbudget.operations.market import Market
from riskbudget.operations.reports import allocation_fields
from riskbudget.schemas.replies import Frontier
from riskbudget.schemas.requests import MeanVarianceFrontierRequest, RbmvFrontierRequest

TRADED = {"extra_return": "expected_return", "extra_weight_gini": "weight_gini", "extra_risk_gini": "risk_gini"}


def rbmv(request: RbmvFrontierRequest, market: Market) -> Frontier:
    mandate = Mandate(request, market, request.signs)
    targets = mandate.targets("A frontier")
    path = Rbmv(mandate.risk, market.budgets(request.budgets), mandate.constraints, measure=mandate.measure())
    try:
        return _frontier(map(mandate.signed, rbmv_frontier(path, targets, request.points)), request, market)
    except Infeasible as error:
        raise mandate.with_remedies(error, path.constraints, None, targets) from None


def mean_variance(request: MeanVarianceFrontierRequest, market: Market) -> Frontier:
    mandate = Mandate(request, market, may_be_neutral=True)
    path = mean_variance_frontier(market.risk, mandate.targets("A frontier"), mandate.constraints, request.points)
    try:
        return _frontier(path, request, market)
    except Infeasible as error:
        raise mandate.with_remedies(error, mandate.constraints, None, None) from None


def _frontier(path: Iterator[Allocation], request: MeanVarianceFrontierRequest, market: Market) -> Frontier:
    count, measure = request.points, market.measure(request)
    market.limits.check("max_points", count, "points", "/points")
    market.limits.check("max_values", count * market.universe.size, "weights to return", "/points", fraction=10)
    points, started = [], perf_counter()
    for found in path:
        points.append(allocation_fields(market, found, perf_counter() - started, measure))
        started = perf_counter()
    first = points[0]["summary"]
    for point in points:
        pairs = {name: (point["summary"][figure], first[figure]) for name, figure in TRADED.items()}
        point["tradeoff"] = {name: None if None in pair else pair[0] - pair[1] for name, pair in pairs.items()}
    return Frontier.model_validate({"points": points})
