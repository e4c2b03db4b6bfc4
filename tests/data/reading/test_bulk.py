"""The quick way through large files gives what the usual way gives, or leaves the file to it."""

import numpy as np
import pandas as pd
import pytest

import fertjax as fj
from fertjax.data.csv_text import write_csv
from fertjax.data.reading import pipeline
from fertjax.data.reading.bulk import parsing, records
from fertjax.data.reading.formats import unpack


@pytest.fixture(scope="module")
def tidy():
    return fj.read(fj.example(), years=(2000, 2004))


def csv(table, *columns):
    return (table[list(columns)] if columns else table).to_csv(index=False)


def counts(table):
    return csv(table, "population", "year", "age", "births", "exposure")


def groups(table):
    table = table[table["age"] % 5 == 0]
    return table.assign(age=[f"{age}-{age + 4}" for age in table["age"]])


def variants(table):
    table = table[["population", "year", "age", "rate"]]
    return pd.concat([table.assign(variant="low"), table.assign(variant="high")])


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
    "by age": lambda t: csv(t.sort_values("age", kind="stable")),
    "groups": lambda t: counts(groups(t)),
    "a late open group": lambda t: counts(t) + "Simulated West,2004,50+,1,1000\n",
    "a late lost sign": lambda t: counts(groups(t)) + "Simulated West,2004,50,1,1000\n",
    "quoted": lambda t: t.assign(population=t["population"] + ", the").to_csv(quoting=1),
    "decimal comma": lambda t: t.to_csv(sep=";", decimal=",", index=False),
    "remarks": lambda t: csv(t.assign(source=t["population"].str[10:], se=t["rate"] / 9)),
    "a variant": lambda t: variants(t).to_csv(index=False),
    "shuffled variants": lambda t: variants(t).sample(frac=1, random_state=0).to_csv(index=False),
    "one series a year": lambda t: csv(t.assign(population="A", year=1900 + t.index // 35)),
}
IRREGULAR = {
    "a late unit": lambda t: csv(
        t.assign(
            unit=np.where(t.index < 665, "per woman", "per 1000"),
            rate=t["rate"] * np.where(t.index < 665, 1, 1000),
        ),
        *("population", "year", "age", "unit", "rate"),
    ),
    "groups from another source": lambda t: csv(
        pd.concat([t.assign(source="a"), groups(t).assign(source="b")]),
        *("population", "source", "year", "age", "rate"),
    ),
    "a late thousands separator": lambda t: (
        t[["population", "year", "age", "births"]].assign(births=200).to_csv(sep=";", index=False)
        + "Simulated West;2004;50;1.200\n"
    ),
    "a late blank year": lambda t: counts(t) + "Simulated West,,50,1,1000\n",
    "a shuffled duplicate": lambda t: counts(pd.concat([t.sample(frac=1, random_state=0), t[:1]])),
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
    monkeypatch.setattr(records, "_HEAD", 4000)
    monkeypatch.setattr(parsing, "_BLOCK", 3000)
    monkeypatch.setattr(
        pipeline, "read_bulk", lambda *x: taken.append(records.read_bulk(*x)) or taken[0]
    )
    pd.testing.assert_frame_equal(read(), usual, check_exact=True)
    assert (taken[0] is not None) == (name in REGULAR)


def test_a_population_is_found_by_its_code(tidy, read_text, monkeypatch):
    monkeypatch.setattr(unpack, "LARGE_TEXT", 0)
    monkeypatch.setattr(records, "_HEAD", 4000)
    text = csv(
        tidy.assign(code=tidy["population"].str[10]), "population", "code", "year", "age", "rate"
    )
    assert set(read_text(text, population="W")["population"]) == {"Simulated West"}


def test_a_table_of_many_blocks_is_scaled_and_checked_series_by_series(tmp_path):
    ages, count = np.arange(15, 50), 15_000
    rates = np.tile(np.round(130 * np.exp(-(((ages - 28) / 8) ** 2)), 1), (count, 1))
    rates[12_345] *= 6
    names, years = np.divmod(np.arange(count).repeat(35), 50)
    table = {"population": names, "year": 1950 + years, "age": np.tile(ages, count)}
    write_csv(pd.DataFrame(table | {"rate": rates.ravel()}), tmp_path / "large.csv")
    with pytest.warns(fj.FertjaxWarning, match="2 of 15,000 series .* for 246, year 1995"):
        result = fj.read(tmp_path / "large.csv")
    assert result["rate"].sum() == pytest.approx(rates.sum() / 1000)
