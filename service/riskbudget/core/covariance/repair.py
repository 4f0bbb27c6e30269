"""The nearest correlation matrix."""

import numpy as np
from scipy.optimize import minimize

from riskbudget.core.arrays import Matrix, Vector


def nearest_correlation(matrix: Matrix) -> Matrix:
    """minimise ‖X − matrix‖ (Frobenius) over positive semidefinite X with a unit diagonal: Higham's problem.

    Its dual, min ½‖(matrix + diag y)₊‖² − Σy, is smooth and unconstrained, so L-BFGS solves it with one
    eigendecomposition a step.
    """

    def root(shift: Vector) -> Matrix:
        values, vectors = np.linalg.eigh(matrix + np.diag(shift))
        factor: Matrix = vectors[:, values > 0] * np.sqrt(values[values > 0])
        return factor

    def dual(shift: Vector) -> tuple[float, Vector]:
        squares = root(shift) ** 2
        return 0.5 * float((squares.sum(axis=0) ** 2).sum()) - float(shift.sum()), squares.sum(axis=1) - 1

    options = {"gtol": 1e-10, "ftol": 0.0, "maxiter": 2000}
    factor = root(minimize(dual, np.zeros(len(matrix)), jac=True, method="L-BFGS-B", options=options).x)
    # Unit rows give an exact unit diagonal, and a product of this form cannot be indefinite.
    factor /= np.linalg.norm(factor, axis=1, keepdims=True)
    return factor @ factor.T
