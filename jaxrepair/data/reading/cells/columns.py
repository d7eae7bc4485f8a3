"""Which column plays which role."""

from typing import Any

import numpy as np

from jaxrepair.data.labels import fold
from jaxrepair.data.reading.cells import flags, resemblance
from jaxrepair.data.reading.cells.dates import is_time_of_day, looks_like_dates
from jaxrepair.data.reading.cells.kinds import RETIRED, label_key, meanings
from jaxrepair.data.reading.cells.lookup import find_column, find_columns, joint_key, require_single
from jaxrepair.data.reading.cells.numerals import share_numeric
from jaxrepair.data.reading.cells.offers import OFFERED, is_return, offers
from jaxrepair.data.reading.files.headers import CLOCKS, key, usual_role
from jaxrepair.data.reading.files.table import Table, as_text
from jaxrepair.data.reading.options import ROLES, Options
from jaxrepair.data.reading.refusals import Refusal, naming
from jaxrepair.data.reading.wording import column_option, option, quoted, quoted_list, spoken
from jaxrepair.errors import DataError

Roles = dict[str, str]
_Candidates = dict[str, tuple[int, list[str]]]
_SAMPLE_ROWS = 1000


def assign_roles(table: Table, options: Options) -> Roles:
    """The column of each role that the table has. There is one clock."""
    if not table.rows.size:
        raise DataError(
            "The data are empty. They need a header, such as 'time', and a row per event."
        )
    roles: Roles = {}
    for role, wanted in options.columns.items():
        if wanted is not None:
            names = find_columns(table, wanted)
            if names is None and role == "group" and options.assets is not None:
                continue  # The list of assets may have it.
            if names is None or (len(names) > 1 and role != "system"):
                parts = wanted if isinstance(wanted, tuple) else [wanted]
                missing = next(part for part in parts if not find_column(table, part))
                raise DataError(
                    f"There is no column {quoted(missing)} to use as the {role}. The columns are "
                    f"{quoted_list(table.own_names)}."
                )
            roles[role] = joint_key(table, names)
    candidates = _candidates(table, options, roles)
    _choose_clock(table, roles, candidates, options)
    if flag := _event_flag(table, roles, candidates, options):
        candidates["event"] = (0, [flag])
    for role, (_, names) in candidates.items():
        if role not in (*CLOCKS, "start"):
            roles[role] = names[0] if role == "order" else _only(table, role, names)
    if "event" not in roles and "event" not in options.columns:
        _find_events_by_content(table, roles, options)
    return roles


def complete_roles(table: Table, roles: Roles, options: Options) -> None:
    """What rests on every cell of a column, and so waits until units and footers are gone."""
    if "system" not in roles and "system" not in options.columns:
        _find_systems_by_name(table, roles, options)
    _add_offers(table, roles, options)
    _note_roles(table, roles, options)
    if "event" in roles and _reads_flags(options) and flags.is_flag(table, roles["event"]):
        roles["event"] = flags.as_events(table, roles["event"], options)


def unused_columns(table: Table, roles: Roles, options: Options) -> list[str]:
    covariates = set(map(key, options.covariates))
    used = {source for name in roles.values() for source in table.sources(name)}
    return [
        name
        for name in table.own_names
        if name not in used and covariates.isdisjoint(map(key, (name, name.split("=")[0])))
    ]


def _add_offers(table: Table, roles: Roles, options: Options) -> None:
    declined = set(options.columns)
    if declined & {"downtime", "restored"}:
        # Either says how long a stop lasted, so only a refusal of one leaves the other on offer.
        stated = [options.columns.get(role) for role in ("downtime", "restored")]
        declined |= {"downtime", "restored"} if any(stated) else set()
    # Filtered down to one value, a column tells nothing apart.
    filtered = {key(name) for name, values in options.where.items() if len(values) == 1}
    names = [
        name
        for name in unused_columns(table, roles, options)
        if key(name) not in filtered and name not in table.repeated
    ]
    found = offers(
        names, [roles[role] for role in ("date", "time", "time_of_day") if role in roles]
    )
    roles |= {role: name for role, name in found.items() if role not in declined}
    if "date" in key(roles.get("restored", "")):
        hour = key(roles["restored"]).replace("date", "time")
        for name in names:
            if key(name) == hour and is_time_of_day(table, name):
                roles["restored_time"] = name


