"""Tests of a fleet whose null laws are simulated.

With a parameter for each system, the χ² law errs a little for each one that has few failures,
and the errors add up: on a large fleet of like systems it rejects almost always.
"""

from collections.abc import Callable

import numpy as np

from jaxrepair._precision import Values
from jaxrepair.inference.scenarios.maxima import MOST_SHAPE, PowerLaws, own_scales
from jaxrepair.inference.scenarios.scenario import KINDS
from jaxrepair.inference.scenarios.spells import FROM_NEW, Spells, Units, log_increments

_SIZE_AT_ONCE = 50_000
_Stream = np.random.Generator


def usual_draws(spells: Spells) -> int:
    """Fewer on a large fleet. A test on 39 draws still has its level, and nearly all its power."""
    return 20 * int(np.clip(75_000 // _size(spells), 2, 50)) - 1


def _size(spells: Spells) -> int:
    return spells.unit.size + int(spells.failures.sum()) // 8


def simulated_test(
    spells: Spells, null: int, alternative: int, draws: int, stream: _Stream
) -> tuple[float, float]:
    """The likelihood ratio of two scenarios and its p-value; NaN if the data cannot tell.

    Where the null gives each system its own scale, the test is conditional on each system's
    number of failures and on the failures that ended a spell. That removes the scales, whose
    estimates would bias it. Otherwise whole fleets are drawn from the null's fit.
    """
    systems, pooled = int(spells.unit[-1]) + 1, KINDS[null][1] == "common"
    spells = spells if pooled else spells.without_closing()
    fitted = _fit(spells, null, systems)
    if np.isnan(fitted.shape[0]):  # The shape has no effect, so 1 will do.
        fitted = _fit(spells, 6, systems)
    shape, log_scale = fitted.shape[0], fitted.log_scale[0]
    if not spells.failures.any() or shape == MOST_SHAPE:
        return np.nan, np.nan

    def ratios(fleets: Spells) -> Values:
        return 2 * (_fit(fleets, alternative, systems).loglik - _fit(fleets, null, systems).loglik)

    def draw(copies: int) -> Spells:
        fleets = spells.repeated(copies)
        if pooled:
            return _drawn_anew(fleets, shape, log_scale, stream)
        return _rearranged(fleets, shape, stream)

    return _p_value(ratios, draw, spells, draws)


def _p_value(
    ratios: Callable[[Spells], Values], draw: Callable[[int], Spells], spells: Spells, draws: int
) -> tuple[float, float]:
    observed, copies = float(ratios(spells)[0]), max(_SIZE_AT_ONCE // _size(spells), 1)
    simulated = np.concatenate(
        [ratios(draw(min(copies, draws - done))) for done in range(0, draws, copies)]
    )
    if np.all(np.append(simulated, observed) < 1e-6):
        return np.nan, np.nan
    return max(observed, 0.0), float((1 + np.sum(simulated >= observed - 1e-6)) / (1 + draws))


def _fit(fleets: Spells, scenario: int, systems: int) -> PowerLaws:
    """Any scenario but the second, on fleets of this many systems."""
    shapes, scales = KINDS[scenario]
    units = systems if scales == "own" else 1
    sharing = {"own": 1, "common": units, "fixed": None}[shapes]
    laws = own_scales(Units(fleets.pooled(systems // units)), sharing=sharing)
    return laws._replace(loglik=laws.loglik.reshape(-1, units).sum(axis=1))


def _rearranged(spells: Spells, shape: float, stream: _Stream) -> Spells:
    """Each system's failures, placed afresh within its spells."""
    firsts, counts = spells.firsts, spells.total(spells.failures).astype(int)
    if firsts.size == spells.unit.size:
        return _filled(spells, counts, shape, stream)
    log_weight = log_increments(spells.log_end, spells.growth, shape)[0]
    weight = np.exp(log_weight - np.maximum.reduceat(log_weight, firsts)[spells.unit])
    # Each unit's weights sum to one, so unit i owns the stretch from i to i + 1.
    edges = np.cumsum(weight / spells.total(weight)[spells.unit])
    owner = np.repeat(np.arange(counts.size), counts)
    lasts = np.append(firsts[1:], edges.size) - 1
    chosen = np.searchsorted(edges, owner + stream.random(owner.size))
    counts = np.bincount(chosen.clip(firsts[owner], lasts[owner]), minlength=edges.size)
    return _filled(spells, counts, shape, stream)


def _drawn_anew(spells: Spells, shape: float, log_scale: float, stream: _Stream) -> Spells:
    """A spell that a failure ended keeps its number of failures; any other keeps its length."""
    ended = spells.closing > 0
    log_end = spells.log_end - log_scale
    counts = stream.poisson(np.exp(log_increments(log_end, spells.growth, shape)[0]))
    log_before = shape * (log_end - np.where(spells.growth < FROM_NEW, spells.growth, np.inf))
    log_added = np.log(stream.gamma(np.where(ended, spells.failures, 1)))
    growth = np.minimum(np.logaddexp(0.0, log_added - log_before) / shape, FROM_NEW)
    spells = spells._replace(
        log_end=log_scale + np.where(ended, np.logaddexp(log_before, log_added) / shape, log_end),
        growth=np.where(ended, growth, spells.growth),
    )
    inner = _filled(spells, np.where(ended, spells.failures - 1, counts), shape, stream)
    return inner._replace(
        timed=inner.timed + ended, log_sum=inner.log_sum + ended * spells.log_end, closing=ended * 1
    )


def _filled(spells: Spells, counts: Values, shape: float, stream: _Stream) -> Spells:
    """These spells with so many failures each, at ages drawn from the power law."""
    nothing = np.zeros_like(counts)
    if spells.counted.any():
        return spells._replace(timed=nothing, log_sum=nothing * 0.0, counted=counts)
    owner = np.repeat(np.arange(counts.size), counts)
    share = -np.expm1(-shape * spells.growth)
    below_end = np.log1p(-stream.random(owner.size) * share[owner]) / shape
    log_sum = counts * spells.log_end + np.bincount(owner, below_end, counts.size)
    return spells._replace(timed=counts, log_sum=log_sum)
