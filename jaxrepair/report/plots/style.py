"""The look that the plots share, set on each axes and never globally, and safe labels."""

import contextvars
import functools
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib import font_manager, ticker
from matplotlib.axes import Axes
from matplotlib.axis import Axis

from jaxrepair._display import listing, printable
from jaxrepair.data.histories import Histories
from jaxrepair.errors import ModelError

# From Okabe and Ito's palette. Line styles and markers differ too, for print in grey.
BLUE, RED, GREEN, ORANGE, PURPLE = "#0072B2", "#D55E00", "#009E73", "#E69F00", "#CC79A7"
INK, GREY = "#222222", "#777777"
COLOURS = (BLUE, RED, GREEN, PURPLE, ORANGE)
DASHES = ("-", "--", "-.", ":", (0, (5, 1, 1, 1, 1, 1)))
BAND: dict[str, Any] = {"alpha": 0.18, "linewidth": 0}
SIZE = (6.0, 3.8)
MOST_POINTS, MOST_LABELS = 1500, 30
_LEGEND_LETTERS = 62

# True while drawing an SVG whose text a browser will set, in whichever font has the characters.
any_glyph = contextvars.ContextVar("any_glyph", default=False)
_AS_ESCAPED: dict[str, Any] = {"parse_math": True, "usetex": False}


def axes(ax: Axes | None) -> Axes:
    if ax is None:
        from matplotlib import pyplot

        ax = pyplot.subplots(figsize=SIZE, layout="constrained")[1]
    ax.spines[["top", "right"]].set_visible(False)
    return ax


@functools.cache
def _has_glyph(font: str, character: str) -> bool:
    return bool(font_manager.get_font(font).get_char_index(ord(character)))


def _drawable(character: str) -> bool:
    if character.isascii():
        return True
    if any_glyph.get():
        return character not in "\ufffe\uffff"  # XML forbids these two.
    families = font_manager.FontProperties().get_family()
    fonts = (font_manager.findfont(font_manager.FontProperties(family=[x])) for x in families)
    return any(_has_glyph(font, character) for font in fonts)


def shortened(name: object, most: int = 28) -> str:
    """Cut from the middle, since asset codes tend to differ at their ends."""
    name = printable(name)
    return name if len(name) <= most else f"{name[: most // 2]}…{name[-(most // 2 - 1) :]}"


def literal(text: object) -> str:
    """Text that matplotlib draws as typed. What the fonts lack is spelt by its code point."""
    spelt = "".join(x if _drawable(x) else ascii(x)[1:-1] for x in printable(text))
    # A legend would drop a label that starts with an underscore.
    return (" " if spelt.startswith("_") else "") + spelt.replace("$", r"\$")


def in_unit(quantity: str, unit: str | None) -> str:
    return f"{quantity} ({shortened(unit)})" if unit else quantity


def per_unit(quantity: str, unit: str | None) -> str:
    singular = unit[:-1] if unit and len(unit) > 3 and unit.endswith("s") else unit
    return f"{quantity} per {shortened(singular or 'unit of time')}"


def percent(level: float) -> str:
    return f"{100 * level:g}%"


