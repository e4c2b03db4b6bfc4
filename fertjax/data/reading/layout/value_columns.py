"""Which of a long table's columns hold its values, and which of several are the ones meant."""

import re

from fertjax.data.reading import vocabulary
from fertjax.data.reading.layout.columns import Column, Layout
from fertjax.data.reading.layout.header import Sheet
from fertjax.data.reading.request import Account, Request
from fertjax.data.reading.values.labels import order_in_heading
from fertjax.runtime.messages import listing

VALUE_ROLES = {"rate", "births", "exposure", "percent"}


def value_columns(columns: list[Column], request: Request, account: Account) -> list[Column]:
    """Those that name a measure; failing them, those that say `value`; failing them, any."""
    free = [column for column in columns if column.role is None]
    wanted = {"tfr"} if request.companion == "tfr" else VALUE_ROLES
    named = _one_exposure([column for column in free if column.measure in wanted], account)
    named = _total_of_parts(_without_bounds(named), account)
    births = [column for column in named if column.measure == "births"]
    if len(births) == 1 and not births[0].given and vocabulary.ONE_SEX.search(births[0].words):
        account.doubt(
            f"{births[0].name} are the births of one sex, so the rates are about half those of all "
            "births; --column births=NAME confirms that they are meant"
        )
    numeric = [column for column in named if column.numeric or column.given or _is_spoilt(column)]
    enough = {"exposure"} if request.companion == "exposure" else wanted - {"exposure"}
    headless = not any(column.heading for column in columns)
    unnamed = [c for c in free if c.measure is None and c.numeric and (c.heading or headless)]
    if any(column.measure in enough for column in numeric):
        # The HFD's births by order are `Total, B1, B2, ...`.
        by_order = any(re.search(r"\dp?$", column.heading) for column in numeric)
        return [c for c in unnamed if by_order and c.words == "total"] + numeric
    unnamed = [column for column in unnamed if not column.numbers_rows] or unnamed
    generic = [c for c in unnamed if vocabulary.VALUE.search(c.words)]
    exact = [c for c in generic if vocabulary.VALUE.fullmatch(c.words)]
    if len(unnamed) > 2 and all(c.words == "total" for c in generic):
        exact = generic = []  # A total beside its parts, such as regions.
    counts = [c for c in unnamed if vocabulary.COUNT.fullmatch(c.words)]
    texts = [column for column in named if column not in numeric]
    return numeric + (exact or generic or counts or [c for c in unnamed if c.sample] or texts[-1:])


def _is_spoilt(column: Column) -> bool:
    """Figures with text after them, which must be refused rather than passed over."""
    return all(re.match(r"\d[\d.,]{2}", cell) for cell in column.sample)


def _without_bounds(named: list[Column]) -> list[Column]:
    """`rate_low` and `rate_high` beside a plain `rate` are an interval, not two more series."""
    for column in named:
        rests = {
            each.position: " ".join(x for x in each.words.split() if x not in column.words.split())
            for each in named
            if set(column.words.split()) < set(each.words.split()) and not each.given
        }
        ends = [
            [position for position, rest in rests.items() if side.fullmatch(rest)]
            for side in (vocabulary.LOWER, vocabulary.UPPER)
        ]
        if all(ends):
            for each in named:
                each.measure = "other" if each.position in ends[0] + ends[1] else each.measure
    return [column for column in named if column.measure != "other"]


def _total_of_parts(named: list[Column], account: Account) -> list[Column]:
    """One column of women goes with all births, not with those within marriage, say."""
    births = [column for column in named if column.measure == "births"]
    people = [column for column in named if column.measure == "exposure"]
    rests = [vocabulary.without_measure(column.heading) for column in births]
    totals = [c for c, rest in zip(births, rests, strict=True) if vocabulary.TOTAL.fullmatch(rest)]
    if len(people) != 1 or len(totals) != 1 or len(births) < 2 or not all(rests):
        return named
    if any(order_in_heading(column.heading) for column in births):
        return named
    parts = [column for column in births if column not in totals]
    for column in parts:
        column.measure = "other"
    text = f"the births are {totals[0].name}, not {listing(column.name for column in parts)}"
    account.assume("Columns", f"{text} (--column births=NAME sets it)")
    return [column for column in named if column not in parts]


