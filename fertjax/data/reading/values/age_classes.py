"""From age labels to age classes that never overlap."""

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from fertjax.data.reading.formats.grid import Codes
from fertjax.data.reading.layout import headings, series_keys
from fertjax.data.reading.request import Request, counted, option
from fertjax.data.reading.values.labels import OPEN_ABOVE, OPEN_BELOW, age_label
from fertjax.data.reading.values.records import Records, age_bounds
from fertjax.runtime.messages import listing

_Bounds = tuple[int, int]


def age_classes(records: Records, request: Request) -> Records:
    """Keep the finest ages that each series has, and close the open groups."""
    table = records.table
    triangles = "year" in table and "cohort" in table
    first = series_keys.series_starts(table)
    _refuse_codes(records)
    low, high = _widen(records, first)
    high = _unshare_ends(records, first, low, high)
    if not np.shares_memory(high, table["high"].to_numpy()):
        records = records.with_table(table.assign(low=low, high=high))
    labels = age_bounds(low, high)
    if not triangles and (~first[1:] & (low[1:] < high[:-1])).any():
        records = _finest(records, np.cumsum(first) - 1, labels)
    return _close_open_groups(records, labels, request)


def _refuse_codes(records: Records) -> None:
    """Fertility that has risen and fallen again by "age" 19 is that of numbered groups."""
    table, column = records.table, records.layout.keys.get("age")
    low = table["low"].to_numpy()
    if records.layout.is_tidy or column is None or low.max() > 19 or not table["bare"].all():
        return
    measure = next((name for name in ("rate", "percent", "births") if name in table), None)
    if measure is None or not 5 <= len(means := table[measure].groupby(low).mean()) <= 12:
        return
    if means.iloc[-1] < means.max() / 2:
        start = 15 if len(means) < 8 else 10
        ages = f"{low.min()}:{low.max()}={start}-{start + 5 * len(means) - 1}"
        records.sheet.body.fail(
            records.sheet.header_line,
            f"the ages in {column.name} run only from {low.min()} to {low.max()}, and seem to be "
            f"codes; say what they stand for, as in --age-rows {ages}",
        )


def _widen(records: Records, first: NDArray[np.bool_]) -> tuple[Codes, Codes]:
    """Read `15, 20, 25` as the five-year groups that they stand for."""
    table, account = records.table, records.account
    low, high, bare = (table[name].to_numpy() for name in ("low", "high", "bare"))
    if records.layout.is_tidy or not bare.any():
        return low, high
    fives = ~first & np.append(False, np.diff(low) == 5)
    if not fives.any():
        return low, high
    closed = (low != OPEN_BELOW) & (high != OPEN_ABOVE)
    begins, series = np.flatnonzero(first), np.cumsum(first) - 1
    # A group is named by its first or its middle age. The teenage years may be split further.
    adult = closed & (low >= 20)
    offset = np.maximum.reduceat(np.where(adult, low % 5, 0), begins)[series]
    teens = ~adult & (offset == 0)
    fits = ~closed | (bare & ((low % 5 == offset) | teens))
    neighbours = np.add.reduceat(fives, begins)
    # Where other ages occur too, a few steps of five are more likely single ages with gaps.
    regular = np.count_nonzero(np.bincount(low[closed & bare] % 5)) == 1
    enough = neighbours.max() >= 2 if regular else neighbours >= 4
    grouped = (np.logical_and.reduceat(fits, begins) & enough)[series] & closed
    if grouped.any():
        shown, odd = low[grouped][-1], np.isin(offset[grouped], (1, 3, 4))
        shown = low[grouped][odd][-1] if odd.any() else shown
        low = np.where(grouped, low - offset, low)
        following = np.where(np.append(first[1:], True), OPEN_ABOVE, np.roll(low, -1))
        high = np.where(grouped, np.clip(following, low + 1, low - low % 5 + 5), high)
        group = age_label(shown - shown % 5, shown - shown % 5 + 5)
        text = f"ages in steps of five are read as groups: {shown} as {group}"
        if odd.any():
            account.doubt(
                f"{text}, though it is neither that group's first age nor its midpoint; "
                "write the groups out, or add a column `width` to groups that start there"
            )
        elif (low.min(), low.max()) == (20, 50) and not offset.any():
            account.doubt(
                f"{text}, but they run from 20 to 50, as the groups' ends would; "
                "--age-rows 20:50=15-49 says so, and --age-rows 20:50=20-54 confirms this reading"
            )
        else:
            account.assume("Ages", text)
    return low, high


