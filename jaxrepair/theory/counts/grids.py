"""The renewal equation of a Kijima process, on a grid of the time to go and the age.

What a system can expect just after an action, at the age v with the time t to go, obeys

    U(t, v) = b(t, v) + ∫ f(u | v)·U(t - u, φ(v, u)) du,

where φ is the age that a repair leaves. U is taken to be a polynomial in ln(1 + t/c) and
ln(1 + v/c), and the equation is made to hold at Chebyshev's nodes. For a smooth hazard the error
falls faster than any power of the step, so a grid is checked against a coarser one in place of
being extrapolated.
"""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple, Self

import jax
import numpy as np
from jaxtyping import Float

from jaxrepair._parallel import stop_if_cancelled
from jaxrepair._precision import Values, is_traced, namespace
from jaxrepair.errors import ModelError
from jaxrepair.theory.counts.chebyshev import chebyshev_nodes, interpolating
from jaxrepair.theory.counts.mean_routes import unit_quadrature
from jaxrepair.theory.counts.wear import Wear

_Column = Float[Values, "cases 1"]
_Starts = Float[Values, "cases starts"]


class Resolution(NamedTuple):
    """The numbers of nodes: in time, in age, and of the quadrature over a gap."""

    times: int
    ages: int
    gaps: int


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
FINE, ROUGH = Accuracy(2e-6, 5e-4, 2, 6), Accuracy(3e-3, 1e-2, 0, 4)
# Under jit no result can choose the grid, so this pair serves for all.
_TRACED, _ACCEPTED_IN_A_TRACE = RESOLUTIONS[3:5], 2e-3

# Nodes are even up to the age with this exposure, and beyond it even in the logarithm.
_KNEE = 0.3
# No gap is taken to outlast this exposure in finding how old a system can get.
_LONGEST_GAP = 20.0
_AGES_TRIED = 2.0 ** np.arange(-6, 26, 0.5)
_LEAST_RANGE = 0.02
# Gaps are placed evenly in this root of their survival, which spares some nodes for the tail.
_ROOT = 4
_NUMBERS_AT_ONCE = 2**21


class Axis(NamedTuple):
    """From zero to `top`, which like the `knee` broadcasts against what is placed on it."""

    knee: Values
    top: Values

    def nodes(self, size: int) -> Values:
        xp = namespace(self)
        return self.knee * xp.expm1(chebyshev_nodes(size) * xp.log1p(self.top / self.knee))

    def weights(self, at: Values, size: int) -> Values:
        """Those of the nodes, on a new last axis, that interpolate `at`."""
        xp = namespace(self, at)
        return interpolating(xp.log1p(at / self.knee) / xp.log1p(self.top / self.knee), size)


class Gaps(NamedTuple):
    """The first gap from each of some starts. All is discounted.

    Attributes:
        failed, quiet: The probability of a failure in the time to go, and of none.
        onward: The weights of the grid's nodes in what is expected after that failure.
    """

    failed: _Starts
    quiet: _Starts
    onward: Float[Values, "cases starts nodes"]


class Grid(NamedTuple):
    """Nodes for each case. The ages reach `base`, and `slope` more for each unit of time gone."""

    wear: Wear
    resolution: Resolution
    discount: Values
    time: Axis
    knee: _Column
    base: _Column
    slope: _Column

    @classmethod
    def over(
        cls,
        wear: Wear,
        resolution: Resolution,
        span: Values,
        oldest: _Column,
        discount: Values = None,
        *,
        even: bool = False,
    ) -> Self:
        """For times up to `span`, from states that a repair at once would leave at most `oldest`.

        Args:
            even: Spread the times more evenly, for what changes at late times as fast as at early.
        """
        still, span, oldest, rate = held((wear, span, oldest, discount))
        xp, repair = namespace(still, span, oldest, rate), still.repair
        span = span + xp.zeros((wear.size, 1))
        knee = xp.minimum(still.wait(0 * span, _KNEE), span + oldest)
        base = xp.maximum(xp.maximum(oldest, repair.newest * span / 2), _LEAST_RANGE * knee)
        # Repairs that take off a share of the whole age may keep it far below what time allows.
        tried = knee * _AGES_TRIED
        holds = (tried >= oldest) & (repair.after(tried, still.wait(tried, _LONGEST_GAP)) <= tried)
        cap = xp.min(xp.where(holds, tried, xp.inf), axis=1, keepdims=True)
        capped = cap < base + repair.newest * span
        base, slope = xp.where(capped, cap, base), xp.where(capped, 0.0, repair.newest)
        pace = xp.maximum(knee, xp.sqrt(knee * span)) if even else knee
        pace = pace if rate is None else pace / (1 + pace * rate)
        # A rule that no grid can hold gives NaN.
        base = xp.where(repair.is_bounded, base, xp.nan)
        return cls(wear, resolution, discount, Axis(pace, span), knee, base, slope)

    def nodes(self) -> tuple[_Starts, _Starts]:
        """The age and the time to go at each."""
        times = self.time.nodes(self.resolution.times)
        top = self.base + self.slope * (self.time.top - times)
        ages = Axis(self.knee[..., None], top[..., None]).nodes(self.resolution.ages)
        repeated = namespace(times).repeat(times, self.resolution.ages, axis=1)
        return ages.reshape(self.wear.size, -1), repeated

    def gaps(self, age: _Starts, time: _Starts, elapsed: Values = 0.0) -> Gaps:
        """With `time` to go, from `elapsed` after an action that left `age`."""
        xp, wear = namespace(self.wear, self.discount, age, time, elapsed), self.wear
        age, time, elapsed = xp.broadcast_arrays(age, time, elapsed + 0 * self.base)
        exposure = wear.exposure(age + elapsed, time)
        # Quadrature in the probability has no trouble with a hazard that is infinite at zero.
        shares, weights = _crowded(self.resolution.gaps)
        reach = -xp.expm1(-exposure / _ROOT)[..., None]
        weights = weights * _ROOT * reach * (1 - reach * shares) ** (_ROOT - 1)
        waits = wear.wait((age + elapsed)[..., None], -_ROOT * xp.log1p(-reach * shares))
        waits = xp.minimum(waits, time[..., None])
        if self.discount is not None:
            weights = weights * xp.exp(-self.discount * waits)
            exposure = exposure + self.discount * time

        def spread(column: _Column) -> Values:
            return column[..., None]

        left = time[..., None] - waits
        after = spread(wear.repair.after(age, elapsed)) + spread(wear.repair.newest) * waits
        top = spread(self.base) + spread(self.slope) * (spread(self.time.top) - left)
        in_time = Axis(*map(spread, self.time)).weights(left, self.resolution.times)
        in_age = Axis(spread(self.knee), top).weights(after, self.resolution.ages)
        onward = xp.swapaxes(in_time, -1, -2) @ (weights[..., None] * in_age)
        return Gaps(weights.sum(axis=-1), xp.exp(-exposure), onward.reshape(*age.shape, -1))


