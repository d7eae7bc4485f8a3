"""The columns of parts, groups, costs and downtime, whether they were named or only on offer."""

import dataclasses
from collections.abc import Callable
from typing import Any

import numpy as np

from jaxrepair._display import counted
from jaxrepair.data.histories import BLANKS, NO_GROUP, NO_MODE, Histories
from jaxrepair.data.labels import MISSING_WORDS, Labels, fold
from jaxrepair.data.merging import Details
from jaxrepair.data.reading.cells.columns import Roles
from jaxrepair.data.reading.cells.kinds import FAILURE, IGNORED, PM
from jaxrepair.data.reading.cells.lookup import find_column
from jaxrepair.data.reading.cells.offers import OFFERED, offers
from jaxrepair.data.reading.cells.suspects import varies_within
from jaxrepair.data.reading.events.clocks import Clock
from jaxrepair.data.reading.events.counts import Counts
from jaxrepair.data.reading.events.drafts import Events
from jaxrepair.data.reading.events.fleets import Fleet
from jaxrepair.data.reading.files.headers import key
from jaxrepair.data.reading.files.table import Table, renumber
from jaxrepair.data.reading.options import Options
from jaxrepair.data.reading.orders.downtime import closed_by_the_log, read_downtime, read_returns
from jaxrepair.data.reading.orders.money import read_money
from jaxrepair.data.reading.wording import column_option, quoted, quoted_list, spoken
from jaxrepair.data.stops import on_operating_time
from jaxrepair.errors import DataError

_MOST_OFFERED_DOWNTIME = 0.5


class _UnfitError(DataError):
    """A column on offer is not what its header suggested, which needs no explanation."""


