"""A fleet at its present state or new, under draws of a model, to be followed stop by stop."""

import dataclasses
import functools
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import jax
import numpy as np
from jaxtyping import Float, Int

from jaxrepair._memory import check_room
from jaxrepair.data.histories import Histories
from jaxrepair.decisions.forecasts.future_paths import MOST_EVENTS, present_of
from jaxrepair.decisions.stops.logged_policy import LoggedPolicy
from jaxrepair.decisions.stops.stop_walks import (
    STEPS_AT_ONCE,
    Block,
    Lasting,
    Paths,
    Walk,
    new_states,
)
from jaxrepair.errors import ModelError
from jaxrepair.inference.evidence import Draws, Evidence, Family, thinned
from jaxrepair.inference.nonparametric.stop_kinds import Kind
from jaxrepair.models.dynamics.evaluation import NEGATIVE_INTENSITY
from jaxrepair.models.modes.events import PLANNED
from jaxrepair.models.processes import rows_for
from jaxrepair.models.simulation.courses import Course
from jaxrepair.models.simulation.stepping import start_walkers

# A few systems go four at a time, as in a forecast, whose compiled program then serves here too.
_FEW_SYSTEMS, _SLOTS = 128, (4, 128)
_PATHS_AT_ONCE, _PILOT_PATHS, FEWEST_FUTURES = 2**16, 512, 256
# In steps of one path, of which a core takes some two million a second.
USUAL_WORK, _MOST_WORK = 2e6, 4e8
# A path is given up after so many times the stops of the usual one.
_RUNAWAY, _FEWEST_BEFORE_GIVING_UP = 64, 1024
_MOST_LOST = 0.25


class Size(NamedTuple):
    """Future f of the fleet is under the draw `draws[f % len(draws)]` of the parameters."""

    draws: Int[np.ndarray, " used"]
    repeats: int
    most_stops: int

    @property
    def futures(self) -> int:
        return self.draws.size * self.repeats