def _unshare_ends(records: Records, first: NDArray[np.bool_], low: Codes, high: Codes) -> Codes:
    """`15-20, 20-25` and `15-16, 16-17` stop short of their second numbers."""
    if records.layout.is_tidy or not (meets := ~first[1:] & (high[:-1] > low[1:])).any():
        return high
    meets &= high[:-1] - 1 == low[1:]
    ranges = (low != OPEN_BELOW) & (high != OPEN_ABOVE) & (high - low > 1)
    touching, spans = ranges[1:] & ranges[:-1] & meets, (high - low)[ranges] - 1
    if not (touching.any() and ((spans % 5 == 0).all() or (spans == 1).all())):
        return high
    end = 21 if spans[0] == 1 else 25
    text = f"groups share their ends, so 20-{end} is read as 20 to under {end}"
    records.account.assume("Ages", text)
    return np.where(ranges, high - 1, high)


def _finest(records: Records, series: Codes, labels: list[_Bounds]) -> Records:
    """A group gives way to finer classes that cover it, and replaces those that do not."""
    table = records.table
    codes = [low * 256 + high for low, high in labels]
    label = np.searchsorted(codes, table["low"].to_numpy() * 256 + table["high"].to_numpy())
    measure = next(name for name in ("rate", "percent", "births", "exposure") if name in table)
    has_value = table[measure].notna().to_numpy()
    if measure == "rate" and "births" in table and not has_value.any():
        has_value = table["births"].notna().to_numpy()
    rows = np.full((series[-1] + 1, len(labels)), -1, dtype=np.int32)
    rows[series, label] = np.arange(len(table))
    kept, valued = rows >= 0, (rows >= 0) & has_value[rows]
    lows, highs = np.array(labels).T
    spans = np.clip(highs, 15, 50) - np.clip(lows, 15, 50)
    replaced = 0
    for group in np.argsort(highs - lows, kind="stable"):
        inside = (lows >= lows[group]) & (highs <= highs[group]) & (np.arange(len(lows)) != group)
        if not inside.any():
            continue
        is_open = lows[group] == OPEN_BELOW or highs[group] == OPEN_ABOVE
        widths = spans if is_open else highs - lows
        finer = (kept & valued)[:, inside]
        covered = finer.any(axis=1) & (finer @ widths[inside] >= widths[group])
        wins = valued[:, group] & ~covered
        if (clash := wins & finer.any(axis=1)).any() and not _tile(labels, inside, group, is_open):
            at = int(np.argmax(clash))
            _refuse_overlap(records, rows[at, group], rows[at, inside][finer[at]][0])
        replaced += int(clash.sum())
        kept[:, group] &= wins | ~kept[:, inside].any(axis=1)
        kept[np.ix_(wins, inside)] = False
    crossing = (lows[:, None] < highs) & (lows < highs[:, None]) & ~np.eye(len(lows), dtype=bool)
    for one, other in zip(*np.nonzero(crossing), strict=True):
        both = kept[:, one] & kept[:, other]
        if (clash := both & valued[:, one] & valued[:, other]).any():
            _refuse_overlap(records, *rows[np.argmax(clash), [one, other]])
        kept[:, one] &= ~(both & ~valued[:, one])
    keep = kept[series, label]
    if dropped := int((~keep & has_value).sum()):
        text = f"kept the finest ages of each series; {counted(dropped, 'value')} would count twice"
        text += (
            f" ({counted(replaced, 'group')} replaced incomplete finer ages)" if replaced else ""
        )
        records.account.assume("Set aside", text)
    return records.with_table(table[keep])


