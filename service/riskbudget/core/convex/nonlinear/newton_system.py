"""The Newton step of the nonlinear interior-point method, from one Cholesky factorisation.

With H the Lagrangian's Hessian, J the constraints' Jacobian, and r = slack/dual (0 for an equality), the step solves

    (H + δ·D)·dv − Jᵀdλ = −dual residual,    J·dv + (r + ε)∘dλ = aim.

The duals and the hinges' heights are eliminated, which leaves H + δ·D + Jᵀ(r + ε)⁻¹J in the weights alone. That matrix
is positive definite just when the step heads for a minimum, so the regularisation δ is raised until it factorises.
"""

import numpy as np
from scipy.linalg import blas, lapack

from riskbudget.core.arrays import Matrix, Vector
from riskbudget.core.convex.nonlinear.conditions import Conditions, Derivatives
from riskbudget.core.risk_models import cholesky_solve

# δ is first 0, then a little below the last step's, then ever larger, so that few factorisations fail.
REGULARISATION_FALL, REGULARISATION_RISE = 3.0, 4.0
# The first δ to try when the last step had none, and one so large that only a matrix with a NaN can need it.
LEAST_REGULARISATION, MOST_REGULARISATION = 1e-3, 1e12


class NewtonSystem:
    """`ratios` are r + ε, `metric` is the diagonal of D, and `last` is the last step's δ."""

    def __init__(self, conditions: Conditions, at: Derivatives, ratios: Vector, metric: Vector, last: float) -> None:
        self.conditions, self.ratios = conditions, ratios
        size, picks, rows = conditions.size, conditions.picks, len(conditions.charges)
        # A hinge's two inequalities act in series. Its height follows this share of a move in its weight.
        of_links, of_heights = ratios[conditions.at_links], ratios[conditions.at_heights]
        self.follows = of_heights / (of_links + of_heights)
        self.height_ratios = of_links * self.follows  # The inverse of each height's diagonal entry.
        self.jacobian, self.dense_ratios = at.jacobian.copy(), ratios[conditions.at_dense].copy()
        for row in np.flatnonzero(conditions.charges.any(axis=1)):
            self.jacobian[row] -= np.bincount(picks, conditions.charges[row] * self.follows, size)
        self.dense_ratios[:rows] += conditions.charges**2 @ self.height_ratios

        weighted = self.jacobian / np.sqrt(self.dense_ratios)[:, None]
        matrix = blas.dsyrk(1.0, weighted.T, beta=1.0, c=at.hessian.T, lower=True)
        diagonal = np.einsum("ii->i", matrix)
        diagonal += np.bincount(picks, 1 / (of_links + of_heights), size)
        diagonal[conditions.below] += 1 / ratios[conditions.at_lower]
        diagonal[conditions.above] += 1 / ratios[conditions.at_upper]
        pinned = np.flatnonzero(~conditions.free)
        matrix[pinned], matrix[:, pinned], diagonal[pinned] = 0.0, 0.0, 1.0
        self.factor, self.regularisation = _regularised_cholesky(matrix, metric, last)

    def solve(self, dual_residual: Vector, aim: Vector) -> tuple[Vector, Vector]:
        """dv and dλ."""
        conditions, size, rows = self.conditions, self.conditions.size, len(self.conditions.charges)
        sparse_aim, sparse_ratios = aim[conditions.at_sparse], self.ratios[conditions.at_sparse]
        right = (sparse_aim / sparse_ratios) @ conditions.sparse_rows - dual_residual
        of_weights, of_heights = right[:size], right[size:]
        dense_aim = aim[conditions.at_dense].copy()
        dense_aim[:rows] += conditions.charges @ (self.height_ratios * of_heights)
        of_weights += np.bincount(conditions.picks, self.follows * of_heights, size)
        of_weights += (dense_aim / self.dense_ratios) @ self.jacobian

        weights = cholesky_solve(self.factor, of_weights * conditions.free[:size])
        dense_duals = (dense_aim - self.jacobian @ weights) / self.dense_ratios
        heights = self.height_ratios * (of_heights - dense_duals[:rows] @ conditions.charges)
        move = np.concatenate([weights, heights + self.follows * weights[conditions.picks]])
        return move, np.concatenate([(sparse_aim - conditions.sparse_rows @ move) / sparse_ratios, dense_duals])


def _regularised_cholesky(matrix: Matrix, metric: Vector, last: float) -> tuple[Matrix, float]:
    """The lower factor of matrix + δ·diag(metric), and the δ that it took."""
    regularisation, diagonal = 0.0, matrix.diagonal().copy()
    while regularisation < MOST_REGULARISATION:
        np.fill_diagonal(matrix, diagonal + regularisation * metric)
        factor, failed = lapack.dpotrf(matrix, lower=True, clean=False)
        if not failed:
            return factor, regularisation
        regularisation = REGULARISATION_RISE * regularisation or last / REGULARISATION_FALL or LEAST_REGULARISATION
    raise np.linalg.LinAlgError("no regularisation makes the Newton matrix positive definite")
