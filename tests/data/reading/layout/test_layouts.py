"""Layouts of printed yearbooks and of statistical offices' exports, with invented numbers."""

import pytest
from numpy.testing import assert_allclose

GROUPS = [f"{age}-{age + 4}" for age in range(15, 50, 5)]
PER_1000 = [21.4, 72.5, 108.3, 96.1, 47.2, 10.6, 0.9]
BIRTHS = [round(10 * rate) for rate in PER_1000]


def joined(cells):
    return ",".join(map(str, cells))


def down(row):
    cells = zip(GROUPS, PER_1000, BIRTHS, strict=True)
    return "".join(row.format(age=a, rate=r, births=b) + "\n" for a, r, b in cells)


YEARS = f"2019,{joined(PER_1000)}\n2020,{joined(PER_1000)}\n"
LAYOUTS = {
    "panels": ",2019\n" + down("{age},{rate}") + ",2020\n" + down("{age},{rate}"),
    "folded": "year,age,rate,year,age,rate\n" + down("2019,{age},{rate},2020,{age},{rate}"),
    "wrapped groups": f"Year,{joined(x[:3] for x in GROUPS)}\n,{joined(x[3:] for x in GROUPS)}\n"
    + YEARS,
    "wrapped above": f",Under,,,,,,45 and\nYear,20,{joined(GROUPS[1:6])},over\n{YEARS}",
    "fused footnotes": f"Year,Under 201,{joined(GROUPS[1:6])},45 and over2\n"
    + YEARS.replace("2019", "20193"),
    "numbered columns": f"Year,{joined(GROUPS)}\n{joined(range(1, 9))}\n{YEARS}",
    "an average": "Age,2019,2020,Average 2019-2020\n" + down("{age},{rate},{rate},1.5"),
    "side by side": "Births,,,,Rates per 1000,,\nAge,2019,2020,,Age,2019,2020\n"
    + down("{age},{births},{births},,{age},{rate},{rate}"),
    "centred sections": f"Year,{joined(GROUPS)}\n,Numbers\n2019,{joined(BIRTHS)}\n"
    f"2020,{joined(BIRTHS)}\n,Rates\n{YEARS}",
    "mid-year dates": "Date,Reference year,Age,Value\n"
    + down("2019.5,2023,{age},{rate}")
    + down("2020.25,2023,{age},{rate}"),
    "quantiles": "year,age,estimate,2.5%,97.5%\n"
    + down("2019,{age},{rate},0.1,200.5")
    + down("2020,{age},{rate},0.1,200.5"),
    "Portuguese": "Ano do nascimento,Faixa etária da mãe,Nados-vivos,Mulheres\n"
    + (down("2019,{age} anos,{births},10000") + down("2020,{age} anos,{births},10000"))
    .replace("15-19", "Até 19")
    .replace("45-49 anos", "45 anos ou mais"),
    "a stub in every header row": "Nascidos por mil mulheres, por ano de nascimento\n"
    "UF,Ano x Idade da mãe\n"
    f"UF,2019,,,,,,,,2020\nUF,{joined([*GROUPS, 'Ignorada'] * 2)}\n"
    f"Acre,{joined([*PER_1000, 12] * 2)}\n",
    "years in words": "Survey,Age,ASFR\n"
    + down("2019-20 DHS,{age},{rate}")
    + down("2020 MIS,{age},{rate}"),
    "years with a suffix": "時間,age,rate\n"
    + down("2019年,{age},{rate}")
    + down("2020年,{age},{rate}"),
    "unmarked dates": f"Year,{joined(GROUPS)}\n{YEARS}".replace("\n2019", "\n20190701").replace(
        "\n2020", "\n20200701"
    ),
    "unmarked seasons": "year,age,rate\n"
    + down("201920,{age},{rate}")
    + down("202021,{age},{rate}"),
    "lost signs": f"Year,19,{joined(GROUPS[1:6])},45\n{YEARS}",
    "row numbers": "n,year,age,f\n"
    + "".join(
        f"{3 * n},{row}\n"
        for n, row in enumerate((down("2019,{age},{rate}") + down("2020,{age},{rate}")).split())
    ),
    "spaces inside aligned cells": "Area          Year  Age group  Births  Women\n"
    + (
        down("New Norland   2019  {age}  {births}  10 000")
        + down("New Norland   2020  {age}  {births}  10 000")
    ).replace("-", " - "),
    "a unit for each row": "year,age,unit,value\n"
    + down("2019,{age},per 1000 women,{rate}")
    + down("2020,{age},per 10000 women,{births}"),
    "thousands of SDMX": "TIME_PERIOD,AGE,MEASURE,OBS_VALUE,UNIT_MULT\n"
    + "".join(
        f"{year},{age},Live births,{births / 1000},3\n{year},{age},Female population,10,3\n"
        for year in (2019, 2020)
        for age, births in zip(GROUPS, BIRTHS, strict=True)
    ),
    "flags in front": f"Year,{joined(GROUPS)}\n{YEARS}".replace("0.9", "♦0.9"),
    "a short total": "year,age,rate\n2019,总计,40.1\n"
    + down("2019,{age},{rate}")
    + down("2020,{age},{rate}"),
    "two languages": "Year,Age,Number,,,Rate\n,,Both sexes - Les deux sexes,Male,Female,\n"
    + down("2019,{age},{births},...,...,{rate}")
    + down("2020,{age},{births},1,1,{rate}"),
}


