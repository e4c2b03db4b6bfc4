"""Make the prior that ships in the package: `python scripts/make_prior.py`.

It reads published files under FERTJAX_DATA (default ../shared). Only derived values are written:
shape components, variances, weights, error scales and the coefficients of `pooled`.
"""

import os
from dataclasses import replace
from pathlib import Path

import pandas as pd

import fertjax
from fertjax.cohort.methods import METHODS

ROOT = Path(__file__).parent.parent
DATA = Path(os.environ.get("FERTJAX_DATA", ROOT.parent / "shared")) / "data"
CREDIT = (
    "Derived from the Human Fertility Database, release of 25 September 2014. Max Planck Institute "
    "for Demographic Research (Germany) and Vienna Institute of Demography (Austria), "
    "www.humanfertility.org, CC BY 4.0."
)
CREDIT_OF_POOLED = (
    "Derived from the Human Fertility Database of 2018 (MPIDR and VID, CC BY 4.0), Eurostat's "
    "demo_frate, and the United Nations' World Population Prospects 2024 (CC BY 3.0 IGO)."
)


def wpp_countries() -> pd.DataFrame:
    """The UN's countries and areas, without its regions."""
    levels = DATA / "wpp-2024/tfr.txt"
    countries = pd.read_csv(levels, sep="\t").query("country_code < 900")["country"]
    table = fertjax.read(DATA / "wpp-2024/percentASFR5.txt", tfr=levels)
    return table[table["population"].isin(countries)]


def three_sources() -> pd.DataFrame:
    """The countries of the HFD, of Eurostat (whose unions have longer codes) and of the UN."""
    eurostat = fertjax.read(DATA / "eurostat/estat_demo_frate.tsv")
    countries = eurostat[eurostat["population"].str.len() == 2]
    return pd.concat([fertjax.read(DATA / "hfd-2018/asfrRR.txt"), countries, wpp_countries()])


if __name__ == "__main__":
    prior = fertjax.calibrate(DATA / "hfd-2014/asfrVV.txt", methods=METHODS)
    pooled = {**fertjax.calibrate(three_sources(), methods="pooled").pooled}
    settings = {**prior.settings, "credit": CREDIT}
    prior = replace(
        prior, settings=settings, pooled=pooled | {"credit": CREDIT_OF_POOLED}, notices=()
    )
    prior.save(ROOT / "fertjax/period/shipped-prior.json")
    print(prior, prior.error_scales, sep="\n")
