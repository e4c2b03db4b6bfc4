"""What a table's words say of numbers that are not read, or are not what they are read as."""

import re
from itertools import product

import numpy as np

from fertjax.data.reading import vocabulary
from fertjax.data.reading.layout.columns import Column, Layout
from fertjax.data.reading.layout.header import Sheet
from fertjax.data.reading.request import Account, Request, counted, option
from fertjax.data.reading.values.labels import parse_age, parse_year
from fertjax.data.reading.values.parts import part_number


def check_titles(sheet: Sheet, request: Request, account: Account) -> None:
    """Rows of figures above the header would be lost as part of the title."""
    rows = [text for text in sheet.title if re.search(r"\d\D? \d[\d.,]*$", text[-40:])]
    if len(rows) > 3 and request.header is None:
        account.doubt(
            f"{counted(len(rows), 'row')} of numbers above the header, such as {rows[0][:40]!r}, "
            "are not read; --cells or --header says which table is meant"
        )


def check_repeated_keys(sheet: Sheet, layout: Layout) -> None:
    """Tables side by side are read as one, so the keys that each repeats must agree."""
    body, positions = sheet.body, [column.position for column in layout.values]
    for (role, key), other in product(layout.keys.items(), layout.others):
        if not key.written or _unnumbered(other) != _unnumbered(key):
            continue
        left, right = sorted((key.position, other.position))
        if right > max(positions) or not any(left < each < right for each in positions):
            continue
        rows = body.codes[:, [left, right, *(n for n in positions if n > right)]]
        filled = np.flatnonzero(rows[:, :2].all(axis=1) & rows[:, 2:].any(axis=1))
        pairs, firsts = np.unique(rows[filled, :2], axis=0, return_index=True)
        for at in np.argsort(firsts):
            one, another = body.texts(pairs[at])
            if _meaning(role, one) != _meaning(role, another):
                body.fail(
                    body.lines[filled[firsts[at]]],
                    f"{key.name} is {one!r} in column {left + 1} and {another!r} in column "
                    f"{right + 1}; line the two tables up, or read them apart with --cells",
                )


def _unnumbered(column: Column) -> str:
    """pandas and R call a second `age` column `age.1`."""
    return re.sub(r"\.+\d+$", "", column.written).casefold()


def _meaning(role: str, label: str) -> object:
    if role in ("age", "year", "cohort"):
        parsed = parse_age(label) if role == "age" else parse_year(label)
        return parsed and parsed[:2]
    return vocabulary.fold(label)


def check_subject(sheet: Sheet, layout: Layout, request: Request, account: Account) -> None:
    """Words that show the numbers to be something else than a year's births to mothers."""
    if request.companion or layout.is_tidy:
        return
    title = vocabulary.plain(" ".join(sheet.title))
    of_women = vocabulary.MOTHER.search(title) or vocabulary.FEMALE.search(title)
    named = any(vocabulary.MOTHER.search(c.words) for c in [*layout.keys.values(), *layout.values])
    if vocabulary.FATHERS_AGE.search(title) and not (of_women or named):
        account.doubt("its title speaks of fathers' ages, which are read as mothers'")
    if not any(column.measure == "births" for column in layout.values):
        return
    for column in layout.others:
        kinds = (vocabulary.MONTH, vocabulary.QUARTER, vocabulary.HALF_YEAR)
        parts = {part_number(cell) for cell in column.sample}
        if (
            any(x.fullmatch(column.words) for x in kinds)
            and len(parts) == 1
            and 0 < max(parts) < 13
        ):
            account.doubt(
                f"{column.name} is {column.sample[0]} throughout, but the births are read as those "
                f"of whole years; if they are, give {option('--drop', column.handle)}"
            )
