"""Climbing to one local maximum: Newton's direction from the exact Hessian, as an optax step."""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import optax
from jaxtyping import Array, Bool, Float, Int

from jaxrepair.inference.coordinates import Coordinates
from jaxrepair.models.dynamics.interface import choose

_Vector = Float[Array, " parameters"]
_Matrix = Float[Array, "parameters parameters"]
_Mask = Bool[Array, " parameters"]
_Scalar = Float[Array, ""]
Objective = Callable[[_Vector], _Scalar]

# Past this coordinate a parameter is near enough to a closed bound to be treated as its tail.
_TAIL = 2.0
# There, a smaller slope is too faint to set the length of a step.
_FAINT_SLOPE = 1e-3
# A climb ends when a step promises less log-likelihood than this. The estimate is then within
# 5e-5 standard errors of the maximum, before a last step that squares that.
TOLERANCE = 1e-9
# If the last step gained nothing, a promise below this is put down to rounding.
_STALLED_GAIN = 1e-6
# The longest last step, in coordinates, that a final climb and a rough one take unchecked.
_TINY_STEP, _ROUGH_STEP = 1e-2, 1.0
# Armijo's rule: a step must gain this share of what its slope promises, or be cut to this share.
_SUFFICIENT_RISE, _BACKTRACK, _MOST_BACKTRACKS = 1e-4, 0.4, 20
# More would make the scans of the derivatives too wide for XLA to fuse on a CPU.
_PAIRS_AT_ONCE = 6
# A pivot below this share of its row's diagonal, or below the floor, is rounding noise.
_PIVOT_SHARE, _PIVOT_FLOOR = 1e-13, 1e-12


class Summit(NamedTuple):
    """Where a climb stopped. `information` is minus the Hessian, in coordinates."""

    point: _Vector
    value: _Scalar
    gradient: _Vector
    information: _Matrix
    converged: Bool[Array, ""]
    iterations: Array


