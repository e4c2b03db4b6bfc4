"""The sampler of any curve beside NumPyro's NUTS, on the FGSN and schedules of hfd-2014."""

import warnings
from collections.abc import Callable
from functools import partial

import jax
import numpy as np
import pandas as pd

import fertjax as fj
from benchmarks.measure import Measurement, main, timed
from benchmarks.peers import numpyro_fgsn
from benchmarks.posterior_checks import KEYS, national
from fertjax.bayes.diagnostics import COLUMNS, describe
from fertjax.runtime.batching import in_parallel
from fertjax.runtime.devices import computing

CHAINS, DRAWS, MODEL = 4, 1000, "overdispersed"
NAMES = list(numpyro_fgsn.NAMES)


def prepare(series: int) -> tuple[pd.DataFrame, Callable[[], fj.Posterior]]:
    """Some schedules, at random, and `sample` on them."""
    table = national(series, seed=0)
    return table, partial(fj.sample, table, curve="fgsn", model=MODEL, chains=CHAINS, draws=DRAWS)


def run(quick: bool) -> list[Measurement]:
    """Effective draws are those of the slowest of the five parameters, summed over the series."""
    job, (table, work) = (
        "FGSN, overdispersed, a million effective draws",
        prepare(2 if quick else 6),
    )
    with computing(), warnings.catch_warnings(action="ignore", category=fj.FertjaxWarning):
        first = timed(work)[0]
        seconds, posterior = timed(work, repeats=2)
        ours = posterior.summary[posterior.summary["parameter"].isin(NAMES)]
        millions = ours.groupby(KEYS)["ess"].min().sum() / 1e6

        # NUTS starts at the main mode, which it would not always find, and never has to leave it.
        starts = posterior.modes.query("mode == 1")[NAMES].to_numpy()
        data = [
            (rows["age"].to_numpy() + 0.5, rows["births"].to_numpy(), rows["exposure"].to_numpy())
            for _, rows in table.groupby(KEYS)
        ]
        sampler = numpyro_fgsn.sampler(DRAWS, overdispersed=True)

        def chain(number: int) -> np.ndarray:
            series = number // CHAINS
            return np.asarray(sampler(jax.random.key(number), starts[series], *data[series]))

        chain(0)
        peer_seconds, draws = timed(lambda: in_parallel(chain, range(CHAINS * len(data))))
    by_series = np.reshape(draws, (len(data), CHAINS, len(NAMES), DRAWS)).swapaxes(1, 2)
    found = np.array([describe(each.copy(), 0.9)[0] for each in by_series])
    peer_millions = found[..., COLUMNS.index("ess")].min(axis=1).sum() / 1e6
    gaps = np.abs(found[..., 0].ravel() - ours["mean"]) / ours["sd"]
    return [
        Measurement(
            job,
            "fertjax",
            seconds / millions,
            cold_seconds=first,
            accuracy=f"highest R-hat {ours['r_hat'].max():.4f}",
            method=f"{len(data)} random schedules of hfd-2014, {CHAINS} chains of {DRAWS:,}; the "
            "search, the tuning and every measure included. Cold is the first such call.",
        ),
        Measurement(
            job,
            "NumPyro NUTS",
            peer_seconds / peer_millions,
            accuracy=f"means {gaps.median():.2f} sd from fertjax's, at most {gaps.max():.2f}",
            target=20,
            method=f"the same schedules and chains, dense mass, {numpyro_fgsn.WARMUP} steps of "
            "warm-up from the main mode, compiled once, a chain on each core",
        ),
    ]


if __name__ == "__main__":
    main(run)
