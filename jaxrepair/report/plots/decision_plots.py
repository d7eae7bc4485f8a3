"""Plots of forecasts, plans and what they depend on."""

import math
from collections.abc import Sequence

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from jaxrepair._checks import check_count
from jaxrepair._display import listing, number
from jaxrepair.decisions.forecasts.forecast_result import Forecast
from jaxrepair.decisions.plans.plan_result import NEAR_BEST, Plan
from jaxrepair.decisions.sensitivity import Elasticities, Influence
from jaxrepair.errors import ModelError
from jaxrepair.report.plots import style

_PAST_FAILURES = 12
_QUANTITIES = {"period": "best period", "cost_rate": "cost rate"}
_INPUTS = {"cost_pm": "cost of a PM", "cost_failure": "cost of a failure"}


def forecast(
    result: Forecast, *, system: str | int | None = None, most: int = 15, ax: Axes | None = None
) -> Axes:
    """Plot one system's latest and next failures, or a fleet's most pressing systems.

    A fleet's systems are ranked by the time to their next failure, or by their number of failures
    if the forecast has only a horizon.

    Args:
        result: The result of `forecast`.
        system: The label of one system of a fleet, to show it alone.
        most: How many of the systems of a fleet to show.
        ax: The axes to draw on; by default those of a new figure.

    Returns:
        The axes.

    Example:
        >>> fit = jrp.fit("kijima2", jrp.datasets.load("transformers"))
        >>> ax = jrp.plots.forecast(jrp.forecast(fit, next=4))
        >>> ax.get_ylabel()
        'Failure number'
    """
    style.expect(result, Forecast, "the result of forecast")
    check_count("most", most)
    data, times = result.data, result.next
    position, note = style.one_system(data, system)
    ax = style.axes(ax)

    def bands(heights: np.ndarray, rows: pd.DataFrame) -> None:
        median, lower, upper = rows[["median", "lower", "upper"]].to_numpy(float).T
        label = f"Median and {style.percent(result.level)} band"
        style.intervals(ax, heights, median, lower, upper, label)

    if times.empty or (system is None and data.num_systems > 1):
        if times.empty:
            rows = result.counts if system is None else result.counts.iloc[[position]]
            rows = rows.sort_values("mean", ascending=False, kind="stable")
            name = f"Failures within the next {number(result.horizon, 6)} {data.unit or ''}"
            style.whole_numbers(ax.xaxis)
        else:
            rows = times[times["k"] == 1]
            waits = {key: rows[key] - rows["now"] for key in ("median", "lower", "upper")}
            rows = rows.assign(**waits).sort_values("median", kind="stable")
            name = style.in_unit("Time to the next failure", data.unit)
        note = f"The {most} most pressing of {len(rows):,} systems" if len(rows) > most else ""
        rows = rows[:most]
        bands(np.arange(len(rows)), rows)
        style.name_rows(ax, list(rows["system"]))
        ax.set_xlim(left=0)
        return style.finish(ax, name.strip(), "System", note=note, legend="above")

    own, ahead = data.select([position]), len(times) // data.num_systems
    rows, now = times[position * ahead : (position + 1) * ahead], own.end[0]
    failed = np.asarray(own.failures) > 0
    when = np.append(0.0, np.asarray(own.time)[failed])[-_PAST_FAILURES:]
    count = np.append(0, np.cumsum(own.failures[failed]))[-_PAST_FAILURES:]
    past = (np.append(when, now), np.append(count, count[-1]))
    ax.step(*past, where="post", color=style.INK, linewidth=1.2, label="Observed")
    ax.axvline(now, color=style.GREY, linestyle=":", linewidth=1, label="End of record")
    bands(count[-1] + rows["k"].to_numpy(), rows)
    style.whole_numbers(ax.yaxis)
    age = style.in_unit("Age", data.unit)
    return style.finish(ax, age, "Failure number", note=note, legend="above")


