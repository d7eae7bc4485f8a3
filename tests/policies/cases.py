"""Reference cases, computed apart from this package on finer grids and checked by simulation."""

import json
from pathlib import Path

import jaxrepair as jrp

_ALL = json.loads(Path(__file__).with_name("reference.json").read_text())
POLICIES, SCHEDULES = ({x["name"]: x for x in _ALL[key]} for key in ("dynamic", "sequential"))
_RULES = {"kijima1": jrp.KijimaI, "kijima2": jrp.KijimaII}


def case(name):
    """The model, the keywords of the question, and the expected answers."""
    given = POLICIES[name]["input"]
    terms = {
        "cost_pm": given["cost_renewal"],
        "cost_failure": given["cost_failure"],
        "discount": given["discount_rate"],
        "pm_time": given["duration_renewal"],
        "repair_time": given["duration_repair"],
    }
    pm = {}
    if "pm" in given:
        pm = {"pm": _RULES[given["pm"]["rule"]](given["pm"]["q"])}
        terms |= {"cost_pm": given["pm"]["cost"], "cost_renewal": given["cost_renewal"]}
    if "cost_renewal_at_failure" in given:
        terms["cost_renewal_at_failure"] = given["cost_renewal_at_failure"]
    baseline = jrp.Weibull(given["scale"], given["shape"])
    model = jrp.VirtualAge(baseline, _RULES[given["rule"]](given["q"]), **pm)
    return model, terms, POLICIES[name]["expect"]
