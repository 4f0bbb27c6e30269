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


def where(holds: Any) -> list[int]:
    """The positions at which a mask holds, as Python's own integers."""
    return list(holds.nonzero()[0].tolist())
