"""Plots of a machine's parts."""

import numpy as np
from matplotlib.axes import Axes

from jaxrepair._checks import check_count
from jaxrepair._display import counted
from jaxrepair.data.histories import Histories
from jaxrepair.decisions.plans.grouped.group_result import GroupPlan
from jaxrepair.errors import ModelError
from jaxrepair.inference.mle.fitting import check_has_failures
from jaxrepair.inference.nonparametric.mean_cumulative import mcf
from jaxrepair.models.catalogue import outline_of_modes
from jaxrepair.models.dynamics.rows import check_histories
from jaxrepair.models.modes.naming import failures_by_label
from jaxrepair.report.plots import style

# More stops than this could not be told apart.
_FEWEST_STOPS, _MOST_STOPS = 6, 40


def pareto(data: Histories, *, most: int = 12, ax: Axes | None = None) -> Axes:
    """Plot the failures of each part, the commonest first, with their shares of all.

    Args:
        data: Histories that name the parts.
        most: How many bars to draw. The rarest parts then share the last.
        ax: The axes to draw on; by default those of a new figure.

    Returns:
        The axes.

    Example:
        >>> pumps = jrp.datasets.load("simulated_pumps")
        >>> ax = jrp.plots.pareto(pumps)
        >>> [label.get_text() for label in ax.get_yticklabels()]
        ['seal', 'sensor', 'impeller', 'bearing']
    """
    check_histories(data)
    check_has_failures(data)
    check_count("most", most, least=2)
    counts = [(label or "(none named)", count) for label, count in failures_by_label(data).items()]
    if rest := counts[most - 1 :] if len(counts) > most else []:
        counts[most - 1 :] = [(counted(len(rest), "other"), sum(count for _, count in rest))]
    names, heights = zip(*counts, strict=True)
    ax = style.axes(ax)
    bars = ax.barh(range(len(names)), heights, color=style.BLUE, height=0.7)
    shares = np.array(heights) / sum(heights)
    labels = [
        f"{own:.0%} ({total:.0%})" for own, total in zip(shares, shares.cumsum(), strict=True)
    ]
    ax.bar_label(bars, labels, padding=3, fontsize="small")
    ax.margins(x=0.25)
    style.name_rows(ax, names)
    style.whole_numbers(ax.xaxis)
    note = "Each part's share, with the running total in brackets"
    return style.finish(ax, "Failures", "Part", note=note, legend=None)


def mcf_by_mode(data: Histories, *, most: int = 5, ax: Axes | None = None) -> Axes:
    """Plot the mean cumulative number of failures of each part.

    Args:
        data: Histories that name the parts.
        most: How many parts to show, of those that fail most.
        ax: The axes to draw on; by default those of a new figure.

    Returns:
        The axes.

    Example:
        >>> pumps = jrp.datasets.load("simulated_pumps")
        >>> ax = jrp.plots.mcf_by_mode(pumps, most=2)
        >>> ax.get_legend_handles_labels()[1]
        ['seal', 'sensor']
    """
    check_histories(data)
    check_count("most", most)
    outline, ax = outline_of_modes(data, "own", None), style.axes(ax)
    for index, mode in enumerate(outline.modes[:most]):
        curve = mcf(outline.history(data, mode))
        kept = style.spread(curve.time.size)
        ax.step(
            np.concatenate([[0.0], curve.time[kept], [curve.end]]),
            np.pad(np.append(0.0, curve.mcf[kept]), (0, 1), "edge"),
            where="post",
            color=style.COLOURS[index % len(style.COLOURS)],
            linestyle=style.DASHES[index % len(style.DASHES)],
            label=style.literal(style.shortened(mode)),
        )
    ax.set_xlim(left=0)
    ax.set_ylim(bottom=0)
    note = f"The {most} that fail most" if len(outline.modes) > most else ""
    each = " per system" if data.num_systems > 1 else ""
    labels = style.in_unit("Age", data.unit), f"Cumulative failures{each}"
    return style.finish(ax, *labels, note=note, legend="upper left")


def calendar(plan: GroupPlan, *, ax: Axes | None = None) -> Axes:
    """Plot the first stops of a plan by part, and which parts are renewed at each.

    Args:
        plan: The result of `group_plan`.
        ax: The axes to draw on; by default those of a new figure.

    Returns:
        The axes.

    Example:
        >>> belt = jrp.VirtualAge(jrp.Weibull(60.0, 3.0), jrp.Minimal())
        >>> gear = jrp.VirtualAge(jrp.Weibull(180.0, 3.0), jrp.Minimal())
        >>> machine = jrp.Modes({"belt": belt, "gear": gear})
        >>> ax = jrp.plots.calendar(jrp.group_plan(machine, cost_pm=1.0, cost_failure=15.0))
        >>> [label.get_text() for label in ax.get_yticklabels()]
        ['belt', 'gear']
    """
    style.expect(plan, GroupPlan, "the result of group_plan")
    if plan.period is None:
        raise ModelError("No stop pays under this plan, so it has no calendar to draw.")
    renewed = {mode: k for mode, k in plan.multiples.items() if k}
    stops = np.arange(1, np.clip(2 * max(renewed.values()), _FEWEST_STOPS, _MOST_STOPS) + 1)
    ax, ranked = style.axes(ax), sorted(renewed, key=renewed.__getitem__)
    ax.vlines(stops * plan.period, -1, len(ranked), color="#DDDDDD", linewidth=0.8)
    for row, mode in enumerate(ranked):
        times = stops[stops % renewed[mode] == 0] * plan.period
        ax.plot(times, np.full(times.size, row), "s", color=style.BLUE, markersize=6)
    ax.set_xlim(left=0)
    style.name_rows(ax, ranked)
    note = "Each line is a stop, and each square a renewal"
    return style.finish(
        ax, style.in_unit("Time from new", plan.unit), "Part", note=note, legend=None
    )
