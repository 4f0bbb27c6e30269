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
LEAST_BREACH = 1e-9
# A limit eased to exactly the least that can be met would leave a solver no room, so it is eased by this much more.
EASING_MARGIN = 1e-5
# HiGHS's tightest tolerance.
LP_TOLERANCE = 1e-10
# A limit that HiGHS still reads as finite.
LARGEST_LIMIT = 1e12
# The linear program's duals above this mark the limits that conflict.
LEAST_LIMIT_DUAL = 1e-9
# A refusal names only this many of them.
MOST_NAMED_LIMITS = 8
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
        weights = _best_for(limit, earlier, risk, any_total=any_total, is_feasible=True)
        if weights is None:
            continue
        room = limit.slack(weights)
        needs_more = positive is not None and not weights[positive].all()
        if room < -CONSTRAINT_ACCURACY or (room < LEAST_BREACH and needs_more):
            raise _conflict(limit, weights, earlier, risk, any_total)


def eased_limits(constraints: Constraints, risk: RiskModel, floors: Vector | None, any_total: bool) -> dict[str, float]:
    """For infeasible constraints: each limit that could settle the conflict alone, and the figure that would."""
    eased = {}
    for limit in constraints.figures:
        if limit.best_name is None:
            continue
        others = replace(constraints, figures=tuple(each for each in constraints.figures if each is not limit))
        weights = _best_for(limit, others, risk, floors=floors, any_total=any_total)
        if weights is not None and limit.slack(weights) < LEAST_BREACH:
            best = limit.figure(weights)
            eased[limit.best_name] = best + EASING_MARGIN * max(best, 0.1 * limit.unit)
    return eased


def interior_start(risk: RiskModel, region: Region) -> Vector:
    """Inverse-volatility weights at the region's total, for a solver to start from."""
    start = 1 / risk.divisors
    return start * ((region.total or 1.0) / float(start.sum()))


def up_to_total(region: Region) -> Region:
    """Add 0 ≤ Σx ≤ total, for when the total is to be chosen."""
    ones = np.ones(len(region.lower))
    return region.with_row(-ones, -region.total).with_row(ones, 0.0)


def _best_for(
    limit: FigureLimit,
    others: Constraints,
    risk: RiskModel,
    *,
    floors: Vector | None = None,
    any_total: bool = False,
    is_feasible: bool = False,
) -> Vector | None:
    """The weights that best meet a limit among those that meet the others. `is_feasible` says that there are some."""
    region = up_to_total(others.region()) if any_total else others.region().fully_invested()
    start = interior_start(risk, region)
    tried = attempt(replace(limit.best(risk, region), floors=floors), start, "auto")
    if is_feasible:
        tried = fall_back(tried, start, "auto")
    return tried.weights if tried.usable else None


def _conflict(limit: FigureLimit, weights: Vector, others: Constraints, risk: RiskModel, any_total: bool) -> Infeasible:
    """The refusal of a limit that even its best `weights` cannot meet. It names the others that bind there."""
    names = []
    for kind, name, side in others.binding(weights, risk):
        if name is None or kind.endswith("_weights"):
            names.append(kind)
        else:
            names.append(f"the {side} of {_row_name(kind, name)}")
    causes = f"a total weight of at most {others.total:g}" if any_total else f"a total weight of {others.total:g}"
    if names:
        distinct = list(dict.fromkeys(names))[:MOST_NAMED_LIMITS]
        causes = f"{', '.join(distinct)} and {causes}"
    verdict = f"the least that can be had is {limit.figure(weights):.9g}"
    if limit.slack(weights) >= -CONSTRAINT_ACCURACY:
        verdict = "that leaves no weight for an asset that must carry a share of the risk"
    return Infeasible(
        f"{limit.kind} is {limit.limit:.9g}, but with {causes}, {verdict}. Ease one of these limits.",
        f"/constraints/{limit.kind}",
    )


