"""Print the `order` of each model's own starts: python -m scripts.rank_starts [MODEL]...

Every point of the pool is tried on every schedule. Each next start is then the one that reaches
the optimum of most schedules that the earlier ones miss. Half of the populations are left out, for
`python -m benchmarks.optimum` to judge the result on.
"""

import dataclasses
import sys

import numpy as np

from benchmarks.schedules import corpus, held_out
from fertjax.curves import MODELS
from fertjax.curves.arrays import Block, pack
from fertjax.curves.curve import Model
from fertjax.curves.search.driver import Solver, take
from fertjax.curves.search.starts import POOL
from fertjax.data.read import as_table
from fertjax.runtime.devices import computing

WITHIN = 1.003
# A schedule that k starts have reached still counts this to the power k, which builds in spares.
SPARE = 0.1


def training_blocks() -> list[Block]:
    blocks = []
    for table in corpus().values():
        packed = pack(as_table(table), "ssr", None)
        wanted = ~held_out(packed.keys["population"]) & (packed.classes >= 9)
        blocks += [take(block, np.flatnonzero(wanted[block.series])) for block in packed.blocks]
    return [block for block in blocks if len(block.series)]


def rank(model: Model, blocks: list[Block]) -> tuple[int, ...]:
    pool = min(POOL, 4 * model.starts.most)
    unranked = dataclasses.replace(model, starts=model.starts._replace(order=tuple(range(pool))))
    losses = np.concatenate([Solver().ends(unranked, block, pool)[..., 0] for block in blocks])
    reaches = losses <= WITHIN * losses.min(1, keepdims=True)
    order: list[int] = []
    weights = np.ones(len(reaches))
    for _ in range(min(model.starts.most, max(2 * model.starts.usual, 4), 36)):
        gains = weights @ reaches
        gains[order] = -1
        order.append(int(gains.argmax()))
        weights[reaches[:, order[-1]]] *= SPARE
    return tuple(order)


if __name__ == "__main__":
    with computing():
        blocks = training_blocks()
        for name in sys.argv[1:] or MODELS:
            print(name, rank(MODELS[name], blocks), flush=True)
