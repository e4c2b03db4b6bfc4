"""From the tidy table to arrays of area × year × age class."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from fertjax.areas.model.hierarchy import Pool
from fertjax.areas.prior import Floats, Integers
from fertjax.data.series import labels, population_keys, split, time_key
from fertjax.runtime.messages import InputError, listing, notice, warn

Flags = NDArray[np.bool_]

MOST_YEARS, MOST_CLASSES, MOST_CELLS = 500, 120, 30_000_000
MOST_COUNTED = 1e12
"""More births or women than this in one cell are no count of people."""


class Grid(NamedTuple):
    """Every area at every year and age class that the table has anywhere.

    Classes can overlap, when some schedules are by single ages and others by groups.
    """

    keys: pd.DataFrame
    """One row for each area, with its region if it has one."""
    years: Integers
    age: Integers
    width: Integers
    shown: Flags
    """The cells of the result: area × year × class, like the next three."""
    births: Floats
    """0 where there are no women."""
    women: Floats
    observed: Flags
    """Whether births over women is a rate that the table gave."""
    period_length: Integers
    """area × year."""

    @property
    def time(self) -> str:
        """What `years` are."""
        return "cohort" if self.keys["lexis"].iloc[0] == "VH" else "year"

    @property
    def spans(self) -> Floats:
        """The weights that sum rates to a TFR."""
        return self.shown * self.width.astype(float)

    @property
    def reached(self) -> Flags:
        """For each area, whether its ages are those reached in the year."""
        return (self.keys["lexis"] == "VV").to_numpy(bool)

    def arrays(self) -> dict[str, np.ndarray]:
        """All but the keys, by name."""
        return {name: getattr(self, name) for name in self._fields[1:]}

    def midpoints(self) -> Floats:
        """area × class."""
        return self.age + self.width / 2 - 0.5 * self.reached[:, None]

    def names(self, areas: Flags) -> str:
        """Some areas, for a message."""
        return listing(labels(self.keys[areas]))

    def pools(self) -> list[Integers]:
        """The areas of each birth order and Lexis shape, which alone are comparable."""
        number = self.keys.groupby(population_keys(self.keys)[1:]).ngroup().to_numpy()
        return [np.flatnonzero(number == each) for each in range(number.max() + 1)]

    def pool(self, areas: Integers) -> Pool:
        """What the model sees of these areas. Those without a region count as one more."""
        region = None
        if "region" in self.keys:
            region = pd.factorize(self.keys["region"].iloc[areas].fillna(""))[0]
        spans, times = self.spans[areas], self.years.astype(float)
        midpoints = self.midpoints()[areas[0]]
        return Pool(self.births[areas], self.women[areas], spans, times, midpoints, region)


def to_grid(table: pd.DataFrame) -> Grid:
    """The table's cells, and the gaps between them."""
    births, women = _counts(table)
    series = split(table, population_keys(table))
    year_of_row, years = pd.factorize(table[time_key(table)].to_numpy(), sort=True)
    codes = table["age"].to_numpy() * 256 + table["width"].to_numpy()
    class_of_row, classes = pd.factorize(codes, sort=True)
    shape = (len(series.keys), len(years), len(classes))
    check_size(shape)

    def cube(values: np.ndarray) -> np.ndarray:
        cells = np.zeros(shape, values.dtype)
        cells[series.of_row, year_of_row, class_of_row] = values
        return cells

    age, width, given = classes // 256, classes % 256, cube(np.ones(len(table), bool))
    lengths = np.ones(shape[:2], dtype=np.int64)
    if "period_length" in table:
        lengths = cube(table["period_length"].to_numpy()).max(axis=2)
    shown, lengths = _with_gaps(given, lengths, years, age, width)
    keys = series.keys
    if "region" in table:
        keys = keys.copy()
        keys.insert(1, "region", _regions(table, series.of_row, keys))
    women = cube(women)
    return Grid(keys, years, age, width, shown, cube(births), women, women > 0, lengths)


def check_size(shape: tuple[int, ...]) -> None:
    """Refuse what would take too much time or memory."""
    areas, years, classes = shape
    for count, most, what in [
        (years, MOST_YEARS, "different years"),
        (classes, MOST_CLASSES, "different age classes"),
        (
            areas * years * classes,
            MOST_CELLS,
            f"cells ({areas:,} areas × {years} years × {classes} ages)",
        ),
    ]:
        if count > most:
            raise InputError(
                f"the table has {count:,} {what}, and smooth takes at most {most:,}; "
                "smooth it in parts"
            )


