"""A mandate's signs and size, applied in the same way around whichever method a request names."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from riskbudget.core.allocation import Allocation
from riskbudget.core.arrays import Mask
from riskbudget.core.constraints import Constraints
from riskbudget.core.constraints.feasibility import eased_limits
from riskbudget.core.constraints.sizing import at_target_volatility
from riskbudget.core.constraints.targets import Targets
from riskbudget.core.mandate import Mandate
from riskbudget.core.measures import Measure
from riskbudget.errors import Infeasible


class MandatedSolve:
    """What a method is given of a mandate, and what is then done with its answer.

    With signs, `risk`, `constraints` and `targets` are in terms of the sizes |w|, in which every method is long-only.
    """

    def __init__(self, mandate: Mandate) -> None:
        assert mandate.risk is not None
        self.mandate = mandate
        self.risk = mandate.risk
        self.constraints = mandate.constraints
        self.targets = mandate.targets
        if mandate.signs is not None:
            self.risk = self.risk.rescaled(mandate.signs)
            self.constraints = self.constraints.flipped(mandate.signs)
            self.targets = self.targets.flipped(mandate.signs)

    def on_sizes(self, measure: Measure) -> Measure:
        """The same measure, as a function of the sizes."""
        signs = self.mandate.signs
        return measure if signs is None else measure.mapped(np.arange(len(signs)), signs)

    def signed(self, found: Allocation) -> Allocation:
        """An answer in sizes as one in weights."""
        signs = self.mandate.signs
        return found if signs is None else found.flipped(signs, self.risk.name)

    def run(self, method: Callable[[Constraints], Allocation], held: Mask | None = None) -> Allocation:
        """The method's answer, at the total that the mandate states or implies. It gives weight only to `held`."""
        allowed = self.constraints if held is None else self.constraints.only(held)
        mandate = self.mandate
        target = mandate.target_volatility
        ceiling = None if mandate.total is None else mandate.total.most

        def at_total(total: float) -> Allocation:
            return method(replace(self.constraints, total=total))

        try:
            if target is None:
                return self.signed(method(self.constraints))
            return self.signed(at_target_volatility(at_total, self.risk, allowed, mandate.floors, target, ceiling))
        except Infeasible as error:
            raise self.with_remedies(error, allowed) from None

    def with_remedies(self, error: Infeasible, allowed: Constraints) -> Infeasible:
        """The refusal, with each figure to which one limit could be eased."""
        mandate = self.mandate
        targets = self.targets
        chooses_total = mandate.target_volatility is not None
        if chooses_total:
            assert mandate.total is not None
            targets = Targets(max_volatility=mandate.target_volatility)
            allowed = replace(allowed, total=mandate.total.most)
        allowed = allowed.with_figures(*targets.limits(self.risk))
        error.attainable = (error.attainable or {}) | eased_limits(allowed, self.risk, mandate.floors, chooses_total)
        return self._in_terms_of_sizes(error, allowed)

    def _in_terms_of_sizes(self, error: Infeasible, allowed: Constraints) -> Infeasible:
        """The solver saw a short's bounds the other way round, so its refusal would name the wrong one."""
        signs = self.mandate.signs
        is_of_bounds = any(fault.pointer.endswith(("/min_weights", "/max_weights")) for fault in error.errors)
        if not is_of_bounds or signs is None or (signs > 0).all():
            return error
        region = allowed.region()
        if (region.lower > region.upper).any():  # That refusal already speaks of sizes.
            return error
        return Infeasible(
            f"Within the bounds, the sizes |w| sum to between {region.lower.sum():.9g} and {region.upper.sum():.9g}, "
            f"not to the total weight of {allowed.total:g}. Ease min_weights or max_weights: a short's size is capped "
            "by the first, and floored by the second.",
            "/constraints",
        )
