"""Independent proposals that follow a ridge.

The log density of asinh α is linear between nodes, with a thin uniform floor under it. Given α,
shift and inverse_sd are bivariate t, whose tails outlast those of the posterior.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from fertjax.bayes.samplers.laplace import Ridge
from fertjax.runtime.special import log, on_circle


class Proposal(NamedTuple):
    """A ridge, and the degrees of freedom of the t about it."""

    ridge: Ridge
    freedom: Array


class Cells(NamedTuple):
    """A proposal laid out for drawing."""

    before: Array
    """The probability of all earlier cells."""
    table: Array
    """One row per cell: what `propose` needs of it."""
    floor: Array
    freedom: Array


def lay_out(proposal: Proposal, uniform_share: float = 1e-5) -> Cells:
    """Work out each cell's probability, once for many draws."""
    asinh_alpha, log_mass, mean, root = proposal.ridge
    used = jnp.isfinite(asinh_alpha[1:])
    width, rise = jnp.where(used, jnp.diff(asinh_alpha), 0), jnp.diff(log_mass)
    top = jnp.where(used, jnp.maximum(log_mass[1:], log_mass[:-1]), -jnp.inf)
    height, fall = jnp.exp(top - top.max()), jnp.clip(jnp.abs(rise), 1e-6, 1e6)
    extent = width * -jnp.expm1(-fall) / fall
    height *= (1 - uniform_share) / (height * extent).sum()
    floor = uniform_share / width.sum()
    mass = height * extent + floor * width
    before = jnp.where(used, jnp.cumsum(mass) - mass, jnp.inf)
    # Each cell is measured from its higher end.
    nodes = jnp.concatenate([asinh_alpha[None], mean, root])
    peak = jnp.where(rise > 0, nodes[:, 1:], nodes[:, :-1])
    towards = jnp.where(rise > 0, -1, 1) * jnp.diff(nodes)
    table = jnp.concatenate([jnp.stack([before, width, height, fall]), peak, towards]).T
    return Cells(before, table, floor, proposal.freedom)


def propose(u: Array, cells: Cells) -> tuple[Array, Array]:
    """Points (3, n) and their log density up to a constant, from uniform numbers (3, n)."""
    cell = jnp.searchsorted(cells.before, u[0], side="right") - 1
    columns = cells.table[cell].T
    (before, width, height, fall), peak, towards = columns[:4], columns[4:10], columns[10:]
    rest = (u[0] - before) / width
    sloping = -log(jnp.maximum(1 - (rest - cells.floor) * fall / height, 1e-300)) / fall
    along = jnp.clip(jnp.where(rest < cells.floor, rest / cells.floor, sloping), 0, 1)
    asinh_alpha, shift, inverse_sd, l11, l21, l22 = peak + along * towards

    # The t's radius has P(R > r) = (1 + r²/ν)^(−ν/2); it is scaled to a little over unit variance.
    freedom, log_tail = cells.freedom, log(u[1])
    radius = jnp.sqrt((freedom - 1) * (jnp.exp(-2 / freedom * log_tail) - 1))
    x, y = (radius * part for part in on_circle(u[2]))
    marginal = height * jnp.exp(-fall * along) + cells.floor
    log_density = log(marginal / (l11 * l22)) + (1 + 2 / freedom) * log_tail
    return jnp.stack([shift + l11 * x, inverse_sd + l21 * x + l22 * y, asinh_alpha]), log_density
