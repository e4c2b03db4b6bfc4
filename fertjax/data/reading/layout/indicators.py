"""Tell rates from births, exposure and everything else."""

import re
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from fertjax.data.reading import vocabulary
from fertjax.data.reading.formats.grid import Codes, Facet
from fertjax.data.reading.layout.columns import Layout
from fertjax.data.reading.layout.header import Sheet
from fertjax.data.reading.layout.rows.sections import INNERMOST
from fertjax.data.reading.request import Account, NoSchedulesError, Request
from fertjax.runtime.messages import InputError, listing

MEASURES = ("rate", "births", "exposure", "percent", "tfr", "unnamed")
SET_ASIDE, UNNAMED = -1, MEASURES.index("unnamed")

# Names of the HFD's files and columns, and what they hold in place of a schedule.
_SUMMARIES = {
    r"\w*tfr\d*p?": "total fertility rates",
    r"ccf\d*p?": "completed cohort fertility",
    r"sd ?c?mab\d*p?": "standard deviations of the age at birth",
    r"c?mab\d*p?": "mean ages at birth",
    r"cbr\d*p?": "crude birth rates",
    r"ppr\d.*": "parity progression ratios",
    r"c[pc]fr\d?p?": "cumulative fertility rates",
    r"[mq]\dp?x": "rates conditional on parity",
    r"e\dp?x": "exposure by parity",
}


class Measures(NamedTuple):
    """What each value cell holds."""

    codes: Codes
    """Indices of `MEASURES`, broadcast like a facet's."""
    texts: dict[str, list[str]]
    """For each measure, the headings and labels that named it."""
    context: list[str]
    """What is said of all the values: the labels that never change, then the title."""
    of_persons: bool
    """Whether a unit, or a division by the child's sex, shows that the values are counts."""


def refuse(sheet: Sheet, problem: str) -> InputError:
    """The error for a table that holds no schedules, naming what it does hold."""
    name = sheet.body.name
    headings = [" ".join(" ".join(parts).split()) for parts in sheet.headings]
    texts = [*headings, re.sub("^[A-Z_]{3,7}(?=[a-z]{3})|(RR|VH|VV)(bo)?$", "", sheet.body.stem)]
    for text in texts:
        for pattern, contents in _SUMMARIES.items():
            if re.fullmatch(pattern, vocabulary.plain(text)):
                use = "; it can go with percentages, as --tfr" if "total" in contents else ""
                return NoSchedulesError(
                    f"{name}: is a summary file of {contents}, not a table of rates or births by "
                    f"age (the HFD's are named asfr... and births...){use}"
                )
    title = f"its title is {sheet.title[0][:100]!r} and " if sheet.title else ""
    return NoSchedulesError(
        f"{name}, {sheet.body.where(sheet.header_line)}: {problem}; {title}its columns are "
        f"{listing(map(repr, filter(None, sheet.written)))}"
    )


