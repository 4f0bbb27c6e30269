"""Risk budgets as a least-squares fit, which takes any linear constraints, shorts and extra terms."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from riskbudget.core.allocation import NEGLIGIBLE_VIOLATION, Allocation
from riskbudget.core.arrays import Mask, Matrix, Vector, as_shares, as_vector
from riskbudget.core.constraints import Constraints
from riskbudget.core.constraints.feasibility import require_feasible
from riskbudget.core.convex.contributions import Contributions, ShareLimits
from riskbudget.core.convex.local_minimum import best_local_minimum
from riskbudget.core.convex.local_problem import LocalProblem
from riskbudget.core.measures import VOLATILITY
from riskbudget.core.methods.newton import naive
from riskbudget.core.methods.risk_budget import risk_budget
from riskbudget.core.methods.risk_budget.barrier import Barrier
from riskbudget.core.risk_models import RiskModel
from riskbudget.errors import InvalidInput, NoSolution, NotConverged

# Budgets that differ by no more than this are equal.
EQUAL_BUDGET_TOLERANCE = 1e-12
# Stands in for a variance of 0 as a divisor. Its square is still a float.
LEAST_VARIANCE = 1e-150


@dataclass(frozen=True)
class Misfit:
    """R = weight·‖scaling∘c − loadings·(levelᵀc) − target‖² / V^power + constant, with c = x∘Σx and V = Σc."""

    scaling: Vector | float = 1.0
    loadings: Vector | float = 0.0
    level: Vector | float = 1.0
    target: Vector | float = 0.0
    power: int = 0
    weight: float = 1.0
    constant: float = 0.0

    def spread_over(self, assets: Mask) -> "Misfit":
        """The misfit of these assets, among others that are held at 0 and add nothing to it."""
        if assets.all():
            return self
        vectors = np.zeros((4, len(assets)))
        for vector, values in zip(vectors, (self.scaling, self.loadings, self.level, self.target), strict=True):
            vector[assets] = values
        scaling, loadings, level, target = vectors
        return replace(self, scaling=scaling, loadings=loadings, level=level, target=target)


# A sum over pairs is 2n times the sum of squares about the mean, and the best common level θ is that mean.
FORMULATIONS: dict[str, Callable[[Vector], Misfit]] = {
    "relative": lambda b: Misfit(loadings=b, power=2),
    "pairwise": lambda b: Misfit(loadings=b, weight=2 * len(b)),
    "common_level": lambda b: Misfit(loadings=b),
    "absolute": lambda b: Misfit(target=b),
    "pairwise_budget": lambda b: Misfit(scaling=1 / b, loadings=1 / len(b), level=1 / b, weight=2 * len(b)),
    "variance": lambda b: Misfit(loadings=b),
    "volatility": lambda b: Misfit(loadings=b, power=1),
    "budget_level": lambda b: Misfit(scaling=1 / b, loadings=1 / len(b), level=1 / b),
    "herfindahl": lambda b: Misfit(loadings=b, power=2, constant=1 / len(b)),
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

    `reward` is the return weight times μ. The problem is not convex: the answer is a local minimum,
    sought from the risk-budget portfolio and from weights equal to the budgets.
    """
    budgets = as_shares(budgets, len(risk), "budgets")
    reward = None if reward is None else as_vector(reward, len(risk), "reward")
    takes_part = (budgets > 0) | (constraints.lower != 0) | (constraints.upper != 0)
    _check_budgets(budgets[takes_part], formulation)
    risk.require_risk(~constraints.pinned, "Any weight in it would fit as well as any other: leave it out.")
    # The objective is that of the mix w/total, so that the total changes only the scale.
    total = constraints.total
    misfit = FORMULATIONS[formulation](budgets[takes_part]).spread_over(takes_part)
    covariance = risk.dense() / total**2
    reward = np.zeros(len(risk)) if reward is None else reward / total
    objective = _FitObjective(covariance, misfit, reward, volatility_weight)
    region = constraints.region()
    try:
        exact = risk_budget(risk, budgets)
    except (NoSolution, NotConverged):
        x = total * naive(risk, budgets)
    else:
        x = total * exact.weights
        is_fit_alone = formulation != "absolute" and not volatility_weight and not reward.any()
        if is_fit_alone and constraints.violation(x) <= NEGLIGIBLE_VIOLATION:
            return replace(constraints.measured(exact, risk, x), objective=objective.reported(x))

    require_feasible(constraints, risk)
    no_limits = ShareLimits(covariance, np.empty((0, len(risk))), np.empty(0))
    problem = LocalProblem(risk, objective, region.fully_invested(), no_limits)
    best = best_local_minimum(problem, [x, total * budgets])
    if not best.usable and region.lower.min() >= 0:
        Barrier(risk, VOLATILITY).require_positive_risk(constraints)
    found = constraints.allocation(best)
    return replace(found, status="locally_optimal", objective=objective.reported(found.weights))


