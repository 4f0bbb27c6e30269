import os

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import numpy as np
import pytest

from riskbudget.core import kernels
from tests.harness import Service


def pytest_configure():
    """Compile once, before any service is waited for."""
    kernels.load_all()


@pytest.fixture(scope="session")
def api():
    """One service with default limits, shared by every test that does it no harm."""
    with Service(workers=2) as service:
        yield service


@pytest.fixture
def rng():
    return np.random.default_rng(20240131)
