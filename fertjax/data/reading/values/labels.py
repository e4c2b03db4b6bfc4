"""Ages, years and birth orders, as labels spell them."""

import re
from functools import lru_cache
from typing import NamedTuple

from fertjax.data.reading.vocabulary import TOTAL, fold, plain

OPEN_BELOW, OPEN_ABOVE = -1, 200


class Age(NamedTuple):
    """The ages from `low` up to, but not including, `high`."""

    low: int
    high: int
    bare: bool = False
    """A number without a unit, which may stand for a wider group."""
    rest: str = ""
    """The words of the label that are not about the age."""


_UNIT = r"(?:years?|yrs?|y|ans?|anos?|jahren?|jahr|jahrige|j|ann[io]|ar)\b\.?(?: old| of age)?"
_N = r"(?<![\d.,])(\d{1,3})(?!\d|[.,]\d)"
_NUMBER = rf"{_N}(?: ?{_UNIT})?"
_BELOW = (
    r"(?:\b(?:under|below|less than|younger than|lt|menos de|menor(?:es)?(?: de| que| a)?"
    r"|moins de|unter|meno di|minore di)|<)"
)
_UP_TO = r"(?:\b(?:up to|le|hasta|ate|jusqu.a|bis(?: zu)?|fino a|un)|<=|≤)"
_ABOVE = (
    r"(?:\b(?:over|above|more than|older than|gt|mas de|mayor(?:es)? de|plus de|uber|oltre"
    r"|piu di|mais de|maior(?:es)? de|acima de)|>)"
)
_FROM = r"(?:\b(?:ge|ab)|>=|≥)"
_AND = r"(?:and|or|&|y|o|et|ou|und|oder|u\.|e|og|och|eller) ?"
_OLDER = r"(?:over|older|above|more|up|mas|mais|plus|\+|mehr|alter|daruber|oltre|piu|[ae]ldre)"
_YOUNGER = r"(?:under|younger|below|less|menos|moins|junger|weniger|meno|yngre)"
_PREFIX = r"\b(?:aged?|edad|alter|eta|x|a|f|asfr|rate|births)"
# Each form with the bounds that its numbers give; the first that matches decides.
_FORMS = [
    (re.compile(pattern), bounds)
    for pattern, bounds in (
        (r"\[(\d\d?)(?:\.0)?, ?(\d\d?)(?:\.0)?[)\[]", lambda a, b: (a, b)),
        (r"\((\d\d?)(?:\.0)?, ?(\d\d?)(?:\.0)?\]", lambda a, b: (a + 1, b + 1)),
        (rf"{_NUMBER} ?(?:bis|to|a|-|and) ?{_BELOW} ?{_NUMBER}", lambda a, b: (a, b)),
        (
            rf"{_NUMBER} ?(?:-+|~|to|t|a|al|ate|bis|till?|and|y|et|e|\.\.) ?y?{_NUMBER}",
            lambda a, b: (a, OPEN_ABOVE if b >= 99 and a >= 35 else b + 1),
        ),
        (r"(?<![\d.,])(\d\d)[ .](\d[49])(?![\d.,])(?<=\D\d\d.\d\d)", lambda a, b: (a, b + 1)),
        (r"^(\d[05]) (\d[49])$", lambda a, b: (a, b + 1)),
        (
            rf"{_NUMBER} ?(?:\+|plus\b|-? ?max\b|en adelante|{_AND}{_OLDER})",
            lambda a: (a, OPEN_ABOVE),
        ),
        (rf"{_NUMBER} ?{_AND}{_YOUNGER}", lambda a: (OPEN_BELOW, a + 1)),
        (rf"{_UP_TO} ?(?:age )?{_NUMBER}", lambda a: (OPEN_BELOW, a + 1)),
        (rf"{_BELOW} ?(?:age )?{_NUMBER}", lambda a: (OPEN_BELOW, a)),
        (rf"{_FROM} ?{_NUMBER}", lambda a: (a, OPEN_ABOVE)),
        # "Over 45" follows "40-44" in most tables, and "over 49" follows "45-49".
        (rf"{_ABOVE} ?(?=\d\d){_NUMBER}", lambda a: (a + (a % 5 > 0), OPEN_ABOVE)),
        # The HFD's "12-" is 12 and under; a Nordic "45-" is 45 and over.
        (r"^- ?([12]\d)$", lambda a: (OPEN_BELOW, a + 1)),
        (r"^(\d\d) ?-$", lambda a: (OPEN_BELOW, a + 1) if a < 30 else (a, OPEN_ABOVE)),
        (rf"{_N} ?-?{_UNIT}", lambda a: (a, a + 1)),
        (rf"\by ?(?=\d\d){_N}", lambda a: (a, a + 1)),
        (rf"{_PREFIX} ?(?=\d\d){_N}", lambda a: (a, a + 1)),
    )
]
_FILLER = re.compile(rf"\b(?:{_UNIT}|aged?|ages|group|from|between|de|da|von|entre|y|x|a)\b")
_JOINED = re.compile(r"(?<!\d)(\d{2,3})_+(\d{2,3})(?!\d)")
_FUSED_FOOTNOTE = re.compile(r"(?:(?<=under )|(?<=\d-)|(?<=\d to ))(1[4-9]|[2-5]\d)\d(?:,\d)*$")
_NOISE = re.compile(r"\b10{1,2}[,.' ]?000\b|\b\d{4,}(?: ?[-/] ?\d+)?\b|\b(?:note|table) \d+")
_MONTH = (
    "jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec|ene|abr|ago|dic|okt|dez|ott|gen|fev|avr|mai"
    "|set|out"
)
_DATE = re.compile(
    rf"\d{{1,4}}([-/.])\d\d?\1\d{{1,4}}(?:[ t]\d.*)?"
    rf"|\d\d?[-/. ]+(?:{_MONTH})[a-z]*\.?(?:[-/. ]+\d+)?"
    rf"|(?:{_MONTH})[a-z]*[-/. ]+\d+(?:, \d+)?|[34]\d{{4}}|\d\d/\d\d(?:\d\d)?"
)
YEAR = re.compile(
    r"(?<![\d.,])(1[5-9]\d\d|2[0-2]\d\d)(?:\.0+)?"
    r"(?:-01-01(?:[ t]00:00.*)?|-\d\d-\d\d(?:[ t]00:00.*)?| ?(?:[-/_.]|to|a|bis) ?(\d{4}|\d\d))?"
    r"(?!\d|[.,]\d)"
)
_LATER = "plus|higher|over|more|later|mas|mais|superior|siguientes|weitere|mehr|hoher|oltre|piu"
_ORDINALS = (
    "first|primer[oa]?|primeir[oa]|premier|erstes?|primo",
    "second[oe]?|segund[oa]|deuxieme|zweites?",
    "third|tercer[oa]?|terceir[oa]|troisieme|drittes?|terzo",
    "fourth|[cq]uart[oa]|quatrieme|viertes?",
    "fifth|quint[oa]|cinquieme|funftes?",
    "sixth|sext[oa]|sixieme|sechstes?|sesto",
    "seventh|sep?tim[oa]|septieme|siebtes?|settimo",
    "eighth|o[ci]tav[oa]|huitieme|achtes?|ottavo",
    "ninth|noven[oa]|non[oa]|neuvieme|neuntes?",
    "tenth|decim[oa]|dixieme|zehntes?",
)


