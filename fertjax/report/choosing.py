"""Find the rows of a result that a figure shows."""

from collections.abc import Iterable
from typing import Any, TypeAlias

import pandas as pd

from fertjax.data.series import TEXT, labels, population_keys, time_key
from fertjax.runtime.messages import InputError, listing

Names: TypeAlias = str | Iterable[str] | None
_NEARLY_ALL = 0.9


def expect(result: Any, kind: str) -> None:
    """Refuse what is not a result of this kind."""
    if getattr(type(result), "kind", None) != kind:
        raise InputError(f"this figure needs a {kind.title()}; got a {type(result).__name__}")


def as_list(names: Any) -> list[str]:
    """One name or several."""
    several = isinstance(names, Iterable) and not isinstance(names, str)
    return [str(name) for name in (names if several else [names])]


def named(table: pd.DataFrame) -> pd.DataFrame:
    """The table with a column `name` that tells its populations apart: `DEUTNP order 2`."""
    keys = population_keys(table)
    distinct = table[keys].drop_duplicates()
    plain = distinct.drop(columns="lexis")
    names = pd.array(labels(distinct if plain.duplicated().any() else plain), dtype=TEXT)
    return table.assign(name=names.take(table.groupby(keys, sort=False).ngroup().to_numpy()))


def some(table: pd.DataFrame, population: Names) -> pd.DataFrame:
    """The `named` rows of these populations, or of all."""
    table = named(table)
    if population is None:
        return table
    asked, names = as_list(population), table["name"].unique()
    known = {*names, *table["population"].unique()}
    unknown = [name for name in asked if name not in known]
    if unknown or not asked:
        raise InputError(
            f"the result has no population {listing(map(repr, unknown))}; it has {listing(names)}"
        )
    return table[table["name"].isin(asked) | table["population"].isin(asked)]


def one(table: pd.DataFrame, population: str | None) -> pd.DataFrame:
    """The `named` rows of one population: by default the first that has a usable result.

    Of its birth orders the total is taken, unless the name says which.
    """
    if population is not None and len(as_list(population)) != 1:
        raise InputError("this figure shows one population; draw each on an Axes of its own")
    rows = some(table, population)
    liked = totals(prefer(rows, rows["status"] == "ok"))
    return rows[rows["name"] == liked["name"].iloc[0]]


def at(rows: pd.DataFrame, year: int | None) -> pd.DataFrame:
    """The rows of one population's `year`: by default the last of `usable_years`."""
    return rows_with(rows, time_key(rows), usable_years(rows)[-1] if year is None else year)


def rows_with(rows: pd.DataFrame, column: str, value: int) -> pd.DataFrame:
    """One population's rows of a year, cohort or age that it has."""
    values = rows[column]
    if value not in values.tolist():
        raise InputError(
            f"{rows['name'].iloc[0]} has no {column} {value!r}; "
            f"it has {values.min()} to {values.max()}"
        )
    return rows[values == value]


def usable_years(rows: pd.DataFrame) -> list[int]:
    """The years with a usable result, or the nearly complete cohorts; failing that, all."""
    rows = comparable(rows)
    return sorted(set(prefer(rows, rows["status"] == "ok")[time_key(rows)].tolist()))


def comparable(rows: pd.DataFrame) -> pd.DataFrame:
    """The fits of every year, but only of cohorts that have nearly all their population's ages.

    A curve through part of a cohort's life has a tiny SSR and wild parameters.
    """
    if time_key(rows) == "year" or "n_ages" not in rows:
        return rows
    most = rows.groupby("name")["n_ages"].transform("max")
    return rows[rows["n_ages"] >= _NEARLY_ALL * most]


def totals(rows: pd.DataFrame) -> pd.DataFrame:
    """The rows of all birth orders together, if there are such."""
    return prefer(rows, rows["order"] == "total") if "order" in rows else rows


def how_many(rows: pd.DataFrame) -> str:
    """`35 populations`, or `1 population by birth order`."""
    by_order = "order" in rows and rows["order"].nunique() > 1
    number = rows["population" if by_order else "name"].nunique()
    return f"{number:,} population{'s' * (number != 1)}{' by birth order' * by_order}"


def spread(years: list[int], count: int = 3) -> list[int]:
    """The first, the last and others evenly between."""
    return sorted({years[(len(years) - 1) * step // (count - 1)] for step in range(count)})


def prefer(rows: pd.DataFrame, wish: pd.Series) -> pd.DataFrame:
    """The rows that meet the wish, if any do."""
    return rows[wish] if wish.any() else rows


def matching(table: pd.DataFrame, row: pd.Series, keys: list[str]) -> pd.DataFrame:
    """The rows of another table that have the same keys as `row`."""
    for key in keys:
        table = table[table[key] == row[key]]
    return table
