"""The files in `models` are as users have them, and must always open. Add to them, but never edit one."""

from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose

from riskbudget.operations.named_models import Models, ModelStore
from riskbudget.schemas.market import RiskFields
from riskbudget.settings import Limits

FOLDER = Path(__file__).parent / "models"
# Of the first two assets, worked out by hand. The history's are monthly returns, annualised.
COVARIANCES = {
    "factors": [[0.0245, 0.0293], [0.0293, 0.05818]],
    "history": 12 * np.cov([[0.1, -0.1, 0.1, -0.1], [0.02, -0.02, 0, 0]]),
    "packed": [[0.04, 0.006], [0.006, 0.01]],
}


@pytest.mark.parametrize("name", sorted(path.name.partition(".")[0] for path in FOLDER.iterdir()))
def test_it_opens_and_means_what_it_did(name):
    models = Models(ModelStore(FOLDER, 1 << 20, Limits()))
    market = models.named_by(RiskFields(model=name)).market
    assert_allclose(market.risk.dense()[:2, :2], COVARIANCES[name])