def _one_exposure(named: list[Column], account: Account) -> list[Column]:
    """Of several counts of people beside one of births: woman-years, else women, else people."""
    people = [column for column in named if column.measure == "exposure" and column.has_numbers]
    others = [column.measure for column in named if column.measure != "exposure"]
    if len(people) < 2 or max(map(others.count, others), default=0) > 1:
        return named

    def rank(column: Column) -> tuple[bool, bool, bool]:
        years, women = vocabulary.WOMAN_YEARS.search(column.words), vocabulary.sex_of(column.words)
        return bool(years), women == "female", not vocabulary.EVERYONE.search(column.words)

    best = max(map(rank, people))
    if spare := [column for column in people if rank(column) < best]:
        kept = listing(column.name for column in people if column not in spare)
        text = f"the exposure is {kept}, not {listing(column.name for column in spare)}"
        account.assume("Columns", f"{text} (--column exposure=NAME sets it)")
    for column in spare:
        column.measure = "other"
    return [column for column in named if column not in spare]


def sort_sexes(
    columns: list[Column], sheet: Sheet, layout: Layout, request: Request, account: Account
) -> None:
    """Of columns by sex, births are those of both sexes, and exposure is the women's."""
    free = [c for c in columns if c.has_numbers and not c.given and c.role in (None, "population")]
    title = [vocabulary.measure_of(text) for text in sheet.title]
    of_people = request.companion == "exposure" or ("exposure" in title and "births" not in title)
    for males in [column for column in free if vocabulary.sex_of(column.words) == "male"]:
        twins = [c for c in free if c.heading and _sexless(c) == _sexless(males)]
        women = [column for column in twins if vocabulary.sex_of(column.words) == "female"]
        if not women:
            continue
        females = min(women, key=lambda c: ("women" in c.words, abs(c.position - males.position)))
        both = [column for column in twins if not vocabulary.sex_of(column.words)]
        both = both or _total_beside(free, males, females)
        twins = [males, females, *both]
        kind = vocabulary.measure_of(_sexless(males))
        births = [c for c in free if c.measure == "births" and c not in twins]
        if kind is None and births and not layout.across:
            children = _adds_up(sheet, [males, females], births[0])
            kept, kind = ([], "births") if children else ([females], "exposure")
        elif kind == "exposure" or (kind is None and of_people):
            kept, kind = [females], "exposure"
        elif kind == "births" or (kind is None and females.is_whole):
            kept, kind = both or [males, females], "births"
            layout.addends += [] if both else kept
            how = f"{both[0].name} is read" if both else "they are added"
            if not any("births by sex" in each for each in account.assumptions):
                text = f"{males.name} and {females.name} are births by sex of the child, so {how}"
                account.assume("Columns", text)
        else:
            kept = [females]
        for column in twins:
            column.role, column.measure = None, kind if column in kept else "other"


def _total_beside(columns: list[Column], *sexes: Column) -> list[Column]:
    """A total under the same upper heading, however it is worded."""
    places = sorted(columns.index(column) for column in sexes)
    beside = [columns[n] for n in (places[0] - 1, places[1] + 1) if 0 <= n < len(columns)]
    return [
        column
        for column in beside
        if len(column.parts) > 1
        and column.parts[:-1] == sexes[0].parts[:-1]
        and vocabulary.TOTAL.search(vocabulary.plain(column.parts[-1]))
    ][:1]


def _sexless(column: Column) -> str:
    words = column.words
    for pattern in (vocabulary.MALE, vocabulary.FEMALE, vocabulary.TOTAL, vocabulary.PERSONS):
        words = pattern.sub(" ", words)
    return " ".join(words.split())


def _adds_up(sheet: Sheet, parts: list[Column], whole: Column) -> bool:
    """Whether two columns come to no more than a third, give or take rounding."""

    def size(column: Column) -> float:
        cells = sheet.body.texts(sheet.body.codes[:200, column.position])
        digits = (re.sub(r"[.,](?:\d\d?|\d{4,})$|\D", "", cell) for cell in cells)  # No decimals.
        return sum(float(each[:15] or 0) for each in digits)

    return sum(map(size, parts)) < 1.5 * size(whole)
