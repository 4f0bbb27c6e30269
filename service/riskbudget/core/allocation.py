"""What a method returns, and the accuracy that it must show first."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any, Literal, NamedTuple

from riskbudget.core.arrays import Vector, where
from riskbudget.errors import NotConverged, Notice

# The aims of the check, as docs/accuracy.md promises them.
BUDGET_ACCURACY = 1e-9
OBJECTIVE_ACCURACY = 1e-7
CONSTRAINT_ACCURACY = 1e-8
# An answer that misses its aim but is within these is given with a warning.
LOOSEST = 1e-6
LOOSEST_IF_CONIC_WAS_FORCED = 1e-4
# A method's unconstrained answer is kept if it breaks no limit by more than this, which is rounding.
NEGLIGIBLE_VIOLATION = 1e-12
OTHER_BOUND = {"min_weights": "max_weights", "max_weights": "min_weights"}


class Binding(NamedTuple):
    """A limit that the answer sits on. `kind` is the request's field, `name` the asset, group or row."""

    kind: str
    name: str | None
    side: Literal["min", "max"]


@dataclass
class Allocation:
    """A method's weights, with how they were found and how well they passed the check.

    `residual` is the error in the optimality conditions, and `violation` the worst breach of a limit.
    Changed only by `replace`. It is not frozen, since that would add a tenth to the time of a small solve.
    """

    weights: Vector
    algorithm: str
    iterations: int = 0
    residual: float = 0.0
    violation: float = 0.0
    status: Literal["optimal", "locally_optimal"] = "optimal"
    objective: float | None = None
    binding: tuple[Binding, ...] = ()
    duals: dict[str, float | None] = field(default_factory=dict)
    targets: dict[str, float | None] | None = None
    warnings: tuple[Notice, ...] = ()
    refinement_steps: int = 0
    fell_back: bool = False
    # At a kink of the risk measure, the subgradient under which the budgets hold.
    marginal: Vector | None = None
    # The solver's point that it came from.
    proof: Any = None

    def warn(self, code: str, detail: str) -> "Allocation":
        """A copy with one more warning."""
        return replace(self, warnings=(*self.warnings, Notice(code, detail)))

    def flipped(self, signs: Vector, name: Callable[[int], str]) -> "Allocation":
        """An answer in sizes as one in weights, or the other way. A short's bounds change sides."""
        shorts = {name(asset) for asset in where(signs < 0)}
        binding = []
        for each in self.binding:
            if each.kind in OTHER_BOUND and each.name in shorts:
                binding.append(Binding(OTHER_BOUND[each.kind], each.name, "max" if each.side == "min" else "min"))
            else:
                binding.append(each)
        marginal = None if self.marginal is None else self.marginal * signs
        weights = self.weights * signs + 0.0  # Adding 0 turns −0 into 0.
        return replace(self, weights=weights, marginal=marginal, binding=tuple(binding))

    def verified(self, accuracy: float, loosest: float = LOOSEST) -> "Allocation":
        """The gate that every solver's answer passes: as it is, with a warning, or not at all."""
        if self.residual <= accuracy and self.violation <= CONSTRAINT_ACCURACY:
            return self
        found = f"an optimality residual of {self.residual:.1e} and a violation of {self.violation:.1e}"
        if not (self.residual <= loosest and self.violation <= loosest):
            raise NotConverged(
                f"No answer passed its check: the best, from {self.algorithm}, had {found}, where "
                f"{loosest:.0e} is the most allowed. Causes are a nearly singular covariance, tiny budgets on "
                "hedges, and limits that leave almost no room. Shrink the covariance, set such budgets to 0, "
                "or ease the limits."
            )
        return self.warn(
            "reduced_accuracy",
            f"The answer has {found}; the aims are {accuracy:.0e} and {CONSTRAINT_ACCURACY:.0e}. "
            "This problem's conditioning allowed no better.",
        )
