"""From new until the first PM, under many draws of a model at once, for every period.

Paths that run to failure serve every period and both timings, since a PM only cuts a path short.
Each draw has periods of its own, which span the ages that its paths reach.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxrepair._compiling import compiled
from jaxrepair._parallel import in_parallel
from jaxrepair._precision import Values, float64
from jaxrepair.models.dynamics.interface import Covariates
from jaxrepair.models.simulation import stepping
from jaxrepair.models.simulation.courses import Course
from jaxrepair.theory.counts.mean_routes import QUICK_TO_COMPILE
from jaxrepair.theory.counts.simulated_means import TILE, Points, sobol_points
from jaxrepair.theory.counts.wear import Family

_Table = Float[Values, "draws periods"]

_PATHS, _PERIODS, _DRAWS_AT_ONCE, _TILES = 32, 48, 32, 32
# A rate of failures that grows by a smaller power of the age is level but for the paths' noise.
_LEVEL = 0.15


class Cycles(NamedTuple):
    """Expectations for a cycle, by draw and period. A draw's periods have a constant ratio.

    Attributes:
        failures: Up to the period, whatever happens meanwhile.
        quiet_failures, quiet_length, quiet_ended: Up to the first gap as long as the period, and
            the probability that such a gap comes among the failures that were followed.
    """

    periods: _Table
    failures: _Table
    quiet_failures: _Table
    quiet_length: _Table
    quiet_ended: _Table

    @np.errstate(all="ignore")
    def read(self, table: _Table, periods: Values) -> _Table:
        """At other periods, along straight lines in the logarithms. Past the last it is level."""
        first, ratio = self.periods[:, :1], self.periods[:, 1:2] / self.periods[:, :1]
        place = np.minimum(np.nan_to_num(np.log(periods / first) / np.log(ratio)), _PERIODS - 1)
        node, logs = place.astype(int).clip(0, _PERIODS - 2), np.log(np.maximum(table, 1e-300))
        left, right = (np.take_along_axis(logs, node + side, axis=1) for side in (0, 1))
        return np.exp(left + (place - node) * (right - left))

    @np.errstate(all="ignore")
    def growth(self, exact: Values) -> Float[np.ndarray, "draws 1"]:
        """The power of the age by which failures accrue at the end of each draw's periods.

        Args:
            exact: For each draw, whether its paths all give the same, so that there is no noise.
        """
        earlier, later = np.diff(self.read(self.failures, self.periods[:, -1:] * [0.25, 0.5, 1])).T
        power = np.nan_to_num(np.log2(later / earlier), nan=1.0).clip(1e-3, 50)
        return np.where(exact | (np.abs(power - 1) > _LEVEL), power, 1.0)[:, None]

    def failures_by(self, periods: Values, exact: Values) -> _Table:
        """Past a draw's last period they go on by its `growth`."""
        last, power = self.periods[:, -1:], self.growth(exact)
        half, whole = self.read(self.failures, last * [0.5, 1]).T[..., None]
        grown = np.expm1(np.minimum(power * np.log(periods / last), 200.0))
        later = whole + (whole - half) * grown / -np.expm1(-power * np.log(2))
        return np.where(periods > last, later, self.read(self.failures, periods))


class _Setting(NamedTuple):
    family: Family
    course: Course
    covariates: Covariates
    points: Points
    earliest: Values
    discount: Values | None


def drawn_cycles(
    family: Family,
    course: Course,
    covariates: Covariates,
    values: Float[np.ndarray, "draws free"],
    earliest: float,
    steps: int,
    seed: int,
    discount: float | None = None,
) -> Cycles:
    """Each draw has paths of its own, so that their errors cancel in the mean.

    Args:
        earliest: The expected failures by the first period.
        steps: The failures that each path is followed for.
        discount: Applies to the three `quiet_` tables alone.
    """
    points, size = sobol_points(_TILES * TILE, course.uniforms, seed), len(values)
    numbers = np.resize(np.arange(size), (-(-size // _DRAWS_AT_ONCE), _DRAWS_AT_ONCE))
    numbers_given = jax.tree.map(np.float64, (earliest, discount))
    shared = jax.device_put(_Setting(family, course, covariates, points, *numbers_given))

    @float64
    def work(some: np.ndarray) -> Cycles:
        return jax.device_get(_cycles(shared, values[some], some, steps))

    return Cycles(
        *(np.concatenate(x)[:size] for x in zip(*in_parallel(work, numbers), strict=True))
    )


@compiled(cpu_options=QUICK_TO_COMPILE)
def _cycles(setting: _Setting, values: Values, numbers: Values, steps: int) -> Cycles:
    family, course, covariates, points, earliest, discount = setting

    def under(own: Array, number: Array) -> Cycles:
        dynamics = family.dynamics(own)
        tile, first = jnp.divmod(number * _PATHS % (_TILES * TILE), TILE)
        luck, paths = points._replace(draws=points.draws[tile]), jnp.arange(_PATHS)

        def step(walkers: stepping.Walker, count: Array) -> tuple[stepping.Walker, tuple]:
            drawn = jax.vmap(luck.at, (None, 0))(count, first + paths)
            after, row = jax.vmap(stepping.step, (None, None, 0, 0, 0))(
                dynamics, course, walkers, drawn[:, 0], drawn[:, 1:]
            )
            # Where no failure ever comes, the gap holds every later period.
            lasted = row.live & (row.broken == 0)
            gap = jnp.where(lasted, row.gap, jnp.where(row.broken == 2, jnp.nan, jnp.inf))
            return after, (walkers.state, walkers.clock, gap, jnp.where(lasted, row.exposure, 0.0))

        start = stepping.start_walkers(dynamics.init(), _PATHS, covariates=covariates)
        states, clocks, gaps, exposures = jax.lax.scan(step, start, jnp.arange(steps))[1]
        spent = jnp.cumsum(exposures, axis=0) - exposures
        shortest = dynamics.wait(dynamics.init(), earliest, covariates)
        longest = jnp.minimum(jnp.min(clocks[-1] + gaps[-1]), 1e30 * shortest)
        periods = shortest * (longest / shortest) ** jnp.linspace(0, 1, _PERIODS)

        # For each timing, period and path, the gap in which the PM falls.
        reach = jnp.stack([jax.lax.cummax(clocks + gaps), jax.lax.cummax(gaps)])
        before = jnp.sum(reach[:, None] < periods[:, None, None], axis=2, dtype=jnp.int32)
        at = jnp.minimum(before, steps - 1), paths
        span = jnp.minimum(
            periods[:, None] - clocks[at] * np.array([1, 0])[:, None, None], gaps[at]
        )
        states = jax.tree.map(lambda column: column[at], states)
        failures, quiet = spent[at] + dynamics.exposure(states, span, covariates)
        length, ended = (clocks[at] + span)[1], 1.0 * (before[1] < steps)
        if discount is not None:
            worths = jnp.cumsum(jnp.exp(-discount * (clocks + gaps)), axis=0)
            counted = jnp.pad(worths, ((1, 0), (0, 0)))[before[1], paths]
            # The integrated intensity less the count has the mean zero, and takes out most noise.
            quiet = counted + jnp.exp(-discount * periods)[:, None] * (quiet - before[1])
            ended *= jnp.exp(-discount * length)
            length = -jnp.expm1(-discount * length) / discount
        return Cycles(periods, *(jnp.mean(x, axis=-1) for x in (failures, quiet, length, ended)))

    return jax.lax.map(lambda each: under(*each), (values, numbers))
