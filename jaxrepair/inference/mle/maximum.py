"""The traceable fit, which `jax.grad` passes through by implicit differentiation."""

import functools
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
from jaxrepair.inference.mle.search.climbing import positive_inverse
from jaxrepair.inference.mle.search.problems import Size, problem_for, size_for, trimmed
from jaxrepair.inference.mle.search.rounds import solve
from jaxrepair.inference.mle.search.solutions import (
    STATUSES,
    UNBOUNDED,
    UNIDENTIFIED,
    Problem,
    Solution,
    joined,
)
from jaxrepair.inference.posing import Bounds, make_space
from jaxrepair.inference.space import Space
from jaxrepair.models.dynamics.likelihood import log_likelihood
from jaxrepair.models.dynamics.rows import Rows
from jaxrepair.models.one_model import Estimated, OneModel
from jaxrepair.models.parameters import arrays_of
from jaxrepair.models.processes import Process, rows_for


class Maximum(eqx.Module, Estimated):
    """What `maximize` found. It is a pytree, so it passes through `jit` and `vmap`.

    Attributes:
        model: The model at the maximum.
        loglik: The log-likelihood there. It is inf if the status is unbounded, and -inf if the
            search failed.
        status: 0 for converged, 1 boundary, 2 unidentified, 3 unbounded and 4 failed.
        free: The names of the estimated parameters, in the order of `covariance`.
    """

    model: Process
    loglik: Float[Values, "..."]
    status: Int[Values, "..."]
    _covariance: Float[Values, "... free free"]
    free: tuple[str, ...] = eqx.field(static=True)

    @property
    def params(self) -> dict[str, Values]:
        """Every parameter by name. Under `vmap`, each has the axes of the batch."""
        batch = np.ndim(self.loglik)
        arrays = (x._replace(shape=x.shape[batch:]) for x in arrays_of(self.model))
        return {
            x.name: x.value for each in arrays if each.constraint.fitted for x in each.numbers()
        }

    @property
    def covariance(self) -> Float[Values, "... free free"]:
        """The inverse of the observed information, as in `Fit`. It has no derivative."""
        if not is_traced(self):
            return self._covariance
        return _without_derivative(self._covariance, self.loglik)

    @property
    def se(self) -> dict[str, Values]:
        """The standard error of each estimated parameter. These have no derivative."""
        return {name: self.covariance[..., i, i] ** 0.5 for i, name in enumerate(self.free)}

    @property
    def status_name(self) -> Values:
        """The status as a word, or an array of words; not traceable."""
        return np.array(STATUSES)[np.asarray(self.status)]

    def _one_model(self, purpose: str) -> OneModel:
        if not is_traced(self.status) and np.any(np.asarray(self.status) >= UNBOUNDED):
            raise ModelError(
                f"The search ended with the status {self.status_name}, so it gives no {purpose}. "
                "Call fit for the reason."
            )
        return OneModel(self.model)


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
    """Run the search of `fit` in a form that works inside `jit`, `vmap` and `grad`.

    The estimates are differentiable in the data and in the `fixed` values. One that is on a
    bound, or that the data do not determine, stays where it is, so its derivative is zero. Without
    a maximum the derivatives are NaN, as they are for a large model that is unidentified.

    Args:
        model: A name or a model, as in `fit`.
        data: The histories, which may be traced.
        fixed: Parameters to hold, by name. Their values may be traced.
        bounds, q_max: As in `fit`. These must be plain numbers.
        **options: Those of `fit`.

    Returns:
        A `Maximum`. It has a status but no warnings, so call `fit` to learn the reason.

    Example:
        >>> found = jrp.maximize("kijima2", jrp.datasets.load("transformers"))
        >>> print(found.status_name, round(float(found.params["q"]), 2))
        converged 0.38
    """
    space = make_space(model, data, fixed=fixed, bounds=bounds, q_max=q_max, **options)
    rows, size = rows_for(space.model, data), Size(data.num_rows, shared=False)
    if not is_traced(space.model, rows):
        size = size_for(data.num_rows)
        rows = rows.padded(size.length)

    def solved(space: Space, rows: Rows) -> Solution:
        return trimmed(_solve(problem_for(space, size), rows), len(space.free))

    if parts := space.parts.values():
        solution = joined([solved(x.space, x.rows(rows)) for x in parts], [x.places for x in parts])
    else:
        solution = solved(space, rows)
    return Maximum(
        space.model_at(solution.values),
        solution.loglik,
        solution.status,
        solution.covariance,
        space.names,
    )


@jax.custom_jvp
def _solve_implicitly(problem: Problem, rows: Rows) -> Solution:
    return solve(problem, rows)


@compiled(cpu_options=SMALL_KERNELS)
def _solve(problem: Problem, rows: Rows) -> Solution:
    return _solve_implicitly(problem, rows)


@_solve_implicitly.defjvp
def _implicit_derivative(
    primals: tuple[Problem, Rows], tangents: tuple[Problem, Rows]
) -> tuple[Solution, Solution]:
    """The score is zero at the maximum whatever the data, which fixes how the maximum moves."""
    solution = _solve_implicitly(*primals)
    problem, rows = primals
    is_large = problem.strategy.first_order
    # Offsets count standard errors, or else units, so that the Hessian is well scaled.
    size = jnp.sqrt(jnp.diagonal(solution.covariance))
    if is_large:
        coordinates = problem.coordinates.scaled_to(rows)
        size = coordinates.slope(coordinates.point(solution.values))
        size = jnp.where(problem.free & (solution.face == 0), size, jnp.nan)
    moving, centre = ~jnp.isnan(size), jnp.zeros(size.shape)
    size = jax.lax.stop_gradient(jnp.where(moving, size, 0.0))

    def values_at(offset: Array) -> Array:
        return jnp.where(moving, solution.values + size * offset, solution.values)

    def objective(offset: Array, problem: Problem, rows: Rows) -> tuple[Array, Array]:
        loglik = log_likelihood(problem.wiring.dynamics(values_at(offset)), rows)
        return loglik - problem.wiring.penalty(values_at(offset)), loglik

    score = (jax.grad if is_large else jax.jacfwd)(objective, has_aux=True)
    score_change, loglik_change = jax.jvp(functools.partial(score, centre), primals, tangents)[1]
    if is_large:
        along = jax.linearize(lambda offset: score(offset, problem, rows)[0], centre)[1]
        hessian = jax.lax.map(along, jnp.eye(centre.size))
    else:
        hessian = jax.jacfwd(lambda offset: score(offset, problem, rows)[0])(centre)
    change = size * (positive_inverse(-hessian, moving)[0] @ score_change)
    if problem.wiring.is_penalised:
        # At the maximum the log-likelihood's gradient is the penalty's, and not zero.
        loglik_change += jax.jvp(problem.wiring.penalty, (solution.values,), (change,))[1]
    defined = jnp.where(solution.status < (UNIDENTIFIED if is_large else UNBOUNDED), 1.0, jnp.nan)
    still = jax.tree.map(
        lambda x: (
            jnp.zeros_like(x) if eqx.is_inexact_array(x) else np.zeros(x.shape, jax.dtypes.float0)
        ),
        solution,
    )
    return solution, still._replace(values=change * defined, loglik=loglik_change * defined)
