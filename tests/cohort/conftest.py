import numpy as np
import pytest

import fertjax as fj
from tests.cohort import dense


@pytest.fixture(scope="session")
def own_prior(simulated):
    return fj.calibrate(simulated)


@pytest.fixture(scope="session")
def dense_parts():
    """The penalties of the shipped prior, as the oracle builds them."""
    _, shape, variances = fj.Prior.shipped().penalties()
    return dense.penalties(shape, variances, 40)


@pytest.fixture(scope="session")
def dense_prior(dense_parts):
    return dense.precision(dense_parts, np.asarray(fj.Prior.shipped().weights["weight"]))


@pytest.fixture(scope="session")
def hfd(shared):
    rates, women = (shared(f"data/hfd-2014/{name}VV.txt") for name in ("asfr", "expos"))
    return fj.read(rates, exposure=women)
