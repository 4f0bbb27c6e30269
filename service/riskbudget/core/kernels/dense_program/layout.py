"""How a small program and its iterates are held.

Constraint j is cⱼ(x) + hⱼ − Σ prices·h ≥ 0, with a slack and a dual. Only a hinge's link has its own hⱼ, and only a row
that hinges are charged to has the sum. An equality has no slack. y is Σx, and σ the volatility.
"""

from __future__ import annotations

from typing import NamedTuple

from riskbudget.core.arrays import Indices, Mask, Matrices, Matrix, Vector
from riskbudget.core.kernels.compiling import helper
from riskbudget.core.kernels.vectors import add, dot

# The kinds of constraint, in the order in which they are laid out. In the reply the first four have n places each,
# and the rows, the balls and the links as many as there are. An equality is among the rows.
LOG, LOWER, UPPER, FLOOR, ROW, BALL, LINK, EQUALITY = range(8)


class Problem(NamedTuple):
    """`places` maps each constraint to its place in the reply. `picks` is its one asset, or −1 if it has several."""

    covariance: Matrix
    variance: float
    volatility: float
    linear: Vector
    floors: Vector
    homogeneous: bool
    least_gross: float
    free: Mask
    ball_covariances: Matrices
    centres: Matrix
    radii: Vector
    kinds: Indices
    indices: Indices
    places: Indices
    picks: Indices
    jacobian: Matrix
    limits: Vector
    prices: Vector
    charged_to: Indices


class Iterate(NamedTuple):
    """Also a step. Each has two slacks and duals: the constraint's own, and for a link those of h ≥ 0."""

    x: Vector
    slacks: Matrix
    duals: Matrix


class Local(NamedTuple):
    """What is known at the current iterate. `figures` holds σ and the objective's scale."""

    y: Vector
    gradient: Vector
    values: Vector
    sizes: Vector
    dual_residual: Vector
    primal_residual: Vector
    hinge_residual: Vector
    figures: Vector
    scratch: Matrix


class System(NamedTuple):
    """The Newton matrix's Cholesky factor, each constraint's row and weight in it, and its slack over its dual."""

    factor: Matrix
    rows: Matrix
    weights: Vector
    ratios: Matrix
    gathered: Matrix


class Steps(NamedTuple):
    """Room for one iteration's directions, and for the change that each aims at in slack times dual."""

    predictor: Iterate
    corrector: Iterate
    response: Iterate
    change: Matrix


@helper
def row_times(rows: Matrix, picks: Indices, j: int, x: Vector) -> float:
    return dot(rows[j], x) if picks[j] < 0 else rows[j, picks[j]] * x[picks[j]]


@helper
def add_row(total: Vector, multiple: float, rows: Matrix, picks: Indices, j: int) -> None:
    if picks[j] < 0:
        add(total, multiple, rows[j])
    else:
        total[picks[j]] += multiple * rows[j, picks[j]]


@helper
def price_of(p: Problem, j: int, duals: Matrix) -> float:
    return p.prices[j] * (1.0 if p.charged_to[j] < 0 else duals[0, p.charged_to[j]])  # type: ignore[no-any-return]


@helper
def pairs_of(kind: int) -> int:
    """How many slacks a constraint has."""
    return 0 if kind == EQUALITY else 2 if kind == LINK else 1
