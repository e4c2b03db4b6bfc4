"""Totals computed from published files agree with the publishers' own."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import fertjax as fj

# Totals are printed to three decimals, and each of 44 rates to five.
HFD_ROUNDING = 0.0005 + 44 * 0.000005


def sums(table, date="year"):
    births = table["rate"] * table["width"]
    return births.groupby([table["population"], table[date]]).sum(min_count=1)


def published(path):
    table = pd.read_csv(path, skiprows=2, sep=r"\s+", na_values=".", index_col=[0, 1])
    return table.iloc[:, 0].dropna()


@pytest.mark.parametrize(("name", "exposure"), [("asfrRR", None), ("birthsRR", "exposRR")])
def test_period_totals(shared, name, exposure):
    folder = shared("data/hfd-2014")
    table = fj.read(folder / f"{name}.txt", exposure=exposure and folder / f"{exposure}.txt")
    expected = published(folder / "tfrRR.txt")
    assert_allclose(sums(table)[expected.index], expected, atol=HFD_ROUNDING, rtol=0)


def test_cohort_totals(shared):
    table = fj.read(shared("data/hfd-2014/asfrVH.txt"))
    expected = published(shared("data/hfd-2014/tfrVH.txt"))
    assert_allclose(sums(table, "cohort")[expected.index], expected, atol=HFD_ROUNDING, rtol=0)


def test_triangles_give_the_published_squares(shared):
    folder = shared("data/hfd-germany")
    squares = fj.read(folder / "DEUTNPasfrRR.txt")
    for name in ("DEUTNPbirthsTR.txt", "DEUTNPasfrTR.txt"):
        table = fj.read(folder / name, exposure=folder / "DEUTNPexposTR.txt")
        assert_allclose(table["rate"], squares["rate"], atol=1.01e-5, rtol=0)


def test_orders_add_up(shared):
    table = fj.read(shared("data/hfd-germany/DEUTNPasfrRRbo.txt"))
    rates = table.pivot_table(index=["year", "age"], columns="order", values="rate")
    assert_allclose(rates[["1", "2", "3", "4", "5+"]].sum(axis=1), rates["total"], atol=3e-5)


def test_eurostat_totals(shared):
    path = shared("data/eurostat/estat_demo_frate.tsv")
    raw = pd.read_csv(path, sep="\t", index_col=0, dtype=str).filter(like="TOTAL", axis=0)
    raw = raw.rename(index=lambda key: key.split(",")[-1], columns=int).stack()
    expected = raw.str.extract(r"([\d.]+)")[0].astype(float).dropna()
    table = fj.read(path)
    error = (sums(table).reindex(expected.index) - expected).abs()
    assert error.notna().all()
    assert error.max() < 0.032
    # Where single ages stop short, Eurostat's total comes from its groups, which weight the ages
    # by their women; where an end group is missing, the total still includes it.
    series = table.groupby(["population", "year"])
    regular = series["width"].size().isin([9, 37]) & (series["rate"].count() == series.size())
    regular = regular.reindex(expected.index)
    assert regular.mean() > 0.85
    assert error[regular].max() < 46 * 0.000005


def test_wpp_totals(shared):
    levels = shared("data/wpp-2024/tfr.txt")
    table = fj.read(shared("data/wpp-2024/percentASFR5.txt"), tfr=levels)
    assert table["population"].nunique() == 297
    expected = pd.read_csv(levels, sep="\t", index_col="country").filter(regex=r"^\d+$")
    expected = expected[~expected.index.duplicated(keep=False)]
    assert_allclose(sums(table).unstack().loc[expected.index], expected, rtol=1e-6)


@pytest.mark.parametrize(
    ("name", "year", "age", "rate"),
    [
        ("national/singapore.csv", 1960, 25, 0.3239),
        ("national/france.csv", 1947, 25, 0.2018),
        ("national/england-wales.xlsx", 2022, 40, 0.0158),
        ("costa-rica/births.csv", 1950, 15, 381 / 8884),
    ],
)
def test_national_tables(shared, name, year, age, rate):
    table = fj.read(shared(f"data/{name}"))
    assert table.set_index(["year", "age"])["rate"][year, age] == pytest.approx(rate)
    assert np.all(sums(table).between(1, 8))
