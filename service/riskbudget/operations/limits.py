"""The field `constraints`, read into a mandate's limits."""

from dataclasses import replace
from itertools import compress

import numpy as np

from riskbudget.core.constraints import Constraints
from riskbudget.core.constraints.limit import FigureLimit
from riskbudget.core.constraints.trading import MaxGross, MaxTurnover
from riskbudget.core.constraints.volatility import MaxTrackingError
from riskbudget.errors import InvalidInput, pointer_to
from riskbudget.operations.market import Market
from riskbudget.schemas.market import ConstraintFields, LinearFields, Range, SizeFields


def read_constraints(fields: SizeFields | LinearFields | None, market: Market) -> Constraints:
    size = market.universe.size
    constraints = linear_constraints(fields, market) if isinstance(fields, LinearFields) else Constraints.bounds(size)
    if not isinstance(fields, SizeFields):
        return constraints
    figures: list[FigureLimit] = [] if fields.max_gross is None else [MaxGross(fields.max_gross, np.zeros(size))]
    if isinstance(fields, ConstraintFields):
        figures += _relative_limits(fields, market)
    total = 1.0 if fields.total_weight is None else fields.total_weight
    return replace(constraints, figures=tuple(figures), total=total)


def linear_constraints(fields: LinearFields, market: Market) -> Constraints:
    universe, groups, linear = market.universe, fields.groups or {}, fields.linear or []
    market.limits.check("max_linear_rows", len(groups) + len(linear), "linear and group rows", "/constraints")
    lower, upper = (
        np.full(universe.size, free) if bound is None else universe.vector(bound, at, free)
        for bound, at, free in (
            (fields.min_weights, "/constraints/min_weights", -np.inf),
            (fields.max_weights, "/constraints/max_weights", np.inf),
        )
    )
    if not (groups or linear):
        return Constraints.bounds(universe.size, lower, upper)
    rows = [
        universe.vector(row.coefficients, f"/constraints/linear/{at}/coefficients") for at, row in enumerate(linear)
    ]
    labels = (*(("groups", name) for name in groups), *(("linear", str(at)) for at in range(len(linear))))
    ranges = [_ends(each, label) for each, label in zip([*groups.values(), *linear], labels, strict=True)]
    matrix = np.vstack([market.membership(list(groups), "/constraints/groups"), *rows])
    low, high = np.reshape(ranges, (-1, 2)).T
    # A limit on assets that are all out of play does not apply.
    applies = (np.count_nonzero(matrix, axis=1) > 0) | (not universe.is_partial)
    return Constraints(lower, upper, matrix[applies], low[applies], high[applies], tuple(compress(labels, applies)))


def _relative_limits(fields: ConstraintFields, market: Market) -> list[FigureLimit]:
    """Those measured from the holdings or from the benchmark."""
    limits: list[FigureLimit] = []
    if fields.max_turnover is not None and not market.is_first_purchase:
        limits.append(MaxTurnover(fields.max_turnover, market.holdings("max_turnover", "/constraints/max_turnover")))
    if fields.max_tracking_error is not None:
        if market.benchmark is None:
            detail = "max_tracking_error needs benchmark_weights. Send them, or drop the limit."
            raise InvalidInput(detail, "/constraints/max_tracking_error")
        limits.append(MaxTrackingError(fields.max_tracking_error, market.risk, market.benchmark))
    return limits


def _ends(limits: Range, label: tuple[str, str]) -> tuple[float, float]:
    if limits.min is None and limits.max is None:
        raise InvalidInput(
            "A limit with neither min nor max has no effect. Give one.", pointer_to("constraints", *label)
        )
    return -np.inf if limits.min is None else limits.min, np.inf if limits.max is None else limits.max
