"""Proofs that limits cannot be met, each naming the limits at fault, and the least easing that would do."""

from dataclasses import replace
from typing import Any

import numpy as np
from scipy import sparse
from scipy.optimize import linprog

from riskbudget.core.allocation import CONSTRAINT_ACCURACY
from riskbudget.core.arrays import Mask, Matrix, Vector
from riskbudget.core.constraints import Constraints
from riskbudget.core.constraints.limit import FigureLimit
from riskbudget.core.convex.program import Region
from riskbudget.core.convex.solve import attempt, fall_back
from riskbudget.core.risk_models import RiskModel
from riskbudget.errors import Infeasible, quoted

# A conflict is proved only by a breach above this, ten times the linear program's tolerance.
SLACK = 1e-9
# A limit eased to exactly the least that can be met would leave a solver no room, so it is eased by this much more.
SLIVER = 1e-5
# HiGHS's tightest tolerance, and a limit that it still reads as finite.
LP_TOLERANCE, LARGEST_LIMIT = 1e-10, 1e12
# The linear program's duals above this mark the limits that conflict. A refusal names only a few.
ZERO_DUAL, MOST_NAMED = 1e-9, 8
# An asset that the limits allow no more weight than this cannot be held.
ZERO_WEIGHT = 1e-13


def require_feasible(
    constraints: Constraints, risk: RiskModel, positive: Mask | None = None, *, any_total: bool = False
) -> None:
    """Raise `Infeasible` unless some portfolio meets the limits and holds `positive`.

    Its weights sum to the total, or with `any_total`, to anything from 0 to that.
    """
    _check_linear(replace(constraints, figures=()), risk, positive, any_total)
    # Each limit is tried against those before it, which are by then known to leave room.
    for at, limit in enumerate(constraints.figures):
        earlier = replace(constraints, figures=constraints.figures[:at])
        if (weights := _best_for(limit, earlier, risk, any_total=any_total, sure=True)) is None:
            continue
        room, needs_more = limit.room(weights)[0], positive is not None and not weights[positive].all()
        if room < -CONSTRAINT_ACCURACY or (room < SLACK and needs_more):
            raise _conflict(limit, weights, earlier, risk, any_total)


def eased_limits(constraints: Constraints, risk: RiskModel, floors: Vector | None, any_total: bool) -> dict[str, float]:
    """For infeasible constraints: each limit that could settle the conflict alone, and the figure that would."""
    eased = {}
    for limit in (each for each in constraints.figures if each.best_name is not None):
        others = replace(constraints, figures=tuple(each for each in constraints.figures if each is not limit))
        weights = _best_for(limit, others, risk, floors=floors, any_total=any_total)
        if weights is not None and limit.best_name is not None and limit.room(weights)[0] < SLACK:
            eased[limit.best_name] = limit.figure(weights) + SLIVER * max(limit.figure(weights), 0.1 * limit.unit)
    return eased


def interior_start(risk: RiskModel, region: Region) -> Vector:
    start = 1 / risk.divisors
    return start * ((region.total or 1.0) / float(start.sum()))


def _best_for(
    limit: FigureLimit,
    others: Constraints,
    risk: RiskModel,
    *,
    floors: Vector | None = None,
    any_total: bool = False,
    sure: bool = False,
) -> Vector | None:
    """The weights that best meet a limit among those that meet the others. `sure` says that there are some."""
    region, ones = others.region(), np.ones(len(risk))
    region = region.with_row(-ones, -region.total).with_row(ones, 0.0) if any_total else region.fully_invested()
    start = interior_start(risk, region)
    tried = attempt(replace(limit.best(risk, region), floors=floors), start, "auto")
    tried = fall_back(tried, start, "auto") if sure else tried
    return tried.weights if tried.usable else None


def _conflict(limit: FigureLimit, weights: Vector, others: Constraints, risk: RiskModel, any_total: bool) -> Infeasible:
    names = [
        kind if name is None or kind.endswith("_weights") else f"the {side} of {_row_name(kind, name)}"
        for kind, name, side in others.binding(weights, risk)
    ]
    causes = [*list(dict.fromkeys(names))[:MOST_NAMED], f"a total weight of {'at most ' * any_total}{others.total:g}"]
    verdict = f"the least that can be had is {limit.figure(weights):.9g}"
    if limit.room(weights)[0] >= -CONSTRAINT_ACCURACY:
        verdict = "that leaves no weight for an asset that must carry a share of the risk"
    return Infeasible(
        f"{limit.kind} is {limit.limit:.9g}, but with {', '.join(causes[:-1])}{' and ' * bool(names)}{causes[-1]}, "
        f"{verdict}. Ease one of these limits.",
        f"/constraints/{limit.kind}",
    )


