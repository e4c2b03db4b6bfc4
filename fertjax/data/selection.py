"""Pick populations, years and birth orders."""

import re
from collections.abc import Iterable, Mapping
from difflib import get_close_matches
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from fertjax.data.reading.layout.series_keys import JOINT
from fertjax.data.reading.values.labels import parse_order
from fertjax.data.series import time_key
from fertjax.runtime.messages import InputError, listing

Names: TypeAlias = str | int | Iterable[str | int] | None
Years: TypeAlias = str | int | Iterable[int | None] | None
_FOR_EVER = 10_000


class Selection:
    """The rows that the user asked for."""

    def __init__(self, population: Names = None, years: Years = None, order: Names = None) -> None:
        self.population = _names("population", population)
        self.order = [parse_order(each) for each in _names("order", order)]
        self.years = _span(years)

    def rows(
        self,
        table: pd.DataFrame,
        name: str,
        aliases: Mapping[str, str] | None = None,
        by_time: bool = True,
    ) -> NDArray[np.bool_] | None:
        """Which rows to keep, or None for all. Asking for what is not there is an error."""
        if not (self.population or self.order or self.years):
            return None
        keep = np.ones(len(table), dtype=bool)
        if self.population:
            known = [str(each) for each in table["population"].unique()]
            found = [_population(each, known, aliases or {}, name) for each in self.population]
            keep &= table["population"].isin([x for each in found for x in each]).to_numpy()
        if self.order and ("order" in table or self.order != ["total"]):
            known = list(table["order"][keep].unique()) if "order" in table else []
            if unknown := [each for each in self.order if each not in known]:
                held = f"its orders are {listing(known)}" if known else "it has no birth orders"
                raise InputError(f"{name}: has no order {unknown[0]!r}; {held}")
            keep &= table["order"].isin(self.order).to_numpy()
        if self.years and by_time:
            key, (first, last) = time_key(table), self.years
            dates = table[key].to_numpy()
            held = f"{dates[keep].min()} to {dates[keep].max()}"
            keep &= (dates >= first) & (dates <= last)
            if not keep.any():
                raise InputError(f"{name}: has none of the {key}s asked for; it runs from {held}")
        return keep

    def triangles(self, table: pd.DataFrame, shape: str) -> NDArray[np.bool_]:
        """The Lexis triangles that the chosen years need, or all if they need none."""
        first, last = self.years or (-_FOR_EVER, _FOR_EVER)
        keep = table["cohort" if shape == "VH" else "year"].between(first, last).to_numpy()
        return keep | ~keep.any()


def _names(option: str, names: Names) -> list[str]:
    if names is None:
        return []
    many = [names] if isinstance(names, str) or not isinstance(names, Iterable) else list(names)
    if not many:
        raise InputError(f"{option} is an empty list; leave it out to keep all")
    return [str(each) for each in many]


def _population(wanted: str, known: list[str], aliases: Mapping[str, str], name: str) -> list[str]:
    """By its name, its code, its name in another case, or as the first part of split names."""
    if wanted in known:
        return [wanted]
    if aliases.get(wanted) in known:
        return [aliases[wanted]]
    folded = wanted.strip().casefold()
    found = [each for each in known if each.casefold() == folded]
    found = found or [each for each in known if each.casefold().startswith(folded + JOINT)]
    if found:
        return found
    close = get_close_matches(wanted, known, 3) if len(known) > 60 else []
    hint = f" (did you mean {listing(map(repr, close))}?)" if close else ""
    raise InputError(f"{name}: unknown population {wanted!r}{hint}; it has {listing(known, 60)}")


def _span(years: Any) -> tuple[int, int] | None:
    if years is None:
        return None
    ends: list[Any] = []
    if isinstance(years, str):
        if found := re.fullmatch(r"\s*(\d*)\s*[:–-]\s*(\d*)\s*|\s*(\d+)\s*", years):
            ends = [
                int(end) if end else None for end in (found[1] or found[3], found[2] or found[3])
            ]
    elif isinstance(years, range):
        ends = [years[0], years[-1]] if years and years.step == 1 else []
    else:
        ends = list(years) if isinstance(years, Iterable) else [years, years]
    if len(ends) == 2 and all(end is None or isinstance(end, int | np.integer) for end in ends):
        first = -_FOR_EVER if ends[0] is None else int(ends[0])
        last = _FOR_EVER if ends[1] is None else int(ends[1])
        if first <= last:
            return first, last
    raise InputError(
        f"years must be a first and a last year, such as 1950:2000 or (1950, 2000); got {years!r}"
    )
