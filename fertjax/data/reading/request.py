"""What the user said about a file, and the account that they get back."""

import codecs
import math
import re
import shlex
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from numbers import Integral, Real
from typing import Any, NamedTuple, TypeAlias

from fertjax.runtime.messages import InputError, choose

SHAPES = {
    "RR": "calendar year by completed age",
    "VH": "birth cohort by completed age",
    "VV": "calendar year by age reached in the year",
}
_VALUE_ROLES = ("rate", "births", "exposure", "women")
ROLES = (
    *("population", "region", "order", "year", "period_length", "cohort", "age", "width"),
    *_VALUE_ROLES,
)
LISTS_OF_EXPOSURE = ("age_columns", "age_rows", "where", "drop", "missing")
_OF_EXPOSURE = ("sheet", "cells", "header", "columns", "encoding", "decimal", *LISTS_OF_EXPOSURE)
Where: TypeAlias = Mapping[str, Any] | str | Iterable[str] | None
AgeColumns: TypeAlias = Mapping[str, str] | str | Iterable[str] | None


class NoSchedulesError(InputError):
    """The grid is no table by age at all, as opposed to one with a fault in it."""


class Condition(NamedTuple):
    """The rows to keep: those with one of `labels` in a column, or with none of them."""

    column: str
    labels: tuple[str, ...]
    wanted: bool


@dataclass(frozen=True, kw_only=True)
class Request:
    """The options of `read` that say how to understand one file."""

    sheet: str | int | None = None
    columns: Mapping[str, str] = field(default_factory=dict)
    values: str | None = None
    per: float | None = None
    lexis: str | None = None
    open_width: int | None = None
    encoding: str | None = None
    decimal: str | None = None
    cells: str | None = None
    header: str | int | tuple[int, int] | None = None
    age_columns: tuple[str, ...] = ()
    age_rows: tuple[str, ...] = ()
    where: tuple[Condition, ...] = ()
    drop: tuple[str, ...] = ()
    missing: tuple[str, ...] = ()
    exposure_options: Mapping[str, Any] = field(default_factory=dict)
    """Those that describe the file of exposure, as `read` takes them."""
    has_exposure: bool = False
    """Whether a file of exposure goes with this one."""
    companion: str | None = None
    """`exposure` or `tfr` for a file that goes with the main one."""
    own_options: frozenset[str] = frozenset()
    """The options that were given for such a file itself, and not for the main one."""

    def __post_init__(self) -> None:
        if not isinstance(self.columns, Mapping):
            raise InputError("columns must map roles to names, such as {'age': 'Edad'}")
        if not isinstance(self.exposure_options, Mapping):
            raise InputError("exposure_options must be a dict, such as {'cells': 'B4:K40'}")
        for name in self.exposure_options:
            choose("exposure option", name, _OF_EXPOSURE)
        for role in self.columns:
            choose("column role", role, ROLES)
        if self.values is not None:
            choose("values", self.values, ("rates", "births", "records"))
        if self.lexis is not None:
            choose("lexis", self.lexis, SHAPES)
        if self.decimal not in (None, ".", ","):
            raise InputError(f"decimal must be '.' or ','; got {self.decimal!r}")
        if self.per is not None and not (isinstance(self.per, Real) and 0 < self.per < math.inf):
            raise InputError(f"per must be a positive number, such as 1000; got {self.per!r}")
        width = self.open_width
        if width is not None and not (isinstance(width, Integral) and 1 <= width <= 20):
            raise InputError(f"open_width must be a whole number from 1 to 20; got {width!r}")
        if self.encoding is not None:
            try:
                codecs.lookup(self.encoding)
                "".encode(self.encoding)
            except (LookupError, TypeError):
                raise InputError(f"unknown encoding {self.encoding!r}; try cp1252") from None

    def for_companion(self, kind: str) -> "Request":
        """The options that hold for a file of `exposure` or `tfr` too."""
        own: dict[str, Any] = dict.fromkeys(("sheet", "per", "values", "cells", "header"))
        own |= {"age_columns": (), "age_rows": (), "drop": (), "exposure_options": {}}
        # Two files often call their values the same, such as `value`.
        others = ("rate", "births") if kind == "exposure" else _VALUE_ROLES
        own["columns"] = {role: name for role, name in self.columns.items() if role not in others}
        if kind == "exposure":
            for name, given in self.exposure_options.items():
                own[name] = texts(given) if name in LISTS_OF_EXPOSURE else given
            if "missing" in own:
                own["missing"] = missing_marks(own["missing"])
            if "where" in own:
                own["where"] = conditions(self.exposure_options["where"])
            own["own_options"] = frozenset(self.exposure_options)
        return replace(self, companion=kind, **own)


