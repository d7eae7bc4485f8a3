"""Plots of what the data say about parameters."""

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from jaxrepair._checks import check_count, check_level, normal_quantile
from jaxrepair._display import listing
from jaxrepair.errors import ModelError
from jaxrepair.inference.averaging.average_record import pooled_draws
from jaxrepair.inference.averaging.average_result import Average
from jaxrepair.inference.fits import Fit
from jaxrepair.inference.mle.fit_record import check_usable
from jaxrepair.inference.mle.intervals import profile_interval, profile_likelihood
from jaxrepair.inference.power_law.fleet_result import Heterogeneity
from jaxrepair.report.plots import style

if TYPE_CHECKING:
    from jaxrepair.decisions.plans.plan_result import Plan
    from jaxrepair.inference.bayes.draws.derived import DerivedPosterior
    from jaxrepair.inference.posteriors import Posterior


_MANY_ROWS = 20_000
_CONTOURS = (0.5, 0.8, 0.95, 0.99)


def _chosen(parameter: str | None, names: list[str]) -> str:
    """By default the first repair parameter, else the shape."""
    if parameter is None and names:
        liked = [name for name in names if name.partition("[")[0] in ("q", "rho", "ratio")]
        return liked[0] if liked else "shape" if "shape" in names else names[0]
    if parameter is None or parameter not in names:
        raise ModelError(f"There is no parameter {parameter!r} here. Choose {listing(names)}.")
    return parameter


def _axis_name(parameter: str, unit: str | None) -> str:
    name = style.shortened(parameter, 40)
    return style.in_unit(name, unit) if parameter.partition("[")[0] == "scale" else name


def _grids(fit: Fit, names: list[str], points: int, level: float) -> list[tuple[np.ndarray, bool]]:
    """For each parameter, values that include its estimate, and whether they suit a log axis."""
    check_count("points", points, least=3)
    reach, grids = 1 - (1 - level) / 50, []
    # Only the profile finds a second maximum, but on long data it is slow and Wald's is close.
    wald = fit.confint(level=reach) if fit.data.num_rows > _MANY_ROWS else {}
    for name in names:
        index, value = fit.free.index(name), fit.params[name]
        least, most = fit.space.bounds[index]
        lower, upper = wald.get(name) or profile_interval(fit, index, reach)
        if upper - lower > 0.6 * (most - least):
            lower, upper = least, most
        elif least == 0 and value > 0:
            lower, upper = max(lower, value / 100), min(upper, value * 100)
        else:
            size = 100 * (abs(value) or 1.0)
            lower, upper = max(lower, value - size), min(upper, value + size)
        wide = lower > 0 and upper > 10 * lower
        # Peaks crowd near a lower bound of zero.
        grid = lower + (upper - lower) * np.linspace(0, 1, points) ** (2 if lower == 0 else 1)
        grid = np.geomspace(lower, upper, points) if wide else grid
        grids.append((np.unique(np.append(grid.clip(least, most), value)), wide))
    return grids


