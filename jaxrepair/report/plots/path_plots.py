"""Plots that follow a model along one system's history."""

import jax
import numpy as np
from matplotlib.axes import Axes

from jaxrepair._checks import check_count
from jaxrepair._random import Seed
from jaxrepair.data.histories import Histories
from jaxrepair.data.spells import is_pm
from jaxrepair.errors import ModelError
from jaxrepair.inference.checks.cumulative_times import cumulative_time_band
from jaxrepair.models.one_model import Estimated, ModelLike, one_model
from jaxrepair.report.plots import style

_POINTS = 4096
_MOST_REPLAYED = 500
_System = str | int | None


def virtual_age(
    fit: ModelLike,
    data: Histories | None = None,
    *,
    system: _System = None,
    most: int = 150,
    ax: Axes | None = None,
) -> Axes:
    """Plot the virtual age of one system over time. It drops at each action that helps.

    Args:
        fit: A fit, a posterior or an average, or a model with `data`.
        data: The histories; by default those that were fitted.
        system: The label of the system to show; by default the one with the most failures.
        most: Of a longer history, only this many of the latest events are shown.
        ax: The axes to draw on; by default those of a new figure.

    Returns:
        The axes.

    Example:
        >>> fit = jrp.fit("kijima2", jrp.datasets.load("transformers"))
        >>> ax = jrp.plots.virtual_age(fit)
        >>> ax.get_ylabel()
        'Virtual age'
    """
    return _over_time("virtual_age", fit, data, system, most, ax)


def intensity(
    fit: ModelLike,
    data: Histories | None = None,
    *,
    system: _System = None,
    most: int = 150,
    ax: Axes | None = None,
) -> Axes:
    """Plot the failure intensity of one system over time.

    Args:
        fit: A fit, a posterior or an average, or a model with `data`.
        data: The histories; by default those that were fitted.
        system: The label of the system to show; by default the one with the most failures.
        most: Of a longer history, only this many of the latest events are shown.
        ax: The axes to draw on; by default those of a new figure.

    Returns:
        The axes.

    Example:
        >>> fit = jrp.fit("kijima2", jrp.datasets.load("transformers"))
        >>> ax = jrp.plots.intensity(fit)
        >>> ax.get_ylabel()
        'Failures per unit of time'
    """
    return _over_time("intensity", fit, data, system, most, ax)


def _over_time(
    quantity: str,
    fit: ModelLike,
    data: Histories | None,
    system: _System,
    most: int,
    ax: Axes | None,
) -> Axes:
    check_count("most", most)
    given = one_model(fit, "plot")
    data = given.histories(data)
    position, note = style.one_system(data, system)
    own, shown = data.select([position]), slice(-most, None)
    if own.num_rows > most:
        note += f"{'; the' if note else 'The'} last {most} of {own.num_rows:,} events"
    start, stop = own.previous_time[shown], np.asarray(own.time)[shown]
    # At an event's own time a model gives the value before it, so each jump needs a later point.
    edges = np.concatenate([stop, np.minimum(start + 1e-6 * (stop - start), stop)])
    size = _POINTS * (1 + 2 * edges.size // _POINTS)
    time = np.sort(np.append(edges, np.linspace(start[0], stop[-1], size - edges.size + 1)[1:]))
    values = np.asarray(getattr(given.model, quantity)(own, time))

    ax = style.axes(ax)
    ax.plot(time, np.where(np.isfinite(values), values, np.nan), color=style.BLUE, linewidth=1.1)
    top = np.max(values, initial=0, where=np.isfinite(values))
    if quantity == "intensity":
        # A falling hazard is infinite at age zero, and its spikes would flatten all the rest.
        top = min(top, 2 * np.quantile(values[~np.isin(time, edges)], 0.98) if stop[-1] else top)
    for label, chosen, marker, colour in (
        ("Failure", own.failures > 0, "x", style.RED),
        ("PM", is_pm(own), "o", style.GREY),
    ):
        if (at := stop[chosen[shown]]).size:
            [marks] = ax.plot(at, np.zeros(at.size), marker, color=colour, label=label, ms=4.5)
            marks.set(markerfacecolor="none", clip_on=False, zorder=3 if label == "PM" else 4)
    ax.set_xlim(left=start[0])
    ax.set_ylim(0, 1.05 * top if 0 < top < np.inf else 1)
    name = style.in_unit("Virtual age", data.unit)
    if quantity == "intensity":
        name = style.per_unit("Failures", data.unit)
    return style.finish(ax, style.in_unit("Age", data.unit), name, note=note, legend="above")


def cumulative_times(
    fit: Estimated,
    *,
    system: _System = None,
    next: int = 0,
    level: float = 0.95,
    draws: int = 20_000,
    seed: Seed = 0,
    ax: Axes | None = None,
) -> Axes:
    """Plot one system's failure times in the band of those simulated from new.

    This is Ferreira's picture of fit, from `cumulative_time_band`. It shows no more than the first
    500 events.

    Args:
        fit: A fit, a posterior or an average.
        system: The label of the system to show; by default the one with the most failures.
        next: How many failures to add after the last one observed.
        level: The probability of the band.
        draws: How many histories to simulate.
        seed: The seed of the simulation.
        ax: The axes to draw on; by default those of a new figure.

    Returns:
        The axes.

    Example:
        >>> fit = jrp.fit("kijima2", jrp.datasets.load("transformers"))
        >>> ax = jrp.plots.cumulative_times(fit, next=4)
        >>> ax.get_xlabel()
        'Failure number'
    """
    given = one_model(fit, "cumulative times")
    position, note = style.one_system(given.histories(), system)
    own = given.histories().select([position])
    if not own.failed.any():
        raise ModelError(f"System {own.systems[0]!r} has no failure times. Choose another.")
    if own.num_rows > _MOST_REPLAYED:
        note += f"{'; the' if note else 'The'} first {_MOST_REPLAYED} of {own.num_rows:,} events"
        own, next = jax.tree.map(lambda column: column[:_MOST_REPLAYED], own), 0
    band = cumulative_time_band(
        given._replace(data=own), next=next, level=level, draws=draws, seed=seed
    )
    ax, k = style.axes(ax), band["k"]
    ax.plot(k, band["observed"], **style.dots(len(k), style.INK), label="Observed", zorder=3)
    ax.plot(
        k,
        band["mean"],
        color=style.BLUE,
        label=style.literal(f"Mean under {getattr(fit, 'name', 'the model')}"),
    )
    label = f"{style.percent(level)} of paths from new"
    ax.fill_between(k, band["lower"], band["upper"], color=style.BLUE, label=label, **style.BAND)
    style.whole_numbers(ax.xaxis)
    ax.set_xlim(left=0)
    ax.set_ylim(bottom=0)
    time = style.in_unit("Cumulative time", own.unit)
    return style.finish(ax, "Failure number", time, note=note, legend="upper left")
