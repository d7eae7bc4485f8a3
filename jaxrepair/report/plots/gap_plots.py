"""Plots of the distribution of the times between events."""

import numpy as np
from matplotlib.axes import Axes
from scipy.special import gammaincinv

from jaxrepair._checks import check_level
from jaxrepair.data.histories import NO_ACTION, Histories
from jaxrepair.data.spells import cut_spells
from jaxrepair.errors import DataError
from jaxrepair.inference.checks.goodness import residuals
from jaxrepair.inference.nonparametric.kaplan_meier import kaplan_meier
from jaxrepair.models.dynamics.rows import check_histories
from jaxrepair.models.one_model import Estimated, ModelLike, one_model
from jaxrepair.report.plots import style
from jaxrepair.report.plots.expected import expected_survival


def residual_qq(
    fit: ModelLike,
    data: Histories | None = None,
    *,
    level: float = 0.95,
    ax: Axes | None = None,
) -> Axes:
    """Plot the rescaled times between failures against unit exponential quantiles.

    If the model is right, the points follow the diagonal. Censored spells count through
    Nelson-Aalen plotting positions. The band takes the model as known, so it is on the wide side;
    `goodness_of_fit` is the test.

    Args:
        fit: A fit, a posterior or an average, or a model with `data`.
        data: The histories; by default those that were fitted.
        level: The probability of the pointwise band.
        ax: The axes to draw on; by default those of a new figure.

    Returns:
        The axes.

    Example:
        >>> fit = jrp.fit("kijima2", jrp.datasets.load("transformers"))
        >>> ax = jrp.plots.residual_qq(fit)
        >>> ax.get_legend_handles_labels()[1]
        ['Residuals', 'Perfect fit', '95% pointwise band']
    """
    check_level(level)
    found = residuals(fit, data).sort_values(["residual", "censored"])
    failed = ~found["censored"].to_numpy()
    if not failed.any():
        raise DataError("These data have no failure, so there is no residual to plot.")
    at_risk = np.arange(len(found), 0.0, -1)[failed]
    kept = style.spread(at_risk.size)
    mean, variance = np.cumsum(1 / at_risk)[kept], np.cumsum(at_risk**-2)[kept]
    # An exponential order statistic is a sum of exponentials, and close to a Gamma variable.
    lower, upper = (
        gammaincinv(mean**2 / variance, tail) * variance / mean
        for tail in ((1 - level) / 2, (1 + level) / 2)
    )
    ax, values = style.axes(ax), found["residual"].to_numpy()[failed][kept]
    ax.plot(mean, values, **style.dots(kept.size), label="Residuals", zorder=3)
    ax.plot([0, mean[-1]], [0, mean[-1]], color=style.GREY, linewidth=1, label="Perfect fit")
    label = f"{style.percent(level)} pointwise band"
    ax.fill_between(mean, lower, upper, color=style.GREY, label=label, **style.BAND)
    ax.set_xlim(left=0)
    ax.set_ylim(bottom=0)
    return style.finish(
        ax, "Unit exponential quantile", "Rescaled time between failures", legend="upper left"
    )


def survival(data: Histories | Estimated, *, ax: Axes | None = None) -> Axes:
    """Plot Kaplan-Meier curves of the time to failure after a PM and after a repair.

    Data without PM get a curve for each of their commonest actions.

    Args:
        data: Histories; or a fit, a posterior or an average, for which dashed lines add what
            the model expects, averaged over the states in which those gaps began.
        ax: The axes to draw on; by default those of a new figure.

    Returns:
        The axes.

    Example:
        >>> data = jrp.datasets.load("transformers")
        >>> ax = jrp.plots.survival(data)
        >>> ax.get_ylabel()
        'Probability of no failure'
    """
    model = None
    if isinstance(data, Estimated):
        given = one_model(data, "plot")
        model, data = given.model, given.histories()
    check_histories(data)
    if data.count is not None:
        raise DataError("Survival curves need failure times, not counts. Plot the mcf instead.")
    spells = cut_spells(data, np.asarray(data.action) != NO_ACTION)
    entry, exit_ = spells.previous_age, spells.age
    groups = [(name, rows) for name, rows in _groups(data) if rows.size]
    if not groups:
        raise DataError("No system was observed for any length of time. Give the times of events.")
    ax = style.axes(ax)
    # A few very long gaps would squeeze all the others against the axis.
    reach = max(min(exit_[rows].max(), 2 * np.quantile(exit_[rows], 0.95)) for _, rows in groups)
    longest = max(exit_[rows].max() for _, rows in groups)
    grid = np.linspace(0, 1, 128) ** 2 * (reach or longest)
    for (name, rows), colour, width in zip(groups, style.COLOURS, (2, 1, 1.5, 1, 1), strict=False):
        time, surviving = kaplan_meier(entry[rows], exit_[rows], data.failed[rows])
        kept = style.spread(time.size)
        time = np.concatenate([[0.0], time[kept], [exit_[rows].max()]])
        surviving = np.pad(np.append(1.0, surviving[kept]), (0, 1), "edge")
        label = style.literal(f"{name} (n = {np.sum(entry[rows] == 0):,})")
        ax.step(time, surviving, where="post", color=colour, linewidth=width, label=label)
        if model is not None and (starts := rows[entry[rows] == 0]).size:
            ax.plot(
                grid, expected_survival(model, data, starts, grid), "--", color=colour, linewidth=1
            )
    if model is not None:
        ax.plot([], [], "--", color=style.GREY, linewidth=1, label="Fitted")
    ax.set_xlim(0, reach if 0 < reach < longest else None)
    ax.set_ylim(0, 1.02)
    since = style.in_unit("Time since the action", data.unit)
    return style.finish(ax, since, "Probability of no failure", legend="upper right")


def _groups(data: Histories) -> list[tuple[str, np.ndarray]]:
    """The observed rows, by the action that came last before them."""
    action, position = np.asarray(data.action), np.arange(data.num_rows)
    before = np.where(data.first, NO_ACTION, np.roll(action, 1))
    before = before[np.maximum.accumulate(position * (data.first | (before != NO_ACTION)))]
    if any(data.preventive):
        renewed = np.array([*data.preventive, True])[before]
        masks = [("New or after PM", renewed), ("After a repair", ~renewed)]
    else:
        counts = np.bincount(before[before != NO_ACTION], minlength=len(data.actions))
        masks = [
            (f"After {style.shortened(data.actions[index])}", before == index)
            for index in np.argsort(-counts, kind="stable")[: len(style.COLOURS) - 1]
        ]
        if data.num_systems > 1 or not counts.any():
            masks.insert(0, ("From new", before == NO_ACTION))
    return [(name, position[mask & data.observed]) for name, mask in masks]
