"""How much of a portfolio to hold: Bhardwaj et al.'s abstention (MRBA) and leverage (MRBAL)."""

from dataclasses import replace

import numpy as np

from riskbudget.core.allocation import OBJECTIVE_ACCURACY, Allocation
from riskbudget.core.arrays import Vector
from riskbudget.core.constraints import Constraints
from riskbudget.core.risk_models import RiskModel
from riskbudget.errors import InvalidInput

LINEAR_KINDS = ("min_weights", "max_weights", "groups", "linear")
# A leverage that a limit moves by less than this was moved by rounding, and earns no warning.
LEVERAGE_TOLERANCE = 1e-9


def require_cash_allowed(constraints: Constraints) -> None:
    """Refuse `abstain` if the constraints force a holding."""
    if constraints.violation(np.zeros(len(constraints.lower))) > 0:
        raise InvalidInput(
            "abstain may sell everything, but the constraints forbid all-zero weights. Drop abstain, or the "
            "limits that force a holding.",
            "/abstain",
        )


def abstained(found: Allocation, returns: Vector) -> Allocation:
    """Hold only cash where the portfolio is expected to lose."""
    expected = float(returns @ found.weights)
    if expected >= 0:
        return found
    return replace(found, weights=np.zeros(len(returns)), binding=()).warn(
        "abstained", f"The best portfolio is expected to return {expected:.4g}, so everything is in cash."
    )


def mix_of(holdings: Vector) -> Vector:
    """Levered holdings in the units of the solve, whose weights sum to 1 before `levered` scales them."""
    total = float(holdings.sum())
    return holdings / total if total > 0 else np.zeros(len(holdings))


def levered(
    found: Allocation, risk: RiskModel, constraints: Constraints, target: float | None, most: float
) -> Allocation:
    """Scale by min(most, target/σ) as far as the constraints allow. The default target is equal weights' σ."""
    if not found.weights.any():
        return found
    if target is None:
        target = risk.volatility(np.full(len(risk), 1 / len(risk)))
    volatility = risk.volatility(found.weights)
    wanted = most if most * volatility <= target else target / volatility
    least = constraints.scale_limit(found.weights, "min")
    greatest = constraints.scale_limit(found.weights, "max")
    scale = min(max(wanted, least), greatest)
    if abs(scale - wanted) > LEVERAGE_TOLERANCE:
        found = found.warn(
            "leverage_limited", f"The constraints hold the leverage at {scale:.6g}, where {wanted:.6g} was wanted."
        )
    weights = constraints.snap(scale * found.weights)
    of_shares = (each for each in found.binding if each.kind not in LINEAR_KINDS)
    found = replace(found, weights=weights, binding=(*of_shares, *constraints.binding(weights, risk)))
    violation = constraints.violation(weights)
    if violation > found.violation:
        return replace(found, violation=violation).verified(OBJECTIVE_ACCURACY)
    return found
