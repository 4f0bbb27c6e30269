"""Judging a covariance matrix on the correlation scale, and turning it into a risk model."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy.linalg import blas, eigh, lapack

from riskbudget.core import kernels
from riskbudget.core.arrays import Matrix, Vector
from riskbudget.core.covariance.repair import nearest_correlation
from riskbudget.core.risk_models import DenseRisk, FactorRisk, Hessian, RiskModel, cholesky_solve, semidefinite_root
from riskbudget.errors import InvalidInput, Notice, quoted

# On the correlation scale, an asymmetry and a negative eigenvalue up to these are the rounding of the input.
ASYMMETRY = 1e-7
NEGATIVITY = 1e-9
# Condition numbers at which double precision has no digits left, and half of them.
SINGULAR = 1e16
ILL_CONDITIONED = 1e8
# Products of smaller variances would underflow.
SMALLEST_VARIANCE = 1e-100
# Correlations past this are a mistake of units, which a repair would hide.
MOST_REPAIRABLE = 1e3
# An eigenvalue below this is lost in the rounding of the shift by `NEGATIVITY`.
ZERO_EIGENVALUE = 1e-13
# Up to this size, a kernel clears a sound matrix sooner than LAPACK can be called.
MOST_COMPILED_ASSETS = 64


@dataclass(frozen=True)
class Checked:
    """A risk model that was accepted, with the condition number of its correlation matrix."""

    risk: RiskModel
    condition_number: float
    warnings: tuple[Notice, ...]


def check_covariance(matrix: Matrix, names: Sequence[str] | None = None, *, repair: bool = False) -> Checked:
    """Accept a symmetric, positive semidefinite matrix, singular or not. Pointers are relative to it."""
    risk = DenseRisk(matrix, names)
    if len(risk) <= MOST_COMPILED_ASSETS:
        condition = kernels.conditioning.condition_number(risk.matrix, _probe(len(risk)), NEGATIVITY, SMALLEST_VARIANCE)
        if condition < ILL_CONDITIONED:  # Any other matrix may need a refusal, a repair or a warning.
            return Checked(risk, condition, ())
    _check_variances(risk)
    risk = _symmetric(risk)
    factor = _shifted_cholesky(risk)
    warnings = []
    if factor is None and repair:
        risk, notice = _repaired(risk)
        warnings.append(notice)
        factor = _shifted_cholesky(risk)
    if factor is None:
        raise _indefinite(risk)
    condition = _condition_number(risk, lambda right: cholesky_solve(factor, right))
    return Checked(risk, condition, (*warnings, *conditioning_warnings(risk, condition)))


def check_factor_model(
    loadings: Matrix, factor_covariance: Matrix, specific: Vector, names: Sequence[str] | None = None
) -> Checked:
    """Σ = BFBᵀ + diag(specific), for a factor covariance F that was checked and specific ≥ 0."""
    risk = FactorRisk(semidefinite_root(factor_covariance) @ loadings.T, specific, names)
    if risk.variances.max() > 1 / SMALLEST_VARIANCE:
        raise InvalidInput("The model's variances pass 1e100. Give loadings and variances as fractions.", "")
    _check_scale(risk, lambda asset: f"/specific_variances/{asset}")
    condition = condition_number(risk)
    return Checked(risk, condition, conditioning_warnings(risk, condition))


def condition_number(risk: RiskModel) -> float:
    """An estimate, for the correlation matrix of a model that is known to be valid."""
    shifted = Hessian(NEGATIVITY * risk.divisors**2, 1.0)
    return _condition_number(risk, risk.solver(shifted))


def _check_variances(risk: DenseRisk) -> None:
    """Refuse a variance that is out of range, or that is 0 beside a covariance that is not."""
    if risk.variances.min() >= SMALLEST_VARIANCE:
        return
    _check_scale(risk, lambda asset: f"/{asset}/{asset}")
    for asset in np.flatnonzero(risk.variances == 0):
        covaries = (risk.matrix[asset] != 0) | (risk.matrix[:, asset] != 0)
        if covaries.any():
            other = covaries.argmax()
            raise InvalidInput(
                f"The variance of {risk.label(asset)} is zero, yet it covaries with {risk.label(other)}. "
                "Give it a variance, or set its whole row and column to 0.",
                f"/{asset}/{other}",
            )


def _check_scale(risk: RiskModel, pointer: Callable[[int], str]) -> None:
    """Refuse a variance that is negative, or too small to compute with."""
    bad = (risk.variances != 0) & (risk.variances < SMALLEST_VARIANCE)
    if bad.any():
        asset = int(bad.argmax())
        raise InvalidInput(
            f"The variance of {risk.label(asset)} is {risk.variances[asset]:g}. A variance must be 0, or "
            f"positive and at least {SMALLEST_VARIANCE:g}.",
            pointer(asset),
        )


def _symmetric(risk: DenseRisk) -> DenseRisk:
    """Average away an asymmetry that is only rounding, and refuse a larger one."""
    matrix = risk.matrix
    if not np.count_nonzero(matrix != matrix.T):
        return risk
    skew = matrix - matrix.T
    skew /= risk.divisors
    skew /= risk.divisors[:, None]
    first, second = sorted(divmod(int(skew.argmax()), len(matrix)))
    if abs(skew[first, second]) > ASYMMETRY:
        raise InvalidInput(
            f"The matrix is not symmetric: for {quoted(risk.name(first))} and {quoted(risk.name(second))}, "
            f"entry [{first}][{second}] differs from [{second}][{first}] by {abs(skew[first, second]):.3g} on "
            "the correlation scale. Make them equal, or send only the lower triangle.",
            f"/{first}/{second}",
        )
    average = np.add(matrix, matrix.T, out=skew)
    average *= 0.5
    return DenseRisk(average, risk.names)


def _shifted_cholesky(risk: DenseRisk) -> Matrix | None:
    """Cholesky's factor of Σ with a slightly raised diagonal. None if a correlation eigenvalue is below −NEGATIVITY."""
    shifted = risk.matrix.copy()
    diagonal = shifted.ravel()[:: len(shifted) + 1]
    diagonal += NEGATIVITY * risk.divisors**2
    factor, failed = lapack.dpotrf(shifted.T, lower=True, overwrite_a=True, clean=False)
    # An overflow reaches the last pivot as NaN, which OpenBLAS does not count as a failure.
    return None if failed or not math.isfinite(factor[-1, -1]) else factor


