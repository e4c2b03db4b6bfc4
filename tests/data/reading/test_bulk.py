"""The quick way through large files gives what the usual way gives, or leaves the file to it."""

import numpy as np
import pandas as pd
import pytest

import fertjax as fj
from fertjax.data.reading import bulk, pipeline
from fertjax.data.reading.formats import unpack


@pytest.fixture(scope="module")
def tidy():
    return fj.read(fj.example(), years=(2000, 2004))


def csv(table, *columns):
    return (table[list(columns)] if columns else table).to_csv(index=False)


def counts(table):
    return csv(table, "population", "year", "age", "births", "exposure")


def aligned(table):
    table = table.assign(population=table["population"].str[10:], rate=table["rate"].round(5))
    table = table.assign(age=table["age"].replace({15: "15-", 49: "49+"}))
    return "A title\n\n" + table[["population", "year", "age", "rate"]].to_string(index=False)


REGULAR = {
    "tidy": csv,
    "counts": counts,
    "aligned": aligned,
    "CRLF": lambda t: counts(t).replace("\n", "\r\n") + "\r\n",
    "reversed series": lambda t: csv(t.sort_values("year", ascending=False, kind="stable")),
    "shuffled": lambda t: counts(t.sample(frac=1, random_state=0)),
    "regions": lambda t: csv(
        t.assign(region=t["population"].str[10], period_length=1 + t["year"] % 2)
    ),
    "orders": lambda t: csv(pd.concat([t.assign(order="total"), t.assign(order="5+")])),
    "cohorts": lambda t: csv(t.assign(lexis="VH").rename(columns={"year": "cohort"})),
    "per 1000": lambda t: csv(t.assign(rate=t["rate"] * 1000), "population", "year", "age", "rate"),
    "gaps": lambda t: csv(t.assign(rate=t["rate"].where(np.arange(len(t)) != 600))),
}
IRREGULAR = {
    "a total": lambda t: counts(t) + "Simulated West,2004,Total,,\n",
    "a footnote": lambda t: counts(t) + "Note: age reached in the year\n",
    "a flag": lambda t: counts(t) + "Simulated West,2004,50,1 p,1000\n",
    "a spelling": lambda t: counts(t) + "SIMULATED WEST,2004,50,1,1000\n",
    "a duplicate": lambda t: counts(t) + counts(t).splitlines()[-5],
    "a blank line": lambda t: counts(t) + "\nSimulated West,2004,50,1,1000\n",
    "a further key": lambda t: csv(pd.concat([t.assign(kind="a"), t.assign(kind="b")])),
}


@pytest.mark.parametrize("name", REGULAR | IRREGULAR)
def test_both_ways_agree(tidy, read_text, monkeypatch, name):
    def read():
        try:
            return read_text(text)
        except fj.InputError as error:
            return pd.DataFrame({"error": [str(error)]})

    text, taken = (REGULAR | IRREGULAR)[name](tidy), []
    usual = read()
    monkeypatch.setattr(unpack, "LARGE_TEXT", 0)
    monkeypatch.setattr(bulk, "_HEAD", 4000)
    monkeypatch.setattr(bulk, "_BLOCK", 3000)
    monkeypatch.setattr(
        pipeline, "read_bulk", lambda *x: taken.append(bulk.read_bulk(*x)) or taken[0]
    )
    pd.testing.assert_frame_equal(read(), usual, check_exact=True)
    assert (taken[0] is not None) == (name in REGULAR)
