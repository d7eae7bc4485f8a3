"""Plots of the records themselves."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes

from jaxrepair._checks import check_count
from jaxrepair._display import number
from jaxrepair.data.histories import Histories
from jaxrepair.data.spells import cut_spells, is_pm
from jaxrepair.errors import DataError
from jaxrepair.inference.mle.fitting import check_has_failures
from jaxrepair.inference.nonparametric import mean_cumulative
from jaxrepair.inference.nonparametric.monotone import monotone_intensity
from jaxrepair.inference.power_law.maxima import is_regular, own_scales
from jaxrepair.inference.power_law.sufficient import Units, tally_spells
from jaxrepair.models.dynamics.rows import check_histories
from jaxrepair.models.one_model import Estimated, ModelLike, one_model
from jaxrepair.report.plots import style
from jaxrepair.report.plots.expected import expected_mcf
from jaxrepair.theory.counts.mean_counts import mean_function

_MARKS_IN_A_ROW = 1000
_MANY_ROWS, _MOST_SIMULATED = 100_000, 1000


def timeline(data: Histories, *, most: int = style.MOST_LABELS, ax: Axes | None = None) -> Axes:
    """Plot each system's failures and PMs along the time for which it was observed.

    A single system gets a line for each kind of action.

    Args:
        data: The histories.
        most: A larger fleet is shown by this many systems, evenly spread from the one with the
            most failures to the one with the fewest.
        ax: The axes to draw on; by default those of a new figure.

    Returns:
        The axes.

    Example:
        >>> planes = jrp.datasets.load("boeing_three")
        >>> ax = jrp.plots.timeline(planes)
        >>> [label.get_text() for label in ax.get_yticklabels()]
        ['7909', '7911', '8045']
    """
    check_histories(data)
    check_count("most", most)
    note = ""
    if data.num_systems > most:
        ranked = np.argsort(-style.failures_by_system(data), kind="stable")
        note = f"{most} of {data.num_systems:,} systems, from the most failures to the fewest"
        data = data.select(ranked[np.linspace(0, ranked.size - 1, most).round().astype(int)])
    ax = style.axes(ax)
    time, row, seen = (np.asarray(x) for x in (data.time, data.system, data.observed))
    opens = seen & (data.first | ~np.roll(seen, 1))
    closes = seen & (data.last | ~np.roll(seen, -1))

    names, title = data.systems, "System"
    if data.num_systems == 1 and 1 < len(data.actions) <= most:
        # One system has room for a line for each kind of action.
        names, title, row = data.actions, "Action", np.maximum(data.action, 0)
    for line in range(len(names) if title == "Action" else 1):
        heights = row[opens] if title == "System" else np.full(opens.sum(), line)
        ax.hlines(heights, data.previous_time[opens], time[closes], color="#BBBBBB", linewidth=1)

    failed, planned = np.asarray(data.failures) > 0, is_pm(data)
    failure = "Failure" if data.count is None else "End of an interval with failures"
    ended = data.last & ~failed & ~planned & (data.first | (data.gap > 0))
    crowded = np.diff(data.offsets).max() > (150 if data.num_systems <= 12 else 40)
    marks: list[tuple[str, np.ndarray, dict[str, Any]]] = [
        (failure, failed, {"marker": "|" if crowded else "x", "color": style.RED}),
        ("PM", planned, {"marker": "o", "color": style.BLUE, "markerfacecolor": "none"}),
        ("End of record", ended, {"marker": "|", "color": style.INK}),
    ]
    for label, chosen, look in marks:
        # Marks that would fall on the same spot are drawn once.
        spot = np.round(time[chosen] / (time.max() or 1.0) * _MARKS_IN_A_ROW)
        kept = np.unique(row[chosen] * (_MARKS_IN_A_ROW + 1.0) + spot, return_index=True)[1]
        if kept.size:
            size = 6 if data.num_systems <= 12 else 4.5
            size *= 1.5 if crowded and label == failure else 1  # To stand out among many PMs.
            look["zorder"] = 3 - chosen.mean()  # The commoner marks would hide the rarer.
            ax.plot(time[chosen][kept], row[chosen][kept], ls="", ms=size, label=label, **look)
    style.name_rows(ax, names)
    ax.set_xlim(left=0)
    return style.finish(ax, style.in_unit("Age", data.unit), title, note=note, legend="above")


def mcf(
    data: Histories | Estimated,
    *models: ModelLike,
    since: str = "new",
    level: float = 0.95,
    ax: Axes | None = None,
) -> Axes:
    """Plot the mean cumulative number of failures with its band, and what models expect.

    For one system with no PM and up to 1,000 events, a model's curve is its mean function.
    Otherwise it is the integral of its mean intensity among the systems at risk, which allows for
    PM, covariates and censoring.

    Args:
        data: Histories. A fit, a posterior or an average stands for its data, and is drawn as
            the first model.
        *models: More models or fits, each of which gets a curve.
        since: "new" to count from new, or "pm" to restart the clock at each PM.
        level: The confidence level of the pointwise band.
        ax: The axes to draw on; by default those of a new figure.

    Returns:
        The axes.

    Example:
        >>> planes = jrp.datasets.load("boeing_three")
        >>> ax = jrp.plots.mcf(planes)
        >>> ax.get_ylabel()
        'Cumulative failures per system'
    """
    if isinstance(data, Estimated):
        models = (data, *models)
        data = one_model(data, "plot", warn=False).histories()
    observed = mean_cumulative.mcf(data, since=since, level=level)
    grid = np.linspace(0, observed.end, 256 if data.num_rows <= _MANY_ROWS else 64)
    expected = [_fitted_mcf(model, data, since, grid) for model in models]
    ax, kept = style.axes(ax), style.spread(observed.time.size)
    time = np.concatenate([[0.0], observed.time[kept], [observed.end]])

    def steps(values: np.ndarray) -> np.ndarray:
        return np.pad(np.append(0.0, values[kept]), (0, 1), "edge")

    ax.step(time, steps(observed.mcf), where="post", color=style.INK, lw=1.2, label="Observed")
    lower, upper, label = (
        steps(observed.lower),
        steps(observed.upper),
        f"{style.percent(level)} band",
    )
    ax.fill_between(time, lower, upper, step="post", color=style.GREY, label=label, **style.BAND)
    for index, (name, curve) in enumerate(expected):
        colour, dashes = style.COLOURS[index % 5], style.DASHES[index % 5]
        ax.plot(grid, curve, color=colour, linestyle=dashes, label=style.literal(name))
    ax.set_xlim(left=0)
    ax.set_ylim(bottom=0)
    clock = style.in_unit("Age" if since == "new" else "Time since new or PM", data.unit)
    counted = "Cumulative failures" + (
        " per system" if data.num_systems > 1 or since == "pm" else ""
    )
    return style.finish(ax, clock, counted, legend="upper left")


def _fitted_mcf(
    given: ModelLike, data: Histories, since: str, grid: np.ndarray
) -> tuple[str, np.ndarray]:
    found = one_model(given, "plot")
    model, name = found.model, getattr(given, "name", None)
    name = f"Fitted {name}" if name else "Model"
    undisturbed = data.observed.all() and not (is_pm(data).any() or model.covariate_names)
    if data.num_systems == 1 and undisturbed and data.num_rows <= _MOST_SIMULATED:
        # With the data, an action keeps its kind even where its label suggests PM.
        return name, mean_function(found._replace(data=data), grid, draws=1024)
    return name, expected_mcf(model, data, since, grid)


def duane(data: Histories, *, ax: Axes | None = None) -> Axes:
    """Plot the cumulative mean time between failures against age, on logarithmic axes.

    A power law is a straight line, which rises when reliability grows. The one drawn has the
    maximum-likelihood estimates, with PM taken to change nothing.

    Args:
        data: The histories.
        ax: The axes to draw on; by default those of a new figure.

    Returns:
        The axes.

    Example:
        >>> planes = jrp.datasets.load("boeing_three")
        >>> ax = jrp.plots.duane(planes)
        >>> ax.get_ylabel()
        'Cumulative MTBF (hours)'
    """
    curve = mean_cumulative.mcf(data)
    time, count = curve.time[curve.time > 0], curve.mcf[curve.time > 0]
    if not time.size:
        raise DataError("A Duane plot needs a failure after time zero, and these data have none.")
    cut = cut_spells(data, False, each_row=data.count is not None, exact_gaps=True)
    law = own_scales(Units(tally_spells(data, cut).pooled(data.num_systems)), sharing=1)
    ax, kept = style.axes(ax), style.spread(time.size)
    ax.plot(time[kept], (time / count)[kept], **style.dots(kept.size, style.INK), label="Observed")
    if is_regular(law.shape[0]):
        scale, shape = np.exp(law.log_scale[0]), law.shape[0]
        ends, label = np.array([time[0], curve.end]), f"Power law, slope {number(1 - shape, 2)}"
        ax.plot(ends, ends / (ends / scale) ** shape, color=style.BLUE, label=label)
    style.logarithmic(ax, "x")
    style.logarithmic(ax, "y")
    mtbf = style.in_unit("Cumulative MTBF", data.unit)
    return style.finish(ax, style.in_unit("Age", data.unit), mtbf)


def total_time_on_test(data: Histories, *, ax: Axes | None = None) -> Axes:
    """Plot the scaled total time on test, with a PM taken to make a system new.

    The curve lies above the diagonal if failures come more often with age, and below it if they
    come less often.

    Args:
        data: The histories.
        ax: The axes to draw on; by default those of a new figure.

    Returns:
        The axes.

    Example:
        >>> data = jrp.datasets.load("transformers")
        >>> ax = jrp.plots.total_time_on_test(data)
        >>> ax.get_legend_handles_labels()[1]
        ['Observed', 'Constant rate']
    """
    check_histories(data)
    check_has_failures(data)
    if not np.any(data.gap * data.observed):
        raise DataError("No system was observed for any length of time. Give the times of events.")
    found = monotone_intensity(data)
    ax, kept = style.axes(ax), style.spread(found.failures.size)
    failures = np.append(0.0, (np.cumsum(found.failures) / found.failures.sum())[kept])
    on_test = np.append(0.0, found.time_on_test[kept] / found.total_time_on_test)
    marker = "o" if kept.size <= 100 else ""
    ax.plot(failures, on_test, marker=marker, ms=3, lw=1.2, color=style.BLUE, label="Observed")
    ax.plot([0, 1], [0, 1], "--", color=style.GREY, linewidth=1, label="Constant rate")
    for x, y, words in ((0.03, 0.95, "wearing out"), (0.97, 0.25, "improving")):
        side = "left" if x < 0.5 else "right"
        ax.text(x, y, words, ha=side, va="top", color=style.GREY, size="small", style="italic")
    ax.set(xlim=(0, 1.01), ylim=(0, 1.01))
    return style.finish(
        ax, "Share of the failures", "Share of the total time on test", legend="lower right"
    )
