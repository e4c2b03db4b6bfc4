"""Workbooks, R, Stata, JSON and the tables of other libraries give the same tidy table."""

import io
import json
import re
import struct
import zipfile
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pyarrow as pa
import pytest
from numpy.testing import assert_allclose

import fertjax as fj
from fertjax.data.read import as_table

FILES = Path(__file__).parent / "files"
AGES = np.arange(15, 50, 5)
GROUPS = [f"{age}-{age + 4}" for age in AGES]
PER_1000 = [21.4, 72.5, 108.3, 96.1, 47.2, 10.6, 0.9]
RATES = np.array(PER_1000) / 1000
COLUMNS = {"year": [2010] * 7, "age": GROUPS, "asfr": PER_1000}


def check(table, year=2010):
    first = table[:7]
    assert (list(first["age"]), set(first["width"])) == (list(AGES), {5})
    assert set(first["year"]) == {year}
    assert_allclose(first["rate"], RATES, rtol=1e-12)


@pytest.mark.parametrize(
    ("name", "populations"),
    [
        *((name, ["Côte"]) for name in ("frame.rds", "tibble.rds", "date.rds", "many.rda")),
        ("matrix.rds", ["matrix"]),
        ("tm.rds", ["tm"]),
        ("table.rds", ["N", "S"]),
        ("demog.rda", ["Norland"]),
        ("two.RData/m", ["two"]),
    ],
)
def test_files_that_r_wrote(name, populations):
    table = fj.read(FILES / name)
    check(table)
    assert list(table["population"].unique()) == populations
    assert list(table["year"].unique()) == [2010, 2011]


def test_r_vectors_gaps_and_refusals(read_text):
    check(fj.read(FILES / "vector.rds"), year=0)
    assert np.isnan(fj.read(FILES / "frame.rds")["rate"].iat[-1])
    assert_allclose(fj.read(FILES / "demog.rda")["births"][:7], PER_1000)
    with pytest.raises(fj.InputError, match=r"several objects hold a table by age \(d, m\)"):
        fj.read(FILES / "two.RData")
    check(fj.read(FILES / "two.RData", sheet="d"))
    with pytest.raises(fj.InputError, match="dimnames"):
        fj.read(FILES / "bare.rds")
    with pytest.raises(fj.InputError, match="damaged"):
        read_text((FILES / "matrix.rds").read_bytes()[:90])


@pytest.mark.parametrize("version", [114, 117, 118])
def test_stata_with_value_labels(tmp_path, read_text, version):
    frame = pd.DataFrame(COLUMNS).astype({"age": "category", "asfr": "float32"})
    frame.to_stata(path := tmp_path / "rates.dta", write_index=False, version=version)
    check(fj.read(path))
    with pytest.raises(fj.InputError, match="Stata file cannot be read"):
        read_text(path.read_bytes()[:200])


def test_a_binary_workbook(read_text):
    def record(kind, body=b""):
        code = bytes([kind]) if kind < 128 else bytes([kind & 127 | 128, kind >> 7])
        return code + bytes([len(body)]) + body

    def text(words):
        return struct.pack("<I", len(words)) + words.encode("utf-16-le")

    cells = b""
    for number, row in enumerate([list(COLUMNS), *zip(*COLUMNS.values(), strict=True)]):
        cells += record(0, struct.pack("<I", number) + bytes(13))
        for column, cell in enumerate(row):
            kind, value = (6, text(cell)) if isinstance(cell, str) else (5, struct.pack("<d", cell))
            cells += record(kind, struct.pack("<II", column, 0) + value)
    sheet = record(156, struct.pack("<II", 0, 1) + text("rId1") + text("Rates"))
    extent = record(148, struct.pack("<4I", 0, 7, 0, 2))
    content = io.BytesIO()
    with zipfile.ZipFile(content, "w") as archive:
        archive.writestr("[Content_Types].xml", "<Types/>")
        archive.writestr("xl/workbook.bin", sheet + record(144) + record(132))
        archive.writestr(
            "xl/_rels/workbook.bin.rels",
            '<Relationships><Relationship Id="rId1" Target="worksheets/s.bin"/></Relationships>',
        )
        archive.writestr("xl/worksheets/s.bin", extent + record(145) + cells + record(146))
    check(read_text(content.getvalue(), "rates.xlsb"))


@pytest.mark.parametrize(
    ("cell", "value", "message"),
    [("C3", "#REF!", "row 3: '#REF!'"), ("XFD1048576", "stray", "too large")],
)
def test_errors_and_stray_cells_of_a_workbook(tmp_path, cell, value, message):
    book = openpyxl.Workbook()
    for row in [list(COLUMNS), *zip(*COLUMNS.values(), strict=True)]:
        book.active.append(row)
    book.active[cell] = value
    book.save(tmp_path / "book.xlsx")
    with pytest.raises(fj.InputError, match=message):
        fj.read(tmp_path / "book.xlsx")


def test_an_error_cell_is_refused_in_ods_and_announced_in_xls(read_text, caplog):
    cases = Path(__file__).parents[1] / "cases"
    error = (
        b'<table:table-cell office:value-type="string" office:string-value="" '
        b'calcext:value-type="error"><text:p>#DIV/0!</text:p>'
    )
    cell, copy = rb'<table:table-cell [^>]*"0.0106"><text:p>0.0106</text:p>', io.BytesIO()
    with zipfile.ZipFile(cases / "open-document.ods") as book, zipfile.ZipFile(copy, "w") as target:
        for member in book.namelist():
            target.writestr(member, re.sub(cell, error, book.read(member)))
    with pytest.raises(fj.InputError, match="row 7: '#DIV/0!'"):
        read_text(copy.getvalue())
    content = bytearray((cases / "old-excel-births.xls").read_bytes())
    at = content.index(b"\x7e\x02\x0a\x00")  # The first number becomes a record of #DIV/0!.
    content[at : at + 2], content[at + 10 : at + 12] = b"\x05\x02", b"\x07\x01"
    assert list(read_text(bytes(content))["births"].isna()) == [True] + [False] * 6
    assert "so are errors such as #REF!" in caplog.text


