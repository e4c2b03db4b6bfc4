"""Results of awkward input: odd labels, a bad year and a population without data."""

import warnings

import numpy as np
import pandas as pd
import pytest

import fertjax as fj

LABELS = {
    "Simulated Island": '<script>document.title="x"</script>',
    "Simulated North": r"$x_ and \nothing$",
    "Simulated South": "_東京 Ελλάδα & ../co",
    "Simulated West": "West",
}


@pytest.fixture(scope="session")
def labels():
    return list(LABELS.values())


@pytest.fixture(scope="session")
def quietly():
    def run(verb, *arguments, **options):
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", fj.FertjaxWarning)
            return verb(*arguments, **options)

    return run


@pytest.fixture(scope="session")
def table():
    data = fj.example()
    return fj.read(data.assign(population=data["population"].map(LABELS)))


@pytest.fixture(scope="session")
def recent(table):
    data = table[table["year"].between(2010, 2015)].copy()
    data.loc[(data["population"] == "West") & (data["year"] == 2012), ["rate", "births"]] = 0.0
    empty = data[data["population"] == "West"].assign(population="!", rate=np.nan, births=np.nan)
    return fj.read(pd.concat([data, empty]))


@pytest.fixture(scope="session")
def fits(recent, quietly):
    return quietly(fj.fit, recent, ["hadwiger", "gompertz"])


@pytest.fixture(scope="session")
def posterior(recent, quietly):
    return quietly(fj.sample, recent, seed=1)


@pytest.fixture(scope="session")
def forecast(table):
    return fj.forecast(table, year=2010)


@pytest.fixture(scope="session")
def backtest(table):
    return fj.backtest(table, years=[1990, 1995], methods=["freeze_rates", "extrapolate"])


@pytest.fixture(scope="session")
def page(fits, posterior, forecast, backtest, labels, tmp_path_factory):
    path = tmp_path_factory.mktemp("page") / "report.html"
    return fj.report.write_report([fits, posterior, forecast, backtest], path, population=labels[0])
