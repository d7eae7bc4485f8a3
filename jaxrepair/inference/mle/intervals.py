"""Wald, profile and delta-method intervals."""

import dataclasses
import functools
import math
from collections.abc import Callable, Mapping, Sequence

import jax
import numpy as np
from jaxtyping import ArrayLike

from jaxrepair._checks import check_level, normal_quantile
from jaxrepair._compiling import compiled
from jaxrepair._display import Result, Table, listing
from jaxrepair._precision import float64
from jaxrepair.errors import ModelError
from jaxrepair.inference.mle.fit_record import FitRecord, Intervals, check_usable
from jaxrepair.inference.mle.profile_ends import Probe, last_kept
from jaxrepair.inference.mle.search.grids import levels
from jaxrepair.inference.mle.search.programs import holder
from jaxrepair.inference.space import NO_CURVATURE
from jaxrepair.inference.wiring import Wiring
from jaxrepair.models.parameters import match_names
from jaxrepair.models.processes import Process, rows_for

# On so many rows, with an interval that reaches less than a step of the grid, any lesser maximum
# is too narrow for the grid to meet. Its points would cost more than the rest of the interval.
_LONG, _NARROW = 16_384, 0.5


def _check_curvature(fit: FitRecord) -> None:
    if fit.space.is_large:
        raise ModelError(NO_CURVATURE)


def wald_intervals(fit: FitRecord, level: float, *, transform: bool = True) -> Intervals:
    _check_curvature(fit)
    # A bound of the user's says nothing of the likelihood's shape, so it only cuts the interval.
    space = fit.space
    natural = tuple(
        (each.constraint.lower, max(each.constraint.upper, upper))
        for each, (_, upper) in zip(space.free, space.bounds, strict=True)
    )
    values, coordinates = (
        fit.solution.values,
        dataclasses.replace(space, bounds=natural).coordinates(),
    )
    reach = np.array([[-1], [1]]) * normal_quantile(level) * np.sqrt(np.diagonal(fit.covariance))
    ends = values + reach
    if transform:
        point = coordinates.point(values)
        moved = np.nan_to_num(point + reach / coordinates.slope(point))
        ends = coordinates.values(
            np.where(np.isfinite(coordinates.lower), moved.clip(-700, 700), moved)
        )
        ends = ends.clip(*np.reshape(space.bounds, (-1, 2)).T)
    return {
        name: profile_interval(fit, index, level)
        if np.isnan(reach[0, index])
        else (float(ends[0, index]), float(ends[1, index]))
        for index, name in enumerate(fit.free)
    }


def profile_intervals(fit: FitRecord, level: float) -> Intervals:
    return {name: profile_interval(fit, index, level) for index, name in enumerate(fit.free)}


class _Profile:
    """The log-likelihood with some parameters held, less any growth of the penalty."""

    def __init__(self, fit: FitRecord, names: Sequence[str]) -> None:
        _check_curvature(fit)
        space, values = fit.space, fit.solution.values
        self._solve_at = holder(space, rows_for(space.model, fit.data), names)
        # A fit that was loaded from a file has not kept its penalty.
        self._penalty = float(_penalty(space.wiring(), values)) if space.is_penalised else 0.0

    def __call__(self, held: Sequence[float], start: np.ndarray | None = None) -> float:
        """By a whole search, or by one climb from the other parameters' values in `start`."""
        found = self._solve_at(held, start)
        loglik = float(found.loglik)
        return loglik - float(found.penalty) + self._penalty if math.isfinite(loglik) else loglik


_penalty = compiled(Wiring.penalty)


@float64
def profile_likelihood(fit: FitRecord, values: Mapping[str, ArrayLike]) -> np.ndarray:
    """Find the highest log-likelihood with some parameters held at given values.

    Under a penalty, whatever the penalty has grown by since the fit is subtracted.

    Args:
        fit: A fit that has a maximum.
        values: The values at which to hold each parameter, by name. They broadcast together, so
            `{"q": grid[:, None], "shape": other}` gives a surface.

    Returns:
        An array of log-likelihoods in the shape of the values. It holds inf where the likelihood
        is unbounded, and -inf where no maximum was found.

    Example:
        >>> fit = jrp.fit("kijima2", jrp.datasets.load("transformers"))
        >>> heights = jrp.profile_likelihood(fit, {"q": [0.0, 0.5, 1.0]})
        >>> (heights - fit.loglik).round(1).tolist()
        [-1.8, -0.2, -9.7]
    """
    check_usable(fit, "profile")
    held = match_names(values, list(fit.free))
    grids = np.broadcast_arrays(*(np.asarray(each, float) for each in held.values()))
    fit.model.with_params(dict(zip(held, grids, strict=True)))  # Checks the constraints.
    profile = _Profile(fit, list(held))
    return np.vectorize(lambda *point: profile(point))(*grids)[()]