def find_measures(
    sheet: Sheet,
    layout: Layout,
    facets: list[Facet],
    kept: NDArray[np.bool_],
    request: Request,
    account: Account,
) -> Measures:
    """Go by the column's heading, else by a column of indicators."""
    texts: dict[str, list[str]] = {name: [] for name in MEASURES}
    named = [column.measure for column in layout.values]
    if request.companion != "tfr":  # "Total fertility rate, 15-19" heads rates.
        named = ["rate" if each == "tfr" else each for each in named]
    if layout.across and set(named) == {"other"}:
        named = [None] * len(named)  # A stray word in the only heading that there is.
    if layout.across and not request.companion and set(named) == {"exposure"}:
        named = [_kind(column.heading) for column in layout.values]
    by_column = np.array([[_code(each) if each else UNNAMED for each in named]], dtype=np.int8)
    for column, code in zip(layout.values, by_column[0], strict=True):
        if code != SET_ASIDE:
            texts[MEASURES[code]].append(column.heading)
    if others := [c.name for c, code in zip(layout.values, by_column[0], strict=True) if code < 0]:
        account.state("Set aside", f"set aside columns of other indicators: {listing(others, 4)}")
    present = [(each, each.used(kept)) for each in facets]
    context = [labels[0] for _, labels in present if len(labels) == 1] + sheet.title
    context += [labels[0] for _, labels in present if _all_rates(labels)]
    context += [c.heading for c in layout.keys.values() if layout.across and c.role is None]
    present.sort(key=lambda pair: pair[0].name != INNERMOST)
    if request.companion == "exposure" and (women := _find_women(present, account)) is not None:
        return Measures(np.where(women, by_column, SET_ASIDE), texts, context, True)
    of_persons = any(_counts_persons(each.name, labels) for each, labels in present)
    indicator = _find_indicator(present, request) if (by_column == UNNAMED).any() else None
    if indicator is None:
        return Measures(_without_changes(present, by_column, account), texts, context, of_persons)
    each, meanings = indicator
    for label, meaning in meanings.items():
        if _code(meaning) != SET_ASIDE:
            texts[str(meaning)].append(label)
    if others := [repr(label) for label, meaning in meanings.items() if _code(meaning) < 0]:
        account.assume("Set aside", f"set aside other indicators: {listing(others, 5)}")
    by_row = each.each(lambda label: _code(meanings.get(label)), np.int8)
    return Measures(np.where(by_column == UNNAMED, by_row, by_column), texts, context, of_persons)


def _all_rates(labels: list[str]) -> bool:
    """Whether an indicator that changes with age, as `ASFR1519` does, names rates throughout."""
    return 4 < len(labels) <= 50 and all(vocabulary.measure_of(x) == "rate" for x in labels)


def _without_changes(
    present: list[tuple[Facet, list[str]]], codes: Codes, account: Account
) -> Codes:
    """Set aside sections such as `Percent change` below values that have no heading."""
    for each, labels in present:
        changes = [x for x in labels if vocabulary.DERIVED.search(vocabulary.plain(x))]
        if each.name == INNERMOST and 0 < len(changes) < len(labels):
            account.assume("Set aside", f"set aside other indicators: {listing(changes, 5)}")
            return np.where(each.each(changes.__contains__), SET_ASIDE, codes)
    return codes


def _counts_persons(name: str, labels: list[str]) -> bool:
    heading, words = vocabulary.plain(name), [vocabulary.plain(label) for label in labels[:20]]
    if vocabulary.SEX.search(heading) and vocabulary.CHILD.search(heading):
        return True
    if {"male", "female"} <= set(map(vocabulary.sex_of, words)):
        return True
    units = [vocabulary.PERSONS.search(each) and not vocabulary.scale_of(each) for each in words]
    return bool(units) and all(units)


def are_counts(name: str, measures: Measures, sheet: Sheet, request: Request) -> bool | None:
    """Whether a measure counts people, as far as words tell before its numbers are read."""
    if name != "unnamed":
        return name in ("births", "exposure")
    if request.companion or request.values or request.per:
        return request.companion == "exposure" or request.values == "births"
    said = [*measures.texts["unnamed"], *measures.context]
    kinds = {_kind(text) for text in said} - {None} or {_kind(sheet.body.stem)}
    counts, rates = kinds & {"births", "exposure"}, kinds & {"rate", "tfr", "percent"}
    return None if bool(counts) == bool(rates) else bool(counts)


def _kind(text: str) -> str | None:
    """The measure that a title names. "Women aged 15-19" says whose values, not which."""
    kind = vocabulary.measure_of(text)
    return (
        None
        if kind == "exposure" and not vocabulary.EXPOSURE.search(vocabulary.plain(text))
        else kind
    )


def _code(measure: str | None) -> int:
    return MEASURES.index(measure) if measure in MEASURES else SET_ASIDE


