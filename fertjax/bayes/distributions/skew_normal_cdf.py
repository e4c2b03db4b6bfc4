"""Probabilities and quantiles of SN(0, 1, α) that keep their digits in both tails.

The usual Φ(z) − 2T(z, α) cancels in the short tail. Here all is built on that tail itself,

    S(h, a) = (1/π) ∫ₐ^∞ exp(−h²(1 + x²)/2)/(1 + x²) dx,    h = |z|, a = |α|,

with its exponent kept apart. The long tail is 2Φ(−h) − S, which loses at most one bit.
"""

import math
from functools import cache
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from numpy.polynomial import Chebyshev, laguerre

from fertjax.bayes.distributions.skew_normal import log_density, standard_mean
from fertjax.bayes.distributions.truncated_normal import capped_exp, finite
from fertjax.runtime.special import horner, log, mills, monomials


class Tail(NamedTuple):
    """The probability `size` × exp(−`exponent`) beyond `z`."""

    z: Array
    size: Array
    exponent: Array


@cache
def _reciprocal_polynomial() -> tuple[float, ...]:
    return monomials(Chebyshev.interpolate(lambda y: 1 / (1 + y), 14, domain=[0, 1]))


def _wedge(big: Array, ratio: Array, big_mills: Array) -> Array:
    """(r/π) ∫₀¹ exp(−b²(1/w² − 1)/2)/(1 + r²w²) dw for b = `big` and r = `ratio` ≤ 1."""
    square, ratio_square = big * big, ratio * ratio
    # With a polynomial for 1/(1 + r²w²), each term follows from the last by parts.
    coefficients, terms = _reciprocal_polynomial(), [1 - big * big_mills]
    for degree in range(1, len(coefficients)):
        terms.append((1 - square * terms[-1]) * (1 / (2 * degree + 1)))
    near = horner([c * term for c, term in zip(coefficients, terms, strict=True)], ratio_square)
    # That recurrence is unstable for large b, where Gauss-Laguerre quadrature takes over.
    far = jnp.zeros_like(big)
    for node, weight in np.transpose(laguerre.laggauss(8)).tolist():
        shifted = square + 2 * node
        far += weight / (jnp.sqrt(shifted) * (shifted + square * ratio_square))
    stable_below = 5 if big.dtype == np.float64 else 2.5
    return ratio / math.pi * jnp.where(big < stable_below, near, big * far)


def outer_tail(z: Array, alpha: Array) -> Tail:
    """The probability beyond z, away from 0."""
    z = finite(z)
    h, a = jnp.abs(z), jnp.abs(alpha)
    k = a * h
    h_mills, k_mills = mills(h), mills(k)
    steep = a >= 1
    wedge = _wedge(jnp.maximum(h, k), jnp.minimum(a, 1 / a), jnp.where(steep, k_mills, h_mills))
    # S(h, a) + S(ah, 1/a) = 2Φ(−h)Φ(−ah)
    short = jnp.where(steep, wedge, h_mills * k_mills / math.pi - wedge)
    long = math.sqrt(2 / math.pi) * h_mills - short * jnp.exp(-0.5 * k * k)
    is_short = (z < 0) == (alpha > 0)
    return Tail(z, jnp.where(is_short, short, long), 0.5 * (h * h + jnp.where(is_short, k * k, 0)))


def log_between(low: Tail, high: Tail) -> Array:
    """log P(low.z ≤ Z < high.z): the inner edge's tail less the outer's, or 1 less both."""
    below, above = high.z < 0, low.z >= 0
    inner = jnp.where(below, high.exponent, jnp.where(above, low.exponent, 0))
    left = low.size * jnp.exp(inner - low.exponent)
    right = high.size * jnp.exp(inner - high.exponent)
    mass = jnp.where(below, right - left, jnp.where(above, left - right, 1 - left - right))
    return log(jnp.maximum(mass, 0)) - inner


@jax.custom_jvp
def log_probability(low: Array, high: Array, alpha: Array) -> Array:
    """log P(low ≤ Z < high); either end may be infinite."""
    return log_between(outer_tail(low, alpha), outer_tail(high, alpha))


def _cdf_slopes(z: Array, alpha: Array, log_divisor: Array) -> tuple[Array, Array]:
    """∂F/∂z, the density, and ∂F/∂α = −exp(−z²(1 + α²)/2)/(π(1 + α²)), each over a divisor."""
    z, spread = finite(z), 1 + alpha * alpha
    by_alpha = -capped_exp(-0.5 * z * z * spread - log_divisor) / (math.pi * spread)
    return capped_exp(log_density(z, alpha) - log_divisor), by_alpha


