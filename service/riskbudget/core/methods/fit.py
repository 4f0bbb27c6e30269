"""Risk budgets as a least-squares fit, which takes any linear constraints, shorts and extra terms."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from riskbudget.core.allocation import Allocation
from riskbudget.core.arrays import Matrix, Vector
from riskbudget.core.constraints import Constraints
from riskbudget.core.constraints.feasibility import require_feasible
from riskbudget.core.convex.contributions import Contributions, ShareLimits
from riskbudget.core.convex.successive import LocalProblem, best_local_minimum
from riskbudget.core.measures import VOLATILITY
from riskbudget.core.methods.newton import naive
from riskbudget.core.methods.risk_budget import risk_budget
from riskbudget.core.methods.risk_budget.barrier import Barrier
from riskbudget.core.risk_models import RiskModel
from riskbudget.errors import InvalidInput, NoSolution, NotConverged


@dataclass(frozen=True)
class Misfit:
    """R = weight·‖stretch∘c − spread·(gatherᵀc) − aim‖² / V^power + constant, with c = x∘Σx and V = Σc."""

    stretch: Vector | float = 1.0
    spread: Vector | float = 0.0
    gather: Vector | float = 1.0
    aim: Vector | float = 0.0
    power: int = 0
    weight: float = 1.0
    constant: float = 0.0


# A sum over pairs is 2n times the sum of squares about the mean, and the best common level θ is that mean.
FORMULATIONS: dict[str, Callable[[Vector], Misfit]] = {
    "relative": lambda b: Misfit(spread=b, power=2),
    "pairwise": lambda b: Misfit(spread=b, weight=2 * len(b)),
    "common_level": lambda b: Misfit(spread=b),
    "absolute": lambda b: Misfit(aim=b),
    "pairwise_budget": lambda b: Misfit(1 / b, 1 / len(b), 1 / b, weight=2 * len(b)),
    "variance": lambda b: Misfit(spread=b),
    "volatility": lambda b: Misfit(spread=b, power=1),
    "budget_level": lambda b: Misfit(1 / b, 1 / len(b), 1 / b),
    "herfindahl": lambda b: Misfit(spread=b, power=2, constant=1 / len(b)),
}
EQUAL_BUDGETS_ONLY = ("pairwise", "common_level", "herfindahl")
POSITIVE_BUDGETS_ONLY = ("pairwise_budget", "budget_level")


def risk_budget_fit(
    risk: RiskModel,
    budgets: Vector,
    constraints: Constraints,
    formulation: str = "relative",
    reward: Vector | None = None,
    volatility_weight: float = 0.0,
) -> Allocation:
    """minimise R(x) − rewardᵀx + volatility_weight·σ(x) over mixes x = w/total that meet the constraints.

    `reward` is the return weight times μ. The problem is not convex: the answer is the best local minimum
    from the risk-budget portfolio and from weights equal to the budgets.
    """
    _check_budgets(budgets, formulation)
    risk.require_risk(True, "Any weight in it would fit as well as any other: leave it out.")
    # The objective is that of the mix w/total, so that the total changes only the scale.
    total, misfit = constraints.total, FORMULATIONS[formulation](budgets)
    covariance, reward = risk.dense() / total**2, np.zeros(len(risk)) if reward is None else reward / total
    objective, region = _Objective(covariance, misfit, reward, volatility_weight), constraints.region()
    try:
        exact = risk_budget(risk, budgets)
    except (NoSolution, NotConverged):
        x = total * naive(risk, budgets)
    else:
        x = total * exact.weights
        plain = formulation != "absolute" and not volatility_weight and not reward.any()
        if plain and constraints.violation(x) <= 1e-12:
            return replace(constraints.measured(exact, risk, x), objective=objective.reported(x))

    require_feasible(constraints, risk)
    no_limits = ShareLimits(covariance, np.empty((0, len(risk))), np.empty(0))
    best = best_local_minimum(LocalProblem(risk, objective, region.fully_invested(), no_limits), [x, total * budgets])
    if not best.usable and region.lower.min() >= 0:
        Barrier(risk, VOLATILITY).require_positive_risk(constraints)
    found = constraints.allocation(best)
    return replace(found, status="locally_optimal", objective=objective.reported(found.weights))


def _check_budgets(budgets: Vector, formulation: str) -> None:
    if formulation in EQUAL_BUDGETS_ONLY and np.ptp(budgets) > 1e-12:
        raise InvalidInput(
            f"The formulation {formulation} has no budgets in it, so unequal ones could not take effect. Use "
            "relative, variance, volatility, pairwise_budget or budget_level.",
            "/budgets",
        )
    if formulation in POSITIVE_BUDGETS_ONLY and not budgets.all():
        raise InvalidInput(
            f"The formulation {formulation} divides by each budget, and one is 0. Use relative, variance or "
            "volatility, or leave that asset out.",
            "/budgets",
        )


@dataclass(frozen=True)
class _Objective:
    covariance: Matrix
    misfit: Misfit
    reward: Vector
    volatility_weight: float

    def reported(self, x: Vector) -> float:
        return self.value(x) + self.misfit.constant + self.misfit.weight * float(np.sum(self.misfit.aim**2))

    def value(self, x: Vector) -> float:
        """Without its constants, which on a small-variance market would swallow the rest."""
        misfit, c = self.misfit, x * (self.covariance @ x)
        mapped, variance = self._mapped(c), max(float(c.sum()), 1e-150)
        fit = misfit.weight * float(mapped @ (mapped - 2 * misfit.aim)) / variance**misfit.power
        return fit - float(self.reward @ x) + self.volatility_weight * float(np.sqrt(variance))

    def scale(self, x: Vector) -> float:
        misfit, c = self.misfit, x * (self.covariance @ x)
        size, variance = float(np.linalg.norm(misfit.stretch * c)), max(float(c.sum()), 1e-150)
        fit = misfit.weight * size * (size + float(np.linalg.norm(misfit.aim))) / variance**misfit.power
        return fit + float(np.abs(self.reward) @ np.abs(x)) + self.volatility_weight * float(np.sqrt(variance))

    def derivatives(self, at: Contributions) -> tuple[Vector, Matrix]:
        misfit, ones = self.misfit, np.ones(len(at.y))
        # The residual is r = (Lc − aim)·V^−half, and `linear` is its Jacobian in c over V^−half.
        half, factor = misfit.power / 2, 2 * misfit.weight / at.variance**misfit.power
        raw = self._mapped(at.values) - misfit.aim
        linear = np.diag(misfit.stretch * ones) - np.outer(misfit.spread * ones, misfit.gather * ones)
        linear -= (half / at.variance) * raw[:, None]
        slope, jacobian = factor * raw @ linear, linear @ at.jacobian
        gradient, of_variance = slope @ at.jacobian, 2 * at.y / at.variance
        twist = half * np.outer(gradient + factor * (half - 1) / 2 * (raw @ raw) * of_variance, of_variance)
        hessian = factor * jacobian.T @ jacobian + at.bending(slope) - twist - twist.T
        of_sigma, sigma_hessian = at.volatility_derivatives()
        return (
            gradient - self.reward + self.volatility_weight * of_sigma,
            hessian + self.volatility_weight * sigma_hessian,
        )

    def _mapped(self, c: Vector) -> Vector:
        return self.misfit.stretch * c - self.misfit.spread * float(np.sum(self.misfit.gather * c))
