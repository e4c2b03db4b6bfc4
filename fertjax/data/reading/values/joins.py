"""Attach exposure, or total fertility rates, from another file."""

from dataclasses import replace

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from fertjax.data.reading.checks.exposure import IN_THOUSANDS
from fertjax.data.reading.layout import series_keys
from fertjax.data.reading.layout.headings import hfd_code, hfd_country, is_hfd
from fertjax.data.reading.request import SHAPES, Request, counted
from fertjax.data.reading.scale.levels import sums_to
from fertjax.data.reading.values.exposure import MOST_BESIDE_ZERO, absent_ages, over_periods
from fertjax.data.reading.values.labels import parse_year
from fertjax.data.reading.values.records import Records
from fertjax.data.series import KEYS
from fertjax.runtime.messages import InputError, listing


def add_exposure(main: Records, women: Records, request: Request) -> Records:
    """Give every row with a value its exposure, summing finer ages where needed."""
    main, women = _share_date(main, women)
    ours, theirs, name = main.table, women.table, women.account.name
    if "exposure" not in theirs:
        held = "births" if "births" in theirs else "rates"
        raise InputError(
            f"{name}: holds {held}, not exposure (a number of women or woman-years); "
            "if it does, name their column with --column exposure=NAME"
        )
    _check_shapes(main, women)
    names = [key for key in ("year", "cohort") if key in ours]
    labels = ["order"] if "order" in ours and "order" in theirs else []
    labels += ["lexis"] if theirs["lexis"].nunique() > 1 else []
    women = _of_all_orders(women, main)
    theirs = women.table

    def look_up(rows: pd.DataFrame) -> tuple[NDArray[np.float64], NDArray[np.bool_]]:
        left, right = _shared_keys(main.with_table(rows), women, labels, names)
        return _sum_over_ages(rows, theirs, left, right)

    measure = "births" if "births" in ours else "rate"
    if measure == "births" and len(names) == 1 and len(zeros := absent_ages(main)):
        main = _with_zeros(main, zeros[look_up(zeros)[0] > 0])
        ours = main.table
    exposure, found = look_up(ours)
    has_value = ours[measure].notna().to_numpy()
    yearly = False
    if "period_length" in ours and "period_length" not in theirs:
        # The women of each year of a period add up to its woman-years.
        length, total = ours["period_length"].to_numpy(), exposure.copy()
        absent = np.zeros(len(ours), dtype=int)
        for later in range(length.max() - 1, 0, -1):
            more, there = look_up(ours.assign(year=ours["year"] + later))
            total += np.where(later < length, more, 0)
            absent[(later < length) & ~there] = later
            yearly |= bool((there & (later < length)).any())
        if yearly and (partial := found & has_value & (absent > 0)).any():
            at = int(np.argmax(partial))
            main.fail(
                at,
                f"has no exposure for {ours['year'].iat[at] + absent[at]} in {name}: the exposure "
                "does not match; give every year of a period, or one number for all of it",
            )
        if yearly:
            exposure = total
            main.account.assume("Exposure", "the exposure is summed over the years of each period")
    elif "period_length" in theirs:
        _check_periods(main, women, *_shared_keys(main, women, labels, names))
    if (lacking := ~found & has_value).any():
        at, has = int(np.argmax(lacking)), ""
        if _match_populations(main, women)[at] < 0:
            known, own = theirs["population"].unique(), ours["population"].iat[at]
            has = f", as it is for {listing(known, 5)}"
            if any(x.startswith(f"{own}{series_keys.JOINT}") for x in known):
                has += " (--exposure-option where=COLUMN=LABEL picks the women)"
        main.fail(
            at,
            f"has no exposure in {name} ({counted(int(lacking.sum()), 'row')} in all): the "
            f"exposure does not match{has}; --population and --years can leave such rows out",
        )
    main = replace(main, table=ours.assign(exposure=exposure), exposure_texts=women.exposure_texts)
    main = main if yearly else over_periods(main, request)
    exposure = main.table["exposure"].to_numpy()
    if measure == "births" and (over := ours["births"].to_numpy() > exposure).any():
        at = int(np.argmax(over))
        advice = "--population and --years can leave it out"
        advice = IN_THOUSANDS if over.sum() > np.isfinite(exposure).sum() / 3 else advice
        main.fail(
            at,
            f"has {ours['births'].iat[at]:,g} births but an exposure of {exposure[at]:,g} in "
            f"{name}: the exposure does not match; {advice}",
        )
    main.account.state("Exposure", f"from {name}")
    return main


