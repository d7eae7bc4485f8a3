"""Which column plays which role."""

from jaxrepair.data.labels import fold
from jaxrepair.data.reading.cells.kinds import meanings
from jaxrepair.data.reading.files.headers import CLOCKS, key, usual_role
from jaxrepair.data.reading.files.table import Table, as_text
from jaxrepair.data.reading.options import ROLES, Options
from jaxrepair.data.reading.wording import column_option, option, quoted, quoted_list
from jaxrepair.errors import DataError

Roles = dict[str, str]
_Candidates = dict[str, tuple[int, list[str]]]
_SAMPLE_ROWS = 1000


def find_column(table: Table, wanted: object) -> str | None:
    """The column that the user means by a name."""
    for form in (str, fold, key):
        if found := [name for name in table.names if form(name) == form(str(wanted))]:
            _require_single(table, found)
            return found[0]
    return None


def assign_roles(table: Table, options: Options) -> Roles:
    """The column of each role that the table has. There is one clock."""
    if not table.rows.size:
        raise DataError(
            "The data are empty. They need a header, such as 'time', and a row per event."
        )
    roles: Roles = {}
    for role, wanted in options.columns.items():
        if wanted is not None:
            if (name := find_column(table, wanted)) is None:
                raise DataError(
                    f"There is no column {quoted(wanted)} to use as the {role}. The columns are "
                    f"{quoted_list(table.names)}."
                )
            roles[role] = name
    candidates = _candidates(table, options, roles)
    _choose_clock(table, roles, candidates)
    for role, (_, names) in candidates.items():
        if role not in (*CLOCKS, "start"):
            roles[role] = names[0] if role == "order" else _only(table, role, names)
    if "event" not in roles and "event" not in options.columns:
        _find_events_by_content(table, roles, options)
    _note_roles(table, roles, options)
    return roles


def unused_columns(table: Table, roles: Roles, options: Options) -> list[str]:
    covariates = set(map(key, options.covariates))
    return [
        name
        for name in table.names
        if name not in roles.values()
        and covariates.isdisjoint(map(key, (name, name.split("=")[0])))
    ]


def _candidates(table: Table, options: Options, roles: Roles) -> _Candidates:
    """For each role that is still open, its best tier of names and the columns that have them."""
    unused = unused_columns(table, roles, options)
    candidates: _Candidates = {}
    for name in table.names:
        role, tier = usual_role(name, options.convention) or (None, 0)
        free = name in unused or (tier == 0 and name not in roles.values())
        if role and free and role not in options.columns:
            best, names = candidates.get(role, (tier, []))
            if tier <= best:
                candidates[role] = (tier, [*names, name] if tier == best else [name])
    return candidates


def _require_single(table: Table, names: list[str]) -> None:
    if len(names) > 1 or names[0] in table.repeated:
        raise DataError(f"More than one column is named {quoted(names[0])}. Rename all but one.")


def _only(table: Table, role: str, names: list[str]) -> str:
    if len(set(map(key, names))) > 1:
        spans = f" For spans of running time give {column_option('start')} and the same for stop."
        raise DataError(
            f"Any of the columns {quoted_list(names)} could be the {role}. Choose one, as in "
            f"{column_option(role, names[0])}.{spans if role == 'date' else ''}"
        )
    _require_single(table, names)
    return names[0]


def _choose_clock(table: Table, roles: Roles, candidates: _Candidates) -> None:
    def take(*wanted: str) -> None:
        for role in wanted:
            if role not in roles and role not in candidates:
                raise DataError(f"Start and stop go together. Give {column_option(role)} too.")
            roles[role] = roles.get(role) or _only(table, role, candidates[role][1])

    for role in ("time", "start", "stop"):
        names = [roles[role]] if role in roles else candidates.get(role, (0, []))[1]
        if len(names) == 1 and "date" in roles | candidates and _is_time_of_day(table, names[0]):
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
        raise DataError(
            f"No column says when the events happened: found {quoted_list(table.names)}. The "
            "header needs 'time' (age), 'gap' (time since the previous row), 'date', or 'start' "
            f"and 'stop'. Name another with {column_option('time')}, or the same for gap or date."
            + (surpyval if "x" in map(key, table.names) else "")
        )
    if not chosen and len(offered) > 1 and offered != ["time", "gap"]:
        # Beside a date, "hours" or "time" may as well be the labour or the downtime.
        ways = (column_option(role, candidates[role][1][0]) for role in offered)
        raise DataError(f"More than one column could be the clock. Choose {' or '.join(ways)}.")
    if not chosen and offered == ["time", "gap"]:
        exact_gap_only = candidates["gap"][0] == 0 < candidates["time"][0]
        take(*(["gap"] if exact_gap_only else offered))
    else:
        clock = (chosen or offered)[0]
        take(*(["start", "stop"] if clock == "stop" else [clock]))
    if "date" not in roles:
        roles.pop("time_of_day", None)


def _is_time_of_day(table: Table, name: str) -> bool:
    text = as_text(table.frame[name].iloc[:_SAMPLE_ROWS])
    return bool(text.str.match(r"\d{1,2}:\d\d").sum() * 2 > (text != "").sum())


def _find_events_by_content(table: Table, roles: Roles, options: Options) -> None:
    """A column of failures and PMs under an unusual name must not pass as all failures."""
    known = meanings(options).keys()

    def share_known(name: str) -> float:
        column = table.frame[name]
        if column.dtype.kind in "fmM":
            return 0.0
        labels = [fold(text) for text in as_text(column).unique()[:_SAMPLE_ROWS] if text]
        return sum(label in known for label in labels) / max(len(labels), 1)

    shares = {name: share_known(name) for name in unused_columns(table, roles, options)}
    likely = [name for name, share in shares.items() if share > 0]
    if len(likely) == 1 and shares[likely[0]] == 1:
        roles["event"] = likely[0]
    elif likely:
        raise DataError(
            f"There is no event column, but {quoted(likely[0])} holds labels of events. Use it "
            f"with {column_option('event', likely[0])}, or count every row as a failure with "
            f"{column_option('event', None)}."
        )
    elif (options.ends or options.ignore or options.planned) and "action" not in roles:
        raise DataError(
            f"Labels were given, but none of {quoted_list(table.names)} is an event column. Name "
            f"it with {column_option('event')}."
        )


def _note_roles(table: Table, roles: Roles, options: Options) -> None:
    unused = unused_columns(table, roles, options)
    renamed = [
        f"{quoted(name)} as the {role.replace('_', ' ')}"
        for role, name in roles.items()
        if role in (*ROLES, "time_of_day") and key(name) != role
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
