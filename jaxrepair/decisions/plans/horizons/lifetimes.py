"""The expected failures and planned stops of one system, from new to a horizon."""

import dataclasses
import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from jaxrepair._checks import check_positive
from jaxrepair._display import number
from jaxrepair._precision import Values, is_traced
from jaxrepair.decisions.plans.costs import Costs
from jaxrepair.decisions.plans.horizons.timed_lives import TimedLife
from jaxrepair.errors import ModelError
from jaxrepair.inference.evidence import Draws, Evidence
from jaxrepair.inference.wiring import Wiring
from jaxrepair.models.dynamics.interface import Covariates
from jaxrepair.models.one_model import OneModel
from jaxrepair.models.simulation.courses import Course
from jaxrepair.models.simulation.policy import Policies
from jaxrepair.theory.counts.grid_means import settled_mean
from jaxrepair.theory.counts.mean_counts import mean_function
from jaxrepair.theory.counts.refining import FINE, ROUGH, Accuracy
from jaxrepair.theory.counts.simulated_means import (
    MOST_STEPS,
    TILE,
    Setting,
    Tile,
    Totals,
    check_paths,
    follow_tiles,
    sobol_points,
)

PARAMETER_DRAWS = 200
# A long life has its own average, so it needs few paths.
_FEWEST_PATHS_PER_DRAW = 2
# The shares of the horizon at which failures are counted.
_STAGES = np.array([1 / 27, 1 / 9, 1 / 3, 1])


class Expected(NamedTuple):
    """For one set of parameters, or with an axis of draws. Counts are at their present worth.

    Attributes:
        stops: The planned stops, by action.
        steps: The events of the longest path, which is what a tile of paths costs; for a
            grid, which follows none, about as many as the usual path has.
    """

    failures: Values
    stops: dict[str, Values]
    steps: int

    @property
    def runaway(self) -> float:
        """With more events than this, a draw of the parameters is not followed further."""
        return max(200 + 30 * (self.failures + sum(self.stops.values())), 4 * self.steps)