def patterns(cells: Flags) -> list[tuple[Flags, tuple[Integers, ...]]]:
    """Each set of classes that some schedules have, with the areas and years of those."""
    packed = np.packbits(cells, axis=2).reshape(cells.shape[0] * cells.shape[1], -1)
    _, first, number = np.unique(packed.view(f"V{packed.shape[1]}")[:, 0], True, True)
    found = [cells.reshape(len(packed), -1)[row] for row in first]
    groups = np.split(np.argsort(number, kind="stable"), np.cumsum(np.bincount(number))[:-1])
    return [
        (classes, np.unravel_index(rows, cells.shape[:2]))
        for classes, rows in zip(found, groups, strict=True)
        if classes.any()
    ]


def overlaps(age: Integers, width: Integers) -> Flags:
    """Which classes share an age: class × class."""
    return (age[:, None] < age + width) & (age < (age + width)[:, None])


def _counts(table: pd.DataFrame) -> tuple[Floats, Floats]:
    """Births and women of each row, both 0 where either cannot be used."""
    known = [name for name in ("births", "exposure") if name in table and table[name].notna().any()]
    if len(known) < 2:
        has = "births" if "births" in known else "rates" if table["rate"].notna().any() else "women"
        raise InputError(
            f"smooth needs births and exposure, and the table has only {has}: how far a rate can "
            "be trusted depends on the number of women behind it. Add a column of women, or give "
            "a table of them with --exposure (in Python, `read(..., exposure=...)`)"
        )
    births, women = (table[name].to_numpy() for name in known)
    with np.errstate(invalid="ignore", over="ignore"):
        births = np.where(np.isnan(births), table["rate"].to_numpy() * women, births)

    def rows(which: Flags) -> str:
        names = labels(table[which].drop_duplicates([*population_keys(table), time_key(table)]))
        return f"{which.sum():,} cell{'s' * int(which.sum() > 1)}: {listing(names, 4)}"

    wrong = (np.fmin(births, women) < 0) | (np.fmax(births, women) > MOST_COUNTED)
    if wrong.any():
        warn(f"Negative or impossibly large births or women are taken as missing in {rows(wrong)}.")
    if (motherless := (births > 0) & ~(women > 0) & ~wrong).any():
        notice(f"Births without women are left out in {rows(motherless)}.")
    usable = ~wrong & (women > 0) & (births >= 0)
    if not usable.any():
        raise InputError("smooth needs births and exposure, and no row has both with any women")
    return np.where(usable, births, 0.0), np.where(usable, women, 0.0)


def _regions(table: pd.DataFrame, area_of_row: Integers, keys: pd.DataFrame) -> pd.Series:
    """Each area's region in its last year that has one."""
    region = table["region"].reset_index(drop=True)
    runs = np.append(True, np.asarray(region.array[1:] != region.array[:-1], dtype=bool))
    runs = (runs | np.append(True, np.diff(area_of_row) > 0)) & (region != "").to_numpy(bool)
    by_area = region[runs].groupby(area_of_row[runs])
    if len(moved := by_area.nunique().loc[lambda count: count > 1]):
        names = listing(keys["population"].iloc[moved.index].unique())
        notice(f"An area that changes its region is counted in its last: {names}.")
    return by_area.last().reindex(keys.index).fillna("")


def _with_gaps(
    given: Flags, lengths: Integers, years: Integers, age: Integers, width: Integers
) -> tuple[Flags, Integers]:
    """Add the missing years between an area's first and last, and a schedule's missing classes."""
    present = given.any(axis=2)
    latest = np.maximum.accumulate(np.where(present, np.arange(len(years)), 0), axis=1)
    lengths = np.maximum(np.take_along_axis(lengths, latest, axis=1), 1)
    following = np.minimum.accumulate(np.where(present, years, np.inf)[:, ::-1], axis=1)[:, ::-1]
    gap = (years >= years[latest] + lengths) & (years + lengths <= following)
    gap &= np.maximum.accumulate(present, axis=1) & np.isfinite(following)
    gap &= (years - years[latest]) % lengths == 0
    # A missing year has the classes of the one before.
    shown = np.take_along_axis(given, latest[:, :, None], axis=1) & (present | gap)[:, :, None]
    clashes, commonest = overlaps(age, width), np.argsort(-given.sum(axis=(0, 1)), kind="stable")
    for classes, where in patterns(shown):
        filled = classes.copy()
        for each in commonest[~classes[commonest]]:
            filled[each] = not (clashes[each] & filled).any()
        shown[where] = filled
    return shown, lengths
