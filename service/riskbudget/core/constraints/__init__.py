"""The convex limits of a mandate, compiled here for every method."""

from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Literal

import numpy as np

from riskbudget.core import allocation as accuracy
from riskbudget.core.allocation import CONSTRAINT_ACCURACY, Allocation, Binding
from riskbudget.core.arrays import Mask, Matrix, Vector, greatest_of, least_of, sum_of
from riskbudget.core.constraints.limit import ConvexLimit, FigureLimit, Namer
from riskbudget.core.constraints.linear import BOUND_TOLERANCE, LinearRows, WeightBounds
from riskbudget.core.constraints.trading import NO_TRADE, MaxGross, MaxTurnover
from riskbudget.core.convex.program import Region
from riskbudget.core.convex.solve import Attempt
from riskbudget.core.lazy import cached_property
from riskbudget.core.risk_models import RiskModel
from riskbudget.errors import InvalidInput


@dataclass(frozen=True)
class Constraints:
    """lower ≤ w ≤ upper,  row_min ≤ rows·w ≤ row_max,  each of `figures`,  and Σw = total.

    What the caller left unsaid is infinite. `labels` gives each row's kind and name. Assets outside `held` are
    pinned at zero by the method, unless their bounds pin them elsewhere.
    """

    lower: Vector
    upper: Vector
    rows: Matrix
    row_min: Vector
    row_max: Vector
    labels: tuple[tuple[str, str], ...] = ()
    held: Mask | None = None
    figures: tuple[FigureLimit, ...] = ()
    total: float = 1.0

    @classmethod
    def bounds(cls, size: int, lower: Vector | float = -np.inf, upper: Vector | float = np.inf) -> "Constraints":
        """Bounds on each weight, and no other limit."""
        no_rows = np.empty((0, size))
        return cls(np.full(size, lower, float), np.full(size, upper, float), no_rows, np.empty(0), np.empty(0))

    @staticmethod
    @lru_cache(maxsize=32)
    def none(size: int) -> "Constraints":
        """Only Σw = 1. Requests of one size share it, along with all that it works out about itself."""
        return Constraints.bounds(size)

    @cached_property
    def weight_bounds(self) -> WeightBounds:
        return WeightBounds(self.lower, self.upper, max(1.0, self.total))

    @cached_property
    def pinned(self) -> Mask:
        """The assets whose bounds leave them one weight. They keep it under any method, and their risk counts."""
        pinned: Mask = self.lower == self.upper
        return pinned

    @cached_property
    def has_bounds(self) -> bool:
        return least_of(self.upper) < np.inf or greatest_of(self.lower) > -np.inf

    @cached_property
    def has_pins(self) -> bool:
        return self.has_bounds and bool(np.count_nonzero(self.pinned))

    @cached_property
    def pinned_short(self) -> Mask:
        return self.pinned & (self.upper < 0)

    @cached_property
    def linear_rows(self) -> LinearRows:
        return LinearRows(self.rows, self.row_min, self.row_max, self.labels)

    @cached_property
    def limits(self) -> tuple[ConvexLimit, ...]:
        """Those that the caller stated."""
        limits: list[ConvexLimit] = []
        if self.has_bounds:
            limits.append(self.weight_bounds)
        if len(self.rows):
            limits.append(self.linear_rows)
        return (*limits, *self.figures)

    @property
    def shape_the_mix(self) -> bool:
        """Whether, with the signs fixed, they say more than how much to hold."""
        if self.has_bounds or len(self.rows):
            return True
        return any(not isinstance(each, MaxGross) for each in self.figures)

    @property
    def are_default(self) -> bool:
        """Whether they ask only that the weights sum to 1."""
        return self.total == 1 and not (self.figures or self.shape_the_mix)

    def with_row(
        self, row: Vector, low: float | None, high: float | None, label: tuple[str, str] = ("linear", "0")
    ) -> "Constraints":
        """With low ≤ row·w ≤ high as well."""
        return replace(
            self,
            rows=np.vstack([self.rows, row]),
            row_min=np.append(self.row_min, -np.inf if low is None else low),
            row_max=np.append(self.row_max, np.inf if high is None else high),
            labels=(*self.labels, label),
        )

    def with_figures(self, *figures: FigureLimit) -> "Constraints":
        """With more limits on figures of the whole portfolio, such as its return or turnover."""
        return replace(self, figures=(*self.figures, *figures)) if figures else self

    def only(self, held: Mask) -> "Constraints":
        """With every asset outside `held` pinned at zero, unless it is pinned already."""
        if self.held is None and np.count_nonzero(held) == len(held):
            return self
        return replace(self, held=held | self.pinned)

    def long_budgets(self, budgets: Vector) -> Vector:
        """A budget sizes a long position, so a pinned short has none, and the others are rescaled."""
        if not (self.has_pins and budgets[self.pinned_short].any()):
            return budgets
        kept = np.where(self.pinned_short, 0.0, budgets)
        if not kept.any():
            raise InvalidInput("Every asset with a budget is pinned short. Give a budget to another.", "/budgets")
        return kept / sum_of(kept)

    def flipped(self, signs: Vector) -> "Constraints":
        """The same limits on the sizes |w| = signs∘w, whose sum is then the total."""
        bounds = self.weight_bounds.flipped(signs)
        rows = self.linear_rows.flipped(signs).rows
        figures = tuple(each.flipped(signs) for each in self.figures)
        return replace(self, lower=bounds.lower, upper=bounds.upper, rows=rows, figures=figures)

    @property
    def named(self) -> str:
        """For a refusal that cannot tell which of them to ease."""
        return " or ".join(each.kind for each in self.figures) or "the constraints"

    def region(self) -> Region:
        """The limits for a solver, without Σw = total."""
        if self.has_bounds:
            region = Region.box(*self.weight_bounds.in_force, self.total)
        else:
            region = Region.box(np.zeros(len(self.upper)), np.full(len(self.upper), np.inf), self.total)
        if self.held is not None:
            region = region.only(self.held)
        if len(self.rows):
            region = self.linear_rows.restrict(region)
        for limit in self.figures:
            region = limit.restrict(region)
        return region

    def require_long_only(self, risk: RiskModel) -> None:
        """Refuse a negative bound, for a method that takes no shorts. A pinned short is not the method's choice."""
        if not self.has_bounds or (not self.weight_bounds.allows_shorts and least_of(self.upper) >= 0):
            return
        for field, bound in (("min_weights", self.lower), ("max_weights", self.upper)):
            negative = (bound < 0) & (bound > -np.inf) & ~self.pinned
            if negative.any():
                raise InvalidInput(
                    f"{field} is negative for {risk.label(negative.argmax())}, but this method is long-only. "
                    "Use 0, or a method that takes shorts: risk-budget or rbmv with signs, risk-budget-fit, "
                    "mean-variance or min-variance.",
                    f"/constraints/{field}",
                )

    def violation(self, weights: Vector) -> float:
        """The worst breach."""
        return max([0.0, *(float(-limit.room(weights).min()) for limit in self.limits)])

    def are_met(self, weights: Vector, tolerance: float) -> bool:
        """Whether no breach is past the tolerance. It looks no further than the first that is."""
        return not any(limit.tight(weights, -tolerance) for limit in self.limits)

    def binding(self, weights: Vector, risk: RiskModel) -> tuple[Binding, ...]:
        """The limits that the weights sit on, or break."""
        return self._standing(weights, risk.name)[1]

    def snap(self, weights: Vector) -> Vector:
        """Put each weight that is on a bound or a kink, but for rounding, exactly on it."""
        if self._has_kink_at_zero:
            weights = np.where(np.abs(weights) < NO_TRADE, 0.0, weights)
        for limit in self.limits:
            weights = limit.snap(weights)
        if self.has_pins:
            weights = np.where(self.pinned & (np.abs(weights - self.lower) < NO_TRADE), self.lower, weights)
        return weights

    def measured(self, found: Allocation, risk: RiskModel, weights: Vector | None = None) -> Allocation:
        """`found`, or the same with other weights, with its violation of these limits and those that it sits on."""
        weights = self.snap(found.weights if weights is None else weights)
        violation, binding = self._standing(weights, risk.name)
        return replace(found, weights=weights, violation=max(found.violation, violation), binding=binding)

    def allocation(self, tried: Attempt, weights: Vector | None = None) -> Allocation:
        """Measure a solver's weights against the caller's own limits, and pass the gate or raise."""
        weights = tried.weights if weights is None else weights
        off_total = abs(sum_of(weights) - self.total)
        weights = self.snap(weights)
        violation, binding = self._standing(weights, tried.program.risk.name)
        found = Allocation(
            weights,
            tried.algorithm,
            tried.point.iterations,
            tried.audit.residual,
            max(tried.audit.violation, off_total, violation),
            binding=binding,
            refinement_steps=tried.refinement_steps,
            fell_back=tried.fell_back,
        )
        forced = tried.algorithm == "conic" and not tried.fell_back
        loosest = accuracy.LOOSEST_IF_CONIC_WAS_FORCED if forced else accuracy.LOOSEST
        return found.verified(tried.aim, loosest)

    def scale_limit(self, weights: Vector, side: Literal["min", "max"]) -> float:
        """The least or greatest multiple of feasible weights that keeps to the bounds and the rows."""
        levels = np.concatenate([weights, self.rows @ weights])
        lows = np.concatenate([self.lower, self.row_min])
        highs = np.concatenate([self.upper, self.row_max])
        moves = np.abs(levels) > BOUND_TOLERANCE * np.concatenate([np.ones(len(weights)), self.linear_rows.sizes])
        ends = np.array([lows[moves], highs[moves]]) / levels[moves]
        if side == "min":
            return min(1.0, float(ends.min(axis=0).max(initial=0.0)))
        return max(1.0, float(ends.max(axis=0).min(initial=np.inf)))

    @cached_property
    def _has_kink_at_zero(self) -> bool:
        """Whether the method chooses shorts, under a limit that adds up sizes."""
        if not (self.has_bounds and any(isinstance(each, MaxGross | MaxTurnover) for each in self.figures)):
            return False
        return bool((np.isfinite(self.lower) & (self.lower < 0) & ~self.pinned).any())

    def _standing(self, weights: Vector, name: Namer) -> tuple[float, tuple[Binding, ...]]:
        """The worst breach, and the limits that the weights sit on or break. Figures say most, and so come first."""
        violation = 0.0
        binding = []
        for limit in (*self.figures, *self.limits[: len(self.limits) - len(self.figures)]):
            for at, room in limit.tight(weights, CONSTRAINT_ACCURACY).items():
                violation = max(violation, -room)
                binding.append(limit.label(at, name))
        return violation, tuple(binding)
