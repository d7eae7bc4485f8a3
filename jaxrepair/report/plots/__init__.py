"""Plots for papers and reports. Each takes `ax=None` and returns the matplotlib axes."""

from jaxrepair.report.plots._decisions import cost_curve, forecast, influence, sensitivities
from jaxrepair.report.plots._estimates import posterior, profile, surface, systems
from jaxrepair.report.plots._histories import duane, mcf, timeline, total_time_on_test
from jaxrepair.report.plots._paths import cumulative_times, intensity, virtual_age
from jaxrepair.report.plots._spells import residual_qq, survival

__all__ = [
    "cost_curve",
    "cumulative_times",
    "duane",
    "forecast",
    "influence",
    "intensity",
    "mcf",
    "posterior",
    "profile",
    "residual_qq",
    "sensitivities",
    "surface",
    "survival",
    "systems",
    "timeline",
    "total_time_on_test",
    "virtual_age",
]
