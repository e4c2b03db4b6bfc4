"""Each way of writing one small table gives the same tidy table."""

import gzip
import io
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal

import fertjax as fj

AGES = range(15, 50, 5)
GROUPS = [f"{age}-{age + 4}" for age in AGES]
RATES = {
    2000: [12.5, 60.1, 110.4, 98.2, 45.3, 9.6, 0.5],
    2001: [11.0, 55.7, 105.9, 101.3, 49.8, 10.2, 0.7],
}


def long(header="year,age,rate", row="{year},{age},{rate}", ages=GROUPS, number=str):
    rows = [
        row.format(year=year, age=age, rate=number(rate))
        for year, rates in RATES.items()
        for age, rate in zip(ages, rates, strict=True)
    ]
    return "\n".join([header, *rows]) + "\n"


def ages_across(corner="year", heading="{}", sep=","):
    rows = [[corner, *map(heading.format, GROUPS)], *([y, *r] for y, r in RATES.items())]
    return "".join(sep.join(map(str, row)) + "\n" for row in rows)


def years_across(corner="age", heading="{}", sep=",", label="{}"):
    rows = [[corner, *map(heading.format, RATES)]]
    rows += zip(map(label.format, GROUPS), *RATES.values(), strict=True)
    return "".join(sep.join(map(str, row)) + "\n" for row in rows)


def comma(rate):
    return str(rate).replace(".", ",")


def same(table, clean):
    assert_frame_equal(table, clean, rtol=1e-12, atol=0)


@pytest.mark.parametrize(
    "form",
    [
        "{a}-{b}",
        "{a} – {b} Years",
        "{a} to {b}",
        "Y{a}-{b}",
        "Y{a}T{b}",
        "{a}_{b}",
        "{a} à {b} ans",
        "De {a} a {b} años",
        "{a} bis {b} Jahre",
        "{a} bis unter {c} Jahre",
        "{a}-{b} anni",
        "{a}-{c}",
        '"[{a},{c})"',
        "{a}",
        "{a}.0",
        "{m}",
        "'{a}-{b}",
        "  AGED {a} - {b}  ",
        '"Age-specific fertility rate, females {a} to {b} years"',
        '"Births per 1,000 women aged {a}-{b} [note 3]"',
        "Y{a}-{b}:From {a} to {b} years",
    ],
)
def test_age_groups(read_text, clean, form):
    ages = [form.format(a=a, b=a + 4, c=a + 5, m=a + 2.5) for a in AGES]
    same(read_text(long(ages=ages)), clean)


@pytest.mark.parametrize(
    "form", ["{}", "{} ans", "Y{}", "{} años", "{} Jahre", "{} anni", "age {}", "X{}", "{}.5"]
)
@pytest.mark.parametrize("wide", [False, True])
def test_single_ages(read_text, form, wide):
    labels = [form.format(age) for age in range(15, 50)]
    text = "year,age,rate\n" + "".join(f"2000,{label},0.05\n" for label in labels)
    table = read_text(f"year,{','.join(labels)}\n2000{',0.05' * 35}" if wide else text)
    assert table["age"].tolist() == list(range(15, 50))
    assert set(table["width"]) == {1}


@pytest.mark.parametrize(
    ("first", "last"),
    [
        ("Under 20", "45 and over"),
        ("<20", "45+"),
        ("19 and under", "45 years or older"),
        ("Y_LT20", "Y_GE45"),
        ("Moins de 20 ans", "45 ans ou plus"),
        ("Menos de 20 años", "45 y más años"),
        ("unter 20", "45 und älter"),
        ("fino a 19 anni", "45 anni e più"),
        ("≤19", "≥45"),
        ("-19", "45-"),
    ],
)
def test_open_groups_get_a_stated_width(read_text, clean, caplog, first, last):
    same(read_text(long(ages=[first, *GROUPS[1:-1], last])), clean)
    assert "under 20 as 15-19 (width 5), 45+ as 45-49 (width 5)" in caplog.text


def test_open_width_can_be_set(read_text):
    table = read_text(long(ages=[*GROUPS[:-1], "45+"]), open_width=10)
    assert table["width"].tolist()[:7] == [5] * 6 + [10]


