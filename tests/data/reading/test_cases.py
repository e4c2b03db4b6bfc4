"""Invented tables in layouts that were misread or refused, each with one right cell."""

import json
import re
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import fertjax as fj

FOLDER = Path(__file__).parent / "cases"
CASES = list(pd.read_csv(FOLDER / "expected.csv").itertuples())
# What must be said of a file. No other file may give a warning.
SAID = {
    "mixed-scales.csv": "6 of 7 series have a TFR above 15.*another scale",
    "mixed-scale.csv": "mixes scales: 1 series, such as C",
    "three-year-births.csv": "periods of several years",
    "midpoints-18-23.csv": "neither that group's first age nor its midpoint",
    "two-digit-years.csv": "two digits",
    "suppressed-lt5.csv": "leaving them out raises the estimates",
    "total-population.csv": "both sexes",
    "tidy-births-edited.csv": "rates differ from births / exposure",
    "prefixed-ages-per-million.txt": "--per 1000000",
    "excel-date-age.csv": "is a date.*--age-columns.*C:J=10-49",
    "one-row-per-birth.csv": "--values records",
}
ADVISED = {
    "prefixed-ages-per-million.txt": {"per": 1_000_000},
    "excel-date-age.csv": {"age_columns": "C:J=10-49", "values": "rates"},
    "one-row-per-birth.csv": {"values": "records"},
}
BEYOND_OPTIONS = {"total-population.csv", "tidy-births-edited.csv"}


def read(case, **more):
    options = json.loads(case.options) if isinstance(case.options, str) else {}
    options |= {"exposure": FOLDER / options["exposure"]} if "exposure" in options else {}
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            table = fj.read(FOLDER / case.file, **options, **more)
        except fj.InputError as error:
            return None, str(error)
    return table, " ".join(str(each.message) for each in caught)


@pytest.mark.parametrize("case", CASES, ids=lambda case: case.file)
def test_case(case):
    table, said = read(case)
    assert re.search(SAID.get(case.file, "^$"), said), said
    if case.file in ADVISED or case.file in BEYOND_OPTIONS:
        assert case.must == "read or say"
    if case.file in BEYOND_OPTIONS:
        return
    if case.file in ADVISED:
        table, said = read(case, **ADVISED[case.file])
        assert not said
    cell = table
    if isinstance(case.population, str):
        cell = cell[cell["population"].str.contains(case.population)]
    for name in ("year", "age", "width", "rate", "births"):
        if not np.isnan(wanted := getattr(case, name)):
            cell = cell[np.isclose(cell[name], wanted, rtol=1e-4)]
    assert len(cell)
    assert np.isnan(case.series) or table.groupby(["population", "year"]).ngroups == case.series
