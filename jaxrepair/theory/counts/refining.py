"""How fine a grid must be: each is checked against the one before it."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float

from jaxrepair._blas import on_one_thread
from jaxrepair._compiling import compiled
from jaxrepair._parallel import in_parallel, stop_if_cancelled
from jaxrepair._precision import Values, float64, is_traced, namespace
from jaxrepair.errors import ModelError
from jaxrepair.theory.counts.grids import Resolution, held

RESOLUTIONS = tuple(
    Resolution(*nodes)
    for nodes in (
        (8, 6, 8), (11, 8, 10), (16, 11, 14), (23, 15, 20), (33, 19, 28), (47, 23, 36), (66, 26, 44)
    )
)  # fmt: skip


class Accuracy(NamedTuple):
    """By how much two grids may differ, of which the finer is then far closer to the truth.

    Attributes:
        wanted, accepted: On the coarsest pair of grids, and on the finest, which costs far more.
        first, last: The positions among `RESOLUTIONS` of the coarsest and the finest grid.
    """

    wanted: float
    accepted: float
    first: int
    last: int


# For one model, and for each of many draws, whose spread dwarfs such errors.
FINE, ROUGH = Accuracy(1e-5, 5e-4, 3, 6), Accuracy(3e-3, 1e-2, 0, 4)
# Under jit no result can choose the grid, so the first pair of `FINE` serves for all.
_TRACED, _ACCEPTED_IN_A_TRACE = RESOLUTIONS[3:5], 2e-3
# Past the coarsest grids, a difference this large will not vanish on the finest.
_HOPELESS = 0.5
_NUMBERS_AT_ONCE = 2**21


def difference(fine: Values, coarse: Values, floor: float) -> Float[Values, " cases"]:
    """The largest in each case, relative to values above `floor`. Infinite for NaN."""
    xp = namespace(fine, coarse)
    error = (xp.abs(fine - coarse) / xp.maximum(xp.abs(fine), floor)).reshape(len(fine), -1)
    return xp.max(xp.where(xp.isnan(error), xp.inf, error), axis=1)


@on_one_thread()
@np.errstate(all="ignore")
def settled(
    compute: Callable[[np.ndarray, Resolution], np.ndarray],
    cases: int,
    starts: int,
    accuracy: Accuracy,
    floor: float,
) -> np.ndarray:
    """For each case, what the first grid gives that agrees with the one before; NaN if none does.

    Args:
        compute: For the cases at some positions. Results that are shorter than others in their
            last axis are filled up with zeros.
        starts: How many a case has besides the nodes, to bound the memory.
    """

    def on(rows: np.ndarray, resolution: Resolution) -> np.ndarray:
        nodes = resolution.times * resolution.ages
        each = (nodes + starts) * (nodes + resolution.gaps * (resolution.times + resolution.ages))
        batches = np.array_split(rows, min(-(-rows.size * each // _NUMBERS_AT_ONCE), rows.size))
        stop_if_cancelled()
        work = float64(lambda some: compute(some, resolution))
        parts = in_parallel(work, batches) if len(batches) > 1 else [work(rows)]
        return np.concatenate(filled_up(*parts))

    rows, errors = np.arange(cases), np.zeros(cases)
    found = on(rows, RESOLUTIONS[accuracy.first])
    finer_ones = RESOLUTIONS[accuracy.first + 1 : accuracy.last + 1]
    allowed = np.geomspace(accuracy.wanted, accuracy.accepted, len(finer_ones))
    for resolution, most in zip(finer_ones, allowed, strict=True):
        finer, found = filled_up(on(rows, resolution), found)
        errors[rows], found[rows] = difference(finer, found[rows], floor), finer
        hopeless = np.inf if resolution in RESOLUTIONS[:2] else _HOPELESS
        if not (rows := rows[(errors[rows] > most) & (errors[rows] < hopeless)]).size:
            break
    found[errors > accuracy.accepted] = np.nan
    return found


def checked(
    compute: Callable[[Any, Resolution], Values], inputs: Any, floor: float
) -> tuple[Values, Values]:
    """For traced `inputs`, the result for one case and whether its grid will do.

    `compute` must take plain values too. Under `grad` alone the values are known, so they choose
    the grid without compiling anything, and the result is None if none will do.
    """
    still = held(inputs)
    if is_traced(still, jax.device_put(0.0)):
        coarse = _compiled(compute, still, _TRACED[0])
        # Where the caller falls back on another route, no NaN may leak into its derivatives.
        sound = jnp.isfinite(coarse).all()
        guarded = jax.tree.map(
            lambda x: jnp.where(sound, x, held(x)) if is_traced(x) else x, inputs
        )
        fine = _compiled(compute, guarded, _TRACED[1])
        return fine, difference(held(fine), coarse, floor).max() <= _ACCEPTED_IN_A_TRACE
    still, tried = jax.device_get(still), []

    def noted(_: np.ndarray, resolution: Resolution) -> np.ndarray:
        tried.append(resolution)
        return compute(still, resolution)

    if np.isnan(settled(noted, 1, 0, FINE, floor)).any():
        return None, False
    return _compiled(compute, inputs, tried[-1]), True


@compiled
def _compiled(compute: Callable[[Any, Resolution], Values], inputs: Any, on: Resolution) -> Values:
    return compute(inputs, on)


def insisting(found: Values, will_do: Values) -> Values:
    """What `checked` gave. Under jit a grid that will not do gives NaN, in derivatives too."""
    if found is None:
        raise ModelError(
            "The grid that derivatives need is too coarse here: there are too many failures, the "
            "hazard is not smooth, or a q is outside 0 to 1. Give earlier times, or call this on "
            "plain values and take wide differences with one seed."
        )
    return found * namespace(will_do).where(will_do, 1.0, np.nan)


def above_zero(time: Values) -> Float[Values, " times"]:
    """Flat, and with a harmless time in place of each zero, whose result is to be masked."""
    xp = namespace(time)
    return xp.where(time > 0, time, xp.where(time.max() > 0, held(time.max()), 1.0)).ravel()


def filled_up(*arrays: np.ndarray) -> list[np.ndarray]:
    """With zeros, to one length of the last axis."""
    size = max(x.shape[-1] for x in arrays)
    return [np.pad(x, [(0, 0)] * (x.ndim - 1) + [(0, size - x.shape[-1])]) for x in arrays]