def _indefinite(risk: DenseRisk) -> InvalidInput:
    """The refusal of an indefinite matrix, which names the two assets most at fault."""
    values, vectors = eigh(risk.correlation().dense(), subset_by_index=(0, 0))
    chief = " and ".join(quoted(risk.name(i)) for i in np.argsort(-np.abs(vectors[:, 0]))[:2])
    return InvalidInput(
        f"The matrix is indefinite: on the correlation scale its smallest eigenvalue is {values[0]:.3g}, "
        f"chiefly from {chief}, so some portfolio would have a negative variance. Send it with more digits, "
        'correct it, or set "repair": "nearest".',
        "",
    )


def _repaired(risk: DenseRisk) -> tuple[DenseRisk, Notice]:
    """The same variances with the nearest valid correlations, and the warning that says so."""
    before = risk.correlation().dense()
    if np.abs(before).max() > MOST_REPAIRABLE:
        raise InvalidInput("The matrix implies correlations past 1,000, too far off to repair. Check its units.", "")
    np.fill_diagonal(before, 1.0)
    after = nearest_correlation(before)
    matrix = after * np.outer(risk.volatilities, risk.volatilities)
    np.fill_diagonal(matrix, risk.variances)
    change = after - before
    notice = Notice(
        "covariance_repaired",
        "The matrix was indefinite, and its correlations were replaced by the nearest valid ones; the variances "
        f"are kept. The change has Frobenius norm {np.linalg.norm(change):.4g}, and no correlation moved by more "
        f"than {np.abs(change).max():.4g}.",
    )
    return DenseRisk(matrix, risk.names), notice


def _condition_number(risk: RiskModel, solve_shifted: Callable[[Vector], Vector]) -> float:
    """Power and inverse iteration on the correlation matrix: a few products, where eigenvalues cost n³."""
    scale = risk.divisors
    probe = _probe(len(risk))
    smallest = 1 / _largest_eigenvalue(lambda x: solve_shifted(x * scale) * scale, probe) - NEGATIVITY
    if smallest < ZERO_EIGENVALUE:
        return SINGULAR
    largest = _largest_eigenvalue(lambda x: risk.times(x / scale) / scale, 1 + 0.5 * probe)
    return max(1.0, largest / smallest)


def _largest_eigenvalue(times: Callable[[Vector], Vector], start: Vector) -> float:
    """Of the matrix that `times` multiplies by. Two products turn toward its eigenvector, and a third measures it."""
    turned = times(times(start))
    return float(blas.dnrm2(times(turned)) / (blas.dnrm2(turned) or 1.0))


@lru_cache(maxsize=8)
def _probe(size: int) -> Vector:
    """A fixed vector that is unlikely to be orthogonal to any eigenvector."""
    return np.random.default_rng(0).standard_normal(size)


def conditioning_warnings(risk: RiskModel, condition: float) -> tuple[Notice, ...]:
    """Warn of a correlation matrix that is singular, or nearly so."""
    if condition < ILL_CONDITIONED:
        return ()
    state = "singular" if condition >= SINGULAR else f"nearly singular (condition number about {condition:.0e})"
    cause = "some mix of assets has almost no variance"
    if not risk.variances.all():
        cause = f"{risk.label(risk.variances.argmin())} has no variance"
    detail = f"The correlation matrix is {state}: {cause}, so weights may be sensitive to small changes in the input."
    return (Notice("ill_conditioned", detail),)