@dataclasses.dataclass(frozen=True, eq=False)
class Lifetime:
    """A system from new to the horizon: on a grid where one applies, and else by simulation.

    Every policy and parameter meets the same random draws.
    """

    evidence: Evidence
    horizon: float
    covariates: Covariates
    paths: int
    seed: int
    warnings: tuple[str, ...]
    discount: Values = None

    @property
    def plain(self) -> "Lifetime":
        """With counts that are not discounted."""
        return dataclasses.replace(self, discount=None)

    @property
    def is_traced(self) -> bool:
        return is_traced(self.evidence.values, self.covariates, self.horizon, self.discount)

    def timed(self, policy: Policies) -> TimedLife | None:
        """None where paths are needed, or are as good."""
        life = TimedLife.of(self.evidence, policy)
        return None if life is None or life.is_poisson else life

    def on_a_grid(self, policy: Policies, accuracy: Accuracy = FINE) -> Expected | None:
        """At the estimates; None if no grid will do."""
        if (life := self.timed(policy)) is None:
            return None
        failures = float(self._solved(life, self.evidence.values[None], accuracy)[0])
        if math.isnan(failures):
            return None
        stops = life.stops(self.horizon, self.discount)
        events = (failures + sum(stops.values())) / Costs(0, 0, self.discount).span(self.horizon)
        return Expected(failures, stops, 1 + math.ceil(events * self.horizon))

    def totals(self, policy: Policies, paths: int | None = None) -> Expected:
        """At the estimates. Where a grid applies, anything may be traced, and `steps` is then 0."""
        if not (self.is_traced or is_traced(policy)):
            return self.on_a_grid(policy) or self.simulated(policy, paths)
        if (life := TimedLife.of(self.evidence, policy)) is None:
            raise ModelError(
                "Costs over a horizon jump as failures cross planned stops, which only a grid can "
                "follow inside jit, vmap or grad. It needs one Periodic or AtTimes policy, Kijima "
                "rules and no frailty. Otherwise call this on plain values, and take differences."
            )
        one = OneModel(self.evidence.model, self.evidence.data)
        rate = 0.0 if self.discount is None else self.discount
        failures = mean_function(
            one, self.horizon, policy=policy, covariates=self.covariates, discount=rate
        )
        return Expected(failures, life.stops(self.horizon, self.discount), 0)

    def simulated(self, policy: Policies, paths: int | None = None) -> Expected:
        """At the estimates, from the first so many of the paths or from all."""
        course, _, labels = self.evidence.course(policy)
        found = self._run(policy, self.evidence.values[None], paths or self.paths, MOST_STEPS)
        if np.isnan(found.failures[0]):
            raise ModelError(
                f"The system cannot be followed to the horizon: it has over {MOST_STEPS:,} events "
                "by then, or its intensity is undefined. Give a shorter horizon, and check that "
                "the policy's action clears the condition that calls for it."
            )
        stops = {labels[index]: float(found.stops[0, index]) for index in _planned(course)}
        return Expected(float(found.failures[0]), stops, found.steps)

    def drawn(
        self,
        policy: Policies,
        centre: Expected,
        values: Float[np.ndarray, "draws free"],
        paths: int,
    ) -> Expected:
        """For each draw. One under which events run away has infinitely many failures."""
        if (life := self.timed(policy)) is None:
            return self.simulated_draws(policy, centre, values, paths)
        failures = self._solved(life, values, ROUGH)
        if (left := np.isnan(failures)).any():
            failures[left] = self.simulated_draws(policy, centre, values[left], paths).failures
        stops = life.stops(self.horizon, self.discount)
        return Expected(failures, {x: np.full(len(values), n) for x, n in stops.items()}, 0)

    def simulated_draws(
        self,
        policy: Policies,
        centre: Expected,
        values: Float[np.ndarray, "draws free"],
        paths: int,
    ) -> Expected:
        """From few paths, whose error at the estimates is taken out by `centre`."""
        labels = self.evidence.course(policy)[2]
        found = self._run(policy, np.vstack([self.evidence.values, values]), paths, centre.runaway)
        own, counts = found.failures[0], found.failures[1:]
        counts = counts * centre.failures / own if own > 0 else counts
        by_label = dict(zip(labels, found.stops.T, strict=True))
        stops = {x: by_label[x][1:] + (total - by_label[x][0]) for x, total in centre.stops.items()}
        return Expected(np.where(np.isnan(counts), np.inf, counts), stops, found.steps)

    def each(self, policy: Policies, draws: Draws, paths: int, most: float) -> Expected:
        """For draws that have no centre, as an average's. Each takes paths of its own.

        Under a draw with over `most` events, failures go on growing as they did until then.
        """
        course, families, labels = self.evidence.families(draws, policy)
        failures, stops = np.zeros(draws.size), np.zeros((draws.size, len(labels)))
        steps = 0
        for family in families:
            found = self._follow(course, family.wiring, family.values, paths, most, shared=False)
            failures[family.places], stops[family.places] = _at_the_end(found.failures), found.stops
            steps = max(steps, found.steps)
        return Expected(failures, {labels[x]: stops[:, x] for x in _planned(course)}, steps)

    def _solved(self, life: TimedLife, values: np.ndarray, accuracy: Accuracy) -> np.ndarray:
        wear, end = life.wear(values, self.covariates), np.array([self.horizon])
        return settled_mean(wear, life.course, end, accuracy, self.discount)[:, 0]

    def _run(self, policy: Policies, values: np.ndarray, paths: int, most: float) -> Totals:
        course, wiring, _ = self.evidence.course(policy)
        found = self._follow(course, wiring.opened(), wiring.numbers(values), paths, most)
        return found._replace(failures=found.failures[:, -1])

    def _follow(
        self,
        course: Course,
        wiring: Wiring,
        values: np.ndarray,
        paths: int,
        most: float,
        shared: bool = True,
    ) -> Totals:
        """The means for each row of `values` over `paths`, a power of two."""
        points = sobol_points(self.paths, course.uniforms, self.seed)
        # A stop that rounding puts just before the horizon would be wasted.
        stages = self.horizon * (1 - 1e-12) * _STAGES
        setting = Setting(wiring, course, self.covariates, stages, self.discount)
        lanes = len(values) * paths
        lane = np.resize(np.arange(lanes), (-(-lanes // TILE), TILE))
        row, path = lane // paths, lane % (paths if shared else self.paths)
        tiles = [
            Tile(points.tiles(some[0] // TILE), values[rows], (some % TILE).astype(np.int32))
            for rows, some in zip(row, path, strict=True)
        ]
        failures, stops, steps = follow_tiles(setting, tiles, most)
        means = (x[:lanes].reshape(len(values), paths, -1).mean(axis=1) for x in (failures, stops))
        return Totals(next(means), next(means), steps)


def _planned(course: Course) -> list[int]:
    """The actions that the policies call for."""
    return np.flatnonzero(np.diff(course.odds[1:], axis=1, prepend=0.0).sum(axis=0) > 0).tolist()


@np.errstate(all="ignore")
def _at_the_end(failures: Float[np.ndarray, "draws stages"]) -> Float[np.ndarray, " draws"]:
    """Past the last stage that was reached, as a power of time. With under two, infinite."""
    last, each = np.sum(np.isfinite(failures), axis=1) - 1, np.arange(len(failures))
    reached, left = failures[each, last], _STAGES.size - 1 - last
    growth = np.maximum(reached / failures[each, last - 1], _STAGES[1] / _STAGES[0])
    return np.where(last > 0, reached * np.where(left > 0, growth**left, 1.0), np.inf)


def paths_for(
    budget: float, steps: float, most: int = TILE, fewest: int = _FEWEST_PATHS_PER_DRAW
) -> int:
    """How many paths of so many steps the budget buys, as a power of two."""
    affordable = min(max(budget / steps, fewest), most)
    return 1 << int(math.log2(affordable))


def lifetime_of(
    evidence: Evidence,
    horizon: float,
    covariates: Mapping[str, Values] | None,
    paths: int,
    seed: int,
    discount: Values = None,
) -> Lifetime:
    values, warnings = evidence.covariates(covariates)
    if not is_traced(horizon):
        check_positive("horizon", horizon)
        horizon = float(horizon)
        if evidence.data is not None and horizon > (oldest := evidence.data.end.max()):
            warnings += (f"The horizon is beyond {number(oldest)}, the longest history observed.",)
    check_paths(paths)
    paths = max(1 << (paths - 1).bit_length(), TILE)
    return Lifetime(evidence, horizon, values, paths, seed, warnings, discount)