def cost_curve(plan: Plan, *others: Plan, ax: Axes | None = None) -> Axes:
    """Plot the cost per unit of time against the PM period, with the best period marked.

    Args:
        plan: The result of `optimal_period`. Its interval is shaded.
        *others: Plans from other models or methods, whose curves are drawn for comparison.
        ax: The axes to draw on; by default those of a new figure.

    Returns:
        The axes.

    Example:
        >>> fit = jrp.fit("nhpp", jrp.datasets.load("transformers"))
        >>> ax = jrp.plots.cost_curve(jrp.optimal_period(fit, cost_pm=1.0, cost_failure=15.0))
        >>> ax.get_xlabel()
        'PM period'
    """
    for each in (plan, *others):
        style.expect(each, Plan, "the result of optimal_period")
    if plan.curve is None or not np.isfinite(plan.curve.values).any():
        raise ModelError(f"This plan has no cost curve. {plan.reason or ''}".strip())
    ax = style.axes(ax)
    for index, each in enumerate((plan, *others)):
        colour, name = style.COLOURS[index % 5], style.literal(each.name) if others else None
        if each.curve is not None and np.any(each.curve.periods <= plan.curve.periods.max()):
            ax.plot(*each.curve, color=colour, linestyle=style.DASHES[index % 5], label=name)
        if each.period is not None:
            period, rate = _advised(each)
            best = None if index else f"Best: {number(period, 3)}"
            ax.plot(period, rate, "o", color=colour, label=best, zorder=3)
    periods, rates = plan.curve
    if plan.period is not None and plan.lower is not None and plan.lower < math.inf:
        label = f"{style.percent(plan.level)} interval"
        ends = np.clip([plan.lower, plan.upper], periods.min(), periods.max())
        ax.axvspan(*ends, color=style.BLUE, alpha=0.12, linewidth=0, label=label)
    if plan.period is not None and not others:
        label = f"{NEAR_BEST:.0%} above the least"
        ax.axhline((1 + NEAR_BEST) * plan.cost_rate, ls=":", color=style.GREY, lw=1, label=label)
    least, unserviced = np.nanmin(rates), plan.run_to_failure_rate
    top = max(min(np.nanmax(rates), 3 * least), plan.current_rate or 0)
    if unserviced and unserviced < 3 * least:
        top = max(top, unserviced)
        ax.axhline(unserviced, color=style.INK, linestyle="--", linewidth=1, label="No PM")
    if plan.current is not None and plan.current_rate is not None:
        ax.plot(plan.current, plan.current_rate, "s", color=style.INK, label="Current")
    ax.set_ylim(0, 1.1 * max(top, *(each.cost_rate or 0 for each in (plan, *others))))
    if periods.min() < periods.max():
        ax.set_xlim(periods.min(), periods.max())
    style.logarithmic(ax, "x")
    by_age = all(each.timing == "age" for each in (plan, *others))
    x = style.in_unit("Age at replacement" if by_age else "PM period", plan.unit)
    note = "" if plan.period is not None else "No period pays"
    return style.finish(ax, x, style.per_unit("Cost", plan.unit), note=note, legend="above")


def _advised(plan: Plan) -> tuple[float, float]:
    """The period to act on, and its cost rate. For a posterior that is not the likeliest best."""
    if plan.method != "bayes" or plan.least_cost_period is None or plan.curve is None:
        return plan.period, plan.cost_rate
    return plan.least_cost_period, float(np.interp(plan.least_cost_period, *plan.curve))


def sensitivities(
    result: Elasticities, quantity: str | None = None, *, ax: Axes | None = None
) -> Axes:
    """Plot the percentage change in one quantity for 1% more of each input.

    Args:
        result: The result of `elasticities`.
        quantity: One of its quantities, such as "cost_rate"; by default the first.
        ax: The axes to draw on; by default those of a new figure.

    Returns:
        The axes.

    Example:
        >>> fit = jrp.fit("nhpp", jrp.datasets.load("transformers"))
        >>> ax = jrp.plots.sensitivities(jrp.elasticities(fit, cost_pm=1.0, cost_failure=15.0))
        >>> ax.get_xlabel()
        'Change in the best period (%)'
    """
    style.expect(result, Elasticities, "the result of elasticities")
    quantity = next(iter(result.elasticity)) if quantity is None else quantity
    if quantity not in result.elasticity:
        raise ModelError(f"There is no quantity {quantity!r}. Choose {listing(result.elasticity)}.")
    changes = result.elasticity[quantity]
    names = [_INPUTS.get(name, name) for name in changes]
    x = f"Change in the {_QUANTITIES.get(quantity, quantity)} (%)"
    ax = _bars(style.axes(ax), names, np.array(list(changes.values())), len(names))
    return style.finish(ax, x, "For 1% more of", legend=None)


def influence(result: Influence, *, most: int = 15, ax: Axes | None = None) -> Axes:
    """Plot the systems, or one system's gaps, whose absence would change a quantity most.

    Args:
        result: The result of `influence`.
        most: How many bars to draw.
        ax: The axes to draw on; by default those of a new figure.

    Returns:
        The axes.

    Example:
        >>> fit = jrp.fit("nhpp", jrp.datasets.load("transformers"))
        >>> ax = jrp.plots.influence(jrp.influence(fit, cost_pm=1.0, cost_failure=15.0))
        >>> ax.get_xlabel()
        'Change in the best period if left out'
    """
    style.expect(result, Influence, "the result of influence")
    check_count("most", most)
    data = result.fit.data
    fleet = data.num_systems > 1
    names, changes = (data.systems, result.by_system) if fleet else (data.source_row, result.by_row)
    ax = _bars(style.axes(ax), names, changes, most)
    quantity = _QUANTITIES.get(result.quantity, result.quantity)
    x = f"Change in the {quantity} if left out"
    note = f"The largest {most} of {len(names):,}" if len(names) > most else ""
    x = style.in_unit(x, data.unit) if result.quantity == "period" else x
    return style.finish(ax, x, "System" if fleet else "Row of the file", note=note, legend=None)


def _bars(ax: Axes, names: Sequence[object] | np.ndarray, values: np.ndarray, most: int) -> Axes:
    """The largest values, with their figures."""
    sizes = np.where(np.isfinite(values), values, 0.0)
    order = np.argsort(-np.abs(sizes), kind="stable")[:most]
    colours = np.where(sizes[order] < 0, style.RED, style.BLUE)
    bars = ax.barh(range(order.size), sizes[order], height=0.6, color=colours)
    figures = [number(float(x) + 0.0, 3) if np.isfinite(x) else "undefined" for x in values[order]]
    ax.bar_label(bars, figures, padding=3, fontsize="small")
    ax.axvline(0, color=style.INK, linewidth=0.8)
    style.name_rows(ax, [names[index] for index in order])
    ax.use_sticky_edges = False
    ax.margins(x=0.25)
    return ax
