"""Every size option has a limit, and names it."""

import itertools

import pandas as pd
import pytest

import fertjax as fj

SHARED = [
    ({"cohorts": 100_000}, "cohorts can be at most 400"),
    ({"ages": "0:10000"}, "ages must lie within 0:99"),
    ({"ages": "20:22"}, "at least 5 years"),
]
LEARNT = [
    ({"history": (0, 10**12)}, "history must lie within 0:9999"),
    ({"components": 10**9}, "at most 15"),
]
DATED = [({"year": 10**20}, "year must lie within 0:9999"), ({"year": -(10**20)}, "0:9999")]
CASES = {
    "forecast": [
        *SHARED,
        *DATED,
        ({"draws": 10**15}, "draws can be at most 100,000"),
        ({"compare": itertools.repeat((1970, 1980))}, "at most 160,000 pairs"),
    ],
    "calibrate": SHARED + LEARNT + DATED,
    "backtest": [
        *SHARED,
        *LEARNT,
        ({"scored_ages": (0, 10**12)}, "scored_ages must lie within"),
        ({"years": range(10**12)}, "at most 200 cuts"),
        ({"years": [-(10**20)]}, "0:9999"),
    ],
}


@pytest.mark.parametrize(
    ("verb", "option", "message"), [(verb, *case) for verb in CASES for case in CASES[verb]]
)
def test_too_much_is_refused(north, verb, option, message):
    with pytest.raises(fj.InputError, match=message):
        getattr(fj, verb)(north, **option)


def test_the_limit_on_draws_falls_with_the_number_of_populations(north):
    table = pd.concat([north.assign(population=f"P{k}") for k in range(10)])
    message = "at most 89,478 for so many populations"
    with pytest.raises(fj.InputError, match=message):
        fj.forecast(table, draws=100_000)
    with pytest.raises(fj.InputError, match=message):
        fj.forecast(table).sample(100_000)


def test_the_longest_history_is_all_of_the_data(simulated):
    wide, exact = (fj.calibrate(simulated, history=each) for each in ("0:9999", "1890:2010"))
    pd.testing.assert_frame_equal(wide.weights, exact.weights)