def _check_linear(constraints: Constraints, risk: RiskModel, positive: Mask | None, any_total: bool) -> None:
    region = constraints.region()
    _check_bounds(constraints, region, risk, any_total)
    sizes = constraints.linear_rows.sizes
    limits = np.concatenate([constraints.row_max / sizes, -constraints.row_min / sizes])
    stated = np.flatnonzero(np.isfinite(limits))
    rows = (np.vstack([constraints.rows, -constraints.rows]) / np.tile(sizes, 2)[:, None])[stated]
    # Scaled rows stay within the gross exposure, and HiGHS reads very large limits as infinite.
    limits = np.clip(limits[stated], -LARGEST_LIMIT, LARGEST_LIMIT)

    if (
        len(rows)
        and (worst := _least_breach(region, rows, limits, np.ones(len(rows)), any_total))
        and worst.fun > SLACK
    ):
        at_fault = stated[np.abs(worst.ineqlin.marginals) > ZERO_DUAL]
        names = [_side_name(constraints, int(row)) for row in at_fault[:MOST_NAMED]]
        raise Infeasible(
            f"No fully invested portfolio within the weight bounds meets {' together with '.join(names)}; "
            f"the nearest misses by {worst.fun:.3g}. Ease one of these limits or the bounds.",
            "/constraints",
        )
    if positive is not None and positive.any():
        index = np.flatnonzero(positive)
        picks = -sparse.eye_array(len(positive), format="csr")[index]
        eased = np.concatenate([np.ones(len(index)), np.zeros(len(rows))])
        thinnest = _least_breach(
            region, sparse.vstack([picks, rows]), np.r_[np.zeros(len(index)), limits], eased, any_total
        )
        if thinnest and thinnest.fun > -ZERO_WEIGHT:
            asset = index[np.abs(thinnest.ineqlin.marginals[: len(index)]).argmax()]
            raise Infeasible(
                f"The constraints leave no weight for {risk.label(asset)}, yet it must carry a share of the "
                "risk. Ease the constraints, or set its budget to 0.",
                "/constraints",
            )


def _check_bounds(constraints: Constraints, region: Region, risk: RiskModel, any_total: bool) -> None:
    if (crossed := region.lower > region.upper).any():
        asset = crossed.argmax()
        unheld = constraints.held is not None and not constraints.held[asset]
        cause = "a budget of 0 pins its weight at 0" if unheld else f"it may be at most {region.upper[asset]:g}"
        raise Infeasible(
            f"The size of {risk.label(asset)} must be at least {region.lower[asset]:g}, but {cause}. "
            "Change one of the two.",
            "/constraints/min_weights",
        )
    if (total := region.lower.sum()) > region.total + SLACK:
        raise Infeasible(
            f"min_weights add up to {total:.9g}, more than the total weight of {region.total:g}. Lower them.",
            "/constraints/min_weights",
        )
    if (total := region.upper.sum()) < (0.0 if any_total else region.total) - SLACK:
        raise Infeasible(
            f"max_weights add up to {total:.9g} over the assets that may be held, so the portfolio cannot be "
            f"fully invested at a total weight of {region.total:g}. Raise them.",
            "/constraints/max_weights",
        )


def _least_breach(region: Region, rows: Matrix, limits: Vector, eased: Vector, any_total: bool) -> Any:
    """min t over rows·w − eased·t ≤ limits, the bounds and Σw + cash = total; None where HiGHS reached no verdict."""
    size = len(region.lower)
    result = linprog(
        np.append(np.zeros(size + 1), 1.0),
        sparse.hstack([sparse.csr_array(rows), sparse.csr_array(np.column_stack([0 * eased, -eased]))]),
        limits,
        np.append(np.ones(size + 1), 0.0)[None],
        [region.total],
        np.column_stack([np.r_[region.lower, 0.0, -1.0], np.r_[region.upper, region.total * any_total, np.inf]]),
        options={"primal_feasibility_tolerance": LP_TOLERANCE, "dual_feasibility_tolerance": LP_TOLERANCE},
    )
    return result if result.status == 0 else None


def _side_name(constraints: Constraints, row: int) -> str:
    is_min, index = divmod(row, len(constraints.labels))
    return f"the {'min' if is_min else 'max'} of {_row_name(*constraints.labels[index])}"


def _row_name(kind: str, name: str) -> str:
    return f"group {quoted(name)}" if kind == "groups" else f"linear row {name}"
