"""Scores of `pooled` and the other methods: python -m benchmarks.projection_scores"""

import logging
import warnings
from collections.abc import Iterable

import pandas as pd

import fertjax as fj
from benchmarks.later_years import IN_EUROSTAT, carried_on
from benchmarks.measure import shared
from fertjax.cohort.backtesting.period_scores import errors as errors_of
from fertjax.cohort.backtesting.period_scores import summarise
from fertjax.period.arrays import fill, to_panel
from fertjax.period.prior import as_learnt
from fertjax.runtime.devices import computing
from scripts.make_prior import wpp_countries
from tests.period.damage import KINDS, sweep

CUTS, LATER_CUTS = range(1975, 2016, 5), range(2005, 2017)
ALSO_IN_HFD = ("BY", "FX", "RU", "UA", "UK")


def show(title: str, table: pd.DataFrame) -> None:
    print(f"\n{title}\n{table.round(4).to_string(index=False)}", flush=True)


def damaged(table: pd.DataFrame, count: int) -> pd.DataFrame:
    """The shipped `pooled`, 1 to 10 years ahead: the `ok` rows that have no caution."""
    cases, truths = sweep(table, count, seed=1, cuts=(1975, 2010))
    found = fj.project(cases, horizon=10).summary.merge(truths)
    rows = []
    for kind in ("", *KINDS):
        own = found[found["kinds"].str.contains(kind)]
        ok = own[(own["status"] == "ok") & (own["caution"] == "")]
        held, far = ok["truth"].between(ok["lower"], ok["upper"]), (ok["tfr"] - ok["truth"]).abs()
        rows.append((kind or "all", len(ok) / len(own), held.mean(), (far > 4 * ok["sd"]).mean()))
    return pd.DataFrame(rows, columns=["damage", "share", "coverage", "beyond 4 sd"])


def small_areas(table: pd.DataFrame, years: Iterable[int]) -> pd.DataFrame:
    """Each method with the shipped prior, which has seen no small area."""
    later = table.assign(truth=table["rate"] * table["width"])
    truths = later.groupby(["population", "year"], as_index=False)["truth"].sum(min_count=5)
    rows = []
    for method in ("pooled", "freeze_rates", "extrapolate"):
        cuts = [fj.project(table, year=year, horizon=10, method=method).summary for year in years]
        found = pd.concat(cuts).merge(truths).dropna()
        held = found["truth"].between(found["lower"], found["upper"]).mean()
        rows.append((method, len(found), (found["tfr"] - found["truth"]).abs().mean(), held))
    return pd.DataFrame(rows, columns=["method", "forecasts", "mae", "coverage"])


def gains(parts: dict[str, pd.DataFrame]) -> pd.DataFrame:
    """By how many percent `pooled` beats freezing, in some parts of a backtest's errors."""
    rows = []
    for name, errors in parts.items():
        scores = summarise(errors).query("horizon == 'all'").set_index("method")
        own, frozen = scores.loc["pooled"], scores.loc["freeze_rates"]
        gain = [100 * (1 - own[score] / frozen[score]) for score in ("mae", "rate_rmse")]
        rows.append((name, own["forecasts"], *gain, own["coverage_90"], own["bias"]))
    return pd.DataFrame(rows, columns=["part", "forecasts", "tfr", "rates", "coverage", "bias"])


def of_later_years(errors: pd.DataFrame) -> dict[str, pd.DataFrame]:
    """The parts of the errors on the HFD carried on."""
    return {
        "all": errors,
        "up to 2019": errors[errors["year"] + errors["horizon"] <= 2019],
        "cuts from 2010": errors[errors["year"] >= 2010],
        **{code: errors[errors["population"] == code] for code in ("ISR", "KOR")},
    }


def abroad(hfd: pd.DataFrame, table: pd.DataFrame) -> pd.DataFrame:
    """The errors on another table of what is learnt from the HFD alone, up to each later cut."""
    panel, methods, found = to_panel(table, None, 100), ("pooled", "freeze_rates"), []
    for year in LATER_CUTS:
        learnt = as_learnt(fj.calibrate(hfd, year=year, methods=methods))
        with computing():
            found.append(errors_of(fill(panel.until(year)), panel, year, 15, 0.9, methods, learnt))
    return pd.concat(found)


if __name__ == "__main__":
    logging.getLogger("fertjax").setLevel(logging.ERROR)
    warnings.simplefilter("ignore", fj.FertjaxWarning)
    hfd, wpp = fj.read(shared("data/hfd-2018/asfrRR.txt")), wpp_countries()
    eurostat = fj.read(shared("data/eurostat/estat_demo_frate.tsv"))
    eurostat = eurostat[eurostat["population"].str.len() == 2]
    show("Damaged", damaged(hfd, 1000))
    for name, cuts, lexis in (
        ("colombia", [2005, 2011], "RR"),
        ("sweden", CUTS[:-1], "VV"),
        ("sweden", [2005], "VV"),
    ):
        areas = fj.read(shared(f"data/small-areas/{name}.csv.gz"), lexis=lexis)
        show(f"{name}, from {cuts[0]} to {cuts[-1]}", small_areas(areas, cuts))
    errors = {}
    for name, table, cuts in (
        ("HFD 2018", hfd, CUTS),
        ("WPP", wpp, CUTS),
        ("Eurostat", eurostat, LATER_CUTS),
        ("HFD carried on", carried_on(hfd, eurostat, wpp), LATER_CUTS),
    ):
        scores = fj.backtest(table, kind="period", years=cuts)
        errors[name] = scores.errors
        show(f"{name}, periods", scores.summary.query("horizon == 'all'"))
        late = scores.errors.query("year >= 2010").groupby("method", sort=False)["error"]
        show("... from 2010", late.agg(mae=lambda e: e.abs().mean(), bias="mean").reset_index())
    show("Gains over freezing", gains(of_later_years(errors["HFD carried on"])))
    in_hfd = [IN_EUROSTAT.get(code) for code in hfd["population"].unique()]
    others = eurostat[~eurostat["population"].isin([*in_hfd, *ALSO_IN_HFD])]
    show("Learnt from HFD 2018", gains({"Eurostat's other countries": abroad(hfd, others)}))
    rules = ["pooled", "blend", "freeze_rates", "extrapolate"]
    for name, table, cuts, methods in (
        ("HFD 2018", hfd, CUTS[:7], [*rules, "schmertmann"]),
        ("WPP", wpp, (1980, 1990, 2000), rules),
    ):
        show(f"{name}, cohorts", fj.backtest(table, years=cuts, methods=methods).headline())