@dataclasses.dataclass
class Orders:
    """Reads the columns, and keeps what is needed to attach them to the histories.

    Attributes:
        roles: The columns of these roles alone. One that turns out not to fit is removed.
        columns: Their values, for each row of the table.
        clock_runs: Whether the log's clock goes on during a stop.
    """

    table: Table
    roles: Roles
    options: Options
    columns: Details = dataclasses.field(default_factory=dict)
    modes: list[str] = dataclasses.field(default_factory=list)
    groups: list[str] | None = None
    clock_runs: bool = False

    def is_named(self, *roles: str) -> bool:
        if "downtime" in roles and "downtime" in self.roles and self.options.downtime_unit:
            return True
        return any(self.options.columns.get(role) is not None for role in roles)

    def read(
        self, log_roles: Roles, clock: Clock, counts: Counts, events: Events, kind: np.ndarray
    ) -> Events:
        """The events with their details."""
        if not self.roles:
            return events
        is_order = (kind == FAILURE) | (kind == PM)
        logged = events[events.position >= 0]
        time, system = np.zeros(kind.size), np.zeros(kind.size, np.int32)
        time[logged.position], system[logged.position] = logged.time, logged.system

        def stops(cells: Table, name: str, role: str) -> None:
            if "count" in log_roles:
                raise DataError(
                    f"{quoted(name)} cannot be the {role} of failures that are only counted. Give "
                    f"each stop a row of its own, or give {column_option(role, None)}."
                )
            # Spans of running time leave a stop out already, as a hole between them.
            runs = (bool(clock.calendar) or role == "restored") and "stop" not in log_roles
            if role == "restored":
                self.columns |= read_returns(cells, name, clock, time)
            else:
                self.columns |= read_downtime(cells, name, clock, self.options)
            self.clock_runs = runs
            if flags := self.roles.get("still_down"):
                marks = self.table.frame[flags].astype(str).str.lower().isin(["true", "yes", "1"])
                self.columns["still_down"] = self.columns["still_down"] | marks.to_numpy()

        paid = is_order if counts.within is None else is_order | (counts.within > 0)
        self._take("mode", is_order, lambda *at: self._read_modes(*at, system, counts), quiet=True)
        self._take("cost", paid, lambda *at: self._read_costs(*at, counts, kind, paid))
        for role in sorted(("restored", "downtime"), key=lambda role: not self.is_named(role)):
            if "downtime" in self.columns:
                self._drop(role)
            self._take(role, is_order, lambda *at, role=role: stops(*at, role))
        if "downtime" not in self.columns:
            self._drop("still_down")
        details = {
            name: np.append(column, np.array(BLANKS[name], column.dtype))[events.position]
            for name, column in self.columns.items()
        }
        return dataclasses.replace(events, details=details)

    def read_groups(self, fleet: Fleet, system: np.ndarray, log_roles: Roles) -> None:
        """From the log, and for the systems of which it says nothing from the list of assets."""
        sources = [(self.table, self.roles["group"], system)] if "group" in self.roles else []
        register, wanted = (
            fleet.register,
            self.options.columns.get("group", self.roles.get("group")),
        )
        if register is not None and fleet.register_system is not None:
            if wanted is None and "group" not in self.options.columns:
                wanted = offers(register.own_names, None).get("group")
                wanted = None if key(wanted or "") in map(key, self.options.covariates) else wanted
            if wanted and (name := find_column(register, wanted)):
                sources.append((register, name, fleet.register_system))
        if not sources:
            if self.is_named("group"):
                raise DataError(
                    f"Neither the log nor the list of assets has a column {quoted(wanted)} to use "
                    f"as the group. The log's columns are {quoted_list(self.table.own_names)}."
                )
            return
        name = sources[0][1]
        try:
            groups = _groups(sources, len(fleet.labels))
        except DataError:
            if self.is_named("group"):
                raise
            groups = []
        distinct = len(set(groups) - {NO_GROUP})
        telling = "system" in log_roles and 1 < distinct < len(groups)
        if not (self.is_named("group") or telling or (distinct and key(name) == "group")):
            self._drop("group")
            return
        self.groups = groups
        if not self.is_named("group") and key(name) != "group":
            self.table.notes.append(f"Read the column {quoted(name)} as the group.")
        if blank := [x for x, group in zip(fleet.labels, groups, strict=True) if group == NO_GROUP]:
            self.table.notes.append(
                f"{counted(len(blank), 'system')} with nothing in {quoted(name)} went into the "
                f"group {quoted(NO_GROUP)}: {quoted_list(blank)}."
            )

    def attach(self, data: Histories, events: Events) -> Histories:
        """With the events' details, where they are orders, and the systems' groups."""
        is_order = events.is_work if data.count is None else events.is_work | (data.count > 0)
        changes: dict[str, Any] = {
            name: np.where(is_order, column, np.array(BLANKS[name], column.dtype))
            for name, column in events.details.items()
        }
        if "mode" in changes:
            changes["mode"], used = renumber(changes["mode"])
            changes["modes"] = tuple(self.modes[index] for index in used)
        if "same_stop" in changes and not changes["same_stop"].any():
            del changes["same_stop"]
        if self.groups is not None:
            changes["groups"] = Labels(self.groups[at] for at in events.system[events.first])
        return dataclasses.replace(data, **changes) if changes else data

    def still_tied(self, events: Events, instant: np.ndarray) -> np.ndarray:
        """Of the events with no time before them, those that do not become part of one stop."""
        if "same_stop" in events.details:
            instant = instant & ~events.details["same_stop"]
        if self.clock_runs and self.is_named("downtime", "restored"):
            moment = np.cumsum(~events.tied)
            lasting = np.isin(moment, moment[events.details["downtime"] > 0])
            instant = instant & ~(events.tied & lasting)
        return instant

    def with_stops(
        self, data: Histories, events: Events, opening: np.ndarray, overhangs: np.ndarray
    ) -> Histories:
        """With open orders censored, and on operating time if the user named their column."""

        def cite(rows: np.ndarray) -> str:
            return self.table.cite(events.position[rows])

        is_named = self.is_named("downtime", "restored")
        role = "restored" if "restored" in self.roles else "downtime"
        if not is_named and np.nansum(data.downtime) > _MOST_OFFERED_DOWNTIME * data.end.sum():
            # A column such as Duration may as well hold the running time.
            remedy = column_option(role, self.roles[role])
            self._drop(role, f"The stops would fill much of the log. If they do, give {remedy}.")
            return dataclasses.replace(data, downtime=None, still_down=None)
        if self.clock_runs:
            # A first order that is still among the events has its own downtime.
            counted_at_zero = np.isin(
                events.system, events.system[events.is_work & (events.time == 0)]
            )
            paused = np.where(counted_at_zero, 0.0, opening)
            data = dataclasses.replace(data, paused=paused, includes_downtime=True)
        data = closed_by_the_log(self.table, data, cite, overhangs)
        if is_named:
            data = on_operating_time(data, by_mode=self.is_named("mode"), cite=cite)
            self.table.notes += data.notes
        elif self.clock_runs:
            self.table.notes.append(
                "Only the report and availability take the stops out of the time. For every "
                f"result to do so, give {column_option(role, self.roles[role])}."
            )
        return data

    def _take(
        self, role: str, rows: np.ndarray, read: Callable[[Table, str], None], quiet: bool = False
    ) -> None:
        """Read a role's cells in these rows. What is only on offer may not stop the reading."""
        if (name := self.roles.get(role)) is None:
            return
        column = self.table.frame[name]
        cells = self.table.with_column(name, column if rows.all() else column.where(rows))
        cells.notes, cells.cautions = [], []
        try:
            read(cells, name)
        except DataError as error:
            if self.is_named(role):
                raise
            self._drop(role, "" if quiet or isinstance(error, _UnfitError) else str(error))
            return
        if not self.is_named(role) and key(name) != role:
            self.table.notes.append(f"Read the column {quoted(name)} as the {spoken(role)}.")
        self.table.notes += cells.notes
        self.table.cautions += cells.cautions

    def _drop(self, role: str, reason: str = "") -> None:
        if (name := self.roles.pop(role, None)) is not None:
            self.table.notes.append(
                f"The column {quoted(name)} was not used{f' as the {spoken(role)}' * bool(reason)}."
                f" {reason}".strip()
            )

    def _read_modes(self, cells: Table, name: str, system: np.ndarray, counts: Counts) -> None:
        if counts.within is not None:
            raise DataError(
                f"{quoted(name)} cannot be the mode of failures that are counted by interval. "
                "Give each failure a row with its time, or choose one part with where= (--where)."
            )
        mode, self.modes = _labels(cells, name, note_variants=True)
        plain = self.is_named("mode") or (key(name) == "mode" and self.modes)
        if not (plain or varies_within(system, mode)):
            raise _UnfitError("It describes the systems.")
        self.columns["mode"] = mode

    def _read_costs(
        self, cells: Table, name: str, counts: Counts, kind: np.ndarray, paid: np.ndarray
    ) -> None:
        cost = read_money(cells, name, self.options.decimal)
        if np.isnan(cost).all() and not self.is_named("cost"):
            raise _UnfitError("It is empty.")
        unusual = {
            "of zero": cost == 0,
            "below zero, as credits": cost < 0,
            "left blank, and so unknown": paid & np.isnan(cost),
        }
        found = [f"{int(rows.sum()):,} {what}" for what, rows in unusual.items() if rows.any()]
        if found:
            credits = (
                f" The credits are in {cells.cite(np.flatnonzero(cost < 0))}."
                if np.any(cost < 0)
                else ""
            )
            cells.notes.append(f"Kept every cost in {quoted(name)}: {'; '.join(found)}.{credits}")
        if (others := np.flatnonzero(~paid & (kind != IGNORED))).size:
            stray = self.table.frame[name].iloc[others].astype(str).str.contains("[1-9]", na=False)
            if stray.any():
                rows = cells.cite(others[stray.to_numpy(bool)])
                cells.notes.append(f"Left out the cost of rows that are no failure or PM: {rows}.")
        # A row that stands for several failures gives each its share.
        self.columns["cost"] = cost if counts.repeats is None else cost / counts.repeats.clip(1)


