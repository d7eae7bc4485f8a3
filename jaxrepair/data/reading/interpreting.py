"""From a table whose columns have their roles to `Histories`, step by step."""

import dataclasses
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from jaxrepair.data.histories import NO_ACTION, Histories, Labels
from jaxrepair.data.observation import Stated, questioned
from jaxrepair.data.reading.cells.columns import Roles
from jaxrepair.data.reading.cells.dates import iso_each
from jaxrepair.data.reading.cells.joining import Log
from jaxrepair.data.reading.cells.kinds import (
    CHECKPOINT,
    FAILURE,
    IGNORED,
    PM,
    RESUME,
    RETIRED,
    Actions,
    read_kinds,
)
from jaxrepair.data.reading.cells.lookup import find_column
from jaxrepair.data.reading.cells.numerals import read_numbers
from jaxrepair.data.reading.cells.register import load_register
from jaxrepair.data.reading.cells.selection import Selection, select
from jaxrepair.data.reading.cells.suspects import Suspect, find_suspects
from jaxrepair.data.reading.events import cleaning, copies
from jaxrepair.data.reading.events.clocks import Clock, agrees, place_events
from jaxrepair.data.reading.events.counts import Counts, place_counts, read_counts, repeat_failures
from jaxrepair.data.reading.events.covariates import read_covariates
from jaxrepair.data.reading.events.drafts import Events
from jaxrepair.data.reading.events.fleets import (
    Fleet,
    check_single_system,
    read_fleet,
    read_systems,
)
from jaxrepair.data.reading.events.windows import Given, add_windows, join_windows, to_ages
from jaxrepair.data.reading.files.table import Table, as_text, renumber
from jaxrepair.data.reading.options import Options
from jaxrepair.data.reading.orders.details import Orders, split_roles
from jaxrepair.data.reading.orders.downtime import stops_at_zero
from jaxrepair.data.reading.wording import option, quoted_list
from jaxrepair.errors import DataError


class Reading(NamedTuple):
    """Histories, the unused columns that look as if they mattered, and the roles in use."""

    data: Histories
    suspects: list[Suspect]
    roles: Roles


def interpret(log: Log, options: Options) -> Reading:
    """The histories in a table, which is used up."""
    table, _, stated_unit = log
    roles, described = split_roles(log.roles, options)
    orders = Orders(table, described, options)
    _refuse_right_truncation(table, options)
    register = load_register(table, roles, options)
    kind, actions = _chosen_kinds(table, roles, options, select(table, roles, options, register))
    if IGNORED in kind and "gap" not in roles and "stop" not in roles:
        kind, actions, idle = _leave_out_ignored(table, roles, kind, actions)
    else:
        idle = []
    system, labels = read_systems(table, roles, options)
    clock = Clock.of(table, roles, options, stated_unit)
    counts = read_counts(table, roles, options, kind, system)
    events, gaps = place_events(table, roles, options, clock, system, kind)
    check_single_system(table, roles, options, events)
    events = orders.read(roles, clock, counts, events, kind)
    roles |= {role: name for role, name in orders.roles.items() if role == "mode"}
    suspects = find_suspects(table, roles, options, system, kind)
    multiple = _read_copies(table, roles, options, counts, system, len(labels))
    extra = int(multiple.sum()) - multiple.size
    fleet = read_fleet(table, roles, options, clock, system, labels, idle, register, extra)
    orders.read_groups(fleet, system)

    events = cleaning.remove(table, events, events.kind == IGNORED, "Left out as ignored")
    _require_rows(events.time.size)
    events = cleaning.sort_events(table, roles, clock, events)
    events = cleaning.handle_duplicates(table, roles, options, events)
    if counts.repeats is not None:
        events = repeat_failures(table, roles, options, events, counts.repeats)
    events = cleaning.merge_events(table, events, clock, options, clock_runs=orders.clock_runs)
    retiring = kind == RETIRED
    events = join_windows(table, events, retiring)
    events, given = add_windows(table, events, fleet, clock, options, retiring)
    dated = events
    events, zero = to_ages(table, events, fleet, clock, options)

    data = _assemble(table, events, fleet, actions, zero if clock.calendar else None, given.retired)
    if gaps is not None:
        gaps = gaps[events.position]
        exact = agrees(gaps, events) & (events.position >= 0)
        data = dataclasses.replace(data, rounding=np.where(exact, gaps - events.step, 0.0))
    instant = events.tied | (events.first & (events.time == 0))
    data = dataclasses.replace(
        data,
        count=None
        if counts.within is None
        else place_counts(table, roles, options, events, instant, counts.within),
        covariates=read_covariates(table, events, fleet, options),
        resolution=cleaning.handle_ties(
            table, events, orders.still_tied(events, instant), clock, options
        ),
        unit=clock.unit,
    )
    present = events.system[events.first]
    data = orders.attach(data, events)
    if data.downtime is not None:
        overhangs = given.common_end[present] & (str(options.end).lower() == "last")
        opening = stops_at_zero(dated, zero)[events.system]
        data = orders.with_stops(data, events, opening, overhangs)
    if extra:
        times = np.append(multiple, np.ones(len(fleet.labels) - multiple.size, int))[present]
        data = copies.multiply(table, roles.get("copies") or roles["count"], data, times)
        present = np.repeat(present, times)
    data = dataclasses.replace(data, notes=tuple(table.notes), cautions=tuple(table.cautions))
    data = questioned(data, _stated(roles, options, given, present))
    used = {role: name for role, name in log.roles.items() if role in {*roles, *orders.roles}}
    return Reading(data, suspects, used)


