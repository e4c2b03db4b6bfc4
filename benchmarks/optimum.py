"""How often the default search finds the optimum, on populations that its starts never saw.

The reference is a search from 12 to 192 starts that the default search never tries, all followed
patiently.
"""

import warnings

import numpy as np
import pandas as pd

import fertjax as fj
from benchmarks.schedules import corpus, held_out
from fertjax.curves import MODELS
from fertjax.curves.arrays import pack
from fertjax.curves.search.driver import Solver, no_starts
from fertjax.data.read import as_table
from fertjax.runtime.devices import computing

# Sums of squares below this are perfect fits, however they compare.
EXACT = 1e-18


def shares_at_optimum() -> pd.DataFrame:
    """Per cent within 1% of the reference, by model and kind of schedule."""
    columns = {}
    for kind, table in corpus().items():
        if not (unseen := held_out(table["population"])).any():
            continue
        table = as_table(table[unseen])
        packed, found = pack(table, "ssr", None), fj.fit(table).summary
        shares = {}
        for name, model in MODELS.items():
            ssr = found.loc[found["model"] == name, "ssr"].to_numpy()
            best = np.full(len(ssr), np.nan)
            for block in packed.blocks:
                given = no_starts(model, len(block.series))
                first = np.full(len(block.series), 2 * model.starts.most)
                solution = Solver().follow(model, block, given, first, 2 * first)
                best[block.series] = solution.optimum.ssr
            shares[name] = 100 * (ssr <= 1.01 * best + EXACT)[np.isfinite(ssr)].mean()
        columns[f"{kind} ({len(packed.keys)})"] = shares
    return pd.DataFrame(columns)


if __name__ == "__main__":
    with computing(), warnings.catch_warnings(action="ignore", category=fj.FertjaxWarning):
        print(shares_at_optimum().round(1).to_csv())
