"""Place each value on the Lexis diagram: its year or cohort, and its shape."""

from typing import Any

import numpy as np

from fertjax.data.reading.formats.grid import Codes, Facet
from fertjax.data.reading.layout import headings
from fertjax.data.reading.layout.columns import Layout
from fertjax.data.reading.layout.header import Sheet
from fertjax.data.reading.layout.rows.years import NO_YEAR
from fertjax.data.reading.request import Account, Request, option
from fertjax.data.reading.values.labels import parse_year
from fertjax.data.reading.values.years import announce_periods, parts_of_years, period_lengths
from fertjax.runtime.messages import InputError


def date_values(
    sheet: Sheet,
    layout: Layout,
    context: list[str],
    times: dict[str, Codes],
    lexis: Facet | None,
    ages: tuple[Codes, Codes],
    cells: tuple[Codes, Codes],
    request: Request,
    account: Account,
) -> dict[str, Any]:
    """`lexis`, `low`, `high` and `year` or `cohort` per value; triangles (`TR`) have both."""
    (low, high), (row, column) = ages, cells
    times = dict(times)
    lengths = times.pop("period_length", None)
    if "time" in layout.across:
        dated = [each.date for each in layout.values]
        if not parts_of_years(dated):
            announce_periods(dated, account)
            if max(across := period_lengths(dated)) > 1:
                lengths = np.array(across, dtype=np.int32)[column]
        years = np.array([each.year[0] for each in layout.values if each.year], dtype=np.int32)
        times = times | {"year": years[column]}
    if not times and (period := _period_of_title(sheet, layout)):
        times, lengths = {"year": np.full_like(low, period[0])}, np.full_like(low, period[1])
        account.assume(
            "Years", f"by its title, the table covers {period[1]} years from {period[0]}"
        )
    if not times:
        times = {"year": np.zeros_like(low)}
        account.assume("Years", "no year is given, so the table is dated as year 0")
    stated = headings.stated_shape(sheet, layout, context)
    if lexis is not None:
        shapes = lexis.used()
        if "VH" in shapes and len(shapes) > 1:
            raise InputError(
                f"{sheet.body.name}: mixes cohorts (VH) with periods; {_apart(layout)}"
            )
        if "year" not in times and shapes == ["RR"]:
            lexis, shapes = None, ["VH"]
        elif "year" not in times and len(shapes) > 1:
            raise InputError(
                f"{sheet.body.name}: mixes age definitions of cohorts; {_apart(layout)}"
            )
        shape = shapes[0]
    elif len(times) == 2:
        if not high.any() and request.companion != "tfr":
            low = times["year"] - times["cohort"]
            high = low + 1
        shape = _shape_of_both(times, low, high, stated or request.lexis, sheet, row, account)
    elif "cohort" in times:
        shape = "VV" if (request.lexis or stated) == "VV" else "VH"
    elif stated != "VV" and headings.dates_are_cohorts(sheet, layout, request, account):
        shape = "VH"
    else:
        shape = stated or request.lexis or "RR"
        if not (stated or request.lexis or request.companion):
            tell = account.assume if sheet.header_line > 0 else account.state
            tell("Ages", "ages are taken as completed years (--lexis VV if reached in the year)")
    if shape == "VH":
        times = {"cohort": times["cohort" if "cohort" in times else "year"]}
    elif "year" not in times:
        if (high - low > 1)[(low >= 0) & (high < 100)].any():
            raise InputError(
                f"{sheet.body.name}: cohorts by age reached need single ages; give --lexis VH"
            )
        times = {"year": times["cohort"] + np.where(low < 0, high - 1, low)}
    elif shape != "TR":
        times = {"year": times["year"]}
    if lengths is not None and "year" in times:
        times["period_length"] = lengths
    lexis = lexis or Facet("lexis", [shape], np.zeros(1, dtype=np.int32))
    return times | {"lexis": lexis, "low": low, "high": high}


def _period_of_title(sheet: Sheet, layout: Layout) -> tuple[int, int] | None:
    """The first year and the length of a period, where it decides what births over women mean."""
    if not {"births", "exposure"} <= {column.measure for column in layout.values}:
        return None
    for text, length in zip(sheet.title, period_lengths(sheet.title), strict=True):
        if length > 1 and (year := parse_year(text)):
            return year[0], length
    return None


def _apart(layout: Layout) -> str:
    column = layout.keys["lexis"]
    return f"read them apart, as with {option('--where', f'{column.handle}={column.sample[0]}')}"


def _shape_of_both(
    times: dict[str, Codes],
    low: Codes,
    high: Codes,
    stated: str | None,
    sheet: Sheet,
    row: Codes,
    account: Account,
) -> str:
    """Year − cohort − age is 0 in a lower triangle or a parallelogram, 1 in an upper triangle."""
    single = (high - low == 1) & (times["cohort"] != NO_YEAR)
    lag = np.where(single, times["year"] - times["cohort"] - low, 0)
    if (wrong := (lag != 0) & (lag != 1)).any():
        at = int(np.argmax(wrong))
        sheet.body.fail(
            sheet.body.lines[row[at]],
            f"women born in {times['cohort'][at]} are not aged {low[at]} in {times['year'][at]}; "
            "correct it, or leave the cohorts out with --drop COLUMN",
        )
    if 0.2 < lag[single].sum() / max(single.sum(), 1) < 0.8:
        return "TR"
    if stated:
        return stated
    if lag.any() or not single.any():
        return "RR"
    account.assume(
        "Ages", "year = cohort + age, so ages are taken as reached in the year (--lexis sets it)"
    )
    return "VV"