def _of_all_orders(other: Records, main: Records) -> Records:
    """A table by birth order gives its totals to one that is not."""
    table = other.table
    if "order" not in table or "order" in main.table:
        return other
    if not (whole := table["order"] == "total").any():
        raise InputError(
            f"{other.account.name}: has the birth orders {listing(table['order'].unique())} and no "
            f"total, but {main.account.name} is of all orders; add the total"
        )
    return other.with_table(table[whole])


def _check_periods(
    main: Records, other: Records, left: NDArray[np.int64], right: NDArray[np.int64]
) -> None:
    """Series are matched by their first year, so the other table may span different ones."""
    ours = np.broadcast_to(main.table.get("period_length", 1), len(left))
    lengths = np.zeros(max(left.max(), right.max()) + 1, dtype=int)
    lengths[right] = other.table.get("period_length", 1)
    theirs = lengths[left]
    # One year can stand for a period, unless the other table goes on year by year.
    yearly = (main.table["year"] + 1).isin(other.table["year"]).to_numpy()
    if (odd := (theirs != ours) & ((theirs > 1) | ((theirs == 1) & yearly))).any():
        at = int(np.argmax(odd))
        main.account.doubt(
            f"{main.describe(at, with_age=False)} covers {counted(int(ours[at]), 'year')}, but is "
            f"given the figures for {counted(int(theirs[at]), 'year')} in {other.account.name}; "
            "give both tables the same periods"
        )


def _share_date(main: Records, women: Records) -> tuple[Records, Records]:
    """An undated table takes the year of its title, or else the only year of the other table."""
    if "year" not in main.table or "year" not in women.table:
        return main, women
    dated = [bool(each.table["year"].any()) for each in (main, women)]
    if dated[0] == dated[1]:
        return main, women
    undated, other = (women, main) if dated[0] else (main, women)
    known = {int(year) for year in other.table["year"].unique()}
    titled = {x[0] for x in map(parse_year, undated.sheet.title) if x and not x[1]}
    years = titled & known if titled else known
    if len(years) != 1 or "period_length" in other.table:
        how = "--years YEAR" if dated[0] else "--exposure-option where=COLUMN=YEAR"
        advice = f", or keep one year with {how}" if not titled and len(known) > 1 else ""
        raise InputError(
            f"{undated.account.name}: has no column of years, and {other.account.name} is for "
            f"{listing(sorted(known), 5)}: the exposure does not match; add that column{advice}"
        )
    undated.account.retract("dated as year 0")
    undated.account.assume("Years", f"the table is dated as {min(years)}, to go with the other")
    summaries = undated.summaries
    undated = replace(
        undated,
        table=undated.table.assign(year=min(years)),
        summaries=None if summaries is None else summaries.assign(year=min(years)),
    )
    return (main, undated) if dated[0] else (undated, women)


def _with_zeros(main: Records, zeros: pd.DataFrame) -> Records:
    if zeros.empty:
        return main
    ages = f"{counted(len(zeros), 'age')} with exposure and no row of births"
    main.account.assume("Ages", f"{ages} are read as zero births")
    if len(unlikely := zeros[zeros["beside"] > MOST_BESIDE_ZERO]):
        main.account.doubt(
            f"{main.with_table(unlikely).describe(0)} has no row and is read as zero births, but "
            f"the age before it has {unlikely['beside'].iat[0]:,g}; if it is missing, add it empty"
        )
    table = pd.concat([main.table, zeros.drop(columns="beside")])
    return main.with_table(table.take(np.argsort(series_keys.series_of(table, [*KEYS, "low"]))))


def _check_shapes(main: Records, women: Records) -> None:
    ours, theirs = (set(each.table["lexis"].unique()) for each in (main, women))
    if not ours <= theirs:
        shapes = [SHAPES.get(min(each), "Lexis triangles") for each in (theirs, ours - theirs)]
        raise InputError(
            f"{women.account.name}, {women.sheet.body.where(women.sheet.header_line)}: the "
            f"exposure does not match: it is by {shapes[0]} ({min(theirs)}), and "
            f"{main.account.name} is by {shapes[1]} ({min(ours - theirs)}); "
            "if a table does not say what it is by, --lexis does"
        )


def _shared_keys(
    main: Records, other: Records, labels: list[str], numbers: list[str]
) -> tuple[NDArray[np.int64], NDArray[np.int64]]:
    """A key for the series of each table, equal where they are the same series."""
    ours, theirs = main.table, other.table
    parts = [np.concatenate([_match_populations(main, other), theirs["population"].cat.codes])]
    for name in labels:
        codes = theirs[name].cat.categories.get_indexer(ours[name].cat.categories)
        parts.append(np.concatenate([codes[ours[name].cat.codes], theirs[name].cat.codes]))
    parts += [np.concatenate([ours[name], theirs[name]]) for name in numbers]
    key = pd.factorize(series_keys.combine(parts))[0].astype(np.int64)
    return key[: len(ours)], key[len(ours) :]


