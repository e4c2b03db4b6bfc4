"""Fit, sample, smooth, forecast and project fertility schedules for whole databases at once.

Names load on first use, so importing fertjax is quick, starts no JAX backend and changes no
global setting.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from fertjax.runtime.messages import FertjaxWarning, InputError
from fertjax.runtime.version import __version__

if TYPE_CHECKING:
    from fertjax import bayes, curves, report
    from fertjax.areas.result import Smoothed
    from fertjax.areas.verb import smooth
    from fertjax.bayes.result import Posterior
    from fertjax.bayes.verb import sample
    from fertjax.cohort.backtesting.result import Backtest
    from fertjax.cohort.backtesting.verb import backtest
    from fertjax.cohort.calibration.result import Prior
    from fertjax.cohort.calibration.verb import calibrate
    from fertjax.cohort.result import Forecast
    from fertjax.cohort.verb import forecast
    from fertjax.curves.curve import Curve, Parameter
    from fertjax.curves.result import Fits
    from fertjax.curves.verb import fit
    from fertjax.data.example import example
    from fertjax.data.graduate import graduate
    from fertjax.data.read import read
    from fertjax.loading import load
    from fertjax.period.result import Projection
    from fertjax.period.verb import project

_HOMES = {
    "Backtest": "cohort.backtesting.result",
    "Curve": "curves.curve",
    "Fits": "curves.result",
    "Forecast": "cohort.result",
    "Parameter": "curves.curve",
    "Posterior": "bayes.result",
    "Prior": "cohort.calibration.result",
    "Projection": "period.result",
    "Smoothed": "areas.result",
    "backtest": "cohort.backtesting.verb",
    "calibrate": "cohort.calibration.verb",
    "example": "data.example",
    "fit": "curves.verb",
    "forecast": "cohort.verb",
    "graduate": "data.graduate",
    "load": "loading",
    "project": "period.verb",
    "read": "data.read",
    "sample": "bayes.verb",
    "smooth": "areas.verb",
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
    "Projection",
    "Smoothed",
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
    "project",
    "read",
    "report",
    "sample",
    "smooth",
]


def __getattr__(name: str) -> Any:
    if name in ("bayes", "curves", "report"):
        return import_module(f"fertjax.{name}")
    if name not in _HOMES:
        raise AttributeError(f"module 'fertjax' has no attribute {name!r}")
    return getattr(import_module(f"fertjax.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
