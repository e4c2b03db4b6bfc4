"""Write the table of known optima that searches start from: python -m scripts.make_known_optima

For each schedule the table holds a few coefficients of its shape, without its level, place or
year, and the optimum of each model. Half of the populations are left out, for
`python -m benchmarks.optimum` to judge the result on.
"""

from pathlib import Path

import numpy as np
from scipy.cluster.vq import kmeans2
from scipy.stats import rankdata

import fertjax as fj
from benchmarks.schedules import held_out, published, thinned, with_noise
from fertjax.curves import MODELS
from fertjax.curves.arrays import Block, pack
from fertjax.curves.curve import Model
from fertjax.curves.search import known_optima
from fertjax.curves.search.driver import Solver, no_starts, take
from fertjax.data.read import as_table
from fertjax.runtime.devices import computing

CREDIT = (
    "Derived by fertjax from the Human Fertility Database (Max Planck Institute for Demographic "
    "Research and Vienna Institute of Demography; releases of 2014 and 2018; CC BY 4.0), "
    "Eurostat's demo_frate, and World Population Prospects 2024 (United Nations; CC BY 3.0 IGO)."
)


def training_blocks() -> list[Block]:
    periods, world = published("hfd-2018"), published("WPP")
    tables = [
        periods,
        published("HFD cohorts"),
        thinned(published("Eurostat"), 2),
        thinned(world, 10),
        with_noise(fj.graduate(thinned(world, 25))),
        thinned(periods, 8).query("15 <= age < 50"),
        thinned(world, 50).query("15 <= age < 50"),
    ]
    blocks = []
    for table in tables:
        packed = pack(as_table(table), "ssr", None)
        wanted = ~held_out(packed.keys["population"]) & (packed.classes > 3)
        blocks += [take(block, np.flatnonzero(wanted[block.series])) for block in packed.blocks]
    return [block for block in blocks if len(block.series)]


def first_optima(model: Model, block: Block) -> np.ndarray:
    """From the model's own starts alone."""
    zero = np.zeros_like(block.series)
    given = no_starts(model, len(zero))
    return Solver().follow(model, block, given, zero, zero + model.starts.most // 2).optimum.params


def clusters(model: Model, optima: np.ndarray) -> np.ndarray:
    """k-means on the ranks of the parameters of shape: a cluster's optima serve as one start."""
    levels = optima[:, : model.levels]
    shares = levels[:, 1:] / (levels.sum(1, keepdims=True) + 1e-300)
    ranks = rankdata(np.column_stack([shares, optima[:, model.levels :]]), axis=0)
    return kmeans2(ranks, known_optima.CLUSTERS, minit="++", seed=0)[1].astype(np.uint8)


def write(blocks: list[Block], found: list[dict[Model, np.ndarray]]) -> None:
    optima = {model: np.vstack([each[model] for each in found]) for model in MODELS.values()}
    usable = np.isfinite(np.hstack(list(optima.values()))).all(1)
    shapes = np.vstack([known_optima.shapes(block.schedules) for block in blocks])
    arrays = {"credit": np.array(CREDIT), "shapes": shapes[usable].astype(np.int16)}
    for model, params in optima.items():
        arrays[model.name] = params[usable].astype(np.float16)
        arrays[f"{model.name} clusters"] = clusters(model, params[usable])
    np.savez_compressed(Path(known_optima.__file__).with_name(known_optima.FILE), **arrays)
    known_optima.table.cache_clear()
    print(f"wrote the optima of {usable.sum():,} schedules", flush=True)


if __name__ == "__main__":
    with computing():
        blocks, models = training_blocks(), list(MODELS.values())
        first = [{model: first_optima(model, block) for model in models} for block in blocks]
        write(blocks, first)
        # Once more from that table, in which a schedule learns from its neighbours.
        keen = [block._replace(effort=np.maximum(block.effort, 0.5)) for block in blocks]
        for block, optima in zip(keen, first, strict=True):
            for model, (found, _) in Solver().optima(models, block).items():
                # It leaves out schedules with no more classes than the model has parameters.
                optima[model] = np.where(np.isnan(found.params), optima[model], found.params)
        write(blocks, first)
