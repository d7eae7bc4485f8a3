"""Which mode each row of a log belongs to, and which modes it reaches.

An event is one number. Zero is a stop of the whole machine, or no stop at all, so that padding
needs no care. Then come the stops aimed at each mode, one aimed at a part that the model does not
have, and the failures of each mode.
"""

import dataclasses
import functools
from typing import NamedTuple

import jax
import numpy as np
from jaxtyping import Bool, Int

from jaxrepair._display import listing
from jaxrepair._precision import Values, is_traced, namespace
from jaxrepair.data.histories import NO_ACTION, NO_MODE, Histories
from jaxrepair.data.labels import fold
from jaxrepair.errors import DataError, ModelError
from jaxrepair.models.parameters import CORRECTIVE

OTHER, PLANNED, RETIRED = "other", "planned", "retired"
WHOLE = 0


def aimed_at(mode: Values) -> Values:
    return mode + 1


def failure_of(mode: Values, modes: int) -> Values:
    return modes + 2 + mode


def labelled(data: Histories) -> tuple[Int[Values, " rows"], tuple[str, ...]]:
    """Each row's mode and the labels. Without a column of modes, a failure's label is its mode."""
    if data.mode is not None:
        return data.mode, data.modes
    return namespace(data).where(data.failed, data.action, NO_MODE), data.actions


def events_of(data: Histories, modes: tuple[str, ...]) -> Int[Values, " rows"]:
    if data.count is not None:
        raise DataError(
            "The data count failures per interval, and a count has no mode. Give the failure "
            "times, or use a model without modes."
        )
    (mode, labels), size = labelled(data), len(modes)
    known = {fold(name): at for at, name in enumerate(modes) if name not in (PLANNED, RETIRED)}
    rest = known.get(CORRECTIVE, known.get(OTHER, -1))
    owners = np.array([*(known.get(fold(label), rest) for label in labels), rest], np.int32)
    # Servicing one of several pooled parts is no service of them all.
    aims = np.array([*(aimed_at(known.get(fold(x), size)) for x in labels), WHOLE], np.int32)
    if list(known) == [CORRECTIVE]:
        aims[:] = WHOLE
    xp = namespace(data)
    owner = xp.asarray(owners)[mode]
    if not is_traced(data) and (stray := np.flatnonzero(data.failed & (owner < 0))).size:
        label = "no mode" if mode[stray[0]] < 0 else f"the mode {labels[mode[stray[0]]]!r}"
        raise ModelError(
            f"Row {data.source_row[stray[0]]}: the failure has {label}, and the model has only "
            f"{listing(modes)}. Add it to the model, or add a mode called {OTHER!r}, which takes "
            "all the rest. If the log has a column of parts, name it with --mode-column."
        )
    return xp.where(data.failed, failure_of(owner, size), xp.asarray(aims)[mode]).astype(np.int32)


def retirements(data: Histories) -> Bool[np.ndarray, " rows"]:
    gone = set(data.retired)
    return np.array([label in gone for label in data.systems])[np.asarray(data.system)] & data.last


class Reach(NamedTuple):
    """What one mode heeds.

    Attributes:
        named: The other modes for whose failures it has a rule.
        heeds_all: Whether the failures of the rest act on it as its own do.
        heeds_stops: Whether planned stops act on it.
        untouched: The actions and modes, each with whether it is preventive, that pass it by.
    """

    named: tuple[str, ...] = ()
    heeds_all: bool = False
    heeds_stops: bool = True
    untouched: frozenset[tuple[str, bool]] = frozenset()


class Route(NamedTuple):
    """How a log's events appear to one mode. The tables end with a column for no action.

    Attributes:
        actions, preventive: Those that can reach it.
        codes: The position among those of what each event and action does to it; -1 for nothing.
        fails: Whether the event is this mode's own.
    """

    actions: tuple[str, ...]
    preventive: tuple[bool, ...]
    codes: Int[np.ndarray, "events actions+1"]
    fails: Bool[np.ndarray, "events actions+1"]


@functools.lru_cache(maxsize=512)
def route(
    modes: tuple[str, ...],
    own: int,
    reach: Reach,
    actions: tuple[str, ...],
    preventive: tuple[bool, ...],
) -> Route:
    size, folded = len(modes), [*map(fold, modes)]
    codes = np.full((failure_of(size, size), len(actions) + 1), NO_ACTION, np.int32)
    fails, found = np.zeros(codes.shape, bool), []

    def act(events: list[int], action: int, label: str, kind: bool) -> None:
        if (label, kind) not in reach.untouched:
            found.extend([] if (label, kind) in found else [(label, kind)])
            codes[events, action] = found.index((label, kind))

    spelled = dict(zip(map(fold, actions), actions, strict=True))
    for action, (label, kind) in enumerate(zip(actions, preventive, strict=True)):
        # Such a label says which part failed, and not what was done about it.
        names_a_mode = fold(label) in folded and fold(label) != CORRECTIVE
        for other, name in enumerate(modes):
            if name in (PLANNED, RETIRED):
                continue
            if name in reach.named:
                act([failure_of(other, size)], action, name, False)
            elif other == own or reach.heeds_all:
                repair = (spelled.get(fold(name), CORRECTIVE), False)
                act([failure_of(other, size)], action, *(repair if names_a_mode else (label, kind)))
        if modes[own] == PLANNED and kind:
            act([*range(failure_of(0, size))], action, CORRECTIVE, False)
            fails[: failure_of(0, size), action] = True
        elif reach.heeds_stops and (kind or not names_a_mode):
            act([WHOLE, aimed_at(own)], action, label, kind)
    fails[failure_of(own, size)] = True
    return Route(tuple(x for x, _ in found), tuple(x for _, x in found), codes, fails)


def view(data: Histories, modes: tuple[str, ...], own: int, way: Route) -> Histories:
    """The log of one mode: its own events as the failures, and only the actions that reach it."""
    event, done = events_of(data, modes), np.asarray(data.action)
    failed = retirements(data) if modes[own] == RETIRED else way.fails[event, done]
    action = way.codes[event, done]
    changes = data.last | (np.asarray(data.observed) != np.roll(data.observed, -1))
    for values in data.covariates.values():
        changes |= values != np.roll(values, -1)
    kept = np.flatnonzero(failed | (action != NO_ACTION) | changes)

    def of_stops(column: Values | None, blank: float) -> Values | None:
        """A stop of the whole machine is booked once, and so to no single mode."""
        its_own = failed | (event == aimed_at(own))
        return None if column is None else np.where(its_own, column, blank)[kept]

    still_down = of_stops(data.still_down, False)
    return dataclasses.replace(
        jax.tree.map(lambda column: np.asarray(column)[kept], data),
        failed=failed[kept],
        action=action[kept],
        rounding=np.add.reduceat(data.rounding, np.append(0, kept[:-1] + 1)),
        actions=way.actions,
        preventive=way.preventive,
        mode=None,
        modes=(),
        same_stop=None,
        downtime=of_stops(data.downtime, np.nan),
        still_down=None if still_down is None else still_down.astype(bool),
        cost=of_stops(data.cost, np.nan),
    )
