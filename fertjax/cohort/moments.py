"""What every method says about one population's surface of C cohorts and A ages."""

from typing import NamedTuple

from jax import Array


class Moments(NamedTuple):
    """Means and variances of the rates, and of the sums that demographers quote."""

    mean: Array
    """(C, A), NaN where the method has nothing to go on."""
    variance: Array
    """(C, A)"""
    cfr_covariance: Array
    """(C, reach + 1): entry [c, k] is Cov(CFR_c, CFR_{c+k})."""
    tfr_variance: Array
    """(C,): of the sum over the calendar year in which cohort c is at the last age. Only the
    first C − A + 1 of these years lie wholly on the surface."""