@pytest.mark.parametrize(
    "header",
    [
        "YEAR,AGE,ASFR",
        " Year , Age group , Fertility rate ",
        "Año,Edad de la madre,Tasa de fecundidad",
        "Année,Âge de la mère,Taux de fécondité",
        "Jahr,Altersgruppe,Geburtenziffer",
        "Anno,Età,Tasso di fecondità",
        "TIME_PERIOD,AgeGrp,OBS_VALUE",
        "Periodo,Edad,Total",
        "period,Age of mother at birth,Live births per 1000 women in age group",
        "jaar,leeftijd,vruchtbaarheid",
        "year,,value",
    ],
)
def test_column_names(read_text, clean, header):
    same(read_text(long(header)), clean)


def test_columns_named_outright(read_text, clean):
    text = long("t,a,crude,rate", "{year},{age},{rate},0.01")
    same(read_text(text, columns={"year": "t", "age": "A", "rate": "crude"}), clean)


TEXTS = {
    "semicolons": long("year;age;rate", "{year};{age};{rate}", number=comma),
    "quoted commas": long(row='"{year}","{age}","{rate}"', number=comma),
    "padded quotes": long('"year", "age", "rate"', '"{year}", "{age}", "{rate}"'),
    "tabs": long("year\tage\trate", "{year}\t{age}\t{rate}"),
    "bars": long("year|age|rate", "{year}|{age}|{rate}"),
    "aligned": long("  year   age   rate", "  {year}   {age}   {rate}"),
    "aligned commas": long("year age rate", "{year} {age} {rate}", number=comma),
    "R table": long('"year" "age" "rate"', '{year} "{age}" {rate}'),
    "sep line": "sep=;\n" + long("year;age;rate", "{year};{age};{rate}"),
    "CRLF": long().replace("\n", "\r\n"),
    "CR": long().replace("\n", "\r"),
    "empty rows": "\n\n" + long().replace("\n", "\n\n,,\n"),
    "trailing delimiters": long(row="{year},{age},{rate},"),
    "no last line end": long().rstrip(),
    "flags": long(row="{year},{age},{rate} ep"),
    "marked years": long(row="{year} (p),{age},{rate}"),
    "dates": long(row="{year}-01-01,{age},{rate}"),
    "per woman": long(number=lambda rate: f"{rate / 1000:.4f}"),
    "exponents": long(number=lambda rate: f"{rate / 1000:E}"),
    "per 10,000": long(number=lambda rate: f"{rate * 10:.0f}"),
    "thousands": long(number=lambda rate: f'"{rate * 10:,.0f}"'),
    "spaced thousands": long(number=lambda rate: f"{rate * 10:,.1f}".replace(",", "\u202f")),
    "dotted thousands": long(
        "year;age;rate", "{year};{age};{rate}", number=lambda r: f"{r * 10:,.0f}".replace(",", ".")
    ),
    "title and notes": (
        "Table 2: Fertility by age, year, 2000 to 2001\nUpdated,2024\n\n"
        + long()
        + "\nSource: Statistics, age, sex\n1,Provisional\nNote,women aged 15 to 19,see text\n"
    ),
    "totals and indicators": long()
    + "2000,Total,1683\n2000,15-49,48.2\n2000,Mean age,29.1\n2000,Total fertility rate,1.68\n",
    "total beside a blank age": long("kind,year,age,rate", "ASFR,{year},{age},{rate}")
    + "Total fertility rate,2000,,1.68\n",
    "ages as suffixes": "year," + ",".join(f"asfr{age}" for age in AGES) + ages_across()[46:],
    "pasted twice": long().replace("2001,15", "year,age,rate\n2001,15"),
    "years once": long(row=",{age},{rate}")
    .replace(",15-19,12", "2000,15-19,12")
    .replace(",15-19,11", "2001,15-19,11"),
    "year headings": long("age,rate", "{age},{rate}")
    .replace("15-19,12", "2000\n15-19,12")
    .replace("15-19,11", "2001\n15-19,11"),
    "ages across": ages_across(),
    "blank corner": ages_across(""),
    "no corner": ages_across("", sep="\t").lstrip(),
    "ages in headings": ages_across(heading="fertility_rate_{}").replace("-", "_"),
    "merged heading": "Year,Age of mother,,,,,,\n" + ages_across(""),
    "years across": years_across(),
    "R years": years_across("", "X{}"),
    "slashed corner": years_across("Age/Year"),
    "long labels": years_across("Series", label="Fertility rate: {} years (per 1000 females)"),
    "two header rows": "Geburtenziffern: Deutschland, Jahre, Altersjahre;;\n;Jahr;Jahr\n"
    + years_across("", sep=";", label="{} Jahre").replace(".", ",")
    + "__________\nStand: 22.04.2010 / 21:32:50\n",
    "units row": long("year,age,rate\n,years,per 1000"),
}