@dataclasses.dataclass(frozen=True, eq=False)
class Fleet:
    """`setting_out.py` makes one.

    Attributes:
        data: The systems in service; None for new ones.
        log: The data that tell of durations, costs and the PM in use.
        orders: The same with the model's modes as their parts, as `kinds` name them.
        actions: Those that can be done, each with whether it is preventive.
        kinds: Those of the stops that can come.
    """

    evidence: Evidence
    data: Histories | None
    log: Histories | None
    orders: Histories | None
    systems: Sequence[str | int]
    plug_in: bool
    course: Course
    drawn: Draws
    families: list[Family]
    actions: list[tuple[str, bool]]
    logged: list[LoggedPolicy]
    kinds: list[Kind]
    covariates: dict[str, Any]
    warnings: tuple[str, ...]
    _kind_table: Int[np.ndarray, "2 actions modes"]
    _stream: np.random.Generator

    @property
    def num_draws(self) -> int:
        return self.drawn.size

    @property
    def unit(self) -> str | None:
        return None if self.log is None else self.log.unit

    @property
    def assumptions(self) -> list[str]:
        start = "start new" if self.data is None else "run on from their present state"
        pm = "under the given policy" if self.course.policies else "with no planned maintenance"
        if PLANNED in self.evidence.space.model.modes:
            pm = "with planned stops as the model has them, and those of any policy"
        if self.logged:
            pm = f"with PM as in the log: {', '.join(each.words for each in self.logged)}"
        sentences = [f"Systems {start}, {pm}."]
        if self.evidence.is_uncertain:
            what = (
                "parameters"
                if self.evidence.fit or self.evidence.posterior
                else "model and its parameters"
            )
            bands = "leave out" if self.plug_in else "include"
            sentences.append(f"The figures {bands} the uncertainty of the {what}.")
        if self.data is not None and self.evidence.covariate_names:
            sentences.append("Covariates keep their last values.")
        return sentences

    def one_new_system(self) -> "Fleet":
        covariates = self.covariates or self.evidence.covariates(None)[0]
        return dataclasses.replace(self, data=None, systems=[None], covariates=covariates)  # type: ignore[list-item]

    def size_for(
        self,
        horizon: float,
        futures: int | None,
        most: int,
        work: float,
        lasting: Lasting | None = None,
    ) -> Size:
        """The `futures` given, or else as many up to `most` as a pilot says that `work` allows."""
        few = min(max(_PILOT_PATHS // self._slots, 1), 64)
        draws = thinned(np.arange(self.num_draws), min(few, self.num_draws))
        pilot = Size(draws, few // draws.size, MOST_EVENTS)
        steps, lost = np.zeros((2, self._slots, pilot.futures))
        for block in self._batch(0, horizon, pilot, lasting, None):
            steps[block.system, block.future] += STEPS_AT_ONCE
            lost[block.system, block.future] = block.lost + 2 * block.undefined
        steps, lost = steps[steps > 0], lost[steps > 0]
        if np.mean(lost > 1) > _MOST_LOST:
            raise ModelError(f"The future cannot be simulated: {NEGATIVE_INTENSITY}")
        stops = int(np.clip(_RUNAWAY * np.median(steps), _FEWEST_BEFORE_GIVING_UP, MOST_EVENTS))
        each = float(np.mean(np.minimum(steps, stops))) * len(self.systems)
        if np.mean(lost) > _MOST_LOST or each * FEWEST_FUTURES > _MOST_WORK:
            raise ModelError(
                "Too many stops come within this horizon to follow them one by one. Give a shorter "
                "horizon (--horizon), or check that the policy's action clears the condition that "
                "calls for it."
            )
        futures = futures or int(np.clip(work / (each * self.course.breadth), FEWEST_FUTURES, most))
        check_room(f"{futures:,} futures", 64 * futures, "draws")
        # Two futures under one draw tell their own noise from the spread of the draws.
        draws = thinned(np.arange(self.num_draws), min(self.num_draws, futures // 2))
        return Size(draws, futures // draws.size, stops)

    def blocks(
        self,
        horizon: float,
        size: Size,
        lasting: Lasting | None = None,
        down: dict[int, Float[np.ndarray, " futures"]] | None = None,
    ) -> Iterator[Block]:
        """`down` is, by system, what is left of a stop that goes on at present."""
        for first in range(0, len(self.systems), self._slots):
            yield from self._batch(first, horizon, size, lasting, down)

    @property
    def _slots(self) -> int:
        count = len(self.systems)
        return min(_SLOTS[count > _FEW_SYSTEMS], 2 ** (count - 1).bit_length())

    @functools.cached_property
    def _factors(self) -> tuple[np.ndarray, np.ndarray]:
        own, drawn = (
            np.ones((count, self.course.uniforms)) for count in (len(self.systems), self.num_draws)
        )
        for index, each in enumerate(self.logged):
            own[:, index], paces = each.hazard_factors(self.systems, self.num_draws, self._stream)
            drawn[:, index] = 1.0 if self.plug_in else paces
        return own, drawn

    def _batch(
        self,
        first: int,
        horizon: float,
        size: Size,
        lasting: Lasting | None,
        down: dict[int, np.ndarray] | None,
    ) -> Iterator[Block]:
        chosen = np.arange(first, min(first + self._slots, len(self.systems)))
        draw_of = np.tile(size.draws, size.repeats)
        for family in self.families:
            futures = np.flatnonzero(np.isin(draw_of, family.places))
            if not futures.size:
                continue
            walkers, values = self._present(family, chosen)
            walk = Walk(
                family.wiring, self.course, self._kind_table, horizon, size.most_stops, lasting
            )
            for some in np.array_split(futures, -(-futures.size * chosen.size // _PATHS_AT_ONCE)):
                system, future = np.repeat(chosen, some.size), np.tile(some, chosen.size)
                draw, left = draw_of[future], np.zeros((chosen.size, some.size))
                for at in np.intersect1d(chosen, list(down or ())) if down else ():
                    left[at - first] = down[at][some]  # type: ignore[index]
                # A family's draws were repeated to the number of all, to keep to one shape.
                place = -(
                    -np.searchsorted(family.places, draw) * self.num_draws // len(family.places)
                )
                case = (system - first) * self.num_draws + place
                started = jax.tree.map(lambda column, case=case: column[case], walkers)
                factors = self._factors[0][system] * self._factors[1][draw]
                paths = Paths(started, values[case], system, future, draw, left.ravel(), factors)
                yield from walk.blocks(paths, self._stream)

    def _present(self, family: Family, chosen: np.ndarray) -> tuple[Any, np.ndarray]:
        """A walker and its parameters for each of these systems under each draw."""
        draws, values = self.num_draws, self._values(family, chosen)
        if self.data is None:
            new = jax.device_get(new_states(family.wiring, values[0]))
            cases = np.tile(np.arange(draws), chosen.size)
            states = jax.tree.map(lambda column: column[cases], new)
            return start_walkers(states, cases.size, covariates=self.covariates), values[0][cases]
        some, values = self.data.select(chosen), np.resize(values, (self._slots, *values.shape[1:]))
        now = present_of(family.wiring, 1.0, some, rows_for(family.space.model, some), values)
        covariates: dict[str, Any] = now.covariates
        clock, last_stop = (np.repeat(x, draws, axis=0) for x in (now.clock, now.last_stop))
        return start_walkers(
            now.states, clock.size, covariates=covariates, clock=clock, last_stop=last_stop
        ), now.values

    def _values(
        self, family: Family, chosen: np.ndarray
    ) -> Float[np.ndarray, "some draws numbers"]:
        posterior = self.evidence.posterior
        if posterior is None or not posterior.by_system or self.data is None:
            return thinned(family.values, self.num_draws)[None]
        known = {label: at for at, label in enumerate(posterior.data.systems)}
        wiring = dataclasses.replace(self.evidence, data=self.data).course(self.course.policies)[1]
        each = (posterior.parameter_draws(known.get(self.systems[at])) for at in chosen)
        kept = (
            np.median(own, axis=0)[None] if self.plug_in else thinned(own, self.num_draws)
            for own in each
        )
        return np.stack([wiring.numbers(own) for own in kept])


def warning_of_the_lost(lost: float, undefined: float, *taken_as: str) -> list[str]:
    """For these shares of the fleet's futures, and what became of each."""
    reasons = (
        f"a system had too many stops to follow, and is {taken_as[0]}. Give a shorter horizon.",
        f"a system could not be followed, and is {taken_as[1]}, because {NEGATIVE_INTENSITY}",
    )
    pairs = zip((lost, undefined), reasons, strict=True)
    return [f"In {share:.2%} of the futures {reason}" for share, reason in pairs if share]
