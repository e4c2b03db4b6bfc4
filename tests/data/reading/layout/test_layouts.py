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
