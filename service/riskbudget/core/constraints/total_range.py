"""The least and the largest total weight that the limits allow."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from riskbudget.core.allocation import LOOSEST, Binding
from riskbudget.core.arrays import Vector
from riskbudget.core.constraints import Constraints
from riskbudget.core.constraints.feasibility import interior_start, require_feasible, up_to_total
from riskbudget.core.convex.program import Program
from riskbudget.core.convex.solve import attempt
from riskbudget.core.risk_models import RiskModel

# A total that only touches a curved limit leaves one portfolio and no duals, so it is moved inward by this share.
TANGENT_MARGIN = 1e-7
# A total this near the largest allowed is that total.
TOTAL_TOLERANCE = 1e-9


class ExtremeTotal(NamedTuple):
    """The least or the largest allowed total, and the limits that put it there."""

    total: float
    limits: tuple[str, ...] = ()


def extreme_total(risk: RiskModel, constraints: Constraints, floors: Vector | None, way: int) -> ExtremeTotal:
    """The largest (`way` is +1) or the least (−1) Σw from 0 to `constraints.total` that the limits allow."""
    region = constraints.region()
    ones = np.ones(len(risk))
    floors_matter = floors is not None and constraints.shape_the_mix
    if not (len(region.rows) or region.balls or floors_matter):
        # A max_turnover of 0 reaches the solver as bounds.
        bounded = region.lower if way < 0 else region.upper
        if way > 0 and not 0 < bounded.sum() < region.total:
            return ExtremeTotal(region.total)
        total = float(np.clip(bounded.sum(), 0, region.total))
        return ExtremeTotal(total, kinds_of(constraints.binding(bounded, risk)))
    if way < 0 and not constraints.violation(0 * ones):
        return ExtremeTotal(0.0)
    region = up_to_total(region)
    tried = attempt(Program(risk, region, linear=-way * ones, floors=floors), interior_start(risk, region), "auto")
    if not tried.usable:
        if way > 0:
            require_feasible(constraints, risk, any_total=True)
        return ExtremeTotal(region.total if way > 0 else 0.0)
    weights = tried.point.x
    total = float(weights.sum())
    if any(ball.distance(weights) > (1 - TANGENT_MARGIN) * ball.radius for ball in region.balls):
        total -= way * TANGENT_MARGIN * region.total
    # An interior point ends amid the best portfolios, so it sits only on the limits that all of them sit on.
    reached = []
    for limit in constraints.limits:
        reached += [limit.label(at, risk.name) for at in limit.tight(weights, LOOSEST)]
    if total > region.total - TOTAL_TOLERANCE:
        total = region.total
    return ExtremeTotal(max(total, 0.0), kinds_of(reached))


def kinds_of(limits: Iterable[Binding]) -> tuple[str, ...]:
    """The request's fields that these limits come from, each once."""
    return tuple(dict.fromkeys(each.kind for each in limits))
