"""Run the steps of reading in order."""

import re
from contextlib import suppress
from copy import deepcopy
from dataclasses import replace
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from fertjax.data.reading.bulk.records import read_bulk
from fertjax.data.reading.checks.exposure import check_counts, disagreement, edited_rows
from fertjax.data.reading.checks.schedules import check_schedules
from fertjax.data.reading.checks.summaries import check_summaries
from fertjax.data.reading.formats.grid import Grid, frame_grid
from fertjax.data.reading.formats.objects import as_frame
from fertjax.data.reading.formats.text import LargeText, text_grid
from fertjax.data.reading.formats.unpack import open_grids
from fertjax.data.reading.given.ages import label_rows
from fertjax.data.reading.given.narrowing import crop, drop_columns, keep_rows
from fertjax.data.reading.layout import series_keys
from fertjax.data.reading.layout.header import cut
from fertjax.data.reading.layout.packed_keys import unpack_keys
from fertjax.data.reading.layout.unpivot import read_records
from fertjax.data.reading.panels import folded_columns, stacked_panels
from fertjax.data.reading.request import SHAPES, Account, NoSchedulesError, Request
from fertjax.data.reading.scale.counts import are_percentages, as_births, settle_counts
from fertjax.data.reading.scale.rates import rates_per_woman
from fertjax.data.reading.tally import looks_like_records, tally
from fertjax.data.reading.threads import at_once
from fertjax.data.reading.values import joins
from fertjax.data.reading.values.age_classes import age_classes, drop_empty_series
from fertjax.data.reading.values.exposure import over_periods
from fertjax.data.reading.values.records import Records
from fertjax.data.reading.values.triangles import combine_triangles, has_triangles, split_open_ages
from fertjax.data.reading.vocabulary import mentions_births
from fertjax.data.selection import Selection
from fertjax.data.series import TEXT
from fertjax.data.tidy import COLUMNS, Data
from fertjax.runtime.messages import InputError, listing


def understand(
    source: Data, exposure: Data | None, tfr: Data | None, request: Request, selection: Selection
) -> tuple[pd.DataFrame, list[Account]]:
    """The tidy table, and an account of each file that went into it."""
    if exposure is None and request.exposure_options:
        raise InputError("--exposure-option describes the file of --exposure, which is not given")
    shared = {"exposure", "women"} if exposure is not None else set()
    own = {role: name for role, name in request.columns.items() if role not in shared}
    main = _load(source, "DataFrame", replace(request, columns=own, has_exposure=bool(shared)))
    accounts = [main.account]
    if exposure is not None and main.may_be_counts and "rate" in main.table:
        main = as_births(main)
    if tfr is None:
        main = settle_counts(main)
    if main.may_be_counts and "births" in main.table:
        main.account.assume("Scale", "the whole numbers are read as births (--values sets it)")
    levels = None
    if tfr is not None:
        levels = _load(tfr, "the tfr DataFrame", request.for_companion("tfr"))
        accounts.append(levels.account)
    main = _to_rates(main, levels, request)
    keep = selection.rows(
        main.table, main.account.name, main.aliases, by_time=not has_triangles(main)
    )
    main = main if keep is None else main.with_table(main.table[keep])
    shape = request.lexis or "RR"
    women = None
    if exposure is not None:
        women = _load_exposure(exposure, request)
        accounts.append(women.account)
    if has_triangles(main):
        if women is not None and has_triangles(women):
            main = main.with_table(main.table[selection.triangles(main.table, shape)])
            main, women = joins.add_exposure(main, women, request), None
        elif women is not None:
            shape = request.lexis or str(women.table["lexis"].iat[0])
        main = combine_triangles(main, shape)
        keep = selection.rows(main.table, main.account.name, main.aliases)
        main = main if keep is None else main.with_table(main.table[keep])
    main = _keep_shape(main, request.lexis)
    if women is not None:
        if has_triangles(women):
            women = combine_triangles(women, str(main.table["lexis"].iat[0]))
        main = joins.add_exposure(main, women, request)
    elif "exposure" in main.table and exposure is None:
        main = over_periods(main, request)
    if {"births", "exposure"} <= set(main.table) and not main.layout.is_tidy:
        check_counts(main, "its exposure")
    table = _tidy(main)
    _check(main, table, request)
    return table, accounts