def _candidates(table: Table, options: Options, roles: Roles) -> _Candidates:
    """For each role that is still open, its best tier of names and the columns that have them."""
    unused = unused_columns(table, roles, options)
    candidates: _Candidates = {}
    for name in table.own_names:
        role, tier = usual_role(name, options.convention) or (None, 0)
        free = name in unused or (tier == 0 and name not in roles.values())
        if role and free and role not in options.columns:
            best, names = candidates.get(role, (tier, []))
            if tier <= best:
                candidates[role] = (tier, [*names, name] if tier == best else [name])
    return candidates


def _only(table: Table, role: str, names: list[str]) -> str:
    if len(set(map(key, names))) > 1:
        spans = f" For spans of running time give {column_option('start')} and the same for stop."
        spans += f" If one is the end of a stop, also give {column_option('restored')}."
        raise Refusal(
            f"Any of the columns {quoted_list(names)} could be the {role}. Choose one, as in "
            f"{column_option(role, names[0])}.{spans if role == 'date' else ''}",
            choices=[naming(**{role: name}) for name in names],
        )
    require_single(table, names)
    return names[0]


def _choose_clock(table: Table, roles: Roles, candidates: _Candidates, options: Options) -> None:
    def take(*wanted: str) -> None:
        for role in wanted:
            if role not in roles and role not in candidates:
                raise DataError(f"Start and stop go together. Give {column_option(role)} too.")
            roles[role] = roles.get(role) or _only(table, role, candidates[role][1])

    if "restored" in roles and "start" in {*roles, *candidates} and not {*CLOCKS} & {*roles}:
        # The spans are the stops, so each event is at its start.
        name = roles.get("start") or _only(table, "start", candidates["start"][1])
        if not is_time_of_day(table, name):
            roles.pop("start", None)
            roles["date" if looks_like_dates(table.frame[name]) else "time"] = name
    has_none = not {*CLOCKS, "start"} & {*roles, *candidates} and "date" not in options.columns
    if has_none and (dated := dated_columns(table, roles, options)):
        candidates["date"] = (0, [name for name in dated if not is_return(name)] or dated)
    for role in ("time", "start", "stop"):
        names = [roles[role]] if role in roles else candidates.get(role, (0, []))[1]
        if len(names) == 1 and "date" in roles | candidates and is_time_of_day(table, names[0]):
            roles.pop(role, None)
            candidates.pop(role, None)
            if role != "stop":
                roles.setdefault("time_of_day", names[0])
    chosen = [role for role in CLOCKS if role in roles or (role == "stop" and "start" in roles)]
    offered = [role for role in CLOCKS if role in candidates]
    if "start" not in candidates and "stop" in offered:
        offered.remove("stop")
    if len(chosen) > 1:
        raise DataError(
            f"The {chosen[0]} and the {chosen[1]} are both named as the clock. Keep one."
        )
    if not chosen and not offered:
        surpyval = f" For SurPyval's x, i, c and n give {option('convention', 'surpyval')}."
        raise Refusal(
            f"No column says when the events happened: found {quoted_list(table.names)}. The "
            "header needs 'time' (age), 'gap' (time since the previous row), 'date', or 'start' "
            f"and 'stop'. Name another with {column_option('time')}, or the same for gap or date."
            + (surpyval if "x" in map(key, table.names) else ""),
            choices=_possible_clocks(table, roles, options),
        )
    if not chosen and len(offered) > 1 and offered != ["time", "gap"]:
        # Beside a date, "hours" or "time" may as well be the labour or the downtime.
        ways = (column_option(role, candidates[role][1][0]) for role in offered)
        raise Refusal(
            f"More than one column could be the clock. Choose {' or '.join(ways)}.",
            choices=[
                naming(
                    **{role: name}, **{"start": candidates["start"][1][0]} if role == "stop" else {}
                )
                for role in offered
                for name in candidates[role][1]
            ],
        )
    if not chosen and offered == ["time", "gap"]:
        exact_gap_only = candidates["gap"][0] == 0 < candidates["time"][0]
        take(*(["gap"] if exact_gap_only else offered))
    else:
        clock = (chosen or offered)[0]
        take(*(["start", "stop"] if clock == "stop" else [clock]))
    if "date" not in roles:
        roles.pop("time_of_day", None)


def dated_columns(table: Table, roles: Roles, options: Options) -> list[str]:
    """The unused columns that hold dates, but not of commissioning, entry or retirement."""
    return [
        name
        for name in unused_columns(table, roles, options)
        if (usual_role(name) or ("date",))[0] == "date"
        and not resemblance.is_retirement(name)
        and looks_like_dates(table.frame[name])
    ]


