"""The two frontiers, each point with what its extra return costs in concentration."""

from collections.abc import Iterator
from time import perf_counter

from riskbudget.core.allocation import Allocation
from riskbudget.core.methods.frontiers import mean_variance_frontier, rbmv_frontier
from riskbudget.core.methods.mandated import MandatedSolve
from riskbudget.core.methods.rbmv import Rbmv
from riskbudget.errors import Infeasible
from riskbudget.operations.mandate import read_mandate
from riskbudget.operations.market import Market
from riskbudget.operations.reports import allocation_fields
from riskbudget.schemas.replies import Frontier
from riskbudget.schemas.requests import MeanVarianceFrontierRequest, RbmvFrontierRequest

# Each field of a point's tradeoff, and the figure of its summary that it compares with the first point's.
TRADED = {"extra_return": "expected_return", "extra_weight_gini": "weight_gini", "extra_risk_gini": "risk_gini"}


def rbmv(request: RbmvFrontierRequest, market: Market) -> Frontier:
    solve = _solve_for(request, market)
    measure = solve.on_sizes(market.measure(request))
    path = Rbmv(solve.risk, market.budgets(request.budgets), solve.constraints, measure=measure)
    try:
        return _frontier(rbmv_frontier(path, solve.targets, request.points), solve, request, market)
    except Infeasible as error:
        raise solve.with_remedies(error, path.constraints) from None


def mean_variance(request: MeanVarianceFrontierRequest, market: Market) -> Frontier:
    solve = _solve_for(request, market)
    path = mean_variance_frontier(solve.risk, solve.targets, solve.constraints, request.points)
    try:
        return _frontier(path, solve, request, market)
    except Infeasible as error:
        raise solve.with_remedies(error, solve.constraints) from None


def _solve_for(request: MeanVarianceFrontierRequest, market: Market) -> MandatedSolve:
    mandate = read_mandate(request, market)
    market.returns("A frontier")
    return MandatedSolve(mandate)


def _frontier(
    path: Iterator[Allocation], solve: MandatedSolve, request: MeanVarianceFrontierRequest, market: Market
) -> Frontier:
    count = request.points
    measure = market.measure(request)
    market.limits.check("max_points", count, "points", "/points")
    market.limits.check("max_values", count * market.universe.size, "weights to return", "/points", fraction=10)
    points = []
    started = perf_counter()
    for found in path:
        verified = solve.mandate.verified(solve.signed(found))
        points.append(allocation_fields(market, verified, perf_counter() - started, measure))
        started = perf_counter()
    first = points[0]["summary"]
    for point in points:
        point["tradeoff"] = {name: _gain(point["summary"][figure], first[figure]) for name, figure in TRADED.items()}
    return Frontier.model_validate({"points": points})


def _gain(figure: float | None, at_first: float | None) -> float | None:
    return None if figure is None or at_first is None else figure - at_first
