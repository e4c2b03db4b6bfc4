"""What cannot be read is refused with its file, place and cause."""

import datetime
import gzip
import zipfile

import openpyxl
import pandas as pd
import pytest

import fertjax as fj
from fertjax.data.reading.formats import grid

GOOD = """year,age,rate
2000,15-19,12.5
2000,20-24,60.1
2000,25-29,110.4
2000,30-34,98.2
2000,35-39,45.3
2000,40-44,9.6
"""
BIRTHS = "year,age,births\n2000,20,50\n2000,21,60\n2000,22,70\n"


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (GOOD + "2000,20-24,60.1\n", "line 8: year 2000, age 20-24 is a duplicate of line 3"),
        (GOOD + "2000,23-27,80\n", "line 8: .*age 23-27 overlaps age 2.-2. of line [34]"),
        (GOOD + "2000,22,80\n", "line 8: .*age 22 overlaps age 20-24 of line 3"),
        (GOOD + "2000,Oct-14,0.1\n", "line 8: the age 'Oct-14' is a date"),
        (GOOD + "2000,14-oct,0.1\n", "line 8: .* is a date"),
        (GOOD + "2000,10/14/2024,0.1\n", "line 8: .* is a date"),
        (GOOD + "2000,41913,0.1\n", "line 8: .* is a date"),
        ("year,14-Oct,15-19,20-24\n2000,1,20,60\n", "line 1: .* is a date"),
        ("year,15-19,2O-24,25-29\n2000,1,20,60\n", "line 1: '2O-24' holds numbers"),
        (GOOD.replace("60.1", "sixty"), "line 3: 'sixty' in 'rate' is not a number"),
        (GOOD.replace("12.5", "12.5.1"), "line 2: '12.5.1'"),
        (GOOD.replace("9.6", "#REF!"), "line 7: '#REF!'"),
        ('"A title\non two lines"\n\n' + GOOD.replace("60.1", "6O"), "line 6: '6O'"),
        (GOOD.replace("60.1", '"60,1"'), "line 3: '60,1' .* decimal mark"),
        (GOOD.replace("60.1", "60,1"), "line 3: has 4 fields where the header has 3"),
        (GOOD.replace(".", ","), "line 2: has 4 fields"),
        (GOOD + "2000,45-49", "line 8: has 2 fields"),
        (GOOD.replace("2000,20", '2000,"20'), "quote"),
        (GOOD.replace("2000,20", "20O0,20"), "line 3: '20O0' is not a year"),
        (GOOD.replace("2000,20", ",20"), "line 3: '' is not a year"),
        (GOOD.replace("20-24", ""), "line 3: has a value but no age"),
        (GOOD.replace("20-24", "24-20"), "line 3: '24-20' is not an age"),
        (GOOD.replace("rate", "rate,said") + "2000,20-24,61,again\n", "line 8: .*differ in 'said'"),
        ("year,age,cohort,rate\n2000,20,1970,0.1\n", "line 2: women born in 1970"),
        ("year;age;births\n2000;20;1.234\n2000;21;2.345\n", "line 2: '1.234' .* --decimal"),
        (GOOD.replace("rate", "deaths"), "no rates or births found"),
        (GOOD.replace("rate", "value").replace(".", "000."), "no scale .* --per 1000000"),
        ("year,rate\n2000,0.1\n", "no ages found"),
        ("year,age,rate\n", "no rows of data"),
        ("2000,20,0.1\n2000,21,0.1\n", "no header found"),
        (" \n", "is empty"),
        ("<!DOCTYPE html><title>Log in</title><input type=password>", "saved login page"),
        ("<html><body>Not found</body></html>", "web page"),
        ('{"age": [20', "line 1: the JSON is damaged"),
        ("<?xml version='1.0'?><a/>", "is XML"),
        (b"\xd0\xcf\x11\xe0\xa1\xb1", "damaged or password-protected"),
        (b"PK\x03\x04 cut short", "damaged"),
        (b"PAR1 cut short", "damaged"),
        (gzip.compress(GOOD.encode(), mtime=0)[:-9], "damaged"),
        (bytes(range(128)), "is not text"),
        (("Москва\n" + GOOD).encode("cp1251"), "line 1: is neither UTF-8 .* --encoding"),
        (GOOD.replace("20-24", "#NAME?"), "line 3: '#NAME.' is not an age"),
        (GOOD.replace("2000,20", "NaN,20"), "line 3: 'NaN' is not a year"),
    ],
    ids=lambda value: str(value)[-30:],
)
def test_faults_are_placed(read_text, text, message):
    with pytest.raises(fj.InputError, match=rf"table\.csv.*{message}"):
        read_text(text)


