"""The exact routes to the mean function: a formula, and an integral equation.

They work in NumPy on plain values and in `jax.numpy` on traced ones. On plain values only the
model's own functions are compiled, in one small program that serves every route and size.
"""

from collections.abc import Sequence
from typing import Literal, NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxrepair._compiling import SMALL_KERNELS, compiled
from jaxrepair._precision import Values, is_traced, namespace
from jaxrepair.models.dynamics.frailty import at_mean_frailty
from jaxrepair.models.dynamics.interface import Covariates, Dynamics, choose
from jaxrepair.models.simulation.courses import Course
from jaxrepair.models.structure import Structure

Route = Literal["poisson", "integral", "simulation"]
_Reals = Float[Values, "..."]
_Times = Float[Values, " times"]

# These programs spend their time in powers and logarithms, which optimising does not speed up.
QUICK_TO_COMPILE = {**SMALL_KERNELS, "xla_backend_optimization_level": 1}
_NEAR_CELLS, _VALUES_AT_ONCE = 3, 4096
_NO_FAILURE = -1.0
# What is discounted by e to the minus this is worth nothing.
_WORTHLESS = 20.0


def unit_quadrature(size: int, power: int = 1) -> tuple[np.ndarray, np.ndarray]:
    """Gauss's nodes and weights on (0, 1), crowded towards zero by a `power` above 1."""
    nodes, weights = np.polynomial.legendre.leggauss(size)
    nodes = (nodes + 1) / 2
    return nodes**power, weights / 2 * power * nodes ** (power - 1)


def discounted_exposure(
    dynamics: Dynamics, state: object, span: Array, covariates: Covariates, discount: Values
) -> Array:
    """The intensity integrated over the span, at its worth at the start. For compiled code."""
    whole = dynamics.exposure(state, span, covariates)
    if discount is None:
        return whole
    # By parts, since an intensity may be infinite where its integral is not.
    reach = span / jnp.maximum(discount * span / _WORTHLESS, 1.0)
    nodes, weights = unit_quadrature(12, 2)
    parts = jax.vmap(
        lambda x: dynamics.exposure(state, x * reach, covariates) * jnp.exp(-discount * x * reach),
        out_axes=-1,
    )(nodes)
    return whole * jnp.exp(-discount * span) + discount * reach * (parts @ weights)


def repairs_in(
    course: Course, labels: Sequence[str], preventive: Sequence[bool]
) -> tuple[list[str], list[bool]]:
    """Of a course's actions, the labels and kinds of those that follow failures."""
    used = np.flatnonzero(np.diff(course.odds[0], prepend=0.0) > 0).tolist()
    return [labels[index] for index in used], [preventive[index] for index in used]


def route_for(structure: Structure, labels: Sequence[str], preventive: Sequence[bool]) -> Route:
    """The cheapest exact way to the mean function, with these actions at failures."""
    if structure.is_poisson(labels, preventive):
        return "poisson"
    return "integral" if structure.state_follows_time(labels, preventive) else "simulation"


