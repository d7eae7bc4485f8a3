"""The parts of a series system, and the integrals of each part's survival that Cox's law needs."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxrepair._compiling import compiled
from jaxrepair._precision import Values, is_traced
from jaxrepair.data.labels import PM_WORDS, fold
from jaxrepair.errors import ModelError
from jaxrepair.models.baselines.baseline import Baseline
from jaxrepair.models.one_model import Estimated, one_model
from jaxrepair.models.processes import Process
from jaxrepair.theory.exact_laws import host

Parts = Sequence[Any]
_Scalar = Float[Array, ""]
_Grid = Float[Array, " grid"]

_GAUSS_NODES, _GAUSS_WEIGHTS = np.polynomial.legendre.leggauss(6)
# Tanh-sinh on (0, 1), since a survival is not smooth at age zero.
_LEVELS, _LEVEL_STEP = np.linspace(-3.1, 3.1, 256, retstep=True)
_SHARES = 1 / (1 + np.exp(-np.pi * np.sinh(_LEVELS)))
_SHARE_WEIGHTS = _LEVEL_STEP * np.pi * np.cosh(_LEVELS) * _SHARES * _SHARES[::-1]
_LAST_EXPOSURE = 100.0  # A survival of e^-100 counts as none.


class Kind(NamedTuple):
    """Parts that are alike. By `longest`, a life has all but surely ended."""

    life: Baseline
    copies: int
    mean: Values
    longest: Values


def lives_of(parts: Parts) -> tuple[Baseline, ...]:
    if not isinstance(parts, Sequence) or isinstance(parts, str) or not parts:
        raise ModelError(
            f"{parts!r} is not a list of parts. Give the life of each, as in "
            "[Weibull(100, 2), Weibull(300, 3)], or [Weibull(100, 2)] * 5 for five alike."
        )
    return tuple(_life(part, position) for position, part in enumerate(parts, 1))


def kinds_of(parts: Parts) -> list[Kind]:
    """The distinct parts, so that a thousand alike cost no more than one."""
    alike: dict[Any, list[Baseline]] = {}
    for life in lives_of(parts):
        leaves, structure = jax.tree.flatten(life)
        if any(np.ndim(leaf) for leaf in leaves) or is_traced(leaves):
            alike.setdefault(id(life), []).append(life)
        else:
            alike.setdefault((structure, *(np.asarray(x).item() for x in leaves)), []).append(life)
    kinds = [Kind(same[0], len(same), *map(host, _extent(same[0]))) for same in alike.values()]
    for kind in kinds:
        if not is_traced(kind.mean) and not np.isfinite(kind.mean + kind.longest):
            raise ModelError(
                f"The part {kind.life!r} has no finite mean life, so it has no steady rate of "
                "failure. Use a life with a lighter tail."
            )
    return kinds


def _life(part: Any, position: int) -> Baseline:
    if isinstance(part, Baseline):
        return part
    model = one_model(part, "life").model if isinstance(part, Estimated) else part
    if isinstance(model, Process):
        structure = model.structure()
        labels = [*structure.repair_labels, *(x for x in structure.rules if fold(x) in PM_WORDS)]
        renews = structure.is_plain and structure.renews(
            labels, [fold(x) in PM_WORDS for x in labels]
        )
        if renews and not is_traced(structure.initial_age) and structure.initial_age == 0:
            return structure.baselines[""]
    raise ModelError(
        f"Part {position} is not a life that renews. Give a baseline such as Weibull(100, 2), or "
        "a plain renewal model or fit."
    )


@compiled
def _extent(life: Baseline) -> tuple[_Scalar, _Scalar]:
    longest = life.residual_life(0.0, _LAST_EXPOSURE)
    return life.residual_moment(0.0, 1.0), jax.lax.stop_gradient(longest)


def _area(life: Baseline, start: Values, end: Values) -> Values:
    half = (end - start) / 2
    ages = start[..., None] + half[..., None] * (_GAUSS_NODES + 1)
    return half * (life.survival(ages) @ _GAUSS_WEIGHTS)


@compiled
def tabulate(life: Baseline, grid: _Grid) -> tuple[_Grid, _Grid]:
    """The survival at each point, and its integral from there on, summed from the far end."""
    last = life.survival(grid[-1])
    # Where nothing survives, the residual life need not be defined.
    beyond = last * life.residual_moment(jnp.where(last > 1e-100, grid[-1], 0.0), 1.0)
    areas = jnp.append(_area(life, grid[:-1], grid[1:]), beyond)
    return life.survival(grid), jax.lax.cumsum(areas, reverse=True)


def tail_at(life: Baseline, grid: _Grid, tails: _Grid, t: _Scalar) -> _Scalar:
    """The integral of the survival from t on, for a t no later than the grid's end."""
    above = jnp.minimum(jnp.searchsorted(grid, t), grid.size - 1)
    return tails[above] + _area(life, t, grid[above])


def survival_at(life: Baseline, t: _Scalar) -> _Scalar:
    return life.survival(t)


def hazard_at(life: Baseline, t: _Scalar) -> _Scalar:
    return life.hazard(t)


def life_at(life: Baseline, exposure: _Scalar) -> _Scalar:
    return life.residual_life(0.0, exposure)


@compiled
def self_convolution(life: Baseline, grid: _Grid) -> _Grid:
    """The integral of R(s)·R(u - s) over s from 0 to u, for the survival R and each point u."""
    near = grid[:, None] * _SHARES / 2
    return grid * ((life.survival(near) * life.survival(grid[:, None] - near)) @ _SHARE_WEIGHTS)
