"""The traceable fit, which `jax.grad` passes through by implicit differentiation."""

from collections.abc import Mapping
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from jaxrepair._compiling import SMALL_KERNELS, compiled
from jaxrepair._precision import Values, float64, is_traced
from jaxrepair.data.histories import Histories
from jaxrepair.errors import ModelError
from jaxrepair.inference.mle.climbing import derivatives, positive_inverse
from jaxrepair.inference.mle.problems import Room, problem_for, room_for, trimmed
from jaxrepair.inference.mle.search import STATUSES, UNBOUNDED, Problem, Solution, solve
from jaxrepair.inference.space import Bounds, make_space
from jaxrepair.models.dynamics.rows import Rows
from jaxrepair.models.processes import Process


class Maximum(eqx.Module):
    """What `maximize` found, as a pytree.

    Attributes:
        model: The model at the maximum.
        loglik: As in `Fit`.
        status: 0 converged, 1 boundary, 2 unidentified, 3 unbounded, 4 failed.
        free: The names of the estimated parameters, in the order of `covariance`.
    """

    model: Process
    loglik: Float[Values, "..."]
    status: Int[Values, "..."]
    _covariance: Float[Values, "... free free"]
    free: tuple[str, ...] = eqx.field(static=True)

    @property
    def params(self) -> dict[str, Values]:
        return self.model.params

    @property
    def covariance(self) -> Float[Values, "... free free"]:
        """As in `Fit`. It has no derivative."""
        if not is_traced(self):
            return self._covariance
        return _without_derivative(self._covariance, self.loglik)

    @property
    def se(self) -> dict[str, Values]:
        return {name: self.covariance[..., i, i] ** 0.5 for i, name in enumerate(self.free)}

    @property
    def status_name(self) -> Values:
        """The status as a word, or an array of words; not traceable."""
        return np.array(STATUSES)[np.asarray(self.status)]


@jax.custom_jvp
def _without_derivative(covariance: Array, witness: Array) -> Array:
    return covariance


@_without_derivative.defjvp
def _refuse(primals: Any, tangents: Any) -> Any:
    raise ModelError(
        "Standard errors cannot be differentiated. To use them as constants, take them from "
        "jax.lax.stop_gradient(maximum)."
    )


@float64
def maximize(
    model: str | Process,
    data: Histories,
    *,
    fixed: Mapping[str, Values] | None = None,
    bounds: Bounds | None = None,
    q_max: float | None = None,
    **options: Any,
) -> Maximum:
    """The search behind `fit`, with the same arguments, for use inside `jit`, `vmap` and `grad`.

    The estimates are differentiable in the data and in the `fixed` values. One that is on a
    bound, or that the data do not determine, stays where it is: its derivative is zero. Without
    a maximum the derivatives are NaN.
    """
    space = make_space(model, data, fixed=fixed, bounds=bounds, q_max=q_max, **options)
    rows, room = space.model._rows(data), Room()
    if not is_traced(space.model, rows):
        rows = rows.padded()
        room = room_for([space], rows.gap.size)
    solution = trimmed(_solve(problem_for(space, rows.gap.size, room), rows), len(space.free))
    return Maximum(
        space.model_at(solution.values),
        solution.loglik,
        solution.status,
        solution.covariance,
        space.names,
    )


_solve_implicitly = jax.custom_jvp(solve)


@compiled(cpu_options=SMALL_KERNELS)
def _solve(problem: Problem, rows: Rows) -> Solution:
    return _solve_implicitly(problem, rows)


@_solve_implicitly.defjvp
def _implicit_derivative(
    primals: tuple[Problem, Rows], tangents: tuple[Problem, Rows]
) -> tuple[Solution, Solution]:
    """The score is zero at the maximum whatever the data, which fixes how the maximum moves."""
    solution = _solve_implicitly(*primals)
    variance = jax.lax.stop_gradient(jnp.diagonal(solution.covariance))
    moving = ~jnp.isnan(variance)
    # Offsets count standard errors, so that the Hessian is well scaled in any time unit.
    error, centre = jnp.sqrt(jnp.where(moving, variance, 0.0)), jnp.zeros(variance.shape)

    def loglik(offset: Array, problem: Problem, rows: Rows) -> Array:
        values = jnp.where(moving, solution.values + error * offset, solution.values)
        return problem.wiring.dynamics(values).log_prob(rows)

    def value_and_score(problem: Problem, rows: Rows) -> tuple[Array, Array]:
        return loglik(centre, problem, rows), jax.jacfwd(loglik)(centre, problem, rows)

    _, (loglik_change, score_change) = jax.jvp(value_and_score, primals, tangents)
    hessian = derivatives(lambda offset: loglik(offset, *primals), centre)[2]
    change = error * (positive_inverse(-hessian, moving)[0] @ score_change)
    defined = jnp.where(solution.status < UNBOUNDED, 1.0, jnp.nan)
    still = jax.tree.map(
        lambda x: (
            jnp.zeros_like(x) if eqx.is_inexact_array(x) else np.zeros(x.shape, jax.dtypes.float0)
        ),
        solution,
    )
    return solution, still._replace(values=change * defined, loglik=loglik_change * defined)