def finish(ax: Axes, x: str, y: str, *, note: str = "", legend: str | None = "best") -> Axes:
    """Label the axes. `note` says which part of the data is shown; a legend may be "above"."""
    ax.set_xlabel(literal(x), **_AS_ESCAPED)
    ax.set_ylabel(literal(y), **_AS_ESCAPED)
    labels = ax.get_legend_handles_labels()[1] if legend else []
    shown = len(labels)
    # As many columns as fit across a small figure, counting each handle as six letters.
    fits = sum(len(label) + 6 for label in labels) <= _LEGEND_LETTERS
    columns = max(shown if fits else _LEGEND_LETTERS // (max(map(len, labels)) + 6), 1)
    if shown:
        place: dict[str, Any] = {"loc": legend}
        if legend == "above":
            place = {"loc": "lower left", "bbox_to_anchor": (0, 1), "ncols": columns}
            place |= {"borderaxespad": 0.1, "borderpad": 0.2, "columnspacing": 1.2}
        for text in ax.legend(frameon=False, fontsize="small", **place).get_texts():
            text.update(_AS_ESCAPED)
    if note:
        room = 6 + (14 * -(-shown // columns) if legend == "above" else 0)
        ax.set_title(literal(note), loc="left", fontsize="small", pad=room, **_AS_ESCAPED)
    for axis in (ax.xaxis, ax.yaxis):
        if isinstance(formatter := axis.get_major_formatter(), ticker.ScalarFormatter):
            formatter.set_useOffset(False)
    if isinstance(locator := ax.xaxis.get_major_locator(), ticker.AutoLocator):
        locator.set_params(nbins=6)  # Times have many digits.
    return ax


def name_rows(ax: Axes, names: Sequence[object]) -> None:
    """Name the rows 0, 1, ... from the top down."""
    labels = [literal(shortened(name)) for name in names]
    size = "medium" if len(names) <= 10 else "small" if len(names) <= 20 else "x-small"
    ax.set_yticks(range(len(names)), labels, fontsize=size, **_AS_ESCAPED)
    ax.set_ylim(len(names) - 0.4, -0.6)
    ax.tick_params(axis="y", length=0)


def whole_numbers(axis: Axis) -> None:
    axis.set_major_locator(ticker.MaxNLocator("auto", integer=True, steps=[1, 2, 5, 10]))


def logarithmic(ax: Axes, name: str) -> None:
    """Make the axis "x" or "y" logarithmic, in plain numbers. Call it once the data are drawn."""
    ax.set(**{f"{name}scale": "log"})
    axis = getattr(ax, f"{name}axis")
    decades = np.ptp(np.log10(axis.get_view_interval()))
    axis.set_major_locator(
        ticker.MaxNLocator(5, steps=[1, 2, 5, 10])
        if decades < 0.8
        else ticker.LogLocator(subs=(1, 2, 5) if decades < 2.7 else (1,))
    )
    axis.set_major_formatter(ticker.StrMethodFormatter("{x:g}"))
    axis.set_minor_formatter(ticker.NullFormatter())


def spread(size: int, most: int = MOST_POINTS) -> np.ndarray:
    """About `most` of the positions up to `size`: evenly spaced, and denser at both ends."""
    if size <= most:
        return np.arange(size)
    ends = np.geomspace(1, size, most // 4).astype(int) - 1
    even = np.linspace(0, size - 1, most // 2).astype(int)
    return np.unique(np.concatenate([ends, even, size - 1 - ends]))


def dots(count: int, colour: str = BLUE) -> dict[str, Any]:
    size = 4.0 if count <= 100 else 2.5
    return {"marker": "o", "linestyle": "", "markersize": size, "color": colour, "mew": 0}


def intervals(
    ax: Axes, rows: np.ndarray, centre: np.ndarray, lower: np.ndarray, upper: np.ndarray, label: str
) -> None:
    """Dots on horizontal bars. An end that is infinite runs off the axes."""
    crowded = len(rows) > MOST_LABELS
    bar: dict[str, Any] = {
        "color": BLUE,
        "lw": 0.6 if crowded else 1.2,
        "alpha": 0.5 if crowded else 1,
    }
    ax.plot(centre, rows, **dots(len(rows)), label=label, zorder=3)
    finite = np.concatenate([np.asarray(x, float)[np.isfinite(x)] for x in (centre, lower, upper)])
    ax.hlines(rows, lower, np.where(np.isposinf(upper), np.nan, upper), **bar)
    if np.any(open_ended := np.isposinf(upper) & np.isfinite(lower)):
        edge, rows = 1.15 * finite.max(), np.asarray(rows)[open_ended]
        ax.hlines(rows, np.asarray(lower)[open_ended], edge, **bar)
        ax.plot(np.full(rows.size, edge), rows, ">", color=BLUE, markersize=4)


def expect(given: object, kind: type, wanted: str) -> None:
    if not isinstance(given, kind):
        raise ModelError(f"This plot takes {wanted}, not a {type(given).__name__}.")


def failures_by_system(data: Histories) -> np.ndarray:
    return np.add.reduceat(np.asarray(data.failures), data.offsets[:-1])


def one_system(data: Histories, system: str | int | None) -> tuple[int, str]:
    """The position of a system, by default the one that failed most, and a note that names it."""
    labels = [str(label) for label in data.systems]
    if system is not None and str(system) not in labels:
        raise ModelError(f"The data have no system {system!r}. Give one of {listing(labels)}.")
    at = int(np.argmax(failures_by_system(data))) if system is None else labels.index(str(system))
    why = ", which has the most failures" if system is None else ""
    return at, f"System {shortened(labels[at])}{why}" if len(labels) > 1 else ""
