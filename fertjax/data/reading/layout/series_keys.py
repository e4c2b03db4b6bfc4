"""Which columns tell one series from another, and what the populations are called."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from fertjax.data.reading import vocabulary
from fertjax.data.reading.formats.grid import Codes, Facet, facet
from fertjax.data.reading.request import Account
from fertjax.data.series import TEXT, schedule_keys
from fertjax.runtime.messages import listing

JOINT = " / "
_TYPEWRITER = str.maketrans("‘’“”–—", "''\"\"--")


def combine(parts: Iterable[Any]) -> NDArray[np.int64]:
    """One integer per row, which sorts and compares as the rows of `parts` do."""
    key, span = np.zeros(1, dtype=np.int64), 1
    for part in parts:
        least, size = int(part.min(initial=0)), int(part.max(initial=0)) + 1
        if span * (size - least) >= 2**62:
            key = np.unique(key, return_inverse=True)[1]
            span = len(key)
        if size - least > 1 or key.size < part.size:
            key, span = key * (size - least) + part, span * (size - least)
            key -= least
    return key


def starts(key: NDArray[Any]) -> NDArray[np.bool_]:
    """Where a sorted key takes a new value."""
    return np.concatenate([np.ones(min(len(key), 1), dtype=bool), key[1:] != key[:-1]])


def repeats(key: NDArray[np.int64]) -> int:
    """How many rows repeat an earlier one."""
    return len(key) - int(starts(np.sort(key)).sum())


def varies_with_age(column: Codes, series: list[Codes], age: Codes) -> bool:
    """Whether a column holds values rather than labels.

    A label splits the series just as often as it splits rows of one age; a value splits the
    series far more often.
    """

    def splits(*keys: Codes) -> float:
        return len(pd.unique(combine([column, *keys]))) / len(pd.unique(combine(keys)))

    return splits(*series) > 1.3 * splits(*series, age)


def splitting_keys(
    series: NDArray[np.int64], age: Codes, central: NDArray[np.bool_], candidates: list[Facet]
) -> list[Facet]:
    """The fewest `candidates` that keep rows of the same age apart.

    Rows clash when their age labels are equal, and also when both are `central`, covering one
    chosen age: a region with single ages then differs from a region with groups.
    """

    def clashes(keys: list[Facet]) -> int:
        key = combine([series, *(each.codes for each in keys)])
        return repeats(combine([key, age])) + repeats(key[central])

    chosen: list[Facet] = []
    remaining = clashes(chosen) if candidates else 0
    for each in candidates:
        if remaining and (left := clashes([*chosen, each])) < remaining and _spans_ages(each, age):
            chosen, remaining = [*chosen, each], left
    for each in chosen[:-1]:  # A zone adds nothing to the regions in it.
        if clashes(others := [other for other in chosen if other is not each]) == remaining:
            chosen = others
    return chosen


def _spans_ages(candidate: Facet, age: Codes) -> bool:
    """A key's labels each cover several ages; a row number's or a remark's do not."""
    first = np.unique(combine([candidate.codes, age]), return_index=True)[1]
    ages = np.bincount(candidate.codes[first])
    return age.min() == age.max() or bool((ages[ages > 0] > 1).mean() > 0.8)


def loosely(label: str) -> str:
    """A name without its letter case or typographic marks."""
    return label.lower() if label.isascii() else label.casefold().translate(_TYPEWRITER)


def one_spelling(population: Facet, place: list[Codes], account: Account) -> Facet:
    """`Spain` and `SPAIN` are one population, unless both have a value in the same place."""
    loose = {label: loosely(label) for label in population.labels}
    spelling = {loose[label]: label for label in sorted(loose)}
    if len(spelling) == len(loose):
        return population
    merged = population.renamed(lambda label: spelling[loose[label]])
    if repeats(combine([merged.codes, *place])) > repeats(combine([population.codes, *place])):
        return population
    if others := sorted(set(population.used()) - set(merged.labels)):
        account.assume("Rows", f"joined to another spelling of the name: {listing(others, 5)}")
    return merged


def name_populations(main: Facet | None, further: list[Facet], default: str) -> Facet:
    """Join the further keys to the population's name; a code only where names coincide."""
    named = main
    for each in further:
        if named is None:
            named = each
            continue
        pairs, distinct = pd.factorize(named.codes.astype(np.int64) * len(each.labels) + each.codes)
        left, right = np.divmod(distinct, len(each.labels))
        shared = np.bincount(left) > 1
        is_code = vocabulary.CODE.search(vocabulary.plain(each.name)) and vocabulary.role_of(
            each.name
        )
        labels = [
            f"{named.labels[a]} ({each.labels[b]})"
            if is_code and shared[a]
            else JOINT.join(filter(None, (named.labels[a], "" if is_code else each.labels[b])))
            for a, b in zip(left, right, strict=True)
        ]
        named = facet(named.name, labels, pairs)
    if named is None:
        return Facet("population", [default], np.zeros(1, dtype=np.int32))
    return named if main else named.renamed(lambda label: label or default)


def find_aliases(population: Facet, candidates: list[Facet]) -> dict[str, str]:
    """Other names of populations, such as their codes, from columns that match them one to one."""
    aliases = {}
    for each in candidates:
        first = np.unique(combine([population.codes, each.codes]), return_index=True)[1]
        ours, theirs = np.broadcast_arrays(population.codes, each.codes)
        ours, theirs = ours[first], theirs[first]
        alone = np.bincount(theirs)[theirs] == 1
        for own, other in zip(ours[alone], theirs[alone], strict=True):
            aliases[each.labels[other]] = population.labels[own]
    return aliases


def categorical(labels: Facet, size: int) -> pd.Categorical:
    """A facet as a column whose codes sort as its texts do."""
    names = pd.Index(labels.labels, dtype=TEXT)
    order = names.argsort()
    codes = np.argsort(order).astype(np.int32).take(np.broadcast_to(labels.codes, size))
    return pd.Categorical.from_codes(codes, names[order], validate=False)  # type: ignore[arg-type]


def series_starts(table: pd.DataFrame) -> NDArray[np.bool_]:
    """Where each schedule of a sorted table of records begins."""
    first = np.zeros(len(table), dtype=bool)
    first[:1] = True
    for name in schedule_keys(table):
        column = table[name]
        codes = (
            column.cat.codes if name in ("population", "order", "lexis") else column
        ).to_numpy()
        first[1:] |= codes[1:] != codes[:-1]
    return first


def series_of(table: pd.DataFrame, names: Iterable[str]) -> NDArray[np.int64]:
    """The combined key of those of the named columns that a table of records has."""
    columns = [table[name] for name in names if name in table]
    parts = [c.cat.codes if isinstance(c.dtype, pd.CategoricalDtype) else c for c in columns]
    return np.broadcast_to(combine(part.to_numpy() for part in parts), len(table))
