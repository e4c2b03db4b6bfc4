"""The columns of a table whose ages or years run across: none may be lost unnoticed."""

import re

from fertjax.data.reading import vocabulary
from fertjax.data.reading.formats.grid import column_letters
from fertjax.data.reading.layout.columns import Column, Layout
from fertjax.data.reading.layout.header import Sheet
from fertjax.data.reading.request import Account, Request, option
from fertjax.data.reading.values.labels import is_of_childhood, looks_like_date, mentions_age
from fertjax.data.reading.values.numbers import is_missing
from fertjax.runtime.messages import listing


def set_aside_other_ages(columns: list[Column], account: Account) -> None:
    """Beside a schedule, a block such as `0-14, 15-64, 65+` is about something else."""
    blocks: list[list[Column]] = []
    previous = 999
    for column in columns:
        if not column.given and any(map(is_of_childhood, column.parts)):
            column.measure = "other"
        if column.age and not column.given:
            blocks += [[]] if column.age.low <= previous else []
            blocks[-1].append(column)
            previous = column.age.low

    def is_schedule(block: list[Column]) -> bool:
        return any(c.age and 20 <= c.age.low < c.age.high <= min(c.age.low + 10, 40) for c in block)

    if not any(map(is_schedule, blocks)):
        return
    for block in blocks:
        if not is_schedule(block) and any(c.age and c.age.low >= 60 for c in block):
            names = listing((column.name for column in block), 4)
            account.assume("Set aside", f"set aside ages that are not of childbearing: {names}")
            for column in block:
                column.age, column.measure = None, "other"


def check_headings(
    columns: list[Column], layout: Layout, sheet: Sheet, request: Request, account: Account
) -> None:
    """Refuse a column of numbers that stands among the values and is not understood."""
    if request.age_columns or not layout.values:
        return
    of_ages = "age" in layout.across
    first, last = (columns.index(layout.values[end]) for end in (0, -1))
    for index, column in enumerate(columns):
        if column in layout.values or not column.has_numbers or column.given:
            continue
        if column.measure in ("other", "foreign"):
            continue
        if of_ages and any(map(looks_like_date, column.parts)):
            advice = _advice(sheet, columns[min(index, first) : max(index, last) + 1])
            sheet.body.fail(sheet.header_line, f"{date_for_age(column.heading)}, or {advice}")
        own = next((x for x in reversed(column.parts) if not re.fullmatch(r"(\d\) ?)*", x)), "")
        if column.share("year" if of_ages else "age") > 0.8 and not mentions_age(own):
            continue  # A key.
        damaged = re.search(r"\d", own) and not re.search(r"[^\W\d]{3}", own)
        damaged = (damaged and not _is_known(own)) or (not column.heading and index > first)
        lost = is_missing(own) or own.startswith("#")
        damaged = damaged or (lost and 0 < index <= last + 1 and not column.is_whole)
        if of_ages and not _is_known(own) and first - 1 <= index <= last + 1:
            inside = first < index < last and _parts_ages(columns, index)
            damaged = damaged or inside or mentions_age(own)
            account.unread.append(column.name)
            if index > first and not damaged:
                account.assume("Set aside", f"set aside {column.name}, which is not an age")
        if damaged and of_ages:
            advice = _advice(sheet, columns[min(index, first) : max(index, last) + 1])
            sheet.body.fail(
                sheet.header_line,
                f"{column.name} holds numbers, but its heading is not an age; give "
                f"{option('--drop', column.position + 1)}, or {advice}",
            )
        if damaged:
            sheet.body.fail(
                sheet.header_line,
                f"{column.name} holds numbers, but its heading is not a year; correct it, or "
                f"give {option('--drop', column.position + 1)}",
            )


def _is_known(heading: str) -> bool:
    words = vocabulary.plain(heading)
    says = (vocabulary.TOTAL, vocabulary.UNKNOWN, vocabulary.CODE)
    role = vocabulary.role_of(heading)
    return bool(
        any(each.search(words) for each in says)
        or role not in (None, "age")
        or (vocabulary.measure_of(heading) and not mentions_age(heading))
        or vocabulary.measure_of(heading) == "tfr"
    )


def _parts_ages(columns: list[Column], index: int) -> bool:
    """Whether a column has rising ages on either side, as opposed to standing between blocks."""
    before = next(column.age for column in columns[index::-1] if column.age)
    after = next(column.age for column in columns[index:] if column.age)
    return before.low < after.low


def _advice(sheet: Sheet, run: list[Column]) -> str:
    ends = (column_letters(run[end].position + sheet.body.first_column) for end in (0, -1))
    known = [(n, c.age.low) for n, c in enumerate(run) if c.age and c.age.low >= 0]
    ages = "15-49"
    if len(known) > 1:  # The run, if it goes on in the steps of the ages that are understood.
        (one, young), (other, old) = known[:2]
        step = (old - young) // (other - one)
        start = young - one * step
        end = start + len(run) * step - 1
        ages = f"{start}-{end}" if step > 0 and start >= 0 and end < 70 else ages
    return (
        f"name the columns that hold ages with --age-columns, and their ages where a heading "
        f"does not tell (as in {':'.join(ends)}={ages}; the option can be repeated)"
    )


def date_for_age(label: str) -> str:
    """The cause to give when an age is a date."""
    return (
        f"the age {label!r} is a date: a spreadsheet has probably converted an age group such as "
        "10-14; format those cells as text and type the group again"
    )
