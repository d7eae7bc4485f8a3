"""The availability at which a system settles, if it does."""

import math
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from jaxrepair._display import probability
from jaxrepair.data.histories import NO_MODE
from jaxrepair.decisions.availability.simulated import interval_of
from jaxrepair.decisions.availability.stop_times import StopTimes
from jaxrepair.decisions.stops.fleet_futures import Fleet, Size
from jaxrepair.decisions.stops.stop_walks import NO_STOP, STEPS_AT_ONCE
from jaxrepair.inference.evidence import parts_of, thinned
from jaxrepair.inference.space import Space
from jaxrepair.models.modes.events import RETIRED
from jaxrepair.models.modes.process import Modes, are_independent
from jaxrepair.models.one_model import OneModel
from jaxrepair.models.simulation.policies import Periodic
from jaxrepair.theory.counts.mean_counts import mean_function
from jaxrepair.theory.counts.mean_routes import repairs_in

# The stops that each path is followed for: at first, and with few paths if that was too short.
_STEPS = 256, 4096
_FEWEST_PATHS, _MOST_PATHS, _DRAWS = 512, 4096, 256
# A path's stops come in eighths. The first two are left out, and the rest make two halves.
_HALF_OF = np.array([2, 2, 0, 0, 0, 1, 1, 1])
# The two halves differ if by this many standard errors, and by more than this share besides.
_CLEAR_DRIFT, _SLIGHT_DRIFT = 4.0, 0.002
# With fewer planned stops in a path, where it begins and ends within a cycle would show.
_FEWEST_CYCLES = 24
_USE_A_HORIZON = "Go by the figures for a horizon."


class LongRun(NamedTuple):
    """None is for a figure that does not exist; `reason` then says why."""

    availability: float | None = None
    mtbf: float | None = None
    repair_time: float | None = None
    interval: tuple[float, float] | None = None
    reason: str | None = None


