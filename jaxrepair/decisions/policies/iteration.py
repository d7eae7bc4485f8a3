"""Policy iteration on a grid that grows until the policy no longer meets its edge.

Derivatives never pass through the search. At the optimum the cost does not change with the policy
to first order, so they are those of its evaluation alone.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax.custom_batching import sequential_vmap
from jaxtyping import Array, Float

from jaxrepair._compiling import compiled
from jaxrepair._precision import Values, namespace
from jaxrepair.decisions.plans.cycles.period_search import repeat
from jaxrepair.decisions.policies.age_grid import CELLS, MARKS, Choice, Grid, Problem, Worth
from jaxrepair.decisions.policies.age_policy import read_waits
from jaxrepair.errors import ModelError
from jaxrepair.theory.counts.mean_routes import Outlook

_MOST_ROUNDS, _MOST_GRIDS = 25, 14
# A share of all steps that is too small to move the cost.
NEGLIGIBLE = 1e-7
# A coarser grid must promise this much less before it is believed over a finer one.
_CLEARLY_CHEAPER = 0.998
# Hardly a system lives past this exposure without a failure.
_LAST_EXPOSURE = 25.0
_SHARES_TRIED = np.array([1, 3e-2, 1e-3, 1e-6])
_LOOKOUTS = np.append(0.0, 2.0 ** np.arange(-1, 8))


class Solution(NamedTuple):
    """The best policy's worth on a grid up to the age `reach`, and its `Grid.shares`."""

    reach: Values
    worth: Worth
    planned: Values
    at_edge: Values


def grid_for(outlook: Outlook, problem: Problem, reach: Values) -> Grid:
    return Grid.of(problem, reach, outlook.exposure(reach * MARKS))