def split_roles(roles: Roles, options: Options) -> tuple[Roles, Roles]:
    """The roles that the log is read by, and those that describe orders. Named ones are both."""
    own = {role: name for role, name in roles.items() if role in OFFERED}
    return {r: name for r, name in roles.items() if r not in own or r in options.columns}, own


def _labels(
    table: Table, name: str, *, note_variants: bool = False
) -> tuple[np.ndarray, list[str]]:
    """As `Table.labels`, with N/A and its like as blanks."""
    index, labels = table.labels(name, note_variants=note_variants)
    known = np.array([*(fold(str(label)) not in MISSING_WORDS for label in labels), False])
    index, used = renumber(np.where(known[index], index, np.int32(NO_MODE)))
    return index, [str(labels[at]) for at in used]


def _groups(sources: list[tuple[Table, str, np.ndarray]], size: int) -> list[str]:
    groups, spellings = np.full(size, -1), dict[str, tuple[int, str]]()
    for table, name, system in sources:
        index, labels = _labels(table, name)
        codes = [spellings.setdefault(fold(label), (len(spellings), label))[0] for label in labels]
        index = np.array([*codes, -1])[index]
        fresh = (index >= 0) & (groups[system] < 0)
        groups[system[fresh][::-1]] = index[fresh][::-1]
        table.refuse(
            (index >= 0) & (index != groups[system]),
            name,
            "differs from the group that the same system has in another row. Give each system one "
            "group, or add this column to those that name the system.",
        )
    names = [*(label for _, label in spellings.values()), NO_GROUP]
    return [names[index] for index in groups.tolist()]
