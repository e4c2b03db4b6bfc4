"""Fitted curves at any ages."""

from typing import Any

import jax
import numpy as np
from jax import Array
from numpy.typing import NDArray

from fertjax.curves.curve import Curve
from fertjax.curves.models import handle, resolve
from fertjax.runtime.batching import map_batches
from fertjax.runtime.devices import batch_size
from fertjax.runtime.kernels import kernel


@kernel()
def _rates(batch: tuple[Array, Array], *, curve: str | Curve) -> Array:
    function = resolve(curve).function
    return jax.vmap(lambda age, params: function(age[None], *params)[0])(*batch)


def class_means(
    curve: Curve, params: NDArray[Any], ages: NDArray[Any], widths: NDArray[Any]
) -> NDArray[np.float64]:
    """For each row, the mean of g at `ages`, `ages + 1`, ... over `widths` years."""
    if not len(ages):
        return np.empty(0)
    row = np.repeat(np.arange(len(ages)), widths)
    firsts = np.cumsum(widths) - widths
    points = (ages[row] + (np.arange(len(row)) - firsts[row]), params[row])
    rates = map_batches(_rates, points, size=batch_size(cpu=8192, gpu=2**20), curve=handle(curve))
    return np.where(np.isnan(params).any(1), np.nan, np.add.reduceat(rates, firsts) / widths)
