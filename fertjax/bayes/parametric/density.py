"""The posterior density of one series under any curve g.

With gⱼ the mean of g at the single-year midpoints of class j, as in `fit`,

    poisson:        nⱼ ~ Poisson(Eⱼ gⱼ)
    overdispersed:  nⱼ ~ Poisson(Eⱼ λⱼ),  with the true rate λⱼ ~ Gamma around gⱼ: see `scatter`.

Samplers move in the coordinates logit((v − lower)/(upper − lower)), which have no walls; v is that
of `priors`. Points are (coordinate, point), so that each operation runs along many of them.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from fertjax.bayes.arrays import Counts
from fertjax.bayes.parametric.priors import Prior, Space, log_prior, space_of
from fertjax.bayes.samplers.blocks import QUICK_TO_COMPILE
from fertjax.curves.curve import Curve, Model
from fertjax.curves.models import resolve
from fertjax.runtime.special import horner, log

COMPILING = QUICK_TO_COMPILE | {"xla_backend_optimization_level": 1}
"""Every curve compiles its own kernels. These options halve that time, and cost no speed."""
RATE_FLOOR = 1e-9
"""Added to gⱼ, so that a birth beyond the end of a curve is improbable and not impossible."""
_LEAST_MEAN, _LOW_RATE = 0.0005, 0.02
_YEARS, _GROUPS = 48, 16
_FARTHEST = 40.0


class Target(NamedTuple):
    """One series and its prior. Padding is classes with no births and no women."""

    ages: Any
    """The midpoints of the single years that the classes cover."""
    shares: Any
    """(class, year) each year's weight in the mean of a class; None if all are single years."""
    births: Any
    exposure: Any
    prior: Prior