@pytest.mark.parametrize("name", LAYOUTS)
def test_layout(read_text, name):
    table = read_text(LAYOUTS[name])
    assert list(table["year"]) == [2019] * 7 + [2020] * 7
    assert (list(table["age"]), set(table["width"])) == ([*range(15, 50, 5)] * 2, {5})
    assert_allclose(table["rate"] * 1000, PER_1000 * 2)
    assert_allclose(table.get("births", BIRTHS * 2), BIRTHS * 2)


def test_periods_in_two_columns_or_in_the_title(read_text):
    table = read_text("Year1,Year2,Age,ASFR\n" + down("1950,1954,{age},{rate}"))
    assert set(table["period_length"]) == {5}
    rows = down("{age},{births},10000")
    table = read_text(f"Births 2012-2014\nage,births,person-years\n{rows}")
    assert (set(table["year"]), set(table["period_length"])) == ({2012}, {3})


def test_single_ages_may_end_where_the_next_begins(read_text):
    rows = "".join(f"{age},{age + 1},0.05\n" for age in range(15, 50))
    table = read_text(f"age_start,age_end,rate\n{rows}")
    assert (list(table["age"]), set(table["width"])) == ([*range(15, 50)], {1})


def test_open_groups_without_their_preposition(read_text):
    table = read_text("edad,cantidad\nMENORES 15 AÑO,3\n" + down("{age},{births}"))
    assert (table["age"][0], list(table["births"])) == (10, [3, *BIRTHS])


def test_birth_orders_in_words(read_text):
    table = read_text(
        "Alter,Erstes Kind,Sechstes Kind\n" + down("{age},{births},1"), values="births"
    )
    assert list(table["order"].unique()) == ["1", "6"]


def test_a_prefix_with_a_digit_is_no_part_of_the_age(read_text):
    names = [f"O{order}a{age}" for order in (1, 2) for age in range(15, 50)]
    table = read_text(f"Year,{joined(names)}\n2020,{joined([0.03] * 70)}\n")
    assert list(table["age"]) == [*range(15, 50)] * 2


def test_the_births_of_the_un_are_thousands_without_its_location_codes(read_text):
    table = read_text("Time,AgeGrp,ASFR,PASFR,Births\n" + down("2020,{age},{rate},14.3,5.355"))
    assert_allclose(table["births"], 5355)


def test_a_total_shows_counts_under_a_title_of_births_and_rates(read_text):
    text = f"Live births and birth rates\nYear,Total,{joined(GROUPS)}\n"
    assert list(read_text(f"{text}2020,{sum(BIRTHS)},{joined(BIRTHS)}")["births"]) == BIRTHS


def test_exposure_with_the_ages_of_childhood_across(read_text, write):
    ages = joined(f"{age} a {age + 4} anos" for age in range(0, 50, 5))
    text = f"População\nSexo,{ages}\nMasculino{',9000' * 10}\nFeminino{',10000' * 10}\n"
    table = read_text("idade,nascidos\n" + down("{age},{births}"), exposure=write("x.csv", text))
    assert_allclose(table["rate"] * 1000, PER_1000)


def test_a_unit_may_stand_beside_a_heading(read_text):
    blocks = "".join(f"{name},Births per 1000 women\n{YEARS}" for name in ("North", "South"))
    table = read_text(f"Year,{joined(GROUPS)}\n{blocks}")
    assert list(table["population"].unique()) == ["North", "South"]
    assert_allclose(table["rate"] * 1000, PER_1000 * 4)


def test_years_before_a_survey_are_no_ages_and_no_counts(read_text):
    text = ",Number of years preceding survey\nAge,0-4,5-9\n" + down("{age},{rate},{rate}")
    assert_allclose(read_text(text)["rate"] * 1000, PER_1000 * 2)


def test_an_export_with_totals_in_its_first_column_and_the_query_below(read_text):
    text = (
        "Notes,Year,Age of Mother 9,Age of Mother 9 Code,Births,Female Population,Fertility Rate\n"
        ",2020,Under 15 years,15,3,Not Available,Not Available\n"
        + down(",2020,{age} years,{age},{births},10000,{rate}")
        + f"Total,2020,,,{sum(BIRTHS) + 3},70000,51.0\n---\nQuery Parameters:\nYear: 2020\n"
    )
    table = read_text(text.replace(",", "\t"))
    assert list(table["births"]) == [3, *BIRTHS]
    assert_allclose(table["rate"][1:] * 1000, PER_1000)
