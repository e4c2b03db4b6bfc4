"""Units that a table gives to some of its numbers: thousands, or rates per so many women."""

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from fertjax.data.reading import vocabulary
from fertjax.data.reading.formats.grid import Cells, Codes, Facet
from fertjax.data.reading.layout.columns import Layout
from fertjax.data.reading.request import Account
from fertjax.data.reading.scale.levels import scale_name
from fertjax.runtime.messages import listing


def multiplier(
    measure: str,
    texts: list[str],
    context: list[str],
    layout: Layout,
    facets: list[Facet],
    per_value: Callable[[Codes], Codes],
    account: Account,
) -> int | NDArray[np.int64]:
    """Counts are sometimes given in thousands; the UN's CSV does so without saying.

    `texts` named the measure, and `per_value` spreads a facet's codes over its values.
    """
    if measure not in ("births", "exposure"):
        return 1
    own = set(texts)

    def in_thousands(text: str) -> bool:
        says = vocabulary.THOUSANDS.search(vocabulary.plain(text))
        return bool(says) and (text in own or vocabulary.measure_of(text) in (None, measure))

    naming = [x for x in facets if _names_units(x) or not own.isdisjoint(x.labels)]
    saying = [
        each._replace(codes=per_value(each.codes))
        for each in [_headings(layout), *naming]
        if any(map(in_thousands, each.labels))
    ]
    marked = np.logical_or.reduce([each.each(in_thousands) for each in saying])
    columns = {c.words: c for c in [*layout.keys.values(), *layout.values, *layout.others]}
    powers = set(columns["unit mult"].sample) if "unit mult" in columns else set()  # Of SDMX.
    of_un = "pasfr" in columns and bool({"loc id", "age grp"} & columns.keys())
    if marked.all() or any(map(in_thousands, context)) or of_un or powers == {"3"}:
        account.assume("Scale", f"the {measure} are read as thousands")
        return 1000
    if marked.any():
        labels = [repr(label) for each in saying for label in filter(in_thousands, each.used())]
        text = f"only the {measure} under {listing(labels, 3)} are read as thousands"
        if any(map(_names_units, saying)):
            account.assume("Scale", text)
        else:
            account.doubt(f"{text}; if the others are too, add that word to their headings")
        return np.where(marked, 1000, 1)
    if powers - {"0"}:
        account.doubt(
            f"the {measure} are read as they stand, though {columns['unit mult'].name} gives them "
            f"powers of ten ({listing(sorted(powers))}); --where can keep those of 0, or of 3"
        )
    return 1


def to_one_unit(
    values: NDArray[np.float64],
    are_rates: NDArray[np.bool_],
    cells: Cells,
    layout: Layout,
    facets: list[Facet],
    account: Account,
) -> list[str]:
    """Bring rates whose rows or columns state different units to one, in place, and name it."""
    for each in [_headings(layout), *facets]:
        if len(each.labels) > 2000 or len({*map(vocabulary.scale_of, each.labels)} - {None}) < 2:
            continue
        per = cells.spread(each.each(lambda label: vocabulary.scale_of(label) or 0, int))[are_rates]
        if per.all() and len(units := np.unique(per)) > 1:
            values[are_rates] /= per
            text = (
                f"each rate is read in the unit that it is given: {listing(map(scale_name, units))}"
            )
            account.assume("Scale", text)
            return [scale_name(1)]
    return []


def _headings(layout: Layout) -> Facet:
    across = np.arange(len(layout.values))[None, :]
    return Facet("", [column.heading for column in layout.values], across)


def _names_units(each: Facet) -> bool:
    return bool(vocabulary.INDICATOR.search(vocabulary.plain(each.name)))
