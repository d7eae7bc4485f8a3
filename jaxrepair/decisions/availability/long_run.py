"""The availability at which a system settles, if it does."""

import math
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from jaxrepair._display import probability
from jaxrepair.decisions.availability.simulated import interval_of
from jaxrepair.decisions.availability.stop_times import StopTimes
from jaxrepair.decisions.forecasts.fleet_futures import Fleet, Size
from jaxrepair.decisions.forecasts.stop_walks import NO_STOP, STEPS_AT_ONCE
from jaxrepair.inference.evidence import thinned
from jaxrepair.inference.space import Space
from jaxrepair.models.one_model import OneModel
from jaxrepair.models.simulation.policies import Periodic
from jaxrepair.theory.counts.mean_counts import mean_function

# The stops that each path is followed for, and the paths: at first, and if that was too short.
_RUNS = ((256, 4096), (4096, 512))
_DRAWS = 256
# A path's stops come in eighths. The first two are left out, and the rest make two halves.
_HALF_OF = np.array([2, 2, 0, 0, 0, 1, 1, 1])
# The two halves differ if by this many standard errors, and by more than this share besides.
_CLEAR_DRIFT, _SLIGHT_DRIFT = 4.0, 0.002
# With fewer planned stops in a path, where it begins and ends within a cycle would show.
_FEWEST_CYCLES = 24
_USE_A_HORIZON = "Go by the figures for a horizon."


class LongRun(NamedTuple):
    """None is for a figure that does not exist; `note` then says why."""

    availability: float | None = None
    mtbf: float | None = None
    repair_time: float | None = None
    interval: tuple[float, float] | None = None
    note: str = ""


def long_run(fleet: Fleet, times: StopTimes, level: float) -> LongRun:
    fleet = fleet.one_new_system()
    trends = np.concatenate([_trends(fleet, *part) for part in fleet.drawn.parts])
    rises, falls, slight = np.mean(trends > 0), np.mean(trends < 0), (1 - level) / 2
    if rises >= 1 - slight and times.means[0] > 0:
        note = "No action undoes the old wear, so failures come ever faster and it tends to 0."
        return LongRun(0.0, 0.0, note=f"{note} {_USE_A_HORIZON}")
    if falls >= 1 - slight and not fleet.course.policies:
        note = "Failures become ever rarer with age, so it tends to 1."
        return LongRun(1.0, math.inf, note=f"{note} {_USE_A_HORIZON}")
    if rises + falls > slight:
        odds = "" if fleet.plug_in else f" (probability {probability(rises + falls)})"
        return LongRun(note=f"The rate of failures may never settle{odds}. {_USE_A_HORIZON}")
    if (cycle := _exact_cycle(fleet)) is not None:
        return _from_totals(*cycle, times)
    for steps, paths in _RUNS:
        if (found := _simulated(fleet, times, level, steps, paths)) is not None:
            return found
    return LongRun(note=f"The rate of stops had not settled after {steps:,}. {_USE_A_HORIZON}")


def _trends(fleet: Fleet, space: Space, values: Float[np.ndarray, "draws free"]) -> np.ndarray:
    """For each draw, the sign of a change in the rate of failures that is known never to end."""
    structure = space.structure
    if structure.power_law is None or structure.switches or not structure.is_kijima:
        return np.zeros(len(values))
    structure = space.model_at(values.T).structure()
    keeps, grows = np.ones(len(values), bool), np.zeros(len(values), bool)
    for action in fleet.actions:
        if (rule := structure.kijima(*action)) is None:
            return np.zeros(len(values))
        keeps &= np.equal(rule.theta, 1) | np.equal(rule.q, 1)
        grows |= np.greater(rule.q, 0)
    return keeps * grows * np.sign(structure.power_law.shape - 1)  # type: ignore[union-attr]


