"""Labels that only their company shows to be ages, whatever their language."""

import re
from collections.abc import Iterable
from itertools import pairwise

from fertjax.data.reading.values.labels import (
    OPEN_ABOVE,
    Age,
    is_total,
    looks_like_date,
    parse_age,
    says_over,
)
from fertjax.data.reading.values.numbers import is_missing, is_numeral
from fertjax.data.reading.vocabulary import UNKNOWN, measure_of, plain

_TWO_ENDS = re.compile(r"(.*?)(?<!\d)0?([1-9][05])(\D{1,12})0?([1-9][0459])(\D*)", re.DOTALL)
_NUMBERED = re.compile(r"(\D*|[A-Za-z]+\d[A-Za-z]+)(\d{1,4})(\D*)")
_LONGEST_OPEN_LABEL = 30


def respell_ages(labels: Iterable[str]) -> dict[str, str]:
    """Such labels, spelled so that each shows its ages alone."""
    distinct = list(dict.fromkeys(labels))
    spelled = _numbered(distinct)
    worded = [x for x in distinct if not is_numeral(x) or re.fullmatch(r"-\d\d", x)]
    spelled |= _groups(worded) | _first_ages(worded)
    blocks: dict[str | None, dict[str, Age | None]] = {}
    for label in worded:
        blocks.setdefault(measure_of(label), {})[label] = parse_age(spelled.get(label, label))
    for measure in (None, "rate", "births", "exposure"):
        spelled |= _open_ends(blocks.get(measure, {}))
    ages = {label: parse_age(spelled.get(label, label)) for label in distinct}
    return spelled | _lost_signs(ages) | _strictly_over(ages)


def _strictly_over(ages: dict[str, Age | None]) -> dict[str, str]:
    """`over 45` is `46+` where the other ages end with 45, and no group ends with 44."""
    closed = [age for age in ages.values() if age and age.high != OPEN_ABOVE and not is_total(age)]
    last = max((age.high for age in closed), default=0) - 1
    if any(age.high == last and age.high - age.low > 1 for age in closed):
        return {}
    return {
        label: f"{age.rest} {last + 1}+".strip()
        for label, age in ages.items()
        if age and age[:2] == (last, OPEN_ABOVE) and says_over(label)
    }


def _lost_signs(ages: dict[str, Age | None]) -> dict[str, str]:
    """A lone `45` after `40-44` is `45+`, and `19` before `20-24` is `-19`."""
    groups = [age for age in ages.values() if age and not age.bare and not is_total(age)]
    numbers = {label: age.low for label, age in ages.items() if age and label.isdecimal()}
    if not {25, 30, 35} <= {age.low for age in groups if age.high - age.low == 5}:
        return {}
    first, last = min(age.low for age in groups), max(age.high for age in groups)
    ends = {first - 1: f"under {first}", first: f"under {first}", last: f"{last}+"}
    if len(numbers) > 2 or not set(numbers.values()) <= ends.keys():
        return {}
    return {label: ends[number] for label, number in numbers.items()}


def _groups(labels: list[str]) -> dict[str, str]:
    """`15 tot 20` is a group beside `20 tot 25` and `25 tot 30`, as is `01_15_19` in its run."""
    runs: dict[tuple[str, str, str, int], dict[str, int]] = {}
    for label in labels:
        if found := _TWO_ENDS.fullmatch(re.sub(r"(?<=\d\d)\.(?:0+|9+)(?!\d)", "", label)):
            low, span = int(found[2]), int(found[4]) - int(found[2])
            before = plain(re.sub(r"(?<!\d)\d\d?(?!\d)", "", found[1]))
            if span in (4, 5):
                runs.setdefault((before, found[3], plain(found[5]), span), {})[label] = low
    spelled = {}
    for (before, _, after, _), run in runs.items():
        if not {20, 25, 30} <= set(run.values()):
            continue
        for label, low in run.items():
            age = parse_age(label)
            if not age or age.low != low or age.high - low not in (5, 6):
                spelled[label] = f"{before} {low}-{low + 4} {after}".strip()
    return spelled


def _first_ages(labels: list[str]) -> dict[str, str]:
    """`15-, 20-, 25-`, where each group runs on to the next."""
    run = {label: int(label[:2]) for label in labels if re.fullmatch(r"\d[05] ?[-–]", label)}
    if not {20, 25, 30} <= set(run.values()):
        return {}
    return {label: f"{low}-{low + 4}" for label, low in run.items()}


def _open_ends(ages: dict[str, Age | None]) -> dict[str, str]:
    """`U20` is the group below `20-24` if nothing else is, and `45 ja yli` that above `40-44`."""
    lows = {age.low for age in ages.values() if age and age.high - age.low == 5}
    if not {25, 30, 35} <= lows:
        return {}
    words = next(age.rest for age in ages.values() if age and age.low == 25)
    first, last = min(lows), max(lows) + 5
    spelled = {}
    for numbers, text in (((first - 1, first), f"under {first}"), ((last,), f"{last}+")):
        below = first in numbers
        beyond = [
            label
            for label, age in ages.items()
            if (age and (age.low < first if below else age.low >= last) and not is_total(age))
            or _only_number(label) in numbers
        ]
        if len(beyond) != 1 or _only_number(label := beyond[0]) not in numbers:
            continue
        age = ages[label]
        marked = age and (age.rest != words or label.endswith("."))  # R makes `X45.` of `45+`.
        single = age and marked and age.high - age.low == 1 and (not below or age.low == first)
        if (age is None or single or re.fullmatch(f"- ?{first}", label)) and _may_be_open(label):
            spelled[label] = f"{words} {text}".strip()
    return spelled


def _only_number(label: str) -> int | None:
    found = re.fullmatch(r"\D*(\d\d)\D*", label)
    return int(found[1]) if found else None


def _may_be_open(label: str) -> bool:
    other = re.search(r"total", plain(label)) or UNKNOWN.search(plain(label))
    odd = looks_like_date(label) or is_missing(label) or re.search(r"\d ?[-–]", label)
    return len(label) <= _LONGEST_OPEN_LABEL and not (other or odd)


def _numbered(labels: list[str]) -> dict[str, str]:
    """`asfr2024` is a group beside `asfr1519`, and `Bra15` an age if the run goes on to `Bra49`."""
    runs: dict[tuple[str, int, str], dict[str, int]] = {}
    for label in labels:
        if found := _NUMBERED.fullmatch(label):
            digits = 4 if len(found[2]) == 4 else 2
            runs.setdefault((found[1], digits, found[3]), {})[label] = int(found[2])
    spelled: dict[str, str] = {}
    for (before, digits, after), run in runs.items():
        if digits == 4:
            ends = {label: divmod(number, 100) for label, number in run.items()}
            if sum(a % 5 == 0 and b == a + 4 for a, b in ends.values()) >= 3:
                spelled |= {
                    label: f"{before} {a}-{b} {after}".strip()
                    for label, (a, b) in ends.items()
                    if a < b
                }
        elif _run_through_childbearing(sorted(run.values())):
            age = parse_age(last := max(run))
            if not age or (re.search(r"\d", before) and age.low != run[last]):
                spelled |= {label: f"{before} age {n} {after}".strip() for label, n in run.items()}
    return spelled


def _run_through_childbearing(numbers: list[int]) -> bool:
    steps = [b - a for a, b in pairwise(numbers)]
    regular = len(steps) >= 4 and sum(step in (1, 5) for step in steps) >= 0.8 * len(steps)
    return regular and (numbers[0] == 0 or 10 <= numbers[0] <= 20) and 39 <= numbers[-1] <= 130
