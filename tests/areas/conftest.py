import numpy as np
import pytest

import fertjax as fj
from tests.areas.damaged import damaged


@pytest.fixture(scope="session")
def surfaces(simulated):
    return [
        (rows["births"] / rows["exposure"]).to_numpy().reshape(-1, 35)
        for name, rows in simulated.groupby("population")
        if name != "Simulated Island"
    ]


@pytest.fixture(scope="session")
def towns(surfaces):
    """Thirty areas in three regions, by five-year groups in six years.

    Most tests keep to 5 or 6 years and these 7 classes, which share their compiled kernels.
    """
    case = damaged("grouped", surfaces, np.random.default_rng(1), areas=30, years=6)
    number = case.table["population"].str[-3:].astype(int)
    table = case.table.assign(region=[f"Region {each % 3}" for each in number])
    return case._replace(table=fj.read(table))


@pytest.fixture
def table(towns):
    return towns.table.copy()


@pytest.fixture(scope="session")
def smoothed(towns):
    return fj.smooth(towns.table)