@log_probability.defjvp
def _slopes(primals: tuple[Array, ...], tangents: tuple[Array, ...]) -> tuple[Array, Array]:
    (low, high, alpha), (d_low, d_high, d_alpha) = primals, tangents
    value = log_probability(low, high, alpha)
    (by_low, alpha_low), (by_high, alpha_high) = (_cdf_slopes(z, alpha, value) for z in (low, high))
    return value, by_high * d_high - by_low * d_low + (alpha_high - alpha_low) * d_alpha


def log_cdf(z: Array, alpha: Array) -> Array:
    """log P(Z < z), without derivatives: `log_probability` has them."""
    z, size, exponent = outer_tail(z, alpha)
    inner = jnp.where(z < 0, size, 1 - size * jnp.exp(-exponent))
    return log(inner) - jnp.where(z < 0, exponent, 0)


def log_tails(z: Array, alpha: Array) -> Array:
    """log P(Z < z) and log P(Z > z), stacked."""
    z, alpha = jnp.broadcast_arrays(z, alpha)
    return log_cdf(jnp.stack([z, -z]), jnp.stack([alpha, -alpha]))


def quantile(
    u: Array,
    low: Array,
    high: Array,
    alpha: Array,
    low_tails: Array,
    high_tails: Array,
) -> Array:
    """The z with P(Z < z | low ≤ Z < high) = u, given the `log_tails` of both ends.

    Newton's method on the log of the nearer tail, which is concave: it cannot fail to converge.
    """

    def blend(at_low: Array, at_high: Array) -> Array:
        top = jnp.maximum(at_low, at_high)
        return top + log((1 - u) * jnp.exp(at_low - top) + u * jnp.exp(at_high - top))

    below, above = blend(low_tails[0], high_tails[0]), blend(low_tails[1], high_tails[1])
    sign, goal = jnp.where(below < above, 1, -1), jnp.minimum(below, above)
    guess = jnp.where(high - low < 1, low + u * (high - low), standard_mean(alpha))
    tolerance = float(jnp.finfo(goal.dtype).eps) ** 0.4

    def improve(carry: tuple[Array, Array, int]) -> tuple[Array, Array, int]:
        z, moving, count = carry
        tail = log_cdf(sign * z, sign * alpha)
        step = sign * (goal - tail) * jnp.exp(tail - log_density(z, alpha))
        moved = jnp.where(moving, jnp.clip(z + step, low, high), z)
        return moved, jnp.abs(moved - z) * (1 + jnp.abs(alpha)) > tolerance, count + 1

    start = jnp.broadcast_to(jnp.clip(guess, low, high), goal.shape)
    carry = (start, jnp.ones(goal.shape, bool), 0)
    return lax.while_loop(lambda carry: carry[1].any() & (carry[2] < 60), improve, carry)[0]


@jax.custom_jvp
def quantile_between(u: Array, low: Array, high: Array, alpha: Array) -> Array:
    """`quantile` from the ends alone, with derivatives."""
    u, low, high, alpha = jnp.broadcast_arrays(u, low, high, alpha)
    z = quantile(u, low, high, alpha, *log_tails(jnp.stack([low, high]), alpha).swapaxes(0, 1))
    return jnp.where(u == 0, low, jnp.where(u == 1, high, z))


@quantile_between.defjvp
def _implicit(primals: tuple[Array, ...], tangents: tuple[Array, ...]) -> tuple[Array, Array]:
    """Differentiate F(z) = (1 − u) F(low) + u F(high), and solve for dz."""
    (u, low, high, alpha), (d_u, d_low, d_high, d_alpha) = primals, tangents
    z = quantile_between(u, low, high, alpha)
    inside = jnp.where(jnp.isinf(z), 0, z)
    here = log_density(inside, alpha)
    (by_low, alpha_low), (by_high, alpha_high), (_, alpha_here) = (
        _cdf_slopes(each, alpha, here) for each in (low, high, inside)
    )
    by_u = capped_exp(log_probability(low, high, alpha) - here)
    by_alpha = (1 - u) * alpha_low + u * alpha_high - alpha_here
    return z, by_u * d_u + (1 - u) * by_low * d_low + u * by_high * d_high + by_alpha * d_alpha
