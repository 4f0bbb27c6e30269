"""The field `constraints`, read into a mandate's limits."""

from dataclasses import replace
from itertools import compress

import numpy as np

from riskbudget.core.arrays import Vector
from riskbudget.core.constraints import Constraints
from riskbudget.core.constraints.limit import FigureLimit
from riskbudget.core.constraints.trading import MaxGross, MaxTurnover
from riskbudget.core.constraints.volatility import MaxTrackingError
from riskbudget.errors import Infeasible, InvalidInput, pointer_to, quoted
from riskbudget.ingest.labels import PerAsset, Universe
from riskbudget.operations.market import Market
from riskbudget.schemas.market import ConstraintFields, LinearFields, Range, SizeFields


def read_constraints(fields: SizeFields | LinearFields | None, market: Market) -> Constraints:
    """Whichever limits this route's `constraints` can hold."""
    size = market.universe.size
    constraints = linear_constraints(fields, market) if isinstance(fields, LinearFields) else Constraints.none(size)
    if not isinstance(fields, SizeFields):
        return constraints
    figures: list[FigureLimit] = []
    if fields.max_gross is not None:
        figures.append(MaxGross(fields.max_gross, np.zeros(size)))
    if isinstance(fields, ConstraintFields):
        figures += _relative_limits(fields, market)
    if not figures and fields.total_weight is None:
        return constraints
    total = 1.0 if fields.total_weight is None else fields.total_weight
    return replace(constraints, figures=tuple(figures), total=total)


def linear_constraints(fields: LinearFields, market: Market) -> Constraints:
    """The bounds, then a row for each group and for each linear limit."""
    universe = market.universe
    groups = fields.groups or {}
    linear = fields.linear or []
    market.limits.check("max_linear_rows", len(groups) + len(linear), "linear and group rows", "/constraints")
    universe.require_picked(fields.min_weights, "/constraints/min_weights", lambda least: least > 0)
    universe.require_picked(fields.max_weights, "/constraints/max_weights", lambda most: most < 0)
    lower = _bounds(fields.min_weights, universe, "/constraints/min_weights", -np.inf)
    upper = _bounds(fields.max_weights, universe, "/constraints/max_weights", np.inf)
    if not (groups or linear):
        return Constraints(lower, upper, np.empty((0, universe.size)), np.empty(0), np.empty(0))
    coefficients = [
        universe.vector(row.coefficients, f"/constraints/linear/{at}/coefficients") for at, row in enumerate(linear)
    ]
    ranges = {("groups", name): ends for name, ends in groups.items()}
    ranges |= {("linear", str(at)): ends for at, ends in enumerate(linear)}
    low, high = np.array([_ends(ends, label) for label, ends in ranges.items()]).T
    rows = market.membership(list(groups), "/constraints/groups")
    if coefficients:
        rows = np.vstack([rows, *coefficients])
    if not market.skips_empty_limits:
        _require_members(groups, market)
        return Constraints(lower, upper, rows, low, high, tuple(ranges))
    applies = np.count_nonzero(rows, axis=1) > 0
    return Constraints(lower, upper, rows[applies], low[applies], high[applies], tuple(compress(ranges, applies)))


def _require_members(limits: dict[str, Range], market: Market) -> None:
    """In a part of the market a group may be empty, and then has a weight of 0."""
    for name, ends in limits.items():
        if not len(market.groups.members[name]) and not (ends.min or 0) <= 0 <= (ends.max or 0):
            raise Infeasible(
                f"None of these assets is in group {quoted(name)}, so its weight is 0, which is outside its limits. "
                "Add one of its members, or ease them.",
                pointer_to("constraints", "groups", name),
            )


def _bounds(value: PerAsset | None, universe: Universe, pointer: str, unstated: float) -> Vector:
    return np.full(universe.size, unstated) if value is None else universe.vector(value, pointer, unstated)


def _relative_limits(fields: ConstraintFields, market: Market) -> list[FigureLimit]:
    """Those measured from the holdings or from the benchmark."""
    limits: list[FigureLimit] = []
    if fields.max_turnover is not None and not market.is_first_purchase:
        current = market.current_weights("max_turnover", "/constraints/max_turnover")
        limits.append(MaxTurnover(fields.max_turnover, current))
    if fields.max_tracking_error is not None:
        if market.benchmark is None:
            detail = "max_tracking_error needs benchmark_weights. Send them, or drop the limit."
            raise InvalidInput(detail, "/constraints/max_tracking_error")
        replica, untracked = market.benchmark.replica, market.benchmark.untracked
        limits.append(MaxTrackingError(fields.max_tracking_error, market.risk, replica, untracked))
    return limits


def _ends(limits: Range, label: tuple[str, str]) -> tuple[float, float]:
    if limits.min is None and limits.max is None:
        raise InvalidInput(
            "A limit with neither min nor max has no effect. Give one.", pointer_to("constraints", *label)
        )
    return -np.inf if limits.min is None else limits.min, np.inf if limits.max is None else limits.max
