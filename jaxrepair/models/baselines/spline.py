"""A flexible baseline: a Weibull whose shape changes smoothly with age."""

from typing import Self

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float

from jaxrepair._compiling import compiled
from jaxrepair._display import number
from jaxrepair._precision import Values, float64, is_traced, namespace
from jaxrepair.errors import ModelError
from jaxrepair.models.baselines.baseline import Baseline
from jaxrepair.models.baselines.weibull import Weibull
from jaxrepair.models.numerics import positive_or_one
from jaxrepair.models.parameters import Constraint, parameter

_Reals = Float[Array, "..."]

_USUAL_PIECES = 8
# The steps of ln(shape) from piece to piece are penalised as if drawn from one Student's t with
# this scale and freedom. Its heavy tails are what lets the data choose the smoothness.
_USUAL_STEP, _FREEDOM = 0.35, 3.0
# Over a shorter step in ln(age), the trapezoid rule loses fewer digits than a difference does.
_SHORT_STEP = 1e-5
# From a start inside the right piece, these reach rounding error unless its shapes are wild.
_NEWTON_STEPS = 6


class Spline(Baseline):
    """A flexible baseline: a Weibull whose shape changes smoothly with age.

    ln H is a cubic spline in ln(age), as in Royston and Parmar (2002), that always rises. Its slope
    is the local Weibull shape, a quadratic B-spline with positive coefficients. Before the first
    knot and after the last, the hazard goes on as a Weibull's.

    Args:
        rate: The mean hazard from new up to the middle knot.
        log_shapes: For each piece between two knots, the logarithm of its shape. By default there
            are 8 pieces, and a longer list gives more.
        knots: Rising ages, one more than the pieces. A fit places them if there are none.
        smoothness: The weight of the penalty on changes of shape, which a fit leaves as it is.
            At 0 there is no penalty, and a very large weight leaves a Weibull.

    Example:
        >>> spline = jrp.Spline(rate=0.01, log_shapes=[0.0, 0.35], knots=[10.0, 50.0, 200.0])
        >>> list(spline.params)
        ['rate', 'log_shapes[0]', 'log_shapes[1]']
        >>> print(spline.penalty().round(3))
        0.575
    """

    rate: Float[Values, ""] = parameter(Constraint.positive(time_power=-1))
    log_shapes: Float[Values, " pieces"] = parameter(Constraint())
    knots: Float[Values, " pieces+1"] | None = None
    smoothness: Float[Values, ""] = parameter(Constraint.nonnegative(fitted=False), 1.0)

    def __init__(
        self,
        rate: ArrayLike = 1.0,
        log_shapes: ArrayLike | None = None,
        knots: ArrayLike | None = None,
        smoothness: ArrayLike = 1.0,
    ) -> None:
        self.knots = None if knots is None else _checked_knots(knots)
        pieces = _USUAL_PIECES if self.knots is None else len(self.knots) - 1
        self.log_shapes = np.zeros(pieces) if log_shapes is None else log_shapes
        self.rate, self.smoothness = rate, smoothness

    def __check_init__(self) -> None:
        pieces = np.size(self.log_shapes)
        if np.ndim(self.log_shapes) != 1 or pieces < 2:
            raise ModelError("A spline needs a flat list of at least two log_shapes.")
        if self.knots is not None and len(self.knots) != pieces + 1:
            raise ModelError(
                f"A spline with {pieces} log_shapes needs {pieces + 1} knots, not "
                f"{len(self.knots)}. Leave out one of the two lists, or make them agree."
            )

    def _log_knots(self) -> Float[Values, " pieces+1"]:
        """Without knots of its own, it has them at doublings of the age around 1/rate."""
        xp, pieces = namespace(self), len(self.log_shapes)
        if self.knots is None:
            return (np.arange(pieces + 1) - pieces // 2) * np.log(2) - xp.log(self.rate)
        return xp.log(self.knots)

    def _cubics(self) -> Float[Array, "5 pieces+2"]:
        """For each piece and the two tails: where it starts, and ln H's coefficients from there."""
        knots, shapes = jnp.asarray(self._log_knots()), jnp.exp(self.log_shapes)
        widths, middle = jnp.diff(knots), len(shapes) // 2
        # The shape's own slope is linear between the knots, and zero at the outer two.
        bends = jnp.pad(2 * jnp.diff(shapes) / (widths[:-1] + widths[1:]), 1)
        slopes = jnp.append(shapes - bends[:-1] * widths / 2, shapes[-1])
        rises = widths * (slopes[:-1] + widths * (2 * bends[:-1] + bends[1:]) / 6)
        # Sums by a matrix, which is one small kernel where a cumulative sum is several.
        between = np.tri(len(knots), len(shapes), -1)
        heights = (between - between[middle]) @ rises + jnp.log(self.rate) + knots[middle]
        cubes = jnp.append(jnp.diff(bends) / (6 * widths), 0.0)
        table = jnp.stack([knots, heights, slopes, bends / 2, cubes])
        return jnp.column_stack([table[:, 0].at[-1].set(0.0), table])

    def _curve(self, log_age: _Reals) -> tuple[_Reals, _Reals]:
        """ln H, and the local shape."""
        table = self._cubics()
        start, *cubic = _look_up(table, table[0], log_age)
        return _evaluate(cubic, log_age - start)

    def cumulative_hazard(self, age: _Reals) -> _Reals:
        return jnp.where(age <= 0, 0.0, jnp.exp(self._curve(jnp.log(positive_or_one(age)))[0]))

    def log_hazard(self, age: _Reals) -> _Reals:
        log_age, first = jnp.log(positive_or_one(age)), self.log_shapes[0]
        height, shape = self._curve(log_age)
        start, level = self._cubics()[:2, 0]
        at_zero = jnp.select([first < 0, first > 0], [jnp.inf, -jnp.inf], level - start)
        return jnp.where(age <= 0, at_zero, height + jnp.log(shape) - log_age)

    def hazard_increment(self, age: _Reals, span: _Reals) -> _Reals:
        log_age, end = jnp.log(positive_or_one(age)), age + span
        before, first_shape = self._curve(log_age)
        after, last_shape = self._curve(jnp.log(positive_or_one(end)))
        # A short span takes ln(1 + x) and exp(x) - 1 from their series.
        short = span < _SHORT_STEP * age
        step = jnp.where(short, span, 0.0) / (positive_or_one(age) + span / 2)
        rise = step * (first_shape + last_shape) / 2
        spent, until_end = jnp.where(age > 0, jnp.exp(before), 0.0), jnp.exp(after)
        gained = jnp.where(short, spent * rise * (1 + rise / 2 * (1 + rise / 3)), until_end - spent)
        return jnp.where(end <= 0, 0.0, gained)

    def residual_life(self, age: _Reals, exposure: _Reals) -> _Reals:
        log_age, log_exposure = jnp.log(positive_or_one(age)), jnp.log(positive_or_one(exposure))
        before, first_shape = self._curve(log_age)
        rise = jax.nn.softplus(log_exposure - before)
        goal = jnp.where(age > 0, before + rise, log_exposure)

        table = self._cubics()
        widths = jnp.diff(table[0], append=jnp.inf)
        start, *cubic, width = _look_up(jnp.vstack([table, widths]), table[1], goal)
        lowest = jnp.where(goal < table[1, 1], -jnp.inf, 0.0)
        offset = jnp.zeros_like(goal)
        for _ in range(_NEWTON_STEPS):
            height, shape = _evaluate(cubic, offset)
            offset = jnp.clip(offset + (goal - height) / shape, lowest, width)
        step = 2 * rise / (first_shape + shape)
        short = (age > 0) & (step < _SHORT_STEP)
        life = jnp.where(short, age * step * (1 + step / 2), jnp.exp(start + offset) - age)
        return jnp.where(exposure <= 0, 0.0, jnp.where(exposure == jnp.inf, jnp.inf, life))

    def penalty(self) -> Float[Values, ""]:
        """Return what a fit subtracts from the log-likelihood, which is zero for a Weibull."""
        xp = namespace(self)
        steps = xp.diff(self.log_shapes) / _USUAL_STEP
        roughness = self.smoothness * xp.sum(steps**2)
        return (_FREEDOM + steps.size) / 2 * xp.log1p(roughness / _FREEDOM)

    def like(self, weibull: Weibull) -> Self:
        xp = namespace(self, weibull)
        middle = weibull.scale if self.knots is None else self.knots[len(self.log_shapes) // 2]
        rate = (middle / weibull.scale) ** weibull.shape / middle
        return self.with_params({"rate": rate, "log_shapes": xp.log(weibull.shape)})

    def reading(self) -> str:
        knots = self._log_knots()
        ages = np.exp(np.linspace(knots[0], knots[-1], 200))
        log_hazard = np.asarray(_log_hazards(self, ages))
        lowest, highest = np.argmin(log_hazard), np.argmax(log_hazard)
        # A turn counts if the hazard then moves back by a quarter on both sides.
        ends, turn = log_hazard[[0, -1]], np.log(1.25)
        if np.all(ends > log_hazard[lowest] + turn):
            trend = f"falls until an age of about {number(ages[lowest], 2)} and then rises"
        elif np.all(ends < log_hazard[highest] - turn):
            trend = f"rises until an age of about {number(ages[highest], 2)} and then falls"
        elif np.ptp(log_hazard) < turn:
            trend = "hardly changes with age"
        else:
            trend = "mostly rises with age" if lowest < highest else "mostly falls with age"
        return (
            f"the risk of failure {trend}; past an age of {number(ages[-1], 3)} the curve only "
            "continues its last trend"
        )


@float64
@compiled
def _log_hazards(spline: Spline, ages: Values) -> Values:
    """One program, where each operation outside of one would be compiled by itself."""
    return spline.log_hazard(ages)


def _look_up(
    table: Float[Array, "rows pieces+2"], edges: Float[Array, " pieces+2"], values: _Reals
) -> list[_Reals]:
    """The column of the piece that each value is in.

    On a CPU this chain of choices is vectorised and a gather is not, which makes a Hessian over
    twice as fast.
    """
    columns = jnp.expand_dims(table.T, range(2, 2 + values.ndim))
    found = columns[0]
    for edge, column in zip(edges[1:], columns[1:], strict=True):
        found = jnp.where(values >= edge, column, found)
    return list(found)


def _evaluate(cubic: list[_Reals], x: _Reals) -> tuple[_Reals, _Reals]:
    """A cubic's value and slope."""
    a, b, c, d = cubic
    return a + x * (b + x * (c + x * d)), b + x * (2 * c + 3 * x * d)


def _checked_knots(given: ArrayLike) -> Float[Values, " pieces+1"]:
    if is_traced(given):
        return jnp.asarray(given, float)
    try:
        knots = np.array(given, float)
    except (TypeError, ValueError):
        knots = np.zeros(0)
    if knots.ndim != 1 or knots.size < 3 or not np.all(np.diff([0, *knots, np.inf]) > 0):
        raise ModelError(
            f"The knots are {given!r}, but must be at least three ages above zero, in rising order."
        )
    return knots
