"""What the past teaches: the penalties of the published model, and the size of past errors."""

import jax
import numpy as np
from jax import Array
from numpy.lib.stride_tricks import sliding_window_view

from fertjax.cohort.arrays import Floats, Grid
from fertjax.cohort.models import random_walk
from fertjax.cohort.observations import lexis, noise
from fertjax.cohort.penalties import STENCILS, Penalties
from fertjax.cohort.schmertmann.banded import CPU_OPTIONS, LAGS
from fertjax.period import rules
from fertjax.period.arrays import FEWEST_YEARS
from fertjax.period.observations.gaps import all_zero, empty_years
from fertjax.runtime.batching import map_batches
from fertjax.runtime.devices import batch_size
from fertjax.runtime.kernels import kernel
from fertjax.runtime.messages import InputError, listing

ORIGINS = 20


class TooLittleHistory(InputError):
    """The data are sound, but do not reach far enough back."""


def sound(grid: Grid) -> Grid:
    """Leave out impossible rates, those of nobody, and years of zeros that cannot be true."""
    rates = grid.usable()
    rates[grid.impossible()] = np.nan
    grid = grid._replace(rates=rates)
    if all_zero(rates).any():
        rates[empty_years(rates, grid.women, noise.sizes(grid).women)] = np.nan
    return grid


def poolable(grid: Grid) -> Grid:
    """What is `sound`, without single birth orders beside totals."""
    grid = sound(grid)
    if "order" in grid.keys and (totals := (grid.keys["order"] == "total").to_numpy()).any():
        grid.rates[~totals] = np.nan
    return grid


def mixed(grid: Grid) -> bool:
    """Whether some populations are by age reached and others by completed age."""
    return len(set(grid.lexis == "VV")) > 1


def by_age_reached(grid: Grid) -> Grid:
    """A `mixed` grid with all its populations by age reached; any other as it is."""
    return lexis.convert(grid, True, noise.sizes(grid).small) if mixed(grid) else grid


def learn_penalties(grid: Grid, history: range, components: int) -> tuple[Penalties, np.ndarray]:
    """ΦᵀΦ/n = U Λ Uᵀ gives the shapes X = U₁..ₖ and M Ω⁺ M = U_rest Λ_rest⁻¹ U_restᵀ.

    Φ holds the n complete historical schedules. Also returns how many each population gave.
    """
    grid = by_age_reached(grid)
    # Only the cohorts that the grid can hold are laid out, however long the history.
    first = max(history.start, grid.years.start - grid.ages.stop)
    rates = grid.by_cohort(
        grid.rates, range(first, max(first + 1, min(history.stop, grid.years.stop)))
    )
    complete = ~np.isnan(rates).any(axis=2)
    schedules, ages = rates[complete], len(grid.ages)
    where = (
        f"born {history[0]} to {history[-1]} and seen at all ages {grid.ages[0]} to "
        f"{grid.ages[-1]} by {grid.years[-1]}"
    )
    if len(schedules) < ages:
        raise TooLittleHistory(
            f"too little history to calibrate: it takes at least {ages} cohorts {where}, and the "
            f"data have {len(schedules)}; add populations or choose another history"
        )
    # The residuals' outer product has the remaining singular vectors as its eigenvectors.
    # `eigh` would do, but leaves a BLAS thread spinning on a core that the weights need.
    vectors, power, _ = np.linalg.svd(schedules.T @ schedules / len(schedules))
    if power[-1] <= 1e-14 * power[0]:
        raise InputError(
            f"cannot calibrate: the {len(schedules)} cohorts {where} are too much alike; they do "
            f"not vary in {ages} independent ways, as copied, modelled or all-zero rates do not"
        )
    basis, rest = vectors[:, :components], vectors[:, components:]
    basis = basis * np.sign(basis[np.abs(basis).argmax(axis=0), np.arange(components)])
    shape = rest / power[components:] @ rest.T
    variances = np.array([_mean_square(rates, np.trim_zeros(each)) for each in STENCILS])
    if (lacking := ~(variances > 0).all(axis=0)).any():
        raise TooLittleHistory(
            f"too little history to calibrate: no run of {LAGS + 1} cohorts born {history[0]} to "
            f"{history[-1]} has changing rates at age {listing(np.array(grid.ages)[lacking])}"
        )
    return Penalties(basis, (shape + shape.T) / 2, variances), complete.sum(axis=1)


def scant(schedules: int, ages: int) -> bool:
    """Whether so few schedules make the shape penalty too sure of itself."""
    return schedules < 2 * ages


def _mean_square(rates: Floats, stencil: Floats) -> Floats:
    runs = max(rates.shape[1] - len(stencil) + 1, 0)
    residuals = sum(weight * rates[:, k : k + runs] for k, weight in enumerate(stencil))
    counts = np.sum(~np.isnan(residuals), axis=(0, 1))
    return np.nansum(np.square(residuals), axis=(0, 1)) / np.maximum(counts, 1)


@kernel(**CPU_OPTIONS)
def _past_errors(windows: Array) -> Array:
    """Windows are (YEARS + A − 1, A): the years up to a forecast's origin, and those after it."""
    age = np.arange(windows.shape[2])
    along_cohorts = (rules.YEARS - 1 + np.maximum(age - age[:, None], 0), age)
    recent = windows[:, rules.YEARS - 1 :: -1]
    return jax.vmap(random_walk.past_errors)(recent, windows[:, *along_cohorts])


def learn_error_scales(grid: Grid) -> dict[str, float]:
    """For each projection, √(π/2) × the mean of its past |errors| in units of their spread.

    Forecasts start from each of the last `ORIGINS` years and are judged as far as the grid goes;
    each year counts four fifths of the next. The result is empty if no forecast can be judged.
    """
    before, after = rules.YEARS - 1, len(grid.ages) - 1
    whole = np.isfinite(grid.rates.sum(axis=2))
    runs = np.pad(whole, ((0, 0), (FEWEST_YEARS - 1, 1)))
    population, origin = np.nonzero(sliding_window_view(runs, FEWEST_YEARS + 1, axis=1).all(axis=2))
    if not len(origin):
        return {}
    kept = origin > origin.max() - ORIGINS
    population, origin = population[kept], origin[kept]
    rates = np.where(whole[..., None], grid.rates, np.nan)
    padded = np.pad(rates, ((0, 0), (before, after), (0, 0)), constant_values=np.nan)
    windows = padded[population[:, None], origin[:, None] + np.arange(before + 1 + after)]
    errors = map_batches(_past_errors, windows, size=batch_size(cpu=64, gpu=4096))
    weights = rules.MEMORY ** (origin.max() - origin)
    mean = weights @ np.nansum(errors, axis=2) / (weights @ np.sum(~np.isnan(errors), axis=2))
    return dict(zip(rules.METHODS, (np.sqrt(np.pi / 2) * mean).tolist(), strict=True))
