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
        """F such that FFᵀ is (matrix + diag shift)₊, the part with positive eigenvalues."""
        values, vectors = np.linalg.eigh(matrix + np.diag(shift))
        factor: Matrix = vectors[:, values > 0] * np.sqrt(values[values > 0])
        return factor

    def dual(shift: Vector) -> tuple[float, Vector]:
        squares = root(shift) ** 2
        eigenvalues = squares.sum(axis=0)
        diagonal = squares.sum(axis=1)
        value = 0.5 * float((eigenvalues**2).sum()) - float(shift.sum())
        gradient = diagonal - 1
        return value, gradient

    options = {"gtol": 1e-10, "ftol": 0.0, "maxiter": 2000}
    result = minimize(dual, np.zeros(len(matrix)), jac=True, method="L-BFGS-B", options=options)
    factor = root(result.x)
    # Unit rows give an exact unit diagonal, and a product of this form cannot be indefinite.
    factor /= np.linalg.norm(factor, axis=1, keepdims=True)
    return factor @ factor.T
