"""Make the prior of schedule shapes that `smooth` uses: `python scripts/make_shapes.py`.

It reads `data/hfd-2014/` and `data/wpp-2024/` under FERTJAX_DATA (default ../shared). Only derived
values are written: the mean of log rates by age, and factors of two covariance matrices.
"""

import json
import os
from pathlib import Path

import numpy as np
import pandas as pd

import fertjax
from fertjax.areas.prior import AGES, FILE

ROOT = Path(__file__).parent.parent
CREDIT = (
    "Derived from the Human Fertility Database, release of 25 September 2014 (Max Planck Institute "
    "for Demographic Research and Vienna Institute of Demography, www.humanfertility.org, CC BY "
    "4.0), and from World Population Prospects 2024 (United Nations, CC BY 3.0 IGO)."
)
# The prior is judged on these, and on the countries of the small-area files.
HELD_OUT = ("Brazil", "Colombia", "Costa Rica", "Denmark", "Italy", "Poland", "Spain")
FLOOR = 1e-5
"""Added to every rate, so that an age without births has a logarithm."""
LEAST_BIRTHS = 30_000
"""In smaller populations, chance would pass for shape."""
LAG, FACTORS = 10, 16


def log_rates(table: pd.DataFrame) -> pd.DataFrame:
    """One row for each population and year, and one column for each of `AGES`."""
    wide = table.pivot(index=["population", "year"], columns="age", values="rate")
    return np.log(wide.reindex(columns=AGES, fill_value=0).dropna() + FLOOR)


def yearly_change(rates: pd.DataFrame) -> np.ndarray:
    """Second moments of the change over `LAG` years, divided by `LAG`."""
    changes = (rates - rates.rename(lambda year: year + LAG, level="year")).dropna().to_numpy()
    return changes.T @ changes / len(changes) / LAG


def factors(covariance: np.ndarray, mean: np.ndarray) -> np.ndarray:
    """F with F Fᵀ near the covariance, and nearest at the ages with many births."""
    weight = np.exp(mean / 4)
    values, vectors = np.linalg.eigh(weight[:, None] * covariance * weight)
    leading = (vectors * np.sqrt(values.clip(0)))[:, : -FACTORS - 1 : -1]
    return leading * np.sign(leading.sum(axis=0)) / weight[:, None]


if __name__ == "__main__":
    folder = Path(os.environ.get("FERTJAX_DATA", ROOT.parent / "shared")) / "data"
    hfd = fertjax.read(folder / "hfd-2014/asfrRR.txt", exposure=folder / "hfd-2014/exposRR.txt")
    hfd = hfd[hfd.groupby(["population", "year"])["births"].transform("sum") >= LEAST_BIRTHS]
    wpp = fertjax.read(folder / "wpp-2024/percentASFR5.txt", tfr=folder / "wpp-2024/tfr.txt")
    places = pd.read_csv(folder / "wpp-2024/tfr.txt", sep="\t")
    countries = set(places["country"][places["country_code"] < 900]) - set(HELD_OUT)
    wpp = wpp[wpp["population"].isin(countries) & (wpp["year"] % 5 == 0) & wpp["rate"].notna()]
    sources = [log_rates(hfd), log_rates(fertjax.graduate(wpp))]

    # The two sources count equally.
    mean = np.mean([each.mean() for each in sources], axis=0)
    shapes = np.mean([(each - mean).T @ (each - mean) / len(each) for each in sources], axis=0)
    change = np.mean([yearly_change(each) for each in sources], axis=0)
    values = {"mean": mean, "shapes": factors(shapes, mean), "change": factors(change, mean)}
    prior = {"credit": CREDIT, "held_out": HELD_OUT, "schedules": [len(each) for each in sources]}
    prior |= {name: value.round(5).tolist() for name, value in values.items()}
    (ROOT / "fertjax/areas" / FILE).write_text(json.dumps(prior) + "\n", encoding="utf-8")
    print(f"{len(sources[0]):,} schedules of the HFD and {len(sources[1]):,} of the WPP")
