"""The columns of parts, groups, costs and downtime, whether they were named or only on offer."""

import dataclasses
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from jaxrepair.data.histories import BLANKS, Histories
from jaxrepair.data.labels import Labels
from jaxrepair.data.merging import Details
from jaxrepair.data.reading.cells.columns import Roles
from jaxrepair.data.reading.cells.kinds import FAILURE, IGNORED, PM
from jaxrepair.data.reading.cells.offers import OFFERED
from jaxrepair.data.reading.cells.suspects import varies_within
from jaxrepair.data.reading.events.clocks import Clock
from jaxrepair.data.reading.events.counts import Counts
from jaxrepair.data.reading.events.drafts import Events
from jaxrepair.data.reading.events.fleets import Fleet
from jaxrepair.data.reading.files.headers import key, words
from jaxrepair.data.reading.files.table import Table, as_text, renumber
from jaxrepair.data.reading.options import Options
from jaxrepair.data.reading.orders.categories import read_groups, read_labels
from jaxrepair.data.reading.orders.downtime import closed_by_the_log, read_downtime, read_returns
from jaxrepair.data.reading.orders.money import read_money
from jaxrepair.data.reading.wording import column_option, quoted, spoken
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

        def stops(role: str, cells: Table, name: str) -> None:
            if "count" in log_roles:
                raise DataError(
                    f"{quoted(name)} cannot be the {role} of failures that are only counted. Give "
                    f"each stop a row of its own, or give {column_option(role, None)}."
                )
            # Spans of running time leave a stop out already, as a hole between them.
            runs = (bool(clock.calendar) or role == "restored") and "stop" not in log_roles
            if role == "restored":
                if hour := self.roles.get("restored_time"):
                    cells.frame[hour] = self.table.frame[hour].where(is_order)
                self.columns |= read_returns(cells, name, hour, clock, time)
            else:
                self.columns |= read_downtime(cells, name, clock, self.options)
            self.clock_runs = runs
            if flags := self.roles.get("still_down"):
                marks = as_text(self.table.frame[flags]).str.lower().isin(["true", "yes", "1"])
                self.columns["still_down"] = self.columns["still_down"] | marks.to_numpy()

        paid = is_order if counts.within is None else is_order | (counts.within > 0)
        self._take("mode", is_order, partial(self._read_modes, system, counts), quiet=True)
        self._take("cost", paid, partial(self._read_costs, counts, kind, paid))
        for role in sorted(("restored", "downtime"), key=lambda role: not self.is_named(role)):
            if "downtime" in self.columns:
                self._drop(role)
            self._take(role, is_order, partial(stops, role))
        if "downtime" not in self.columns:
            self._drop("still_down")
        if "restored" not in self.roles:
            self._drop("restored_time")
        details = {
            name: np.append(column, np.array(BLANKS[name], column.dtype))[events.position]
            for name, column in self.columns.items()
        }
        return dataclasses.replace(events, details=details)

    def read_groups(self, fleet: Fleet, system: np.ndarray) -> None:
        self.groups = read_groups(self.table, self.roles.get("group"), system, fleet, self.options)
        if self.groups is None:
            self._drop("group")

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
        stood = np.nansum(np.asarray(data.downtime))
        if not is_named and stood > _MOST_OFFERED_DOWNTIME * data.end.sum():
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

    def _read_modes(self, system: np.ndarray, counts: Counts, cells: Table, name: str) -> None:
        if counts.within is not None:
            raise DataError(
                f"{quoted(name)} cannot be the mode of failures that are counted by interval. "
                "Give each failure a row with its time, or choose one part with where= (--where)."
            )
        mode, self.modes = read_labels(cells, name, note_variants=True)
        # A column such as Component may say what the system is, but Failure mode cannot.
        plain = self.is_named("mode") or ({"mode", "failed"} & {*words(name)} and self.modes)
        if not (plain or varies_within(system, mode)):
            raise _UnfitError("It describes the systems.")
        self.columns["mode"] = mode

    def _read_costs(
        self, counts: Counts, kind: np.ndarray, paid: np.ndarray, cells: Table, name: str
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
            note = f"Kept every cost in {quoted(name)}: {'; '.join(found)}."
            if (credits := np.flatnonzero(cost < 0)).size:
                note += f" The credits are in {cells.cite(credits)}."
            cells.notes.append(note)
        if (others := np.flatnonzero(~paid & (kind != IGNORED))).size:
            stray = as_text(self.table.frame[name].iloc[others]).str.contains("[1-9]")
            if stray.any():
                rows = cells.cite(others[stray.to_numpy(bool)])
                cells.notes.append(f"Left out the cost of rows that are no failure or PM: {rows}.")
        # A row that stands for several failures gives each its share.
        self.columns["cost"] = cost if counts.repeats is None else cost / counts.repeats.clip(1)


def split_roles(roles: Roles, options: Options) -> tuple[Roles, Roles]:
    """The roles that the log is read by, and those that describe orders. Named ones are both."""
    own = {role: name for role, name in roles.items() if role in OFFERED}
    return {r: name for r, name in roles.items() if r not in own or r in options.columns}, own