def _stated(roles: Roles, options: Options, given: Given, present: np.ndarray) -> Stated:
    # Spans and other packages' codes say on each row whether it is censored.
    end = options.end is not None or "stop" in roles or options.convention is not None
    return Stated(given.start[present], end, given.common_end[present])


def _chosen_kinds(
    table: Table, roles: Roles, options: Options, selection: Selection | None
) -> tuple[np.ndarray, Actions]:
    if selection is None:
        return read_kinds(table, roles, options)
    kind, actions = read_kinds(table, roles, options, selection.unwanted)
    # A start or an end names no part or category, and holds for all of them.
    is_event = (kind == FAILURE) | (kind == PM) | ((kind == CHECKPOINT) & ("count" in roles))
    dropped = np.where(is_event, selection.unwanted, selection.differing)
    return np.where(dropped, np.int8(IGNORED), kind), actions


def _read_copies(
    table: Table, roles: Roles, options: Options, counts: Counts, system: np.ndarray, size: int
) -> np.ndarray:
    if "copies" in roles:
        stated = read_numbers(table, roles["copies"], options.decimal)[0]
        return copies.per_system(table, roles["copies"], stated, system, size)
    if counts.copies is not None:
        return copies.per_system(table, roles["count"], counts.copies, system, size)
    return np.ones(size, int)


def _refuse_right_truncation(table: Table, options: Options) -> None:
    if options.convention == "surpyval" and (name := find_column(table, "tr")):
        finite = ~as_text(table.frame[name]).str.lower().isin(["", "inf", "nan"]).to_numpy()
        table.refuse(finite, name, "is a right truncation, which no model here takes. Use c = 1.")


def _require_rows(count: int) -> None:
    if not count:
        raise DataError(f"Every row is ignored. Give fewer labels to {option('ignore')}.")


def _leave_out_ignored(
    table: Table, roles: Roles, kind: np.ndarray, actions: Actions
) -> tuple[np.ndarray, Actions, list[Any]]:
    """Done before times are read, since a cancelled order often has none.

    Also gives the systems that had only such rows.
    """
    kept = kind != IGNORED
    _require_rows(int(kept.sum()))
    idle = []
    if "system" in roles:
        system, labels = table.labels(roles["system"])
        idle = [labels[index] for index in np.setdiff1d(system[system >= 0], system[kept])]
    table.leave_out(np.flatnonzero(~kept), "as ignored")
    return kind[kept], dataclasses.replace(actions, index=actions.index[kept]), idle


def _assemble(
    table: Table,
    events: Events,
    fleet: Fleet,
    actions: Actions,
    zero: np.ndarray | None,
    retired: np.ndarray,
) -> Histories:
    first, failed, is_work = events.first, events.kind == FAILURE, events.is_work
    present = events.system[first]
    systems = fleet.labels
    if present.size < len(systems):
        systems = [systems[index] for index in present]
        gone = np.setdiff1d(np.arange(len(fleet.labels)), present)
        table.notes.append(
            f"Left out systems with only ignored rows, which {option('end')} would keep (with "
            f"dates, also a start): {quoted_list((fleet.labels[i] for i in gone), gone.size)}."
        )
    action, used = renumber(np.where(is_work, actions.index.take(events.position), NO_ACTION))
    labels = [actions.labels[index] for index in used]
    corrective = set() if set(labels) <= set(actions.preventive) else set(pd.unique(action[failed]))
    # An added start or end is reported as the nearest row of its system, or 0 if there is none.
    source_row = np.append(table.own_rows(), np.int32(0)).take(events.position)
    if not source_row.all():
        rows = pd.Series(source_row).where(source_row > 0).groupby(events.system)
        source_row = rows.bfill().fillna(rows.ffill()).fillna(0).to_numpy(np.int32)
    return Histories(
        time=events.time,
        failed=failed,
        action=action,
        system=renumber(events.system)[0] if present.size < len(fleet.labels) else events.system,
        observed=events.kind > RESUME,
        source_row=source_row,
        rounding=np.zeros(first.size),
        actions=tuple(labels),
        preventive=tuple(
            actions.preventive.get(label, index not in corrective)
            for index, label in enumerate(labels)
        ),
        systems=Labels(systems),
        retired=Labels(fleet.labels[index] for index in present[retired[present]]),
        start_dates=None if zero is None else Labels(iso_each(zero[present])),
    )
