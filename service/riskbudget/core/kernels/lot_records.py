"""The arguments of `kernels.lots`. They are kept apart from it, so that making one compiles nothing."""

from __future__ import annotations

from typing import NamedTuple

from riskbudget.core.arrays import Mask, Matrix, Vector

# The first row is cash, and alone bears the fees.
CASH_ROW = 0
NO_ROW = -1
# Candidates end this many lots out: past any position that is accepted, and still counted exactly by a float64.
FARTHEST_LOT = 1e14


class LotRules(NamedTuple):
    """Where each asset may end. Money is a share of the capital, as a weight is."""

    unit_weights: Vector
    """The weight of one unit."""
    targets: Vector
    """The quantity, not in whole lots, that has the target weight."""
    holdings: Vector
    lots: Vector
    least_traded: Vector
    """The quantity of the smallest order."""
    most_traded: Vector
    """The most that the quantity may change."""
    fees: Vector
    min_fees: Vector
    may_buy: Mask
    may_sell: Mask
    must_close: Mask
    """Whether a zero target is closed as far as it can be, and not only aimed at."""
    lower: Vector
    """Bounds on the final weight."""
    upper: Vector


class LotRows(NamedTuple):
    """Row r is  curvatures[r]·d² + slopes[r]·d + on_trades[r]·Σ|traded weight| + on_sizes[r]·Σ|weight| ≤ room[r].

    The *deviation* d is the final weights less the targets. Only the slopes and the room may be negative.
    """

    curvatures: Matrix
    slopes: Matrix
    on_trades: Vector
    on_sizes: Vector
    room: Vector


class Effort(NamedTuple):
    """How hard to search. Work is a count of nodes, never a time, so that a request always gets the same answer."""

    first_width: int
    """The nodes kept at each level of the first beam search."""
    work: int
    """The most nodes in one search for a better solution."""
    work_if_unsolved: int
    """The same, while there is no solution."""
    acceptable_gap: float
    """Once the error is within this share of its lower bound, a proof is not worth much work."""
    precision: float
    """Multipliers are good enough when the bound can rise by only this share of a typical lot's squared weight."""
    sweeps: int
    """The most times that each multiplier is adjusted."""
    cores: int
    """How many cores are searched when too many assets stay in doubt."""
