"""Figures of results, and the page that explains them.

Each `plot_*` function draws on one Axes, a new one unless `ax` is given, and returns it.
"""

from fertjax.report.plots.areas import plot_area, plot_area_trend, plot_ranking, plot_shrinkage
from fertjax.report.plots.backtest import plot_backtest_coverage, plot_backtest_error
from fertjax.report.plots.comparison import plot_best_model, plot_parameter, plot_ssr
from fertjax.report.plots.curves import plot_fgsn_shapes, plot_fit, plot_residuals
from fertjax.report.plots.draws import plot_prior_posterior, plot_trace
from fertjax.report.plots.forecast import plot_age, plot_cohort, plot_fan, plot_lexis
from fertjax.report.plots.posterior import plot_band, plot_curves, plot_moment
from fertjax.report.plots.prior import plot_components, plot_weights
from fertjax.report.plots.projection import (
    plot_projected_schedules,
    plot_projected_surface,
    plot_projection,
)
from fertjax.report.writing import write_figures, write_report

__all__ = [
    "plot_age",
    "plot_area",
    "plot_area_trend",
    "plot_backtest_coverage",
    "plot_backtest_error",
    "plot_band",
    "plot_best_model",
    "plot_cohort",
    "plot_components",
    "plot_curves",
    "plot_fan",
    "plot_fgsn_shapes",
    "plot_fit",
    "plot_lexis",
    "plot_moment",
    "plot_parameter",
    "plot_prior_posterior",
    "plot_projected_schedules",
    "plot_projected_surface",
    "plot_projection",
    "plot_ranking",
    "plot_residuals",
    "plot_shrinkage",
    "plot_ssr",
    "plot_trace",
    "plot_weights",
    "write_figures",
    "write_report",
]
