import numpy as np
import pandas as pd
import pytest

import fertjax as fj
from fertjax.areas.model import hierarchy
from fertjax.data.example import example_areas
from fertjax.data.tidy import if_tidy

KEYS = ["population", "year", "age"]


def with_births(table, births):
    return table.assign(births=births, rate=births / table["exposure"])


def status_of(result, population):
    return list(result.summary.query("population == @population")["status"])


def test_the_tables_describe_the_input(towns, smoothed):
    rates, summary, table = smoothed.rates, smoothed.summary, towns.table
    assert rates[[*KEYS, "region", "width", "exposure"]].equals(
        table[[*KEYS, "region", "width", "exposure"]]
    )
    assert list(rates["observed_rate"]) == pytest.approx(list(table["rate"]))
    parts = 5 * rates["rate"].to_numpy().reshape(-1, 7)
    assert list(summary["tfr"]) == pytest.approx(parts.sum(axis=1))
    assert list(summary["mean_age"]) == pytest.approx(
        parts @ np.arange(17.5, 50, 5) / parts.sum(axis=1)
    )
    assert (rates["lower"] > 0).all() and rates["rate"].between(
        rates["lower"], rates["upper"]
    ).all()
    assert (summary["status"] == "ok").all() and smoothed.warnings == ()
    assert list(smoothed.variances["level"].unique()) == ["area", "region", "standard"]
    assert summary["shrinkage"].corr(summary["births"], method="spearman") < -0.8
    assert repr(smoothed).startswith("Smoothed rates of 30 areas, 2000 to 2005: 180 of 180")
    assert smoothed.headline()["population"][0] in smoothed._repr_html_()


def test_single_ages_are_estimated_far_better_than_raw():
    table, truth = example_areas()
    rates = fj.smooth(table).rates
    ours, raw = (np.sqrt(np.mean((rates[name] - truth) ** 2)) for name in ("rate", "observed_rate"))
    assert ours < 0.2 * raw
    assert 0.85 < ((rates["lower"] <= truth) & (truth <= rates["upper"])).mean() < 0.97


def test_row_order_and_the_names_of_regions_do_not_matter(table, smoothed):
    shuffled = table.assign(region=table["region"].str[::-1]).sample(frac=1, random_state=0)
    assert fj.smooth(shuffled).rates["rate"].equals(smoothed.rates["rate"])


def test_a_large_area_keeps_its_raw_rates(table):
    random, big = np.random.default_rng(0), table["population"] == "Area 004"
    table.loc[big, "exposure"] = 1e7
    rough = table["rate"].groupby(table["age"]).transform("mean") * random.lognormal(
        0, 0.1, len(table)
    )
    rates = fj.smooth(with_births(table, table["births"].mask(big, (1e7 * rough).round()))).rates
    rates = rates[big & (table["age"] < 45)]
    assert list(rates["rate"]) == pytest.approx(list(rates["observed_rate"]), rel=0.003)
    assert list(rates["sd"]) == pytest.approx(list(np.sqrt(rates["rate"] / 1e7)), rel=0.1)


def test_a_nation_keeps_its_raw_rates_over_eighty_years(simulated):
    nation = simulated.query("population == 'Simulated West'")
    summary = fj.smooth(nation).summary
    assert (summary["status"] == "ok").all()
    assert list(summary["tfr"]) == pytest.approx(list(summary["observed_tfr"]), rel=0.001)
    assert (summary["sd"] / summary["tfr"] * np.sqrt(summary["births"])).between(0.9, 1.1).all()


@pytest.mark.filterwarnings("ignore:The TFR is implausible")
def test_an_area_without_women_follows_its_region(table):
    high, empty = table["region"] == "Region 0", table["population"] == "Area 003"
    table["exposure"] = table["exposure"].mask(high, table["exposure"] / 2).mask(empty, 0)
    table = with_births(table, table["births"].mask(empty, 0))
    with_regions, without = fj.smooth(table), fj.smooth(table.drop(columns="region"))
    assert status_of(with_regions, "Area 003") == ["no_women"] * 6
    assert "Area 003" in with_regions.notices[-1]
    rows = with_regions.summary.query("region == 'Region 0'")
    ours, peers = (rows[(rows["births"] == 0) == each]["tfr"].mean() for each in (True, False))
    assert ours == pytest.approx(peers, rel=0.1)
    assert without.summary.query("population == 'Area 003'")["tfr"].mean() < 0.75 * peers


