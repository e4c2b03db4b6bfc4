"""Build a skew-normal or FGSN curve from what a demographer knows about it."""

from collections.abc import Mapping
from dataclasses import dataclass
from math import isfinite, pi, sqrt
from types import MappingProxyType
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from fertjax.curves.models import MODELS
from fertjax.runtime.devices import enable_x64
from fertjax.runtime.messages import InputError

MOST_SKEWNESS = 0.9952
SKEWNESS_FACTOR = (4 - pi) / 2


@dataclass(frozen=True)
class BuiltCurve:
    """A model of the catalogue with its parameters set. Call it on exact ages for the rates."""

    model: str
    parameters: Mapping[str, float]

    def __call__(self, ages: ArrayLike) -> NDArray[np.float64]:
        with enable_x64(True):
            return np.asarray(MODELS[self.model](np.asarray(ages, float), **self.parameters))


def from_moments(
    *,
    tfr: float,
    mean: float,
    sd: float,
    skewness: float | None = None,
    alpha: float | None = None,
    beta: float | None = None,
) -> BuiltCurve:
    """omega = sd / √(1 − μ²) and xi = mean − omega μ, where μ is the mean of z under the shape.

    The shape is `skewness` or `alpha` for a skew-normal curve, and `alpha` with `beta` for FGSN.
    The moments are those of the whole curve.

    >>> curve = from_moments(tfr=1.8, mean=30, sd=5.5, skewness=0.3)
    >>> round(float(curve(np.arange(0.5, 80)).sum()), 6)
    1.8
    """
    given = [value for value in (tfr, mean, sd, skewness, alpha, beta) if value is not None]
    if not (all(map(isfinite, given)) and tfr > 0 and sd > 0):
        raise InputError("a curve needs finite numbers, with tfr and sd above zero")
    if skewness is not None:
        if alpha is not None or beta is not None:
            raise InputError("give the shape as skewness, or as alpha and beta, but not as both")
        if abs(skewness) > MOST_SKEWNESS:
            raise InputError(
                f"a skew-normal's skewness lies within ±{MOST_SKEWNESS}; got {skewness}"
            )
        _, alpha = invert_skewness(skewness)
    shape = {"alpha": float(alpha or 0)} | ({} if beta is None else {"beta": float(beta)})
    shift = _standard_mean(**shape)
    omega = sd / sqrt(1 - shift**2)
    parameters = {"R": float(tfr), "xi": mean - omega * shift, "omega": omega} | shape
    return BuiltCurve("skew_normal" if beta is None else "fgsn", MappingProxyType(parameters))


def invert_skewness(skewness: Any) -> tuple[Any, Any]:
    """r = μ/√(1 − μ²) and α, from skewness = ((4 − π)/2) r³; for numbers and arrays alike."""
    ratio = (2 * (skewness >= 0) - 1) * abs(skewness / SKEWNESS_FACTOR) ** (1 / 3)
    return ratio, ratio / (2 / pi - (1 - 2 / pi) * ratio**2) ** 0.5


def _standard_mean(alpha: float, beta: float = 0.0) -> float:
    """∫ 2z φ(z) Φ(αz + βz³) dz. On so smooth an integrand the trapezoid rule is exact."""
    from scipy.special import ndtr

    z = np.linspace(-10, 10, 40_001)
    density = sqrt(2 / pi) * np.exp(-z * z / 2) * ndtr(z * (alpha + beta * z * z))
    return float(np.trapezoid(z * density, z))