def long_run(fleet: Fleet, times: StopTimes, level: float, paths: int | None) -> LongRun:
    if RETIRED in fleet.evidence.space.model.modes:
        return LongRun(reason=f"Every system is retired in the end. {_USE_A_HORIZON}")
    fleet = fleet.one_new_system()
    trends = np.concatenate([_trends(fleet, *part) for part in fleet.drawn.parts])
    rises, falls, slight = np.mean(trends > 0), np.mean(trends < 0), (1 - level) / 2
    if rises >= 1 - slight and np.all(times.means[times.repairs] > 0):
        why = "No action undoes the old wear, so failures come ever faster and it tends to 0."
        return LongRun(0.0, 0.0, reason=f"{why} {_USE_A_HORIZON}")
    if np.mean(trends == -1) >= 1 - slight and not fleet.course.policies:
        why = "Failures become ever rarer with age, so it tends to 1."
        return LongRun(1.0, math.inf, reason=f"{why} {_USE_A_HORIZON}")
    if rises + falls > slight:
        odds = (
            "" if fleet.plug_in else f", with a probability of {probability(float(rises + falls))}"
        )
        return LongRun(reason=f"A rate of failures rises or falls for ever{odds}. {_USE_A_HORIZON}")
    if (rates := _exact_rates(fleet)) is not None:
        return _from_rates(rates, times)
    first = min(max((paths or _MOST_PATHS) // _FEWEST_PATHS, 1) * _FEWEST_PATHS, _MOST_PATHS)
    for steps, count in zip(_STEPS, (first, _FEWEST_PATHS), strict=True):
        if (found := _simulated(fleet, times, level, steps, count)) is not None:
            return found
    return LongRun(reason=f"The rate of stops had not settled after {steps:,}. {_USE_A_HORIZON}")


def _trends(fleet: Fleet, space: Space, values: Float[np.ndarray, "draws free"]) -> np.ndarray:
    """For each draw, the sign of a change in the rate of failures that is known never to end."""
    model = space.model
    if not model.modes:
        return _trends_of_one(space, values, fleet.actions)
    if not (isinstance(model, Modes) and are_independent(model)):
        return np.zeros(len(values))
    trends = []
    for at, mode in enumerate(model.modes):
        _, own, places, _ = space.parts[mode]
        reaching = zip(fleet.course.policies, fleet.course.by_mode.aims, strict=True)  # type: ignore[union-attr]
        pms = [(x, True) for each, aim in reaching if aim in (at, NO_MODE) for x, _ in each.action]
        repairs = [(label, False) for label in own.structure.repair_labels]
        trends.append(_trends_of_one(own, values[:, places], [*repairs, *pms]))
    # One mode that fails ever faster is enough, and one that ceases to fail leaves the others.
    return np.max(trends, axis=0) + 0.5 * (np.max(trends, axis=0) == 0) * np.min(trends, axis=0)


def _trends_of_one(
    space: Space, values: Float[np.ndarray, "draws free"], actions: list[tuple[str, bool]]
) -> np.ndarray:
    structure = space.structure
    if structure.power_law is None or structure.switches or not structure.is_kijima:
        return np.zeros(len(values))
    structure = space.model_at(values.T).structure()
    keeps, grows = np.ones(len(values), bool), np.zeros(len(values), bool)
    for action in actions:
        if (rule := structure.kijima(*action)) is None:
            return np.zeros(len(values))
        keeps &= np.equal(rule.theta, 1) | np.equal(rule.q, 1)
        grows |= np.greater(rule.q, 0)
    return keeps * grows * np.sign(structure.power_law.shape - 1)  # type: ignore[union-attr]


def _exact_rates(fleet: Fleet) -> Float[np.ndarray, " kinds"] | None:
    """The stops in a unit of running time, where each mode is renewed by failures or a period."""
    policies, aimed = fleet.course.policies, fleet.course.by_mode and fleet.course.by_mode.aims
    parts = parts_of(fleet.evidence) if fleet.evidence.space.model.modes else {"": fleet.evidence}
    if not fleet.plug_in or fleet.evidence.by_system or parts is None:
        return None
    pms = [kind for kind in fleet.kinds if kind.planned]
    if policies and (
        [*map(type, policies)] != [Periodic] or len(pms) > 1 or max(aimed or [-1]) >= 0
    ):
        return None
    rates = []
    for kind in fleet.kinds[: len(parts)]:
        one = OneModel(parts[kind.part or ""].model, parts[kind.part or ""].data)
        structure, repairs = one.model.structure(), repairs_in(*one.course(None))
        if not structure.is_plain or structure.initial_age:
            return None
        law = structure.power_law
        constant = structure.is_poisson(*repairs) and law is not None and law.shape == 1
        if policies and structure.renews([pms[0].action or "pm"], [True]):
            period = float(policies[0].period)  # type: ignore[attr-defined]
            rates.append(mean_function(one, period) / period)
        elif not policies and (structure.renews(*repairs) or constant):
            rates.append(1 / float(structure.baselines[""].residual_moment(0.0, 1.0)))
        else:
            return None
    return np.array([*rates, *([1 / period] if policies else [])])


@np.errstate(divide="ignore", invalid="ignore")
def _from_rates(stops: Float[np.ndarray, " kinds"], times: StopTimes) -> LongRun:
    repairs = stops * times.repairs
    return LongRun(
        float(1 / (1 + stops @ times.means)),
        float(1 / repairs.sum()),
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
        return LongRun(reason=f"The intensity turns negative in the end. {_USE_A_HORIZON}")
    if not np.isfinite(reached).all():
        return LongRun(reason=f"A system may cease to stop at all. {_USE_A_HORIZON}")
    halves, stops = np.diff(reached[[1, 4, 7]], axis=0), stops[:2]
    cycles = stops[..., ~times.repairs].sum() / paths
    if _drifts(np.log(halves[1] / halves[0])) or (
        0 < cycles < _FEWEST_CYCLES and steps < _STEPS[-1]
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
    whole = [space.structure for space, _ in fleet.drawn.parts]
    own = any(x.has_frailty for each in whole for x in (each, *each.parts.values()))
    cycle = uptime + downtime
    shares = downtime / cycle if own else downtime.sum(axis=0) / cycle.sum(axis=0)
    rates = (
        stops.reshape(*uptime.shape, kinds) / (uptime if own else uptime.mean(axis=0))[..., None]
    )
    found = _from_rates(rates.mean(axis=(0, 1)), times)._replace(
        availability=1 - float(shares.mean())
    )
    if fleet.plug_in:
        return found
    halved = [downtime[at::2].sum(axis=0) / cycle[at::2].sum(axis=0) for at in (0, 1)]
    # A few draws with runaway failures would decide the mean rate.
    mtbf = float(1 / np.median(rates.mean(axis=0) @ times.repairs))
    return found._replace(
        mtbf=mtbf, interval=interval_of(shares if own else np.array(halved), level)
    )


def _drifts(changes: Float[np.ndarray, " paths"]) -> bool:
    error = changes.std() / math.sqrt(changes.size)
    return not abs(changes.mean()) <= _CLEAR_DRIFT * error + _SLIGHT_DRIFT
