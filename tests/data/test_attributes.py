"""The columns that describe a series without being its keys: `region` and `period_length`."""

import pandas as pd
import pytest

import fertjax as fj
from fertjax.data.csv_text import write_csv

RATES = dict(zip(range(15, 50, 5), (0.02, 0.07, 0.11, 0.09, 0.04, 0.01, 0.001), strict=True))


def table(names, keys):
    rows = [(*key, f"{age}-{age + 4}", rate) for key in keys for age, rate in RATES.items()]
    return pd.DataFrame(rows, columns=[*names, "age", "rate"])


def test_both_survive_every_step(tmp_path):
    keys = [(town, region, "1950-1954") for town, region in ("aN", "bN", "cS")]
    source = table(["population", "region", "year"], keys)
    women = source.drop(columns=["rate", "region"]).assign(exposure=5000)
    tidy = fj.read(source, exposure=women)
    assert list(tidy)[:5] == ["population", "region", "lexis", "year", "period_length"]
    write_csv(tidy, tmp_path / "tidy.csv")
    pd.testing.assert_frame_equal(fj.read(tmp_path / "tidy.csv"), tidy)
    pd.testing.assert_frame_equal(fj.read(tidy[::-1]), tidy)
    for step in (fj.read, fj.graduate):
        one = step(tidy, population="c")
        assert (set(one["region"]), set(one["period_length"])) == ({"S"}, {5})


@pytest.mark.parametrize(
    ("names", "keys", "kept"),
    [
        (["region"], ["N", "S"], False),
        (["country", "region"], ["XN", "XS"], False),
        (["country", "region"], ["XN", "YN"], True),
        (["region", "municipality"], [("North", "a"), ("North", "b"), ("South", "c")], True),
    ],
)
def test_a_region_is_kept_only_beside_a_finer_population(names, keys, kept):
    assert ("region" in fj.read(table(names, keys))) == kept


@pytest.mark.parametrize("wide", [False, True])
@pytest.mark.parametrize(
    ("periods", "lengths"),
    [
        (["1950-1955", "1955-1960"], [5, 5]),
        (["1950-1954", "1955-1959"], [5, 5]),
        (["1950-55", "1970-75"], [5, 5]),
        (["2010-2012", "2011-2013", "2012-2014"], [3, 3, 3]),
        (["2010-2011", "2012-2013"], [2, 2]),
        (["1995-1999", "2000"], [5, 1]),
        (["2019/20", "2020/21"], None),
        (["2019-2020", "2020-2021"], None),
    ],
)
def test_the_length_of_a_period(periods, lengths, wide):
    source = table(["year"], [(each,) for each in periods])
    if wide:
        source = source.pivot_table(index="age", columns="year", values="rate").reset_index()
    first = fj.read(source).query("age == 15")
    assert (list(first["period_length"]) if "period_length" in first else None) == lengths
