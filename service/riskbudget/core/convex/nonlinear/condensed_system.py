"""The Newton step of the nonlinear interior-point method, from one Cholesky factorisation.

With H the Lagrangian's Hessian, J the constraints' Jacobian, and r = slack/dual (0 for an equality), the step solves

    (H + δ·D)·dv − Jᵀdz = −dual residual,    J·dv + (r + ε)∘dz = aim.

The duals and the hinges' heights are eliminated, which leaves H + δ·D + Jᵀ(r + ε)⁻¹J in the weights alone. That matrix
is positive definite just when the step heads for a minimum, so the regularisation δ is raised until it factorises.
"""

import numpy as np
from scipy.linalg import blas, lapack

from riskbudget.core.arrays import Matrix, Vector
from riskbudget.core.convex.nonlinear.smooth_program import Derivatives, SmoothProgram
from riskbudget.core.risk_models import cholesky_solve

# δ is first 0, then a little below the last step's, then ever larger, so that few factorisations fail.
REGULARISATION_FALL = 3.0
REGULARISATION_RISE = 4.0
# The first δ to try when the last step had none.
LEAST_REGULARISATION = 1e-3
# So large that only a matrix with a NaN can need it.
MOST_REGULARISATION = 1e12


class CondensedSystem:
    """`ratios` are r + ε, `metric` is the diagonal of D, and `last` is the last step's δ."""

    def __init__(self, program: SmoothProgram, at: Derivatives, ratios: Vector, metric: Vector, last: float) -> None:
        self.program = program
        self.ratios = ratios
        size = program.size
        picks = program.picks
        rows = len(program.charges)
        # A hinge's two inequalities act in series. Its height follows this share of a move in its weight.
        of_links = ratios[program.at_links]
        of_heights = ratios[program.at_heights]
        self.follows = of_heights / (of_links + of_heights)
        self.height_ratios = of_links * self.follows  # The inverse of each height's diagonal entry.
        self.jacobian = at.jacobian.copy()
        self.dense_ratios = ratios[program.at_dense].copy()
        for row in np.flatnonzero(program.charges.any(axis=1)):
            self.jacobian[row] -= np.bincount(picks, program.charges[row] * self.follows, size)
        self.dense_ratios[:rows] += program.charges**2 @ self.height_ratios

        weighted = self.jacobian / np.sqrt(self.dense_ratios)[:, None]
        matrix = blas.dsyrk(1.0, weighted.T, beta=1.0, c=at.hessian.T, lower=True)
        diagonal = np.einsum("ii->i", matrix)
        diagonal += np.bincount(picks, 1 / (of_links + of_heights), size)
        diagonal[program.below] += 1 / ratios[program.at_lower]
        diagonal[program.above] += 1 / ratios[program.at_upper]
        pinned = np.flatnonzero(~program.free)
        matrix[pinned] = 0.0
        matrix[:, pinned] = 0.0
        diagonal[pinned] = 1.0
        self.factor, self.regularisation = _regularised_cholesky(matrix, metric, last)

    def solve(self, dual_residual: Vector, aim: Vector) -> tuple[Vector, Vector]:
        """dv and dz."""
        program = self.program
        size = self.program.size
        rows = len(self.program.charges)
        sparse_aim = aim[program.at_sparse]
        sparse_ratios = self.ratios[program.at_sparse]
        right = (sparse_aim / sparse_ratios) @ program.sparse_rows - dual_residual
        of_weights = right[:size]
        of_heights = right[size:]
        dense_aim = aim[program.at_dense].copy()
        dense_aim[:rows] += program.charges @ (self.height_ratios * of_heights)
        of_weights += np.bincount(program.picks, self.follows * of_heights, size)
        of_weights += (dense_aim / self.dense_ratios) @ self.jacobian

        weights = cholesky_solve(self.factor, of_weights * program.free[:size])
        dense_duals = (dense_aim - self.jacobian @ weights) / self.dense_ratios
        heights = self.height_ratios * (of_heights - dense_duals[:rows] @ program.charges)
        move = np.concatenate([weights, heights + self.follows * weights[program.picks]])
        return move, np.concatenate([(sparse_aim - program.sparse_rows @ move) / sparse_ratios, dense_duals])


def _regularised_cholesky(matrix: Matrix, metric: Vector, last: float) -> tuple[Matrix, float]:
    """The lower factor of matrix + δ·diag(metric), and the δ that it took."""
    regularisation = 0.0
    diagonal = matrix.diagonal().copy()
    while regularisation < MOST_REGULARISATION:
        np.fill_diagonal(matrix, diagonal + regularisation * metric)
        factor, failed = lapack.dpotrf(matrix, lower=True, clean=False)
        if not failed:
            return factor, regularisation
        if regularisation:
            regularisation *= REGULARISATION_RISE
        elif last:
            regularisation = last / REGULARISATION_FALL
        else:
            regularisation = LEAST_REGULARISATION
    raise np.linalg.LinAlgError("no regularisation makes the Newton matrix positive definite")
