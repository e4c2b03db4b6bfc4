"""Sums and solves of a handful of numbers, written so that XLA keeps them in registers."""

from collections.abc import Callable, Iterable, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax


def sums(terms: Sequence[Array]) -> list[Array]:
    """Sum each array over its first axis, all in one pass: what they share is computed once."""
    zeros = [np.zeros((), term.dtype) for term in terms]
    return lax.reduce(list(terms), zeros, lambda a, b: list(map(lax.add, a, b)), (0,))


def with_partials(
    function: Callable[..., Any], params: Iterable[Array]
) -> tuple[Array, list[Array]]:
    """`function(*params)` and its derivative in each parameter.

    One `jvp` per parameter, unlike `jacfwd`, multiplies nothing by the other parameters' zeros.
    """
    values = list(params)

    def along(index: int) -> tuple[Array, Array]:
        def moved(value: Array) -> Array:
            return function(*values[:index], value, *values[index + 1 :])

        return jax.jvp(moved, (values[index],), (jnp.ones_like(values[index]),))

    pairs = [along(index) for index in range(len(values))]
    return pairs[0][0], [partial for _, partial in pairs]


def diagonal(matrix: Array) -> Array:
    """As a slice; `jnp.diagonal` is a gather, with a branch for each platform."""
    return matrix.ravel()[:: len(matrix) + 1]


def solve(matrix: Array, vector: Array) -> Array:
    """x with `matrix @ x = vector` for a positive definite matrix, by unrolled elimination."""
    size = len(vector)
    upper = {(i, j): matrix[i, j] for i in range(size) for j in range(i, size)}
    x = list(vector)
    inverse_pivots = []
    for k in range(size):
        inverse_pivots.append(1 / upper[k, k])
        for i in range(k + 1, size):
            factor = upper[k, i] * inverse_pivots[k]
            x[i] -= factor * x[k]
            for j in range(i, size):
                upper[i, j] -= factor * upper[k, j]
    for k in reversed(range(size)):
        for j in range(k + 1, size):
            x[k] -= upper[k, j] * x[j]
        x[k] *= inverse_pivots[k]
    return jnp.stack(x)


def invert(matrix: Array) -> Array:
    """The inverse of a positive definite matrix, by the sweep operator."""
    index = jnp.arange(len(matrix))

    def sweep(k: Array, a: Array) -> Array:
        row = jnp.where(index == k, -1.0, a[k]) / a[k, k]
        rest = a - a[k][:, None] * row
        return jnp.where((index == k)[:, None], row, jnp.where(index == k, row[:, None], rest))

    return -lax.fori_loop(0, len(matrix), sweep, matrix)
