"""Whether the births, the women and the rates of a table belong together."""

import re

import numpy as np
import pandas as pd

from fertjax.data.reading import vocabulary
from fertjax.data.reading.checks.sums import LOWEST_TFR, Mask, Sums
from fertjax.data.reading.layout import series_keys
from fertjax.data.reading.request import Request, counted
from fertjax.data.reading.scale.levels import POSSIBLE, total_rates
from fertjax.data.reading.values.records import Records
from fertjax.runtime.messages import listing

_SEVERAL_YEARS = re.compile(
    r"\b(?:19|20)\d\d ?(?:-|;|to|a|bis) ?(?:19|20)\d\d\b"
    r"|(?<![\d-])\b(?:[2-9]|two|three|five|tres|cinco|trois|cinq) "
    r"(?:years|anos|ans|annees|jahren?)\b"
)
IN_THOUSANDS = "if it is in thousands, add that word to its heading"
_BLOCK = 1 << 15


def check_counts(records: Records, exposure_name: str) -> None:
    """Refuse exposure that cannot go with most of the births or rates."""
    table = records.table
    with np.errstate(all="ignore"):
        implied = table["births"].to_numpy() / table["exposure"].to_numpy()
    if "rate" in table:
        rate = table["rate"].to_numpy()
        off, compared = disagreeing(table, 0.1)
        if off.sum() > compared.sum() / 2:
            at = int(np.argmax(off))
            records.fail(
                at,
                f"has the rate {rate[at]:.4g}, but its births over {exposure_name} are "
                f"{implied[at]:.4g}: the exposure does not match; leave out what is wrong with "
                "--drop COLUMN",
            )
        if (off := disagreeing(table)[0]).any():
            where = records.sheet.body.where(table["line"].to_numpy()[np.argmax(off)])
            records.account.doubt(disagreement(int(off.sum()), where))
    elif len(sums := total_rates(table, implied)) and np.median(sums) > 2 * POSSIBLE[1]:
        records.fail(
            int(np.argmax(np.where(np.isfinite(implied), implied, 0))),
            f"has too many births for {exposure_name}, as do most rows (the TFR would be "
            f"{np.median(sums):,.0f}): the exposure does not match; {IN_THOUSANDS} "
            "(--drop COLUMN leaves it out)",
        )
    elif (odd := (implied > 1) | (table["exposure"].to_numpy() < 0)).any():
        at = int(np.argmax(odd))
        where = records.sheet.body.where(table["line"].to_numpy()[at])
        text = f"{counted(int(odd.sum()), 'row')} with more births than women, from {where}"
        records.account.assume("Exposure", f"kept {text} ({records.describe(at)})")


def check_exposure(series: Sums, request: Request) -> None:
    """Rates over girls of all ages, women who meet no births, and births of several years."""
    records, table = series.records, series.records.table
    if (wide := (series.low < 10) & (series.high >= 18) & (series.values > 0)).any():
        records.account.doubt(
            f"{series.place(int(np.argmax(wide)))} is read as a rate at each of those ages, "
            "childhood included; if it is that of women from 15, say so with --age-rows "
            "LABEL=15-19 or --age-columns"
        )
    if not {"births", "exposure"} <= set(table) or "rate" in table:
        return
    if not np.isfinite(series.values).any() and table[["births", "exposure"]].count().all():
        records.account.doubt(
            "no births have women of the same series and year beside them, so there are no rates; "
            "name the two columns that go together with --column births=NAME and women=NAME"
        )
    dated = {"period_length", "cohort"} & set(table) or (
        "year" in table and table["year"].to_numpy().any()
    )
    words = vocabulary.plain(" ".join(records.exposure_texts))
    if dated or vocabulary.WOMAN_YEARS.search(words) or "exposure" in request.columns:
        return
    body = records.sheet.body
    notes = [
        x for x in body.texts(body.codes[-60:, 0]) if re.match(r"(?i)years?: \d{4}\W+\d{4}", x)
    ]
    headings = [column.heading for column in records.layout.values]
    for text in [*headings, *records.sheet.title[:3], *notes]:
        several = _SEVERAL_YEARS.search(vocabulary.fold(text))
        if several and not vocabulary.ANNUAL_MEAN.search(vocabulary.plain(text)):
            records.account.doubt(
                f"{text[:60]!r} speaks of several years, but the births are read as those of one; "
                "add a column of the period, such as 2012-2014, or confirm that the women are "
                "woman-years with --column exposure=NAME"
            )
            return


