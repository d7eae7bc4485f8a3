"""Columns whose headers plainly say that they hold the part, the group, the downtime or the cost.

Such a column is only on offer. Unless the user names it, it is dropped if it does not fit its role,
and it changes no time and no count.
"""

import functools
import re

from jaxrepair.data.reading.files.headers import key, words
from jaxrepair.data.units import unit_named

# Each role's names, best first.
_NAMES = {
    "mode": "mode, failure mode, component, failed component, component name, subsystem, "
    "major system, assembly, subassembly, failed part, part, part name",
    "group": "group, asset group, equipment group, asset class, equipment class, asset type, "
    "equipment type, machine type, vehicle type, make, manufacturer, site, plant",
    "restored": "restored, restored at, restored on, restored date, date restored, time restored, "
    "restoration time, back in service, returned to service, return to service, outage end, "
    "downtime end, malfunction end",
    "downtime": "downtime, down, outage, outage duration, breakdown duration, stop duration, "
    "time to repair, repair time, repair duration, repair, ttr, duration",
    "still_down": "still down",
    "cost": "cost, costs, total cost, total costs, actual cost, actual costs, total actual cost, "
    "total actual costs, order cost, work order cost, repair cost, maintenance cost",
}
_RANKS = {
    key(name): (role, rank)
    for role, names in _NAMES.items()
    for rank, name in enumerate(names.split(","))
}
# Without a unit beside them, these are as likely to be flags or remarks.
_NEED_A_UNIT = frozenset({"down", "outage", "repair"})
_CURRENCIES = frozenset({"usd", "eur", "gbp", "aud", "cad", "chf", "inr", "brl", "jpy", "cny"})
_ENDS = ("end", "stop", "finish")
OFFERED = (*_NAMES, "restored_time")


def offers(names: list[str], clocks: list[str]) -> dict[str, str]:
    """The best of these columns for each role. The end of a clock such as Start is a return."""
    ranked = sorted((found, at) for at, name in enumerate(names) if (found := _plain_role(name)))
    best = {role: names[at] for (role, _), at in reversed(ranked)}
    for clock in (key(name) for name in clocks if "start" in key(name)):
        closing = {clock.replace("start", word) for word in _ENDS}
        for name in names:
            if key(name) in closing:
                best.setdefault("restored", name)
    return {role: best[role] for role in OFFERED if role in best}


def is_return(name: str) -> bool:
    return (_plain_role(name) or ("",))[0] == "restored"


@functools.lru_cache(maxsize=4096)
def _plain_role(name: str) -> tuple[str, int] | None:
    if key(name) in _RANKS and key(name) not in _NEED_A_UNIT:
        return _RANKS[key(name)]
    said = words(re.sub(r"(?i)\bh+:mm(:ss)?\b", "h", name))
    for role, is_unit in (("downtime", unit_named), ("cost", _CURRENCIES.__contains__)):
        rest = [word for word in said if not is_unit(word) and word != "in"]
        found = _RANKS.get("".join(rest))
        if found and found[0] == role and len(rest) < len(said):
            return found
    return None