def _match_populations(main: Records, other: Records) -> NDArray[np.intp]:
    """For each row, the code of its population in the other table, or -1."""
    ours, theirs = main.table["population"], other.table["population"]
    named = main.has_population and other.has_population
    countries = [hfd_country(each.sheet) for each in (main, other)]
    firsts = [str(ours.iat[0]), str(theirs.iat[0])]
    from_hfd = all(is_hfd(each.sheet) or hfd_code(each.sheet) for each in (main, other))
    if from_hfd and all(map(str.isupper, firsts)):
        named = True  # By their codes, in a column or in the file's name.
    if ours.nunique() == theirs.nunique() == 1 and not named:
        if all(countries) and countries[0] != countries[1]:
            raise InputError(
                f"{other.account.name}, line 1: the exposure does not match: it is for "
                f"{countries[1]}, and {main.account.name} is for {countries[0]}"
            )
        return np.full(len(ours), theirs.cat.codes.iat[0])
    known = {name: code for code, name in enumerate(theirs.cat.categories)}
    known = {alias: known[name] for alias, name in other.aliases.items()} | known
    by_alias = {name: known[alias] for alias, name in main.aliases.items() if alias in known}
    codes = [known.get(name, by_alias.get(name, -1)) for name in ours.cat.categories]
    return np.array(codes)[ours.cat.codes]


def _sum_over_ages(
    ours: pd.DataFrame, theirs: pd.DataFrame, left: NDArray[np.int64], right: NDArray[np.int64]
) -> tuple[NDArray[np.float64], NDArray[np.bool_]]:
    """The exposure of the classes that exactly fill each of ours, and whether any do."""
    position = right * 256 + theirs["low"].to_numpy()
    order = np.argsort(position)
    ends = np.append((right * 256 + theirs["high"].to_numpy())[order], -1)
    position = np.append(position[order], np.iinfo(np.int64).max)
    values = np.append(theirs["exposure"].to_numpy()[order], np.nan)
    reached, goal = (left * 256 + ours[name].to_numpy() for name in ("low", "high"))
    at = np.searchsorted(position, reached)
    total, going = np.zeros(len(ours)), np.arange(len(ours))
    while len(going := going[(position[at[going]] == reached[going]) & (reached < goal)[going]]):
        total[going] += values[at[going]]
        reached[going] = ends[at[going]]
        at[going] += 1
    return np.where(reached == goal, total, np.nan), reached == goal


def apply_tfr(main: Records, levels: Records) -> Records:
    """rate = TFR × percentage / 100 / width."""
    table, name = main.table, levels.account.name
    measure = "percent" if "percent" in table else "rate"
    whole = next(
        (n for n in (100, 1, 1000) if measure in table and sums_to(table, measure, n)), None
    )
    if whole is None:
        raise InputError(
            f"{main.account.name}: --tfr goes with percentages, but these values do not add up "
            "to 100 over the ages"
        )
    dates = [key for key in ("year", "cohort") if key in table and key in levels.table]
    if "tfr" not in levels.table or not dates:
        raise InputError(f"{name}: holds no total fertility rates for the same years or cohorts")
    levels = _of_all_orders(levels, main)
    if (high := levels.table["tfr"].to_numpy() > 20).any():
        levels.fail(int(np.argmax(high)), "has a TFR above 20; it must be in births per woman")
    by_order = ["order"] if "order" in table and "order" in levels.table else []
    left, right = _shared_keys(main, levels, by_order, dates)
    if "year" in dates:
        _check_periods(main, levels, left, right)
    tfr = np.full(max(left.max(), right.max(initial=0)) + 1, np.nan)
    tfr[right] = levels.table["tfr"].to_numpy()
    known = ~np.isnan(tfr[left])
    if not known.any():
        main.fail(0, f"has no TFR in {name}, nor has any other series")
    if not known.all():
        lacking = table[~known]
        main.account.assume(
            "Set aside",
            f"set aside {counted(len(np.unique(left[~known])), 'series')} with no TFR in {name}: "
            f"{lacking[dates[0]].min()} to {lacking[dates[0]].max()} of "
            f"{listing(lacking['population'].unique(), 3)}",
        )
    rate = tfr[left] * table[measure] / whole / (table["high"] - table["low"])
    main.account.state("Scale", f"shares of the TFR in {name}")
    return main.with_table(table.drop(columns=measure).assign(rate=rate)[known])
