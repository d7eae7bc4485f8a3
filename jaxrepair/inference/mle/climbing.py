"""Climbing to one local maximum: Newton's direction from the exact Hessian, and optax's search."""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import optax
from jaxtyping import Array, Bool, Float

from jaxrepair.inference.coordinates import Coordinates

_Vector = Float[Array, " parameters"]
_Matrix = Float[Array, "parameters parameters"]
_Mask = Bool[Array, " parameters"]
_Scalar = Float[Array, ""]
Objective = Callable[[_Vector], _Scalar]

# Past this coordinate a parameter is near enough to a closed bound to be treated as its tail.
_TAIL = 2.0


class Summit(NamedTuple):
    """Where a climb stopped. `information` is minus the Hessian, in coordinates."""

    point: _Vector
    value: _Scalar
    gradient: _Vector
    information: _Matrix
    converged: Bool[Array, ""]
    iterations: Array


def derivatives(objective: Objective, point: _Vector) -> tuple[_Scalar, _Vector, _Matrix]:
    """The value, gradient and Hessian by forward mode, which stores nothing along the scan."""

    def along(one: _Vector, other: _Vector) -> tuple[_Scalar, _Scalar, _Scalar]:
        first_order = functools.partial(jax.jvp, objective, tangents=(one,))
        (value, _), (slope, bend) = jax.jvp(lambda at: first_order((at,)), (point,), (other,))
        return value, slope, bend

    # The Hessian is symmetric, so one triangle of directions is enough.
    size = point.size
    (rows, columns), axes = np.triu_indices(size), jnp.eye(size)
    value, slopes, bends = jax.vmap(along, out_axes=(None, 0, 0))(axes[rows], axes[columns])
    entry = np.zeros((size, size), int)
    entry[rows, columns] = entry[columns, rows] = np.arange(rows.size)
    return value, slopes[:size], bends[entry]


def positive_inverse(matrix: _Matrix, used: _Mask) -> tuple[_Matrix, _Mask]:
    """The inverse among the `used` rows, with zero elsewhere, and which pivots were not positive.

    Those are replaced by their size, so that the result is positive definite. Elimination is
    indifferent to the scaling of the rows, which near a bound differs by 20 orders.
    """
    size = matrix.shape[0]
    matrix = jnp.where(used & used[:, None], matrix, jnp.eye(size))
    floor = 1e-13 * jnp.abs(jnp.diagonal(matrix)) + 1e-12

    def sweep(matrix: _Matrix, index: Array) -> tuple[_Matrix, Array]:
        column, here = matrix[index], jnp.arange(size) == index
        pivot = jnp.maximum(jnp.abs(column[index]), floor[index])
        edge = jnp.where(here, -1.0, column)
        rest = jnp.where(here | here[:, None], 0.0, matrix)
        return rest - jnp.outer(edge, edge) / pivot, column[index] < floor[index]

    swept, deficient = jax.lax.scan(sweep, matrix, jnp.arange(size))
    return jnp.where(used & used[:, None], -swept, 0.0), deficient


class _Proposal(NamedTuple):
    """What the last direction promised, and whether it tries to leave a bound."""

    gain: _Scalar
    leaves_bound: Bool[Array, ""]


def scale_by_newton(coordinates: Coordinates, free: _Mask) -> optax.GradientTransformationExtraArgs:
    """Turn the gradient of a loss into a safeguarded Newton step.

    Beside a closed bound the loss is a constant plus an exponential of the coordinate, where
    Newton's step is about 1 however far there is to go. There the step is lengthened, both to
    reach a bound that is best and to leave one that is not.
    """
    lowest, highest = coordinates.limits()

    def init(point: Any) -> _Proposal:
        return _Proposal(jnp.asarray(jnp.inf), jnp.asarray(False))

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
        faint = tail & (jnp.abs(gradient) < 1e-3)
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
        proposal = _Proposal(gain, jnp.any(faint & rising))
        return jnp.clip(step, lowest - point, highest - point), proposal

    return optax.GradientTransformationExtraArgs(init, update)


def climb(
    objective: Objective,
    start: _Vector,
    coordinates: Coordinates,
    free: _Mask,
    *,
    tolerance: Any = 1e-9,
    most_iterations: Any = 200,
) -> Summit:
    """Maximise over the `free` coordinates, until a step promises less than `tolerance`."""

    def loss(point: _Vector) -> _Scalar:
        value = objective(point)
        return jnp.where(jnp.isfinite(value), -value, jnp.inf)

    newton = scale_by_newton(coordinates, free)
    search = optax.scale_by_backtracking_linesearch(20, decrease_factor=0.4, increase_factor=1e30)
    lowest, highest = coordinates.limits()

    def iterate(carry: tuple[Summit, _Vector, Array]) -> tuple[Summit, _Vector, Array]:
        previous, point, _ = carry
        value, gradient, hessian = derivatives(objective, point)
        gradient, hessian = (
            jnp.where(free, gradient, 0),
            jnp.where(free & free[:, None], hessian, 0),
        )
        step, proposal = newton.update(-gradient, newton.init(point), point, hessian=-hessian)
        noise = 1e-12 + 1e-14 * jnp.abs(value)
        stalled = value - previous.value < tolerance + noise
        level = proposal.gain < jnp.where(stalled, 1e-6 + tolerance + 100 * noise, tolerance)
        sound = jnp.isfinite(value) & jnp.isfinite(proposal.gain)
        converged = sound & level & (stalled | ~proposal.leaves_bound)
        stuck = ~sound | (value <= previous.value)
        done = converged | stuck | (previous.iterations >= most_iterations)

        def search_along() -> _Vector:
            return search.update(
                step, search.init(point), point, value=noise - value, grad=-gradient, value_fn=loss
            )[0]

        # A last, tiny step is safe without a check, and squares the remaining error.
        polish = jnp.where(converged & (jnp.abs(step) < 1e-2), step, 0.0)
        update = jax.lax.cond(done, lambda: polish, search_along)
        value = jnp.where(sound, value, -jnp.inf)
        summit = Summit(point, value, gradient, -hessian, converged, previous.iterations + 1)
        return summit, jnp.clip(optax.apply_updates(point, update), lowest, highest), done

    start = jnp.clip(start, lowest, highest)
    summit, point, _ = jax.lax.while_loop(
        lambda carry: ~carry[2], iterate, (nowhere(start), start, jnp.asarray(False))
    )
    return summit._replace(point=point)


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
