"""Put the rows of a long table in the order of their series and ages."""

from typing import NamedTuple

import numpy as np

from fertjax.data.reading.bulk.parsing import require
from fertjax.data.reading.formats.grid import Codes
from fertjax.data.reading.layout import series_keys

Ranked = tuple[Codes, Codes]
"""Numbers that sort as a column's labels do, and each row's index among them."""


class Order(NamedTuple):
    """The sorted table, in runs of rows of one series."""

    rows: Codes | None
    """The file's row for each sorted one, or None if the file is sorted."""
    starts: Codes
    """The file's row at which each run starts."""
    sizes: Codes


def find_order(keys: list[Ranked], ages: Codes) -> Order | None:
    """None if two rows have the same keys and age. `ages` are ranks from 0."""
    first = np.ones(len(ages), dtype=bool)
    np.less_equal(ages[1:], ages[:-1], out=first[1:])
    for _, codes in keys:
        first[1:] |= codes[1:] != codes[:-1]
    together = np.count_nonzero(first) < len(ages) / 3
    return (together and _by_runs(keys, ages, np.flatnonzero(first))) or _by_rows(keys, ages)


def _by_runs(keys: list[Ranked], ages: Codes, starts: Codes) -> Order | None:
    """Most files keep each series together, so that sorting the series is enough."""
    sizes = np.diff(starts, append=len(ages))
    series = series_keys.combine([starts * 0, *(ranks[codes[starts]] for ranks, codes in keys)])
    order = np.argsort(series_keys.combine([series, ages[starts]]), kind="stable")
    starts, sizes, series = starts[order], sizes[order], series[order]
    if ((series[1:] == series[:-1]) & (ages[starts[1:]] <= ages[starts + sizes - 1][:-1])).any():
        return None
    if (np.diff(starts) > 0).all():
        return Order(None, starts, sizes)
    rows = (starts - (np.cumsum(sizes) - sizes)).astype(np.int32).repeat(sizes)
    rows += np.arange(len(ages), dtype=np.int32)
    return Order(rows, starts, sizes)


def _by_rows(keys: list[Ranked], ages: Codes) -> Order | None:
    """Each row's keys, age and place share one integer: sorting those beats `argsort` by far."""
    count, age_bits = len(ages), int(ages.max()).bit_length()
    row_bits, shift = count.bit_length(), count.bit_length() + age_bits
    packed, spare = np.arange(count), np.empty(count, dtype=np.int64)
    packed |= np.left_shift(ages, row_bits, out=spare, dtype=np.int64)
    for ranks, codes in reversed(keys):
        shifted = (ranks.astype(np.int64) - ranks.min()) << shift
        shift += int(np.ptp(ranks)).bit_length()
        require(shift < 64)
        packed |= shifted.take(codes, out=spare, mode="clip")
    packed.sort()
    rows = np.bitwise_and(packed, (1 << row_bits) - 1, out=spare)
    packed >>= row_bits
    if (packed[1:] == packed[:-1]).any():
        return None
    packed >>= age_bits
    firsts = np.flatnonzero(series_keys.starts(packed))
    return Order(rows, rows[firsts], np.diff(firsts, append=count))
