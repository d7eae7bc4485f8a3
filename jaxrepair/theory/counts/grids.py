"""The renewal equation of a Kijima process, on a grid of the time to go and the age.

What a system can expect just after an action, at the age v with the time t to go, obeys

    U(t, v) = b(t, v) + ∫ f(u | v)·U(t - u, φ(v, u)) du,

where φ is the age that a repair leaves. U is taken to be a polynomial in ln(1 + t/c) and
ln(1 + v/c), and the equation is made to hold at Chebyshev's nodes. For a smooth hazard the error
falls faster than any power of the step, so a grid is checked against a coarser one in place of
being extrapolated.
"""

import functools
from typing import Any, NamedTuple, Self

import jax
import numpy as np
from jaxtyping import Float

from jaxrepair._precision import Values, is_traced, namespace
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


# Nodes are even up to the age with this exposure, and beyond it even in the logarithm.
_KNEE = 0.3
# No gap is taken to outlast this exposure in finding how old a system can get.
_LONGEST_GAP = 20.0
_AGES_TRIED = np.append(0.0, 2.0 ** np.arange(-24, 7, 0.5))
_LEAST_RANGE = 0.02
# Gaps are placed evenly in this root of their survival, which spares some nodes for the tail.
_ROOT = 4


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


class Starts(NamedTuple):
    """Systems with `time` to go, at `elapsed` after an action that left `age`. They broadcast."""

    age: _Starts
    elapsed: _Starts
    time: _Starts


class Gaps(NamedTuple):
    """The first gap from each of some starts. All is discounted.

    Attributes:
        failed, quiet: The probability of a failure in the time to go, and of none.
        onward: The weights of the grid's nodes in what is expected after that failure.
    """

    starts: Starts
    failed: _Starts
    quiet: _Starts
    onward: Float[Values, "cases starts nodes"]

    def carried(self, direct: Float[Values, "cases starts k"]) -> Float[Values, "cases others k"]:
        """U at the starts that follow the nodes, where the first gap brings `direct`."""
        nodes = self.onward.shape[-1]
        table = _solved(np.eye(nodes) - self.onward[:, :nodes], direct[:, :nodes])
        return direct[:, nodes:] + self.onward[:, nodes:] @ table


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
        tried = span * _AGES_TRIED
        waits = still.wait(tried, np.where(_AGES_TRIED > 0, _LONGEST_GAP, _KNEE))
        knee = xp.minimum(waits[:, :1], span + oldest)
        base = xp.maximum(xp.maximum(oldest, repair.newest * span / 2), _LEAST_RANGE * knee)
        # Repairs that take off a share of the whole age may keep it far below what time allows.
        holds = (tried >= xp.maximum(oldest, _LEAST_RANGE * knee)) & (
            repair.after(tried, waits) <= tried
        )
        cap = xp.min(xp.where(holds, tried, xp.inf), axis=1, keepdims=True)
        capped = cap < base + repair.newest * span
        base, slope = xp.where(capped, cap, base), xp.where(capped, 0.0, repair.newest)
        pace = xp.maximum(knee, xp.sqrt(knee * span)) if even else knee
        pace = pace if rate is None else pace / (1 + pace * rate)
        # A rule that no grid can hold gives NaN.
        base = xp.where(repair.is_bounded, base, xp.nan)
        return cls(wear, resolution, discount, Axis(pace, span), knee, base, slope)

    def nodes(self) -> Starts:
        times = self.time.nodes(self.resolution.times)
        top = self.base + self.slope * (self.time.top - times)
        ages = Axis(self.knee[..., None], top[..., None]).nodes(self.resolution.ages)
        repeated = namespace(times).repeat(times, self.resolution.ages, axis=1)
        return Starts(ages.reshape(self.wear.size, -1), np.zeros(repeated.shape), repeated)

    def gaps(self, others: Starts) -> Gaps:
        """From the nodes, and then from `others`."""
        xp, wear = namespace(self, others), self.wear
        columns = zip(self.nodes(), xp.broadcast_arrays(*others, self.base)[:-1], strict=True)
        age, elapsed, time = starts = Starts(*(xp.concatenate(x, axis=1) for x in columns))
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
        onward = onward.reshape(*age.shape, -1)
        return Gaps(starts, weights.sum(axis=-1), xp.exp(-exposure), onward)


@functools.cache
def _crowded(size: int) -> tuple[np.ndarray, np.ndarray]:
    """Gauss's rule on (0, 1), crowded towards both ends, where powers of the time arise."""
    x, weights = unit_quadrature(size)
    return x**3 * (4 - 3 * x), weights * 12 * x**2 * (1 - x)


def held(tree: Any) -> Any:
    """Without derivatives: where the nodes lie is no part of the answer."""
    return jax.tree.map(lambda x: jax.lax.stop_gradient(x) if is_traced(x) else x, tree)


def _solved(matrix: Float[Values, "cases nodes nodes"], given: Values) -> Values:
    if is_traced(matrix, given):
        return jax.numpy.linalg.solve(matrix, given)
    try:
        return np.linalg.solve(matrix, given)
    except np.linalg.LinAlgError:
        # NumPy refuses the whole batch for one case whose gaps round to nothing.
        if len(matrix) == 1:
            return np.full(given.shape, np.nan)
        return np.concatenate([*map(_solved, matrix[:, None], given[:, None])])