@functools.cache
def _crowded(size: int) -> tuple[np.ndarray, np.ndarray]:
    """Gauss's rule on (0, 1), crowded towards both ends, where powers of the time arise."""
    x, weights = unit_quadrature(size)
    return x**3 * (4 - 3 * x), weights * 12 * x**2 * (1 - x)


def held(tree: Any) -> Any:
    """Without derivatives: where the nodes lie is no part of the answer."""
    return jax.tree.map(lambda x: jax.lax.stop_gradient(x) if is_traced(x) else x, tree)


def solved(onward: Float[Values, "cases nodes nodes"], given: Values) -> Values:
    """U = given + onward·U."""
    matrix = np.eye(onward.shape[-1]) - onward
    if is_traced(matrix, given):
        return jax.numpy.linalg.solve(matrix, given)
    try:
        return np.linalg.solve(matrix, given)
    except np.linalg.LinAlgError:
        # NumPy refuses the whole batch for one case whose gaps round to nothing.
        if len(matrix) == 1:
            return np.full(given.shape, np.nan)
        return np.concatenate(
            [solved(x[None], y[None]) for x, y in zip(onward, given, strict=True)]
        )


def difference(fine: Values, coarse: Values, floor: float) -> Float[Values, " cases"]:
    """The largest in each case, relative to values above `floor`. Infinite for NaN."""
    xp = namespace(fine, coarse)
    error = (xp.abs(fine - coarse) / xp.maximum(xp.abs(fine), floor)).reshape(len(fine), -1)
    return xp.max(xp.where(xp.isnan(error), xp.inf, error), axis=1)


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
        parts = []
        for some in np.array_split(rows, min(-(-rows.size * each // _NUMBERS_AT_ONCE), rows.size)):
            stop_if_cancelled()
            parts.append(compute(some, resolution))
        return np.concatenate(filled_up(*parts))

    rows, errors = np.arange(cases), np.zeros(cases)
    found = on(rows, RESOLUTIONS[accuracy.first])
    finer_ones = RESOLUTIONS[accuracy.first + 1 : accuracy.last + 1]
    allowed = np.geomspace(accuracy.wanted, accuracy.accepted, len(finer_ones))
    for resolution, most in zip(finer_ones, allowed, strict=True):
        finer, found = filled_up(on(rows, resolution), found)
        errors[rows], found[rows] = difference(finer, found[rows], floor), finer
        if not (rows := rows[(errors[rows] > most) & (errors[rows] < np.inf)]).size:
            break
    found[errors > accuracy.accepted] = np.nan
    return found


def traced_resolution(
    compute: Callable[[Any, Resolution], Values], inputs: Any, floor: float
) -> tuple[Resolution, Values]:
    """The grid to use under a trace, and whether it will do. Under jit that is traced too."""
    coarse, fine = (compute(held(inputs), each) for each in _TRACED)
    return _TRACED[-1], difference(fine, coarse, floor).max() <= _ACCEPTED_IN_A_TRACE


def nan_unless(will_do: Values) -> Values:
    """A factor, so that derivatives are NaN too. Where the verdict is known it raises instead."""
    if not is_traced(will_do) and not will_do:
        raise ModelError(
            "The grid that derivatives need is too coarse here: there are too many failures, the "
            "hazard is not smooth, or a q is outside 0 to 1. Give earlier times, or call this on "
            "plain values and take wide differences with one seed."
        )
    return namespace(will_do).where(will_do, 1.0, np.nan)


def above_zero(time: Values) -> Float[Values, " times"]:
    """Flat, and with a harmless time in place of each zero, whose result is to be masked."""
    xp = namespace(time)
    return xp.where(time > 0, time, xp.where(time.max() > 0, held(time.max()), 1.0)).ravel()


def filled_up(*arrays: np.ndarray) -> list[np.ndarray]:
    """With zeros, to one length of the last axis."""
    size = max(x.shape[-1] for x in arrays)
    return [np.pad(x, [(0, 0)] * (x.ndim - 1) + [(0, size - x.shape[-1])]) for x in arrays]