def test_a_date_in_a_workbook(tmp_path):
    book = openpyxl.Workbook()
    for row in (["age", "rate"], [datetime.date(2014, 10, 1), 0.001], ["15-19", 0.02]):
        book.active.append(row)
    book.save(tmp_path / "book.xlsx")
    with pytest.raises(fj.InputError, match=r"book\.xlsx, sheet Sheet, row 2: .* is a date"):
        fj.read(tmp_path / "book.xlsx")


@pytest.mark.parametrize(
    ("women", "message"),
    [
        ("year,age,women\n2000,20,900\n2000,22,900\n", "line 3: .*age 21 has no exposure in"),
        ("year,age,women\n2000,20-24,900\n", "line 2: .*has no exposure in"),
        ("year,age,women\n2000,20,900\n2000,21,9\n2000,22,900\n", "line 3: .*60 births but .* 9"),
        ("cohort,age,women\n1980,20,900\n", "line 1: the exposure does not match: it is by birth"),
        (BIRTHS, "holds births, not exposure"),
    ],
)
def test_exposure_must_match(read_text, write, women, message):
    with pytest.raises(fj.InputError, match=message):
        read_text(BIRTHS, exposure=write("women.csv", women))


def test_finer_exposure_is_summed(read_text):
    women = pd.DataFrame({"year": 2000, "age": range(101), "population": range(1000, 1101)})
    table = read_text("year,age,births\n2000,20-24,511\n2000,25-29,1027\n", exposure=women)
    assert table["rate"].tolist() == [0.1, 0.2]


def test_counts_are_never_rates(read_text):
    counts = GOOD.replace(".", "")  # As rates per 10,000 these would be plausible.
    for text, options in (
        (counts.replace("rate", "births"), {}),
        (counts.replace("rate", "count"), {}),
        ("Live births by age of mother\n" + counts.replace("rate", "value"), {}),
        (counts.replace("rate", "value"), {"name": "births.csv"}),
        (counts.replace("rate", "value"), {"values": "births"}),
    ):
        table = read_text(text, **options)
        assert table["rate"].isna().all()
        assert table["births"][0] == 125
    with pytest.warns(fj.FertjaxWarning, match="if they are counts give --values births"):
        read_text(counts.replace("rate", "value"))


def test_scale_is_inferred_only_when_one_is_plausible(read_text, caplog):
    text = "year,age,rate\n" + "".join(f"2000,{age},230.5\n" for age in range(15, 50))
    with pytest.raises(fj.InputError, match=r"ambiguous.*--per 1000 or --per 10000"):
        read_text(text)
    assert read_text(text, per=10_000)["rate"][0] == pytest.approx(0.02305)
    assert read_text("Per 1,000 women\n" + text)["rate"][0] == pytest.approx(0.2305)
    read_text(GOOD)
    assert "per 1,000 women (inferred; median TFR 1.68)" in caplog.text


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"population": "Mars"}, "unknown population 'Mars'; it has table"),
        ({"years": "1900:1910"}, "runs from 2000 to 2000"),
        ({"years": (2001, 2000)}, "first and a last year"),
        ({"years": [1990, 2000, 2010]}, "first and a last year"),
        ({"order": 1}, "has no birth orders"),
        ({"per": 0}, "positive"),
        ({"sheet": "A"}, "no workbook"),
        ({"encoding": "martian"}, "unknown encoding"),
        ({"columns": {"age": "Edad"}}, "no column 'Edad'; its columns are 'year', 'age', 'rate'"),
        ({"columns": {"height": "age"}}, "unknown column role"),
        ({"tfr": pd.DataFrame({"year": [2000], "tfr": [2.0]})}, "do not add up to 100"),
    ],
)
def test_bad_options(read_text, options, message):
    with pytest.raises(fj.InputError, match=message):
        read_text(GOOD, **options)


def test_what_is_not_a_file(tmp_path):
    for source, message in ((tmp_path, "folder"), (tmp_path / "no", "no such"), (3, "a path")):
        with pytest.raises(fj.InputError, match=message):
            fj.read(source)


def test_size_limits_count_unpacked_content(read_text, tmp_path, monkeypatch):
    assert grid.MAX_ROWS >= 10_000_000
    padded = GOOD + "\n" * 5000
    with zipfile.ZipFile(tmp_path / "small.zip", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("table.csv", padded)
    monkeypatch.setattr(grid, "MAX_BYTES", 1000)
    for attempt in (
        lambda: read_text(padded),
        lambda: read_text(gzip.compress(padded.encode())),
        lambda: fj.read(tmp_path / "small.zip"),
    ):
        with pytest.raises(fj.InputError, match="limit is 1,000 bytes"):
            attempt()
    monkeypatch.setattr(grid, "MAX_ROWS", 5)
    with pytest.raises(fj.InputError, match="limit is 5 rows"):
        read_text(GOOD)
