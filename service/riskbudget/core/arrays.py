"""Names for the arrays that the package passes around."""

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Vector: TypeAlias = NDArray[np.float64]
Matrix: TypeAlias = NDArray[np.float64]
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


def where(holds: Any) -> list[int]:
    """The positions at which a mask holds, as Python's own integers."""
    return list(holds.nonzero()[0].tolist())
