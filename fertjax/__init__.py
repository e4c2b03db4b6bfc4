"""Fit, sample and forecast fertility schedules for whole databases at once.

Names load on first use, so importing fertjax is quick, starts no JAX backend and changes no
global setting.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from fertjax.runtime.messages import FertjaxWarning, InputError
from fertjax.runtime.version import __version__

if TYPE_CHECKING:
    from fertjax import bayes, curves, report
    from fertjax.bayes.posterior import Posterior
    from fertjax.bayes.sample import sample
    from fertjax.cohort.backtest import Backtest, backtest
    from fertjax.cohort.calibrate import Prior, calibrate
    from fertjax.cohort.forecast import Forecast, forecast
    from fertjax.curves.curve import Curve, Parameter
    from fertjax.curves.fit import fit
    from fertjax.curves.fits import Fits
    from fertjax.data.example import example
    from fertjax.data.graduate import graduate
    from fertjax.data.read import read
    from fertjax.loading import load

_HOMES = {
    "Backtest": "cohort.backtest",
    "Curve": "curves.curve",
    "Fits": "curves.fits",
    "Forecast": "cohort.forecast",
    "Parameter": "curves.curve",
    "Posterior": "bayes.posterior",
    "Prior": "cohort.calibrate",
    "backtest": "cohort.backtest",
    "calibrate": "cohort.calibrate",
    "example": "data.example",
    "fit": "curves.fit",
    "forecast": "cohort.forecast",
    "graduate": "data.graduate",
    "load": "loading",
    "read": "data.read",
    "sample": "bayes.sample",
}

__all__ = [
    "Backtest",
    "Curve",
    "FertjaxWarning",
    "Fits",
    "Forecast",
    "InputError",
    "Parameter",
    "Posterior",
    "Prior",
    "__version__",
    "backtest",
    "bayes",
    "calibrate",
    "curves",
    "example",
    "fit",
    "forecast",
    "graduate",
    "load",
    "read",
    "report",
    "sample",
]


def __getattr__(name: str) -> Any:
    if name in ("bayes", "curves", "report"):
        return import_module(f"fertjax.{name}")
    if name not in _HOMES:
        raise AttributeError(f"module 'fertjax' has no attribute {name!r}")
    return getattr(import_module(f"fertjax.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
