"""A covariance matrix Σ, held dense or as a factor model, behind the few operations that solvers need."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any, TypeAlias

import numpy as np
from scipy import sparse
from scipy.linalg import blas, lapack

from riskbudget.core.arrays import Indices, Mask, Matrix, Vector, as_floats, as_vector, dot
from riskbudget.core.lazy import cached_property
from riskbudget.errors import InvalidInput, RisklessAsset, quoted

Solver: TypeAlias = Callable[[Matrix], Matrix]

# A portfolio whose variance is below this share of its undiversified variance is rounding noise.
RISKLESS = 1e-14
# Beside cash, risky weights that add up to less than this share of the portfolio are a solver's noise.
NEGLIGIBLE_WEIGHT = 1e-9
# What a model's `parts` hold where it has no such part.
NO_MATRIX = np.empty((0, 0))
NO_VECTOR = np.empty(0)
# A solver nears a riskless portfolio only to about this share of its undiversified variance.
NEARLY_RISKLESS = 1e-10
# Rounding can leave a nearly singular matrix just short of definite. A ridge only damps the step.
RIDGES = (0.0, 1e-14, 1e-11, 1e-8, 1e-5)
# A diagonal below this share of its row's own terms would cost Woodbury's identity four digits.
WEAK_DIAGONAL = 1e-4
# So many such rows are mended, beyond twice the rank.
SPARE_ROWS = 50
# The rest are raised to this share of their variance.
LEAST_DIAGONAL = 1e-9
# On the correlation scale, a pivot below this is rounding, and ends the rank.
ZERO_PIVOT = 1e-14


@dataclass
class Hessian:
    """The matrix of a Newton step, diag(diagonal) + multiple·Σ + CΣ + ΣC + ΣSΣ + Σₖ leftₖᵀrightₖ + full.

    C = diag(cross), S = diag(square), and each pair holds a few rows. The sum is symmetric and positive
    definite. Keeping the terms apart lets a factor model solve with it in time linear in the assets.
    `full` is whatever has no such structure, and may have further rows and columns for auxiliary variables.
    """

    diagonal: Vector
    multiple: float = 0.0
    cross: Vector | None = None
    square: Vector | None = None
    pairs: list[tuple[Matrix, Matrix]] = field(default_factory=list)
    full: Matrix | None = None

    def add_symmetrised(self, first: Vector, second: Vector) -> None:
        """Add first·secondᵀ + second·firstᵀ."""
        rows = np.array([first, second])
        self.pairs.append((rows, rows[::-1]))

    def add_full(self, matrix: Matrix) -> None:
        """Add a matrix, which may then be overwritten. The smaller of two covers the leading variables."""
        if self.full is not None:
            smaller, matrix = sorted((self.full, matrix), key=len)
            matrix[: len(smaller), : len(smaller)] += smaller
        self.full = matrix

    def add_gram(self, rows: Matrix) -> None:
        """Add rowsᵀ·rows."""
        self.add_full(rows.T @ rows)

    def solver(self, risk: "RiskModel") -> Solver:
        """Factorise once, then solve for a vector or for the columns of a matrix."""
        return (risk if self.full is None else risk.as_dense).solver(self)

    def stacked_pairs(self) -> tuple[Matrix, Matrix]:
        """L and R such that LᵀR is the sum of the pairs."""
        return np.vstack([left for left, _ in self.pairs]), np.vstack([right for _, right in self.pairs])


class RiskModel(ABC):
    """A symmetric, positive semidefinite Σ. `riskbudget.core.covariance` checks raw input and builds one."""

    variances: Vector
    names: Sequence[str] | None
    # Σ as `kernels.parity` takes it: the dense matrix, the loadings, the specific variances and the variances.
    parts: tuple[Matrix, Matrix, Vector, Vector]

    def __len__(self) -> int:
        return len(self.variances)

    @abstractmethod
    def times(self, x: Vector) -> Vector:
        """Σx."""

    @abstractmethod
    def subset(self, keep: Indices) -> "RiskModel": ...

    @abstractmethod
    def rescaled(self, scale: Vector) -> "RiskModel":
        """diag(scale)·Σ·diag(scale)."""

    @abstractmethod
    def root(self) -> Any:
        """A sparse R with RᵀR = Σ."""

    @abstractmethod
    def dense(self) -> Matrix: ...

    @abstractmethod
    def solver(self, hessian: Hessian) -> Solver:
        """Solves with the Newton matrix. Only a dense model takes one that has a `full` part."""

    @abstractmethod
    def add_to(self, hessian: Hessian, multiple: float) -> None:
        """Add multiple·Σ to a Newton matrix that is built on another model."""

    @cached_property
    def as_dense(self) -> "DenseRisk":
        return DenseRisk(self.dense(), self.names)

    @cached_property
    def volatilities(self) -> Vector:
        return np.sqrt(self.variances)

    @cached_property
    def divisors(self) -> Vector:
        """The volatilities, with a stand-in for riskless assets, so that dividing by them is safe."""
        if not self.has_cash:
            return self.volatilities
        return np.where(self.volatilities > 0, self.volatilities, self.volatilities.max() or 1.0)

    @cached_property
    def has_cash(self) -> bool:
        """Whether some asset has no variance."""
        return bool(np.count_nonzero(self.variances) < len(self.variances))

    def correlation(self) -> "RiskModel":
        return self.rescaled(1 / self.divisors)

    def volatility(self, x: Vector) -> float:
        return math.sqrt(max(dot(x, self.times(x)), 0.0))

    def is_riskless(self, x: Vector, tolerance: float = RISKLESS) -> bool:
        """Whether the portfolio is a perfect hedge, or cash."""
        undiversified = dot(np.abs(x), self.volatilities)
        return dot(x, self.times(x)) <= tolerance * undiversified * undiversified or self.is_cash(x)

    def is_cash(self, x: Vector, tolerance: float = NEGLIGIBLE_WEIGHT) -> bool:
        """Whether all but a negligible share of the portfolio is in assets that have no variance."""
        return self.has_cash and bool(np.abs(x[self.variances > 0]).sum() <= tolerance * np.abs(x).sum())

    def name(self, asset: int | np.intp) -> str:
        return str(asset) if self.names is None else self.names[int(asset)]

    def label(self, asset: int | np.intp) -> str:
        """How a message refers to the asset."""
        return f"asset {asset}" if self.names is None else f"asset {quoted(self.name(asset))}"

    def require_risk(self, needed: Mask | bool, remedy: str) -> None:
        """Refuse an asset that has no variance, among those that need some."""
        if not self.has_cash:
            return
        riskless = (self.variances == 0) & needed
        if riskless.any():
            raise RisklessAsset(f"The variance of {self.label(riskless.argmax())} is zero. {remedy}")

    def _names_of(self, keep: Indices) -> list[str]:
        positions = np.asarray(keep).tolist()
        return list(map(str, positions)) if self.names is None else [self.names[at] for at in positions]


class DenseRisk(RiskModel):
    """Σ as an n×n matrix."""

    def __init__(self, matrix: Matrix, names: Sequence[str] | None = None) -> None:
        self.matrix = as_floats(matrix, "The covariance")
        if self.matrix.ndim != 2 or self.matrix.shape[0] != self.matrix.shape[1]:
            raise InvalidInput(f"The covariance must be a square matrix, but has the shape {self.matrix.shape}.")
        self.variances = self.matrix.diagonal().copy()
        self.parts = (self.matrix, NO_MATRIX, NO_VECTOR, self.variances)
        self.names = names

    @property
    def as_dense(self) -> "DenseRisk":
        return self

    def times(self, x: Vector) -> Vector:
        # The symmetric product reads half the matrix. BLAS takes the transpose, which is Σ, without a copy.
        product: Vector = blas.dsymv(1.0, self.matrix.T, x)
        return product

    def subset(self, keep: Indices) -> "DenseRisk":
        return DenseRisk(self.matrix[np.ix_(keep, keep)], self._names_of(keep))

    def rescaled(self, scale: Vector) -> "DenseRisk":
        return DenseRisk(self.matrix * np.outer(scale, scale), self.names)

    def root(self) -> Any:
        return sparse.csr_array(semidefinite_root(self.matrix))

    def dense(self) -> Matrix:
        return self.matrix

    def add_to(self, hessian: Hessian, multiple: float) -> None:
        hessian.add_full(multiple * self.matrix)

    def solver(self, hessian: Hessian) -> Solver:
        for ridge in RIDGES:
            matrix = self._assemble(hessian)
            diagonal = np.einsum("ii->i", matrix)
            diagonal[: len(self)] += hessian.diagonal
            if ridge:
                diagonal *= 1 + ridge
            factor, failed = lapack.dpotrf(matrix, lower=True, overwrite_a=True, clean=False)
            if not failed:
                break
        else:
            raise np.linalg.LinAlgError("the Newton matrix is not positive definite")
        return lambda right: cholesky_solve(factor, right)

    def _assemble(self, hessian: Hessian) -> Matrix:
        """Everything but the diagonal term, in Fortran order; only the lower triangle is meant."""
        if hessian.cross is None:
            matrix: Matrix = (hessian.multiple * self.matrix).T
        else:
            matrix = np.add.outer(hessian.cross + hessian.multiple, hessian.cross).T
            matrix *= self.matrix.T
        if hessian.square is not None:
            half = self.matrix.T * np.sqrt(hessian.square)
            matrix = blas.dsyrk(1.0, half, beta=1.0, c=matrix, lower=True, overwrite_c=True)
        if hessian.pairs:
            left, right = hessian.stacked_pairs()
            matrix = blas.dgemm(1.0, left.T, right.T, beta=1.0, c=matrix, trans_b=True, overwrite_c=True)
        if hessian.full is None:
            return matrix
        whole = hessian.full.copy().T
        whole[: len(self), : len(self)] += matrix
        return whole


class FactorRisk(RiskModel):
    """Σ = AᵀA + diag(specific), where A (k×n) holds the loadings on uncorrelated factors of variance 1."""

    def __init__(self, loadings: Matrix, specific: Vector, names: Sequence[str] | None = None) -> None:
        self.loadings = as_floats(loadings, "loadings")
        if self.loadings.ndim != 2:
            raise InvalidInput(f"loadings must be a matrix, but have the shape {self.loadings.shape}.")
        self.specific = as_vector(specific, self.loadings.shape[1], "specific")
        self.variances = np.einsum("ki,ki->i", self.loadings, self.loadings) + self.specific
        self.parts = (NO_MATRIX, self.loadings, self.specific, self.variances)
        self.names = names

    def times(self, x: Vector) -> Vector:
        return (self.loadings @ x) @ self.loadings + self.specific * x

    def subset(self, keep: Indices) -> "FactorRisk":
        return FactorRisk(self.loadings[:, keep], self.specific[keep], self._names_of(keep))

    def rescaled(self, scale: Vector) -> "FactorRisk":
        return FactorRisk(self.loadings * scale, self.specific * scale**2, self.names)

    def root(self) -> Any:
        parts = [sparse.csr_array(self.loadings), sparse.diags_array(np.sqrt(self.specific))]
        return sparse.vstack(parts, format="csr")

    def dense(self) -> Matrix:
        return self.loadings.T @ self.loadings + np.diag(self.specific)

    def add_to(self, hessian: Hessian, multiple: float) -> None:
        hessian.diagonal += multiple * self.specific
        hessian.pairs.append((self.loadings, multiple * self.loadings))

    def solver(self, hessian: Hessian) -> Solver:
        """The matrix is diagonal plus low rank, so Woodbury's identity solves it."""
        diagonal, left, right = self._diagonal_and_low_rank(hessian)
        # Woodbury divides by the diagonal, and loses every digit on an asset that has almost none, as one with
        # no specific risk may. Those assets get a larger diagonal, which extra low-rank rows take off again.
        own = np.abs(np.einsum("ki,ki->i", left, right)) + hessian.multiple * self.variances
        weak = np.flatnonzero(diagonal < WEAK_DIAGONAL * own)
        if len(weak):
            weak = weak[np.argsort(diagonal[weak] / own[weak])[: 2 * len(left) + SPARE_ROWS]]
            picks = np.zeros((len(weak), len(self)))
            picks[np.arange(len(weak)), weak] = 1
            left = np.vstack([left, picks])
            right = np.vstack([right, -picks * own])
            diagonal[weak] += own[weak]
        inverse = 1 / np.maximum(diagonal, LEAST_DIAGONAL * hessian.multiple * self.variances)
        capacitance, pivots, failed = lapack.dgetrf(np.eye(len(left)) + right @ (left * inverse).T)
        if failed:
            raise np.linalg.LinAlgError("the Newton matrix is singular")

        def solve(columns: Matrix) -> Matrix:
            small: Matrix = lapack.dgetrs(capacitance, pivots, right @ (columns.T * inverse).T)[0]
            return ((columns.T - small.T @ left) * inverse).T

        return solve

    def _diagonal_and_low_rank(self, hessian: Hessian) -> tuple[Vector, Matrix, Matrix]:
        """d, L and R such that the Newton matrix is diag(d) + LᵀR."""
        loadings = self.loadings
        specific = self.specific
        multiple = hessian.multiple
        diagonal = hessian.diagonal + multiple * specific
        if hessian.cross is None or hessian.square is None:
            pairs = [(loadings, multiple * loadings)]
        else:
            diagonal += specific * (2 * hessian.cross + hessian.square * specific)
            mixed = 0.5 * ((loadings * hessian.square) @ loadings.T) @ loadings
            mixed += loadings * (0.5 * multiple + hessian.cross + hessian.square * specific)
            pairs = [(loadings, mixed), (mixed, loadings)]
        left, right = Hessian(diagonal, pairs=pairs + hessian.pairs).stacked_pairs()
        return diagonal, left, right


def cholesky_solve(factor: Matrix, right: Matrix) -> Matrix:
    """Solve with a lower Cholesky factor. LAPACK's routine repacks it, which is slow for only a few columns."""
    solved: Matrix
    if right.ndim == 1:
        solved = blas.dtrsv(factor, blas.dtrsv(factor, right, lower=True), lower=True, trans=True)
    elif right.shape[1] <= 3:
        solved = np.array([cholesky_solve(factor, column) for column in right.T]).T
    else:
        solved = lapack.dpotrs(factor, right, lower=True)[0]
    return solved


def semidefinite_root(matrix: Matrix) -> Matrix:
    """R with RᵀR = matrix and as many rows as its rank, by pivoted Cholesky on the correlation scale."""
    scale = np.sqrt(matrix.diagonal())
    safe = np.where(scale > 0, scale, 1.0)
    factor, order, rank, _ = lapack.dpstrf(matrix / np.outer(safe, safe), tol=ZERO_PIVOT)
    root: Matrix = np.triu(factor)[: max(rank, 1), np.argsort(order)] * scale
    return root
