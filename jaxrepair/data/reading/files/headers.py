"""The usual names of columns, and finding the header among the first rows of a file."""

import functools
import re
from collections.abc import Sequence

from jaxrepair.data.labels import fold, tidy
from jaxrepair.data.reading.options import Options
from jaxrepair.data.units import unit_named

# Each role's names in tiers, best first. Two columns of one tier leave the choice to the user.
_NAMES = {
    "system": (
        "system",
        "system id, system name, system no, system number, asset, asset id, asset no, asset num, "
        "asset number, asset code, asset tag, equipment, equipment id, equipment no, "
        "equipment number, equipment code, machine, machine id, machine no, unit id, unit no, "
        "unit number, vehicle, vehicle id",
        "asset name, equipment name, machine name, serial, serial no, serial number, tag",
        "unit, engine, engine id, device, device id, item, item id, subject",
        "id",
    ),
    "time": (
        "time",
        "times, age, event time, failure time, failure times, cumulative time, operating time, "
        "running time, run time, operating hours, running hours, run hours, engine hours, "
        "cumulative hours, hour meter, meter reading, odometer, mileage",
        "hours, hrs, days, weeks, months, years, cycles, km, miles, t",
    ),
    "gap": (
        "gap",
        "gaps, tbf, time between failures, time between events, interarrival, interarrival time",
    ),
    "date": (
        "date",
        "event date, failure date, date time, timestamp",
        "start date, end date, stop date, finish date, order date, work date, work order date, "
        "report date, reported date, date reported, reported, created, created on, created date, "
        "completed, completed on, completed date, date completed, completion date, actual start, "
        "actual finish, maintenance date, repair date, service date",
    ),
    "start": ("start", "tstart, time1, start time"),
    "stop": ("stop", "tstop, time2, stop time", "end, end time"),
    "event": (
        "event",
        "event type, work type, work order type, wo type, order type, maintenance type, job type",
        "type",
        "status, censored, censor, censoring, failed, failure",
    ),
    "action": ("action",),
    "action_kind": ("action kind",),
    "count": ("count", "counts, failures, failure count, number of failures"),
    "commissioned": (
        "commissioned",
        "commissioning date, commission date, commissioned on, installed, install date, "
        "installation date, in service date",
    ),
    "entry": ("entry", "entry age, entry time, entry date"),
    "copies": ("identical systems, identical units, number in state",),
    "order": ("work order, work order id, work order no, work order number, wo, wo num, order, "
              "order id, order no, order number",),
}  # fmt: skip
_SURPYVAL = {
    "i": "system", "x": "time", "c": "event", "n": "count", "xl": "start", "xr": "stop",
    "tl": "entry",
}  # fmt: skip
CLOCKS = ("time", "gap", "date", "stop")


@functools.lru_cache(maxsize=4096)
def key(name: str) -> str:
    """The form in which column names are compared: letters and digits only."""
    return re.sub(r"[\W_]+", "", fold(name)) or name


_ROLE_OF = {
    key(name): (role, tier)
    for role, tiers in _NAMES.items()
    for tier, names in enumerate(tiers)
    for name in names.split(",")
}


def words(name: str) -> list[str]:
    """The words of a name, however they are joined: "PMType", "node_id" and "Unit #"."""
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])|(?<=[A-Z])(?=[A-Z][a-z]{2})", " ", name[:100])
    return re.findall(r"[^\W\d_]+|\d+", fold(spaced).replace("#", " no "))


def header_unit(name: str) -> str | None:
    """The unit that a name ends in: hours for "Age (h)", "age_hours" and "Hours"."""
    parts = re.findall(r"[^\W_]+", name)
    return unit_named(parts[-1]) if parts and len(name) > 1 else None


def usual_role(name: str, convention: str | None = None) -> tuple[str, int] | None:
    """The role that a column of this name usually has, and the name's tier."""
    if convention == "surpyval" and key(name) in _SURPYVAL:
        return _SURPYVAL[key(name)], 0
    if found := _ROLE_OF.get(key(name)):
        return found
    name = name[:100]
    if found := _ROLE_OF.get(key(re.sub(r"[(\[].*[)\]]\s*$", "", name))):
        return found
    if header_unit(name):
        found = _ROLE_OF.get(key(re.sub(r"([\W_]in)?[\W_]+[^\W_]+\W*$", "", name)))
    return found if found and found[0] in (*CLOCKS, "start", "entry") else None


def likeness(cells: Sequence[str], options: Options) -> tuple[bool, bool, int, int]:
    """How much a row looks like the header. The greatest, and of those the first, is taken."""
    names = [name for cell in cells if (name := tidy(cell))]
    chosen = {key(name): (role, 0) for role, name in options.named_columns()}
    found = (
        chosen.get(key(name)) or usual_role(name, options.convention)
        for name in names
        if not name[0].isdigit() or chosen
    )
    roles = {match[0] for match in found if match}
    has_clock = not roles.isdisjoint(CLOCKS)
    all_words = bool(names) and not any(name[0].isdigit() for name in names)
    # "Date,2024-01-31" above the table names a clock too, but a header has no numbers.
    plausible = all_words or len(roles) > 1
    return has_clock and plausible, plausible, len(roles), 0 if roles else len(names)


def find_header(rows: Sequence[Sequence[str]], options: Options) -> int:
    """The position of the header among the first rows, of which there is at least one."""
    scores = [likeness(row, options) for row in rows]
    best = max(scores)
    if not best[0]:
        # No clock is named. The error should list the real header, not a row of data.
        widths = [sum(bool(cell.strip()) for cell in row) for row in rows]
        if not best[2] or widths[scores.index(best)] < max(widths):
            return widths.index(max(widths))
    return scores.index(best)
