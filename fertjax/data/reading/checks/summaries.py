"""The totals and TFRs that a file gives beside its schedules, and whether the result agrees."""

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from fertjax.data.reading import vocabulary
from fertjax.data.reading.checks.sums import Floats
from fertjax.data.reading.formats.grid import Cells, Codes, Facet
from fertjax.data.reading.layout import series_keys
from fertjax.data.reading.layout.columns import Column, Layout
from fertjax.data.reading.layout.indicators import MEASURES, Measures
from fertjax.data.reading.layout.rows.labels import Rows
from fertjax.data.reading.request import counted
from fertjax.data.reading.values.labels import is_total
from fertjax.data.reading.values.numbers import NOT_ZERO, NumberReader
from fertjax.data.reading.values.records import Records
from fertjax.data.series import KEYS

_TFR_SCALES = (1, 1_000, 100, 10_000)
MOST_UNKNOWN = 0.05
"""The share of births that can be left out without a warning."""


def link_summaries(
    records: Records,
    rows: Rows,
    cells: Cells,
    keys: list[Facet],
    measures: Measures,
    measure: Codes,
    numbers: NumberReader,
) -> pd.DataFrame | None:
    """One row for each summary in the file and each series that it could belong to.

    A summary in a column belongs to the series of its row. One in a row belongs to the series in
    its column that has the same keys. `records` still has one row per value cell.
    """
    body, layout, table = records.sheet.body, records.layout, records.table
    columns = [(c, kind) for c in layout.values + layout.others if (kind := _kind(c, layout))]
    in_rows = {kind: np.flatnonzero(at) for kind, at in rows.summaries.items() if at.any()}
    if not (columns or in_rows) or layout.is_tidy or ("cohort" in rows.times and "year" in table):
        return None
    series = series_keys.combine([series_keys.series_of(table, KEYS), measure])
    heads = pd.Series(series).drop_duplicates().index.to_numpy()
    ours = pd.DataFrame({"cell": heads, "row": cells.row[heads], "column": cells.column[heads]})
    links = []
    for column, kind in columns:
        same = ours
        if column.year and "time" in layout.across:
            same = ours[
                table["year" if "year" in table else "cohort"].to_numpy()[heads] == column.year[0]
            ]
        links.append(same.assign(position=column.position, kind=kind))
    if in_rows:
        down = [each.codes[:, 0] for each in keys if each.codes.shape[0] > 1]
        down += [years[:, 0] for years in rows.times.values()]
        key = np.broadcast_to(series_keys.combine(down), len(body.codes))
        stated = np.broadcast_to(measures.codes, cells.kept.shape)
        ours = ours.assign(key=key[ours["row"]], stated=stated[ours["row"], ours["column"]])
        positions = np.array([column.position for column in layout.values])
        for kind, at in in_rows.items():
            found = ours.drop(columns="row").merge(pd.DataFrame({"row": at, "key": key[at]}))
            if kind != "tfr":
                found = found[stated[found["row"], found["column"]] == found["stated"]]
            links.append(found.assign(position=positions[found["column"]], kind=kind))
    linked = pd.concat(links, ignore_index=True)
    if linked.empty:
        return None
    cell, row, position = (linked[name].to_numpy(int) for name in ("cell", "row", "position"))
    summaries = table[[key for key in KEYS if key in table]].take(cell).reset_index(drop=True)
    return summaries.assign(
        measure=np.array(MEASURES)[measure[cell]],
        kind=linked["kind"],
        value=numbers.loosely(body.codes[row, position]),
        line=body.lines[row],
        source=row * body.codes.shape[1] + position,
    ).dropna()


def zeros_for_dashes(
    records: Records, measure: Codes, values: Floats, dashes: NDArray[np.bool_]
) -> None:
    """Many offices write a dash for no births. Where the total shows that, set it to 0 in place."""
    table, summaries, account = records.table, records.summaries, records.account
    of_births = measure == MEASURES.index("births")
    counts = of_births | ((measure == MEASURES.index("rate")) & records.may_be_counts)
    if not (dashes := dashes & counts).any():
        return
    if summaries is not None:
        keys = [key for key in KEYS if key in table]
        cells = table[keys].assign(measure=np.array(MEASURES)[measure], sum=values)
        keys.append("measure")
        series = cells.groupby(keys, observed=True)
        stated = summaries.pivot_table("value", keys, "kind", "sum", observed=True)
        sums = (
            series["sum"].sum().to_frame().join(stated).reindex(columns=["sum", "total", "unknown"])
        )
        met = (sums["sum"] + sums["unknown"].fillna(0) == sums["total"]) & (sums["total"] > 0)
        if (zeros := dashes & met.to_numpy()[series.ngroup()]).any():
            values[zeros], dashes = 0, dashes & ~zeros
            if not np.isnan(values).any():
                account.retract(NOT_ZERO)
            text = "read as zero births, since the other ages add up to the table's total"
            account.assume("Numbers", f"{counted(int(zeros.sum()), 'cell')} with a dash {text}")
    central = (table["high"] > 20).to_numpy() & (table["low"] < 40).to_numpy()
    in_table = pd.Series(values).groupby(series_keys.series_of(table, KEYS)).transform("count") > 0
    if (doubtful := dashes & of_births & central & in_table.to_numpy()).any():
        where = records.sheet.body.where(table["line"].to_numpy()[np.argmax(doubtful)])
        account.doubt(
            f"dashes among the births of ages 20 to 39, from {where}, are read as missing; if they "
            "mean none, write 0, since leaving zeros out raises the estimates"
        )


