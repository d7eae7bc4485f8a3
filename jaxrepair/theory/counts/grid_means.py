"""Expected failures from new on a grid, with no PM or with PM at set times.

A PM leaves a system with one number, its age. So a period is a small matrix, which takes the
weights of some ages at its start to those at its end and adds the failures between. Nothing is
drawn, and so derivatives see the jump that a failure makes as it crosses a PM.
"""

from collections.abc import Callable
from typing import Any

import jax
import numpy as np
from jaxtyping import Float

from jaxrepair._blas import on_one_thread
from jaxrepair._precision import Values, is_traced, namespace
from jaxrepair.models.simulation.courses import Course
from jaxrepair.models.simulation.policies import AtTimes, Periodic
from jaxrepair.theory.counts.grids import Axis, Grid, Resolution, Starts, held
from jaxrepair.theory.counts.refining import Accuracy, settled
from jaxrepair.theory.counts.wear import Wear

_Times = Float[Values, " times"]
_Means = Float[Values, "cases times"]

# Errors in fewer failures than this are judged against this many.
NEGLIGIBLE = 1e-9
# A trace cannot tell how many periods there are, so it allows for 2 to this power.
_DOUBLINGS = 24
# Room above the oldest age that PM can leave, since the oldest node is the least accurate.
_HEADROOM, _BESIDE_ZERO = 1.5, 1 / 256
# Longer lists of times take more memory on a grid than they are worth.
_MOST_LISTED_STOPS, _USUAL_AGES = 500, 16


def is_timed(course: Course) -> bool:
    """Whether PM, if any, is by one policy that reads nothing but the clock."""
    if len(course.policies) != 1:
        return not course.policies
    policy: Any = course.policies[0]
    listed = type(policy) is AtTimes and np.size(policy.times) <= _MOST_LISTED_STOPS
    return listed or type(policy) is Periodic


@on_one_thread()
def grid_mean(
    wear: Wear, course: Course, times: _Times, resolution: Resolution, discount: Values = None
) -> _Means:
    """At times above zero, for a course that `is_timed`. Unchecked, and so for any trace."""
    policy: Any = course.policies[0] if course.policies else None
    if isinstance(policy, Periodic):
        return periodic_mean(wear, policy.period, times, resolution, discount)
    if policy is not None and np.size(policy.times):
        return listed_mean(wear, policy.times, times, resolution, discount)
    grid = Grid.over(wear, resolution, times.max(), wear.initial_age, discount)
    gaps = grid.gaps(Starts(wear.initial_age, 0.0, times[None]))
    return gaps.carried(gaps.failed[..., None])[..., 0]


def settled_mean(
    wear: Wear, course: Course, times: _Times, accuracy: Accuracy, discount: Values = None
) -> _Means:
    """`grid_mean` outside a trace, on grids as fine as each case needs; NaN if none will do."""

    def compute(rows: np.ndarray, resolution: Resolution) -> np.ndarray:
        return grid_mean(wear.take(rows), course, times, resolution, discount)

    listed = sum(np.size(getattr(each, "times", 0)) for each in course.policies)
    starts = (times.size + listed) * (_USUAL_AGES if course.policies else 1)
    return settled(compute, wear.size, starts, accuracy, NEGLIGIBLE)


def settled_periodic(
    wear: Wear, periods: _Times, horizon: float, accuracy: Accuracy, discount: Values = None
) -> _Means:
    """As `settled_mean` at the horizon, for each of several periods. One grid serves them all."""

    def compute(rows: np.ndarray, resolution: Resolution) -> np.ndarray:
        return periodic_mean(wear.take(rows), periods, 0 * periods + horizon, resolution, discount)

    return settled(compute, wear.size, 2 * _USUAL_AGES * periods.size, accuracy, NEGLIGIBLE)


def stops_before(period: Values, time: Values) -> Values:
    """How many multiples of the period. One that rounding puts just before `time` is not done."""
    xp = namespace(period, time)
    return xp.maximum(xp.ceil(held(time / period) - 1e-9) - 1, 0)


