"""Labels of time that are not one calendar year: periods, months, quarters, two digits."""

import re
from collections import Counter
from collections.abc import Iterable
from datetime import date
from functools import lru_cache

import numpy as np

from fertjax.data.reading.formats.grid import Codes
from fertjax.data.reading.request import Account
from fertjax.data.reading.values.labels import YEAR, parse_year
from fertjax.data.reading.vocabulary import fold, plain

_MONTHS = [
    names.split()
    for names in (
        "january enero janeiro janvier januar gennaio",
        "february febrero fevereiro fevrier februar febbraio",
        "march marzo marco mars marz",
        "april abril avril aprile",
        "may mayo maio mai maggio",
        "june junio junho juin juni giugno",
        "july julio julho juillet juli luglio",
        "august agosto aout",
        "september septiembre setiembre setembro septembre settembre",
        "october octubre outubro octobre oktober ottobre",
        "november noviembre novembro novembre",
        "december diciembre dezembro decembre dezember dicembre",
    )
]
_PARTS_IN_YEAR = {"m": 12, "q": 4, "k": 4, "t": 4, "h": 2, "s": 2}
_UNMARKED = re.compile(r"((?:1[89]|2[01])\d\d)(\d\d)([0-3]\d)?")


def period_lengths(labels: list[str]) -> list[int]:
    """How many years each label covers. Its neighbours tell whether its last year is included."""
    ends = [_period(label) for label in labels]
    firsts = {first for first, last, _ in ends if last > first}
    lasts = {last for first, last, _ in ends if last > first}
    lengths = []
    for first, last, straddles in ends:
        span = last - first
        rolling = span > 1 and bool({first - 1, first + 1} & firsts)
        touching = not rolling and (last in firsts or first in lasts)
        if touching or (span == 1 and straddles == "/"):
            shared = True
        elif not rolling and (last + 1 in firsts or first - 1 in lasts):
            shared = False
        else:
            shared = span % 5 == 0 or (span == 1 and bool(straddles))
        lengths.append(max(span + (not shared), 1))
    return lengths


def _period(label: str) -> tuple[int, int, str]:
    """The first and last year, and the mark of what may be one year, as in 2019/20 or 2019-20."""
    year, found = parse_year(label), YEAR.search(fold(label))
    if not (year and year[1] and found and found[2]) or re.fullmatch(r"\d{4}\.\d\d", label):
        return 0, 0, ""
    first, last = year[0], int(found[2])
    if short := last < 100:
        if re.search(r"\d{4}_\d\d_\d\d", label):  # A year and a group of ages.
            return 0, 0, ""
        last = first + (last - first) % 100
    if not 0 < last - first <= (10 if short else 50):
        return 0, 0, ""
    return first, last, "/" if "/" in found[0] else "-" * short


def parse_month(label: str) -> int | None:
    """The number of a month that is named alone, in full or in short."""
    word = plain(label)
    found = (n for n, names in enumerate(_MONTHS, 1) if any(x.startswith(word) for x in names))
    return next(found, None) if len(word) > 2 else None


def parts_of_years(labels: list[str]) -> tuple[list[int], int] | None:
    """If dates such as `2020-03` or `2020Q1` divide years: each one's part, and parts in a year."""
    parts = [_part_of_year(label) for label in labels]
    years = [year[0] if (year := parse_year(label)) else None for label in labels]
    if any(year and not part for year, part in zip(years, parts, strict=True)):
        return None
    pairs = {(year, part) for year, part in zip(years, parts, strict=True) if year}
    marked = {_marked_part(label)[1] for label, year in zip(labels, years, strict=True) if year}
    in_year = marked.pop() if len(marked) == 1 else 0
    if max(Counter(year for year, _ in pairs).values(), default=0) < (2 if in_year else 3):
        return None
    return parts, in_year or (4 if len({part % 3 for _, part in pairs}) == 1 else 12)