def _kind(column: Column, layout: Layout) -> str | None:
    if not column.has_numbers or column.role in ("population", "order", "note"):
        return None
    if column.measure == "tfr" and column not in layout.values:
        return "tfr"
    if "age" not in layout.across or column.measure not in (None, "births", "rate"):
        return None
    if column.age:
        return "total" if is_total(column.age) and column.age.low <= 15 else None
    if vocabulary.UNKNOWN.search(column.words):
        return "unknown"
    return "total" if vocabulary.TOTAL.search(column.words) else None


def beside(records: Records, kind: str, values: Floats, measure: str | None = None) -> pd.DataFrame:
    """The file's summaries of one kind, each with the `sum` of `values` over its series.

    `whole` says whether that series has a value at every age from 15 to 44.
    """
    table, summaries = records.table, records.summaries
    if summaries is None:
        return pd.DataFrame()
    summaries = summaries[
        (summaries["kind"] == kind) & (summaries["measure"] == (measure or summaries["measure"]))
    ]
    if summaries.empty:
        return summaries
    keys = [key for key in KEYS if key in summaries and key in table]
    starts = np.flatnonzero(series_keys.starts(series_keys.series_of(table, keys)))
    known = np.isfinite(values)
    ages = np.clip(table["high"].to_numpy(), 15, 45) - np.clip(table["low"].to_numpy(), 15, 45)
    series = (
        table[keys]
        .take(starts)
        .assign(
            start=starts,
            sum=np.add.reduceat(np.where(known, values, 0), starts),
            whole=np.add.reduceat(ages * known, starts) >= 30,
        )
    )
    return summaries.merge(series, on=keys)


def per_woman(tfr: Floats) -> Floats:
    """A stated TFR, which may be per 100, 1,000 or 10,000 women."""
    fits = [(tfr / per >= 0.5) & (tfr / per <= 10) for per in _TFR_SCALES]
    return np.select(fits, [tfr / per for per in _TFR_SCALES], np.where(tfr < 15, tfr, np.nan))


def check_summaries(records: Records, rates: Floats | None) -> None:
    """Warn where the births do not add up to their total, or the rates to their TFR."""
    table = records.table
    if records.summaries is None:
        return
    if rates is not None:
        found = beside(records, "tfr", rates * (table["high"] - table["low"]).to_numpy())
        if len(found := found[found["sum"] > 0] if len(found) else found):
            found = found.assign(value=per_woman(found["value"].to_numpy())).dropna()
            _compare(records, found, 0.05, 0.06, "its rates give a TFR of")
    if "births" not in table:
        return
    births = table["births"].to_numpy()
    unknown = beside(records, "unknown", births, "births")
    if len(unknown):
        unknown = unknown.groupby("start").agg({"value": "sum", "sum": "first"})
        if (share := unknown["value"].sum() / max(unknown.to_numpy().sum(), 1)) > MOST_UNKNOWN:
            records.account.doubt(
                f"{share:.0%} of the births are to mothers of unknown age and are left out, which "
                "lowers the rates by as much; share them among the ages first"
            )
    found = beside(records, "total", births, "births")
    if len(found := found[found["value"] % 1 == 0] if len(found) else found):
        if len(unknown):
            found["sum"] += unknown["value"].reindex(found["start"], fill_value=0).to_numpy()
        # Some offices round each count to a multiple of 3 or 5.
        _compare(records, found, 0.03, 15, "its births add up to")


def _compare(records: Records, found: pd.DataFrame, share: float, least: float, what: str) -> None:
    """A series is at fault if no summary fits it, and one of them fits nothing else either."""

    def near(sums: pd.Series) -> pd.Series:
        return (sums - found["value"]).abs() <= share * found["value"] + least

    fits = near(found["sum"]) | (~found["whole"] & (found["sum"] < found["value"]))
    found = found.drop_duplicates(["source", "start"]).assign(fits=fits)
    by_source = found.groupby("source")
    explained = by_source["fits"].transform("any") | near(by_source["sum"].transform("sum"))
    wrong = found[~explained & ~found.groupby("start")["fits"].transform("any")]
    if wrong.empty:
        return
    start, line, total, value = wrong[["start", "line", "sum", "value"]].iloc[0]
    records.account.doubt(
        f"the file's own totals are not met by {counted(wrong['start'].nunique(), 'series')}, such "
        f"as {records.describe(int(start), with_age=False)}: {what} {total:,.7g}, but "
        f"{records.sheet.body.where(int(line))} says {value:,.7g}; ages may be missing, or the "
        "numbers on another scale (--per, --decimal)"
    )
