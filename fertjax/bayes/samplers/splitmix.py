"""Random numbers for the samplers: SplitMix64 (Steele, Lea and Flood 2014), used as a counter.

A stream is one uint64. As with a JAX key, the numbers depend only on the stream and their place
in it, so a chain can stop and go on anywhere. On a CPU it is several times as fast as Threefry,
and a Gibbs sweep needs a number for every birth.
"""

import math

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.typing import ArrayLike

_GOLDEN = np.uint64(0x9E3779B97F4A7C15)
_ONE = np.float64(1).view(np.uint64)


def _mix(bits: Array) -> Array:
    bits = (bits ^ (bits >> 30)) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> 27)) * np.uint64(0x94D049BB133111EB)
    return bits ^ (bits >> 31)


def fork(stream: Array, index: ArrayLike) -> Array:
    """Another stream, a different one for each index."""
    return _mix(stream ^ _mix((jnp.asarray(index).astype(np.uint64) + 1) * _GOLDEN))


def uniforms(stream: Array, *shape: int) -> Array:
    """The stream's first numbers, strictly between 0 and 1."""
    counter = lax.iota(np.uint64, math.prod(shape)).reshape(shape)
    bits = _mix(stream + (counter + 1) * _GOLDEN)
    # (k + ½)/2⁵², by way of 1 + k/2⁵²: converting integers is slow on most CPUs.
    return lax.bitcast_convert_type(bits >> 12 | _ONE, np.float64) - (1 - 2.0**-53)


def as_key(stream: Array) -> Array:
    """A JAX key, for library code that wants one."""
    words = jnp.stack([stream >> 32, stream]).astype(np.uint32)
    return jax.random.wrap_key_data(words, impl="threefry2x32")