@lru_cache(maxsize=4096)
def _marked_part(label: str) -> tuple[int, int]:
    """Of `2020M03`, `2020Q1` or `H1 2020`: its last month, and such parts in a year. Else 0, 0."""
    found = re.fullmatch(
        r"\d{4}\W*([a-z])(\d\d?)|([a-z])(\d\d?)\W+\d{4}|([a-z])(\d)\d{4}", fold(label)
    )
    letter, number = filter(None, found.groups()) if found else ("", "0")
    in_year = _PARTS_IN_YEAR.get(letter, 0)
    return (int(number) * 12 // in_year, in_year) if 0 < int(number) <= in_year else (0, 0)


def respell_dates(labels: Iterable[str]) -> dict[str, str]:
    """Dates written without a mark, if all the numbers are such: `202001`, `20200701`, `201920`."""
    numbers = [label for label in labels if label.isdecimal()]
    found = [x for label in numbers if (x := _UNMARKED.fullmatch(label))]
    if not found or len(found) < len(numbers):
        return {}
    if all(not x[3] and (int(x[1]) + 1) % 100 == int(x[2]) for x in found):
        return {x[0]: f"{x[1]}/{x[2]}" for x in found}
    months = {int(x[2]) for x in found}
    # Up to 04 they could as well be quarters.
    if min(months) < 1 or max(months) > 12 or (max(months) < 5 and not found[0][3]):
        return {}
    return {x[0]: "-".join(filter(None, x.groups())) for x in found}


@lru_cache(maxsize=4096)
def _part_of_year(label: str) -> int:
    """The month, or the last month of a quarter or half-year; 0 if none is named."""
    text = fold(label)
    if month := _marked_part(label)[0]:
        return month
    if found := re.fullmatch(r"\d{4}[-/. ](\d\d?)(?:-\d\d.*)?|(\d\d?)[-/.]\d{4}", text):
        return month if (month := int(found[1] or found[2])) <= 12 else 0
    if found := re.fullmatch(r"0?1[./](0?[1-9]|1[0-2])[./]\d{4}", text):
        return int(found[1])
    return parse_month(re.sub(r"\d{4}", "", text)) or 0


def with_centuries(labels: list[str], years: Codes, role: str, account: Account) -> Codes:
    """`98, 99, 00` as the latest years that end so. A count of time from 0 or 1 stays as it is."""
    known = np.sort(years[years >= 0])
    if not len(known) or known[-1] > 99:
        return years
    padded = all(len(label) == 2 for label, year in zip(labels, years, strict=True) if year >= 0)
    if not (padded or np.diff(known).max(initial=0) > 50):
        return years
    latest = date.today().year - (10 if role == "cohort" else 0)
    full = np.where(years >= 0, latest - (latest - years) % 100, years).astype(np.int32)
    account.doubt(
        f"the {role}s have two digits and no century, and are read as {full[years >= 0].min()} "
        f"to {full.max()}; write them with four digits"
    )
    return full


def without_footnotes(years: Codes, labels: list[str], account: Account) -> Codes:
    """`20193` between 2018 and 2020 is 2019 with a footnote that has lost its superscript."""
    years, known = years.copy(), set(years.tolist())
    for index, label in enumerate(labels):
        if found := re.fullmatch(r"(\d{4})\d(?:, ?\d)*", label):
            year = int(found[1])
            if year not in known and {year - 1, year + 1} & known:
                years[index] = year
                account.assume("Years", f"{label} is read as {year}, with a footnote")
    return years


def announce_periods(labels: list[str], account: Account) -> None:
    """Say how periods longer than a year are dated, and doubt those that are shorter."""
    if short := next(filter(_is_short, labels), None):
        account.doubt(
            f"{short!r} is a part of a year, but its numbers are read as those of a whole one; "
            "give all the months or quarters, or leave that year out with --years"
        )
    for label, length in zip(labels, period_lengths(labels), strict=True):
        if (year := parse_year(label)) and year[1]:
            text = f"periods are dated by their first year: {label} as {year[0]}"
            account.assume("Years", text + (f", of length {length}" if length > 1 else ""))
            return


def _is_short(label: str) -> bool:
    """`2020Q1`, or `January to June 2020`."""
    if label.isdecimal() or not (year := parse_year(label)) or year[1]:
        return False
    months = list(filter(None, map(parse_month, year[2].split())))
    return bool(_marked_part(label)[0]) or (len(months) == 2 and (months[1] - months[0]) % 12 < 11)
