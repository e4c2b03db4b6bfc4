"""The HFD of 2018 carried on to 2023, as a stand-in for a later release."""

import pandas as pd

import fertjax as fj

IN_EUROSTAT = {
    "AUT": "AT", "BEL": "BE", "BGR": "BG", "CHE": "CH", "CZE": "CZ", "DEUTNP": "DE", "DNK": "DK",
    "ESP": "ES", "EST": "EE", "FIN": "FI", "FRATNP": "FR", "HRV": "HR", "HUN": "HU", "IRL": "IE",
    "ISL": "IS", "ITA": "IT", "LTU": "LT", "NLD": "NL", "NOR": "NO", "POL": "PL", "PRT": "PT",
    "SVK": "SK", "SVN": "SI", "SWE": "SE",
}  # fmt: skip
IN_WPP = {
    "BLR": "Belarus", "CAN": "Canada", "CHL": "Chile", "ISR": "Israel", "JPN": "Japan",
    "KOR": "Republic of Korea", "RUS": "Russian Federation", "USA": "United States of America",
    "TWN": "China, Taiwan Province of China",
    **dict.fromkeys(("GBRTENW", "GBR_NIR", "GBR_NP", "GBR_SCO"), "United Kingdom"),
}  # fmt: skip
_FIRST_YEARS = {"ISR": 1989, "KOR": 2000}
"""So that the UN's long histories do not teach what the HFD could not."""


def _surfaces(table: pd.DataFrame) -> dict[str, pd.DataFrame]:
    rates = fj.graduate(table).query("15 <= age <= 49")
    wide = rates.pivot(index=["population", "year"], columns="age", values="rate").dropna()
    return {str(name): rows.droplevel(0) for name, rows in wide.groupby("population")}


def carried_on(hfd: pd.DataFrame, eurostat: pd.DataFrame, wpp: pd.DataFrame) -> pd.DataFrame:
    """Each population goes on with Eurostat's rates or the UN's changes; five countries are new."""
    found = _surfaces(hfd)
    for source, names in ((eurostat, IN_EUROSTAT), (wpp, IN_WPP)):
        others = _surfaces(source[source["population"].isin(names.values())])
        for code, name in names.items():
            other = others[name]
            if code not in found:
                found[code] = other.loc[_FIRST_YEARS.get(code) :]
                continue
            last, year = found[code].iloc[-1], found[code].index[-1]
            later, link = other.loc[year + 1 :], other.loc[year]
            if source is eurostat:
                later = later * last.sum() / link.sum()
            else:
                # The UN has groups, so the detail by single age stays the HFD's.
                later = (later + 1e-4) / (link + 1e-4) * last
            found[code] = pd.concat([found[code], later])
    cells = pd.concat(found, names=["population"]).melt(value_name="rate", ignore_index=False)
    return fj.read(cells.reset_index())
