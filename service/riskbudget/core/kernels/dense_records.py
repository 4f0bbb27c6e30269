"""What `dense_program.solve` reads and writes: the parts of a `Program` and of a `Point`, as plain arrays.

They are kept outside that package so that importing them loads no compiled code.
"""

from __future__ import annotations

from typing import NamedTuple

from riskbudget.core.arrays import Indices, Mask, Matrices, Matrix, Sums, Vector

# In place of a row's index, for a hinge that the objective pays for.
OBJECTIVE = -1


class DenseObjective(NamedTuple):
    """½·variance·xᵀΣx + volatility·σ(x) + linearᵀx − λ·budgetsᵀlog x.

    λ is 1 if `sums_to` is 0. Otherwise it is whatever makes the weights sum to that.
    """

    covariance: Matrix
    variance: float
    volatility: float
    linear: Vector
    budgets: Vector
    sums_to: float


class DenseRegion(NamedTuple):
    """lower ≤ x ≤ upper,  xᵢ(Σx)ᵢ ≥ floorsᵢ·σ(x)²,  and rows·x ≥ limits, with equality where `equal`.

    A `homogeneous` region is a cone: its bounds, balls and hinges' offsets are multiples of sum(x). Errors are judged
    against Σ|xᵢ| + `least_gross`, so that an empty portfolio has a size too.
    """

    lower: Vector
    upper: Vector
    floors: Vector
    rows: Matrix
    limits: Vector
    equal: Mask
    homogeneous: bool
    least_gross: float


class DenseBalls(NamedTuple):
    """Limits on volatility or tracking error: σₖ(x − centresₖ) ≤ radiiₖ, each under its own covariance."""

    covariances: Matrices
    centres: Matrix
    radii: Vector


class DenseHinges(NamedTuple):
    """Costs of pricesₖ·max(rowsₖ·x − offsetsₖ, 0), each `charged_to` a row of the region or to the `OBJECTIVE`."""

    rows: Matrix
    offsets: Vector
    prices: Vector
    charged_to: Indices


class DenseSolution(NamedTuple):
    """Where `solve` writes its best iterate: x, and the duals of each kind of constraint. They must start at 0."""

    x: Sums
    lower: Sums
    upper: Sums
    floors: Sums
    rows: Sums
    balls: Sums
    hinges: Sums
