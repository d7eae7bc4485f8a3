"""Unused columns that look as if they mattered, since reading past them gives wrong numbers."""

import contextlib
import itertools
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from jaxrepair.data.reading.cells import resemblance
from jaxrepair.data.reading.cells.columns import Roles, dated_columns, unused_columns
from jaxrepair.data.reading.cells.dates import Calendar
from jaxrepair.data.reading.cells.flags import meaning_of_yes, yes_no
from jaxrepair.data.reading.cells.kinds import FAILURE, PM
from jaxrepair.data.reading.files.headers import key, words
from jaxrepair.data.reading.files.table import Table, as_text, commonest_first
from jaxrepair.data.reading.options import Options
from jaxrepair.data.reading.refusals import naming
from jaxrepair.data.reading.wording import column_option, quoted, quoted_list
from jaxrepair.errors import DataError

CODE = "unused-column"
_PURPOSES = {
    "system": "name the asset",
    "key": "tell assets apart",
    "event": "tell the kind of event",
    "copies": "count identical systems",
    "part": "name the part or the failure mode",
}
_SAMPLE_ROWS = 2000
# A meter is replaced or misread now and then.
_MOST_FALLING = 0.2
_FLAG_WORDS = frozenset({"breakdown", "failure", "failed", "fault", "emergency", "forced"})


class Suspect(NamedTuple):
    """An unused column that may matter.

    Attributes:
        resembles: "system", "key", "event", "copies" or "part".
        text: The caution about it.
        choice: The options that would put it to use.
        otherwise: Those that would confirm the reading without it.
    """

    column: str
    resembles: str
    text: str
    choice: Mapping[str, Any]
    otherwise: Mapping[str, Any]


def find_suspects(
    table: Table, roles: Roles, options: Options, system: np.ndarray, kind: np.ndarray
) -> list[Suspect]:
    """Add a caution for each kind of suspect. A role that the user has settled raises none."""
    filtered = set(map(key, options.where))
    found: dict[str, list[str]] = {}
    for name in unused_columns(table, roles, options):
        resembles = key(name) not in filtered and _judge(table, name, roles, options, system, kind)
        if resembles:
            found.setdefault(resembles, []).append(name)
    suspects = []
    for resembles, names in found.items():
        text = _text(table, roles, names, resembles)
        note = f"Not used, though it seems to {_PURPOSES[resembles]}: {quoted_list(names)}."
        table.caution(CODE, text, note=note)
        suspects += [
            Suspect(name, resembles, text, *_choices(table, roles, name, resembles))
            for name in names
        ]
    if date := doubtful_clock(table, roles, options):
        table.caution(
            CODE,
            f"{quoted(roles['time'])} was read as the age, but does not rise with the dates in "
            f"{quoted(date)}, so it may be the labour or the time since the last event. Choose "
            f"{column_option('date', date)} or {column_option('time', roles['time'])}.",
            note=f"Not used, though it seems to be the clock: {quoted(date)}.",
        )
    return suspects


def doubtful_clock(table: Table, roles: Roles, options: Options) -> str | None:
    """An unused column of dates, if the column that passes for the age often falls as they rise."""
    if "time" not in roles or "time" in options.columns or "gap" in roles:
        return None
    if not (dated := dated_columns(table, roles, options)):
        return None
    head = Table(table.frame.iloc[:_SAMPLE_ROWS], table.rows[:_SAMPLE_ROWS])
    ages = pd.to_numeric(as_text(head.frame[roles["time"]]), errors="coerce").to_numpy(float)
    system = head.labels(roles["system"])[0] if "system" in roles else np.zeros(ages.size)
    falling = []
    for name, order in itertools.product(dated, ("dmy", "mdy")):
        with contextlib.suppress(DataError):
            dates = Calendar(options.date_order or order).read(head, name)
            rows = np.flatnonzero(np.isfinite(ages) & np.isfinite(dates))
            rows = rows[np.lexsort((ages[rows], dates[rows], system[rows]))]
            steps = np.diff(ages[rows])[np.diff(system[rows]) == 0]
            if steps.size:
                falling.append((np.mean(steps < 0), name))
    return min(falling)[1] if falling and min(falling)[0] > _MOST_FALLING else None