@float64
def profile_interval(fit: FitRecord, index: int, level: float) -> tuple[float, float]:
    """The smallest interval that holds every value that the likelihood-ratio test keeps."""
    space, z = fit.space, normal_quantile(level)
    coordinates = space.coordinates().scaled_to(rows_for(space.model, fit.data))
    own = jax.tree.map(lambda column: column[index], coordinates)
    profile = _Profile(fit, [space.names[index]])

    def probe(point: float, start: np.ndarray | None = None) -> Probe:
        drop = fit.loglik - profile([own.values(np.float64(point))], start)
        return Probe(point, math.sqrt(2 * max(drop, 0.0)))

    # Where a search would scan a grid, climbs from a regular maximum find the end for it to check.
    grids = [levels(x.constraint, ends) for x, ends in zip(space.free, space.bounds, strict=True)]
    grid, quick = grids.pop(index).tolist(), None
    if fit.status == "converged" and any(each.size for each in grids):
        quick = functools.partial(probe, start=np.delete(fit.solution.values, index))
    limits = own.limits()
    centre = float(np.clip(own.point(fit.solution.values[index]), *limits))
    reach = z * math.sqrt(fit.covariance[index, index]) / own.slope(np.float64(centre))
    if fit.data.num_rows > _LONG and reach < _NARROW:
        grid = []
    ends = []
    for side, limit, bound in zip((-1, 1), limits, space.bounds[index], strict=True):
        beyond = [point for point in sorted(grid)[::side] if side * (point - centre) > 0]
        end = last_kept(probe, z, centre, float(limit), beyond, float(reach), quick)
        ends.append(float(bound if end is None else own.values(np.float64(end))))
    return ends[0], ends[1]


@dataclasses.dataclass(frozen=True, repr=False, eq=False)
class Estimate(Result):
    """A quantity, or an array of them, with its standard error and its interval.

    `delta_method` and `Bootstrap.estimate` make one.

    Attributes:
        estimate: The value under the fitted model.
        se: Its standard error. Where that is NaN, `warnings` says why.
        lower, upper: The confidence interval.
        level: The confidence level.
        warnings: What the interval leaves out, and other caveats.
    """

    estimate: np.ndarray
    se: np.ndarray
    lower: np.ndarray
    upper: np.ndarray
    level: float
    warnings: tuple[str, ...] = ()

    def _tabulate(self) -> Table:
        return Table(self._attributes("estimate", "se", "lower", "upper"), level=self.level)


@float64
def delta_method(
    fit: FitRecord,
    function: Callable[[Process], ArrayLike],
    *,
    level: float = 0.95,
    log: bool = False,
) -> Estimate:
    """Estimate a function of the fitted model, with an interval from its gradient.

    A parameter that is on a bound is held there, and a warning says so.

    Args:
        fit: A fit that has a maximum.
        function: A function from a model to a number or an array, written with `jax.numpy`.
        level: The confidence level.
        log: Whether to make the interval symmetric in the logarithm, which suits a positive
            quantity.

    Returns:
        An `Estimate`.

    Example:
        >>> fit = jrp.fit("kijima2", jrp.datasets.load("transformers"))
        >>> scale = jrp.delta_method(fit, lambda model: model.baseline.scale, log=True)
        >>> round(scale.lower), round(scale.estimate), round(scale.upper)
        (150, 273, 498)
    """
    check_level(level)
    check_usable(fit, "standard errors")
    _check_curvature(fit)

    def at(values: jax.Array) -> tuple[jax.Array, jax.Array]:
        return (jax.numpy.asarray(function(fit.space.model_at(values)), float),) * 2

    jacobian, estimate = jax.device_get(jax.jacfwd(at, has_aux=True)(fit.solution.values))
    return propagate(fit, estimate, jacobian, level=level, log=log)


def propagate(
    fit: FitRecord, estimate: ArrayLike, jacobian: ArrayLike, *, level: float, log: bool = False
) -> Estimate:
    """The delta method, from a quantity and its derivatives in the free parameters."""
    solution, names, warnings = fit.solution, np.array(fit.free, object), []
    estimate, jacobian = np.asarray(estimate), np.asarray(jacobian)
    known = ~np.isnan(np.diagonal(solution.covariance))
    slopes = jacobian[..., known]
    variance = np.einsum("...i,ij,...j->...", slopes, solution.covariance[known][:, known], slopes)
    matters = jacobian != 0
    used = matters.reshape(-1, names.size).any(axis=0)
    if np.any(held := used & (solution.face != 0) & ~solution.flat):
        warnings.append(
            f"{listing(names[held])} is held on its bound, so the interval leaves out that "
            "uncertainty. A bootstrap or a posterior includes it."
        )
    if fit.space.is_large:
        variance = np.full_like(variance, np.nan)
        warnings = [NO_CURVATURE]
    elif np.any(used & solution.flat):
        variance = np.where((matters & solution.flat).any(axis=-1), np.nan, variance)
        warnings.append(
            f"The quantity depends on {listing(names[used & solution.flat])}, which the data "
            "cannot determine, so it has no standard error."
        )
    elif not np.all(np.isfinite(variance)):
        warnings.append(
            "The quantity has no finite derivative at the estimate, so no standard error."
        )
    error = np.sqrt(variance)
    reach = normal_quantile(level) * error
    if log and not np.all(estimate > 0):
        raise ModelError("log=True needs a quantity that is positive. Leave it out.")
    with np.errstate(over="ignore", invalid="ignore"):
        ends = [
            estimate * np.exp(s * reach / estimate) if log else estimate + s * reach
            for s in (-1, 1)
        ]
    return Estimate(estimate[()], error[()], ends[0][()], ends[1][()], level, tuple(warnings))