def _iterate(grid: Grid) -> Solution:
    xp, scale = namespace(grid), grid.problem.renewal + grid.problem.costs.failure

    def improve(carry: tuple[Any, ...]) -> tuple[Any, ...]:
        rounds, _, worth = carry
        better = grid.worth(grid.improved(worth))
        change = xp.abs(better.values - worth.values) / (scale + xp.abs(worth.values))
        return rounds + 1, xp.max(change) > 1e-5, better

    start = grid.worth(Choice.waiting(np.maximum(CELLS // 2 - np.arange(CELLS + 1), 0)))
    going = lambda carry: carry[1] & (carry[0] < _MOST_ROUNDS)  # noqa: E731
    worth = repeat(going, improve, (np.int64(0), np.True_, start))[2]
    return Solution(grid.reach, worth, *grid.shares(grid.improved(worth)))


def _first_reach(outlook: Outlook, problem: Problem) -> Values:
    """Twice the age by which first failures have cost as much as a stop, if they ever do."""
    xp, costs = namespace(outlook, problem), problem.costs
    exposures = xp.minimum(problem.renewal, costs.pm) / costs.failure * _SHARES_TRIED
    reached = xp.argmax(xp.isfinite(outlook.wait(exposures)))
    return 2 * outlook.wait(exposures[reached][None])[0]


@np.errstate(all="ignore")
def solve(outlook: Outlook, problem: Problem) -> Solution:
    """Not for differentiating; `traced_figures` is."""
    xp, first = namespace(outlook, problem), _first_reach(outlook, problem)

    def enlarge(carry: tuple[Any, ...]) -> tuple[Any, ...]:
        count, _, best = carry
        reach = first * 2.0**count
        found = _iterate(grid_for(outlook, problem, reach))
        cheaper = found.worth.rate < _CLEARLY_CHEAPER * best.worth.rate
        taken = cheaper | (best.at_edge > NEGLIGIBLE)
        best = jax.tree.map(lambda new, old: xp.where(taken, new, old), found, best)
        # Past a hump of the hazard there may be a better policy than any on this grid.
        exposures = outlook.exposure(reach * _LOOKOUTS)
        hazards = xp.diff(exposures) / np.diff(_LOOKOUTS)
        humped = xp.any(hazards[2:] < 0.99 * hazards[1:-1]) & (exposures[2] < _LAST_EXPOSURE)
        return count + 1, humped | (best.at_edge > NEGLIGIBLE), best

    zero = 0.0 * first
    none = Solution(first, Worth(zero, zero + np.zeros(CELLS + 1)), zero, zero + 1)
    going = lambda carry: carry[1] & (carry[0] < _MOST_GRIDS)  # noqa: E731
    return repeat(going, enlarge, (np.int64(0), np.True_, none))[2]


@np.errstate(all="ignore")
def relative_error(outlook: Outlook, problem: Problem, solution: Solution) -> float:
    """About how far off the cost rate may be: its change on a grid that is half as fine."""
    coarser, (rate, values) = grid_for(outlook, problem, 2 * solution.reach), solution.worth
    known = Worth(rate, np.pad(values[::2], (0, CELLS // 2), mode="edge"))
    return abs(float(coarser.worth(coarser.improved(known)).rate / rate) - 1)


@np.errstate(all="ignore")
def running_to_failure(outlook: Outlook, problem: Problem, reach: float) -> float | None:
    """The cost rate with repairs alone, if the ages stay within a few times `reach`."""
    never = Choice.waiting(np.full(CELLS + 1, CELLS))
    for factor in (1, 2, 4, 8):
        grid = grid_for(outlook, problem._replace(renewal_at_failure=None), factor * reach)
        if grid.shares(never)[1] < NEGLIGIBLE:
            return float(grid.worth(never).rate)
    return None


@compiled
def traced_solution(outlook: Outlook, problem: Problem) -> Solution:
    """Under `vmap` one member is solved at a time, since each holds tables of some megabytes."""
    arrays, rest = eqx.partition((outlook, problem), eqx.is_array)
    search = sequential_vmap(lambda own: solve(*eqx.combine(own, rest)))
    return search(jax.lax.stop_gradient(arrays))


@compiled
def traced_figures(
    outlook: Outlook, problem: Problem, solution: Solution, ages: Float[Values, " ages"]
) -> Float[Array, " 1+ages"]:
    """The cost rate and then the waits from `ages`, with derivatives."""
    # The grid moves with the inputs as it would in a new search, so that differences agree.
    first = _first_reach(outlook, problem)
    reach = solution.reach * first / jax.lax.stop_gradient(first)
    return _figures((problem, reach, outlook.exposure(reach * MARKS), ages), solution)


def _evaluate(inputs: Any, solution: Solution) -> Array:
    problem, reach, hazards, ages = inputs
    grid = Grid.of(problem, reach, hazards)
    worth = grid.worth(jax.lax.stop_gradient(grid.improved(solution.worth)))
    stops = grid.stops(worth)
    waits = read_waits(
        reach,
        jnp.stack([grid.waits(stop) for stop in stops]),
        stops[-1].values - stops[0].values,
        ages,
    )
    return jnp.append(worth.rate, jnp.where(solution.planned > NEGLIGIBLE, waits, jnp.inf))


def _once_differentiable(function: Callable[..., Any]) -> Callable[..., Any]:
    def refuse(*_: Any) -> Any:
        raise ModelError("A policy has first derivatives only. Take differences of those.")

    guarded = jax.custom_jvp(function)
    guarded.defjvp(refuse)
    return guarded


_figures = jax.custom_jvp(lambda *arguments: sequential_vmap(_evaluate)(*arguments))
_slopes = _once_differentiable(
    lambda *arguments: sequential_vmap(jax.jacrev(_evaluate))(*arguments)
)


@_figures.defjvp
def _figures_change(primals: tuple[Any, ...], tangents: tuple[Any, ...]) -> tuple[Array, Array]:
    changes = jax.tree.map(
        lambda slope, step: jnp.tensordot(slope, step, jnp.ndim(step)),
        _slopes(*primals),
        tangents[0],
    )
    return _figures(*primals), jnp.sum(jnp.stack(jax.tree.leaves(changes)), axis=0)