def _periods(
    wear: Wear, lengths: _Times, horizon: Values, resolution: Resolution, discount: Values
) -> tuple[Float[Values, "cases 1 ages+1"], Float[Values, "cases times ages+1 ages+1"]]:
    """The weights of a new system, and the matrices of periods that end in a PM.

    Weights are over some ages that PM can leave, with one more entry for the failures so far. A
    period of no length does nothing.
    """
    still, longest, horizon = held((wear, lengths.max(), horizon))
    xp, size = namespace(wear, lengths, horizon, discount), resolution.ages
    pm, first = still.pm, still.initial_age
    growth = xp.maximum(pm.older * still.repair.newest, pm.newest)
    steady = growth * longest / xp.maximum(1 - pm.older, 1e-12)
    oldest = xp.minimum(first + _HEADROOM * growth * horizon, xp.maximum(first, steady))
    grid = Grid.over(wear, resolution, longest, oldest, discount)
    # Perfect PM leaves only zero, but its derivative in q needs ages beside that.
    oldest = xp.maximum(oldest, _BESIDE_ZERO * grid.knee)
    ages = Axis(grid.knee, xp.where(pm.is_bounded, oldest, xp.nan))
    safe = xp.repeat(xp.where(lengths > 0, lengths, longest), size)
    gaps = grid.gaps(Starts(xp.tile(ages.nodes(size), (1, lengths.size)), 0.0, safe[None]))
    ends = ages.weights(wear.pm.after(gaps.starts.age, gaps.starts.time), size)
    direct = xp.concatenate([gaps.quiet[..., None] * ends, gaps.failed[..., None]], axis=-1)
    rows, same = gaps.carried(direct).reshape(-1, lengths.size, size, size + 1), np.eye(size + 1)
    whole = xp.pad(rows, ((0, 0), (0, 0), (0, 1), (0, 0))) + np.outer(same[-1], same[-1])
    new = xp.pad(ages.weights(wear.initial_age, size), ((0, 0), (0, 0), (0, 1)))
    return new, xp.where(lengths[:, None, None] > 0, whole, same)


def periodic_mean(
    wear: Wear, period: Values, times: _Times, resolution: Resolution, discount: Values = None
) -> _Means:
    """With a PM at every multiple of `period`, which is one number or one for each time."""
    xp = namespace(period, times)
    period = xp.atleast_1d(period)
    stops = stops_before(period, times)
    period = xp.where(period < times.max(), period, times.max())
    lengths = xp.append(period, times - stops * period)
    new, matrices = _periods(wear, lengths, times.max(), resolution, discount)
    whole, last = matrices[:, : period.size], matrices[:, period.size :]
    xp = namespace(matrices)

    def doubled(carry: tuple[Values, Values], place: Values) -> tuple[tuple[Values, Values], None]:
        weights, power = carry
        weights = xp.where((stops // place % 2 == 1)[:, None, None], weights @ power, weights)
        # Powers that are not needed could overflow, which would spoil the derivatives.
        needed = stops >= 2 * place if period.size > 1 else stops.max() >= 2 * place
        return (weights, xp.where(needed[..., None, None], power @ power, power)), None

    bits = _DOUBLINGS if is_traced(stops) else max(int(stops.max()).bit_length(), 1)
    start = new[:, None] + xp.zeros(last[:, :, :1].shape)
    weights = _scan(doubled, (start, whole), 2.0 ** np.arange(bits))[0][0]
    return (weights @ last)[..., 0, -1] * xp.where(stops < 2.0**bits, 1.0, np.nan)


def listed_mean(
    wear: Wear, stops: Values, times: _Times, resolution: Resolution, discount: Values = None
) -> _Means:
    """With a PM at each of `stops`, in any order. One at or after a time has no bearing on it."""
    xp, horizon = namespace(stops, times), times.max()
    stops = xp.sort(xp.atleast_1d(stops))
    edges = xp.append(0.0, xp.where(stops < horizon, stops, held(horizon)))
    before = xp.sum(stops < times[:, None], axis=1)
    lengths = xp.append(xp.diff(edges), times - edges[before])
    new, matrices = _periods(wear, lengths, horizon, resolution, discount)
    xp = namespace(matrices)
    whole, last = xp.moveaxis(matrices[:, : stops.size], 1, 0), matrices[:, stops.size :]
    end, starts = _scan(lambda weights, matrix: (weights @ matrix, weights), new, whole)
    weights = xp.moveaxis(xp.concatenate([starts, end[None]])[before], 0, 1)
    return (weights @ last)[..., 0, -1]


def _scan(
    step: Callable[[Any, Any], tuple[Any, Any]], carry: Any, items: Values
) -> tuple[Any, Any]:
    if is_traced(carry, items):
        return jax.lax.scan(step, carry, items)
    seen = []
    for item in items:
        carry, each = step(carry, item)
        seen.append(each)
    return carry, np.array(seen)
