"""Plots of downtime and of money. Each imports what it draws, which most reports never need."""

from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib import ticker
from matplotlib.axes import Axes

from jaxrepair._checks import check_count
from jaxrepair._display import number
from jaxrepair.data.histories import Histories
from jaxrepair.data.stops import on_operating_time, pooled
from jaxrepair.errors import DataError, ModelError
from jaxrepair.inference.nonparametric.kaplan_meier import kaplan_meier
from jaxrepair.inference.nonparametric.mean_cumulative import mcf
from jaxrepair.inference.nonparametric.stop_kinds import PM, REPAIR
from jaxrepair.report.plots import style

if TYPE_CHECKING:
    from jaxrepair.decisions.availability.availability_result import Availability
    from jaxrepair.decisions.budgets.budget_result import Budget

_BARS, _SHARE_SHOWN = 40, 0.995
_MONEY = "{x:,.10g}"


def _percent(share: float, _: float) -> str:
    return f"{100 * share:.8g}%"


def availability(
    result: "Availability", *, over_time: bool = False, most: int = 15, ax: Axes | None = None
) -> Axes:
    """Plot the least available systems, with the availability that is expected of each.

    Args:
        result: The result of `availability`.
        over_time: Show the availability from now to the horizon instead. That is also what a
            single system with a horizon gets.
        most: How many systems to show.
        ax: The axes to draw on; by default those of a new figure.

    Returns:
        The axes.

    Example:
        >>> pumps = jrp.datasets.load("simulated_pumps")
        >>> ax = jrp.plots.availability(jrp.availability(pumps), most=5)
        >>> len(ax.get_yticks())
        5
    """
    from jaxrepair.decisions.availability.availability_result import Availability

    style.expect(result, Availability, "the result of availability")
    check_count("most", most)
    systems = result.systems
    if systems is None or over_time or (len(systems) == 1 and result.horizon):
        return _over_time(result, ax)
    shown = {"availability": ("Observed", style.INK, "o"), "mean": ("Expected", style.BLUE, "D")}
    columns, ax = [name for name in shown if name in systems], style.axes(ax)
    rows = systems.sort_values(columns[0], kind="stable")[:most]
    for name in columns:
        label, colour, marker = shown[name]
        look: dict[str, Any] = style.dots(len(rows), colour) | {"marker": marker}
        ax.plot(rows[name], np.arange(len(rows)), label=label, **look)
    if result.observed is not None:
        ax.axvline(result.observed["availability"], color=style.GREY, lw=1, label="All, observed")
    style.name_rows(ax, list(rows["system"]))
    ax.set_xlim(right=1)
    ax.xaxis.set_major_formatter(_percent)
    note = f"The {most} least available of {len(systems):,} systems" if len(systems) > most else ""
    return style.finish(ax, "Availability", "System", note=note, legend="above")


def _over_time(result: "Availability", ax: Axes | None) -> Axes:
    if result.horizon is None:
        raise ModelError("This availability has no horizon, so there is no curve. Give horizon=.")
    curve, ax = result.to_frame(), style.axes(ax)
    ax.plot(curve["time"], curve["point"], "--", color=style.GREY, lw=1, label="At that time")
    ax.plot(curve["time"], curve["mean"], color=style.BLUE, label="Mean until then")
    if result.mean_interval is not None:
        label = f"{style.percent(result.level)} interval"
        ax.vlines(result.horizon, *result.mean_interval, color=style.BLUE, lw=3, label=label)
    ax.set_xlim(left=0)
    ax.yaxis.set_major_formatter(_percent)
    clock = style.in_unit("Time from now", result.unit)
    return style.finish(ax, clock, "Availability", legend="above")


def durations(data: Histories, *, ax: Axes | None = None) -> Axes:
    """Plot the share of repairs, and of PMs, that last longer than each time.

    The curves are Kaplan-Meier estimates, so unfinished stops count too.

    Args:
        data: Histories with downtime.
        ax: The axes to draw on; by default those of a new figure.

    Returns:
        The axes.

    Example:
        >>> pumps = jrp.datasets.load("simulated_pumps")
        >>> ax = jrp.plots.durations(pumps)
        >>> ax.get_xlabel()
        'Duration (hours)'
    """
    style.expect(data, Histories, "histories")
    data = pooled(on_operating_time(data))
    lengths = np.zeros(data.num_rows) if data.downtime is None else np.asarray(data.downtime)
    finished = ~np.asarray(False if data.still_down is None else data.still_down) & (lengths >= 0)
    if not np.any(finished & (lengths > 0)):
        raise DataError("No finished stop has a duration. Name its column (--downtime-column).")
    # Hours read better than fractions of a day.
    in_hours = data.unit == "days" and np.median(lengths[lengths > 0]) < 1
    lengths, ax = lengths * (24 if in_hours else 1), style.axes(ax)
    start = lengths[lengths > 0].min() / 1.2
    for kind, name, colour, dashes in zip(
        (REPAIR, PM), ("Repairs", "PMs"), (style.RED, style.BLUE), style.DASHES, strict=False
    ):
        if np.any((rows := kind.rows(data) & (lengths >= 0)) & finished):
            time, longer = kaplan_meier(np.zeros(rows.sum()), lengths[rows], finished[rows])
            kept = style.spread(time.size)
            curve = np.maximum(np.append(0.0, time[kept]), start), np.append(1.0, longer[kept])
            label = f"{name} ({rows.sum():,})"
            ax.step(*curve, where="post", color=colour, linestyle=dashes, label=label)
    style.logarithmic(ax, "x")
    ax.set_ylim(0, 1.02)
    clock = style.in_unit("Duration", "hours" if in_hours else data.unit)
    return style.finish(ax, clock, "Share that last longer", legend="upper right")


