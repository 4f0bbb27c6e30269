"""The convex set that a program's weights must lie in."""

from dataclasses import dataclass, replace

import numpy as np

from riskbudget.core import kernels
from riskbudget.core.arrays import Indices, Mask, Matrix, Vector, gross_of, sum_of, where
from riskbudget.core.risk_models import RiskModel

# A market-neutral portfolio may be empty, so errors in it are judged against at least this gross weight.
LEAST_GROSS = 1e-2
# Bounds whose sum is this near the total differ from it only by rounding.
BOUNDS_SUM_TOLERANCE = 1e-12


@dataclass(frozen=True)
class Hinges:
    """Σ prices·max(0, Kx − offsets), as trading costs, turnover and CVaR are.

    Each max is a hinge, its value is its height, and where it leaves 0 is its kink. `of` is K: a matrix, or the
    indices of the entries of x that it picks.

    The sum is added to the objective, or with `row`, is taken off that row of the region. In the objective, with a
    matrix K, each hinge h may also cost ½·squared·h², and may stand on an earlier one:
    hⱼ = max(0, (Kx)ⱼ − offsetsⱼ + h[parentsⱼ]), where a parent of −1 is none.
    """

    of: Matrix | Indices
    offsets: Vector
    prices: Vector
    row: int | None = None
    squared: float = 0.0
    parents: Indices | None = None

    @property
    def picks(self) -> Indices | None:
        """K's indices, or None if K is a matrix."""
        return self.of.astype(np.intp, copy=False) if self.of.ndim == 1 else None

    @property
    def is_plain(self) -> bool:
        """Whether the hinges are neither squared nor standing on one another."""
        return self.parents is None and not self.squared

    def excess(self, x: Vector, unit: float = 1.0) -> Vector:
        """Kx − offsets·unit."""
        picked: Vector = self.of @ x if self.picks is None else x[self.picks]
        return picked - self.offsets * unit

    def heights(self, excess: Vector) -> Vector:
        """The value h of each hinge."""
        return np.maximum(excess, 0) if self.parents is None else kernels.chains.heights(excess, self.parents)

    def paid(self, x: Vector, unit: float = 1.0) -> float:
        """What the hinges cost at x."""
        heights = self.heights(self.excess(x, unit))
        return float((self.prices + self.squared / 2 * heights) @ heights)

    def above_parents(self, heights: Vector) -> Vector:
        """hⱼ − h[parentsⱼ]."""
        return heights if self.parents is None else heights - np.append(heights, 0.0)[self.parents]

    def less_children(self, duals: Vector) -> Vector:
        """The transpose of `above_parents`."""
        return duals if self.parents is None else duals - np.bincount(self.parents + 1, duals, len(duals) + 1)[1:]


@dataclass(frozen=True)
class Ball:
    """σ(x − centre) ≤ radius, where σ is the volatility under `risk`."""

    risk: RiskModel
    centre: Vector
    radius: float

    def distance(self, x: Vector, unit: float = 1.0) -> float:
        return self.risk.volatility(x - self.centre * unit)


