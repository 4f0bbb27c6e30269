import os

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import numpy as np
import pytest

from tests.harness import Service


@pytest.fixture(scope="session")
def api():
    """One service with default limits, shared by every test that does it no harm."""
    with Service(workers=2) as service:
        yield service


@pytest.fixture
def rng():
    return np.random.default_rng(20240131)