RECORDS = pd.DataFrame(COLUMNS).to_dict("records")
DOCUMENTS = {
    **{way: pd.DataFrame(COLUMNS).to_json(orient=way) for way in ("columns", "split", "table")},
    "records": json.dumps(RECORDS, indent=1),
    "lines": "".join(json.dumps(each) + "\n" for each in RECORDS),
    "dict": json.dumps(COLUMNS),
    "series": json.dumps([{"id": "x", "points": RECORDS[:3]}, {"id": "x", "points": RECORDS[3:]}]),
    "notes": json.dumps([each | {"marks": [{"k": "a"}, {"k": "b"}]} for each in RECORDS]),
    "Socrata": json.dumps(
        {
            "meta": {"view": {"columns": [{"name": name} for name in COLUMNS]}},
            "data": [list(each.values()) for each in RECORDS],
        }
    ),
    "wrapped": json.dumps([{"page": 1}, RECORDS]),
    "nested": json.dumps({"result": {"records": RECORDS, "fields": [{"id": "age"}]}}),
    "rows": json.dumps([list(COLUMNS), *zip(*COLUMNS.values(), strict=True)]),
    "PxWeb": json.dumps(
        {
            "columns": [{"code": name, "text": name} for name in COLUMNS],
            "data": [{"key": ["2010", x["age"]], "values": [str(x["asfr"])]} for x in RECORDS],
        }
    ),
}


@pytest.mark.parametrize("name", DOCUMENTS)
def test_json(read_text, name):
    check(read_text(DOCUMENTS[name].encode("utf-8-sig")))


@pytest.mark.parametrize("version", [1, 2])
def test_json_stat_follows_the_index_and_the_labels(read_text, version):
    def dimension(label, names):
        index = {code: place for place, code in reversed(list(enumerate(names)))}
        return {"label": label, "category": {"index": index, "label": names}}

    dimensions = {
        "Omrade": dimension("område", {"0301": "Oslo", "1103": "Stavanger"}),
        "MorsAlder": dimension("mors alder", {group[:2]: f"{group} år" for group in GROUPS}),
        "Tid": {"label": "år", "category": {"label": {"2010": "2010"}}},
    }
    frame = {"id": list(dimensions), "size": [2, 7, 1], "role": {"geo": ["Omrade"]}}
    cube = {"label": "Rates per 1,000 women", "value": [*PER_1000, *[50.5] * 6, None]}
    document = cube | frame | {"dimension": dimensions}
    if version == 1:
        document = {"dataset": cube | {"dimension": dimensions | frame}}
    table = read_text(json.dumps(document))
    check(table)
    assert list(table["population"].unique()) == ["Oslo", "Stavanger"]
    assert np.isnan(table["rate"].iat[-1])
    assert set(read_text(json.dumps(document), population="1103")["population"]) == {"Stavanger"}
    with pytest.raises(fj.InputError, match="13 values for 14 cells"):
        read_text(json.dumps(document).replace(", null", ""))


def test_python_tables():
    arrow = pa.table(COLUMNS)
    for each in (COLUMNS, RECORDS, arrow, arrow.to_batches()[0], arrow.to_pandas().to_records()):
        check(as_table(each))
    tidy = as_table(COLUMNS)
    pd.testing.assert_frame_equal(as_table(pa.table(tidy)), tidy)


def test_polars_tables():
    polars = pytest.importorskip("polars")
    frame = polars.DataFrame(COLUMNS).with_columns(polars.col("age").cast(polars.Categorical))
    for each in (frame, frame.lazy()):
        check(as_table(each))
    check(as_table((frame["age"], frame["asfr"])), year=0)


def test_series_and_arrays():
    women = np.full(7, 10_000)
    for each in (
        pd.Series(RATES, AGES),
        pd.Series(PER_1000, GROUPS, name="asfr"),
        pd.Series(RATES, pd.IntervalIndex.from_breaks(range(15, 51, 5), closed="left")),
        dict(zip(GROUPS, RATES, strict=True)),
        (AGES, RATES),
        [GROUPS, PER_1000],
        (range(15, 50, 5), RATES * women, women),
        np.column_stack([AGES + 2.5, RATES]),
    ):
        check(as_table(each), year=0)
    assert len(fj.graduate((AGES, RATES))) == 35


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (RATES, r"\(ages, rates\)"),
        (pd.Series(RATES), "index it by age"),
        ((AGES, RATES[1:]), r"differ in length \(6, 7\)"),
        (np.ones((7, 7)), "dict of named columns"),
        ({"age": [15, 20], "rate": [0.1]}, "same length"),
        ({}, "is empty"),
        (None, "expected a path"),
    ],
)
def test_what_is_no_table(data, message):
    with pytest.raises(fj.InputError, match=message):
        as_table(data)


def test_a_pc_axis_file_is_refused_by_name(read_text):
    with pytest.raises(fj.InputError, match="PC-Axis file; download"):
        read_text('CHARSET="ANSI";\nSTUB="age";\nHEADING="year";\nDATA=\n1 2\n3 4;\n')