@lru_cache(maxsize=4096)
def parse_age(label: str) -> Age | None:
    """The ages that a label names, alone or among other words."""
    text = _without_exponent(fold(label)).lstrip("'=").strip('"')
    text = _FUSED_FOOTNOTE.sub(r"\1", _JOINED.sub(r"\1-\2", text).replace("_", " "))
    if alone := re.fullmatch(r"\+?(\d{1,3})(?:[.,][05]0*)?", text):
        return Age(int(alone[1]), int(alone[1]) + 1, bare=True)
    if looks_like_date(label):
        return None
    text = _NOISE.sub(" ", re.sub(r"^(y[^:]*):.*", r"\1", text)).strip()
    for pattern, bounds in _FORMS:
        if found := pattern.search(text):
            low, high = bounds(*map(int, found.groups()))
            rest = _FILLER.sub(" ", plain(text[: found.start()] + " " + text[found.end() :]))
            bare = pattern.pattern.startswith(_PREFIX)
            others = {int(each) for each in re.findall(r"(?<!\d)0?[1-5]\d(?!\d)", rest)}
            if high == low + 1 and others - {low}:
                return None  # A group in an unknown form must not pass for one of its ends.
            return Age(low, high, bare, " ".join(rest.split())) if low < high else None
    return None


def age_label(low: int, high: int) -> str:
    """`25`, `15-19`, `under 20`, `50+`."""
    if low == OPEN_BELOW:
        return f"under {high}"
    return f"{low}+" if high == OPEN_ABOVE else f"{low}-{high - 1}" if high > low + 1 else f"{low}"


