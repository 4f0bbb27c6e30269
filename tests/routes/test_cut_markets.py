"""Some assets of a market, cut from it, against the whole market with the others held at zero."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from riskbudget.operations.table import JOBS
from riskbudget.schemas.fields import validated
from riskbudget.settings import Limits
from tests import markets

LIMITS = Limits.model_construct()
KEPT = np.array([1, 4, 5, 9])


def whole_market(rng, kind):
    risk = {"covariance": markets.covariance(rng, 12, kind)}
    if kind == "factor":
        specific = rng.uniform(0.01, 0.04, 12)
        loadings = rng.normal(1, 0.5, (12, 2))
        risk = {"factor_model": {"loadings": loadings, "factor_covariance": np.eye(2), "specific_variances": specific}}
    groups = {"some": [0, 1, 5], "others": [2, 3]}
    return risk | {"benchmark_weights": rng.dirichlet(np.ones(12)), "groups": groups}


@pytest.mark.parametrize("kind", ["factor", "wishart", "singular", "duplicates"])
def test_the_benchmark_counts_in_full(rng, kind):
    operation, weights = JOBS["risk/decomposition"], np.zeros(12)
    weights[KEPT] = rng.dirichlet(np.ones(4))
    request = validated(operation.request, whole_market(rng, kind) | {"weights": weights}, LIMITS)
    market = operation.market(request, LIMITS).overridden_by(request)
    whole, part = operation.run(request, market), operation.run(request, market.only(KEPT))
    assert part.summary.tracking_error == pytest.approx(whole.summary.tracking_error, rel=1e-10)
    assert_allclose(part.risk.active, whole.risk.active[KEPT], atol=1e-9)
    assert_allclose(part.risk.relative, whole.risk.relative[KEPT], atol=1e-12)
    assert part.risk.groups == pytest.approx(whole.risk.groups)
