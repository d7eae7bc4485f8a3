"""A fleet at its present state or new, under draws of a model, to be followed stop by stop."""

import dataclasses
import functools
import math
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import jax
import numpy as np
from jaxtyping import Float, Int

from jaxrepair._checks import check_count
from jaxrepair._display import listing
from jaxrepair._memory import check_room
from jaxrepair._precision import is_traced
from jaxrepair.data.histories import Histories
from jaxrepair.data.observation import in_service
from jaxrepair.data.stops import pooled
from jaxrepair.decisions.forecasts.future_paths import MOST_EVENTS, present_of
from jaxrepair.decisions.forecasts.logged_policy import LoggedPolicy, logged_policy
from jaxrepair.decisions.forecasts.stop_walks import (
    STEPS_AT_ONCE,
    Block,
    Lasting,
    Paths,
    Walk,
    new_states,
)
from jaxrepair.errors import ModelError
from jaxrepair.inference.evidence import Draws, Evidence, Family, thinned
from jaxrepair.inference.nonparametric.stop_kinds import PM, REPAIR, Kind
from jaxrepair.models.dynamics.evaluation import NEGATIVE_INTENSITY
from jaxrepair.models.dynamics.rows import check_histories
from jaxrepair.models.one_model import OneModel
from jaxrepair.models.processes import rows_for
from jaxrepair.models.simulation.stepping import Course, Policies, start_walkers

# Each draw of the parameters costs a pass over the rows.
_DRAWS_BY_ROWS = ((1000, 1024), (20_000, 256), (math.inf, 128))
# A few systems go four at a time, as in a forecast, whose compiled program then serves here too.
_FEW_SYSTEMS, _SLOTS = 128, (4, 128)
_PATHS_AT_ONCE, _PILOT_PATHS, _FEWEST_FUTURES = 2**16, 512, 256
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
    """`fleet_ahead` makes one.

    Attributes:
        data: The systems in service; None for new ones.
        log: The data that tell of durations, costs and the PM in use.
        actions: Those that can be done, each with whether it is preventive.
        kinds: Those of the stops that can come.
    """

    evidence: Evidence
    data: Histories | None
    log: Histories | None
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
    _kind_table: Int[np.ndarray, "2 actions"]
    _stream: np.random.Generator

    @property
    def num_draws(self) -> int:
        return self.drawn.size

    @property
    def assumptions(self) -> list[str]:
        start = "start new" if self.data is None else "run on from their present state"
        pm = "under the given policy" if self.course.policies else "with no planned maintenance"
        if self.logged:
            pm = f"with PM as in the log: {listing(each.words for each in self.logged)}"
        sentences = [f"Systems {start}, {pm}."]
        if self.evidence.is_uncertain:
            what = "parameters" if self.evidence.average is None else "model and its parameters"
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
        if np.mean(lost) > _MOST_LOST or each * _FEWEST_FUTURES > _MOST_WORK:
            raise ModelError(
                "Too many stops come within this horizon to follow them one by one. Give a shorter "
                "horizon (--horizon), or check that the policy's action clears the condition that "
                "calls for it."
            )
        futures = futures or int(np.clip(work / each, _FEWEST_FUTURES, most))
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
        clock, last_stop = (np.repeat(x, draws, axis=0) for x in (now.clock, now.last_stop))
        return start_walkers(
            now.states, clock.size, covariates=now.covariates, clock=clock, last_stop=last_stop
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


def fleet_ahead(
    evidence: Evidence,
    data: Histories | None,
    *,
    systems: int | None,
    policy: Policies,
    plug_in: bool,
    stream: np.random.Generator,
) -> Fleet:
    """With no `policy` the log's own PM goes on. With `systems` they are so many new ones."""
    if is_traced(evidence.values, data, policy):
        raise ModelError("This call simulates, and cannot run inside jit, vmap or grad.")
    log = evidence.data if data is None else data
    warnings, covariates, current = evidence.warnings, {}, None
    if log is not None:
        check_histories(log)
        # Orders count as the model counted them: those of one stop together, or part by part.
        if evidence.data is None or evidence.data.same_stop is None:
            log = pooled(log)
    if systems is not None:
        check_count("systems", systems)
    if log is None or systems is not None:
        covariates, assumed = dataclasses.replace(evidence, data=log).covariates(None)
        warnings += tuple(text.partition(" Give ")[0] for text in assumed)
    else:
        current, left_out = in_service(log)
        if current is None:
            raise ModelError(" ".join(["No system is left in service.", *left_out]))
        warnings += left_out
    logged = []
    if policy is None and log is not None:
        logged = [each for kind in [PM] if (each := logged_policy(log, kind))]
        policy = [each.policy for each in logged]
    plug_in = plug_in or not evidence.is_uncertain
    rows = 0 if log is None else log.num_rows
    count = next(count for most, count in _DRAWS_BY_ROWS if rows <= most)
    drawn = evidence.point() if plug_in else evidence.draws(count, stream)
    continued = dataclasses.replace(evidence, data=log)
    repairs = (continued if evidence.data is None else evidence).repairs()
    course, families, labels = continued.families(drawn, policy, repairs)
    preventive = OneModel(evidence.space.model, log).course(policy, repairs)[2]
    kinds, table = _kinds_of(course, labels)
    return Fleet(
        evidence,
        current,
        log,
        range(1, (systems or 1) + 1) if current is None else current.systems,
        plug_in,
        course,
        drawn,
        families,
        [(labels[at], preventive[at]) for at in _possible(course.odds)],
        logged,
        kinds,
        covariates,
        (*warnings, *drawn.warnings),
        table,
        stream,
    )


def _possible(odds: Float[np.ndarray, "causes actions"]) -> Int[np.ndarray, " possible"]:
    return np.flatnonzero(np.any(np.diff(odds, prepend=0.0, axis=1) > 0, axis=0))


def _kinds_of(course: Course, labels: Sequence[str]) -> tuple[list[Kind], np.ndarray]:
    planned = _possible(course.odds[1:])
    table = np.zeros((2, len(labels)), int)
    table[0, planned] = 1 + np.arange(planned.size)
    return [REPAIR, *(Kind(True, labels[at]) for at in planned)], table


def warning_of_the_lost(lost: float, undefined: float, *taken_as: str) -> list[str]:
    """For these shares of the fleet's futures, and what became of each."""
    reasons = (
        f"a system had too many stops to follow, and is {taken_as[0]}. Give a shorter horizon.",
        f"a system could not be followed, and is {taken_as[1]}, because {NEGATIVE_INTENSITY}",
    )
    pairs = zip((lost, undefined), reasons, strict=True)
    return [f"In {share:.2%} of the futures {reason}" for share, reason in pairs if share]