def _check_budgets(budgets: Vector, formulation: str) -> None:
    if formulation in EQUAL_BUDGETS_ONLY and np.ptp(budgets) > EQUAL_BUDGET_TOLERANCE:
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
class _FitObjective:
    """R(x) − rewardᵀx + volatility_weight·σ(x), in the form that the local search takes."""

    covariance: Matrix
    misfit: Misfit
    reward: Vector
    volatility_weight: float

    def reported(self, x: Vector) -> float:
        """The value with its constants, as the formulation defines it."""
        return self.value(x) + self.misfit.constant + self.misfit.weight * float(np.sum(self.misfit.target**2))

    def value(self, x: Vector) -> float:
        """Without its constants, which on a small-variance market would swallow the rest."""
        misfit = self.misfit
        c = x * (self.covariance @ x)
        mapped = self._mapped(c)
        variance = max(float(c.sum()), LEAST_VARIANCE)
        fit = misfit.weight * float(mapped @ (mapped - 2 * misfit.target)) / variance**misfit.power
        return fit - float(self.reward @ x) + self.volatility_weight * float(np.sqrt(variance))

    def scale(self, x: Vector) -> float:
        """The size of the terms before they cancel, against which an error is judged."""
        misfit = self.misfit
        c = x * (self.covariance @ x)
        size = float(np.linalg.norm(misfit.scaling * c))
        variance = max(float(c.sum()), LEAST_VARIANCE)
        fit = misfit.weight * size * (size + float(np.linalg.norm(misfit.target))) / variance**misfit.power
        return fit + float(np.abs(self.reward) @ np.abs(x)) + self.volatility_weight * float(np.sqrt(variance))

    def derivatives(self, at: Contributions) -> tuple[Vector, Matrix]:
        """The gradient and the Hessian, by the chain rule through the contributions c."""
        misfit = self.misfit
        ones = np.ones(len(at.y))
        # R is weight·‖r‖², with r = (Lc − target)/V^half. Here r and its Jacobian are both multiplied by V^half.
        half = misfit.power / 2
        factor = 2 * misfit.weight / at.variance**misfit.power
        residual = self._mapped(at.values) - misfit.target
        in_contributions = np.diag(misfit.scaling * ones) - np.outer(misfit.loadings * ones, misfit.level * ones)
        in_contributions -= (half / at.variance) * residual[:, None]
        coefficients = factor * residual @ in_contributions
        jacobian = in_contributions @ at.jacobian
        gradient = coefficients @ at.jacobian
        of_power = factor * (half - 1) / 2 * (residual @ residual) * at.log_variance_gradient
        hessian = factor * (jacobian.T @ jacobian) + at.hessian(coefficients, half * (gradient + of_power))
        volatility_gradient, volatility_hessian = at.volatility_derivatives(self.volatility_weight)
        return gradient - self.reward + volatility_gradient, hessian + volatility_hessian

    def _mapped(self, c: Vector) -> Vector:
        """Lc = scaling∘c − loadings·(levelᵀc)."""
        return self.misfit.scaling * c - self.misfit.loadings * float(np.sum(self.misfit.level * c))