@pytest.mark.parametrize("name", TEXTS)
def test_ways_of_writing(read_text, clean, name):
    same(read_text(TEXTS[name]), clean)


@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]
)
def test_encodings(read_text, clean, encoding):
    text = long("país,año,edad,tasa", "Côte d’Ivoire,{year},{age},{rate}")
    same(read_text(text.encode(encoding)), clean.assign(population="Côte d’Ivoire"))


def test_a_guessed_code_page_is_announced_and_can_be_set(read_text, caplog):
    content = long("region,year,age,rate", "Łódź,{year},{age},{rate}").encode("cp1250")
    read_text(content)
    assert "line 2 is not UTF-8" in caplog.text
    assert set(read_text(content, encoding="cp1250")["population"]) == {"Łódź"}


@pytest.mark.parametrize("code", ["NA", "004", "None", "nan", "1e3"])
def test_codes_survive(read_text, clean, code):
    text = long("country,year,age,rate", code + ",{year},{age},{rate}")
    same(read_text(text), clean.assign(population=code))


def test_row_order_and_row_numbers(read_text, clean):
    frame = pd.read_csv(io.StringIO(long())).sample(frac=1, random_state=1)
    same(read_text(frame.to_csv()), clean)


def test_archives(read_text, tmp_path, clean):
    same(read_text(gzip.compress(long().encode()), "table.csv.gz"), clean)
    with zipfile.ZipFile(tmp_path / "all.zip", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("in/table.csv", long())
        archive.writestr("in/table_MetaData.csv", "about,this")
    same(fj.read(tmp_path / "all.zip"), clean)
    with zipfile.ZipFile(tmp_path / "all.zip", "a") as archive:
        archive.writestr("other.csv", "a,b")
    with pytest.raises(fj.InputError, match=r"several files \(in/table.csv, other.csv\)"):
        fj.read(tmp_path / "all.zip")
    same(fj.read(tmp_path / "all.zip" / "table.csv"), clean)


def test_workbook(tmp_path, clean):
    book = openpyxl.Workbook()
    book.active.append(["About this release"])
    sheet = book.create_sheet("Table 2")
    for row in (
        ["Births and rates, 2000 to 2001"],
        [],
        ["Year", "Live births", *[None] * 7, "Rates per 1,000 women"],
        [None, "All ages", *GROUPS, *GROUPS],
        *([year, None, *(round(r * 20) for r in rates), *rates] for year, rates in RATES.items()),
        ["Source: registers"],
    ):
        sheet.append(row)
    book.save(path := tmp_path / "table.xlsx")
    expected = clean.assign(births=np.round(clean["rate"] * 20_000))
    for choice in (None, "Table 2", "table_2", 2):
        same(fj.read(path, sheet=choice), expected)
    with pytest.raises(fj.InputError, match="its sheets are Sheet, Table 2"):
        fj.read(path, sheet="Table 9")
    book.copy_worksheet(sheet)
    book.save(path)
    with pytest.raises(fj.InputError, match=r"several sheets.*--sheet"):
        fj.read(path)


def test_parquet(tmp_path, clean):
    pd.read_csv(io.StringIO(ages_across())).to_parquet(tmp_path / "table.parquet")
    same(fj.read(tmp_path / "table.parquet"), clean)


def test_frames(clean):
    frame = pd.read_csv(io.StringIO(long()))
    wide = frame.pivot(index="year", columns="age", values="rate")
    for each in (
        frame,
        frame.astype({"year": float, "age": "category", "rate": "Float64"}),
        frame.astype(object).set_axis(range(1980, 1994)),
        frame.set_index(["year", "age"])["rate"],
        frame.set_index(["year", "age"]).unstack("age"),
        wide,
        wide.T,
        wide.rename_axis(index=None, columns=None),
    ):
        same(fj.read(each), clean.assign(population="unnamed"))


def test_measures_in_rows(read_text, clean):
    text = long("year,age,indicator,value", "{year},{age},Rate per 1000 women,{rate}")
    text += long("", "{year},{age},Live births,{rate}", number=lambda rate: round(rate * 20))
    text += long("", "{year},{age},Percent unmarried,{rate}")
    same(read_text(text), clean.assign(births=np.round(clean["rate"] * 20_000)))


def test_measures_in_sections(read_text, clean):
    births = "".join(f"{age},100,100\n" for age in GROUPS)
    text = years_across().replace("2001\n", f"2001\nLive births\n{births}Fertility rates\n")
    same(read_text(text), clean.assign(births=100.0))


def test_stacked_tables(read_text, clean):
    births = "year," + ",".join(GROUPS) + "".join(f"\n{year}" + ",100" * 7 for year in RATES)
    same(read_text(f"Births\n{births}\nRates\n{ages_across()}"), clean.assign(births=100.0))
    with pytest.raises(fj.InputError, match="line 4: starts a second table"):
        read_text(ages_across() + "year," + ",".join(GROUPS[::-1]) + "\n2002" + ",1.5" * 7)


def test_measures_share_their_decimal_mark(read_text, clean):
    text = long("Jahr;Alter;Ziffer;Frauen", "{year};{age};{rate};20.000", number=comma)
    same(read_text(text), clean.assign(births=clean["rate"] * 20_000, exposure=20_000.0))


def test_a_footnote_can_define_the_ages(read_text):
    assert set(read_text(long() + "Note : âge atteint dans l’année")["lexis"]) == {"VV"}
    assert set(read_text(long() + "Some women have not reached 45")["lexis"]) == {"RR"}


def test_measures_under_years(read_text, clean):
    rows = [f"{age},100,{a},100,{b}" for age, a, b in zip(GROUPS, *RATES.values(), strict=True)]
    text = "\n".join(["Age,2000,,2001,", ",Births,Rate,Births,Rate", *rows])
    same(read_text(text), clean.assign(births=100.0))


@pytest.mark.parametrize("women", ["women", "Population", "Mujeres", "exposure", "Frauen"])
def test_births_and_women(read_text, clean, women):
    text = long(f"year,age,births,{women}", "{year},{age},{rate},20000", number=lambda r: r * 20)
    same(read_text(text), clean.assign(births=clean["rate"] * 20_000, exposure=20_000.0))


def test_further_keys_split_the_series(read_text, caplog):
    text = "country,region,schooling,year,age,rate,flag\n"
    for keys in ("X,North,low", "X,North,high", "X,South,low"):
        text += long("", keys + ",{year},{age},{rate},p")
    names = read_text(text)["population"].unique().tolist()
    assert names == ["X / North / high", "X / North / low", "X / South / low"]
    assert "split by 'region', 'schooling'" in caplog.text
    assert read_text(text, population="x / north")["population"].nunique() == 2


def test_a_key_splits_series_whose_age_labels_differ(read_text):
    text = long("kind,year,age,rate", "grouped,{year},{age},{rate}")
    text += "".join(f"single,2000,{age},50.5\n" for age in range(15, 50))
    assert read_text(text).groupby("population").size().to_dict() == {"grouped": 14, "single": 35}


def test_populations_across(read_text, clean):
    table = read_text(long("year,age,Chad,Peru", "{year},{age},{rate},{rate}"))
    same(
        table, pd.concat([clean.assign(population=p) for p in ("Chad", "Peru")], ignore_index=True)
    )