def _check(main: Records, table: pd.DataFrame, request: Request) -> None:
    """Test the result. The odd series of a tidy table are left to the verb, which marks them."""
    if main.layout.is_tidy:
        if (off := edited_rows(table)).any():
            where = main.sheet.body.where(main.table["line"].to_numpy()[np.argmax(off)])
            main.account.doubt(disagreement(int(off.sum()), where))
        return
    rates = table["rate"].to_numpy() if {"rate", "exposure"} & set(main.table) else None
    check_schedules(main, rates, request)
    check_summaries(main, rates)


def _load_exposure(source: Data, request: Request) -> Records:
    try:
        return _load(source, "the exposure DataFrame", request.for_companion("exposure"))
    except InputError as error:
        if not (
            found := re.search(r"--(cells|header|age-columns|age-rows|drop|where)\b", str(error))
        ):
            raise
        raise type(error)(
            f"{error}. For the exposure, such an option is written --exposure-option {found[1]}=..."
        ) from error


def _load(source: Data, name: str, request: Request) -> Records:
    if isinstance(source, str | PathLike):
        opened = Account(str(source))
        grids = open_grids(Path(source).expanduser(), request, opened)
    else:
        if (frame := as_frame(source)).empty:
            raise InputError(f"{name}: is empty")
        if request.sheet is not None:
            raise InputError(f"{name}: has no sheets")
        opened, grids = Account(name), [frame_grid(frame, name, "unnamed")]
    records = None
    if isinstance(grids, LargeText):
        records = read_bulk(grids, request, opened)
        grids = [] if records else [text_grid(*grids, opened)]
    records = records or _one_table(grids, request, opened)
    if request.companion == "tfr":
        return records
    records = age_classes(drop_empty_series(records), request)
    return split_open_ages(records) if has_triangles(records) else records


def _read(grid: Grid, request: Request, account: Account) -> Records:
    sheet = unpack_keys(cut(crop(grid, request.cells), request))
    sheet = keep_rows(sheet, request, account)
    sheet, request = label_rows(drop_columns(sheet, request.drop), request, account)
    if request.values == "records":
        roles = {role: role for role in request.columns if role in ("region", "order")}
        plain = Request(columns=roles, lexis=request.lexis, open_width=request.open_width)
        return read_records(cut(tally(sheet, request, account), plain), plain, account)
    try:
        return read_records(sheet, request, deepcopy(account))
    except InputError as error:
        for unfolded in filter(
            None, (unfold(sheet) for unfold in (stacked_panels, folded_columns))
        ):
            with suppress(InputError):
                records = read_records(unfolded, request, deepcopy(account))
                records.account.assume("Layout", "the table's panels are joined")
                return records
        if request.companion or not looks_like_records(sheet, request):
            raise
        raise type(error)(
            f"{grid.name}: seems to have one row per birth: its ages recur, and no column holds "
            "counts or rates; give --values records to count the rows by age, or else name the "
            f"column of values with --column (as a table by age: {error})"
        ) from error


def _one_table(grids: list[Grid], request: Request, opened: Account) -> Records:
    """The records of the only grid that holds schedules."""
    if len(grids) == 1:
        return _read(grids[0], request, replace(opened, name=grids[0].name))
    found, errors = [], []
    for grid in grids:
        try:
            found.append(_read(grid, request, Account(grid.name)))
        except NoSchedulesError:
            continue
        except InputError as error:
            errors.append((grid, error))
    tables = [each.sheet.body for each in found] + [grid for grid, _ in errors]
    if len(tables) != 1:
        kind = "object" if ", object " in grids[0].name else "sheet"
        sheets = listing((grid.name.rpartition(f", {kind} ")[2] for grid in tables or grids), 30)
        how = f"{opened.name}/SHEET" if request.companion else "--sheet"
        many = f"several {kind}s hold" if tables else f"no {kind} holds"
        raise InputError(f"{opened.name}: {many} a table by age ({sheets}); name one with {how}")
    if errors:
        raise errors[0][1]
    found[0].account.assume(
        "Format", "the only sheet with a table by age is read (--sheet sets it)"
    )
    return found[0]