def _exact_cycle(fleet: Fleet) -> tuple[float, np.ndarray] | None:
    """The running time and the stops by kind from one renewal to the next, where they are known."""
    model, policies = fleet.evidence.model, fleet.course.policies
    structure = model.structure()
    if not (fleet.plug_in and structure.is_plain) or fleet.evidence.by_system:
        return None
    law, actions = structure.baselines[""], tuple(zip(*fleet.actions, strict=True))
    constant = structure.is_poisson(*actions) and structure.power_law is not None
    if not policies and (structure.renews(*actions) or constant):
        return float(law.residual_moment(0.0, 1.0)), np.ones(1)
    if len(fleet.kinds) == 2 and [*map(type, policies)] == [Periodic] and not structure.initial_age:
        period = float(policies[0].period)  # type: ignore[attr-defined]
        if structure.renews([fleet.kinds[1].action or "pm"], [True]):
            failures = mean_function(OneModel(model, fleet.evidence.data), period)
            return period, np.array([failures, 1.0])
    return None


@np.errstate(divide="ignore", invalid="ignore")
def _from_totals(uptime: float, stops: Float[np.ndarray, " kinds"], times: StopTimes) -> LongRun:
    repairs = stops * times.repairs
    return LongRun(
        float(1 / (1 + stops @ times.means / uptime)),
        float(uptime / repairs.sum()),
        float(repairs @ times.means / repairs.sum()) if repairs.any() else None,
    )


@np.errstate(divide="ignore", invalid="ignore")
def _simulated(
    fleet: Fleet, times: StopTimes, level: float, steps: int, paths: int
) -> LongRun | None:
    draws = thinned(np.arange(fleet.num_draws), min(fleet.num_draws, _DRAWS))
    size, kinds = Size(draws, paths // draws.size, steps), len(fleet.kinds)
    # A path that never stops again keeps these infinite times.
    reached, stops = np.full((_HALF_OF.size, paths), np.inf), np.zeros((3, paths, kinds))
    sound = np.ones(paths, bool)
    for block in fleet.blocks(math.inf, size):
        eighth, going = block.steps * _HALF_OF.size // steps, block.kind[-1] != NO_STOP
        if (block.steps + STEPS_AT_ONCE) % (steps // _HALF_OF.size) == 0:
            reached[eighth, block.future[going]] = block.reached[going]
        stops[_HALF_OF[eighth], block.future] += np.sum(
            block.kind[..., None] == np.arange(kinds), 0
        )
        sound[block.future[block.undefined]] = False
    if not sound.all():
        return LongRun(note=f"The intensity turns negative in the end. {_USE_A_HORIZON}")
    if not np.isfinite(reached).all():
        return LongRun(note=f"A system may cease to stop at all. {_USE_A_HORIZON}")
    halves, stops = np.diff(reached[[1, 4, 7]], axis=0), stops[:2]
    cycles = stops[..., ~times.repairs].sum() / paths
    if _drifts(np.log(halves[1] / halves[0])) or (
        0 < cycles < _FEWEST_CYCLES and steps < _RUNS[-1][0]
    ):
        return None
    # Even on a fixed schedule of PM, the failures between may go on rising.
    if _drifts(np.log1p(stops[1] @ times.repairs) - np.log1p(stops[0] @ times.repairs)):
        return None
    uptime, stops = halves.sum(axis=0).reshape(size.repeats, -1), stops.sum(axis=0)
    downtime = np.sum(
        stops.reshape(*uptime.shape, kinds) * (times.stretches.T[draws] * times.means), -1
    )
    # Each system keeps its frailty, and so settles at an availability of its own.
    own = any(space.structure.has_frailty for space in fleet.evidence.spaces)
    cycle = uptime + downtime
    shares = downtime / cycle if own else downtime.sum(axis=0) / cycle.sum(axis=0)
    rates = (
        stops.reshape(*uptime.shape, kinds) / (uptime if own else uptime.mean(axis=0))[..., None]
    )
    found = _from_totals(1.0, rates.mean(axis=(0, 1)), times)._replace(
        availability=1 - float(shares.mean())
    )
    if fleet.plug_in:
        return found
    halved = [downtime[at::2].sum(axis=0) / cycle[at::2].sum(axis=0) for at in (0, 1)]
    return found._replace(interval=interval_of(shares if own else np.array(halved), level))


def _drifts(changes: Float[np.ndarray, " paths"]) -> bool:
    error = changes.std() / math.sqrt(changes.size)
    return not abs(changes.mean()) <= _CLEAR_DRIFT * error + _SLIGHT_DRIFT
