"""Bayesian skew-normal schedules.

The distributions named here are NumPyro's kind. They load on first use, since NumPyro is slow to
import and `fertjax.sample` needs it only for NUTS.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from fertjax.bayes.distributions.numpyro_skewed import (
        FGSN,
        SkewNormal,
        TruncatedNormal,
        TruncatedSkewNormal,
    )
    from fertjax.bayes.distributions.numpyro_sun import UnifiedSkewNormal

__all__ = ["FGSN", "SkewNormal", "TruncatedNormal", "TruncatedSkewNormal", "UnifiedSkewNormal"]


def __getattr__(name: str) -> Any:
    if name not in __all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    home = "numpyro_sun" if name == "UnifiedSkewNormal" else "numpyro_skewed"
    return getattr(import_module(f"{__name__}.distributions.{home}"), name)


def __dir__() -> list[str]:
    return __all__
