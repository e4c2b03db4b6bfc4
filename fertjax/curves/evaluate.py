"""Fitted curves at any ages."""

import math
from collections.abc import Callable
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


def two_humped_rates(
    curve: Curve, params: NDArray[Any], ages: NDArray[Any]
) -> NDArray[np.float64] | None:
    """g at each row's `ages`; None for a model that cannot have a second hump.

    Every fit needs these few values, so the catalogue's come from NumPy and compile nothing.
    """
    name = handle(curve)
    if isinstance(name, str):
        formula = _TWO_HUMPED.get(name)
        return formula(ages, *params.T[:, :, None]) if formula else None
    each = np.repeat(params, ages.shape[1], axis=0)
    return class_means(curve, each, ages.ravel(), np.ones(ages.size, int)).reshape(ages.shape)


def _bell(x: Any, height: Any, mode: Any, left: Any, right: Any) -> Any:
    return height * np.exp(-(((x - mode) / np.where(x <= mode, left, right)) ** 2))


def _hadwiger(x: Any, a: Any, b: Any, c: Any) -> Any:
    ratio = c / np.maximum(x, 1e-6)
    return a * b / c * ratio**1.5 * np.exp(-b * b * (ratio + 1 / ratio - 2))


def _fgsn(x: Any, R: Any, xi: Any, omega: Any, alpha: Any, beta: Any) -> Any:
    z = (x - xi) / omega
    skewing = np.vectorize(math.erfc, otypes=[float])(-z * (alpha + beta * z * z) / math.sqrt(2))
    return R / omega * np.exp(-z * z / 2) / math.sqrt(2 * math.pi) * skewing


_TWO_HUMPED: dict[str, Callable[..., NDArray[np.float64]]] = {
    "hadwiger_mixture": lambda x, a, m, b1, b2, c1, c2: (
        m * _hadwiger(x, a, b1, c1) + (1 - m) * _hadwiger(x, a, b2, c2)
    ),
    "pk2": lambda x, c1, c2, mu1, mu2, s1, s2: (
        _bell(x, c1, mu1, s1, s1) + _bell(x, c2, mu2, s2, s2)
    ),
    "pk3": lambda x, c1, c2, mu1, mu2, s11, s12, s2: (
        _bell(x, c1, mu1, s11, s12) + _bell(x, c2, mu2, s2, s2)
    ),
    "fgsn": _fgsn,
}