def texts(given: Any) -> tuple[str, ...]:
    """One value, several or none, as text. A mapping gives `key=value`."""
    if isinstance(given, Mapping):
        return tuple(f"{key}={value}" for key, value in given.items())
    if given is None:
        return ()
    many = isinstance(given, Iterable) and not isinstance(given, str)
    return tuple(map(str, given if many else [given]))


def missing_marks(given: Any) -> tuple[str, ...]:
    """The user's marks of a missing value. A number is the same mark as `-99.0` or `-99,00`."""
    marks = []
    for mark in texts(given):
        marks.append(mark)
        # Three decimals are left out, since `99.000` may be 99 thousand.
        if (number := re.fullmatch(r"(-?\d+)(?:[.,](\d\d?|\d{4,}))?", mark)) is not None:
            whole, decimals = number[1], (number[2] or "").rstrip("0")
            padded = [decimals.ljust(places, "0") for places in (1, 2, *range(4, 10))]
            marks += [f"{whole}{point}{each}" for each in padded for point in ".,"]
            marks += [] if decimals else [whole]
    return tuple(dict.fromkeys(marks))


def conditions(where: Where) -> tuple[Condition, ...]:
    """From `{"Variant": "Medium"}`, or from texts such as `Variant=Medium` and `Age!=Other`."""
    if isinstance(where, Mapping):
        given = tuple(Condition(str(name), texts(each), True) for name, each in where.items())
        if empty := [each.column for each in given if not each.labels]:
            raise InputError(f"where gives no label for {empty[0]!r}; '' keeps its blank cells")
        return given
    labels: dict[tuple[str, bool], list[str]] = {}
    for text in texts(where):
        if not (found := re.fullmatch(r"(.+?)(!?=)(.*)", text, re.DOTALL)):
            raise InputError(f"where takes COLUMN=LABEL or COLUMN!=LABEL; got {text!r}")
        labels.setdefault((found[1].strip(), found[2] == "="), []).append(found[3].strip())
    return tuple(Condition(name, tuple(each), wanted) for (name, wanted), each in labels.items())


@dataclass
class Account:
    """What was understood of one file."""

    name: str
    facts: list[tuple[str, str]] = field(default_factory=list)
    """Topic and text."""
    assumptions: list[str] = field(default_factory=list)
    """The facts that the file did not state, which every verb announces."""
    doubts: list[str] = field(default_factory=list)
    """What could make the numbers wrong, of which every verb warns."""
    unread: list[str] = field(default_factory=list)
    """Rows and columns of numbers beside the ages whose labels were not understood."""

    def state(self, topic: str, text: str) -> None:
        """Record something that the file or the user said."""
        self.facts.append((topic, text))

    def assume(self, topic: str, text: str) -> None:
        """Record something that was decided on the user's behalf."""
        self.facts.append((topic, text))
        self.assumptions.append(text)

    def retract(self, ending: str) -> None:
        """Take back what was said with this ending, when a later step knows better."""
        self.facts = [fact for fact in self.facts if not fact[1].endswith(ending)]
        self.assumptions = [text for text in self.assumptions if not text.endswith(ending)]

    def doubt(self, text: str) -> None:
        """Record a reason why the numbers may be wrong."""
        self.doubts.append(text)


def option(flag: str, value: object) -> str:
    """An option as it would be typed in a shell."""
    text = str(value)
    return f"{flag} {shlex.quote(text)}"


def counted(number: int, noun: str) -> str:
    """`1 row`, `2,000 rows`."""
    return f"{number:,} {noun}{'' if number == 1 or noun == 'series' else 's'}"
