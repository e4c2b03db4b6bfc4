"""Tables whose numbers could go wrong unnoticed come out right, or with a warning or an error."""

import calendar
import io
import json
import re
import zipfile
from decimal import Decimal

import openpyxl
import pytest
from numpy.testing import assert_allclose

import fertjax as fj
from fertjax.data.reading.values.labels import parse_order

GROUPS = ["15-19", "20-24", "25-29", "30-34", "35-39", "40-44"]
BIRTHS = [120, 600, 1100, 980, 450, 96]
MONTHS = calendar.month_name[1:]
SHARES = f"year,{','.join(GROUPS)}\n2010-2012,5.5,20,30,29.5,12,3\n"


def table(header, *blocks):
    rows = [x.format(age=a, b=b) for x in blocks for a, b in zip(GROUPS, BIRTHS, strict=True)]
    return "\n".join([header, *rows]) + "\n"


def women(*years, heading="exposure"):
    return table(f"year,age,{heading}", *(f"{year},{{age}},10000" for year in years))


@pytest.mark.parametrize(("cell", "mark"), [("999.0", 999), ("999", 999.0), ("9,90", 9.9)])
def test_a_missing_number_is_known_in_any_spelling(read_text, cell, mark):
    found = read_text(f"age;births\n20;50\n21;{cell}\n22;70\n", missing=mark)
    assert list(found["births"].isna()) == [False, True, False]


def test_decimals_are_numbers():
    found = fj.read({"age": [20, 21], "births": [Decimal("112.345"), Decimal(600)]})
    assert list(found["births"]) == [112.345, 600]


def test_quotes_between_spaces_are_no_part_of_a_label(read_text):
    found = read_text(table('"year" "country" "age" "births"', ' 2000  "New Zealand" "{age}" {b}'))
    assert set(found["population"]) == {"New Zealand"}


def test_an_error_cell_with_a_namespace_is_refused(read_text):
    book, plain, prefixed = openpyxl.Workbook(), io.BytesIO(), io.BytesIO()
    for row in (["age", "births"], [20, 50], [21, "#REF!"], [22, 70]):
        book.active.append(row)
    book.save(plain)
    with zipfile.ZipFile(plain) as source, zipfile.ZipFile(prefixed, "w") as target:
        for name in source.namelist():
            xml = source.read(name)
            if "worksheets/" in name:
                xml = re.sub(rb"<(/?)(?=\w)", rb"<\1x:", xml).replace(b"xmlns=", b"xmlns:x=")
            target.writestr(name, xml)
    with pytest.raises(fj.InputError, match="row 3: '#REF!'"):
        read_text(prefixed.getvalue())


RECORDS = [{"age": 20, "births": 50}, {"age": 21, "births": 60}]
EACH_BIRTH = {"values": "records"}


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        (json.dumps({"A": RECORDS, "B": RECORDS}), {}, "2 lists of records"),
        (json.dumps([{"area": "A", "x": RECORDS, "y": RECORDS}]), {}, "2 lists of records"),
        ("age,births,age,women\n20,5,20,90\n21,6,22,80\n", {}, "line 3: 'age' is '21' .* '22'"),
        ("year,end year,age,births\n2010,2008,20,5\n", {}, "line 2: '2008' .* before"),
        ("note,age\nx,20\nx,21\nx,12,33\n", EACH_BIRTH, "line 4: has 3 fields"),
        (
            "age,w\n20,1.5\n20,99\n",
            EACH_BIRTH | {"columns": {"births": "w"}, "missing": 99},
            "line 3: has no weight in 'w'; --where 'w!=99'",
        ),
        ("", {"where": {"variant": []}}, "no label for 'variant'"),
        ("", {"encoding": 1252}, "unknown encoding"),
    ],
)
def test_refusals(read_text, text, options, message):
    with pytest.raises(fj.InputError, match=message):
        read_text(text, **options)


def test_where_fills_neither_flags_nor_records_down(read_text):
    flagged = "age,births,flag\n20,50,e\n21,60,\n22,70,\n"
    assert list(read_text(flagged, where="flag!=e")["age"]) == [21, 22]
    twins = "age,twin\n20,yes\n20,\n21,\n21,yes\n"
    assert list(read_text(twins, where="twin=yes", **EACH_BIRTH)["births"]) == [1, 1]


