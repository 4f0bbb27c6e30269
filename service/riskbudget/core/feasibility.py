"""Proofs that linear limits cannot be met, each naming the limits at fault."""

from typing import Any

import numpy as np
from scipy import sparse
from scipy.optimize import linprog

from riskbudget.core.arrays import Mask, Matrix, Vector
from riskbudget.core.constraints import Constraints
from riskbudget.core.convex.program import Region
from riskbudget.core.risk_models import RiskModel
from riskbudget.errors import Infeasible, quoted

SLACK = 1e-9


def require_feasible(constraints: Constraints, risk: RiskModel, positive: Mask | None = None) -> None:
    """Raise `Infeasible` unless some fully invested portfolio meets the limits and holds `positive`."""
    region = constraints.region()
    _check_bounds(constraints, region, risk)
    sizes = np.abs(constraints.rows).max(axis=1, initial=1e-100)
    limits = np.concatenate([constraints.row_max / sizes, -constraints.row_min / sizes])
    stated = np.flatnonzero(np.isfinite(limits))
    rows = (np.vstack([constraints.rows, -constraints.rows]) / np.tile(sizes, 2)[:, None])[stated]
    # Scaled rows stay within the gross exposure, and HiGHS reads very large limits as infinite.
    limits = np.clip(limits[stated], -1e12, 1e12)

    if len(rows) and (worst := _least_breach(region, rows, limits, np.ones(len(rows)))) and worst.fun > SLACK:
        at_fault = stated[np.abs(worst.ineqlin.marginals) > 1e-9]
        names = [_row_name(constraints, int(row)) for row in at_fault[:8]]
        raise Infeasible(
            f"No fully invested portfolio within the weight bounds meets {' together with '.join(names)}; "
            f"the nearest misses by {worst.fun:.3g}. Ease one of these limits or the bounds.",
            "/constraints",
        )
    if positive is not None and positive.any():
        index = np.flatnonzero(positive)
        picks = -sparse.eye_array(len(positive), format="csr")[index]
        eased = np.concatenate([np.ones(len(index)), np.zeros(len(rows))])
        thinnest = _least_breach(region, sparse.vstack([picks, rows]), np.r_[np.zeros(len(index)), limits], eased)
        if thinnest and thinnest.fun > -1e-13:
            asset = index[np.abs(thinnest.ineqlin.marginals[: len(index)]).argmax()]
            raise Infeasible(
                f"The constraints leave no weight for {risk.label(asset)}, yet it must carry a share of the "
                "risk. Ease the constraints, or set its budget to 0.",
                "/constraints",
            )


def _check_bounds(constraints: Constraints, region: Region, risk: RiskModel) -> None:
    if (crossed := region.lower > region.upper).any():
        asset = crossed.argmax()
        unheld = constraints.held is not None and not constraints.held[asset]
        cause = "a budget of 0 pins its weight at 0" if unheld else f"it may be at most {region.upper[asset]:g}"
        raise Infeasible(
            f"The size of {risk.label(asset)} must be at least {region.lower[asset]:g}, but {cause}. "
            "Change one of the two.",
            "/constraints/min_weights",
        )
    if (total := region.lower.sum()) > 1 + SLACK:
        raise Infeasible(
            f"min_weights add up to {total:.9g}, more than the whole portfolio. Lower them.",
            "/constraints/min_weights",
        )
    if (total := region.upper.sum()) < 1 - SLACK:
        raise Infeasible(
            f"max_weights add up to {total:.9g} over the assets that may be held, so the portfolio cannot be "
            "fully invested. Raise them.",
            "/constraints/max_weights",
        )


def _least_breach(region: Region, rows: Matrix, limits: Vector, eased: Vector) -> Any:
    """min t over rows·w − eased·t ≤ limits, the bounds and Σw = 1; None where HiGHS reached no verdict."""
    size = len(region.lower)
    result = linprog(
        np.append(np.zeros(size), 1.0),
        sparse.hstack([sparse.csr_array(rows), sparse.csr_array(-eased[:, None])]),
        limits,
        np.append(np.ones(size), 0.0)[None],
        [1.0],
        np.column_stack([np.append(region.lower, -1.0), np.append(region.upper, np.inf)]),
        options={"primal_feasibility_tolerance": 1e-10, "dual_feasibility_tolerance": 1e-10},
    )
    return result if result.status == 0 else None


def _row_name(constraints: Constraints, row: int) -> str:
    is_min, index = divmod(row, len(constraints.labels))
    kind, name = constraints.labels[index]
    subject = f"group {quoted(name)}" if kind == "groups" else f"linear row {name}"
    return f"the {'min' if is_min else 'max'} of {subject}"
