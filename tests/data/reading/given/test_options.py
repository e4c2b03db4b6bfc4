"""Any rectangular table can be read with options, and a refusal's advice can be followed."""

import io
import re
import shlex

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import fertjax as fj

AGES = range(15, 50, 5)
GROUPS = [f"{age}-{age + 4}" for age in AGES]
PER_1000 = [21.4, 72.5, 108.3, 96.1, 47.2, 10.6, 0.9]
RATES = np.array(PER_1000) / 1000
ROW = ",".join(map(str, PER_1000))


def long(header="year,age,rate", row="2020,{age},{rate}"):
    cells = zip(GROUPS, PER_1000, strict=True)
    rows = [row.format(age=age, rate=rate, births=round(rate * 10)) for age, rate in cells]
    return "\n".join([header, *rows]).strip() + "\n"


def check(table):
    assert list(table["age"]) == list(AGES)
    assert set(table["width"]) == {5}
    assert_allclose(table["rate"], RATES)


@pytest.mark.parametrize(
    ("text", "options"),
    [
        (
            long("x,year,age,rate,year,age", "9,2020,{age},{rate},1,2") + "1,2,3,4",
            {"cells": "B1:D8"},
        ),
        ("a,b\n1,2\n3,4\n" + long(), {"cells": "4:"}),
        (long("", "{age},{rate}"), {"header": "none"}),
        (long("", "7,{age},{rate},1.5"), {"header": "none", "columns": {"age": 2, "rate": "C"}}),
        ("age,rate\n1,2\n" + long("0,0", "{age},{rate}"), {"header": 3, "columns": {"rate": 2}}),
        (f"t,g1,g2,g3,g4,g5,g6,g7,n\n2020,{ROW},3.5", {"age_columns": "g1:g7=15-49"}),
        (f"2020,{ROW}", {"header": "none", "age_columns": "B:H=15-49"}),
        (f"year,{','.join(GROUPS)},20-24,x\n2020,{ROW},1.5,2", {"age_columns": "2:8"}),
        (
            f"year,young,{','.join(GROUPS[1:])}\n2020,{ROW}",
            {"age_columns": ["young=15-19", "C:H"]},
        ),
        (
            f"year,{','.join('abcdefg')}\n2020,{ROW}",
            {"age_columns": dict(zip("abcdefg", GROUPS, strict=True))},
        ),
        (
            long("Variant,age,rate", "Medium,{age},{rate}") + long("", "High,{age},oops"),
            {"where": {"variant": "medium"}},
        ),
        (
            long("v,age,rate", ",{age},1.5").replace(",15-", "High,15-")
            + long("", ",{age},{rate}").replace(",15-", "Low,15-"),
            {"where": "v=Low"},
        ),
        (long() + "2020,5O+,1\n2020,?,2\n", {"where": ["age!=5O+", "age!=?"]}),
        (long("year,age,rate,rate 2", "2020,{age},{rate},1.5"), {"drop": "rate 2"}),
        (long("age,2019,2020", "{age},1.5,{rate}"), {"columns": {"rate": "2020"}}),
    ],
)
def test_options(read_text, text, options):
    check(read_text(text, **options))


def test_options_of_a_frame_use_its_row_numbers():
    frame = pd.read_csv(io.StringIO(long() + "2020,oops,1\n"))
    check(fj.read(frame, cells="0:6"))
    check(fj.read(frame, where={"age": GROUPS, "year": 2020}))


def test_marks_of_missing_values(read_text):
    table = read_text(long().replace("0.9", "-99").replace("21.4", "S"), missing=[-99, "S"])
    assert list(table["age"][table["rate"].isna()]) == [15, 45]


def test_a_filter_holds_for_the_exposure_too(read_text, write):
    women = long("v,age,women", "a,{age},10000") + long("", "b,{age},500")
    births = long("v,age,births", "a,{age},{births}") + long("", "b,{age},1")
    check(read_text(births, exposure=write("women.csv", women), where="v=a"))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"cells": "B4"}, "a range such as"),
        ({"cells": "X1:Z9"}, "nothing in the cells"),
        ({"header": "top"}, "a row, rows such as"),
        ({"header": 99}, "rows that hold text"),
        ({"where": "year"}, "COLUMN=LABEL"),
        ({"where": "year=1999"}, "has no '1999' in column 'year'; it has '2020'"),
        ({"where": "place=x"}, "no column 'place'"),
        ({"where": ["year=2020", "year!=2020"]}, "no row meets"),
        ({"age_columns": "A:C=15-49"}, "does not divide into 3"),
        ({"age_columns": "C"}, "give the ages too"),
        ({"drop": "A:C"}, "leaves no column"),
    ],
)
def test_bad_options(read_text, options, message):
    with pytest.raises(fj.InputError, match=message):
        read_text(long(), **options)


