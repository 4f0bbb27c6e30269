"""Names for the arrays that the package passes around, and the checks that make a caller's input into them."""

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray

from riskbudget.errors import InvalidInput

Vector: TypeAlias = NDArray[np.float64]
Matrix: TypeAlias = NDArray[np.float64]
# A stack of matrices of one shape.
Matrices: TypeAlias = Matrix
# A vector that is added to in place.
Sums: TypeAlias = Vector
Mask: TypeAlias = NDArray[np.bool_]
Indices: TypeAlias = NDArray[np.intp]
# Stands in for 0 in a divisor, a root or a logarithm: near the least positive float.
TINY = 1e-300
# The size of a row of zeros. A limit divided by it is still a float.
LEAST_ROW_SIZE = 1e-100
# An error is judged against the size of its term. A term that vanishes keeps this share of a usual one's size.
LEAST_SIZE = 1e-3
# How far from 1 rounding may leave a sum of shares in single precision.
SINGLE_ROUNDING = 1e-6
# Python goes through this many numbers sooner than NumPy sets up a reduction.
FEW = 64


def where(holds: Any) -> list[int]:
    """The positions at which a mask holds, as Python's own integers."""
    positions: list[int] = holds.nonzero()[0].tolist()
    return positions


def sum_of(values: Vector) -> float:
    """Σx."""
    return sum(values.tolist(), 0.0) if len(values) <= FEW else float(values.sum())


def least_of(values: Vector) -> float:
    """min x, of values that hold no NaN."""
    return float(min(values.tolist(), default=np.inf) if len(values) <= FEW else values.min())


def greatest_of(values: Vector) -> float:
    """max x, of values that hold no NaN."""
    return float(max(values.tolist(), default=-np.inf) if len(values) <= FEW else values.max())


def dot(first: Vector, second: Vector) -> float:
    """xᵀy, as Python's own float. On a few numbers `@` takes several times as long."""
    return float(first.dot(second))


def gross_of(values: Vector) -> float:
    """Σ|x|."""
    return sum_of(np.abs(values))


def equally_among(held: Mask) -> Vector:
    """Equal weights on these assets, which sum to 1."""
    weights: Vector = held.astype(float)
    return weights / sum_of(weights)


def as_floats(values: ArrayLike, name: str) -> NDArray[np.float64]:
    """Contiguous and in double precision, as the kernels take them. An array that is so already is not copied."""
    try:
        return np.asarray(values, dtype=float, order="C")
    except (TypeError, ValueError):
        raise InvalidInput(f"{name} must be an array of numbers, with rows of equal length.") from None


def require_shape(array: NDArray[Any], shape: tuple[int, ...], name: str) -> None:
    """The kernels check no bounds, so an array of the wrong shape must never reach one."""
    if array.shape != shape:
        raise InvalidInput(f"{name} must have the shape {shape}, to match the assets, not {array.shape}.")


def as_vector(values: ArrayLike, size: int, name: str) -> Vector:
    """One number for each of `size` assets."""
    vector = as_floats(values, name)
    require_shape(vector, (size,), name)
    return vector


def as_shares(values: ArrayLike, size: int, name: str) -> Vector:
    """Budgets or floors. In single precision 0.6 and 0.4 miss a sum of 1 by 3e-8, and that rounding is taken out."""
    shares = as_vector(values, size, name)
    if getattr(values, "dtype", None) == np.float32 and abs(shares.sum() - 1) < SINGLE_ROUNDING:
        return shares / float(shares.sum())
    return shares
