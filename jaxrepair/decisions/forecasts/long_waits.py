"""Waits through very many planned stops, with leaps where the state drifts and never repeats.

From one cycle to the next, the change of each number in the state is taken to grow by a constant
factor. That is exact for the built-in rules on the age, and close for the rest. A cycle is walked
at the far end of every leap, and what it misses of the forecast corrects the leap or undoes it.
"""

import math

import jax
import numpy as np
from jaxtyping import Float

from jaxrepair.decisions.forecasts.planned_stops import (
    IN_PHASE,
    MOST_STOPS_AT_ONCE,
    NEVER,
    ON_ITS_WAY,
    SAME,
    Paths,
    Stepper,
)

_Numbers = Float[np.ndarray, "paths state+2"]

# Enough to find and skip a cycle of one stop, and then to fail.
_FIRST_STEPS = 4
# A leap walks three cycles and handles each path four times, so a short one gains nothing.
_SHORTEST_LEAP, _WALKED_FIRST = 8, 32
# The correction of a leap, as a share of each number. What is left after it is far less.
_TOLERANCE = 3e-4
# A leap adds at most this share to the wait so far, or else to any number in the state, lest it
# clear a rise of the hazard that shows at neither end.
_REACH = 0.25
# Of the cycles that the draw seems to have room for, since the forecast may be a little low.
_SHORT_OF_FAILURE = 0.9
# A cycle's exposure that has fallen this low and is still falling will not add up to a failure.
_NO_RISK = 1e-40


def to_next_failure(stepper: Stepper, paths: Paths, *, smooth: bool) -> Paths:
    """Until no path is on its way. `smooth` vouches that a drifting state holds no surprises."""
    paths = stepper.walk(paths, _FIRST_STEPS)
    steps, started = _FIRST_STEPS, paths.time
    strides = np.full(paths.case.size, np.inf)
    while (rows := np.flatnonzero(paths.status == ON_ITS_WAY)).size:
        some = paths.take(rows)
        if smooth and steps >= _WALKED_FIRST:
            some, strides[rows], leapt = _leap(stepper, some, strides[rows], started[rows])
            paths.put(rows, some)
            if leapt.mean() > 0.5:
                continue
            rows = rows[some.status == ON_ITS_WAY]
            some = paths.take(rows)
        steps = min(2 * steps, MOST_STOPS_AT_ONCE)
        if rows.size:
            paths.put(rows, stepper.walk(some, steps))
    return paths


def _state_numbers(paths: Paths) -> Float[np.ndarray, "paths state"]:
    columns = [x.reshape(len(x), -1) for x in jax.tree.leaves(paths.state)]
    return np.hstack(columns, dtype=float)


def _moved(paths: Paths, change: _Numbers) -> Paths:
    leaves, structure = jax.tree.flatten(paths.state)
    edges = np.cumsum([math.prod(leaf.shape[1:]) for leaf in leaves])
    parts = np.split(change, edges, axis=1)
    leaves = [
        (x + part.reshape(x.shape)).astype(x.dtype)
        for x, part in zip(leaves, parts[:-1], strict=True)
    ]
    return paths._replace(
        state=jax.tree.unflatten(structure, leaves),
        skipped=paths.skipped + change[:, -2],
        left=paths.left - change[:, -1],
    )


def _cycle(stepper: Stepper, paths: Paths) -> tuple[Paths, _Numbers]:
    """One cycle on, and the changes in the state, time and exposure; NaN if it broke off."""
    after = stepper.walk(paths, MOST_STOPS_AT_ONCE, until_in_phase=True)
    state = _state_numbers(after) - _state_numbers(paths)
    change = np.column_stack([state, after.clock - paths.clock, after.spent])
    whole = after.status == IN_PHASE
    after.status[whole] = ON_ITS_WAY
    return after, np.where(whole[:, None], change, np.nan)


@np.errstate(all="ignore")
def _leap(
    stepper: Stepper, paths: Paths, strides: np.ndarray, started: np.ndarray
) -> tuple[Paths, np.ndarray, np.ndarray]:
    """The paths further on, the most cycles for each one's next leap, and which of them leapt."""
    paths, earlier = _cycle(stepper, paths)
    paths, change = _cycle(stepper, paths)
    state = np.abs(_state_numbers(paths))
    noise = np.column_stack([8 * np.spacing(state), 8 * np.spacing(paths.clock), 0 * paths.left])
    change[:, :-2][np.abs(change[:, :-2]) <= SAME * state] = 0.0
    steady = (change == 0) | (np.abs(change - earlier) <= noise + 10 * SAME * np.abs(change))
    growth = np.where(steady, 0.0, np.log(change / earlier))

    # The cycles in which the exposure adds up to what is left, if it ever does.
    share, rate = paths.left / change[:, -1], growth[:, -1]
    room = np.where(rate == 0, share, np.log1p(np.maximum(-share * np.expm1(-rate), -1)) / rate)
    paths.status[(change[:, -1] < _NO_RISK) & (rate < 0)] = NEVER
    pace = np.max(np.abs(change[:, :-2]) / np.where(state > 0, state, np.inf), axis=1)
    reach = _REACH * np.maximum((paths.time - started) / change[:, -2], 1 / pace)
    cycles = np.floor(np.minimum(np.minimum(_SHORT_OF_FAILURE * room - 1, reach), strides))
    sound = np.isfinite(growth).all(axis=1) & (change[:, -2] > 0) & (paths.status == ON_ITS_WAY)
    rows = np.flatnonzero(sound & (cycles >= _SHORTEST_LEAP) & (cycles < np.inf))
    # A path that has settled gains more from a plain walk, which skips its cycles exactly.
    rows, leapt = rows[pace[rows] > 0], np.zeros(cycles.size, bool)
    strides = np.where(strides < _SHORTEST_LEAP, _SHORTEST_LEAP, strides)
    if not rows.size:
        return paths, strides, leapt

    start, count, change, growth = paths.take(rows), cycles[rows, None], change[rows], growth[rows]
    total = change * np.where(growth == 0, count, -np.expm1(count * growth) / np.expm1(-growth))
    landed, found = _cycle(stepper, _moved(start, total)._replace(deadline=start.deadline + np.inf))
    # The miss grows with the square of the distance, or else in proportion to it.
    miss = found - change * np.exp((count + 1) * growth)
    sizes = np.column_stack([_state_numbers(landed), landed.time - started[rows], start.left])
    blur = np.column_stack([SAME * np.abs(sizes[:, :-2]), noise[rows, -2:]])
    correction = np.where(np.abs(miss) <= blur, 0.0, miss) * count / np.where(growth == 0, 2, 3)
    error = np.max(np.where(correction == 0, 0.0, np.abs(correction / sizes)), axis=1) / _TOLERANCE
    landed = _moved(landed, correction)._replace(deadline=start.deadline)
    taken = (error <= 1) & (landed.left > 0)
    paths.put(rows[taken], landed.take(taken))
    factor = np.nan_to_num(0.8 / np.cbrt(error), nan=0.0).clip(0.25, np.where(taken, 4, 0.5))
    strides[rows], leapt[rows] = cycles[rows] * factor, taken
    return paths, strides, leapt
