"""Plots that compare groups of assets."""

import numpy as np
from matplotlib.axes import Axes

from jaxrepair.errors import ModelError
from jaxrepair.inference.groups.group_result import GroupComparison
from jaxrepair.report.plots import style


def groups(result: GroupComparison, *, difference: bool = False, ax: Axes | None = None) -> Axes:
    """Plot each group's mean cumulative number of failures, with its pointwise band.

    Args:
        result: The result of `compare_groups`. Its five largest groups are shown.
        difference: Show each curve less that of the reference group. Two groups may differ even
            where their own bands overlap, and this band allows for that.
        ax: The axes to draw on; by default those of a new figure.

    Returns:
        The axes.

    Example:
        >>> sites = {"system": list("AABBCCDD"), "site": list("NNNNSSSS")}
        >>> data = jrp.read(sites | {"time": [2, 5, 3, 7, 4, 9, 6, 8]}, end=10)
        >>> ax = jrp.plots.groups(jrp.compare_groups("hpp", data))
        >>> ax.get_legend_handles_labels()[1]
        ['N', 'S']
    """
    style.expect(result, GroupComparison, "the result of compare_groups")
    lines = _differences(result) if difference else _curves(result)
    sizes = result.to_frame()["systems"]
    # A group has one colour in both plots, and the reference has the first.
    largest = sorted(result.mcf, key=lambda name: -sizes[name])[: len(style.COLOURS)]
    shown = [name for name in largest if name in lines]
    ax = style.axes(ax)
    for name, colour, dashes in zip(largest, style.COLOURS, style.DASHES, strict=False):
        if name not in lines:
            continue
        time, centre, lower, upper = lines[name]
        label = style.literal(style.shortened(name))
        ax.step(time, centre, where="post", color=colour, linestyle=dashes, lw=1.2, label=label)
        ax.fill_between(time, lower, upper, step="post", color=colour, **style.BAND)
    note = f"With pointwise {style.percent(result.level)} bands"
    if len(shown) < len(lines):
        note += f"; the {len(shown)} largest of {len(lines):,} groups"
    ax.set_xlim(left=0)
    quantity = "Cumulative failures per system"
    if difference:
        ax.axhline(0, color=style.GREY, linewidth=1)
        quantity = f"Failures per system, less {style.shortened(result.reference, 16)}"
    else:
        ax.set_ylim(bottom=0)
    age = style.in_unit("Age", result.pooled.data.unit)
    return style.finish(ax, age, quantity, note=note, legend="above")


def _curves(result: GroupComparison) -> dict[str, list[np.ndarray]]:
    lines = {}
    for name, curve in result.mcf.items():
        kept = style.spread(curve.time.size)
        lines[name] = [
            np.concatenate([[0.0], curve.time[kept], [curve.end]]),
            *(
                np.pad(np.append(0.0, values[kept]), (0, 1), "edge")
                for values in (curve.mcf, curve.lower, curve.upper)
            ),
        ]
    return lines


def _differences(result: GroupComparison) -> dict[str, list[np.ndarray]]:
    frame = result.difference
    if frame.empty:
        raise ModelError("A difference has a band only between groups of two systems or more.")
    return {
        str(name): list(rows[["time", "difference", "lower", "upper"]].to_numpy(float).T)
        for name, rows in frame.groupby("group", sort=False)
    }
