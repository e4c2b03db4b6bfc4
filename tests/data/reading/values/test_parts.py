"""Births in parts, and columns beside the values that are no series of their own."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import fertjax as fj

BIRTHS = [2140, 7250, 10830, 9610, 4720, 1060, 90]


def table(header, row):
    rows = [
        row.format(age=f"{age}-{age + 4}", b=b, half=b // 2, r=b / 100, low=b / 125, high=b / 80)
        for age, b in zip(range(15, 50, 5), BIRTHS, strict=True)
    ]
    return "\n".join([header, *rows]) + "\n"


@pytest.mark.parametrize(
    ("header", "row"),
    [
        ("age,M,F,Total,women", "{age},{half},{half},{b},100000"),
        ("age,births_m,births_f,women ('000)", "{age},{half},{half},100"),
        ("edad,niños,niñas,exposure", '{age},{half},{half},"1,00,000"'),
        ("age,sex,births,women", "{age},1,{half},100000\n{age},2,{half},100000"),
        ("edad,sexo,births,women", "{age},H,{half},100000\n{age},M,{half},100000"),
        ("age,urban births,rural births,total births,women", "{age},{half},{half},{b},100000"),
        (
            "year,semester,age,births,women",
            "2020,1,{age},{half},100000\n2020,2,{age},{half},100000",
        ),
        ("age,tasa,tasa_li,tasa_ls", "{age},{r},{low},{high}"),
        ("age,birth rate,pregnancy rate", "{age},{r},{high}"),
        ("age,rate", "{age},{r} ({low}-{high})"),
        ("age,Indicator,DataType,Value", "{age},ASFR{age},Recent births,{r}"),
        (",,Boys,Girls,Total,Women", "2020,{age},{half},{half},{b},100000"),
        ("age,asfr,log_asfr", "{age},{r},{low}"),
        ("age,mean,2.5%,50%,97.5%", "{age},{r},{low},{r},{high}"),
        ("age,2019,Increase since 2019", "{age},{r},{low}"),
    ],
)
def test_one_series_comes_of_it(read_text, header, row):
    assert_allclose(read_text(table(header, row))["rate"], np.array(BIRTHS) / 100_000)


@pytest.mark.parametrize(
    ("header", "doubt"),
    [
        ("age,births in the last 3 years,women", "several years"),
        ("age,births 2012,women 2013", "no births have women"),
    ],
)
def test_births_and_women_of_different_times_are_doubted(read_text, header, doubt):
    with pytest.warns(fj.FertjaxWarning, match=doubt):
        read_text(table(header, "{age},{b},100000"))


GROUPS = ",".join(f"{age}-{age + 4}" for age in range(15, 50, 5))
RATES = ",".join(str(b / 100) for b in BIRTHS)
WRAPPED = "Year,Under,20,25,30,35,40,45\n,20,to,to,to,to,to,and\n,,24,29,34,39,44,over"


@pytest.mark.parametrize(
    "text",
    [
        f"Age group,{GROUPS}\n2020,{RATES}",
        f"{WRAPPED}\n2020,{RATES}",
        f"Year,{GROUPS}\n2020,{RATES}\nPercent change\n2020,1.5,2,3,4,5,6,7",
        f"Year,{GROUPS}\nNúmeros absolutos\n2020,{str(BIRTHS)[1:-1]}\nTasas\n2020,{RATES}",
    ],
)
def test_wide_tables_of_one_year(read_text, text):
    found = read_text(text)
    assert set(found["year"]) == {2020}
    assert_allclose(found["rate"], np.array(BIRTHS) / 100_000)


@pytest.mark.parametrize(
    ("header", "whole", "part", "names"),
    [
        ("nation,province", "Total,", "Total,North", {"Total", "North"}),
        ("context,county code", "Norland,", "North,7", {"Norland", "North"}),
    ],
)
def test_the_nation_has_a_blank_among_its_areas(read_text, header, whole, part, names):
    found = read_text(f"{header},{GROUPS}\n{whole},{RATES}\n{part},{RATES}")
    assert set(found["population"]) == names


def test_shares_of_the_tfr_are_doubted(read_text):
    with pytest.warns(fj.FertjaxWarning, match="add up to 1"):
        read_text(f"year,{GROUPS}\n2020,0.06,0.2,0.3,0.27,0.13,0.03,0.01")
