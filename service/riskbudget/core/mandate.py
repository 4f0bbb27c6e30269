"""A mandate: all that a request asks of its final weights, and the measuring of any weights against it."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from typing import Literal, NamedTuple

import numpy as np

from riskbudget.core.allocation import (
    CONSTRAINT_ACCURACY,
    LOOSEST,
    LOOSEST_IF_CONIC_WAS_FORCED,
    Allocation,
)
from riskbudget.core.arrays import Vector, greatest_of, least_of
from riskbudget.core.constraints import Constraints
from riskbudget.core.constraints.limit import Limit
from riskbudget.core.constraints.linear import WeightBounds
from riskbudget.core.constraints.shares import ShareCaps, ShareFloors
from riskbudget.core.constraints.targets import Targets
from riskbudget.core.constraints.total import TotalWeight
from riskbudget.core.constraints.volatility import TargetVolatility
from riskbudget.core.lazy import cached_property
from riskbudget.core.risk_models import RiskModel
from riskbudget.errors import NotConverged, quoted


class Measurement(NamedTuple):
    """One condition, as some weights stand to it. `kind` is the request's field, `name` the asset, group or row."""

    kind: str
    name: str | None
    side: Literal["min", "max"]
    limit: float
    figure: float
    # Free of units, and negative for a breach.
    room: float

    @property
    def subject(self) -> str:
        """The limit, fit to stand in a message."""
        if self.name is None:
            return self.kind
        if self.kind in ("groups", "linear"):
            return f"the {self.side} of {self.kind} {quoted(self.name)}"
        return f"{self.kind} for {quoted(self.name)}"

    def __str__(self) -> str:
        return f"{self.subject}, at {self.figure:.6g} against {self.limit:.6g}"


def measure_limits(
    limits: Iterable[Limit], weights: Vector, names: Sequence[str], below: float = np.inf
) -> list[Measurement]:
    """Each condition that has less room than `below`. By default that is every one with a threshold."""
    found = []
    for limit in limits:
        tight = limit.tight(weights, below)
        if not tight:
            continue
        thresholds, figures = limit.thresholds, limit.figures(weights)
        for at, room in tight.items():
            label = limit.label(at, names.__getitem__)
            found.append(Measurement(*label, float(thresholds[at]), float(figures[at]), room))
    return found


@dataclass(frozen=True)
class Mandate:
    """The limits on the signed weights of the assets in `names`, whichever solver or search produced them.

    `total` is what the weights may sum to in the end. `constraints.total` is what a method solves for, before a
    volatility target or an overlay resizes its answer. Without `total`, as for given weights, no default applies.
    """

    names: Sequence[str]
    constraints: Constraints
    risk: RiskModel | None = None
    total: TotalWeight | None = None
    # With `total.of_sizes` and no signs, the method chooses them.
    signs: Vector | None = None
    targets: Targets = field(default_factory=Targets)
    target_volatility: float | None = None
    floors: Vector | None = None
    caps: ShareCaps | None = None

    @cached_property
    def hard_limits(self) -> tuple[Limit, ...]:
        """What the caller stated, and orders in whole lots must keep."""
        constraints = self.constraints
        limits: list[Limit] = []
        if constraints.has_bounds:
            limits.append(WeightBounds(constraints.lower, constraints.upper, ceiling=np.inf))
        if len(constraints.rows):
            limits.append(constraints.linear_rows)
        limits += constraints.figures
        if self.risk is not None:
            limits += self.targets.cap_on(self.risk)
            if self.target_volatility is not None:
                limits.append(TargetVolatility(self.target_volatility, self.risk, np.zeros(len(self.names))))
        return tuple(limits)

    @property
    def aims(self) -> tuple[Limit, ...]:
        """What the caller stated, and an allocation must keep, but whole lots only come near."""
        limits: list[Limit] = [*self.targets.floor]
        if self.risk is not None and self.floors is not None:
            limits.append(ShareFloors(self.risk, self.floors))
        if self.caps is not None:
            limits.append(self.caps)
        return tuple(limits)

    @property
    def default_bounds(self) -> WeightBounds:
        """The bounds that hold where none is stated: no shorts, or the given signs, and no weight past the total."""
        if self.signs is not None:
            lower = np.where(self.signs > 0, 0.0, -np.inf)
            upper = np.where(self.signs < 0, 0.0, np.inf)
        elif self.total is not None and not self.total.of_sizes:
            lower = np.where(np.isinf(self.constraints.lower), 0.0, -np.inf)
            upper = np.where(np.isinf(self.constraints.upper), max(1.0, self.total.most), np.inf)
        else:
            lower = np.full(len(self.names), -np.inf)
            upper = np.full(len(self.names), np.inf)
        return WeightBounds(lower, upper, ceiling=np.inf)

    def breaches(self, weights: Vector, tolerance: float = CONSTRAINT_ACCURACY) -> list[Measurement]:
        """Of every limit, stated or by default."""
        limits = [*self.hard_limits, *self.aims]
        if self.total is not None:
            limits.append(self.total)
            # Unless signs are given, weights from 0 to 1 keep the default bounds, whichever assets those apply to.
            if self.signs is not None or not 0 <= least_of(weights) <= greatest_of(weights) <= 1:
                limits.append(self.default_bounds)
        return measure_limits(limits, weights, self.names, below=-tolerance)

    def verified(self, found: Allocation) -> Allocation:
        """The last gate before a reply: an answer passes as it is, with a warning, or not at all."""
        breaches = self.with_targets_of(found).breaches(found.weights)
        if not breaches:
            return found
        worst = min(breaches, key=lambda each: each.room)
        is_admitted = any(warning.code == "reduced_accuracy" for warning in found.warnings)
        # The solver's own gate admits more than LOOSEST only where the caller forced a conic algorithm.
        loosest = LOOSEST_IF_CONIC_WAS_FORCED if is_admitted and found.violation > LOOSEST else LOOSEST
        if not all(each.room >= -loosest for each in breaches):
            raise NotConverged(
                f"The answer failed its last check, and is withheld: it breaks {worst}. That is a fault of the "
                "service. Report this reply's X-Request-ID to its operators."
            )
        found = replace(found, violation=max(found.violation, -worst.room))
        if is_admitted:
            return found
        detail = f"The answer misses {worst.subject} by {-worst.room:.1e}; the aim is {CONSTRAINT_ACCURACY:.0e}."
        return found.warn("reduced_accuracy", detail)

    def with_targets_of(self, found: Allocation) -> "Mandate":
        """A rule or a frontier sets targets that the request does not state."""
        chosen = {
            name: level
            for name, level in (found.targets or {}).items()
            if level is not None and getattr(self.targets, name) is None
        }
        return replace(self, targets=replace(self.targets, **chosen)) if chosen else self  # type: ignore[arg-type]
