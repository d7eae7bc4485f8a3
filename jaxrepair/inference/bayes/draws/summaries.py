"""Points and intervals from draws of one quantity."""

import math

import numpy as np
from jaxtyping import Float

from jaxrepair._checks import check_level

Draws = Float[np.ndarray, "..."]
_BINS = 512


def hpd(draws: Draws, level: float = 0.95) -> tuple[float, float]:
    """The shortest interval that holds `level` of the draws. Infinite ones count."""
    check_level(level)
    ordered = np.sort(np.asarray(draws, float), axis=None)
    if ordered.size == 0 or np.isnan(ordered[-1]):
        return math.nan, math.nan
    inside = math.ceil(level * ordered.size)
    lower, upper = ordered[: ordered.size - inside + 1], ordered[inside - 1 :]
    with np.errstate(invalid="ignore"):
        best = np.argmin(np.nan_to_num(upper - lower, nan=np.inf, posinf=np.inf))
    return float(lower[best]), float(upper[best])


def mode(draws: Draws) -> float:
    """The peak of a kernel estimate of the density of the finite draws."""
    values = np.asarray(draws, float).ravel()
    values = values[np.isfinite(values)]
    lower, upper = hpd(values, 0.5)
    if not lower < upper:
        return lower
    # The densest half sets the scale, so a long tail does not blur the peak. The power of the
    # sample size is the one that suits a density's slope.
    width = upper - lower
    bandwidth = 0.65 * width * values.size ** (-1 / 7)
    window = max(values.min(), lower - 3 * width), min(values.max(), upper + 3 * width)
    counts = np.histogram((values - window[0]) / (window[1] - window[0]), _BINS, (0, 1))[0]
    step = (window[1] - window[0]) / _BINS
    reach = min(math.ceil(4 * bandwidth / step), _BINS)
    kernel = np.exp(-0.5 * (np.arange(-reach, reach + 1) * step / bandwidth) ** 2)
    # Reflection keeps a peak that lies on a bound from moving inwards.
    density = np.convolve(np.pad(counts, reach, "symmetric"), kernel, "valid")
    return float(window[0] + (np.argmax(density) + 0.5) * step)


def describe(draws: Draws, level: float) -> dict[str, float]:
    lower, upper = hpd(draws, level)
    with np.errstate(invalid="ignore", over="ignore"):
        mean, sd, median = np.mean(draws), np.std(draws, ddof=1), np.median(draws)
    points = {"mean": mean, "sd": sd, "median": median, "mode": mode(draws)}
    return {key: float(x) for key, x in points.items()} | {"lower": lower, "upper": upper}
