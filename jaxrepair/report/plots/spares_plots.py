"""The plot of a stock of spares. It imports what it draws, which most reports never need."""

from typing import TYPE_CHECKING

import numpy as np
from matplotlib import ticker
from matplotlib.axes import Axes

from jaxrepair._display import number
from jaxrepair.report.plots import style

if TYPE_CHECKING:
    from jaxrepair.decisions.spares.spares_result import Spares

# The curve ends where so small a share of the allowed risk is left.
_RISK_LEFT = 0.05


def spares(result: "Spares", *, mode: str | None = None, ax: Axes | None = None) -> Axes:
    """Plot the probability that each stock is enough, for the parts most in demand.

    A single curve has beside it what a Poisson demand with the same mean would give.

    Args:
        result: The result of `spares`.
        mode: The name of one part, to show it alone.
        ax: The axes to draw on; by default those of a new figure.

    Returns:
        The axes.

    Example:
        >>> model = jrp.VirtualAge(jrp.Weibull(100.0, 2.5), jrp.Perfect())
        >>> ax = jrp.plots.spares(jrp.spares(model, systems=5, horizon=300.0))
        >>> ax.get_xlabel()
        'Stock for the next 300'
    """
    from scipy.stats import poisson

    from jaxrepair.decisions.spares.spares_result import Spares

    style.expect(result, Spares, "the result of spares")
    busiest = sorted(result.modes, key=lambda name: -result.modes[name].mean)
    names: list = busiest[: len(style.COLOURS)] if mode is None and busiest else [mode]
    curves, ax = [result.coverage(name) for name in names], style.axes(ax)
    for name, curve, colour, dashes in zip(
        names, curves, style.COLOURS, style.DASHES, strict=False
    ):
        own = result.modes.get(name, result)
        top = np.searchsorted(curve["probability"], 1 - _RISK_LEFT * (1 - result.level))
        stocks, enough = (curve[x].to_numpy()[: top + 1] for x in ("stock", "probability"))
        # The last step needs a tread.
        stocks, enough = np.append(stocks, stocks[-1] + 1), np.append(enough, enough[-1])
        label = style.literal(f"{style.shortened(name or 'Stock')}: {own.stock:,}")
        ax.step(stocks, enough, where="post", color=colour, linestyle=dashes, label=label)
        ax.plot(own.stock, own.probability, "o", color=colour, ms=5)
        if len(names) == 1 and own.poisson_stock is not None:
            stocks = np.union1d(stocks, own.poisson_stock + np.arange(2))
            label = f"Poisson rule: {own.poisson_stock:,}"
            rule = poisson.cdf(stocks, own.mean)
            ax.step(stocks, rule, "--", where="post", color=style.GREY, lw=1, label=label)
    ax.axhline(result.level, color=style.INK, lw=0.6)
    ax.set_ylim(0, 1.03)
    ax.yaxis.set_major_formatter(ticker.PercentFormatter(1))
    span = f"{number(result.horizon, 6)} {style.shortened(result.unit or '')}".strip()
    hidden = mode is None and len(busiest) > len(names)
    note = f"The {len(names)} parts most in demand of {len(busiest)}" if hidden else ""
    style.finish(
        ax, f"Stock for the next {span}", "Probability that it is enough", note=note, legend="above"
    )
    ax.locator_params(axis="x", integer=True)
    return ax
