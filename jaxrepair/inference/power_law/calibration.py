"""Tests of a fleet whose null laws are simulated.

With a parameter for each system, the χ² law errs a little for each one that has few failures,
and the errors add up: on a large fleet of like systems it rejects almost always.
"""

import numpy as np
from scipy.special import log_softmax, xlogy

from jaxrepair.data.spells import FROM_NEW
from jaxrepair.inference.checks.sequential import DRAWS_BETWEEN_LOOKS, Enough, Outcome, Stopping
from jaxrepair.inference.power_law.maxima import MOST_SHAPE, PowerLaws, own_scales
from jaxrepair.inference.power_law.scenario import KINDS
from jaxrepair.inference.power_law.sufficient import NO_LENGTH, Tallies, Units, log_increments

_SIZE_AT_ONCE = 50_000
# Below this size all the usual draws take a fraction of a second, and give a finer p-value.
_COSTLY_SIZE = 300
# Two likelihood ratios that differ by less than this differ by rounding.
_SAME = 1e-6
_NO_TEST = Outcome(np.nan, sample=np.empty(0))
_Stream = np.random.Generator


def usual_stopping(spells: Tallies) -> Stopping:
    """Fewer draws on a large fleet. A test on 39 keeps its level, and loses a little power."""
    most = DRAWS_BETWEEN_LOOKS * int(np.clip(75_000 // _size(spells), 2, 50)) - 1
    return Stopping(most, early=_size(spells) >= _COSTLY_SIZE)


def _size(spells: Tallies) -> int:
    return spells.unit.size + int(spells.failures.sum()) // 8


def simulated_test(
    spells: Tallies, null: int, alternative: int, stopping: Stopping, stream: _Stream
) -> tuple[float, Outcome]:
    """The likelihood ratio of two scenarios and its test; NaN if the data cannot tell.

    Where the null gives each system its own scale, the test is conditional on each system's
    number of failures and on the failures that ended a spell. That removes the scales, whose
    estimates would bias it. Otherwise whole fleets are drawn from the null's fit, and scales are
    compared with the shape held at its pooled estimate, for the same reason.
    """
    systems, pooled = int(spells.unit[-1]) + 1, KINDS[null][1] == "common"
    spells = spells if pooled else spells.without_closing()
    fitted = _fit(spells, null, systems)
    if np.isnan(fitted.shape[0]):  # The shape has no effect, so 1 will do.
        fitted = _fit(spells, 6, systems)
    shape, log_scale = fitted.shape[0], fitted.log_scale[0]
    if not spells.failures.any() or shape == MOST_SHAPE:
        return np.nan, _NO_TEST

    def ratios(fleets: Tallies) -> np.ndarray:
        smaller = _fit(fleets, null, systems)
        if KINDS[null][1] != KINDS[alternative][1]:
            return _deviance(fleets, np.nan_to_num(smaller.shape, nan=1.0), systems)
        return 2 * (_fit(fleets, alternative, systems).loglik - smaller.loglik)

    def draw(copies: int) -> Tallies:
        fleets = spells.repeated(copies)
        if pooled:
            return _drawn_anew(fleets, shape, log_scale, stream)
        return _placed(fleets, fleets.total(fleets.failures).astype(int), shape, stream)

    def simulate(enough: Enough | None) -> np.ndarray:
        copies = max(_SIZE_AT_ONCE // _size(spells), 1)
        copies, found = min(copies, DRAWS_BETWEEN_LOOKS) if enough else copies, np.empty(0)
        for done in range(0, stopping.most, copies):
            found = np.append(found, ratios(draw(min(copies, stopping.most - done))))
            if enough and enough(found):
                break
        return found

    observed = float(ratios(spells)[0])
    outcome = stopping.run(simulate, lambda found: int(np.sum(found >= observed - _SAME)))
    if np.all(np.append(outcome.sample, observed) < _SAME):
        return np.nan, _NO_TEST
    return max(observed, 0.0), outcome


def _fit(fleets: Tallies, scenario: int, systems: int) -> PowerLaws:
    """Any scenario but the second, on fleets of this many systems."""
    shapes, scales = KINDS[scenario]
    units = systems if scales == "own" else 1
    sharing = {"own": 1, "common": units, "fixed": None}[shapes]
    laws = own_scales(Units(fleets.pooled(systems // units)), sharing=sharing)
    return laws._replace(loglik=laws.loglik.reshape(-1, units).sum(axis=1))


def _deviance(fleets: Tallies, shapes: np.ndarray, systems: int) -> np.ndarray:
    """Twice the gain from a scale for each system, with each fleet's shape held."""
    units, shape = Units(fleets), np.repeat(shapes, systems)
    log_exposure = (units.terms(shape).exposure[0] + shape * units.log_top).reshape(-1, systems)
    counts = units.failures.reshape(-1, systems)
    observed = counts / np.maximum(counts.sum(axis=1, keepdims=True), 1)
    return 2 * np.sum(xlogy(counts, observed) - counts * log_softmax(log_exposure, axis=1), axis=1)


def _placed(spells: Tallies, counts: np.ndarray, shape: float, stream: _Stream) -> Tallies:
    """These spells with so many failures in each system, wherever the power law puts them."""
    firsts = spells.firsts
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


def _drawn_anew(spells: Tallies, shape: float, log_scale: float, stream: _Stream) -> Tallies:
    """A system that was observed to a failure keeps its number of them; any other, its spells."""
    unit, last = spells.unit, np.diff(spells.unit, append=-1) != 0
    weight = np.exp(log_increments(spells.log_end - log_scale, spells.growth, shape)[0])
    stopped, counts = spells.closing[last] > 0, spells.total(spells.failures).astype(int)
    if not stopped.any():
        return _placed(spells, stream.poisson(spells.total(weight)), shape, stream)
    # Such a system runs through its spells, and past the last, until it has used up its exposure.
    before = np.cumsum(weight) - weight
    left = (
        np.where(stopped, stream.gamma(counts), np.inf)[unit] - before + before[spells.firsts][unit]
    )
    closes = stopped[unit] & (left > 0) & ((left <= weight) | last)
    log_start = np.where(spells.growth < FROM_NEW, spells.log_end - spells.growth, -np.inf)
    log_spent, log_left = shape * (log_start - log_scale), np.log(np.where(closes, left, 1.0))
    growth = np.minimum(np.logaddexp(0.0, log_left - log_spent) / shape, FROM_NEW)
    log_end = log_scale + np.logaddexp(log_spent, log_left) / shape
    cut = spells._replace(
        log_end=np.where(closes, log_end, spells.log_end),
        growth=np.select([closes, left <= 0], [growth, NO_LENGTH], spells.growth),
    )
    counts = np.where(stopped, counts - 1, stream.poisson(spells.total(weight)))
    inner = _placed(cut, counts, shape, stream)
    return inner._replace(timed=inner.timed + closes, log_sum=inner.log_sum + closes * cut.log_end)


def _filled(spells: Tallies, counts: np.ndarray, shape: float, stream: _Stream) -> Tallies:
    """These spells with so many failures each, at ages drawn from the power law."""
    nothing = np.zeros_like(counts)
    if spells.counted.any():
        return spells._replace(timed=nothing, log_sum=nothing * 0.0, counted=counts)
    owner = np.repeat(np.arange(counts.size), counts)
    share = -np.expm1(-shape * spells.growth)
    below_end = np.log1p(-stream.random(owner.size) * share[owner]) / shape
    log_sum = counts * spells.log_end + np.bincount(owner, below_end, counts.size)
    return spells._replace(timed=counts, log_sum=log_sum)
