"""Join the rows of a header whose labels wrap from one to the next."""

from dataclasses import replace

import numpy as np

from fertjax.data.reading.formats.grid import Grid
from fertjax.data.reading.values.labels import parse_age
from fertjax.data.reading.values.numbers import is_missing, is_numeral


def rejoin(grid: Grid, index: int, height: int = 2) -> Grid | None:
    """With a row joined to the next, if labels wrap from one to the other: `Under` over `20`."""
    if index + height > len(grid.codes):
        return None
    stacks = list(zip(*map(grid.texts, grid.codes[index : index + height]), strict=True))
    if height > 2 and sum(is_numeral(a) and b.isalpha() for a, b, _ in stacks) < 3:
        return None  # Only `20`, `to`, `24` takes three rows.
    pairs = [(" ".join(cells[:-1]).strip(), cells[-1]) for cells in stacks]
    below = slice(index + 1, index + height)
    wraps = [bool(upper and lower) and _wraps(upper, lower) for upper, lower in pairs]
    figures = [
        is_numeral(lower) and not wrap for (_, lower), wrap in zip(pairs, wraps, strict=True)
    ]
    texts = [f"{upper} {lower}".strip() for upper, lower in pairs]
    if not any(wraps[1:]) or any(figures) or sum(bool(parse_age(text)) for text in texts) < 3:
        return None
    grid, joined = grid.with_texts(texts)
    codes = np.delete(grid.codes, below, axis=0)
    codes[index] = joined
    return replace(
        grid,
        codes=codes,
        lines=np.delete(grid.lines, below),
        fields=None if grid.fields is None else np.delete(grid.fields, below),
    )


def _wraps(upper: str, lower: str) -> bool:
    """Whether two cells make a group of ages that neither is alone."""
    if is_numeral(upper) and is_numeral(lower):
        return False
    whole = parse_age(f"{upper} {lower}")
    if whole is None or whole.high - whole.low == 1 or is_missing(lower):
        return False
    return all(part is None or part[:2] != whole[:2] for part in map(parse_age, (upper, lower)))
