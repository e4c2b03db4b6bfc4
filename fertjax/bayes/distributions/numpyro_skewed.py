"""The skew-normal family as NumPyro distributions, for users' own models."""

import math
from typing import Any, ClassVar

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.typing import ArrayLike
from numpyro.distributions import Distribution, constraints
from numpyro.distributions.util import validate_sample

from fertjax.bayes.distributions import skew_normal, skew_normal_cdf, truncated_normal
from fertjax.runtime.special import floats, log_ndtr, log_normal_density

Shape = tuple[int, ...]

_REAL, _POSITIVE = constraints.real, constraints.positive
_BOUND = constraints.dependent(is_discrete=False, event_dim=0)

# Compiled whole, so that a call outside the user's own jit is not hundreds of small operations.
_log_density = jax.jit(skew_normal.log_density)
_log_probability = jax.jit(skew_normal_cdf.log_probability)


@jax.jit
def _quantile(u: Array, low: Array, high: Array, alpha: Array) -> Array:
    u, low, high, alpha = jnp.broadcast_arrays(u, low, high, alpha)
    tails = (skew_normal_cdf.log_tails(end, alpha) for end in (low, high))
    z = skew_normal_cdf.quantile(u, low, high, alpha, *tails)
    return jnp.where(u == 0, low, jnp.where(u == 1, high, z))


def open_uniform(key: Array, shape: Shape, like: Array) -> Array:
    """Uniform numbers that are never 0 or 1."""
    return jax.random.uniform(key, shape, like.dtype, minval=jnp.finfo(like.dtype).eps / 4)


def _standardise(x: ArrayLike, location: Array, scale: Array) -> Array:
    """(x − location)/scale, where an infinite x leaves the gradient finite."""
    finite = jnp.isfinite(x)
    return jnp.where(finite, (jnp.where(finite, x, 0) - location) / scale, x)


class _Scalar(Distribution):
    """A distribution of one number, whose parameters broadcast."""

    support = _REAL

    def _set(self, validate_args: bool | None, *values: ArrayLike) -> None:
        arrays = floats(*values)
        for name, array in zip(self.arg_constraints, arrays, strict=True):
            setattr(self, name, array)
        batch = lax.broadcast_shapes(*(array.shape for array in arrays))
        super().__init__(batch, validate_args=validate_args)


class SkewNormal(_Scalar):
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

    @validate_sample
    def log_prob(self, value: ArrayLike) -> Array:
        return _log_density((value - self.xi) / self.omega, self.alpha) - jnp.log(self.omega)

    def log_cdf(self, value: ArrayLike) -> Array:
        """Right to many digits however far into the short tail."""
        z = _standardise(value, self.xi, self.omega)
        return _log_probability(jnp.full_like(z, -jnp.inf), z, self.alpha)

    def cdf(self, value: ArrayLike) -> Array:
        return jnp.exp(self.log_cdf(value))

    def icdf(self, q: ArrayLike) -> Array:
        return self.xi + self.omega * _quantile(*floats(q, -jnp.inf, jnp.inf, self.alpha))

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


class FGSN(_Scalar):
    """(2/ω) φ(z) Φ(αz + βz³), which can have two modes (Ma and Genton 2004)."""

    arg_constraints: ClassVar = {"xi": _REAL, "omega": _POSITIVE, "alpha": _REAL, "beta": _REAL}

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

    @validate_sample
    def log_prob(self, value: ArrayLike) -> Array:
        z = (value - self.xi) / self.omega
        tilt = log_ndtr(self.alpha * z + self.beta * z**3)
        return math.log(2) + log_normal_density(z) + tilt - jnp.log(self.omega)


class _Truncated(_Scalar):
    """A location and scale family cut to the interval from `low` to `high`."""

    pytree_aux_fields = ("_open_ends",)

    def _set(self, validate_args: bool | None, *values: ArrayLike) -> None:
        self._open_ends = tuple(isinstance(end, float) and math.isinf(end) for end in values[-2:])
        super()._set(validate_args, *values)

    @constraints.dependent_property(is_discrete=False, event_dim=0)
    def support(self) -> Any:  # type: ignore[override]
        # NumPyro cannot map the real line on to an interval with an infinite end.
        if self._open_ends == (True, True):
            return _REAL
        if self._open_ends[1]:
            return constraints.greater_than_eq(self.low)
        if self._open_ends[0]:
            return constraints.less_than_eq(self.high)
        return constraints.interval(self.low, self.high)

    def _frame(self) -> tuple[Array, Array]:
        location, scale, *_ = self.arg_constraints
        return getattr(self, location), getattr(self, scale)

    def _standard(self, *values: ArrayLike) -> list[Array]:
        return [_standardise(value, *self._frame()) for value in values]

    def sample(self, key: Array, sample_shape: Shape = ()) -> Array:
        return self.icdf(open_uniform(key, self.shape(sample_shape), self.low))

    @validate_sample
    def log_prob(self, value: ArrayLike) -> Array:
        z, low, high = self._standard(value, self.low, self.high)
        inside = self._log_density(z) - self._log_mass(low, high) - jnp.log(self._frame()[1])
        return jnp.where((value < self.low) | (value > self.high), -jnp.inf, inside)

    def cdf(self, value: ArrayLike) -> Array:
        z, low, high = self._standard(jnp.clip(value, self.low, self.high), self.low, self.high)
        return jnp.where(z <= low, 0, jnp.exp(self._log_mass(low, z) - self._log_mass(low, high)))

    def icdf(self, q: ArrayLike) -> Array:
        location, scale = self._frame()
        z = self._quantile(*floats(q, *self._standard(self.low, self.high)))
        return jnp.clip(location + scale * z, self.low, self.high)


class TruncatedSkewNormal(_Truncated):
    """The skew-normal cut to the interval from `low` to `high`, however far into either tail."""

    arg_constraints: ClassVar = SkewNormal.arg_constraints | {"low": _BOUND, "high": _BOUND}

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
        return _log_probability(low, high, self.alpha)

    def _quantile(self, u: Array, low: Array, high: Array) -> Array:
        return _quantile(u, low, high, self.alpha)


class TruncatedNormal(_Truncated):
    """The normal cut to the interval from `low` to `high`, however far into either tail."""

    arg_constraints: ClassVar = {"loc": _REAL, "scale": _POSITIVE, "low": _BOUND, "high": _BOUND}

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
