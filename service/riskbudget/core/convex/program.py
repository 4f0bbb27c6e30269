"""The convex program that the methods pose, and the shape of its answer."""

from dataclasses import dataclass, field

import numpy as np

from riskbudget.core.arrays import Mask, Matrix, Vector, as_vector, require_shape, sum_of
from riskbudget.core.convex.region import Ball, Hinges, Region
from riskbudget.core.risk_models import RiskModel

__all__ = ["Exponentials", "Hinges", "Point", "Program", "Region"]
# Empty arrays, which stand for an absent part where a kernel cannot take None.
NOTHING = np.empty(0)
NO_INDICES = np.empty(0, dtype=np.intp)


@dataclass(frozen=True)
class Exponentials:
    """z·Σ exp((losses·x − v)/z) over z ≥ 0, where v and z are `unit` times a program's two auxiliary variables."""

    losses: Matrix
    unit: float


@dataclass(slots=True)
class Program:
    """minimise  ½·variance·xᵀΣx + volatility·σ(x) + linearᵀx − budgetsᵀlog x + hinges(x, v) + auxiliaryᵀv
    such that  x is in the region,  σ(x) ≤ cap,  and  xᵢ(Σx)ᵢ ≥ floorsᵢ·σ(x)² where floorsᵢ > 0.

    v are free variables of the program's own, such as CVaR's threshold, in units that make them about as large as
    Σ|x|. Hinges given as a matrix have a column for each, after the assets', and `auxiliary_rows` has their
    coefficients in the region's rows. The objective may also hold `exponentials`, and −row_budgetsᵀlog(rows·x) for
    rows whose limit is 0.

    With `sums_to`, the budgets are multiplied by whatever λ > 0 makes Σx equal it, as Richard and Roncalli have it.
    Only the fast path looks for λ, and its answer is checked as that of the plain program with those budgets.
    """

    risk: RiskModel
    region: Region
    variance: float = 0.0
    volatility: float = 0.0
    linear: Vector | None = None
    budgets: Vector | None = None
    hinges: Hinges | None = None
    cap: float | None = None
    floors: Vector | None = None
    auxiliary: Vector = field(default_factory=lambda: NOTHING)
    auxiliary_rows: Matrix | None = None
    exponentials: Exponentials | None = None
    row_budgets: Vector | None = None
    sums_to: float | None = None

    def __post_init__(self) -> None:
        """Every program goes to a kernel, to be solved or checked, so its parts must be over the same assets."""
        size = len(self.risk)
        region = self.region
        if self.linear is not None:
            self.linear = as_vector(self.linear, size, "linear")
        if self.budgets is not None:
            self.budgets = as_vector(self.budgets, size, "budgets")
        if self.floors is not None:
            self.floors = as_vector(self.floors, size, "floors")
        require_shape(region.lower, (size,), "The lower bounds")
        require_shape(region.upper, (size,), "The upper bounds")
        require_shape(region.rows, (len(region.limits), size), "The constraints' rows")
        for ball in region.balls:
            require_shape(ball.risk.variances, (size,), "The variances of a volatility limit")
            require_shape(ball.centre, (size,), "The benchmark")

    @property
    def rows(self) -> Matrix:
        """The region's rows, over x and v."""
        rows = self.region.rows
        if not len(self.auxiliary):
            return rows
        if self.auxiliary_rows is None:
            return np.hstack([rows, np.zeros((len(rows), len(self.auxiliary)))])
        return np.hstack([rows, self.auxiliary_rows])

    @property
    def total_budget(self) -> float:
        of_assets = 0.0 if self.budgets is None else sum_of(self.budgets)
        return of_assets if self.row_budgets is None else of_assets + sum_of(self.row_budgets)

    @property
    def positive(self) -> Mask:
        """The entries that a logarithm or a floor keeps above zero."""
        shares = self.floors if self.budgets is None else self.budgets
        return np.zeros(len(self.risk), dtype=bool) if shares is None else shares > 0

    @property
    def all_hinges(self) -> tuple[Hinges, ...]:
        """The objective's, then the region's."""
        return self.region.hinges if self.hinges is None else (self.hinges, *self.region.hinges)

    @property
    def balls(self) -> tuple[Ball, ...]:
        """The region's, then the cap."""
        if self.cap is None:
            return self.region.balls
        return (*self.region.balls, Ball(self.risk, np.zeros(len(self.risk)), self.cap))


@dataclass(slots=True)
class Point:
    """A solver's claim: x and v, and the duals that should prove them optimal.

    `balls` multiply radius − σ(x − centre), and `floors` multiply xᵢ(Σx)ᵢ − floorsᵢ·σ(x)². `hinges` has the slopes
    of each of the program's `all_hinges`, and `exponentials` the value of each exp.
    `multiplier` is λ, or NaN where Σx does not clearly rise with it.
    """

    x: Vector
    lower: Vector
    upper: Vector
    rows: Vector
    balls: Vector
    floors: Vector
    hinges: tuple[Vector, ...]
    iterations: int = 0
    auxiliary: Vector = field(default_factory=lambda: NOTHING)
    exponentials: Vector = field(default_factory=lambda: NOTHING)
    multiplier: float = 1.0

    @classmethod
    def unproved(cls, program: Program, x: Vector, iterations: int = 0) -> "Point":
        """With every dual at zero."""
        zeros = np.zeros(len(x))
        return cls(
            x=x,
            lower=zeros,
            upper=zeros,
            rows=np.zeros(len(program.region.rows)),
            balls=np.zeros(len(program.balls)),
            floors=zeros,
            hinges=tuple(np.zeros(len(each.prices)) for each in program.all_hinges),
            iterations=iterations,
            auxiliary=np.zeros(len(program.auxiliary)),
            exponentials=np.zeros(0 if program.exponentials is None else len(program.exponentials.losses)),
        )

    @property
    def variables(self) -> Vector:
        return np.concatenate([self.x, self.auxiliary]) if len(self.auxiliary) else self.x
