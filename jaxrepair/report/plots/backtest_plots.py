"""Plots of how well past predictions held."""

from collections.abc import Sequence
from typing import Any

from matplotlib.axes import Axes

from jaxrepair.errors import ModelError
from jaxrepair.inference.backtests.backtest_result import Backtest
from jaxrepair.report.plots import style


def calibration(
    result: Backtest,
    models: str | Sequence[str] | None = None,
    *,
    level: float = 0.95,
    ax: Axes | None = None,
) -> Axes:
    """Plot how often a failure came by the time to which a model gave each probability.

    A curve above the diagonal means that failures came sooner than predicted.

    Args:
        result: The result of `backtest`.
        models: The names of up to five of its models; by default the best and the constant
            rate.
        level: The probability of the pointwise band, which is that of the first model.
        ax: The axes to draw on; by default those of a new figure.

    Returns:
        The axes.

    Example:
        >>> data = jrp.datasets.load("transformers")
        >>> result = jrp.backtest(["nhpp"], data, origins=4, plug_in=True)
        >>> ax = jrp.plots.calibration(result)
        >>> ax.get_ylabel()
        'Share that came by then'
    """
    style.expect(result, Backtest, "the result of backtest")
    if models is None:
        models = list(dict.fromkeys([result.best, result.reference]))
    names = [models] if isinstance(models, str) else list(models)
    if not 0 < len(names) <= len(style.COLOURS):
        raise ModelError(f"Name from 1 to {len(style.COLOURS)} of the backtest's models.")
    curves = [result.calibration(name, level=level) for name in names]
    ax = style.axes(ax)
    for name, curve, colour, dashes in zip(
        names, curves, style.COLOURS, style.DASHES, strict=False
    ):
        label = "Constant rate" if name == result.reference else style.shortened(name, 40)
        look: dict[str, Any] = {"color": colour, "linestyle": dashes, "linewidth": 1.5, "zorder": 3}
        ax.plot(curve.predicted, curve.observed, label=style.literal(label), **look)
    ax.plot([0, 1], [0, 1], color=style.GREY, linewidth=1, label="Perfect calibration")
    band, label = curves[0], f"{style.percent(level)} pointwise band"
    ax.fill_between(
        band.predicted, band.lower, band.upper, color=style.GREY, label=label, **style.BAND
    )
    ax.set(xlim=(0, 1), ylim=(0, 1.01))
    return style.finish(
        ax,
        "Predicted probability of a failure by then",
        "Share that came by then",
        legend="upper left",
    )
