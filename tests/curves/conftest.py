import numpy as np
import pandas as pd
import pytest

import fertjax as fj

AGES = np.arange(12, 56)

TYPICAL = {
    "hadwiger": [1.1, 3.4, 28.5],
    "hadwiger_mixture": [1.1, 0.3, 5.5, 4.5, 21.5, 31],
    "gamma": [2.1, 9, 2, 10],
    "beta": [2.1, 3.5, 5.5, 14.2, 52.2],
    "pk1": [0.14, 26.2, 6, 9],
    "pk2": [0.06, 0.11, 21, 30, 3.5, 7],
    "pk3": [0.12, 0.04, 30.2, 20, 6, 7.5, 3],
    "quadratic_spline": [0.2, 15, 28, 34],
    "skew_normal": [2.1, 21, 9, 2.5],
    "fgsn": [2.1, 25, 7.5, -0.8, 1.2],
    "coale_trussell": [0.8, 15.2, 0.8, 1.3],
    "brass": [2.1, 15.2, 31],
    "gompertz": [2.1, 25, 4.6],
}


@pytest.fixture(scope="session")
def typical():
    """Parameters of a realistic curve, for each model."""
    return TYPICAL


@pytest.fixture(scope="session")
def schedule():
    def make(rates, population="A", year=2000, ages=AGES, **columns):
        keys = {"population": population, "year": year, "age": ages}
        return pd.DataFrame(keys | {"rate": rates} | columns)

    return make


@pytest.fixture(scope="session")
def small():
    """Twelve simulated schedules."""
    example = fj.example()
    return example[example["year"].isin([1960, 1990, 2015])].reset_index(drop=True)
