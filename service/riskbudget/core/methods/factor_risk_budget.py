"""Budgets on the factors' shares of the risk, alone or beside budgets on the assets' (Cetingoz and Guéant)."""

from dataclasses import dataclass

import numpy as np

from riskbudget.core.allocation import Allocation
from riskbudget.core.arrays import Mask, Matrix, Vector, as_shares, where
from riskbudget.core.constraints import Constraints
from riskbudget.core.constraints.feasibility import interior_start, require_feasible
from riskbudget.core.convex.program import Program
from riskbudget.core.convex.solve import attempt, fall_back
from riskbudget.core.decomposition import exposure_shares
from riskbudget.core.methods.newton import naive
from riskbudget.core.risk_models import NEARLY_RISKLESS, RiskModel
from riskbudget.errors import Infeasible, InvalidInput, NoSolution, listed, quoted

# A share this near its budget meets it.
ON_BUDGET = 1e-6
# In a proof of infeasibility, "positive" means this share of the factor's largest loading: just past the tolerances.
LEAST_EXPOSURE = 1e-7


@dataclass(frozen=True)
class FactorBudgets:
    """The factors' names, the loadings B, M = (BᵀΣ⁻¹B)⁻¹, the budgets f, and their importance κ."""

    names: list[str]
    loadings: Matrix
    least_covariance: Matrix
    budgets: Vector
    importance: float = 1.0

    def exposed(self, constraints: Constraints) -> Constraints:
        """With a positive exposure to each budgeted factor as a further limit."""
        for factor in where(self.budgets > 0):
            row = self.loadings[:, factor]
            name = f"(the exposure to factor {quoted(self.names[factor])})"
            least = LEAST_EXPOSURE * constraints.total * float(np.abs(row).max())
            constraints = constraints.with_row(row, least, None, ("linear", name))
        return constraints


@dataclass
class FactorAllocation(Allocation):
    """An allocation, with each factor's share of the risk that its exposures carry."""

    factor_shares: Vector | None = None


def factor_risk_budget(
    risk: RiskModel, factors: FactorBudgets, budgets: Vector, constraints: Constraints, algorithm: str = "auto"
) -> Allocation:
    """minimise ½yᵀΣy − (1 − κ)·bᵀlog y − κ·fᵀlog(Bᵀy) such that w = total·y/Σy meets the constraints.

    If κ = 1 and nothing binds, y is the least volatile portfolio with its exposures e. Then yᵀΣy = eᵀMe, and the
    first-order condition reads eⱼ(Me)ⱼ = fⱼ: each factor has its budget's share.
    """
    budgets = constraints.long_budgets(as_shares(budgets, len(risk), "budgets"))
    constraints = constraints.only(budgets > 0)
    program = factor_program(risk, factors, budgets, constraints)
    _check_request(program, factors, constraints)
    start = naive(risk, budgets)
    start /= risk.volatility(start) or float(risk.divisors.min())
    first = attempt(program, start, algorithm)
    if not first.usable:
        _require_solution(risk, factors, constraints, program.positive)
    found = constraints.allocation(fall_back(first, start, algorithm))
    shares = exposure_shares(factors.least_covariance, found.weights @ factors.loadings)
    return _warn_of_missed_budgets(FactorAllocation(**vars(found), factor_shares=shares), factors)


def factor_program(risk: RiskModel, factors: FactorBudgets, budgets: Vector, constraints: Constraints) -> Program:
    """The budgeted exposures are the region's last rows. A factor with no budget has no row, and so is free."""
    cone = constraints.region().homogenised()
    budgeted = factors.budgets > 0
    return Program(
        risk,
        cone.with_rows(factors.loadings.T[budgeted], np.zeros(budgeted.sum())),
        variance=1.0,
        budgets=(1 - factors.importance) * budgets,
        row_budgets=np.append(np.zeros(len(cone.rows)), factors.importance * factors.budgets[budgeted]),
    )


def _check_request(program: Program, factors: FactorBudgets, constraints: Constraints) -> None:
    """The faults that show without a solve."""
    risk = program.risk
    region = constraints.region()
    short = (region.lower < 0) & ~constraints.pinned
    if factors.importance < 1 and short.any():
        raise InvalidInput(
            f"min_weights is negative for {risk.label(short.argmax())}, but with factor_importance below 1 the assets "
            "have budgets, and are held long. Use 0, or set factor_importance to 1.",
            "/constraints/min_weights",
        )
    risk.require_risk(
        program.positive | (region.lower < region.upper),
        "No budget can set its weight: leave it out, and hold cash with constraints.total_weight.",
    )
    can_rise = (factors.loadings[region.upper > 0] > 0).any(axis=0)
    can_rise |= (factors.loadings[region.lower < 0] < 0).any(axis=0)
    stuck = where((factors.budgets > 0) & ~can_rise)
    if stuck:
        require_feasible(constraints, risk, program.positive)
        raise Infeasible(
            f"No allowed holding has a positive exposure to factor {listed([factors.names[at] for at in stuck])}, "
            "which a budget needs. Set that budget to 0, reverse the factor's sign, or allow shorts.",
            "/factor_budgets",
        )


def _require_solution(risk: RiskModel, factors: FactorBudgets, constraints: Constraints, positive: Mask) -> None:
    """Raise the reason why the objective has no minimum, if there is one."""
    require_feasible(constraints, risk, positive)
    try:
        require_feasible(factors.exposed(constraints), risk, positive)
    except Infeasible as error:
        detail = f"A factor with a budget needs a positive exposure, and one with a budget of 0 is free. {error.detail}"
        raise Infeasible(detail, "/factor_budgets") from None
    rows = factors.loadings.T[factors.budgets > 0]
    region = constraints.region().with_rows(rows, np.zeros(len(rows))).fully_invested()
    least_variance = attempt(Program(risk, region, variance=1.0), interior_start(risk, region), "auto")
    if least_variance.usable and risk.is_riskless(least_variance.weights, NEARLY_RISKLESS):
        raise NoSolution(
            "An allowed portfolio has zero variance, so there is no risk to budget. Give the assets some specific "
            "variance, or tighten the constraints."
        )


def _warn_of_missed_budgets(found: FactorAllocation, factors: FactorBudgets) -> Allocation:
    shares = found.factor_shares
    if shares is None:
        raise NoSolution("The portfolio's exposures carry no risk to share. Give each budgeted factor a variance.")
    worst = int(np.abs(shares - factors.budgets).argmax())
    if factors.importance < 1:
        cause = "With factor_importance below 1, the assets' budgets and the factors' are traded against each other."
    elif abs(shares[worst] - factors.budgets[worst]) > ON_BUDGET:
        cause = "A limit binds, if only the default bounds on the weights, so the factor budgets cannot all hold."
    else:
        return found
    return found.warn(
        "budgets_not_met",
        f"{cause} The furthest factor is {quoted(factors.names[worst])}, with a share of {shares[worst]:.6g} for a "
        f"budget of {factors.budgets[worst]:.6g}.",
    )