def check_halves(series: Sums) -> None:
    """Two series with 105 births to 100 are boys and girls, whatever they are called."""
    table = series.records.table
    names = table["population"].take(series.starts)
    if series.births is None or len(names.cat.categories) > 10_000 or not series.whole.any():
        return
    parts = names.map(lambda name: name.rpartition(series_keys.JOINT)[2]).to_numpy()
    births = pd.Series(series.births).groupby(parts).sum()
    split = names.iat[0] != parts[0] and len(births) == 2 and births.min() > 1000
    tfr = np.median(series.total[series.whole])
    if split and 1.03 < births.max() / births.min() < 1.08 and tfr < 1.3:
        series.records.account.doubt(
            f"{listing(map(repr, births.index))} divide the births as boys and girls do, which "
            f"halves the rates (the median TFR is {tfr:.3g}); if they are, call them `male` and "
            "`female` in both files"
        )


def check_women(series: Sums, request: Request) -> None:
    """Both sexes in place of women halve every rate."""
    records = series.records
    names = [text for text in records.exposure_texts if vocabulary.measure_of(text) == "exposure"]
    words = vocabulary.plain(" ".join(names))
    said = vocabulary.sex_of(words) == "female" or vocabulary.WOMAN_YEARS.search(words)
    if said or not names or not series.whole.any() or {"exposure", "women"} & set(request.columns):
        return
    tfr = float(np.median(series.total[series.whole]))
    parts = {
        x.rpartition(series_keys.JOINT)[2] for x in records.table["population"].cat.categories[:9]
    }
    if (
        vocabulary.EVERYONE.search(words)
        or vocabulary.girls_among("", list(parts))
        or LOWEST_TFR <= tfr < 0.95
    ):
        records.account.doubt(
            f"the exposure {names[0]!r} may be the total population of both sexes, which would "
            f"halve the rates (the median TFR is {tfr:.3g}); give the number of women, or confirm "
            "it with --column women=NAME"
        )


def disagreeing(table: pd.DataFrame, tolerance: float = 0.03) -> tuple[Mask, Mask]:
    """The rows whose rate is not their births over their exposure, and the rows compared."""
    rate, births, women = (table[name].to_numpy() for name in ("rate", "births", "exposure"))
    off, compared = np.empty((2, len(rate)), dtype=bool)
    with np.errstate(all="ignore"):
        for start in range(0, len(rate), _BLOCK):
            rows = slice(start, start + _BLOCK)
            gap = np.abs(births[rows] / women[rows] - rate[rows])
            compared[rows] = np.isfinite(gap) & (rate[rows] > 0.005) & np.isfinite(women[rows])
            # A rate may be rounded, and so may the births that it implies.
            off[rows] = gap > tolerance * rate[rows] + 0.001 + 0.5 / women[rows]
    return off & compared, compared


def edited_rows(tidy: pd.DataFrame) -> Mask:
    """Where a tidy table's rate and births could each be right, but disagree.

    Values that cannot be right are left to the verb, which gives their series a status.
    """
    if "exposure" not in tidy:
        return np.zeros(len(tidy), dtype=bool)
    off = disagreeing(tidy)[0]
    rate, births, women = (tidy[name].to_numpy()[off] for name in ("rate", "births", "exposure"))
    off[off] = (rate < 1) & (births >= 0) & (births < women) & (rate * women < 100 * (births + 1))
    return off


def disagreement(rows: int, where: str) -> str:
    """The warning for such rows."""
    return (
        f"rates differ from births / exposure in {counted(rows, 'row')}, from {where}; both are "
        "kept, but verbs that use one will not match verbs that use the other; after editing "
        "births or exposure, drop the rates, and after editing rates, drop the births"
    )