class Outlook(NamedTuple):
    """What lies ahead of a system that is new, or whose one failure was at the time `after`.

    A frailty is left at its mean, 1, which is right for the mean function under minimal repair.
    """

    dynamics: Dynamics
    covariates: Covariates
    repair: Values

    @classmethod
    def of(cls, dynamics: Dynamics, course: Course, covariates: Covariates) -> Self:
        repair = namespace(course.odds).argmax(course.odds[0] > 0)
        return cls(at_mean_frailty(dynamics), covariates, repair)

    def exposure(self, span: _Reals, after: _Reals | None = None) -> _Reals:
        return self._look(span, after, inverse=False)

    def wait(self, exposure: _Reals, after: _Reals | None = None) -> _Reals:
        return self._look(exposure, after, inverse=True)

    def _look(self, amount: _Reals, after: _Reals | None, *, inverse: bool) -> _Reals:
        if is_traced(self, amount, after):
            method = self.dynamics.wait if inverse else self.dynamics.exposure
            state = self.dynamics.init() if after is None else _repaired(self, jnp.asarray(after))
            return method(state, jnp.asarray(amount), self.covariates)
        both = np.broadcast_arrays(amount, _NO_FAILURE if after is None else after)
        size = both[0].size
        blocks = (np.resize(x, (-(-size // _VALUES_AT_ONCE), _VALUES_AT_ONCE)) for x in both)
        found = [_look_ahead(self, x, at, np.bool_(inverse)) for x, at in zip(*blocks, strict=True)]
        return np.concatenate(found)[:size].reshape(both[0].shape)


def _repaired(outlook: Outlook, time: Array) -> object:
    dynamics, covariates, repair = outlook

    def one(time: Array) -> object:
        failed = dynamics.advance(dynamics.init(), time, jnp.ones(()), covariates)
        return dynamics.act(failed, repair, covariates)

    states = jax.vmap(one)(time.ravel())
    return jax.tree.map(lambda x: x.reshape(time.shape + x.shape[1:]), states)


@compiled(cpu_options=QUICK_TO_COMPILE)
def _look_ahead(outlook: Outlook, amount: _Reals, after: _Reals, inverse: Values) -> Array:
    dynamics, covariates, _ = outlook
    repaired = _repaired(outlook, jnp.maximum(after, 0.0))
    states = jax.vmap(choose, (0, None, 0))(after == _NO_FAILURE, dynamics.init(), repaired)
    return jax.lax.cond(
        inverse,
        lambda: dynamics.wait(states, amount, covariates),
        lambda: dynamics.exposure(states, amount, covariates),
    )


@np.errstate(all="ignore")
def integral_mean(outlook: Outlook, times: _Times, cells: int) -> _Times:
    """Where the state after a failure depends on its time alone, as under Kijima I.

    A system that has failed by t did so last at some s, so F(t) = ∫ S(t - s | s) dΦ(s). That is
    solved on cells up to the last of `times`, which widen with the age.
    """
    xp = namespace(outlook, times)
    edges = times[-1] * np.linspace(0, 1, cells + 1) ** 2
    ends, widths = edges[1:], xp.diff(edges)
    # Where a cell holds many gaps the rate follows this pace, so it gives the slope within cells.
    pace = 1 / outlook.wait(np.ones(cells + 1), after=edges)
    tilt = 2 * xp.diff(pace) / (pace[1:] + pace[:-1])
    tilt = xp.where(xp.isfinite(tilt), tilt, 0.0)

    def mean_survival(cell: Values, back: Values, weights: Values) -> _Reals:
        """To each cell's end, from failures in `cell` at the shares `back` before its own."""
        before = widths[cell][..., None] * back
        span = xp.maximum(ends[:, None] - ends[cell], 0.0)[..., None] + before
        exposure = outlook.exposure(span, after=ends[cell][..., None] - before)
        return xp.sum(weights * (1 + tilt[cell][..., None] * (0.5 - back)) * xp.exp(-exposure), -1)

    index = np.arange(cells)
    kernel = xp.tril(mean_survival(index[None], *unit_quadrature(2)), -_NEAR_CELLS)
    alive = outlook.wait(np.full(cells + 1, 25.0), after=edges)
    share = xp.minimum(xp.maximum(alive[1:], alive[:-1]) / widths, 1.0)
    lags = np.arange(_NEAR_CELLS)
    share = xp.where(lags == 0, share[:, None], 1.0)[..., None]
    back, weights = unit_quadrature(20, 2)
    band = mean_survival((index[:, None] - lags).clip(0), share * back, share * weights)
    kernel += sum(xp.diag(band[lag:, lag], -lag) for lag in range(_NEAR_CELLS))

    first = -xp.expm1(-outlook.exposure(ends))
    mean = xp.cumsum(_solve_lower(kernel, first))
    # Failures per system that has failed at all: smoother than Φ, and 1 at time zero.
    some = first > 1e-200
    excess = xp.append(0.0, xp.log(xp.where(some, mean / xp.where(some, first, 1.0), 1.0)))
    between = _cubic(excess, cells * xp.sqrt(times / times[-1]))
    return -xp.expm1(-outlook.exposure(times)) * xp.exp(between)


def _solve_lower(matrix: _Reals, vector: _Reals) -> _Reals:
    if is_traced(matrix):
        return jax.scipy.linalg.solve_triangular(matrix, vector, lower=True)
    from scipy.linalg import solve_triangular

    # SciPy would refuse the whole for one zero, though the cells before it are sound.
    np.fill_diagonal(matrix, np.where(np.diagonal(matrix) == 0, np.nan, np.diagonal(matrix)))
    return solve_triangular(matrix, vector, lower=True, check_finite=False)


def _cubic(values: Float[Values, " nodes"], place: _Times) -> _Times:
    """Between equally spaced nodes. The kinks of straight lines would shift a flat minimum."""
    node = namespace(place).nan_to_num(place).astype(int).clip(1, values.size - 3)
    x = place - node
    outer = (values[node + 2] * (x + 1) - values[node - 1] * (x - 2)) * x * (x - 1) / 6
    return outer + (values[node] * (x - 1) - values[node + 1] * x) * (x + 1) * (x - 2) / 2