def _find_women(
    present: list[tuple[Facet, list[str]]], account: Account
) -> NDArray[np.bool_] | None:
    """The rows of women, in a table of people by sex."""
    for each, labels in present:
        women = [vocabulary.girls_among(each.name, labels[:5])]
        if vocabulary.SEX.search(vocabulary.plain(each.name)) and not any(women):
            women = [label for label in labels if vocabulary.FEMALE.search(vocabulary.plain(label))]
            words = vocabulary.plain(labels[0]) if len(labels) == 1 and not women else ""
            if vocabulary.MALE.search(words) or vocabulary.EVERYONE.search(words):
                account.doubt(
                    f"{each.name} is {labels[0]!r} throughout, but the numbers are read as those "
                    "of women; give a table of women"
                )
        if len(women) == 1 and women[0]:
            account.assume("Rows", f"of {each.name}, only {women[0]!r} is read")
            return each.each(women.__contains__)
    return None


def _find_indicator(
    present: list[tuple[Facet, list[str]]], request: Request
) -> tuple[Facet, dict[str, str | None]] | None:
    """The facet whose labels name different measures, with the measure of each."""
    wanted = {request.companion} if request.companion else {"rate", "births", "percent"}
    for each, labels in present:
        if not 1 < len(labels) <= 500:
            continue
        meanings = {label: vocabulary.measure_of(label) for label in labels}
        if not request.companion and "rate" not in meanings.values():
            meanings = {label: "rate" if m == "tfr" else m for label, m in meanings.items()}
        if not request.companion and "births" not in meanings.values():
            counts = [
                label for label in labels if vocabulary.COUNT.fullmatch(vocabulary.plain(label))
            ]
            meanings |= dict.fromkeys(counts, "births")
        kinds = set(meanings.values())
        says_so = vocabulary.INDICATOR.search(vocabulary.plain(each.name))
        if kinds & wanted and (len(kinds - {None}) > 1 or (says_so and len(kinds) > 1)):
            return each, meanings
    return None


def name_values(
    values: NDArray[np.float64], measures: Measures, sheet: Sheet, request: Request
) -> tuple[str, bool]:
    """What values without a name are, and whether that is more than a default."""
    said = [*measures.texts["unnamed"], *measures.context]
    kinds = [kind for text in said if (kind := _kind(text))]
    if request.companion == "tfr":
        return "tfr", True
    if request.companion:
        others = [kind for kind in kinds if kind in ("rate", "births", "tfr")]
        return (others[0] if others and "exposure" not in kinds else "exposure"), True
    if request.values or request.per:
        return "births" if request.values == "births" else "rate", True
    finite = values[np.isfinite(values)]
    whole = bool((finite == np.round(finite)).all())
    if kinds[:1] == ["foreign"]:
        text = next(text for text in said if _kind(text))
        raise refuse(sheet, f"holds {text[:60]!r}, not fertility (if it does, give --values rates)")
    if whole and measures.texts["rate"] and not measures.texts["births"] and finite.any():
        return "births", False  # A block of whole numbers beside one of rates.
    if "percent" in kinds[:1] and not whole:
        return "percent", True
    if "rate" in kinds or "tfr" in kinds:
        # "Births and fertility rates" may head either.
        both = any(map(vocabulary.mentions_births, said)) or "births" in kinds
        both = both and not any(map(vocabulary.scale_of, said))
        return "rate", not (both and whole)
    if finite.max(initial=0) > 1:
        for kind in kinds:
            if kind in ("births", "exposure"):
                return kind, True
        counts = any(vocabulary.COUNT.search(vocabulary.plain(text)) for text in said)
        counts |= any(vocabulary.plain(text) == "total" for text in measures.texts["unnamed"])
        counts |= bool(measures.texts["exposure"]) or measures.of_persons
        if whole and (counts or vocabulary.measure_of(sheet.body.stem) == "births"):
            return "births", False
    return "rate", not whole