def profile(
    fit: Fit,
    parameter: str | None = None,
    *,
    level: float = 0.95,
    points: int | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Plot the profile log-likelihood of one parameter.

    The values at which the curve is above the dashed line make up the confidence interval.

    Args:
        fit: A fit.
        parameter: Its name; by default the repair's parameter, or else the shape.
        level: The confidence level that the dashed line marks.
        points: How many values to refit at: 81 by default, or 15 on long data.
        ax: The axes to draw on; by default those of a new figure.

    Returns:
        The axes.

    Example:
        >>> fit = jrp.fit("kijima2", jrp.datasets.load("transformers"))
        >>> ax = jrp.plots.profile(fit, "q")
        >>> ax.get_legend_handles_labels()[1]
        ['Estimate', '95% limit']
    """
    check_usable(fit, "profile")
    check_level(level)
    name = _chosen(parameter, list(fit.free))
    points = (81 if fit.data.num_rows <= _MANY_ROWS else 15) if points is None else points
    [(grid, wide)] = _grids(fit, [name], points, level)
    drop = profile_likelihood(fit, {name: grid}) - fit.loglik
    ax, cut = style.axes(ax), -(normal_quantile(level) ** 2) / 2
    ax.plot(grid, np.where(np.isfinite(drop), drop, np.nan), color=style.BLUE)
    ax.plot(fit.params[name], 0, "o", color=style.BLUE, clip_on=False, label="Estimate")
    ax.axhline(cut, ls="--", color=style.GREY, lw=1, label=f"{style.percent(level)} limit")
    lowest = np.min(drop, initial=0, where=np.isfinite(drop))
    ax.set_ylim(np.clip(1.05 * lowest, 4 * cut, 1.3 * cut), -0.15 * cut)
    ax.margins(x=0)
    if wide:
        style.logarithmic(ax, "x")
    x = _axis_name(name, fit.data.unit)
    return style.finish(ax, x, "Log-likelihood less its maximum", legend="above")


def surface(
    fit: Fit,
    x: str | None = None,
    y: str | None = None,
    *,
    points: int | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Plot the joint confidence regions of two parameters, with the others refitted.

    The regions are those of 50, 80, 95 and 99%, by the chi-squared distribution.

    Args:
        fit: A fit.
        x, y: The parameters on the two axes; by default the repair's parameter and the shape.
        points: The number of values on each axis: 31 by default, or 9 on long data.
        ax: The axes to draw on; by default those of a new figure.

    Returns:
        The axes.

    Example:
        >>> fit = jrp.fit("kijima2", jrp.datasets.load("transformers"))
        >>> ax = jrp.plots.surface(fit, points=9)
        >>> ax.get_xlabel(), ax.get_ylabel()
        ('q', 'shape')
    """
    check_usable(fit, "likelihood surface")
    if len(fit.free) < 2:
        raise ModelError(f"A surface needs two parameters, but {fit.name} has fewer. Use profile.")
    x = _chosen(x, [name for name in fit.free if name != y])
    others = [name for name in fit.free if name != x]
    y = _chosen(y or ("shape" if "shape" in others else None), others)
    points = (31 if fit.data.num_rows <= _MANY_ROWS else 9) if points is None else points
    (across, wide), (up, tall) = _grids(fit, [x, y], points, 0.95)
    drop = fit.loglik - profile_likelihood(fit, {x: across[None, :], y: up[:, None]})
    # The root of the drop is nearly a cone, which contours interpolate well on a coarse grid.
    height = np.sqrt(np.ma.masked_where(np.isneginf(drop) | np.isnan(drop), drop).clip(0, 1e3))
    heights = np.sqrt(-np.log1p(-np.array(_CONTOURS)))
    ax = style.axes(ax)
    shades = ["#6BAED6", "#9ECAE1", "#C6DBEF", "#E8F1FA"]
    ax.contourf(across, up, height, [-1, *heights], colors=shades)
    lines = ax.contour(across, up, height, heights, colors=style.INK, linewidths=0.6)
    names = dict(zip(heights, map(style.percent, _CONTOURS), strict=True))
    ax.plot(fit.params[x], fit.params[y], "o", color=style.INK, clip_on=False, label="Estimate")
    for axis, logarithmic in (("x", wide), ("y", tall)):
        if logarithmic:
            style.logarithmic(ax, axis)
    ax.clabel(lines, fmt=names, fontsize="x-small")
    unit = fit.data.unit
    return style.finish(ax, _axis_name(x, unit), _axis_name(y, unit), legend="above")


def systems(
    result: "Heterogeneity | Posterior | pd.DataFrame",
    parameter: str | None = None,
    *,
    level: float = 0.95,
    ax: Axes | None = None,
) -> Axes:
    """Plot each system's estimate with its interval, from the highest to the lowest.

    Args:
        result: The result of `heterogeneity` or `fit_each`, or a posterior whose parameters
            vary by system.
        parameter: For `heterogeneity`, "ratio" (the failures over those expected; the default),
            "shape" or "scale". Otherwise the name of a parameter.
        level: The level of the intervals.
        ax: The axes to draw on; by default those of a new figure.

    Returns:
        The axes.

    Example:
        >>> planes = jrp.datasets.load("boeing_three")
        >>> ax = jrp.plots.systems(jrp.heterogeneity(planes, draws=99))
        >>> ax.get_xlabel()
        'Failures over the number expected of a like system'
    """
    check_level(level)
    frame, name, common = _by_system(result, parameter, level)
    usable = frame[np.isfinite(frame["centre"])].sort_values(
        "centre", ascending=False, kind="stable"
    )
    if usable.empty:
        raise ModelError(f"No system has an estimate of {name}. Choose a simpler model.")
    ax, size = style.axes(ax), len(usable)
    kept = np.unique(np.linspace(0, size - 1, min(size, 150)).round().astype(int))
    centre, lower, upper = (usable[key].to_numpy()[kept] for key in ("centre", "lower", "upper"))
    named = size <= style.MOST_LABELS
    label = f"Estimate and {style.percent(level)} interval"
    style.intervals(ax, kept + (not named), centre, lower, upper, label)
    if common is not None:
        ax.axvline(common, linestyle="--", color=style.GREY, linewidth=1, label="Whole fleet")
    if np.all(centre > 0) and not np.any(lower <= 0) and np.any(upper > 10 * centre.min()):
        left = max(np.nanmin([*lower, *centre]), centre.min() / 100)
        right = min(np.nanmax([*upper, *centre]), centre.max() * 100)
        ax.set_xlim(left / 1.2, right * 1.2)
        style.logarithmic(ax, "x")
    elif common and np.all(centre >= 0) and np.any(upper > 10 * common):
        # A system with no failure has a ratio of zero, which a logarithmic axis would lose.
        ax.set_xscale("symlog", linthresh=common)
        ax.xaxis.set_major_formatter("{x:g}")
        ax.set_xlim(left=-0.05 * common)
    if named:
        style.name_rows(ax, list(usable.index))
    else:
        ax.set_ylim(1.02 * size, -0.02 * size)
    notes = [f"{kept.size} of {size:,} systems, evenly spread by rank"] if kept.size < size else []
    if size < len(frame):
        notes.append(f"{len(frame) - size:,} without an estimate left out")
    rows = "System" if named else "System, by rank"
    return style.finish(ax, name, rows, note="; ".join(notes), legend="above")


def _by_system(
    result: Any, parameter: str | None, level: float
) -> tuple[pd.DataFrame, str, float | None]:
    """The columns centre, lower and upper by system; their name; and the fleet's own value."""
    ends = ["centre", "lower", "upper"]
    if isinstance(result, Heterogeneity):
        name = _chosen(parameter or "ratio", ["ratio", "shape", "scale"])
        frame = result.systems(level=level)[[name, f"{name}_lower", f"{name}_upper"]]
        frame = frame.set_axis(ends, axis=1)
        if name == "ratio":
            return frame, "Failures over the number expected of a like system", 1.0
        return frame, name, result.scenarios[3].params.get(name)
    if hasattr(result, "system_frame"):
        frame = result.system_frame(level=level).set_index("system")
        name = _chosen(parameter, list(result.system_samples))
        frame = frame.loc[frame["parameter"] == name, ["median", "lower", "upper"]]
        common = float(np.median(result.samples[name])) if name in result.samples else None
        return frame.set_axis(ends, axis=1), _axis_name(name, result.data.unit), common
    style.expect(result, pd.DataFrame, "the result of heterogeneity or fit_each, or a posterior")
    names = [name for name in result.columns if f"{name}_se" in result.columns]
    if not names or "status" not in result:
        raise ModelError("This table has no estimates with errors. Give the result of fit_each.")
    name, result = _chosen(parameter, names), result.set_index("system")
    centre = result[name].where(~result["status"].isin(["unbounded", "failed"]))
    reach = normal_quantile(level) * result[f"{name}_se"]
    columns = [centre, centre - reach, centre + reach]
    if name.partition("[")[0] in ("scale", "shape"):
        factor = np.exp((reach / centre).clip(upper=50))
        columns = [centre, centre / factor, centre * factor]
    elif name.partition("[")[0] in ("q", "theta"):
        top = 1.0 if centre.max() <= 1 else None
        columns = [each.clip(0, top) for each in columns]
    return pd.concat(columns, axis=1, keys=ends), name, None


def posterior(
    result: "Posterior | Average | DerivedPosterior | Plan",
    parameter: str | None = None,
    *,
    level: float = 0.95,
    ax: Axes | None = None,
) -> Axes:
    """Plot the draws of one quantity, with their median and highest-density interval.

    Args:
        result: A posterior, a number derived from one by its `of`, an average, or a plan that
            has draws of the best period.
        parameter: Its name; by default the repair's parameter, or else the shape.
        level: The probability of the interval.
        ax: The axes to draw on; by default those of a new figure.

    Returns:
        The axes.

    Example:
        >>> data = jrp.datasets.load("transformers")
        >>> posterior = jrp.sample_posterior("nhpp", data, prior="jeffreys")
        >>> ax = jrp.plots.posterior(posterior)
        >>> ax.get_xlabel()
        'shape'
    """
    from jaxrepair.inference.bayes.draws.summaries import hpd

    draws, name = _draws(result, parameter)
    finite = draws[np.isfinite(draws)]
    if not finite.size:
        raise ModelError(f"No draw of {name} is finite, so there is nothing to plot.")
    lower, upper = hpd(draws[~np.isnan(draws)], level)
    left, right = hpd(finite, max(level, 0.99))
    margin = 0.15 * (right - left) or 0.5
    window = (max(left - margin, finite.min()), min(right + margin, finite.max()))
    counts, edges = np.histogram(finite, int(np.clip(finite.size**0.45, 10, 60)), window)
    density = counts / (draws.size * np.diff(edges))
    ax = style.axes(ax)
    ax.stairs(density, edges, color=style.BLUE, linewidth=1.2)
    inner = np.unique(edges.clip(lower, upper))
    if inner.size > 1:
        bins = (np.searchsorted(edges, inner[:-1], side="right") - 1).clip(0, density.size - 1)
        label = f"{style.percent(level)} highest density"
        ax.stairs(density[bins], inner, fill=True, color=style.BLUE, label=label, **style.BAND)
    if np.isfinite(median := np.nanquantile(draws, 0.5, method="nearest")):
        ax.axvline(median, color=style.INK, linewidth=1, linestyle="--", label="Median")
    lost = 1 - finite.size / draws.size
    note = f"{lost:.1%} of the draws are not finite" if lost else ""
    return style.finish(ax, name, "Density", note=note, legend="above")


def _draws(result: Any, parameter: str | None) -> tuple[np.ndarray, str]:
    if getattr(result, "period_draws", None) is not None:
        return np.ravel(result.period_draws), style.in_unit("Best period", result.unit)
    if isinstance(result, Average):
        names = {name: None for each in result.drawn_from for name in each.fit.free}
        name = _chosen(parameter, list(names))
        having = [each for each in result.drawn_from if name in each.fit.free]
        axis = f"{_axis_name(name, result.data.unit)}, in the models that have it"
        return pooled_draws([(each, name) for each in having]), axis
    samples: Any = getattr(result, "samples", None)
    if isinstance(samples, dict):
        name = _chosen(parameter, list(samples))
        return np.ravel(samples[name]), _axis_name(name, result.data.unit)
    if np.ndim(samples) == 2:
        return np.ravel(samples), parameter or "Value"
    raise ModelError(
        f"This {type(result).__name__} has no draws of a single quantity. Give a posterior, one "
        'number from its `of`, or a plan made with method="bayes".'
    )
