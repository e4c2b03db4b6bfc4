"""The variances of the model, and how they are learnt from the scores of the smoother.

Each is a scale times a shape. The score of a log scale is (observed − expected)/2, and the step is
their difference over their mean, as in the methods of Fellner and Schall, and of MacKay.
"""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from fertjax.areas.model.kalman import Clock, Covariances
from fertjax.areas.prior import Floats, Shapes

LASTING, DRIFTING, PASSING, CELL = range(4)
TAILS = 6.0
"""Degrees of freedom of the inverse gamma prior of each area's own scale."""
LEAST_SCALE = 0.5
"""An area that the standard follows seems to have no deviation, and would draw it closer still."""
_FADING, _FADING_SD = 0.05, 1.0
"""The median of −log ρ, and the standard deviation of its logarithm."""
_SHAPE_WEIGHT = 8.0
"""The number of imagined units that hold a learnt shape to its first value."""


@dataclass
class Climber:
    """A number with a standard normal prior times `sd`, moved towards its posterior mode."""

    sd: float
    value: float = 0.0
    _stride: float = 1.0
    _last: float = 0.0

    def climb(self, score: float, curvature: float) -> None:
        """One Newton step, lengthened while steps agree: `curvature` is only an upper bound."""
        step = (score - self.value / self.sd**2) / (max(curvature, 0) + 1 / self.sd**2)
        agrees = step * self._last
        self._stride = min(self._stride * 1.4, 6.0) if agrees > 0 else max(self._stride / 2.5, 0.1)
        self._last = step
        self.value += float(np.clip(step * self._stride, -1.5, 1.5))


@dataclass
class Term:
    """One source of variation: exp(scale) × shape, added to one of the four `Covariances`."""

    role: int
    first: Floats
    scale: Climber
    free: bool = False
    """Whether the shape is learnt too."""
    shape: Floats = field(init=False)

    def __post_init__(self) -> None:
        self.shape = self.first

    @property
    def covariance(self) -> Floats:
        return np.exp(self.scale.value) * self.shape

    def learn(self, observed: Floats, expected: Floats) -> None:
        """Move the scale, and the shape towards where observed = expected."""
        size = np.exp(self.scale.value)
        seen, due = (self.covariance * observed).sum(), (self.covariance * expected).sum()
        self.scale.climb((seen - due) / 2, (seen + due) / 4)
        if self.free and min(seen, due) > 1e-9:
            self.shape = _reshape(
                self.shape, self.first, size * observed * due / seen, size * expected
            )


def _reshape(shape: Floats, first: Floats, observed: Floats, expected: Floats) -> Floats:
    """Towards the X of X N X = S A S, where S is the shape, A observed and N expected.

    That is the minorise-maximise step, here taken one and a half times. An inverse Wishart prior
    around `first` adds to A and N.
    """
    if shape.ndim == 1:
        seen = shape * observed + _SHAPE_WEIGHT * first / shape
        return shape * seen / (shape * expected.clip(0) + _SHAPE_WEIGHT)
    root = np.linalg.cholesky(shape)
    inverse = np.linalg.inv(root)
    seen = root.T @ observed @ root + _SHAPE_WEIGHT * inverse @ first @ inverse.T
    due = root.T @ expected @ root + _SHAPE_WEIGHT * np.eye(len(shape))
    half, inverse_half = _power(due, 0.5), _power(due, -0.5)
    step = root @ _power(inverse_half @ _power(half @ seen @ half, 0.5) @ inverse_half, 0.75)
    return step @ step.T


def _power(matrix: Floats, exponent: float) -> Floats:
    values, vectors = np.linalg.eigh(matrix)
    return (vectors * np.maximum(values, 1e-6) ** exponent) @ vectors.T


def standard_terms(shapes: Shapes, many_years: bool) -> list[Term]:
    """The standard: a schedule like those of the HFD and WPP, give or take, and its changes."""
    terms = [
        Term(LASTING, shapes.between, Climber(0.3)),
        Term(LASTING, np.full_like(shapes.between, 0.2**2), Climber(2.0)),
        Term(LASTING, shapes.bends, Climber(1.0)),
        Term(CELL, shapes.scatter, Climber(1.5)),
    ]
    if many_years:
        terms += [
            Term(LASTING, np.diag(shapes.scatter) / 2, Climber(1.5)),
            Term(DRIFTING, shapes.change, Climber(1.0)),
            Term(DRIFTING, shapes.bends / 20, Climber(1.5)),
            Term(PASSING, shapes.bends / 50 + 0.01**2, Climber(1.5)),
        ]
    return terms


def local_terms(between: Floats, scatter: Floats, many_years: bool) -> list[Term]:
    """Areas or regions. A single year cannot tell lasting from passing differences."""
    terms = [Term(LASTING, between, Climber(1.5), True), Term(CELL, scatter, Climber(1.5), True)]
    if many_years:
        terms += [Term(role, between / 25, Climber(1.5), True) for role in (DRIFTING, PASSING)]
    return terms


def total(terms: list[Term]) -> Covariances:
    """The sum of the terms in each role."""
    zero = np.zeros_like(terms[0].shape)
    sums: list[Any] = [zero, zero, zero, 0.0]
    for term in terms:
        sums[term.role] = sums[term.role] + term.covariance
    return Covariances(*sums)


def own_scales(scales: Floats, seen: Floats, due: Floats) -> Floats:
    """Each area's multiple κ of the variances, stepped towards ν (1/κ − 1) + seen − due = 0.

    It gives the deviations Student's tails, so that a few erratic areas do not loosen the rest.
    """
    step = np.clip((seen + TAILS / scales) / (due.clip(0) + TAILS), 1 / 3, 3)
    return np.maximum(scales * step, LEAST_SCALE)


def traces(covariances: Covariances, scores: Covariances) -> Floats:
    """trace(covariance × score): unit × term."""
    pairs = zip(covariances, scores, strict=True)
    flat = ((score.reshape(len(score), -1), each.ravel()) for each, score in pairs)
    return np.column_stack([np.einsum("nk,k->n", *pair) for pair in flat])


def weighted_sum(weights: Floats, scores: Floats) -> Floats:
    """Over units. Not by BLAS, whose threads would go on spinning on the cores of the kernels."""
    return np.einsum("n,n...->...", weights, scores)


def fading() -> Climber:
    """log(−log ρ), less its prior mean."""
    return Climber(_FADING_SD)


def persistence(fade: Climber) -> float:
    """ρ: the correlation of the drift between one year and the next."""
    return float(np.exp(-_FADING * np.exp(np.clip(fade.value, -3, 3))))


def clock(times: Floats, rho: float) -> Clock:
    """φ = ρ^Δ and q = (1 − φ²)/(1 − ρ²) for a step of Δ years. The drift starts stationary."""
    log_decay = np.log(rho) * np.diff(times, prepend=times[0])
    decay = np.append(0.0, np.exp(log_decay[1:]))
    innovation = (1 - decay**2) / (1 - rho**2)
    slope = 2 * (innovation * rho**2 * np.log(rho) - decay**2 * log_decay) / (1 - rho**2)
    return Clock(decay, innovation, log_decay, slope)