def budget(result: "Budget", *, ax: Axes | None = None) -> Axes:
    """Plot the distribution of the total cost within the horizon, with its mean and band.

    Args:
        result: The result of `budget`.
        ax: The axes to draw on; by default those of a new figure.

    Returns:
        The axes.

    Example:
        >>> fit = jrp.fit("hpp", jrp.datasets.load("simulated_pumps"))
        >>> ax = jrp.plots.budget(jrp.budget(fit, horizon=365.0, draws=256))
        >>> ax.get_xlabel()
        'Cost within the next 365 days'
    """
    from jaxrepair.decisions.budgets.budget_result import Budget

    style.expect(result, Budget, "the result of budget")
    totals = result.total_draws[np.isfinite(result.total_draws)]
    if not totals.size:
        raise ModelError("Every simulated cost of this budget is infinite. Give a shorter horizon.")
    ax, top = style.axes(ax), float(np.quantile(totals, _SHARE_SHOWN))
    if np.isfinite(result.upper):
        top = max(min(top, 1.5 * result.upper - 0.5 * result.lower), result.upper)
    counts, edges = np.histogram(totals, _BARS, (totals.min(), top))
    ax.stairs(counts / result.total_draws.size, edges, fill=True, color=style.BLUE, alpha=0.6)
    label = f"{style.percent(result.level)} band"
    ends = result.lower, min(result.upper, top)
    ax.axvspan(*ends, color=style.GREY, label=label, zorder=0, **style.BAND)
    centre = (result.median, "Median") if result.mean is None else (result.mean, "Mean")
    ax.axvline(centre[0], color=style.INK, label=centre[1])
    ax.xaxis.set_major_formatter(ticker.StrMethodFormatter(_MONEY))
    ax.yaxis.set_major_formatter(_percent)
    name = f"Cost within the next {number(result.horizon, 6)} {style.shortened(result.unit or '')}"
    style.finish(ax, name.strip(), "Probability", legend="above")
    ax.locator_params(axis="x", nbins=4)
    return ax


def cumulative_cost(
    data: Histories, *, since: str = "new", level: float = 0.95, ax: Axes | None = None
) -> Axes:
    """Plot the mean cumulative cost of all orders, with its pointwise band.

    Args:
        data: Histories with costs.
        since: "new" to count from new, or "pm" to restart the clock at each PM.
        level: The confidence level of the band.
        ax: The axes to draw on; by default those of a new figure.

    Returns:
        The axes.

    Example:
        >>> pumps = jrp.datasets.load("simulated_pumps")
        >>> ax = jrp.plots.cumulative_cost(pumps)
        >>> ax.get_ylabel()
        'Cumulative cost per system'
    """
    style.expect(data, Histories, "histories")
    if (spent := mcf(data, since=since, level=level).cost) is None:
        raise DataError("The data hold no costs. Name their column (--cost-column).")
    ax, kept = style.axes(ax), style.spread(spent.time.size)
    time = np.concatenate([[0.0], spent.time[kept], [spent.end]])
    mean, lower, upper = (
        np.pad(np.append(0.0, values[kept]), (0, 1), "edge")
        for values in (spent.mcf, spent.lower, spent.upper)
    )
    ax.step(time, mean, where="post", color=style.INK, lw=1.2, label="Observed")
    label = f"{style.percent(level)} band"
    ax.fill_between(time, lower, upper, step="post", color=style.GREY, label=label, **style.BAND)
    ax.set_xlim(left=0)
    ax.yaxis.set_major_formatter(ticker.StrMethodFormatter(_MONEY))
    clock = style.in_unit("Age" if since == "new" else "Time since new or PM", data.unit)
    return style.finish(ax, clock, "Cumulative cost per system", legend="upper left")