def is_total(age: Age) -> bool:
    """Whether a label such as `15-49` or `15+` covers most of childbearing."""
    return age.low <= 20 and age.high >= 40 and (age.low, age.high) != (OPEN_BELOW, OPEN_ABOVE)


def is_of_childhood(label: str) -> bool:
    """Whether a label is a group of ages that ends before 9."""
    age = parse_age(label)
    return age is not None and age.low + 1 < age.high <= 9


def says_over(label: str) -> bool:
    """Whether a label is such as `over 45`, which may or may not include that age."""
    return bool(re.search(rf"{_ABOVE} ?\d[05](?!\d)", fold(label)))


def mentions_age(label: str) -> bool:
    """Whether a label that is no age has a piece of one: `Under`, `and over`, `2O-24`."""
    pieces = rf"(?<![\d.,])[1-5]\d(?![\d.,])|{_BELOW}|{_ABOVE}|\b{_AND}(?:{_OLDER}|{_YOUNGER})\b"
    pieces += r"|\b(?:older|younger|teen\w*)\b"
    return bool(re.search(pieces, _NOISE.sub(" ", fold(label))))


def _without_exponent(text: str) -> str:
    return f"{float(text):g}" if re.fullmatch(r"\d(\.\d+)?e\+?\d\d?", text) else text


def looks_like_date(label: str) -> bool:
    """Whether this is what a spreadsheet makes of `10-14`: `Oct-14`, `2014-10-01`, `41913`."""
    return bool(_DATE.fullmatch(fold(label)))


@lru_cache(maxsize=4096)
def parse_year(label: str) -> tuple[int, bool, str] | None:
    """The first year that a label names, whether it is a longer period, and the other words."""
    text = re.sub(r"^(\d{4}) ?\[yr\d{4}\]$|^(\d{4}): ?\d{4}$", r"\1\2", fold(label))
    text = re.sub(r"^\d\d?[./]\d\d?[./](?=\d{4}$)", "", text)
    text = re.sub(r"^(?=1.[89]|2.[01])(\d)[,. '](\d{3})$", r"\1\2", _without_exponent(text))
    found = list(YEAR.finditer(text))
    if len(found) != 1:
        return None
    rest = plain(YEAR.sub(" ", text))
    marks = r"[a-z]{1,2}|\d|year|ano|annee|jahr|anno|prov\w*|prel\w*|vorl\w*|revised|est\w*"
    return int(found[0][1]), bool(found[0][2]), "" if re.fullmatch(marks, rest) else rest


def parse_order(label: str) -> str:
    """`total`, `1`, `5+`; any other label stays as it is."""
    text = fold(label).removesuffix(".0")
    words = plain(label.removesuffix(".0").replace("+", " plus "))
    number = re.search(r"\d+", words)
    spelled = [n for n, word in enumerate(_ORDINALS, 1) if re.search(rf"\b(?:{word})\b", words)]
    if (not number and not spelled) or len(set(re.findall(r"\d+", words))) > 1:
        return "total" if TOTAL.search(words) else label
    order = int(number[0]) if number else spelled[0]
    if re.search(rf"{_ABOVE} ?\d", text):
        return f"{order + 1}+"
    more = re.search(rf"\dp\b|\bge|{_LATER}|\b{_AND}{_OLDER}\b", words) or re.search(_FROM, text)
    return f"{order}{'+' if more else ''}"


def order_in_heading(heading: str) -> str | None:
    """The order in a column name such as `ASFR2`, `B5p` or `births, order 1`."""
    pattern = r"(?:^asfr ?|^b|\b(?:order|orde[nm]|rang|ordine) ?)(\d(?:p| plus)?)$"
    found = re.search(pattern, plain(heading.replace("+", " plus ")))
    if found:
        return parse_order(found[1])
    nouns = "births?|child|order|kind|hijo|filho|enfant|figlio"
    spelled = rf"\b(?:{'|'.join(_ORDINALS)}|\d(?:st|nd|rd|th))\b.*\b(?:{nouns})\b"
    return (
        parse_order(heading)
        if re.search(spelled, plain(heading)) and not parse_age(heading)
        else None
    )