@pytest.mark.parametrize(
    ("text", "flag"),
    [
        (long() + "2020,Oct-14,0.1\n", "--where"),
        (long() + "2020,,0.2\n", "--where"),
        (long() + "2O2O,20-24,0.1\n", "--where"),
        (long() + "2020,23-27,80.5\n", "--where"),
        (long() + "2020,20-24,72.5\n", "--cells"),
        (long("k,year,age,rate", "a,2020,{age},{rate}") + "b,2020,20-24,1.5\n", "--where"),
        (long("country,age,rate", "X,{age},{rate}") + ",20-24,1.5\n", "--where"),
        (long() + "2020,50-54\n", "--cells"),
        (
            re.sub(r"-\d\d", "", long("age,width,rate", "{age},5,{rate}")) + "50,wide,0.1\n",
            "--where",
        ),
        (long("age,lexis,rate", "{age},RR,{rate}") + "20-24,XX,0.1\n", "--where"),
        (long("year,age,rate,rate", "2020,{age},{rate},1.5"), "--drop"),
        (long("", "{age},{rate}"), "--header"),
        (long(row="2020,{age},{rate}e3").replace("0.9e3", "900.5"), "--per"),
        (long("age,z", "{age},{births}"), "--values"),
        (long("age,women", "{age},{births}"), "--values"),
        (f"year,Under,{','.join(GROUPS[1:])}\n2020,{ROW}\n", "--age-columns"),
        (f"year,{','.join(GROUPS)}\n2020,{ROW}\n".replace("25-29", "prime"), "--age-columns"),
        (f"year,{','.join(GROUPS)},2O\n2020,{ROW},1.5\n", "--drop"),
        (f"year,{','.join(GROUPS)}\n2020,{ROW}\nyear,1-2,3\n2021,1.5,2\n", "--cells"),
        (long().replace("0.9", "n/p"), "--missing"),
    ],
    ids=lambda value: value[-20:],
)
def test_the_advice_of_a_refusal_works(cli, write, text, flag):
    path = write("table.csv", text)
    refused = cli("read", path)
    assert refused.exit_code == 2
    message = refused.stderr.replace("--header ROWS", "")
    example = "--age-columns.*?as in" if flag == "--age-columns" else flag
    value = re.findall(rf"(?:{example}) ('[^']*'|[^\s,;)]+)", message)[0]
    followed = cli("read", path, flag, *shlex.split(value), "--quiet")
    assert (followed.exit_code, followed.stderr) == (0, "")
    table = pd.read_csv(io.StringIO(followed.stdout))
    assert list(table["age"]) == list(AGES)
    values = table["births"] / 10_000 if flag == "--values" else table["rate"]
    assert_allclose(values[:6], RATES[:6])


RECORDS = "id,state,date,mother_age,weight\n" + "".join(
    f"{n},{state},{date},{age},1.5\n"
    for n, (state, date, age) in enumerate(
        [
            *[("A", "2020-03-01", age) for age in (20, 22, 22, 22.9, 23, 24, 24)] * 5,
            *[("B", "2021-07-15", age) for age in (21, 21, 99)],
        ]
    )
)


def test_one_row_per_birth(read_text, caplog):
    with pytest.raises(fj.InputError, match=r"one row per birth.*--values records"):
        read_text(RECORDS)
    table = read_text(RECORDS, values="records")
    assert table.groupby(["population", "year"])["births"].agg(list).to_dict() == {
        ("A", 2020): [5, 0, 15, 5, 10],
        ("B", 2021): [0, 2, 0, 0, 0],
    }
    assert "1 birth without a known" in caplog.text
    weighted = read_text(RECORDS, values="records", columns={"births": "weight"}, where="state=A")
    assert weighted["births"].sum() == 35 * 1.5
    women = pd.DataFrame({"year": 2020, "age": range(15, 50), "women": 100})
    rates = read_text(RECORDS, values="records", where="state=A", exposure=women)["rate"]
    assert (len(rates), rates.sum()) == (35, pytest.approx(0.35))
    with pytest.raises(fj.InputError, match=r"line 2: 'twenty' .* --missing twenty"):
        read_text(RECORDS.replace(",20,1.5", ",twenty,1.5"), values="records")