def varies_within(system: np.ndarray, index: np.ndarray) -> bool:
    """Whether any system has two different labels. An index of -1 is no label."""
    filled = (index >= 0) & (system >= 0)
    some = np.zeros(system.max(initial=0) + 1, index.dtype)
    some[system[filled]] = index[filled]
    return bool(np.any(some[system[filled]] != index[filled]))


def _judge(
    table: Table, name: str, roles: Roles, options: Options, system: np.ndarray, kind: np.ndarray
) -> str | None:
    def varies() -> bool:
        return varies_within(system, table.labels(name)[0])

    if "event" not in options.columns and not options.all_failures:
        if "event" in roles and _contradicts(table, name, kind):
            return "event"
        if "event" not in roles and _may_tell_events(table, name) and varies():
            return "event"
    if "system" not in options.columns:
        if "system" not in roles and resemblance.may_name_assets(table, name):
            return "system"
        splits = resemblance.is_site(name) or resemblance.surely_names_assets(table, name)
        if "system" in roles and splits and "name" not in words(name)[1:] and varies():
            return "key"
    has_modes = "mode" in {*roles, *options.columns}
    if not has_modes and resemblance.may_name_parts(table, name) and varies():
        return "part"
    if "copies" not in {*options.columns, *roles} and resemblance.is_amount(name):
        amounts = pd.to_numeric(as_text(table.frame[name]), errors="coerce").to_numpy(float)
        whole = np.all(np.isnan(amounts) | (amounts == np.round(amounts)))
        if whole and np.any((amounts > 1) & (kind > PM)):
            return "copies"
    return None


def _may_tell_events(table: Table, name: str) -> bool:
    may_be_flag = meaning_of_yes(name) or _FLAG_WORDS.intersection(words(name))
    return bool(may_be_flag and yes_no(table, name) is not None) or resemblance.may_name_kinds(
        table, name
    )


def _contradicts(table: Table, name: str, kind: np.ndarray) -> bool:
    """Whether a flag such as Planned calls a row planned that was read as a failure."""
    if not (yes := meaning_of_yes(name)) or (answers := yes_no(table, name)) is None:
        return False
    return bool(np.any((answers == (yes == "pm")) & (kind == FAILURE)))


def _commonest(table: Table, name: str) -> list[str]:
    counts = commonest_first(as_text(table.frame[name]))
    return [label for label in counts.index[:10] if label not in ("", "NA", "N/A", "-")]


def _choices(
    table: Table, roles: Roles, name: str, resembles: str
) -> tuple[dict[str, Any], dict[str, Any]]:
    role = {"key": "system", "part": "mode"}.get(resembles, resembles)
    present = next(iter(table.sources(roles[role])), None) if role in roles else None
    wanted = [name, str(present)] if resembles == "key" else name
    return naming(**{role: wanted}), naming(**{role: present})


def _text(table: Table, roles: Roles, names: list[str], resembles: str) -> str:
    name, labels = names[0], _commonest(table, names[0])
    column = f"The column {quoted(name)} ({quoted_list(labels[:3])}{', ...' * (len(labels) > 3)})"
    others = f" The same goes for {quoted_list(names[1:])}." if names[1:] else ""
    if resembles == "part":
        return (
            f"{column} looks like the part or the failure mode, and was not used, so the results "
            "are for all parts together. That can hide the wear of each, and misleads a plan to "
            f"replace one. Use it with {column_option('mode', name)}, or confirm this reading with "
            f"{column_option('mode', None)}.{others}"
        )
    if resembles == "key":
        system = table.sources(roles["system"])[0]
        return (
            f"{column} differs between rows of one {quoted(system)}, which were read as one "
            f"system. If they are different systems, give {column_option('system', [name, system])}"
            f"; if not, {column_option('system', system)}.{others}"
        )
    if resembles == "event" and "event" in roles:
        event = next(iter(table.sources(roles["event"])), None)
        return (
            f"{column} calls rows planned that were read as failures. Choose "
            f"{column_option('event', name)} or {column_option('event', event)}.{others}"
        )
    assumed = {
        "system": "all rows were read as one system",
        "event": "every row was read as a failure",
        "copies": "each row was read as one system's",
    }[resembles]
    return (
        f"{column} seems to {_PURPOSES[resembles]}, but was not used: {assumed}. Use it with "
        f"{column_option(resembles, name)}, or confirm this reading with "
        f"{column_option(resembles, None)}.{others}"
    )
