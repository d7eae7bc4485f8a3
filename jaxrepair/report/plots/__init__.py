"""Plots for papers and reports. Each draws on `ax`, or a new figure, and returns the axes."""

from jaxrepair.report.plots.backtest_plots import calibration
from jaxrepair.report.plots.decision_plots import cost_curve, forecast, influence, sensitivities
from jaxrepair.report.plots.estimate_plots import posterior, profile, surface, systems
from jaxrepair.report.plots.gap_plots import residual_qq, survival
from jaxrepair.report.plots.group_plots import groups
from jaxrepair.report.plots.history_plots import duane, mcf, timeline, total_time_on_test
from jaxrepair.report.plots.operation_plots import availability, budget, cumulative_cost, durations
from jaxrepair.report.plots.part_plots import calendar, mcf_by_mode, pareto
from jaxrepair.report.plots.path_plots import cumulative_times, intensity, virtual_age
from jaxrepair.report.plots.spares_plots import spares

__all__ = [
    "availability",
    "budget",
    "calendar",
    "calibration",
    "cost_curve",
    "cumulative_cost",
    "cumulative_times",
    "duane",
    "durations",
    "forecast",
    "groups",
    "influence",
    "intensity",
    "mcf",
    "mcf_by_mode",
    "pareto",
    "posterior",
    "profile",
    "residual_qq",
    "sensitivities",
    "spares",
    "surface",
    "survival",
    "systems",
    "timeline",
    "total_time_on_test",
    "virtual_age",
]
