"""What is said of each kind of result."""

from collections.abc import Iterable
from typing import Any

from fertjax.data.result import Result
from fertjax.report.chapters import backtest, fits, forecast, posterior, prior, projection, smoothed
from fertjax.report.chapters.words import FEW
from fertjax.report.choosing import Names, as_list, named, one, prefer
from fertjax.report.content import Chapter
from fertjax.runtime.messages import InputError, listing

# Each kind's teller, and the table that lists its populations.
_KINDS: dict[str, tuple[Any, str]] = {
    "fits": (fits.describe, "summary"),
    "posterior": (posterior.describe, "series"),
    "smoothed": (smoothed.describe, "summary"),
    "forecast": (forecast.describe, "cohorts"),
    "projection": (projection.describe, "summary"),
    "backtest": (backtest.describe, "errors"),
    "prior": (prior.describe, ""),
}
KINDS = tuple(_KINDS)


def as_results(result: Any) -> list[Result]:
    """One result or several, as a list."""
    results = list(result) if isinstance(result, Iterable) else [result]
    if not results or not all(isinstance(each, Result) for each in results):
        raise InputError(
            "give what fit, sample, smooth, calibrate, forecast, project, backtest or load "
            f"returned, or a list of such results; got {type(result).__name__}"
        )
    return results


def describe(results: list[Result], population: Names) -> list[Chapter]:
    """A chapter for each result, with these populations in full, or by default a few."""
    asked = [] if population is None else as_list(population)
    chosen: list[list[str]] = []
    known: dict[str, None] = {}
    for result in results:
        if not (field := _KINDS[result.kind][1]):
            chosen.append([])
            continue
        table = getattr(result, field)
        every = named(table)
        rows = every.drop_duplicates("name")
        known |= dict.fromkeys([*rows["population"], *rows["name"]])
        names = list(rows["name"][rows["name"].isin(asked) | rows["population"].isin(asked)])
        if not names and "status" in table:
            usable = prefer(every, every["status"] == "ok")["name"].unique()
            names = list(usable) if len(usable) <= FEW else [one(table, None)["name"].iloc[0]]
        chosen.append(names)
    if unknown := [name for name in asked if name not in known]:
        raise InputError(
            f"the results have no population {listing(map(repr, unknown))}; "
            f"they have {listing(known) or 'none'}"
        )
    return [_KINDS[each.kind][0](each, names) for each, names in zip(results, chosen, strict=True)]
