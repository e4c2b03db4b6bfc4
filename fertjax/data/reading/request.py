"""What the user said about a file, and the account that they get back."""

import codecs
import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from numbers import Integral, Real

from fertjax.runtime.messages import InputError, choose

SHAPES = {
    "RR": "calendar year by completed age",
    "VH": "birth cohort by completed age",
    "VV": "calendar year by age reached in the year",
}
ROLES = ("population", "order", "year", "cohort", "age", "width", "rate", "births", "exposure")
ROLES += ("region", "period_length")


class NoSchedulesError(InputError):
    """The grid is no table by age at all, as opposed to one with a fault in it."""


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
    companion: str | None = None
    """`exposure` or `tfr` for a file that goes with the main one."""

    def __post_init__(self) -> None:
        if not isinstance(self.columns, Mapping):
            raise InputError("columns must map roles to names, such as {'age': 'Edad'}")
        for role in self.columns:
            choose("column role", role, ROLES)
        if self.values is not None:
            choose("values", self.values, ("rates", "births"))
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
            except LookupError:
                raise InputError(f"unknown encoding {self.encoding!r}; try cp1252") from None


@dataclass
class Account:
    """What was understood of one file."""

    name: str
    facts: list[tuple[str, str]] = field(default_factory=list)
    """Topic and text."""
    assumptions: list[str] = field(default_factory=list)
    """The facts that the file did not state, which every verb announces."""

    def state(self, topic: str, text: str) -> None:
        """Record something that the file or the user said."""
        self.facts.append((topic, text))

    def assume(self, topic: str, text: str) -> None:
        """Record something that was decided on the user's behalf."""
        self.facts.append((topic, text))
        self.assumptions.append(text)


def counted(number: int, noun: str) -> str:
    """`1 row`, `2,000 rows`."""
    return f"{number:,} {noun}{'' if number == 1 or noun == 'series' else 's'}"
