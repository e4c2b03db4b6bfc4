"""NumPyro's NUTS on the FGSN curve, with the priors and the two models of `sample`."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
from jax.scipy.stats import norm
from numpyro.infer import NUTS
from numpyro.infer.util import unconstrain_fn

WARMUP = 500
NAMES = ("R", "xi", "omega", "alpha", "beta")


def model(ages: jax.Array, births: jax.Array, women: jax.Array, overdispersed: bool) -> None:
    """One term for each age. The gamma scatter is integrated out, as in fertjax."""

    def cut(name: str, mean: float, sd: float, low: float, high: float) -> jax.Array:
        return numpyro.sample(name, dist.TruncatedNormal(mean, sd, low=low, high=high))

    def cut_log(name: str, median: float, sd: float, low: float, high: float) -> jax.Array:
        return jnp.exp(cut(name, np.log(median), sd, np.log(low), np.log(high)))

    level, xi = cut_log("R", 1.5, 1.5, 1e-12, 15), cut("xi", 27, 8, 0, 70)
    omega = cut_log("omega", 9, 0.6, 1, 60)
    alpha, beta = cut("alpha", 0, 5, -30, 30), cut("beta", 0, 2, -30, 30)
    z = (ages - xi) / omega
    rates = 2 * level / omega * norm.pdf(z) * norm.cdf(alpha * z + beta * z**3) + 1e-9
    if overdispersed:
        m = rates @ rates / rates.sum()
        scale = cut_log("tau", 0.06, 0.7, 1e-4, 2) ** 2 * m / jnp.sqrt(rates / m + 0.02)
        shape = (rates + 0.0005 * m) / scale
        law = dist.GammaPoisson(shape, 1 / (scale * women), validate_args=False)
    else:
        law = dist.Poisson(women * rates, validate_args=False)
    # Unchecked, since a database's births need not be whole numbers.
    numpyro.sample("births", law, obs=births)


def sampler(draws: int, overdispersed: bool) -> Callable[..., jax.Array]:
    """One whole chain, compiled once: (key, start, ages, births, women) -> (parameter, draw).

    `start` has the five parameters. A plain `MCMC.run` would compile again for each series.
    """

    @jax.jit
    def chain(key: jax.Array, start: jax.Array, *data: jax.Array) -> jax.Array:
        arguments, logged = (*data, overdispersed), np.isin(NAMES, ["R", "omega"])
        values = dict(zip(NAMES, jnp.where(logged, jnp.log(start), start), strict=True))
        values |= {"tau": jnp.log(0.06)} if overdispersed else {}
        mcmc = numpyro.infer.MCMC(
            NUTS(model, dense_mass=True), num_warmup=WARMUP, num_samples=draws, progress_bar=False
        )
        mcmc.run(key, *arguments, init_params=unconstrain_fn(model, arguments, {}, values))
        found = jnp.stack([mcmc.get_samples()[name] for name in NAMES])
        return jnp.where(logged[:, None], jnp.exp(found), found)

    return chain