def test_records_are_counted_by_their_dates_and_places(read_text):
    text = "country,date,age\nSpain,20190315,20\nSPAIN,20190415,20\nSpain,20200315,20\n"
    found = read_text(text, **EACH_BIRTH)
    assert found[["year", "births"]].to_numpy().tolist() == [[2019, 2], [2020, 1]]


@pytest.mark.parametrize(
    ("text", "options", "doubt"),
    [
        ("year,age\n98,20\n99,21\n", EACH_BIRTH, "'98' in 'year' is no year"),
        ("c,age\n1980,20\n1981,21\n", EACH_BIRTH | {"columns": {"cohort": "c"}}, "no effect"),
        (
            "year,month,age,births\n"
            + "".join(f"{y},{m},20,5\n" for y in (2019, 2020) for m in MONTHS)
            + "2019,Total,20,60\n",
            {},
            "line 14 has none, so its year is left out",
        ),
        ("age,births 2010,births 2011 (thousands)\n20,500,0.5\n21,600,0.6\n", {}, "only the"),
    ],
)
def test_doubts(read_text, text, options, doubt):
    with pytest.warns(fj.FertjaxWarning, match=doubt):
        read_text(text, **options)


def test_each_population_covers_its_own_months(read_text):
    months = {"whole": range(1, 13), "half": range(1, 7)}
    blocks = [f"{name},2020,{m},{{age}},{{b}},120000" for name in months for m in months[name]]
    found = read_text(table("country,year,month,age,births,women", *blocks))
    assert_allclose(found["rate"], [b / 10_000 for b in BIRTHS] * 2)


@pytest.mark.parametrize(
    ("header", "blocks"),
    [
        ("indicator,unit,age,value", ["Births,Number,{age},{b}", "Women,Thousands,{age},10"]),
        ("indicator,age,value (thousands)", ["Births,{age},{b}e-3", "Women,{age},10"]),
        ("age,males (thousands),females (thousands)", ["{age},0,{b}e-3"]),
        ("age,births,males,females", ["{age},{b}.000001,10000,10000"]),
    ],
)
def test_counts_are_on_their_own_scales(read_text, header, blocks):
    found = read_text(table(header, *blocks))
    assert_allclose(found["births"], BIRTHS)
    assert "males (" in header or set(found["exposure"]) == {10_000}


@pytest.mark.parametrize("label", ["3 and above", ">=3", "≥3", ">2", "more than 2", "3 und höher"])
def test_open_orders(label):
    assert parse_order(label) == "3+"


def test_only_a_heading_without_an_order_is_the_total(read_text):
    orders = ["1", "2 or more", "unknown"]
    header = ",".join(["age", "births", *(f"births order {each}" for each in orders)])
    found = read_text(f"{header}\n20,9,5,3,1\n21,9,5,3,1\n")
    births = dict(zip(found["order"], found["births"], strict=True))
    assert births == {"total": 9, "1": 5, "2+": 3, "unknown": 1}


def test_over_an_age_that_has_its_own_row(read_text):
    found = read_text("age,births\n43,9\n44,8\n45,5\n>45,7\n")
    assert dict(zip(found["age"], found["births"], strict=True)) == {43: 9, 44: 8, 45: 5, 46: 7}


def test_both_files_may_call_their_values_the_same(read_text, write):
    exposure = write("women.csv", women(2010, heading="value"))
    births = table("year,age,value", "2010,{age},{b}")
    found = read_text(births, exposure=exposure, columns={"births": "value"})
    assert set(found["exposure"]) == {10_000}


@pytest.mark.parametrize(
    ("exposure", "message"),
    [
        (women(2010, 2011), "line 2: .* has no exposure for 2012"),
        (table("year,order,age,women", "2010,1,{age},10000"), "orders 1 and no total"),
    ],
)
def test_exposure_of_only_a_part_is_refused(read_text, write, exposure, message):
    births = table("year,age,births", "2010-2012,{age},{b}")
    with pytest.raises(fj.InputError, match=message):
        read_text(births, exposure=write("women.csv", exposure))


@pytest.mark.parametrize(
    ("text", "option", "other"),
    [
        (table("year,age,births", "2010,{age},{b}"), "exposure", women("2010-2014")),
        (SHARES, "tfr", "year,tfr\n2010,2.5\n2011,2.2\n2012,2.0\n"),
    ],
)
def test_periods_of_other_lengths_are_doubted(read_text, write, text, option, other):
    with pytest.warns(fj.FertjaxWarning, match="give both tables the same periods"):
        read_text(text, **{option: write("other.csv", other)})
