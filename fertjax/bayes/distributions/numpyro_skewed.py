"""The skew-normal family as NumPyro distributions, for users' own models."""

import math
from collections.abc import Callable
from typing import Any, ClassVar

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.typing import ArrayLike
from numpyro.distributions import Distribution, constraints
from numpyro.distributions.util import promote_shapes, validate_sample

from fertjax.bayes.distributions import skew_normal, skew_normal_cdf, truncated_normal
from fertjax.bayes.distributions.numpyro_bounds import Bounds
from fertjax.runtime.special import floats, log_ndtr, log_normal_density

Shape = tuple[int, ...]

_REAL, _POSITIVE = constraints.real, constraints.positive
_BOUND = constraints.dependent(is_discrete=False, event_dim=0)

# Compiled whole, so that a call outside the user's own jit is not hundreds of small operations.
_log_density = jax.jit(skew_normal.log_density)
_log_probability = jax.jit(skew_normal_cdf.log_probability)
_quantile = jax.jit(skew_normal_cdf.quantile_between)


def open_uniform(key: Array, shape: Shape, like: Array) -> Array:
    """Uniform numbers that are never 0 or 1."""
    return jax.random.uniform(key, shape, like.dtype, minval=jnp.finfo(like.dtype).eps / 4)


def _where_finite(function: Callable[[Array], Array], x: ArrayLike, otherwise: ArrayLike) -> Array:
    """`function(x)`, or `otherwise` for an infinite x, which then leaves the gradient finite."""
    infinite = jnp.isinf(x)
    return jnp.where(infinite, otherwise, function(jnp.where(infinite, 0, x)))


class LocationScale(Distribution):
    """The law of location + scale × z. They are the first two of its `arg_constraints`."""

    support = _REAL

    def _set(self, validate_args: bool | None, *values: ArrayLike) -> None:
        """Keep parameters that are one number each and broadcast."""
        arrays = promote_shapes(*floats(*values))
        for name, array in zip(self.arg_constraints, arrays, strict=True):
            setattr(self, name, array)
        batch = lax.broadcast_shapes(*(array.shape for array in arrays))
        super().__init__(batch, validate_args=validate_args)

    def _frame(self) -> tuple[Array, Array]:
        location, scale, *_ = self.arg_constraints
        return getattr(self, location), getattr(self, scale)

    def _standardise(self, value: ArrayLike) -> Array:
        value, location, scale = floats(value, *self._frame())
        return _where_finite(lambda x: (x - location) / scale, value, value)

    def _restore(self, z: Array) -> Array:
        location, scale = self._frame()
        return _where_finite(lambda z: location + scale * z, z, z)

    def _validate_sample(self, value: ArrayLike) -> Array:
        return super()._validate_sample(jnp.asarray(value))

    @validate_sample
    def log_prob(self, value: ArrayLike) -> Array:
        standard = _where_finite(self._log_density, self._standardise(value), -jnp.inf)
        return standard - jnp.log(self._frame()[1])


class SkewNormal(LocationScale):
    """(2/ω) φ(z) Φ(αz) with z = (x − ξ)/ω (Azzalini 1985)."""

    arg_constraints: ClassVar = {"xi": _REAL, "omega": _POSITIVE, "alpha": _REAL}
    reparametrized_params: ClassVar = ["xi", "omega", "alpha"]

    def __init__(
        self, xi: ArrayLike, omega: ArrayLike, alpha: ArrayLike, *, validate_args: Any = None
    ) -> None:
        self._set(validate_args, xi, omega, alpha)

    @classmethod
    def from_moments(cls, mean: ArrayLike, sd: ArrayLike, skewness: ArrayLike) -> "SkewNormal":
        """The skew-normal with these moments. None has a skewness beyond ±0.9953."""
        return cls(*skew_normal.from_moments(*floats(mean, sd, skewness)))

    def sample(self, key: Array, sample_shape: Shape = ()) -> Array:
        """ξ + ω(α|U| + V)/√(1 + α²) for standard normal U and V."""
        u, v = jax.random.normal(key, (2, *self.shape(sample_shape)), self.xi.dtype)
        return self.xi + self.omega * (self.alpha * jnp.abs(u) + v) * lax.rsqrt(1 + self.alpha**2)

    def _log_density(self, z: Array) -> Array:
        return _log_density(z, self.alpha)

    def log_cdf(self, value: ArrayLike) -> Array:
        """Right to many digits however far into the short tail."""
        z = self._standardise(value)
        return _where_finite(
            lambda z: _log_probability(*floats(-jnp.inf, z, self.alpha)), z, jnp.minimum(z, 0)
        )

    def cdf(self, value: ArrayLike) -> Array:
        return jnp.exp(self.log_cdf(value))

    def icdf(self, q: ArrayLike) -> Array:
        return self._restore(_quantile(*floats(q, -jnp.inf, jnp.inf, self.alpha)))

    def _moment(self, index: int) -> Array:
        moments = skew_normal.moments(self.xi, self.omega, self.alpha)
        return jnp.broadcast_to(moments[index], self.batch_shape)

    @property
    def mean(self) -> Array:
        """ξ + ωμ with μ = α√(2/π)/√(1 + α²)"""
        return self._moment(0)

    @property
    def variance(self) -> Array:
        """ω²(1 − μ²)"""
        return self._moment(1)

    @property
    def sd(self) -> Array:
        """ω√(1 − μ²)"""
        return jnp.sqrt(self.variance)

    @property
    def skewness(self) -> Array:
        """((4 − π)/2) μ³/(1 − μ²)^1.5"""
        return self._moment(2)

    @property
    def excess_kurtosis(self) -> Array:
        """2(π − 3) μ⁴/(1 − μ²)²"""
        return jnp.broadcast_to(skew_normal.excess_kurtosis(self.alpha), self.batch_shape)


