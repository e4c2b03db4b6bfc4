"""Lee (1993), *Modeling and forecasting the time series of US fertility*, IJF 9, 187-202.

f(a, t) = a_x + b_x k_t, where k is the TFR and follows an ARMA(1, 1) about a fixed ultimate level.
The projection starts from the observed rates, and k has no bounds other than staying positive.
"""

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

_AUTOREGRESSIVE = np.concatenate([np.arange(50, 90, 10) / 100, np.arange(180, 200) / 200])
_MOVING_AVERAGE = np.arange(-6, 9) / 10
_LEAST_SHOCK = 0.015
"""As a share of the TFR: a few calm years are no proof of calm."""


def ultimate_level(tfr: Array) -> Array:
    """1.85, or 2.1 for a population whose TFR is 3 or more."""
    return jnp.where(tfr < 3, 1.85, 2.1)


def lee(window: Array, steps: int) -> tuple[Array, Array, Array]:
    """The rates (H, A), b_x, and the covariance (H, H) of the TFR. The latest year comes first."""
    known, tfr = ~jnp.isnan(window[:, 0]), window.sum(axis=1)
    rates = jnp.where(known[:, None], window - jnp.nanmean(window, axis=0), 0)
    k = rates.sum(axis=1)
    # Where the TFR has not moved, all ages change in proportion.
    b = (k @ rates + 1e-3 * window[0] / tfr[0]) / (k @ k + 1e-3)

    phi, theta = (each.ravel() for each in np.meshgrid(_AUTOREGRESSIVE, _MOVING_AVERAGE))
    level = ultimate_level(tfr[0])

    def shock(last: Array, pair: tuple[Array, Array]) -> tuple[Array, Array]:
        now = jnp.nan_to_num(pair[0] - level - phi * (pair[1] - level) - theta * last)
        return now, now**2

    last, squares = lax.scan(shock, jnp.zeros(len(phi)), (tfr[:-1], tfr[1:]), reverse=True)
    best = squares.sum(axis=0).argmin()
    phi, theta = jnp.asarray(phi)[best], jnp.asarray(theta)[best]
    variance = squares[:, best].sum() / jnp.maximum(known.sum() - 3, 1)
    h = np.arange(steps)
    path = jnp.maximum(level + (phi * (tfr[0] - level) + theta * last[best]) * phi**h, 0.05)
    lag = h[:, None] - h
    response = jnp.where(lag > 0, (phi + theta) * phi ** np.maximum(lag - 1, 0), lag == 0)
    ahead = jnp.maximum(window[0] + (path - tfr[0])[:, None] * b, 0)
    variance = jnp.maximum(variance, (_LEAST_SHOCK * tfr[0]) ** 2)
    return ahead * (path / ahead.sum(axis=1))[:, None], b, variance * response @ response.T
