"""Numbers and names as a reader wants them."""

import math
from typing import Any

import pandas as pd

from fertjax.data.series import time_key
from fertjax.report.choosing import how_many, totals
from fertjax.report.content import Table

FEW = 3
"""Up to this many populations are each told of, and shown in full."""


def count(number: int, noun: str) -> str:
    """`1 model`, `2,255 schedules`, `3 series`."""
    return f"{number:,} {noun}{'s' * (number != 1 and not noun.endswith('s'))}"


def number(value: Any, form: str) -> str:
    """A cell, with a real minus sign and none before a zero; a dash where there is no value."""
    if pd.isna(value) or (not isinstance(value, str) and math.isinf(value)):
        return "–"
    if isinstance(value, str) or not form:
        return str(value)
    return format(float(value), f"+z{form[1:]}" if form[0] == "+" else f"z{form}").replace("-", "−")


def table(caption: str, rows: pd.DataFrame, **columns: tuple[str, str]) -> Table:
    """Those of `columns` that `rows` has, each given as its heading and its format."""
    cells = {
        heading: [number(value, form) for value in rows[name]]
        for name, (heading, form) in columns.items()
        if name in rows
    }
    return Table(caption, pd.DataFrame(cells))


def scope(rows: pd.DataFrame) -> str:
    """`ITA and USA, 1933 to 2016`, or `35 populations, born 1950 to 1960`."""
    time = time_key(rows)
    start, end = rows[time].min(), rows[time].max()
    when = f"{start} to {end}" if start < end else str(start)
    return f"{who(rows)}, {'born ' * (time == 'cohort')}{when}"


def last(rows: pd.DataFrame) -> str:
    """What the last of `usable_years` is."""
    return (
        f"latest {'nearly complete ' * ('n_ages' in rows and 'year' not in rows)}{time_key(rows)}"
    )


def who(rows: pd.DataFrame) -> str:
    """A few populations by name, or how many there are."""
    names = list(rows["name"].unique())
    return joined(names) if len(names) <= FEW else how_many(rows)


def joined(words: list[str]) -> str:
    """`a, b and c`."""
    return " and ".join(filter(None, [", ".join(words[:-1]), words[-1]]))


def extremes(rows: pd.DataFrame, column: str, form: str) -> str:
    """`from 1.24 (PRT) to 2.01 (FRATNP)`."""
    low, high = (rows.iloc[at] for at in (rows[column].argmin(), rows[column].argmax()))
    return (
        f"from {number(low[column], form)} ({low['name']}) "
        f"to {number(high[column], form)} ({high['name']})"
    )


def trends(rows: pd.DataFrame, **measures: tuple[str, str]) -> list[str]:
    """How measures moved in each of a few populations; of many, how they range at the end."""
    rows, time = totals(rows), time_key(rows)
    known = {name: each for name, each in measures.items() if rows[name].notna().any()}
    if not known:
        return []
    if rows["name"].nunique() > FEW:
        latest = rows.drop_duplicates("name", keep="last")
        ranges = [
            f"{what} ranges {extremes(latest, name, form)}"
            for name, (what, form) in known.items()
            if latest[name].notna().any()
        ]
        return [f"In each population's {last(rows)}, {'; '.join(ranges)}."]
    sentences = []
    for population, own in rows.groupby("name", sort=False):
        start, end = own.iloc[0], own.iloc[-1]
        when = f"{start[time]} to {end[time]}" if len(own) > 1 else end[time]
        parts = [
            f"{what} went from {number(start[name], form)} to {number(end[name], form)}"
            if len(own) > 1
            else f"{what} is {number(end[name], form)}"
            for name, (what, form) in known.items()
        ]
        sentences.append(f"{population}, {'born ' * (time == 'cohort')}{when}: {joined(parts)}.")
    return sentences


def in_rows(panels: list[Any]) -> list[list[Any]]:
    """Lay panels out so that few places stay empty."""
    across = {4: 2, 7: 4, 8: 4}.get(len(panels), 3)
    return [panels[first : first + across] for first in range(0, len(panels), across)]