def _tile(labels: list[_Bounds], inside: NDArray[np.bool_], group: int, is_open: bool) -> bool:
    """Whether the table has a finer division of a group, so that it is a subtotal by design."""
    low, high = labels[group]
    ages = {age for at in np.flatnonzero(inside) for age in range(*labels[at])}
    return ages >= set(range(max(low, 15), min(high, 45)) if is_open else range(low, high))


def _refuse_overlap(records: Records, one: int, other: int) -> None:
    table = records.table
    earlier, later = sorted((one, other), key=lambda row: table["line"].to_numpy()[row])
    low, high, line = (table[name].to_numpy()[earlier] for name in ("low", "high", "line"))
    body, how = records.sheet.body, "name the columns to read with --age-columns"
    where = body.where(line)
    if column := records.layout.keys.get("age"):
        row = np.flatnonzero(body.lines == table["line"].iat[later])[:1]
        label = body.texts(body.codes[row, column.position])[0]
        how = f"give {option('--where', f'{column.handle}!={label}')}"
    records.fail(later, f"overlaps age {age_label(low, high)} of {where}; remove one, or {how}")


def _close_open_groups(records: Records, labels: list[_Bounds], request: Request) -> Records:
    table = records.table
    closed = [(a, b) for a, b in labels if a != OPEN_BELOW and b != OPEN_ABOVE]
    if len(closed) == len(labels):
        return records
    low, high = table["low"].to_numpy().copy(), table["high"].to_numpy().copy()
    # Eurostat's published totals count its Y_GE50 five times, even beside single ages.
    least = 5 if any(label.startswith("Y_") for label in _age_sample(records)) else 1
    said = []
    for a, b in labels:
        if (a, b) in closed or not (rows := (low == a) & (high == b)).any():
            continue
        beside = max((d - c for c, d in closed if c == b or d == a), default=1)
        if a == OPEN_BELOW:
            width = b - 15 if b >= 18 else min(max(beside, least), 5)
            low[rows] = max(b - (request.open_width or width), 0)
        else:
            width = max(min(beside, 5), least, 45 - a, 5 * (a in (40, 45)))
            high[rows] = a + (request.open_width or width)
        at = np.argmax(rows)
        said.append(
            f"{age_label(a, b)} as {age_label(low[at], high[at])} (width {high[at] - low[at]})"
        )
    if said:
        known = request.open_width or headings.is_hfd(records.sheet)
        tell = records.account.state if known else records.account.assume
        tell("Ages", f"open groups are read: {listing(said)}; --open-width sets the width")
    below, above = labels[0][0] == OPEN_BELOW, any(b == OPEN_ABOVE for _, b in labels)
    records = replace(records, open_below=below, open_above=above)
    return records.with_table(table.assign(low=low, high=high))


def _age_sample(records: Records) -> list[str]:
    column, body = records.layout.keys.get("age"), records.sheet.body
    if column is None:
        return [each.heading for each in records.layout.values]
    return body.column("", body.codes[:, column.position]).labels


def drop_empty_series(records: Records) -> Records:
    """In a grid of years by populations, an empty block is no series at all."""
    table, layout = records.table, records.layout
    if layout.is_tidy or not (layout.across or "lexis" in layout.keys):
        return records
    measures = [name for name in ("rate", "percent", "births", "exposure") if name in table]
    first = series_keys.series_starts(table)
    filled = np.logical_or.reduceat(
        table[measures].notna().any(axis=1).to_numpy(), np.flatnonzero(first)
    )
    if filled.all() or not filled.any():
        return records
    empty = counted(int((~filled).sum()), "series")
    records.account.state("Set aside", f"set aside {empty} without any value")
    return records.with_table(table[filled[np.cumsum(first) - 1]])
