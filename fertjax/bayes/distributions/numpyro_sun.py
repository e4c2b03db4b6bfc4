"""The unified skew-normal as a NumPyro distribution."""

from typing import Any, ClassVar

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.typing import ArrayLike
from numpyro.distributions import constraints

from fertjax.bayes.distributions import sun
from fertjax.bayes.distributions.numpyro_skewed import LocationScale, Shape, open_uniform
from fertjax.runtime.special import floats


class UnifiedSkewNormal(LocationScale):
    """SUN₁,ₘ(ξ, γ, ω, 1, Δ, Γ) with Γ = I − diag(Δ)² + ΔΔᵀ (Arellano-Valle and Azzalini 2006).

    Its density is φ(z) Π Φ((γᵢ + Δᵢz)/√(1 − Δᵢ²)) / (ω Φₘ(γ; Γ)) with z = (x − ξ)/ω. The m
    entries of `delta` and `gamma` lie along their last axis. A draw is exact and costs O(m).
    """

    arg_constraints: ClassVar = {
        "xi": constraints.real,
        "omega": constraints.positive,
        "delta": constraints.independent(constraints.open_interval(-1, 1), 1),
        "gamma": constraints.real_vector,
    }
    reparametrized_params: ClassVar = list(arg_constraints)

    def __init__(
        self,
        xi: ArrayLike,
        omega: ArrayLike,
        delta: ArrayLike,
        gamma: ArrayLike,
        *,
        validate_args: Any = None,
    ) -> None:
        xi, omega, delta, gamma = floats(xi, omega, delta, gamma)
        delta, gamma = jnp.broadcast_arrays(jnp.atleast_1d(delta), gamma)
        batch = lax.broadcast_shapes(xi.shape, omega.shape, delta.shape[:-1])
        self.xi, self.omega = (lax.broadcast_to_rank(each, len(batch)) for each in (xi, omega))
        self.delta, self.gamma = (lax.broadcast_to_rank(v, len(batch) + 1) for v in (delta, gamma))
        super().__init__(batch, validate_args=validate_args)

    def sample(self, key: Array, sample_shape: Shape = ()) -> Array:
        if not jnp.issubdtype(key.dtype, jax.dtypes.prng_key):
            key = jax.random.wrap_key_data(key)
        keys = jax.random.split(key, self.shape(sample_shape))
        return self.xi + self.omega * _sun_draws(keys, self.delta, self.gamma)

    def _log_density(self, z: Array) -> Array:
        return _sun_log_density(*floats(z, self.delta, self.gamma))


def _factors(delta: Array, gamma: Array) -> sun.Factors:
    stretch = lax.rsqrt((1 - delta) * (1 + delta))
    return sun.Factors(gamma * stretch, delta * stretch, jnp.ones_like(delta))


@jax.custom_jvp
def _with_slopes(x: Array, factors: sun.Factors) -> Array:
    """A draw x, which moves with the factors so that F(x) stays: dx = −dF/f(x)."""
    return x


@_with_slopes.defjvp
def _implicit(primals: tuple[Any, ...], tangents: tuple[Any, ...]) -> tuple[Array, Array]:
    x, factors = primals
    below, d_below = jax.jvp(lambda each: sun.log_normaliser(each, x), (factors,), tangents[1:])
    _, d_whole = jax.jvp(sun.log_normaliser, (factors,), tangents[1:])
    return x, (d_whole - d_below) * jnp.exp(below - sun.log_kernel(x, factors))


@jax.jit
def _sun_draws(keys: Array, delta: Array, gamma: Array) -> Array:
    def draw(key: Array, delta: Array, gamma: Array) -> Array:
        def uniforms(attempt: Array) -> Array:
            return open_uniform(jax.random.fold_in(key, attempt), (3,), delta)

        factors = _factors(delta, gamma)
        x = sun.draw(uniforms, lax.stop_gradient(factors), jnp.zeros((), delta.dtype))
        return _with_slopes(x, factors)

    return jnp.vectorize(draw, signature="(),(m),(m)->()")(keys, delta, gamma)


@jax.jit
def _sun_log_density(z: Array, delta: Array, gamma: Array) -> Array:
    def at(z: Array, delta: Array, gamma: Array) -> Array:
        factors = _factors(delta, gamma)
        return sun.log_kernel(z, factors) - sun.log_normaliser(factors)

    return jnp.vectorize(at, signature="(),(m),(m)->()")(z, delta, gamma)
