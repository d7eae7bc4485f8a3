"""The maximum likelihood of each scenario, at a cost linear in the number of systems."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.special import xlogy

from jaxrepair.inference.power_law.sufficient import Units

# A shape that reaches one of these is taken to go to zero or to infinity.
LEAST_SHAPE, MOST_SHAPE = 1e-6, 1e6
_MOST_STEPS = 120
# Slopes at those two ends that are rounding: at the least shape, terms of 1/shape cancel.
_LEVEL_AT_LEAST, _LEVEL_AT_MOST = 1e-8, 1e-12
# Steps in ln(shape) that end the search. A Newton step leaves an error of only its square.
_LAST_NEWTON_STEP, _LAST_HALVING = 1e-7, 1e-11
# How far below the best, in log-likelihood, one system's narrow peak might still lift the profile.
_REACH = 15.0


class PowerLaws(NamedTuple):
    """One power law for each unit. A variance is NaN where there is no regular maximum."""

    shape: np.ndarray
    log_scale: np.ndarray
    shape_variance: np.ndarray
    log_scale_variance: np.ndarray
    loglik: np.ndarray


def best_shapes(
    slopes: Callable[[np.ndarray], tuple[np.ndarray, ...]], start: np.ndarray
) -> np.ndarray:
    """Where each of many functions of a shape stops rising, from their first two derivatives.

    Newton's method runs on 1/shape, in which the usual likelihood equation is linear, and falls
    back on halving a bracket. Where a function is flat the result is NaN.
    """
    low, high = np.full(start.size, LEAST_SHAPE), np.full(start.size, MOST_SHAPE)
    falls, rises = slopes(low)[0] <= _LEVEL_AT_LEAST, slopes(high)[0] >= -_LEVEL_AT_MOST
    shape = np.where(rises, high, np.where(falls, low, start))
    done, strides = falls | rises, [np.inf, np.inf]
    for _ in range(_MOST_STEPS):
        if done.all():
            break
        slope, bend = slopes(shape)
        low, high = np.where(slope > 0, shape, low), np.where(slope > 0, high, shape)
        with np.errstate(all="ignore"):
            newton = shape / (1 + slope / (shape * bend))
            stride = np.abs(np.log(newton / shape))
        trusted = (bend < 0) & (newton >= low) & (newton <= high) & (stride < strides[0] / 2)
        moved = np.where(trusted, newton, np.sqrt(low * high))
        strides = [strides[1], np.abs(np.log(moved / shape))]
        shape = np.where(done, shape, moved)
        done = done | (strides[1] < np.where(trusted, _LAST_NEWTON_STEP, _LAST_HALVING))
    return np.where(falls & rises, np.nan, shape)


def is_regular(shape: np.ndarray) -> np.ndarray:
    return (shape > LEAST_SHAPE) & (shape < MOST_SHAPE)


def own_scales(units: Units, *, sharing: int | None) -> PowerLaws:
    """A scale for each unit, and a shape for each run of `sharing` units; None for a shape of 1.

    A unit's expected number of failures is orthogonal to the shape and has a closed form, so the
    arrow-shaped Hessian reduces to the curvature of the profile.
    """
    count = units.failures

    def slopes(shapes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        timing, exposure = units.terms(np.repeat(shapes, sharing or 1))
        slope, bend = (
            (timing[order] - count * exposure[order]).reshape(shapes.size, -1).sum(axis=1)
            for order in (1, 2)
        )
        return slope, bend

    found, variance = np.ones(count.size), np.zeros(count.size)
    if sharing is not None:
        found = best_shapes(slopes, np.ones(count.size // sharing))
        bend = slopes(np.nan_to_num(found, nan=1.0))[1]
        variance = -1 / np.where(is_regular(found) & (bend < 0), bend, np.nan)
        found, variance = np.repeat(found, sharing), np.repeat(variance, sharing)
    shape = np.nan_to_num(found, nan=1.0)
    timing, exposure = units.terms(shape)
    some = np.where(count > 0, count, np.nan)
    log_scale = (exposure[0] - np.log(some)) / found
    return PowerLaws(
        shape=found,
        log_scale=np.where(count > 0, units.log_top + log_scale, np.inf),
        shape_variance=variance,
        log_scale_variance=(1 / some + (exposure[1] - log_scale) ** 2 * variance) / shape**2,
        loglik=timing[0] - count * (exposure[0] + 1) + xlogy(count, count),
    )


def common_scale(units: Units, separate: PowerLaws, pooled: PowerLaws) -> PowerLaws:
    """One scale, and a shape for each unit. Every unit needs a failure.

    The profile in the scale can have a narrow peak at each unit's own estimate, so it is scanned
    at those before it is polished.
    """
    from scipy.optimize import minimize_scalar

    start, heights = np.where(is_regular(separate.shape), separate.shape, 1.0), {}

    def best_at(log_scale: float) -> np.ndarray:
        found = best_shapes(lambda shape: _at_scale(units, shape, log_scale)[1:3], start)
        return np.nan_to_num(found, nan=1.0)

    def height(log_scale: float) -> float:
        if log_scale not in heights:
            heights[log_scale] = _at_scale(units, best_at(log_scale), log_scale)[0].sum()
        return heights[log_scale]

    def around(margin: float) -> tuple[float, float]:
        """The scanned scales next beyond those that come within `margin` of the best."""
        scales = [min(heights) - 5, *sorted(heights), max(heights) + 5]
        best = max(heights.values())
        near = [i for i, x in enumerate(scales) if heights.get(x, -np.inf) >= best - margin]
        return scales[near[0] - 1], scales[near[-1] + 1]

    peaks = np.sort(separate.log_scale[is_regular(separate.shape)])
    height(float(pooled.log_scale[0]) if is_regular(pooled.shape[0]) else units.log_top.mean())
    points = int(np.clip(20_000 // start.size, 9, 64))
    for _ in range(3):
        if peaks.size:
            for peak in peaks[np.linspace(0, peaks.size - 1, points).round().astype(int)]:
                height(peak)
        low, high = around(_REACH)
        peaks = peaks[(peaks > low) & (peaks < high)]
    minimize_scalar(lambda x: -height(x), bounds=around(0.0), options={"xatol": 1e-9})
    log_scale = max(heights, key=heights.__getitem__)

    shape = best_at(log_scale)
    loglik, _, bend, cross, scale_bend = _at_scale(units, shape, log_scale)
    # The Hessian is an arrow, so its inverse follows from one Schur complement.
    inverse = 1 / np.where(is_regular(shape) & (bend < 0), bend, np.nan)
    reduced = scale_bend.sum() - np.nansum(cross**2 * inverse)
    variance = -1 / reduced if reduced < 0 else np.nan
    each = np.ones(shape.size)
    shape_variance = (cross * inverse) ** 2 * variance - inverse
    return PowerLaws(shape, log_scale * each, shape_variance, variance * each, loglik)


def _at_scale(units: Units, shape: np.ndarray, log_scale: float) -> tuple[np.ndarray, ...]:
    """Each unit's log-likelihood and its derivatives: shape, shape², shape·ln scale, ln scale²."""
    timing, exposure = units.terms(shape)
    count, offset = units.failures, log_scale - units.log_top
    expected, lever = np.exp(np.minimum(exposure[0] - shape * offset, 500)), exposure[1] - offset
    return (
        timing[0] - count * shape * offset - expected,
        timing[1] - count * offset - expected * lever,
        timing[2] - expected * (lever**2 + exposure[2]),
        expected * (1 + shape * lever) - count,
        -expected * shape**2,
    )
