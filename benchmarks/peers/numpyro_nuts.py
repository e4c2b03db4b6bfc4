"""NumPyro's NUTS on the counts of the continuous skew-normal model, under the weak prior."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
from jax.scipy.stats import norm
from numpyro.infer import MCMC, NUTS, init_to_value

WARMUP = 500


def model(ages: jax.Array, births: jax.Array) -> None:
    """One term for each age, weighted by its births."""
    variance = numpyro.sample("variance", dist.InverseGamma(2.0, 50.0))
    omega = numpyro.deterministic("omega", jnp.sqrt(variance))
    xi = numpyro.sample("xi", dist.Normal(25.0, 2 * omega))
    alpha = numpyro.sample("alpha", dist.Normal(0.0, 5.0))
    z = (ages - xi) / omega
    numpyro.factor("births", births @ (norm.logpdf(z) + norm.logcdf(alpha * z) - jnp.log(omega)))


def sampler(draws: int) -> Callable[[jax.Array, np.ndarray, np.ndarray], jax.Array]:
    """One whole chain, warm-up and all, compiled once: (key, ages, births) -> (3, draws).

    A plain `MCMC.run` for each series would spend most of its time compiling again.
    """

    @jax.jit
    def chain(key: jax.Array, ages: jax.Array, births: jax.Array) -> jax.Array:
        start = init_to_value(values={"xi": 18.0, "variance": 100.0, "alpha": 4.0})
        kernel = NUTS(model, dense_mass=True, init_strategy=start)
        mcmc = MCMC(kernel, num_warmup=WARMUP, num_samples=draws, progress_bar=False)
        mcmc.run(key, ages, births)
        found = mcmc.get_samples()
        return jnp.stack([found["xi"], found["omega"], found["alpha"]])

    return chain
