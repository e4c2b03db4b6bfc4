"""Units that a table gives to some of its numbers: thousands, or rates per so many women."""

import numpy as np
from numpy.typing import NDArray

from fertjax.data.reading import vocabulary
from fertjax.data.reading.formats.grid import Cells, Facet
from fertjax.data.reading.layout.columns import Layout
from fertjax.data.reading.request import Account
from fertjax.data.reading.scale.levels import scale_name
from fertjax.runtime.messages import listing


def multiplier(
    measure: str, texts: list[str], context: list[str], layout: Layout, account: Account
) -> int:
    """Counts are sometimes given in thousands; the UN's CSV does so without saying."""
    if measure not in ("births", "exposure"):
        return 1
    columns = {c.words: c for c in [*layout.keys.values(), *layout.values, *layout.others]}
    powers = set(columns["unit mult"].sample) if "unit mult" in columns else set()  # Of SDMX.
    about = [text for text in context if vocabulary.measure_of(text) in (None, measure)]
    stated = any(vocabulary.THOUSANDS.search(vocabulary.plain(text)) for text in texts + about)
    of_un = "pasfr" in columns and bool({"loc id", "age grp"} & columns.keys())
    if stated or of_un or powers == {"3"}:
        account.assume("Scale", f"the {measure} are read as thousands")
        return 1000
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
    across = np.arange(len(layout.values))[None, :]
    for each in [Facet("", [column.heading for column in layout.values], across), *facets]:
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
