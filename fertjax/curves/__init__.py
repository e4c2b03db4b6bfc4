"""Parametric fertility curves. `fertjax.fit` is the verb; these are its public parts."""

from fertjax.curves.from_moments import from_moments
from fertjax.curves.models import MODELS
from fertjax.curves.search.levenberg_marquardt import levenberg_marquardt

__all__ = ["MODELS", "from_moments", "levenberg_marquardt"]
