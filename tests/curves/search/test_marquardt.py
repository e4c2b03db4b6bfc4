import jax
import jax.numpy as jnp
import numpy as np
import optax
from scipy.optimize import lsq_linear

from fertjax.curves import levenberg_marquardt


def minimise(residuals, start, bounds, optimizer):
    def step(carry, _):
        params, state = carry
        errors, jacobian = residuals(params), jax.jacfwd(residuals)(params)
        updates, state = optimizer.update(
            2 * jacobian.T @ errors,
            state,
            params,
            value=errors @ errors,
            curvature=2 * jacobian.T @ jacobian,
            bounds=bounds,
        )
        return (optax.apply_updates(params, updates), state), params

    return jax.lax.scan(step, (start, optimizer.init(start)), length=200)


def test_bounded_linear_problems_match_scipy(x64):
    random = np.random.default_rng(3)
    matrices = random.normal(size=(40, 12, 5)) + 2 * random.normal(size=(40, 12, 1))
    targets = 4 * random.normal(size=(40, 12))

    def solve(matrix, target):
        return minimise(
            lambda p: matrix @ p - target, jnp.zeros(5), (-0.5, 1), levenberg_marquardt()
        )

    (_, states), trials = jax.jit(jax.vmap(solve))(matrices, targets)
    expected = [
        lsq_linear(a, b, (-0.5, 1), "bvls").x for a, b in zip(matrices, targets, strict=True)
    ]
    np.testing.assert_allclose(states.params, expected, atol=1e-6)
    assert trials.min() >= -0.5 - 1e-12 and trials.max() <= 1 + 1e-12


def test_it_composes_with_other_transformations(x64):
    optimizer = optax.chain(optax.zero_nans(), levenberg_marquardt())

    def rosenbrock(p):
        return jnp.stack([10 * (p[1] - p[0] ** 2), 1 - p[0]])

    (_, (_, state)), _ = minimise(rosenbrock, jnp.array([-1.2, 1]), (-jnp.inf, jnp.inf), optimizer)
    np.testing.assert_allclose(state.params, [1, 1], atol=1e-8)