def test_gaps_are_filled_and_named(table):
    area, year = table["population"], table["year"]
    lost = (area == "Area 001") & year.isin([2000, 2003])
    lost |= (area == "Area 002") & (year == 2002) & table["age"].isin([20, 25, 30])
    lost |= (area == "Area 003") & (table["age"] == 45)
    result = fj.smooth(table[~lost])
    assert status_of(result, "Area 001") == ["ok", "ok", "no_women", "ok", "ok"]
    assert status_of(result, "Area 002") == ["ok", "ok", "missing_ages", "ok", "ok", "ok"]
    assert status_of(result, "Area 003") == ["ok"] * 6
    assert len(result.rates) == len(table) - 7 and result.rates["rate"].notna().all()
    assert np.isnan(result.sample(2)).sum() == 2 * 7


@pytest.mark.filterwarnings("ignore:The TFR is implausible")
def test_each_area_keeps_its_own_classes(table, smoothed):
    table = table[table["age"] < 45]
    wide = (table["population"] < "Area 010") & (table["age"] >= 35)
    table = table.assign(age=table["age"].mask(wide, 35), width=table["width"].mask(wide, 10))
    keys = ["population", "region", "lexis", "year", "age", "width"]
    table = table.groupby(keys, as_index=False)[["births", "exposure"]].sum()
    result = fj.smooth(with_births(table, table["births"]))
    assert result.rates[keys].equals(table[keys])
    assert list(result.summary["tfr"]) == pytest.approx(list(smoothed.summary["tfr"]), rel=0.1)
    with pytest.raises(fj.InputError, match="different age classes"):
        result.aggregate()


@pytest.mark.filterwarnings("ignore:The TFR is implausible")
def test_distant_years_share_less(table, smoothed):
    apart = fj.smooth(table.assign(year=table["year"].replace(2000, 1960))).summary
    small = smoothed.summary.query("year == 2000 and births < 100").index
    assert (apart["sd"][small] > smoothed.summary["sd"][small]).all()