@dataclass(slots=True)
class Region:
    """lower ≤ x ≤ upper,  rows·x − hinges(x) ≥ limits (= where `equal`),  and x in every ball.

    `total` is what the weights are to sum to. `fully_invested` imposes that. `homogenised` instead multiplies every
    bound, offset, centre and radius by Σx: they then describe the mix x/Σx, and leave the scale of x free.
    Where x is the difference from some portfolio, `origin_gross` is that one's size, which sets the rounding in x.
    """

    lower: Vector
    upper: Vector
    rows: Matrix
    limits: Vector
    equal: Mask
    homogeneous: bool = False
    hinges: tuple[Hinges, ...] = ()
    balls: tuple[Ball, ...] = ()
    total: float = 1.0
    origin_gross: float = 0.0

    @classmethod
    def box(cls, lower: Vector, upper: Vector, total: float = 1.0) -> "Region":
        return cls(lower, upper, np.empty((0, len(lower))), np.empty(0), np.empty(0, dtype=bool), total=total)

    @classmethod
    def orthant(cls, size: int) -> "Region":
        return cls.box(np.zeros(size), np.full(size, np.inf))

    def with_rows(self, rows: Matrix, limits: Vector, equal: Mask | bool = False) -> "Region":
        return replace(
            self,
            rows=np.concatenate([self.rows, rows]),
            limits=np.concatenate([self.limits, limits]),
            equal=np.concatenate([self.equal, np.zeros(len(rows), dtype=bool) | equal]),
        )

    def with_row(self, row: Vector, limit: float, *, equal: bool = False, less: Hinges | None = None) -> "Region":
        """row·x − less(x) ≥ limit."""
        return replace(
            self,
            rows=np.concatenate([self.rows, row[None]]),
            limits=np.concatenate([self.limits, [limit]]),
            equal=np.concatenate([self.equal, [equal]]),
            hinges=self.hinges if less is None else (*self.hinges, replace(less, row=len(self.rows))),
        )

    def within(self, lower: Vector, upper: Vector) -> "Region":
        """The part of the region that is also within these bounds."""
        return replace(self, lower=np.maximum(self.lower, lower), upper=np.minimum(self.upper, upper))

    def fully_invested(self) -> "Region":
        """Add Σx = total. Bounds with that sum then leave a single point, which is pinned."""
        region = self
        for bound in (self.lower, self.upper):
            if (
                abs(sum_of(bound) - self.total) < BOUNDS_SUM_TOLERANCE
                and (self.lower <= self.upper).all()
                and not self.homogeneous
            ):
                region = replace(self, lower=bound, upper=bound)
        return region._with_settled_rows_eased().with_row(np.ones(len(self.lower)), self.total, equal=True)

    def homogenised(self) -> "Region":
        """The cone of all x whose mix, scaled to the total, is in this region."""
        total = self.total
        region = self._with_settled_rows_eased()._with_pins_as_rows()
        return replace(
            region,
            lower=region.lower / total,
            upper=region.upper / total,
            rows=region.rows - region.limits[:, None] / total,
            limits=np.zeros(len(region.rows)),
            hinges=tuple(replace(each, offsets=each.offsets / total) for each in self.hinges),
            balls=tuple(Ball(each.risk, each.centre / total, each.radius / total) for each in self.balls),
            homogeneous=True,
        )

    def _with_pins_as_rows(self) -> "Region":
        """In a cone a pinned weight still moves with Σx, and two equal bounds on it would leave no interior."""
        pinned = self.pinned
        moving = [at for at in where(pinned) if self.lower[at]]
        if not moving or pinned.all():
            return self
        pins = self.lower[moving]
        rows = np.zeros((len(moving), len(pinned)))
        rows[np.arange(len(moving)), moving] = 1.0
        lower, upper = self.lower.copy(), self.upper.copy()
        lower[moving] = np.minimum(2 * pins, 0.0)  # Never reached, but the check needs a floor.
        upper[moving] = np.inf
        return replace(self, lower=lower, upper=upper).with_rows(rows, pins, equal=True)

    def _with_settled_rows_eased(self) -> "Region":
        """Once the total is fixed, so is a row that is the same for every free weight, as a buyer's turnover is.

        On its limit it would leave a solver no room. So if it is met, Σx ≥ total − 1 takes its place.
        """
        if not len(self.rows) or self.homogeneous:
            return self
        pinned = self.pinned
        on_free = self.rows.compress(~pinned, axis=1)
        if not on_free.size or np.count_nonzero(on_free[:, 0] != on_free[:, -1]) == len(on_free):
            return self  # Nearly always, two entries show that no row is constant.
        is_constant = (on_free == on_free[:, :1]).all(axis=1)
        for hinges in self.hinges:
            is_constant[hinges.row] = False
        if not np.count_nonzero(is_constant):
            return self
        pins = self.lower[pinned]
        room = self.rows[:, pinned] @ pins + on_free[:, 0] * (self.total - pins.sum()) - self.limits
        tolerance = BOUNDS_SUM_TOLERANCE * np.abs(self.rows).max(axis=1)
        settled = is_constant & (np.where(self.equal, -np.abs(room), room) >= -tolerance)
        return replace(
            self,
            rows=np.where(settled[:, None], 1.0, self.rows),
            limits=np.where(settled, self.total - 1, self.limits),
            equal=self.equal & ~settled,
        )

    def measured_from(self, origin: Vector) -> "Region":
        """The region of x − origin."""
        return replace(
            self,
            lower=self.lower - origin,
            upper=self.upper - origin,
            limits=self.limits - self.rows @ origin,
            hinges=tuple(replace(each, offsets=-each.excess(origin)) for each in self.hinges),
            balls=tuple(replace(each, centre=each.centre - origin) for each in self.balls),
            total=self.total - sum_of(origin),
            origin_gross=max(gross_of(origin), LEAST_GROSS),
        )

    def eased(self, share: float) -> "Region":
        """With each inequality row and each ball a little looser."""
        by = share * np.abs(self.rows).max(axis=1, initial=0.0) * ~self.equal
        balls = tuple(replace(each, radius=each.radius * (1 + share)) for each in self.balls)
        if self.homogeneous:
            return replace(self, rows=self.rows + by[:, None], balls=balls)
        return replace(self, limits=self.limits - by, balls=balls)

    def only(self, held: Mask) -> "Region":
        """Pin the other assets at zero."""
        return replace(self, upper=np.where(held, self.upper, np.minimum(self.upper, 0.0)))

    @property
    def pinned(self) -> Mask:
        """The entries that the bounds leave a single value."""
        fixed: Mask = self.lower == self.upper
        return fixed & (self.lower == 0) if self.homogeneous else fixed

    def unit(self, x: Vector) -> float:
        """What the bounds are multiplied by."""
        return sum_of(x) if self.homogeneous else 1.0

    def weights(self, x: Vector) -> Vector:
        """The portfolio that a point of the region stands for."""
        return x / sum_of(x) * self.total if self.homogeneous else x

    @property
    def least_gross(self) -> float:
        """What is added to Σ|x| where x may be all but 0."""
        return LEAST_GROSS if self.origin_gross or not self.total else 0.0

    def magnitudes(self, x: Vector) -> Vector:
        """|x|, as the size against which errors are judged."""
        return np.abs(x) + self.least_gross / len(x) if self.least_gross else np.abs(x)

    def row_room(self, x: Vector) -> Vector:
        """How far each row is above its limit."""
        room = self.rows @ x - self.limits
        for hinges in self.hinges:
            room[hinges.row] -= hinges.paid(x, self.unit(x))
        return room

    def contains(self, x: Vector, tolerance: float) -> bool:
        """The bounds are held exactly, and the rest to within the tolerance."""
        unit = self.unit(x)
        room = self.row_room(x)
        return bool(
            ((self.lower * unit <= x) & (x <= self.upper * unit)).all()
            and np.where(self.equal, -np.abs(room), room).min(initial=0.0) >= -tolerance
            and all(ball.distance(x, unit) <= ball.radius * unit * (1 + tolerance) for ball in self.balls)
        )