def _possible_clocks(table: Table, roles: Roles, options: Options) -> list[dict[str, Any]]:
    if "x" in map(key, table.names) and not options.convention:
        return [{"convention": "surpyval"}]
    return [
        naming(**{role: name})
        for name in unused_columns(table, roles, options)
        if not usual_role(name) and share_numeric(resemblance.sample(table, name)) > 0.5
        for role in ("time", "gap")
    ]


def _reads_flags(options: Options) -> bool:
    return not options.all_failures and not options.convention


def _event_flag(
    table: Table, roles: Roles, candidates: _Candidates, options: Options
) -> str | None:
    """A yes/no column such as Preventive, unless a column such as Type holds known labels."""
    if "event" in options.columns or "count" in {*roles, *candidates} or not _reads_flags(options):
        return None
    found = [name for name in unused_columns(table, roles, options) if flags.is_flag(table, name)]
    named = candidates.get("event", (0, []))[1]
    if not found or any(_share_known(table, name, options) for name in named):
        return None
    # Preventive and Corrective side by side say the same.
    planned = [flags.yes_no(table, name) == (flags.meaning_of_yes(name) == "pm") for name in found]
    return found[0] if all(np.array_equal(planned[0], each) for each in planned) else None


def _find_systems_by_name(table: Table, roles: Roles, options: Options) -> None:
    """A column such as node_id must not pass as one system. Any doubt is left to a caution."""
    unused = unused_columns(table, roles, options)
    found = [name for name in unused if resemblance.surely_names_assets(table, name)]
    indices = [table.labels(name)[0] for name in found]
    if found and all(np.array_equal(indices[0], index) for index in indices):
        index = indices[0]
        if index.min() >= 0 and 1 < index.max() + 1 < index.size:
            roles["system"] = found[0]


def _share_known(table: Table, name: str, options: Options) -> float:
    """The share of a column's labels that are those of events."""
    column, known = table.frame[name], meanings(options)
    if column.dtype.kind in "fmM":
        return 0.0
    labels = [fold(text) for text in as_text(column).unique()[:_SAMPLE_ROWS] if text]
    for filtered, values in options.where.items():
        if key(filtered) == key(name):
            labels = [label for label in labels if label_key(label) in map(label_key, values)]
    # A column of "active" and "retired" describes the assets, not the events.
    if all(known.get(label, RETIRED) == RETIRED for label in labels):
        return 0.0
    return sum(label in known for label in labels) / len(labels)


def _find_events_by_content(table: Table, roles: Roles, options: Options) -> None:
    """A column of failures and PMs under an unusual name must not pass as all failures."""
    unused = unused_columns(table, roles, options)
    shares = {name: _share_known(table, name, options) for name in unused}
    likely = [name for name, share in shares.items() if share > 0]
    if len(likely) == 1 and shares[likely[0]] == 1:
        roles["event"] = likely[0]
    elif likely:
        raise Refusal(
            f"There is no event column, but {quoted(likely[0])} holds labels of events. Use it "
            f"with {column_option('event', likely[0])}, or count every row as a failure with "
            f"{column_option('event', None)}.",
            choices=[naming(event=name) for name in (*likely, None)],
        )
    elif (options.ends or options.ignore or options.planned) and "action" not in roles:
        raise DataError(
            f"Labels were given, but none of {quoted_list(table.names)} is an event column. Name "
            f"it with {column_option('event')}."
        )


def _note_roles(table: Table, roles: Roles, options: Options) -> None:
    filtered = set(map(key, options.where))
    unused = [name for name in unused_columns(table, roles, options) if key(name) not in filtered]
    renamed = [
        f"{quoted(name)} as the {spoken(role)}"
        for role, name in roles.items()
        if role in (*ROLES, "time_of_day") and key(name) != role
        if role not in OFFERED or role in options.columns
    ]
    if renamed:
        table.notes.append(f"Read the column {', '.join(renamed)}.")
    if unused:
        assumed = {
            "system": "all rows are one system",
            "event": "every row is a failure" if "count" not in roles else "",
        }
        table.notes.append(
            f"Columns not used: {quoted_list(unused)}."
            + "".join(
                f" With no {role} column, {outcome}; name one with {column_option(role)}."
                for role, outcome in assumed.items()
                if outcome and role not in roles and role not in options.columns
            )
        )
