"""A proof in a few solves that no λ makes Σx the total, where a search would take dozens.

Let G(λ) be the least ½σ(x)² − λ·bᵀlog x among the allowed portfolios that have the total. A λ serves only if no allowed
x, whatever its sum, costs less than G(λ). But G is concave, and the cost of one x is linear in λ. So an x that
undercuts G at two values of λ rules out all those between.
"""

from collections.abc import Callable
from itertools import pairwise

import numpy as np

from riskbudget.core.arrays import Vector
from riskbudget.core.convex.program import Program
from riskbudget.core.convex.solve import Attempt, attempt
from riskbudget.core.methods.risk_budget.multiplier_search import EXCESS_NOISE
from riskbudget.core.risk_models import NEARLY_RISKLESS

# The proof steps through these decades of λ, on each side of its unconstrained value.
DECADES = (0.0, 0.5, 1.0, 2.0, 3.0, 4.0)
# An x undercuts G only by more than this share of the cost's terms, ten times the accuracy of a solve.
MARGIN = 1e-6


def has_no_multiplier(minimiser: Callable[[float], Attempt], start: Vector) -> bool:
    """True only with a proof. `minimiser` gives x(λ) under volatility, with λ counted in decades."""
    proof = _Proof(minimiser, start)
    return proof.rules_out(way=-1) and proof.rules_out(way=+1)


class _Proof:
    def __init__(self, minimiser: Callable[[float], Attempt], start: Vector) -> None:
        self.minimiser = minimiser
        self.start = start
        program = minimiser(0.0).program
        assert program.budgets is not None
        self.risk = program.risk
        self.budgets = program.budgets
        self.region = program.region.fully_invested()
        self.invested: dict[float, Attempt] = {}

    def rules_out(self, way: int) -> bool:
        """Every λ below the unconstrained one (−1), or every one above it (+1)."""
        for near, far in pairwise(way * each for each in DECADES):
            if not self._misses_as_the_first(near):
                return False
            if self._undercuts(near, at=way * np.inf):
                return True
            if not self._misses_as_the_first(far):
                return False
            if not (self._undercuts(far, at=near) or self._undercuts(near, at=far)):
                return False
        return False

    def _misses_as_the_first(self, decades: float) -> bool:
        """Whether this x(λ) passed its check, and clearly misses the total on the same side as the first."""
        tried = self.minimiser(decades)
        first_excess = self.minimiser(0.0).point.x.sum() - self.region.total
        excess = tried.point.x.sum() / self.region.total - 1
        return bool(tried.shortfall <= 1 and np.sign(first_excess) * excess > EXCESS_NOISE)

    def _undercuts(self, decades: float, at: float) -> bool:
        """Whether one λ's minimiser costs less than G at another. At −∞ only the risk counts, at +∞ only the logs."""
        variance = 0.0 if at == np.inf else 1.0
        multiplier = 1.0 if at == np.inf else 10**at
        if at not in self.invested:
            budgets = multiplier * self.budgets if multiplier else None
            self.invested[at] = attempt(Program(self.risk, self.region, variance, budgets=budgets), self.start, "auto")
        best = self.invested[at]
        if best.shortfall > 1 or self.risk.is_riskless(best.point.x, NEARLY_RISKLESS):
            return False
        x = self.minimiser(decades).point.x
        invested_risk = variance * self.risk.volatility(best.point.x) ** 2 / 2
        saving = invested_risk - variance * self.risk.volatility(x) ** 2 / 2
        if multiplier:
            held = self.budgets > 0
            saving += multiplier * float(self.budgets[held] @ np.log(x[held] / best.point.x[held]))
        return bool(saving > MARGIN * (invested_risk + multiplier * self.budgets.sum()))