class FGSN(LocationScale):
    """(2/ω) φ(z) Φ(αz + βz³), which can have two modes (Ma and Genton 2004)."""

    arg_constraints: ClassVar = {"xi": _REAL, "omega": _POSITIVE, "alpha": _REAL, "beta": _REAL}
    reparametrized_params: ClassVar = ["xi", "omega"]

    def __init__(
        self,
        xi: ArrayLike,
        omega: ArrayLike,
        alpha: ArrayLike,
        beta: ArrayLike,
        *,
        validate_args: Any = None,
    ) -> None:
        self._set(validate_args, xi, omega, alpha, beta)

    def sample(self, key: Array, sample_shape: Shape = ()) -> Array:
        """A standard normal z keeps its sign with probability Φ(αz + βz³)."""
        z, test = jax.random.normal(key, (2, *self.shape(sample_shape)), self.xi.dtype)
        return self.xi + self.omega * jnp.where(test < self.alpha * z + self.beta * z**3, z, -z)

    def _log_density(self, z: Array) -> Array:
        return math.log(2) + log_normal_density(z) + log_ndtr(self.alpha * z + self.beta * z**3)


class _Truncated(LocationScale):
    """A location and scale family cut to the interval from `low` to `high`."""

    @constraints.dependent_property(is_discrete=False, event_dim=0)
    def support(self) -> Any:  # type: ignore[override]
        return Bounds(self.low, self.high)

    def _standard(self, *values: ArrayLike) -> list[Array]:
        return floats(*map(self._standardise, values))

    def sample(self, key: Array, sample_shape: Shape = ()) -> Array:
        return self.icdf(open_uniform(key, self.shape(sample_shape), self.low))

    def log_prob(self, value: ArrayLike) -> Array:
        value = jnp.asarray(value)
        inside = super().log_prob(value) - self._log_mass(*self._standard(self.low, self.high))
        return jnp.where((value < self.low) | (value > self.high), -jnp.inf, inside)

    def cdf(self, value: ArrayLike) -> Array:
        z, low, high = self._standard(value, self.low, self.high)
        # An empty interval has no logarithm to differentiate, so the whole one stands in for it.
        below = self._log_mass(low, jnp.where((z <= low) | (z > high), high, z))
        return jnp.where(z <= low, 0, jnp.exp(below - self._log_mass(low, high)))

    def icdf(self, q: ArrayLike) -> Array:
        z = self._quantile(*floats(q, *self._standard(self.low, self.high)))
        return jnp.clip(self._restore(z), self.low, self.high)


class TruncatedSkewNormal(_Truncated):
    """The skew-normal cut to the interval from `low` to `high`, however far into either tail."""

    arg_constraints: ClassVar = SkewNormal.arg_constraints | {"low": _BOUND, "high": _BOUND}
    reparametrized_params: ClassVar = list(arg_constraints)

    def __init__(
        self,
        xi: ArrayLike,
        omega: ArrayLike,
        alpha: ArrayLike,
        *,
        low: ArrayLike = -math.inf,
        high: ArrayLike = math.inf,
        validate_args: Any = None,
    ) -> None:
        self._set(validate_args, xi, omega, alpha, low, high)

    def _log_density(self, z: Array) -> Array:
        return _log_density(z, self.alpha)

    def _log_mass(self, low: Array, high: Array) -> Array:
        return _log_probability(*floats(low, high, self.alpha))

    def _quantile(self, u: Array, low: Array, high: Array) -> Array:
        return _quantile(*floats(u, low, high, self.alpha))


class TruncatedNormal(_Truncated):
    """The normal cut to the interval from `low` to `high`, however far into either tail."""

    arg_constraints: ClassVar = {"loc": _REAL, "scale": _POSITIVE, "low": _BOUND, "high": _BOUND}
    reparametrized_params: ClassVar = list(arg_constraints)

    def __init__(
        self,
        loc: ArrayLike = 0.0,
        scale: ArrayLike = 1.0,
        *,
        low: ArrayLike = -math.inf,
        high: ArrayLike = math.inf,
        validate_args: Any = None,
    ) -> None:
        self._set(validate_args, loc, scale, low, high)

    _log_density = staticmethod(log_normal_density)
    _log_mass = staticmethod(jax.jit(truncated_normal.log_mass))
    _quantile = staticmethod(jax.jit(truncated_normal.quantile))