def _to_rates(main: Records, levels: Records | None, request: Request) -> Records:
    table, name = main.table, main.account.name
    if levels is not None:
        if "percent" in table:
            main = main.with_table(table.drop(columns="rate", errors="ignore"))
        return joins.apply_tfr(main, levels)
    if request.values in ("rates", "births") and not {"rate", "births"} & set(table):
        # The user overrules the heading.
        held = "percent" if "percent" in table else "exposure"
        table = table.rename(columns={held: "rate" if request.values == "rates" else "births"})
        main = main.with_table(table)
    if ("percent" in table and not {"rate", "births"} & set(table)) or are_percentages(
        main, request
    ):
        of_births = any(map(mentions_births, main.rate_texts))
        remark = "; percentages of the births give no rates" if of_births else ""
        raise InputError(
            f"{name}: holds percentages of the TFR by age, not rates; "
            "give the table of total fertility rates with --tfr FILE (or, if not, --values rates)"
            + remark
        )
    if "rate" in table:
        return rates_per_woman(main, request)
    if "births" not in table:
        raise InputError(
            f"{name}: holds exposure (numbers of women), not rates or births; "
            "give it with --exposure, beside a table of either (or, if not, give --values births)"
        )
    if request.per:
        raise InputError(
            f"{name}: holds births, which --per does not scale; "
            "if they are rates, name their column with --column rate=NAME"
        )
    return main


def _keep_shape(main: Records, lexis: str | None) -> Records:
    shapes = sorted(_shapes(main))
    if lexis is None:
        if len(shapes) > 1 and not main.layout.is_tidy:
            text = "completed age (RR) and age reached (VV) are kept apart; --lexis picks one"
            main.account.assume("Ages", text)
        return main
    if lexis not in shapes:
        raise InputError(
            f"{main.account.name}: is by {SHAPES[shapes[0]]} ({shapes[0]}), not {lexis}; "
            "only Lexis triangles can be combined into another shape"
        )
    return main.with_table(main.table[main.table["lexis"] == lexis])


def _tidy(main: Records) -> pd.DataFrame:
    table = main.table
    columns = {name: table[name] for name in COLUMNS if name in table}
    low, high = table["low"].to_numpy(), table["high"].to_numpy()
    columns |= {
        "age": table["low"],
        "width": pd.Series(np.subtract(high, low, dtype=np.int64), copy=False),
    }
    if "exposure" in table and "births" not in table:
        columns["births"] = table["rate"] * table["exposure"]
        main.account.state("Exposure", "births are rate × exposure")
    elif "exposure" in table:
        women = table["exposure"].replace(np.inf, np.nan)  # Else its rate would pass for 0.
        implied, given = table["births"] / women, table.get("rate")
        if given is None or given.isna().all():
            columns["rate"] = implied
            main.account.state("Scale", "rates are births / exposure")
        elif not main.layout.is_tidy and (given.isna() & implied.notna()).any():
            columns["rate"] = given.fillna(implied)
            main.account.assume("Scale", "missing rates are filled with births / exposure")
    elif "rate" not in table:
        columns["rate"] = pd.Series(np.nan, index=table.index)
        spare = [c.name for c in main.layout.others if c.sample and c.numeric and not c.role]
        spare = [] if main.layout.across else spare
        hint = f", or name one of {listing(spare)} with --column exposure=NAME" if spare else ""
        text = f"births without exposure give no rates; add --exposure FILE{hint}"
        main.account.assume("Scale", text)
    if "period_length" in table and ("year" not in table or table["period_length"].max() == 1):
        del columns["period_length"]
    shapes = _shapes(main)
    if shapes == {"VV"}:
        columns["cohort"] = table["year"] - table["low"]
    names = [name for name in COLUMNS if name in columns]
    typed = at_once(lambda name: _typed(columns[name], COLUMNS[name]), names, len(table))
    return pd.DataFrame(dict(zip(names, typed, strict=True)), copy=False)


def _shapes(records: Records) -> set[str]:
    lexis = records.table["lexis"].cat
    return set(lexis.categories if len(lexis.categories) == 1 else records.table["lexis"].unique())


def _typed(column: pd.Series, dtype: str) -> Any:
    if dtype != "str":
        return column.to_numpy().astype(dtype, copy=False)
    # Arrow spreads runs of the few distinct texts many times faster than pandas does.
    codes = column.cat.codes.to_numpy()
    starts = np.flatnonzero(series_keys.starts(codes))
    texts = pa.array(list(column.cat.categories), pa.large_string()).take(codes[starts])
    runs = pa.RunEndEncodedArray.from_arrays(np.append(starts[1:], len(codes)), texts)
    return pd.array(pc.run_end_decode(runs), dtype=TEXT)
