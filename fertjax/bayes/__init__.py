"""Bayesian schedules. `fertjax.sample` is the verb; these are its public parts.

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
    from fertjax.bayes.loo import compare

__all__ = [
    "FGSN",
    "SkewNormal",
    "TruncatedNormal",
    "TruncatedSkewNormal",
    "UnifiedSkewNormal",
    "compare",
]
_HOMES = {"UnifiedSkewNormal": "distributions.numpyro_sun", "compare": "loo"}


def __getattr__(name: str) -> Any:
    if name not in __all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    home = _HOMES.get(name, "distributions.numpyro_skewed")
    return getattr(import_module(f"{__name__}.{home}"), name)


def __dir__() -> list[str]:
    return __all__
