"""From evidence and a log to a fleet: its systems, its PM and the kinds of stop that can come."""

import dataclasses
import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from jaxtyping import Float, Int

from jaxrepair._checks import check_count
from jaxrepair._precision import is_traced
from jaxrepair.data.histories import NO_MODE, Histories
from jaxrepair.data.observation import in_service
from jaxrepair.data.stops import pooled
from jaxrepair.decisions.stops.fleet_futures import Fleet
from jaxrepair.decisions.stops.logged_policy import logged_policy
from jaxrepair.errors import ModelError
from jaxrepair.inference.evidence import Evidence
from jaxrepair.inference.nonparametric.stop_kinds import PM, REPAIR, WHOLE_SYSTEM, Kind
from jaxrepair.models.dynamics.rows import check_histories
from jaxrepair.models.modes.events import PLANNED, RETIRED, events_of, failure_of
from jaxrepair.models.one_model import OneModel
from jaxrepair.models.simulation.courses import Course
from jaxrepair.models.simulation.policy import Policies

# Each draw of the parameters costs a pass over the rows.
_DRAWS_BY_ROWS = ((1000, 1024), (20_000, 256), (math.inf, 128))
# The parts that were serviced in the log, and have no mode of their own in the model.
_OTHER_PARTS = "other parts"


def fleet_ahead(
    evidence: Evidence,
    data: Histories | None = None,
    *,
    systems: int | None = None,
    policy: Policies = None,
    plug_in: bool = False,
    stream: np.random.Generator,
) -> Fleet:
    """With no `policy` the log's own PM goes on. With `systems` they are so many new ones."""
    if is_traced(evidence.values, data, policy):
        raise ModelError("This call simulates, and cannot run inside jit, vmap or grad.")
    if systems is not None:
        check_count("systems", systems)
    log, modes = _log_of(evidence, data), evidence.space.model.modes
    continued = dataclasses.replace(evidence, data=log)
    covariates: dict[str, Any] = {}
    warnings, current = evidence.warnings, None
    if log is None or systems is not None:
        covariates, assumed = continued.covariates(None)
        warnings += tuple(text.partition(" Give ")[0] for text in assumed)
    else:
        current, left_out = in_service(log)
        if current is None:
            raise ModelError(" ".join(["No system is left in service.", *left_out]))
        warnings += left_out
    if RETIRED in modes:
        warnings += ("A system may be retired, and from then on has no stops.",)
    orders, logged = None if log is None else _by_mode(log, modes), {}
    if policy is None and orders is not None and PLANNED not in modes:
        parts = [WHOLE_SYSTEM, *orders.modes] if orders.modes else [None]
        found = {
            x: logged_policy(orders, Kind(True, part=x), idle=x == _OTHER_PARTS) for x in parts
        }
        logged = {part: each for part, each in found.items() if each}
        policy = [each.policy for each in logged.values()]
    plug_in = plug_in or not evidence.is_uncertain
    count = next(count for most, count in _DRAWS_BY_ROWS if not log or log.num_rows <= most)
    drawn = evidence.point() if plug_in else evidence.draws(count, stream)
    repairs = (continued if evidence.data is None else evidence).repairs()
    families = continued.families(drawn, policy, repairs)[1]
    course, labels, preventive = OneModel(evidence.space.model, log).course(policy, repairs)
    if _OTHER_PARTS in logged and course.by_mode is not None:
        aims = list(course.by_mode.aims)
        aims[list(logged).index(_OTHER_PARTS)] = len(modes)
        course = dataclasses.replace(course, by_mode=course.by_mode._replace(aims=tuple(aims)))
    kinds, table = _kinds_of(course, labels, modes, orders)
    return Fleet(
        evidence=evidence,
        data=current,
        log=log,
        orders=orders,
        systems=range(1, (systems or 1) + 1) if current is None else current.systems,
        plug_in=plug_in,
        course=course,
        drawn=drawn,
        families=families,
        actions=[(labels[at], preventive[at]) for at in _possible(course.odds)],
        logged=list(logged.values()),
        kinds=kinds,
        covariates=covariates,
        warnings=(*warnings, *drawn.warnings),
        _kind_table=table,
        _stream=stream,
    )


def _log_of(evidence: Evidence, data: Histories | None) -> Histories | None:
    """With the orders of one stop together, or part by part, as the model counted them."""
    if (log := evidence.data if data is None else data) is None:
        return None
    check_histories(log)
    fitted = evidence.data
    apart = evidence.space.model.modes or (fitted is not None and fitted.same_stop is not None)
    return log if apart else pooled(log)


def _by_mode(log: Histories, modes: tuple[str, ...]) -> Histories:
    """With the model's modes in place of the log's parts."""
    if not modes:
        return dataclasses.replace(log, mode=None, modes=())
    event = np.asarray(events_of(log, modes))
    mode = np.where(log.failed, event - failure_of(0, len(modes)), event - 1)
    return dataclasses.replace(log, mode=mode, modes=(*modes, _OTHER_PARTS))


def _possible(odds: Float[np.ndarray, "causes actions"]) -> Int[np.ndarray, " possible"]:
    return np.flatnonzero(np.any(np.diff(odds, prepend=0.0, axis=1) > 0, axis=0))


def _kinds_of(
    course: Course, labels: Sequence[str], modes: tuple[str, ...], orders: Histories | None
) -> tuple[list[Kind], Int[np.ndarray, "2 actions modes"]]:
    """The last position along the table's axis of modes is for none."""
    table, parts = np.zeros((2, len(labels), len(modes) + 2), int), (*modes, _OTHER_PARTS)
    kinds = [] if modes else [REPAIR]
    for at, mode in enumerate(modes):
        if mode not in (PLANNED, RETIRED):
            table[1, :, at] = len(kinds)
            kinds.append(Kind(False, part=mode))
    aims = course.by_mode.aims if course.by_mode else (NO_MODE,) * len(course.policies)
    has_parts = orders is not None and np.any(
        PM.rows(orders) & ~Kind(True, part=WHOLE_SYSTEM).rows(orders)
    )
    whole = WHOLE_SYSTEM if has_parts and PLANNED not in modes else None
    for odds, aim in zip(course.odds[1:], aims, strict=True):
        for action in _possible(odds[None]) if parts[aim] != RETIRED else ():
            kind = Kind(True, labels[action], whole if aim == NO_MODE else parts[aim])
            kinds += [] if kind in kinds else [kind]
            table[0, action, aim] = kinds.index(kind)
    return kinds, table
