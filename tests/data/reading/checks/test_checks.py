"""The result is tested against the file itself, and doubt is a warning."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import fertjax as fj

AGES = np.arange(15, 50, 5)
GROUPS = [f"{age}-{age + 4}" for age in AGES]
RATES = np.array([21.4, 72.5, 108.3, 96.1, 47.2, 10.6, 0.9]) / 1000
WOMEN = np.full(7, 10_000) + 10_000 * (np.arange(7) % 2)
BIRTHS = np.round(RATES * WOMEN).astype(int)


def long(year=2020, **columns):
    return pd.DataFrame({"year": year, "age": GROUPS, **columns})


def wide(values, **more):
    return pd.DataFrame([{"year": 2020, **dict(zip(GROUPS, values, strict=True)), **more}])


def levels(key, labels, factors):
    pairs = zip(labels, factors, strict=True)
    return pd.concat(long(rate=RATES * 1000 * factor).assign(**{key: x}) for x, factor in pairs)


def below(frame, label, value):
    return pd.concat([frame, pd.DataFrame([[2020, label, value]], columns=frame.columns)])


@pytest.mark.parametrize(
    ("frame", "message"),
    [
        (below(long(births=BIRTHS), "Total", 9000), "add up to 5,362, but row 7 says 9,000"),
        (below(long(rate=RATES), "TFR", 2.5), "a TFR of 1.785, but row 7 says 2.5"),
        (wide(RATES * 1000, TFR=2500), "a TFR of 1.785, but row 0 says 2.5"),
        (long(births=BIRTHS, women=WOMEN, tfr=2.5), "a TFR of 1.785"),
        (below(long(births=BIRTHS), "Not stated", 1000), "16% of the births .* unknown age"),
        (long(**{"rate per 1000": RATES * 10_000 + 0.5}), "says that rates are per 1,000"),
        (long(rate=RATES * 5), "sum of five ages' rates.*--per 5"),
        (long(rate=RATES).drop(index=3), "holes in their ages, such as 30-34"),
        (long(births=BIRTHS).drop(index=3), "holes .* give --exposure"),
        (long(rate=np.where(AGES == 45, -99, RATES * 1000)), "negative value.*--missing"),
        (long(rate=RATES).assign(age=range(65, 72)), "implausible mean age"),
        (long(rate=np.cumsum(RATES) / 3), "after age 45"),
        (long(births=BIRTHS, population=2 * WOMEN), "both sexes"),
        (long(**{"female births": BIRTHS // 2, "women": WOMEN}), "births of one sex"),
        (long(births=BIRTHS, women=WOMEN, rate=RATES * np.where(AGES == 25, 1.5, 1)), "in 1 row"),
        (long(rate=RATES).rename(columns={"age": "age of father"}), "fathers' ages"),
        (long(births=[*BIRTHS[:6], "- - -"]), "suppressed.*raises the estimates"),
        (long(births=[*BIRTHS[:6], "(1)"]), "footnote"),
        (long(births=["214", "1.450", "1.083", "1.922", "472", "212", "9"]), "--decimal"),
        (wide([f"{each * 200:,}" for each in BIRTHS]), "thousands separator|read as births"),
        (levels("country", "ABC", (1, 5, 1.1)), "far from the others', such as 8.9. for B"),
        (levels("country", "ABCDE", (0.7, 0.8, 3.5, 0.7, 0.8)), "far from the others'.* for C"),
        (levels("country", "ABC", (10, 1.6, 11)), "far from the others', such as 0.286 for B"),
        (levels("year", range(2010, 2020), [1] * 9 + [3]), "far from the others'.* 2019"),
        (long(rate=np.where(AGES == 30, 961, RATES * 1000)), "age 30-34.*0.961 per woman"),
        (wide(RATES / RATES.sum() * 1000), "add up to 1,000"),
        (long(narozeni=BIRTHS // 3, mira=RATES * 1000), "whole numbers in 'narozeni'"),
        (long(rate=RATES).assign(age=AGES + 5), "--age-rows 20:50=15-49"),
        (long("2020Q1", births=BIRTHS // 4, women=WOMEN), "'2020Q1' is a part of a year"),
        (long("Jan-Jun 2020", births=BIRTHS // 2, women=WOMEN), "part of a year"),
        (long(month=3, births=BIRTHS // 4, women=WOMEN), "'month' is 3 throughout"),
        (long(births=["9", "-", *BIRTHS[2:]]), "dashes among the births.*row 1"),
        (
            pd.concat(
                long(area="N", plec=x, births=BIRTHS * n // 100, women=WOMEN)
                for x, n in (("c", 51), ("d", 48))
            ),
            "'c', 'd' divide the births as boys and girls do",
        ),
        (wide(BIRTHS), "if they are counts give --values births"),
        (
            pd.concat(
                [
                    long(year, births=BIRTHS, women=WOMEN // n)
                    for year, n in ((2018, 1), (2019, 1), (2020, 1000))
                ]
            ),
            "1 of 3 series have a TFR above 15|more births than women",
        ),
    ],
    ids=lambda value: value[:25] if isinstance(value, str) else "",
)
def test_doubts(frame, message):
    with pytest.warns(fj.FertjaxWarning, match=message):
        fj.read(frame.reset_index(drop=True))


def test_numbers_are_not_lost_above_the_header_or_under_a_lost_heading(read_text):
    text = long(rate=RATES).to_csv(index=False)
    with pytest.warns(fj.FertjaxWarning, match="7 rows of numbers above the header"):
        read_text(text.partition("\n")[2].replace("2020", "2019") + text)
    years = pd.DataFrame({"age": GROUPS, "#REF!": RATES, "2019": RATES, "2020": RATES})
    with pytest.raises(fj.InputError, match=r"'#REF!' holds numbers.*--drop 2"):
        fj.read(years)


def test_titles_and_notes_that_say_what_the_numbers_are(read_text):
    with pytest.warns(fj.FertjaxWarning, match="fathers' ages"):
        read_text("Birth rates by age of father\n" + wide(RATES).to_csv(index=False))
    text = long(births=BIRTHS, women=WOMEN).drop(columns="year").to_csv(index=False)
    with pytest.warns(fj.FertjaxWarning, match="2008; 2009; 2010' speaks of several years"):
        read_text(text + "Year: 2008; 2009; 2010\n")


def test_countries_may_differ_widely():
    table = fj.read(levels("country", "ABCD", (0.4, 0.5, 0.6, 3.8)).reset_index(drop=True))
    assert table["rate"].max() == pytest.approx(3.8 * RATES.max())


def test_a_dash_is_zero_where_the_total_shows_it(caplog):
    births = [3, "-", 39, 4, 1, "-", "-"]
    table = fj.read(wide(births, Unknown=2, Total=49), values="births")
    assert list(table["births"]) == [3, 0, 39, 4, 1, 0, 0]
    assert "3 cells with a dash read as zero" in caplog.text
    assert "not as zero" not in caplog.text
    with pytest.warns(fj.FertjaxWarning, match="dashes among the births"):
        assert fj.read(wide(births, Total=49), values="births")["births"].count() == 4


@pytest.mark.parametrize(
    ("frame", "cause"),
    [
        (long(B=BIRTHS * 10, E=WOMEN * 10.5 + 0.5), "no one scale fits 'B', 'E'.*--column"),
        (pd.DataFrame({"age": range(20, 46), "value": np.linspace(0.1, 2, 26)}), "cumulated"),
        (pd.concat([long(x, rate=RATES) for x in (2019, "2019-2021")]), "'year!=2019-2021'"),
        (pd.concat([long(x, rate=RATES) for x in (202001, 202002)]), "1950-01 or 1950Q1"),
    ],
    ids=["two measures", "cumulated", "a period beside its year", "months or quarters"],
)
def test_refusals_name_the_true_cause(frame, cause):
    with pytest.raises(fj.InputError, match=cause):
        fj.read(frame.reset_index(drop=True))


@pytest.mark.parametrize(
    "sexes", [("Male", "Female", "Total"), ("1", "2"), ("män", "kvinnor")], ids="-".join
)
def test_births_by_sex_meet_the_women_of_a_table_by_sex(sexes):
    boys = BIRTHS // 2
    births, people = (
        pd.concat([long(sex=x, **{name: n}) for x, n in zip(sexes, counts, strict=False)])
        for name, counts in (
            ("births", (boys, BIRTHS - boys, BIRTHS)),
            ("population", (WOMEN + 900, WOMEN, 2 * WOMEN + 900)),
        )
    )
    table = fj.read(births.reset_index(drop=True), exposure=people.reset_index(drop=True))
    assert_allclose(table["rate"], BIRTHS / WOMEN)


def test_an_undated_table_takes_its_year_from_its_title_or_the_other_table(read_text):
    births = long(births=BIRTHS).drop(columns="year")
    women = pd.concat([long(2019, women=2 * WOMEN), long(women=WOMEN)], ignore_index=True)
    with pytest.raises(fj.InputError, match=r"no column of years.*--exposure-option where="):
        fj.read(births, exposure=women)
    for table in (
        fj.read(births, exposure=women, exposure_options={"where": {"year": 2020}}),
        read_text("Births in 2020\n" + births.to_csv(index=False), exposure=women),
        fj.read(long(births=BIRTHS), exposure=long(women=WOMEN).drop(columns="year")),
    ):
        assert set(table["year"]) == {2020}
        assert_allclose(table["rate"], BIRTHS / WOMEN)


def test_men_are_no_exposure():
    with pytest.warns(fj.FertjaxWarning, match="'sex' is 'Male' throughout"):
        fj.read(long(births=BIRTHS), exposure=long(sex="Male", population=WOMEN))


@pytest.mark.parametrize(
    "dates",
    [[f"2020{month:02}" for month in range(1, 13)], ["2020H1", "2020H2"], ["2020Q1", "2020Q2"]],
    ids=lambda dates: dates[0],
)
def test_parts_of_a_year_are_matched_with_their_exposure(dates):
    parts = 4 if "Q" in dates[0] else len(dates)
    frame = pd.concat([long(x, births=BIRTHS / parts, women=WOMEN) for x in dates])
    assert_allclose(fj.read(frame.reset_index(drop=True))["rate"], BIRTHS / WOMEN)


def test_quiet_does_not_hide_a_doubt(cli, write):
    path = write("x.csv", long(rate=RATES).drop(index=3).to_csv(index=False))
    for command in ("read", "graduate"):
        said = cli(command, path, "--quiet").stderr
        assert said.startswith("Warning: ")
        assert said.count("\n") == 1


@pytest.mark.parametrize(
    ("frame", "column", "values"),
    [
        (wide(BIRTHS, Total=BIRTHS.sum() + 30, Unknown=30), "births", BIRTHS),
        (wide(np.round(RATES * 10_000), TFR=1.79), "rate", RATES),
        (wide(RATES * 100, TFR=178.5), "rate", RATES),
        (wide(RATES * 5, TFR=1.785), "rate", RATES),
        (wide(BIRTHS * 700), "births", BIRTHS * 700),
        (long(**{"Births (x 1,000)": BIRTHS / 10}), "births", BIRTHS * 100),
        (below(long(rate=RATES * 1000), "15-49", 51.2), "rate", RATES),
        (long(rate=RATES, rate_low=0.001, rate_high=0.2), "rate", RATES),
        (long(boys=BIRTHS // 2, girls=BIRTHS - BIRTHS // 2, women=WOMEN), "rate", RATES),
        (long(births=BIRTHS, pop_male=9, pop_female=WOMEN, pop_total=WOMEN + 9), "rate", RATES),
        (pd.concat([long(sex=x, births=BIRTHS / 2, women=WOMEN) for x in "MF"]), "rate", RATES),
    ],
)
def test_the_file_settles_the_reading(frame, column, values):
    assert_allclose(fj.read(frame.reset_index(drop=True))[column], values)


def test_whole_rates_that_are_smoother_than_counts_raise_no_doubt():
    curve = 1200 * np.exp(-(((np.arange(15, 50) - 29) / 8) ** 2))
    smooth = pd.DataFrame(
        np.outer(np.linspace(1, 1.2, 9), curve).round(), range(2000, 2009), range(15, 50)
    )
    fj.read(smooth)
    with pytest.warns(fj.FertjaxWarning, match="if they are counts"):
        fj.read(smooth * 0 + np.random.default_rng(0).poisson(smooth))


def test_an_edited_tidy_table_is_warned_of_once():
    tidy = fj.read(long(births=BIRTHS, women=WOMEN))
    edited = tidy.assign(births=tidy["births"] * 1.1)
    with pytest.warns(fj.FertjaxWarning, match="differ from births / exposure in 5 rows") as caught:
        fj.graduate(edited)
    assert len(caught) == 1
    assert_allclose(fj.read(edited.drop(columns="rate"))["rate"], RATES * 1.1)


@pytest.mark.parametrize(
    ("columns", "options"),
    [
        ({"births": 3 * BIRTHS, "person-years": 3 * WOMEN}, {}),
        ({"births": 3 * BIRTHS, "women": WOMEN, "rate": RATES}, {}),
        ({"births": 3 * BIRTHS, "women": 3 * WOMEN, "rate": RATES}, {}),
        ({"births": 3 * BIRTHS, "women": 3 * WOMEN}, {}),
        ({"average annual births": BIRTHS, "women": WOMEN}, {}),
        ({"rate": RATES, "women": WOMEN}, {}),
        ({"births": 3 * BIRTHS, "n": WOMEN}, {"columns": {"women": "n"}}),
        ({"births": 3 * BIRTHS, "n": 3 * WOMEN}, {"columns": {"exposure": "n"}}),
        (
            {"births": 3 * BIRTHS},
            {"exposure": pd.concat([long(y, women=WOMEN) for y in range(2011, 2016)])},
        ),
        (
            {"births": 3 * BIRTHS},
            {"exposure": long("2012-2014", women=WOMEN), "columns": {"women": "women"}},
        ),
    ],
)
def test_counts_of_several_years(columns, options):
    table = fj.read(long("2012-2014", **columns), **options)
    assert_allclose(table[["rate", "births", "exposure"]].T, [RATES, 3 * BIRTHS, 3 * WOMEN])


@pytest.mark.parametrize(
    ("parts", "share"),
    [
        ([{"year": f"2020-{n:02}"} for n in range(1, 13)], 12),
        ([{"year": f"2020M{n:02}"} for n in range(1, 7)], 12),
        ([{"year": f"2020Q{n}"} for n in range(1, 5)], 4),
        ([{"quarter": n} for n in range(1, 5)], 4),
        ([{"mes": name} for name in ("janeiro", "fevereiro", "março")], 12),
    ],
)
@pytest.mark.parametrize("years", [False, True])
def test_parts_of_a_year(parts, share, years):
    women = {"person-years": WOMEN / share} if years else {"women": WOMEN}
    frames = [long(**each, births=BIRTHS / share, **women) for each in parts]
    table = fj.read(pd.concat(frames, ignore_index=True))
    assert_allclose(table["rate"], RATES)
    assert_allclose(table["births"], BIRTHS * len(parts) / share)
    if len(parts) < share:
        with pytest.warns(fj.FertjaxWarning, match="only some months"):
            fj.read(pd.concat(frames, ignore_index=True).drop(columns=list(women)))


def test_ages_without_a_row_had_no_births(caplog):
    births = pd.DataFrame({"area": [*"aaab"], "age": [23, 25, 39, 30], "births": [1, 2, 1, 3]})
    women = pd.DataFrame(
        [(x, age, 10) for x in "ab" for age in range(90)], columns=["area", "age", "women"]
    )
    together = pd.concat([births, women.query("15 <= age < 50")]).melt(["area", "age"]).dropna()
    for table in (fj.read(births, exposure=women), fj.read(together.reset_index(drop=True))):
        assert list(table["age"]) == [*range(15, 50)] * 2
        assert table.groupby("population")["rate"].sum().tolist() == pytest.approx([0.4, 0.3])
    assert caplog.text.count("66 ages with") == 2


def test_zeros_beside_many_births_are_not_assumed_lightly():
    women = long(women=WOMEN)
    assert len(fj.read(long(births=BIRTHS)[:5], exposure=women)) == 5
    with pytest.warns(fj.FertjaxWarning, match="age 30-34 has no row and is read as zero"):
        fj.read(long(births=BIRTHS).drop(index=3), exposure=women)


def test_an_unknown_label_among_the_ages_is_an_error():
    with pytest.raises(fj.InputError, match="'prime' stands among the ages"):
        fj.read(long(rate=RATES).replace("25-29", "prime"))
    with pytest.raises(fj.InputError, match=r"only from 20 .* 'girls'"):
        fj.read(long(rate=RATES).replace("15-19", "girls"))
    with pytest.raises(fj.InputError, match="is not an age"):
        fj.read(long(rate=RATES).replace("15-19", "15 hasta cumplir 19 años"))


@pytest.mark.parametrize("name", ["colombia", "paraiba", "sweden"])
def test_real_small_areas_are_kept_whole_without_a_warning(shared, name):
    path = shared(f"data/small-areas/{name}.csv.gz")
    assert fj.read(path)["births"].sum() == pytest.approx(pd.read_csv(path)["births"].sum())