def _check_linear(constraints: Constraints, risk: RiskModel, positive: Mask | None, any_total: bool) -> None:
    """Raise `Infeasible` if the bounds, the rows and the total conflict, or leave no weight for one of `positive`."""
    region = constraints.region()
    _check_bounds(constraints, region, risk, any_total)
    # Each stated side of each row, as rows·w ≤ limits: first the maxima, then the minima.
    sizes = constraints.linear_rows.sizes
    limits = np.concatenate([constraints.row_max / sizes, -constraints.row_min / sizes])
    stated = np.flatnonzero(np.isfinite(limits))
    rows = (np.vstack([constraints.rows, -constraints.rows]) / np.tile(sizes, 2)[:, None])[stated]
    # Scaled rows stay within the gross exposure, and HiGHS reads very large limits as infinite.
    limits = np.clip(limits[stated], -LARGEST_LIMIT, LARGEST_LIMIT)

    worst = _least_breach(region, rows, limits, np.ones(len(rows)), any_total) if len(rows) else None
    if worst is not None and worst.fun > LEAST_BREACH:
        at_fault = stated[np.abs(worst.ineqlin.marginals) > LEAST_LIMIT_DUAL]
        names = [_side_name(constraints, int(row)) for row in at_fault[:MOST_NAMED_LIMITS]]
        raise Infeasible(
            f"No fully invested portfolio within the weight bounds meets {' together with '.join(names)}; "
            f"the nearest misses by {worst.fun:.3g}. Ease one of these limits or the bounds.",
            "/constraints",
        )
    if positive is not None and positive.any():
        _check_held(region, rows, limits, risk, positive, any_total)


def _check_held(region: Region, rows: Matrix, limits: Vector, risk: RiskModel, positive: Mask, any_total: bool) -> None:
    """Maximise the least weight among `positive`, and raise `Infeasible` if that is 0."""
    held = np.flatnonzero(positive)
    picks = -sparse.eye_array(len(positive), format="csr")[held]
    eased = np.concatenate([np.ones(len(held)), np.zeros(len(rows))])
    best = _least_breach(region, sparse.vstack([picks, rows]), np.r_[np.zeros(len(held)), limits], eased, any_total)
    if best is not None and best.fun > -ZERO_WEIGHT:
        asset = held[np.abs(best.ineqlin.marginals[: len(held)]).argmax()]
        raise Infeasible(
            f"The constraints leave no weight for {risk.label(asset)}, yet it must carry a share of the "
            "risk. Ease the constraints, or set its budget to 0.",
            "/constraints",
        )


def _check_bounds(constraints: Constraints, region: Region, risk: RiskModel, any_total: bool) -> None:
    """The conflicts among the bounds and the total, which show without a solve."""
    crossed = region.lower > region.upper
    if crossed.any():
        asset = crossed.argmax()
        unheld = constraints.held is not None and not constraints.held[asset]
        cause = "a budget of 0 pins its weight at 0" if unheld else f"it may be at most {region.upper[asset]:g}"
        raise Infeasible(
            f"The size of {risk.label(asset)} must be at least {region.lower[asset]:g}, but {cause}. "
            "Change one of the two.",
            "/constraints/min_weights",
        )
    least = region.lower.sum()
    if least > region.total + LEAST_BREACH:
        raise Infeasible(
            f"min_weights add up to {least:.9g}, more than the total weight of {region.total:g}. Lower them.",
            "/constraints/min_weights",
        )
    most = region.upper.sum()
    if most < (0.0 if any_total else region.total) - LEAST_BREACH:
        raise Infeasible(
            f"max_weights add up to {most:.9g} over the assets that may be held, so the portfolio cannot be "
            f"fully invested at a total weight of {region.total:g}. Raise them.",
            "/constraints/max_weights",
        )


def _least_breach(region: Region, rows: Matrix, limits: Vector, eased: Vector, any_total: bool) -> Any:
    """min t over rows·w − eased·t ≤ limits, the bounds and Σw + cash = total; None where HiGHS reached no verdict."""
    size = len(region.lower)
    # The variables are w, cash and t.
    lower = np.r_[region.lower, 0.0, -1.0]
    upper = np.r_[region.upper, region.total if any_total else 0.0, np.inf]
    result = linprog(
        np.append(np.zeros(size + 1), 1.0),
        A_ub=sparse.hstack([sparse.csr_array(rows), sparse.csr_array(np.column_stack([0 * eased, -eased]))]),
        b_ub=limits,
        A_eq=np.append(np.ones(size + 1), 0.0)[None],
        b_eq=[region.total],
        bounds=np.column_stack([lower, upper]),
        options={"primal_feasibility_tolerance": LP_TOLERANCE, "dual_feasibility_tolerance": LP_TOLERANCE},
    )
    return result if result.status == 0 else None


def _side_name(constraints: Constraints, row: int) -> str:
    is_min, index = divmod(row, len(constraints.labels))
    return f"the {'min' if is_min else 'max'} of {_row_name(*constraints.labels[index])}"


def _row_name(kind: str, name: str) -> str:
    return f"group {quoted(name)}" if kind == "groups" else f"linear row {name}"