def padded_sizes(counts: Counts) -> tuple[int, int]:
    """The room for years and for groups of them; 0 groups if all classes are single years."""
    widths = np.diff(counts.ages)[counts.seen]
    groups = -(-len(widths) // _GROUPS) * _GROUPS if widths.max() > 1 else 0
    return int(-(-widths.sum() // _YEARS) * _YEARS), groups


def as_target(counts: Counts, prior: Prior) -> Target:
    """The padded arrays of the classes that were seen."""
    years, groups = padded_sizes(counts)
    of_year = np.repeat(np.arange(len(counts.seen)), np.diff(counts.ages))
    used = np.flatnonzero(counts.seen[of_year])
    shares = None
    if groups:
        inside = np.flatnonzero(counts.seen)[:, None] == of_year[used]
        shares = np.zeros((groups, years))
        shares[: len(inside), : len(used)] = inside / inside.sum(1, keepdims=True)
    births, exposure = (
        np.pad(each[counts.seen], (0, (groups or years) - counts.seen.sum()))
        for each in (counts.births, counts.exposure)
    )
    ages = np.pad(counts.edges[0] + used + 0.5, (0, years - len(used)), mode="edge")
    return Target(ages, shares, births, exposure, prior)


def scatter(rates: Any, seen: Any, tau: Any) -> tuple[Any, Any]:
    """The mean gⱼ + 0.0005 m and the scale τ² m/√(gⱼ/m + 0.02) of λⱼ, from gⱼ (class, point).

    m = Σgⱼ²/Σgⱼ over the classes `seen` is the rate at a typical mother's age. So τ is the relative
    scatter there, whatever the level of fertility. Lower rates scatter less, but by a larger share.
    """
    root, weights = jnp.sqrt if isinstance(rates, Array) else np.sqrt, seen.astype(rates.dtype)
    typical = (weights @ (rates * rates)) / (weights @ rates)
    scale = tau * tau * typical * root(typical) / root(rates + _LOW_RATE * typical)
    return rates + _LEAST_MEAN * typical, scale


def rates_at(curve: Curve, ages: Array, parameters: Array) -> Array:
    """g (age, point), from parameters (parameter, point); any after the curve's own are unused."""
    own = parameters[: len(curve.names)]
    return jnp.maximum(jax.vmap(lambda *p: curve.function(ages, *p), out_axes=1)(*own), 0)


class Density(NamedTuple):
    """A curve under a model: all of a posterior that does not change from series to series."""

    curve: Curve
    model: str
    space: Space

    @classmethod
    def of(cls, curve: str | Curve, model: str) -> "Density":
        """From the static arguments of a kernel."""
        return cls(resolve(curve), model, space_of(resolve(curve), model == "overdispersed"))

    def in_box(self, points: Array) -> tuple[Array, Array]:
        """v, and the derivative of each entry in its coordinate."""
        odds = jnp.exp(-jnp.clip(points, -_FARTHEST, _FARTHEST))
        share, width = 1 / (1 + odds), (self.space.upper - self.space.lower)[:, None]
        return self.space.lower[:, None] + width * share, width * odds * share * share

    def parameters(self, points: Array) -> Array:
        """The curve's parameters, then τ if the model has it."""
        rows = zip(self.in_box(points)[0], self.space.logged, strict=True)
        return jnp.stack([jnp.exp(row) if logged else row for row, logged in rows])

    def rates(self, parameters: Array, target: Target) -> Array:
        """gⱼ (class, point)."""
        rates = rates_at(self.curve, target.ages, parameters)
        return (rates if target.shares is None else target.shares @ rates) + RATE_FLOOR

    def log_likelihood(self, rates: Array, parameters: Array, target: Target) -> Array:
        """The sum over classes, up to a constant."""
        births, exposure = target.births[:, None], target.exposure[:, None]
        if self.model == "poisson":
            terms = births * log(rates) - exposure * rates
        else:
            law = scatter(rates, target.exposure > 0, parameters[-1])
            terms = _negative_binomial(births, exposure, *law)
        # As a product, since XLA does not vectorise what it fuses into a sum.
        return (target.exposure > 0).astype(terms.dtype) @ terms

    def log_prior(self, points: Array, target: Target) -> Array:
        """The prior's log density in the samplers' coordinates."""
        v, slopes = self.in_box(points)
        return log_prior(v, target.prior, self.curve, self.space)[0] + sum(log(slopes))

    def allows(self, points: Array) -> Array:
        """Whether each point meets the curve's constraints, with its humps in their order."""
        allowed = (jnp.abs(points) < _FARTHEST).all(0)
        own = self.parameters(points)[: len(self.curve.names)]
        if isinstance(self.curve, Model) and self.curve.allows:
            allowed &= self.curve.allows(*own)
        if isinstance(self.curve, Model) and self.curve.arrange:
            allowed &= (self.curve.arrange(*own) == own).all(0)
        return allowed

    def log_posterior(self, points: Array, target: Target) -> Array:
        """The log density of each point, up to a constant."""
        parameters = self.parameters(points)
        value = self.log_likelihood(self.rates(parameters, target), parameters, target)
        value += self.log_prior(points, target)
        return jnp.where(jnp.isfinite(value) & self.allows(points), value, -jnp.inf)


def _negative_binomial(n: Array, women: Array, rates: Array, scale: Array) -> Array:
    """log Γ(n + r) − log Γ(r) + n log s − (n + r) log(1 + Es) + n, with r = g/s and s = `scale`.

    Each log Γ(x) is Stirling's series at x + 4, brought back by the recurrence, which is right to
    1e-7. The terms are gathered so that they need three logarithms.
    """
    r = rates / scale
    high, low = r + n + 4, r + 4
    growth, shrinkage = high / low, 1 / (1 + women * scale)

    def series(y: Array) -> Array:
        inverse = 1 / y
        return inverse * horner((1 / 12, -1 / 360, 1 / 1260), inverse * inverse)

    def four_factors(y: Array) -> Array:
        ends = y * (y + 3)
        return ends * (ends + 2)

    rest = growth**3 * jnp.sqrt(growth) * four_factors(r) / four_factors(r + n)
    logs = n * log(high * scale * shrinkage) + r * log(growth * shrinkage) + log(rest)
    return logs + series(high) - series(low)