def test_areas_at_odds_with_the_model_are_named(table):
    size = table.groupby("population")["births"].sum().nlargest(4).index
    area, births = table["population"], table["births"]
    births = births.mask(area == size[1], births // 10).mask(area == size[2], births * 8)
    births = births.mask((area == size[3]) & (table["year"] == 2002), births * 2)
    with pytest.warns(fj.FertjaxWarning) as said:
        result = fj.smooth(with_births(table, births))
    assert status_of(result, size[1]) == status_of(result, size[2]) == ["implausible_tfr"] * 6
    assert status_of(result, size[3]) == ["ok", "ok", "sudden_break", "ok", "ok", "ok"]
    others = result.summary[~result.summary["population"].isin(size[1:])]
    assert (others["status"][others["tfr"] > 0.8] == "ok").all()
    assert list(result.rates["status"][::7]) == list(result.summary["status"])
    assert size[3] in str(said[0].message) and size[1] in str(said[1].message)


def test_an_unfinished_year_is_named(table):
    births = table["births"].mask(table["year"] == 2005, table["births"] // 2)
    with pytest.warns(fj.FertjaxWarning):
        summary = fj.smooth(with_births(table, births)).summary
    assert (summary["status"][summary["year"] == 2005] != "ok").all()
    assert "sudden_break" not in set(summary["status"][summary["year"] < 2005])


def test_an_estimate_that_has_not_settled_says_so(table, monkeypatch):
    monkeypatch.setattr(hierarchy, "MOST_ROUNDS", 1)
    with pytest.warns(fj.FertjaxWarning, match="did not settle"):
        assert "not_converged" in set(fj.smooth(table).summary["status"])


def test_ages_that_stop_early_spoil_only_the_tfr(table):
    one = table.query("population == 'Area 000'")
    with pytest.warns(fj.FertjaxWarning, match="leave out part of the TFR"):
        result = fj.smooth(one.assign(age=15 + (one["age"] - 15) // 5 * 2, width=2))
    assert set(result.summary["status"]) == {"partial_ages"}
    assert set(result.rates["status"]) == {"ok"}


def test_no_births_at_all_give_small_rates_and_a_warning(table):
    with pytest.warns(fj.FertjaxWarning, match="implausible"):
        result = fj.smooth(with_births(table, 0.0), match_births=True)
    assert result.summary["upper"].max() < 0.01 and np.isfinite(result.rates["sd"]).all()
    assert result.settings["rounds"] < hierarchy.MOST_ROUNDS


def test_birth_orders_are_smoothed_apart(table, smoothed):
    first = with_births(table, table["births"] // 3).assign(order="1")
    both = fj.smooth(pd.concat([table.assign(order="total"), first]))
    assert list(both.rates.query("order == 'total'")["rate"]) == pytest.approx(
        list(smoothed.rates["rate"])
    )
    assert both.sample(20).mean(axis=1).ravel()[:70] == pytest.approx(
        both.rates["rate"][:70], abs=0.02
    )
    assert len(both.aggregate(None, draws=20).summary) == 12


def test_cohorts_and_long_periods_keep_their_columns(table, smoothed):
    cohorts = fj.smooth(table.rename(columns={"year": "cohort"}).assign(lexis="VH"))
    assert "year" not in cohorts.summary and cohorts.rates["rate"].equals(smoothed.rates["rate"])
    periods = fj.smooth(table.assign(year=5 * table["year"] - 8000, period_length=5))
    assert set(periods.table["period_length"]) == {5} and if_tidy(periods.table) is not None
    reached = fj.smooth(table.assign(lexis="VV")).summary["mean_age"]
    assert (smoothed.summary["mean_age"] - reached).mean() == pytest.approx(0.5, abs=0.02)


def test_births_can_be_matched(table, smoothed):
    few = table.query("population == 'Area 000'")
    result = fj.smooth(few, match_births=True, level=0.5)
    registered = few.groupby("year")["births"].sum()
    assert list(result.table.groupby("year")["births"].sum()) == pytest.approx(list(registered))
    assert list(fj.smooth(few).table.groupby("year")["births"].sum()) != pytest.approx(
        list(registered)
    )
    drawn = result.sample(400)[0].sum(axis=2) * 5
    assert drawn.mean(axis=0) == pytest.approx(result.summary["tfr"], rel=0.02)
    assert (
        (drawn > list(result.summary["lower"])) & (drawn < list(result.summary["upper"]))
    ).mean() == pytest.approx(0.5, abs=0.06)


def test_single_ages_keep_the_groups(table, smoothed):
    single = fj.smooth(table, single_ages=True, draws=160)
    assert set(single.rates["width"]) == {1} and single.rates["observed_rate"].isna().all()
    assert single.summary.equals(smoothed.summary)
    assert list(single.rates["rate"]) == pytest.approx(list(fj.graduate(smoothed.table)["rate"]))
    groups = single.draws[:, :16].reshape(30, 16, 6, 7, 5).mean(axis=4)
    assert groups == pytest.approx(smoothed.sample(16))
    assert np.median(single.draws.std(axis=1).ravel() / single.rates["sd"]) == pytest.approx(
        1, abs=0.1
    )


def test_the_table_feeds_the_other_verbs(smoothed):
    assert if_tidy(smoothed.table).equals(smoothed.table)
    assert smoothed.table["rate"].equals(smoothed.rates["rate"])


def test_unusable_cells_are_set_aside_aloud(table):
    table.loc[0, "births"], table.loc[8, "exposure"], table.loc[16, "exposure"] = -3, np.inf, 0
    table.loc[16, "births"] = 2
    with pytest.warns(fj.FertjaxWarning, match="missing in 2 cells: Area 000 2000, Area 000 2001"):
        result = fj.smooth(table)
    assert "Births without women are left out in 1 cell: Area 000 2002." in result.notices
    assert list(np.flatnonzero(result.rates["observed_rate"].isna())) == [0, 8, 16]


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        (lambda t: t.drop(columns=["births", "exposure"]), {}, "has only rates.*--exposure"),
        (lambda t: t.drop(columns="exposure").assign(rate=np.nan), {}, "has only births"),
        (lambda t: t.assign(exposure=0.0), {}, "no row has both"),
        (lambda t: t.assign(year=np.arange(len(t))), {}, "1,260 different years.*at most 500"),
        (lambda t: t.assign(age=t["age"] + t.index // 7 % 60, width=1 + t.index // 7 % 4), {},
         "classes.*at most 120"),
        (lambda t: t, {"draws": 10**9}, "at most 100,000"),
        (lambda t: t, {"draws": 100_000, "single_ages": True}, "at most 39,682 for these 6,300"),
        (lambda t: t, {"draws": -1}, "0 or more"),
        (lambda t: t, {"level": 90}, "between 0 and 1"),
        (lambda t: t, {"match_births": "no"}, "True or False"),
    ],
)  # fmt: skip
def test_what_cannot_be_used_is_refused(table, change, options, message):
    with pytest.raises(fj.InputError, match=message):
        fj.smooth(change(table), **options)
