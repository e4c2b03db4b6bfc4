"""Starts for curves of two humps."""

from jax import Array

from fertjax.curves.curve import between
from fertjax.curves.schedule import Moments


def split(whole: Moments, size: Array, place: Array, spread: Array) -> tuple[Moments, Moments]:
    """A hump set by three numbers in [0, 1], and another that restores the whole's moments."""
    shift = between(place, -2.2, 2.6)
    width = between(spread**1.5, 0.12, 1.3)
    # No larger than fits under a bell of the whole, roughly.
    room = whole.xp.minimum(width * whole.xp.exp(-(shift**2) / 3), 0.9 / (1 + shift**2))
    share = between(size, 0.05, 0.95) * room
    other_shift = -share * shift / (1 - share)
    other_variance = (1 - share * (width**2 + shift**2)) / (1 - share) - other_shift**2
    other_width = whole.xp.sqrt(whole.xp.maximum(other_variance, 0.1))
    return (
        Moments(whole.tfr * share, whole.mean + shift * whole.sd, width * whole.sd),
        Moments(
            whole.tfr * (1 - share), whole.mean + other_shift * whole.sd, other_width * whole.sd
        ),
    )
