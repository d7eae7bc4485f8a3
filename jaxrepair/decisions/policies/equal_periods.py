"""The best equal periods: up to a horizon, or with a renewal at the end of every so many."""

import functools
import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from jaxrepair._blas import on_one_thread
from jaxrepair._precision import Values
from jaxrepair.decisions.plans.costs import Costs
from jaxrepair.decisions.policies.timed_stops import MOST_INTERVALS, Stops, rate_of
from jaxrepair.theory.counts.refining import RESOLUTIONS, Resolution

# A renewal after so many periods is as good as none.
MOST_PERIODS = 2**14
# The best period is sought within this factor of a guess, and then again if it is at the end.
_BRACKET, _MOST_BRACKETS = 3.0, 5
# A grid serves a search if it has the cost at the end of it right to this share.
_CLOSE_ENOUGH = 2e-4


class EqualPeriods(NamedTuple):
    """So many periods and their cost rate. With no `period`, the rate is that with no stop.

    Attributes:
        resolution: Of a grid that is fine enough there, if a grid applies.
    """

    period: float | None
    periods: int
    rate: float | None
    availability: float | None = None
    resolution: Resolution | None = None


def least_count(cost: Callable[[int], float], start: int, most: int, stride: int = 1) -> int:
    """Downhill from `start`, in strides that double while they gain and then shrink."""
    best, growing = start, True
    while cost(best) == math.inf and best < most:
        best = min(2 * best, most)
    while stride:
        near = min(best + stride, most), max(best - stride, 1)
        better = next((count for count in near if cost(count) < cost(best)), None)
        if better is None:
            growing, stride = False, stride // 2
        else:
            best, stride = better, stride * (1 + growing)
    return best


@on_one_thread()
@np.errstate(all="ignore")
def best_equal_periods(
    stops: Stops, costs: Costs, *, renewal: Values | None = None, horizon: float | None = None
) -> EqualPeriods:
    """That divide the `horizon`, or of which the last ends in a renewal at that cost."""

    def rate(period: float, count: int, resolution: Resolution | None) -> float:
        lengths = np.full(count, period)
        found = rate_of(
            costs, renewal, lengths, stops.failures(lengths, costs.discount, resolution)
        )
        return float(found) if found < math.inf else math.inf

    guess = stops.life * math.sqrt(min((renewal or costs.pm) / costs.failure, 1.0))
    for resolution in RESOLUTIONS[2:5] if stops.wear else ():
        found = _search(functools.partial(rate, resolution=resolution), stops, guess, horizon)
        if found.period is None or found.rate is None:
            return found
        checked = rate(found.period, found.periods, None)
        if abs(checked - found.rate) < _CLOSE_ENOUGH * checked:
            return found._replace(rate=checked, resolution=resolution)
    return _search(functools.partial(rate, resolution=None), stops, guess, horizon)


def _search(
    rate: Callable[[float, int], float], stops: Stops, guess: float, horizon: float | None
) -> EqualPeriods:
    from scipy.optimize import minimize_scalar

    guesses = {0: guess}

    @functools.cache
    def best_of(count: int) -> EqualPeriods:
        if horizon is not None:
            return EqualPeriods(horizon / count, count, rate(horizon / count, count))
        period = guesses[min(guesses, key=lambda known: abs(known - count))]
        for _ in range(_MOST_BRACKETS):
            found = minimize_scalar(
                # Where the cost runs away, the slope must still lead back to shorter periods.
                lambda x, at=period: min(math.log(rate(at * _BRACKET**x, count)), 1e3 + x),
                bounds=(-1, 1),
                options={"xatol": 1e-9 if stops.traceless and count <= MOST_INTERVALS else 3e-3},
            )
            period *= _BRACKET ** float(found.x)
            if abs(found.x) < 0.99:
                guesses[count] = period
                return EqualPeriods(period, count, rate(period, count))
        return EqualPeriods(None, count, rate(period, count))

    most = MOST_PERIODS if stops.wear else MOST_INTERVALS
    return best_of(least_count(lambda count: best_of(count).rate or math.inf, 1, most))