def derivatives(
    objective: Objective, point: _Vector, moving: _Mask | None = None
) -> tuple[_Scalar, _Vector, _Matrix]:
    """The value, gradient and Hessian by forward mode, which stores nothing along the scan.

    Only the `moving` coordinates cost anything. The others' derivatives are given as zero.
    """

    def along(one: _Vector, other: _Vector) -> tuple[_Scalar, _Scalar, _Scalar]:
        first_order = functools.partial(jax.jvp, objective, tangents=(one,))
        (value, _), (slope, bend) = jax.jvp(lambda at: first_order((at,)), (point,), (other,))
        return value, slope, bend

    # The Hessian is symmetric, so one triangle of pairs is enough. In this order, those among
    # the first few coordinates come first.
    size = point.size
    width = min(size * (size + 1) // 2, _PAIRS_AT_ONCE)
    pairs = np.array(np.tril_indices(size))
    pairs = np.pad(pairs, ((0, 0), (0, -pairs.shape[1] % width)), constant_values=size)
    passes = jnp.asarray(pairs.reshape(2, -1, width).swapaxes(0, 1))
    rank = jnp.arange(size) if moving is None else jnp.where(moving, jnp.cumsum(moving) - 1, -1)

    def add_pass(index: Array | int, found: tuple[Array, ...]) -> tuple[Array, ...]:
        ones, others = passes[index][..., None] == rank
        value, slopes, bends = jax.vmap(along, out_axes=(None, 0, 0))(ones * 1.0, others * 1.0)
        entries = ones[:, :, None] & others[:, None, :]
        gradient = jnp.sum(jnp.where(ones & others, slopes[:, None], 0.0), axis=0)
        hessian = jnp.sum(jnp.where(entries | entries.mT, bends[:, None, None], 0.0), axis=0)
        return value, found[1] + gradient, found[2] + hessian

    found: Any = (jnp.zeros(()), jnp.zeros(size), jnp.zeros((size, size)))
    if len(passes) == 1:
        return add_pass(0, found)  # type: ignore[return-value]
    count = size if moving is None else jnp.maximum(jnp.sum(moving), 1)
    return jax.lax.fori_loop(0, -(-count * (count + 1) // (2 * width)), add_pass, found)


def positive_inverse(matrix: _Matrix, used: _Mask) -> tuple[_Matrix, _Mask]:
    """The inverse among the `used` rows, with zero elsewhere, and which pivots were not positive.

    Those are replaced by their size, so that the result is positive definite. Elimination is
    indifferent to the scaling of the rows, which near a bound differs by 20 orders.
    """
    size = matrix.shape[0]
    matrix = jnp.where(used & used[:, None], matrix, jnp.eye(size))
    floor = _PIVOT_SHARE * jnp.abs(jnp.diagonal(matrix)) + _PIVOT_FLOOR

    def sweep(matrix: _Matrix, index: Array) -> tuple[_Matrix, Array]:
        column, here = matrix[index], jnp.arange(size) == index
        pivot = jnp.maximum(jnp.abs(column[index]), floor[index])
        edge = jnp.where(here, -1.0, column)
        rest = jnp.where(here | here[:, None], 0.0, matrix)
        return rest - jnp.outer(edge, edge) / pivot, column[index] < floor[index]

    swept, deficient = jax.lax.scan(sweep, matrix, jnp.arange(size))
    return jnp.where(used & used[:, None], -swept, 0.0), deficient


class _Proposal(NamedTuple):
    """What the last direction promised, and whether it tries to leave or to reach a bound."""

    gain: _Scalar
    leaves_bound: Bool[Array, ""]
    nears_bound: Bool[Array, ""]


def scale_by_newton(coordinates: Coordinates, free: _Mask) -> optax.GradientTransformationExtraArgs:
    """Turn the gradient of a loss into a safeguarded Newton step.

    Beside a closed bound the loss is a constant plus an exponential of the coordinate, where
    Newton's step is about 1 however far there is to go. There the step is lengthened, both to
    reach a bound that is best and to leave one that is not.
    """
    lowest, highest = coordinates.limits()

    def init(point: Any) -> _Proposal:
        return _Proposal(jnp.asarray(jnp.inf), jnp.asarray(False), jnp.asarray(False))

    def update(
        gradient: Any, state: Any, point: Any = None, *, hessian: Any = None, **_: Any
    ) -> tuple[_Vector, _Proposal]:
        pinned = jnp.where(gradient > 0, point <= lowest, point >= highest)
        moving = free & ~pinned
        gradient = jnp.where(moving, gradient, 0.0)
        step = -jnp.sum(positive_inverse(hessian, moving)[0] * gradient, axis=1)
        gain = -jnp.sum(step * gradient) / 2

        depth, outward = jnp.abs(point), jnp.sign(point)
        closed = jnp.where(point < 0, coordinates.closed_below, coordinates.closed_above)
        tail = moving & closed & (depth > _TAIL)
        sinking = tail & (gradient * outward < 0) & (step * outward > 0.5)
        rising = tail & (gradient * outward > 0) & (jnp.diagonal(hessian) < 0)
        faint = tail & (jnp.abs(gradient) < _FAINT_SLOPE)
        room = jnp.where(step < 0, point - lowest, highest - point)
        longest = jnp.where(coordinates.time_power == 0, 2.0, 10.0) + depth / 2
        longest = jnp.clip(room, 0.5, longest)
        # Shortening the whole step keeps its direction, but a faint coordinate need not count.
        step = jnp.where(faint, jnp.clip(step, -longest, longest), step)
        step /= jnp.maximum(jnp.max(jnp.abs(step) / longest), 1.0)
        step = jnp.where(sinking, outward * jnp.maximum(depth, jnp.abs(step)), step)
        # Far enough to gain about 0.01, if the loss went on as it does here.
        reach = jnp.minimum(jnp.log(1e-2 / jnp.abs(gradient)), depth)
        step = jnp.where(faint & rising, -outward * reach, step)
        proposal = _Proposal(gain, jnp.any(faint & rising), jnp.any(sinking))
        return jnp.clip(step, lowest - point, highest - point), proposal

    return optax.GradientTransformationExtraArgs(init, update)


class _Walk(NamedTuple):
    """A climb between two steps.

    Attributes:
        step: From `summit` to the next point. It is judged by the value that comes with the
            derivatives there, since a whole step is nearly always good.
        backtracks: How often it has been shortened.
    """

    summit: Summit
    step: _Vector
    backtracks: Int[Array, ""]
    done: Bool[Array, ""]


def climb(
    objective: Objective,
    start: _Vector,
    coordinates: Coordinates,
    free: _Mask,
    *,
    tolerance: Callable[[_Scalar], _Scalar],
    most_iterations: Array | int,
    rough: Bool[Array, ""],
) -> Summit:
    """Maximise over the `free` coordinates, until a step promises less than `tolerance(value)`.

    A `rough` climb takes its last step on trust, and adds what that promises to the value.
    """
    newton = scale_by_newton(coordinates, free)

    def moved(point: _Vector, step: _Vector) -> _Vector:
        return jnp.clip(optax.apply_updates(point, step), *coordinates.limits())

    def iterate(walk: _Walk) -> _Walk:
        previous, point = walk.summit, moved(walk.summit.point, walk.step)
        value, gradient, hessian = derivatives(objective, point, free)
        step, proposal = newton.update(-gradient, newton.init(point), point, hessian=-hessian)
        noise, enough = _noise(value), tolerance(value)
        # Whether a parameter is on its bound is judged by what is left to gain there.
        enough = jnp.where(proposal.nears_bound & ~rough, jnp.minimum(enough, TOLERANCE), enough)
        stalled = value - previous.value < enough + noise
        level = proposal.gain < jnp.where(stalled, _STALLED_GAIN + enough + 100 * noise, enough)
        sound = jnp.isfinite(value) & jnp.isfinite(proposal.gain)
        converged = sound & level & (stalled | ~proposal.leaves_bound)
        stuck = ~sound | (value <= previous.value)
        done = converged | stuck | (previous.iterations >= most_iterations)

        # A last, tiny step is safe without a check, and squares the remaining error.
        trusted = converged & (jnp.abs(step) < jnp.where(rough, _ROUGH_STEP, _TINY_STEP))
        height = jnp.where(sound, value + jnp.where(rough & converged, proposal.gain, 0), -jnp.inf)
        summit = Summit(point, height, gradient, -hessian, converged, previous.iterations + 1)
        onward = _Walk(summit, jnp.where(done & ~trusted, 0.0, step), jnp.asarray(0), done)

        wanted = _SUFFICIENT_RISE * jnp.sum(previous.gradient * walk.step) - _noise(previous.value)
        risen = jnp.isfinite(value) & (value - previous.value >= wanted)
        shorter = _Walk(previous, _BACKTRACK * walk.step, walk.backtracks + 1, walk.done)
        # Where no step is short enough, the last one has length zero, and finds the climb stalled.
        shorter = shorter._replace(step=shorter.step * (shorter.backtracks < _MOST_BACKTRACKS))
        return choose(risen | (walk.backtracks >= _MOST_BACKTRACKS), onward, shorter)

    # The first evaluation is of the start itself, which stands whatever it gives.
    first = _Walk(
        nowhere(start), jnp.zeros_like(start), jnp.asarray(_MOST_BACKTRACKS), jnp.asarray(False)
    )
    summit, step, *_ = jax.lax.while_loop(lambda walk: ~walk.done, iterate, first)
    return summit._replace(point=moved(summit.point, step))


def _noise(value: _Scalar) -> _Scalar:
    """What rounding may add to a log-likelihood."""
    return 1e-12 + 1e-14 * jnp.abs(value)


def nowhere(point: _Vector) -> Summit:
    """A summit that any real one beats."""
    zeros = jnp.zeros_like(point)
    return Summit(
        point,
        jnp.asarray(-jnp.inf),
        zeros,
        jnp.outer(zeros, zeros),
        jnp.asarray(False),
        jnp.asarray(0),
    )
