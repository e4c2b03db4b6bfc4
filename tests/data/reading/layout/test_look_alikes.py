"""Columns and numbers that could be taken for something else."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import fertjax as fj

AGES = np.arange(15, 50)
RATES = np.round(0.13 * np.exp(-0.5 * ((AGES - 29) / 5.5) ** 2), 4)
WOMEN = 20_000 + 100 * np.arange(len(AGES))
BIRTHS = np.round(RATES * WOMEN).astype(int)


def table(**columns):
    return pd.concat([pd.DataFrame({"year": y, "age": AGES, **columns}) for y in (2000, 2001)])


def csv(*frames):
    return pd.concat(frames).to_csv(index=False)


@pytest.mark.parametrize("codes", [[28079], [28079, 8019], range(1001, 1200)])
@pytest.mark.parametrize("values", [{"births": BIRTHS}, {"rate": RATES}])
def test_numeric_codes_name_populations(read_text, codes, values):
    read = read_text(csv(*(table(population=code, **values) for code in codes)))
    assert set(read["population"]) == set(map(str, codes))
    assert "exposure" not in read


@pytest.mark.parametrize("values", [{"births": BIRTHS}, {"rate": RATES}])
def test_population_that_changes_with_age_counts_women(read_text, values):
    read = read_text(csv(table(country="X", population=WOMEN, **values)))
    assert set(read["population"]) == {"X"}
    assert_allclose(read["exposure"], np.tile(WOMEN, 2))


def test_the_few_women_of_small_areas_are_no_codes(read_text):
    women = np.random.default_rng(0).integers(5, 12, (40, len(AGES)))
    areas = [table(area=100 + n, births=1, population=each) for n, each in enumerate(women)]
    assert_allclose(read_text(csv(*areas))["exposure"], np.tile(women, 2).ravel())


@pytest.mark.parametrize(
    ("columns", "kind"),
    [
        ({"population": 28079}, "a label"),
        ({"population": 100_000}, "women"),
        ({"population": 28079, "country": "X"}, "women"),
    ],
)
def test_a_constant_population_is_announced(read_text, caplog, columns, kind):
    births = np.round(RATES * columns["population"])
    read = read_text(csv(table(births=births, **columns)))
    assert ("exposure" in read) == (kind == "women")
    assert f"is taken for {kind}" in caplog.text


@pytest.mark.parametrize(
    "columns", [{"geboorten": BIRTHS}, {"B": BIRTHS, "E": WOMEN}, {"value": BIRTHS // 2000}]
)
def test_whole_numbers_that_may_be_counts_are_refused(read_text, columns):
    with pytest.raises(fj.InputError, match=r"line 1: .* could be counts"):
        read_text(csv(table(**columns)))


@pytest.mark.parametrize("columns", [{"Total": BIRTHS}, {"events": BIRTHS, "women": WOMEN}])
def test_whole_totals_and_whole_numbers_beside_women_are_births(read_text, columns):
    assert_allclose(read_text(csv(table(**columns)))["births"], np.tile(BIRTHS, 2))


@pytest.mark.parametrize(
    ("order", "share", "per"),
    [(1, 0.45, 1), (1, 0.45, 1000), (2, 0.3, 10_000), (5, 0.003, 1), (5, 0.003, 1000)],
)
def test_the_scale_of_one_birth_order(read_text, order, share, per):
    read = read_text(csv(table(order=order, rate=RATES * share * per)))
    assert_allclose(read["rate"], np.tile(RATES * share, 2))


@pytest.mark.parametrize("heading", ["rate", "rate per 1000"])
def test_the_scale_of_a_few_ages(read_text, heading):
    read = read_text(f"year,age,{heading}\n2000,15,1.2\n2000,16,3.4\n2000,17,6.5\n")
    assert_allclose(read["rate"], [0.0012, 0.0034, 0.0065])


def test_a_few_ages_can_leave_the_scale_open(read_text):
    with pytest.raises(fj.InputError, match="ambiguous"):
        read_text(csv(table(rate=RATES * 10_000).query("age < 25")))


@pytest.mark.parametrize(
    ("series", "widths"),
    [
        ([[15, 18, 20, 25, 30, 35, 40]], [3, 2, 5, 5, 5, 5, 5]),
        ([[15, 20, 25, 30], [20, 30], [25]], [5] * 7),
        ([[20, 21, 22], [20, 25, 30]], [1] * 6),
        ([[12, 13, 14], [15, 20, 25, 30, 35]], [1] * 3 + [5] * 5),
    ],
)
@pytest.mark.filterwarnings("ignore:.*holes in their ages")
def test_bare_ages_in_steps(read_text, series, widths):
    rows = [f"{2000 + n},{age},0.05\n" for n, ages in enumerate(series) for age in ages]
    assert list(read_text("year,age,rate\n" + "".join(rows))["width"]) == widths


def test_small_whole_rates_under_the_years_are_no_header(read_text):
    rates = np.round(RATES * 10_000).astype(int)[:, None] + np.arange(8)
    rates[0] = [9, 10, 11, 12, 13, 14, 15, 16]
    wide = pd.DataFrame(rates, [f"{age} ans" for age in AGES], range(2000, 2008))
    assert_allclose(read_text(wide.to_csv(sep=";"))["rate"], rates.T.ravel() / 10_000)


@pytest.mark.parametrize("heading", ["population", "OBS_VALUE"])
def test_exposure_by_sex_gives_its_women(read_text, write, heading):
    people = [table(sex=sex, **{heading: WOMEN + n}) for n, sex in enumerate("FMT")]
    read = read_text(csv(table(births=BIRTHS)), exposure=write("people.csv", csv(*people)))
    assert_allclose(read["exposure"], np.tile(WOMEN, 2))


def test_exposure_of_another_country_is_refused_by_the_file_names(read_text, write):
    women = write("USAexposRR.txt", csv(table(Exposure=WOMEN)))
    with pytest.raises(fj.InputError, match=r"line 2: .* does not match, as it is for USA"):
        read_text(csv(table(Total=BIRTHS)), "AUTbirthsRR.txt", exposure=women)


def test_births_and_exposure_fill_gaps_in_the_rates(read_text):
    rates = np.where(AGES == 30, np.nan, BIRTHS / WOMEN)
    read = read_text(csv(table(births=BIRTHS, women=WOMEN, rate=rates)))
    assert_allclose(read["rate"], np.tile(BIRTHS / WOMEN, 2))


def test_names_that_differ_in_case_are_joined_unless_they_collide(read_text):
    mixed = table(country=np.where(AGES % 2, "Spain", "SPAIN"), rate=RATES)
    assert set(read_text(csv(mixed))["population"]) == {"Spain"}
    both = csv(table(country="a", rate=RATES), table(country="A", rate=RATES))
    assert set(read_text(both)["population"]) == {"a", "A"}


def test_damage_is_not_passed_over(read_text, caplog):
    with pytest.raises(fj.InputError, match=r"line 2: '20000 est\.'"):
        read_text(csv(table(births=BIRTHS, women=[f"{each} est." for each in WOMEN])))
    with pytest.raises(fj.InputError, match="line 17: '200' is not a year"):
        read_text(csv(table(rate=RATES)).replace("2000,30,", "200,30,"))
    read_text("age,2000,2001\n20-24,0.1,0.1\n25-29,0.1\n30-34,0.1,0.1\n")
    assert "1 short line, from line 3" in caplog.text


def test_a_sum_of_years_in_a_row_of_totals_is_no_year(read_text):
    text = "region,year,20-24,25-29\nA,2000,0.1,0.1\nB,2001,0.1,0.1\nTotal,4001,0.2,0.2\n"
    assert set(read_text(text)["population"]) == {"A", "B"}


def test_infinite_exposure_gives_no_rate(read_text):
    read = read_text(csv(table(births=BIRTHS, women=np.where(AGES == 30, np.inf, WOMEN))))
    assert list(read["age"][read["rate"].isna()]) == [30, 30]


def test_curly_and_straight_apostrophes_are_one_name(read_text):
    names = np.where(AGES % 2, "Côte d'Ivoire", "Côte d’Ivoire")
    assert read_text(csv(table(country=names, rate=RATES)))["population"].nunique() == 1


@pytest.mark.parametrize("corner", ["", "country,"])
def test_a_title_that_ends_in_its_years_is_no_header(read_text, corner):
    stub = corner and "Chad,"
    rows = "".join(f"{stub}{age} ans,{n},{n}\n" for age, n in zip(AGES, BIRTHS, strict=True))
    read = read_text(f"Live births by age of mother, 1975-1976\n{corner},1975,1976\n{rows}")
    assert list(read["year"].unique()) == [1975, 1976]
    assert_allclose(read["births"], np.tile(BIRTHS, 2))


def test_a_comma_in_a_footnote_does_not_outvote_one_row_of_semicolons(read_text):
    read = read_text("Year;20-24;25-29\n2000;0,05;0,1\nSource: our office, 2021\n")
    assert_allclose(read["rate"], [0.05, 0.1])
