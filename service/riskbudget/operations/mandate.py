"""A request's limits, signs and size, applied in the same way around whichever method it names."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from riskbudget.core.allocation import Allocation
from riskbudget.core.arrays import Mask, Vector
from riskbudget.core.constraints import Constraints
from riskbudget.core.constraints.feasibility import eased_limits
from riskbudget.core.constraints.sizing import at_target_volatility
from riskbudget.core.constraints.targets import Targets
from riskbudget.core.measures import Measure
from riskbudget.errors import Infeasible, InvalidInput
from riskbudget.ingest.labels import PerAsset
from riskbudget.operations.limits import read_constraints
from riskbudget.operations.market import Market

# Each of these also decides the size of the portfolio, or its volatility.
NOT_WITH_A_VOLATILITY_TARGET = ("leverage", "min_return", "max_volatility", "target_rule")
SMALLEST_TOTAL = 1e-6


class Mandate:
    """With `signs`, `risk` and `constraints` are in terms of the sizes |w|, in which every method is long-only."""

    def __init__(
        self, request: Any, market: Market, signs: PerAsset | None = None, *, may_be_neutral: bool = False
    ) -> None:
        self.request, self.market, self.signs = request, market, market.signs(signs)
        self.target: float | None = getattr(request, "target_volatility", None)
        self.risk, self.constraints = market.risk, read_constraints(request.constraints, market)
        if self.signs is not None:
            self._check_sides(self.signs)
            self.risk, self.constraints = self.risk.rescaled(self.signs), self.constraints.flipped(self.signs)
        self._check_size(may_be_neutral)

    def targets(self, needed_by: str | None) -> Targets:
        """The request's own, if any. `needed_by` names what needs the expected returns."""
        request, market = self.request, self.market
        # A portfolio that is fully invested holds no cash, and its return is better left as it was sent.
        rate = 0.0 if self.signs is None and self.constraints.total == 1 else market.risk_free_rate
        targets = Targets(
            None if needed_by is None else market.returns(needed_by),
            getattr(request, "min_return", None),
            getattr(request, "max_volatility", None),
            rate,
            market.costs(request.transaction_cost),
        )
        return targets if self.signs is None else targets.flipped(self.signs)

    def measure(self) -> Measure:
        measure = self.market.measure(self.request)
        return measure if self.signs is None else measure.mapped(np.arange(len(self.signs)), self.signs)

    def solve(
        self,
        method: Callable[[Constraints], Allocation],
        *,
        held: Mask | None = None,
        floors: Vector | None = None,
        targets: Targets | None = None,
    ) -> Allocation:
        """The keywords say what else the method asks of the weights, which decides how far a limit must be eased."""
        allowed = self.constraints if held is None else self.constraints.only(held)
        floors = floors if floors is not None and floors.any() else None
        try:
            if self.target is None:
                return self.signed(method(self.constraints))
            return self.signed(
                at_target_volatility(
                    lambda total: method(replace(self.constraints, total=total)),
                    self.risk,
                    allowed,
                    floors,
                    self.target,
                )
            )
        except Infeasible as error:
            raise self.with_remedies(error, allowed, floors, targets) from None

    def signed(self, found: Allocation) -> Allocation:
        return found if self.signs is None else found.flipped(self.signs, self.risk.name)

    def with_remedies(
        self, error: Infeasible, allowed: Constraints, floors: Vector | None, targets: Targets | None
    ) -> Infeasible:
        if self.target is not None:
            targets = Targets(max_volatility=self.target)
            allowed = replace(allowed, total=getattr(self.request.constraints, "max_gross", None) or 1.0)
        allowed = allowed.with_figures(*(targets or Targets()).limits(self.risk))
        error.attainable = (error.attainable or {}) | eased_limits(allowed, self.risk, floors, self.target is not None)
        return self._of_sizes(error, allowed) or error

    def _of_sizes(self, error: Infeasible, allowed: Constraints) -> Infeasible | None:
        """The solver saw a short's bounds the other way round, so its refusal would name the wrong one."""
        is_of_bounds = any(fault.pointer.endswith(("/min_weights", "/max_weights")) for fault in error.errors)
        if not is_of_bounds or self.signs is None or (self.signs > 0).all():
            return None
        region = allowed.region()
        if (region.lower > region.upper).any():  # That refusal already speaks of sizes.
            return None
        return Infeasible(
            f"Within the bounds, the sizes |w| sum to between {region.lower.sum():.9g} and {region.upper.sum():.9g}, "
            f"not to the total weight of {allowed.total:g}. Ease min_weights or max_weights: a short's size is capped "
            "by the first, and floored by the second.",
            "/constraints",
        )

    def _check_sides(self, signs: Vector) -> None:
        for field, side, wrong in (
            ("min_weights", "short", (signs < 0) & (self.constraints.lower > 0)),
            ("max_weights", "long", (signs > 0) & (self.constraints.upper < 0)),
        ):
            if wrong.any():
                raise InvalidInput(
                    f"signs makes {self.risk.label(wrong.argmax())} {side}, but {field} keeps it on the other side. "
                    "Bounds are on signed weights: change one of the two.",
                    f"/constraints/{field}",
                )

    def _check_size(self, may_be_neutral: bool) -> None:
        fields, total = self.request.constraints, self.constraints.total
        if self.target is not None:
            rivals = [name for name in NOT_WITH_A_VOLATILITY_TARGET if getattr(self.request, name, None) is not None]
            if rivals := rivals + ["total_weight"] * (fields is not None and fields.total_weight is not None):
                detail = f"target_volatility chooses the total weight, and cannot be combined with {rivals[0]}."
                raise InvalidInput(f"{detail} Drop one of the two.", "/target_volatility")
        elif fields is not None and fields.max_gross is not None and total > fields.max_gross:
            raise Infeasible(
                f"max_gross is {fields.max_gross:g}, but total_weight is {total:g}, and the gross weight is never "
                "below the total. Lower total_weight, or raise max_gross.",
                "/constraints/max_gross",
            )
        if total < SMALLEST_TOTAL and not (
            total == 0 and may_be_neutral and self.constraints.weight_bounds.allows_shorts
        ):
            raise InvalidInput(
                f"total_weight must be at least {SMALLEST_TOTAL:g}. Only mean-variance takes 0, for a market-neutral "
                "portfolio, and then needs a negative min_weights.",
                "/constraints/total_weight",
            )
